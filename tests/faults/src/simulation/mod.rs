//! The production controller on a few nodes, with everything around it drawn from a seed: the clock,
//! the order of events, crashes, failing stores, a bad network and upgrades.
//!
//! Each seed runs two scenarios. In `transfers`, honest actors move money under the bundled laws. In
//! `hostile`, refinements try to make money and to hinder their superiors.

#![expect(clippy::indexing_slicing, reason = "every index is drawn from its list's range")]

mod events;
mod hostile;
mod node;
mod transfers;
mod world;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;
use std::num::NonZero;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;

use anyhow::{Context, Result, anyhow};
use lgi_engine::{Chain, Engine, Successor};

use crate::cast;
use hostile::{Hostile, ReleasedBudget};
use transfers::Transfers;
use world::{Scenario, World};

/// So many seeds meet every fault, and all that is expected of the hostile levels.
pub const SAMPLE: u64 = 40;

/// Between them they forward on a send, an arrival, an exception and an obligation, and quit.
const LAWS: [&str; 3] = ["budget", "backward-recovery", "forward-recovery"];

/// Runs seeds.
pub struct Simulator {
    engine: Engine,
    /// Each with the version that replaces it during a run.
    laws: Vec<(Chain, Successor)>,
    released_budget: ReleasedBudget,
}

/// How often each thing happened, by the name of the scenario.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tally(BTreeMap<(&'static str, Cow<'static, str>), u64>);

/// A seed that did not pass.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Failure {
    /// The seed.
    pub seed: u64,
    /// What was wrong.
    pub what: String,
}

impl Simulator {
    /// Compiles the laws.
    pub fn new() -> Result<Self> {
        let engine = Engine::new(None)?;
        let laws = LAWS.iter().map(|name| {
            let chain = engine.admit(vec![cast::law(name)?], &[])?;
            let successor = cast::successor(&chain)?;
            Ok((chain, successor))
        });
        Ok(Self {
            laws: laws.collect::<Result<_>>()?,
            released_budget: ReleasedBudget::new()?,
            engine,
        })
    }

    /// Runs seeds on every core, until one fails.
    pub fn run(&self, seeds: Range<u64>) -> Result<Tally, Failure> {
        let next = AtomicU64::new(seeds.start);
        let work = || {
            let mut tally = Tally::default();
            while let Some(seed) =
                Some(next.fetch_add(1, Relaxed)).filter(|seed| seeds.contains(seed))
            {
                let (_, result) = self.play(seed, None);
                tally.absorb(result.inspect_err(|_| next.store(seeds.end, Relaxed))?);
            }
            Ok(tally)
        };
        let cores = thread::available_parallelism().map_or(1, NonZero::get);
        let results: Vec<_> = thread::scope(|scope| {
            let threads: Vec<_> = (0..cores).map(|_| scope.spawn(work)).collect();
            threads
                .into_iter()
                .map(|t| t.join().unwrap_or_else(|p| std::panic::resume_unwind(p)))
                .collect()
        });
        results.into_iter().try_fold(Tally::default(), |mut all, tally| {
            all.absorb(tally?);
            Ok(all)
        })
    }

    /// Runs one seed, and gives a line for everything that happened.
    pub fn replay(&self, seed: u64) -> (Vec<String>, Result<Tally, Failure>) {
        self.play(seed, Some(Vec::new()))
    }

    fn play(&self, seed: u64, trace: Option<Vec<String>>) -> (Vec<String>, Result<Tally, Failure>) {
        let mut log = Log { trace, ..Log::default() };
        let run = std::panic::AssertUnwindSafe(|| {
            self.play_scenario::<Transfers>(seed, &mut log)?;
            self.play_scenario::<Hostile>(seed, &mut log)
        });
        let result = std::panic::catch_unwind(run).unwrap_or_else(|_| Err(anyhow!("it panicked")));
        let result =
            result.map(|()| log.tally).map_err(|e| Failure { seed, what: format!("{e:#}") });
        (log.trace.unwrap_or_default(), result)
    }

    fn play_scenario<S: Scenario>(&self, seed: u64, log: &mut Log) -> Result<()> {
        (log.scenario, log.now) = (S::NAME, 0);
        World::<S>::new(self, seed, log).and_then(World::run).context(S::NAME)
    }
}

/// What has happened in one run.
#[derive(Default)]
struct Log {
    scenario: &'static str,
    /// The virtual time, in milliseconds.
    now: u64,
    tally: Tally,
    trace: Option<Vec<String>>,
}

impl Log {
    fn note(&mut self, what: impl Into<Cow<'static, str>>, detail: impl fmt::Display) {
        let what = what.into();
        if let Some(trace) = &mut self.trace {
            trace.push(format!("{:>9} ms  {what}: {detail}", self.now));
        }
        self.count(what, 1);
    }

    fn count(&mut self, what: impl Into<Cow<'static, str>>, count: u64) {
        *self.tally.0.entry((self.scenario, what.into())).or_default() += count;
    }
}

impl Tally {
    /// How often something happened in the scenario `transfers` or `hostile`.
    pub fn count(&self, scenario: &'static str, what: &'static str) -> u64 {
        self.0.get(&(scenario, what.into())).copied().unwrap_or_default()
    }

    /// Requires that the hostile scenario has tried each way and moved money in each manner, or its
    /// checks would have passed on nothing. It takes [`SAMPLE`] seeds to expect that.
    pub fn check_coverage(&self) -> Result<()> {
        let missed =
            hostile::EXPECTED.into_iter().find(|what| self.count(Hostile::NAME, what) == 0);
        missed.map_or(Ok(()), |what| Err(anyhow!("the hostile scenario has had no {what}")))
    }

    fn absorb(&mut self, other: Self) {
        other.0.into_iter().for_each(|(what, count)| *self.0.entry(what).or_default() += count);
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut heading = None;
        for ((scenario, what), count) in &self.0 {
            if heading.replace(scenario) != Some(scenario) {
                writeln!(f, "{scenario}")?;
            }
            writeln!(f, "{count:>12}  {what}")?;
        }
        Ok(())
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { seed, what } = self;
        write!(f, "seed {seed} fails: {what}\nReplay it with `cargo xtask simulate --seed {seed}`.")
    }
}

impl std::error::Error for Failure {}
