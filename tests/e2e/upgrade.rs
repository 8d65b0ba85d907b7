//! An operator replaces a law that is running.

use crate::{Desk, example};

#[test]
fn the_page_on_upgrades_works_as_written() {
    let desk = Desk::new();
    let server = desk.serve();
    let said = desk.ok(&example("docs/upgrading.md", "With `lgi serve` running"));
    for words in [
        "1 agent would move. Nothing has changed.",
        "1 agent moved.",
        "(replaced by ",
        "budget(100)",
    ] {
        assert!(said.contains(words), "{words}: {said}");
    }
    drop(server);
    let _server = desk.serve();
    desk.check("lgi log --event upgraded", 0, "upgraded at ann");
    desk.check("lgi law upgrade new.wasm --succession new.succession", 0, "0 agents moved.");
    desk.check("lgi law load old.wasm", 1, "has been replaced");
    desk.check("lgi law upgrade new.wasm --succession ann.cert", 2, "is not a succession");
    desk.check("lgi law upgrade budget --succession new.succession", 1, "needs its setting");
}

#[test]
fn a_migration_that_traps_at_one_agent_leaves_everything_as_it_was() {
    let desk = Desk::new();
    let _server = desk.serve();
    desk.write("cents.wasm", lgi_test_support::IN_CENTS);
    desk.ok("lgi key new k.key
        settings='bank=k.key repository=repository:k.key legislator=k.key'
        lgi law bind forward-recovery $settings -o old.wasm && lgi law load old.wasm
        lgi law bind cents.wasm $settings -o new.wasm
        lgi law sign new.wasm --key k.key --succeeds $(lgi law id old.wasm | cut -c-64) -o new.succession
        for who in ann:5 zed:18446744073709551615; do
          lgi cert issue --authority k.key --subject k.key --once-for ${who%:*} \"funds(${who#*:})\" -o funds.cert
          lgi adopt ${who%:*} forward-recovery --key k.key --cert funds.cert
        done");
    let before = desk.ok("lgi law list; lgi state ann | grep budget");
    let said = desk.check(
        "lgi law upgrade new.wasm --succession new.succession",
        1,
        "nothing has changed",
    );
    assert!(
        said.contains("zed cannot be migrated: fault in forward-recovery")
            && said.contains("overflow"),
        "{said}"
    );
    assert_eq!(desk.ok("lgi law list; lgi state ann | grep budget"), before);
}
