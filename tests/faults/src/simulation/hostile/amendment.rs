//! Upgrades that fit whatever a controller has by then, since each takes them in an order of its own.

use lgi_engine::{Module, Successor, ids};
use lgi_protocol::{LawSignature, SecretKey, Succession};
use lgi_test_support::Draft;
use lgi_test_support::abi::manifest::Kind;

use crate::cast;

/// The key that governs the honest levels. It signs any refinement, however hostile.
pub(super) const LEGISLATOR: &str = "legislator";
/// The key that governs the hostile levels, whose names start with this.
pub(super) const TENANT: &str = "tenant";

/// A module gives way to another, to itself with a level below it, or to both.
pub(super) struct Amendment {
    pub(super) old: Module,
    pub(super) new: Vec<Module>,
}

impl Amendment {
    /// The upgrade of a law with these modules, if it has the old one. Only its last level gets
    /// another below it.
    pub(super) fn of(&self, law: &[Module]) -> Option<Successor> {
        let level = law.iter().position(|module| module.digest() == self.old.digest())?;
        if self.new.len() > 1 && level + 1 < law.len() {
            return None;
        }
        let modules = [&law[..level], &self.new].concat();
        let old = ids(law.iter().map(Module::digest))[level];
        let new = ids(modules.iter().map(Module::digest)).pop()?;
        let succession = Succession::new(&legislator(&self.old), old, modules.last()?.name(), new);
        Some(Successor { signatures: approvals(&modules), modules, succession })
    }
}

/// The signature of each level's legislator on the level below it.
pub(super) fn approvals(law: &[Module]) -> Vec<LawSignature> {
    let below = law.iter().zip(ids(law.iter().map(Module::digest))).skip(1);
    let approve = |(above, (module, id)): (_, (&Module, _))| {
        LawSignature::new(&legislator(above), module.name(), id)
    };
    law.iter().zip(below).map(approve).collect()
}

/// Gives a draft a setting that is bound to the key with this name.
pub(super) fn keyed(draft: Draft, setting: &str, kind: Kind, key: &str) -> Draft {
    draft.setting(setting, kind, Some(&cast::key(key).public().to_string()))
}

fn legislator(module: &Module) -> SecretKey {
    cast::key(if module.name().starts_with(TENANT) { TENANT } else { LEGISLATOR })
}
