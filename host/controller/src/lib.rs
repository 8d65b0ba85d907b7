//! Agents, their state, obligations and mail.
//!
//! A [`Controller`] is a state machine. Time comes in through [`Controller::advance`], requests
//! through its other methods, and the events that follow from those happen one
//! [`Controller::step`] at a time. Nothing is durable, and nobody may be told of it, until
//! [`Controller::commit`] has returned. Its only I/O is through the [`Store`] it is given.

mod actor;
mod arrival;
mod laws;
mod ledger;
mod mailbox;
mod operator;
mod rows;
mod ruling;
mod timers;

use std::collections::{BTreeSet, HashMap};
use std::{fmt, mem};

use lgi_abi::LawId;
use lgi_abi::state::State;
use lgi_engine::{Chain, Engine, Worker};
use lgi_protocol::Digest;
use lgi_protocol::api::{Code, Outcome, Problem};
use lgi_protocol::text::printable;
use lgi_store::Store;

use arrival::Ready;
use ledger::Ledger;
use rows::{FORMAT, Key, Meta, Table};

/// How many agents' states stay in memory between commits.
const CACHED_STATES: usize = 10_000;

type Result<T> = std::result::Result<T, Problem>;

/// The agents of one store.
pub struct Controller {
    id: Digest,
    now: u64,
    ledger: Ledger,
    engine: Engine,
    worker: Worker,
    news: News,
    // The rest follows from the ledger, and is only there to save reading it.
    chains: HashMap<LawId, Chain>,
    states: HashMap<String, State>,
    ready: Ready,
    /// No timer has a smaller key.
    first_timer: Key,
}

/// What a commit made known.
#[derive(Clone, Debug, Default)]
pub struct News {
    /// The agents that have new mail.
    pub mail: BTreeSet<String>,
    /// What an operator or an author would want to hear of.
    pub reports: Vec<Report>,
}

/// Something that happened in a ruling and is in no answer to an actor.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Report {
    /// Where.
    pub agent: String,
    /// The name of the event.
    pub event: &'static str,
    /// What.
    pub note: Note,
}

/// The content of a [`Report`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Note {
    /// The event failed.
    Failed(Outcome),
    /// A subordinate failed, and a firm ruling stood without it.
    Overruled(Outcome),
    /// The agent's message to this address had no effect, for this reason.
    Returned(String, String),
    /// The law of this name logged this line.
    Log(String, String),
}

impl Controller {
    /// Opens a store and admits its laws. A store that is new takes `id_if_new` for its identity.
    pub fn open(store: Box<dyn Store>, engine: Engine, id_if_new: Digest) -> Result<Self> {
        let mut ledger = Ledger::new(store);
        let format = ledger.get(&Table::Format.key())?.unwrap_or(FORMAT);
        if format != FORMAT {
            let versions = format!("the store has format {format}, and this lgi reads {FORMAT}");
            return Err(Code::Unavailable.because(format!("{versions}; upgrade lgi")));
        }
        let Meta { id, now } = ledger.get(&Table::Meta.key())?.unwrap_or_else(|| {
            ledger.put(Table::Format.key(), &FORMAT);
            Meta { id: id_if_new, now: 0 }
        });
        let mut controller = Self {
            id,
            now,
            ready: Ready::load(&mut ledger)?,
            ledger,
            engine,
            worker: Worker::default(),
            news: News::default(),
            chains: HashMap::new(),
            states: HashMap::new(),
            first_timer: Table::Timer.key(),
        };
        controller.laws()?;
        controller.commit()?;
        Ok(controller)
    }

    /// What an actor's proof of key must name.
    pub fn id(&self) -> Digest {
        self.id
    }

    /// Sets the time, in milliseconds since 1970. An earlier time than the last is ignored, so laws
    /// never see the clock step back. Returns the time that holds.
    pub fn advance(&mut self, now: u64) -> u64 {
        self.now = self.now.max(now);
        self.now
    }

    /// Rules on one event that has come due and on one arrival, so that neither kind can starve the
    /// other. Returns whether there was any.
    pub fn step(&mut self) -> Result<bool> {
        let (fired, arrived) = (self.fire_timer(), self.arrive());
        Ok(fired? | arrived?)
    }

    /// When [`step`](Self::step) may next have something to do. It can be early, but never late.
    pub fn next_step(&self) -> Option<u64> {
        if self.ready.is_empty() { self.next_timer() } else { Some(self.now) }
    }

    /// Makes everything since the last commit durable. After an error the controller goes on from
    /// whatever the store holds, which is all of that or none of it.
    pub fn commit(&mut self) -> Result<News> {
        if self.ledger.has_changes() {
            self.ledger.put(Table::Meta.key(), &Meta { id: self.id, now: self.now });
        }
        let (committed, news) = (self.ledger.commit(), mem::take(&mut self.news));
        self.ready.settle(committed.is_ok());
        if committed.is_err() {
            self.chains.clear();
            self.first_timer = Table::Timer.key();
        }
        if committed.is_err() || self.states.len() > CACHED_STATES {
            self.states.clear();
        }
        committed.map(|()| news)
    }

    fn report(&mut self, agent: &str, event: &'static str, note: Note) {
        self.news.reports.push(Report { agent: agent.to_owned(), event, note });
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { agent, event, note } = self;
        match note {
            Note::Failed(outcome) => write!(f, "{event} at {agent}: {outcome}"),
            Note::Overruled(outcome) => write!(f, "{event} at {agent} stood, though {outcome}"),
            Note::Returned(to, why) => {
                write!(f, "{agent}'s message to {} came back: {}", printable(to), printable(why))
            }
            Note::Log(law, line) => write!(f, "{event} at {agent}: {law} logs {}", printable(line)),
        }
    }
}
