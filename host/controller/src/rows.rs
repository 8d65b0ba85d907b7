//! The store's format: each table, its keys and its values. Values are postcard.
//!
//! To change a row, or a type that one holds, add a step to `migrations`.

use lgi_abi::{Cause, LawId, Level, Op, PublicKey, Term, TermBuf, Wire};
use lgi_engine::{Earlier, Failure, HostFacts, Past, Pedigree, Ruling, Stamp};
use lgi_protocol::api::Release;
use lgi_protocol::limits::{CHAIN_DEPTH, RETRY_MS};
use lgi_protocol::{Certificate, Digest, LawSignature};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::link::{Mark, Rift};
use crate::password::Password;

/// The first byte of a key.
#[derive(Clone, Copy)]
pub(crate) enum Table {
    /// [`FORMAT`](crate::migrations::FORMAT).
    Format = 0,
    /// Shard → the time of the last commit by a process whose first that was, and its last stamp.
    Clock = 1,
    /// The hashes of the operator's token and of the adoption token.
    Credentials = 2,
    /// Hash → the module's file.
    Module = 3,
    /// Id → [`LawRow`].
    Law = 4,
    /// Name → [`AgentRow`].
    Agent = 5,
    /// Name, hash of an entry of the state → the entry and the number of its copies.
    State = 6,
    /// [`Place`], number → [`Envelope`].
    Queue = 7,
    /// Name, number → its [`Share`] unless it is the root's, and the delivery.
    Mail = 8,
    /// Time, name, which → [`Timer`].
    Timer = 9,
    /// As the timer that faulted → what the operator is shown, as JSON.
    Stuck = 10,
    /// Name, `answers`, idempotency key → the hash of the send, and its outcome as JSON.
    Answer = 11,
    /// Hash of a single-use certificate → nothing.
    Spent = 12,
    /// [`Place`] → that, and its [`Line`] unless that is empty.
    Line = 13,
    /// Key, law, time, life → the entries of a saved state.
    Saved = 14,
    /// The seed of the controller's key.
    Secret = 15,
    /// The controller's name, once it has one.
    Name = 16,
    /// The certificates about the controller.
    Certificates = 17,
    /// Name → [`PeerRow`].
    Peer = 18,
    /// Peer → [`LinkRow`].
    Link = 19,
    /// Peer, number → the item as it crosses the link, until the peer acknowledges it.
    Outbox = 20,
    /// Peer, number → [`UnsettledRow`], until the peer's verdict.
    Unsettled = 21,
    /// Name → that, and its URL.
    Endpoint = 22,
    /// Endpoint → the [`Envelope`] of the release that it has not answered.
    Releasing = 23,
    /// Name → the last of its messages that came back.
    Returned = 24,
    /// [`Extent`]: how much of the journal has been dropped. That is the store's log, in which each
    /// entry is some [`Page`]s of one moment, and each minute has a number.
    Dropped = 25,
    /// Shard → while its agents are being moved to their laws' successors, the key from which to go on.
    Moving = 26,
    /// The enterprise that the controller has joined.
    Membership = 27,
    /// Shard → how many of [`Agent`](Self::Agent)'s rows it has.
    Census = 28,
    /// Shard, stamp, the writer's first shard → [`Parcel`](crate::transit::Parcel)s, one after another.
    Parcels = 29,
    /// How often the rows that every process remembers have changed.
    Edition = 30,
    /// While the rows are being brought to the format, the key from which to go on.
    Migration = 31,
    /// Shard, id of a level, quantity → those two, and the shard's part of the [`AccountRow`].
    Account = 32,
    /// Name → [`Unread`], if a subordinate has delivered since the mailbox was empty.
    Unread = 33,
}

/// A key, or the start of many.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Key(pub(crate) Vec<u8>);

impl Table {
    pub(crate) fn key(self) -> Key {
        let mut key = Vec::with_capacity(64);
        key.push(self as u8);
        Key(key)
    }
}

impl Key {
    /// No name has a NUL, so no name's keys are among another's.
    pub(crate) fn name(self, name: &str) -> Self {
        self.bytes(name.as_bytes()).bytes(&[0])
    }

    pub(crate) fn number(self, number: u64) -> Self {
        self.bytes(&number.to_be_bytes())
    }

    /// Keeps a key short whatever it stands for.
    pub(crate) fn hash(self, bytes: &[u8]) -> Self {
        self.bytes(&Digest::of([bytes]).0)
    }

    pub(crate) fn bytes(mut self, bytes: &[u8]) -> Self {
        self.0.extend_from_slice(bytes);
        self
    }

    /// The least key after this one.
    pub(crate) fn next(self) -> Self {
        self.bytes(&[0])
    }

    pub(crate) fn table(&self) -> u8 {
        self.0.first().copied().unwrap_or_default()
    }

    pub(crate) fn is_in(&self, tables: &[Table]) -> bool {
        tables.iter().any(|&table| table as u8 == self.table())
    }

    /// What follows the table.
    pub(crate) fn rest(&self) -> &[u8] {
        self.0.get(1..).unwrap_or_default()
    }

    /// The first key after all that start with this one, which ends with a table, a NUL or text.
    pub(crate) fn end(&self) -> Self {
        let mut end = self.clone();
        if let Some(last) = end.0.last_mut() {
            *last += 1;
        }
        end
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct LawRow {
    pub(crate) modules: Vec<Digest>,
    pub(crate) signatures: Vec<LawSignature>,
    pub(crate) past: Past,
    pub(crate) retired: bool,
    pub(crate) successor: Option<LawId>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct AgentRow {
    pub(crate) law: LawId,
    pub(crate) key: Option<PublicKey>,
    /// Tells it from every other agent that has had the name.
    pub(crate) life: u64,
    /// The life under which its sends' answers are kept: its own, or one that it carries on.
    pub(crate) answers: u64,
    pub(crate) stage: Stage,
    /// Whether its state is to be saved when it ends.
    pub(crate) saves: bool,
    /// The hash of its token.
    pub(crate) token: Option<Digest>,
    pub(crate) password: Option<Password>,
    pub(crate) actor: Option<Presence>,
    /// The hash of the request that made it, to tell a repeat of that from a rival.
    pub(crate) adoption: Option<Digest>,
    pub(crate) mail: Window,
    /// For each level, its messages that have neither arrived nor had their exception answered.
    pub(crate) in_flight: [u64; CHAIN_DEPTH],
    /// How many of its messages have come back, which numbers their exceptions.
    pub(crate) returned: u64,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Stage {
    Active,
    /// It waits for its messages to be settled, since this level quit at this time.
    Quitting {
        level: Level,
        since: u64,
    },
    /// Only its mail is left.
    Gone,
}

/// An actor that is connected.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Presence {
    /// When its [`Timer::Idle`] is due.
    pub(crate) check_at: Option<u64>,
    /// Whether its token ends with this connection.
    pub(crate) last: bool,
}

impl AgentRow {
    pub(crate) fn total_in_flight(&self) -> u64 {
        self.in_flight.iter().sum()
    }

    pub(crate) fn is_quitting(&self) -> bool {
        matches!(self.stage, Stage::Quitting { .. })
    }

    /// Whether a level has had its time to wind up after a superior quit. It could otherwise put
    /// that off for ever, by forwarding again or by faulting on an exception.
    pub(crate) fn has_cut_off(&self, below: Level, now: u64) -> bool {
        let Stage::Quitting { level, since } = self.stage else { return false };
        level < below && now >= since.saturating_add(RETRY_MS)
    }

    /// How many more messages each level can have in flight within `limit`.
    pub(crate) fn room(&self, limit: u64, now: u64) -> [u64; CHAIN_DEPTH] {
        let mut room = self.in_flight.map(|count| limit.saturating_sub(count));
        (0..)
            .zip(&mut room)
            .filter(|(level, _)| self.has_cut_off(*level, now))
            .for_each(|(_, room)| *room = 0);
        room
    }

    /// The highest level to quit is the one that counts.
    pub(crate) fn quit(&mut self, by: Level, now: u64) {
        if !matches!(self.stage, Stage::Quitting { level, .. } if level <= by) {
            self.stage = Stage::Quitting { level: by, since: now };
        }
    }

    pub(crate) fn count_in_flight(&mut self, level: Level, change: i64) {
        if let Some(count) = self.in_flight.get_mut(usize::from(level)) {
            *count = count.saturating_add_signed(change);
        }
    }
}

/// Rows that are numbered from 1 and leave in order.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Window {
    pub(crate) left: u64,
    pub(crate) entered: u64,
}

impl Window {
    pub(crate) fn len(self) -> u64 {
        self.entered - self.left
    }

    /// The number of a new row.
    pub(crate) fn enter(&mut self) -> u64 {
        self.entered += 1;
        self.entered
    }
}

/// The part of a mailbox that a subordinate's delivery takes.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Share {
    Level(Level),
    /// One on an event that no full mailbox holds up. It holds up none either.
    Firm,
}

/// The deliveries in each [`Share`].
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Unread {
    pub(crate) by_level: [u64; CHAIN_DEPTH],
    pub(crate) firm: u64,
}

/// One quantity of one version of a law, in that version's units.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct AccountRow {
    pub(crate) factor: u32,
    pub(crate) held: i128,
    pub(crate) in_flight: i128,
    pub(crate) minted: i128,
    pub(crate) burnt: i128,
    pub(crate) lost: i128,
    pub(crate) received: i128,
    pub(crate) sent: i128,
}

/// Where a queue leads.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Place {
    Here(String),
    Abroad { peer: String, name: String },
    Endpoint(String),
}

impl Place {
    pub(crate) fn key(&self, table: Table) -> Key {
        match self {
            Self::Here(name) => table.key().bytes(b"h").name(name),
            Self::Abroad { peer, name } => Self::all_at(peer, table).name(name),
            Self::Endpoint(name) => table.key().bytes(b"e").name(name),
        }
    }

    /// The start of the key of every place at a peer.
    pub(crate) fn all_at(peer: &str, table: Table) -> Key {
        table.key().bytes(b"a").name(peer)
    }
}

/// The messages to one place.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Line {
    pub(crate) queue: Window,
    /// Those that have left the queue and this controller, and are not yet settled.
    pub(crate) out: u64,
}

/// An operation that has left its agent, with what the controller stamped on it.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct QueuedMessage {
    /// The agent's name, without its controller's.
    pub(crate) from: String,
    pub(crate) key: Option<PublicKey>,
    /// The level whose operation it was.
    pub(crate) level: Level,
    /// That operation as the ABI encodes it, without any password.
    #[serde(with = "serde_bytes")]
    pub(crate) op: Vec<u8>,
    pub(crate) labels: Vec<(Level, TermBuf)>,
    /// What that level had the controller certify, after the controller's own certificate.
    pub(crate) certificates: Vec<Certificate>,
    /// Whether the law that it requires is a portal of that level.
    pub(crate) through_portal: bool,
    /// For a new agent.
    pub(crate) password: Option<Password>,
    /// What it carries.
    pub(crate) stamps: Vec<Stamp>,
}

impl QueuedMessage {
    pub(crate) fn op(&self) -> Option<Op<'_>> {
        Wire::take(&mut self.op.as_slice())
    }

    /// Its address and its message.
    pub(crate) fn outgoing(&self) -> Option<(&str, Term<'_>)> {
        self.op()?.outgoing()
    }
}

/// A message, and whom to tell what became of it.
#[derive(Serialize, Deserialize)]
pub(crate) struct Envelope {
    pub(crate) letter: QueuedMessage,
    pub(crate) source: Source,
    /// What an endpoint is to be sent.
    pub(crate) release: Option<Release>,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Source {
    /// An agent here, under this law.
    Here(LawId),
    /// An item on a link.
    Peer { peer: String, epoch: u64, number: u64, law: Pedigree },
}

#[derive(Serialize, Deserialize)]
pub(crate) struct PeerRow {
    pub(crate) name: String,
    pub(crate) key: PublicKey,
    pub(crate) address: Option<String>,
    /// A peer that is removed keeps its rows, so that its link can go on if it is listed again.
    pub(crate) listed: bool,
    /// Each authority that has certified its name and key, and until when.
    pub(crate) vouchers: Vec<(PublicKey, u64)>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct UnsettledRow<E = Envelope> {
    /// The receiver's name.
    pub(crate) to: String,
    pub(crate) envelope: E,
    /// Whether it got its number only when this controller found that it had been restored.
    pub(crate) renumbered: bool,
}

/// One end of a link.
#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct LinkRow {
    /// A reset begins another, in which the numbers start again.
    pub(crate) epoch: u64,
    /// The least that the next may be, if the peer is to join it.
    pub(crate) next_epoch: u64,
    pub(crate) halt: Option<Rift>,
    /// The last item that was numbered here.
    pub(crate) sent: Mark,
    /// The last of those that the peer is known to have stored.
    pub(crate) acknowledged: Mark,
    /// The last of the peer's that is stored here.
    pub(crate) received: Mark,
    /// Letters from here that have had no verdict.
    pub(crate) unsettled: u64,
    /// Letters from the peer whose verdict it has not acknowledged.
    pub(crate) owed: u64,
}

/// A part of the journal.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Extent {
    pub(crate) minutes: u64,
    pub(crate) bytes: u64,
}

/// The rulings of one visit to an agent. Only an adoption has more than one.
#[derive(Serialize, Deserialize)]
pub(crate) struct Page {
    pub(crate) at: u64,
    pub(crate) agent: String,
    /// As its law saw it.
    pub(crate) address: String,
    pub(crate) key: Option<PublicKey>,
    pub(crate) law: LawId,
    pub(crate) minutes: Vec<Minute>,
    /// Each entry of the state that changed, with the number of its copies before and after. From
    /// these and the present state follows the state at any page.
    pub(crate) changes: Vec<(ByteBuf, u32, u32)>,
    /// The entries of the saved state that an adoption could get.
    pub(crate) offered: Vec<(Vec<u8>, u32)>,
}

/// One entry of the journal.
#[derive(Serialize, Deserialize)]
pub(crate) enum Minute {
    Ruled {
        /// As the ABI encodes it.
        #[serde(with = "serde_bytes")]
        event: Vec<u8>,
        room: [u64; CHAIN_DEPTH],
        earlier: Earlier,
        ruling: Result<Ruling, Failure>,
        overruled: Vec<Failure>,
    },
    /// A ruling that may have had a password in it.
    Concealed {
        /// Whether the event was an agent's first.
        begins: bool,
        /// What is shown of the event, the ruling and what was overruled, as JSON.
        shown: String,
    },
    /// An agent that had quit is gone, and its state with it.
    Ended,
    /// An adoption has failed for this reason, after some of its rulings stood.
    Abandoned(String),
    /// The agent has left this law for that one, and its state with it, by this migration. Or else
    /// it has stayed.
    Moved(LawId, Result<Ruling, Failure>),
    /// One of the others, with what few of them have.
    Annotated(Box<Minute>, HostFacts, Vec<Flow>),
}

impl Minute {
    /// Without its annotation.
    pub(crate) fn plain(&self) -> &Self {
        if let Self::Annotated(minute, ..) = self { minute } else { self }
    }

    pub(crate) fn facts(&self) -> &HostFacts {
        if let Self::Annotated(_, facts, _) = self { facts } else { HostFacts::NONE }
    }

    pub(crate) fn flows(&self) -> &[Flow] {
        if let Self::Annotated(.., flows) = self { flows } else { &[] }
    }

    /// With these flows too. The first facts that it is given stay.
    pub(crate) fn annotated(self, facts: &HostFacts, more: Vec<Flow>) -> Self {
        match self {
            Self::Annotated(minute, facts, flows) => {
                Self::Annotated(minute, facts, flows.into_iter().chain(more).collect())
            }
            plain if more.is_empty() && facts == HostFacts::NONE => plain,
            plain => Self::Annotated(Box::new(plain), facts.clone(), more),
        }
    }
}

/// How much of a quantity began or ended with a minute.
#[derive(Serialize, Deserialize)]
pub(crate) struct Flow {
    /// The name of the level that declares it.
    pub(crate) law: String,
    pub(crate) quantity: String,
    pub(crate) minted: i128,
    pub(crate) burnt: i128,
    pub(crate) lost: i128,
}

/// Something that is to happen at an agent at a time.
#[derive(Serialize, Deserialize)]
pub(crate) enum Timer {
    /// This entry of its state comes due.
    Obligation(Vec<u8>),
    /// Its law hears that an operation had no effect.
    Exception {
        /// The law that it was under then.
        law: LawId,
        level: Level,
        failed: Vec<u8>,
        labels: Vec<(Level, TermBuf)>,
        cause: Cause,
        reason: String,
        stamps: Vec<Stamp>,
    },
    /// An answer is forgotten. The timer's key ends with that answer's.
    Forget,
    /// Its actor is disconnected, unless it has been heard of lately.
    Idle,
    /// The last of the agent with this life is forgotten.
    Bury(u64),
}
