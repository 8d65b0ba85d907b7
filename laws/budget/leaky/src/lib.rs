//! `budget` with a bug of its own, which would make money. `lgi demo` shows the host stopping it.

use lgi_sdk::prelude::*;

const BUDGET: Counter = Counter::new("budget");

#[derive(Term)]
enum Msg {
    SendBudget(u64),
}

struct LeakyBudget;

#[law(
    name = "leaky-budget",
    closed,
    state = [BUDGET],
    initial = ["budget(100)"],
    conserves(money, held = ["budget(N)"], carried = ["send-budget(N)"]),
)]
impl Law for LeakyBudget {
    /// The bug: it keeps the budget from falling below zero, and forgets to refuse the rest.
    fn sent(cx: &mut Context, Msg::SendBudget(amount): Msg) -> Outcome {
        let left = cx.get(BUDGET);
        cx.decr(BUDGET, amount.min(left)).forward()
    }

    fn arrived(cx: &mut Context, Msg::SendBudget(amount): Msg) -> Outcome {
        cx.incr(BUDGET, amount).deliver()
    }

    fn exception(cx: &mut Context, Msg::SendBudget(amount): Msg) -> Outcome {
        cx.incr(BUDGET, amount).done()
    }
}
