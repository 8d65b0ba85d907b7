//! Purchasing by delegated budget: a chief, one supervisor at a time, auditors and buyers.

mod invariants;

use invariants::*;
use lgi_sdk::prelude::*;

const ADMIN: Authority = Authority::new("admin");
const CHIEF: Alias = Alias::new("chief");
const VENDORS: Setting<Vendors> = Setting::new("vendors").or("agents");

/// For how long a vendor outside can verify an order.
const ORDER_LIFETIME: Duration = Duration::from_hours(30 * 24);

const TYPE: Field<Type> = Field::new("type");
const ROLE: Field<Role> = Field::new("role");
const BUDGET: Counter = Counter::new("budget");
/// At the chief, while there is a supervisor or the role is on its way to one.
const APPOINTED: Text = "supervisor-appointed";

#[derive(Term, PartialEq)]
enum Vendors {
    /// Law P: they are under this law.
    Agents,
    /// Law P′: they are under none, and get certificates in its place.
    Endpoints,
}

#[derive(Term, Clone, Copy, PartialEq)]
enum Type {
    Management,
    Staff,
}

#[derive(Term, PartialEq)]
enum Role {
    Supervisor,
    Auditor,
}

#[derive(Term)]
enum Attribute {
    Type(Type),
}

#[derive(Term)]
enum Msg {
    AppointSupervisor(u64),
    AppointAuditor,
    DelegateSupervisor(u64),
    AssignBudget(u64),
    PurchaseOrder {
        specs: Text,
        payment: u64,
    },
    /// Tells the chief who passed the role to whom, and with how much.
    #[term(name = "delegate-supervisor")]
    Delegated(Address, Address, u64),
    /// Tells the chief what came to nothing.
    Exception(Failure),
}

#[derive(Term)]
enum Failure {
    FailedDelegation(u64),
    AppointAuditor,
    AssignBudget(u64),
}

/// Tells a buyer what a vendor outside cannot.
#[derive(Term)]
enum Notice {
    Returned(Msg),
}

struct Purchasing;

#[law(
    name = "purchasing",
    closed,
    settings = [ADMIN, CHIEF, VENDORS],
    state = [TYPE, ROLE, BUDGET, APPOINTED],
    conserves(
        money,
        held = ["budget(N)"],
        carried = ["appoint-supervisor(N)", "delegate-supervisor(N)", "assign-budget(N)"],
    ),
    invariants = [
        orders_never_exceed_what_the_chief_provided,
        no_money_is_lost,
        at_most_one_supervisor,
        the_chief_knows_of_the_supervisor,
        nobody_both_supervises_and_audits,
        the_first_type_decides_what_an_agent_holds,
        each_message_is_sent_by_its_role,
    ],
)]
impl Law for Purchasing {
    type Message = Msg;
    type Attribute = Attribute;

    fn certified(cx: &mut Context, Attribute::Type(kind): Attribute) -> Outcome {
        ensure!(cx.get(TYPE).is_none_or(|first| first == kind), "the first type stands");
        cx.set(TYPE, kind).done()
    }

    fn sent(cx: &mut Context, message: Msg) -> Outcome {
        match message {
            Msg::AppointSupervisor(budget) => {
                ensure!(cx.is(CHIEF), "only the chief appoints");
                ensure!(!cx.has(APPOINTED), "there is a supervisor already");
                cx.mint(Self::MONEY, budget).add(APPOINTED).forward()
            }
            Msg::AppointAuditor => {
                ensure!(cx.is(CHIEF), "only the chief appoints");
                cx.forward()
            }
            Msg::DelegateSupervisor(amount) => {
                ensure!(is_supervisor(cx), "only the supervisor can pass the role on");
                let budget = cx.get(BUDGET);
                ensure!(amount == budget, "the role goes with the whole budget, which is {budget}");
                cx.remove(ROLE).remove(BUDGET).forward()
            }
            Msg::AssignBudget(amount) => {
                ensure!(is_supervisor(cx), "only the supervisor assigns budgets");
                spend(cx, amount)?;
                cx.forward()
            }
            Msg::PurchaseOrder { payment, .. } => {
                ensure!(cx.get(TYPE) == Some(Type::Staff), "only staff may order");
                spend(cx.burn(Self::MONEY, payment), payment)?;
                if cx.get(VENDORS) == Vendors::Agents {
                    return cx.forward();
                }
                let (vendor, order) = (cx.peer(), cx.message());
                cx.create_certificate(order, ORDER_LIFETIME, Some(vendor)).release(vendor, order)
            }
            Msg::Delegated(..) | Msg::Exception(_) => refuse!("only the law reports to the chief"),
        }
    }

    fn arrived(cx: &mut Context, message: Msg) -> Outcome {
        match message {
            Msg::AppointSupervisor(budget) => become_supervisor(cx, budget),
            Msg::DelegateSupervisor(budget) => {
                become_supervisor(cx, budget)?;
                cx.forward_to(CHIEF, Msg::Delegated(cx.peer(), cx.home(), budget))
            }
            Msg::AppointAuditor => {
                ensure!(cx.get(TYPE) == Some(Type::Management), "only management may audit");
                ensure!(!is_supervisor(cx), "the supervisor cannot audit");
                cx.set(ROLE, Role::Auditor).deliver()
            }
            Msg::AssignBudget(amount) => {
                ensure!(cx.get(TYPE) == Some(Type::Staff), "only staff take a budget");
                cx.incr(BUDGET, amount).deliver()
            }
            Msg::Exception(Failure::FailedDelegation(_)) => cx.remove(APPOINTED).deliver(),
            Msg::PurchaseOrder { .. } | Msg::Delegated(..) | Msg::Exception(_) => cx.deliver(),
        }
    }

    fn exception(cx: &mut Context, message: Msg) -> Outcome {
        let failure = match message {
            Msg::AppointSupervisor(budget) | Msg::DelegateSupervisor(budget) => {
                Failure::FailedDelegation(budget)
            }
            Msg::AppointAuditor => Failure::AppointAuditor,
            // Once the role has moved on, the money goes back to where it came from.
            Msg::AssignBudget(amount) if !is_supervisor(cx) => Failure::AssignBudget(amount),
            Msg::PurchaseOrder { payment, .. } if cx.get(VENDORS) == Vendors::Endpoints => {
                return refund(cx, payment).tell(Notice::Returned(message));
            }
            Msg::PurchaseOrder { payment, .. } => return refund(cx, payment).done(),
            Msg::AssignBudget(amount) => return cx.incr(BUDGET, amount).done(),
            Msg::Delegated(..) | Msg::Exception(_) => return cx.done(),
        };
        // The chief keeps no budget, so what goes back to it leaves the books.
        if let Failure::FailedDelegation(amount) | Failure::AssignBudget(amount) = failure {
            cx.burn(Self::MONEY, amount);
        }
        cx.forward_to(CHIEF, Msg::Exception(failure))
    }
}

fn is_supervisor(cx: &Context) -> bool {
    cx.get(ROLE) == Some(Role::Supervisor)
}

fn spend(cx: &mut Context, amount: u64) -> Outcome {
    ensure!(cx.get(BUDGET) >= amount, "the budget is too small");
    cx.decr(BUDGET, amount).done()
}

/// An order's payment left the books when it was sent.
fn refund(cx: &mut Context, payment: u64) -> &mut Context {
    cx.mint(Purchasing::MONEY, payment).incr(BUDGET, payment)
}

fn become_supervisor(cx: &mut Context, budget: u64) -> Outcome {
    ensure!(cx.get(TYPE) == Some(Type::Management), "only management may supervise");
    ensure!(cx.get(ROLE) != Some(Role::Auditor), "an auditor cannot supervise");
    cx.set(ROLE, Role::Supervisor).incr(BUDGET, budget).deliver()
}
