//! How an agent ends, and what is left of it.

use lgi_abi::state::Entry;
use lgi_abi::{LawId, PublicKey};
use lgi_engine::HostFacts;
use lgi_protocol::api::Code;
use lgi_protocol::limits::IDEMPOTENCY_MS;

use crate::accounts::{Postings, flows};
use crate::ledger::elsewhere;
use crate::rows::{AgentRow, Flow, Key, Minute, Stage, Table, Timer};
use crate::ruling::{Home, agent_key, restored};
use crate::{Controller, Result};

/// A saved state that an adoption may get.
pub(crate) struct Offer {
    /// Its row.
    pub(crate) key: Key,
    /// What its migration does to the accounts, if the adoption gets it.
    pub(crate) postings: Postings,
    pub(crate) flows: Vec<Flow>,
}

impl Controller {
    /// Ends an agent that has quit, if its messages are settled. Until then a refund can still come.
    pub(crate) fn finish_quitting(&mut self, name: &str) -> Result<()> {
        let row = self.agent_row(name)?;
        if !row.is_quitting() || row.total_in_flight() > 0 {
            return Ok(());
        }
        let state = self.take_state(name)?;
        let (chain, saver) = (self.chain(row.law)?, row.key.filter(|_| row.saves));
        // A state that is saved still holds what it held.
        let lost = if saver.is_some() { Vec::new() } else { chain.forfeit(&state) };
        let ended = Minute::Ended.annotated(HostFacts::NONE, flows(&chain, &lost));
        self.record_leaving(name, &row, &state, ended)?;
        self.postings.tally(&chain, &lost);
        state.entries().for_each(|(entry, count)| self.write_entry(name, entry, count, 0));
        if let Some(key) = saver {
            let entries: Vec<_> = state.entries().map(|(Entry(bytes), n)| (bytes, n)).collect();
            let place = self.next_saved_key(key, row.law)?;
            self.ledger.put(place.number(row.life), &entries);
        }
        self.unwatch(name, &row);
        self.ledger.delete(Table::Returned.key().name(name));
        self.update(name, |row| (row.stage, row.actor) = (Stage::Gone, None))?;
        // For as long as its actor may repeat a send, it may also read its last mail.
        let until = self.now.saturating_add(IDEMPOTENCY_MS);
        self.set_timer(until, name, &row.life.to_be_bytes(), &Timer::Bury(row.life));
        Ok(())
    }

    /// Forgets an agent that has gone, unless another has its name by now.
    pub(crate) fn bury(&mut self, name: &str, life: u64) -> Result<()> {
        if self.find_row(name)?.is_some_and(|row| row.life == life) {
            self.drop_mailbox(name)?;
            self.ledger.delete(agent_key(name));
            self.count_agent(name, -1)?;
        }
        Ok(())
    }

    /// The last agent of a new one's name, if they have the same key. Any other is forgotten.
    pub(crate) fn predecessor(&mut self, home: &Home<'_>) -> Result<Option<AgentRow>> {
        match self.find_row(home.name)? {
            Some(last) if last.key.is_none() || last.key != home.key => {
                self.bury(home.name, last.life).map(|()| None)
            }
            last => Ok(last),
        }
    }

    /// Lets `get-state` find the oldest state that was saved under this key, and this law or an
    /// earlier version of it.
    pub(crate) fn offer_saved_state(&mut self, home: &mut Home<'_>) -> Result<Option<Offer>> {
        let Some(key) = home.key else { return Ok(None) };
        for law in home.chain.lineage().former.into_iter().chain([home.chain.id()]) {
            let all = saved_key(key, law);
            let Some(oldest) = self.ledger.first(&all, &all.end())? else { continue };
            if self.latest(law)? != home.chain.id() {
                continue;
            }
            let (old, mut state) = (self.chain(law)?, restored(self.saved_entries(&oldest)?));
            let migrated = self.migrate_state(&old, &mut state, home)?.map_err(|failure| {
                let why = home.chain.explain(&failure);
                Code::Conflict
                    .because(format!("this key has a saved state, which cannot be migrated: {why}"))
            })?;
            home.state.offer(state);
            let mut postings = Postings::default();
            let flows = postings.migrate([&old, &home.chain], &migrated);
            return Ok(Some(Offer { key: oldest, postings, flows }));
        }
        Ok(None)
    }

    /// Comes after all that have been saved, even within one millisecond.
    fn next_saved_key(&mut self, key: PublicKey, law: LawId) -> Result<Key> {
        let (all, mut time) = (saved_key(key, law), self.now);
        while let Some(later) = self.ledger.first(&all.clone().number(time), &all.end())? {
            let saved_at = later.0.get(all.0.len()..).and_then(<[u8]>::first_chunk);
            let next = saved_at.and_then(|&it| u64::from_be_bytes(it).checked_add(1));
            time = next.ok_or_else(|| self.ledger.damaged())?;
        }
        Ok(all.number(time))
    }

    /// Another process may just have taken them.
    fn saved_entries(&mut self, key: &Key) -> Result<Vec<(Vec<u8>, u32)>> {
        self.ledger.get(key)?.ok_or_else(elsewhere)
    }
}

fn saved_key(key: PublicKey, law: LawId) -> Key {
    Table::Saved.key().bytes(&key.0).bytes(&law.0).bytes(&[0])
}
