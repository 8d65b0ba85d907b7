//! Keeps what a lower version of a law made from the rules of a higher one.

use crate::{Context, Event, Law, Op, Outcome, Term, refuse};
use lgi_abi::Wire;

/// The version that the event is written for, if it is not this one. Asking for the constant first
/// keeps all of this file out of a law at its first version.
fn earlier<L: Law>(cx: &Context) -> Option<u32> {
    cx.turn.earlier.filter(|_| L::VERSION > 1)
}

#[expect(clippy::panic, reason = "a refusal would drop the exception, and a fault keeps it")]
pub(crate) fn translate_event<L: Law>(cx: &mut Context) -> Outcome {
    let Some(version) = earlier::<L>(cx) else { return Ok(()) };
    match &mut cx.situation.event {
        Event::Arrived { message: term, .. } | Event::Created { args: term, .. } => {
            let Some(translated) = L::translate(version, *term) else {
                refuse!("it does not take this from version {version}");
            };
            *term = translated;
        }
        Event::Exception {
            level,
            failed:
                Op::Forward(_, term) | Op::Release { message: term, .. } | Op::Create { args: term, .. },
            ..
        } if *level <= cx.turn.level => {
            *term = L::translate(version, *term)
                .unwrap_or_else(|| panic!("`translate` does not take this from version {version}"));
        }
        _ => {}
    }
    Ok(())
}

/// Translates the pending obligations, which stay due when they were, and then migrates.
pub(crate) fn migrate<L: Law>(cx: &mut Context, mut obligations: &'static [u8]) -> Outcome {
    let Some(version) = earlier::<L>(cx) else { return Ok(()) };
    let mut changed = Vec::new();
    while let Some((old, due)) = <(Term, u64)>::take(&mut obligations) {
        let Some(new) = L::translate(version, old) else {
            let functor = old.functor().unwrap_or("that is pending");
            refuse!("`translate` does not take the obligation {functor} from version {version}");
        };
        if new != old {
            cx.repeal(old);
            changed.push(Op::ImposeObligation(new, due.saturating_sub(cx.now())));
        }
    }
    // One may have become what another was, so all are repealed before any is imposed.
    for imposition in changed {
        cx.propose(imposition);
    }
    L::migrate(cx, version)
}
