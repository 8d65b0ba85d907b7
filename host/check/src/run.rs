//! Plays a scenario's steps.

use std::collections::BTreeMap;
use std::fmt::Display;

use lgi_abi::{PatternBuf, TermBuf};
use lgi_controller::{Controller, Note, Report};
use lgi_engine::{Chain, Engine};
use lgi_protocol::api::{Adoption, Code, Delivery, Outcome, Problem, Send};
use lgi_protocol::{Certificate, Claims, Digest, Token};
use lgi_store::Memory;

use crate::cast::{actor_key, authority_key};
use crate::scenario::{self, Action, Expectation, Mail, Scenario, Step};
use crate::{Flaw, FlawKind, Pass};

/// 2026-01-01T00:00:00Z.
const START: u64 = 1_767_225_600_000;
/// How many events one line may set off. Laws can answer each other for ever.
const EVENTS: usize = 100_000;
/// How many reports a flaw or a pass shows.
const NOTES: usize = 8;

pub(crate) fn run(
    scenario: &Scenario<'_>,
    engine: &Engine,
    laws: BTreeMap<&str, Chain>,
) -> Result<Pass, Flaw> {
    let mut stage =
        Stage::new(engine, laws).map_err(|problem| FlawKind::Unusable.at(1, problem))?;
    let mut pass = Pass::default();
    let mut steps = scenario.steps.as_slice();
    while let Some((line, step)) = steps.split_off_first() {
        let mut expectations = steps.iter().take_while(|(_, next)| matches!(next, Step::Expect(_)));
        let refusal_expected =
            expectations.any(|(_, e)| matches!(e, Step::Expect(Expectation::Refused { .. })));
        stage.play(*line, step, refusal_expected).map_err(|Wrong(message)| {
            let mut notes: Vec<_> = stage.reports.iter().map(Report::to_string).collect();
            notes.dedup();
            let notes = notes.split_off(notes.len().saturating_sub(NOTES));
            Flaw { notes, ..FlawKind::Failed.at(*line, message) }
        })?;
        pass.expectations += usize::from(matches!(step, Step::Expect(_)));
        for warning in stage.reports.iter().filter(|r| is_unseen_fault(r)).map(Report::to_string) {
            if pass.warnings.len() < NOTES && pass.warnings.iter().all(|(_, w)| *w != warning) {
                pass.warnings.push((*line, warning));
            }
        }
    }
    Ok(pass)
}

/// A story may fault on purpose, so this fails nothing. But no expectation can show it.
fn is_unseen_fault(report: &Report) -> bool {
    let (outcome, answered) = match &report.note {
        Note::Failed(outcome) => {
            (outcome, matches!(report.event, "adopted" | "certified" | "sent"))
        }
        Note::Overruled(outcome) => (outcome, false),
        Note::Returned(..) | Note::Log(..) => return false,
    };
    !answered && matches!(outcome, Outcome::Fault(_) | Outcome::Blocked(_))
}

struct Stage<'a> {
    engine: &'a Engine,
    laws: BTreeMap<&'a str, Chain>,
    store: Memory,
    controller: Controller,
    now: u64,
    /// The answer to the last action.
    answer: Result<Outcome, Problem>,
    /// Since the last action or wait began.
    reports: Vec<Report>,
}

/// What happened in place of what the scenario says.
struct Wrong(String);

impl From<Problem> for Wrong {
    fn from(problem: Problem) -> Self {
        Self(problem.to_string())
    }
}

impl<'a> Stage<'a> {
    fn new(engine: &'a Engine, laws: BTreeMap<&'a str, Chain>) -> Result<Self, Problem> {
        let store = Memory::default();
        let mut controller = open(&store, engine, START)?;
        laws.values().try_for_each(|chain| controller.load(chain).map(drop))?;
        controller.commit()?;
        let answer = Ok(Outcome::Accepted);
        Ok(Self { engine, laws, store, controller, now: START, answer, reports: Vec::new() })
    }

    fn play(&mut self, line: usize, step: &Step<'_>, refusal_expected: bool) -> Result<(), Wrong> {
        match step {
            Step::Expect(expectation) => return self.check(expectation),
            Step::Restart => self.controller = open(&self.store, self.engine, self.now)?,
            Step::Wait(time) => {
                self.reports.clear();
                let time = time.as_millis().try_into().unwrap_or(u64::MAX);
                self.settle(self.now.saturating_add(time))?;
            }
            Step::Act(agent, action) => {
                self.reports.clear();
                self.answer = self.act(line, agent, action).map_err(|p| with_names(p, action));
                // A refused send is an everyday thing, which a story may pass over. The rest is not.
                let everyday = matches!(
                    (action, &self.answer),
                    (_, Ok(Outcome::Accepted)) | (Action::Send { .. }, Ok(Outcome::Refused(_)))
                );
                if !everyday && !refusal_expected {
                    return Err(Wrong(format!(
                        "no `expect refused` follows, but {}",
                        self.answered()
                    )));
                }
                self.settle(self.now)?;
            }
        }
        Ok(())
    }

    fn act(&mut self, line: usize, agent: &str, action: &Action<'_>) -> Result<Outcome, Problem> {
        let issue = |certificate| issue(certificate, agent, line);
        match action {
            Action::Send { to, message } => {
                let (to, message) = ((*to).to_owned(), message.clone());
                self.controller.send(agent, &Send { to, message, idempotency_key: None })
            }
            Action::Present(certificate) => self.controller.present(agent, &issue(certificate)),
            Action::Adopt { law, args, certificate } => {
                // Each line has its own, so that adopting twice is no harmless repeat.
                let token: Token =
                    format!("{line:032}").parse().map_err(|e| Code::Other.because(e))?;
                let mut adoption = Adoption {
                    name: agent.to_owned(),
                    law: self.laws.get(law).map(|chain| chain.id().to_string()).unwrap_or_default(),
                    token: Some(token.clone()),
                    certificates: certificate.iter().map(issue).collect(),
                    args: args.clone(),
                    ..Adoption::default()
                };
                adoption.prove(&actor_key(agent), self.controller.id());
                Ok(self.controller.adopt(&adoption, &token)?.err().unwrap_or(Outcome::Accepted))
            }
        }
    }

    /// Runs until nothing is in flight, and nothing is due by `until`.
    fn settle(&mut self, until: u64) -> Result<(), Wrong> {
        for _ in 0..EVENTS {
            let next = self.controller.next_step().filter(|&next| next <= until);
            self.now = self.now.max(next.unwrap_or(until));
            self.controller.advance(self.now);
            self.controller.step()?;
            self.reports.extend(self.controller.commit()?.reports);
            if next.is_none() {
                return Ok(());
            }
        }
        Err(Wrong(format!("the laws have not come to rest after {EVENTS} events")))
    }

    fn check(&mut self, expectation: &Expectation<'_>) -> Result<(), Wrong> {
        let (holds, instead) = match *expectation {
            Expectation::Accepted => (self.answer == Ok(Outcome::Accepted), self.answered()),
            Expectation::Refused { by, ref saying } => {
                let objection = match &self.answer {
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
                let delivery = self.controller.mail(agent, 0, 1)?.pop();
                if let Some(Delivery { seq, .. }) = delivery {
                    self.controller.acknowledge(agent, seq)?;
                    self.settle(self.now)?;
                }
                let holds = match (mail, &delivery) {
                    (Some(mail), Some(delivery)) => fits(mail, delivery),
                    (mail, delivery) => mail.is_none() && delivery.is_none(),
                };
                (holds, format!("{agent} received {}", list(delivery.iter().map(describe))))
            }
            Expectation::Has { agent, ref pattern, wanted } => {
                let view = self.controller.agent(agent)?;
                let terms = || view.state.iter().chain(view.private.iter().map(|own| &own.term));
                (any(pattern, terms()) == wanted, format!("{agent} has {}", list(terms())))
            }
            Expectation::Owes { agent, ref pattern } => {
                let owed = self.controller.agent(agent)?.obligations;
                let terms = || owed.iter().map(|obligation| &obligation.term);
                let holds = pattern.as_ref().map_or(owed.is_empty(), |p| any(p, terms()));
                (holds, format!("{agent} owes {}", list(terms())))
            }
        };
        if holds { Ok(()) } else { Err(Wrong(format!("instead, {instead}"))) }
    }

    fn answered(&self) -> String {
        match &self.answer {
            Ok(outcome @ Outcome::Fault(_)) => format!("it met a {outcome}"),
            Ok(outcome) => format!("it was {outcome}"),
            Err(problem) => format!("it was turned away: {problem}"),
        }
    }
}

fn open(store: &Memory, engine: &Engine, now: u64) -> Result<Controller, Problem> {
    let mut controller =
        Controller::open(Box::new(store.clone()), engine.clone(), Digest([0; 32]))?;
    controller.advance(now);
    Ok(controller)
}

/// Puts the scenario's name for an authority in the place of its throwaway key.
fn with_names(problem: Problem, action: &Action<'_>) -> Problem {
    let (Action::Adopt { certificate: Some(certificate), .. } | Action::Present(certificate)) =
        action
    else {
        return problem;
    };
    let key = authority_key(certificate.authority).public().to_string();
    problem.error.because(problem.message.replace(&key, certificate.authority))
}

fn issue(certificate: &scenario::Certificate<'_>, agent: &str, line: usize) -> Certificate {
    let claims = Claims {
        subject: actor_key(agent).public(),
        attributes: certificate.attributes.clone(),
        expires: u64::MAX,
        once_for: (!certificate.reusable).then(|| agent.to_owned()),
        serial: Digest::of([line.to_string().as_bytes()]),
    };
    Certificate::issue(&authority_key(certificate.authority), claims)
}

fn fits(mail: &Mail<'_>, delivery: &Delivery) -> bool {
    let labels = || delivery.labels.iter().map(|label| &label.term);
    any(&mail.pattern, [&delivery.message])
        && mail.from.is_none_or(|from| from == delivery.from)
        && mail.label.as_ref().is_none_or(|pattern| any(pattern, labels()))
}

fn describe(Delivery { message, from, labels, .. }: &Delivery) -> String {
    let labels = labels.iter().map(|label| format!(" labelled {}", label.term));
    format!("{message} from {from}{}", labels.collect::<String>())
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
