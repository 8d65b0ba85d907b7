//! What `lgi check` holds the law and its refinements to.

use lgi_hospital::{Identity, ROLE};
use lgi_sdk::prelude::*;

use crate::{BUYING_TEAM, Msg, ON_LOAN, Obligation, TICKETS};

pub(crate) fn a_member_holds_five_tickets_or_three_on_loan(all: &Community) -> Outcome {
    for member in all.agents() {
        ensure!(member.count(TICKETS) <= 5, "{member} holds more than five");
    }
    for Record { term, agent, .. } in all.arrived() {
        let is_full = agent.has(ON_LOAN) && agent.count(TICKETS) >= 3;
        ensure!(
            !is_full || !matches!(term, Msg::OpenTicket { .. }),
            "{agent} took a fourth on loan"
        );
    }
    Ok(())
}

pub(crate) fn a_ticket_is_open_until_it_is_closed(all: &Community) -> Outcome {
    for Record { term, agent, peer, .. } in all.sent() {
        if let Msg::CloseTicket { id, .. } = term {
            ensure!(
                agent.get(TICKETS.at(id)) == Some(peer),
                "{agent} closed one that {peer} had not opened"
            );
        }
    }
    for member in all.agents() {
        let opened = all.arrived().at(member).tally(|it| matches!(it, Msg::OpenTicket { .. }));
        let closed = all.sent().at(member).tally(|it| matches!(it, Msg::CloseTicket { .. }));
        ensure!(
            opened == closed + member.count(TICKETS),
            "{member} opened {opened} and closed {closed}, and does not hold the rest"
        );
    }
    Ok(())
}

pub(crate) fn a_missed_deadline_is_reported(all: &Community) -> Outcome {
    for member in all.agents() {
        for (id, manager) in member.get(TICKETS) {
            let deadline = |it: Record<Msg>| match it.term {
                Msg::OpenTicket { id: opened, seconds, .. } if opened == id => {
                    Some(it.at.saturating_add(seconds.saturating_mul(1000)))
                }
                _ => None,
            };
            let due = all.arrived().at(member).filter_map(deadline).last();
            let is_pending = all.obligations().at(member).any(|it| {
                Some(it.at) == due && matches!(it.term, Obligation::Close(it) if it == id)
            });
            let is_reported = all.forwarded().at(member).any(|it| {
                Some(it.at) == due
                    && it.peer == manager
                    && matches!(it.term, Msg::DeadlinePassed(it) if it == id)
            });
            ensure!(
                is_pending || is_reported,
                "{manager} will not hear of {member}'s {id} on time"
            );
        }
    }
    for Record { term: Obligation::Close(id), agent, .. } in all.obligations() {
        ensure!(agent.has(TICKETS.at(id)), "{agent}'s {id} is closed, and still has a deadline");
    }
    Ok(())
}

pub(crate) fn each_message_has_its_sender(all: &Community) -> Outcome {
    for message in all.arrived() {
        let Record { term, agent, peer, .. } = message;
        let (own, sender) = Identity::held_by(agent)
            .zip(message.label::<Identity>())
            .ok_or("one is unidentified")?;
        let is_buying = all.holders(peer).any(|sender| sender.conforms(BUYING_TEAM));
        let may = match term {
            Msg::OpenTicket { .. } => sender.manager && sender.dept == own.dept,
            Msg::RequestBuyer(_) => is_buying && own.manager,
            Msg::JoinedTeam | Msg::LeftTeam => {
                is_buying && (sender.name, sender.dept) == (own.name, own.dept)
            }
            _ => all.holders(peer).any(Member::is_inside),
        };
        ensure!(may, "{agent} has taken from {peer} what that may not send it");
    }
    for Record { term, agent, .. } in all.sent() {
        let lends = matches!(term, Msg::ApproveBuyer { .. }) && agent.has(ROLE.is("manager"));
        let leaves = matches!(term, Msg::Leave) && !agent.has(TICKETS) && !agent.has(ON_LOAN);
        ensure!(
            lends || leaves || matches!(term, Msg::OpenTicket { .. } | Msg::CloseTicket { .. }),
            "{agent} has sent what it may not"
        );
    }
    Ok(())
}

pub(crate) fn a_member_is_on_loan_while_it_buys(all: &Community) -> Outcome {
    for Record { term, agent, peer, .. } in all.arrived() {
        let (Msg::JoinedTeam, Some(member)) = (term, all.agent(agent.address())) else { continue };
        let news = all.arrived().at(member).filter(|it| it.peer == peer);
        let loans = news.fold(0_usize, |loans, it| match it.term {
            Msg::JoinedTeam => loans + 1,
            Msg::LeftTeam => loans.saturating_sub(1),
            _ => loans,
        });
        ensure!(member.count(ON_LOAN.is(peer)) == loans, "{member} is wrong about {peer}");
    }
    Ok(())
}
