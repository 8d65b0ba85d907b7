//! Picks the rule for an event.

use crate::{Context, Decode, Event, Law, Op, Outcome, Proposed, Refusal, Term, upgrade};
use lgi_abi::Wire;

/// Runs the rule for the context's event or goal, and leaves the ruling in the context.
pub(crate) fn rule<L: Law>(cx: &mut Context) {
    let outcome = upgrade::translate_event::<L>(cx).and_then(|()| choose::<L>(cx));
    finish(cx, outcome);
}

/// Runs `rewrite` on an encoded proposal, and leaves the ruling in the context.
pub(crate) fn rewrite<L: Law>(cx: &mut Context, proposal: &'static [u8]) {
    let outcome = upgrade::translate_event::<L>(cx);
    let outcome = outcome.and_then(|()| dispose::<L>(cx, decode_proposal(proposal)));
    finish(cx, outcome);
}

fn dispose<L: Law>(cx: &mut Context, proposal: Vec<Proposed>) -> Outcome {
    if let Some(open) = L::OPEN {
        open.check_proposal::<L::Message>(&proposal)?;
    }
    L::rewrite_all(cx, proposal)
}

/// It is not generic, so that a module has one copy of the code that decodes an operation.
#[inline(never)]
fn decode_proposal(mut proposal: &'static [u8]) -> Vec<Proposed> {
    let proposal = (0..).map_while(|index| {
        let lgi_abi::Proposed { op, private, .. } = Wire::take(&mut proposal)?;
        Some(Proposed { index, op, private })
    });
    proposal.collect()
}

fn finish(cx: &mut Context, outcome: Outcome) {
    if let Err(Refusal(reason)) = outcome {
        cx.ruling.clear();
        cx.propose(Op::Refuse(&reason));
    }
}

fn choose<L: Law>(cx: &mut Context) -> Outcome {
    if let Some(goal) = cx.turn.goal {
        return typed::<L, _>(cx, goal, L::goal);
    }
    let here = cx.turn.level;
    match cx.situation.event {
        Event::Adopted { args, .. } => L::adopted(cx, args),
        Event::Created { args, .. } => L::created(cx, args),
        Event::Sent { message, .. } => typed::<L, _>(cx, message, L::sent),
        Event::Arrived { ref from, message } if from.law.shares(&cx.situation.ids, here) => {
            if let Some(open) = L::OPEN.filter(|_| from.level > here) {
                // It may have left under a version that was not open, or had no such message yet.
                open.check_message::<L::Message>(message)?;
            }
            typed::<L, _>(cx, message, L::arrived)
        }
        Event::Arrived { message, .. } => typed::<L, _>(cx, message, L::arrived_from_outside),
        Event::Certified(ref certificate) if certificate.level <= here => {
            let attributes = certificate.attributes.clone();
            certified::<L>(cx, attributes, L::certified)
        }
        Event::CertifiedOther(ref certificate) if certificate.level <= here => {
            let attributes = certificate.attributes.clone();
            certified::<L>(cx, attributes, L::certified_other)
        }
        // What a subordinate started is its own business. It must not reach this law's rules,
        // where it could pass for a reason to refund or to sanction.
        Event::ObligationDue { level, .. } | Event::Exception { level, .. } if level > here => {
            cx.delegate()
        }
        Event::ObligationDue { level, obligation } if level == here => {
            typed::<L, _>(cx, obligation, L::obligation_due)
        }
        Event::Exception { failed: Op::Create { args, .. }, .. } => L::not_created(cx, args),
        Event::Exception { .. } => typed::<L, _>(cx, cx.message(), L::exception),
        Event::Disconnected => L::disconnected(cx),
        Event::Reconnected => L::reconnected(cx),
        Event::Upgraded { level, obligations } if level == here => {
            upgrade::migrate::<L>(cx, obligations)
        }
        _ => L::otherwise(cx),
    }
}

fn typed<L: Law, T: Decode>(
    cx: &mut Context,
    term: Term,
    rule: fn(&mut Context, T) -> Outcome,
) -> Outcome {
    match T::decode(term) {
        Some(value) => rule(cx, value),
        None => misfit(term, T::FORMS).and_then(|()| L::otherwise(cx)),
    }
}

/// Refuses a term that has the functor of one of `forms`.
fn misfit(term: Term, forms: &[(&str, &str)]) -> Outcome {
    match forms.iter().find(|&&(functor, _)| term.functor() == Some(functor)) {
        Some((_, form)) => crate::refuse!("the message does not fit {form}"),
        None => Ok(()),
    }
}

fn certified<L: Law>(
    cx: &mut Context,
    attributes: Vec<Term>,
    rule: fn(&mut Context, L::Attribute) -> Outcome,
) -> Outcome {
    let mut all_fit = true;
    for attribute in attributes {
        match L::Attribute::decode(attribute) {
            Some(attribute) => rule(cx, attribute)?,
            None => all_fit = false,
        }
    }
    if all_fit { Ok(()) } else { L::otherwise(cx) }
}
