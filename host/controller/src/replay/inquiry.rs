//! How a recorded ruling came about. The journal has no traces, so the event is ruled on again, in
//! the state that the agent had then.

use std::ops::ControlFlow;

use lgi_abi::state::State;
use lgi_engine::Chain;
use lgi_protocol::api::{Code, Explanation, JournalEntry, Problem};

use super::first_state;
use super::states::{Life, remove_due};
use crate::describe::explanation;
use crate::rows::{Flow, Minute, Page, Table};
use crate::ruling::restored;
use crate::{Controller, Result};

/// How many rows of the journal one step reads.
const ROWS: usize = 128;

/// An explanation that is being worked out. The state at an entry follows from a later one and all
/// changes since, and reading those must not hold up the controller, so it is done in steps.
pub struct Inquiry {
    entry: JournalEntry,
    page: Page,
    /// The entry's place in its page.
    index: usize,
    /// The agent's state at a moment before the journal reached `end`. What has changed since is
    /// in the journal up to there, whichever process changed it.
    later: State,
    life: Life,
    through: u64,
    end: u64,
}

/// The explanation, or else what to [`pursue`](Controller::pursue).
pub type Finding = ControlFlow<Explanation, Box<Inquiry>>;

impl Controller {
    /// Begins to explain an entry of the journal. One that may have had a password has no steps,
    /// and nor has one that is no ruling on an event.
    pub fn inquire(&mut self, seq: u64) -> Result<Finding> {
        let pages = self.pages_after(seq.saturating_sub(1), 1)?;
        let (last, page) = pages.into_iter().next().ok_or_else(|| missing(seq))?;
        let mut entries = self.entries(last, &page)?;
        let index = entries.iter().position(|it| it.seq == seq).ok_or_else(|| missing(seq))?;
        let entry = entries.swap_remove(index);

        let is_concealed = |minute: &Minute| matches!(minute.plain(), Minute::Concealed { .. });
        let concealed = page.minutes.iter().take(index + 1).any(is_concealed);
        if concealed
            || !matches!(page.minutes.get(index).map(Minute::plain), Some(Minute::Ruled { .. }))
        {
            let JournalEntry { event, ruling, .. } = entry;
            return Ok(Finding::Break(Explanation { event, steps: Vec::new(), concealed, ruling }));
        }
        let chain = self.chain(page.law)?;
        if page.begins() {
            let state = first_state(&chain, &page)?;
            return self.retrace(&chain, &page, index, state, seq).map(Finding::Break);
        }
        let later = self.ledger.committed(&Table::State.key().name(&page.agent))?;
        let (later, end, mut life) = (restored(later), self.totals()?.count, Life::default());
        life.note(&page);
        self.pursue(Box::new(Inquiry { entry, page, index, later, life, through: last, end }))
    }

    /// Takes an inquiry a step further.
    pub fn pursue(&mut self, mut inquiry: Box<Inquiry>) -> Result<Finding> {
        let (seq, pages) = (inquiry.entry.seq, self.pages_after(inquiry.through, ROWS)?);
        // This is read after the pages, so none was dropped unnoticed.
        if self.dropped()?.minutes > inquiry.through {
            return Err(missing(seq));
        }
        inquiry.through = pages.last().map_or(inquiry.end, |&(last, _)| last);
        for (_, page) in pages.iter().filter(|(_, page)| page.agent == inquiry.page.agent) {
            inquiry.life.note(page);
        }
        if inquiry.through < inquiry.end && !inquiry.life.is_past {
            return Ok(Finding::Continue(inquiry));
        }
        let Inquiry { page, index, later, life, .. } = *inquiry;
        let chain = self.chain(page.law)?;
        self.retrace(&chain, &page, index, life.first_state(later), seq).map(Finding::Break)
    }

    /// Rules on a page's minutes again, up to the one at `index`.
    fn retrace(
        &mut self,
        chain: &Chain,
        page: &Page,
        index: usize,
        mut state: State,
        seq: u64,
    ) -> Result<Explanation> {
        let mut explained = None;
        for minute in page.minutes.iter().take(index + 1) {
            let (occasion, recorded) =
                page.occasion(minute).ok_or_else(|| self.ledger.damaged())?;
            let event = occasion.event.clone();
            remove_due(&mut state, &event);
            let judgement = self.worker.rehearse(chain, &mut state, occasion, None);
            let judgement = judgement.map_err(|error| Code::Unavailable.because(error))?;
            explained = (judgement.ruling == *recorded)
                .then(|| explanation(&page.agent, chain, &event, &judgement));
            // The journal also has what was lost beside the ruling.
            let flows = || minute.flows().iter().map(Flow::describe).collect();
            explained.iter_mut().for_each(|explained| explained.ruling.flows = flows());
        }
        // Steps that lead to another ruling would explain nothing.
        explained.ok_or_else(|| {
            let why = "its law now rules otherwise, as it may if its signers have changed";
            Code::Conflict.because(format!("entry {seq} cannot be explained: {why}"))
        })
    }
}

fn missing(seq: u64) -> Problem {
    Code::NotFound.because(format!("the journal has no entry {seq}, or has it no longer"))
}
