//! `lgi law bench`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Args;
use lgi_check::{Cost, FlawKind, Kind, Meter, Runner};
use lgi_protocol::text::printable;
use serde_json::{Value, json};

use crate::output::{Output, Status, join};
use crate::{files, test};

/// Show the time and the fuel of each kind of ruling in a law's scenarios
#[derive(Args)]
#[command(after_help = "\
Each ruling is repeated on the engine that a controller uses, with the state that it had. Storage \
and HTTP are not included. Fuel is the same on every machine, and is shown for the level that comes \
nearest to its limit.")]
pub(crate) struct Bench {
    /// Scenario files, or folders to search for *.scenario
    #[arg(value_name = "PATH", default_value = ".")]
    paths: Vec<PathBuf>,
}

impl Bench {
    pub(crate) fn run(self, out: Output) -> Result<Status> {
        for path in &self.paths {
            let is_bundled = !path.exists() && path.to_str().and_then(lgi_laws::get).is_some();
            ensure!(
                !is_bundled && path.extension().is_none_or(|end| end != "wasm"),
                "{} is a module; give scenarios, which have the events to measure it on",
                path.display()
            );
        }
        let (runner, mut meter, mut status) = (Runner::new(None)?, Meter::default(), Status::Fine);
        for path in test::scenarios(&self.paths)? {
            let text = files::text(&path)?;
            if let Err(flaw) = runner.measure(&text, path.parent().unwrap_or(&path), &mut meter) {
                let place = format!("{}: {flaw}", path.display());
                ensure!(flaw.kind == FlawKind::Failed, "{place}");
                eprintln!(
                    "warning: it is measured only as far as it passes: {}",
                    printable(&place)
                );
                status = Status::Failed;
            }
        }
        let costs: Vec<_> = meter.costs().collect();
        let laws = costs.chunk_by(|(a, _), (b, _)| a.law == b.law).map(table);
        let debug = if cfg!(debug_assertions) {
            "\n\nThis lgi is not optimised, so the times are far too long."
        } else {
            ""
        };
        let text = if costs.is_empty() {
            "No ruling was made.".to_owned()
        } else {
            join(laws, "\n\n") + debug
        };
        out.show(&costs.iter().map(to_json).collect::<Vec<_>>(), text)?;
        Ok(status)
    }
}

fn table(costs: &[(&Kind, Cost)]) -> String {
    let name = |Kind { event, message, outcome, .. }: &Kind| {
        let message = message.as_ref().map(|it| format!(" {:.40}", printable(it).to_string()));
        let outcome = Some(outcome).filter(|it| **it != "accepted").map(|it| format!(", {it}"));
        format!("  {event}{}{}", message.unwrap_or_default(), outcome.unwrap_or_default())
    };
    let law = costs.first().map_or("", |(kind, _)| &kind.law);
    let width =
        costs.iter().map(|(kind, _)| name(kind).chars().count()).fold(law.len(), usize::max);
    let row = |(kind, Cost { count, median, slowest, fuel }): &(&Kind, Cost)| {
        let share = |&(_, used, limit): &(_, u64, u64)| 100.0 * used as f64 / limit.max(1) as f64;
        let nearest = fuel.iter().max_by(|a, b| share(a).total_cmp(&share(b)));
        let fuel = nearest
            .map(|it @ (level, used, _)| format!("{used:>11}  {:.2}% of {level}'s", share(it)));
        let [median, slowest] =
            [median, slowest].map(|time| format!("{:.1} µs", microseconds(time)));
        format!(
            "{:width$} {count:>7} {median:>12} {slowest:>12} {}",
            name(kind),
            fuel.unwrap_or_default()
        )
    };
    let heading = format!(
        "{law:width$} {:>7} {:>12} {:>12} {:>11}",
        "rulings", "median", "slowest", "most fuel"
    );
    join([heading].into_iter().chain(costs.iter().map(row)), "\n")
}

fn to_json((Kind { law, event, message, outcome }, cost): &(&Kind, Cost)) -> Value {
    let fuel = cost
        .fuel
        .iter()
        .map(|(law, most, limit)| json!({ "law": law, "most": most, "limit": limit }));
    json!({
        "law": law,
        "event": event,
        "message": message,
        "outcome": outcome,
        "rulings": cost.count,
        "median_us": microseconds(&cost.median),
        "slowest_us": microseconds(&cost.slowest),
        "fuel": fuel.collect::<Vec<_>>(),
    })
}

fn microseconds(time: &Duration) -> f64 {
    time.as_nanos() as f64 / 1000.0
}
