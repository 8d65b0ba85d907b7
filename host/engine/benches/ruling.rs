//! Times the ruling on a purchase order: encode the event, call the law, decode and apply the
//! ruling, and leave the sandbox ready for the next. `cargo xtask bench` runs it.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, reason = "a benchmark stops at any error")]

#[path = "../tests/engine/component.rs"]
mod component;
#[path = "../tests/engine/hospital.rs"]
mod hospital;

use std::hint::black_box;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use lgi_abi::Event;
use lgi_abi::limits::MEMORY_BYTES;
use lgi_abi::state::State;
use lgi_engine::{Chain, Engine, HostError, Judgement, Occasion, Worker, unstable};
use wasmtime::{Config, Enabled, PoolingAllocationConfig};

use component::Components;

const ROUNDS: usize = 21;
const ROUND: Duration = Duration::from_millis(50);
/// How many times faster than a fresh instance the production path must be.
const TARGET: f64 = 2.0;

type Rule<'a> = Box<dyn FnMut(&mut State, Occasion<'_>) -> Result<Judgement, HostError> + 'a>;

fn main() -> ExitCode {
    let engine = Engine::new(None).unwrap();
    let laws = [
        ("purchasing", hospital::purchasing(&engine)),
        ("gl > po > bt", hospital::chain(&engine, 3)),
    ];
    println!("A purchase order, median of {ROUNDS} rounds of {ROUND:?}:\n");
    println!("{:<14} {:>12} {:>14} {:>8}", "law", "production", "fresh pooled", "ratio");
    let mut met = true;
    for (name, chain) in &laws {
        let times = measure(&mut paths(chain));
        let (production, fresh) = (times[0], times[1..].iter().copied().fold(f64::MAX, f64::min));
        println!("{name:<14} {production:>9.2} µs {fresh:>11.2} µs {:>7.1}x", fresh / production);
        met &= fresh / production >= TARGET;
    }
    println!("\nThe target of {TARGET}x is {}.\n", if met { "met" } else { "MISSED" });
    for name in lgi_laws::names() {
        println!("{name:<16} {:>5.1} KiB", lgi_laws::get(name).unwrap().len() as f64 / 1024.0);
    }
    if met { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// The production path, and then a pool under each way that wasmtime has to clean a slot. Which is
/// best depends on the machine, so the best is the one reported.
fn paths(chain: &Chain) -> Vec<Rule<'_>> {
    let mut worker = Worker::default();
    let mut paths: Vec<Rule<'_>> =
        vec![Box::new(move |state, event| worker.rule(chain, state, event))];
    for (resident, scan) in [(0, Enabled::No), (1 << 20, Enabled::No), (1 << 20, Enabled::Auto)] {
        let mut pool = PoolingAllocationConfig::new();
        pool.total_memories(16).max_memory_size(MEMORY_BYTES).pagemap_scan(scan);
        pool.linear_memory_keep_resident(resident).table_keep_resident(resident);
        let mut fresh = Components::new(Config::new().allocation_strategy(pool));
        paths.push(Box::new(move |state, event| unstable::rule(&mut fresh, chain, state, event)));
    }
    paths
}

/// Microseconds for one ruling on each path. They take turns, so that noise falls on all alike.
fn measure(paths: &mut [Rule<'_>]) -> Vec<f64> {
    let order = lgi_test_support::term("purchase-order(specs: gloves, payment: 60)");
    let mut state = hospital::buyer(1 << 50);
    let mut rule = |path: &mut Rule<'_>| {
        let event = Event::Sent { to: "server", message: order.as_term() };
        let occasion = Occasion {
            now: 1 << 40,
            home: "ann",
            key: None,
            event,
            room: [u64::MAX; _],
            earlier: [None; _],
        };
        let ruling = path(&mut state, black_box(occasion)).unwrap().ruling.unwrap();
        state.settle(|entry, count| _ = black_box((entry, count)));
        ruling
    };
    let rulings: Vec<_> = paths.iter_mut().map(&mut rule).collect();
    assert!(!rulings[0].is_empty() && rulings.iter().all(|ruling| *ruling == rulings[0]));

    let mut samples = vec![Vec::new(); paths.len()];
    for _ in 0..ROUNDS {
        for (path, samples) in paths.iter_mut().zip(&mut samples) {
            let (start, mut count) = (Instant::now(), 0);
            while start.elapsed() < ROUND {
                (0..100).for_each(|_| drop(black_box(rule(path))));
                count += 100;
            }
            samples.push(start.elapsed().as_secs_f64() * 1e6 / f64::from(count));
        }
    }
    let median =
        |mut samples: Vec<f64>| *samples.select_nth_unstable_by(ROUNDS / 2, f64::total_cmp).1;
    samples.into_iter().map(median).collect()
}
