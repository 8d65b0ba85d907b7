//! What `lgi check` holds the law and its refinements to.

use lgi_sdk::prelude::*;

use crate::{Attribute, BUDGET, Msg};

pub(crate) fn money_is_conserved(all: &Community) -> Outcome {
    let issued = all.certified().total(|Attribute::Funds(amount)| amount);
    let present = all.total(BUDGET) + all.in_flight().total(|Msg::SendBudget(amount)| amount);
    ensure!(present == issued, "the bank issued {issued}, and there is {present}");
    Ok(())
}

pub(crate) fn nobody_is_in_debt(all: &Community) -> Outcome {
    for agent in all.agents() {
        ensure!(agent.sum(BUDGET) >= 0, "{agent} has spent more than it had");
    }
    Ok(())
}

pub(crate) fn funds_count_once(all: &Community) -> Outcome {
    for funds in all.certified::<Attribute>() {
        ensure!(funds.is_single_use(), "{} can present its funds again", funds.agent);
    }
    Ok(())
}
