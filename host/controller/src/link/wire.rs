//! What crosses a link, in postcard. Each side first sends [`VERSION`] and a [`Greeting`]. Every
//! later frame is a [`Header`], and then any number of [`Numbered`] items.

use lgi_abi::name::check_name;
use lgi_abi::{Level, Op, PublicKey, Term, TermBuf, Wire};
use lgi_engine::Pedigree;
use lgi_protocol::Certificate;
use serde::{Deserialize, Serialize};

use crate::password::Password;
use crate::queue::Verdict;

/// The version of everything in this file.
pub(super) const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
pub(super) struct Greeting {
    pub(super) name: String,
    pub(super) certificates: Vec<Certificate>,
}

/// What the sender of a frame has stored. It stays true, so a frame may come late or twice.
#[derive(Serialize, Deserialize)]
pub(super) struct Header {
    pub(super) epoch: u64,
    pub(super) halt: Option<Rift>,
    /// How many of its items it has been told are stored.
    pub(super) acknowledged: u64,
    /// The last of the other side's items that it has stored.
    pub(super) received: Mark,
    /// The item before this frame's first.
    pub(super) after: Mark,
}

/// An item's place on its link.
///
/// A controller that is restored from a backup gives out numbers a second time, but in another run.
/// So two ends that agree on a mark agree on everything up to it.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Mark {
    /// From 1.
    pub(crate) number: u64,
    /// The run of the controller that numbered it.
    pub(crate) run: u64,
}

/// Why a link has halted, as one end sees it.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Rift {
    WeForgot,
    TheyForgot,
    OtherKey,
    SettledByHand,
    TheirDecision,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Numbered {
    pub(super) run: u64,
    pub(super) item: Item,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Item {
    /// A forward or a create, for the agent of this name.
    Letter { to: String, law: Pedigree, letter: Box<Letter> },
    /// What became of the other side's letter with this number.
    Verdict(u64, Verdict),
}

/// An operation that has left its agent, with what the controller stamped on it.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Letter {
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
}

impl Letter {
    pub(crate) fn op(&self) -> Option<Op<'_>> {
        Wire::take(&mut self.op.as_slice())
    }

    /// Its address and its message.
    pub(crate) fn outgoing(&self) -> Option<(&str, Term<'_>)> {
        self.op()?.outgoing()
    }

    /// Whether a controller could have sent this.
    pub(super) fn is_well_formed(&self, law: &Pedigree) -> bool {
        let is_letter = |op: &Op<'_>| matches!(op, Op::Forward(..) | Op::Create { .. });
        check_name(&self.from).is_ok()
            && usize::from(self.level) < law.modules.len()
            && self.op().filter(is_letter).is_some_and(|op| op.check().is_ok())
    }
}

impl Rift {
    /// The same, seen from the other end.
    pub(super) fn mirrored(self) -> Self {
        match self {
            Self::WeForgot => Self::TheyForgot,
            Self::TheyForgot => Self::WeForgot,
            _ => Self::TheirDecision,
        }
    }

    pub(crate) fn reason(self) -> &'static str {
        match self {
            Self::WeForgot => {
                "the peer remembers more, so this one was wiped or restored from a backup"
            }
            Self::TheyForgot => {
                "the peer has forgotten what it once knew, so it was wiped or restored from a backup"
            }
            Self::OtherKey => {
                "the peer is listed with another key than before, so it was wiped or replaced"
            }
            Self::SettledByHand => {
                "the operator has settled messages that the peer had not answered"
            }
            Self::TheirDecision => "the peer's operator has halted or reset it",
        }
    }
}
