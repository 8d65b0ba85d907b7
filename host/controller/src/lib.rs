//! Agents, their state, obligations and mail, and one end of each link to another controller.
//!
//! A [`Controller`] is a state machine. Time comes in through [`Controller::advance`], requests and
//! frames through its other methods, and the events that follow from those happen one
//! [`Controller::step`] at a time. Nothing is durable, and nobody may be told of it, until
//! [`Controller::commit`] has returned. Its only I/O is through the [`Store`] it is given.
//!
//! This crate is published only so that `lgi` can be. Its API may change in any release.

mod accounts;
mod actor;
mod adoption;
mod arrival;
mod cache;
mod capacity;
mod certificates;
mod describe;
mod identity;
mod journal;
mod laws;
mod ledger;
mod link;
mod mailbox;
mod membership;
mod migrations;
mod moving;
mod operator;
mod password;
mod peers;
mod presence;
mod queue;
mod quit;
mod redirect;
mod rehearsal;
mod release;
mod replay;
mod rows;
mod ruling;
mod shard;
mod survey;
mod timers;
mod transit;
mod upgrade;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::{fmt, mem};

use lgi_abi::state::State;
use lgi_abi::{Cause, LawId};
use lgi_engine::{Chain, Engine, Module, Worker};
use lgi_protocol::api::{Outcome, Problem};
use lgi_protocol::text::printable;
use lgi_protocol::{Digest, SecretKey};
use lgi_store::{Snapshot, Store};

use accounts::Postings;
use cache::Cache;
pub use capacity::Capacity;
use identity::Serials;
pub use journal::Retention;
use ledger::Ledger;
use link::Session;
pub use link::{Greeted, HEARTBEAT_MS};
use migrations::FORMAT;
use queue::Ready;
#[doc(hidden)]
pub use rehearsal::{Flight, Hearing, Rehearsal, Resident};
pub use replay::{Finding, Inquiry, Replayed};
use rows::{Key, Table};
pub use shard::{Shard, Shards};
pub use upgrade::Trial;

/// How much of the agents' states stays in memory.
const CACHED_BYTES: usize = 96 << 20;

type Result<T> = std::result::Result<T, Problem>;

/// The agents of one store.
pub struct Controller {
    secret: SecretKey,
    serials: Serials,
    now: u64,
    /// How long an actor may be silent.
    idle: Option<u64>,
    /// When each connected actor was last heard of, if that was since the start.
    seen: HashMap<String, u64>,
    sessions: BTreeMap<String, Session>,
    retention: Retention,
    capacity: Capacity,
    rehearsal: Option<Rehearsal>,
    ledger: Ledger,
    engine: Engine,
    worker: Worker,
    news: News,
    /// What this commit has for the accounts.
    postings: Postings,
    /// What this commit has for other shards.
    parcels: BTreeMap<Shard, Vec<Vec<u8>>>,
    /// Orders the parcels from one shard to another.
    stamp: u64,
    /// Whether parcels from a shard that it has may still wait for another that it has. A message
    /// between those must not pass them.
    is_behind: bool,
    /// The number of the shard whose parcels are to be taken in first.
    next_collected: u8,
    // The rest follows from the ledger, and is only there to save reading it.
    name: Option<String>,
    chains: HashMap<LawId, Chain>,
    /// These never change, and so outlast the rest.
    modules: HashMap<Digest, Module>,
    states: Cache<String, State>,
    ready: Ready,
    /// The hashes of pedigrees whose signatures have been checked.
    genuine: HashSet<Digest>,
    /// No timer has a smaller key.
    first_timer: Key,
    /// Nothing in the journal is past its retention before this time.
    prune_at: u64,
    /// Nor before it has grown by so many bytes.
    journal_room: u64,
    /// Without this, no agent has yet to follow an upgrade.
    may_be_moving: bool,
    /// While they do, the key from which to go on.
    sweep: Option<Key>,
    /// How many agents there are, as far as it knows of other processes'.
    population: Option<u64>,
}

/// What a commit made known.
#[derive(Clone, Debug, Default)]
pub struct News {
    /// Where there is something to fetch.
    pub topics: BTreeSet<Topic>,
    /// What an operator or an author would want to hear of.
    pub reports: Vec<Report>,
    /// The shards for which there is something to [`collect`](Controller::collect).
    pub parcels: Shards,
    /// How many rulings there were, by the name of the agent's law, and then by event and outcome as
    /// the journal names them.
    pub rulings: BTreeMap<String, BTreeMap<[&'static str; 2], u64>>,
    /// Whether anything was written.
    pub has_written: bool,
}

/// Something that there can be more of.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Topic {
    /// [`Controller::mail`] of this agent.
    Mail(String),
    /// [`Controller::poll_frame`] for this peer.
    Link(String),
    /// [`Controller::endpoints`] with a release to post.
    Releases,
    /// [`Controller::journal`].
    Journal,
}

/// Something that happened in a ruling and is in no answer to an actor.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Report {
    /// Where: an agent, or for a link the peer.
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
    Returned(String, Cause, String),
    /// The law of this name logged this line.
    Log(String, String),
    /// The link has halted, for this reason.
    Halted(String),
    /// The agent stays under a law that has been replaced, since its migration failed.
    Unmoved(Outcome),
    /// A message from this agent waits until the controller has the upgrade that its sender has.
    Behind(String),
}

impl Controller {
    /// Opens a store and admits its laws. `entropy` must be secret and never used again: it makes
    /// the key of a new controller, and tells this run from any other on a copy of the store.
    pub fn open(store: Box<dyn Store>, engine: Engine, entropy: Digest) -> Result<Self> {
        let mut controller = Self::start(Ledger::new(store, false), engine, entropy)?;
        // The store may have been several processes'.
        while controller.collect()? {
            controller.commit()?;
        }
        controller.commit().map(|_| controller)
    }

    /// The same for a store that other processes use too. It has no agents until it is
    /// [given shards](Self::reshard). An error of the kind `Elsewhere` has changed nothing.
    pub fn open_shared(store: Box<dyn Store>, engine: Engine, entropy: Digest) -> Result<Self> {
        Self::start(Ledger::new(store, true), engine, entropy)
    }

    fn start(mut ledger: Ledger, engine: Engine, entropy: Digest) -> Result<Self> {
        migrations::migrate(&mut ledger)?;
        let mut serials = Serials::new(entropy);
        let seed = ledger.get(&Table::Secret.key())?.unwrap_or_else(|| {
            let seed = serials.digest();
            ledger.put(Table::Format.key(), &FORMAT);
            ledger.put(Table::Secret.key(), &seed);
            seed
        });
        let mut controller = Self {
            secret: SecretKey::from_seed(seed),
            serials,
            now: 0,
            idle: None,
            seen: HashMap::new(),
            sessions: BTreeMap::new(),
            retention: Retention::default(),
            capacity: Capacity::default(),
            rehearsal: None,
            ledger,
            engine,
            worker: Worker::default(),
            news: News::default(),
            postings: Postings::default(),
            parcels: BTreeMap::new(),
            stamp: 0,
            is_behind: false,
            next_collected: 0,
            name: None,
            chains: HashMap::new(),
            modules: HashMap::new(),
            states: Cache::new(CACHED_BYTES),
            ready: Ready::default(),
            genuine: HashSet::new(),
            first_timer: Table::Timer.key(),
            prune_at: 0,
            journal_room: 0,
            may_be_moving: true,
            sweep: None,
            population: None,
        };
        controller.read_clocks()?;
        controller.laws()?;
        controller.commit()?;
        Ok(controller)
    }

    /// Sets the time, in milliseconds since 1970. An earlier time than the last is ignored, so laws
    /// never see the clock step back. Returns the time that holds.
    pub fn advance(&mut self, now: u64) -> u64 {
        self.now = self.now.max(now);
        self.now
    }

    /// Rules on one event that has come due and moves one message on, so that neither kind can
    /// starve the other. It also takes an upgrade one agent further, and trims the journal. Returns
    /// whether there was any of that to do.
    pub fn step(&mut self) -> Result<bool> {
        if self.ledger.mine == Shards::default() {
            return Ok(false);
        }
        let (fired, moved, upgraded) = (self.fire_timer(), self.take_turn(), self.move_next());
        Ok(fired? | moved? | upgraded? | self.prune()?)
    }

    /// When [`step`](Self::step) may next have an event. It can be early, but never late.
    pub fn next_step(&self) -> Option<u64> {
        if self.ledger.mine == Shards::default() {
            None
        } else if self.ready.is_empty() && !self.may_be_moving {
            self.next_timer()
        } else {
            Some(self.now)
        }
    }

    /// Makes everything since the last commit durable. After an error the controller goes on from
    /// whatever the store holds, which is all of that or none of it.
    pub fn commit(&mut self) -> Result<News> {
        self.note_sweep();
        let postings = mem::take(&mut self.postings);
        // A search tells positions apart by their rows, and totals would make each a new one.
        if self.rehearsal.is_none() {
            // A read that fails here spoils the batch, and so fails the commit.
            _ = postings.write(&mut self.ledger);
        }
        self.dispatch();
        self.count_journal();
        self.news.has_written = self.ledger.has_changes();
        let (committed, news) = (self.ledger.commit(), mem::take(&mut self.news));
        committed.inspect_err(|_| self.forget()).map(|()| news)
    }

    /// Has the next commit write, if only the time, and so show whether the store can.
    pub fn touch(&mut self) {
        self.write_clock();
    }

    /// Every row as of the last commit, for a backup.
    pub fn snapshot(&mut self) -> Result<Snapshot> {
        self.ledger.snapshot()
    }

    /// Drops all that follows from the ledger.
    fn forget(&mut self) {
        self.ledger.forget();
        self.states.clear();
        self.chains.clear();
        self.parcels.clear();
        self.postings = Postings::default();
        self.sessions.values_mut().for_each(Session::rewind);
        (self.first_timer, self.prune_at, self.may_be_moving) = (Table::Timer.key(), 0, true);
        (self.name, self.ready, self.sweep, self.population) = Default::default();
        self.is_behind = self.ledger.is_shared();
    }

    fn count_ruling(&mut self, law: &str, event: &'static str, outcome: &'static str) {
        let counts = match self.news.rulings.get_mut(law) {
            Some(counts) => counts,
            None => self.news.rulings.entry(law.to_owned()).or_default(),
        };
        *counts.entry([event, outcome]).or_default() += 1;
    }

    fn report(&mut self, agent: &str, event: &'static str, note: Note) {
        self.news.reports.push(Report { agent: agent.to_owned(), event, note });
    }
}

fn digest(value: &impl serde::Serialize) -> Digest {
    Digest::of([encoded(value).as_slice()])
}

fn encoded(value: &impl serde::Serialize) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(128);
    lgi_abi::encode(value, &mut bytes);
    bytes
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { agent, event, note } = self;
        match note {
            Note::Failed(outcome) => write!(f, "{event} at {agent}: {outcome}"),
            Note::Overruled(outcome) => write!(f, "{event} at {agent} stood, though {outcome}"),
            Note::Returned(to, _, why) => {
                write!(f, "{agent}'s message to {} came back: {}", printable(to), printable(why))
            }
            Note::Unmoved(outcome) => write!(f, "{agent} stays under its old law: {outcome}"),
            Note::Behind(from) => write!(
                f,
                "{agent}'s arrivals wait, since {from} is under a later version of its law"
            ),
            Note::Halted(why) => write!(f, "the link to {agent} has halted: {why}"),
            Note::Log(law, line) => write!(f, "{event} at {agent}: {law} logs {}", printable(line)),
        }
    }
}
