//! An operator reads the journal, tries a send, and tries a law on what has happened.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use serde_json::{Value, json};

use crate::{Desk, Serving, TRANSFER};

/// Ann has sent 60 of her 100, and has been refused 60 more.
fn after_a_refusal() -> (Desk, Serving) {
    let desk = Desk::new();
    let server = desk.serve();
    desk.ok(TRANSFER);
    desk.ok("lgi receive bob --wait 30s");
    desk.check("lgi send ann bob 'send-budget(60)'", 1, "the budget is too small");
    (desk, server)
}

#[test]
fn the_log_is_filtered_and_followed_and_survives_a_kill() {
    let (desk, server) = after_a_refusal();
    drop(server);
    let _server = desk.serve();
    assert_eq!(desk.ok("lgi log").lines().count(), 6);
    let refused = desk.ok("lgi log --outcome refused --agent ann --law budget --since 1h");
    let line = "budget  sent at ann to bob: send-budget(60)  =>  refused by budget: the budget is too small\n";
    assert!(refused.starts_with("6  20") && refused.ends_with(line), "{refused}");
    let arrived = desk.json("lgi log --event arrived");
    assert_eq!(
        arrived["event"],
        json!({"agent": "bob", "kind": "arrived", "peer": "ann", "term": {"send-budget": 60}})
    );
    assert_eq!(arrived["law_id"], desk.json("lgi law list")[0]["id"]);
    desk.check("lgi log --event send", 2, "expected adopted, created");
    desk.check("lgi log --token-file lgi-agents/ann.token", 2, "not the operator's token");

    let mut follow = desk.shell("exec lgi log --follow --after 6 --event arrived --json");
    let mut follow = follow.stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(follow.stdout.take().unwrap()).lines();
    for amount in [1, 2] {
        desk.ok(&format!("lgi send bob ann 'send-budget({amount})'"));
        let entry: Value = serde_json::from_str(&lines.next().unwrap().unwrap()).unwrap();
        assert_eq!(entry["event"]["term"], json!({"send-budget": amount}));
    }
    follow.kill().unwrap();
    follow.wait().unwrap();
}

#[test]
fn a_dry_run_is_the_operators_and_sends_nothing() {
    let (desk, _server) = after_a_refusal();
    let tree = desk.ok("lgi send --dry-run ann bob 'send-budget(40)'");
    assert!(tree.contains("│  ├─ finds budget(40)\n") && tree.ends_with("└─ accepted\n"), "{tree}");
    desk.check(
        "lgi send --dry-run ann bob 'send-budget(41)'",
        1,
        "refuses: the budget is too small",
    );
    desk.check(
        "lgi send --dry-run ann bob x --token-file lgi-agents/ann.token",
        2,
        "not the operator's token",
    );
    assert_eq!(desk.json("lgi state ann")["state"], json!([{"budget": 40}]));
    assert_eq!(desk.ok("lgi log --after 6"), "");
}

#[test]
fn a_replay_lists_what_another_law_would_change_and_nothing_under_its_own() {
    let (desk, server) = after_a_refusal();
    for own in ["budget.wasm", "budget"] {
        desk.check(&format!("lgi replay --with {own}"), 0, "0 of 6 rulings under budget");
    }
    desk.check("lgi replay --with backward-recovery", 2, "name one with --law");
    desk.ok("lgi law bind backward-recovery bank=ann.key -o unused.wasm; lgi law load unused.wasm");
    desk.check("lgi replay --with unused.wasm", 2, "has no ruling under backward-recovery");
    desk.ok("lgi backup all.lgi; lgi law bind backward-recovery bank=bank.key -o other.wasm");
    drop(server);
    let changes = desk.check(
        "lgi replay --with other.wasm --law budget --backup all.lgi",
        1,
        "3 of 6 rulings",
    );
    // The other law conserves nothing, so it takes the same funds with no mint.
    assert!(changes.contains("    now  accepted: incr(budget(_), 100)\n"), "{changes}");
    assert!(
        changes
            .contains("    now  accepted: incr(reserved(_), 60), forward(bob, send-budget(60))\n"),
        "{changes}"
    );
    desk.check("lgi replay --with budget --backup bank.key", 2, "no file from `lgi backup`");
}

#[test]
fn the_retention_is_the_operators_to_set() {
    let (desk, server) = after_a_refusal();
    drop(server);
    desk.check("lgi serve --journal-size 500 --dry-run", 2, "give a unit");
    let _server = desk.serve_with("", "--journal-size 500B");
    desk.until("lgi log --after 1", "are past the journal's retention");
    assert!(desk.ok("lgi log").ends_with("the budget is too small\n"));
    desk.check("lgi replay --with budget", 0, "0 of ");
}
