//! What counts as something wrong.

use lgi_engine::{Failure, FailureKind};

use super::FindingKind;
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
}

impl PartialEq for Symptom {
    fn eq(&self, other: &Self) -> bool {
        (self.kind, &self.law, &self.subject) == (other.kind, &other.law, &other.subject)
    }
}

/// Those of the step that was just played. Against a hostile level only invariants count.
pub(super) fn symptoms(stage: &Stage, played: &Result<(), Halt>, hostile: bool) -> Vec<Symptom> {
    let breaches = stage.recent.breaches.iter().map(|breach| Symptom {
        kind: FindingKind::Invariant,
        law: breach.law.clone(),
        subject: breach.broken.invariant.clone(),
        message: breach.to_string(),
    });
    let hearings = stage.recent.hearings.iter().filter(|_| !hostile);
    let faults = hearings.flat_map(|hearing| {
        hearing.faults().map(|failure| Symptom {
            kind: kind(failure),
            law: hearing.chain.name_at(failure.level).to_owned(),
            subject: gist(&failure.reason).to_owned(),
            message: hearing.chain.explain(failure).to_string(),
        })
    });
    let restless = match (played, stage.recent.hearings.last().filter(|_| !hostile)) {
        (Err(halt @ Halt::Restless(_)), Some(hearing)) => Some(Symptom {
            kind: FindingKind::Restless,
            law: hearing.chain.name().to_owned(),
            subject: String::new(),
            message: halt.to_string(),
        }),
        _ => None,
    };
    breaches.chain(faults).chain(restless).collect()
}

fn kind(failure: &Failure) -> FindingKind {
    match failure.kind {
        FailureKind::Blocked => FindingKind::Protected,
        _ if lgi_abi::state::Error::is_overflow(&failure.reason) => FindingKind::Overflow,
        _ => FindingKind::Fault,
    }
}

/// The place of a panic, or what stood in the way of an operation.
fn gist(reason: &str) -> &str {
    let gist = match reason.strip_prefix("it panicked at ") {
        Some(panic) => panic.split(": ").next(),
        None => reason.rsplit(", but ").next(),
    };
    gist.unwrap_or(reason)
}
