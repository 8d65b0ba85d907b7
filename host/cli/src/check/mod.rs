//! `lgi check`.

mod junit;

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use clap::Args;
use indicatif::{ProgressBar, ProgressStyle};
use lgi_check::{Explored, Finding, FindingKind, Report, Runner, SetUp};
use lgi_protocol::text::printable;

use crate::files;
use crate::output::{Output, Status, join, plural, short};

#[derive(Args)]
#[command(after_help = "\
Examples:
  lgi check gl po ours.wasm --peer gl,purchase-server --junit check.xml --save findings
  lgi check --hostile gl po

The search is bounded, so a pass is evidence and no proof. The same arguments give the same search.")]
pub(crate) struct Check {
    /// The chain, root first: bundled names or paths
    #[arg(required = true, value_name = "MODULE")]
    chain: Vec<String>,
    /// Another chain whose agents take part, root first; may be repeated
    #[arg(long = "peer", value_name = "MODULE,...")]
    peers: Vec<String>,
    /// Start from where this scenario ends, with its laws as peers
    #[arg(long, value_name = "FILE")]
    set_up: Option<PathBuf>,
    /// Put a subordinate that proposes anything below the chain; only broken invariants count
    #[arg(long)]
    hostile: bool,
    /// A file from `lgi law sign`, for any level; may be repeated
    #[arg(short, long = "signature", value_name = "FILE")]
    signatures: Vec<PathBuf>,
    /// Search with this value for a setting, as a scenario's `set` takes it; may be repeated
    #[arg(long = "set", value_name = "SETTING=VALUE")]
    settings: Vec<String>,
    /// Which random search to make
    #[arg(long, value_name = "NUMBER", default_value_t = 0)]
    seed: u64,
    /// About how many events to rule on
    #[arg(long, value_name = "NUMBER", default_value_t = lgi_check::Check::EVENTS, value_parser = clap::value_parser!(u64).range(1..))]
    events: u64,
    /// Try every sequence of so many steps, however long that takes [default: as many as fit]
    #[arg(long, value_name = "STEPS")]
    depth: Option<usize>,
    /// Exit 1 on a warning too
    #[arg(long)]
    deny_warnings: bool,
    /// Write each finding's scenario into this folder
    #[arg(long, value_name = "FOLDER")]
    save: Option<PathBuf>,
    /// Write the result as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
}

impl Check {
    pub(crate) fn run(self, out: Output) -> Result<Status> {
        let (check, start) = (self.request()?, Instant::now());
        let style = ProgressStyle::with_template("{wide_bar} {human_pos} of {human_len} events")?;
        // It draws only on a terminal.
        let bar =
            ProgressBar::new(check.events.saturating_add(check.linked_events())).with_style(style);
        let folder = self.save.as_deref().unwrap_or(Path::new(""));
        let report = Runner::new(None)?.check(&check, folder, |events| bar.set_position(events));
        bar.finish_and_clear();
        let (report, took) = (report?, start.elapsed());

        let saved = report
            .findings
            .iter()
            .chain(&report.warnings)
            .map(|finding| self.save(finding))
            .collect::<Result<Vec<_>>>();
        let written =
            self.junit.as_ref().map(|file| junit::write(file, &self.chain, &report, took));
        out.show(&report, describe(&report, saved.as_deref().unwrap_or_default(), took))?;
        saved.and(written.transpose())?;
        let is_denied = self.deny_warnings && !report.warnings.is_empty();
        Ok(if report.passed && !is_denied { Status::Fine } else { Status::Failed })
    }

    fn request(&self) -> Result<lgi_check::Check> {
        let setting = |text: &String| {
            let pair =
                text.split_once('=').map(|(name, value)| (name.to_owned(), value.to_owned()));
            pair.ok_or_else(|| anyhow!("--set: {text:?} is not SETTING=VALUE"))
        };
        let set_up =
            |path: &PathBuf| anyhow::Ok(SetUp { text: files::text(path)?, path: path.clone() });
        Ok(lgi_check::Check {
            chain: self.paths(self.chain.iter().map(String::as_str))?,
            peers: self
                .peers
                .iter()
                .map(|peer| self.paths(peer.split(',')))
                .collect::<Result<_>>()?,
            set_up: self.set_up.as_ref().map(set_up).transpose()?,
            signatures: files::signatures(&self.signatures)?,
            settings: self.settings.iter().map(setting).collect::<Result<_>>()?,
            hostile: self.hostile,
            seed: self.seed,
            events: self.events,
            depth: self.depth,
        })
    }

    /// The modules as a scenario must name them, whose paths start from its own folder.
    fn paths<'a>(&self, names: impl Iterator<Item = &'a str>) -> Result<Vec<String>> {
        let path = |name: &str| {
            files::module(name)?;
            if lgi_laws::get(name).is_some() {
                return Ok(name.to_owned());
            }
            ensure!(
                Path::new(name).is_file(),
                "{name}: a scenario must name it, so give a file and not a pipe"
            );
            let path = match &self.save {
                Some(folder) => {
                    fs::create_dir_all(folder)
                        .with_context(|| format!("--save {}", folder.display()))?;
                    let file = fs::canonicalize(name)?;
                    pathdiff::diff_paths(&file, fs::canonicalize(folder)?).unwrap_or(file)
                }
                None => name.into(),
            };
            // Without an ending it could be taken for a bundled name.
            let path = if path.extension().is_some() { path } else { Path::new(".").join(path) };
            Ok(path.to_string_lossy().into_owned())
        };
        names.map(path).collect()
    }

    /// Never replaces a scenario, which may have been kept as a test.
    fn save(&self, finding: &Finding) -> Result<Option<PathBuf>> {
        let Some((folder, scenario)) = self.save.as_ref().zip(shown(finding)) else {
            return Ok(None);
        };
        let kind = serde_json::to_value(finding.kind)?;
        let subject = finding.invariant.as_deref().or(kind.as_str()).unwrap_or_default();
        let title = format!("{} {subject}", finding.law.as_deref().unwrap_or_default());
        let stem: String = title
            .chars()
            .take(80)
            .map(|c| if c.is_ascii_alphanumeric() { c } else { '-' })
            .collect();
        let names = (1..).map(|n| {
            if n == 1 { format!("{stem}.scenario") } else { format!("{stem}-{n}.scenario") }
        });
        let is_free = |file: &PathBuf| {
            !file.exists() || fs::read(file).is_ok_and(|old| old == scenario.as_bytes())
        };
        let file = names.map(|name| folder.join(name)).find(is_free).context("no name is free")?;
        fs::create_dir_all(folder)
            .and_then(|()| fs::write(&file, scenario))
            .with_context(|| file.display().to_string())?;
        Ok(Some(file))
    }
}

/// An overflow needs no steps to be understood.
fn shown(finding: &Finding) -> Option<&String> {
    finding.scenario.as_ref().filter(|_| finding.kind != FindingKind::Overflow)
}

fn describe(report: &Report, saved: &[Option<PathBuf>], took: Duration) -> String {
    let Report { passed, chain, hostile, invariants, findings, warnings, explored, .. } = report;
    if let Some(line) = closure(report) {
        return line;
    }
    let mut text = String::new();
    for (index, finding) in findings.iter().chain(warnings).enumerate() {
        let word = if index < findings.len() { "FAILED " } else { "warning:" };
        text += &format!("{word} {}\n", printable(&finding.message));
        // Its first line is the message again.
        for line in shown(finding).into_iter().flat_map(|scenario| scenario.lines().skip(1)) {
            text += format!("    {line}").trim_end();
            text += "\n";
        }
        if let Some(Some(file)) = saved.get(index) {
            text += &format!("  saved as {}\n", printable(&file.to_string_lossy()));
        }
        if shown(finding).is_some() {
            text += "\n";
        }
    }
    if let Some(last) = chain.last() {
        let names = join(chain.iter().map(|level| &level.name), " > ");
        let below = if *hostile { " with a hostile subordinate" } else { "" };
        let verdict =
            if *passed { "nothing found".to_owned() } else { plural(findings.len(), "finding") };
        let judged = plural(invariants.len(), "invariant");
        let caveat = if *passed { "\nThe search is bounded, so this is no proof." } else { "" };
        text += &format!(
            "{names} ({}){below}: {verdict}, {judged} judged\n{}{caveat}",
            short(last.id),
            effort(explored, took)
        );
    }
    text
}

/// What there is to say in the place of a search, if the chain is closed.
fn closure(report: &Report) -> Option<String> {
    let last = report.chain.last().filter(|_| report.closed)?;
    let (name, id) = (&last.name, short(last.id));
    Some(format!(
        "{name} ({id}) is closed, so no subordinate can stand under it; nothing was searched."
    ))
}

fn effort(
    &Explored { seed, steps, events, states, depth, actors, sends, linked }: &Explored,
    took: Duration,
) -> String {
    let linked =
        if linked > 0 { format!(" ({linked} on linked controllers)") } else { String::new() };
    format!(
        "Tried {steps} steps in {:.1} s: {events} events{linked}, {states} distinct states.\n\
         Exhaustive to depth {depth} for {} and {}; then at random, with --seed {seed}.",
        took.as_secs_f64(),
        plural(actors, "agent"),
        plural(sends, "send"),
    )
}
