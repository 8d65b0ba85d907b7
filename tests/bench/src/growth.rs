//! What ten times an input costs below each limit, and what a refusal costs beyond it.

use std::net::TcpStream;
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, ensure};
use lgi_engine::{Engine, Module, ModuleError};
use lgi_protocol::api::{Adoption, Batch};
use lgi_protocol::limits::{REQUEST_BYTES, TERM_BYTES};
use lgi_test_support::strain::{self, SHAPES, Shape};
use lgi_test_support::{Draft, puppet, term};

use crate::figures::Target::AtMost;
use crate::figures::{Figures, median, time};
use crate::traffic::{Actor, Site, memory, send};

/// Ten, and room for noise and for a tree's depth.
const TENFOLD: f64 = 20.0;

/// Times so much of something on a new server.
type Load = fn(&mut Site, usize) -> Result<Duration>;

/// Each with a tenth of about the most that there can be, or that a run has time for.
const LOADS: [(&str, usize, Load); 10] = [
    ("term_bytes", TERM_BYTES / 11, |site, n| {
        sends(site, &format!("[ask([{}0]), incr(count, 1)]", "0,".repeat(n)))
    }),
    ("term_depth", 6, |site, n| {
        let nested = format!("{}{}", "[".repeat(n - 3), "]".repeat(n - 3));
        sends(site, &format!("[ask([{}]), incr(count, 1)]", vec![nested; 1000].join(",")))
    }),
    ("operations", 100, |site, n| sends(site, &format!("[repeat({n}, incr(count, 1))]"))),
    ("state_terms", 10_000, |site, n| {
        let actor = obedient(site)?;
        let filling = time(|| fill(&actor, n, |row| format!("add(row({row}))")));
        site.servers[0].kill()?;
        site.servers[0].start()?;
        Ok(filling + time(|| actor.send(&send("nobody", term("[incr(count, 1)]")))))
    }),
    ("obligations", 10_000, |site, n| {
        let (actor, operator) = (obedient(site)?, site.servers[0].operator()?);
        Ok(time(|| {
            fill(&actor, n, |row| format!("impose(task({row}), 0)"));
            actor.send(&send("nobody", term("[impose(last, 1)]")));
            while !operator.agent(&actor.name).unwrap().obligations.is_empty() {}
        }))
    }),
    ("mailbox", 1000, |site, n| {
        let pair = site.pairs("full", 1)?.remove(0);
        Ok(time(|| pair.send_all(n, 250).and_then(|()| pair.receive_all(n)).unwrap()))
    }),
    ("agents", 500, |site, n| {
        obedient(site)?;
        let newcomer = site.servers[0].newcomer()?;
        let adoption =
            |n| Adoption { name: format!("agent-{n}"), law: "law".into(), ..Adoption::default() };
        Ok(time(|| (0..n).for_each(|n| drop(newcomer.adopt(&adoption(n)).unwrap().unwrap()))))
    }),
    ("laws", 99, |site, n| {
        let operator = site.servers[0].operator()?;
        let files: Vec<_> = (0..=n).map(|n| puppet(&format!("law-{n}"), "").file()).collect();
        operator.load(&[&files[0]], &[])?;
        Ok(time(|| files[1..].iter().for_each(|file| drop(operator.load(&[file], &[]).unwrap()))))
    }),
    ("connections", 900, |site, n| {
        rlimit::increase_nofile_limit(u64::MAX)?;
        let operator = site.servers[0].operator()?;
        let connect = |_| {
            let socket = TcpStream::connect(operator.url().trim_start_matches("http://"));
            operator.health().map(|_| socket.unwrap()).unwrap()
        };
        Ok(time(|| drop((0..n).map(connect).collect::<Vec<_>>())))
    }),
    // From one level to eight.
    ("chain_depth", 1, |site, n| {
        let (server, last) = (&site.servers[0], n.min(8) - 1);
        let level = |level: usize| {
            let script = if level == last { "sent: [obey]" } else { "sent: [delegate]" };
            let mut draft = puppet(&format!("level-{level}"), script);
            draft.manifest.refines = level.checked_sub(1).map(|above| format!("level-{above}"));
            draft.file()
        };
        let actor = Site::actor(server, &(0..=last).map(level).collect::<Vec<_>>(), "ann")?;
        Ok(repeat(&actor, "[repeat(500, incr(count, 1))]"))
    }),
];

pub(crate) fn measure(figures: &mut Figures, lgi: &Path) -> Result<()> {
    for (what, size, load) in LOADS {
        let run = |size| load(&mut Site::new(lgi, &["north"])?, size).map(|it| it.as_secs_f64());
        let ratios =
            (0..3).map(|_| Ok(run(10 * size)? / run(size)?)).collect::<Result<Vec<_>>>()?;
        figures.hold(&format!("tenfold_{what}"), median(ratios), AtMost(TENFOLD));
    }
    refusals(figures, lgi)
}

/// The largest module of each shape that is admitted is compiled.
pub(crate) fn compilation(figures: &mut Figures) -> Result<()> {
    for (name, shape) in SHAPES {
        let module = Module::parse(strain::module(shape, largest(shape)).file())?;
        let engine = Engine::new(None)?;
        let took = time(|| drop(engine.admit(vec![module], &[]).unwrap()));
        figures.hold(&format!("hardest_compile_{name}_s"), took.as_secs_f64(), AtMost(10.0));
    }
    Ok(())
}

fn largest(shape: Shape) -> usize {
    let is_admitted = |size| match Module::parse(strain::module(shape, size).file()) {
        Err(ModuleError::TooHard(_)) => false,
        other => other.map(|_| true).unwrap(),
    };
    let (mut size, mut step) = (2, 1);
    while is_admitted(2 * size) {
        (step, size) = (size, 2 * size);
    }
    while step > size / 50 {
        size += if is_admitted(size + step) { step } else { 0 };
        step /= 2;
    }
    size
}

fn refusals(figures: &mut Figures, lgi: &Path) -> Result<()> {
    let site = Site::new(lgi, &["north"])?;
    let (actor, operator) = (obedient(&site)?, site.servers[0].operator()?);
    let (http, token) =
        (lgi_client::transport(&Default::default(), Duration::from_secs(60)), "0".repeat(64));
    let mut times = Vec::new();
    let half = REQUEST_BYTES / 2 - 50;
    for message in [
        "[".repeat(half) + &"]".repeat(half),
        format!("[{}0]", "0,".repeat(half)),
        "0".repeat(REQUEST_BYTES),
    ] {
        let request = http.post(format!("{}/v1/agents/ann/send", operator.url()));
        let request = request.header("authorization", format!("Bearer {token}"));
        let body = format!(r#"{{"to": "bob", "message": {message}}}"#);
        times.push(time(|| assert!(request.send(body).unwrap().status().is_client_error())));
    }
    for steps in [
        "spin",
        "leak(40000000)",
        "repeat(100000, incr(count, 1))",
        "deliver(nest(100000))",
        "repeat(900, add(pad(200000)))",
    ] {
        let send = send("nobody", term(&format!("[{steps}]")));
        times.push(time(|| {
            assert_eq!(actor.client.send(&actor.name, &send).unwrap().kind(), "fault")
        }));
    }
    let leak = Batch { sends: vec![send("nobody", term("[leak(65536), incr(count, 1)]")); 1000] };
    let leaked = |batches| {
        (0..batches).for_each(|_| drop(actor.client.send_all(&actor.name, &leak).unwrap()));
        memory(&site.servers[0], "VmRSS")
    };
    let (before, after) = (leaked(2)?, leaked(10)?);
    figures.hold("after_10000_leaks_more_mib", after - before, AtMost(32.0));
    let large: [Draft; 2] =
        [strain::module(SHAPES[0].1, 900_000), strain::module(SHAPES[6].1, 1_000_000)];
    for file in large.iter().map(Draft::file) {
        let mut refusal = None;
        times.push(time(|| refusal = operator.load(&[&file], &[]).err()));
        ensure!(
            refusal.is_some_and(|it| it.to_string().contains("effort")),
            "a hard module was not refused"
        );
    }
    let slowest = times.into_iter().max().unwrap_or_default();
    figures.hold("slowest_refusal_ms", slowest.as_secs_f64() * 1000.0, AtMost(1000.0));
    figures.hold("refusals_peak_mib", memory(&site.servers[0], "VmHWM")?, AtMost(256.0));
    Ok(())
}

fn obedient(site: &Site) -> Result<Actor> {
    site.under(&puppet("law", "sent: [obey], due: [incr(fired, 1)]"), "ann")
}

fn sends(site: &Site, steps: &str) -> Result<Duration> {
    Ok(repeat(&obedient(site)?, steps))
}

fn repeat(actor: &Actor, steps: &str) -> Duration {
    let send = send("nobody", term(steps));
    time(|| (0..20).for_each(|_| actor.send(&send)))
}

/// Has the law take so many steps, 500 to a ruling.
pub(crate) fn fill(actor: &Actor, count: usize, step: impl Fn(usize) -> String) {
    for rows in Vec::from_iter(0..count).chunks(500) {
        let steps: Vec<_> = rows.iter().map(|&row| step(row)).collect();
        actor.send(&send("nobody", term(&format!("[{}]", steps.join(", ")))));
    }
}
