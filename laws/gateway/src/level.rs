//! What every level does for itself: its own rules, budget, rates and marks.

use lgi_sdk::prelude::*;
use lgi_sdk::{Encode, Op, Value};

use crate::roster::Role;
use crate::rules::{self, Case, Rule};
use crate::{ADMIN, ALLOWANCE, Call, Demand, Departure, Goal, Msg, RULES, listing};

pub(crate) const BUDGET: Counter = Counter::new("budget");
/// The price of each open call, to be refunded if it has no effect.
pub(crate) const PAID: Table<Text, u64> = Table::new("paid");
pub(crate) const MARKED: Field<Text> = Field::new("marked");
/// A mark that has been given more than once, and so is no call's own.
pub(crate) const REMARKED: Field<Text> = Field::new("remarked");
/// How many calls a rule has counted, and a ring with the times of the last ones. The key is the rule
/// itself, so an upgrade that moves it keeps its count.
pub(crate) const PACED: Counter = Counter::new("paced");
pub(crate) const RECENT: Table<(Term, u64), u64> = Table::new("recent");
/// For each open call that has left any: the marks that it gave, and its number in each rate.
pub(crate) const TRACES: Table<Text, Trace> = Table::new("trace");
/// The agent has had its first budget.
pub(crate) const STARTED: Text = "started";

/// Its parent is not under this level, so what passes between the two is not this level's money.
pub(crate) const GUEST: Text = "guest";

/// What a call has done to this level's state, and must not be held to if it is judged again.
#[derive(Term, Default)]
pub(crate) struct Trace {
    marks: Vec<Text>,
    counts: Vec<(Term, u64)>,
}

/// The label on money that this level has taken from the sender. A sub-agent is no way round what its
/// parent may no longer do, so a share has the parent's marks.
#[derive(Term)]
enum Receipt {
    Taken { marks: Vec<Text> },
}

pub(crate) fn sent(cx: &mut Context, message: Msg) -> Outcome {
    match message {
        Msg::Call(call) => {
            for demand in charge(cx, call)? {
                cx.label(demand);
            }
        }
        Msg::Grant(_) => {
            ensure!(cx.is(ADMIN) || cx.is_refined(), "only an admin grants");
            if cx.is(ADMIN) {
                return cx.done();
            }
        }
        Msg::Share(amount) => {
            let marks = marks(cx);
            pay(cx, amount, "the share")?;
            cx.label(Receipt::Taken { marks });
        }
        Msg::GiveBack(amount) if !cx.has(GUEST) => {
            pay(cx, amount, "that")?;
            cx.label(Receipt::Taken { marks: Vec::new() });
        }
        Msg::Enrol(_) => return cx.delegate_firmly(),
        Msg::Reply { result, .. } => screen(cx, result)?,
        _ => {}
    }
    cx.delegate()
}

pub(crate) fn arrived(cx: &mut Context, message: Msg) -> Outcome {
    // A sender that is not under this level has neither paid it nor been held to its rules.
    let is_under_us = cx.sender_conforms(cx.law());
    match message {
        // What an admin decides stands, whatever the levels below it make of that.
        Msg::Grant(amount) if cx.sender_is(ADMIN) => {
            credit(cx, amount);
            return cx.delegate_firmly();
        }
        Msg::Enrol(role) => {
            if role == Role::Caller {
                start(cx, cx.get(ALLOWANCE).unwrap_or(0));
            }
            return cx.delegate_firmly();
        }
        Msg::Share(amount) | Msg::GiveBack(amount) if is_under_us => take_in(cx, amount),
        Msg::Share(_) => {
            start(cx, cx.get(ALLOWANCE).unwrap_or(0));
            cx.remove(GUEST).add(GUEST);
        }
        Msg::Call(call) if !is_under_us => {
            let rules = cx.get(RULES);
            Case { rules: &rules, is_root: false, service: cx.home(), call, marks: None }
                .permit()?;
        }
        Msg::Reply { id, result } => {
            if !is_under_us {
                screen(cx, result)?;
            }
            close(cx, id);
        }
        _ => {}
    }
    cx.delegate()
}

pub(crate) fn returned(cx: &mut Context, message: Msg) -> Outcome {
    match message {
        Msg::Share(amount) => credit(cx, amount),
        Msg::GiveBack(amount) if !cx.has(GUEST) => credit(cx, amount),
        _ => {}
    }
    cx.delegate()
}

/// Does this level's part, and has the levels below do theirs.
pub(crate) fn pursue(cx: &mut Context, goal: Goal) -> Outcome {
    match &goal {
        Goal::Refund(id) => {
            credit(cx, cx.get(PAID.at(id)).unwrap_or(0));
            close(cx, id);
        }
        Goal::Settle(id) => close(cx, id),
        &Goal::Release(service, call) => {
            let rules = cx.get(RULES);
            held_case(cx, &rules, service, call).permit()?;
            return cx.delegate_goal(goal);
        }
        &Goal::Review(departure) => {
            for demand in review(cx, departure)? {
                cx.label(demand);
            }
            return cx.delegate_goal(goal);
        }
        Goal::Offer(tools) => _ = cx.label(Demand::Hide(listing::hidden(cx, tools))),
    }
    insist(cx, goal)
}

pub(crate) fn insist(cx: &mut Context, goal: Goal) -> Outcome {
    cx.propose(Op::Delegate { goal: Some(goal.to_term()), firm: true }).done()
}

/// Holds a call to this level's rules, takes its price, and gives the approvals that it needs.
pub(crate) fn charge(cx: &mut Context, call: Call) -> Result<Vec<Demand>, Refusal> {
    let (rules, marks) = (cx.get(RULES), marks(cx));
    let case = Case {
        rules: &rules,
        is_root: cx.level() == 0,
        service: cx.peer(),
        call,
        marks: Some(&marks),
    };
    // An upgrade brings new rules without an adoption.
    rules::check(&rules)?;
    case.permit()?;
    let mut trace = Trace::default();
    for rule in case.restrictions() {
        match *rule {
            Rule::Rate { tool, calls, seconds, .. } => {
                let rule = rule.to_term();
                trace.counts.push((rule, pace(cx, rule, tool, calls, seconds)?));
            }
            Rule::Mark { r#as, .. } if !trace.marks.contains(&r#as) => {
                trace.marks.extend(mark(cx, r#as).then_some(r#as));
            }
            _ => {}
        }
    }
    keep_trace(cx, call.id, trace);
    if cx.get(ALLOWANCE).is_some() {
        let price = case.price()?;
        pay(cx, price, call.tool)?;
        cx.add(PAID.at(call.id).is(price));
    }
    Ok(demands(&case))
}

/// Counts a held call in this level's rates as it leaves, and gives the approvals that it needs by now.
pub(crate) fn review(cx: &mut Context, departure: Departure) -> Result<Vec<Demand>, Refusal> {
    let rules = cx.get(RULES);
    let Departure { service, call, .. } = departure;
    let case = held_case(cx, &rules, service, call);
    let Trace { marks, mut counts } = cx.get(TRACES.at(call.id)).unwrap_or_default();
    let counted = std::mem::take(&mut counts);
    for rule in case.restrictions() {
        let Rule::Rate { tool, calls, seconds, .. } = *rule else { continue };
        let (rule, now, ring) = (rule.to_term(), cx.now(), u64::from(calls));
        // While the call still has its place in the ring, it keeps that and takes no second one.
        let has_place = |&&(by, number): &&_| by == rule && cx.get(PACED.of(rule)) <= number + ring;
        let number = match counted.iter().find(has_place) {
            Some(&(_, number)) => {
                cx.set(RECENT.at((rule, number % ring)), now).done().map(|()| number)
            }
            None => pace(cx, rule, tool, calls, seconds),
        };
        counts.push((rule, number?));
    }
    keep_trace(cx, call.id, Trace { marks, counts });
    Ok(demands(&case))
}

/// A call that was held meets the marks that its caller has now, but for those that it alone gave.
fn held_case<'a>(cx: &Context, rules: &'a [Rule], service: Address, call: Call) -> Case<'a> {
    let (mut marks, own) = (marks(cx), cx.get(TRACES.at(call.id)).unwrap_or_default().marks);
    marks.retain(|mark| !own.contains(mark) || cx.has(REMARKED.is(*mark)));
    Case { rules, is_root: cx.level() == 0, service, call, marks: Some(marks.leak()) }
}

fn demands(case: &Case<'_>) -> Vec<Demand> {
    case.approvals().map(|(by, seconds)| Demand::Approval { by, seconds }).collect()
}

pub(crate) fn marks(cx: &Context) -> Vec<Text> {
    cx.find(MARKED).filter_map(|mark| mark.split()?.1?.as_text()).collect()
}

/// Returns whether the mark is new.
fn mark(cx: &mut Context, mark: Text) -> bool {
    let is_new = !cx.has(MARKED.is(mark));
    if is_new {
        cx.add(MARKED.is(mark));
    } else if !cx.has(REMARKED.is(mark)) {
        cx.add(REMARKED.is(mark));
    }
    is_new
}

fn keep_trace(cx: &mut Context, id: Text, trace: Trace) {
    forget_trace(cx, id);
    if !(trace.marks.is_empty() && trace.counts.is_empty()) {
        cx.add(TRACES.at(id).is(trace));
    }
}

fn forget_trace(cx: &mut Context, id: Text) {
    if cx.has(TRACES.at(id)) {
        cx.remove(TRACES.at(id));
    }
}

fn close(cx: &mut Context, id: Text) {
    forget_trace(cx.remove(PAID.at(id)), id);
}

fn take_in(cx: &mut Context, amount: u64) {
    let labels = cx.sender().into_iter().flat_map(|sender| &sender.labels);
    let mut ours = labels.filter(|label| label.level == cx.level());
    if let Some(Receipt::Taken { marks }) = ours.find_map(|label| Receipt::decode(label.term)) {
        marks.into_iter().for_each(|it| _ = mark(cx, it));
        start(cx, 0);
        credit(cx, amount);
    }
}

/// The call that was `calls` ago must be `seconds` old, so no such stretch of time has more.
/// Gives the call's number in the rule's count.
fn pace(
    cx: &mut Context,
    rule: Term,
    tool: &str,
    calls: u32,
    seconds: u32,
) -> Result<u64, Refusal> {
    let number = cx.get(PACED.of(rule));
    let slot = number.checked_rem(calls.into()).ok_or("the rate is 0 calls")?;
    let (oldest, now) = (RECENT.at((rule, slot)), cx.now());
    let free = cx.get(oldest).map_or(0, |then| then + 1000 * u64::from(seconds));
    let wait = free.saturating_sub(now).div_ceil(1000);
    ensure!(wait == 0, "the rate for {tool} is {calls} in {seconds} s; try again in {wait} s");
    cx.set(oldest, now).incr(PACED.of(rule), 1);
    Ok(number)
}

fn screen(cx: &Context, result: Term) -> Outcome {
    for rule in cx.get(RULES) {
        if let Rule::Withhold(text) = rule {
            ensure!(!mentions(result, text), "the reply has text that is withheld");
        }
    }
    Ok(())
}

fn mentions(term: Term, text: &str) -> bool {
    match term.value() {
        Value::Text(whole) => whole.contains(text),
        Value::List(mut items) => items.any(|item| mentions(item, text)),
        Value::Object(mut fields) => {
            fields.any(|(key, value)| key.contains(text) || mentions(value, text))
        }
        _ => false,
    }
}

fn start(cx: &mut Context, budget: u64) {
    if cx.get(ALLOWANCE).is_some() && !cx.has(STARTED) {
        credit(cx.add(STARTED), budget);
    }
}

fn credit(cx: &mut Context, amount: u64) {
    if cx.get(ALLOWANCE).is_some() {
        cx.incr(BUDGET, amount);
    }
}

fn pay(cx: &mut Context, amount: u64, what: &str) -> Outcome {
    if cx.get(ALLOWANCE).is_some() {
        let left = cx.get(BUDGET);
        ensure!(amount <= left, "the budget has {left} left, and {what} takes {amount}");
        cx.decr(BUDGET, amount);
    }
    Ok(())
}
