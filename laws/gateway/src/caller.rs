//! A call at the agent that makes it. It is open from its send to its answer, and held while it
//! lacks an approval.

use lgi_sdk::prelude::*;

use crate::roster::{Role, require};
use crate::{Call, Demand, Departure, Goal, Msg, Obligation, Why, level, listing, rules};

/// Approvers name a call by this count and not by its id, which the caller could use again.
pub(crate) const CALLS: Counter = Counter::new("calls");
pub(crate) const OPEN: Table<Text, Open> = Table::new("open");
pub(crate) const HELD: Table<u64, Call> = Table::new("held");
pub(crate) const AWAITS: Table<u64, Address> = Table::new("awaits");
pub(crate) const APPROVED: Table<u64, Address> = Table::new("approved");

#[derive(Term, Clone, Copy)]
pub(crate) struct Open {
    number: u64,
    service: Address,
    lists_tools: bool,
}

pub(crate) fn call(cx: &mut Context, call: Call) -> Outcome {
    require(cx, Role::Caller)?;
    ensure!(!cx.has(OPEN.at(call.id)), "a call with this id is open");
    let number = cx.incr(CALLS, 1).get(CALLS);
    let open = Open { number, service: cx.peer(), lists_tools: call.tool == rules::TOOLS };
    cx.add(OPEN.at(call.id).is(open));
    let demands = level::charge(cx, call)?;
    if !cx.is_refined() {
        return dispatch(cx, number, open.service, call, demands);
    }
    ask(cx, number, open.service, call, demands)?;
    cx.delegate()
}

/// Every level has spoken, so the call leaves or is held.
pub(crate) fn dispatch(
    cx: &mut Context,
    request: u64,
    service: Address,
    call: Call,
    demands: Vec<Demand>,
) -> Outcome {
    ask(cx, request, service, call, demands)?;
    if cx.has(AWAITS.at(request)) {
        return cx.add(HELD.at(request).is(call)).done();
    }
    forget_approvals(cx, request).forward_to(service, Msg::Call(call))
}

/// An approver whom several rules name is asked once, and has the shortest of their times.
fn ask(
    cx: &mut Context,
    request: u64,
    service: Address,
    call: Call,
    demands: Vec<Demand>,
) -> Outcome {
    for demand in demands {
        let Demand::Approval { by, seconds } = demand else { continue };
        if cx.has(APPROVED.at(request).is(by)) {
            continue;
        }
        cx.impose(Obligation::Approval(request, by), Duration::from_secs(seconds.into()));
        if !cx.has(AWAITS.at(request).is(by)) {
            let until = cx.now() + 1000 * u64::from(seconds);
            let ask = Msg::Ask { request, service, tool: call.tool, args: call.args, until };
            cx.add(AWAITS.at(request).is(by)).forward_to(by, ask)?;
        }
    }
    Ok(())
}

/// With its last approval a call is judged again, as of now. Otherwise a level that holds calls
/// back could let them go together, or after a mark, against the rules of its superiors.
pub(crate) fn approved(cx: &mut Context, request: u64) -> Outcome {
    let call = awaited(cx, request)?;
    require(cx, Role::Caller)?;
    let by = cx.peer();
    excuse(cx.add(APPROVED.at(request).is(by)), request, by);
    if cx.has(AWAITS.at(request)) {
        return cx.done();
    }
    let service = open(cx, call.id)?.service;
    let departure = Departure { request, service, call };
    cx.remove(HELD.at(request));
    level::pursue(cx, Goal::Release(service, call))?;
    let demands = level::review(cx, departure)?;
    if !cx.is_refined() {
        return dispatch(cx, request, service, call, demands);
    }
    ask(cx, request, service, call, demands)?;
    cx.delegate_goal(Goal::Review(departure))
}

pub(crate) fn denied(cx: &mut Context, request: u64) -> Outcome {
    let call = awaited(cx, request)?;
    end(cx, call.id, Why::Refused, format!("{} denied {}", cx.peer(), call.tool).leak())
}

pub(crate) fn not_approved(cx: &mut Context, request: u64, by: Address) -> Outcome {
    let Some(call) = cx.get(HELD.at(request)) else { return cx.done() };
    end(cx, call.id, Why::Refused, format!("{by} did not approve {} in time", call.tool).leak())
}

pub(crate) fn not_asked(cx: &mut Context, request: u64, why: Text) -> Outcome {
    let Some(call) = cx.get(HELD.at(request)) else { return cx.done() };
    let reason = format!("{} must approve {}, and cannot be asked: {why}", cx.peer(), call.tool);
    end(cx, call.id, Why::Refused, reason.leak())
}

pub(crate) fn turned_away(cx: &mut Context, id: Text, why: Text) -> Outcome {
    let kind = match cx.cause() {
        Some(Cause::NoSuchAgent | Cause::Withdrawn) => Why::Unreached,
        _ => Why::Refused,
    };
    end(cx, id, kind, format!("{} did not take the call: {why}", cx.peer()).leak())
}

/// Only the service knows whether a call that has left has begun.
pub(crate) fn cancel(cx: &mut Context, id: Text) -> Outcome {
    let Open { number, service, .. } = open(cx, id)?;
    if cx.has(HELD.at(number)) {
        return end(cx, id, Why::Unreached, "the call was cancelled");
    }
    cx.forward_to(service, Msg::Cancel(id))
}

pub(crate) fn replied(cx: &mut Context, id: Text, result: Term) -> Outcome {
    let Open { lists_tools, .. } = answered(cx, id)?;
    cx.remove(OPEN.at(id));
    if lists_tools {
        listing::offer(cx, id, result)?
    } else {
        cx.deliver()?
    }
    level::arrived(cx, Msg::Reply { id, result })
}

pub(crate) fn failed(cx: &mut Context, id: Text, why: Why, reason: Text) -> Outcome {
    answered(cx, id)?;
    end(cx, id, why, reason)
}

fn end(cx: &mut Context, id: Text, why: Why, reason: Text) -> Outcome {
    let Some(Open { number, .. }) = cx.get(OPEN.at(id)) else { return cx.done() };
    while let Some(approver) = cx.get(AWAITS.at(number)) {
        excuse(cx, number, approver);
    }
    forget_approvals(cx, number).remove(HELD.at(number));
    cx.remove(OPEN.at(id)).tell(Msg::Failed { id, why, reason })?;
    match why {
        Why::Refused | Why::Unreached => level::pursue(cx, Goal::Refund(id)),
        Why::Unknown | Why::Withheld => level::pursue(cx, Goal::Settle(id)),
    }
}

fn excuse(cx: &mut Context, request: u64, by: Address) {
    cx.remove(AWAITS.at(request).is(by)).repeal(Obligation::Approval(request, by));
}

fn forget_approvals(cx: &mut Context, request: u64) -> &mut Context {
    for approval in cx.find(APPROVED.at(request)) {
        cx.remove(approval);
    }
    cx
}

fn open(cx: &Context, id: Text) -> Result<Open, Refusal> {
    Ok(cx.get(OPEN.at(id)).ok_or("no such call is open")?)
}

fn awaited(cx: &Context, request: u64) -> Result<Call, Refusal> {
    let (home, sender) = (cx.home(), cx.peer());
    ensure!(home != sender, "nobody approves their own call");
    let call = cx.get(HELD.at(request)).filter(|_| cx.has(AWAITS.at(request).is(sender)));
    Ok(call.ok_or_else(|| format!("{home}'s request {request} is not waiting for {sender}"))?)
}

fn answered(cx: &Context, id: Text) -> Result<Open, Refusal> {
    let open = open(cx, id)?;
    ensure!(
        open.service == cx.peer() && !cx.has(HELD.at(open.number)),
        "the sender was not called"
    );
    Ok(open)
}
