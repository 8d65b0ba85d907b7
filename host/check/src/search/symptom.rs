//! What counts as something wrong.

use std::mem::discriminant;

use lgi_abi::{Level, Term};
use lgi_controller::Hearing;
use lgi_engine::{Failure, FailureKind, Move};

use super::odds::kind as kind_of;
use super::{FindingKind, hindrance};
use crate::hostile;
use crate::scenario::Step;
use crate::stage::{Halt, Stage};

/// Two are equal if they are likely to have one cause.
#[derive(Clone)]
pub(super) struct Symptom {
    pub(super) kind: FindingKind,
    /// The name of the module.
    pub(super) law: String,
    /// The invariant, or the part of a failure's reason that does not depend on the values.
    pub(super) subject: String,
    pub(super) message: String,
    /// For a proposal that a `rewrite` refused, the kinds of operation in it.
    pub(super) proposed: Vec<String>,
}

impl PartialEq for Symptom {
    fn eq(&self, other: &Self) -> bool {
        (self.kind, &self.law, &self.subject) == (other.kind, &other.law, &other.subject)
    }
}

/// Those of the step that was just played. Against a hostile level only invariants, losses and
/// hindrances count.
pub(super) fn symptoms(
    stage: &Stage,
    step: Option<&Step>,
    played: &Result<(), Halt>,
    hostile: bool,
) -> Vec<Symptom> {
    let breaches = stage.recent.breaches.iter().map(|breach| Symptom {
        kind: FindingKind::Invariant,
        law: breach.law.clone(),
        subject: breach.broken.invariant.clone(),
        message: breach.to_string(),
        proposed: Vec::new(),
    });
    let hearings = stage.recent.hearings.iter().filter(|_| !hostile);
    let faults = hearings.clone().flat_map(|hearing| {
        hearing.faults().map(|failure| Symptom {
            kind: kind(failure),
            law: hearing.chain.name_at(failure.level).to_owned(),
            subject: gist(&failure.reason).to_owned(),
            message: hearing.chain.explain(failure).to_string(),
            proposed: Vec::new(),
        })
    });
    let restless = match (played, stage.recent.hearings.last().filter(|_| !hostile)) {
        (Err(halt @ Halt::Restless(_)), Some(hearing)) => Some(Symptom {
            kind: FindingKind::Restless,
            law: hearing.chain.name().to_owned(),
            subject: String::new(),
            message: halt.to_string(),
            proposed: Vec::new(),
        }),
        _ => None,
    };
    let losses = stage.recent.hearings.iter().filter(|_| hostile).filter_map(loss);
    breaches
        .chain(faults)
        .chain(restless)
        .chain(hearings.filter_map(stopped))
        .chain(losses)
        .chain(hostile.then(|| hindrance::symptoms(stage, step)).into_iter().flatten())
        .collect()
}

/// The kinds of operation that the levels below `level` proposed, each with its module.
pub(super) fn proposed_below(
    hearing: &Hearing,
    level: Level,
) -> impl Iterator<Item = (&str, String)> {
    hearing.judgement.trace.moves().iter().filter(move |(by, _)| *by > level).filter_map(
        |(by, made)| {
            let op = if let Move::Proposed(step) = made { step.op()? } else { return None };
            let functor =
                op.message().and_then(Term::functor).or_else(|| op.touches().next()?.functor());
            let law = hearing.chain.name_at(*by);
            Some((law, format!("{law} {:?} {}", discriminant(&op), kind_of(functor))))
        },
    )
}

/// A `rewrite` has refused a proposal. That is everyday, unless it never lets such a one through.
fn stopped(hearing: &Hearing) -> Option<Symptom> {
    let failure =
        hearing.judgement.ruling.as_ref().err().filter(|it| it.kind == FailureKind::Refused)?;
    let mut turns = hearing
        .judgement
        .trace
        .moves()
        .iter()
        .filter(|(_, it)| matches!(it, Move::Asked { .. } | Move::Rewrites));
    turns.next_back().filter(|(_, last)| *last == Move::Rewrites)?;
    let (laws, mut proposed): (Vec<_>, Vec<_>) = proposed_below(hearing, failure.level).unzip();
    proposed.sort();
    proposed.dedup();
    let (law, outcome) = (*laws.last()?, hearing.chain.explain(failure));
    Some(Symptom {
        kind: FindingKind::Stopped,
        law: law.to_owned(),
        subject: format!("{} {proposed:?}", failure.level),
        message: format!("a proposal of {law}'s was never let through; it was {outcome}"),
        proposed,
    })
}

/// Some of a superior's quantity is lost in a ruling in which a hostile level failed or had a part.
fn loss(Hearing { chain, judgement, .. }: &Hearing) -> Option<Symptom> {
    let tally = judgement.tallies.iter().find(|tally| tally.lost > 0)?;
    let first = hostile::first_level(chain).filter(|&first| tally.level < first)?;
    let mut moves = judgement.trace.moves().iter();
    moves.find(|(by, made)| *by >= first && matches!(made, Move::Proposed(_) | Move::Failed(_)))?;
    let (law, quantity) = (chain.name_at(tally.level), &chain.quantity(tally)?.1.name);
    Some(Symptom {
        kind: FindingKind::Lost,
        law: law.to_owned(),
        subject: quantity.clone(),
        message: format!("a subordinate can make {law} lose {} {quantity}", tally.lost),
        proposed: Vec::new(),
    })
}

fn kind(failure: &Failure) -> FindingKind {
    match failure.kind {
        FailureKind::Blocked => FindingKind::Protected,
        _ if lgi_abi::state::Error::is_overflow(&failure.reason) => FindingKind::Overflow,
        _ => FindingKind::Fault,
    }
}

/// The place of a panic, the quantity that does not balance, or what stood in the way of an operation.
fn gist(reason: &str) -> &str {
    let gist = match reason.strip_prefix("it panicked at ") {
        Some(panic) => panic.split(": ").next(),
        None if reason.starts_with("it would make ") || reason.starts_with("it would lose ") => {
            reason.split(':').next().and_then(|surplus| surplus.rsplit(' ').next())
        }
        None => reason.rsplit(", but ").next(),
    };
    gist.unwrap_or(reason)
}
