//! What `lgi check` holds the law and its refinements to.

use lgi_hospital::{Purchasing as Msg, ROLE};
use lgi_sdk::prelude::*;

use crate::{HELD, Notice, Obligation, Order, PO, THRESHOLD};

pub(crate) fn every_order_is_delivered_held_or_refunded(all: &Community) -> Outcome {
    let order = |it| if let Msg::PurchaseOrder { payment, .. } = it { payment } else { 0 };
    let refund = |it| if let Msg::Refund { payment, .. } = it { payment } else { 0 };
    let held =
        all.agents().flat_map(|server| server.get(HELD)).map(|(_, it)| i128::from(it.payment));
    let known = all.delivered().total(order)
        + all.delivered().total(|Notice::ApprovedOrder(it)| it.payment)
        + (all.forwarded().total(refund) - all.returned().total(refund))
        + all.obligations().total(|Obligation::RefundAgain(it)| it.payment)
        + held.sum::<i128>();
    let paid = all.arrived().total(order);
    ensure!(known == paid, "{paid} was paid, and {known} is accounted for");
    Ok(())
}

pub(crate) fn a_large_order_waits_for_the_officer(all: &Community) -> Outcome {
    for Record { term, agent, .. } in all.delivered() {
        let is_large =
            matches!(term, Msg::PurchaseOrder { payment, .. } if payment > agent.get(THRESHOLD));
        ensure!(!is_large, "{agent} has taken one at once");
    }
    let approvals = all.arrived().tally(|it| matches!(it, Msg::ApproveOrder(_)));
    ensure!(
        all.delivered::<Notice>().count() == approvals,
        "what goes ahead is not what was approved"
    );
    Ok(())
}

pub(crate) fn the_officer_is_asked_about_each_held_order(all: &Community) -> Outcome {
    for server in all.agents() {
        for (number, Order { payment, .. }) in server.get(HELD) {
            ensure!(payment > server.get(THRESHOLD), "order {number} is small, and is held");
            let is_request =
                |it| matches!(it, Msg::ApprovalNeeded { order, .. } if order == number);
            let (asked, failed) = (
                all.forwarded().at(server).tally(is_request),
                all.returned().at(server).tally(is_request),
            );
            ensure!(
                (asked, failed) == (1, 0),
                "order {number} waits, and the officer will not know which it is"
            );
        }
    }
    Ok(())
}

pub(crate) fn a_refund_goes_to_its_buyer(all: &Community) -> Outcome {
    for Record { term, peer, .. } in all.forwarded() {
        let Msg::Refund { payment: refund, .. } = term else { continue };
        let is_paid = |it: Record<Msg>| {
            it.peer == peer
                && matches!(it.term, Msg::PurchaseOrder { payment, .. } if payment == refund)
        };
        ensure!(all.arrived().any(is_paid), "{peer} gets {refund}, which it never paid");
    }
    Ok(())
}

pub(crate) fn a_certified_server_hears_only_po(all: &Community) -> Outcome {
    for Record { agent, peer, .. } in all.arrived::<Term>().filter(|it| !it.is_by_superior()) {
        ensure!(agent.has(ROLE.is("purchase-server")), "{agent} serves without its certificate");
        ensure!(all.holders(peer).any(|it| it.conforms(PO)), "{agent} has heard {peer}");
    }
    Ok(())
}
