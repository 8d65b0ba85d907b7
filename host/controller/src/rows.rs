//! The store's format: each table, its keys and its values. Values are postcard.

use lgi_abi::limits::CHAIN_DEPTH;
use lgi_abi::{Cause, LawId, Level, PublicKey, TermBuf};
use lgi_protocol::{Digest, LawSignature};
use serde::{Deserialize, Serialize};

/// The version of everything in this file.
pub(crate) const FORMAT: u32 = 1;

/// The first byte of a key.
#[derive(Clone, Copy)]
pub(crate) enum Table {
    /// [`FORMAT`].
    Format = 0,
    /// [`Meta`].
    Meta = 1,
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
    /// Receiver, number → [`Envelope`].
    Queue = 7,
    /// Name, number → the delivery.
    Mail = 8,
    /// Time, name, which → [`Timer`].
    Timer = 9,
    /// As the timer that faulted → what the operator is shown, as JSON.
    Stuck = 10,
    /// Name, idempotency key → the hash of the send, and its outcome as JSON.
    Answer = 11,
    /// Hash of a single-use certificate → nothing.
    Spent = 12,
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

    /// What follows the table.
    pub(crate) fn rest(&self) -> &[u8] {
        self.0.get(1..).unwrap_or_default()
    }

    /// The first key after all that start with this one, which ends with a table or a name.
    pub(crate) fn end(&self) -> Self {
        let mut end = self.clone();
        if let Some(last) = end.0.last_mut() {
            *last += 1;
        }
        end
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Meta {
    pub(crate) id: Digest,
    pub(crate) now: u64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct LawRow {
    pub(crate) modules: Vec<Digest>,
    pub(crate) signatures: Vec<LawSignature>,
    pub(crate) retired: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct AgentRow {
    pub(crate) law: LawId,
    pub(crate) key: Option<PublicKey>,
    /// The hash of its token.
    pub(crate) token: Digest,
    /// The hash of the request that made it, to tell a repeat of that from a rival.
    pub(crate) adoption: Digest,
    pub(crate) queue: Window,
    pub(crate) mail: Window,
    /// For each level, its messages that have neither arrived nor had their exception answered.
    pub(crate) in_flight: [u64; CHAIN_DEPTH],
    /// How many of its messages have come back, which numbers their exceptions.
    pub(crate) returned: u64,
}

impl AgentRow {
    pub(crate) fn total_in_flight(&self) -> u64 {
        self.in_flight.iter().sum()
    }

    /// How many more messages each level can have in flight within `limit`.
    pub(crate) fn room(&self, limit: u64) -> [u64; CHAIN_DEPTH] {
        self.in_flight.map(|count| limit.saturating_sub(count))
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

/// A forwarded message, with what the controller stamped on it.
#[derive(Serialize, Deserialize)]
pub(crate) struct Envelope {
    pub(crate) from: String,
    pub(crate) key: Option<PublicKey>,
    pub(crate) law: LawId,
    /// The level whose operation it was.
    pub(crate) level: Level,
    /// That operation, as the ABI encodes it.
    pub(crate) forward: Vec<u8>,
    pub(crate) labels: Vec<(Level, TermBuf)>,
}

/// Something that is to happen at an agent at a time.
#[derive(Serialize, Deserialize)]
pub(crate) enum Timer {
    /// This entry of its state comes due.
    Obligation(Vec<u8>),
    /// Its law hears that an operation had no effect.
    Exception { level: Level, failed: Vec<u8>, cause: Cause, reason: String },
    /// The answer under this idempotency key is forgotten.
    Forget(String),
}
