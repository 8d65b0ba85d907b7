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
        Event::Sent { message: term, .. }
        | Event::Arrived { message: term, .. }
        | Event::Created { args: term, .. } => {
            let Some(translated) = L::translate(version, *term) else {
                refuse!("it does not take this from version {version}");
            };
            *term = translated;
        }
        Event::Exception {
            level,
            failed:
                Op::Forward(_, term)
                | Op::Release { message: term, .. }
                | Op::Send { message: term, .. }
                | Op::Create { args: term, .. },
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

#[cfg(test)]
mod tests {
    use lgi_abi::{Situation, Turn};

    use super::*;
    use crate::context::Host;
    use crate::{Cause, Decode, Encode, Nothing};

    struct InCents;

    impl Law for InCents {
        type Message = u64;
        type Attribute = Nothing;
        type Obligation = Nothing;
        type Goal = Nothing;

        const VERSION: u32 = 2;

        fn translate(_: u32, term: Term) -> Option<Term> {
            Some((u64::decode(term)? * 100).to_term())
        }
    }

    fn seen(event: Event<'static>, earlier: Option<u32>) -> Result<String, String> {
        let situation = Situation { now: 0, home: "ann", key: None, ids: vec![], path: "", event };
        let turn = Turn { level: 0, goal: None, earlier, overruled: false };
        let mut cx = Context::new(Host::default(), situation, turn);
        translate_event::<InCents>(&mut cx).map_err(|refusal| refusal.to_string())?;
        Ok(cx.message().to_string())
    }

    #[test]
    fn a_send_that_a_lower_version_queued_is_translated_and_so_is_its_exception() {
        let (to, message) = ("bob", 5_u64.to_term());
        let (failed, cause) = (Op::Send { to, message }, Cause::Refused);
        let exception = Event::Exception { level: 0, failed, cause, reason: "" };
        for event in [Event::Sent { to, message }, exception] {
            assert_eq!(seen(event.clone(), Some(1)), Ok("500".into()));
            assert_eq!(seen(event, None), Ok("5".into()));
        }
        let refusal = seen(Event::Sent { to, message: Term::NULL }, Some(1));
        assert_eq!(refusal, Err("it does not take this from version 1".into()));
    }
}
