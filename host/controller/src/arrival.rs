//! A forwarded message: it waits in its receiver's queue, then takes effect once or comes back.

use std::collections::BTreeSet;
use std::mem;
use std::ops::Bound;

use lgi_abi::limits::{MAILBOX, OUTBOX};
use lgi_abi::{Cause, Event, Label, LawRef, Op, Recipient, Sender};
use lgi_engine::{Chain, FailureKind};
use lgi_protocol::api;

use crate::ledger::Ledger;
use crate::rows::{AgentRow, Envelope, Key, Table, Timer};
use crate::ruling::Origin;
use crate::{Controller, Note, Result};

/// Why a message had no effect.
type Return = (Cause, String);

impl Controller {
    pub(crate) fn post(&mut self, to: &str, envelope: Envelope) -> Result<()> {
        self.update(&envelope.from, |row| row.count_in_flight(envelope.level, 1))?;
        if self.find_agent(to)?.is_none() {
            return self.give_back(to, envelope, (Cause::NoSuchAgent, "no such agent".to_owned()));
        }
        let number = self.update(to, |row| row.queue.enter())?;
        self.ledger.put(queue_key(to, number), &envelope);
        self.ready.add(to);
        Ok(())
    }

    /// Gives the next receiver its turn. Returns whether there was one.
    pub(crate) fn arrive(&mut self) -> Result<bool> {
        let Some(name) = self.ready.next() else { return Ok(false) };
        let row = self.find_agent(&name)?;
        let Some(row) = row.filter(|row| row.queue.len() > 0 && row.mail.len() < MAILBOX) else {
            self.ready.remove(name);
            return Ok(true);
        };
        let key = queue_key(&name, row.queue.left + 1);
        let envelope: Envelope = self.ledger.expect(&key)?;
        let returned = self.offer(&name, &row, &envelope)?;
        self.ledger.delete(key);
        self.update(&name, |row| row.queue.left += 1)?;
        match returned {
            Some(why) => self.give_back(&name, envelope, why)?,
            None => self.update(&envelope.from, |row| row.count_in_flight(envelope.level, -1))?,
        }
        Ok(true)
    }

    fn offer(&mut self, name: &str, row: &AgentRow, envelope: &Envelope) -> Result<Option<Return>> {
        let Some(Op::Forward(to, message)) = lgi_abi::decode(&mut envelope.forward.as_slice())
        else {
            return Err(self.ledger.damaged());
        };
        let (theirs, ours) = (self.chain(envelope.law)?, self.chain(row.law)?);
        if let Some(why) = obstacle(envelope, &theirs, &to, row, &ours) {
            return Ok(Some(why));
        }
        let labels = envelope
            .labels
            .iter()
            .map(|(level, term)| Label { level: *level, term: term.as_term() });
        let from = Sender {
            address: &envelope.from,
            key: envelope.key,
            law: theirs.lineage(),
            labels: labels.collect(),
        };
        let origin = origin(&from, &theirs, &ours);

        let mut home = self.visit(name, row)?;
        let room = row.room(OUTBOX);
        let ruling = self.rule(&mut home, Event::Arrived { from, message }, room)?.ruling;
        self.carry_out(home, &ruling, Some(&origin))?;
        Ok(match ruling {
            Ok(ruling) if !ruling.is_empty() => None,
            Ok(_) => Some((Cause::Ignored, format!("no rule of {} acts on it", ours.name()))),
            Err(failure) => {
                let refused = failure.kind == FailureKind::Refused;
                let cause = if refused { Cause::Refused } else { Cause::Faulted };
                Some((cause, ours.explain(&failure).to_string()))
            }
        })
    }

    /// Has `exception` raised at the sender.
    fn give_back(&mut self, to: &str, envelope: Envelope, (cause, reason): Return) -> Result<()> {
        let Envelope { from, level, forward: failed, .. } = envelope;
        let number = self.update(&from, |row| {
            row.returned += 1;
            row.returned
        })?;
        self.report(&from, "exception", Note::Returned(to.to_owned(), reason.clone()));
        let exception = Timer::Exception { level, failed, cause, reason };
        self.set_timer(self.now, &from, &number.to_be_bytes(), &exception);
        Ok(())
    }
}

/// What keeps a message from the receiver's law, if anything.
fn obstacle(
    envelope: &Envelope,
    sender: &Chain,
    to: &Recipient<'_>,
    row: &AgentRow,
    receiver: &Chain,
) -> Option<Return> {
    let wrong_law =
        |why: &str| Some((Cause::WrongLaw, format!("it is under {}, {why}", receiver.name())));
    let (theirs, ours) = (sender.lineage(), receiver.lineage());
    if to.key.is_some() && to.key != row.key {
        Some((Cause::NoSuchAgent, "the agent of that name has another key".to_owned()))
    } else if !ours.conforms(to.law) {
        let required = match to.law {
            LawRef::Signed(signer) => Some(signer.name),
            LawRef::Id(id) => {
                (0..).zip(&theirs.ids).find(|l| *l.1 == id).map(|l| sender.name_at(l.0))
            }
        };
        wrong_law(&format!("and the sender requires {}", required.unwrap_or("another law")))
    } else if theirs.shares(&ours.ids, 0) {
        None
    } else if !(to.abroad && sender.portals(envelope.level).any(|portal| portal == to.law)) {
        wrong_law("which has another root, and the message went through no portal")
    } else if !receiver.portals(receiver.last_level()).any(|portal| theirs.conforms(portal)) {
        wrong_law("which has no portal to the sender's law")
    } else {
        None
    }
}

/// A label from a level that the receiver does not share is a stranger's word, so it is left out.
fn origin(from: &Sender<'_>, theirs: &Chain, ours: &Chain) -> Origin {
    let ids = ours.ids();
    let shared = from.labels.iter().filter(|label| from.law.shares(&ids, label.level));
    let named = |label: &Label<'_>| api::Label {
        law: ours.name_at(label.level).to_owned(),
        level: label.level,
        term: label.term.into(),
    };
    Origin { from: from.address.to_owned(), law: theirs.id(), labels: shared.map(named).collect() }
}

fn queue_key(name: &str, number: u64) -> Key {
    Table::Queue.key().name(name).number(number)
}

/// The agents that may have an arrival to take. They get turns in a ring, so none starves.
#[derive(Default)]
pub(crate) struct Ready {
    names: BTreeSet<String>,
    last: String,
    /// Those that left since the last commit. They are back if it fails.
    removed: Vec<String>,
}

impl Ready {
    pub(crate) fn load(ledger: &mut Ledger) -> Result<Self> {
        let mut ready = Self::default();
        let (mut from, end) = (Table::Queue.key(), Table::Queue.key().end());
        while let Some(key) = ledger.first(&from, &end)? {
            let name = key.rest().split(|&byte| byte == 0).next().unwrap_or_default();
            let name = str::from_utf8(name).map_err(|_| ledger.damaged())?;
            from = Table::Queue.key().name(name).end();
            ready.add(name);
        }
        Ok(ready)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.names.is_empty()
    }

    pub(crate) fn add(&mut self, name: &str) {
        self.names.insert(name.to_owned());
    }

    pub(crate) fn settle(&mut self, committed: bool) {
        let removed = mem::take(&mut self.removed);
        if !committed {
            self.names.extend(removed);
        }
    }

    fn next(&mut self) -> Option<String> {
        let after = (Bound::Excluded(self.last.as_str()), Bound::Unbounded);
        self.last = self.names.range::<str, _>(after).next().or(self.names.first())?.clone();
        Some(self.last.clone())
    }

    fn remove(&mut self, name: String) {
        self.names.remove(&name);
        self.removed.push(name);
    }
}
