//! Works out an agent's state from the changes in the journal.

use std::collections::{BTreeMap, HashMap};

use lgi_abi::state::{Entry, State};
use lgi_abi::{Event, LawId, Level, Wire};
use lgi_engine::{Chain, Occasion};

use crate::describe::Ruled;
use crate::rows::{Minute, Page};
use crate::{Controller, Result};

/// The life that an agent was in at some page, as the pages from there on show it.
#[derive(Default)]
pub(super) struct Life {
    /// What each entry was before its first change.
    first: BTreeMap<Vec<u8>, u32>,
    /// Whether it has ended or moved, or another has begun, so that the present state is not its own.
    pub(super) is_past: bool,
}

impl Life {
    /// Takes in the agent's next page.
    pub(super) fn note(&mut self, page: &Page) {
        self.is_past |= page.begins();
        if !self.is_past {
            self.is_past = matches!(
                page.minutes.first().map(Minute::plain),
                Some(Minute::Ended | Minute::Moved(_, Ok(_)))
            );
            for (entry, before, _) in &page.changes {
                self.first.entry(entry.to_vec()).or_insert(*before);
            }
        }
    }

    /// The state before the first of those pages, given one from any moment up to the last.
    pub(super) fn first_state(&self, later: State) -> State {
        let mut state = if self.is_past { State::default() } else { later };
        self.first.iter().for_each(|(entry, &count)| state.restore(Entry(entry), count));
        state
    }
}

impl Controller {
    /// The state of each of a law's agents before its oldest page, if that is not its beginning.
    pub(super) fn oldest_states(&mut self, law: LawId) -> Result<HashMap<String, State>> {
        let mut lives = HashMap::<String, Life>::new();
        self.walk_journal(|_, _, page| {
            if page.law == law {
                lives.entry(page.agent.clone()).or_default().note(&page);
            }
            Ok(())
        })?;
        let mut states = HashMap::new();
        for (name, life) in lives {
            let state = life.first_state(self.take_state(&name)?);
            states.insert(name, state);
        }
        Ok(states)
    }
}

impl Page {
    /// What the law was asked in one of its minutes, and how it ruled, if that is recorded.
    pub(super) fn occasion<'a>(&'a self, minute: &'a Minute) -> Option<(Occasion<'a>, &'a Ruled)> {
        let &Minute::Ruled { ref event, room, earlier, ref ruling, .. } = minute.plain() else {
            return None;
        };
        let (event, facts) = (Wire::take(&mut event.as_slice())?, minute.facts());
        let (now, home, key) = (self.at, &self.address, self.key);
        Some((Occasion { now, home, key, event, room, earlier, facts }, ruling))
    }

    pub(super) fn begins(&self) -> bool {
        match self.minutes.first().map(Minute::plain) {
            Some(Minute::Ruled { event, .. }) => {
                Wire::take(&mut event.as_slice()).is_some_and(|it: Event<'_>| it.is_first())
            }
            Some(Minute::Concealed { begins, .. }) => *begins,
            _ => false,
        }
    }

    pub(super) fn is_concealed(&self) -> bool {
        self.minutes.iter().any(|minute| matches!(minute.plain(), Minute::Concealed { .. }))
    }

    pub(super) fn rulings(&self) -> u64 {
        self.minutes
            .iter()
            .filter(|it| matches!(it.plain(), Minute::Ruled { .. } | Minute::Concealed { .. }))
            .count() as u64
    }

    /// Makes the changes that were recorded under `old`, if what they change is in `state` as it
    /// was then.
    pub(super) fn redo(&self, mut state: State, old: &Chain) -> Option<State> {
        // The changes of a beginning are those from no state at all.
        let initial = self.begins().then(|| old.initial_state().ok()).flatten();
        let (initial, present) = (initial.as_ref().map(counts), counts(&state));
        let mut changes = BTreeMap::new();
        for (entry, before, after) in &self.changes {
            let before = initial
                .as_ref()
                .map_or(*before, |it| it.get(entry.as_slice()).copied().unwrap_or_default());
            changes.entry(entry.as_slice()).or_insert((before, *after));
        }
        changes.retain(|_, (before, after)| before != after);
        let fits =
            changes.iter().all(|(entry, (before, _))| present.get(entry).unwrap_or(&0) == before);
        changes.into_iter().for_each(|(entry, (_, after))| state.restore(Entry(entry), after));
        fits.then_some(state)
    }
}

/// An obligation is no longer pending when its law hears that it is due. Gives its level, if the
/// state had it.
pub(super) fn remove_due(state: &mut State, event: &Event<'_>) -> Option<Level> {
    let Event::ObligationDue { level, obligation } = *event else { return None };
    let is_it = |entry: &Entry<'_>| {
        entry.due().is_some() && (entry.level(), entry.term()) == (level, obligation)
    };
    let due = state.entries().map(|(entry, _)| entry).find(is_it)?.0.to_vec();
    state.remove(Entry(&due));
    Some(level)
}

fn counts(state: &State) -> BTreeMap<&[u8], u32> {
    state.entries().map(|(entry, count)| (entry.0, count)).collect()
}
