//! The team's manager can put a buyer on probation, which caps its orders. No law above this one
//! knows of it.

mod invariants;

use invariants::*;
use lgi_sdk::prelude::*;

const CAP: Setting<u64> = Setting::new("cap").or("1000");

/// The buyer's manager, which bt keeps.
const TEAM: Field<Address> = Field::new("team");
const ON_PROBATION: Text = "on-probation";

#[derive(Term)]
enum Msg {
    StartProbation,
    EndProbation,
    PurchaseOrder { specs: Text, payment: u64 },
}

struct Probation;

#[law(
    name = "probation",
    refines = "bt",
    closed,
    settings = [CAP],
    state = [ON_PROBATION],
    invariants = [a_buyer_on_probation_keeps_to_the_cap, a_buyers_manager_decides_on_probation],
)]
impl Law for Probation {
    type Message = Msg;

    fn sent(cx: &mut Context, message: Msg) -> Outcome {
        match message {
            Msg::PurchaseOrder { payment, .. } if cx.has(ON_PROBATION) => {
                let cap = cx.get(CAP);
                ensure!(payment <= cap, "a buyer on probation orders for at most {cap}");
                cx.done()
            }
            Msg::PurchaseOrder { .. } => cx.done(),
            Msg::StartProbation | Msg::EndProbation => {
                let is_manager = cx.has(lgi_hospital::ROLE.is("team-manager"));
                ensure!(is_manager, "only the team's manager decides on probation");
                cx.forward()
            }
        }
    }

    fn arrived(cx: &mut Context, message: Msg) -> Outcome {
        ensure!(cx.get(TEAM) == Some(cx.peer()), "the sender is not this buyer's manager");
        cx.remove(ON_PROBATION);
        if let Msg::StartProbation = message {
            cx.add(ON_PROBATION);
        }
        cx.deliver()
    }
}
