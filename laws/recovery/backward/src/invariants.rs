//! What `lgi check` holds the law and its refinements to.

use lgi_sdk::prelude::*;

use crate::{Attribute, BUDGET, Msg, Notice, RESERVED};

pub(crate) fn money_is_conserved(all: &Community) -> Outcome {
    let issued = all.certified().total(|Attribute::Funds(amount)| amount);
    let present = all.total(BUDGET) - all.total(RESERVED) + all.in_flight().total(transfer);
    ensure!(present == issued, "the bank issued {issued}, and there is {present}");
    Ok(())
}

pub(crate) fn no_money_is_sent_twice(all: &Community) -> Outcome {
    for agent in all.agents() {
        let (budget, reserved) = (agent.sum(BUDGET), agent.sum(RESERVED));
        ensure!(reserved <= budget, "{agent} has {budget}, and {reserved} under way");
    }
    Ok(())
}

pub(crate) fn a_transfer_is_reserved_until_it_is_settled(all: &Community) -> Outcome {
    for agent in all.agents() {
        let settled =
            all.delivered().at(agent).total(|(Notice::Committed(n) | Notice::RolledBack(n))| n);
        let open = all.sent().at(agent).total(transfer) - settled;
        ensure!(
            agent.sum(RESERVED) == open,
            "{agent} has {open} unsettled, and has not reserved that"
        );
    }
    Ok(())
}

pub(crate) fn every_transfer_is_answered(all: &Community) -> Outcome {
    let (arrived, returned) = (all.arrived().total(transfer), all.returned().total(transfer));
    let receipts =
        all.forwarded().total(|it| if let Msg::Received(amount) = it { amount } else { 0 });
    let rolled_back =
        all.delivered().total(|it| if let Notice::RolledBack(amount) = it { amount } else { 0 });
    ensure!(receipts == arrived, "{arrived} has arrived, and there are receipts for {receipts}");
    ensure!(rolled_back == returned, "{returned} came back, and {rolled_back} was rolled back");
    Ok(())
}

pub(crate) fn funds_count_once(all: &Community) -> Outcome {
    for funds in all.certified::<Attribute>() {
        ensure!(funds.is_single_use(), "{} can present its funds again", funds.agent);
    }
    Ok(())
}

fn transfer(message: Msg) -> u64 {
    if let Msg::SendBudget(amount) = message { amount } else { 0 }
}
