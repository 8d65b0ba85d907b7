//! Backward recovery: a transfer commits when its receipt comes, and is otherwise rolled back.

mod invariants;

use invariants::*;
use lgi_sdk::prelude::*;

const BANK: Authority = Authority::new("bank");
const BUDGET: Counter = Counter::new("budget");
/// The part of the budget that has been sent, and is neither committed nor rolled back.
const RESERVED: Counter = Counter::new("reserved");

#[derive(Term)]
enum Msg {
    SendBudget(u64),
    /// The receipt.
    Received(u64),
}

/// What the sender's actor is told.
#[derive(Term)]
enum Notice {
    Committed(u64),
    RolledBack(u64),
}

#[derive(Term)]
enum Attribute {
    Funds(u64),
}

struct BackwardRecovery;

#[law(
    name = "backward-recovery",
    closed,
    settings = [BANK],
    state = [BUDGET, RESERVED],
    initial = ["budget(0)", "reserved(0)"],
    invariants = [
        money_is_conserved,
        no_money_is_sent_twice,
        a_transfer_is_reserved_until_it_is_settled,
        every_transfer_is_answered,
        funds_count_once,
    ],
)]
impl Law for BackwardRecovery {
    fn certified(cx: &mut Context, Attribute::Funds(amount): Attribute) -> Outcome {
        ensure!(cx.is_single_use(), "funds need a single-use certificate");
        cx.incr(BUDGET, amount).done()
    }

    fn sent(cx: &mut Context, message: Msg) -> Outcome {
        let Msg::SendBudget(amount) = message else { refuse!("only the law gives receipts") };
        ensure!(cx.get(BUDGET) - cx.get(RESERVED) >= amount, "too little of the budget is free");
        cx.incr(RESERVED, amount).forward()
    }

    fn arrived(cx: &mut Context, message: Msg) -> Outcome {
        match message {
            Msg::SendBudget(amount) => {
                cx.forward_to(cx.peer(), Msg::Received(amount))?;
                cx.incr(BUDGET, amount).deliver()
            }
            Msg::Received(amount) => {
                cx.decr(RESERVED, amount).decr(BUDGET, amount).tell(Notice::Committed(amount))
            }
        }
    }

    fn exception(cx: &mut Context, message: Msg) -> Outcome {
        match message {
            Msg::SendBudget(amount) => cx.decr(RESERVED, amount).tell(Notice::RolledBack(amount)),
            // The money has arrived, and stays reserved at its sender: it cannot be spent twice.
            Msg::Received(_) => cx.done(),
        }
    }
}

#[cfg(test)]
mod tests {
    use lgi_sdk::testing::Agent;

    use super::BackwardRecovery;

    #[test]
    fn money_that_waits_for_its_receipt_cannot_be_sent_again() {
        let mut ann = Agent::<BackwardRecovery>::new("ann");
        ann.certified("bank", &["funds(100)"]).unwrap();
        ann.sent("bob", "send-budget(60)").unwrap();
        assert!(ann.has("budget(100)") && ann.sent("cy", "send-budget(60)").is_err());
    }
}
