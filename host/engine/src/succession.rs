//! Who may replace a law, with what, and what becomes of the chains that have it.

use lgi_abi::manifest::Kind;
use lgi_abi::{LawId, PublicKey};
use lgi_protocol::{LawSignature, Succession};

use crate::chain::Link;
use crate::past::Former;
use crate::{AdmissionError, Bound, Chain, Engine, Module, identify, ids};

/// A law that is to take another's place.
#[derive(Clone, Debug)]
pub struct Successor {
    /// The old law's superiors, the new version of its last module, and any new levels below that.
    pub modules: Vec<Module>,
    /// For any level of this chain, or of one that is re-chained under it. Any other is passed over,
    /// since controllers hold different refinements.
    pub signatures: Vec<LawSignature>,
    /// The old law's legislator's word.
    pub succession: Succession,
}

/// Why a law cannot take another's place.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum SuccessionError {
    #[error("the succession's signature does not match the ids beside it")]
    Forged,
    #[error("the succession is for {signed}, and these modules make {given}")]
    OtherLaw { signed: LawId, given: LawId },
    #[error("{0} has no legislator, so it cannot be replaced")]
    NoLegislator(String),
    #[error("only {key}, the legislator of {law}, can replace it, and {signer} has signed")]
    NotLegislator { law: String, key: PublicKey, signer: PublicKey },
    #[error("a successor of {0} keeps its superiors as they are, and its name")]
    Displaced(String),
    #[error(
        "{0} is this law, or an earlier version of it; a successor is a new module, as one with `predecessor` bound is"
    )]
    NotNew(LawId),
    #[error(
        "the new {0} has another legislator or none, so it must have `predecessor` bound to the old module"
    )]
    Unwilling(String),
    #[error("{law} is at version {old}, and cannot go back to {new}")]
    Lower { law: String, old: u32, new: u32 },
    #[error(
        "{law} no longer takes the {what} {lost} as it was; raise its `version`, and translate"
    )]
    Narrower { law: String, what: &'static str, lost: String },
    #[error("a successor of {0} has `controllers` bound if it has, or every address would change")]
    Readdressed(String),
}

impl Successor {
    /// Whether a chain has the old law, and would change.
    pub fn replaces(&self, chain: &Chain) -> bool {
        self.succession.replaces(&ids(self.modules.iter().map(Module::digest)), &chain.ids())
    }

    fn check(&self, chain: &Chain, old: &Link, ids: &[LawId]) -> Result<(), SuccessionError> {
        let (law, level) = (old.module.name().to_owned(), usize::from(old.level));
        let LawSignature { id: signed, signer, .. } = self.succession.new;
        let Some(key) = old.module.key(&Kind::Legislator) else {
            return Err(SuccessionError::NoLegislator(law));
        };
        if !self.succession.is_genuine() {
            return Err(SuccessionError::Forged);
        }
        if signer != key {
            return Err(SuccessionError::NotLegislator { law, key, signer });
        }
        if let Some(&given) = ids.last().filter(|&&given| given != signed) {
            return Err(SuccessionError::OtherLaw { signed, given });
        }
        let has_superiors = ids.get(..level) == chain.ids().get(..level);
        let Some(new) = self.modules.get(level).filter(|it| has_superiors && it.name() == law)
        else {
            return Err(SuccessionError::Displaced(law));
        };
        let is_stale = |&&id: &&LawId| id != old.id && chain.past().has(id);
        let stale = ids.iter().skip(level).find(is_stale).copied();
        if let Some(id) = stale.or((signed == old.id).then_some(signed)) {
            return Err(SuccessionError::NotNew(id));
        }
        check_module(&old.module, new)
    }
}

fn check_module(old: &Module, new: &Module) -> Result<(), SuccessionError> {
    let law = old.name().to_owned();
    if old.key(&Kind::Controllers).is_some() != new.key(&Kind::Controllers).is_some() {
        return Err(SuccessionError::Readdressed(law));
    }
    // Any legislator could otherwise move its agents, with whatever they hold, into another's law.
    let names_it =
        |(_, value): (_, Option<&Bound>)| value == Some(&Bound::Predecessor(old.digest()));
    if old.key(&Kind::Legislator) != new.key(&Kind::Legislator) && !new.settings().any(names_it) {
        return Err(SuccessionError::Unwilling(law));
    }
    let (old, new) = (old.manifest(), new.manifest());
    if new.version < old.version {
        return Err(SuccessionError::Lower { law, old: old.version, new: new.version });
    }
    let lost = [
        ("message", new.messages.lacks(&old.messages)),
        ("obligation", new.obligations.lacks(&old.obligations)),
    ];
    match lost.into_iter().find_map(|(what, lost)| Some((what, lost?))) {
        Some((what, lost)) if new.version == old.version => {
            Err(SuccessionError::Narrower { law, what, lost })
        }
        _ => Ok(()),
    }
}

impl Engine {
    /// Admits what a chain that the successor [replaces](Successor::replaces) becomes. Levels below
    /// the one that is replaced stand under its new version.
    pub fn succeed(&self, chain: &Chain, successor: &Successor) -> Result<Chain, AdmissionError> {
        let Successor { modules, signatures, succession } = successor;
        let replaced = chain.links().iter().position(|link| link.id == succession.old);
        let changed = replaced.and_then(|level| chain.links().get(level..)).unwrap_or_default();
        let Some((old, below)) = changed.split_first() else {
            return Err(SuccessionError::Displaced(chain.name().to_owned()).into());
        };
        successor.check(chain, old, &identify(modules)?)?;

        let mut modules = modules.clone();
        if !below.is_empty() {
            modules.truncate(usize::from(old.level) + 1);
            modules.extend(below.iter().map(|link| link.module.clone()));
        }
        let mut past = chain.past().clone();
        past.origin.get_or_insert(chain.id());
        past.extend(changed.iter().map(|Link { level, id, module, .. }| Former {
            level: *level,
            id: *id,
            module: module.digest(),
            version: module.manifest().version,
        }));
        let ids = identify(&modules)?;
        let new = signatures.iter().chain([&succession.new]).filter(|it| ids.contains(&it.id));
        let signatures: Vec<_> = new.chain(chain.signatures()).cloned().collect();
        self.admit_upgraded(modules, &signatures, past)
    }
}
