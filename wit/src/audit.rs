//! What a law's invariants are shown: a whole community, and all that has happened in it.

use alloc::vec::Vec;

use crate::{Cause, LawId, Lineage, PublicKey, Term};

/// Asks a law whether its invariants hold. The [`Fact`]s follow it, the past in its order first.
#[derive(Clone, Debug, PartialEq)]
pub struct Audit<'a> {
    /// The one invariant to judge, by its place in the manifest, or `None` for all.
    pub only: Option<u32>,
    /// Milliseconds since 1970.
    pub now: u64,
    /// The law that is asked.
    pub law: LawId,
    /// Every chain that an agent may be under.
    pub chains: Vec<Lineage<'a>>,
}

/// One thing that is so, or has happened, at one agent.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fact<'a> {
    /// What sort of thing.
    pub kind: FactKind,
    /// When it happened, or for an obligation when it is due.
    pub at: u64,
    /// The agent's address.
    pub home: &'a str,
    /// Tells it from others that have had the address. One that got a saved state has its saver's.
    pub life: u32,
    /// The key that its actor proved.
    pub key: Option<PublicKey>,
    /// Its chain, as a place in [`Audit::chains`].
    pub chain: u32,
    /// Whether that has the law which is asked. Of other agents there are only
    /// [`FactKind::Agent`], [`FactKind::Ended`] and [`FactKind::InFlightOutside`].
    pub is_inside: bool,
    /// The terms that the law sees there, each after its length. For an event, as they were before it.
    pub state: &'a [u8],
    /// The other agent, if there is one, and otherwise `home`.
    pub peer: &'a str,
    /// The message, attribute or obligation.
    pub term: Term<'a>,
    /// What this law and its superiors attached to the message, one after another, root first.
    pub labels: &'a [u8],
    /// Whether a level below this law made the operation.
    pub by_refinement: bool,
    /// Whether a level above it did, or ruled on the send or the arrival without asking it.
    pub by_superior: bool,
    /// Whether the message may leave for another root.
    pub abroad: bool,
    /// Whether the certificate was single-use.
    pub single_use: bool,
    /// Why the message came back.
    pub cause: Option<Cause>,
}

/// What a [`Fact`] states. An event counts only if its ruling was carried out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FactKind {
    /// The agent exists, or has ended with its state saved.
    Agent,
    /// It has ended, and has no state.
    Ended,
    /// It has an obligation to this law.
    Owes,
    /// A message that it forwarded or released has neither arrived nor had its exception.
    InFlight,
    /// The same at an agent under another law.
    InFlightOutside,
    /// Its actor presented an attribute, from an authority of this law or a superior.
    Certified,
    /// Its actor sent a message.
    Sent,
    /// Its law forwarded or released a message.
    Forwarded,
    /// A message arrived.
    Arrived,
    /// A message of its own had no effect, and its law has been told.
    Returned,
    /// A message was put in its actor's mailbox.
    Delivered,
}

impl FactKind {
    /// How many there are.
    pub const COUNT: usize = Self::Delivered as usize + 1;
}

/// An invariant that does not hold: its place in the manifest, and why.
pub type Breach<'a> = (u32, &'a str);
