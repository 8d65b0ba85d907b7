//! Makes a law of a [`Reasoner`].
//!
//! An authority gives each actor a name, and an agent speaks only under its own. Those whose names
//! the law lists are *guards*: each keeps a policy and what it is told, and decides requests. Any
//! other agent keeps what it is given, and brings that along.
//!
//! A law of another kind can keep a reasoner's book in its own control state with [`Kept`].
//!
//! This crate serves the bundled laws. Its API may change in any release, so pin its version.

mod answers;
mod guard;
mod kept;
mod names;
mod wallet;

use lgi_logic::{Error, Origin, Reasoner, Statement};
use lgi_sdk::Event;
use lgi_sdk::prelude::*;

use answers::Reply;
pub use kept::Kept;
pub use names::{Attribute, certified, certified_other};
use wallet::Carried;

/// The authority that names actors.
pub const CA: Authority = Authority::new("ca");
/// The names of the guards, in which `*` stands for any text.
pub const GUARDS: Setting<Vec<Text>> = Setting::new("guards").or("[guard]");
/// What every guard starts with.
pub const POLICY: Setting<Text> = Setting::new("policy").or(r#""""#);
/// The name of the one who gets a record of every decision.
pub const AUDITOR: Setting<Option<Text>> = Setting::new("auditor").or("null");
/// The bytes that a guard keeps of one principal's words.
pub const QUOTA: Setting<u64> = Setting::new("quota").or("1048576");

/// In one text. Each may take two operations.
const STATEMENTS: usize = 500;
/// In the text of a message. What is left of a term's limit is for what the sender carries.
const TEXT_BYTES: usize = 128 * 1024;
/// In a query or a request, which the reply repeats beside its proof.
const QUESTION_BYTES: usize = 16 * 1024;

/// Exports the law of this name, for this reasoner. The crate must also depend on `lgi-sdk`.
#[macro_export]
macro_rules! law {
    ($name:literal, $reasoner:ty) => {
        use lgi_sdk::{Context, Law, Outcome};
        use $crate::{AUDITOR, Attribute, CA, GUARDS, Msg, Obligation, POLICY, QUOTA};

        struct Guards;

        #[lgi_sdk::law(name = $name, closed, fuel = 200_000_000, settings = [CA, GUARDS, POLICY, AUDITOR, QUOTA])]
        impl Law for Guards {
            fn certified(cx: &mut Context, attribute: Attribute) -> Outcome {
                $crate::certified::<$reasoner>(cx, attribute)
            }

            fn certified_other(cx: &mut Context, attribute: Attribute) -> Outcome {
                $crate::certified_other::<$reasoner>(cx, attribute)
            }

            fn sent(cx: &mut Context, message: Msg) -> Outcome {
                $crate::sent::<$reasoner>(cx, message)
            }

            fn arrived(cx: &mut Context, message: Msg) -> Outcome {
                $crate::arrived::<$reasoner>(cx, message)
            }

            fn exception(cx: &mut Context, message: Msg) -> Outcome {
                $crate::exception(cx, message)
            }

            fn obligation_due(cx: &mut Context, obligation: Obligation) -> Outcome {
                $crate::obligation_due::<$reasoner>(cx, obligation)
            }
        }
    };
}

/// The messages. Only the law sends the last two.
#[derive(Term)]
pub enum Msg {
    /// Statements in the sender's own name.
    Tell(Text),
    /// Takes those back.
    Withdraw(Text),
    /// A query for a guard.
    Ask(Text),
    /// Something for a guard to allow.
    Request(Term),
    /// Lets a guard know where the sender is, as any of the above does.
    Join,
    /// From a guard to itself: statements for its own policy.
    Load(Text),
    /// Takes those back.
    Unload(Text),
    /// From a guard to itself: asks what looks like a slip in that policy.
    Review,
    /// From an agent to itself: drops what it carries or keeps from the principal of this name.
    Forget(Text),
    /// One of the first five, when it was sent, and what the sender brings with it.
    Bearing(Box<Msg>, u64, Vec<Carried>),
    /// From a guard: something for the actor, and perhaps a ticket to carry.
    Reply(Term, Option<Carried>),
}

/// What a guard waits for.
#[derive(Term)]
pub enum Obligation {
    /// A time that its reasoner has asked to be called at.
    Alarm(Text),
}

/// The rule for `sent`. A mistake in the text is refused here, where the sender hears of it at once.
pub fn sent<R: Reasoner>(cx: &mut Context, message: Msg) -> Outcome {
    let name = names::own(cx)?;
    let is_question = matches!(message, Msg::Ask(_) | Msg::Request(_));
    let most = if is_question { QUESTION_BYTES } else { TEXT_BYTES };
    ensure!(cx.message().as_bytes().len() <= most, "this message is longer than {most} bytes");
    let is_to_itself = cx.peer() == cx.home();
    let brings = match message {
        Msg::Tell(text) | Msg::Withdraw(text) => {
            let statements = counted(R::parse_as(name, text))?;
            if R::REMEMBERS && guard::is_one(cx) && !is_to_itself {
                guard::hear::<R>(cx, &message, Origin::Told(name))?;
            }
            wallet::behind::<R>(cx, &statements)
        }
        Msg::Ask(text) => R::query(text).map(|_| wallet::all(cx)).map_err(refusal)?,
        Msg::Request(request) => answers::action(request).map(|_| wallet::all(cx))?,
        Msg::Join => Vec::new(),
        Msg::Load(text) | Msg::Unload(text) => {
            ensure!(
                guard::is_one(cx) && is_to_itself,
                "only a guard has a policy, and it sends that to itself"
            );
            counted(R::parse(text))?;
            return guard::hear::<R>(cx, &message, Origin::Loaded);
        }
        Msg::Forget(giver) => {
            ensure!(is_to_itself, "an agent sends this to itself");
            let any = wallet::forget(cx, giver) | guard::forget(cx, giver);
            ensure!(any, "this agent has nothing from {giver}");
            return cx.done();
        }
        Msg::Review => {
            ensure!(
                guard::is_one(cx) && is_to_itself,
                "only a guard has a policy, and it sends this to itself"
            );
            return guard::review::<R>(cx);
        }
        Msg::Bearing(..) | Msg::Reply(..) => refuse!("only the law sends this"),
    };
    let (to, now) = (cx.peer(), cx.now());
    cx.label(Attribute::Name(name)).forward_to(to, Msg::Bearing(Box::new(message), now, brings))
}

/// The rule for `arrived`.
pub fn arrived<R: Reasoner>(cx: &mut Context, message: Msg) -> Outcome {
    match message {
        Msg::Bearing(message, made, brought) => {
            let Some(Attribute::Name(sender)) = cx.sender_label() else {
                refuse!("its sender has no name")
            };
            if guard::is_one(cx) {
                return guard::receive::<R>(cx, sender, *message, &brought);
            }
            match *message {
                Msg::Tell(text) => wallet::take::<R>(cx, sender, text, (made, u64::MAX), brought)?,
                Msg::Withdraw(text) => wallet::give_up::<R>(cx, sender, text)?,
                _ => refuse!("{} is no guard", cx.home()),
            }
            cx.tell(message)
        }
        Msg::Reply(reply, ticket) => {
            ticket.into_iter().for_each(|ticket| wallet::take_ticket(cx, ticket));
            cx.tell(reply)
        }
        _ => refuse!("only the law sends this"),
    }
}

/// The rule for `exception`. A fault at a guard, such as running out of fuel, ends here.
pub fn exception(cx: &mut Context, message: Msg) -> Outcome {
    let &Event::Exception { reason, .. } = cx.event() else { return cx.done() };
    match message {
        Msg::Bearing(message, ..) => cx.tell(Reply::Failed(*message, reason)),
        Msg::Reply(reply, _) => cx.tell(Reply::Undelivered(cx.peer(), reply.functor(), reason)),
        _ => cx.done(),
    }
}

/// The rule for `obligation_due`.
pub fn obligation_due<R: Reasoner>(
    cx: &mut Context,
    Obligation::Alarm(alarm): Obligation,
) -> Outcome {
    cx.label(Attribute::Name(cx.get(names::NAME).unwrap_or_default()));
    guard::consult(cx, None, |book| Ok(R::alarm(book, alarm)?))
}

fn counted(statements: Result<Vec<Statement>, Error>) -> Result<Vec<Statement>, Refusal> {
    let statements = statements.map_err(refusal)?;
    let count = statements.len();
    ensure!(count > 0, "there is no statement in this");
    ensure!(count <= STATEMENTS, "this has {count} statements, and one text may have {STATEMENTS}");
    Ok(statements)
}

fn refusal(error: Error) -> Refusal {
    error.to_string().into()
}
