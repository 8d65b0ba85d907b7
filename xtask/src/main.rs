//! The project's chores: `cargo xtask --help`.

#[cfg(test)]
mod layout;
mod modules;

use std::env;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use lgi_build::Toolchain;

#[derive(Parser)]
#[command(bin_name = "cargo xtask", about = "The project's chores")]
enum Chore {
    /// Get the Wasm compiler, then run rustfmt, clippy and every test
    Test,
    /// Compile the bundled laws and the tests' law, and write them into the tree
    Laws,
    /// Time a ruling on the production path and on a fresh pooled instance
    Bench,
    /// Find or install a Rust compiler for wasm32, and print its name
    Toolchain,
}

fn main() -> Result<()> {
    let chore = Chore::parse();
    env::set_current_dir(root())?;
    match chore {
        Chore::Test => test(),
        Chore::Laws => modules::update(&Toolchain::find()?),
        Chore::Bench => cargo("bench --locked --package lgi-engine --bench ruling"),
        Chore::Toolchain => Ok(Toolchain::find()?.name().map(|name| println!("{name}"))?),
    }
}

fn test() -> Result<()> {
    let rust = Toolchain::find()?;
    cargo("fmt --all --check")?;
    cargo("clippy --locked --workspace --all-targets -- --deny warnings")?;
    cargo("test --locked --workspace")?;
    if let Some(rebuilt) = modules::compare(&rust)? {
        // The tests have just built it, beside this program.
        let mut scenarios = Command::new(env::current_exe()?.with_file_name("lgi"));
        run(scenarios.args(["test", "laws", "--modules"]).arg(rebuilt))?;
    }
    Ok(())
}

fn root() -> &'static Path {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/.."))
}

fn cargo(arguments: &str) -> Result<()> {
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
    run(cargo.args(arguments.split(' ')))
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
