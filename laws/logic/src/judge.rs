//! Conditions and queries: goals and constraints, joined by and, or and not.

use crate::{Bindings, Proof, Reason, Term, Verdict, constraint};

/// One way in which a condition holds.
#[derive(Clone)]
pub struct Solution {
    /// The values that it takes.
    pub bindings: Bindings,
    /// One for each goal and constraint that it rests on.
    pub proofs: Vec<Proof>,
}

/// Knows which goals hold, and so which conditions do.
pub trait Judge {
    /// Milliseconds since 1970.
    fn now(&self) -> i64;

    /// Every instance of a goal that holds. A yes has at least one.
    fn find(&mut self, goal: Term) -> Result<Verdict<Vec<(Term, Proof)>>, Reason>;

    /// Every way in which a condition holds, from the left. A yes has at least one.
    fn judge(
        &mut self,
        condition: Term,
        bindings: Bindings,
    ) -> Result<Verdict<Vec<Solution>>, Reason> {
        extend(self, condition, Solution { bindings, proofs: Vec::new() })
    }
}

type Judged = Result<Verdict<Vec<Solution>>, Reason>;

/// The condition is taken apart as it was written, so no value can pass for a condition.
fn extend<J: Judge + ?Sized>(judge: &mut J, condition: Term, mut so_far: Solution) -> Judged {
    match condition.parts() {
        ("true", []) => Ok(Ok(vec![so_far])),
        (",", parts @ [_, ..]) => {
            let mut solutions = vec![so_far];
            for &part in parts {
                match any(judge, solutions.into_iter().map(|it| (part, it)))? {
                    Ok(more) => solutions = more,
                    Err(why) => return Ok(Err(summary(part, why))),
                }
            }
            Ok(Ok(solutions))
        }
        (";", parts @ [_, ..]) => {
            let found = any(judge, parts.iter().map(|&part| (part, so_far.clone())))?;
            Ok(found.map_err(|why| summary(so_far.bindings.resolve(condition), why)))
        }
        ("not", &[denied]) => {
            let claim = so_far.bindings.resolve(condition);
            if let Ok(found) = judge.judge(denied, so_far.bindings.clone())? {
                let against = found.into_iter().next().map(|it| it.proofs).unwrap_or_default();
                return Ok(Err(Proof::no(claim, "what it denies holds", against)));
            }
            so_far.proofs.push(Proof::yes(claim, "what it denies does not follow", []));
            Ok(Ok(vec![so_far]))
        }
        _ if constraint::is_constraint(condition) => {
            let claim = so_far.bindings.resolve(condition);
            let holds = constraint::holds(condition, &mut so_far.bindings, judge.now());
            if !holds.map_err(|unclear| unclear.about(claim))? {
                return Ok(Err(Proof::no(claim, "false", [])));
            }
            so_far.proofs.push(Proof::yes(so_far.bindings.resolve(condition), "true", []));
            Ok(Ok(vec![so_far]))
        }
        _ => {
            let instance = |(answer, proof)| {
                let mut next = so_far.clone();
                next.proofs.push(proof);
                next.bindings.meet(condition, answer).then_some(next)
            };
            let found = judge.find(so_far.bindings.resolve(condition))?;
            Ok(found.map(|answers| answers.into_iter().filter_map(instance).collect()))
        }
    }
}

/// The solutions of all the tries together, or else why each failed.
fn any<J: Judge + ?Sized>(
    judge: &mut J,
    tries: impl Iterator<Item = (Term, Solution)>,
) -> Result<Result<Vec<Solution>, Vec<Proof>>, Reason> {
    let (mut solutions, mut failures) = (Vec::new(), Vec::new());
    for (condition, so_far) in tries {
        match extend(judge, condition, so_far)? {
            Ok(found) => solutions.extend(found),
            Err(why) => failures.push(why),
        }
    }
    Ok(if solutions.is_empty() { Err(failures) } else { Ok(solutions) })
}

fn summary(condition: Term, failures: Vec<Proof>) -> Proof {
    match *failures {
        [only] => only,
        _ => Proof::no(condition, "it fails in every case", failures),
    }
}
