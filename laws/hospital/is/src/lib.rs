//! Information services: the manager opens tickets, and members close them in time.

mod invariants;

use invariants::*;
use lgi_hospital::{Identity, tell_returned};
use lgi_sdk::prelude::*;

const BUYING_TEAM: Portal = Portal::new("bt");

/// At a member: each open ticket, and the manager who opened it.
const TICKETS: Table<Text, Address> = Table::new("ticket");
/// At a member: each of the same person's agents that is in a buying team.
const ON_LOAN: Field<Address> = Field::new("on-loan");

#[derive(Term, Clone, Copy)]
enum Msg {
    OpenTicket {
        id: Text,
        issue: Text,
        seconds: u64,
    },
    CloseTicket {
        id: Text,
        outcome: Text,
    },
    DeadlinePassed(Text),
    RequestBuyer(Text),
    ApproveBuyer {
        name: Text,
        desk: Option<Address>,
    },
    JoinedTeam,
    LeftTeam,
    /// The enterprise's root carries this out, unless it is refused.
    Leave,
}

#[derive(Term)]
enum Obligation {
    Close(Text),
}

struct InformationServices;

#[law(
    name = "is",
    refines = "gl",
    closed,
    settings = [BUYING_TEAM],
    state = [TICKETS, ON_LOAN],
    invariants = [
        a_member_holds_five_tickets_or_three_on_loan,
        a_ticket_is_open_until_it_is_closed,
        a_missed_deadline_is_reported,
        each_message_has_its_sender,
        a_member_is_on_loan_while_it_buys,
    ],
)]
impl Law for InformationServices {
    type Message = Msg;
    type Obligation = Obligation;

    fn sent(cx: &mut Context, message: Msg) -> Outcome {
        match message {
            Msg::OpenTicket { .. } => {
                ensure!(Identity::of(cx)?.manager, "only the manager opens tickets");
                cx.forward()
            }
            Msg::CloseTicket { id, .. } => {
                let manager = cx.get(TICKETS.at(id)).ok_or("no such ticket is open")?;
                ensure!(manager == cx.peer(), "the ticket is closed with {manager}, who opened it");
                cx.remove(TICKETS.at(id)).repeal(Obligation::Close(id)).forward()
            }
            Msg::ApproveBuyer { .. } => {
                ensure!(Identity::of(cx)?.manager, "only the manager lends members");
                cx.forward_to(cx.peer().under(BUYING_TEAM), message)
            }
            Msg::Leave => {
                ensure!(
                    !cx.has(TICKETS) && !cx.has(ON_LOAN),
                    "the member has tickets, or is on loan"
                );
                cx.done()
            }
            _ => refuse!("no actor of the department sends this message"),
        }
    }

    fn arrived(cx: &mut Context, message: Msg) -> Outcome {
        if let Msg::OpenTicket { id, seconds, .. } = message {
            let (member, manager) = (Identity::of(cx)?, cx.peer());
            ensure!(Identity::of_sender(cx)?.dept == member.dept, "it is another department's");
            ensure!(!cx.has(TICKETS.at(id)), "a ticket with this id is open");
            let cap = if cx.has(ON_LOAN) { 3 } else { 5 };
            ensure!(cx.find(TICKETS).count() < cap, "the member may hold at most {cap} tickets");
            cx.set(TICKETS.at(id), manager);
            cx.impose(Obligation::Close(id), Duration::from_secs(seconds));
        }
        cx.deliver()
    }

    fn arrived_from_outside(cx: &mut Context, message: Msg) -> Outcome {
        ensure!(cx.sender_conforms(BUYING_TEAM), "the sender is not in a buying team");
        let (own, sender) = (Identity::of(cx)?, Identity::of_sender(cx)?);
        let is_same_person = (own.name, own.dept) == (sender.name, sender.dept);
        let loan = ON_LOAN.is(cx.peer());
        match message {
            Msg::RequestBuyer(_) if own.manager => cx.deliver(),
            Msg::JoinedTeam if is_same_person => cx.add(loan).deliver(),
            Msg::LeftTeam if is_same_person => cx.remove(loan).deliver(),
            _ => refuse!("this agent does not take this message from the buying team"),
        }
    }

    fn obligation_due(cx: &mut Context, Obligation::Close(id): Obligation) -> Outcome {
        let manager = cx.get(TICKETS.at(id)).ok_or("the ticket is closed")?;
        cx.forward_to(manager, Msg::DeadlinePassed(id))
    }

    fn exception(cx: &mut Context, _: Msg) -> Outcome {
        tell_returned(cx)
    }
}
