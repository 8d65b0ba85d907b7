//! What a hostile subordinate can do besides answering events, in a scenario and in the search.

use lgi_abi::Power;
use lgi_abi::manifest::Kind;
use lgi_check::{Check, Finding, FindingKind, Flaw, FlawKind, Pass, Report};
use lgi_protocol::api::Explanation;
use lgi_test_support::{RELEASED_BUDGET, puppet};
use tempfile::TempDir;

use crate::{RUNNER, folder};

/// The first release's `budget`, which is not closed and never delegates, and `open`, which leaves
/// everything to its subordinates.
fn modules() -> TempDir {
    let script = "sent: [delegate], arrived: [incr(arrivals, 1), delegate], migrate: [delegate]";
    let open = puppet("open", script).initial("cash(5)");
    folder([RELEASED_BUDGET.to_vec(), open.file()])
}

fn run(text: &str) -> Result<Pass, Flaw> {
    RUNNER.run(text, modules().path())
}

#[track_caller]
fn passes(text: &str) {
    run(text).unwrap();
}

fn search(chain: &str, events: u64, folder: &TempDir) -> Report {
    let chain = chain.split(' ').map(Into::into).collect();
    let check = Check { hostile: true, events, ..Check::new(chain) };
    RUNNER.check(&check, folder.path(), |_| ()).unwrap()
}

/// `cargo xtask canary` runs this on an engine that lets any migration impose obligations, and
/// looks for the words of the panic.
#[test]
fn no_subordinate_of_the_released_budget_makes_money() {
    let folder = modules();
    let report = search("budget.wasm", Check::EVENTS, &folder);
    if let Some(scenario) = report.findings.iter().find_map(|it| it.scenario.as_ref()) {
        let flaw = RUNNER.run(scenario, folder.path()).unwrap_err();
        assert!(
            flaw.kind != FlawKind::Failed,
            "the search has found: {}\n{scenario}",
            flaw.message
        );
    }
    assert!(report.passed && report.explored.events >= Check::EVENTS, "{report:#?}");
}

#[test]
fn a_closed_law_passes_without_a_search() {
    let without_invariants = folder([puppet("law", "").closed().file()]);
    for chain in ["budget", "gl is", "law.wasm"] {
        let Report { passed, closed, warnings, invariants, explored, .. } =
            search(chain, Check::EVENTS, &without_invariants);
        assert!(passed && closed && warnings.is_empty() && invariants.is_empty(), "{chain}");
        assert_eq!(explored.events, 0);
    }
    assert!(!search("gl", 1, &without_invariants).closed);
}

#[test]
fn a_migration_proposes_what_the_scenario_says_and_a_blocked_one_fails_nothing() {
    let story = |root| {
        format!(
            "law old = {root} hostile
            law new = {root} hostile+v2
            eve adopts old
            eve proposes impose-obligation(later, 1000)
            mallory upgrades old to new\n"
        )
    };
    passes(&(story("open.wasm") + "expect accepted\nexpect eve owes later"));
    passes(&(story("budget.wasm") + "expect eve owes nothing\nexpect invariants hold"));
    passes(&(story("budget.wasm") + "expect refused by hostile: \"more obligations\""));
}

#[test]
fn invariants_are_judged_across_an_upgrade_that_leaves_their_laws_as_they_are() {
    let story = |new| {
        format!(
            "law old = gl hostile
            law new = {new}
            eve adopts old with admin: name(eve), dept(lab)
            mallory upgrades old to new
            expect invariants hold"
        )
    };
    passes(&story("gl hostile+v2+delegates hostile:role(auditor)"));
    assert_eq!(run(&story("gl hostile+v2 gl")).unwrap_err().kind, FlawKind::Unusable);

    let folder = folder([crate::amended("gl", |manifest| manifest.protects.clear())]);
    let story = story("gl hostile+v2 hostile:dept(vault)").replace("= gl", "= gl.wasm");
    let flaw = RUNNER.run(&story, folder.path()).unwrap_err();
    assert!(flaw.message.starts_with("instead, at line 4 gl's invariant"), "{flaw}");
}

#[test]
fn a_proposal_passes_through_the_hostile_levels_that_delegate() {
    let story = |middle| {
        format!(
            "law deep = open.wasm {middle} {middle} hostile
            eve adopts deep
            eve proposes add(x), add(y)
            eve -> eve: go
            expect eve has x
            expect eve has y"
        )
    };
    passes(&story("hostile+delegates"));
    assert_eq!(run(&story("hostile")).unwrap_err().line, 5);
}

#[test]
fn a_hostile_manifest_takes_effect() {
    let check = |options: &str, proposal: &str, expectation: &str| {
        passes(&format!(
            "law h = open.wasm hostile{options}
            eve adopts h
            eve proposes {proposal}
            eve -> eve: go
            expect {expectation}"
        ));
    };
    check("+conserves", "incr(cash(_), 1)", "refused: \"it would make 1 cash\"");
    check("+conserves", "incr(cash(_), 1), mint(cash, 1)", "eve has cash(6)");
    check("+conserves", "decr(cash(_), 1), burn(cash, 1)", "eve has cash(4)");
    check("", "mint(cash, 1)", "refused: \"no such quantity\"");
    check("", "remove(cash(_))", "eve lacks cash(5)");
    check("+private", "add(cash(1)), remove(cash(_))", "eve has cash(5)");
    check("+low-fuel", "add(x)", "accepted");
    check("+low-fuel", &["add(x)"; 10].join(", "), "refused: \"ran out of fuel\"");
    check("", "spin", "refused: \"ran out of fuel\"");
    let flaw = run("law h = open.wasm hostile+loud").unwrap_err();
    assert!(flaw.message.ends_with("or `low-fuel`, found `loud`"), "{flaw}");
}

#[test]
fn a_hostile_level_has_an_authority_and_a_portal_of_its_own() {
    let story = |options| {
        format!(
            "law h = open.wasm hostile{options}
            eve adopts h
            eve presents hostile-authority: x
            expect refused: \"no rule acts on this certificate\""
        )
    };
    passes(&story("+authority"));
    assert_eq!(run(&story("")).unwrap_err().line, 4);

    let story = |target| {
        format!(
            "law h = open.wasm hostile+portal
            law inbox = inbox.wasm
            set h hostile-portal = {target}
            eve adopts h
            bob adopts inbox
            eve proposes forward-by-portal(bob, x, inbox)
            eve -> eve: go
            expect bob has x"
        )
    };
    let inbox = puppet("inbox", "arrived: [add(x)]").setting("open", Kind::Portal, None);
    let folder = folder([puppet("open", "sent: [delegate]").file(), inbox.file()]);
    RUNNER.run(&story("inbox"), folder.path()).unwrap();
    assert_eq!(RUNNER.run(&story("h"), folder.path()).unwrap_err().line, 8);
}

#[test]
fn a_flood_fills_the_outbox_and_the_mailbox_for_one_line() {
    passes(
        "law h = open.wasm hostile
        eve adopts h
        eve proposes flood, forward(eve, x, h)
        eve -> eve: go
        expect refused: \"messages in flight\"
        eve proposes flood, deliver(x)
        eve -> eve: go
        expect refused: \"unread deliveries\"
        eve proposes deliver(x)
        eve -> eve: go
        expect eve receives x",
    );
    // An arrival waits for room, and is ruled on again.
    passes(
        "law h = open.wasm hostile
        ann adopts h
        eve adopts h
        ann proposes forward(eve, x, h)
        eve proposes flood, deliver(y)
        ann -> eve: go
        expect eve has arrivals(1)
        expect eve receives nothing",
    );
}

#[test]
fn what_a_subordinate_can_have_lost_is_a_warning() {
    // It leaves to its subordinate what a due obligation brings.
    let script = "adopted: [mint(cash, 1), impose(owed(1), 1000)], due: [add(paid), insist]";
    let cash = r#"{"name": "cash", "held": ["cash(N)"], "obligations": ["owed(N)"]}"#;
    let law = puppet("law", script).refines("gl").conserves(cash);
    let report = search("gl law.wasm", 3000, &folder([law.file()]));
    let lost = report.warnings.iter().find(|it| it.kind == FindingKind::Lost);
    let message = lost.map(|it| it.message.as_str());
    assert_eq!(message, Some("a subordinate can make law lose 1 cash"), "{report:#?}");
    assert!(report.passed);
}

/// `cargo xtask canary` runs this too, with a link that reports no refusal, and with an engine in
/// which a subordinate's signatures crowd out a superior's.
#[test]
fn no_subordinate_of_po_does_harm_across_a_link_or_by_its_signatures() {
    let folder = modules();
    let report = search("gl po", 9000, &folder);
    let is_harm =
        |it: &&Finding| it.kind == FindingKind::Invariant || it.message.contains("hold up");
    if let Some(harm) = report.findings.iter().chain(&report.warnings).find(is_harm) {
        let scenario = harm.scenario.as_ref().unwrap();
        let flaw = RUNNER.run(scenario, folder.path()).unwrap_err();
        assert_eq!(flaw.kind, FlawKind::Failed, "{flaw}");
        panic!("the search has found: {}\n{scenario}", harm.message);
    }
    assert!(report.passed && report.explored.linked >= 3000, "{report:#?}");
}

#[test]
fn a_law_that_cannot_be_tried_across_links_says_so() {
    let folder = folder([puppet("lone", "").file()]);
    let check = Check {
        hostile: true,
        events: 100,
        peers: vec![vec!["lone.wasm".into()]],
        ..Check::new(vec!["gl".into()])
    };
    let report = RUNNER.check(&check, folder.path(), |_| ()).unwrap();
    let warning = "linked controllers were not tried: lone has no `controllers` setting";
    assert!(report.warnings.iter().any(|it| it.message.starts_with(warning)), "{report:#?}");
    assert!(report.passed && report.explored.linked == 0);
}

#[test]
fn a_subordinate_with_all_the_signatures_that_fit_holds_up_no_upgrade() {
    let story = "law gl = gl
        set gl legislator = boss
        law h = gl hostile+signed
        eve adopts h with admin: name(eve), dept(lab)
        boss upgrades gl
        expect accepted";
    passes(story);
    assert_eq!(run(&story.replace("boss upgrades", "eve upgrades")).unwrap_err().line, 5);
}

#[test]
fn what_a_subordinate_can_hide_from_the_journal_is_a_warning() {
    let hides = |law: Vec<u8>| {
        let folder = folder([law]);
        let report = search("budget.wasm", 6000, &folder);
        let warning = report.warnings.into_iter().find(|it| it.kind == FindingKind::Hindered)?;
        let mut is_concealed = false;
        let tracer = |_, ruling: Explanation| is_concealed |= ruling.concealed;
        RUNNER.trace(&warning.scenario.unwrap(), folder.path(), tracer).unwrap();
        assert!(is_concealed);
        Some(warning.message)
    };
    let open = |grants: &[Power]| {
        crate::amended("budget", |it| (it.closed, it.grants) = (false, grants.to_vec()))
    };
    assert_eq!(hides(open(&[])), None);
    let message = hides(open(&[Power::SetPassword])).unwrap();
    assert!(message.starts_with("a subordinate can hide a ruling of budget's"), "{message}");
}

#[test]
fn a_law_that_an_upgrade_has_closed_rules_as_if_it_had_no_refinement() {
    let folder = folder([crate::amended("gl", |it| (it.closed, it.grants) = (true, Vec::new()))]);
    let story = "law open = gl
        law closed = gl.wasm
        set open legislator = boss
        set closed legislator = boss
        law h = gl hostile
        eve adopts h with admin: name(eve), dept(lab)
        eve -> eve: hello
        expect eve receives nothing
        boss upgrades open to closed
        eve proposes deliver(mine)
        eve -> eve: hello
        expect eve receives hello
        expect eve receives nothing";
    RUNNER.run(story, folder.path()).unwrap();
}
