//! `cargo xtask bench` and `cargo xtask soak`. `docs/benchmarks.md` has the method.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, reason = "a benchmark stops at any error")]

#[path = "../../../host/engine/tests/engine/component.rs"]
mod component;
mod conservation;
mod delegation;
mod figures;
mod growth;
#[path = "../../../host/engine/tests/engine/hospital.rs"]
mod hospital;
mod peers;
mod postgres;
mod rulings;
mod scale;
mod serving;
mod soak;
mod traffic;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, ValueEnum};

use figures::Figures;

/// As in `lgi`, and as regorus has it by default. Cedar gets it too.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Measures lgi. It exits 1 if a target is missed
#[derive(Parser)]
#[command(bin_name = "cargo xtask bench")]
struct Cli {
    /// What to measure [default: all but the soak]
    parts: Vec<Part>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// How many messages the soak sends
    #[arg(long, default_value = "10000000")]
    messages: u64,
    /// An earlier release's binary, to set a law that conserves nothing beside
    #[arg(long, value_name = "LGI")]
    baseline: Option<PathBuf>,
    #[arg(long, hide = true)]
    lgi: PathBuf,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    /// A ruling against Cedar, regorus and a fresh instance, and on two cores
    Rulings,
    /// What the check of a conserved quantity adds to one
    Conservation,
    /// Durable messages through `lgi serve`, and across a link
    Serving,
    /// The same on PostgreSQL, against pgbench
    Postgres,
    /// A million agents, a hundred laws, and `lgi check`
    Scale,
    /// What ten times each input costs, and what a refusal does
    Growth,
    /// The modules that are hardest to compile
    Compilation,
    /// Long chains of delegation
    Delegation,
    /// Whether memory, descriptors and the store level off
    Soak,
}

fn main() -> Result<ExitCode> {
    let Cli { mut parts, json, messages, baseline, lgi } = Cli::parse();
    if parts.is_empty() {
        parts.extend(Part::value_variants().iter().filter(|&&part| part != Part::Soak));
    }
    let mut figures = Figures::new(json);
    for part in parts {
        match part {
            Part::Rulings => rulings::measure(&mut figures)?,
            Part::Conservation => conservation::measure(&mut figures, &lgi, baseline.as_deref())?,
            Part::Serving => serving::measure(&mut figures, &lgi)?,
            Part::Postgres => postgres::measure(&mut figures, &lgi)?,
            Part::Scale => scale::measure(&mut figures, &lgi)?,
            Part::Growth => growth::measure(&mut figures, &lgi)?,
            Part::Compilation => growth::compilation(&mut figures)?,
            Part::Delegation => delegation::measure(&mut figures),
            Part::Soak => soak::measure(&mut figures, &lgi, messages)?,
        }
    }
    Ok(figures.finish())
}
