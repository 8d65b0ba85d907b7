//! The time and the fuel of the rulings in scenarios.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use lgi_controller::Hearing;
use lgi_engine::Worker;

/// For how long one ruling is repeated, unless it is so slow that five times take longer.
const TIMED: Duration = Duration::from_millis(5);
/// How many rulings of one kind are timed, beside each that takes more fuel than any before.
const SAMPLES: usize = 20;

/// Takes the measure of rulings.
#[derive(Default)]
pub struct Meter {
    worker: Worker,
    kinds: BTreeMap<Kind, Tally>,
}

/// Rulings that are alike.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Kind {
    /// The names in their chain, with `/` between them.
    pub law: String,
    /// Their event.
    pub event: String,
    /// The functor of its message or obligation, if it has one.
    pub message: Option<String>,
    /// `accepted`, `refused`, `blocked` or `fault`.
    pub outcome: &'static str,
}

/// What they cost.
#[derive(Clone, Debug)]
pub struct Cost {
    /// How many there were.
    pub count: usize,
    /// The time of a usual one.
    pub median: Duration,
    /// That of the slowest.
    pub slowest: Duration,
    /// Each level's name, the most fuel that it used, and how much it has.
    pub fuel: Vec<(String, u64, u64)>,
}

#[derive(Default)]
struct Tally {
    count: usize,
    times: Vec<Duration>,
    fuel: Vec<(String, u64, u64)>,
}

impl Meter {
    /// Each kind of ruling so far.
    pub fn costs(&self) -> impl Iterator<Item = (&Kind, Cost)> {
        self.kinds.iter().filter_map(|(kind, Tally { count, times, fuel })| {
            let (median, slowest) = (median(times.clone()), *times.iter().max()?);
            Some((kind, Cost { count: *count, median, slowest, fuel: fuel.clone() }))
        })
    }

    pub(crate) fn take(&mut self, hearing: &mut Hearing) {
        let Some(shown) = hearing.explain() else { return };
        let is_named = !matches!(shown.event.kind.as_str(), "adopted" | "created");
        let term = shown.event.term.filter(|_| is_named);
        let kind = Kind {
            law: hearing.chain.path().to_owned(),
            message: term.and_then(|term| Some(term.as_term().functor()?.to_owned())),
            event: shown.event.kind,
            outcome: shown.ruling.outcome.kind(),
        };
        let tally = self.kinds.entry(kind).or_default();
        if tally.count == 0 {
            let levels = hearing.chain.modules();
            tally.fuel = levels.map(|it| (it.name().to_owned(), 0, it.fuel())).collect();
        }
        tally.count += 1;
        let mut is_wanted = tally.count <= SAMPLES;
        for ((_, most, _), used) in tally.fuel.iter_mut().zip(hearing.judgement.trace.fuel()) {
            is_wanted |= used > *most;
            *most = used.max(*most);
        }
        if is_wanted {
            let (start, mut times) = (Instant::now(), Vec::new());
            while times.len() < 5 || start.elapsed() < TIMED {
                let start = Instant::now();
                if hearing.repeat(&mut self.worker).is_none() {
                    return;
                }
                times.push(start.elapsed());
            }
            tally.times.push(median(times));
        }
    }
}

fn median(mut times: Vec<Duration>) -> Duration {
    times.sort();
    times.get(times.len() / 2).copied().unwrap_or_default()
}
