//! Durable messages through `lgi serve`, against what the disk and the network allow.

use std::path::Path;
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use anyhow::Result;
use lgi_test_support::{puppet, term};
use redb::{Database, TableDefinition};

use crate::figures::Target::{AtLeast, AtMost};
use crate::figures::{Figures, median, microseconds, percentile, race_singly, time};
use crate::growth::fill;
use crate::traffic::{Pair, Site, send, stream};

const ROUNDS: usize = 5;
/// The sends a second of the steady load, for how long, and over how many connections.
const STEADY: (u32, Duration, u32) = (2000, Duration::from_secs(10), 40);

pub(crate) fn measure(figures: &mut Figures, lgi: &Path) -> Result<()> {
    let site = Site::new(lgi, &["north"])?;
    let mut commit = single_commits(&site.folder.path().join("floor.redb"))?;
    latency(figures, &site, &mut commit)?;
    big_state(figures, &site)?;

    let (batched, mut rates) = (site.pairs("batched", 4)?, Vec::new());
    for _ in 0..ROUNDS {
        let floor = 1000.0 / time(|| (0..1000).for_each(|_| commit())).as_secs_f64();
        rates.push((stream(&batched, 1, 25_000, 250)?, floor));
    }
    figures.note("single_commits_per_s", median(rates.iter().map(|it| it.1)));
    figures.note("durable_messages_per_s", median(rates.iter().map(|it| it.0)));
    figures.hold(
        "durable_vs_single_commit",
        median(rates.iter().map(|it| it.0 / it.1)),
        AtLeast(10.0),
    );
    let single = site.pairs("single", 32)?;
    figures.note("unbatched_messages_per_s", rate(|| stream(&single, 1, 500, 1))?);
    steady_load(figures, &site)?;
    drop(site);

    let site = Site::new(lgi, &["north", "south"])?;
    let linked = site.pairs("linked", 4)?;
    figures.note("link_messages_per_s", rate(|| stream(&linked, 1, 10_000, 250))?);
    Ok(())
}

/// Each call commits one small row to a database that holds nothing else.
fn single_commits(file: &Path) -> Result<impl FnMut() + use<>> {
    let (database, mut count) = (Database::create(file)?, 0);
    Ok(move || {
        let transaction = database.begin_write().unwrap();
        count += 1;
        transaction
            .open_table(TableDefinition::<u64, u64>::new("rows"))
            .unwrap()
            .insert(0, count)
            .unwrap();
        transaction.commit().unwrap();
    })
}

/// The empty round trip is for a route that the server does not have, so the controller is not asked.
fn latency(figures: &mut Figures, site: &Site, commit: &mut impl FnMut()) -> Result<()> {
    let (pair, operator) = (site.pairs("alone", 1)?.remove(0), site.servers[0].operator()?);
    let http = lgi_client::transport(&Default::default(), Duration::from_secs(10));
    let nowhere = format!("{}/", operator.url());
    let mut empty = || drop(http.get(&nowhere).call().unwrap().body_mut().read_to_vec().unwrap());
    let [send, commit, empty] =
        race_singly(100, [&mut || pair.from.send(&pair.send), commit, &mut empty]);
    figures.note("send_us", send);
    figures.note("commit_us", commit);
    figures.note("round_trip_us", empty);
    figures.hold("send_latency_vs_floor", send / (commit + empty), AtMost(2.0));
    Ok(())
}

/// Each send reads a term, changes one, and forwards a message.
fn big_state(figures: &mut Figures, site: &Site) -> Result<()> {
    let law = puppet("rows", "sent: [obey], arrived: [deliver(hello)]");
    let (small, big) = (site.under(&law, "small")?, site.under(&law, "big")?);
    site.under(&law, "sink")?;
    for (actor, terms) in [(&small, 10), (&big, 100_000)] {
        fill(actor, terms - 1, |row| format!("add(row({row}, some-value))"));
    }
    let message = send("sink", term("[incr(sent, 1), require(sent, 1), forward(sink, hello)]"));
    let [small, big] = race_singly(100, [&mut || small.send(&message), &mut || big.send(&message)]);
    figures.hold("big_state_vs_small", big / small, AtMost(1.5));
    Ok(())
}

/// Each send is due at a fixed time, and is timed from then, however late it starts.
fn steady_load(figures: &mut Figures, site: &Site) -> Result<()> {
    let (rate, duration, connections) = STEADY;
    let (pairs, each) = (
        site.pairs("steady", connections as usize)?,
        rate * duration.as_secs() as u32 / connections,
    );
    let start = Instant::now() + Duration::from_millis(100);
    let offer = |first: u32, pair: &Pair| {
        let one = |turn| {
            let due = start + Duration::from_secs(1) * (turn * connections + first) / rate;
            sleep(due.saturating_duration_since(Instant::now()));
            pair.from.send(&pair.send);
            microseconds(due.elapsed()) / 1000.0
        };
        (0..each).map(one).collect::<Vec<_>>()
    };
    let times: Vec<_> = thread::scope(|scope| {
        let senders: Vec<_> =
            (0..).zip(&pairs).map(|(n, pair)| scope.spawn(move || offer(n, pair))).collect();
        senders.into_iter().flat_map(|sender| sender.join().unwrap()).collect()
    });
    figures.note(&format!("p50_at_{rate}_per_s_ms"), median(times.clone()));
    figures.note(&format!("p99_at_{rate}_per_s_ms"), percentile(times, 99));
    Ok(())
}

fn rate(run: impl Fn() -> Result<f64>) -> Result<f64> {
    Ok(median((0..ROUNDS).map(|_| run()).collect::<Result<Vec<_>>>()?))
}
