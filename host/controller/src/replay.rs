//! Puts the journal's events to another law, to see which rulings would change.

use std::collections::{BTreeMap, HashMap};

use lgi_abi::manifest::Kind;
use lgi_abi::state::{Entry, State};
use lgi_abi::{Event, LawId, LawRef, Op, Sender};
use lgi_engine::{Chain, Module, Occasion};
use lgi_protocol::api::{Code, Decision, JournalEntry, Law};

use crate::describe::{Ruled, decision};
use crate::rows::{Minute, Page};
use crate::ruling::restored;
use crate::{Controller, Result};

/// What a replay went through.
#[derive(Clone, Debug)]
pub struct Replayed {
    /// The law whose events they were.
    pub law: Law,
    /// How many were ruled on again.
    pub events: u64,
    /// How many were not, since they were recorded without a password that they may have had.
    pub concealed: u64,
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
        let law = self.law_to_replay(law, modules)?;
        let old = self.chain(law.id)?;
        let new = self.admit_candidate(&old, modules)?;
        let mut states = self.oldest_states(law.id)?;
        let (ids, mut replayed) = (
            Renaming { old: old.ids(), new: new.ids() },
            Replayed { law, events: 0, concealed: 0 },
        );

        let mut seq = 0;
        while let Some((last, page)) = self.page_after(seq)? {
            seq = last;
            if page.law != old.id() {
                continue;
            }
            let state = states.entry(page.agent.clone()).or_default();
            if page.begins() {
                *state = new.initial_state().map_err(|error| Code::TooLarge.because(error))?;
                if !page.offered.is_empty() {
                    state.offer(restored(page.offered.iter().cloned()));
                }
            }
            if page.minutes.iter().any(|minute| matches!(minute, Minute::Concealed { .. })) {
                replayed.concealed += page.minutes.len() as u64;
                page.redo(state);
            } else {
                for (index, decision) in
                    self.replay_page(&page, &new, &ids, state, &mut replayed)?
                {
                    changed(self.entries(last, &page)?.swap_remove(index), decision);
                }
            }
            state.settle(|_, _| ());
        }
        Ok(replayed)
    }

    /// Gives each new ruling that differs, with the place of its minute.
    fn replay_page(
        &mut self,
        page: &Page,
        chain: &Chain,
        ids: &Renaming,
        state: &mut State,
        replayed: &mut Replayed,
    ) -> Result<Vec<(usize, Decision)>> {
        let mut changes = Vec::new();
        for (index, minute) in page.minutes.iter().enumerate() {
            let Minute::Ruled { event, room, ruling: recorded, .. } = minute else { continue };
            let event =
                lgi_abi::decode(&mut event.as_slice()).ok_or_else(|| self.ledger.damaged())?;
            let event = ids.event(event);
            remove_due(state, &event);
            let (now, home, key) = (page.at, &page.address, page.key);
            let occasion = Occasion { now, home, key, event: event.clone(), room: *room };
            let judgement = self.worker.rule(chain, state, occasion);
            let ruling = judgement.map_err(|error| Code::Unavailable.because(error))?.ruling;
            replayed.events += 1;
            if !ids.agree(recorded, &ruling) {
                changes.push((index, decision(chain, &event, &ruling, false)));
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

    /// A candidate is tried before anyone signs it, so its legislators are left out.
    fn admit_candidate(&mut self, old: &Chain, modules: &[Module]) -> Result<Chain> {
        let mut recorded = old.modules();
        let bind = |module: &Module| match recorded.next().filter(|old| old.name() == module.name())
        {
            Some(old) => module.inherit(old)?.unbind(&Kind::Legislator),
            None => module.unbind(&Kind::Legislator),
        };
        let modules = modules.iter().map(bind).collect::<std::result::Result<_, _>>();
        let modules = modules.map_err(|error| Code::BadRequest.because(error))?;
        self.engine.admit(modules, &[]).map_err(|error| error.problem())
    }

    /// The state of each of a law's agents before its oldest page, if that is not its beginning.
    fn oldest_states(&mut self, law: LawId) -> Result<HashMap<String, State>> {
        #[derive(Default)]
        struct Life {
            /// What each entry was before its first change.
            first: BTreeMap<Vec<u8>, u32>,
            is_over: bool,
        }

        let (mut lives, mut seq) = (HashMap::<String, Life>::new(), 0);
        while let Some((last, page)) = self.page_after(seq)? {
            seq = last;
            if page.law != law {
                continue;
            }
            let life = lives.entry(page.agent.clone()).or_default();
            life.is_over |= page.begins();
            if !life.is_over {
                life.is_over = matches!(page.minutes.as_slice(), [Minute::Ended]);
                for (entry, before, _) in page.changes {
                    life.first.entry(entry).or_insert(before);
                }
            }
        }
        let mut states = HashMap::new();
        for (name, life) in lives {
            let mut state = if life.is_over { State::default() } else { self.take_state(&name)? };
            life.first.iter().for_each(|(entry, &count)| state.restore(Entry(entry), count));
            states.insert(name, state);
        }
        Ok(states)
    }
}

impl Page {
    fn begins(&self) -> bool {
        match self.minutes.first() {
            Some(Minute::Ruled { event, .. }) => {
                lgi_abi::decode(&mut event.as_slice()).is_some_and(|it: Event<'_>| it.is_first())
            }
            Some(Minute::Concealed { begins, .. }) => *begins,
            _ => false,
        }
    }

    /// Makes the recorded changes.
    fn redo(&self, state: &mut State) {
        self.changes.iter().for_each(|(entry, _, after)| state.restore(Entry(entry), *after));
    }
}

/// An obligation is no longer pending when its law hears that it is due.
fn remove_due(state: &mut State, event: &Event<'_>) {
    let Event::ObligationDue { level, obligation } = *event else { return };
    let is_it = |entry: &Entry<'_>| {
        entry.due().is_some() && (entry.level(), entry.term()) == (level, obligation)
    };
    let due = state.entries().map(|(entry, _)| entry).find(is_it).map(|entry| entry.0.to_vec());
    due.into_iter().for_each(|entry| state.remove(Entry(&entry)));
}

/// Puts the new law's ids in the place of the old one's, level by level, so that agents which
/// shared a level still do.
struct Renaming {
    old: Vec<LawId>,
    new: Vec<LawId>,
}

impl Renaming {
    /// Two failures of one kind agree, whatever their words.
    fn agree(&self, recorded: &Ruled, new: &Ruled) -> bool {
        match (recorded, new) {
            (Ok(recorded), Ok(new)) => recorded
                .operations()
                .map(|(_, op)| self.op(op))
                .eq(new.operations().map(|(_, op)| op)),
            (Err(recorded), Err(new)) => recorded.kind == new.kind,
            _ => false,
        }
    }

    fn event<'a>(&self, mut event: Event<'a>) -> Event<'a> {
        match &mut event {
            Event::Arrived { from, .. } | Event::Created { creator: from, .. } => self.sender(from),
            Event::Exception { failed, .. } => *failed = self.op(failed.clone()),
            Event::Adopted { certificates, .. } => {
                certificates.iter_mut().for_each(|it| self.maker(it))
            }
            Event::Certified(it) | Event::CertifiedOther(it) => self.maker(it),
            _ => {}
        }
        event
    }

    fn op<'a>(&self, mut op: Op<'a>) -> Op<'a> {
        if let Op::Forward(lgi_abi::Recipient { law: LawRef::Id(id), .. }, _) = &mut op {
            self.rename(id);
        }
        op
    }

    fn sender(&self, sender: &mut Sender<'_>) {
        if sender.law.ids == self.old {
            sender.law.ids.clone_from(&self.new);
        } else {
            sender.law.ids.iter_mut().for_each(|id| self.rename(id));
        }
    }

    fn maker(&self, certificate: &mut lgi_abi::Certificate<'_>) {
        certificate.maker.iter_mut().for_each(|maker| self.rename(&mut maker.law));
    }

    fn rename(&self, id: &mut LawId) {
        if let Some((_, new)) = self.old.iter().zip(&self.new).find(|(old, _)| *old == id) {
            *id = *new;
        }
    }
}
