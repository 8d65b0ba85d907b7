//! Which kinds of message were ever accepted, and which laws ever adopted.

use std::collections::{HashMap, HashSet};

use lgi_abi::manifest::Shape;
use lgi_abi::{Event, LawId, Op, Term};
use lgi_controller::Hearing;
use lgi_engine::Chain;

use super::symptom::{Symptom, proposed_below};

#[derive(Default)]
pub(super) struct Uptake {
    /// A functor, with each level under which a message of it had its effect.
    accepted: HashSet<(LawId, String)>,
    /// The kinds of operation that a subordinate has proposed in a ruling that stood.
    let_through: HashSet<String>,
    /// For a functor and a level, the refusal there that got furthest, and how far.
    refusals: HashMap<(LawId, String), (Progress, String)>,
    /// For a law, the last new way in which it refused an adoption or a certificate.
    pub(super) unadopted: HashMap<LawId, String>,
}

/// Whether it arrived from the same law, and the length of its trace.
type Progress = (bool, usize);

impl Uptake {
    pub(super) fn hear(&mut self, hearing: &Hearing) {
        let (Some(event), Some(explanation)) = (hearing.event(), hearing.explain()) else { return };
        let (mut levels, outcome) = (hearing.chain.ids(), explanation.ruling.outcome);
        let functor = event.term().and_then(Term::functor).unwrap_or_default();
        let Some(ruling) = hearing.judgement.ruling.as_ref().ok().filter(|_| hearing.stood())
        else {
            match event {
                Event::Sent { .. } | Event::Arrived { .. } => {
                    let is_own =
                        matches!(&event, Event::Arrived { from, .. } if from.law.ids == levels);
                    let progress = (is_own, hearing.judgement.trace.moves().len());
                    let when = if event.name() == "sent" { "was sent" } else { "arrived" };
                    for id in levels {
                        let furthest = self.refusals.entry((id, functor.to_owned())).or_default();
                        if furthest.0 < progress {
                            *furthest = (progress, format!("when it {when}, it was {outcome}"));
                        }
                    }
                }
                _ if outcome.objection().is_some() => {
                    drop(self.unadopted.insert(hearing.chain.id(), outcome.to_string()))
                }
                _ => {}
            }
            return;
        };
        self.let_through.extend(proposed_below(hearing, 0).map(|(_, kind)| kind));
        let ends =
            ruling.operations().filter(|(_, op)| matches!(op, Op::Deliver(_) | Op::Release { .. }));
        let mut functors: Vec<_> = ends.filter_map(|(_, op)| op.message()?.functor()).collect();
        let forwards = |(_, op): (_, Op<'_>)| matches!(op, Op::Forward(_, it) if it.functor() == Some(functor));
        match event {
            Event::Arrived { from, .. } => {
                levels.extend(from.law.ids);
                functors.push(functor);
            }
            // One that is forwarded has yet to be accepted where it arrives.
            Event::Sent { .. } if !ruling.operations().any(forwards) => functors.push(functor),
            _ => {}
        }
        for functor in functors {
            self.accepted.extend(levels.iter().map(|&id| (id, functor.to_owned())));
        }
    }

    /// Whether this is only a refusal of what is let through at other times.
    pub(super) fn excuses(&self, symptom: &Symptom) -> bool {
        !symptom.proposed.is_empty()
            && symptom.proposed.iter().all(|it| self.let_through.contains(it))
    }

    /// Each kind of message of a chain that never was, as its module's name, its functor and a hint.
    pub(super) fn never_accepted<'a>(
        &'a self,
        chain: &'a Chain,
    ) -> Vec<(&'a str, &'a str, Option<&'a String>)> {
        let mut never = Vec::<(&str, &str, _)>::new();
        for (module, id) in chain.modules().zip(chain.ids()) {
            let Shape::OneOf(kinds) = &module.manifest().messages else { continue };
            for (functor, _) in kinds {
                let key = (id, functor.clone());
                if !self.accepted.contains(&key)
                    && never.iter().all(|(_, known, _)| known != functor)
                {
                    never.push((
                        module.name(),
                        functor,
                        self.refusals.get(&key).map(|(_, why)| why),
                    ));
                }
            }
        }
        never
    }
}
