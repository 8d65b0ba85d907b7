//! A call at the service. It waits until the actor begins it, and has one answer in any case.

use lgi_sdk::prelude::*;

use crate::roster::{Role, require};
use crate::{Call, Msg, Obligation, Why, level};

/// How long a call waits for the service's actor, and what that has beyond the time it asks for.
const PATIENCE: Duration = Duration::from_secs(30);

/// A call that was cancelled stays in the mailbox, and its id can come again on a cheaper one. So the
/// actor knows each call as `TICKET.ID`, and cannot begin the one in the other's name.
pub(crate) const TICKETS: Counter = Counter::new("tickets");
pub(crate) const SERVING: Table<(Address, Text), Stage> = Table::new("serving");

#[derive(Term)]
pub(crate) enum Stage {
    Waiting(Text),
    Begun(Text),
}

pub(crate) fn take(cx: &mut Context, call: Call) -> Outcome {
    require(cx, Role::Service)?;
    let (caller, id) = (cx.peer(), call.id);
    ensure!(!cx.has(SERVING.at((caller, id))), "a call with this id is open");
    let ticket: Text = format!("{}.{id}", cx.incr(TICKETS, 1).get(TICKETS)).leak();
    cx.add(SERVING.at((caller, id)).is(Stage::Waiting(ticket)));
    cx.impose(Obligation::Answer(caller, id), PATIENCE);
    cx.tell(Msg::Call(Call { id: ticket, ..call }))?;
    level::arrived(cx, Msg::Call(call))
}

pub(crate) fn begin(cx: &mut Context, ticket: Text, seconds: u32) -> Outcome {
    require(cx, Role::Service)?;
    let id = find(cx, ticket, Stage::Waiting).ok_or("no such call is waiting")?;
    let (caller, time) = (cx.peer(), Duration::from_secs(seconds.into()) + PATIENCE);
    close(cx, caller, id).add(SERVING.at((caller, id)).is(Stage::Begun(ticket)));
    cx.impose(Obligation::Answer(caller, id), time).done()
}

pub(crate) fn reply(cx: &mut Context, ticket: Text, result: Term) -> Outcome {
    let id = finish(cx, ticket)?;
    cx.forward_to(cx.peer(), Msg::Reply { id, result })?;
    level::sent(cx, Msg::Reply { id, result })
}

/// A refinement may withhold a reply, but not the word that there is none.
pub(crate) fn fail(cx: &mut Context, ticket: Text, why: Why, reason: Text) -> Outcome {
    let id = finish(cx, ticket)?;
    cx.forward_to(cx.peer(), Msg::Failed { id, why, reason })
}

pub(crate) fn cancel(cx: &mut Context, id: Text) -> Outcome {
    let caller = cx.peer();
    let is_waiting = matches!(cx.get(SERVING.at((caller, id))), Some(Stage::Waiting(_)));
    ensure!(is_waiting, "it is too late to cancel");
    let failed = Msg::Failed { id, why: Why::Unreached, reason: "the call was cancelled" };
    close(cx, caller, id).forward_to(caller, failed)
}

pub(crate) fn overdue(cx: &mut Context, caller: Address, id: Text) -> Outcome {
    let (why, what) = match cx.get(SERVING.at((caller, id))) {
        Some(Stage::Waiting(_)) => (Why::Unreached, "has no gateway running, or that is busy"),
        _ => (Why::Unknown, "began the call, and has not answered"),
    };
    let reason = format!("{} {what}", cx.home()).leak();
    close(cx, caller, id).forward_to(caller, Msg::Failed { id, why, reason })
}

/// The caller's id for the call with this ticket, if that is at this stage.
fn find(cx: &Context, ticket: Text, stage: fn(Text) -> Stage) -> Option<Text> {
    let (_, id) = ticket.split_once('.')?;
    cx.has(SERVING.at((cx.peer(), id)).is(stage(ticket))).then_some(id)
}

fn finish(cx: &mut Context, ticket: Text) -> Result<Text, Refusal> {
    let id = find(cx, ticket, Stage::Begun).ok_or("no such call has begun")?;
    close(cx, cx.peer(), id);
    Ok(id)
}

fn close(cx: &mut Context, caller: Address, id: Text) -> &mut Context {
    cx.remove(SERVING.at((caller, id))).repeal(Obligation::Answer(caller, id))
}
