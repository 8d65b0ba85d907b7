//! What crosses a link, in postcard. Each side first sends [`VERSION`], a [`Greeting`] and its
//! [`Capabilities`]. Every later frame is a [`Header`], and then any number of [`Numbered`] items.
//!
//! Nothing here changes, since any two releases must link. A release adds a kind of item and a
//! capability, and sends that item only to a peer that has it.

use lgi_abi::name::check_name;
use lgi_abi::{Level, Op, PublicKey, TermBuf};
use lgi_engine::{Pedigree, Stamp};
use lgi_protocol::Certificate;
use lgi_protocol::limits::QUANTITY_PATTERNS;
use serde::{Deserialize, Serialize};

use crate::password::Password;
use crate::queue::Verdict;
use crate::rows::QueuedMessage;

/// The first release links only to its own version, so this stays.
pub(super) const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
pub(super) struct Greeting {
    pub(super) name: String,
    pub(super) certificates: Vec<Certificate>,
}

/// What a controller takes beyond the first release's items, a bit each. That release sends none,
/// and ignores them. A bit that is not known here is ignored too.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Capabilities(u64);

impl Capabilities {
    /// [`Item::Stamped`].
    pub(super) const QUANTITIES: Self = Self(1);
    pub(super) const OURS: Self = Self::QUANTITIES;

    pub(super) fn has(self, wanted: Self) -> bool {
        self.0 & wanted.0 == wanted.0
    }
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
    /// A forward that carries some quantity.
    Stamped { to: String, law: Pedigree, letter: Box<Letter>, stamps: Vec<Stamp> },
}

/// A forward or a create, as the first release sends it. What a later one adds goes beside it, in a
/// new kind of [`Item`].
#[derive(Serialize, Deserialize)]
pub(crate) struct Letter {
    from: String,
    key: Option<PublicKey>,
    level: Level,
    #[serde(with = "serde_bytes")]
    op: Vec<u8>,
    labels: Vec<(Level, TermBuf)>,
    certificates: Vec<Certificate>,
    through_portal: bool,
    password: Option<Password>,
}

impl Item {
    /// A message for the agent `to`, as the oldest kind of item that can hold it.
    pub(super) fn of(to: String, law: Pedigree, message: QueuedMessage) -> Self {
        let QueuedMessage {
            from,
            key,
            level,
            op,
            labels,
            certificates,
            through_portal,
            password,
            stamps,
        } = message;
        let letter = Box::new(Letter {
            from,
            key,
            level,
            op,
            labels,
            certificates,
            through_portal,
            password,
        });
        if stamps.is_empty() {
            Self::Letter { to, law, letter }
        } else {
            Self::Stamped { to, law, letter, stamps }
        }
    }
}

impl Letter {
    /// As a controller keeps it.
    pub(crate) fn stamped(self, stamps: Vec<Stamp>) -> QueuedMessage {
        let Self { from, key, level, op, labels, certificates, through_portal, password } = self;
        QueuedMessage {
            from,
            key,
            level,
            op,
            labels,
            certificates,
            through_portal,
            password,
            stamps,
        }
    }
}

impl QueuedMessage {
    /// Whether a controller could have sent this.
    pub(super) fn is_well_formed(&self, law: &Pedigree) -> bool {
        let is_letter = |op: &Op<'_>| match op {
            Op::Forward(..) => self.stamps.len() <= law.modules.len() * QUANTITY_PATTERNS,
            Op::Create { .. } => self.stamps.is_empty(),
            _ => false,
        };
        check_name(&self.from).is_ok()
            && usize::from(self.level) < law.modules.len()
            && self.op().filter(is_letter).is_some_and(|op| op.check().is_ok())
            && self.stamps.iter().all(|it| check_name(&it.quantity).is_ok() && it.factor > 0)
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
