//! What is said to a principal, and what it answers.
//!
//! A law that keeps money calls [`deposit`] and [`withdraw`], and books whatever [`credit`] gives.

use lgi_sdk::prelude::*;
use lgi_sdk::{Event, Level};

use crate::{PRINCIPAL_AT, PRINCIPALS};

/// At a principal: how much there is of each consumable term.
pub const CONSUMABLES: Table<Pot, u64> = Table::new("consumable");

/// What a principal takes. An empty list of `laws` admits every avatar.
#[derive(Term, Clone, Debug)]
#[expect(missing_docs, reason = "the variants explain their fields")]
pub enum Request {
    /// The root's, for a new avatar.
    Authenticate,
    /// The root's, for one that leaves.
    SignOff,
    /// Keeps a term under a name, in the place of any other.
    PutCopyableTerm { name: Text, term: Term, laws: Option<Vec<Text>> },
    /// Asks for a copy.
    GetCopyableTerm(Text),
    /// Forgets a copyable term.
    RemoveTerm(Text),
    /// Adds to an amount, which only the same law can get back.
    PutConsumableTerm { name: Text, amount: u64, laws: Vec<Text> },
    /// Takes from it.
    GetConsumableTerm { name: Text, amount: u64 },
    /// Asks where the avatar under a law is.
    GetAvatars(Text),
    /// An auditor's.
    GetState,
    /// An auditor's or the principal server's. These become all its copyable terms.
    SetState(Vec<Copyable>),
    /// The principal server's. Its avatars' actors can send no more.
    Dismiss,
}

/// What a principal sends: an answer, and the level of the avatar's chain that it is for.
#[derive(Term, Clone, Debug)]
pub enum Envelope {
    /// Level 0 stands for the actor.
    Answer(Level, Answer),
}

/// What a principal answers.
#[derive(Term, Clone, Debug)]
#[expect(missing_docs, reason = "each answers the request of the like name")]
pub enum Answer {
    Authenticated,
    Dismissed,
    Done,
    /// `by` is the path of the law that put it, such as `enterprise/gl/po`.
    CopyableTerm {
        name: Text,
        term: Term,
        by: Text,
    },
    ConsumableTerm {
        pot: Pot,
        amount: u64,
    },
    Avatar {
        law: Text,
        address: Option<Address>,
    },
    State {
        copyable: Vec<Copyable>,
        consumable: Vec<(Pot, u64)>,
        avatars: Vec<Address>,
    },
}

/// A term that avatars may have copies of.
#[derive(Term, Clone, Debug)]
pub struct Copyable {
    /// What it is asked for by.
    pub name: Text,
    /// The term.
    pub term: Term,
    /// The laws whose avatars may get or change it.
    pub laws: Option<Vec<Text>>,
}

/// One consumable term.
#[derive(Term, Clone, Debug)]
pub struct Pot {
    /// The id of the first version of the law that deposited it.
    pub issuer: Text,
    /// What it is asked for by.
    pub name: Text,
    /// The laws whose avatars may get it.
    pub laws: Vec<Text>,
}

/// What the principal server creates a principal with.
#[derive(Term, Clone, Copy, Debug)]
pub struct Enrolment {
    /// Its actor's public key, in hex.
    pub key: Text,
}

impl Answer {
    /// The answer that arrives, if it is from a principal and for this level.
    pub fn of(cx: &Context) -> Option<Self> {
        let Envelope::Answer(level, answer) = Envelope::decode(cx.message())?;
        (level == cx.level() && cx.sender_conforms(PRINCIPALS)).then_some(answer)
    }
}

/// Sends a request to this avatar's own principal.
pub fn ask(cx: &mut Context, request: impl lgi_sdk::Encode) -> Outcome {
    let principal = cx.get(PRINCIPAL_AT).ok_or("the agent has no principal")?;
    cx.forward_to(principal.under(PRINCIPALS), request)
}

/// Sends the principal an amount that this law has debited, for its avatars under any of `laws`.
pub fn deposit(cx: &mut Context, name: Text, amount: u64, laws: Vec<Text>) -> Outcome {
    ask(cx, Request::PutConsumableTerm { name, amount, laws })
}

/// Asks the principal for some of what this law has deposited.
pub fn withdraw(cx: &mut Context, name: Text, amount: u64) -> Outcome {
    ask(cx, Request::GetConsumableTerm { name, amount })
}

/// What this event brings this law: a withdrawal that arrives, or a deposit that comes back.
pub fn credit(cx: &Context, wanted: Text) -> Option<u64> {
    match (returned(cx), Answer::of(cx)) {
        (Some(Request::PutConsumableTerm { name, amount, .. }), _)
        | (_, Some(Answer::ConsumableTerm { pot: Pot { name, .. }, amount })) => {
            (name == wanted).then_some(amount)
        }
        _ => None,
    }
}

/// The request of this law's own that comes back in this exception.
pub fn returned(cx: &Context) -> Option<Request> {
    let is_own = matches!(*cx.event(), Event::Exception { level, .. } if level == cx.level());
    Request::decode(cx.message()).filter(|_| is_own)
}
