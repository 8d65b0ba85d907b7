//! What `lgi check` holds the law and its refinements to.

use lgi_enterprise::principal::Request;
use lgi_enterprise::{Directory, PRINCIPAL, PRINCIPAL_AT, PRINCIPALS, owner};
use lgi_sdk::prelude::*;

use crate::logical::WAITING;
use crate::{STANDING, Standing};

pub(crate) fn only_an_authenticated_avatar_speaks_or_hears(all: &Community) -> Outcome {
    let spoken = all.forwarded::<Term>().filter(Record::is_by_refinement);
    let heard =
        all.arrived::<Term>().filter(|it| all.agent(it.peer).is_some_and(|it| it.has(PRINCIPAL)));
    for Record { agent, .. } in all.sent::<Term>().chain(spoken).chain(heard) {
        let is_exempt = agent.conforms(PRINCIPALS)
            || matches!(agent.get(STANDING), Some(Standing::Core | Standing::Librarian));
        ensure!(is_exempt || agent.get(PRINCIPAL) == Some(owner(agent.address())), "{agent} has");
    }
    for Record { agent, .. } in all.sent::<Term>() {
        ensure!(agent.get(STANDING) != Some(Standing::Dismissed), "{agent} has, once dismissed");
    }
    Ok(())
}

pub(crate) fn an_avatar_has_the_key_of_its_principal(all: &Community) -> Outcome {
    for avatar in all.agents() {
        let Some(address) = avatar.get(PRINCIPAL_AT) else { continue };
        let principal = all.agent(address).filter(|it| it.conforms(PRINCIPALS));
        let key = principal.and_then(|it| it.get(Field::<String>::new("key")));
        ensure!(key.is_some() && key == avatar.key().map(|it| it.to_string()), "{avatar} has not");
    }
    Ok(())
}

pub(crate) fn a_principal_has_one_avatar_under_each_law(all: &Community) -> Outcome {
    let mut seen = Vec::new();
    for avatar in all.agents().filter(|it| it.get(STANDING) == Some(Standing::Avatar)) {
        let is_twin =
            |it: &Member| it.shares_law_with(avatar) && it.get(PRINCIPAL) == avatar.get(PRINCIPAL);
        ensure!(!seen.iter().any(is_twin), "{avatar} is a second");
        seen.push(avatar);
    }
    Ok(())
}

pub(crate) fn a_waiting_message_is_being_looked_up(all: &Community) -> Outcome {
    for avatar in all.agents().filter(|it| it.has(WAITING)) {
        let is_question = |it: &Record<Term>| {
            Directory::decode(it.term).is_some() || Request::decode(it.term).is_some()
        };
        let is_asking = all.in_flight().at(avatar).any(|it| is_question(&it));
        let is_answered = all.in_flight::<Term>().any(|it| it.peer == avatar.address());
        // An answer that is lost on the way comes back to its sender, which cannot help.
        let is_cut_off = all.returned::<Term>().any(|it| it.peer == avatar.address());
        ensure!(is_asking || is_answered || is_cut_off, "one at {avatar} is not");
    }
    Ok(())
}
