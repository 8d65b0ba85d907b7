//! What `lgi check` holds the law and its refinements to.

use lgi_sdk::prelude::*;

use crate::{APPOINTED, Attribute, BUDGET, CHIEF, Failure, Msg, ROLE, Role, TYPE, Type};

pub(crate) fn orders_never_exceed_what_the_chief_provided(all: &Community) -> Outcome {
    let (provided, spent, left) = (provided(all), spent(all), all.total(BUDGET));
    ensure!(spent <= provided, "the chief provided {provided}, and {spent} is spent");
    ensure!(left <= provided, "the chief provided {provided}, and {left} can be spent");
    for agent in all.agents() {
        ensure!(agent.sum(BUDGET) >= 0, "{agent} has spent more than it had");
    }
    Ok(())
}

pub(crate) fn no_money_is_lost(all: &Community) -> Outcome {
    let moving = all.in_flight().total(|message| match message {
        Msg::AppointSupervisor(n) | Msg::DelegateSupervisor(n) | Msg::AssignBudget(n) => n,
        _ => 0,
    });
    let (provided, known) = (provided(all), all.total(BUDGET) + moving + spent(all));
    ensure!(known == provided, "the chief provided {provided}, and {known} is held or spent");
    Ok(())
}

pub(crate) fn at_most_one_supervisor(all: &Community) -> Outcome {
    let moving = all
        .in_flight()
        .tally(|it| matches!(it, Msg::AppointSupervisor(_) | Msg::DelegateSupervisor(_)));
    let count = moving + all.agents().filter(|&agent| is_supervisor(agent)).count();
    ensure!(count <= 1, "there are {count}, with those on their way");
    Ok(())
}

pub(crate) fn the_chief_knows_of_the_supervisor(all: &Community) -> Outcome {
    let is_failure = |it| matches!(it, Msg::Exception(Failure::FailedDelegation(_)));
    let appointed = all.sent().tally(|it| matches!(it, Msg::AppointSupervisor(_)));
    let believes = all.agents().any(|agent| agent.is(CHIEF) && agent.has(APPOINTED));
    ensure!(
        believes == (appointed > all.arrived().tally(is_failure)),
        "it is wrong about whether there is one"
    );
    let passed = all.arrived().tally(|it| matches!(it, Msg::DelegateSupervisor(_)));
    ensure!(
        passed == all.forwarded().tally(|it| matches!(it, Msg::Delegated(..))),
        "the role moved unreported"
    );
    Ok(())
}

pub(crate) fn nobody_both_supervises_and_audits(all: &Community) -> Outcome {
    for Record { agent, .. } in all.arrived().filter(|it| matches!(it.term, Msg::AppointAuditor)) {
        let is_now = all.agent(agent.address()).is_some_and(is_supervisor);
        ensure!(!is_supervisor(agent) && !is_now, "{agent} has had both roles at once");
    }
    Ok(())
}

pub(crate) fn the_first_type_decides_what_an_agent_holds(all: &Community) -> Outcome {
    for agent in all.agents() {
        let kind = agent.get(TYPE);
        let others = all.certified().at(agent).tally(|Attribute::Type(it)| Some(it) != kind);
        ensure!(others == 0, "{agent} has had two types");
        ensure!(
            !agent.has(ROLE) || kind == Some(Type::Management),
            "{agent} has a role, and is not management"
        );
        let may_hold = is_supervisor(agent) || kind == Some(Type::Staff);
        ensure!(may_hold || agent.sum(BUDGET) == 0, "{agent} has a budget, and may have none");
    }
    Ok(())
}

pub(crate) fn each_message_is_sent_by_its_role(all: &Community) -> Outcome {
    for Record { term, agent, .. } in all.sent() {
        let may = match term {
            Msg::AppointSupervisor(_) | Msg::AppointAuditor => agent.is(CHIEF),
            Msg::DelegateSupervisor(_) | Msg::AssignBudget(_) => is_supervisor(agent),
            Msg::PurchaseOrder { .. } => agent.get(TYPE) == Some(Type::Staff),
            Msg::Delegated(..) | Msg::Exception(_) => false,
        };
        ensure!(may, "{agent} has sent what it may not");
    }
    Ok(())
}

/// Less what has been reported back to the chief.
fn provided(all: &Community) -> i128 {
    all.forwarded().total(|message| match message {
        Msg::AppointSupervisor(n) => i128::from(n),
        Msg::Exception(Failure::FailedDelegation(n) | Failure::AssignBudget(n)) => -i128::from(n),
        _ => 0,
    })
}

fn spent(all: &Community) -> i128 {
    let payment = |it| if let Msg::PurchaseOrder { payment, .. } = it { payment } else { 0 };
    all.forwarded().total(payment) - all.returned().total(payment)
}

fn is_supervisor(agent: Member) -> bool {
    agent.has(ROLE.is(Role::Supervisor))
}
