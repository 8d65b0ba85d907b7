//! How things are timed, and how the results are shown.

use std::process::ExitCode;
use std::time::{Duration, Instant};

use serde_json::{Map, Value};

const ROUNDS: usize = 21;
/// A shared machine changes its speed many times a second, so turns are short.
const ROUND: Duration = Duration::from_millis(2);
/// How long a race lasts for each runner, unless its rounds take longer.
const RACE: Duration = Duration::from_secs(1);

/// What a figure must be.
#[derive(Clone, Copy)]
pub(crate) enum Target {
    AtMost(f64),
    AtLeast(f64),
}

/// The results so far. Each is printed as it comes, unless they are wanted as JSON.
pub(crate) struct Figures {
    json: bool,
    values: Map<String, Value>,
    missed: Vec<String>,
}

impl Figures {
    pub(crate) fn new(json: bool) -> Self {
        Self { json, values: Map::new(), missed: Vec::new() }
    }

    /// A key ends with its unit, unless it is a ratio.
    pub(crate) fn note(&mut self, key: &str, value: f64) {
        self.record(key, value, "");
    }

    pub(crate) fn hold(&mut self, key: &str, value: f64, target: Target) {
        let (sign, bound, is_met) = match target {
            Target::AtMost(most) => ('≤', most, value <= most),
            Target::AtLeast(least) => ('≥', least, value >= least),
        };
        self.missed.extend((!is_met).then(|| key.to_owned()));
        self.record(
            key,
            value,
            &format!("  {sign} {bound:<5} {}", if is_met { "met" } else { "MISSED" }),
        );
    }

    pub(crate) fn finish(mut self) -> ExitCode {
        let code = ExitCode::from(u8::from(!self.missed.is_empty()));
        match self.missed.as_slice() {
            _ if self.json => {
                self.values.insert("missed".into(), self.missed.into());
                println!("{}", Value::Object(self.values));
            }
            [] => println!("\nEvery target is met."),
            missed => println!("\nMissed: {}.", missed.join(", ")),
        }
        code
    }

    fn record(&mut self, key: &str, value: f64, verdict: &str) {
        let decimals = [100.0, 10.0, 1.0].into_iter().take_while(|&it| value < it).count();
        if !self.json {
            println!("{key:<40} {value:>10.decimals$}{verdict}");
        }
        self.values.insert(key.into(), value.into());
    }
}

/// Microseconds for one call of each. They take turns, so that noise falls on all alike.
pub(crate) fn race<const N: usize>(mut runners: [&mut dyn FnMut(); N]) -> [f64; N] {
    let (mut samples, end) = ([const { Vec::new() }; N], Instant::now() + RACE * N as u32);
    for _ in (0..).take_while(|&round| round < ROUNDS || Instant::now() < end) {
        for (run, samples) in runners.iter_mut().zip(&mut samples) {
            // The clock is read ever less often, since that takes time too.
            let (start, mut count) = (Instant::now(), 0_u32);
            while start.elapsed() < ROUND {
                let more = 1 + count / 8;
                (0..more).for_each(|_| run());
                count += more;
            }
            samples.push(microseconds(start.elapsed()) / f64::from(count));
        }
    }
    samples.map(median)
}

/// The same for things that are slow enough to time one by one: the median call of each.
pub(crate) fn race_singly<const N: usize>(
    calls: usize,
    mut runners: [&mut dyn FnMut(); N],
) -> [f64; N] {
    let mut samples = [const { Vec::new() }; N];
    for _ in 0..ROUNDS {
        for (run, samples) in runners.iter_mut().zip(&mut samples) {
            samples.extend((0..calls).map(|_| microseconds(time(&mut *run))));
        }
    }
    samples.map(median)
}

pub(crate) fn time(work: impl FnOnce()) -> Duration {
    let start = Instant::now();
    work();
    start.elapsed()
}

pub(crate) fn median(samples: impl IntoIterator<Item = f64>) -> f64 {
    percentile(samples, 50)
}

pub(crate) fn percentile(samples: impl IntoIterator<Item = f64>, percent: usize) -> f64 {
    let mut samples = Vec::from_iter(samples);
    let rank = samples.len() * percent / 100;
    *samples.select_nth_unstable_by(rank, f64::total_cmp).1
}

pub(crate) fn microseconds(time: Duration) -> f64 {
    time.as_secs_f64() * 1e6
}
