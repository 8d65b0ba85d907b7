//! Forward recovery: an agent ends when its actor goes, and a repository keeps what it is sent
//! until it is back.

mod invariants;

use invariants::*;
use lgi_sdk::prelude::*;

const BANK: Authority = Authority::new("bank");
const REPOSITORY: Alias = Alias::new("repository");

const BUDGET: Counter = Counter::new("budget");
/// At the repository, the sum that waits for each address.
const KEPT: Counter = Counter::new("kept");

/// An agent can ask for its money just before the repository learns that there is some.
const RETRY: Duration = Duration::from_mins(10);

#[derive(Term)]
enum Msg {
    SendBudget(u64),
    /// Hands the repository a transfer that found nobody.
    Keep(Address, u64),
    /// Asks it for what it has kept.
    Fetch,
    /// What it had kept.
    Missed(u64),
}

#[derive(Term)]
enum Obligation {
    Offer(Address),
}

#[derive(Term)]
enum Attribute {
    Funds(u64),
}

struct ForwardRecovery;

#[law(
    name = "forward-recovery",
    closed,
    settings = [BANK, REPOSITORY],
    state = [BUDGET, KEPT.of(Address)],
    initial = ["budget(0)"],
    invariants = [
        money_is_conserved,
        nobody_is_in_debt,
        funds_count_once,
        an_actor_that_is_back_has_its_state,
        what_finds_nobody_goes_to_the_repository,
        kept_money_waits_for_its_owner,
    ],
)]
impl Law for ForwardRecovery {
    fn adopted(cx: &mut Context, _: Term) -> Outcome {
        cx.get_state().save_state().forward_to(REPOSITORY, Msg::Fetch)
    }

    fn certified(cx: &mut Context, Attribute::Funds(amount): Attribute) -> Outcome {
        ensure!(cx.is_single_use(), "funds need a single-use certificate");
        cx.incr(BUDGET, amount).done()
    }

    fn sent(cx: &mut Context, message: Msg) -> Outcome {
        let Msg::SendBudget(amount) = message else { refuse!("only the law uses the repository") };
        ensure!(cx.get(BUDGET) >= amount, "the budget is too small");
        cx.decr(BUDGET, amount).forward()
    }

    fn arrived(cx: &mut Context, message: Msg) -> Outcome {
        match message {
            Msg::SendBudget(amount) | Msg::Missed(amount) => cx.incr(BUDGET, amount).deliver(),
            Msg::Keep(owner, amount) => keep(cx, owner, amount),
            Msg::Fetch => offer(cx, cx.peer()),
        }
    }

    fn exception(cx: &mut Context, message: Msg) -> Outcome {
        match message {
            Msg::SendBudget(amount) if cx.cause() == Some(Cause::NoSuchAgent) => {
                cx.forward_to(REPOSITORY, Msg::Keep(cx.peer(), amount))
            }
            Msg::SendBudget(amount) | Msg::Keep(_, amount) => cx.incr(BUDGET, amount).done(),
            Msg::Missed(amount) => keep(cx, cx.peer(), amount),
            Msg::Fetch => cx.done(),
        }
    }

    fn obligation_due(cx: &mut Context, Obligation::Offer(owner): Obligation) -> Outcome {
        offer(cx, owner)
    }

    fn disconnected(cx: &mut Context) -> Outcome {
        if cx.is(REPOSITORY) { cx.done() } else { cx.quit() }
    }
}

fn keep(cx: &mut Context, owner: Address, amount: u64) -> Outcome {
    if !cx.has(KEPT.of(owner)) {
        cx.impose(Obligation::Offer(owner), RETRY);
    }
    cx.incr(KEPT.of(owner), amount).done()
}

fn offer(cx: &mut Context, owner: Address) -> Outcome {
    let kept = cx.get(KEPT.of(owner));
    cx.remove(KEPT.of(owner)).repeal(Obligation::Offer(owner));
    if kept > 0 { cx.forward_to(owner, Msg::Missed(kept)) } else { cx.done() }
}
