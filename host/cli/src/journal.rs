//! `lgi log`, `lgi explain` and `lgi replay`.

use std::fs::File;
use std::io::BufReader;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::Args;
use lgi_controller::{Controller, Replayed};
use lgi_engine::Engine;
use lgi_protocol::api::{Decision, JournalEntry, JournalQuery};
use lgi_protocol::limits::WAIT_SECONDS;
use lgi_protocol::text::{printable, time};
use lgi_protocol::{Digest, milliseconds};
use lgi_store::{Memory, backup};
use serde_json::json;

use crate::output::{Output, Status, join, plural, short};
use crate::remote::{Remote, check_agent};
use crate::{files, law, tree};

#[derive(Args)]
pub(crate) struct Log {
    /// Only the rulings at this agent
    #[arg(long, value_name = "NAME")]
    agent: Option<String>,
    /// Only those under this law: its name, its id, or at least eight digits of that
    #[arg(long)]
    law: Option<String>,
    /// Only events of this kind, such as sent, arrived or exception
    #[arg(long, value_name = "KIND")]
    event: Option<String>,
    /// Only accepted, refused, blocked or fault
    #[arg(long, value_name = "KIND")]
    outcome: Option<String>,
    /// Only those of the last while, such as 10m
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    since: Option<Duration>,
    /// Only those after the entry with this number
    #[arg(long, value_name = "NUMBER", default_value_t = 0)]
    after: u64,
    /// Keep waiting for more
    #[arg(short, long)]
    follow: bool,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Args)]
pub(crate) struct Explain {
    /// The entry's number, which `lgi log` prints first
    #[arg(value_name = "NUMBER")]
    seq: u64,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Args)]
#[command(after_help = "\
Each agent starts as it was at its oldest entry, and goes on as the candidate leaves it. The events \
are the recorded ones, whatever the candidate would have sent. A module that has not been bound \
takes the settings of the one it replaces. Exits 1 if any ruling would change.")]
pub(crate) struct Replay {
    /// The candidate chain, root first: bundled names or paths
    #[arg(long, required = true, num_args = 1.., value_name = "MODULE")]
    with: Vec<String>,
    /// The law that it would replace [default: the one named as its last module, or as that one's superior]
    #[arg(long)]
    law: Option<String>,
    /// Read the journal in a file from `lgi backup`, and ask no controller
    #[arg(long, value_name = "FILE")]
    backup: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
}

impl Log {
    pub(crate) fn run(self, out: Output) -> Result<Status> {
        let Self { agent, law, event, outcome, since, after, follow, remote } = self;
        agent.as_deref().map(check_agent).transpose()?;
        let (client, within) = (remote.operator()?, since.map(milliseconds));
        let mut query = JournalQuery { after, within, agent, law, event, outcome, wait: 0 };
        // A busy controller's journal would otherwise never end.
        let mut end = None;
        loop {
            let page = client.journal(&query)?;
            if query.after > 0 && page.first > query.after + 1 {
                eprintln!(
                    "Entries {} to {} are past the journal's retention.",
                    query.after + 1,
                    page.first - 1
                );
            }
            page.entries.iter().try_for_each(|entry| out.show(entry, line(entry)).map(drop))?;
            if !follow && page.through >= *end.get_or_insert(page.last) {
                return Ok(Status::Fine);
            }
            (query.after, query.within) = (page.through.max(query.after), None);
            query.wait = if follow { WAIT_SECONDS } else { 0 };
        }
    }
}

impl Explain {
    pub(crate) fn run(self, out: Output) -> Result<Status> {
        let explanation = self.remote.operator()?.explain(self.seq)?;
        out.show(&explanation, tree::draw(&explanation))
    }
}

impl Replay {
    pub(crate) fn run(self, out: Output) -> Result<Status> {
        let modules = files::modules(&self.with)?;
        let mut controller =
            Controller::open(Box::new(self.store()?), Engine::new(None)?, Digest::random()?)?;
        let mut changes = Vec::new();
        let replayed = controller
            .replay(self.law.as_deref(), &modules, |entry, new| changes.push((entry, new)));
        let Replayed { law, since, events, skipped, before_upgrade } =
            replayed.map_err(lgi_client::Error::Problem)?;

        let change = |(entry, new): &(JournalEntry, Decision)| {
            format!("{}\n    was  {}\n    now  {new}\n", heading(entry), entry.ruling)
        };
        let left_out = match skipped {
            0 => String::new(),
            _ => format!(" {skipped} more could not be replayed, since a password was left out."),
        };
        let earlier = match before_upgrade {
            0 => String::new(),
            _ => format!(
                " {before_upgrade} from before its last upgrade are left out; --law with an earlier id replays those."
            ),
        };
        let (changed, under) =
            (changes.len(), format!("{} ({})", law::levels(&law), short(law.id)));
        let since = since.filter(|_| events > 0);
        let nothing = || {
            format!(
                "the journal has no ruling under {under} to replay; `lgi log` shows what it has, and --law picks another.{earlier}"
            )
        };
        let oldest = since.with_context(nothing)?;
        let since = time(oldest);
        let total = plural(events as usize, "ruling");
        let text = format!(
            "{}{changed} of {total} under {under} since {since} would change.{left_out}{earlier}",
            join(changes.iter().map(change), "")
        );
        let changes: Vec<_> =
            changes.iter().map(|(entry, new)| json!({ "recorded": entry, "new": new })).collect();
        out.show(
            &json!({ "law": law, "since": oldest, "replayed": events, "skipped": skipped, "before_upgrade": before_upgrade, "changes": changes }),
            text,
        )?;
        Ok(if changed == 0 { Status::Fine } else { Status::Failed })
    }

    /// A copy of the controller's store. It holds a private key, so it is never written to disk.
    fn store(&self) -> Result<Memory> {
        let mut store = Memory::default();
        if let Some(path) = &self.backup {
            let mut read =
                || anyhow::Ok(backup::restore(BufReader::new(File::open(path)?), &mut store)?);
            read().with_context(|| path.display().to_string())?;
        } else {
            backup::restore(BufReader::new(self.remote.operator()?.backup()?), &mut store)?;
        }
        Ok(store)
    }
}

fn heading(JournalEntry { seq, at, law, event, .. }: &JournalEntry) -> String {
    format!("{seq}  {}  {}  {event}", time(*at), printable(law))
}

fn line(entry: &JournalEntry) -> String {
    let overruled = entry.overruled.iter().map(|outcome| format!("; it stood, though {outcome}"));
    format!("{}  =>  {}{}", heading(entry), entry.ruling, join(overruled, ""))
}
