//! libFuzzer on stable Rust. Only our own crates get its counters, so this program stands in front
//! of rustc for those, and the release builds of all the others are shared.

use std::ffi::OsString;
use std::process::{self, Command};
use std::time::{Duration, Instant};
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use clap::Args;

use crate::{cargo_command, release, target};

/// Set while this program is rustc's wrapper.
pub(crate) const WRAPPING: &str = "LGI_FUZZ_WRAPPER";

const TARGETS: [&str; 10] = [
    "notation",
    "term",
    "scenario",
    "manifest",
    "code",
    "certificate",
    "frame",
    "ruling",
    "policy",
    "turtle",
];
const FLAGS: [&str; 7] = [
    "-Cpasses=sancov-module",
    "-Cllvm-args=-sanitizer-coverage-level=4",
    "-Cllvm-args=-sanitizer-coverage-inline-8bit-counters",
    "-Cllvm-args=-sanitizer-coverage-pc-table",
    "-Cllvm-args=-sanitizer-coverage-trace-compares",
    "-Coverflow-checks",
    "-Cdebug-assertions",
];
/// The reasoners free nothing, so each process takes only so many inputs.
const RUNS: u64 = 300_000;

#[derive(Args)]
pub(crate) struct Fuzz {
    /// What to fuzz [default: everything]
    #[arg(value_parser = TARGETS)]
    targets: Vec<String>,
    /// For how long to fuzz each
    #[arg(long, default_value_t = 60)]
    seconds: u64,
}

impl Fuzz {
    pub(crate) fn run(self) -> Result<()> {
        let mut build = cargo_command(
            "build --locked --release --package lgi --package lgi-fuzz --features libfuzzer --bin fuzz",
        );
        crate::run(build.env("RUSTC_WORKSPACE_WRAPPER", env::current_exe()?).env(WRAPPING, "1"))?;
        let all = TARGETS.map(String::from).into();
        for name in if self.targets.is_empty() { all } else { self.targets } {
            let folder = target()?.join("fuzz").join(&name);
            fs::create_dir_all(folder.join("corpus"))?;
            let (end, mut inputs) = (Instant::now() + Duration::from_secs(self.seconds), 0);
            while let seconds @ 1.. = end.saturating_duration_since(Instant::now()).as_secs() {
                let mut fuzz = Command::new(release("fuzz")?);
                fuzz.current_dir(&folder).env("LGI_FUZZ", &name).args([
                    "corpus",
                    "-timeout=20",
                    "-rss_limit_mb=8000",
                ]);
                let output = fuzz
                    .arg(format!("-max_total_time={seconds}"))
                    .arg(format!("-runs={RUNS}"))
                    .output()?;
                let log = String::from_utf8_lossy(&output.stderr);
                let kept = format!(
                    "the input is in {}; once it is mended, move it to tests/fuzz/kept/{name}",
                    folder.display()
                );
                ensure!(output.status.success(), "{log}\n{name} fails: {kept}");
                let done =
                    log.lines().find_map(|line| line.strip_prefix("Done ")?.split(' ').next());
                inputs += done.context("libFuzzer gave no count")?.parse::<u64>()?;
            }
            println!("{name}: {inputs} inputs, and nothing was found");
        }
        Ok(())
    }
}

/// Runs rustc, which is the first argument. What runs during the build gets no counters.
pub(crate) fn wrap() -> Result<()> {
    let arguments: Vec<OsString> = env::args_os().skip(1).collect();
    let (rustc, arguments) = arguments.split_first().context("no compiler is named")?;
    let is_for_the_build =
        arguments.iter().any(|it| it == "build_script_build" || it == "proc-macro");
    let flags = FLAGS.iter().filter(|_| !is_for_the_build);
    process::exit(Command::new(rustc).args(arguments).args(flags).status()?.code().unwrap_or(1))
}
