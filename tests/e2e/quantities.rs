//! An operator follows the money.

use lgi_test_support::postgres::Database;
use lgi_test_support::{RELEASED_BUDGET, puppet};

use crate::{Desk, TRANSFER};

const TOTALS: &str = "budget's money: 100 held, 0 in flight, 100 minted, 0 burnt, 0 lost";

#[test]
fn each_mint_is_in_the_journal_and_the_totals_outlast_a_crash() {
    let desk = Desk::new();
    let server = desk.serve();
    desk.check("lgi quantities", 0, "No law that is loaded conserves anything.");
    assert!(desk.ok("lgi law inspect budget").lines().any(|line| line.starts_with("conserves")));
    desk.ok(TRANSFER);
    desk.check("lgi log --event certified", 0, "; budget's money: 100 minted");
    desk.check("lgi explain 2", 0, "└─ accepted\n   └─ budget's money: 100 minted");
    desk.check("lgi explain 99", 2, "the journal has no entry 99");
    drop(server);
    let _server = desk.serve();
    desk.until("lgi quantities", TOTALS);
    assert_eq!(desk.json("lgi quantities")[0]["minted"], "100");
}

#[test]
fn on_postgres_any_process_gives_the_totals_of_all() {
    let (desk, database) = (Desk::new(), Database::start());
    let _servers = desk.serve_on(&database, ["lgi-data", "other"]);
    desk.ok(TRANSFER);
    desk.ok("for name in cy dee eve fay; do
          lgi adopt $name budget; lgi send ann $name 'send-budget(5)'
        done
        lgi send ann nobody 'send-budget(7)'");
    desk.until("lgi state ann", "budget(20)");
    desk.until("lgi quantities --data other", TOTALS);
}

#[test]
fn the_released_budget_is_upgraded_to_the_one_that_conserves() {
    let desk = Desk::new();
    let _server = desk.serve();
    desk.write("released.wasm", RELEASED_BUDGET);
    desk.write("extra.wasm", puppet("extra", "").refines("budget").file());
    desk.ok(&TRANSFER.replace("bind budget ", "bind released.wasm legislator=bank.key "));
    desk.ok(
        "lgi law sign budget.wasm extra.wasm --key bank.key -o extra.sig
        lgi adopt eve $(lgi law load budget.wasm extra.wasm --signature extra.sig | cut -c-64)
        lgi law bind budget bank=bank.key legislator=bank.key -o new.wasm
        lgi law sign new.wasm --key bank.key --succeeds $(lgi law id budget.wasm | cut -c-64) -o s",
    );
    desk.check("lgi law upgrade new.wasm --succession s", 0, "closed to refinement\n");
    desk.until("lgi quantities", TOTALS);
    desk.check("lgi law load new.wasm extra.wasm", 1, "closed to refinement");
}

#[test]
fn loading_initial_terms_under_a_law_that_protects_nothing_warns() {
    let desk = Desk::new();
    let _server = desk.serve();
    desk.write("root.wasm", puppet("root", "").file());
    desk.write("sub.wasm", puppet("sub", "").refines("root").initial("role(admin)").file());
    desk.check(
        "lgi law load root.wasm sub.wasm",
        0,
        "warning: sub starts its agents with role(admin)",
    );
}
