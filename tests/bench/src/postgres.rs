//! Durable messages on PostgreSQL, against pgbench on the same server, and what each costs that.

use std::fs;
use std::path::Path;
use std::thread::sleep;
use std::time::Duration;

use anyhow::{Context, Result};
use lgi_faults::server::Server;
use lgi_test_support::postgres::Database;

use crate::figures::Target::AtLeast;
use crate::figures::{Figures, median, race_singly};
use crate::traffic::{Pair, Site, stream};

const ROUNDS: usize = 5;
const PAIRS: usize = 8;
const EACH: usize = 10_000;

pub(crate) fn measure(figures: &mut Figures, lgi: &Path) -> Result<()> {
    let database = Database::start();
    database.sql(
        "CREATE TABLE one (key integer PRIMARY KEY, value bigint); INSERT INTO one VALUES (0, 0)",
    );
    database.write("one.sql", "UPDATE one SET value = value + 1 WHERE key = 0;");
    let site = Site::on(Some(&database.url()), lgi, &["north"])?;
    let (pairs, mut others) = (site.pairs("batched", PAIRS)?, Vec::new());
    for processes in [1, 3] {
        for number in others.len() + 2..=processes {
            others.push(site.servers[0].colleague(number)?);
            sleep(Duration::from_secs(2));
        }
        let servers: Vec<_> = site.servers.iter().chain(&others).collect();
        let key = |what| format!("postgres_{processes}_{what}");
        let rounds =
            (0..ROUNDS).map(|_| round(&database, &servers, &pairs)).collect::<Result<Vec<_>>>()?;
        let names = [
            "pgbench_commits_per_s",
            "messages_per_s",
            "database_cpu_us",
            "lgi_cpu_us",
            "wal_bytes",
        ];
        for (index, name) in names.into_iter().enumerate() {
            figures.note(&key(name), median(rounds.iter().map(|it| it[index])));
        }
        figures.hold(
            &key("vs_pgbench"),
            median(rounds.iter().map(|it| it[1] / it[0])),
            AtLeast(5.0),
        );

        let single = site.pairs(&format!("single-{processes}"), 32)?;
        let before = cpu(&database)?;
        figures.note(&key("unbatched_messages_per_s"), stream(&single, 1, 300, 1)?);
        figures
            .note(&key("unbatched_database_cpu_us"), (cpu(&database)? - before) / (32.0 * 300.0));
        let mut turns = single.iter().cycle();
        let [send] =
            race_singly(20, [&mut || turns.next().map_or((), |it| it.from.send(&it.send))]);
        figures.note(&key("send_us"), send);
    }
    Ok(())
}

/// The last three are for one message.
fn round(database: &Database, servers: &[&Server], pairs: &[Pair]) -> Result<[f64; 5]> {
    let report =
        database.run("pgbench", &format!("-n -c 1 -T 2 -M prepared -f one.sql {}", database.url()));
    let floor = report.lines().find_map(|line| line.strip_prefix("tps = ")?.split(' ').next());
    let used = || {
        let lgi = servers.iter().map(|server| ticks(&server.proc()?)).sum::<Result<f64>>()?;
        anyhow::Ok([
            cpu(database)?,
            lgi,
            database.sql("SELECT pg_current_wal_lsn() - '0/0'").parse()?,
        ])
    };
    let (before, rate, after) = (used()?, stream(pairs, 1, EACH, 250)?, used()?);
    let each = |index: usize| (after[index] - before[index]) / (PAIRS * EACH) as f64;
    Ok([floor.context("pgbench gave no rate")?.parse()?, rate, each(0), each(1), each(2)])
}

/// Microseconds that the server's processes have used.
fn cpu(database: &Database) -> Result<f64> {
    let file = fs::read_to_string(database.path("data/postmaster.pid"))?;
    let pid = file.lines().next().context("no pid")?;
    let children = fs::read_to_string(format!("/proc/{pid}/task/{pid}/children"))?;
    let all = children.split_whitespace().chain([pid]);
    Ok(all.filter_map(|pid| ticks(format!("/proc/{pid}").as_ref()).ok()).sum())
}

/// The same for one process, with its children that have ended. Linux counts in hundredths of a second.
fn ticks(process: &Path) -> Result<f64> {
    let stat = fs::read_to_string(process.join("stat"))?;
    let fields = stat.rsplit_once(')').context("no name")?.1.split_whitespace().skip(11).take(4);
    Ok(fields.map(str::parse::<f64>).sum::<Result<f64, _>>()? * 10_000.0)
}
