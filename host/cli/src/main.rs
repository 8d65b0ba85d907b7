//! The `lgi` command.

mod agent;
mod backup;
mod bench;
mod cert;
mod check;
mod completions;
mod config;
mod controller;
mod demo;
mod endpoint;
mod enterprise;
mod files;
mod gateway;
mod inspect;
mod journal;
mod key;
mod law;
mod log;
mod output;
mod peer;
mod policy;
mod quantities;
mod remote;
mod serve;
mod store;
mod test;
mod tree;
mod upgrade;

use std::env;
use std::process::ExitCode;

use anyhow::anyhow;
use clap::{Parser, Subcommand};

use output::{Output, Status};

/// A ruling makes many small allocations.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// A runtime for Law-Governed Interaction: programs that do not trust each other exchange messages,
/// and a law, compiled from Rust to sandboxed Wasm, rules on every one.
#[derive(Parser)]
#[command(version, after_help = AFTER_HELP, max_term_width = 100)]
struct Cli {
    /// Print JSON, errors included
    #[arg(long, global = true)]
    json: bool,

    #[command(subcommand)]
    command: Command,
}

const AFTER_HELP: &str = "\
Start with `lgi demo`, then `lgi law new NAME`. (operator) marks what needs the operator's token.

Exit codes:
  0  fine
  1  usable input that fails: a refusal, a false expectation, a finding, modules that form no chain
  2  an unusable call or input: a syntax error, a missing file, a file that is no law";

#[derive(Subcommand)]
enum Command {
    /// Show laws at work on throwaway controllers
    Demo(demo::Demo),
    /// Write, build, measure, bind, sign, load and upgrade laws
    #[command(subcommand)]
    Law(law::Command),
    /// Run scenarios on the real controller, with a virtual clock
    Test(test::Test),
    /// Check that a chain conforms: admit it, and search for what breaks it
    Check(check::Check),
    /// Try, convert and load policies for the laws secpal, rei and trust-chain
    #[command(subcommand)]
    Policy(policy::Command),
    /// Run a controller
    Serve(Box<serve::Serve>),
    /// Put unmodified HTTP and MCP programs under a law
    #[command(subcommand)]
    Gateway(gateway::Command),
    /// Show a controller's identity, or give it a certificate (operator)
    #[command(subcommand)]
    Controller(controller::Command),
    /// Manage the other controllers that this one links to (operator)
    #[command(subcommand)]
    Peer(peer::Command),
    /// Manage the programs under no law to which messages may be released (operator)
    #[command(subcommand)]
    Endpoint(endpoint::Command),
    /// Found or join an enterprise, in which laws govern who may change laws and hire people
    #[command(subcommand)]
    Enterprise(enterprise::Command),
    /// Print the journal of a controller's rulings (operator)
    Log(journal::Log),
    /// Show how one ruling in the journal came about (operator)
    Explain(journal::Explain),
    /// Show how much there is of each conserved quantity (operator)
    Quantities(quantities::Quantities),
    /// List the recorded rulings that another law would make otherwise (operator)
    Replay(journal::Replay),
    #[command(flatten)]
    Backup(backup::Command),
    /// Move a controller between its data folder and PostgreSQL
    #[command(subcommand)]
    Store(store::Command),
    /// Make and show Ed25519 keys
    #[command(subcommand)]
    Key(key::Command),
    /// Issue, show and verify certificates
    #[command(subcommand)]
    Cert(cert::Command),
    #[command(flatten)]
    Agent(agent::Command),
    /// Print a script that completes commands and flags in a shell
    Completions(completions::Completions),
}

fn main() -> ExitCode {
    let Cli { json, command } = match Cli::try_parse().map_err(config::blame_environment) {
        Ok(cli) => cli,
        Err(usage) if usage.use_stderr() && env::args_os().any(|argument| argument == "--json") => {
            let message = usage.to_string().trim_start_matches("error: ").trim_end().to_owned();
            return ExitCode::from(Output { json: true }.error(&anyhow!(message)) as u8);
        }
        Err(usage) => usage.exit(),
    };
    let out = Output { json };
    let result = match command {
        Command::Demo(command) => command.run(out),
        Command::Law(command) => command.run(out),
        Command::Test(command) => command.run(out),
        Command::Check(command) => command.run(out),
        Command::Policy(command) => command.run(out),
        Command::Log(command) => command.run(out),
        Command::Explain(command) => command.run(out),
        Command::Quantities(command) => command.run(out),
        Command::Replay(command) => command.run(out),
        Command::Serve(command) => command.run(out),
        Command::Gateway(command) => command.run(out),
        Command::Controller(command) => command.run(out),
        Command::Peer(command) => command.run(out),
        Command::Endpoint(command) => command.run(out),
        Command::Enterprise(command) => command.run(out),
        Command::Backup(command) => command.run(out),
        Command::Store(command) => command.run(out),
        Command::Key(command) => command.run(out),
        Command::Cert(command) => command.run(out),
        Command::Agent(command) => command.run(out),
        Command::Completions(command) => command.run(out),
    };
    let status: Status = result.unwrap_or_else(|error| out.error(&error));
    ExitCode::from(status as u8)
}
