//! A sample of seeds. `cargo xtask simulate` runs more, and `cargo xtask canary` runs these against
//! controllers that are broken on purpose.

use lgi_faults::simulation::Simulator;

#[test]
fn a_sample_of_seeds_passes_and_meets_every_fault() {
    let simulator = Simulator::new().unwrap();
    let tally = simulator.run(0..40).unwrap_or_else(|failure| {
        assert_eq!(simulator.replay(failure.seed).1, Err(failure.clone()));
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
        assert!(tally.0.get(what).is_some_and(|&count| count >= 20), "few {what}:\n{tally}");
    }
}

#[test]
fn a_seed_decides_everything() {
    let simulator = Simulator::new().unwrap();
    let (trace, _) = simulator.replay(7);
    assert!(trace.len() > 100 && trace == simulator.replay(7).0 && trace != simulator.replay(8).0);
}
