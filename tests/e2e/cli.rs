//! The commands that need no controller.

use serde_json::{Value, json};

use crate::manual::demo;
use crate::{CHECKOUT, Desk};

const SCENARIO: &str =
    "law b = budget\nann adopts b with bank: funds(5)\n\nexpect ann has budget(5)";

#[test]
fn the_demo_fits_one_screen_and_shows_each_kind_of_outcome() {
    let screen = demo("lgi demo");
    assert!(
        screen.lines().count() <= 30 && screen.lines().all(|line| line.len() <= 80),
        "{screen}"
    );
    for shown in [
        "    bt ",
        "purchase-order(specs: gloves, payment: 600)\n    accepted; bob has budget(400)",
        "refused by po: 600 is more than the budget of 400",
        "blocked in rogue: it tried incr(budget(_), 5000), but po protects budget(_)",
        "zoe -> zoe: send-budget(120)\n    fault in leaky-budget: it would make 20 money",
    ] {
        assert!(screen.contains(shown), "{shown} is not in:\n{screen}");
    }
}

#[test]
fn every_bundled_scenario_passes() {
    let report = Desk::new().json(&format!("lgi test '{CHECKOUT}/laws'"));
    assert!(report["passed"].as_u64().unwrap() >= 10 && report["failed"] == 0, "{report}");
}

#[test]
fn a_false_expectation_exits_1_with_its_line_and_what_happened() {
    let desk = Desk::new();
    desk.write("false.scenario", SCENARIO.replace("budget(5)", "budget(6)"));
    desk.write("true.scenario", SCENARIO);
    assert_eq!(
        desk.check("lgi test false.scenario true.scenario", 1, ""),
        "FAILED false.scenario:4\n     \
         4 | expect ann has budget(6)\n         \
         instead, ann has budget(5)\n\
         ok     true.scenario (1 expectation)\n\
         1 passed, 1 failed\n"
    );

    desk.write("broken.scenario", "law b = budget\nann adopts b with bank funds(5)");
    let report = desk.check("lgi test", 2, "1 passed, 2 failed");
    assert!(report.starts_with(
        "ERROR  ./broken.scenario:2:24\n     \
         2 | ann adopts b with bank funds(5)\n       \
         |                        ^\n"
    ));
    desk.check("lgi test missing.scenario", 2, "missing.scenario: No such file");
    desk.check("mkdir empty && lgi test empty", 2, "no *.scenario files");
}

#[test]
fn text_files_work_as_people_save_them() {
    let desk = Desk::new();
    let windows = |text: &str| format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let utf16 =
        |text: &str| windows(text).encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    desk.write("a.scenario", windows(&SCENARIO.replace(' ', "\t")));
    desk.write("b.scenario", utf16(SCENARIO));
    desk.check("lgi test", 0, "2 passed");
    desk.write("c.scenario", b"# \n# caf\xe9");
    desk.check("lgi test c.scenario", 2, "line 2 is neither UTF-8 nor UTF-16");

    let public = desk.ok("lgi key new a.key");
    desk.write("a.key", utf16(&desk.read("a.key")));
    desk.write("a.pub", utf16(&public));
    let issued = desk.ok("lgi cert issue --authority a.key --subject a.pub 'name(東京)' -o a.cert");
    desk.write("a.cert", utf16(&desk.read("a.cert")));
    assert_eq!(desk.ok("lgi cert show a.cert"), issued);
}

#[test]
fn a_module_is_named_by_a_bundled_name_or_a_path() {
    let desk = Desk::new();
    let ids = desk.ok("lgi law id gl po bt");
    let names: Vec<_> = ids.lines().map(|line| line.split_at(64).1).collect();
    assert_eq!(names, ["  gl", "  po", "  bt"]);
    desk.ok("lgi law export po -o copy.wasm");
    assert_eq!(desk.ok("lgi law id gl copy.wasm bt"), ids);
    assert!(ids.starts_with(desk.json("lgi law id gl")[0]["id"].as_str().unwrap()));

    desk.ok("lgi law bind probation cap=5 -o strict.wasm");
    desk.check("lgi law inspect strict.wasm", 0, "cap (u64) = 5");
    let inspected = desk.json("lgi law inspect strict.wasm");
    assert_eq!(
        (&inspected["settings"]["cap"], &inspected["manifest"]["refines"]),
        (&json!(5), &json!("bt"))
    );
}

#[test]
fn bad_input_gets_one_line_and_the_right_exit_code() {
    let desk = Desk::new();
    desk.write("empty.wasm", "");
    desk.ok("lgi key new a.key");
    let key = desk.read("a.key");
    for (line, code, saying) in [
        ("lgi law id gl bt", 1, "bt refines po, but stands under gl"),
        ("lgi law sign po --key a.key", 1, "give the whole chain, root first"),
        ("lgi law id gl empty.wasm", 2, "empty.wasm: the file is empty"),
        ("lgi law inspect a.key", 2, "a.key: the file does not start with"),
        ("lgi law export nope -o x.wasm", 2, "nor is it a bundled law (budget, "),
        ("lgi law bind gl admin -o x.wasm", 2, "is not SETTING=VALUE"),
        ("lgi law bind gl admin=b.key -o x.wasm", 2, "neither a key file nor a public key"),
        ("lgi law bind probation cap=1 cap=2 -o x.wasm", 2, "`cap` is given twice"),
        ("lgi law export gl -o a.key", 2, "a.key: it holds something else"),
        ("lgi law sign gl --key a.key -o a.key", 2, "a.key: it holds something else"),
        ("lgi law list --url ftp://127.0.0.1:1", 2, "expected http:// or https://"),
        ("lgi key new a.key", 2, "a key never replaces a file"),
        ("lgi cert show a.key", 2, "a.key is not a certificate"),
        (
            "lgi cert issue --authority a.key --subject a.key 'f(' -o x",
            2,
            "at character 3: expected a term",
        ),
        ("lgi send ann bob '{a: 1, a: 2}'", 2, r#"the key "a" appears twice"#),
        ("lgi send ../ann bob hi", 2, "not a usable name"),
        ("lgi law list", 2, "first start writes"),
    ] {
        let text = desk.check(line, code, saying);
        assert!(text.starts_with("error: ") && text.lines().count() == 1, "{text}");
        let problem: Value =
            serde_json::from_str(&desk.check(&format!("{line} --json"), code, "")).unwrap();
        assert!(problem["message"].as_str().unwrap().contains(saying), "{problem}");
    }
    assert_eq!((desk.ok("ls"), desk.read("a.key")), ("a.key\nempty.wasm\n".to_owned(), key));
}

#[test]
fn a_wrong_call_exits_2_in_json_too() {
    let desk = Desk::new();
    desk.check("lgi send ann", 2, "Usage: lgi send");
    let problem: Value = serde_json::from_str(&desk.check("lgi send ann --json", 2, "")).unwrap();
    assert!(problem["message"].as_str().unwrap().contains("<MESSAGE>"), "{problem}");
}
