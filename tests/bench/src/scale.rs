//! Many agents, many laws, and the search.

use std::path::Path;
use std::process::Command;
use std::{fs, thread};

use anyhow::{Context, Result, ensure};
use lgi_engine::Module;
use lgi_protocol::api::Adoption;
use lgi_test_support::{puppet, term};

use crate::figures::Target::AtMost;
use crate::figures::{Figures, median, time};
use crate::traffic::{Site, memory};

const AGENTS: usize = 1_000_000;
const CONNECTIONS: usize = 100;
const LAWS: usize = 100;

pub(crate) fn measure(figures: &mut Figures, lgi: &Path) -> Result<()> {
    start_up(figures, lgi)?;
    search(figures, lgi)?;
    million_agents(figures, lgi)
}

/// Each is adopted over HTTP by the process that is measured.
fn million_agents(figures: &mut Figures, lgi: &Path) -> Result<()> {
    let mut site = Site::new(lgi, &["north"])?;
    let server = &mut site.servers[0];
    // All adoptions have the one token.
    server.flags.push("--max-rate=1000000".into());
    server.kill().and_then(|()| server.start())?;
    let server = &*server;
    let law = puppet("idle", "adopted: [obey]").initial("budget(100)");
    let law = server.operator()?.load(&[&law.file()], &[])?.id.to_string();
    let adopt_some = |first| {
        let (newcomer, owes, free) =
            (server.newcomer()?, term("[impose(report, 86400000)]"), term("[]"));
        for number in (first..AGENTS).step_by(CONNECTIONS) {
            let args = if number % 10 == 0 { &owes } else { &free }.clone();
            let adoption = Adoption {
                name: format!("agent-{number}"),
                law: law.clone(),
                args,
                ..Adoption::default()
            };
            newcomer.adopt(&adoption)?.map_err(anyhow::Error::msg)?;
        }
        anyhow::Ok(())
    };
    let took = time(|| {
        thread::scope(|scope| {
            (0..CONNECTIONS).for_each(|first| _ = scope.spawn(move || adopt_some(first).unwrap()))
        });
    });
    ensure!(
        server.operator()?.agent("agent-999990")?.obligations.len() == 1,
        "no obligation is pending"
    );
    figures.note("adoptions_per_s", AGENTS as f64 / took.as_secs_f64());
    figures.hold("million_agents_mib", memory(server, "VmRSS")?, AtMost(512.0));
    figures.note("million_agents_peak_mib", memory(server, "VmHWM")?);
    Ok(())
}

/// Laws that differ only in their settings share their code, so each of these has other code.
fn start_up(figures: &mut Figures, lgi: &Path) -> Result<()> {
    const REASON: &[u8] = b"the budget is too small";
    let mut site = Site::new(lgi, &["north"])?;
    let server = &mut site.servers[0];
    let mut file = Module::parse(lgi_laws::get("budget").unwrap())?
        .bind(&[("bank", &"11".repeat(32))])?
        .bytes()
        .to_vec();
    let at =
        file.windows(REASON.len()).position(|it| it == REASON).context("budget has changed")?;
    for number in 1..LAWS {
        file[at..at + 3].copy_from_slice(format!("{number:03}").as_bytes());
        server.operator()?.load(&[&file], &[])?;
    }
    let (mut cold, mut warm) = (Vec::new(), Vec::new());
    for _ in 0..3 {
        for (times, is_cold) in [(&mut cold, true), (&mut warm, false)] {
            server.kill()?;
            if is_cold {
                fs::remove_dir_all(server.data().join("cache"))?;
            }
            times.push(time(|| server.start().unwrap()).as_secs_f64());
        }
    }
    let (cold, warm) = (median(cold), median(warm));
    figures.note("cold_start_s", cold);
    figures.note("warm_start_s", warm);
    figures.hold("warm_start_vs_cold", warm / cold, AtMost(0.1));
    Ok(())
}

fn search(figures: &mut Figures, lgi: &Path) -> Result<()> {
    for (key, chain) in [("budget", "budget"), ("chain3", "gl po bt --peer gl,purchase-server")] {
        let mut check = Command::new(lgi);
        check.args(["check", "--json"]).args(chain.split(' '));
        let mut output = Vec::new();
        let took = time(|| output = check.output().unwrap().stdout);
        let report: serde_json::Value = serde_json::from_slice(&output)?;
        let events =
            report.pointer("/explored/events").and_then(|it| it.as_f64()).context("no events")?;
        figures.note(&format!("check_{key}_events_per_s"), events / took.as_secs_f64());
    }
    Ok(())
}
