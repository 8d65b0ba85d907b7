//! Why something holds, or why it does not.

use std::ptr;

use rustc_hash::FxHashSet;

use crate::{Term, Text};

/// A yes with what it found, or else why not.
pub type Verdict<T> = Result<T, Proof>;

/// A claim, whether it holds, and what that rests on. Proofs share their parts.
#[derive(Clone, Copy)]
pub struct Proof(&'static Step);

struct Step {
    holds: bool,
    claim: Claim,
    reason: Text,
    premises: Vec<Proof>,
}

enum Claim {
    Term(Term),
    /// A statement as it is kept.
    Written(Text),
}

/// One step of a [`Proof`], in a list of them from the conclusion down.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Line {
    /// It is a premise of the nearest line above whose depth is one less.
    pub depth: usize,
    /// Whether the claim holds.
    pub holds: bool,
    /// The claim, in the policy's language.
    pub claim: String,
    /// By what rule, or why not.
    pub reason: Text,
}

impl Proof {
    /// That `claim` holds.
    pub fn yes(claim: Term, reason: Text, premises: impl Into<Vec<Self>>) -> Self {
        Self::new(true, Claim::Term(claim), reason, premises.into())
    }

    /// That it does not. Some premises may hold, and show how far the search came.
    pub fn no(claim: Term, reason: Text, premises: impl Into<Vec<Self>>) -> Self {
        Self::new(false, Claim::Term(claim), reason, premises.into())
    }

    pub(crate) fn quote(holds: bool, statement: Text, reason: Text, premises: Vec<Self>) -> Self {
        Self::new(holds, Claim::Written(statement), reason, premises)
    }

    fn new(holds: bool, claim: Claim, reason: Text, premises: Vec<Self>) -> Self {
        Self(Box::leak(Box::new(Step { holds, claim, reason, premises })))
    }

    /// Each step, conclusion first. One that is used again has its premises only the first time.
    pub fn lines(self, show: fn(Term) -> String) -> impl Iterator<Item = Line> {
        self.steps().map(move |(depth, step, is_new)| Line {
            reason: if is_new { step.reason } else { "as above" },
            ..step.line(depth, show)
        })
    }

    /// The link that is missing: the failure that is furthest from the conclusion, and not about
    /// somebody whom only a rule of the language has brought in.
    pub fn missing(self, show: fn(Term) -> String) -> String {
        let is_vague = |step: &Step| match step.claim {
            Claim::Term(term) => term.variables().iter().any(|it| it.name == Term::SOMEONE),
            Claim::Written(_) => false,
        };
        let failures = self.steps().filter(|(_, step, _)| !step.holds && !is_vague(step));
        let furthest = failures.min_by_key(|&(depth, ..)| usize::MAX - depth);
        let Line { claim, reason, .. } = furthest.map_or(self.0, |(_, step, _)| step).line(0, show);
        format!("{claim}: {reason}")
    }

    pub(crate) fn identity(self) -> usize {
        ptr::from_ref(self.0).addr()
    }

    /// A chain may be thousands of links long, so this keeps a stack of its own.
    fn steps(self) -> impl Iterator<Item = (usize, &'static Step, bool)> {
        let (mut stack, mut seen) = (vec![(0, self.0)], FxHashSet::default());
        std::iter::from_fn(move || {
            let (depth, step) = stack.pop()?;
            let is_new = step.premises.is_empty() || seen.insert(ptr::from_ref(step));
            if is_new {
                stack.extend(step.premises.iter().rev().map(|premise| (depth + 1, premise.0)));
            }
            Some((depth, step, is_new))
        })
    }
}

impl Step {
    fn line(&self, depth: usize, show: fn(Term) -> String) -> Line {
        let claim = match self.claim {
            Claim::Term(term) => show(term),
            Claim::Written(text) => text.to_owned(),
        };
        Line { depth, holds: self.holds, claim, reason: self.reason }
    }
}
