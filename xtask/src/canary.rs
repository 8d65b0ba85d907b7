//! Proves that the simulation can fail, on copies of the controller with one thing broken in each.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};

use crate::scratch::{copy_workspace, replace};
use crate::{cargo_command, target};

const COPY: &str = "target/canary";

/// What is broken, in which file of the controller, and the text to replace with which.
const BREAKS: [(&str, &str, &str, &str); 9] = [
    ("no de-duplication", "link/receive.rs", "if previous == link.received {", "if true {"),
    (
        "a refusal is not reported",
        "link/send.rs",
        "link, Item::Verdict(number, verdict)",
        "link, Item::Verdict(number, verdict.or(Ok(())))",
    ),
    ("answers are forgotten on quitting", "actor.rs", "row.answers", "row.life"),
    ("nothing is sent again", "link/send.rs", "now >= session.resend_at", "false"),
    ("state survives a failed commit", "lib.rs", "self.states.clear();", ""),
    ("an upgrade is not resumed", "lib.rs", "may_be_moving: true", "may_be_moving: false"),
    ("an exception is not translated", "timers.rs", "home.earlier = home", "let _ = home"),
    (
        "a saved state is not migrated",
        "quit.rs",
        "migrate_state(&old,",
        "migrate_state(&home.chain,",
    ),
    ("a later version's message does not wait", "upgrade.rs", "!has_it ||", ""),
];

pub(crate) fn run() -> Result<()> {
    let tree = Path::new(COPY);
    copy_workspace(tree)?;
    // With a version of their own the copies share our dependencies' builds, and replace none of ours.
    let version = concat!("\nversion = \"", env!("CARGO_PKG_VERSION"));
    replace(&tree.join("Cargo.toml"), version, &format!("{version}+canary"))?;

    for (what, file, sound, broken) in BREAKS {
        let file = tree.join("host/controller/src").join(file);
        let original = replace(&file, sound, broken)?;
        let mut test = cargo_command("test --workspace --test simulation a_sample");
        let output = test.current_dir(tree).arg("--target-dir").arg(target()?).output()?;
        let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        let caught =
            text.lines().find(|line| line.starts_with("seed ") && !output.status.success());
        println!("{what}: {}", caught.with_context(|| format!("{text}\n{what}: NOT CAUGHT"))?);
        fs::write(file, original)?;
    }
    Ok(())
}
