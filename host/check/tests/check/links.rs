//! Scenarios with several controllers.

use std::path::Path;

use lgi_abi::manifest::Kind;
use lgi_check::{Check, Flaw, FlawKind, Pass, SetUp};
use lgi_test_support::{Draft, puppet};

use crate::{RUNNER, folder};

const PAIR: &str = "controllers east, west
    law budget = budget
    ann@east adopts budget with bank: funds(10)
    bob@west adopts budget\n";

fn federated(script: &str) -> Draft {
    puppet("law", script).setting("controllers", Kind::Controllers, None)
}

fn run(text: &str) -> Result<Pass, Flaw> {
    RUNNER.run(text, Path::new(""))
}

#[track_caller]
fn passes(text: &str) {
    assert_eq!(run(text).unwrap().warnings, []);
}

#[test]
fn money_crosses_a_link_or_comes_back() {
    passes(&format!(
        "{PAIR}ann@east -> bob@west: send-budget(3)
        expect bob@west receives send-budget(3) from ann@east
        ann@east -> nobody@west: send-budget(2)
        ann@east -> bob@north: send-budget(2)
        ann@east -> bob: send-budget(2)
        expect ann@east has budget(7)
        expect bob@east is absent
        restart
        wait 400d
        bob@west -> ann@east: send-budget(1)
        expect ann@east has budget(8)
        expect invariants hold"
    ));
}

#[test]
fn a_message_that_is_held_on_a_link_is_in_flight_once() {
    passes(&format!(
        "{PAIR}hold
        ann@east -> bob@west: send-budget(1)
        ann@east -> bob@west: send-budget(2)
        ann@east -> cy@west: send-budget(3)
        ann@east -> bob@west: send-budget(4)
        expect bob@west has budget(0)
        fail ann@east -> bob@west
        expect ann@east has budget(1)
        arrive ann@east -> bob@west
        expect bob@west has budget(2)
        arrive ann@east -> cy@west
        restart
        expect ann@east has budget(1)
        return ann@east -> cy@west
        expect ann@east has budget(4)
        flow
        expect bob@west has budget(6)
        expect invariants hold"
    ));
}

#[test]
fn a_message_from_a_later_version_waits_until_its_receivers_controller_upgrades() {
    let folder =
        folder([federated("sent: [forward(bob@west, hi)], arrived: [deliver(hi)]").file()]);
    let story = |place| {
        format!(
            "controllers east, west
            law old = law.wasm hostile
            law new = law.wasm hostile+v2
            ann@east adopts old
            bob@west adopts old
            mallory upgrades old to new {place}
            ann@east -> bob@west: go
            expect bob@west receives nothing
            mallory upgrades old to new at west
            expect bob@west receives hi from ann@east"
        )
    };
    RUNNER.run(&story("at east"), folder.path()).unwrap();
    assert_eq!(RUNNER.run(&story(""), folder.path()).unwrap_err().line, 8);
}

#[test]
fn an_alias_is_at_the_first_controller_unless_it_is_set() {
    let law = federated("sent: [forward-to-alias(boss, hi)], arrived: [deliver(hi)]");
    let folder = folder([law.setting("boss", Kind::Alias, None).file()]);
    for (set, boss) in [("", "boss@east"), ("set law boss = bob@west", "bob@west")] {
        let story = format!(
            "controllers east, west
            law law = law.wasm
            {set}
            {boss} adopts law
            ann@west adopts law
            ann@west -> ann@west: go
            expect {boss} receives hi"
        );
        RUNNER.run(&story, folder.path()).unwrap();
    }
}

#[test]
fn each_controller_releases_to_an_endpoint() {
    let folder = folder([federated("sent: [release(shop, order)]").file()]);
    let story = "controllers east, west
        law law = law.wasm
        endpoint shop
        ann@east adopts law
        bob@west adopts law
        bob@west -> ann@east: go
        ann@east -> bob@west: go
        expect shop receives order from bob@west
        expect shop receives order from ann@east";
    RUNNER.run(story, folder.path()).unwrap();
}

#[test]
fn a_held_release_to_an_endpoint_that_is_not_listed_goes_by_its_bare_name() {
    let law = federated("sent: [release(shop, order)], exception: [deliver(back)]");
    let story = "controllers east, west
        law law = law.wasm
        ann@east adopts law
        hold
        ann@east -> ann@east: go
        arrive ann@east -> shop
        return ann@east -> shop
        expect ann@east receives back";
    assert_eq!(RUNNER.run(story, folder([law.file()]).path()).unwrap().warnings, []);
}

#[test]
fn an_alias_with_a_controller_is_refused_where_there_is_only_one() {
    let flaw = run("law p = purchasing\nset p chief = chief@hq").unwrap_err();
    assert!(flaw.message.contains("NAME:KEY with no controller"), "{flaw}");
}

#[test]
fn a_mistake_about_controllers_names_its_line_and_its_cause() {
    for (text, line, cause) in [
        ("law b = budget\nann@east adopts b", 2, "no `controllers` line above names east"),
        ("controllers east\nlaw b = budget\nann adopts b", 3, "such as ann@east"),
        ("controllers east, east", 1, "a controller east already"),
        ("controllers a, b, c, d, e, f, g, h, i", 1, "at most 8"),
        ("controllers east west", 1, "expected the end of the line"),
        ("controllers", 1, "expected a controller"),
        ("law b = budget\nann adopts b\ncontrollers east", 3, "before anything happens"),
        ("controllers east\nlaw b = budget\nboss upgrades b to b at west", 3, "names west"),
        ("controllers east\nlaw b = budget\nboss@east upgrades b", 3, "with `at east`"),
        ("controllers east\nlaw b = budget\nboss upgrades b at east, west", 3, "end of the line"),
        ("controllers east\nhold\narrive ann -> bob@east", 3, "such as ann@east"),
        ("controllers east\nlaw p = purchasing\nset p chief = chief@wset", 3, "names wset"),
        ("law b = budget\nboss upgrades b b", 2, "expected `to`"),
        ("controllers east\nlaw l = law.wasm", 2, "law has no `controllers` setting"),
    ] {
        let flaw = RUNNER.run(text, folder([puppet("law", "").file()]).path()).unwrap_err();
        assert_eq!((flaw.kind, flaw.line), (FlawKind::Unusable, line), "{flaw}");
        assert!(flaw.message.contains(cause), "{flaw}");
    }
}

#[test]
fn the_key_of_an_address_is_that_of_its_name() {
    let folder = folder([federated("sent: [obey]").file()]);
    let story = r#"controllers east
        law law = law.wasm
        ann@east adopts law
        ann@east -> ann@east: [add("key:ann"), remove("key:ann@east")]
        expect ann@east lacks _"#;
    RUNNER.run(story, folder.path()).unwrap();
}

#[test]
fn a_name_with_an_at_sign_has_a_key_of_its_own() {
    passes(
        r#"law initiator = enterprise initiator
        law principal-server = enterprise principal-server
        law enterprise = enterprise
        law principal = enterprise principal
        initiator adopts initiator
        principal-server adopts principal-server
        initiator -> principal-server: add-principal(name: ann, key: "key:ann@lab", unit: enterprise)
        expect initiator receives done(_)
        initiator -> principal-server: add-principal(name: bob, key: "key:ann@ward", unit: enterprise)
        expect initiator receives done(_)"#,
    );
}

#[test]
fn a_law_whose_obligation_is_due_at_the_end_of_time_is_searched_across_a_link() {
    let law = federated(&format!("adopted: [impose(x, {})], sent: [add(y)]", u64::MAX));
    let folder = folder([law.file()]);
    let text = "controllers east, west\nlaw law = law.wasm\nann@east adopts law".to_owned();
    let set_up = Some(SetUp { path: folder.path().join("pair.scenario"), text });
    let check = Check { set_up, events: 200, ..Check::new(vec!["law.wasm".into()]) };
    let report = RUNNER.check(&check, folder.path(), |_| ()).unwrap();
    assert!(report.explored.linked >= 200, "{report:#?}");
}

#[test]
fn the_end_of_time_stops_the_links_and_not_the_scenario_runner() {
    let flaw = run(&format!("{PAIR}wait 600000000y\nann@east -> bob@west: send-budget(1)"));
    assert_eq!(flaw.unwrap_err().line, 6);
}
