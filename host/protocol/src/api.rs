//! The requests and answers of the HTTP API. Times are milliseconds since 1970.
//!
//! A request with an unknown field is refused, so that a misspelling cannot pass in silence. An
//! answer may gain fields.

mod journal;
mod outside;
mod quantity;
mod survey;
mod upgrade;

use std::fmt;

use serde::{Deserialize, Serialize};

pub use journal::*;
pub use outside::*;
pub use quantity::{Amount, Flow, Quantity};
pub use survey::*;
pub use upgrade::*;

use crate::text::printable;
use crate::{Certificate, LawId, PublicKey, SecretKey, Signature, TermBuf, Token};

/// Says which controller answers.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Health {
    /// Its key, which a proof of key names.
    #[cfg_attr(feature = "schema", schemars(with = "crate::schema::Key"))]
    pub controller: PublicKey,
    /// The version of lgi.
    pub version: String,
}

/// A law that a controller holds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Law {
    /// The id of its last level.
    #[cfg_attr(feature = "schema", schemars(with = "crate::schema::Id"))]
    pub id: LawId,
    /// The name of its last level.
    pub name: String,
    /// Its levels, root first.
    pub chain: Vec<Level>,
    /// Whether it takes no new agents.
    pub retired: bool,
    /// The law that has taken its place.
    #[cfg_attr(feature = "schema", schemars(with = "Option<crate::schema::Id>"))]
    pub successor: Option<LawId>,
}

/// One level of a law.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Level {
    /// The name in its manifest.
    pub name: String,
    /// The id of the chain down to it.
    #[cfg_attr(feature = "schema", schemars(with = "crate::schema::Id"))]
    pub id: LawId,
    /// The keys that signed that id.
    #[cfg_attr(feature = "schema", schemars(with = "Vec<crate::schema::Key>"))]
    pub signers: Vec<PublicKey>,
}

/// An actor asks for an agent.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct Adoption {
    /// The agent's name.
    #[cfg_attr(feature = "schema", schemars(with = "crate::schema::Name"))]
    pub name: String,
    /// A law's name, its id, or at least eight digits of that.
    pub law: String,
    /// The token that will open the agent. An actor that chooses it can repeat the request safely.
    pub token: Option<Token>,
    /// The actor's key. Certificates and aliases need one.
    #[cfg_attr(feature = "schema", schemars(with = "Option<crate::schema::Key>"))]
    pub key: Option<PublicKey>,
    /// Shows that the actor holds the private key.
    pub proof: Option<Signature>,
    /// Presented at once.
    #[serde(default)]
    #[cfg_attr(feature = "schema", schemars(length(max = crate::limits::CERTIFICATES)))]
    pub certificates: Vec<Certificate>,
    /// Passed to the law.
    #[serde(default)]
    #[cfg_attr(feature = "schema", schemars(with = "crate::schema::Term"))]
    pub args: TermBuf,
}

impl Adoption {
    /// Fills in the key and its proof, once the name, the law and the token are set.
    pub fn prove(&mut self, key: &SecretKey, controller: PublicKey) {
        self.key = Some(key.public());
        self.proof = self.challenge(controller).map(|challenge| key.sign(challenge.as_bytes()));
    }

    /// Whether the proof is for this key, controller, name, law and token. It covers the token so
    /// that it is of no use to someone who lacks that.
    pub fn is_proven(&self, controller: PublicKey) -> bool {
        let claim = self.key.zip(self.proof).zip(self.challenge(controller));
        claim.is_some_and(|((key, proof), challenge)| proof.is_by(key, challenge.as_bytes()))
    }

    fn challenge(&self, controller: PublicKey) -> Option<String> {
        let Self { name, law, token, .. } = self;
        Some(format!("lgi-adoption-v1\n{controller}\n{name}\n{law}\n{}", token.as_ref()?.reveal()))
    }
}

/// An agent has been adopted or taken over.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Adopted {
    /// Its address.
    pub agent: String,
    /// Its law.
    #[cfg_attr(feature = "schema", schemars(with = "crate::schema::Id"))]
    pub law: LawId,
    /// What opens it.
    pub token: Token,
}

/// An actor takes over an agent that has none.
#[derive(Clone, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct Takeover {
    /// What the law set.
    pub password: String,
    /// The token that will open the agent. An actor that chooses it can repeat the request safely.
    pub token: Option<Token>,
}

/// An actor sends a message.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct Send {
    /// The receiver's address: `NAME`, `NAME@CONTROLLER`, or a logical one that the law looks up.
    #[cfg_attr(feature = "schema", schemars(with = "crate::schema::Addressee"))]
    pub to: String,
    /// Any JSON.
    #[cfg_attr(feature = "schema", schemars(with = "crate::schema::Term"))]
    pub message: TermBuf,
    /// A second send with the same key gets the first one's answer, and has no effect.
    #[cfg_attr(feature = "schema", schemars(length(min = 1, max = crate::limits::IDEMPOTENCY_KEY_BYTES)))]
    pub idempotency_key: Option<String>,
}

/// Sends that are ruled on in order, each by itself.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct Batch {
    /// The sends.
    #[cfg_attr(feature = "schema", schemars(length(max = crate::limits::BATCH)))]
    pub sends: Vec<Send>,
}

/// What became of one send in a batch.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(untagged)]
pub enum Sent {
    /// The law ruled.
    Ruled(Outcome),
    /// It was not put to the law.
    Problem(Problem),
}

/// How the law ruled. Unless it accepted, nothing happened at any level.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(tag = "outcome", rename_all = "kebab-case")]
pub enum Outcome {
    /// The ruling has been carried out and stored.
    Accepted,
    /// A law refused, or none had a rule.
    Refused(Objection),
    /// A subordinate tried something that a superior protects or has not granted.
    Blocked(Objection),
    /// A law trapped, passed a limit or returned nonsense.
    Fault(Objection),
}

/// The law at which an event failed, and why.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Objection {
    /// Its name.
    pub law: String,
    /// Its id.
    #[cfg_attr(feature = "schema", schemars(with = "crate::schema::Id"))]
    pub law_id: LawId,
    /// The reason.
    pub reason: String,
}

impl Outcome {
    /// Every kind, as JSON names it.
    pub const KINDS: [&str; 4] = ["accepted", "refused", "blocked", "fault"];

    /// Which of those it is.
    pub fn kind(&self) -> &'static str {
        let [accepted, refused, blocked, fault] = Self::KINDS;
        match self {
            Self::Accepted => accepted,
            Self::Refused(_) => refused,
            Self::Blocked(_) => blocked,
            Self::Fault(_) => fault,
        }
    }

    /// What stood in the way, if anything did.
    pub fn objection(&self) -> Option<&Objection> {
        match self {
            Self::Accepted => None,
            Self::Refused(why) | Self::Blocked(why) | Self::Fault(why) => Some(why),
        }
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (what, Objection { law, reason, .. }) = match self {
            Self::Accepted => return f.write_str("accepted"),
            Self::Refused(why) => ("refused by", why),
            Self::Blocked(why) => ("blocked in", why),
            Self::Fault(why) => ("fault in", why),
        };
        write!(f, "{what} {}: {}", printable(law), printable(reason))
    }
}

/// A message that a law delivered to its actor.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Delivery {
    /// Its number in the mailbox, from 1.
    pub seq: u64,
    /// When it was delivered.
    pub at: u64,
    /// The sender if it was delivered on an arrival, and otherwise the agent itself.
    pub from: String,
    /// That agent's law.
    #[cfg_attr(feature = "schema", schemars(with = "crate::schema::Id"))]
    pub law: LawId,
    /// What the levels that both chains share attached to the arrival, root first.
    pub labels: Vec<Label>,
    /// The message.
    #[cfg_attr(feature = "schema", schemars(with = "crate::schema::Term"))]
    pub message: TermBuf,
    /// What the ruling had the controller certify, after the controller's own certificate.
    pub certificates: Vec<Certificate>,
}

/// A term that one level attached to a message, or keeps to itself.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Label {
    /// The name of that law. Its author chose it, and another level may have the same.
    pub law: String,
    /// Its place in the chain, from 0 for the root.
    pub level: u8,
    /// The term.
    #[cfg_attr(feature = "schema", schemars(with = "crate::schema::Term"))]
    pub term: TermBuf,
}

/// An actor has dealt with its mail up to a point.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct Acknowledgement {
    /// The last `seq` to drop.
    pub through: u64,
}

/// An agent, as its operator sees it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Agent {
    /// Its address.
    pub name: String,
    /// Its law.
    pub law: Law,
    /// The key that its actor proved.
    #[cfg_attr(feature = "schema", schemars(with = "Option<crate::schema::Key>"))]
    pub key: Option<PublicKey>,
    /// The terms that the whole chain shares.
    #[cfg_attr(feature = "schema", schemars(with = "Vec<crate::schema::Term>"))]
    pub state: Vec<TermBuf>,
    /// The terms that one level keeps to itself.
    pub private: Vec<Label>,
    /// Pending obligations, soonest first.
    pub obligations: Vec<Obligation>,
    /// The authorities that its law has added.
    pub authorities: Vec<AddedAuthority>,
    /// Whether it has an actor. One that has none is reflexive.
    pub connected: bool,
    /// Whether it has quit, and only waits for its messages to be settled.
    pub quitting: bool,
    /// Deliveries that are not yet acknowledged.
    pub unread: u64,
    /// Its messages that have neither arrived nor come back.
    pub in_flight: u64,
    /// The last that came back.
    pub returned: Option<Returned>,
}

/// A message that had no effect.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Returned {
    /// How many of the agent's have come back, with this one.
    pub count: u64,
    /// When.
    pub at: u64,
    /// Its address.
    pub to: String,
    /// Why.
    pub reason: String,
}

/// An authority that a law added at one agent.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct AddedAuthority {
    /// The name of that law.
    pub law: String,
    /// What the law calls it.
    pub name: String,
    /// Its key.
    #[cfg_attr(feature = "schema", schemars(with = "crate::schema::Key"))]
    pub key: PublicKey,
    /// When it stops being one.
    pub until: u64,
}

/// A pending obligation.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Obligation {
    /// The name of the law that imposed it.
    pub law: String,
    /// Its term.
    #[cfg_attr(feature = "schema", schemars(with = "crate::schema::Term"))]
    pub term: TermBuf,
    /// When it comes due.
    pub due: u64,
}

/// An exception or a due obligation on which the law faults. It is tried again until that stops.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Stuck {
    /// Where.
    pub agent: String,
    /// `exception` or `obligation-due`.
    pub event: String,
    /// The message that failed, or the obligation.
    #[cfg_attr(feature = "schema", schemars(with = "crate::schema::Term"))]
    pub term: TermBuf,
    /// The last fault.
    pub fault: Outcome,
    /// The next try.
    pub retry_at: u64,
}

/// A request that was not put to a law.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[error("{}", printable(.message))]
pub struct Problem {
    /// Its kind.
    pub error: Code,
    /// The cause and the place.
    pub message: String,
}

/// Why a request was not put to a law.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Code {
    /// The request cannot be used as it is.
    BadRequest,
    /// The token is missing, or does not open this.
    Unauthorized,
    /// There is no such route, law, agent, peer or endpoint.
    NotFound,
    /// The request is sound, but not as things stand: a name is taken, say, or a law is retired.
    Conflict,
    /// The request is over a limit.
    TooLarge,
    /// The modules are laws, but cannot be loaded as this chain.
    NoChain,
    /// A certificate or a proof of key is not good.
    BadCertificate,
    /// The agent's mailbox or outbox is full. Try again later.
    Busy,
    /// The controller failed. Try again with the same idempotency key.
    Unavailable,
    /// Nothing was done, since another process of the controller has the agent or has changed the
    /// store. The processes tell this to each other, and never to a client.
    #[doc(hidden)]
    #[cfg_attr(feature = "schema", schemars(skip))]
    Elsewhere,
    /// A kind from a later version.
    #[serde(other)]
    #[cfg_attr(feature = "schema", schemars(skip))]
    Other,
}

impl Code {
    /// A problem of this kind.
    #[doc(hidden)]
    pub fn because(self, message: impl fmt::Display) -> Problem {
        Problem { error: self, message: message.to_string() }
    }
}
