//! Plays a scenario's steps.

use std::collections::{BTreeMap, VecDeque};
use std::slice;

use lgi_controller::{Controller, Note, Report};
use lgi_engine::{Chain, Engine};
use lgi_protocol::api::{
    self, Adoption, Code, Delivery, EndpointListing, Outcome, Problem, Release, Send,
};
use lgi_protocol::{Certificate, Claims, Digest, Token, milliseconds};
use lgi_store::Memory;

use crate::cast::key_of;
use crate::scenario::{self, Action, Expectation, Scenario, Step};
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
        Note::Returned(..) | Note::Log(..) | Note::Halted(_) => return false,
    };
    !answered && matches!(outcome, Outcome::Fault(_) | Outcome::Blocked(_))
}

pub(crate) struct Stage<'a> {
    engine: &'a Engine,
    laws: BTreeMap<&'a str, Chain>,
    store: Memory,
    pub(crate) controller: Controller,
    now: u64,
    /// The answer to the last action.
    pub(crate) answer: Result<Outcome, Problem>,
    /// Since the last action or wait began.
    reports: Vec<Report>,
    tokens: BTreeMap<String, Token>,
    endpoints: BTreeMap<String, Endpoint>,
}

/// Stands in for a program under no law.
#[derive(Default)]
struct Endpoint {
    refuses: bool,
    taken: VecDeque<Delivery>,
}

/// What happened in place of what the scenario says.
pub(crate) struct Wrong(pub(crate) String);

impl From<Problem> for Wrong {
    fn from(problem: Problem) -> Self {
        Self(problem.to_string())
    }
}

impl<'a> Stage<'a> {
    fn new(engine: &'a Engine, laws: BTreeMap<&'a str, Chain>) -> Result<Self, Problem> {
        let store = Memory::default();
        let mut controller = open(&store, engine, START, 0)?;
        laws.values().try_for_each(|chain| controller.load(chain).map(drop))?;
        controller.commit()?;
        let answer = Ok(Outcome::Accepted);
        Ok(Self {
            engine,
            laws,
            store,
            controller,
            now: START,
            answer,
            reports: Vec::new(),
            tokens: BTreeMap::new(),
            endpoints: BTreeMap::new(),
        })
    }

    fn play(&mut self, line: usize, step: &Step<'_>, refusal_expected: bool) -> Result<(), Wrong> {
        match step {
            Step::Expect(expectation) => return self.check(expectation),
            Step::Restart => self.controller = open(&self.store, self.engine, self.now, line)?,
            &Step::Endpoint { name, refuses } => {
                let listing = EndpointListing { name: name.to_owned(), url: String::new() };
                self.controller.list_endpoint(&listing)?;
                self.controller.commit()?;
                self.endpoints.entry(listing.name).or_default().refuses = refuses;
            }
            Step::Wait(time) => {
                self.reports.clear();
                self.settle(self.now.saturating_add(milliseconds(*time)))?;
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
        // Each line has its own, so that adopting twice is no harmless repeat.
        let fresh: Token = format!("{line:032}").parse().map_err(|e| Code::Other.because(e))?;
        let token = self.tokens.get(agent).unwrap_or(&fresh);
        match action {
            Action::Send { to, message } => {
                self.controller.attend(agent, token)?;
                let (to, message) = ((*to).to_owned(), message.clone());
                return self.controller.send(agent, &Send { to, message, idempotency_key: None });
            }
            Action::Present(certificate) => {
                self.controller.attend(agent, token)?;
                return self.controller.present(agent, &issue(certificate, agent, (line, 0)));
            }
            Action::Disconnect => self.controller.disconnect(agent, token)?,
            Action::Reconnect { password: None } => self.controller.attend(agent, token)?,
            Action::Reconnect { password: Some(password) } => {
                self.controller.take_over(agent, password, &fresh)?;
                self.tokens.insert(agent.to_owned(), fresh);
            }
            Action::Adopt { law, args, certificates } => {
                let issue = |(index, certificate)| issue(certificate, agent, (line, index));
                let mut adoption = Adoption {
                    name: agent.to_owned(),
                    law: self.laws.get(law).map(|chain| chain.id().to_string()).unwrap_or_default(),
                    token: Some(fresh.clone()),
                    certificates: certificates.iter().enumerate().map(issue).collect(),
                    args: args.clone(),
                    ..Adoption::default()
                };
                adoption.prove(&key_of(agent), self.controller.key());
                if let Err(objection) = self.controller.adopt(&adoption, &fresh)? {
                    return Ok(objection);
                }
                self.tokens.insert(agent.to_owned(), fresh);
            }
        }
        Ok(Outcome::Accepted)
    }

    /// The oldest that an agent's actor or an endpoint has not yet looked at.
    pub(crate) fn take_mail(&mut self, name: &str) -> Result<Option<Delivery>, Wrong> {
        if let Some(endpoint) = self.endpoints.get_mut(name) {
            return Ok(endpoint.taken.pop_front());
        }
        let delivery = self.controller.mail(name, 0, 1)?.pop();
        if let Some(Delivery { seq, .. }) = delivery {
            self.controller.acknowledge(name, seq)?;
            self.settle(self.now)?;
        }
        Ok(delivery)
    }

    fn answer_releases(&mut self) -> Result<(), Problem> {
        for api::Endpoint { name, unsettled, .. } in self.controller.endpoints()? {
            let Some((endpoint, release)) = self.endpoints.get_mut(&name).zip(unsettled) else {
                continue;
            };
            let Release { id, from, law, message, certificates } = release;
            let refusal = endpoint.refuses.then_some("the scenario says so");
            self.controller.answer_release(&name, id, refusal)?;
            let (seq, at, labels) = (0, self.now, Vec::new());
            let delivery = Delivery { seq, at, from, law, labels, message, certificates };
            endpoint.taken.extend(refusal.is_none().then_some(delivery));
        }
        Ok(())
    }

    /// Runs until nothing is in flight, and nothing is due by `until`.
    fn settle(&mut self, until: u64) -> Result<(), Wrong> {
        for _ in 0..EVENTS {
            let next = self.controller.next_step().filter(|&next| next <= until);
            self.now = self.now.max(next.unwrap_or(until));
            self.controller.advance(self.now);
            self.controller.step()?;
            self.answer_releases()?;
            self.reports.extend(self.controller.commit()?.reports);
            if next.is_none() {
                return Ok(());
            }
        }
        Err(Wrong(format!("the laws have not come to rest after {EVENTS} events")))
    }

    pub(crate) fn answered(&self) -> String {
        match &self.answer {
            Ok(outcome @ Outcome::Fault(_)) => format!("it met a {outcome}"),
            Ok(outcome) => format!("it was {outcome}"),
            Err(problem) => format!("it was turned away: {problem}"),
        }
    }
}

fn open(store: &Memory, engine: &Engine, now: u64, line: usize) -> Result<Controller, Problem> {
    let entropy = Digest::of([line.to_string().as_bytes()]);
    let mut controller = Controller::open(Box::new(store.clone()), engine.clone(), entropy)?;
    controller.advance(now);
    Ok(controller)
}

/// Puts the scenario's name for an authority in the place of its throwaway key.
fn with_names(mut problem: Problem, action: &Action<'_>) -> Problem {
    let certificates = match action {
        Action::Adopt { certificates, .. } => certificates.as_slice(),
        Action::Present(certificate) => slice::from_ref(certificate),
        _ => &[],
    };
    for scenario::Certificate { authority, .. } in certificates {
        problem.message =
            problem.message.replace(&key_of(authority).public().to_string(), authority);
    }
    problem
}

/// `place` is its line, and which it is there.
fn issue(
    certificate: &scenario::Certificate<'_>,
    agent: &str,
    place: (usize, usize),
) -> Certificate {
    let claims = Claims {
        subject: key_of(certificate.about.unwrap_or(agent)).public(),
        attributes: certificate.attributes.clone(),
        expires: u64::MAX,
        once_for: (!certificate.reusable).then(|| agent.to_owned()),
        serial: Digest::of([format!("{place:?}").as_bytes()]),
        maker: None,
    };
    Certificate::issue(&key_of(certificate.authority), claims)
}
