//! Tries a policy on a throwaway guard, under any law that takes `load` and `ask` as the bundled
//! policy laws do.

use std::path::Path;

use lgi_abi::{Term, TermBuf, Value};
use lgi_protocol::api::Outcome;
use serde::{Deserialize, Serialize};

use crate::FlawKind::{Failed, Unusable};
use crate::run::EVENTS;
use crate::scenario::{self, Action, Certificate, Law, Setting};
use crate::stage::Stage;
use crate::{Flaw, Runner, cast, terms};

const AGENT: &str = "guard";
/// A piece of a policy ends at the first statement past either, since a law takes only so much at once.
const PIECE_STOPS: usize = 100;
const PIECE_BYTES: usize = 32 * 1024;

/// A guard on a controller of its own, whose clock stands still.
pub struct Trial(Stage);

/// What a guard answers to a query.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Reply {
    /// The values of the query's variables in each answer, as an object.
    pub answers: Vec<TermBuf>,
    /// For a no, the link that is missing.
    pub missing: Option<String>,
    /// The proof of each answer, or all that was tried.
    pub steps: Vec<Step>,
}

/// One line of a proof.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Step {
    /// It is a premise of the nearest line above whose depth is one less.
    pub depth: usize,
    /// Whether the claim holds.
    pub holds: bool,
    /// The claim.
    pub claim: String,
    /// By what rule, or why not.
    pub reason: String,
}

impl Runner {
    /// A guard with this name under a bundled law or a module's file, at a time in milliseconds.
    pub fn trial(&self, module: &str, name: &str, now: u64) -> Result<Trial, Flaw> {
        let name = TermBuf::text(name);
        let set = |name: &str, value: String| Setting { line: 1, name: name.into(), value };
        let guards = set("guards", terms::list([name.clone()]).to_string());
        let settings = vec![set("ca", "ca".into()), guards];
        let law = Law { line: 1, name: AGENT.into(), modules: vec![module.into()], settings };
        let laws = cast::laws(&[law], &[], self, Path::new(""))?;
        let stage = Stage::at(now, &self.engine, &[], laws, EVENTS, false);
        let mut trial = Trial(stage.map_err(|problem| Unusable.at(1, problem))?);
        let attributes = vec![terms::functor("name", Some(name))];
        let certificate =
            Certificate { authority: "ca".into(), reusable: false, about: None, attributes };
        trial.act(Action::Adopt {
            law: AGENT.into(),
            args: TermBuf::default(),
            certificates: vec![certificate],
        })?;
        Ok(trial)
    }
}

impl Trial {
    /// Adds to the guard's policy. A flaw has a column if the law says where it is.
    pub fn load(&mut self, policy: &str) -> Result<(), Flaw> {
        let (mut piece, mut stops, mut before) = (String::new(), 0, 0);
        let last = policy.lines().enumerate().filter(|(_, line)| !code(line).is_empty()).last();
        for (number, line) in
            policy.lines().enumerate().take(last.map_or(0, |(number, _)| number + 1))
        {
            piece.extend([line, "\n"]);
            stops += code(line).matches('.').count();
            let ends_statement = code(line).ends_with('.');
            let is_full = stops >= PIECE_STOPS || piece.len() >= PIECE_BYTES;
            if (is_full && ends_statement) || last.is_some_and(|(last, _)| last == number) {
                self.send("load", &piece)
                    .map_err(|flaw| Flaw { line: flaw.line + before, ..flaw })?;
                (piece, stops, before) = (String::new(), 0, number + 1);
            }
        }
        Ok(())
    }

    /// Has the guard answer a query. A fault, such as running out of fuel, is a flaw and no answer.
    pub fn ask(&mut self, query: &str) -> Result<Reply, Flaw> {
        self.send("ask", query)?;
        while let Some(mail) = self.0.take_mail(AGENT).map_err(|problem| Unusable.at(1, problem))? {
            let Some((functor, Some(argument))) = mail.message.as_term().split() else { continue };
            let reply = match (functor, items(argument).as_slice()) {
                ("yes", &[_, answers, steps]) => read(items(answers), None, steps),
                ("no", &[_, missing, steps]) => read(Vec::new(), missing.as_text(), steps),
                ("failed", &[_, why]) => {
                    return Err(Failed.at(1, why.as_text().unwrap_or_default()));
                }
                _ => None,
            };
            if let Some(reply) = reply {
                return Ok(reply);
            }
        }
        Err(Unusable.at(1, "the law gave no answer"))
    }

    /// What the law finds that looks like a slip in the policy. It is empty if the law does not say.
    pub fn review(&mut self) -> Vec<String> {
        let asked = self.act(Action::Send { to: AGENT.into(), message: TermBuf::text("review") });
        let mail = std::iter::from_fn(|| self.0.take_mail(AGENT).ok().flatten())
            .last()
            .filter(|_| asked.is_ok());
        let warnings = mail
            .as_ref()
            .and_then(|it| it.message.as_term().split()?.1)
            .map(items)
            .unwrap_or_default();
        warnings.into_iter().filter_map(Term::as_text).map(Into::into).collect()
    }

    fn send(&mut self, functor: &str, text: &str) -> Result<(), Flaw> {
        let message = terms::functor(functor, Some(TermBuf::text(text)));
        message.as_term().check().map_err(|invalid| Unusable.at(1, invalid))?;
        self.act(Action::Send { to: AGENT.into(), message })
    }

    fn act(&mut self, action: Action) -> Result<(), Flaw> {
        self.0
            .play(&scenario::Step::Act(AGENT.into(), action))
            .map_err(|halt| Failed.at(1, halt))?;
        match &self.0.answer {
            Ok(Outcome::Accepted) => Ok(()),
            Ok(Outcome::Refused(why)) => {
                Err(placed(&why.reason).unwrap_or_else(|| Unusable.at(1, &why.reason)))
            }
            Ok(outcome) => Err(Failed.at(1, outcome)),
            Err(problem) => Err(Unusable.at(1, problem)),
        }
    }
}

/// A line without its comment. Text in quotes cannot span lines.
fn code(line: &str) -> &str {
    let (mut quote, mut escaped) = (None, false);
    let starts_comment = |c| {
        match (quote, std::mem::take(&mut escaped), c) {
            (None, _, '#' | '%') => return true,
            (None, _, '"' | '\'') => quote = Some(c),
            (Some(_), false, '\\') => escaped = true,
            (Some(open), false, _) if open == c => quote = None,
            _ => {}
        }
        false
    };
    line.split(starts_comment).next().unwrap_or(line).trim()
}

/// Reads `line L, column C: REASON`.
fn placed(reason: &str) -> Option<Flaw> {
    let (line, rest) = reason.strip_prefix("line ")?.split_once(", column ")?;
    let (column, message) = rest.split_once(": ")?;
    Some(Flaw { column: Some(column.parse().ok()?), ..Unusable.at(line.parse().ok()?, message) })
}

fn read(answers: Vec<Term<'_>>, missing: Option<&str>, steps: Term<'_>) -> Option<Reply> {
    let steps = serde_json::from_str(&serde_json::to_string(&TermBuf::from(steps)).ok()?).ok()?;
    Some(Reply {
        answers: answers.into_iter().map(Into::into).collect(),
        missing: missing.map(Into::into),
        steps,
    })
}

fn items(list: Term<'_>) -> Vec<Term<'_>> {
    if let Value::List(items) = list.value() { items.collect() } else { Vec::new() }
}
