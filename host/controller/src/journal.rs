//! The record of rulings. Each is written in the commit that carries it out.

use lgi_abi::state::State;
use lgi_abi::{Event, LawId, Level, TermBuf, Wire};
use lgi_engine::{Chain, Failure, FailureKind, Judgement};
use lgi_protocol::api::{
    Code, Decision, Happening, JournalEntry, JournalPage, JournalQuery, Outcome,
};
use lgi_protocol::limits::{BATCH, CHAIN_DEPTH, OPERATIONS, REQUEST_BYTES};

use lgi_store::log::{self, Totals};

use crate::describe::{Ruled, decision, happening};
use crate::laws::SHORT_ID;
use crate::rows::{AgentRow, Extent, Flow, Key, Minute, Page, Table, Window};
use crate::ruling::Home;
use crate::{Controller, Result, Shard, Topic, encoded};

/// How many rows one step drops.
const DROPPED: usize = 8;
/// A row takes pages for as long as it stays within this, which fits four of redb's pages.
const ROW_BYTES: usize = 16_000;
/// How soon it looks again, if other processes add to the journal too.
const LOOK_AGAIN_MS: u64 = 1000;

/// For how long the journal keeps a ruling. The oldest go in the next steps once a commit has passed
/// either bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Retention {
    /// The greatest age.
    pub milliseconds: u64,
    /// The most that all entries together take, without the store's own overhead.
    pub bytes: u64,
}

impl Default for Retention {
    /// A week, and 256 MiB.
    fn default() -> Self {
        Self { milliseconds: 7 * 24 * 60 * 60 * 1000, bytes: 256 << 20 }
    }
}

type Shown = (Happening, Decision, Vec<Outcome>);

impl Controller {
    /// Sets how long rulings stay in the journal.
    pub fn set_retention(&mut self, retention: Retention) {
        (self.retention, self.prune_at) = (retention, 0);
    }

    /// The next committed entries that a query wants. It looks at only so many, so there may be none although
    /// the journal goes on.
    pub fn journal(&mut self, query: &JournalQuery) -> Result<JournalPage> {
        check_query(query)?;
        if let Some(law) = &query.law
            && !self.laws()?.iter().any(|it| is_law(law, &it.name, it.id))
        {
            return Err(Code::NotFound.because(format!("no law {law:?} is loaded")));
        }
        let minutes = Window { left: self.dropped()?.minutes, entered: self.totals()?.count };
        if query.after > minutes.entered {
            let (after, last) = (query.after, minutes.entered);
            let why = format!(
                "there is no entry {after}: the journal ends at {last}, so it may have been restored"
            );
            return Err(Code::Conflict.because(why));
        }
        let mut through = query.after.max(minutes.left);
        if let Some(within) = query.within {
            through =
                self.last_before(self.now.saturating_sub(within), through, minutes.entered)?;
        }
        let (start, mut entries, mut bytes) = (through, Vec::new(), 0);
        while through - start < BATCH as u64 && bytes < REQUEST_BYTES && through < minutes.entered {
            let pages = self.pages_after(through, 1)?;
            if pages.is_empty() {
                break;
            }
            for (last, page) in pages {
                if through - start < BATCH as u64 {
                    bytes += encoded(&page).len();
                    let found = self.entries(last, &page)?.into_iter();
                    entries
                        .extend(found.filter(|entry| entry.seq > through && wants(query, entry)));
                    through = last;
                }
            }
        }
        Ok(JournalPage { entries, through, first: minutes.left + 1, last: minutes.entered })
    }

    pub(crate) fn minute(
        &mut self,
        home: &Home<'_>,
        event: &Event<'_>,
        room: [u64; CHAIN_DEPTH],
        judgement @ Judgement { ruling, overruled, .. }: &Judgement,
    ) -> Result<Minute> {
        if let secret_from @ Some(_) = home.chain.secret_from(event, judgement) {
            let shown = show(home.name, &home.chain, event, (ruling, overruled), secret_from);
            return Ok(Minute::Concealed {
                begins: event.is_first(),
                shown: self.ledger.json(&shown)?,
            });
        }
        // No ruling can use more, and a small number is short.
        let room = room.map(|room| room.min(OPERATIONS as u64));
        Ok(Minute::Ruled {
            event: event.to_bytes(),
            room,
            earlier: home.earlier,
            ruling: ruling.clone(),
            overruled: overruled.clone(),
        })
    }

    /// Writes down a visit, whose changes are not yet settled.
    pub(crate) fn record(&mut self, home: &mut Home<'_>) {
        let Home { name, address, key, chain, state, minutes, .. } = home;
        if minutes.is_empty() {
            return;
        }
        self.append(&Page {
            at: self.now,
            agent: (*name).to_owned(),
            address: address.clone(),
            key: *key,
            law: chain.id(),
            minutes: std::mem::take(minutes),
            changes: state
                .changes()
                .map(|(entry, before, now)| (entry.0.to_vec().into(), before, now))
                .collect(),
            offered: state.offered().map(|(entry, count)| (entry.0.to_vec(), count)).collect(),
        });
    }

    /// Writes down that an agent leaves its law with this state.
    pub(crate) fn record_leaving(
        &mut self,
        name: &str,
        row: &AgentRow,
        state: &State,
        minute: Minute,
    ) -> Result<()> {
        if self.rehearsal.is_some() {
            return Ok(());
        }
        let address = self.address_under(row.law, name)?;
        self.append(&Page {
            at: self.now,
            agent: name.to_owned(),
            address,
            key: row.key,
            law: row.law,
            minutes: vec![minute],
            changes: state
                .entries()
                .map(|(entry, count)| (entry.0.to_vec().into(), count, 0))
                .collect(),
            offered: Vec::new(),
        });
        Ok(())
    }

    /// Drops some of what is past the retention, and returns whether there was any.
    pub(crate) fn prune(&mut self) -> Result<bool> {
        if self.now < self.prune_at || !self.has(Shard::HUB) {
            return Ok(false);
        }
        let (totals, mut dropped) = (self.totals()?, self.dropped()?);
        let (rows, mut any) = (self.rows_after(dropped.minutes, DROPPED)?, false);
        let mut oldest = (rows.len() < DROPPED).then_some(self.now);
        for (last, row) in rows {
            // A page begins with its time.
            let at: u64 =
                lgi_abi::decode(&mut row.as_slice()).ok_or_else(|| self.ledger.damaged())?;
            let is_over = totals.bytes.saturating_sub(dropped.bytes) > self.retention.bytes;
            if !is_over && self.now < at.saturating_add(self.retention.milliseconds) {
                oldest = Some(at);
                break;
            }
            self.ledger.delete(Key(log::key(last)));
            dropped = Extent { minutes: last, bytes: dropped.bytes + row.len() as u64 };
            self.ledger.put(Table::Dropped.key(), &dropped);
            any = true;
        }
        self.prune_at = oldest.map_or(0, |at| at.saturating_add(self.retention.milliseconds));
        if self.ledger.is_shared() {
            self.prune_at = self.prune_at.min(self.now.saturating_add(LOOK_AGAIN_MS));
        }
        self.journal_room =
            self.retention.bytes.saturating_sub(totals.bytes.saturating_sub(dropped.bytes));
        Ok(any)
    }

    /// Notes what a commit is about to add.
    pub(crate) fn count_journal(&mut self) {
        let bytes = self.ledger.log.iter().map(|entry| entry.bytes.len() as u64).sum();
        match self.journal_room.checked_sub(bytes) {
            Some(room) if self.retention.milliseconds > 0 => self.journal_room = room,
            _ => self.prune_at = 0,
        }
    }

    /// The committed pages with a minute of a higher number, from so many rows. Each comes with the
    /// number of its last.
    pub(crate) fn pages_after(&mut self, seq: u64, rows: usize) -> Result<Vec<(u64, Page)>> {
        let mut pages = Vec::<(u64, Page)>::new();
        for (mut last, row) in self.rows_after(seq, rows)? {
            let (mut rest, start) = (row.as_slice(), pages.len());
            while !rest.is_empty() {
                pages.push((0, lgi_abi::decode(&mut rest).ok_or_else(|| self.ledger.damaged())?));
            }
            for (number, page) in pages.iter_mut().skip(start).rev() {
                (*number, last) = (last, last.saturating_sub(page.minutes.len() as u64));
            }
        }
        pages.retain(|&(last, _)| last > seq);
        Ok(pages)
    }

    /// Calls `each` with every page, oldest first.
    pub(crate) fn walk_journal(
        &mut self,
        mut each: impl FnMut(&mut Self, u64, Page) -> Result<()>,
    ) -> Result<()> {
        let mut pages = self.pages_after(0, 1)?;
        while let Some(&(seq, _)) = pages.last() {
            pages.into_iter().try_for_each(|(last, page)| each(self, last, page))?;
            pages = self.pages_after(seq, 1)?;
        }
        Ok(())
    }

    /// A page as the API shows it. `last` is the number of its last minute.
    pub(crate) fn entries(&mut self, last: u64, page: &Page) -> Result<Vec<JournalEntry>> {
        let (chain, agent) = (self.chain(page.law)?, &page.agent);
        let first = (last + 1).saturating_sub(page.minutes.len() as u64);
        let entry = |(seq, minute): (u64, &Minute)| {
            let (event, mut ruling, overruled) = match minute.plain() {
                Minute::Ruled { event, ruling, overruled, .. } => {
                    let event =
                        Event::take(&mut event.as_slice()).ok_or_else(|| self.ledger.damaged())?;
                    show(agent, &chain, &event, (ruling, overruled), None)
                }
                Minute::Concealed { shown, .. } => self.ledger.parse_json(shown)?,
                Minute::Ended => notice(agent, Happening::ENDED, Outcome::Accepted),
                Minute::Moved(law, migration) => {
                    let (new, event) =
                        (self.chain(*law)?, Event::Upgraded { level: 0, obligations: &[] });
                    let (mut happening, decision, _) =
                        show(agent, &new, &event, (migration, &[]), None);
                    happening.term = Some(TermBuf::text(&law.to_string()));
                    (happening, decision, Vec::new())
                }
                Minute::Abandoned(why) => {
                    let why = format!(
                        "the adoption failed, and none of its rulings was carried out: {why}"
                    );
                    notice(
                        agent,
                        Happening::ABANDONED,
                        chain.explain(&FailureKind::Refused.at(chain.last_level(), why)),
                    )
                }
                Minute::Annotated(..) => return Err(self.ledger.damaged()),
            };
            ruling.flows = minute.flows().iter().map(Flow::describe).collect();
            let (at, law, law_id) = (page.at, chain.name().to_owned(), page.law);
            Ok(JournalEntry { seq, at, law, law_id, event, ruling, overruled })
        };
        (first..).zip(&page.minutes).map(entry).collect()
    }

    fn append(&mut self, page: &Page) {
        let (mut bytes, count) = (Vec::with_capacity(512), page.minutes.len() as u64);
        lgi_abi::encode(page, &mut bytes);
        let has_room = |row: &log::Entry| {
            row.bytes.len() + bytes.len() <= ROW_BYTES
                && lgi_abi::decode(&mut row.bytes.as_slice()) == Some(page.at)
        };
        match self.ledger.log.last_mut() {
            Some(row) if has_room(row) => {
                row.bytes.extend(bytes);
                row.count += count;
            }
            _ => {
                self.ledger.log.push(log::Entry { count, bytes });
                self.news.topics.insert(Topic::Journal);
            }
        }
    }

    fn rows_after(&mut self, seq: u64, limit: usize) -> Result<Vec<(u64, Vec<u8>)>> {
        let rows =
            self.ledger.scan(&log::key(seq.saturating_add(1)), &[log::ENTRIES + 1], limit)?;
        let numbered =
            |(key, row): (Vec<u8>, _)| Some((u64::from_be_bytes(*key.last_chunk()?), row));
        rows.into_iter().map(numbered).collect::<Option<_>>().ok_or_else(|| self.ledger.damaged())
    }

    pub(crate) fn totals(&mut self) -> Result<Totals> {
        Ok(Totals::read(self.ledger.read(log::TOTALS)?.as_deref()))
    }

    pub(crate) fn dropped(&mut self) -> Result<Extent> {
        Ok(self.ledger.get(&Table::Dropped.key())?.unwrap_or_default())
    }

    /// The number of the last minute before a time, between two numbers. Times never go down.
    fn last_before(&mut self, time: u64, mut low: u64, mut high: u64) -> Result<u64> {
        while low < high {
            let middle = low.midpoint(high);
            match self.pages_after(middle, 1)?.first() {
                Some((_, page)) if page.at < time => low = middle + 1,
                _ => high = middle,
            }
        }
        Ok(low)
    }
}

fn show(
    agent: &str,
    chain: &Chain,
    event: &Event<'_>,
    (ruling, overruled): (&Ruled, &[Failure]),
    secret_from: Option<Level>,
) -> Shown {
    let overruled = overruled.iter().map(|failure| chain.explain(failure)).collect();
    let happening = happening(agent, chain, event, secret_from == Some(0));
    (happening, decision(chain, event, ruling, secret_from), overruled)
}

/// An entry that is no ruling.
fn notice(agent: &str, kind: &str, outcome: Outcome) -> Shown {
    let (agent, kind) = (agent.to_owned(), kind.to_owned());
    let happening = Happening { agent, kind, peer: None, term: None, cause: None };
    (happening, Decision { outcome, operations: Vec::new(), flows: Vec::new() }, Vec::new())
}

/// A misspelt word would otherwise look like a journal with nothing to show.
fn check_query(query: &JournalQuery) -> Result<()> {
    let events = Happening::kinds();
    for (what, word, known) in
        [("event", &query.event, events.as_slice()), ("outcome", &query.outcome, &Outcome::KINDS)]
    {
        if let Some(word) = word.as_deref().filter(|word| !known.contains(word)) {
            return Err(Code::BadRequest
                .because(format!("{word:?} is no {what}; expected {}", known.join(", "))));
        }
    }
    Ok(())
}

fn wants(query: &JournalQuery, entry: &JournalEntry) -> bool {
    let is =
        |wanted: &Option<String>, actual: &str| wanted.as_deref().is_none_or(|it| it == actual);
    is(&query.agent, &entry.event.agent)
        && is(&query.event, &entry.event.kind)
        && is(&query.outcome, entry.ruling.outcome.kind())
        && query.law.as_ref().is_none_or(|law| is_law(law, &entry.law, entry.law_id))
}

/// Unlike elsewhere, a name may stand for several laws.
fn is_law(wanted: &str, name: &str, id: LawId) -> bool {
    wanted == name || (wanted.len() >= SHORT_ID && id.to_string().starts_with(wanted))
}
