//! Modules that refine one another, and the ids that follow from them.

use std::sync::Arc;

use lgi_abi::manifest::{Declaration, Kind};
use lgi_abi::state::{self, State, Viewer};
use lgi_abi::{LawId, LawRef, Level, Lineage, Op, PublicKey};
use lgi_protocol::LawSignature;
use lgi_protocol::api::{self, Objection, Outcome};
use lgi_protocol::limits::{CHAIN_DEPTH, FORMER_IDS, SIGNATURES};

use crate::instance::Code;
use crate::signatures::sort_signatures;
use crate::{AdmissionError, Bound, Failure, FailureKind, Module, Past, Pedigree, pedigree};

/// An admitted law: a root, and the components that refine it. Clones are cheap.
#[derive(Clone, Default)]
pub struct Chain(Arc<Inner>);

#[derive(Default)]
struct Inner {
    links: Vec<Link>,
    path: String,
    past: Past,
}

/// One level of a chain.
pub(crate) struct Link {
    pub(crate) level: Level,
    pub(crate) module: Module,
    pub(crate) code: Arc<Code>,
    pub(crate) id: LawId,
    signatures: Vec<LawSignature>,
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
    if !(1..=CHAIN_DEPTH).contains(&modules.len()) {
        return Err(ChainError::Depth(modules.len()));
    }
    for (level, module) in modules.iter().enumerate() {
        check_place(modules.split_at(level).0, module)?;
    }
    Ok(pedigree::ids(modules.iter().map(Module::digest)))
}

/// Checks all that admission asks of a chain and its signatures, short of its settings being bound.
pub fn verify(modules: &[Module], signatures: &[LawSignature]) -> Result<Vec<LawId>, ChainError> {
    let ids = identify(modules)?;
    sort_signatures(modules, &ids, &Past::default(), signatures).map(|_| ids)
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
    check_aliases(superiors.first().unwrap_or(module), module)?;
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
        allowed.map_err(|reason| ChainError::Initial { law: law(), reason })
    })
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
fn is_inherited(kind: &Kind) -> bool {
    matches!(kind, Kind::Authority | Kind::Alias | Kind::Portal)
}

/// Checks an operation against what its proposer's superiors protect and grant. The check looks
/// only at the operation, so whether a law conforms does not depend on the state it meets.
fn allowed<'a>(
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

impl Chain {
    pub(crate) fn link(
        modules: Vec<Module>,
        signatures: Option<&[LawSignature]>,
        past: Past,
        compile: impl Fn(&Module) -> Result<Arc<Code>, AdmissionError>,
    ) -> Result<Self, AdmissionError> {
        let ids = identify(&modules)?;
        modules.iter().try_for_each(check_bound)?;
        let signatures = match signatures {
            Some(signatures) => sort_signatures(&modules, &ids, &past, signatures)?,
            None => vec![Vec::new(); modules.len()],
        };
        if signatures.iter().flatten().count() > SIGNATURES || past.former.len() > FORMER_IDS {
            return Err(ChainError::TooLarge.into());
        }
        let path = modules.iter().map(Module::name).collect::<Vec<_>>().join("/");
        let links = (0..).zip(modules).zip(ids).zip(signatures);
        let links = links.map(|(((level, module), id), signatures)| {
            Ok(Link { level, code: compile(&module)?, module, id, signatures })
        });
        Ok(Self(Arc::new(Inner {
            links: links.collect::<Result<_, AdmissionError>>()?,
            path,
            past,
        })))
    }

    /// The law's id, which is that of its last level.
    pub fn id(&self) -> LawId {
        self.links().last().map_or(LawId([0; 32]), |link| link.id)
    }

    /// The id of each level, root first.
    pub fn ids(&self) -> Vec<LawId> {
        self.links().iter().map(|link| link.id).collect()
    }

    /// The law's name, which is that of its last level.
    pub fn name(&self) -> &str {
        self.name_at(self.last_level())
    }

    /// The names of its levels, with `/` between them.
    pub fn path(&self) -> &str {
        &self.0.path
    }

    /// What it was before it was upgraded.
    pub fn past(&self) -> &Past {
        &self.0.past
    }

    /// The name of one level.
    pub fn name_at(&self, level: Level) -> &str {
        self.at(level).map_or("", |link| link.module.name())
    }

    /// The level of its last module.
    pub fn last_level(&self) -> Level {
        self.links().last().map_or(0, |link| link.level)
    }

    /// Its modules, root first.
    pub fn modules(&self) -> impl Iterator<Item = &Module> {
        self.links().iter().map(|link| &link.module)
    }

    /// The signatures on all its levels.
    pub fn signatures(&self) -> impl Iterator<Item = &LawSignature> {
        self.links().iter().flat_map(|link| &link.signatures)
    }

    /// Its ids and signers, which answer whether it [conforms](Lineage::conforms) to a law.
    pub fn lineage(&self) -> Lineage<'_> {
        pedigree::lineage(self.ids(), self.path(), self.past(), self.signatures())
    }

    /// What lets another controller work out its lineage.
    pub fn pedigree(&self) -> Pedigree {
        let modules = self.modules().map(Module::digest).collect();
        let (path, past) = (self.path().to_owned(), self.past().clone());
        Pedigree { modules, signatures: self.signatures().cloned().collect(), path, past }
    }

    /// The authority that must certify its controllers, if the root names one.
    pub fn controllers(&self) -> Option<PublicKey> {
        self.at(0)?.module.key(&Kind::Controllers)
    }

    /// Its levels, as the API shows them.
    pub fn levels(&self) -> Vec<api::Level> {
        let level = |link: &Link| api::Level {
            name: link.module.name().to_owned(),
            id: link.id,
            signers: link.signatures.iter().map(|signature| signature.signer).collect(),
        };
        self.links().iter().map(level).collect()
    }

    /// The highest level that names `key` as an authority.
    pub fn authority(&self, key: PublicKey) -> Option<Level> {
        let names_it = |(setting, value): (&Declaration, Option<&Bound>)| {
            setting.kind == Kind::Authority && value == Some(&Bound::Key(key))
        };
        self.links().iter().find(|link| link.module.settings().any(names_it)).map(|link| link.level)
    }

    /// Whether an alias has this address, and none has it with this key.
    pub fn reserves(&self, address: &str, key: Option<PublicKey>) -> bool {
        let settings = self.modules().flat_map(Module::settings);
        let owners = settings.filter_map(|(_, value)| match value {
            Some(Bound::Alias(named, owner)) if named == address => Some(*owner),
            _ => None,
        });
        let mut owners = owners.peekable();
        owners.peek().is_some() && owners.all(|owner| Some(owner) != key)
    }

    /// The laws to which the levels from the root down to `level` have portals.
    pub fn portals(&self, level: Level) -> impl Iterator<Item = LawRef<'_>> {
        let settings = self.modules().take(usize::from(level) + 1).flat_map(Module::settings);
        settings.filter_map(|(_, value)| match value {
            Some(Bound::Portal(portal)) => Some(portal.law()),
            _ => None,
        })
    }

    /// The state that an agent starts with, as changes that are not yet settled.
    pub fn initial_state(&self) -> Result<State, state::Error> {
        let mut state = State::default();
        for link in self.links().iter() {
            for term in &link.module.manifest().initial {
                state.apply(link.viewer(), &Op::Add(term.as_term()), 0)?;
            }
        }
        Ok(state)
    }

    /// A failure under this law, as an actor is told of it.
    pub fn explain(&self, failure: &Failure) -> Outcome {
        let objection = Objection {
            law: self.name_at(failure.level).to_owned(),
            law_id: self.at(failure.level).map_or(self.id(), |link| link.id),
            reason: failure.reason.clone(),
        };
        match failure.kind {
            FailureKind::Refused => Outcome::Refused(objection),
            FailureKind::Blocked => Outcome::Blocked(objection),
            FailureKind::Fault => Outcome::Fault(objection),
        }
    }

    /// How one level looks at the control state.
    pub fn viewer(&self, level: Level) -> Viewer<'_> {
        self.at(level).map_or(Viewer { level, private: &[] }, Link::viewer)
    }

    /// Whether it is a clone of the other.
    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    pub(crate) fn links(&self) -> &[Link] {
        &self.0.links
    }

    pub(crate) fn at(&self, level: Level) -> Option<&Link> {
        self.links().get(usize::from(level))
    }

    /// Says what `proposer` oversteps with `op`, if anything.
    pub(crate) fn allows(&self, proposer: &Link, op: &Op<'_>) -> Result<(), String> {
        allowed(self.modules().take(proposer.level.into()), proposer.viewer(), op)
    }

    /// A level's own setting, or else that of its highest superior. No level in between can get in
    /// front of either.
    pub(crate) fn setting(&self, level: Level, name: &str) -> Option<&Bound> {
        let named = |module| Module::setting(module, name);
        let superiors = self.modules().take(level.into());
        let mut inherited = superiors.filter_map(named).filter(|(s, _)| is_inherited(&s.kind));
        named(&self.at(level)?.module).or_else(|| inherited.next())?.1
    }
}

impl Link {
    pub(crate) fn fuel(&self) -> u64 {
        self.module.fuel()
    }

    pub(crate) fn viewer(&self) -> Viewer<'_> {
        Viewer { level: self.level, private: &self.module.manifest().private }
    }
}

fn check_bound(module: &Module) -> Result<(), ChainError> {
    match module.settings().find(|(setting, value)| setting.kind.is_required() && value.is_none()) {
        None => Ok(()),
        Some((Declaration { name, kind, .. }, _)) => {
            let law = module.name().to_owned();
            Err(ChainError::Unbound { law, name: name.clone(), kind: kind.to_string() })
        }
    }
}
