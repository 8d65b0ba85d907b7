//! Ten million messages, half of them across a link, to see that nothing grows without end.

use std::fs;
use std::path::Path;
use std::time::Instant;

use anyhow::Result;
use lgi_faults::server::Server;

use crate::figures::Figures;
use crate::figures::Target::AtMost;
use crate::traffic::{Site, memory, stream};

const STAGES: u64 = 20;
const PAIRS: usize = 4;
const WHAT: [&str; 3] = ["memory_mib", "descriptors", "store_mib"];

pub(crate) fn measure(figures: &mut Figures, lgi: &Path, messages: u64) -> Result<()> {
    let mut site = Site::new(lgi, &["north", "south"])?;
    let mut pairs = site.pairs("far", PAIRS / 2)?;
    let south = site.servers.pop();
    pairs.extend(site.pairs("near", PAIRS / 2)?);
    site.servers.extend(south);

    let (start, mut samples) = (Instant::now(), Vec::new());
    for stage in 1..=STAGES {
        stream(&pairs, 1, (messages / STAGES) as usize / PAIRS, 250)?;
        let sample = [usage(&site.servers[0])?, usage(&site.servers[1])?];
        eprintln!(
            "{:>10} messages {:>5.0} s  {WHAT:?} {sample:.0?}",
            messages / STAGES * stage,
            start.elapsed().as_secs_f64()
        );
        samples.push(sample);
    }
    // The journal must have filled before anything can level off.
    let (third, last) = samples[samples.len() / 2..].split_at(samples.len() / 4);
    for (at, server) in site.servers.iter().enumerate() {
        for (which, what) in WHAT.into_iter().enumerate() {
            let most = |quarter: &[[[f64; 3]; 2]]| {
                quarter.iter().map(|it| it[at][which]).fold(0.0, f64::max)
            };
            figures.note(&format!("{}_{what}", server.name), most(last));
            figures.hold(
                &format!("{}_{what}_last_vs_third", server.name),
                most(last) / most(third),
                AtMost(1.1),
            );
        }
    }
    Ok(())
}

fn usage(server: &Server) -> Result<[f64; 3]> {
    let descriptors = server.proc()?.join("fd").read_dir()?.count();
    let store = fs::metadata(server.data().join("store.redb"))?.len();
    Ok([memory(server, "VmRSS")?, descriptors as f64, store as f64 / f64::from(1 << 20)])
}
