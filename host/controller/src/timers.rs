//! What happens at a time and on nobody's request: due obligations, exceptions, and forgetting.

use lgi_abi::state::{Entry, State, Viewer};
use lgi_abi::{Event, LawRef, Op, Recipient, Term, Wire};
use lgi_protocol::api::{Outcome, Stuck};
use lgi_protocol::limits::{OUTBOX_RESERVE, RETRY_MS};

use crate::describe::unruled;
use crate::rows::{Key, Table, Timer};
use crate::{Controller, Note, Result, Shard};

impl Controller {
    /// Sets a timer. `which` tells it from the agent's others of its kind.
    pub(crate) fn set_timer(&mut self, due: u64, name: &str, which: &[u8], timer: &Timer) -> Key {
        let key = timer_key(due, name, which, timer);
        if key < self.first_timer {
            self.first_timer = key.clone();
        }
        self.ledger.put(key.clone(), timer);
        key
    }

    pub(crate) fn cancel_timer(&mut self, due: u64, name: &str, which: &[u8], timer: &Timer) {
        self.clear_timer(timer_key(due, name, which, timer));
    }

    /// Keeps a timer for each obligation in a state, for as long as it is there.
    pub(crate) fn track_obligation(&mut self, name: &str, entry: Entry<'_>, pending: bool) {
        let Some(due) = entry.due() else { return };
        let timer = Timer::Obligation(entry.0.to_vec());
        if pending {
            self.set_timer(due, name, entry.0, &timer);
        } else {
            self.cancel_timer(due, name, entry.0, &timer);
        }
    }

    pub(crate) fn next_timer(&self) -> Option<u64> {
        if self.first_timer == Table::Timer.key().end() {
            return None;
        }
        Some(parts(&self.first_timer).map_or(0, |(due, ..)| due))
    }

    /// Fires the first timer if it is due, and returns whether it was.
    pub(crate) fn fire_timer(&mut self) -> Result<bool> {
        let is_due = |this: &Self| this.next_timer().is_some_and(|due| due <= this.now);
        if is_due(self) {
            let end = Table::Timer.key().end();
            self.first_timer = self.ledger.first(&self.first_timer, &end)?.unwrap_or(end);
        }
        if !is_due(self) {
            return Ok(false);
        }
        let first = self.first_timer.clone();
        if parts(&first).is_some_and(|(_, name, _)| !self.has(Shard::of(name))) {
            self.first_timer = first.next();
            return Ok(true);
        }
        self.fire(first).map(|()| true)
    }

    /// Fires a timer, whether or not it is due.
    pub(crate) fn fire(&mut self, key: Key) -> Result<()> {
        let (_, name, which) = parts(&key).ok_or_else(|| self.ledger.damaged())?;
        match self.ledger.expect(&key)? {
            Timer::Obligation(entry) => self.obligation_due(name, Entry(&entry))?,
            Timer::Forget => {
                self.ledger.delete(Key(which.to_vec()));
                self.ledger.delete(key);
            }
            Timer::Idle => {
                self.check_idle(name)?;
                self.ledger.delete(key);
            }
            Timer::Bury(life) => {
                self.bury(name, life)?;
                self.ledger.delete(key);
            }
            exception @ Timer::Exception { .. } => {
                self.exception(name, which, &exception)?;
                self.clear_timer(key);
            }
        }
        Ok(())
    }

    fn obligation_due(&mut self, name: &str, entry: Entry<'_>) -> Result<()> {
        let row = self.agent_row(name)?;
        let mut home = self.visit(name, &row)?;
        let (level, obligation) = (entry.level(), entry.term());
        home.state.remove(entry);
        let event = Event::ObligationDue { level, obligation };
        let judgement = self.rule(&mut home, event.clone(), row.room(OUTBOX_RESERVE, self.now))?;
        if let Some(fault) = judgement.unanswered(level) {
            postpone(&mut home.state, &event, self.now).ok_or_else(|| self.ledger.damaged())?;
            let retry_at = self.now.saturating_add(RETRY_MS);
            let entry = entry.postponed(retry_at);
            let timer = timer_key(retry_at, name, &entry, &Timer::Obligation(Vec::new()));
            self.show_stuck(&timer, "obligation-due", obligation, home.chain.explain(&fault))?;
        } else if let Ok(ruling) = &judgement.ruling
            && let Some(ignored) = unruled(&home.chain, &event, ruling)
        {
            self.report(name, "obligation-due", Note::Failed(home.chain.explain(&ignored)));
        }
        self.carry_out(home, &judgement.ruling, None)
    }

    fn exception(&mut self, name: &str, which: &[u8], timer: &Timer) -> Result<()> {
        let &Timer::Exception { law, level, ref failed, cause, ref reason, ref stamps, .. } = timer
        else {
            return Ok(());
        };
        let failed: Option<Op<'_>> = Wire::take(&mut failed.as_slice());
        let failed = failed.and_then(|failed| Some((failed.outgoing()?, failed)));
        let ((_, message), mut failed) = failed.ok_or_else(|| self.ledger.damaged())?;
        let mut row = self.agent_row(name)?;
        row.count_in_flight(level, -1);
        let mut home = self.visit(name, &row)?;
        let maker = self.chain(law)?.ids();
        home.earlier = home.chain.earlier(&maker);
        if let Op::Forward(..) = failed {
            home.facts.brought = self.brought(&home.chain, &maker, stamps)?;
        }
        if let Op::Forward(Recipient { law: LawRef::Id(id), .. }, _) = &mut failed {
            *id = home.chain.renew(*id);
        }
        let event = Event::Exception { level, failed, cause, reason };
        let judgement = self.rule(&mut home, event, row.room(OUTBOX_RESERVE, self.now))?;
        if let Some(fault) =
            judgement.unanswered(level).filter(|_| !row.has_cut_off(level, self.now))
        {
            let timer = self.set_timer(self.now.saturating_add(RETRY_MS), name, which, timer);
            self.show_stuck(
                &timer,
                "exception",
                home.chain.shown(message, false).as_term(),
                home.chain.explain(&fault),
            )?;
        } else {
            self.update(name, |row| row.count_in_flight(level, -1))?;
            let lost = match judgement.is_unspent {
                true => stamps.iter().map(|it| home.postings.lose(&home.chain, it)).collect(),
                false => home.postings.land(&home.chain, stamps),
            };
            home.note(lost);
        }
        self.carry_out(home, &judgement.ruling, None)
    }

    fn show_stuck(
        &mut self,
        timer: &Key,
        event: &str,
        term: Term<'_>,
        fault: Outcome,
    ) -> Result<()> {
        let (retry_at, agent, _) = parts(timer).ok_or_else(|| self.ledger.damaged())?;
        let (agent, event, term) = (agent.to_owned(), event.to_owned(), term.into());
        let json = self.ledger.json(&Stuck { agent, event, term, fault, retry_at })?;
        self.ledger.put(stuck_key(timer), &json);
        Ok(())
    }

    fn clear_timer(&mut self, key: Key) {
        self.ledger.delete(stuck_key(&key));
        self.ledger.delete(key);
    }
}

/// An exception's `which` is its number, so that those of one moment keep their order.
fn timer_key(due: u64, name: &str, which: &[u8], timer: &Timer) -> Key {
    let key = Table::Timer.key().number(due).name(name);
    match timer {
        Timer::Obligation(_) => key.bytes(b"a").hash(which),
        Timer::Exception { .. } => key.bytes(b"b").bytes(which),
        Timer::Forget => key.bytes(b"c").bytes(which),
        Timer::Idle => key.bytes(b"d"),
        Timer::Bury(_) => key.bytes(b"e").bytes(which),
    }
}

/// The time, the name and `which`.
pub(crate) fn parts(timer: &Key) -> Option<(u64, &str, &[u8])> {
    let (due, rest) = timer.rest().split_first_chunk()?;
    let (name, rest) = rest.split_at(rest.iter().position(|&byte| byte == 0)?);
    Some((u64::from_be_bytes(*due), str::from_utf8(name).ok()?, rest.get(2..)?))
}

/// An obligation that is unanswered stays one, so that its law can still repeal it.
pub(crate) fn postpone(state: &mut State, due: &Event<'_>, now: u64) -> Option<()> {
    let Event::ObligationDue { level, obligation } = *due else { return None };
    let again = Op::ImposeObligation(obligation, RETRY_MS);
    state.apply(Viewer { level, private: &[] }, &again, now).ok()
}

fn stuck_key(timer: &Key) -> Key {
    Table::Stuck.key().bytes(timer.rest())
}
