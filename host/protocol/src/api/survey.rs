//! An operator looks over a whole controller. Each answer has a bounded cost, however many agents
//! there are.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Law, Quantity};
use crate::{Digest, LawId, TermBuf};

/// A law, with what its modules declare.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct LawDetail {
    /// The law.
    pub law: Law,
    /// One for each level, root first.
    pub preambles: Vec<Preamble>,
}

/// What one module declares.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Preamble {
    /// The SHA-256 of its file.
    pub module: Digest,
    /// Rises when its terms, or their meaning, change.
    pub version: u32,
    /// Whether no law may refine it.
    #[serde(default)]
    pub closed: bool,
    /// Each quantity that it conserves, with what holds it and what carries it.
    #[serde(default)]
    pub conserves: Vec<String>,
    /// Patterns in the notation, of the terms that no level below may change.
    pub protects: Vec<String>,
    /// Functors whose terms only this level sees.
    pub private: Vec<String>,
    /// Terms that every agent starts with.
    #[cfg_attr(feature = "schema", schemars(with = "Vec<crate::schema::Term>"))]
    pub initial: Vec<TermBuf>,
    /// The powers that it allows its subordinates.
    pub grants: Vec<String>,
    /// The settings that have a value, by name.
    #[cfg_attr(feature = "schema", schemars(with = "BTreeMap<String, crate::schema::Term>"))]
    pub settings: BTreeMap<String, TermBuf>,
    /// The messages that it has rules for, in a form close to the notation.
    pub messages: Vec<String>,
    /// The names of its invariants.
    pub invariants: Vec<String>,
}

/// Which agents are wanted.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub struct AgentQuery {
    /// Only those whose names start with this.
    pub prefix: String,
    /// Only those whose names come after this one.
    pub after: Option<String>,
    /// The most to give, from 1 to 1,000, which is the default.
    #[cfg_attr(feature = "schema", schemars(range(min = 1, max = crate::limits::BATCH)))]
    pub limit: Option<usize>,
}

/// Some agents, in the order of their names' bytes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct AgentPage {
    /// The agents. There can be fewer than the limit although more follow.
    pub agents: Vec<AgentOutline>,
    /// The `after` of the next request, unless this is the end.
    pub next: Option<String>,
}

/// An agent without its state.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct AgentOutline {
    /// Its name.
    pub name: String,
    /// The name of its law.
    pub law: String,
    /// The id of that law.
    #[cfg_attr(feature = "schema", schemars(with = "crate::schema::Id"))]
    pub law_id: LawId,
    /// Whether it has an actor.
    pub connected: bool,
    /// Whether it has quit, and only waits for its messages to be settled.
    pub quitting: bool,
    /// Deliveries that are not yet acknowledged.
    pub unread: u64,
    /// Its messages that have neither arrived nor come back.
    pub in_flight: u64,
}

/// How much a controller holds, and what waits in it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Summary {
    /// Laws, retired ones included.
    pub laws: u64,
    /// Agents, with those that quit in the last day.
    pub agents: u64,
    /// Events on which a law keeps faulting. The count stops at 1,000.
    pub stuck: u64,
    /// The first 1,000 receivers for which messages wait, ordered by how many do.
    pub backlogs: Vec<Backlog>,
    /// The quantities that its laws conserve.
    #[serde(default)]
    pub quantities: Vec<Quantity>,
}

/// The messages to one receiver that are not yet settled.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Backlog {
    /// An agent's name, `NAME@PEER`, or an endpoint's name.
    pub to: String,
    /// Which of those it is.
    pub kind: Destination,
    /// Those in its queue.
    pub waiting: u64,
    /// Those that have left this controller.
    pub unsettled: u64,
}

/// Where a [`Backlog`] leads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub enum Destination {
    /// An agent here.
    Agent,
    /// An agent at a peer.
    Peer,
    /// An endpoint.
    Endpoint,
    /// A kind from a later version.
    #[serde(other)]
    #[cfg_attr(feature = "schema", schemars(skip))]
    Other,
}
