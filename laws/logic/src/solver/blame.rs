//! Why a goal has no answer: where each of its clauses came furthest.

use rustc_hash::FxHashMap;

use super::{Attempt, Solver, Source};
use crate::Proof;

/// How many ways of coming equally far are kept for one clause.
const WAYS: usize = 8;

pub(super) struct Stall {
    done: usize,
    source: Source,
    premises: Vec<Proof>,
    cause: Cause,
}

#[derive(Clone, Copy)]
pub(super) enum Cause {
    /// It waits for this table, which may yet have an answer.
    Goal(usize),
    Found(Proof),
}

impl<R> Solver<R> {
    pub(super) fn stall(&mut self, attempt: &Attempt, cause: Cause) {
        let Attempt { table, number, done, .. } = *attempt;
        let Some(stalls) = self.table_mut(table).stalls.get_mut(number) else { return };
        stalls.retain(|stall| stall.done >= done);
        // An answer that was turned down says more than the wait for it.
        let room = if matches!(cause, Cause::Found(_)) { 2 * WAYS } else { WAYS };
        if stalls.len() < room && stalls.iter().all(|stall| stall.done == done) {
            let (source, premises) = (attempt.clause.source, attempt.premises.clone());
            stalls.push(Stall { done, source, premises, cause });
        }
    }

    /// Each failed goal is explained once, under the first that needed it.
    pub(super) fn blame(&self, root: usize) -> Proof {
        let (mut order, mut parents) = (vec![root], FxHashMap::from_iter([(root, usize::MAX)]));
        let mut next = 0;
        while let Some(&at) = order.get(next) {
            for stall in self.table(at).stalls.iter().flatten() {
                if let (Cause::Goal(needed), Source::Stated(_) | Source::Rule(_)) =
                    (stall.cause, stall.source)
                    && self.table(needed).answers.is_empty()
                {
                    parents.entry(needed).or_insert_with(|| {
                        order.push(needed);
                        at
                    });
                }
            }
            next += 1;
        }
        let mut explained = FxHashMap::default();
        for &at in order.iter().skip(1).rev() {
            let why = self.explain(at, |needed| {
                explained.get(&needed).copied().filter(|_| parents.get(&needed) == Some(&at))
            });
            explained.insert(at, why);
        }
        self.explain(root, |needed| {
            explained.get(&needed).copied().filter(|_| parents.get(&needed) == Some(&root))
        })
    }

    fn explain(&self, at: usize, explained: impl Fn(usize) -> Option<Proof>) -> Proof {
        let (table, mut premises) = (self.table(at), Vec::new());
        for stall in table.stalls.iter().flatten() {
            let failure = match (stall.cause, stall.source) {
                (Cause::Found(failure), _) => failure,
                (_, Source::Aside(_)) => continue,
                (Cause::Goal(needed), _) if !self.table(needed).answers.is_empty() => continue,
                // That a rule of the language has nothing to start from is no news.
                (Cause::Goal(needed), Source::Rule(_))
                    if stall.done == 0 && !self.is_stated(needed) =>
                {
                    continue;
                }
                (Cause::Goal(needed), _) => match explained(needed) {
                    Some(failure) => failure,
                    None => continue,
                },
            };
            if let Source::Stated(entry) = stall.source {
                premises.push(entry.cite());
            }
            premises.extend(stall.premises.iter().copied().chain([failure]));
        }
        let why = if premises.is_empty() { "nothing states it" } else { "it does not follow" };
        Proof::no(table.goal, why, premises)
    }

    /// Whether any statement bears on a goal.
    fn is_stated(&self, at: usize) -> bool {
        let mut stalls = self.table(at).stalls.iter().flatten();
        stalls.any(|stall| stall.done > 0 || matches!(stall.source, Source::Stated(_)))
    }
}
