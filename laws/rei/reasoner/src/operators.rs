//! Actions that are composed by `seq`, `nond`, `once` and `iteration`.
//!
//! Such a right is a regular expression over what its user does. What is kept is not that history,
//! but the few expressions that may still follow: the partial derivatives.

use std::hash::BuildHasher;

use lgi_logic::chain::{Claim, Use};
use lgi_logic::{Bindings, Book, Entry, Key, Origin, Reason, Term, Text, clauses};
use rustc_hash::FxBuildHasher;

use crate::rule::Rule;

const OPERATORS: [&str; 4] = ["seq", "nond", "once", "iteration"];

pub(crate) fn is_composed(action: Term) -> bool {
    matches!(action.parts(), (name, [_, ..]) if OPERATORS.contains(&name))
}

/// The action, or anything if it is composed.
pub(crate) fn plain(action: Term) -> Term {
    if is_composed(action) { Term::ANY } else { action }
}

/// The plain actions in one.
pub(crate) fn leaves(action: Term) -> Vec<Term> {
    if is_composed(action) {
        action.parts().1.iter().copied().flat_map(leaves).collect()
    } else {
        vec![action]
    }
}

/// Whether a plain action occurs in another.
pub(crate) fn mentions(composed: Term, action: Term) -> bool {
    leaves(composed).into_iter().any(|leaf| Bindings::overlap(leaf, action))
}

pub(crate) fn tidy(action: Term) -> Result<Term, Reason> {
    match action.parts() {
        _ if !is_composed(action) => Ok(action),
        // A condition could not tie it down, since each step is matched by itself.
        _ if action.variables().iter().any(|it| it.name != "_") => {
            Err("an action inside seq, nond, once or iteration has no variable but `_`".into())
        }
        ("seq" | "nond", parts @ [_, _, ..]) | ("once" | "iteration", parts @ [_]) => {
            parts.iter().try_for_each(|&part| tidy(part).map(drop)).and(Ok(action))
        }
        _ => Err("seq and nond take two or more actions, and once and iteration take one".into()),
    }
}

/// What may follow once a claim's action is done under a rule. If that is nothing at all, not even
/// the end, then the action may not be done now.
pub(crate) fn after(
    book: &Book<'_>,
    entry: Entry,
    rule: &Rule,
    claim: &Claim,
) -> Result<Vec<Term>, Reason> {
    let kept = clauses::find(book, progress(entry, rule, claim))?.pop();
    let ahead = kept.map_or_else(|| vec![opening(rule.action)], |(_, list)| list.parts().1.into());
    let mut after = Vec::new();
    for rest in ahead.into_iter().flat_map(|it| derive(it, claim.action)).map(Term::canonical) {
        if !after.contains(&rest) {
            after.push(rest);
        }
    }
    Ok(after)
}

/// Notes that an action has been done by way of a link.
pub(crate) fn advance(book: &mut Book<'_>, Use { claim, link, .. }: &Use) -> Result<(), Reason> {
    let Some(rule) = Rule::of(link.statement).filter(|it| is_composed(it.action)) else {
        return Ok(());
    };
    let (key, after) = (progress(link.entry, &rule, claim), after(book, link.entry, &rule, claim)?);
    let mut unused = 0..;
    let apart =
        Term::list(after).substitute(&mut |_| Term::variable(unused.next().unwrap_or(0), "_"));
    book.discard(key, |_| true);
    book.put(key, apart.written(), claim.performer.map_or(Origin::Recorded, Origin::Told));
    Ok(())
}

/// A right to act is used up by all to whom its holder passes it. A right to delegate gives each
/// performer a run of their own.
fn progress(entry: Entry, rule: &Rule, claim: &Claim) -> Key {
    let whose = claim.performer.filter(|_| !rule.layers.is_empty()).unwrap_or(claim.holder);
    // What is carried has no serial, and its maker can confuse only their own statements.
    let Entry { origin, stamp, text, .. } = entry;
    let (maker, hash) = (origin.speaker().unwrap_or_default(), FxBuildHasher.hash_one(text));
    let which: Text = format!("{} {} {hash:x} {maker}", stamp.time, stamp.serial).leak();
    Key::new("progress", [whose.into(), which.into()])
}

/// A plain action that is a whole choice may be done any number of times, as it may by itself.
fn opening(action: Term) -> Term {
    match action.parts() {
        ("nond", parts @ [_, ..]) => {
            Term::node("nond", parts.iter().copied().map(opening).collect::<Vec<_>>())
        }
        _ if is_composed(action) => action,
        _ => Term::node("iteration", [action]),
    }
}

/// A list stands for a sequence, and so the empty one for the end.
fn derive(expression: Term, action: Term) -> Vec<Term> {
    let then = |first: Term, rest: &[Term]| {
        let join = |left: Term| Term::list([left.parts().1, rest].concat());
        derive(first, action).into_iter().map(join).collect::<Vec<_>>()
    };
    match expression.parts() {
        ("[]", []) => Vec::new(),
        ("seq" | "once" | "[]", [first, rest @ ..]) => {
            let skipped = may_be_empty(*first).then(|| derive(Term::list(rest), action));
            [then(*first, rest), skipped.unwrap_or_default()].concat()
        }
        ("nond", parts @ [_, ..]) => parts.iter().flat_map(|&part| derive(part, action)).collect(),
        ("iteration", &[body]) => then(body, &[expression]),
        _ if Bindings::overlap(expression, action) => vec![Term::list([])],
        _ => Vec::new(),
    }
}

fn may_be_empty(expression: Term) -> bool {
    match expression.parts() {
        ("seq" | "once", parts @ [_, ..]) | ("[]", parts) => {
            parts.iter().copied().all(may_be_empty)
        }
        ("nond", parts) => parts.iter().copied().any(may_be_empty),
        (name, parts) => name == "iteration" && !parts.is_empty(),
    }
}
