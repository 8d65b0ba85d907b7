//! Puts the journal's events to another law, to see which rulings would change.

mod inquiry;
mod states;
mod succession;

use lgi_abi::state::State;
use lgi_engine::{Chain, Module, Occasion, identify};
use lgi_protocol::api::{Code, Decision, JournalEntry, Law};

use crate::describe::decision;
use crate::rows::{Minute, Page};
use crate::ruling::restored;
use crate::timers::postpone;
use crate::{Controller, Result};
pub use inquiry::{Finding, Inquiry};
use succession::Succession;

/// What a replay went through.
#[derive(Clone, Debug)]
pub struct Replayed {
    /// The law whose events they were.
    pub law: Law,
    /// The time of the oldest.
    pub since: Option<u64>,
    /// How many were ruled on again.
    pub events: u64,
    /// How many were not: those recorded without a password that they may have had, and those that
    /// follow one whose changes did not fit the state under the new law.
    pub skipped: u64,
    /// How many more the journal has under the law's earlier versions, which a replay leaves out.
    pub before_upgrade: u64,
}

impl Controller {
    /// Rules again on every recorded event at the agents of a law, under `modules`. Calls `changed`
    /// with each entry on which they rule otherwise, and how. Nothing is stored.
    ///
    /// The law is `law`, or else the one with the name of the last module or of its superior. Each
    /// agent starts as it was at its oldest entry, and goes on as the new law leaves it.
    pub fn replay(
        &mut self,
        law: Option<&str>,
        modules: &[Module],
        mut changed: impl FnMut(JournalEntry, Decision),
    ) -> Result<Replayed> {
        identify(modules).map_err(|error| Code::NoChain.because(error))?;
        let law = self.law_to_replay(law, modules)?;
        let old = self.chain(law.id)?;
        let laws = Succession::new(self.admit_candidate(&old, modules)?, old);
        let mut states = self.oldest_states(law.id)?;
        let mut replayed = Replayed { law, since: None, events: 0, skipped: 0, before_upgrade: 0 };

        self.walk_journal(|this, last, page| {
            if page.law != replayed.law.id {
                if this.latest(page.law)? == replayed.law.id {
                    replayed.before_upgrade += page.rulings();
                }
                return Ok(());
            }
            replayed.since.get_or_insert(page.at);
            // An agent whose state is not known is left out, until its name begins again.
            let known = states.remove(&page.agent);
            let state = if page.begins() { Some(first_state(&laws.new, &page)?) } else { known };
            let state = match state {
                Some(mut state) if !page.is_concealed() => {
                    for (index, decision) in this.replay_page(&page, &laws, &mut state)? {
                        changed(this.entries(last, &page)?.swap_remove(index), decision);
                    }
                    replayed.events += page.rulings();
                    Some(state)
                }
                state => {
                    replayed.skipped += page.rulings();
                    state.and_then(|state| page.redo(state, &laws.old))
                }
            };
            if let Some(mut state) = state {
                state.settle();
                states.insert(page.agent, state);
            }
            Ok(())
        })?;
        Ok(replayed)
    }

    /// Gives each new ruling that differs, with the place of its minute.
    fn replay_page(
        &mut self,
        page: &Page,
        laws: &Succession,
        state: &mut State,
    ) -> Result<Vec<(usize, Decision)>> {
        let mut changes = Vec::new();
        for (index, minute) in page.minutes.iter().enumerate() {
            if !matches!(minute.plain(), Minute::Ruled { .. }) {
                continue;
            }
            let (occasion, recorded) =
                page.occasion(minute).ok_or_else(|| self.ledger.damaged())?;
            let event = occasion.event.clone();
            let owner = states::remove_due(state, &event);
            let (ruling, is_unanswered) = match laws.event(event.clone()) {
                Ok(event) => {
                    let facts = &laws.facts(&event, occasion.facts);
                    let judgement =
                        self.worker.rule(&laws.new, state, Occasion { event, facts, ..occasion });
                    let judgement = judgement.map_err(|error| Code::Unavailable.because(error))?;
                    let unanswered = owner.and_then(|owner| judgement.unanswered(owner));
                    (judgement.ruling, unanswered.is_some())
                }
                Err(failure) => (Err(failure), owner.is_some()),
            };
            if is_unanswered {
                postpone(state, &event, page.at).ok_or_else(|| self.ledger.damaged())?;
            }
            if !laws.agree(&event, recorded, &ruling) {
                changes.push((index, decision(&laws.new, &event, &ruling, None)));
            }
        }
        Ok(changes)
    }

    fn law_to_replay(&mut self, law: Option<&str>, modules: &[Module]) -> Result<Law> {
        let laws = self.laws()?;
        let mut names = modules.iter().rev().take(2).map(Module::name);
        let name = law.or_else(|| names.find(|&name| laws.iter().any(|law| law.name == name)));
        let unknown = || {
            Code::NotFound.because("no loaded law has the name of the last module or of its superior; name one with --law")
        };
        self.find_law(name.ok_or_else(unknown)?)
    }

    fn admit_candidate(&mut self, old: &Chain, modules: &[Module]) -> Result<Chain> {
        let mut recorded = old.modules();
        let bind = |module: &Module| match recorded.next().filter(|old| old.name() == module.name())
        {
            Some(old) => module.inherit(old).map_err(|error| Code::BadRequest.because(error)),
            None => Ok(module.clone()),
        };
        let modules = modules.iter().map(bind).collect::<Result<_>>()?;
        self.engine.admit_draft(modules).map_err(|error| error.problem())
    }
}

fn first_state(chain: &Chain, page: &Page) -> Result<State> {
    let mut state = chain.initial_state().map_err(|error| Code::TooLarge.because(error))?;
    if !page.offered.is_empty() {
        state.offer(restored(page.offered.iter().cloned()));
    }
    Ok(state)
}
