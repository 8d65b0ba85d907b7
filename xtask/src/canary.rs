//! Proves that the simulation and the hostile search can fail, on a copy of the host with one thing
//! broken at a time.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use crate::scratch::{copy_workspace, replace};
use crate::{cargo_command, nicely, target};

const COPY: &str = "target/canary";

/// The copy is built once with every break in it, and this variable names the one that holds.
const CHOICE: &str = "LGI_CANARY";

const UNASKED_MIGRATION: &str = "a migration acts unasked";
const UNREPORTED_REFUSAL: &str = "a refusal is not reported";
const CROWDING_SIGNATURES: &str = "a subordinate's signatures count against an upgrade";

/// The breaks that the hostile search must find too. With each comes the test that runs the search,
/// and some words of the scenario that it must write.
const SEARCHES: [(&str, &str, &str); 3] = [
    (UNASKED_MIGRATION, "no_subordinate_of_the_released_budget", "mallory upgrades"),
    (UNREPORTED_REFUSAL, "no_subordinate_of_po", "controllers east, west"),
    (CROWDING_SIGNATURES, "no_subordinate_of_po", "hostile+signed"),
];

/// What is broken, in which file of the host, and the expression to replace with which.
const BREAKS: [(&str, &str, &str, &str); 14] = [
    ("no de-duplication", "controller/src/link/receive.rs", "previous == link.received", "true"),
    (
        UNREPORTED_REFUSAL,
        "controller/src/link/send.rs",
        "self.push(peer, &mut link, Item::Verdict(number, verdict))",
        "self.push(peer, &mut link, Item::Verdict(number, verdict.or(Ok(()))))",
    ),
    ("answers are forgotten on quitting", "controller/src/actor.rs", "row.answers", "row.life"),
    ("nothing is sent again", "controller/src/link/send.rs", "now >= session.resend_at", "false"),
    ("state survives a failed commit", "controller/src/lib.rs", "self.states.clear()", "()"),
    (
        "an upgrade is not resumed",
        "controller/src/lib.rs",
        "may_be_moving: true",
        "may_be_moving: false",
    ),
    (
        "an exception is not translated",
        "controller/src/timers.rs",
        "home.chain.earlier(&maker)",
        "home.earlier",
    ),
    (
        "a saved state is not migrated",
        "controller/src/quit.rs",
        "self.migrate_state(&old, &mut state, home)",
        "self.migrate_state(&home.chain, &mut state, home)",
    ),
    ("a later version's message does not wait", "controller/src/moving.rs", "!has_it", "false"),
    (
        UNASKED_MIGRATION,
        "engine/src/cascade.rs",
        "self.is_unasked && link.level == self.first_asked",
        "false",
    ),
    ("a ruling need not balance", "engine/src/books.rs", "account.check(self.owner)", "Ok(())"),
    (CROWDING_SIGNATURES, "engine/src/chain.rs", "scrutiny == Scrutiny::New", "true"),
    ("an exception that carries is not kept", "engine/src/ruling.rs", "self.is_unspent", "false"),
    (
        "stamps do not cross a link",
        "controller/src/link/receive.rs",
        "letter.stamped(stamps)",
        "letter.stamped(Vec::new())",
    ),
];

pub(crate) fn run() -> Result<()> {
    let (simulation, check) = build()?;
    let simulate = |what| test(&simulation, "a_sample", what);
    // A copy that failed anyway would catch them all.
    let (passed, text) = simulate("nothing")?;
    ensure!(passed, "{text}\nthe copy fails with nothing broken");
    for (what, ..) in BREAKS {
        let (passed, text) = simulate(what)?;
        let caught = text.lines().find(|line| line.starts_with("seed ") && !passed);
        println!("{what}: {}", caught.with_context(|| format!("{text}\n{what}: NOT CAUGHT"))?);
    }
    for (what, search, words) in SEARCHES {
        let (passed, text) = test(&check, search, what)?;
        let is_found = !passed && text.contains(words);
        let found = text.lines().find(|line| line.starts_with("the search has found") && is_found);
        println!("{what}: {}", found.with_context(|| format!("{text}\n{what}: NOT FOUND"))?);
    }
    Ok(())
}

/// Runs some tests with one thing broken. Gives whether they passed, and all that they printed.
fn test(binary: &Path, filter: &str, what: &str) -> Result<(bool, String)> {
    let output = nicely(Command::new(binary).arg(filter).env(CHOICE, what)).output()?;
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    Ok((output.status.success(), text))
}

/// Gives the test binaries of the simulation and of the search.
fn build() -> Result<(PathBuf, PathBuf)> {
    #[derive(Deserialize)]
    struct Artifact {
        executable: PathBuf,
        target: Target,
    }
    #[derive(Deserialize)]
    struct Target {
        name: String,
    }

    let tree = Path::new(COPY);
    copy_workspace(tree)?;
    // With a version of their own the copies share our dependencies' builds, and replace none of ours.
    let version = concat!("\nversion = \"", env!("CARGO_PKG_VERSION"));
    replace(&tree.join("Cargo.toml"), version, &format!("{version}+canary"))?;
    for (what, file, sound, broken) in BREAKS {
        replace(&tree.join("host").join(file), sound, &either(what, sound, broken))?;
    }

    let mut build =
        cargo_command("test --quiet --workspace --test simulation --test check --no-run");
    build.arg("--message-format=json-render-diagnostics").arg("--target-dir").arg(target()?);
    let output = nicely(build.current_dir(tree)).stderr(Stdio::inherit()).output()?;
    let messages = output.stdout.split(|&byte| byte == b'\n');
    let built = messages.filter_map(|line| serde_json::from_slice::<Artifact>(line).ok());
    let mut built: BTreeMap<_, _> = built.map(|it| (it.target.name, it.executable)).collect();
    let binaries = built.remove("simulation").zip(built.remove("check"));
    binaries.context("the broken copy does not compile")
}

/// The code that chooses between two expressions, or two values of a field.
fn either(what: &str, sound: &str, broken: &str) -> String {
    match sound.split_once(": ").zip(broken.split_once(": ")) {
        Some(((field, sound), (_, broken))) => format!("{field}: {}", either(what, sound, broken)),
        None => format!(
            "if std::env::var({CHOICE:?}).is_ok_and(|it| it == {what:?}) {{ {broken} }} else {{ {sound} }}"
        ),
    }
}
