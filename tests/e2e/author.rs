//! From `lgi law new` to a running controller, outside the checkout.

use serde_json::json;

use crate::{Desk, example};

const CENTS: &str = "
law old = budget
law new = cents.wasm
set old legislator = lee
set new legislator = lee
ann adopts old with bank: funds(5)
bob adopts old
hold
ann -> bob: send-budget(2)
lee upgrades old to new
flow
expect ann has cents(300)
expect bob has cents(200)
expect bob receives send-cents(200)";

const PURSE: &str = "law purse = memos/purse.wasm
ann adopts purse with bank: funds(100)
ann -> ann: pay(120)
expect refused
expect ann has budget(100)";

/// Arguments of `#[law]`, the text at which the compiler points, and what it says.
const MISTAKES: [(&str, &str, &str); 14] = [
    (r#"protects = ["sent(_"]"#, r#""sent"#, "expected `,` or `)`, found the end"),
    ("open", "open", "`open` protects the law's state, so list that"),
    ("closed, state = [], open", "open", "a law is `open` or `closed`, and not both"),
    ("state = [ADMIN]", "ADMIN", "names no terms of the control state"),
    ("state = [SENT.at(Text)]", "at(", "expected `of`"),
    ("state = [SENT], open(may_change = [MEMBER])", "MEMBER", "this is not in the law's `state`"),
    (r#"state = [], open(may_send = ["nota"])"#, r#""nota"#, "no message with the functor `nota`"),
    ("state = [], open(except = [])", "except", "expected may_send or may_change"),
    ("conserves(money, held = [CASH])", "CASH", "a list of patterns in quotes"),
    (r#"conserves(held = ["a(N)"])"#, "conserves", "start with the quantity's name"),
    (r#"conserves(ink, carried = ["a(N)"])"#, "ink", "nothing holds it"),
    (r#"conserves(ink, held = ["a(_)"])"#, r#""a(_)"#, "has no place for the amount"),
    (r#"conserves(ink, held = ["a(N)", "a(_) = 1", "b(N)"])"#, r#""a(_)"#, "overlap"),
    (r#"conserves(ink, held = ["a(N)"], factor = 0)"#, "0", "a factor is at least 1"),
];

const TILLS: &str = r#"law t = memos/tills.wasm
shop adopts t
shop -> till: open(password: sesame, float: 30)
shop -> till: open(password: sesame, float: 70)
expect shop has cash(70)
expect till exists
till reconnects with "sesame"
till disconnects
expect till is absent
expect shop has cash(100)
"#;

const BRANCHES: &str = r#"law b = memos/branches.wasm
ann adopts b with head about leeds: branch and leeds: staff
expect ann has staff
ann presents leeds about york: branch
expect refused: "only the head names branches"
bob adopts b with leeds: staff
expect refused: "its issuer leeds is no authority"
bob adopts b with head about ann: staff
expect refused
"#;

const LIBRARY: &str = "law library = memos/library.wasm
desk adopts library
ann adopts library
desk -> ann: lend(dune)
desk -> ann: lend(emma)
ann -> desk: give-back(emma)
expect desk receives give-back(emma)
wait 15d
expect ann has fines(5)";

#[test]
fn a_new_law_is_built_bound_loaded_and_used_and_its_state_survives_a_kill() {
    let desk = Desk::new();
    desk.ok("lgi law new memos");
    desk.check("lgi test memos", 2, "`lgi law build` makes a module");
    desk.check("cd memos && lgi law build && lgi test .", 0, "1 passed, 0 failed");
    desk.check("lgi check memos/memos.wasm --events 2000", 0, "nothing found, 1 invariant judged");
    desk.check("cd memos && lgi law bench", 0, "sent note, refused");
    let costs = desk.json("lgi law bench memos");
    let fuel =
        &costs.as_array().unwrap().iter().find(|it| it["message"] == "note").unwrap()["fuel"][0];
    assert!(
        (1000..100_000).contains(&fuel["most"].as_u64().unwrap()) && fuel["limit"] == 20_000_000,
        "{costs}"
    );
    desk.check("lgi law bench memos/memos.wasm", 2, "is a module; give scenarios");
    desk.check("cd memos && cargo test", 0, "1 passed");
    let module = std::fs::read(desk.path("memos/memos.wasm")).unwrap();
    assert!(module.len() < 64 * 1024, "{} bytes", module.len());
    let folder = desk.path("").to_string_lossy().into_owned();
    assert!(!String::from_utf8_lossy(&module).contains(&folder));

    let server = desk.serve();
    desk.check("lgi law load memos/memos.wasm", 1, "memos needs its setting `admin`");
    desk.ok("lgi key new admin.key; lgi key new ann.key
             lgi law bind memos/memos.wasm admin=admin.key quota=2 -o bound.wasm
             lgi law load bound.wasm
             lgi cert issue --authority admin.key --subject ann.key member -o ann.cert
             lgi adopt ann memos --key ann.key --cert ann.cert
             lgi adopt bob memos");
    assert_eq!(desk.ok("lgi send ann bob 'note(first)'"), "accepted\n");
    assert_eq!(desk.ok("lgi receive bob --wait 30s"), "ann: note(first)\n");
    desk.ok(r#"lgi send ann bob '{"note": "second"}'"#);
    drop(server);

    let _server = desk.serve();
    assert!(desk.read("serve.log").contains("laws=1 compiled=0"), "{}", desk.read("serve.log"));
    assert_eq!(desk.json("lgi state ann")["state"], json!(["member", {"sent": 2}]));
    assert_eq!(desk.ok("lgi receive bob --wait 30s"), "ann: note(second)\n");
    assert_eq!(desk.ok("lgi receive bob"), "");
    desk.check("lgi send ann bob 'note(third)'", 1, "refused by memos: the quota is used up");

    // A rule that forgets to count is found through the law's invariant.
    let sound = desk.read("memos/src/lib.rs");
    desk.write(
        "memos/src/lib.rs",
        sound
            .replace("cx.incr(SENT, 1).forward()", "cx.forward()")
            .replace("cx.decr(SENT, 1)", "cx"),
    );
    desk.check("lgi law build memos && lgi check memos/memos.wasm", 1, "was heard 4 times");

    // A mistake in the manifest is the compiler's to point out. It shares the build above.
    for (arguments, culprit, complaint) in MISTAKES {
        let line = format!("    {arguments},");
        let source = sound.replace("    state = [MEMBER, SENT],\n", "");
        desk.write("memos/src/lib.rs", source.replace("    closed,", &line));
        let error = desk.check("lgi law build memos", 1, complaint);
        let number = source.lines().position(|it| it == "    closed,").unwrap() + 1;
        let place = format!("src/lib.rs:{number}:{}", line.rfind(culprit).unwrap() + 1);
        assert!(error.contains(&place), "{place} is not in:\n{error}");
    }
    // What needs the law's types shows when the module is read.
    let misplaced = r#"closed, conserves(ink, held = ["sent(N)"], carried = ["note(N)"]),"#;
    desk.write("memos/src/lib.rs", sound.replace("closed,", misplaced));
    desk.check("lgi law build memos", 2, "no message has a number at `N` in `note(N)`");
    desk.write("memos/src/lib.rs", sound.replace("cx.incr(", "cx.mint(Self::INK, 1).incr("));
    desk.check("lgi law build memos", 1, "`INK`");

    // So does the law in the manual.
    desk.write("memos/src/lib.rs", example("docs/writing-laws.md", "## Conserved quantities"));
    desk.write("purse.scenario", PURSE);
    let trace = desk.check("lgi law build memos && lgi test --trace purse.scenario", 0, "1 passed");
    let manual = crate::manual::read("docs/writing-laws.md");
    let fault = manual.lines().find(|line| line.starts_with("fault in purse")).unwrap();
    assert!(trace.contains(fault), "{trace}");
    desk.write("memos/src/lib.rs", example("docs/writing-laws.md", "## Rules"));
    desk.write("library.scenario", LIBRARY);
    desk.check("lgi law build memos && lgi test library.scenario", 0, "(2 expectations)\n1 passed");
    desk.write("memos/src/lib.rs", example("docs/writing-laws.md", "### Chains of authorities"));
    desk.write("branches.scenario", BRANCHES);
    desk.check(
        "lgi law build memos && lgi test branches.scenario",
        0,
        "(4 expectations)\n1 passed",
    );
    desk.write("memos/src/lib.rs", example("docs/writing-laws.md", "### Agents that make agents"));
    desk.write("tills.scenario", TILLS);
    desk.check("lgi law build memos && lgi test tills.scenario", 0, "(4 expectations)\n1 passed");
    let trace = desk.check("lgi test --trace tills.scenario", 0, "open(hidden)");
    assert!(!trace.contains("sesame"), "{trace}");

    let second = example("docs/upgrading.md", "Raise the version when");
    desk.write("memos/src/lib.rs", second.replace("version = 2,", ""));
    desk.check("lgi law build memos", 1, "this is never called at version 1");
    desk.write("memos/src/lib.rs", second.replace("fn translate", "fn other"));
    desk.check("lgi law build memos", 1, "add `fn translate(");
    desk.write("memos/src/lib.rs", second);
    desk.write("cents.scenario", CENTS);
    desk.check("lgi law build memos -o cents.wasm && lgi test cents.scenario", 0, "1 passed");
}

#[test]
fn a_new_law_replaces_nothing() {
    let desk = Desk::new();
    desk.check("mkdir mine && echo work > mine/file && lgi law new mine", 2, "mine is not empty");
    desk.check("lgi law new 'my law'", 2, "not a usable name");
    desk.check("lgi law build mine", 2, "has no Cargo.toml");
    assert_eq!(desk.ok("find . -type f"), "./mine/file\n");
}
