//! A CI job that holds only modules.

use serde_json::Value;

use crate::{Desk, example};

#[test]
fn the_job_in_the_manual_passes_a_sound_refinement_and_fails_a_rogue_one() {
    let job = example("docs/checking.md", "## In CI");
    let command =
        job.lines().find_map(|line| line.trim().strip_prefix("- run: lgi check")).unwrap();
    let command = format!("lgi check{command} --events 1000");
    let desk = Desk::new();
    desk.ok("mkdir laws; for law in gl po; do lgi law export $law -o laws/$law.wasm; done");

    desk.ok("lgi law export bt -o ours.wasm");
    let passed = desk.check(&command, 0, "gl > po > bt");
    assert!(passed.contains("nothing found") && passed.contains("no proof"), "{passed}");
    let xml = desk.read("check.xml");
    assert!(xml.contains(r#"failures="0""#) && xml.contains("po: money is conserved"), "{xml}");

    desk.ok("lgi law export rogue -o ours.wasm");
    desk.check(&command, 1, "FAILED  blocked in rogue: it tried incr(budget(_), 1)");
    let xml = desk.read("check.xml");
    assert!(xml.contains(r#"failures="1""#) && xml.contains("-&gt; "), "{xml}");
    desk.check("cd findings && lgi test", 1, "but po protects budget(_)");
    // The same finding is saved once, and a scenario that was edited is not replaced.
    desk.check(&command, 1, "saved as findings/rogue-protected.scenario");
    desk.write("findings/rogue-protected.scenario", "# mine");
    desk.check(&command, 1, "saved as findings/rogue-protected-2.scenario");
    assert_eq!(desk.read("findings/rogue-protected.scenario"), "# mine");
}

#[test]
fn the_exit_code_tells_a_chain_that_fails_from_a_call_that_is_unusable() {
    let desk = Desk::new();
    desk.write("text.wasm", "hello");
    desk.check("lgi check gl bt --junit out.xml", 1, "bt refines po, but stands under gl");
    assert!(desk.read("out.xml").contains(r#"failures="1""#));
    desk.check("lgi check gl --peer po", 1, "po refines gl, so it cannot come first");
    desk.check("lgi check gl missing.wasm", 2, "missing.wasm: there is no such file");
    desk.check("lgi check text.wasm", 2, "expected a Wasm module");
    desk.check("lgi check budget --set bank", 2, "is not SETTING=VALUE");
    desk.check("lgi check purchasing --set vendors=7", 2, "takes agents | endpoints");
    desk.check("lgi check budget --events 1 --junit text.wasm", 2, "it holds something else");

    desk.check("lgi check gl po --events 200", 0, "warning: po's message transfer was never");
    desk.check("lgi check gl po --events 200 --deny-warnings", 1, "warning: ");

    let report = desk.json("lgi check budget --events 500 --seed 3");
    assert_eq!((&report["passed"], &report["explored"]["seed"]), (&true.into(), &3.into()));
    let failed: Value = serde_json::from_str(&desk.check("lgi check po --json", 1, "")).unwrap();
    assert_eq!(failed["findings"][0]["kind"], "admission");
}

#[test]
fn a_closed_law_passes_the_hostile_check_and_says_that_nothing_was_searched() {
    let desk = Desk::new();
    let said = desk.ok("lgi check --hostile budget --deny-warnings --junit check.xml");
    let line = "is closed, so no subordinate can stand under it; nothing was searched.";
    assert!(said.lines().count() == 1 && said.contains(line), "{said}");
    assert!(desk.read("check.xml").contains(line));
    assert_eq!(desk.json("lgi check --hostile budget")["closed"], true);
}

#[test]
fn a_trace_is_the_tree_in_the_manual() {
    let desk = Desk::new();
    let story = "law rogue = gl po rogue
        eve adopts rogue with admin: name(eve), dept(lab)
        eve -> eve: counterfeit(100)
        expect refused";
    desk.write("rogue.scenario", story);
    let printed = desk.ok("lgi test --trace rogue.scenario");
    let printed: Vec<_> =
        printed.lines().map(|line| line.trim_start_matches("         ")).collect();
    assert!(
        printed.join("\n").contains(&example("docs/explaining.md", "## A ruling as a tree")),
        "{printed:#?}"
    );
    let trace = &desk.json("lgi test --trace rogue.scenario")["scenarios"][0]["trace"];
    assert_eq!((&trace[2]["line"], &trace[2]["ruling"]["law"]), (&3.into(), &"po".into()));
}
