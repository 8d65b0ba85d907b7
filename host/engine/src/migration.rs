//! Takes an agent's state from one version of its law to a later one.

use lgi_abi::quantity::{Balance, Quantity};
use lgi_abi::state::{Entry, Mark, State};
use lgi_abi::{Event, Level, Op, PublicKey, Wire};
use lgi_protocol::limits::CHAIN_DEPTH;

use crate::FailureKind::{Blocked, Fault};
use crate::chain::Link;
use crate::conformance::check_manifests;
use crate::{
    Chain, Earlier, Failure, HostError, HostFacts, Judgement, Occasion, Ruling, Tally, Worker,
};

/// A migration that stands.
#[derive(Clone, Debug, Default)]
pub struct Migrated {
    /// What the levels ruled, root first.
    pub ruling: Ruling,
    /// What the state has taken out of the old law's quantities.
    pub left: Vec<Tally>,
    /// What it has brought into the new law's.
    pub entered: Vec<Tally>,
}

impl Worker {
    /// Takes an agent's state from a law to a later one. New levels get their initial terms, and each
    /// whose version has risen rules on `upgraded`, root first. If one fails, `state` is as it was.
    pub fn migrate(
        &mut self,
        chains: [&Chain; 2],
        state: &mut State,
        agent: (u64, &str, Option<PublicKey>),
    ) -> Result<Result<Migrated, Failure>, HostError> {
        self.migrate_by(chains, state, agent, Self::rule)
    }

    /// The same with `rule` in the place of [`rule`](Self::rule).
    pub fn migrate_by(
        &mut self,
        [old, new]: [&Chain; 2],
        state: &mut State,
        agent: (u64, &str, Option<PublicKey>),
        rule: impl FnMut(&mut Self, &Chain, &mut State, Occasion<'_>) -> Result<Judgement, HostError>,
    ) -> Result<Result<Migrated, Failure>, HostError> {
        let start = state.mark();
        let migrated = self.migrate_levels(old, new, state, agent, rule);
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
        mut rule: impl FnMut(
            &mut Self,
            &Chain,
            &mut State,
            Occasion<'_>,
        ) -> Result<Judgement, HostError>,
    ) -> Result<Result<Migrated, Failure>, HostError> {
        if let Some(failure) = state.entries().find_map(|(entry, _)| lost_sight_of(entry, new)) {
            return Ok(Err(failure));
        }
        let (left, inherited) = (leave(old, new, state), inheritance(old, new, state));
        let (earlier, mut whole) = (lower_versions(old, new), Ruling::default());
        for (link, version) in new.links().iter().zip(earlier) {
            let level = link.level;
            if (version.is_some() || old.at(level).is_none())
                && let Err(failure) = check_fit(new, level)
            {
                return Ok(Err(failure));
            }
            for term in link.module.manifest().initial.iter().filter(|_| old.at(level).is_none()) {
                if let Err(error) = state.apply(link.viewer(), &Op::Add(term.as_term()), 0) {
                    return Ok(Err(Fault.at(level, error)));
                }
            }
            // A level answers for its own migration, and not for what its superiors' have changed.
            let had: Vec<_> =
                link.quantities().iter().map(|it| held(old, level, it, state)).collect();
            let mut ruling = Ruling::default();
            if version.is_some() {
                let event = Event::Upgraded { level, obligations: &obligations(state, level) };
                let (room, facts) = ([0; _], HostFacts::NONE);
                let occasion = Occasion { now, home, key, event, room, earlier, facts };
                match rule(self, new, state, occasion)?.ruling {
                    Ok(ruled) => ruling = ruled,
                    Err(failure) => return Ok(Err(failure)),
                }
            }
            for (quantity, had) in link.quantities().iter().zip(had) {
                let Some(had) = had else { continue };
                let balance = balance((level, quantity), had, state, &ruling);
                if balance.surplus() != 0 {
                    return Ok(Err(Fault.at(level, balance.describe(&quantity.name))));
                }
            }
            whole.0.extend(ruling.0);
        }
        let enter = |((level, index, quantity), had): (_, i128)| {
            let balance = balance((level, quantity), had, state, &whole);
            let Balance { change, minted, burnt, .. } = balance;
            let mut tally = Tally { level, index, held: had + change, minted, burnt, lost: 0 };
            tally.reconcile(balance.surplus());
            tally
        };
        let entered = new.quantities().zip(inherited).map(enter).collect();
        Ok(Ok(Migrated { ruling: whole, left, entered }))
    }
}

/// These are read off the modules, since the past of `new` may have had no room for those of `old`.
fn lower_versions(old: &Chain, new: &Chain) -> Earlier {
    let mut earlier = Earlier::default();
    for (slot, (was, is)) in earlier.iter_mut().zip(old.modules().zip(new.modules())) {
        *slot = Some(was.manifest().version).filter(|&it| it < is.manifest().version);
    }
    earlier
}

/// A refinement may have been re-chained under superiors that it clashes with. An agent that lags
/// in it then stays as it is, since neither its initial terms nor its migration were admitted there.
fn check_fit(chain: &Chain, level: Level) -> Result<(), Failure> {
    let modules: Vec<_> = chain.modules().take(usize::from(level) + 1).cloned().collect();
    check_manifests(&modules, level.into()).map_err(|clash| Blocked.at(level, clash))
}

/// Holds a migration to what needs no superior's leave, since they have not all delegated `upgraded`.
/// A superior hands a subordinate its own obligations without a look, so a new one would let that
/// act under a law which never asks it.
pub(crate) fn check_unasked(link: &Link, state: &State, start: Mark) -> Result<(), Failure> {
    let unasked = "and not every superior delegates `upgraded`";
    let mut imposed = [0; CHAIN_DEPTH];
    for (entry, copies) in state.changes_since(start) {
        if entry.level() < link.level {
            let why = format!("its migration changes a superior's {}, {unasked}", entry.term());
            return Err(Blocked.at(link.level, why));
        }
        if let (Some(_), Some(count)) = (entry.due(), imposed.get_mut(usize::from(entry.level()))) {
            *count += copies;
        }
    }
    (0..).zip(imposed).find(|&(_, count)| count > 0).map_or(Ok(()), |(level, _)| {
        let why = format!("its migration leaves it more obligations than it had, {unasked}");
        Err(Blocked.at(level, why))
    })
}

/// What a state holds of the quantity that `new` succeeds, in the new units, if there is one.
fn held(old: &Chain, level: Level, new: &Quantity, state: &State) -> Option<i128> {
    let was = old.at(level)?.quantities().iter().find(|it| it.name == new.name)?;
    Some(was.held_in(state, level).saturating_mul(new.units_in(was.factor)?))
}

fn inheritance(old: &Chain, new: &Chain, state: &State) -> Vec<i128> {
    let held = |(level, _, quantity)| held(old, level, quantity, state).unwrap_or(0);
    new.quantities().map(held).collect()
}

/// What the new law conserves no longer is lost to the accounts.
fn leave(old: &Chain, new: &Chain, state: &State) -> Vec<Tally> {
    let mut tallies = old.forfeit(state);
    for (tally, (level, _, was)) in tallies.iter_mut().zip(old.quantities()) {
        if new.at(level).is_some_and(|link| link.quantities().iter().any(|it| it.succeeds(was))) {
            (tally.minted, tally.lost) = (0, 0);
        }
    }
    tallies
}

fn balance(
    (level, quantity): (Level, &Quantity),
    had: i128,
    state: &State,
    ruling: &Ruling,
) -> Balance {
    let mut balance =
        Balance { change: quantity.held_in(state, level) - had, ..Balance::default() };
    // A migration forwards nothing, so there is nothing negative to find.
    for (_, op) in ruling.operations().filter(|&(by, _)| by == level) {
        _ = balance.count(quantity, &op);
    }
    balance
}

/// A term stays private or shared, so a level that changes its mind would find it no more.
fn lost_sight_of(entry: Entry<'_>, chain: &Chain) -> Option<Failure> {
    let (level, term) = (entry.level(), entry.term());
    let has_moved = entry.is_private() != chain.viewer(level).is_private(term.into());
    (entry.is_term() && has_moved).then(|| {
        let functor = term.functor().unwrap_or_default();
        Fault.at(
            level,
            format!("it would not see its `{functor}` terms, since `private` has changed"),
        )
    })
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
