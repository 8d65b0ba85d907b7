//! The project's chores: `cargo xtask --help`.

mod bugs;
mod canary;
mod conformance;
mod fuzz;
#[cfg(test)]
mod layout;
mod modules;
mod postgres;
mod scratch;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, process};

use anyhow::{Context, Result, ensure};
use clap::{Args, Parser};
use lgi_build::Toolchain;

use conformance::Checker;

#[derive(Parser)]
#[command(bin_name = "cargo xtask", about = "The project's chores")]
enum Chore {
    /// Get the Wasm compiler and PostgreSQL, then run rustfmt, clippy, every test, the canary and a short `conformance`
    Test,
    /// Compile the bundled laws and the tests' law, and write them into the tree
    Laws,
    /// Run controllers with a virtual clock, under crashes, failing stores and a bad network
    #[command(disable_help_flag = true)]
    Simulate(Passed),
    /// Break the controller in several ways, and require the simulation to catch each
    Canary,
    /// Kill three `lgi serve` processes again and again while they move money
    #[command(disable_help_flag = true)]
    Chaos(Passed),
    /// Run `lgi check` on every bundled chain, and on the laws with the papers' slips put back
    Conformance(Passed),
    /// Plant one-line bugs in the bundled laws, and count those that `lgi check` catches
    Mutants(Passed),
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
}

/// Arguments for the program that does the work, which has the help for them.
#[derive(Args)]
struct Passed {
    #[arg(allow_hyphen_values = true, trailing_var_arg = true)]
    arguments: Vec<String>,
}

fn main() -> Result<()> {
    if env::var_os(fuzz::WRAPPING).is_some() {
        return fuzz::wrap();
    }
    let chore = Chore::parse();
    env::set_current_dir(root())?;
    match chore {
        Chore::Test => test(),
        Chore::Laws => modules::update(&Toolchain::find()?),
        Chore::Simulate(passed) => faults(&["simulate"], &passed),
        Chore::Canary => canary::run(),
        Chore::Chaos(passed) => {
            faults(&["chaos", "--lgi", &release("lgi")?.to_string_lossy()], &passed)
        }
        Chore::Conformance(passed) => {
            let checker = checker(&passed)?;
            checker.bundled()?;
            checker.slips(true)
        }
        // The count is the last line, so a shortfall is no error with a message of its own.
        Chore::Mutants(passed) => process::exit((!checker(&passed)?.mutants()?).into()),
        Chore::Bench(passed) => bench(&[], &passed),
        Chore::Soak(passed) => bench(&["soak"], &passed),
        Chore::Fuzz(fuzz) => fuzz.run(),
        Chore::Toolchain => Ok(Toolchain::find()?.name().map(|name| println!("{name}"))?),
    }
}

fn test() -> Result<()> {
    let rust = Toolchain::find()?;
    let skipped = postgres::provide()?;
    cargo("fmt --all --check")?;
    cargo("clippy --locked --workspace --all-targets --all-features -- --deny warnings")?;
    cargo(&format!("test --locked --workspace{skipped}"))?;
    canary::run()?;
    // The tests have just built it, beside this program. It is not optimised, so the chains that
    // pass get a shorter search.
    let lgi = env::current_exe()?.with_file_name("lgi");
    Checker { lgi: lgi.clone(), arguments: &["--events=5000".to_owned()] }.bundled()?;
    Checker { lgi: lgi.clone(), arguments: &[] }.slips(false)?;
    if let Some(rebuilt) = modules::compare(&rust)? {
        run(Command::new(lgi).args(["test", "laws", "--modules"]).arg(rebuilt))?;
    }
    if !skipped.is_empty() {
        postgres::warn();
    }
    Ok(())
}

fn checker(passed: &Passed) -> Result<Checker<'_>> {
    cargo("build --locked --release --package lgi")?;
    Ok(Checker { lgi: release("lgi")?, arguments: &passed.arguments })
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

fn run(command: &mut Command) -> Result<()> {
    let arguments: Vec<_> = command.get_args().map(|argument| argument.to_string_lossy()).collect();
    let program = Path::new(command.get_program()).file_name().unwrap_or_default();
    let line = format!("{} {}", program.display(), arguments.join(" "));
    eprintln!("$ {line}");
    let status = command.status().with_context(|| format!("cannot run `{line}`"))?;
    ensure!(status.success(), "`{line}` failed");
    Ok(())
}
