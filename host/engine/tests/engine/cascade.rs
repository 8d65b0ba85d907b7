//! Delegation and rewriting, by example. `model` covers them at random.

use lgi_abi::{Event, Op, Term};
use lgi_engine::FailureKind::{Fault, Refused};
use lgi_engine::Occasion;
use lgi_test_support::{encode, puppet, returning};

use crate::{Agent, assert_fails, occasion, show};

#[test]
fn a_module_s_own_operations_come_before_its_delegations_in_order() {
    let root = puppet("root", "sent: [delegate, add(a), ask(g), add(b)]");
    let sub = puppet("sub", "sent: [report(\"_\")], goal: [deliver(asked)]");
    assert_eq!(
        Agent::under([root, sub]).send("m"),
        "0 add(a); 0 add(b); 1 deliver([a, b]); 1 deliver(asked)"
    );
}

#[test]
fn rewrite_sees_even_an_empty_proposal_but_not_a_missing_subordinate() {
    let root = || puppet("root", "sent: [delegate], after-rewrite: [deliver(rewrote)]");
    assert_eq!(Agent::under([root(), puppet("sub", "")]).send("m"), "0 deliver(rewrote)");
    assert_eq!(Agent::under([root()]).send("m"), "");
}

#[test]
fn each_step_of_a_rewrite_sees_what_the_steps_before_leave() {
    let root =
        puppet("root", "sent: [delegate], rewrite: [require(cash, 60), decr(cash, 60), keep]");
    let mut agent = Agent::under([root.initial("cash(100)"), puppet("sub", "sent: [obey]")]);
    assert_fails(&agent.send("[deliver(a), deliver(b)]"), Refused, 0, "too little");
    assert_eq!(agent.send("[deliver(a)]"), "0 decr(cash(_), 60); 1 deliver(a)");
}

#[test]
fn a_dropped_operation_leaves_no_trace() {
    let root = puppet("root", "sent: [delegate], rewrite: [], after-rewrite: [report(\"_\")]");
    let mut agent = Agent::under([root, puppet("sub", "sent: [add(x), impose(o, 5)]")]);
    assert_eq!(agent.send("m"), "0 deliver([])");
    assert!(agent.terms().is_empty());
}

#[test]
fn rewrite_cannot_delegate_and_nothing_is_kept_twice() {
    let under =
        |script| Agent::under([puppet("root", script), puppet("sub", "sent: [add(x)]")]).send("m");
    assert_fails(&under("sent: [delegate], rewrite: [delegate]"), Fault, 0, "cannot delegate");
    assert_fails(
        &under("sent: [delegate], rewrite: [keep, keep]"),
        Fault,
        0,
        "kept an operation twice",
    );
    let keeps = returning("root", &encode(&[Op::Keep(0)]));
    assert_fails(&Agent::under([keeps]).send("m"), Fault, 0, "only `rewrite` can keep");
}

#[test]
fn the_host_falls_back_one_firm_level_at_a_time() {
    let chain = |middle| {
        let bottom = puppet("bottom", "sent: [refuse]");
        Agent::under([puppet("root", "sent: [add(a), insist]"), puppet("middle", middle), bottom])
            .send("m")
    };
    assert_eq!(chain("sent: [add(b), insist]"), "0 add(a); 1 add(b)");
    assert_eq!(chain("sent: [add(b), insist], after-rewrite: [panic]"), "0 add(a)");
    assert_eq!(chain("sent: [add(b), delegate]"), "0 add(a)");
}

#[test]
fn a_veto_holds_beside_a_firm_delegation() {
    let root = puppet("root", "sent: [add(a), insist, ask(permission)]");
    let mut agent = Agent::under([root, puppet("sub", "goal: [refuse]")]);
    assert_fails(&agent.send("m"), Refused, 1, "told to");
}

#[test]
fn messages_beyond_the_room_fail_a_ruling_unless_it_stands_without_them() {
    let rule = |root| {
        let mut agent =
            Agent::under([puppet("root", root), puppet("sub", "sent: [forward(x, b)]")]);
        show(&agent.judge(Occasion {
            room: [1, 0, 0, 0, 0, 0, 0, 0],
            ..occasion(Event::Sent { to: "x", message: Term::NULL })
        }))
    };
    assert_fails(&rule("sent: [forward(x, a), delegate]"), Fault, 1, "outbox is full");
    assert_eq!(rule("sent: [forward(x, a), insist]"), "0 forward(x, a)");
}
