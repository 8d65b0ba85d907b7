//! Which calls an agent may make through a gateway. The settings hold the policy, and the module can
//! stand under itself with other settings.
//!
//! Every level keeps its own rules, budget and marks (`level`). Only the root knows roles and moves
//! messages: `roster` for agents and money, `caller` and `service` for the two ends of a call.

mod caller;
mod invariants;
mod level;
mod listing;
mod pattern;
mod roster;
mod rules;
mod service;

use invariants::*;
use lgi_sdk::prelude::*;
use lgi_sdk::{Event, Op};
use roster::Role;
use rules::Rule;

const ADMIN: Alias = Alias::new("admin");
const RULES: Setting<Vec<Rule>> = Setting::new("rules").or("[]");
/// What an agent has when the admin enrols it. Without it this level keeps no accounts.
const ALLOWANCE: Setting<Option<u64>> = Setting::new("budget").or("null");
const REFINES: Superior = Superior::new("refines");

#[derive(Term)]
enum Msg {
    Enrol(Role),
    Grant(u64),
    Share(u64),
    GiveBack(u64),
    Call(Call),
    Cancel(Text),
    Ask { request: u64, service: Address, tool: Text, args: Term, until: u64 },
    Approve(u64),
    Deny(u64),
    Begin { id: Text, by: Text, seconds: u32 },
    Reply { id: Text, result: Term },
    Failed { id: Text, why: Why, reason: Text },
}

#[derive(Term, Clone, Copy)]
struct Call {
    id: Text,
    tool: Text,
    args: Term,
}

/// Why a call has no reply. After the first two it has had no effect.
#[derive(Term, Clone, Copy)]
enum Why {
    Refused,
    Unreached,
    Unknown,
    Withheld,
}

/// Tells an actor that a message of its own, other than a call, had no effect.
#[derive(Term)]
enum Notice {
    Returned { to: Address, message: Term, reason: Text },
}

#[derive(Term)]
enum Obligation {
    Approval(u64, Address),
    Answer(Address, Text),
}

/// What the root asks of the levels below.
#[derive(Term)]
enum Goal {
    Refund(Text),
    Settle(Text),
    /// A call has its approvals, and an upgrade may have changed the rules while it waited.
    Release(Address, Call),
    /// It is about to leave. Do the rates have room for it, and whose approval does it need by now?
    /// This is a goal apart, since a team's copy may be of a release that knows only the one above.
    Review(Departure),
    /// A service has these tools. Which should the actor not be shown?
    Offer(Vec<Text>),
}

/// A call that was held, and has all the approvals that it was found to need.
#[derive(Term, Clone, Copy)]
struct Departure {
    request: u64,
    service: Address,
    call: Call,
}

/// What a level below tells the root, by a label that the root does not pass on.
#[derive(Term)]
enum Demand {
    Approval {
        by: Address,
        seconds: u32,
    },
    /// Places in an [`Goal::Offer`].
    Hide(Vec<u16>),
}

struct Gateway;

#[law(
    name = "gateway",
    fuel = 200_000_000,
    settings = [ADMIN, RULES, ALLOWANCE, REFINES],
    state = [
        roster::ROLE, roster::PARENT,
        level::BUDGET, level::PAID, level::MARKED, level::PACED.of(Term), level::RECENT,
        level::REMARKED, level::TRACES, level::STARTED, level::GUEST,
        caller::CALLS, caller::OPEN, caller::HELD, caller::AWAITS, caller::APPROVED,
        service::SERVING, service::TICKETS,
    ],
    protects = ["role", "parent"],
    private = [
        "budget", "paid", "marked", "remarked", "paced", "recent", "trace", "started", "guest",
        "calls", "open", "held", "awaits", "approved", "serving", "tickets",
    ],
    invariants = [
        nobody_overspends,
        sharing_makes_no_money,
        only_callers_call_and_only_what_is_allowed,
        no_call_leaves_without_its_approvals,
    ],
)]
impl Law for Gateway {
    fn adopted(cx: &mut Context, args: Term) -> Outcome {
        rules::check(&cx.get(RULES))?;
        if cx.level() == 0 {
            roster::adopted(cx, args)?;
        }
        cx.delegate()
    }

    fn sent(cx: &mut Context, message: Msg) -> Outcome {
        match message {
            _ if cx.level() > 0 => level::sent(cx, message),
            Msg::Enrol(_) | Msg::Grant(_) | Msg::Share(_) | Msg::GiveBack(_) => {
                roster::sent(cx, message)
            }
            Msg::Call(call) => caller::call(cx, call),
            Msg::Cancel(id) => caller::cancel(cx, id),
            Msg::Approve(_) | Msg::Deny(_) => {
                roster::require(cx, Role::Approver)?;
                cx.forward()
            }
            Msg::Begin { id, seconds, .. } => service::begin(cx, id, seconds),
            Msg::Reply { id, result } => service::reply(cx, id, result),
            Msg::Failed { id, why, reason } => service::fail(cx, id, why, reason),
            Msg::Ask { .. } => refuse!("only the law asks for approval"),
        }
    }

    fn arrived(cx: &mut Context, message: Msg) -> Outcome {
        match message {
            _ if cx.level() > 0 => level::arrived(cx, message),
            Msg::Enrol(_) | Msg::Grant(_) | Msg::Share(_) | Msg::GiveBack(_) => {
                roster::arrived(cx, message)
            }
            Msg::Call(call) => service::take(cx, call),
            Msg::Cancel(id) => service::cancel(cx, id),
            Msg::Ask { .. } => {
                roster::require(cx, Role::Approver)?;
                cx.deliver()
            }
            Msg::Approve(request) => caller::approved(cx, request),
            Msg::Deny(request) => caller::denied(cx, request),
            Msg::Reply { id, result } => caller::replied(cx, id, result),
            Msg::Failed { id, why, reason } => caller::failed(cx, id, why, reason),
            Msg::Begin { .. } => refuse!("`begin` never leaves its service"),
        }
    }

    fn arrived_from_outside(cx: &mut Context, message: Msg) -> Outcome {
        ensure!(cx.level() > 0, "the sender is under another root");
        level::arrived(cx, message)
    }

    fn exception(cx: &mut Context, message: Msg) -> Outcome {
        let &Event::Exception { reason, .. } = cx.event() else { return cx.done() };
        match message {
            _ if cx.level() > 0 => level::returned(cx, message),
            Msg::Call(call) => caller::turned_away(cx, call.id, reason),
            Msg::Ask { request, .. } => caller::not_asked(cx, request, reason),
            Msg::Reply { id, .. } => {
                cx.forward_to(cx.peer(), Msg::Failed { id, why: Why::Withheld, reason })
            }
            Msg::Cancel(_) | Msg::Failed { .. } => cx.done(),
            _ => {
                cx.tell(Notice::Returned { to: cx.peer(), message: cx.message(), reason })?;
                level::returned(cx, message)
            }
        }
    }

    fn obligation_due(cx: &mut Context, obligation: Obligation) -> Outcome {
        match obligation {
            Obligation::Approval(request, by) => caller::not_approved(cx, request, by),
            Obligation::Answer(caller, id) => service::overdue(cx, caller, id),
        }
    }

    fn goal(cx: &mut Context, goal: Goal) -> Outcome {
        level::pursue(cx, goal)
    }

    fn otherwise(cx: &mut Context) -> Outcome {
        cx.delegate()
    }

    fn rewrite_all(cx: &mut Context, proposal: Vec<Proposed>) -> Outcome {
        if cx.level() > 0 {
            return proposal.iter().try_for_each(|proposed| cx.keep(proposed));
        }
        let mut demands = Vec::new();
        for proposed in proposal {
            match proposed.op {
                Op::Label(label) if let Some(demand) = Demand::decode(label) => {
                    demands.push(demand)
                }
                Op::Forward(_, message) if Msg::decode(message).is_some() => {
                    refuse!("a refinement may not send the gateway's messages")
                }
                // A gateway acts on these whatever their shape.
                Op::Deliver(it)
                    if matches!(it.functor(), Some("call" | "reply" | "failed" | "ask")) =>
                {
                    refuse!("a refinement may not deliver the gateway's messages")
                }
                _ => cx.keep(&proposed)?,
            }
        }
        let is_sent = matches!(cx.event(), Event::Sent { .. });
        match (cx.goal().and_then(Goal::decode), Msg::decode(cx.message())) {
            (None, Some(Msg::Call(call))) if is_sent => {
                caller::dispatch(cx, cx.get(caller::CALLS), cx.peer(), call, demands)
            }
            (Some(Goal::Review(Departure { request, service, call })), _) => {
                caller::dispatch(cx, request, service, call, demands)
            }
            (Some(Goal::Offer(tools)), Some(Msg::Reply { id, result })) => {
                listing::show(cx, id, result, &tools, demands)
            }
            _ => cx.done(),
        }
    }
}
