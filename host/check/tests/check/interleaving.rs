//! The lines that a counterexample needs: held messages, hostile proposals, invariants and faults.

use lgi_check::{Flaw, FlawKind, Pass};
use lgi_test_support::puppet;

use crate::{RUNNER, folder, unguarded_po};

const THREE: &str = "law b = budget
ann adopts b with bank: funds(10)
bob adopts b with bank: funds(10)
cy adopts b
hold
";

fn run(text: &str) -> Result<Pass, Flaw> {
    let folder = folder([
        unguarded_po(),
        puppet("law", "sent: [obey], arrived: [obey], due: [deliver(due)]").file(),
    ]);
    RUNNER.run(text, folder.path())
}

#[track_caller]
fn check(text: &str) {
    assert_eq!(run(text).unwrap().warnings, []);
}

#[test]
fn held_messages_arrive_in_any_order_between_senders_and_in_order_from_one() {
    check(&format!(
        "{THREE}ann -> cy: send-budget(1)
        ann -> cy: send-budget(2)
        bob -> cy: send-budget(3)
        wait 1d
        restart
        expect cy receives nothing
        arrive bob -> cy
        arrive ann -> cy
        expect cy receives send-budget(3)
        expect cy receives send-budget(1)
        expect cy receives nothing
        flow
        expect cy receives send-budget(2)
        expect invariants hold"
    ));
}

#[test]
fn a_message_can_be_lost_and_an_exception_can_be_late() {
    check(&format!(
        "{THREE}ann -> nobody: send-budget(1)
        arrive ann -> nobody
        ann -> cy: send-budget(2)
        ann -> cy: send-budget(4)
        fail ann -> cy
        expect ann has budget(5)
        return ann -> nobody
        expect ann has budget(6)
        flow
        expect cy has budget(4)
        expect invariants hold"
    ));
}

#[test]
fn an_obligation_comes_due_while_a_message_is_held() {
    check(
        "law p = law.wasm
        ann adopts p
        hold
        ann -> ann: [impose(call, 1000), forward(ann, [deliver(message)])]
        wait 1s
        flow
        expect ann receives due
        expect ann receives message",
    );
}

#[test]
fn moving_a_message_that_is_not_there_is_a_warning_and_needs_hold() {
    let warnings = run(&format!("{THREE}arrive ann -> bob")).unwrap().warnings;
    assert_eq!(warnings, [(6, "no such message is in flight".to_owned())]);
    let flaw = run(&format!("{THREE}flow\nfail ann -> bob")).unwrap_err();
    assert_eq!((flaw.kind, flaw.line), (FlawKind::Unusable, 7));
}

#[test]
fn an_invariant_that_was_broken_for_a_moment_does_not_hold() {
    let story = |po| {
        format!(
            "law h = gl {po} hostile
            ann adopts h with admin: name(ann), dept(lab)
            ann proposes incr(budget(_), 5)
            ann disconnects
            ann proposes decr(budget(_), 5)
            ann reconnects
            expect ann has budget(0)
            expect invariants hold"
        )
    };
    assert_eq!(run(&story("po")).unwrap().expectations, 2);
    let flaw = run(&story("po.wasm")).unwrap_err();
    let breach = "po's invariant \"money is conserved\" is broken: the officer assigned 0, and 5 is held or spent";
    assert_eq!(
        (flaw.kind, flaw.line, flaw.message),
        (FlawKind::Failed, 8, format!("instead, at line 4 {breach}"))
    );
}

#[test]
fn a_proposal_is_for_the_next_line_and_only_for_a_hostile_level() {
    let start = "law h = gl hostile\nlaw gl = gl\nann adopts h with admin: name(a), dept(a)\nbob adopts gl\n";
    check(&format!(
        "{start}ann proposes add(x), deliver(y)\nann -> bob: hello\nexpect ann has x\nexpect ann receives y"
    ));
    check(&format!(
        "{start}ann proposes add(x)\nwait 1s\nann -> bob: hello\nexpect refused\nexpect ann lacks x"
    ));
    assert_eq!(
        run(&format!("{start}bob proposes add(x)")).unwrap_err().message,
        "bob's law does not end with `hostile`"
    );
    for bad in
        ["mint(1)", "add(_)", "forward(bob, x)", "forward(bob, x, no-such-law)", "incr(x(_), -1)"]
    {
        let flaw = run(&format!("{start}ann proposes {bad}")).unwrap_err();
        assert_eq!((flaw.kind, flaw.column), (FlawKind::Unusable, Some(14)), "{bad}");
    }
}

#[test]
fn a_fault_that_no_actor_hears_of_can_be_expected_not_to_happen() {
    let start =
        "law p = law.wasm\nann adopts p\nann -> ann: [forward(ann, [refuse])]\nexpect no faults\n";
    check(start);
    let flaw =
        run(&format!("{start}ann -> ann: [forward(ann, [spin])]\nexpect no faults")).unwrap_err();
    assert!(
        flaw.message
            .starts_with("instead, line 5 led to this at ann: fault in law: it ran out of fuel"),
        "{flaw}"
    );
}

#[test]
fn invariants_that_nobody_states_cannot_be_expected() {
    assert_eq!(
        run("law p = law.wasm\nexpect invariants hold").unwrap_err().kind,
        FlawKind::Unusable
    );
}
