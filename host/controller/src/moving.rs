//! Takes agents from a law to its successor, one at a time.
//!
//! An agent moves in one commit, between two of its events, whatever it has in flight. Its new law
//! translates what an earlier version made, and what a later one made waits until it has moved.

use lgi_abi::Level;
use lgi_abi::state::State;
use lgi_engine::{AdmissionError, Chain, Failure, HostFacts, Migrated};
use lgi_protocol::api::{Code, Outcome};

use crate::rows::{AgentRow, Key, Minute, Place, Stage, Table};
use crate::ruling::Home;
use crate::{Controller, Note, Result, Shard, Shards};

pub(crate) type Moved = std::result::Result<Migrated, Failure>;

impl Controller {
    /// Has every process look at all its agents, from the first on.
    pub(crate) fn start_moving(&mut self) {
        Shards::ALL
            .iter()
            .for_each(|shard| self.ledger.put(moving_key(shard), &Table::Agent.key().0));
        self.ledger.amend();
        (self.may_be_moving, self.sweep) = (true, None);
    }

    /// Whether some agents may have yet to follow an upgrade.
    pub fn is_moving(&mut self) -> Result<bool> {
        Ok(!self.ledger.all::<()>(&Table::Moving.key())?.is_empty())
    }

    /// Looks at the next agent, and moves it if its law has a successor. Returns whether there was
    /// any of that to do.
    pub(crate) fn move_next(&mut self) -> Result<bool> {
        let Some(from) = self.sweep()? else { return Ok(false) };
        match self.agent_from(&from)? {
            Some((name, row, next)) => {
                if self.has(Shard::of(&name)) {
                    self.move_agent(&name, &row)?;
                }
                self.sweep = Some(next);
            }
            None => {
                self.ledger.mine.iter().for_each(|shard| self.ledger.delete(moving_key(shard)));
                (self.may_be_moving, self.sweep) = (false, None);
                // What still waits for an agent to move must now go back.
                self.wake(&Table::Line.key())?;
            }
        }
        Ok(true)
    }

    /// Where to go on, if some of this process's agents may have yet to move.
    pub(crate) fn sweep(&mut self) -> Result<Option<Key>> {
        if self.may_be_moving && self.sweep.is_none() {
            let rows = self.ledger.all(&Table::Moving.key())?.into_iter();
            let is_ours =
                |(key, _): &(Key, _)| key.rest().iter().any(|&it| self.has(Shard::numbered(it)));
            self.sweep = rows.filter(is_ours).map(|(_, from)| Key(from)).min();
            self.may_be_moving = self.sweep.is_some();
        }
        Ok(self.sweep.clone())
    }

    pub(crate) fn note_sweep(&mut self) {
        if let Some(Key(from)) = &self.sweep {
            self.ledger.mine.iter().for_each(|shard| self.ledger.put(moving_key(shard), from));
        }
    }

    /// Whether a message from a later version of this law is to wait. An agent that could not
    /// move may never, so one to that goes back.
    pub(crate) fn awaits_upgrade(&mut self, law: &Chain) -> Result<bool> {
        let has_it = self.held()?.iter().any(|(later, _)| law.is_behind(&later.lineage()));
        Ok(!has_it || self.sweep()?.is_some())
    }

    /// Brings a state that was under `old` to an agent's law.
    pub(crate) fn migrate_state(
        &mut self,
        old: &Chain,
        state: &mut State,
        to: &Home<'_>,
    ) -> Result<Moved> {
        let migrated =
            self.worker.migrate([old, &to.chain], state, (self.now, &to.address, to.key));
        migrated.map_err(|error| Code::Unavailable.because(error))
    }

    /// If it fails, the agent is as it was.
    pub(crate) fn migrate(&mut self, home: &mut Home<'_>, new: &Chain) -> Result<Moved> {
        let old = std::mem::replace(&mut home.chain, new.clone());
        let mut state = std::mem::take(&mut home.state);
        let migrated = match &mut self.rehearsal {
            Some(rehearsal) if rehearsal.prompts.contains_key(home.name) => {
                rehearsal.migrate(&mut self.worker, [&old, new], &mut state, (self.now, home))
            }
            _ => self.migrate_state(&old, &mut state, home),
        };
        home.state = state;
        if !matches!(migrated, Ok(Ok(_))) {
            home.chain = old;
        }
        migrated
    }

    /// A refinement whose migration fails must not keep its agent under its superiors' old rules. So
    /// the agent takes as many of the new levels as it can, but at least `least`, and keeps the rest.
    /// Gives `new` as the successor of the chain that the agent is then under.
    pub(crate) fn migrate_in_part(
        &mut self,
        home: &mut Home<'_>,
        new: &Chain,
        least: Level,
    ) -> Result<Option<(Chain, Migrated)>> {
        let old = home.chain.clone();
        let digest =
            |chain: &Chain, level: Level| chain.modules().nth(level.into()).map(|it| it.digest());
        let levels = least.max(shared_levels(&old, new) + 1)..=old.last_level() + 1;
        for level in levels.rev().filter(|&level| digest(&old, level) != digest(new, level)) {
            match self.engine.rechain([&old, new], level) {
                Ok([between, new]) => {
                    if let Ok(migrated) = self.migrate(home, &between)? {
                        return Ok(Some((new, migrated)));
                    }
                }
                Err(error @ AdmissionError::Host(_)) => return Err(error.problem()),
                Err(_) => {}
            }
        }
        Ok(None)
    }

    fn move_agent(&mut self, name: &str, row: &AgentRow) -> Result<()> {
        let latest = self.latest(row.law)?;
        let new = self.chain(latest)?;
        if !is_due(row, &new) {
            return Ok(());
        }
        let mut home = self.visit(name, row)?;
        let (before, old) = (home.state.clone(), home.chain.clone());
        let migrated = match self.migrate(&mut home, &new)? {
            Ok(migrated) => Some(migrated),
            Err(failure) => {
                let in_part = self.migrate_in_part(&mut home, &new, 1)?;
                let outcome = new.explain(&failure);
                self.count_ruling(old.name(), "upgraded", outcome.kind());
                self.report(name, "upgraded", Note::Unmoved(outcome));
                let stayed = Minute::Moved(latest, Err(failure));
                self.record_leaving(name, row, &State::default(), stayed)?;
                match in_part {
                    Some((new, migrated)) => {
                        self.hold_between(&home.chain, &new).map(|()| Some(migrated))?
                    }
                    None => None,
                }
            }
        };
        if let Some(migrated) = migrated {
            let (law, flows) =
                (home.chain.id(), home.postings.migrate([&old, &home.chain], &migrated));
            self.count_ruling(old.name(), "upgraded", Outcome::Accepted.kind());
            self.update(name, |row| row.law = law)?;
            self.ready.add(Place::Here(name.to_owned()));
            let moved = Minute::Moved(law, Ok(migrated.ruling)).annotated(HostFacts::NONE, flows);
            self.record_leaving(name, row, &before, moved)?;
        }
        self.carry_out(home, None, None)
    }

    /// Stores a chain that is only a stop on the way to `new`, for the first agent that needs it.
    fn hold_between(&mut self, between: &Chain, new: &Chain) -> Result<()> {
        if self.latest(between.id())? == new.id()
            && self.chain(between.id())?.past() == between.past()
        {
            return Ok(());
        }
        let modules = between.modules().cloned().collect();
        let signatures: Vec<_> = between.signatures().cloned().collect();
        let between = self.readmit(modules, &signatures, between.past().clone())?;
        let is_retired = self.law(new.id())?.retired;
        self.hold(&between, true)?;
        self.hold(new, is_retired)?;
        self.update_law(between.id(), |row| row.successor = Some(new.id()))
    }

    /// The first agent from a key on, and the key from which to look for the next.
    pub(crate) fn agent_from(&mut self, from: &Key) -> Result<Option<(String, AgentRow, Key)>> {
        let mut from = from.clone();
        while let Some(key) = self.ledger.first(&from, &Table::Agent.key().end())? {
            from = key.end();
            let name = key.rest().strip_suffix(&[0]).and_then(|name| str::from_utf8(name).ok());
            let name = name.ok_or_else(|| self.ledger.damaged())?.to_owned();
            // Another process may just have forgotten it.
            if let Some(row) = self.ledger.get(&key)? {
                return Ok(Some((name, row, from)));
            }
        }
        Ok(None)
    }
}

fn moving_key(shard: Shard) -> Key {
    Table::Moving.key().shard(shard)
}

/// How many levels, from the root down, are the same in both.
pub(crate) fn shared_levels(old: &Chain, new: &Chain) -> Level {
    old.ids().into_iter().zip(new.ids()).take_while(|(was, is)| was == is).count() as Level
}

pub(crate) fn is_due(row: &AgentRow, new: &Chain) -> bool {
    row.stage != Stage::Gone && row.law != new.id()
}
