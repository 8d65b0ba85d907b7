//! What `lgi check` holds the law and its refinements to.

use lgi_sdk::prelude::*;

use crate::{CAP, Msg, ON_PROBATION, TEAM};

pub(crate) fn a_buyer_on_probation_keeps_to_the_cap(all: &Community) -> Outcome {
    for Record { term, agent, .. } in all.sent() {
        let is_over =
            matches!(term, Msg::PurchaseOrder { payment, .. } if payment > agent.get(CAP));
        ensure!(!is_over || !agent.has(ON_PROBATION), "{agent} has ordered for more");
    }
    Ok(())
}

pub(crate) fn a_buyers_manager_decides_on_probation(all: &Community) -> Outcome {
    for buyer in all.agents() {
        let mut on_probation = false;
        for Record { term, agent, peer, .. } in all.arrived::<Msg>().at(buyer) {
            ensure!(agent.get(TEAM) == Some(peer), "{peer} has decided for {buyer}");
            on_probation = matches!(term, Msg::StartProbation);
        }
        ensure!(buyer.has(ON_PROBATION) == on_probation, "{buyer} is not as its manager decided");
    }
    Ok(())
}
