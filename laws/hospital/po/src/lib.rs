//! Purchase orders: money comes only from the budget officer, and nobody spends more than they
//! have. A refinement decides who may pay whom; this law keeps the books.

mod invariants;

use invariants::*;
use lgi_enterprise::principal;
use lgi_hospital::{BUDGET, Purchasing as Msg, ROLE, tell_returned};
use lgi_sdk::prelude::*;

const SERVER: Portal = Portal::new("purchase-server");

/// At the budget officer: all that it has given out.
const ASSIGNED: Counter = Counter::new("assigned");

/// What this law's deposits are called at a principal.
const DEPOSITS: Text = "budget";

#[derive(Term)]
enum Attribute {
    Role(Text),
}

struct PurchaseOrders;

#[law(
    name = "po",
    refines = "gl",
    open(may_send = ["transfer"]),
    settings = [SERVER],
    state = [BUDGET, ASSIGNED, ROLE],
    initial = ["budget(0)"],
    conserves(
        money,
        held = ["budget(N)"],
        carried = ["assign-budget(N)", "transfer(amount: N, purpose: _)"],
    ),
    invariants = [
        money_is_conserved,
        nobody_is_in_debt,
        roles_are_as_certified,
        only_the_officer_assigns_and_decides,
        only_a_refinement_moves_money,
        orders_are_with_the_server,
        a_sender_hears_of_what_came_back,
    ],
)]
impl Law for PurchaseOrders {
    type Message = Msg;
    type Attribute = Attribute;

    fn certified(cx: &mut Context, Attribute::Role(role): Attribute) -> Outcome {
        if !cx.has(ROLE.is(role)) {
            cx.add(ROLE.is(role));
        }
        cx.done()
    }

    fn sent(cx: &mut Context, message: Msg) -> Outcome {
        match message {
            Msg::AssignBudget(amount) => {
                ensure!(is_officer(cx), "only the budget officer assigns budgets");
                cx.mint(Self::MONEY, amount).incr(ASSIGNED, amount).forward()?;
            }
            Msg::PurchaseOrder { payment, .. } => {
                pay_out(cx, payment)?;
                cx.forward_to(cx.peer().under(SERVER), message)?;
            }
            Msg::ApproveOrder(_) | Msg::RejectOrder(_) => {
                ensure!(is_officer(cx), "only the budget officer decides on large orders");
                cx.forward_to(cx.peer().under(SERVER), message)?;
            }
            Msg::DepositBudget(amount) => {
                pay_out(cx, amount)?;
                principal::deposit(cx, DEPOSITS, amount, Vec::new())?;
            }
            Msg::WithdrawBudget(amount) => principal::withdraw(cx, DEPOSITS, amount)?,
            Msg::Leave => {
                ensure!(cx.get(BUDGET) == 0, "the avatar must first spend or deposit its budget");
            }
            Msg::Transfer { .. } | Msg::ApprovalNeeded { .. } | Msg::Refund { .. } => {
                refuse!("only a law sends this message")
            }
        }
        cx.delegate()
    }

    fn arrived(cx: &mut Context, message: Msg) -> Outcome {
        match message {
            Msg::AssignBudget(amount) => cx.incr(BUDGET, amount).deliver()?,
            Msg::Transfer { amount, .. } => cx.incr(BUDGET, amount).done()?,
            _ => refuse!("this message is not for an agent under po"),
        }
        cx.delegate()
    }

    fn arrived_from_outside(cx: &mut Context, message: Msg) -> Outcome {
        ensure!(cx.sender_conforms(SERVER), "the sender is under neither po nor the server's law");
        match message {
            Msg::ApprovalNeeded { .. } => {
                ensure!(is_officer(cx), "only the budget officer decides on large orders");
                cx.deliver()?;
            }
            Msg::Refund { payment, .. } => pay_in(cx, payment).deliver()?,
            _ => refuse!("the purchase server has no say in this"),
        }
        cx.delegate_firmly()
    }

    fn exception(cx: &mut Context, message: Msg) -> Outcome {
        match message {
            Msg::AssignBudget(amount) => cx.burn(Self::MONEY, amount).decr(ASSIGNED, amount),
            Msg::PurchaseOrder { payment, .. } => pay_in(cx, payment),
            Msg::Transfer { amount, .. } => cx.incr(BUDGET, amount),
            _ => cx,
        };
        tell_returned(cx)?;
        cx.delegate()
    }

    /// The principal pays out, or what was sent to it comes back.
    fn otherwise(cx: &mut Context) -> Outcome {
        let credit = principal::credit(cx, DEPOSITS);
        if let Some(amount) = credit {
            pay_in(cx, amount);
        }
        match credit {
            _ if principal::returned(cx).is_some() => cx.tell(lgi_enterprise::refusal(cx))?,
            Some(amount) => cx.tell(Msg::WithdrawBudget(amount))?,
            None => {}
        }
        cx.delegate()
    }

    fn rewrite(cx: &mut Context, proposed: Proposed) -> Outcome {
        let Some((to, transfer @ Msg::Transfer { amount, .. })) = proposed.forwards() else {
            return cx.keep(&proposed);
        };
        ensure!(cx.is_within(to.law), "money moves only between agents under po");
        debit(cx, amount)?;
        // Forwarded in this law's name, so that a failure comes back here for its refund.
        cx.forward_to(to, transfer)
    }
}

fn is_officer(cx: &Context) -> bool {
    cx.has(ROLE.is("budget-officer"))
}

/// Money leaves for another law: the server's, or a principal's.
fn pay_out(cx: &mut Context, amount: u64) -> Outcome {
    debit(cx.burn(PurchaseOrders::MONEY, amount), amount)
}

/// Money comes back from one of those.
fn pay_in(cx: &mut Context, amount: u64) -> &mut Context {
    cx.mint(PurchaseOrders::MONEY, amount).incr(BUDGET, amount)
}

fn debit(cx: &mut Context, amount: u64) -> Outcome {
    let budget = cx.get(BUDGET);
    ensure!(amount <= budget, "{amount} is more than the budget of {budget}");
    cx.decr(BUDGET, amount).done()
}
