//! Requests, which wait until they are accepted, rejected or cancelled.

use lgi_logic::{Bindings, Book, Key, Origin, Reason, Term, clauses};

use crate::acts::Act;
use crate::duties;
use crate::passing::Passing;
use crate::rule::Rule;

pub(crate) const PENDING: &str = "pending";

pub(crate) fn perform(book: &mut Book<'_>, act: Act, origin: Origin) -> Result<(), Reason> {
    let request = Act { name: "requestSpeechAct", ..act };
    match act.name {
        "requestSpeechAct" => ask(book, request, origin),
        "cancelSpeechAct" if take(book, request) => Ok(()),
        "cancelSpeechAct" => cancel_accepted(book, request, origin),
        _ => {
            // An answer repeats the request in full, so that it cannot be changed under it.
            let request = reversed(request)?;
            if !take(book, request) {
                return Err(format!("{} has no such request waiting", request.from));
            }
            if act.name == "acceptSpeechAct" { accept(book, request, origin) } else { Ok(()) }
        }
    }
}

/// A delegation is also the answer to a request for that right.
pub(crate) fn answer_by_delegating(book: &mut Book<'_>, delegation: Act, given: &Rule) {
    let is_met = |request: Term| {
        let asked =
            Act::of(request).and_then(|it| Rule::of(Term::node("has", [delegation.to, it.what])));
        asked.is_some_and(|it| {
            it.layers.len() == given.layers.len() && Bindings::overlap(it.action, given.action)
        })
    };
    let key = Key::new(PENDING, [delegation.to, delegation.from.into()]);
    book.discard(key, |entry| clauses::read(entry.text).is_ok_and(is_met));
}

fn ask(book: &mut Book<'_>, request: Act, origin: Origin) -> Result<(), Reason> {
    match request.what.parts().0 {
        _ if request.effect.is_some() => drop(Passing::check(book, passing(request))?),
        "right" => {}
        _ if !request.what.is_ground() => {
            return Err("an action that is asked for has no variable".into());
        }
        _ => {}
    }
    take(book, request);
    book.put(key(request), request.term().written(), origin);
    Ok(())
}

fn accept(book: &mut Book<'_>, request: Act, origin: Origin) -> Result<(), Reason> {
    match request.what.parts().0 {
        _ if request.effect.is_some() => {
            Passing::check(book, passing(request))?.carry_out(book, origin)
        }
        "right" => reversed(request)?.delegate(book, origin),
        _ => {
            let obligation =
                Term::node("obligation", [request.from.into(), request.what, Term::TRUE]);
            duties::impose(book, request.to, obligation, &[], origin);
            Ok(())
        }
    }
}

/// The one who asked gives up what they got.
fn cancel_accepted(book: &mut Book<'_>, request: Act, origin: Origin) -> Result<(), Reason> {
    match request.what.parts().0 {
        _ if request.effect.is_some() => {
            Err("no such request is waiting, and one that is accepted stands".into())
        }
        "right" => reversed(request).map(|it| it.record_revocation(book, "cancelled", origin)),
        _ => {
            let duty = [request.to, request.from.into(), duties::timed(request.what).0];
            duties::release(book, duty, "cancelled", origin)?.map_err(duties::not_owed)
        }
    }
}

/// The command that a request to take an obligation over stands for.
fn passing(request: Act) -> Act {
    Act { what: request.what.parts().1.first().copied().unwrap_or(request.what), ..request }
}

fn reversed(act: Act) -> Result<Act, Reason> {
    Ok(Act { from: act.to.text().ok_or("a request is to one agent")?, to: act.from.into(), ..act })
}

/// Says whether it was waiting.
fn take(book: &mut Book<'_>, request: Act) -> bool {
    book.discard(key(request), |entry| {
        clauses::read(entry.text).is_ok_and(|it| it == request.term())
    })
}

fn key(request: Act) -> Key {
    Key::new(PENDING, [request.from.into(), request.to])
}
