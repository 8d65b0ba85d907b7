//! What a controller says of its rulings: the journal, and how one ruling came about.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Flow, Outcome};
use crate::text::printable;
use crate::{LawId, TermBuf};

/// An event, and where it happened.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Happening {
    /// The agent's name.
    pub agent: String,
    /// The event's name, such as `sent`.
    pub kind: String,
    /// The agent at the other end, if there is one.
    pub peer: Option<String>,
    /// The message, arguments, attributes or obligation. Of one with a password, only the functor.
    #[cfg_attr(feature = "schema", schemars(with = "Option<crate::schema::Term>"))]
    pub term: Option<TermBuf>,
    /// For an exception, why the operation had no effect.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<String>,
}

#[doc(hidden)]
impl Happening {
    /// An agent that had quit is gone.
    pub const ENDED: &str = "ended";
    /// An adoption has failed, after some of its rulings stood.
    pub const ABANDONED: &str = "abandoned";

    /// Every kind that the journal has.
    pub fn kinds() -> Vec<&'static str> {
        [lgi_abi::Event::NAMES.as_slice(), &[Self::ENDED, Self::ABANDONED]].concat()
    }
}

impl fmt::Display for Happening {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at {}", printable(&self.kind), printable(&self.agent))?;
        if let Some(peer) = &self.peer {
            let word = if matches!(&*self.kind, "arrived" | "created") { "from" } else { "to" };
            write!(f, " {word} {}", printable(peer))?;
        }
        self.term.iter().try_for_each(|term| write!(f, ": {term}"))?;
        self.cause.iter().try_for_each(|cause| write!(f, " ({})", printable(cause)))
    }
}

/// What a law made of an event.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Decision {
    /// Whether it stood. A ruling that does nothing counts as refused, unless the event needs none.
    #[serde(flatten)]
    pub outcome: Outcome,
    /// What was done, in the notation.
    pub operations: Vec<String>,
    /// What was minted, burnt or lost.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub flows: Vec<Flow>,
}

impl fmt::Display for Decision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.outcome.fmt(f)?;
        if !self.operations.is_empty() {
            write!(f, ": {}", printable(&self.operations.join(", ")))?;
        }
        self.flows.iter().try_for_each(|flow| write!(f, "; {flow}"))
    }
}

/// One ruling in the journal.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct JournalEntry {
    /// Its number at this controller, from 1.
    pub seq: u64,
    /// When it was made.
    pub at: u64,
    /// The name of the agent's law.
    pub law: String,
    /// The id of that law.
    #[cfg_attr(feature = "schema", schemars(with = "crate::schema::Id"))]
    pub law_id: LawId,
    /// What was ruled on.
    pub event: Happening,
    /// The result.
    pub ruling: Decision,
    /// The failures of subordinates that a firm delegation set aside.
    pub overruled: Vec<Outcome>,
}

/// Which entries of the journal are wanted.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub struct JournalQuery {
    /// Only those with a higher `seq`.
    pub after: u64,
    /// Only those of the last so many milliseconds.
    pub within: Option<u64>,
    /// Only those at this agent.
    pub agent: Option<String>,
    /// Only those under this law: its name, or the start of its id.
    pub law: Option<String>,
    /// Only events of this name.
    #[cfg_attr(feature = "schema", schemars(with = "crate::schema::EventKind"))]
    pub event: Option<String>,
    /// Only `accepted`, `refused`, `blocked` or `fault`.
    #[cfg_attr(feature = "schema", schemars(with = "crate::schema::OutcomeKind"))]
    pub outcome: Option<String>,
    /// For how many seconds to wait if there are none yet.
    #[cfg_attr(feature = "schema", schemars(range(max = crate::limits::WAIT_SECONDS)))]
    pub wait: u64,
}

/// A part of the journal.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct JournalPage {
    /// The entries that are wanted, oldest first.
    pub entries: Vec<JournalEntry>,
    /// The last `seq` that was looked at, which is the `after` of the next request.
    pub through: u64,
    /// The `seq` of the oldest entry that is kept.
    pub first: u64,
    /// The `seq` of the newest.
    pub last: u64,
}

/// A ruling, and how it came about.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Explanation {
    /// What was ruled on.
    pub event: Happening,
    /// What the levels did, in order.
    pub steps: Vec<TraceStep>,
    /// Whether their terms are left out, since they may hold a password.
    pub concealed: bool,
    /// The result.
    pub ruling: Decision,
}

/// One thing that one level did.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct TraceStep {
    /// Its place in the chain, from 0 for the root.
    pub level: u8,
    /// Its name.
    pub law: String,
    /// What it did.
    pub deed: Deed,
    /// The goal, terms, operation or reason.
    pub detail: String,
}

/// The kind of a [`TraceStep`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub enum Deed {
    /// It is asked about the event or a goal. Its next steps are its answer.
    Asked,
    /// The same, by a superior whose ruling stands even if it fails.
    AskedFirmly,
    /// It is given the proposal of the level below. Its next steps take that proposal's place.
    Rewrites,
    /// A look-up finds these terms.
    Finds,
    /// A look-up finds nothing for this pattern.
    Misses,
    /// It makes an operation.
    Proposes,
    /// It lets a subordinate's stand.
    Keeps,
    /// It does not.
    Drops,
    /// It refuses the event.
    Refuses,
    /// The host stops its last operation, which a superior does not allow.
    Blocked,
    /// It traps, passes a limit or returns nonsense.
    Faults,
    /// Its delegation was firm, so the event is ruled on again without the levels below it.
    Insists,
    /// A kind from a later version.
    #[serde(other)]
    #[cfg_attr(feature = "schema", schemars(skip))]
    Other,
}

impl fmt::Display for Deed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
