//! What `lgi check` holds the law and its refinements to.

use lgi_enterprise::PRINCIPALS;
use lgi_enterprise::principal::{Answer, CONSUMABLES, Envelope, Request};
use lgi_hospital::{BUDGET, Notice, Purchasing as Msg, ROLE};
use lgi_sdk::prelude::*;

use crate::{ASSIGNED, Attribute, SERVER};

pub(crate) fn money_is_conserved(all: &Community) -> Outcome {
    let assignment = |it| if let Msg::AssignBudget(amount) = it { amount } else { 0 };
    let assigned = all.sent().total(assignment) - all.returned().total(assignment);
    let moving = all.in_flight().total(|message| match message {
        Msg::AssignBudget(amount) | Msg::Transfer { amount, .. } => amount,
        _ => 0,
    });
    let known = all.total(BUDGET) + moving + with_principals(all) + spent(all);
    ensure!(known == assigned, "the officer assigned {assigned}, and {known} is held or spent");
    ensure!(
        all.total(ASSIGNED) == assigned,
        "the officer assigned {assigned}, and its books differ"
    );
    Ok(())
}

pub(crate) fn nobody_is_in_debt(all: &Community) -> Outcome {
    for agent in all.agents() {
        ensure!(agent.sum(BUDGET) >= 0, "{agent} has spent more than it had");
    }
    Ok(())
}

pub(crate) fn roles_are_as_certified(all: &Community) -> Outcome {
    for agent in all.agents() {
        let certified = || {
            all.certified().at(agent).map(|it| it.term).map(|Attribute::Role(role)| ROLE.is(role))
        };
        ensure!(
            agent.find(ROLE).all(|role| certified().any(|it| it == role)),
            "{agent} has a role that nobody gave it"
        );
        ensure!(certified().all(|role| agent.has(role)), "{agent} has lost a role");
    }
    Ok(())
}

pub(crate) fn only_the_officer_assigns_and_decides(all: &Community) -> Outcome {
    let orders = all.forwarded().filter(|it| {
        matches!(it.term, Msg::AssignBudget(_) | Msg::ApproveOrder(_) | Msg::RejectOrder(_))
    });
    let requests = all.arrived().filter(|it| matches!(it.term, Msg::ApprovalNeeded { .. }));
    for Record { agent, .. } in orders.chain(requests) {
        ensure!(agent.has(ROLE.is("budget-officer")), "{agent} has acted for the officer");
    }
    Ok(())
}

pub(crate) fn only_a_refinement_moves_money(all: &Community) -> Outcome {
    for Record { term, agent, .. } in all.sent() {
        let is_a_laws =
            matches!(term, Msg::Transfer { .. } | Msg::ApprovalNeeded { .. } | Msg::Refund { .. });
        ensure!(!is_a_laws, "{agent}'s actor has sent what only a law may");
    }
    Ok(())
}

pub(crate) fn orders_are_with_the_server(all: &Community) -> Outcome {
    let is_server = |peer| all.holders(peer).any(|agent| agent.conforms(SERVER));
    let is_stray =
        |it: &Record<Msg>| matches!(it.term, Msg::PurchaseOrder { .. }) && !is_server(it.peer);
    let undone = all.in_flight().chain(all.returned()).filter(is_stray).count();
    ensure!(all.forwarded().filter(is_stray).count() == undone, "somebody else has taken one");
    for Record { term, peer, .. } in all.arrived() {
        let is_answer = matches!(term, Msg::Refund { .. } | Msg::ApprovalNeeded { .. });
        ensure!(!is_answer || is_server(peer), "{peer} has spoken for the server");
    }
    Ok(())
}

pub(crate) fn a_sender_hears_of_what_came_back(all: &Community) -> Outcome {
    let told = all.delivered::<Notice>().filter(|it| !it.is_by_refinement()).count();
    ensure!(all.returned::<Msg>().count() == told, "a message came back unreported");
    Ok(())
}

/// What has been paid for orders, and has not come back.
fn spent(all: &Community) -> i128 {
    let payment = |it| if let Msg::PurchaseOrder { payment, .. } = it { payment } else { 0 };
    let refund = |it| if let Msg::Refund { payment, .. } = it { payment } else { 0 };
    all.forwarded().total(payment) - all.returned().total(payment) - all.arrived().total(refund)
}

/// What principals hold for this law, and what is on its way to them or from them.
fn with_principals(all: &Community) -> i128 {
    let law = all.law().to_string();
    let is_principal = |agent: &Member| agent.conforms(PRINCIPALS);
    let held = all.outsiders().filter(is_principal).flat_map(|it| it.get(CONSUMABLES));
    let payouts = all.in_flight_outside().filter(|it| is_principal(&it.agent));
    let payouts = payouts.filter_map(|it| match it.term {
        Envelope::Answer(_, Answer::ConsumableTerm { pot, amount }) => Some((pot, amount)),
        _ => None,
    });
    let ours = held.chain(payouts).filter(|(pot, _)| pot.issuer == law).map(|(_, amount)| amount);
    let deposits = all.in_flight().filter(|it| !it.is_by_refinement() && !it.is_by_superior());
    let deposits = deposits.map(|it| match it.term {
        Request::PutConsumableTerm { amount, .. } => amount,
        _ => 0,
    });
    ours.chain(deposits).map(i128::from).sum()
}
