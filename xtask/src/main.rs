//! The project's chores: `cargo xtask --help`.

mod bugs;
mod canary;
mod conformance;
mod conserved;
mod dist;
mod fuzz;
#[cfg(test)]
mod layout;
mod modules;
mod pinned;
mod scratch;
mod suite;
mod tools;

use std::path::{self, Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, process};

use anyhow::{Context, Result, ensure};
use clap::{Args, Parser};
use lgi_build::Toolchain;

use conformance::Checker;

#[derive(Parser)]
#[command(bin_name = "cargo xtask", about = "The project's chores")]
enum Chore {
    /// Get the Wasm compiler and the outside programs, then run the lints, every test, the canary and a short `conformance`
    Test,
    /// Build the archive of a release, with its checksum, in target/dist
    Dist(dist::Dist),
    /// Compile the bundled laws and the tests' law, and write them into the tree
    Laws,
    /// Run controllers with a virtual clock, under crashes, failing stores and a bad network
    #[command(disable_help_flag = true)]
    Simulate(Passed),
    /// Break the host in several ways, and require the simulation to catch each and the hostile search one
    Canary,
    /// Kill three `lgi serve` processes again and again while they move money
    #[command(disable_help_flag = true)]
    Chaos(Passed),
    /// Run `lgi check` on every bundled chain, and on the laws with the papers' slips put back
    Conformance(Passed),
    /// Plant one-line bugs in the bundled laws, and count those that `lgi check` catches
    Mutants(Mutants),
    /// Measure speed and memory, beside Cedar and regorus
    #[command(disable_help_flag = true)]
    Bench(Passed),
    /// Send ten million messages, and see that memory, descriptors and the store level off
    #[command(disable_help_flag = true)]
    Soak(Passed),
    /// Search for inputs that our parsers mishandle; it needs a C++ compiler
    Fuzz(fuzz::Fuzz),
    /// Find or install a Rust compiler for wasm32, and print its name
    Toolchain,
    /// Install the outside programs that tests need, and run ruff and mypy
    Tools,
}

/// Arguments for the program that does the work, which has the help for them.
#[derive(Args)]
struct Passed {
    #[arg(allow_hyphen_values = true, trailing_var_arg = true)]
    arguments: Vec<String>,
}

#[derive(Args)]
struct Mutants {
    /// Plant bugs that make or lose money, with no invariants, and require the host to stop each
    #[arg(long, conflicts_with = "arguments")]
    conserved: bool,
    /// The binary to try [default: a release build]
    #[arg(long, value_name = "FILE", value_parser = |path: &str| path::absolute(path))]
    lgi: Option<PathBuf>,
    #[command(flatten)]
    passed: Passed,
}

fn main() -> Result<()> {
    if env::var_os(fuzz::WRAPPING).is_some() {
        return fuzz::wrap();
    }
    if env::var_os(pinned::WRAPPING).is_some() {
        return pinned::wrap();
    }
    let chore = Chore::parse();
    env::set_current_dir(root())?;
    match chore {
        Chore::Test => suite::test(),
        Chore::Dist(dist) => dist.run(),
        Chore::Laws => modules::update(&Toolchain::find()?),
        Chore::Simulate(passed) => faults(&["simulate"], &passed),
        Chore::Canary => canary::run(),
        Chore::Chaos(passed) => {
            faults(&["chaos", "--lgi", &release("lgi")?.to_string_lossy()], &passed)
        }
        Chore::Conformance(passed) => {
            let checker = Checker { lgi: built_lgi()?, arguments: &passed.arguments };
            checker.bundled()?;
            checker.slips(true)
        }
        // The count is the last line, so a shortfall is no error with a message of its own.
        Chore::Mutants(mutants) => process::exit((!mutants.run()?).into()),
        Chore::Bench(passed) => bench(&[], &passed),
        Chore::Soak(passed) => bench(&["soak"], &passed),
        Chore::Fuzz(fuzz) => fuzz.run(),
        Chore::Tools => suite::tools(),
        Chore::Toolchain => Ok(Toolchain::find()?.name().map(|name| println!("{name}"))?),
    }
}

impl Mutants {
    /// Returns whether enough were caught.
    fn run(self) -> Result<bool> {
        let lgi = self.lgi.map_or_else(built_lgi, Ok)?;
        if self.conserved {
            return conserved::run(&lgi);
        }
        Checker { lgi, arguments: &self.passed.arguments }.mutants()
    }
}

fn built_lgi() -> Result<PathBuf> {
    cargo("build --locked --release --package lgi")?;
    release("lgi")
}

fn faults(command: &[&str], passed: &Passed) -> Result<()> {
    cargo("build --locked --release --package lgi --package lgi-faults")?;
    run(Command::new(release("faults")?).args(command).args(&passed.arguments))
}

/// They are built apart, so that the peers' features do not reach the `lgi` that is measured.
fn bench(parts: &[&str], passed: &Passed) -> Result<()> {
    cargo("build --locked --release --package lgi")?;
    cargo("build --locked --release --package lgi-bench --features peers")?;
    let mut bench = Command::new(release("bench")?);
    bench.arg("--lgi").arg(release("lgi")?).args(parts).args(&passed.arguments);
    // It has said what is missed.
    process::exit(bench.status()?.code().unwrap_or(2))
}

fn release(program: &str) -> Result<PathBuf> {
    Ok(target()?.join("release").join(program))
}

/// Cargo's target folder, wherever that has been put.
fn target() -> Result<PathBuf> {
    Ok(env::current_exe()?.ancestors().nth(2).context("xtask is in no target folder")?.to_owned())
}

fn root() -> &'static Path {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/.."))
}

fn cargo(arguments: &str) -> Result<()> {
    run(&mut cargo_command(arguments))
}

fn cargo_command(arguments: &str) -> Command {
    let mut cargo = Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
    // `cargo run` describes xtask in these. Build scripts that watch them would run again.
    for (name, _) in env::vars_os() {
        if name
            .to_str()
            .is_some_and(|n| n.starts_with("CARGO_PKG_") || n.starts_with("CARGO_MANIFEST_"))
        {
            cargo.env_remove(name);
        }
    }
    cargo.args(arguments.split(' '));
    cargo
}

/// The same command at the lowest priority.
fn nicely(command: &Command) -> Command {
    let mut nice = Command::new("nice");
    nice.args(["-n", "19"]).arg(command.get_program()).args(command.get_args());
    nice.current_dir(command.get_current_dir().unwrap_or(root()));
    for (name, value) in command.get_envs() {
        match value {
            Some(value) => nice.env(name, value),
            None => nice.env_remove(name),
        };
    }
    nice
}

fn run(command: &mut Command) -> Result<()> {
    output(command.stdout(Stdio::inherit())).map(drop)
}

/// Runs a command that must succeed, and gives what it printed.
fn output(command: &mut Command) -> Result<String> {
    let arguments: Vec<_> = command.get_args().map(|argument| argument.to_string_lossy()).collect();
    let program = Path::new(command.get_program()).file_name().unwrap_or_default();
    let line = format!("{} {}", program.display(), arguments.join(" "));
    eprintln!("$ {line}");
    let output = command.stderr(Stdio::inherit()).output();
    let output = output.with_context(|| format!("cannot run `{line}`"))?;
    ensure!(output.status.success(), "`{line}` failed");
    Ok(String::from_utf8(output.stdout)?)
}
