//! How a chain that has been upgraded meets what its earlier versions left: state, and messages.

use lgi_abi::manifest::Shape;
use lgi_abi::state::{Entry, State};
use lgi_abi::{Event, LawId, Level, Lineage, Op, PublicKey, Wire};
use lgi_protocol::limits::CHAIN_DEPTH;

use crate::FailureKind::Fault;
use crate::{Chain, Failure, HostError, Module, Occasion, Past, Ruling, Worker};

/// For each level, the lower version in whose terms an event is written, if it is.
pub type Earlier = [Option<u32>; CHAIN_DEPTH];

impl Chain {
    /// Whether a later version of this chain, or of one of its levels, is in `other`.
    pub fn is_behind(&self, other: &Lineage<'_>) -> bool {
        let is_replaced = |id| other.former.contains(id) && !other.ids.contains(id);
        let is_extended = other.former.contains(&self.id()) && other.ids.last() != Some(&self.id());
        is_extended || self.links().iter().any(|link| is_replaced(&link.id))
    }

    /// The id of a level's first version, if there is such a level.
    pub fn first_id(&self, level: Level) -> Option<LawId> {
        self.past().first(&self.ids(), level)
    }

    /// The id that a level has now, if it once had this one. Any other stays as it is.
    pub fn renew(&self, id: LawId) -> LawId {
        self.past().find(id).and_then(|former| self.at(former.level)).map_or(id, |link| link.id)
    }

    /// The levels at which a chain with these ids has a lower version of this one's.
    pub fn earlier(&self, ids: &[LawId]) -> Earlier {
        let mut earlier = Earlier::default();
        for ((slot, link), &id) in earlier.iter_mut().zip(self.links()).zip(ids) {
            let version = self.past().find(id).map(|former| former.version);
            *slot = version.filter(|&version| version < link.module.manifest().version);
        }
        earlier
    }

    /// Each rule of a subordinate that may hear nothing, since a superior had its message in `old`
    /// and does not have it in the same shape here.
    pub fn rules_passed_by(&self, old: &Self) -> Vec<String> {
        let mut warnings = Vec::new();
        for (level, (was, is)) in old.modules().zip(self.modules()).enumerate() {
            let lost = kinds(was).iter().filter(|kind| !kinds(is).contains(kind));
            for (functor, _) in lost.filter(|_| is.manifest().messages != Shape::Any) {
                let has_rule = |below: &&Module| kinds(below).iter().any(|(it, _)| it == functor);
                warnings.extend(old.modules().skip(level + 1).filter(has_rule).map(|below| {
                    format!(
                        "{} has a rule for {functor:?}, which {} no longer has as it was",
                        below.name(),
                        is.name()
                    )
                }));
            }
        }
        warnings
    }

    /// The past of the levels that it shares with a chain of these ids.
    pub fn past_shared_with(&self, ids: &[LawId]) -> Past {
        let shared = self.ids().iter().zip(ids).take_while(|(ours, theirs)| ours == theirs).count();
        let former = self.past().former.iter().copied();
        let former = former.filter(|it| usize::from(it.level) < shared && !ids.contains(&it.id));
        Past { former: former.collect(), origin: None }
    }
}

impl Worker {
    /// Takes an agent's state from a law to a later one. New levels get their initial terms, and each
    /// whose version has risen rules on `upgraded`, root first. If one fails, `state` is as it was.
    pub fn migrate(
        &mut self,
        [old, new]: [&Chain; 2],
        state: &mut State,
        (now, home, key): (u64, &str, Option<PublicKey>),
    ) -> Result<Result<Ruling, Failure>, HostError> {
        let start = state.mark();
        let migrated = self.migrate_levels(old, new, state, (now, home, key));
        if !matches!(migrated, Ok(Ok(_))) {
            state.revert(start);
        }
        migrated
    }

    fn migrate_levels(
        &mut self,
        old: &Chain,
        new: &Chain,
        state: &mut State,
        (now, home, key): (u64, &str, Option<PublicKey>),
    ) -> Result<Result<Ruling, Failure>, HostError> {
        if let Some(failure) = state.entries().find_map(|(entry, _)| lost_sight_of(entry, new)) {
            return Ok(Err(failure));
        }
        let (earlier, mut whole) = (new.earlier(&old.ids()), Ruling::default());
        for (link, version) in new.links().iter().zip(earlier) {
            let level = link.level;
            for term in link.module.manifest().initial.iter().filter(|_| old.at(level).is_none()) {
                if let Err(error) = state.apply(link.viewer(), &Op::Add(term.as_term()), 0) {
                    return Ok(Err(Fault.at(level, error)));
                }
            }
            if version.is_some() {
                let event = Event::Upgraded { level, obligations: &obligations(state, level) };
                let occasion = Occasion { now, home, key, event, room: [0; _], earlier };
                match self.rule(new, state, occasion)?.ruling {
                    Ok(ruling) => whole.0.extend(ruling.0),
                    failed => return Ok(failed),
                }
            }
        }
        Ok(Ok(whole))
    }
}

/// A term stays private or shared, so a level that changes its mind would find it no more.
fn lost_sight_of(entry: Entry<'_>, chain: &Chain) -> Option<Failure> {
    let (level, term) = (entry.level(), entry.term());
    let is_term = entry.due().is_none() && entry.authority().is_none();
    (is_term && entry.is_private() != chain.viewer(level).is_private(term.into())).then(|| {
        let functor = term.functor().unwrap_or_default();
        Fault.at(
            level,
            format!("it would not see its `{functor}` terms, since `private` has changed"),
        )
    })
}

fn kinds(module: &Module) -> &[(String, Option<Shape>)] {
    match &module.manifest().messages {
        Shape::OneOf(kinds) => kinds,
        _ => &[],
    }
}

fn obligations(state: &State, level: Level) -> Vec<u8> {
    let mut encoded = Vec::new();
    for (entry, copies) in state.entries().filter(|(entry, _)| entry.level() == level) {
        if let Some(due) = entry.due() {
            (0..copies).for_each(|_| (entry.term(), due).put(&mut encoded));
        }
    }
    encoded
}
