//! What `lgi check` holds the law and its refinements to.

use lgi_enterprise::PRINCIPALS;
use lgi_hospital::{DEPT, Identity, NAME, ROLE};
use lgi_sdk::Encode;
use lgi_sdk::prelude::*;

use crate::Attribute;

pub(crate) fn every_message_names_its_sender(all: &Community) -> Outcome {
    for message in all.in_flight::<Term>().filter(|it| !it.is_by_superior()) {
        let (sender, label) = (message.agent, message.label::<Identity>());
        let is_true = label.zip(Identity::held_by(sender)).is_some_and(|(label, own)| {
            (label.name, label.dept) == (own.name, own.dept) && (own.manager || !label.manager)
        });
        ensure!(is_true, "one from {sender} does not");
    }
    Ok(())
}

pub(crate) fn identities_are_certified_and_never_change(all: &Community) -> Outcome {
    for agent in all.agents() {
        let certified = || all.certified::<Attribute>().at(agent).map(|it| it.term.to_term());
        let claims = [NAME.to_term(), DEPT.to_term(), ROLE.is("manager")];
        let mut held = claims.into_iter().flat_map(|pattern| agent.find(pattern));
        ensure!(
            held.all(|term| certified().any(|it| it == term)),
            "{agent} has what nobody certified"
        );
        ensure!(certified().all(|term| agent.has(term)), "{agent} has lost what was certified");
        ensure!(agent.count(NAME) <= 1 && agent.count(DEPT) <= 1, "{agent} has two identities");
    }
    Ok(())
}

pub(crate) fn only_identified_agents_hear(all: &Community) -> Outcome {
    for Record { agent, .. } in all.arrived::<Term>().filter(|it| !it.is_by_superior()) {
        ensure!(
            Identity::held_by(agent).is_some(),
            "{agent} has heard, and has no name or department"
        );
    }
    Ok(())
}

pub(crate) fn no_message_leaves_or_enters(all: &Community) -> Outcome {
    ensure!(!all.in_flight::<Term>().any(|message| message.is_abroad()), "one is leaving");
    for Record { peer, .. } in all.arrived::<Term>().filter(|it| !it.is_by_superior()) {
        let is_heard = |sender: Member| sender.is_inside() || sender.conforms(PRINCIPALS);
        ensure!(all.holders(peer).any(is_heard), "one from {peer} has entered");
    }
    Ok(())
}
