//! Events and rulings as the API shows them.

use lgi_abi::manifest::{Manifest, Shape};
use lgi_abi::term::Writer;
use lgi_abi::{Event, Level, Term, TermBuf};
use lgi_engine::{Chain, Failure, FailureKind, Judgement, Ruling};
use lgi_protocol::api::{Decision, Explanation, Happening, Outcome};

use crate::accounts::flows;
use crate::rows::Flow;

/// A ruling, or why there is none.
pub(crate) type Ruled = Result<Ruling, Failure>;

/// A ruling with its trace.
pub(crate) fn explanation(
    agent: &str,
    chain: &Chain,
    event: &Event<'_>,
    judgement: &Judgement,
) -> Explanation {
    let secret_from = chain.secret_from(event, judgement);
    let flows = flows(chain, &judgement.tallies).iter().map(Flow::describe).collect();
    Explanation {
        event: happening(agent, chain, event, secret_from == Some(0)),
        steps: judgement.trace.steps(chain, secret_from.is_some()),
        concealed: secret_from.is_some(),
        ruling: Decision { flows, ..decision(chain, event, &judgement.ruling, secret_from) },
    }
}

pub(crate) fn happening(agent: &str, chain: &Chain, event: &Event<'_>, conceal: bool) -> Happening {
    let term = match event {
        Event::Certified(certificate) | Event::CertifiedOther(certificate) => {
            Some(list(&certificate.attributes))
        }
        // A subordinate's message of the same name does not hide it.
        &Event::ObligationDue { obligation, .. } if !conceal => Some(obligation.into()),
        _ => event.term().filter(|&term| term != Term::NULL).map(|term| chain.shown(term, conceal)),
    };
    let cause =
        if let Event::Exception { reason, .. } = *event { Some(reason.to_owned()) } else { None };
    let peer = event.peer().map(str::to_owned);
    Happening { agent: agent.to_owned(), kind: event.name().to_owned(), peer, term, cause }
}

/// The operations of the levels from `secret_from` on have only their names.
pub(crate) fn decision(
    chain: &Chain,
    event: &Event<'_>,
    ruling: &Ruled,
    secret_from: Option<Level>,
) -> Decision {
    let outcome = outcome(chain, event, ruling);
    let done = ruling.iter().filter(|_| outcome == Outcome::Accepted).flat_map(Ruling::operations);
    let shown =
        done.map(|(level, op)| chain.show(level, &op, secret_from.is_some_and(|it| level >= it)));
    Decision { operations: shown.collect(), outcome, flows: Vec::new() }
}

pub(crate) fn outcome(chain: &Chain, event: &Event<'_>, ruling: &Ruled) -> Outcome {
    match ruling {
        Err(failure) => chain.explain(failure),
        Ok(ruling) if let Some(failure) = &unruled(chain, event, ruling) => chain.explain(failure),
        Ok(_) => Outcome::Accepted,
    }
}

/// The refusal that an empty ruling amounts to, for an event that is there to have an effect.
pub(crate) fn unruled(chain: &Chain, event: &Event<'_>, ruling: &Ruling) -> Option<Failure> {
    if !ruling.is_empty() {
        return None;
    }
    let (messages, attributes): (Vocabulary, Vocabulary) = (|it| &it.messages, |it| &it.attributes);
    let (level, reason) = match *event {
        Event::Sent { .. } => (chain.last_level(), no_rule(chain, "message", messages)),
        Event::Certified(_) => (chain.last_level(), no_rule(chain, "certificate", attributes)),
        Event::CertifiedOther(_) => {
            let what = "certificate, which is about a key that the actor did not prove";
            (chain.last_level(), no_rule(chain, what, attributes))
        }
        Event::Arrived { .. } => {
            (chain.last_level(), format!("no rule of {} acts on it", chain.name()))
        }
        Event::ObligationDue { level, obligation } => {
            (level, format!("no rule acts on {obligation}"))
        }
        _ => return None,
    };
    Some(FailureKind::Refused.at(level, reason))
}

type Vocabulary = fn(&Manifest) -> &Shape;

fn no_rule(chain: &Chain, what: &str, vocabulary: Vocabulary) -> String {
    let mut known: Vec<&str> = Vec::new();
    for module in chain.modules() {
        if let Shape::OneOf(kinds) = vocabulary(module.manifest()) {
            known.extend(kinds.iter().map(|(functor, _)| functor.as_str()));
        }
    }
    known.sort_unstable();
    known.dedup();
    let hint = if known.is_empty() { "" } else { "; the law knows " };
    format!("no rule acts on this {what}{hint}{}", known.join(", "))
}

/// The terms as one. If that would be over the limits, only their number.
fn list(terms: &[Term<'_>]) -> TermBuf {
    let mut list = Writer::default();
    list.list(terms.len());
    terms.iter().for_each(|term| list.raw(term.as_bytes()));
    let list = Term::from_bytes(&list.0);
    if list.check().is_ok() {
        list.into()
    } else {
        TermBuf::text(&format!("{} large attributes", terms.len()))
    }
}
