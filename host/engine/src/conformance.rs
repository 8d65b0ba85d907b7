//! What a module may be, declare and propose under its superiors.

use std::ops::Range;

use lgi_abi::manifest::{Declaration, Kind};
use lgi_abi::state::Viewer;
use lgi_abi::{LawId, Op, PublicKey, Term};
use lgi_protocol::LawSignature;
use lgi_protocol::limits::{CHAIN_DEPTH, FORMER_IDS, SIGNATURES};

use crate::signatures::Signatures;
use crate::{Bound, Module, Past, pedigree};

/// How much admission asks of a chain.
#[derive(PartialEq)]
pub(crate) enum Scrutiny {
    /// Everything.
    New,
    /// All but signatures.
    Draft,
    /// Everything of these levels. Those above are held, and those below are re-chained.
    Successor(Range<usize>),
    /// Only what a chain needs in order to run.
    Held,
}

/// Why modules that are each a law do not make a chain.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum ChainError {
    #[error("a chain has 1 to {CHAIN_DEPTH} modules, and this one has {0}")]
    Depth(usize),
    #[error("{law} refines {wanted}, so it cannot come first; give the whole chain, root first")]
    NoRoot { law: String, wanted: String },
    #[error("{law} is a root, so it cannot stand under {above}")]
    SecondRoot { law: String, above: String },
    #[error("{law} refines {wanted}, but stands under {above}")]
    WrongSuperior { law: String, wanted: String, above: String },
    #[error("{law} cannot stand under {above}, which is closed to refinement")]
    Closed { law: String, above: String },
    #[error("{law} declares the setting `{name}`, which is its superior {superior}'s")]
    Shadows { law: String, name: String, superior: String },
    #[error("{law} may not start: it {reason}")]
    Initial { law: String, reason: String },
    #[error("{law} needs its setting `{name}` ({kind}); `lgi law bind` sets it")]
    Unbound { law: String, name: String, kind: String },
    #[error("{law} must be signed by {key}, the legislator of {superior}; `lgi law sign` does it")]
    Unsigned { law: String, superior: String, key: PublicKey },
    #[error("{0} has `controllers` bound, but only a root says who certifies its controllers")]
    ControllersBelowRoot(String),
    #[error("{law}'s alias `{name}` must be {form}")]
    AliasForm { law: String, name: String, form: &'static str },
    #[error("the signature by {0} does not match the name and id beside it")]
    Forged(PublicKey),
    #[error("a signature is for {name:?} with the id {id}, which is no level of this chain")]
    Stray { name: String, id: LawId },
    #[error("a law has at most {SIGNATURES} signatures and {FORMER_IDS} earlier ids")]
    TooLarge,
}

/// The id of each level of `modules`, root first, if they refine one another. It needs no setting
/// bound and no signature, though binding a setting changes the id.
pub fn identify(modules: &[Module]) -> Result<Vec<LawId>, ChainError> {
    check_places(modules)?;
    check_manifests(modules, 0)?;
    Ok(pedigree::ids(modules.iter().map(Module::digest)))
}

/// A warning for each level from `new` on whose initial terms no superior has thought about.
pub fn unguarded(modules: &[Module], new: usize) -> Vec<String> {
    let mut warnings = Vec::new();
    for (level, module) in modules.iter().enumerate().skip(new) {
        let viewer = Viewer { level: 0, private: &module.manifest().private };
        let mut initial = module.manifest().initial.iter();
        let Some(term) = initial.find(|it| !viewer.is_private(it.as_term().into())) else {
            continue;
        };
        let open = modules.iter().take(level).filter(|it| it.manifest().protects.is_empty());
        warnings.extend(open.map(|superior| {
            let (law, superior) = (module.name(), superior.name());
            format!(
                "{law} starts its agents with {term}, and {superior} protects nothing, so it may \
                 take that for a term of its own"
            )
        }));
    }
    warnings
}

pub(crate) fn check_places(modules: &[Module]) -> Result<(), ChainError> {
    if !(1..=CHAIN_DEPTH).contains(&modules.len()) {
        return Err(ChainError::Depth(modules.len()));
    }
    let mut levels = modules.iter().enumerate();
    levels.try_for_each(|(level, module)| check_place(modules.split_at(level).0, module))
}

pub(crate) fn check_manifests(modules: &[Module], from: usize) -> Result<(), ChainError> {
    let mut levels = modules.iter().enumerate().skip(from);
    levels.try_for_each(|(level, module)| check_manifest(modules.split_at(level).0, module))
}

/// Checks all that admission asks of a chain and its signatures, short of its settings being bound.
pub fn verify(modules: &[Module], signatures: &[LawSignature]) -> Result<Vec<LawId>, ChainError> {
    let ids = identify(modules)?;
    Signatures::sort((modules, &ids, &Past::default()), signatures)?.check(0..ids.len())?;
    Ok(ids)
}

fn check_place(superiors: &[Module], module: &Module) -> Result<(), ChainError> {
    let law = || module.name().to_owned();
    let above = superiors.last().map(|superior| superior.name().to_owned());
    match (module.refines().map(str::to_owned), above) {
        (wanted, above) if wanted == above => {}
        (Some(wanted), Some(above)) => {
            return Err(ChainError::WrongSuperior { law: law(), wanted, above });
        }
        (Some(wanted), None) => return Err(ChainError::NoRoot { law: law(), wanted }),
        (None, above) => {
            return Err(ChainError::SecondRoot { law: law(), above: above.unwrap_or_default() });
        }
    }
    // A controller runs the root too, so a subordinate must not choose whom to trust with that.
    if !superiors.is_empty() && module.key(&Kind::Controllers).is_some() {
        return Err(ChainError::ControllersBelowRoot(law()));
    }
    check_aliases(superiors.first().unwrap_or(module), module)
}

/// What a module may declare under these superiors. One that is re-chained is not held to this, or
/// it could keep a superior from any upgrade that it clashes with.
fn check_manifest(superiors: &[Module], module: &Module) -> Result<(), ChainError> {
    let law = || module.name().to_owned();
    if let Some(above) = superiors.iter().find(|superior| superior.manifest().closed) {
        return Err(ChainError::Closed { law: law(), above: above.name().to_owned() });
    }
    // A module may stand twice, each time with its own settings.
    for superior in superiors.iter().filter(|superior| superior.name() != module.name()) {
        let clashes = |ours: &&Declaration| {
            superior.declaration(&ours.name).is_ok_and(|theirs| is_inherited(&theirs.kind))
        };
        if let Some(Declaration { name, .. }) = module.manifest().settings.iter().find(clashes) {
            let (name, superior) = (name.clone(), superior.name().to_owned());
            return Err(ChainError::Shadows { law: law(), name, superior });
        }
    }
    let viewer = Viewer { level: 0, private: &module.manifest().private };
    module.manifest().initial.iter().try_for_each(|term| {
        let allowed = allowed(superiors.iter(), viewer, &Op::Add(term.as_term()));
        let allowed = allowed.and_then(|()| holds_nothing(superiors, viewer, term.as_term()));
        allowed.map_err(|reason| ChainError::Initial { law: law(), reason })
    })
}

fn holds_nothing(superiors: &[Module], proposer: Viewer<'_>, term: Term<'_>) -> Result<(), String> {
    for superior in superiors.iter().filter(|_| !proposer.is_private(term.into())) {
        let mut quantities = superior.manifest().conserves.iter();
        if let Some(held) = quantities.find(|it| it.held_as_term(term).is_some_and(|n| n != 0)) {
            return Err(format!("has {term}, and only {} mints {}", superior.name(), held.name));
        }
    }
    Ok(())
}

/// An alias in the other form would never equal an agent's address.
fn check_aliases(root: &Module, module: &Module) -> Result<(), ChainError> {
    let federated = root.key(&Kind::Controllers).is_some();
    let misfit = |(_, value): &(_, Option<&Bound>)| match value {
        Some(Bound::Alias(address, _)) => address.contains('@') != federated,
        _ => false,
    };
    let Some((setting, _)) = module.settings().find(misfit) else { return Ok(()) };
    let form = match federated {
        true => "NAME@CONTROLLER:KEY, since the root has `controllers` bound",
        false => "NAME:KEY with no controller, unless the root has `controllers` bound",
    };
    Err(ChainError::AliasForm { law: module.name().to_owned(), name: setting.name.clone(), form })
}

/// Whether the levels below see a setting of this kind.
pub(crate) fn is_inherited(kind: &Kind) -> bool {
    matches!(kind, Kind::Authority | Kind::Alias | Kind::Portal)
}

/// Checks an operation against what its proposer's superiors protect and grant. The check looks
/// only at the operation, so whether a law conforms does not depend on the state it meets.
pub(crate) fn allowed<'a>(
    superiors: impl Iterator<Item = &'a Module>,
    proposer: Viewer<'_>,
    op: &Op<'_>,
) -> Result<(), String> {
    for superior in superiors.map(Module::manifest) {
        let name = &superior.name;
        if let Some(power) = op.power().filter(|power| !superior.grants.contains(power)) {
            return Err(format!("tried {power}, which {name} does not grant"));
        }
        for touched in op.touches().filter(|&touched| !proposer.is_private(touched)) {
            // A look-up pays for every term that it passes. Were those not protected too, a
            // subordinate could bury a term so deep that its superior ran out of fuel.
            if let Some(kept) = superior.protects.iter().find(|p| p.as_pattern().passes(touched)) {
                let exact = kept.as_pattern().overlaps(touched);
                let more = if exact { "" } else { " and all that is the same up to its first `_`" };
                return Err(format!("tried {op}, but {name} protects {kept}{more}"));
            }
        }
    }
    Ok(())
}

pub(crate) fn check_bound(module: &Module) -> Result<(), ChainError> {
    match module.settings().find(|(setting, value)| setting.kind.is_required() && value.is_none()) {
        None => Ok(()),
        Some((Declaration { name, kind, .. }, _)) => {
            let law = module.name().to_owned();
            Err(ChainError::Unbound { law, name: name.clone(), kind: kind.to_string() })
        }
    }
}
