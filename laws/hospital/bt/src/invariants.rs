//! What `lgi check` holds the law and its refinements to.

use lgi_hospital::{BUDGET, Identity, ROLE};
use lgi_sdk::prelude::*;

use crate::{APPROVED, DESK, FORMER_TEAM, Msg, Purpose, TEAM};

pub(crate) fn a_buyer_was_approved_by_its_department(all: &Community) -> Outcome {
    for buyer in all.agents() {
        let Some(manager) = buyer.get(TEAM).and_then(|team| all.agent(team)) else { continue };
        let own = Identity::held_by(buyer).ok_or("a buyer has no name")?;
        ensure!(has_approved(all, manager, own.name, own.dept), "{buyer} was not");
    }
    Ok(())
}

pub(crate) fn approvals_come_from_department_managers(all: &Community) -> Outcome {
    for manager in all.agents() {
        for (name, approval) in manager.get(APPROVED) {
            ensure!(
                has_approved(all, manager, name, approval.dept),
                "{manager} has one for {name} that does not"
            );
        }
    }
    Ok(())
}

pub(crate) fn an_approval_is_used_once(all: &Community) -> Outcome {
    for manager in all.agents().filter(|&agent| is_manager(agent)) {
        let is_appointment = |it| matches!(it, Msg::Appointed(..));
        let failed = all.returned().at(manager).tally(is_appointment);
        let approvals =
            all.arrived().at(manager).tally(|it| matches!(it, Msg::ApproveBuyer { .. }));
        ensure!(
            all.forwarded().at(manager).tally(is_appointment) <= approvals + failed,
            "{manager} has used one twice"
        );
    }
    Ok(())
}

pub(crate) fn each_message_is_sent_by_its_role(all: &Community) -> Outcome {
    for Record { term, agent, .. } in all.sent() {
        let may = match term {
            Msg::RequestBuyer(_)
            | Msg::AppointBuyer(_)
            | Msg::RemoveBuyer
            | Msg::DepositBudget(_)
            | Msg::WithdrawBudget(_)
            | Msg::GrantBudget(_) => is_manager(agent),
            Msg::TransferBudget(_) | Msg::PurchaseOrder { .. } => agent.has(TEAM),
            Msg::Leave => !agent.has(TEAM) && !is_manager(agent),
            other => matches!(other, Msg::AssignBudget(_)),
        };
        ensure!(may, "{agent} has sent what it may not");
    }
    Ok(())
}

pub(crate) fn each_message_stays_in_its_team(all: &Community) -> Outcome {
    for Record { term, agent, peer, .. } in all.arrived() {
        let team = agent.get(TEAM);
        let may = match term {
            Msg::Appointed(..) => team.is_none() && !is_manager(agent),
            Msg::RemoveBuyer | Msg::Transfer { purpose: Purpose::Grant, .. } => team == Some(peer),
            Msg::Transfer { purpose: Purpose::Share(theirs), .. } => team == Some(theirs),
            Msg::Refund { .. } => true,
            _ => is_manager(agent),
        };
        ensure!(may, "{agent} has taken from {peer} what is not for it");
    }
    for Record { term, agent, .. } in all.forwarded() {
        if let Msg::Transfer { purpose: Purpose::Share(team), .. } = term {
            ensure!(agent.get(TEAM) == Some(team), "{agent} has shared with another team");
        }
    }
    Ok(())
}

pub(crate) fn a_buyer_serves_until_it_is_removed(all: &Community) -> Outcome {
    for agent in all.agents() {
        let joined = all.arrived().at(agent).tally(|it| matches!(it, Msg::Appointed(..)));
        let removed = all.arrived().at(agent).tally(|it| matches!(it, Msg::RemoveBuyer));
        let undone = all.forwarded().at(agent).tally(|it| matches!(it, Msg::NoSuchDesk(_)));
        ensure!(joined == removed + undone + agent.count(TEAM), "{agent} does not");
        ensure!(
            !agent.has(TEAM) || !agent.has(FORMER_TEAM),
            "{agent} still answers to its last team"
        );
    }
    Ok(())
}

pub(crate) fn a_desk_hears_of_joining_and_leaving(all: &Community) -> Outcome {
    for agent in all.agents() {
        let desks = all
            .arrived()
            .at(agent)
            .tally(|it| matches!(it, Msg::Appointed(_, it) if it.desk.is_some()));
        let joined = all.forwarded().at(agent).tally(|it| matches!(it, Msg::JoinedTeam));
        let left =
            all.forwarded().at(agent).tally(|it| matches!(it, Msg::LeftTeam | Msg::NoSuchDesk(_)));
        ensure!(desks == joined && joined == left + agent.count(DESK), "{agent}'s has not");
    }
    Ok(())
}

pub(crate) fn only_the_team_holds_its_money(all: &Community) -> Outcome {
    for agent in all.agents().filter(|&agent| !is_manager(agent) && !agent.has(TEAM)) {
        // What cannot be handed back stays, until the next refund takes it along.
        let stranded = all
            .returned()
            .at(agent)
            .tally(|it| matches!(it, Msg::Transfer { purpose: Purpose::Return, .. }));
        ensure!(agent.sum(BUDGET) == 0 || stranded > 0, "{agent} has some, and is in no team");
    }
    Ok(())
}

pub(crate) fn the_manager_gets_a_copy_of_each_order(all: &Community) -> Outcome {
    let orders = all.sent().filter_map(|it| match it.term {
        Msg::PurchaseOrder { specs, payment } => Some((it.agent.get(TEAM), specs, payment)),
        _ => None,
    });
    let copies = all.forwarded().filter_map(|it| match it.term {
        Msg::OrderCopy { specs, payment } => Some((Some(it.peer), specs, payment)),
        _ => None,
    });
    ensure!(orders.eq(copies), "the copies are not the orders");
    Ok(())
}

/// Whether a manager of the department has told the team's that this person may buy.
fn has_approved(all: &Community, manager: Member, person: Text, dept: Text) -> bool {
    all.arrived().at(manager).any(|it| {
        matches!(it.term, Msg::ApproveBuyer { name, .. } if name == person)
            && it.label().is_some_and(|by: Identity| by.manager && by.dept == dept)
    })
}

fn is_manager(agent: Member) -> bool {
    agent.has(ROLE.is("team-manager"))
}
