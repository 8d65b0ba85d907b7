//! The buying team: a manager, and buyers borrowed from the departments.

mod invariants;

use invariants::*;
use lgi_hospital::{BUDGET, Identity, ROLE, tell_returned};
use lgi_sdk::prelude::*;

/// At a buyer: its manager, which also names its team.
const TEAM: Field<Address> = Field::new("team");
/// At a former buyer: its last manager, who gets whatever money comes back late.
const FORMER_TEAM: Field<Address> = Field::new("former-team");
/// At a buyer: the same person's agent in their department.
const DESK: Field<Address> = Field::new("desk");
/// At the manager: who may be appointed, by official name.
const APPROVED: Table<Text, Approval> = Table::new("approved");

#[derive(Term, Clone, Copy)]
struct Approval {
    dept: Text,
    desk: Option<Address>,
}

#[derive(Term, Clone, Copy)]
enum Msg {
    RequestBuyer(Text),
    ApproveBuyer { name: Text, desk: Option<Address> },
    AppointBuyer(Text),
    Appointed(Text, Approval),
    RemoveBuyer,
    JoinedTeam,
    LeftTeam,
    NoSuchDesk(Address),
    GrantBudget(u64),
    TransferBudget(u64),
    ReturnBudget(u64),
    OrderCopy { specs: Text, payment: u64 },
    // The rest are po's, which books them before this law hears of them.
    DepositBudget(u64),
    WithdrawBudget(u64),
    Leave,
    AssignBudget(u64),
    PurchaseOrder { specs: Text, payment: u64 },
    Transfer { amount: u64, purpose: Purpose },
    Refund { specs: Text, payment: u64 },
}

#[derive(Term, Clone, Copy)]
enum Purpose {
    Grant,
    /// Between two buyers of this manager.
    Share(Address),
    Return,
}

struct BuyingTeam;

#[law(
    name = "bt",
    refines = "po",
    open,
    state = [TEAM, FORMER_TEAM, DESK, APPROVED],
    invariants = [
        a_buyer_was_approved_by_its_department,
        approvals_come_from_department_managers,
        an_approval_is_used_once,
        each_message_is_sent_by_its_role,
        each_message_stays_in_its_team,
        a_buyer_serves_until_it_is_removed,
        a_desk_hears_of_joining_and_leaving,
        only_the_team_holds_its_money,
        the_manager_gets_a_copy_of_each_order,
    ],
)]
impl Law for BuyingTeam {
    type Message = Msg;

    fn sent(cx: &mut Context, message: Msg) -> Outcome {
        match message {
            Msg::RequestBuyer(_) => {
                ensure!(is_manager(cx), "only the team's manager asks for buyers");
                cx.forward_to(cx.peer().under(cx.root()), message)?;
            }
            Msg::AppointBuyer(name) => {
                let approval = cx.get(APPROVED.at(name));
                let approval = approval.ok_or("the department's manager has not approved")?;
                cx.remove(APPROVED.at(name));
                cx.forward_to(cx.peer(), Msg::Appointed(name, approval))?;
            }
            Msg::RemoveBuyer => {
                ensure!(is_manager(cx), "only the team's manager removes buyers");
                cx.forward()?;
                return cx.delegate_firmly();
            }
            Msg::GrantBudget(amount) => {
                ensure!(is_manager(cx), "only the team's manager grants budgets");
                pay(cx, cx.peer(), amount, Purpose::Grant)?;
            }
            Msg::TransferBudget(amount) => {
                let team = cx.get(TEAM).ok_or("only a buyer transfers a budget")?;
                pay(cx, cx.peer(), amount, Purpose::Share(team))?;
            }
            Msg::PurchaseOrder { specs, payment } => {
                let manager = cx.get(TEAM).ok_or("only a buyer orders")?;
                cx.forward_to(manager, Msg::OrderCopy { specs, payment })?;
            }
            // A buyer could otherwise take the team's money to where the team does not see it.
            Msg::DepositBudget(_) | Msg::WithdrawBudget(_) => {
                ensure!(is_manager(cx), "only the team's manager moves money through a principal");
            }
            Msg::Leave => {
                ensure!(!cx.has(TEAM) && !is_manager(cx), "the agent is in a team");
            }
            Msg::AssignBudget(_) => {}
            _ => refuse!("no actor of the team sends this message"),
        }
        cx.delegate()
    }

    fn arrived(cx: &mut Context, message: Msg) -> Outcome {
        let team = cx.get(TEAM);
        match message {
            Msg::Appointed(name, Approval { dept, desk }) => {
                let buyer = Identity::of(cx)?;
                ensure!((buyer.name, buyer.dept) == (name, dept), "somebody else was approved");
                ensure!(team.is_none() && !is_manager(cx), "the agent is in a team already");
                if let Some(desk) = desk {
                    cx.set(DESK, desk);
                    cx.forward_to(desk.under(cx.root()), Msg::JoinedTeam)?;
                }
                let manager = cx.peer();
                cx.remove(FORMER_TEAM).set(TEAM, manager).tell(Msg::AppointBuyer(name))?;
            }
            Msg::RemoveBuyer => {
                ensure!(team == Some(cx.peer()), "the sender is not this buyer's manager");
                leave(cx)?;
                cx.deliver()?;
                return cx.delegate_firmly();
            }
            Msg::Transfer { amount, purpose: Purpose::Grant } => {
                ensure!(team == Some(cx.peer()), "the sender is not this buyer's manager");
                cx.tell(Msg::GrantBudget(amount))?;
            }
            Msg::Transfer { amount, purpose: Purpose::Share(theirs) } => {
                ensure!(team == Some(theirs), "the receiver is not a buyer of the same team");
                cx.tell(Msg::TransferBudget(amount))?;
            }
            Msg::Transfer { amount, purpose: Purpose::Return } => {
                cx.tell(Msg::ReturnBudget(amount))?;
                return cx.delegate_firmly();
            }
            Msg::OrderCopy { .. } | Msg::NoSuchDesk(_) => {
                cx.deliver()?;
                return cx.delegate_firmly();
            }
            _ => return Self::arrived_from_outside(cx, message),
        }
        cx.delegate()
    }

    fn arrived_from_outside(cx: &mut Context, message: Msg) -> Outcome {
        if let Msg::Refund { .. } = message {
            hand_back(cx)?;
            return cx.delegate_firmly();
        }
        ensure!(is_manager(cx), "only the team's manager takes this message");
        match message {
            Msg::ApproveBuyer { name, desk } => {
                let Identity { dept, manager, .. } = Identity::of_sender(cx)?;
                ensure!(manager, "only a department's manager approves");
                cx.set(APPROVED.at(name), Approval { dept, desk }).deliver()?;
            }
            Msg::AssignBudget(_) => {}
            _ => refuse!("the team does not take this message from the sender"),
        }
        cx.delegate()
    }

    fn exception(cx: &mut Context, message: Msg) -> Outcome {
        match message {
            Msg::Appointed(name, approval) => {
                cx.set(APPROVED.at(name), approval);
                tell_returned(cx)?;
            }
            Msg::RequestBuyer(_) | Msg::RemoveBuyer => tell_returned(cx)?,
            // The department would not know to lighten the buyer's load, so the appointment is off.
            Msg::JoinedTeam if cx.get(DESK) == Some(cx.peer()) => {
                let manager = cx.get(TEAM).ok_or("only a buyer has a desk")?;
                cx.forward_to(manager, Msg::NoSuchDesk(cx.peer()))?;
                leave(cx.remove(DESK))?;
            }
            Msg::PurchaseOrder { .. } | Msg::Transfer { purpose: Purpose::Share(_), .. } => {
                hand_back(cx)?;
            }
            _ => {}
        }
        cx.delegate()
    }
}

fn is_manager(cx: &Context) -> bool {
    cx.has(ROLE.is("team-manager"))
}

fn leave(cx: &mut Context) -> Outcome {
    let manager = cx.get(TEAM).ok_or("the agent is in no team")?;
    if let Some(desk) = cx.get(DESK) {
        cx.forward_to(desk.under(cx.root()), Msg::LeftTeam)?;
    }
    hand_back(cx.remove(TEAM).remove(DESK).set(FORMER_TEAM, manager))
}

/// Gives all that a former buyer holds to its last manager.
fn hand_back(cx: &mut Context) -> Outcome {
    let Some(manager) = cx.get(FORMER_TEAM) else { return cx.done() };
    pay(cx, manager, cx.get(BUDGET), Purpose::Return)
}

/// Asks po to move money. It checks the balance and makes both entries.
fn pay(cx: &mut Context, to: Address, amount: u64, purpose: Purpose) -> Outcome {
    cx.forward_to(to, Msg::Transfer { amount, purpose })
}
