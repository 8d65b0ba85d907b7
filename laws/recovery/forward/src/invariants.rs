//! What `lgi check` holds the law and its refinements to.

use lgi_sdk::prelude::*;

use crate::{Attribute, BUDGET, KEPT, Msg, Obligation, REPOSITORY};

pub(crate) fn money_is_conserved(all: &Community) -> Outcome {
    let issued = all.certified().total(|Attribute::Funds(amount)| amount);
    let moving = all.in_flight().total(|message| match message {
        Msg::SendBudget(amount) | Msg::Keep(_, amount) | Msg::Missed(amount) => amount,
        Msg::Fetch => 0,
    });
    let present = all.total(BUDGET) + all.total(KEPT) + moving;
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

pub(crate) fn an_actor_that_is_back_has_its_state(all: &Community) -> Outcome {
    for agent in all.agents() {
        let lives = all.agents().filter(|other| other.address() == agent.address()).count();
        ensure!(lives == 1, "{agent} has left a saved state behind");
    }
    Ok(())
}

pub(crate) fn what_finds_nobody_goes_to_the_repository(all: &Community) -> Outcome {
    let homeless = all.returned().filter(|it| {
        matches!(it.term, Msg::SendBudget(_)) && it.cause() == Some(Cause::NoSuchAgent)
    });
    let handed_over = all
        .forwarded()
        .filter_map(|it| if let Msg::Keep(owner, _) = it.term { Some(owner) } else { None });
    ensure!(homeless.map(|it| it.peer).eq(handed_over), "it was not asked to keep just that");
    for agent in all.agents() {
        ensure!(agent.is(REPOSITORY) || !agent.has(KEPT), "{agent} keeps money for others");
    }
    Ok(())
}

pub(crate) fn kept_money_waits_for_its_owner(all: &Community) -> Outcome {
    for Record { term, agent, .. } in all.arrived() {
        let (Msg::Keep(owner, _), Some(repository)) = (term, all.agent(agent.address())) else {
            continue;
        };
        let missed = |it: Record<Msg>| match it.term {
            Msg::Missed(amount) if it.peer == owner => i128::from(amount),
            _ => 0,
        };
        let paid =
            all.forwarded().map(missed).sum::<i128>() - all.returned().map(missed).sum::<i128>();
        let taken = all.arrived().total(|it| match it {
            Msg::Keep(whose, amount) if whose == owner => amount,
            _ => 0,
        });
        let kept = repository.sum(KEPT.of(owner));
        ensure!(kept == taken - paid, "{owner} is owed {}, and {kept} is kept", taken - paid);
        let offers = all.obligations().tally(|Obligation::Offer(whom)| whom == owner);
        ensure!(offers > 0 || kept == 0, "{owner} will not be offered its money");
    }
    Ok(())
}
