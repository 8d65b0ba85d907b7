//! Proves goals from clauses, goal first and with a table for each.
//!
//! A goal is worked on once, however often it is met, so cycles end. All work waits in one queue
//! and none on the stack, so a chain may be as long as there is fuel for.

mod blame;

use std::collections::VecDeque;
use std::collections::hash_map::Entry as Slot;
use std::mem;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use crate::constraint::{self, Unclear};
use crate::{Bindings, Entry, Judge, Proof, Reason, Term, Text, Unit, Verdict};

/// Where clauses come from.
pub trait Rules {
    /// Those whose head may unify with a goal.
    fn clauses(&mut self, goal: Term) -> Result<Vec<Rc<Clause>>, Reason>;
}

/// The head holds if each step does.
pub struct Clause {
    /// What follows.
    pub head: Term,
    /// From what.
    pub body: Vec<Step>,
    /// What a proof says of it.
    pub source: Source,
}

/// Where a [`Clause`] is from.
#[derive(Clone, Copy)]
pub enum Source {
    /// Somebody stated it.
    Stated(Entry),
    /// It is the language's rule of this name.
    Rule(Text),
    /// The same for a rule whose failure explains nothing.
    Aside(Text),
}

/// One part of a [`Clause`]'s body.
#[derive(Clone, Copy)]
pub enum Step {
    /// The goal holds.
    Prove(Term),
    /// The same, and its proof takes the place of the first step's.
    Confirm(Term),
    /// The goal holds by a proof that nests no more such steps than the second term says, if that
    /// is an integer.
    Trust(Term, Term),
    /// The constraint is true. If it is neither true nor false, no goal that needs it is decided.
    Check(Term),
    /// The same, but it passes if a variable has no value yet, and fails if its values do not go
    /// together.
    Filter(Term),
}

/// What has been worked out so far.
pub struct Solver<R> {
    /// Its clauses.
    pub rules: R,
    now: i64,
    tables: Vec<Table>,
    goals: FxHashMap<Term, usize>,
    /// The least depth at which each table has had each answer.
    depths: FxHashMap<(usize, Term), i64>,
    queue: VecDeque<Attempt>,
}

struct Table {
    goal: Term,
    /// One comes again if it is found at a lesser depth.
    answers: Vec<Answer>,
    waiting: Vec<Attempt>,
    /// For each clause, where it came furthest.
    stalls: Vec<Vec<blame::Stall>>,
}

#[derive(Clone, Copy)]
struct Answer {
    term: Term,
    /// How deep [`Step::Trust`] nests in its proof.
    depth: i64,
    proof: Proof,
}

/// One clause, part of the way through its body.
#[derive(Clone)]
struct Attempt {
    table: usize,
    clause: Rc<Clause>,
    /// The clause's place among the table's.
    number: usize,
    done: usize,
    bindings: Bindings,
    premises: Vec<Proof>,
    depth: i64,
}

impl<R: Rules> Judge for Solver<R> {
    fn now(&self) -> i64 {
        self.now
    }

    fn find(&mut self, goal: Term) -> Result<Verdict<Vec<(Term, Proof)>>, Reason> {
        // Tables that were left half done would pass for complete ones.
        let at = self.solve(goal).inspect_err(|_| self.forget())?;
        let is_least = |it: &&Answer| self.depths.get(&(at, it.term)) == Some(&it.depth);
        let answers = self.table(at).answers.iter().filter(is_least);
        let answers: Vec<_> = answers.map(|it| (it.term, it.proof)).collect();
        Ok(if answers.is_empty() { Err(self.blame(at)) } else { Ok(answers) })
    }
}

impl<R: Rules> Solver<R> {
    /// One that knows nothing yet.
    pub fn new(rules: R, now: i64) -> Self {
        let (tables, goals, depths, queue) = Default::default();
        Self { rules, now, tables, goals, depths, queue }
    }

    /// One answer settles a goal that has no variable. What is left in the queue then waits for
    /// the next.
    fn solve(&mut self, goal: Term) -> Result<usize, Reason> {
        let at = self.open(goal)?;
        while (!goal.is_ground() || self.table(at).answers.is_empty())
            && let Some(attempt) = self.queue.pop_front()
        {
            self.advance(attempt)?;
        }
        Ok(at)
    }

    fn open(&mut self, goal: Term) -> Result<usize, Reason> {
        let (goal, table) = (goal.canonical(), self.tables.len());
        match self.goals.entry(goal) {
            Slot::Occupied(known) => return Ok(*known.get()),
            Slot::Vacant(slot) => slot.insert(table),
        };
        let mut stalls = Vec::new();
        for clause in self.rules.clauses(goal)? {
            let mut bindings = Bindings::spanning(clause.span());
            if bindings.meet(clause.head, goal) {
                let (number, premises) = (stalls.len(), Vec::new());
                let attempt =
                    Attempt { table, clause, number, done: 0, bindings, premises, depth: 0 };
                self.queue.push_back(attempt);
                stalls.push(Vec::new());
            }
        }
        self.tables.push(Table { goal, answers: Vec::new(), waiting: Vec::new(), stalls });
        Ok(table)
    }

    fn advance(&mut self, mut attempt: Attempt) -> Result<(), Reason> {
        while let Some(&step) = attempt.clause.body.get(attempt.done) {
            let (Step::Check(test) | Step::Filter(test)) = step else {
                return self.wait(attempt, step.term());
            };
            let claim = attempt.bindings.resolve(test);
            match (constraint::holds(test, &mut attempt.bindings, self.now), step) {
                (Ok(true), _) => attempt.premises.push(Proof::yes(claim, "true", [])),
                (Err(Unclear::Unbound), Step::Filter(_)) => {}
                (Err(unclear), Step::Check(_)) => return Err(unclear.about(claim)),
                (failed, _) => {
                    let why = failed.map_or("its values are of different kinds", |_| "false");
                    self.stall(&attempt, blame::Cause::Found(Proof::no(claim, why, [])));
                    return Ok(());
                }
            }
            attempt.done += 1;
        }
        self.conclude(attempt);
        Ok(())
    }

    fn wait(&mut self, attempt: Attempt, goal: Term) -> Result<(), Reason> {
        let at = self.open(attempt.bindings.resolve(goal))?;
        self.stall(&attempt, blame::Cause::Goal(at));
        for answer in self.table(at).answers.clone() {
            self.resume(&attempt, answer);
        }
        self.table_mut(at).waiting.push(attempt);
        Ok(())
    }

    fn resume(&mut self, attempt: &Attempt, Answer { term, mut depth, proof }: Answer) {
        let Some(&step) = attempt.clause.body.get(attempt.done) else { return };
        let mut next = attempt.clone();
        if !next.bindings.meet(step.term(), term) {
            return;
        }
        if let Step::Trust(_, most) = step {
            if let Term::Number(Unit::Integer, most) = next.bindings.resolve(most)
                && depth > most
            {
                let why = format!("it holds only at depth {depth}, and is trusted at {most}");
                let too_deep = Proof::no(term, why.leak(), [proof]);
                return self.stall(attempt, blame::Cause::Found(too_deep));
            }
            depth += 1;
        }
        match (step, next.premises.first_mut()) {
            (Step::Confirm(_), Some(first)) => *first = proof,
            _ => next.premises.push(proof),
        }
        (next.done, next.depth) = (next.done + 1, next.depth.max(depth));
        self.queue.push_back(next);
    }

    fn conclude(&mut self, Attempt { table, clause, bindings, premises, depth, .. }: Attempt) {
        let term = bindings.resolve(clause.head).canonical();
        let least = self.depths.entry((table, term)).or_insert(i64::MAX);
        if *least <= depth {
            return;
        }
        *least = depth;
        let answer = Answer { term, depth, proof: clause.prove(term, premises) };
        self.table_mut(table).answers.push(answer);
        let waiting = mem::take(&mut self.table_mut(table).waiting);
        waiting.iter().for_each(|attempt| self.resume(attempt, answer));
        self.table_mut(table).waiting = waiting;
    }

    fn forget(&mut self) {
        (self.tables, self.goals, self.depths, self.queue) = Default::default();
    }
}

#[expect(clippy::indexing_slicing, reason = "only `open` makes a table's number")]
impl<R> Solver<R> {
    fn table(&self, at: usize) -> &Table {
        &self.tables[at]
    }

    fn table_mut(&mut self, at: usize) -> &mut Table {
        &mut self.tables[at]
    }
}

impl Clause {
    fn span(&self) -> usize {
        self.body.iter().map(|step| step.term().span()).fold(self.head.span(), usize::max)
    }

    fn prove(&self, claim: Term, mut premises: Vec<Proof>) -> Proof {
        match self.source {
            Source::Rule(name) | Source::Aside(name) => Proof::yes(claim, name, premises),
            Source::Stated(entry) if self.body.is_empty() => {
                Proof::yes(claim, entry.origin.describe(), [])
            }
            Source::Stated(entry) => {
                premises.insert(0, entry.cite());
                Proof::yes(claim, "its conditions hold", premises)
            }
        }
    }
}

impl Step {
    fn term(self) -> Term {
        let (Self::Prove(term)
        | Self::Confirm(term)
        | Self::Trust(term, _)
        | Self::Check(term)
        | Self::Filter(term)) = self;
        term
    }
}
