//! The scenario runner: every expectation can fail, and every mistake is named with its place.

use std::fs;
use std::path::Path;

use lgi_check::{Flaw, FlawKind};
use lgi_test_support::puppet;

use crate::RUNNER;

const START: &str = "law b = budget
ann adopts b with bank: funds(10)
bob adopts b
ann -> bob: send-budget(4)
";

fn run(lines: &str) -> Result<usize, Flaw> {
    RUNNER.run(&format!("{START}{lines}"), Path::new("")).map(|pass| pass.expectations)
}

/// The last of `lines` fails.
#[track_caller]
fn check_false(lines: &str, message: &str) {
    let flaw = run(lines).unwrap_err();
    assert_eq!(
        (flaw.kind, flaw.line, flaw.message.as_str()),
        (FlawKind::Failed, 4 + lines.lines().count(), message)
    );
}

#[track_caller]
fn check_unusable(line: &str, column: Option<usize>, saying: &str) {
    let flaw = run(line).unwrap_err();
    assert_eq!(
        (flaw.kind, flaw.line, flaw.column),
        (FlawKind::Unusable, 4 + line.lines().count(), column),
        "{flaw}"
    );
    assert!(flaw.message.contains(saying), "{flaw}");
}

#[test]
fn a_false_expectation_says_what_happened_instead() {
    let overspend = "ann -> bob: send-budget(7)\n";
    let refused = "instead, it was refused by budget: the budget is too small";
    let received = "instead, bob received send-budget(4) from ann";
    check_false("expect refused", "instead, it was accepted");
    check_false(&format!("{overspend}expect accepted"), refused);
    check_false(&format!("{overspend}expect refused by gl"), refused);
    check_false(&format!("{overspend}expect refused: \"too large\""), refused);
    check_false("expect bob receives nothing", received);
    check_false("expect bob receives send-budget(5)", received);
    check_false("expect bob receives _ from bob", received);
    check_false("expect bob receives _ labelled _", received);
    check_false("expect bob receives _\nexpect bob receives _", "instead, bob received nothing");
    check_false("expect ann has budget(10)", "instead, ann has budget(6)");
    check_false("expect ann lacks budget(_)", "instead, ann has budget(6)");
    check_false("expect ann owes _", "instead, ann owes nothing");
}

#[test]
fn a_failed_adoption_must_be_expected() {
    check_false(
        "bob adopts b",
        "no `expect refused` follows, but it was turned away: the name bob is taken",
    );
    assert_eq!(run("bob adopts b\nexpect bob has budget(4)\nexpect refused"), Ok(2));
}

#[test]
fn a_flaw_tells_what_became_of_the_last_message() {
    let flaw = run("ann -> bbo: send-budget(1)\nexpect ann has budget(5)").unwrap_err();
    assert_eq!(flaw.notes, ["ann's message to bbo came back: no such agent"]);
}

#[test]
fn a_mistake_is_named_with_its_line_and_column_before_anything_runs() {
    check_unusable("expect refused\nann -> bob send-budget(1)", Some(12), "expected `:`");
    check_unusable("ann -> bob: é(1, )", Some(18), "expected a term");
    check_unusable("ann -> bob: a b", Some(15), "expected the end of the line");
    check_unusable("cy -> bob: hi", Some(1), "no line above says `cy adopts LAW`");
    check_unusable("expect cy has x", Some(8), "no line above says `cy adopts LAW`");
    check_unusable(
        "expect ann hass x",
        Some(12),
        "expected `receives`, `has`, `lacks`, `owes`, `exists` or",
    );
    check_unusable("exepct refused", Some(1), "expected `law`, `set`, `expect`");
    check_unusable("cy adopts c", Some(11), "no line above says `law c = MODULE...`");
    check_unusable("a/b adopts b", Some(1), "not a usable name");
    check_unusable("wait 90", Some(6), "a time such as `90m`");
    check_unusable("law b = gl", Some(5), "line 1 has already defined b");
    check_unusable("set b bank = x", Some(5), "set it before adopting");
    check_unusable(
        "law c = budgte",
        None,
        "budgte: there is no such file, nor is it a bundled law (budget, ",
    );
    check_unusable("law c = gl\nset c admn = x", None, "gl has no setting \"admn\"");
    assert_eq!(RUNNER.run("# nothing", Path::new("")).unwrap_err().kind, FlawKind::Unusable);
}

#[test]
fn modules_that_form_no_chain_are_a_failure() {
    check_false("law c = gl bt", "bt refines po, but stands under gl");
}

#[test]
fn spacing_comments_and_names_are_as_people_type_them() {
    let lines = "\n\t  # a comment\nlaw\tg=gl#another\n\nwait adopts g with admin:name(\"#1 \\\" fan\"),dept(x)  \n\
                 wait->wait:{\"a\": 1} # \"\nexpect wait receives a(1) labelled {name: \"#1 \\\" fan\", dept: _, manager: _}";
    assert_eq!(run(lines), Ok(1));
}

#[test]
fn set_takes_the_scenario_s_own_names() {
    let lines = "law p = purchasing\nset p chief = cy\nset p admin = hr\n\
                 cy adopts p\nchief adopts p with hr: type(management)\n\
                 chief -> cy: appoint-auditor\nexpect refused\n\
                 cy -> chief: appoint-auditor\nexpect chief has role(auditor)";
    assert_eq!(run(lines), Ok(2));
}

#[test]
fn paths_start_at_the_scenario_and_waiting_passes_through_every_moment() {
    let folder = tempfile::tempdir().unwrap();
    let law = puppet(
        "tick",
        "adopted: [impose(t, 60000)], due: [incr(ticks, 1), impose(t, 60000)], sent: [panic]",
    );
    fs::write(folder.path().join("my law.wasm"), law.file()).unwrap();
    let run = |end| {
        RUNNER
            .run(&format!("law t = \"my law.wasm\"\nann adopts t given [1]\n{end}"), folder.path())
    };
    assert_eq!(
        run("wait 1h\nrestart\nwait 30m 59s\nexpect ann has ticks(90)").unwrap().expectations,
        1
    );
    assert_eq!(run("expect ann owes nothing").unwrap_err().message, "instead, ann owes t");
    assert!(
        run("ann -> ann: m")
            .unwrap_err()
            .message
            .contains("it met a fault in tick: it panicked at")
    );
}

#[test]
fn po_refunds_a_message_too_large_to_quote() {
    let lines = format!(
        "law po = gl po\n\
         cy adopts po with admin: name(cy), dept(x), role(budget-officer)\n\
         cy -> cy: assign-budget(9)\n\
         expect cy receives assign-budget(9)\n\
         cy -> nobody: purchase-order(specs: {}, payment: 9)\n\
         expect cy receives returned(purchase-order)\n\
         expect cy has budget(9)",
        "x".repeat(262_100)
    );
    assert_eq!(run(&lines), Ok(3));
}

#[test]
fn a_pass_warns_of_a_fault_that_no_actor_saw() {
    let lines = "cy adopts b with bank: funds(18446744073709551615)\nann -> cy: send-budget(1)\nexpect ann has budget(6)";
    let pass = RUNNER.run(&format!("{START}{lines}"), Path::new("")).unwrap();
    let warning = "arrived at cy: fault in budget: the counter budget(_) overflowed";
    assert_eq!(pass.warnings, [(6, warning.to_owned())]);
}

#[test]
fn a_misspelt_message_or_authority_is_named() {
    let flaw = run("ann -> bob: send-budgte(1)\nexpect ann has budget(5)").unwrap_err();
    assert!(flaw.notes[0].ends_with("no rule acts on this message; the law knows send-budget"));
    let flaw = run("ann presents bnak: funds(1)").unwrap_err();
    assert!(flaw.message.ends_with("its issuer bnak is no authority of this law"), "{flaw}");
}

#[test]
fn a_scenario_follows_agents_that_are_created_and_taken_over_and_their_releases() {
    let folder = tempfile::tempdir().unwrap();
    let script = "sent: [obey], created: [add(born)], reconnected: [incr(back, 1)]";
    fs::write(folder.path().join("law.wasm"), puppet("law", script).file()).unwrap();
    let start = r#"law l = law.wasm
        endpoint acme
        ann adopts l
        expect till is absent
        ann -> x: [create(till, sesame, null), certify(paid, null), release(acme, order)]
        expect till exists
        till -> x: []
        expect refused: "the token does not open"
        till reconnects with "sesame"
        till disconnects
        till -> x: [add(open)]
        expect till has back(2)
    "#;
    let run = |last: &str| RUNNER.run(&format!("{start}{last}"), folder.path());
    assert_eq!(run("expect acme receives order from ann certified paid").unwrap().expectations, 5);
    for (line, message) in [
        (
            "expect acme receives order certified free",
            "instead, acme received order from ann certified paid",
        ),
        ("expect till is absent", "instead, till exists"),
        ("expect cy exists", r#"instead, there is no agent "cy""#),
        ("acme adopts l", "acme is an endpoint"),
        ("endpoint ann", "ann is an agent"),
    ] {
        assert_eq!(run(line).unwrap_err().message, message);
    }
}

#[test]
fn no_actor_can_flood_an_enterprises_servers() {
    let start = include_str!("../../../../laws/enterprise/scenarios/set-up.scenario");
    let start = start.replace("expect invariants hold", "wait 1d");
    let padding = "x".repeat(30_000);
    let text = format!(
        "{start}\n{}expect accepted\nann -> law-server: get-all-laws\nexpect refused: \"requests a second\"
         wait 1s\n{}expect ann.principal exists\nexpect ann.principal has copyable(n4, _)
         wait 1d\nann -> principal-server: change-principal(name: ann, terms: [])
         expect ann.principal lacks copyable(_)",
        "ann -> law-server: get-all-laws\n".repeat(200),
        (1..=5).map(|n| format!("ann -> principal-server: change-principal(name: ann, terms: [{{name: n{n}, term: {padding}}}])\n")).collect::<String>(),
    );
    let text = text.replace("ann adopts", "initiator -> principal-server: set-board(unit: enterprise, board: {managers: [ann]})\nann adopts");
    lgi_check::Runner::new(None).unwrap().run(&text, "".as_ref()).unwrap();
}

#[test]
fn one_principal_delegates_a_kind_of_action_to_only_so_many_groups() {
    let tell = |n| {
        format!("ann -> guard: tell(\"delegateSpeechAct(ann, X, right(X, go, in(X, {n})))\")\n")
    };
    let text = format!(
        "law rei = rei\nguard adopts rei with ca: name(guard)\nann adopts rei with ca: name(ann)
         {}expect ann receives nothing\n{}expect ann receives failed(_, _)",
        (0..100).map(tell).collect::<String>(),
        tell(100),
    );
    RUNNER.run(&text, Path::new("")).unwrap();
}
