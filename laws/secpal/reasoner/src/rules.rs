//! SecPAL's three rules, as clauses for the solver.
//!
//! The rules are given with a depth D at which a fact holds. What holds at one depth holds at every
//! greater one, so the solver keeps only the least, and no goal needs a depth of its own.

use std::collections::hash_map::Entry as Slot;
use std::iter;
use std::rc::Rc;

use lgi_logic::solver::{Clause, Rules, Source, Step};
use lgi_logic::{Bindings, Book, Entry, Key, Reason, Term};
use rustc_hash::FxHashMap;

use crate::fact::{CAN_ACT_AS, CAN_SAY, delegated};
use crate::{key, reread};

pub(crate) struct Assertions<'a> {
    pub(crate) book: &'a Book<'a>,
    found: FxHashMap<Key, Vec<Rc<Clause>>>,
    has_aliases: FxHashMap<Term, bool>,
}

impl<'a> Assertions<'a> {
    pub(crate) fn new(book: &'a Book<'a>) -> Self {
        Self { book, found: FxHashMap::default(), has_aliases: FxHashMap::default() }
    }
}

impl Rules for Assertions<'_> {
    fn clauses(&mut self, goal: Term) -> Result<Vec<Rc<Clause>>, Reason> {
        let &[speaker, fact] = goal.parts().1 else { return Ok(Vec::new()) };
        let mut clauses = match self.found.entry(key(goal)) {
            Slot::Occupied(known) => known.into_mut(),
            Slot::Vacant(slot) => {
                let entries = self.book.find(*slot.key()).into_iter();
                slot.insert(entries.map(condition).collect::<Result<_, _>>()?)
            }
        }
        .clone();
        // Every delegation that follows starts from one of the speaker's own. So goals nest no
        // deeper than assertions do, and nobody is heard whom the speaker does not trust.
        if clauses.iter().any(|clause| delegates(clause.head, fact)) {
            clauses.push(can_say(goal, speaker, fact));
        }
        let has_aliases = self.has_aliases.entry(speaker);
        if *has_aliases.or_insert_with(|| self.book.mentions(CAN_ACT_AS, speaker)) {
            clauses.extend(can_act_as(goal, speaker, fact));
        }
        Ok(clauses)
    }
}

/// In a safe assertion a constraint lacks a value only while [`can_say`] looks for delegates.
fn condition(entry: Entry) -> Result<Rc<Clause>, Reason> {
    let &[head, conditions, constraints] = reread(entry.text)?.parts().1 else {
        return Err(format!("`{}` is kept as an assertion", entry.text));
    };
    let speaker = head.parts().1.first().copied().unwrap_or(head);
    let conditions = conditions.parts().1.iter().map(|&fact| Step::Prove(says(speaker, fact)));
    let body = conditions.chain(constraints.parts().1.iter().copied().map(Step::Filter)).collect();
    Ok(Rc::new(Clause { head, body, source: Source::Stated(entry) }))
}

/// The first step only finds whom to listen to, and may find too many. Once the delegate's
/// statement has given every variable a value, the last step proves the delegation in earnest.
fn can_say(goal: Term, speaker: Term, fact: Term) -> Rc<Clause> {
    let (delegate, depth) =
        (Term::variable(goal.span(), Term::SOMEONE), Term::variable(goal.span() + 1, "_"));
    let delegation = says(speaker, Term::node(CAN_SAY, [delegate, depth, fact]));
    let body = vec![
        Step::Prove(delegation),
        Step::Trust(says(delegate, fact), depth),
        Step::Confirm(delegation),
    ];
    Rc::new(Clause { head: goal, body, source: Source::Rule("by delegation") })
}

fn can_act_as(goal: Term, speaker: Term, fact: Term) -> Option<Rc<Clause>> {
    let (predicate, terms) = fact.parts();
    let ((&subject, rest), other) =
        (terms.split_first()?, Term::variable(goal.span(), Term::SOMEONE));
    let alias = says(speaker, Term::node(CAN_ACT_AS, [subject, other]));
    let original = says(speaker, Term::node(predicate, [&[other], rest].concat()));
    let body = vec![Step::Prove(alias), Step::Prove(original)];
    Some(Rc::new(Clause { head: goal, body, source: Source::Rule("by alias") }))
}

/// Whether an assertion's head has the fact inside a `can say`, however deep.
fn delegates(head: Term, fact: Term) -> bool {
    let outermost = head.parts().1.last().copied().and_then(delegated);
    iter::successors(outermost, |&it| delegated(it))
        .any(|inner| inner.parts().0 == fact.parts().0 && Bindings::overlap(inner, fact))
}

fn says(speaker: Term, fact: Term) -> Term {
    Term::node("says", [speaker, fact])
}
