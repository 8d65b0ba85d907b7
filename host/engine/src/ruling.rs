//! What goes into a ruling, and what comes out.

use std::fmt::Display;

use lgi_abi::{Event, Level, Op, PublicKey, Wire};
use lgi_protocol::limits::{CHAIN_DEPTH, MEMORY_BYTES, REASON_BYTES};
use serde::{Deserialize, Serialize};

use crate::{Earlier, Trace};

/// An event, and what the law is told of where it happens.
#[derive(Clone, Debug)]
pub struct Occasion<'a> {
    /// Milliseconds since 1970.
    pub now: u64,
    /// The agent's address.
    pub home: &'a str,
    /// The key that its actor proved.
    pub key: Option<PublicKey>,
    /// What happened.
    pub event: Event<'a>,
    /// How many messages each level may forward, release or create.
    pub room: [u64; CHAIN_DEPTH],
    /// The levels that must translate it.
    pub earlier: Earlier,
}

/// The result of putting an event to a law.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Judgement {
    /// What is to happen, or why nothing is.
    pub ruling: Result<Ruling, Failure>,
    /// The failures that a firm delegation set aside.
    pub overruled: Vec<Failure>,
    /// What the levels logged.
    pub log: Vec<(Level, String)>,
    /// Whether any level proposed an operation with a password, whatever became of that.
    pub had_password: bool,
    /// How it came about. It is empty unless it was [rehearsed](crate::Worker::rehearse).
    pub trace: Trace,
}

impl Judgement {
    /// The fault that kept the level whose event this is from answering it. A refusal is an answer.
    /// If the levels above ruled nothing in its place, trying again repeats nothing and may save a
    /// refund.
    pub fn unanswered(&self, owner: Level) -> Option<&Failure> {
        let failure = match &self.ruling {
            Err(failure) => Some(failure),
            Ok(ruling) => self.overruled.last().filter(|f| ruling.is_empty() && f.level <= owner),
        };
        failure.filter(|failure| failure.kind != FailureKind::Refused)
    }
}

/// Operations that have passed every level.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ruling(pub(crate) Vec<Step>);

/// An encoded operation that has been checked, and the level that made it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Step {
    pub(crate) level: Level,
    #[serde(with = "serde_bytes")]
    pub(crate) bytes: Vec<u8>,
}

impl Step {
    /// The operation.
    pub fn op(&self) -> Option<Op<'_>> {
        Wire::take(&mut self.bytes.as_slice())
    }
}

impl Ruling {
    /// Each operation, with the level that made it.
    pub fn operations(&self) -> impl Iterator<Item = (Level, Op<'_>)> {
        self.0.iter().filter_map(|step| Some((step.level, step.op()?)))
    }

    /// Whether it does nothing.
    pub fn is_empty(&self) -> bool {
        self.operations().all(|(_, op)| matches!(op, Op::Label(_)))
    }
}

/// Why an event failed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Failure {
    /// In what way.
    pub kind: FailureKind,
    /// Through whose doing.
    pub level: Level,
    /// For people.
    pub reason: String,
}

/// A way for an event to fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum FailureKind {
    /// The law said `refuse`.
    Refused,
    /// It tried something that a superior protects or has not granted.
    Blocked,
    /// It trapped, passed a limit or returned nonsense.
    Fault,
}

impl FailureKind {
    /// A failure of this kind.
    pub fn at(self, level: Level, reason: impl Display) -> Failure {
        Failure { kind: self, level, reason: clip(&reason.to_string()) }
    }
}

/// As much of a law's or a peer's text as the host keeps.
pub fn clip(text: &str) -> String {
    match text.split_at(text.floor_char_boundary(REASON_BYTES)) {
        (whole, "") => whole.to_owned(),
        (start, _) => format!("{start}…"),
    }
}

/// The host could not run a law. This says nothing about the law, and is no ruling.
#[derive(Clone, Debug, thiserror::Error)]
#[error(
    "the Wasm engine failed: {0}; under a limit each module needs {mib} MiB of address space, so raise \
     `ulimit -v` if that is set",
    mib = 2 * (MEMORY_BYTES >> 20) + 1
)]
pub struct HostError(String);

impl HostError {
    pub(crate) fn new(error: wasmtime::Error) -> Self {
        Self(format!("{error:#}"))
    }
}
