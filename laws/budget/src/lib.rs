//! Money that enters only from the bank, moves between agents, and is never lost or made.

mod invariants;

use invariants::*;
use lgi_sdk::prelude::*;

const BANK: Authority = Authority::new("bank");
const BUDGET: Counter = Counter::new("budget");

#[derive(Term)]
enum Msg {
    SendBudget(u64),
}

#[derive(Term)]
enum Attribute {
    Funds(u64),
}

struct Budget;

#[law(
    name = "budget",
    closed,
    settings = [BANK],
    state = [BUDGET],
    initial = ["budget(0)"],
    conserves(money, held = ["budget(N)"], carried = ["send-budget(N)"]),
    invariants = [money_is_conserved, nobody_is_in_debt, funds_count_once],
)]
impl Law for Budget {
    type Message = Msg;
    type Attribute = Attribute;

    fn certified(cx: &mut Context, Attribute::Funds(amount): Attribute) -> Outcome {
        ensure!(cx.is_single_use(), "funds need a single-use certificate");
        cx.mint(Self::MONEY, amount).incr(BUDGET, amount).done()
    }

    fn sent(cx: &mut Context, Msg::SendBudget(amount): Msg) -> Outcome {
        ensure!(cx.get(BUDGET) >= amount, "the budget is too small");
        cx.decr(BUDGET, amount).forward()
    }

    fn arrived(cx: &mut Context, Msg::SendBudget(amount): Msg) -> Outcome {
        cx.incr(BUDGET, amount).deliver()
    }

    fn exception(cx: &mut Context, Msg::SendBudget(amount): Msg) -> Outcome {
        cx.incr(BUDGET, amount).done()
    }
}

#[cfg(test)]
mod tests {
    use lgi_sdk::testing::Agent;

    use super::Budget;

    #[test]
    fn money_leaves_with_the_message_and_returns_if_that_fails() {
        let mut ann = Agent::<Budget>::new("ann");
        ann.certified("bank", &["funds(100)"]).unwrap();

        let ruling = ann.sent("bob", "send-budget(30)").unwrap();
        assert_eq!(ruling, ["decr(budget(_), 30)", "forward(bob, send-budget(30))"]);
        assert!(ann.has("budget(70)"));

        ann.exception("bob", "send-budget(30)").unwrap();
        assert!(ann.has("budget(100)"));
    }
}
