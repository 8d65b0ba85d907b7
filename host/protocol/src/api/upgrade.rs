//! What a controller says of an upgrade.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Law, Outcome};
use crate::LawId;

/// What an upgrade did, or would do.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Upgrade {
    /// Whether the new laws are in force. They are not after a dry run, or if any agent's
    /// migration failed when it was tried.
    pub in_force: bool,
    /// The laws that are replaced.
    pub laws: Vec<Replacement>,
    /// What may not go as the operator expects, such as a rule that the new version passes by.
    pub warnings: Vec<String>,
    /// How many agents move.
    pub agents: u64,
    /// The first few migrations that change anything.
    pub migrations: Vec<Migration>,
    /// How many agents cannot move.
    pub failed: u64,
    /// The first few of those.
    pub failures: Vec<Unmoved>,
}

/// A law, and the one that takes its place.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Replacement {
    /// The id of the old one.
    #[cfg_attr(feature = "schema", schemars(with = "crate::schema::Id"))]
    pub old: LawId,
    /// The new one.
    pub new: Law,
}

/// What moving does to an agent's state.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Migration {
    /// Its name.
    pub agent: String,
    /// In the notation.
    pub operations: Vec<String>,
}

/// An agent that stays as it was, under the old law.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Unmoved {
    /// Its name.
    pub agent: String,
    /// Why.
    #[serde(flatten)]
    pub outcome: Outcome,
}

impl fmt::Display for Unmoved {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} cannot be migrated: {}", self.agent, self.outcome)
    }
}
