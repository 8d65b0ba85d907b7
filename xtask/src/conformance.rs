//! Holds `lgi check` to its word: the bundled laws pass, and the bugs that are put into them do not.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, bail, ensure};
use serde::Deserialize;

use crate::bugs;

/// Each law, and the arguments with which it is checked. A mutant gets those of its law.
const CHECKS: [(&str, &str); 28] = [
    ("budget", "budget"),
    ("purchasing", "purchasing"),
    ("purchasing", "purchasing --set vendors=endpoints"),
    ("backward-recovery", "backward-recovery"),
    ("forward-recovery", "forward-recovery"),
    ("gl", "gl"),
    ("gl", "gl --hostile"),
    ("po", "gl po --peer gl,purchase-server"),
    ("po", "gl po --peer gl,purchase-server --hostile"),
    ("bt", "gl po bt --peer gl,purchase-server --peer gl,is"),
    ("bt", "gl po bt --peer gl,purchase-server --hostile"),
    ("probation", "gl po bt probation --peer gl,purchase-server"),
    ("is", "gl is --peer gl,po,bt"),
    ("purchase-server", "gl purchase-server --peer gl,po"),
    ("enterprise", "enterprise --set-up laws/enterprise/scenarios/set-up.scenario"),
    ("enterprise", "enterprise --set-up laws/enterprise/scenarios/set-up.scenario --hostile"),
    ("principal", "enterprise principal --set-up laws/hospital/scenarios/set-up.scenario"),
    (
        "principal-server",
        "enterprise principal-server --set-up laws/enterprise/scenarios/set-up.scenario",
    ),
    ("law-server", "enterprise law-server --set-up laws/enterprise/scenarios/set-up.scenario"),
    ("ca", "enterprise ca --set-up laws/enterprise/scenarios/set-up.scenario"),
    ("po", "enterprise gl po --set-up laws/hospital/scenarios/set-up.scenario"),
    ("po", "enterprise gl po --set-up laws/hospital/scenarios/set-up.scenario --hostile"),
    ("bt", "enterprise gl po bt --set-up laws/hospital/scenarios/set-up.scenario"),
    ("secpal", "secpal --set-up laws/secpal/scenarios/tokens.scenario"),
    ("rei", "rei --set-up laws/rei/scenarios/7-report.scenario"),
    ("trust-chain", "trust-chain --set-up laws/trust-chain/scenarios/two-companies.scenario"),
    ("gateway", "gateway --set-up laws/gateway/scenarios/set-up.scenario"),
    ("gateway", "gateway --set-up laws/gateway/scenarios/set-up.scenario --hostile"),
];

const SLIP_TIME: Duration = Duration::from_secs(10);
const SLIP_STEPS: usize = 10;
const MUTANTS: usize = 25;
const CAUGHT_PERCENT: usize = 90;

/// An `lgi` binary, and arguments for every check.
pub(crate) struct Checker<'a> {
    pub(crate) lgi: PathBuf,
    pub(crate) arguments: &'a [String],
}

#[derive(Deserialize)]
struct Report {
    findings: Vec<Finding>,
}

#[derive(Deserialize)]
struct Finding {
    invariant: Option<String>,
    message: String,
    scenario: Option<String>,
    steps: Option<usize>,
}

impl Checker<'_> {
    pub(crate) fn bundled(&self) -> Result<()> {
        let pass = |(_, arguments): &(&str, &str)| {
            let start = Instant::now();
            if let Some(finding) = self.check(arguments, None)?.first() {
                bail!(
                    "`lgi check {arguments}` fails: {}",
                    finding.scenario.as_ref().unwrap_or(&finding.message)
                );
            }
            println!("passes in {:4.1} s  {arguments}", start.elapsed().as_secs_f64());
            Ok(())
        };
        in_parallel(&CHECKS, pass).map(drop)
    }

    /// The time is held to its bound only with `timed`, which needs an optimised binary.
    pub(crate) fn slips(&self, timed: bool) -> Result<()> {
        for (slip, module) in bugs::build("slips")? {
            let (name, start) = (format!("{}: {}", slip.law, slip.what), Instant::now());
            let (arguments, invariant) =
                slip.check.with_context(|| format!("{name}: it has no `check`"))?;
            let (findings, took) =
                (self.check(&arguments, Some((&slip.law, &module)))?, start.elapsed());
            let found =
                findings.iter().find(|finding| finding.invariant.as_ref() == Some(&invariant));
            let shown = found.and_then(|finding| finding.steps.zip(finding.scenario.as_ref()));
            let (steps, scenario) = shown.with_context(|| format!("{name}: NOT FOUND"))?;
            println!("found in {:3.1} s, {steps:2} steps  {name}", took.as_secs_f64());
            ensure!(steps <= SLIP_STEPS, "that is more than {SLIP_STEPS} steps:\n{scenario}");
            ensure!(!timed || took < SLIP_TIME, "that is longer than {SLIP_TIME:?}");

            // The counterexample fails under the slip, and passes under the law as it ships.
            let path = module.to_string_lossy();
            let (slipped, sound) = (
                scenario.replace(&*path, &fs::canonicalize(&module)?.to_string_lossy()),
                scenario.replace(&*path, &slip.law),
            );
            let codes = (self.test(&slipped, &module)?, self.test(&sound, &module)?);
            ensure!(codes == (1, 0), "`lgi test` exits with {codes:?} on:\n{scenario}");
        }
        Ok(())
    }

    /// Returns whether enough were caught.
    pub(crate) fn mutants(&self) -> Result<bool> {
        // A check that fails anyway would catch them all.
        self.bundled()?;
        let mutants = bugs::build("mutants")?;
        let hunt = |(mutant, module): &(bugs::Bug, PathBuf)| {
            for (_, arguments) in CHECKS.iter().filter(|(law, _)| *law == mutant.law) {
                let findings = self.check(arguments, Some((&mutant.law, module)))?;
                if let Some(finding) = findings.iter().find(|finding| finding.scenario.is_some()) {
                    println!(
                        "caught    {}: {}\n            {}",
                        mutant.law, mutant.what, finding.message
                    );
                    return Ok(None);
                }
            }
            Ok(Some(format!("SURVIVED  {}: {} ({})", mutant.law, mutant.what, module.display())))
        };
        let survivors: Vec<_> = in_parallel(&mutants, hunt)?.into_iter().flatten().collect();
        survivors.iter().for_each(|survivor| println!("{survivor}"));
        let (caught, all) = (mutants.len() - survivors.len(), mutants.len());
        println!("{caught} of {all} mutants caught");
        Ok(all >= MUTANTS && 100 * caught >= CAUGHT_PERCENT * all)
    }

    /// `swap` is a bundled name, and the file to take its place.
    fn check(&self, arguments: &str, swap: Option<(&str, &Path)>) -> Result<Vec<Finding>> {
        let module = |name: &str| match swap {
            Some((law, file)) if law == name => file.display().to_string(),
            _ => name.to_owned(),
        };
        let swapped = arguments
            .split(' ')
            .map(|word| word.split(',').map(module).collect::<Vec<_>>().join(","));
        let output = Command::new(&self.lgi)
            .args(["check", "--json"])
            .args(swapped)
            .args(self.arguments)
            .output()?;
        let said = || {
            String::from_utf8_lossy(&[output.stdout.as_slice(), &output.stderr].concat())
                .into_owned()
        };
        let Report { findings } = serde_json::from_slice(&output.stdout).with_context(said)?;
        ensure!(
            output.status.code() == Some((!findings.is_empty()).into()),
            "{}: {}",
            output.status,
            said()
        );
        Ok(findings)
    }

    fn test(&self, scenario: &str, beside: &Path) -> Result<i32> {
        let file = beside.with_extension("scenario");
        fs::write(&file, scenario)?;
        Command::new(&self.lgi)
            .arg("test")
            .arg(file)
            .output()?
            .status
            .code()
            .context("`lgi test` was killed")
    }
}

/// A search uses one core.
pub(crate) fn in_parallel<T: Sync, R: Send>(
    items: &[T],
    work: impl Fn(&T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let (cores, work) = (thread::available_parallelism()?.get(), &work);
    thread::scope(|scope| {
        let share = |first| {
            scope.spawn(move || {
                items.iter().skip(first).step_by(cores).map(work).collect::<Vec<_>>()
            })
        };
        let threads: Vec<_> = (0..cores).map(share).collect();
        let results =
            threads.into_iter().map(|thread| thread.join().ok().context("a thread panicked"));
        results.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect()
    })
}
