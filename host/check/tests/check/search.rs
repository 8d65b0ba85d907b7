//! The search finds each kind of thing, and what it writes down plays again.

use lgi_abi::manifest::{Kind, Shape};
use lgi_check::{Check, Finding, FindingKind, FlawKind, Report};
use lgi_engine::{Module, identify};
use lgi_protocol::{Digest, LawSignature, SecretKey};
use lgi_test_support::{Draft, puppet};
use tempfile::TempDir;

use crate::{RUNNER, amended, folder, unguarded_po};

fn request(chain: &str) -> Check {
    Check { events: 1500, ..Check::new(chain.split(' ').map(Into::into).collect()) }
}

fn check(request: &Check, folder: &TempDir) -> Report {
    RUNNER.check(request, folder.path(), |_| ()).unwrap()
}

/// A law with the messages `ping` and `pong`.
fn speaking(name: &str, script: &str) -> Draft {
    let mut draft = puppet(name, script);
    draft.manifest.messages = Shape::OneOf(vec![("ping".into(), None), ("pong".into(), None)]);
    draft
}

/// The first finding, whose scenario must fail for that reason.
#[track_caller]
fn found(request: &Check, folder: &TempDir) -> Finding {
    found_among(request, folder, |_| true)
}

/// The same of those that `is_wanted` picks.
#[track_caller]
fn found_among(request: &Check, folder: &TempDir, is_wanted: fn(&Finding) -> bool) -> Finding {
    let report = check(request, folder);
    let finding = report.findings.iter().find(|it| is_wanted(it)).cloned();
    assert!(!report.passed && finding.is_some(), "{report:#?}");
    let finding = finding.unwrap();
    let flaw = RUNNER.run(finding.scenario.as_ref().unwrap(), folder.path()).unwrap_err();
    assert!(
        flaw.kind == FlawKind::Failed && flaw.message.contains(&finding.message),
        "{flaw}\n{finding:#?}"
    );
    finding
}

#[test]
fn an_attempt_on_a_protected_term_is_found() {
    let finding = found(&request("gl po rogue"), &folder([]));
    assert_eq!(
        (finding.kind, finding.law.as_deref(), finding.steps),
        (FindingKind::Protected, Some("rogue"), Some(1))
    );
    assert!(finding.message.ends_with("but po protects budget(_)"), "{finding:?}");
}

#[test]
fn a_trap_is_found_after_the_steps_that_it_needs_and_no_others() {
    let script = "sent: [incr(sent, 1), impose(call, 5000)], due: [require(sent, 3), panic]";
    let finding = found(&request("law.wasm"), &folder([speaking("law", script).file()]));
    assert_eq!((finding.kind, finding.steps), (FindingKind::Fault, Some(4)), "{finding:#?}");
    assert!(finding.scenario.unwrap().ends_with("wait 5s\nexpect no faults\n"));
}

#[test]
fn exhausted_fuel_is_found_and_a_subordinates_fault_even_if_it_is_overruled() {
    let (root, sub) =
        (speaking("root", "disconnected: [delegate]"), puppet("sub", "disconnected: [spin]"));
    let request = Check { events: 1, depth: Some(1), ..request("root.wasm sub.wasm") };
    let finding = found(&request, &folder([root.file(), sub.refines("root").file()]));
    assert!(finding.message.starts_with("fault in sub: it ran out of fuel"), "{finding:?}");
}

#[test]
fn a_ruling_that_does_not_balance_is_one_fault_whatever_the_amount() {
    let leaky = amended("budget", |manifest| manifest.conserves[0].carried.clear());
    let (request, folder) = (request("budget.wasm"), folder([leaky]));
    let finding = found(&request, &folder);
    assert_eq!((finding.kind, finding.steps), (FindingKind::Fault, Some(1)));
    assert!(finding.message.starts_with("fault in budget: it would lose 1 money"), "{finding:?}");
    assert_eq!(check(&request, &folder).findings.len(), 1);
}

#[test]
fn what_needs_two_messages_in_flight_is_found_by_holding_them() {
    let script = "sent: [incr(open, 1), forward(ann, ping)], \
                  arrived: [require(open, 2), panic], exception: [decr(open, 1)]";
    let law = speaking("law", script).setting("ann", Kind::Alias, None);
    let finding = found(&request("law.wasm"), &folder([law.file()]));
    assert_eq!(finding.kind, FindingKind::Fault);
    assert_eq!(finding.steps, Some(4));
    assert!(finding.scenario.unwrap().contains("\nhold\n"));
}

#[test]
fn a_hole_shows_only_against_a_hostile_subordinate() {
    let folder = folder([amended("gl", |manifest| manifest.protects.truncate(1))]);
    assert!(check(&request("gl.wasm"), &folder).passed);
    let finding = found(&Check { hostile: true, ..request("gl.wasm") }, &folder);
    assert_eq!(finding.invariant.as_deref(), Some("identities are certified and never change"));
    let mended = finding.scenario.unwrap().replace("gl.wasm", "gl");
    assert!(RUNNER.run(&mended, folder.path()).is_ok(), "{mended}");
}

#[test]
fn a_superiors_invariants_hold_its_refinements_too() {
    // Its own mints are faults, since it conserves nothing.
    let is_breach = |it: &Finding| it.kind == FindingKind::Invariant;
    let finding = found_among(&request("gl po.wasm rogue"), &folder([unguarded_po()]), is_breach);
    assert_eq!(
        (finding.law.as_deref(), finding.invariant.as_deref()),
        (Some("po"), Some("money is conserved"))
    );
    assert!(finding.scenario.unwrap().contains(": mint(1)\n"));
}

#[test]
fn what_is_never_accepted_never_rests_or_overflows_is_a_warning() {
    let warnings = |script| {
        let report = check(&request("law.wasm"), &folder([speaking("law", script).file()]));
        assert!(report.passed, "{report:#?}");
        report
            .warnings
            .into_iter()
            .filter(|it| it.kind != FindingKind::SetUp)
            .map(|it| it.message)
            .collect::<Vec<_>>()
    };
    let refused =
        "law's message pong was never accepted; when it was sent, it was refused by law: told to";
    assert_eq!(warnings("sent: [refuse], adopted: [deliver(ping)]"), [refused]);
    assert_eq!(warnings("sent: [add(x)]"), [""; 0]);
    assert_eq!(
        warnings("sent: [incr(x, 18446744073709551615)]"),
        ["fault in law: the counter x(_) overflowed"]
    );
    let echo = "sent: [forward(nobody, x)], exception: [forward(nobody, x)]";
    assert_eq!(warnings(echo)[0], "the laws have not come to rest after 200 events");
}

#[test]
fn no_number_of_warnings_hides_a_finding() {
    // Each message is a list of steps: two that overflow one of 20 counters, and last a panic.
    let counter = |n| {
        Shape::Tuple(vec![
            Shape::OneOf(vec![(format!("x{n}"), None)]),
            Shape::Integer(i64::MAX, i64::MAX as u64),
        ])
    };
    let incr = |n| Shape::OneOf(vec![("incr".into(), Some(counter(n)))]);
    let overflow = |n| ("repeat".into(), Some(Shape::Tuple(vec![Shape::Integer(3, 3), incr(n)])));
    let mut law = puppet("law", "sent: [obey]");
    let steps = (0..20).map(overflow).chain([("panic".into(), None)]);
    law.manifest.messages = Shape::Tuple(vec![Shape::OneOf(steps.collect())]);
    let request = Check { events: 1, depth: Some(1), ..request("law.wasm") };
    let report = check(&request, &folder([law.file()]));
    assert!(
        report.warnings.len() >= 8 && report.findings[0].message.contains("told to panic"),
        "{report:#?}"
    );
}

#[test]
fn a_proposal_that_a_rewrite_never_lets_through_is_a_warning() {
    let stopped = |rewrite: &str| {
        let root = speaking(
            "root",
            &format!("sent: [delegate], disconnected: [incr(n, 1)], rewrite: [{rewrite}]"),
        );
        let sub = puppet("sub", "sent: [deliver(ping)]").refines("root");
        let report = check(&request("root.wasm sub.wasm"), &folder([root.file(), sub.file()]));
        let stopped = report.warnings.into_iter().filter(|it| it.kind == FindingKind::Stopped);
        stopped.map(|it| (it.message, it.steps)).collect::<Vec<_>>()
    };
    let never = "a proposal of sub's was never let through; it was refused by root: told to";
    assert_eq!(stopped("refuse"), [(never.to_owned(), Some(1))]);
    assert_eq!(stopped("require(n, 1), keep"), []);
}

#[test]
fn a_portal_to_no_law_of_the_check_and_a_peer_with_no_agent_are_warnings() {
    let po = Module::parse(lgi_laws::get("po").unwrap())
        .unwrap()
        .bind(&[("purchase-server", &"ab".repeat(32))])
        .unwrap();
    let folder = folder([po.bytes().to_vec(), puppet("closed", "adopted: [refuse]").file()]);
    let peers = vec![vec!["gl".into(), "purchase-server".into()], vec!["closed.wasm".into()]];
    let report = check(&Check { peers, ..request("gl po.wasm") }, &folder);
    for warning in [
        "po's portal `purchase-server` is bound to abababababab, which is no law of this check",
        "no actor could adopt closed, so it took no part",
        "po's message purchase-order was never accepted",
    ] {
        assert!(report.warnings.iter().any(|it| it.message.starts_with(warning)), "{report:#?}");
    }
}

#[test]
fn a_vocabulary_of_lists_within_lists_ends_and_stays_within_the_limits() {
    for depth in [60, 70] {
        let mut law = puppet("law", "sent: [panic]");
        law.manifest.messages =
            (0..depth).fold(Shape::Bool, |shape, _| Shape::List(Box::new(shape)));
        found(&Check { events: 300, depth: Some(1), ..request("law.wasm") }, &folder([law.file()]));
    }
}

#[test]
fn a_law_that_nobody_can_adopt_does_not_pass() {
    let report =
        check(&request("law.wasm"), &folder([speaking("law", "adopted: [refuse]").file()]));
    let messages: Vec<_> = report.findings.iter().map(|it| it.message.as_str()).collect();
    assert_eq!(
        messages,
        ["no actor could adopt it, so nothing was checked; it was refused by law: told to"]
    );
}

#[test]
fn one_seed_makes_one_search_and_the_depth_can_be_set() {
    let explored = |request| check(&request, &folder([])).explored;
    assert_eq!(explored(request("budget")), explored(request("budget")));
    assert_ne!(
        explored(request("budget")).states,
        explored(Check { seed: 1, ..request("budget") }).states
    );
    let (shallow, deep) = (
        explored(Check { events: 1, ..request("budget") }),
        explored(Check { events: 1, depth: Some(2), ..request("budget") }),
    );
    assert_eq!((shallow.depth, deep.depth), (0, 2));
    assert!(deep.steps > 10 * deep.sends as u64, "{deep:?}");
}

#[test]
fn a_bound_chain_needs_its_signatures_and_is_searched_with_throwaway_keys() {
    let key = SecretKey::from_seed(Digest([7; 32]));
    let public = key.public().to_string();
    let bundled = |name| Module::parse(lgi_laws::get(name).unwrap()).unwrap();
    let gl = bundled("gl")
        .bind(&[("admin", &public), ("legislator", &public), ("controllers", &public)])
        .unwrap();
    let po = Module::parse(amended("po", |manifest| manifest.protects.truncate(0))).unwrap();
    let chain = [gl, po, bundled("rogue")];
    let folder = folder(chain.iter().map(|module| module.bytes().to_vec()));

    let unsigned = check(&request("gl.wasm po.wasm rogue.wasm"), &folder);
    assert_eq!((unsigned.passed, unsigned.findings[0].kind), (false, FindingKind::Admission));
    assert!(unsigned.findings[0].message.starts_with("po must be signed by"), "{unsigned:?}");

    let ids = identify(&chain).unwrap();
    let signatures =
        vec![LawSignature::new(&key, "po", ids[1]), LawSignature::new(&key, "rogue", ids[2])];
    let scenario = found(&Check { signatures, ..request("gl.wasm po.wasm rogue.wasm") }, &folder)
        .scenario
        .unwrap();
    assert!(scenario.contains("set gl admin = admin\n"), "{scenario}");
}

#[test]
fn a_check_that_could_not_fail_or_names_no_setting_is_refused() {
    let folder = folder([speaking("law", "").file()]);
    let refusal = |request| RUNNER.check(&request, folder.path(), |_| ()).unwrap_err().to_string();
    assert!(
        refusal(Check { hostile: true, ..request("law.wasm") }).ends_with("the chain states none")
    );
    let settings = vec![("cap".to_owned(), "1".to_owned())];
    assert_eq!(refusal(Check { settings, ..request("budget") }), "no module has a setting \"cap\"");
}
