//! What the check of a conserved quantity adds to a ruling, and what it costs a law that has none.

use std::hint::black_box;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use lgi_abi::state::State;
use lgi_abi::{Event, Op, Sender};
use lgi_engine::{Brought, Chain, Engine, HostFacts, Module, Occasion, Worker};
use lgi_test_support::{Draft, term};
use serde_json::Value;

use crate::figures::Target::AtMost;
use crate::figures::{Figures, median, race};

/// Laws that conserve nothing, and that every release runs.
const RELEASED: [&str; 2] = ["forward.scenario", "vendors-outside.scenario"];
const ROUNDS: usize = 21;

pub(crate) fn measure(figures: &mut Figures, lgi: &Path, baseline: Option<&Path>) -> Result<()> {
    let engine = Engine::new(None)?;
    let budget = Module::parse(lgi_laws::get("budget").context("there is no budget")?)?;
    let mut undeclared = Draft::of(budget.bytes(), budget.manifest());
    ensure!(!std::mem::take(&mut undeclared.manifest.conserves).is_empty());
    let admit = |module: Module| {
        anyhow::Ok(engine.admit(vec![module.bind(&[("bank", &"11".repeat(32))])?], &[])?)
    };
    let chains = [admit(budget)?, admit(Module::parse(undeclared.file())?)?];

    let message = term("send-budget(60)");
    let message = message.as_term();
    let brought = vec![Brought { level: 0, quantity: "money".into(), amount: Some(60) }];
    let stamped = HostFacts { brought, ..HostFacts::default() };
    for (name, facts) in [("sent", HostFacts::NONE), ("arrived", &stamped)] {
        let [mut checked, mut unchecked] = chains.each_ref().map(|chain| {
            let (law, author, labels) = (chain.lineage(), chain.id(), Vec::new());
            let from = Sender { address: "bob", key: None, law, level: 0, author, labels };
            let event = match name {
                "sent" => Event::Sent { to: "bob", message },
                _ => Event::Arrived { from, message },
            };
            rulings(chain, event, facts)
        });
        let [checked, unchecked] = race([&mut checked, &mut unchecked]);
        figures.note(&format!("budget_{name}_us"), checked);
        figures.hold(&format!("conserved_vs_unchecked_{name}"), checked / unchecked, AtMost(1.15));
    }

    if let Some(baseline) = baseline {
        let turns = (0..ROUNDS).map(|_| Ok((released(lgi)?, released(baseline)?)));
        let (ours, theirs): (Vec<_>, Vec<_>) = turns.collect::<Result<_>>()?;
        figures.hold("no_quantity_vs_baseline", fastest(&ours) / fastest(&theirs), AtMost(1.0));
        let total = |times: &Vec<f64>| times.iter().sum::<f64>();
        let ratios = ours.iter().zip(&theirs).map(|(ours, theirs)| total(ours) / total(theirs));
        figures.note("no_quantity_vs_baseline_median_turn", median(ratios));
    }
    Ok(())
}

/// Rules on the same event again and again, at an agent with money enough.
fn rulings<'a>(chain: &'a Chain, event: Event<'a>, facts: &'a HostFacts) -> impl FnMut() + 'a {
    let (mut worker, mut state) = (Worker::default(), State::default());
    let funds = term(&format!("budget({})", 1_u64 << 50));
    state.apply(chain.viewer(0), &Op::Add(funds.as_term()), 0).unwrap();
    move || {
        let (room, earlier, event) = ([u64::MAX; _], [None; _], event.clone());
        let occasion =
            Occasion { now: 1 << 40, home: "ann", key: None, event, room, earlier, facts };
        let judgement = worker.rule(chain, &mut state, occasion).unwrap();
        assert!(judgement.ruling.is_ok_and(|ruling| !ruling.is_empty()));
        state.changes().for_each(|change| _ = black_box(change));
        state.settle();
    }
}

/// The microseconds that one `lgi` takes for a ruling of each kind in the released scenarios.
fn released(lgi: &Path) -> Result<Vec<f64>> {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../frozen/v1/laws");
    let mut command = Command::new(std::path::absolute(lgi)?);
    let output =
        command.args(["law", "bench", "--json"]).args(RELEASED).current_dir(folder).output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let kinds: Vec<Value> = serde_json::from_slice(&output.stdout)?;
    kinds.iter().map(|kind| kind["median_us"].as_f64().context("a kind has no time")).collect()
}

/// The sum of each kind's best time. A busy machine can double one process's time and not the next's,
/// and never shortens it.
fn fastest(turns: &[Vec<f64>]) -> f64 {
    let best = |kind| turns.iter().filter_map(|it| it.get(kind)).copied().fold(f64::MAX, f64::min);
    (0..turns.first().map_or(0, Vec::len)).map(best).sum()
}
