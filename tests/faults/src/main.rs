//! What `cargo xtask simulate` and `cargo xtask chaos` run.

use std::path::PathBuf;
use std::time::Instant;

use anyhow::Result;
use clap::Parser;
use lgi_faults::chaos::{self, Store};
use lgi_faults::simulation::{SAMPLE, Simulator};

#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Command {
    /// Run controllers with a virtual clock, under crashes, failing stores and a bad network
    Simulate {
        /// How many seeds to run
        #[arg(long, default_value_t = 1000)]
        seeds: u64,
        /// The first of them
        #[arg(long, default_value_t = 0)]
        from: u64,
        /// Replay this one seed, and print all that happens
        #[arg(long, conflicts_with_all = ["seeds", "from"])]
        seed: Option<u64>,
    },
    /// Kill three `lgi serve` processes again and again while they move money
    Chaos {
        /// The binary
        #[arg(long, value_name = "FILE")]
        lgi: PathBuf,
        /// Go on until at least so many are made
        #[arg(long, default_value_t = 100_000)]
        transfers: u64,
        /// Go on until there have been so many faults [default: 200, or 20 with postgres]
        #[arg(long)]
        faults: Option<u64>,
        #[arg(long, value_enum, default_value_t = Store::Redb)]
        store: Store,
    },
}

fn main() -> Result<()> {
    let start = Instant::now();
    match Command::parse() {
        Command::Simulate { seed: Some(seed), .. } => {
            let (trace, result) = Simulator::new()?.replay(seed);
            println!("{}", trace.join("\n"));
            print!("{}", result?);
        }
        Command::Simulate { seeds, from, .. } => {
            let tally = Simulator::new()?.run(from..from.saturating_add(seeds))?;
            print!("{tally}");
            if from == 0 && seeds >= SAMPLE {
                tally.check_coverage()?;
            }
        }
        Command::Chaos { lgi, transfers, faults, store } => {
            let faults = faults.unwrap_or(if store == Store::Redb { 200 } else { 20 });
            print!("{}", chaos::run(&lgi, store, transfers, faults)?)
        }
    }
    println!("Passed in {:.0?}.", start.elapsed());
    Ok(())
}
