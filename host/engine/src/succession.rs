//! Who may replace a law, with what, and what becomes of the chains that have it.

use lgi_abi::manifest::Kind;
use lgi_abi::{LawId, Level, PublicKey};
use lgi_protocol::{LawSignature, Succession};

use crate::chain::Link;
use crate::conformance::{Scrutiny, check_places};
use crate::past::Former;
use crate::{AdmissionError, Bound, Chain, Engine, Module, Past, ids};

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
    #[error("{law} no longer keeps {lost} in its state as it was; {remedy}")]
    Unmigrated { law: String, lost: String, remedy: &'static str },
    #[error(
        "{law} counts {quantity} with the factor {old}, and a successor's is the same or, at a higher `version`, a multiple of that; this one's is {new}"
    )]
    Factor { law: String, quantity: String, old: u32, new: u32 },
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
        let Some(key) = old.module.legislator() else {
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
    if old.legislator() != new.legislator() && !new.settings().any(names_it) {
        return Err(SuccessionError::Unwilling(law));
    }
    let (old, new) = (old.manifest(), new.manifest());
    if new.version < old.version {
        return Err(SuccessionError::Lower { law, old: old.version, new: new.version });
    }
    let remedy = match (new.version > old.version, new.migrates) {
        (true, true) => None,
        (true, false) => Some("give it `migrate`"),
        (false, true) => Some("raise its `version`"),
        (false, false) => Some("raise its `version`, and give it `migrate`"),
    };
    let lost = new.state.as_ref().zip(old.state.as_ref()).and_then(|(new, old)| new.lacks(old));
    if let Some((lost, remedy)) = lost.zip(remedy) {
        return Err(SuccessionError::Unmigrated { law, lost, remedy });
    }
    for was in &old.conserves {
        let Some(is) = new.conserves.iter().find(|it| it.name == was.name) else { continue };
        if is.factor != was.factor && !(is.succeeds(was) && new.version > old.version) {
            let (quantity, old, new) = (was.name.clone(), was.factor, is.factor);
            return Err(SuccessionError::Factor { law, quantity, old, new });
        }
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
        check_places(modules)?;
        successor.check(chain, old, &ids(modules.iter().map(Module::digest)))?;

        let (mut modules, level) = (modules.clone(), usize::from(old.level));
        if !below.is_empty() {
            modules.truncate(level + 1);
        }
        let scrutiny = Scrutiny::Successor(level..modules.len());
        modules.extend(below.iter().map(|link| link.module.clone()));
        let mut past = outlive(chain, changed);
        past.make_room(old.level);
        let ids = ids(modules.iter().map(Module::digest));
        let new = signatures.iter().chain([&succession.new]).filter(|it| ids.contains(&it.id));
        let signatures = kept(new.chain(chain.signatures()), &ids, &past);
        Chain::link(modules, scrutiny, &signatures, past, |module| self.code(module))
    }

    /// `later` as the successor of all that `chain` succeeds, too. `level` is the one being replaced.
    pub fn hand_down(
        &self,
        [chain, later]: [&Chain; 2],
        level: Level,
    ) -> Result<Chain, AdmissionError> {
        let (mut past, ids) = (chain.past().clone(), later.ids());
        past.merge(later.past());
        past.make_room(level);
        let signatures = kept(later.signatures().chain(chain.signatures()), &ids, &past);
        self.readmit(later.modules().cloned().collect(), &signatures, past)
    }

    /// For an agent of `old` whose levels from `level` down cannot migrate to `new`: the chain of
    /// those levels as they are, under the new superiors. With it comes `new` as that chain's successor.
    pub fn rechain(
        &self,
        [old, new]: [&Chain; 2],
        level: Level,
    ) -> Result<[Chain; 2], AdmissionError> {
        let superiors = new.modules().take(level.into());
        let modules: Vec<_> = superiors.chain(old.modules().skip(level.into())).cloned().collect();
        let ids = ids(modules.iter().map(Module::digest));
        let changed = old.links().iter().filter(|link| !ids.contains(&link.id));
        let mut past = outlive(old, changed);
        past.extend(new.past().former.iter().copied().filter(|former| former.level < level));
        past.make_room(level.saturating_sub(1));
        let signatures = kept(new.signatures().chain(old.signatures()), &ids, &past);
        let between = self.readmit(modules, &signatures, past)?;

        let mut past = new.past().clone();
        past.extend(between.links().iter().skip(level.into()).map(former));
        past.make_room(level.saturating_sub(1));
        let signatures: Vec<_> = new.signatures().cloned().collect();
        Ok([between, self.readmit(new.modules().cloned().collect(), &signatures, past)?])
    }
}

/// The past of a chain's successor, in which these of its levels have changed.
fn outlive<'a>(chain: &Chain, changed: impl IntoIterator<Item = &'a Link>) -> Past {
    let mut past = chain.past().clone();
    past.origin.get_or_insert(chain.id());
    past.extend(changed.into_iter().map(former));
    past
}

/// The signatures that are on a level of a chain with these ids, or on one in its past.
fn kept<'a>(
    signatures: impl Iterator<Item = &'a LawSignature>,
    ids: &[LawId],
    past: &Past,
) -> Vec<LawSignature> {
    signatures.filter(|it| ids.contains(&it.id) || past.has(it.id)).cloned().collect()
}

fn former(Link { level, id, module, .. }: &Link) -> Former {
    Former { level: *level, id: *id, module: module.digest(), version: module.manifest().version }
}
