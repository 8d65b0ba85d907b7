//! Modules that refine one another, and the ids that follow from them.

use std::sync::Arc;

use lgi_abi::manifest::{Declaration, Kind};
use lgi_abi::quantity::Quantity;
use lgi_abi::state::{self, State, Viewer};
use lgi_abi::{LawId, LawRef, Level, Lineage, Op, Pattern, PublicKey, Term};
use lgi_protocol::LawSignature;
use lgi_protocol::api::{self, Objection, Outcome};
use lgi_protocol::limits::{FORMER_IDS, SIGNATURES};

use crate::allowance::allot;
use crate::conformance::{
    Scrutiny, allowed, check_bound, check_manifests, check_places, is_inherited,
};
use crate::instance::Code;
use crate::signatures::Signatures;
use crate::{
    AdmissionError, Bound, ChainError, Failure, FailureKind, Module, Past, Pedigree, pedigree,
};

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
    /// For one ruling.
    pub(crate) fuel: u64,
    signatures: Vec<LawSignature>,
}

impl Chain {
    pub(crate) fn link(
        modules: Vec<Module>,
        scrutiny: Scrutiny,
        signatures: &[LawSignature],
        past: Past,
        compile: impl Fn(&Module) -> Result<Arc<Code>, AdmissionError>,
    ) -> Result<Self, AdmissionError> {
        let new = match scrutiny {
            Scrutiny::Draft | Scrutiny::New => 0..modules.len(),
            Scrutiny::Successor(ref levels) => levels.clone(),
            Scrutiny::Held => 0..0,
        };
        check_places(&modules)?;
        check_manifests(modules.get(..new.end).unwrap_or(&modules), new.start)?;
        modules.iter().try_for_each(check_bound)?;
        let ids = pedigree::ids(modules.iter().map(Module::digest));
        let signatures = Signatures::sort((&modules, &ids, &past), signatures)?;
        if scrutiny != Scrutiny::Draft {
            signatures.check(new)?;
        }
        let has_too_many = scrutiny == Scrutiny::New && signatures.count() > SIGNATURES;
        if has_too_many || past.former.len() > FORMER_IDS {
            return Err(ChainError::TooLarge.into());
        }
        let (signatures, fuel) = (signatures.into_levels(), allot(&modules));
        let path = modules.iter().map(Module::name).collect::<Vec<_>>().join("/");
        let links = (0..).zip(modules).zip(ids).zip(fuel.into_iter().zip(signatures));
        let links = links.map(|(((level, module), id), (fuel, signatures))| {
            Ok(Link { level, code: compile(&module)?, module, id, fuel, signatures })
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

    /// The last level that has a say. There are more only if an upgrade has closed their superior.
    pub fn last_asked(&self) -> Level {
        self.closed_level().unwrap_or_else(|| self.last_level())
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

    /// The highest level that is closed.
    pub(crate) fn closed_level(&self) -> Option<Level> {
        self.links().iter().find(|link| link.module.manifest().closed).map(|link| link.level)
    }

    /// The ids and the path of the levels that have a say, which are all that a law is told of.
    pub(crate) fn asked(&self) -> (Vec<LawId>, String) {
        let links = self.links().iter().take(usize::from(self.last_asked()) + 1);
        let names: Vec<_> = links.clone().map(|link| link.module.name()).collect();
        (links.map(|link| link.id).collect(), names.join("/"))
    }

    /// Says what `proposer` oversteps with `op`, if anything.
    pub(crate) fn allows(&self, proposer: &Link, op: &Op<'_>) -> Result<(), String> {
        allowed(self.modules().take(proposer.level.into()), proposer.viewer(), op)
    }

    /// The fuel for that check: a unit for each byte of two patterns that begin alike.
    pub(crate) fn cost_of_checking(&self, proposer: &Link, op: &Op<'_>) -> u64 {
        let functor = |it| Term::from_bytes(Pattern::as_bytes(it)).split_bytes().map(|(f, _)| f);
        let mut cost = 0;
        for touched in op.touches() {
            let (ours, length) = (functor(touched), touched.as_bytes().len());
            let superiors = self.modules().take(proposer.level.into());
            for kept in superiors.flat_map(|it| &it.manifest().protects).map(|it| it.as_pattern()) {
                let differs = ours.zip(functor(kept)).is_some_and(|(ours, theirs)| ours != theirs);
                cost += if differs { 8 } else { length + kept.as_bytes().len() };
            }
        }
        cost as u64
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
    #[inline]
    pub(crate) fn quantities(&self) -> &[Quantity] {
        &self.module.manifest().conserves
    }

    pub(crate) fn viewer(&self) -> Viewer<'_> {
        Viewer { level: self.level, private: &self.module.manifest().private }
    }
}
