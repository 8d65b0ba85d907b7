//! Holds the host to its word: a law's own bug makes no money, and loses none in silence.
//!
//! Each bug's scenario is played under the law as it ships, and then with the bug. The first ruling
//! in which the two differ is the bug's first bad one, and the host must have stopped it, or journalled
//! what it lost.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};
use serde::Deserialize;

use crate::bugs::{self, Bug};
use crate::conformance::in_parallel;

const QUANTITY: &str = "money";
const BUGS: usize = 20;

#[derive(Deserialize)]
struct Report {
    scenarios: [Run; 1],
}

#[derive(Deserialize)]
struct Run {
    /// Why it did not pass.
    message: Option<String>,
    trace: Vec<Traced>,
}

#[derive(Deserialize)]
struct Traced {
    event: Event,
    steps: Vec<Step>,
    ruling: Ruling,
}

#[derive(Deserialize, PartialEq)]
struct Event {
    agent: String,
    kind: String,
}

#[derive(Deserialize)]
struct Step {
    deed: String,
    detail: String,
}

#[derive(Deserialize, PartialEq)]
struct Ruling {
    outcome: String,
    operations: Vec<String>,
    #[serde(default)]
    flows: Vec<Flow>,
}

#[derive(Deserialize, PartialEq)]
struct Flow {
    quantity: String,
    lost: String,
}

/// Returns whether there are enough bugs, and none has escaped.
pub(crate) fn run(lgi: &Path) -> Result<bool> {
    let bugs = bugs::build("conserved")?;
    let try_one = |(bug, module): &(Bug, PathBuf)| {
        let name = format!("{}: {}", bug.law, bug.what);
        let sound = control(lgi, bug).with_context(|| format!("{name}, without the bug"))?;
        let verdict = judge(&sound, &play(lgi, bug, Some(module))?);
        match &verdict {
            Ok(how) => println!("caught   {name}\n         {how}"),
            Err(why) => println!("ESCAPED  {name} ({})\n         {why}", module.display()),
        }
        Ok(verdict.is_ok())
    };
    let caught = in_parallel(&bugs, try_one)?.into_iter().filter(|&caught| caught).count();
    println!("{caught} of {} bugs stopped by the host, or journalled as lost", bugs.len());
    Ok(bugs.len() >= BUGS && caught == bugs.len())
}

/// A host that stopped the sound law too would stop every bug.
fn control(lgi: &Path, bug: &Bug) -> Result<Vec<Traced>> {
    let Run { message, trace } = play(lgi, bug, None)?;
    if let Some(why) =
        message.or_else(|| trace.iter().find_map(|it| it.fault().or_else(|| it.loss())))
    {
        bail!("{why}");
    }
    Ok(trace)
}

/// Says how the bug was caught.
fn judge(sound: &[Traced], buggy: &Run) -> Result<String> {
    let differs = |(a, b): &(&Traced, &Traced)| {
        (&a.event, &a.ruling, a.fault()) != (&b.event, &b.ruling, b.fault())
    };
    let (_, bad) = sound.iter().zip(&buggy.trace).find(differs).context("it is never reached")?;
    let (Event { agent, kind }, Ruling { outcome, operations, .. }) = (&bad.event, &bad.ruling);
    let how = if operations.is_empty() { bad.fault() } else { bad.loss() };
    let how = how.with_context(|| format!("{kind} at {agent}: {outcome} {operations:?}"))?;
    if let Some(failure) = &buggy.message {
        bail!("{how}, but then: {failure}");
    }
    Ok(format!("{kind} at {agent}: {how}"))
}

/// With a `module`, that stands in for the bundled law, and the bug's expectations follow its steps.
fn play(lgi: &Path, bug: &Bug, module: Option<&Path>) -> Result<Run> {
    let (folder, mut lines) = (tempfile::tempdir()?, bug.steps.clone());
    if let Some(module) = module {
        ensure!(!bug.expect.is_empty(), "{}: it expects nothing", bug.what);
        fs::copy(module, folder.path().join(&bug.law).with_extension("wasm"))?;
        lines.extend(bug.expect.iter().map(|what| format!("expect {what}")));
    }
    fs::write(folder.path().join("bug.scenario"), lines.join("\n"))?;
    let mut test = Command::new(lgi);
    let output = test.args(["test", "--json", "--trace", "--modules", "."]).current_dir(&folder);
    let output = output.output().with_context(|| lgi.display().to_string())?;
    let said = || String::from_utf8_lossy(&output.stderr).into_owned();
    let Report { scenarios: [run] } = serde_json::from_slice(&output.stdout).with_context(said)?;
    Ok(run)
}

impl Traced {
    /// The host's objection that names the quantity. A subordinate that causes one is blocked.
    fn fault(&self) -> Option<String> {
        let mut faults = self.steps.iter().filter(|it| ["faults", "blocked"].contains(&&*it.deed));
        faults.find(|step| step.detail.contains(QUANTITY)).map(|step| step.detail.clone())
    }

    fn loss(&self) -> Option<String> {
        let flow = self.ruling.flows.iter().find(|it| it.quantity == QUANTITY && it.lost != "0")?;
        Some(format!("{} {QUANTITY} is journalled as lost", flow.lost))
    }
}
