//! Judges a scenario's expectations.

use std::fmt::Display;

use lgi_abi::{PatternBuf, TermBuf};
use lgi_protocol::api::{Code, Delivery, Outcome};

use crate::run::{Run, Wrong};
use crate::scenario::{Expectation, Mail};

impl Run {
    pub(crate) fn check(&mut self, expectation: &Expectation<'_>) -> Result<(), Wrong> {
        let (holds, instead) = match *expectation {
            Expectation::Accepted => (self.stage.answer == Ok(Outcome::Accepted), self.answered()),
            Expectation::InvariantsHold => {
                (self.breach.is_none(), self.breach.clone().unwrap_or_default())
            }
            Expectation::NoFaults => (self.fault.is_none(), self.fault.clone().unwrap_or_default()),
            Expectation::Refused { by, ref saying } => {
                let objection = match &self.stage.answer {
                    Ok(outcome) => {
                        outcome.objection().map(|why| (Some(why.law.as_str()), &why.reason))
                    }
                    Err(problem) => Some((None, &problem.message)),
                };
                let holds = objection.is_some_and(|(law, reason)| {
                    (by.is_none() || by == law) && saying.iter().all(|words| reason.contains(words))
                });
                (holds, self.answered())
            }
            Expectation::Receives { agent, ref mail } => {
                let delivery = self.stage.take_mail(agent)?;
                let holds = match (mail, &delivery) {
                    (Some(mail), Some(delivery)) => fits(mail, delivery),
                    (mail, delivery) => mail.is_none() && delivery.is_none(),
                };
                (holds, format!("{agent} received {}", list(delivery.iter().map(describe))))
            }
            Expectation::Exists { agent, wanted } => match self.stage.network.agent(agent) {
                Ok(_) => (wanted, format!("{agent} exists")),
                Err(problem) if problem.error == Code::NotFound => (!wanted, problem.message),
                Err(problem) => return Err(problem.into()),
            },
            Expectation::Has { agent, ref pattern, wanted } => {
                let view = self.stage.network.agent(agent)?;
                let terms = || view.state.iter().chain(view.private.iter().map(|own| &own.term));
                (any(pattern, terms()) == wanted, format!("{agent} has {}", list(terms())))
            }
            Expectation::Owes { agent, ref pattern } => {
                let owed = self.stage.network.agent(agent)?.obligations;
                let terms = || owed.iter().map(|obligation| &obligation.term);
                let holds = pattern.as_ref().map_or(owed.is_empty(), |p| any(p, terms()));
                (holds, format!("{agent} owes {}", list(terms())))
            }
        };
        if holds { Ok(()) } else { Err(Wrong(format!("instead, {instead}"))) }
    }
}

fn fits(mail: &Mail<'_>, delivery: &Delivery) -> bool {
    let labels = || delivery.labels.iter().map(|label| &label.term);
    any(&mail.pattern, [&delivery.message])
        && mail.from.is_none_or(|from| from == delivery.from)
        && mail.label.as_ref().is_none_or(|pattern| any(pattern, labels()))
        && mail.certified.as_ref().is_none_or(|pattern| any(pattern, certified(delivery)))
}

fn certified(delivery: &Delivery) -> impl Iterator<Item = &TermBuf> {
    delivery.certificates.iter().flat_map(|certificate| &certificate.claims.attributes)
}

fn describe(delivery @ Delivery { message, from, labels, .. }: &Delivery) -> String {
    let labels = labels.iter().map(|label| format!(" labelled {}", label.term));
    let certified = certified(delivery).map(|term| format!(" certified {term}"));
    format!("{message} from {from}{}", labels.chain(certified).collect::<String>())
}

fn any<'t>(pattern: &PatternBuf, terms: impl IntoIterator<Item = &'t TermBuf>) -> bool {
    terms.into_iter().any(|term| pattern.as_pattern().matches(term.as_term()))
}

fn list(items: impl Iterator<Item: Display>) -> String {
    const SHOWN: usize = 20;
    let mut items = items.map(|item| item.to_string());
    match (items.by_ref().take(SHOWN).collect::<Vec<_>>().join(", "), items.count()) {
        (shown, _) if shown.is_empty() => "nothing".to_owned(),
        (shown, 0) => shown,
        (shown, more) => format!("{shown} and {more} more"),
    }
}
