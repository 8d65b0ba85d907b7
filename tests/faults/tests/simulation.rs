//! A sample of seeds. `cargo xtask simulate` runs more, and `cargo xtask canary` runs these against
//! controllers that are broken on purpose.

use std::sync::LazyLock;

use lgi_faults::simulation::{SAMPLE, Simulator};

#[allow(clippy::unwrap_used, reason = "these are tests")]
static SIMULATOR: LazyLock<Simulator> = LazyLock::new(|| Simulator::new().unwrap());

#[test]
fn a_sample_of_seeds_passes_and_meets_every_fault() {
    let tally = SIMULATOR.run(0..SAMPLE).unwrap_or_else(|failure| {
        assert_eq!(SIMULATOR.replay(failure.seed).1, Err(failure.clone()));
        panic!("it fails the same way when it is replayed:\n{failure}");
    });
    for what in [
        "transfers acknowledged",
        "transfers refused",
        "exceptions",
        "agents that quit",
        "sends repeated after adopting again",
        "peers removed",
        "upgrades",
        "upgrades resumed after a crash",
        "arrivals that waited for an upgrade",
        "crashes",
        "failed commits",
        "partitions",
        "frames lost",
        "frames repeated",
        "frames reordered",
    ] {
        assert!(tally.count("transfers", what) >= 20, "few {what}:\n{tally}");
    }
    tally.check_coverage().unwrap_or_else(|missed| panic!("{missed}:\n{tally}"));
}

#[test]
fn a_seed_decides_everything() {
    let (trace, _) = SIMULATOR.replay(7);
    assert!(trace.len() > 100 && trace == SIMULATOR.replay(7).0 && trace != SIMULATOR.replay(8).0);
}
