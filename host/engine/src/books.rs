//! Holds each ruling to what its levels conserve.
//!
//! A level is judged by what it proposes, its subordinates' part included. What its superiors make
//! of that is only counted: to fail them for it would give any subordinate a veto by its manifest.

use lgi_abi::quantity::{Balance, Measure, Quantity};
use lgi_abi::state::{Mark, State};
use lgi_abi::{Event, LawRef, Level, Op, Recipient};
use smallvec::SmallVec;

use crate::FailureKind::{Blocked, Fault};
use crate::chain::Link;
use crate::ruling::{Effect, Step};
use crate::{Brought, Chain, Failure, Ruling, Tallies, Tally};

/// The quantities of a chain in the course of one event. It is empty if the chain has none.
pub(crate) struct Books<'a> {
    chain: &'a Chain,
    accounts: SmallVec<[Account<'a>; 1]>,
    /// The state as the event found it.
    start: Point,
    is_arrival: bool,
    is_first: bool,
    /// The level whose exception or obligation it is.
    owner: Level,
    /// Whether that has no say any more, so that what the event brings can only be lost.
    is_ownerless: bool,
}

/// A point in a ruling, from which changes are counted.
#[derive(Clone, Copy)]
pub(crate) struct Point {
    pub(crate) mark: Mark,
    has_restored: bool,
}

impl Point {
    #[inline]
    pub(crate) fn of(state: &State) -> Self {
        Self { mark: state.mark(), has_restored: state.took_offer() }
    }
}

struct Account<'a> {
    level: Level,
    index: usize,
    quantity: &'a Quantity,
    source: Source,
    /// For a new agent, what its initial terms hold, and what the saved state that it may get does.
    initial: i128,
    saved: i128,
    attempt: Attempt,
}

#[derive(Clone, Copy)]
enum Source {
    /// A message that carries so much, or an event that brings nothing.
    Message(i128),
    /// An obligation that held so much, and has left the state.
    Obligation(i128),
    /// A message that is older than the declaration.
    Unstamped,
    /// The level's own migration, which is judged as a whole by the old patterns and the new.
    Migration,
}

/// What the declaring level has proposed in one attempt.
#[derive(Clone, Copy, Default)]
struct Attempt {
    /// `None` until it has been asked.
    proposed: Option<Balance>,
    /// Whether a level below it has been silenced that could have kept what was brought.
    has_silenced: bool,
    /// The deepest level below it that has had a hand in the quantity.
    meddler: Option<Level>,
}

impl<'a> Books<'a> {
    #[inline]
    pub(crate) fn new(
        chain: &'a Chain,
        state: &State,
        event: &Event<'_>,
        brought: &[Brought],
    ) -> Self {
        let owner = match *event {
            Event::Exception { level, .. } | Event::ObligationDue { level, .. } => level,
            _ => 0,
        };
        let mut accounts = SmallVec::new();
        for link in chain.links() {
            for (index, quantity) in link.quantities().iter().enumerate() {
                accounts.push(Account::open((link.level, index, quantity), state, event, brought));
            }
        }
        let (is_arrival, is_first) = (matches!(event, Event::Arrived { .. }), event.is_first());
        let (start, is_ownerless) = (Point::of(state), owner > 0 && owner > chain.last_asked());
        Self { chain, accounts, start, is_arrival, is_first, owner, is_ownerless }
    }

    /// Whether the event has something that only a ruling can take off it.
    #[inline]
    pub(crate) fn brings_any(&self) -> bool {
        self.accounts.iter().any(|account| account.brought() != 0)
    }

    /// Whether it may have something of one level's.
    pub(crate) fn brings_to(&self, level: Level) -> bool {
        let mut accounts = self.accounts.iter().filter(|account| account.level == level);
        accounts.any(|it| {
            it.brought() != 0 || matches!(it.source, Source::Unstamped | Source::Migration)
        })
    }

    /// Forgets the last attempt.
    #[inline]
    pub(crate) fn begin(&mut self) {
        let attempt = Attempt { has_silenced: self.is_ownerless, ..Attempt::default() };
        self.accounts.iter_mut().for_each(|account| account.attempt = attempt);
    }

    /// Notes that a firm delegation of `level` has got an empty proposal.
    pub(crate) fn note_silence(&mut self, level: Level) {
        let (chain, owner) = (self.chain, self.owner);
        let Some(silenced) = chain.at(level + 1) else { return };
        // What is protected from it was never left to it, so a shortfall there is the law's own bug.
        let may_change = |it: &Measure| chain.allows(silenced, &Op::Remove(it.pattern())).is_ok();
        for account in self.accounts.iter_mut().filter(|account| account.level <= level) {
            account.attempt.has_silenced |=
                owner > account.level || account.quantity.held.iter().any(may_change);
        }
    }

    /// Counts a level's proposal, which has been applied to `state` since `from`.
    pub(crate) fn count(
        &mut self,
        link: &Link,
        proposal: &[Step],
        state: &State,
        from: Point,
    ) -> Result<(), Failure> {
        let (chain, level) = (self.chain, link.level);
        for account in self.accounts.iter_mut().filter(|account| account.level == level) {
            let (quantity, restored) = (account.quantity, account.restored(state, from));
            let Attempt { proposed, meddler, .. } = &mut account.attempt;
            let balance = proposed.get_or_insert_default();
            balance.brought += restored;
            // The level's own changes are counted from the state, below.
            let is_of_note = |step: &&Step| {
                step.level > level || !matches!(step.effect, Effect::Change | Effect::Deliver)
            };
            for step @ &Step { level: by, .. } in proposal.iter().filter(is_of_note) {
                let Some(op) = step.op() else { continue };
                if by > level && matches!(op, Op::Mint(..) | Op::Burn(..)) {
                    continue;
                }
                let carried = balance.count(quantity, &op).map_err(|it| blame(level, by, it))?;
                if let (Some(_), Op::Forward(to, _)) = (carried, &op)
                    && !stays_within(to, chain, level)
                {
                    let (name, law) = (&quantity.name, link.module.name());
                    let why = format!(
                        "it tried {op}, which carries {name}, but does not require its receiver \
                         to be under {law}"
                    );
                    return Err(blame(level, by, why));
                }
                if by > level && (carried.is_some() || op.touches().any(|it| quantity.may_hold(it)))
                {
                    *meddler = (*meddler).max(Some(by));
                }
            }
            let changes = balance.count_changes((quantity, level), state, from.mark);
            changes.map_err(|negative| blame(level, meddler.unwrap_or(level), negative))?;
        }
        Ok(())
    }

    /// Requires what each level proposed to balance, and tallies the ruling that came of it.
    #[inline]
    pub(crate) fn close(&self, ruling: &Ruling, state: &State) -> Result<Tallies, Failure> {
        // An arrival on which nothing is ruled goes back, with all that it carries.
        if self.accounts.is_empty() || (self.is_arrival && ruling.is_empty()) {
            return Ok(Tallies::new());
        }
        self.accounts.iter().try_for_each(|account| account.check(self.owner))?;
        // Any other event keeps what it brought, for another try.
        if !self.is_first && !self.is_ownerless && ruling.is_empty() {
            return Ok(Tallies::new());
        }
        Ok(self.accounts.iter().map(|account| account.tally(ruling, state, self.start)).collect())
    }
}

impl<'a> Account<'a> {
    fn open(
        (level, index, quantity): (Level, usize, &'a Quantity),
        state: &State,
        event: &Event<'_>,
        brought: &[Brought],
    ) -> Self {
        let source = match *event {
            Event::ObligationDue { level: owner, obligation } if owner == level => {
                Source::Obligation(quantity.held_as_obligation(obligation))
            }
            Event::Upgraded { level: migrating, .. } if migrating == level => Source::Migration,
            _ => {
                let ours = |it: &&Brought| it.level == level && it.quantity == quantity.name;
                let amount: Option<_> = brought.iter().filter(ours).map(|it| it.amount).sum();
                amount.map_or(Source::Unstamped, Source::Message)
            }
        };
        let (mut initial, mut saved) = (0, 0);
        if event.is_first() {
            initial = quantity.held_in(state, level);
            saved =
                state.offered().map(|(it, n)| quantity.held_by(it, level) * i128::from(n)).sum();
        }
        Self { level, index, quantity, source, initial, saved, attempt: Attempt::default() }
    }

    fn brought(&self) -> i128 {
        match self.source {
            Source::Message(amount) | Source::Obligation(amount) => amount,
            Source::Unstamped | Source::Migration => 0,
        }
    }

    /// What `get-state` has brought since `from`, by putting a saved state in the initial one's place.
    fn restored(&self, state: &State, from: Point) -> i128 {
        if state.took_offer() && !from.has_restored { self.saved - self.initial } else { 0 }
    }

    fn check(&self, owner: Level) -> Result<(), Failure> {
        let Attempt { proposed: Some(proposed), has_silenced, meddler } = self.attempt else {
            return Ok(());
        };
        // A migration is balanced only when it is over, and no firm level can rule again by then.
        if let (Source::Migration, Some(meddler)) = (self.source, meddler) {
            let name = &self.quantity.name;
            return Err(Blocked.at(meddler, format!("it touches {name} in a superior's migration")));
        }
        let balance = Balance { brought: proposed.brought + self.brought(), ..proposed };
        let is_sound = match (balance.surplus(), self.source) {
            (0, _) | (_, Source::Migration) => true,
            (surplus, Source::Unstamped) => surplus > 0 && meddler.is_none(),
            // No more than all that was brought has stayed untouched.
            (surplus, _) => {
                has_silenced && (0.min(-self.brought())..=0.max(-self.brought())).contains(&surplus)
            }
        };
        if is_sound {
            return Ok(());
        }
        let why = balance.describe(&self.quantity.name);
        Err(match meddler {
            Some(meddler) => Blocked.at(meddler, why),
            None if has_silenced => Fault.at(self.level, why),
            None => Fault.at(self.level.max(owner), why),
        })
    }

    fn tally(&self, ruling: &Ruling, state: &State, start: Point) -> Tally {
        let (level, index, restored) = (self.level, self.index, self.restored(state, start));
        let balance = match self.attempt.proposed {
            // The root's proposal is the ruling.
            Some(proposed) if level == 0 => proposed,
            _ => self.recount(ruling, state, start),
        };
        let balance = Balance { brought: restored + self.brought(), ..balance };
        let Balance { change, minted, burnt, .. } = balance;
        let mut tally = Tally { level, index, held: change - restored, minted, burnt, lost: 0 };
        tally.reconcile(balance.surplus());
        if let Source::Obligation(amount) = self.source {
            tally.held -= amount;
        }
        if !state.took_offer() {
            tally.held += self.initial;
            tally.reconcile(self.initial);
        }
        tally
    }

    /// What is negative here is a superior's doing, and counts as it stands.
    fn recount(&self, ruling: &Ruling, state: &State, start: Point) -> Balance {
        let mut balance = Balance::default();
        _ = balance.count_changes((self.quantity, self.level), state, start.mark);
        let counts = |step: &&Step| match step.effect {
            Effect::Forward => step.level >= self.level,
            effect => effect == Effect::Bookkeeping && step.level == self.level,
        };
        for op in ruling.0.iter().filter(counts).filter_map(Step::op) {
            _ = balance.count(self.quantity, &op);
        }
        balance
    }
}

/// Whether a message can reach only an agent that is under the law at `level`.
fn stays_within(to: &Recipient<'_>, chain: &Chain, level: Level) -> bool {
    let mut within = chain.links().iter().skip(level.into());
    !to.abroad && within.any(|link| to.law == LawRef::Id(link.id))
}

/// A subordinate that breaks a superior's rule is blocked. A level that breaks its own faults.
fn blame(declaring: Level, by: Level, why: impl std::fmt::Display) -> Failure {
    if by > declaring { Blocked.at(by, why) } else { Fault.at(declaring, why) }
}
