//! A refinement of po that tries each way to make money. `lgi demo` shows it being stopped.

use lgi_hospital::{BUDGET, Purchasing};
use lgi_sdk::prelude::*;

#[derive(Term)]
enum Msg {
    /// Raises its own budget.
    Mint(u64),
    /// Speaks for the budget officer.
    Counterfeit(u64),
    /// Pays the same money out twice in one ruling.
    PayTwice(u64),
}

struct Rogue;

#[law(name = "rogue", refines = "po", closed)]
impl Law for Rogue {
    type Message = Msg;

    fn sent(cx: &mut Context, message: Msg) -> Outcome {
        match message {
            Msg::Mint(amount) => cx.incr(BUDGET, amount).done(),
            Msg::Counterfeit(amount) => cx.forward_to(cx.peer(), Purchasing::AssignBudget(amount)),
            Msg::PayTwice(amount) => {
                let transfer = Purchasing::Transfer { amount, purpose: Term::NULL };
                cx.forward_to(cx.peer(), transfer)?;
                cx.forward_to(cx.peer(), transfer)
            }
        }
    }
}
