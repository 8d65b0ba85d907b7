//! How a ruling came about.

use lgi_abi::{Event, Op, Term};
use lgi_test_support::{Draft, encode, puppet, term};

use crate::{Agent, occasion, show};

/// The steps, and then the ruling.
fn trace(drafts: impl IntoIterator<Item = Draft>, answer: Option<&[u8]>) -> Vec<String> {
    let Agent { chain, mut state, mut worker } = Agent::under(drafts);
    let event = Event::Sent { to: "bob", message: Term::NULL };
    let prompt = answer.map(lgi_engine::Prompt::from);
    let judgement = worker.rehearse(&chain, &mut state, occasion(event), prompt.as_ref()).unwrap();
    let steps = judgement.trace.steps(&chain, false).into_iter();
    let steps =
        steps.map(|it| format!("{} {} {}", it.law, it.deed, it.detail).trim_end().to_owned());
    steps.chain([show(&judgement)]).collect()
}

#[test]
fn it_shows_what_was_found_proposed_dropped_and_put_in_its_place() {
    let root = puppet("root", "sent: [require(cash, 1), ask(help)], rewrite: [add(instead)]")
        .initial("cash(3)");
    let expected = [
        "root asked",
        "root finds cash(3)",
        "sub asked help",
        "sub misses debt(_)",
        "sub proposes add(x)",
        "root rewrites",
        "root proposes add(instead)",
        "root drops add(x)",
        "0 add(instead)",
    ];
    assert_eq!(trace([root, puppet("sub", "goal: [require(debt, 0), add(x)]")], None), expected);
}

#[test]
fn it_shows_a_blocked_operation_and_the_firm_ruling_that_stands_without_it() {
    let root = puppet("root", "sent: [add(own), insist]").protects("cash(_)");
    let expected = [
        "root asked",
        "root proposes add(own)",
        "sub asked-firmly",
        "sub proposes incr(cash(_), 5)",
        "sub blocked it tried incr(cash(_), 5), but root protects cash(_)",
        "root insists",
        "root asked",
        "root proposes add(own)",
        "0 add(own)",
    ];
    assert_eq!(trace([root, puppet("sub", "sent: [incr(cash, 5)]")], None), expected);
}

#[test]
fn an_answer_in_a_modules_place_is_checked_and_rewritten_as_its_own() {
    let chain =
        || [puppet("root", "sent: [delegate]").protects("cash(_)"), puppet("sub", "sent: [panic]")];
    let ruling = |notation| trace(chain(), Some(&encode(&[Op::Add(term(notation).as_term())])));
    assert_eq!(ruling("x")[3..], ["root rewrites", "root keeps add(x)", "1 add(x)"]);
    assert!(ruling("cash(1)").last().unwrap().starts_with("Blocked at 1"));
}
