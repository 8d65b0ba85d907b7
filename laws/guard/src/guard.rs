//! What a guard does with each message.

use lgi_logic::{Book, Effect, Grant, Key, Origin, Reasoner, Route, Slot};
use lgi_sdk::prelude::*;
use lgi_sdk::{Encode, Op};

use crate::answers::{self, Reply};
use crate::names::{self, NAME};
use crate::wallet::Carried;
use crate::{AUDITOR, Attribute, Kept, Msg, Obligation, QUOTA, refusal};

pub(crate) const GUARD: Text = "guard";
/// Where each name last spoke from.
const ADDRESSES: Table<Text, Address> = Table::new("address");
/// So that a wallet full of them still fits in a message.
const TICKET_BYTES: usize = 4 * 1024;
const WARNINGS: usize = 50;
const WARNING_CHARS: usize = 500;
const FORGOTTEN: usize = 1000;

pub(crate) fn is_one(cx: &Context) -> bool {
    cx.has(GUARD)
}

pub(crate) fn receive<R: Reasoner>(
    cx: &mut Context,
    sender: Text,
    message: Msg,
    brought: &[Carried],
) -> Outcome {
    let from = cx.peer();
    cx.label(Attribute::Name(names::own(cx)?));
    if cx.get(ADDRESSES.at(sender)) != Some(from) || matches!(message, Msg::Join) {
        cx.set(ADDRESSES.at(sender), from);
    }
    match message {
        Msg::Ask(text) => {
            let query = R::query(text).map_err(refusal)?;
            let verdict = consult(cx, None, |book| {
                unpack::<R>(book, brought);
                Ok(R::ask(book, &query)?)
            })?;
            reply(cx, from, answers::answer::<R>(text, verdict)?)
        }
        Msg::Request(request) => decide::<R>(cx, sender, request, brought),
        Msg::Join => cx.done(),
        _ => consult(cx, Some(sender), |book| {
            unpack::<R>(book, brought);
            enter::<R>(book, &message, Origin::Told(sender))
        }),
    }
}

/// Takes in or takes back statements that come from this agent.
pub(crate) fn hear<R: Reasoner>(cx: &mut Context, message: &Msg, origin: Origin) -> Outcome {
    consult(cx, None, |book| enter::<R>(book, message, origin))
}

/// Tells the guard's own actor what looks like a slip in its policy.
pub(crate) fn review<R: Reasoner>(cx: &mut Context) -> Outcome {
    let mut warnings = consult(cx, None, |book| Ok(R::review(book)?))?;
    warnings.dedup();
    let clip = |it: &String| it.chars().take(WARNING_CHARS).collect();
    cx.tell(Reply::Warnings(warnings.iter().take(WARNINGS).map(clip).collect()))
}

/// Drops as many of a principal's statements as one ruling can, and says whether there were any.
/// What they have taken back stays so.
pub(crate) fn forget(cx: &mut Context, name: Text) -> bool {
    let mut kept = Kept::new(cx);
    let mut entries = kept.told_by(name);
    entries.retain(|it| it.key.topic != Slot::Is(Key::RETRACTED));
    entries.truncate(FORGOTTEN);
    kept.open("", |book| entries.iter().for_each(|&entry| book.remove(entry)));
    !entries.is_empty()
}

/// Opens the book for some work, and then does what the reasoner has asked for. It refuses if that
/// takes `speaker` past the quota.
pub(crate) fn consult<T>(
    cx: &mut Context,
    speaker: Option<Text>,
    work: impl FnOnce(&mut Book<'_>) -> Result<T, Refusal>,
) -> Result<T, Refusal> {
    let (keeper, quota, now) = (cx.get(NAME).unwrap_or_default(), cx.get(QUOTA), cx.now());
    let mut kept = Kept::new(cx);
    let (result, effects) =
        kept.open(keeper, |book| (work(book), std::mem::take(&mut book.effects)));
    let result = result?;
    // There is room beyond the quota, so that one who has used it up can still take things back.
    let most = if kept.has_only_retracted() { quota.saturating_mul(2) } else { quota };
    if let Some(speaker) = speaker {
        ensure!(
            kept.grown_to(speaker) <= most,
            "a guard keeps {most} bytes of what {speaker} says, and no more"
        );
    }
    for effect in effects {
        match effect {
            Effect::Notify(name, notice) => match cx.get(ADDRESSES.at(name)) {
                Some(address) => reply(cx, address, Reply::Notice(notice))?,
                None => continue,
            },
            Effect::Alarm(alarm, at) => {
                cx.impose(Obligation::Alarm(alarm), from_now(now, at)).done()?
            }
            Effect::Disarm(alarm) => cx.repeal(Obligation::Alarm(alarm)).done()?,
        }
    }
    Ok(result)
}

/// A request takes effect only together with its record.
fn decide<R: Reasoner>(cx: &mut Context, who: Text, request: Term, brought: &[Carried]) -> Outcome {
    let (from, action) = (cx.peer(), answers::action(request)?);
    let verdict = consult(cx, Some(who), |book| {
        unpack::<R>(book, brought);
        Ok(R::decide(book, who, action)?)
    })?;
    let (decision, route) = match verdict {
        Ok(Grant { proof, route: route @ Route::Ticket(text, _) }) => {
            (Reply::Ticket(request, text, answers::lines::<R>([proof])), Some(route))
        }
        Ok(Grant { proof, route }) => {
            (Reply::Granted(request, answers::lines::<R>([proof])), Some(route))
        }
        Err(why) => {
            (Reply::Denied(request, answers::missing::<R>(why), answers::lines::<R>([why])), None)
        }
    };
    let decision = decision.to_term();
    if let Some(auditor) = cx.get(AUDITOR) {
        reply(cx, address(cx, auditor)?, Reply::Audit(cx.now(), who, decision))?;
    }
    match route {
        Some(Route::Keeper) => cx.tell(Reply::Permitted(who, request))?,
        Some(Route::Accessor(name)) => {
            reply(cx, address(cx, name)?, Reply::Permitted(who, request))?
        }
        Some(Route::Ticket(text, until)) => return give_ticket(cx, decision, text, until),
        None => {}
    }
    reply(cx, from, decision)
}

/// The ticket goes into the requester's wallet. It is signed as well, for those who check it
/// outside the law.
fn give_ticket(cx: &mut Context, decision: Term, text: Text, until: i64) -> Outcome {
    ensure!(text.len() <= TICKET_BYTES, "the ticket would be longer than {TICKET_BYTES} bytes");
    let (by, made, to) = (names::own(cx)?, cx.now(), cx.peer());
    cx.propose(Op::CreateCertificate {
        subject: cx.sender().and_then(|it| it.key),
        attributes: vec![decision],
        lifetime: until.unsigned_abs().saturating_sub(made),
        only_for: None,
    });
    // It says itself when it expires, so that the guard which gets it can say that it has.
    let ticket = Carried { by, text, made, until: u64::MAX };
    cx.forward_to(to, Msg::Reply(decision, Some(ticket)))
}

fn enter<R: Reasoner>(book: &mut Book<'_>, message: &Msg, origin: Origin) -> Outcome {
    match *message {
        Msg::Tell(text) | Msg::Load(text) => R::tell(book, text, origin).map_err(refusal),
        Msg::Withdraw(text) | Msg::Unload(text) => R::withdraw(book, text, origin).map_err(refusal),
        _ => refuse!("this has no statements"),
    }
}

/// Expiry is judged again by the guard's own clock. Anybody can give an agent something to carry, so
/// what cannot be taken in must not stop its request.
fn unpack<R: Reasoner>(book: &mut Book<'_>, brought: &[Carried]) {
    let now = book.stamp.time.unsigned_abs();
    for it in brought.iter().filter(|it| it.until > now) {
        drop(R::carry(book, it.text, it.by, it.made.cast_signed()));
    }
}

fn reply(cx: &mut Context, to: Address, reply: impl Encode) -> Outcome {
    cx.forward_to(to, Msg::Reply(reply.to_term(), None))
}

fn address(cx: &Context, name: Text) -> Result<Address, Refusal> {
    cx.get(ADDRESSES.at(name))
        .ok_or_else(|| format!("{name} must hear of this, and has not joined").into())
}

fn from_now(now: u64, time: i64) -> Duration {
    Duration::from_millis(time.max(0).unsigned_abs().saturating_sub(now))
}
