//! The purchase server: it takes orders that po has paid for, and holds large ones for the budget
//! officer.

mod invariants;

use invariants::*;
use lgi_hospital::{Identity, Purchasing as Msg, ROLE, tell_returned};
use lgi_sdk::prelude::*;

const PO: Portal = Portal::new("po");
const OFFICER: Alias = Alias::new("budget-officer");
const THRESHOLD: Setting<u64> = Setting::new("threshold").or("10000");

/// Orders that wait for the budget officer, by number.
const HELD: Table<u64, Order> = Table::new("held");
/// How many refunds are to be sent again.
const OWED: Counter = Counter::new("owed");
const LAST_NUMBER: Counter = Counter::new("last-number");

#[derive(Term)]
struct Order {
    buyer: Address,
    specs: Text,
    payment: u64,
}

#[derive(Term)]
enum Attribute {
    Role(Role),
}

#[derive(Term)]
enum Role {
    PurchaseServer,
}

#[derive(Term)]
enum Notice {
    ApprovedOrder(Order),
}

#[derive(Term)]
enum Obligation {
    /// A refund has found nobody, as when its buyer has left.
    RefundAgain(Order),
}

struct PurchaseServer;

#[law(
    name = "purchase-server",
    refines = "gl",
    closed,
    settings = [PO, OFFICER, THRESHOLD],
    state = [ROLE, HELD, OWED, LAST_NUMBER],
    invariants = [
        every_order_is_delivered_held_or_refunded,
        a_large_order_waits_for_the_officer,
        the_officer_is_asked_about_each_held_order,
        a_refund_goes_to_its_buyer,
        a_certified_server_hears_only_po,
    ],
)]
impl Law for PurchaseServer {
    type Message = Msg;
    type Attribute = Attribute;

    fn certified(cx: &mut Context, _: Attribute) -> Outcome {
        cx.remove(ROLE.is("purchase-server")).add(ROLE.is("purchase-server")).done()
    }

    fn sent(cx: &mut Context, message: Msg) -> Outcome {
        ensure!(matches!(message, Msg::Leave), "the server's actor sends nothing");
        ensure!(!cx.has(HELD) && cx.get(OWED) == 0, "the server holds orders, or owes refunds");
        cx.done()
    }

    fn arrived_from_outside(cx: &mut Context, message: Msg) -> Outcome {
        ensure!(cx.has(ROLE.is("purchase-server")), "the server has presented no certificate");
        ensure!(cx.sender_conforms(PO), "the sender is not under po");
        match message {
            Msg::PurchaseOrder { payment, .. } if payment <= cx.get(THRESHOLD) => cx.deliver(),
            Msg::PurchaseOrder { specs, payment } => {
                let order = cx.incr(LAST_NUMBER, 1).get(LAST_NUMBER);
                let held = Order { buyer: cx.peer(), specs, payment };
                let buyer = Identity::of_sender(cx)?.name;
                let request = Msg::ApprovalNeeded { order, buyer, specs, payment };
                cx.set(HELD.at(order), held).forward_to(OFFICER.under(PO), request)
            }
            Msg::ApproveOrder(number) => {
                let order = take(cx, number)?;
                cx.tell(Notice::ApprovedOrder(order))
            }
            Msg::RejectOrder(number) => refund(cx, number),
            _ => refuse!("this message is not for the purchase server"),
        }
    }

    fn exception(cx: &mut Context, message: Msg) -> Outcome {
        match message {
            Msg::ApprovalNeeded { order, .. } => refund(cx, order),
            Msg::Refund { specs, payment } => {
                let again = Obligation::RefundAgain(Order { buyer: cx.peer(), specs, payment });
                tell_returned(cx.incr(OWED, 1).impose(again, Duration::from_hours(24)))
            }
            _ => cx.done(),
        }
    }

    fn obligation_due(cx: &mut Context, Obligation::RefundAgain(order): Obligation) -> Outcome {
        let Order { buyer, specs, payment } = order;
        cx.decr(OWED, 1).forward_to(buyer.under(PO), Msg::Refund { payment, specs })
    }
}

fn take(cx: &mut Context, number: u64) -> Result<Order, Text> {
    let order = cx.get(HELD.at(number)).ok_or("no order with this number is held")?;
    cx.remove(HELD.at(number));
    Ok(order)
}

fn refund(cx: &mut Context, number: u64) -> Outcome {
    let Order { buyer, specs, payment } = take(cx, number)?;
    cx.forward_to(buyer.under(PO), Msg::Refund { specs, payment })
}
