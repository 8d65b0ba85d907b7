//! What `lgi check` holds the law to.

use lgi_enterprise::owner;
use lgi_enterprise::principal::{Answer, CONSUMABLES, Envelope, Request};
use lgi_sdk::prelude::*;

use crate::{COPYABLES, admits};

pub(crate) fn what_was_deposited_is_held_or_paid_out(all: &Community) -> Outcome {
    let deposit = |it| if let Request::PutConsumableTerm { amount, .. } = it { amount } else { 0 };
    let payout = |Envelope::Answer(_, it)| {
        if let Answer::ConsumableTerm { amount, .. } = it { amount } else { 0 }
    };
    for principal in all.agents() {
        let held: i128 = principal.get(CONSUMABLES).iter().map(|&(_, it)| i128::from(it)).sum();
        let paid = all.forwarded().at(principal).total(payout)
            - all.returned().at(principal).total(payout);
        let deposited = all.arrived().at(principal).total(deposit);
        ensure!(
            held + paid == deposited,
            "{principal} got {deposited}, paid {paid} and holds {held}"
        );
    }
    Ok(())
}

pub(crate) fn terms_go_only_to_avatars_that_are_admitted(all: &Community) -> Outcome {
    let is_admitted = |peer, laws: &[Text]| all.holders(peer).any(|it| admits(laws, it.path()));
    for Record { term: Envelope::Answer(_, answer), agent, peer, .. } in all.in_flight() {
        let laws = match answer {
            Answer::ConsumableTerm { pot, .. } => pot.laws,
            Answer::CopyableTerm { .. } => Vec::new(),
            _ => continue,
        };
        ensure!(owner(peer) == owner(agent.address()), "{agent} has sent one to {peer}");
        ensure!(is_admitted(peer, &laws), "{peer} is not admitted");
    }
    for Record { term, agent, peer, .. } in all.arrived() {
        let (Request::GetCopyableTerm(name) | Request::RemoveTerm(name)) = term else { continue };
        let kept = agent.get(COPYABLES.at(name));
        ensure!(kept.is_none_or(|kept| is_admitted(peer, &kept.laws)), "{peer} has had {name}");
    }
    Ok(())
}

pub(crate) fn a_consumable_term_comes_from_a_law(all: &Community) -> Outcome {
    for Record { term: Envelope::Answer(level, answer), peer, .. } in all.forwarded() {
        let is_payout = matches!(answer, Answer::ConsumableTerm { .. });
        ensure!(!is_payout || level > 0, "the actor of {peer} has had one of its own");
    }
    Ok(())
}
