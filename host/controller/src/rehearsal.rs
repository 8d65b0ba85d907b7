//! What scenarios and the conformance search need of a controller, and a server does not: to see
//! every ruling, to choose the order of events, and to go back.
//!
//! The choices are those that a network has. Messages from one agent to another stay in order.

use std::collections::BTreeMap;

use lgi_abi::state::State;
use lgi_abi::{Cause, Event, LawId, Level, Op, PublicKey, TermBuf, Wire};
use lgi_engine::{
    Chain, Failure, FailureKind, HostError, HostFacts, Judgement, Move, Occasion, Prompt, Worker,
};
use lgi_protocol::api::{Code, Explanation};

use crate::describe::explanation;
use crate::moving::Moved;
use crate::queue::queue_key;
use crate::rows::{Envelope, Key, Place, Source, Table, Timer};
use crate::ruling::{Home, restored};
use crate::timers::parts;
use crate::{Controller, Result};

/// What a controller keeps in place of a journal while it rehearses.
#[derive(Default)]
pub struct Rehearsal {
    /// For an agent, what the last level of its law is to do when it is next asked.
    pub prompts: BTreeMap<String, Prompt>,
    /// Every event that has been ruled on, until these are taken. A migration is among them only if
    /// its agent had a prompt.
    pub hearings: Vec<Hearing>,
    /// Whether each is to keep what [`Hearing::repeat`] needs.
    pub is_repeatable: bool,
}

/// An event, and what the law made of it.
pub struct Hearing {
    /// Where.
    pub agent: String,
    /// The law.
    pub chain: Chain,
    /// The result, with its trace.
    pub judgement: Judgement,
    event: Vec<u8>,
    /// The state before, the agent's address, and the rest of the occasion.
    before: Option<Box<(State, String, HostFacts, Occasion<'static>)>>,
}

/// An agent as it is now.
pub struct Resident {
    /// Its law.
    pub chain: Chain,
    /// The key that its actor proved.
    pub key: Option<PublicKey>,
    /// Its terms and obligations.
    pub state: State,
    /// Whether it only waits for its messages to be settled.
    pub quitting: bool,
}

/// A message that has neither had its effect nor its exception.
#[derive(Clone)]
pub struct Flight {
    /// The name of the agent that sent it, or its address if it is at a peer.
    pub from: String,
    /// The level whose operation it was.
    pub level: Level,
    /// What the levels attached to it.
    pub labels: Vec<(Level, TermBuf)>,
    op: Vec<u8>,
    spot: Spot,
}

#[derive(Clone)]
enum Spot {
    Queued(Place, u64),
    Returning(Key),
}

impl Rehearsal {
    pub(crate) fn hear(
        &mut self,
        worker: &mut Worker,
        agent: &str,
        chain: &Chain,
        state: &mut State,
        occasion: Occasion<'_>,
    ) -> std::result::Result<Judgement, HostError> {
        let (event, prompt) = (occasion.event.to_bytes(), self.prompts.get(agent));
        let before = self.is_repeatable.then(|| {
            let Occasion { now, home, key, room, earlier, facts, .. } = occasion;
            let (event, none) = (Event::Disconnected, HostFacts::NONE);
            let rest = Occasion { now, home: "", key, event, room, earlier, facts: none };
            Box::new((state.clone(), home.to_owned(), facts.clone(), rest))
        });
        let judgement = worker.rehearse(chain, state, occasion, prompt)?;
        let asks_last = |(level, made): &(_, _)| {
            *level == chain.last_level() && matches!(made, Move::Asked { .. })
        };
        if judgement.trace.moves().iter().any(asks_last) {
            self.prompts.remove(agent);
        }
        let (agent, chain) = (agent.to_owned(), chain.clone());
        self.hearings.push(Hearing { agent, chain, judgement: judgement.clone(), event, before });
        Ok(judgement)
    }

    /// Migrates an agent's state, and hears each ruling on `upgraded`.
    pub(crate) fn migrate(
        &mut self,
        worker: &mut Worker,
        chains: [&Chain; 2],
        state: &mut State,
        (now, home): (u64, &Home<'_>),
    ) -> Result<Moved> {
        let agent = (now, home.address.as_str(), home.key);
        let migrated = worker.migrate_by(chains, state, agent, |worker, chain, state, occasion| {
            self.hear(worker, home.name, chain, state, occasion)
        });
        migrated.map_err(|error| Code::Unavailable.because(error))
    }
}

impl Hearing {
    /// The event.
    pub fn event(&self) -> Option<Event<'_>> {
        Wire::take(&mut self.event.as_slice())
    }

    /// Rules on it again as a server would, and takes that back.
    pub fn repeat(&mut self, worker: &mut Worker) -> Option<Judgement> {
        let (state, home, facts, rest) = self.before.as_deref_mut()?;
        let (event, start) = (Wire::take(&mut self.event.as_slice())?, state.mark());
        let judgement = worker.rule(&self.chain, state, Occasion { home, event, facts, ..*rest });
        state.revert(start);
        judgement.ok()
    }

    /// Whether there was a ruling, and it did something.
    pub fn stood(&self) -> bool {
        self.judgement.ruling.as_ref().is_ok_and(|ruling| !ruling.is_empty())
    }

    /// Every fault and blocked operation, whether or not a firm delegation set it aside.
    pub fn faults(&self) -> impl Iterator<Item = &Failure> {
        let failures = self.judgement.overruled.iter().chain(self.judgement.ruling.as_ref().err());
        failures.filter(|failure| failure.kind != FailureKind::Refused)
    }

    /// As the API shows it.
    pub fn explain(&self) -> Option<Explanation> {
        Some(explanation(&self.agent, &self.chain, &self.event()?, &self.judgement))
    }
}

impl Flight {
    /// The forward, release, create or send.
    pub fn op(&self) -> Option<Op<'_>> {
        Wire::take(&mut self.op.as_slice())
    }

    /// The agent or endpoint that it is for.
    pub fn to(&self) -> &str {
        self.op().and_then(|op| op.outgoing()).map_or("", |(to, _)| to)
    }

    /// Whether it has had no effect, and only its exception is still to come.
    pub fn is_returning(&self) -> bool {
        matches!(self.spot, Spot::Returning(_))
    }
}

#[doc(hidden)]
impl Controller {
    /// From the first call on, rulings go here and not to the journal.
    pub fn rehearsal(&mut self) -> &mut Rehearsal {
        self.rehearsal.get_or_insert_default()
    }

    /// Goes on from what the store holds, which has been taken back to how it was at `now`.
    pub fn rewind(&mut self, now: u64) {
        self.rewind_under_same_laws(now);
        // To admit each law again would take longer than the rest of a search.
        let mut chains = std::mem::take(&mut self.chains);
        chains.retain(|_, chain| self.is_stored(chain));
        self.chains = chains;
    }

    /// The same but faster, if no law has been loaded or upgraded between then and now.
    pub fn rewind_under_same_laws(&mut self, now: u64) {
        let chains = std::mem::take(&mut self.chains);
        self.forget();
        (self.now, self.chains) = (now, chains);
    }

    /// Gives each message that waits for room in a mailbox another turn.
    pub fn wake_queues(&mut self) -> Result<()> {
        self.wake(&Table::Line.key())
    }

    /// Gives the links as many of the messages that wait for them as they take.
    pub fn hand_to_peers(&mut self) -> Result<()> {
        let lines = self.lines(&Table::Line.key())?;
        for (place, line) in lines.filter(|(place, _)| matches!(place, Place::Abroad { .. })) {
            for waiting in (1..=line.queue.len()).rev() {
                self.serve(place.clone())?;
                if self.line(&place)?.queue.len() == waiting {
                    break;
                }
            }
        }
        Ok(())
    }

    /// Like [`step`](Self::step), but it rules on one event at most.
    pub fn half_step(&mut self) -> Result<bool> {
        Ok(self.move_next()? || self.fire_timer()? || self.take_turn()?)
    }

    /// Has every agent follow an upgrade.
    pub fn finish_moving(&mut self) -> Result<()> {
        while self.move_next()? {}
        Ok(())
    }

    /// When the next obligation is due.
    pub fn next_obligation(&mut self) -> Result<Option<u64>> {
        Ok(self.first_obligation()?.as_ref().and_then(parts).map(|(due, ..)| due))
    }

    /// Rules on that obligation now.
    pub fn raise_obligation(&mut self) -> Result<()> {
        self.first_obligation()?.map_or(Ok(()), |timer| self.fire(timer))
    }

    /// The agent of this name, if there is one.
    pub fn resident(&mut self, name: &str) -> Result<Option<Resident>> {
        let Some(row) = self.find_agent(name)? else { return Ok(None) };
        let state = self.take_state(name)?;
        self.put_state(name, state.clone());
        let chain = self.chain(row.law)?;
        Ok(Some(Resident { chain, key: row.key, state, quitting: row.is_quitting() }))
    }

    /// The agents that have ended, and whose saved states nobody has taken.
    pub fn saved(&mut self) -> Result<Vec<Resident>> {
        let mut saved = Vec::new();
        for (key, entries) in self.ledger.all::<Vec<_>>(&Table::Saved.key())? {
            let ([key, law, ..], _) = key.rest().as_chunks() else { continue };
            let (chain, key) = (self.chain(LawId(*law))?, Some(PublicKey(*key)));
            saved.push(Resident { chain, key, state: restored(entries), quitting: false });
        }
        Ok(saved)
    }

    /// The messages that wait in a queue and those that are coming back, oldest first for each
    /// sender and receiver.
    pub fn flights(&mut self) -> Result<Vec<Flight>> {
        let mut flights = Vec::new();
        for (place, line) in self.lines(&Table::Line.key())? {
            for number in line.queue.left + 1..=line.queue.entered {
                let Envelope { letter, source, .. } =
                    self.ledger.expect(&queue_key(&place, number))?;
                let from = match source {
                    Source::Here(_) => letter.from,
                    Source::Peer { peer, .. } => format!("{}@{peer}", letter.from),
                };
                let spot = Spot::Queued(place.clone(), number);
                flights.push(Flight {
                    from,
                    level: letter.level,
                    labels: letter.labels,
                    op: letter.op,
                    spot,
                });
            }
        }
        for (key, timer) in self.ledger.all(&Table::Timer.key())? {
            if let (Timer::Exception { level, failed, labels, .. }, Some((_, from, _))) =
                (timer, parts(&key))
            {
                let from = from.to_owned();
                flights.push(Flight {
                    from,
                    level,
                    labels,
                    op: failed,
                    spot: Spot::Returning(key),
                });
            }
        }
        Ok(flights)
    }

    /// Has a message arrive, or raises its exception if it is coming back.
    pub fn carry(&mut self, flight: &Flight) -> Result<()> {
        match &flight.spot {
            Spot::Queued(place, number) => {
                self.bring_forward(place, *number)?;
                self.serve(place.clone())
            }
            Spot::Returning(timer) => self.fire(timer.clone()),
        }
    }

    /// Turns a message back before it has arrived.
    pub fn withdraw(&mut self, flight: &Flight) -> Result<()> {
        let Spot::Queued(place, number) = &flight.spot else { return Ok(()) };
        let envelope = self.bring_forward(place, *number)?;
        self.dequeue(place, false)?;
        self.settle(envelope, Err((Cause::Withdrawn, "it was lost on the way".to_owned())))
    }

    /// Makes a message the first of its queue.
    fn bring_forward(&mut self, place: &Place, number: u64) -> Result<Envelope> {
        let envelope: Envelope = self.ledger.expect(&queue_key(place, number))?;
        let first = self.line(place)?.queue.left + 1;
        for behind in (first..number).rev() {
            let passed: Envelope = self.ledger.expect(&queue_key(place, behind))?;
            self.ledger.put(queue_key(place, behind + 1), &passed);
        }
        self.ledger.put(queue_key(place, first), &envelope);
        Ok(envelope)
    }

    fn first_obligation(&mut self) -> Result<Option<Key>> {
        let mut timers = self.ledger.all(&Table::Timer.key())?.into_iter();
        Ok(timers.find(|(_, timer)| matches!(timer, Timer::Obligation(_))).map(|(key, _)| key))
    }
}
