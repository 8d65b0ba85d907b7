//! What goes into a ruling, and what comes out.

use std::fmt::Display;

use lgi_abi::{Event, Level, Op, PublicKey, Wire};
use lgi_protocol::limits::{CHAIN_DEPTH, MEMORY_BYTES, REASON_BYTES};
use serde::{Deserialize, Serialize};

use crate::feasible::{MAILBOX_FULL, OUTBOX_FULL};
use crate::{Brought, Earlier, Password, Tallies, Trace};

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
    /// What else bears on the ruling.
    pub facts: &'a HostFacts,
}

/// What the host knows of an event, and no law is told. For most events there is nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct HostFacts {
    /// What its message carries.
    pub brought: Vec<Brought>,
    /// The bytes of the certificates that came with that, which each delivery copies.
    pub enclosed: u64,
    /// The levels that may deliver nothing, since they have filled their share of the mailbox.
    pub has_full_mailbox: [bool; CHAIN_DEPTH],
}

impl HostFacts {
    /// Nothing.
    pub const NONE: &Self =
        &Self { brought: Vec::new(), enclosed: 0, has_full_mailbox: [false; _] };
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
    /// What the ruling did to each quantity of the chain. It is empty if the event has had no effect.
    pub tallies: Tallies,
    /// Whether the event brought some quantity, and still has it.
    pub is_unspent: bool,
    /// The passwords that any level proposed to set.
    pub passwords: Vec<Password>,
    /// The fuel that all levels used, in all attempts.
    pub fuel: u64,
    /// How it came about. It is empty unless it was [rehearsed](crate::Worker::rehearse).
    pub trace: Trace,
}

impl Judgement {
    /// The fault that kept the level whose event this is from answering it. A refusal is an answer.
    /// If the levels above ruled nothing in its place, trying again repeats nothing and may save a
    /// refund. An event that still has what it brought is unanswered, whatever the reason.
    pub fn unanswered(&self, owner: Level) -> Option<Failure> {
        if self.is_unspent {
            let failure = self.ruling.as_ref().err().or(self.overruled.last()).cloned();
            let unruled = || FailureKind::Fault.at(owner, "no rule takes what it brings");
            return Some(failure.unwrap_or_else(unruled));
        }
        let failure = match &self.ruling {
            Err(failure) => Some(failure),
            Ok(ruling) => self.overruled.last().filter(|f| ruling.is_empty() && f.level <= owner),
        };
        failure.filter(|failure| failure.kind != FailureKind::Refused).cloned()
    }
}

/// Operations that have passed every level.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ruling(pub(crate) Vec<Step>);

/// An encoded operation that has been checked, and the level that made it.
#[derive(Clone, Debug, Eq, Serialize, Deserialize)]
pub struct Step {
    pub(crate) level: Level,
    #[serde(with = "serde_bytes")]
    pub(crate) bytes: Vec<u8>,
    /// Saves decoding it again. A step that was stored has forgotten this.
    #[serde(skip)]
    pub(crate) effect: Effect,
}

/// What a common operation does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Effect {
    /// To terms or obligations.
    Change,
    Forward,
    Deliver,
    /// A mint or a burn, which only keeps its level's accounts.
    Bookkeeping,
    /// Only the operation can tell.
    #[default]
    Unknown,
}

impl PartialEq for Step {
    fn eq(&self, other: &Self) -> bool {
        (self.level, &self.bytes) == (other.level, &other.bytes)
    }
}

impl Step {
    pub(crate) fn new(level: Level, op: &Op<'_>, bytes: &[u8]) -> Self {
        let effect = match op {
            Op::Add(_) | Op::Remove(_) | Op::Replace(..) | Op::Incr(..) | Op::Decr(..) => {
                Effect::Change
            }
            Op::ImposeObligation(..) | Op::RepealObligation(_) => Effect::Change,
            Op::Forward(..) => Effect::Forward,
            Op::Deliver(_) => Effect::Deliver,
            Op::Mint(..) | Op::Burn(..) => Effect::Bookkeeping,
            _ => Effect::Unknown,
        };
        Self { level, bytes: bytes.to_vec(), effect }
    }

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
        let is_label = |step: &Step| matches!(step.op(), Some(Op::Label(_)) | None);
        self.0.iter().all(|step| step.effect == Effect::Unknown && is_label(step))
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

impl Failure {
    /// How a level that an upgrade has closed refuses what a subordinate had sent before that.
    pub fn closed(level: Level) -> Self {
        FailureKind::Refused.at(level, "it is closed, and a refinement of it made this message")
    }

    /// Whether a level has too many messages in flight. No law can give this reason for a fault.
    pub fn is_full_outbox(&self) -> bool {
        self.kind == FailureKind::Fault && self.reason == OUTBOX_FULL
    }

    /// Whether it has too many deliveries unread.
    pub fn is_full_mailbox(&self) -> bool {
        self.kind == FailureKind::Fault && self.reason == MAILBOX_FULL
    }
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
