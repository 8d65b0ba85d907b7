//! A message waits in the queue to its place. Places take turns, so none starves and one that
//! cannot take a message holds up no other.

use std::collections::BTreeSet;
use std::ops::Bound;

use lgi_abi::name::check_name;
use lgi_abi::{Cause, Op};
use lgi_engine::clip;
use lgi_protocol::api::{Fate, Release, Returned};

use crate::rows::{Envelope, Key, Line, Place, QueuedMessage, Source, Table, Timer};
use crate::ruling::Home;
use crate::transit::Parcel;
use crate::{Controller, Note, Result, Shard};

/// What became of a message: it had its effect, or why it had none.
pub(crate) type Verdict = std::result::Result<(), (Cause, String)>;

/// What happened to the first message of a queue.
pub(crate) enum Turn {
    /// Nothing. Whatever ends the wait puts the place back in the ring.
    Waits,
    /// The same, since a subordinate would deliver it and has filled its share of the mailbox.
    HeldUp,
    /// It has left this controller, and its verdict comes later.
    Left,
    Settled(Verdict),
}

impl Turn {
    pub(crate) fn returned(cause: Cause, reason: impl ToString) -> Self {
        Self::Settled(Err((cause, clip(&reason.to_string()))))
    }
}

impl Controller {
    /// Takes in an operation of an agent here.
    pub(crate) fn post(
        &mut self,
        home: &Home<'_>,
        op: &Op<'_>,
        letter: QueuedMessage,
        release: Option<Release>,
    ) -> Result<()> {
        let envelope = Envelope { letter, source: Source::Here(home.chain.id()), release };
        self.postings.depart(&envelope.letter.stamps);
        self.update(home.name, |row| row.count_in_flight(envelope.letter.level, 1))?;
        match self.destination(home, op)? {
            Ok(place) => self.enqueue(place, &envelope),
            Err(why) => self.settle(envelope, Err(why)),
        }
    }

    /// A place has one spelling under a law. With two, a subordinate could slip a message past a
    /// `rewrite` that knows the other.
    fn destination(
        &mut self,
        home: &Home<'_>,
        op: &Op<'_>,
    ) -> Result<std::result::Result<Place, (Cause, String)>> {
        let address = op.outgoing().map_or("", |(address, _)| address);
        if let Op::Send { .. } = op {
            return Ok(Ok(Place::Here(home.name.to_owned())));
        }
        if let Op::Release { .. } = op {
            let unlisted = |_| (Cause::Withdrawn, "no such endpoint is listed".to_owned());
            return Ok(check_name(address)
                .map(|()| Place::Endpoint(address.to_owned()))
                .map_err(unlisted));
        }
        let place = match self.place(address)? {
            Ok(Place::Here(name)) if address.contains('@') != home.address.contains('@') => {
                Err(format!("under this law the address is {}", self.address(&home.chain, &name)?))
            }
            place => place.map_err(|error| error.to_string()),
        };
        Ok(place.map_err(|reason| (Cause::NoSuchAgent, reason)))
    }

    pub(crate) fn enqueue(&mut self, place: Place, envelope: &Envelope) -> Result<()> {
        if self.has(place.shard()) && !self.is_behind {
            return self.enqueue_here(place, envelope);
        }
        self.hand_over(place.shard(), &Parcel::Post(place, envelope));
        Ok(())
    }

    pub(crate) fn enqueue_here(&mut self, place: Place, envelope: &Envelope) -> Result<()> {
        let number = self.update_line(&place, |line| line.queue.enter())?;
        self.ledger.add(queue_key(&place, number), envelope);
        self.ready.add(place);
        Ok(())
    }

    /// Gives the next place its turn. Returns whether there was one.
    pub(crate) fn take_turn(&mut self) -> Result<bool> {
        if !self.ready.is_loaded {
            self.wake(&Table::Line.key())?;
            self.ready.is_loaded = true;
        }
        let Some(place) = self.ready.next() else { return Ok(false) };
        self.serve(place).map(|()| true)
    }

    /// Moves the first message of a queue on, if there is one and it can be.
    pub(crate) fn serve(&mut self, place: Place) -> Result<()> {
        let line = self.line(&place)?;
        if line.queue.len() == 0 {
            self.ready.places.remove(&place);
            return Ok(());
        }
        let envelope = self.ledger.expect(&queue_key(&place, line.queue.left + 1))?;
        let turn = match &place {
            Place::Here(name) => self.arrive(name, &envelope)?,
            Place::Abroad { peer, name } => self.hand_to_peer(peer, name, line, &envelope)?,
            Place::Endpoint(name) => self.hand_to_endpoint(name, line, &envelope)?,
        };
        self.ready.held_up.remove(&place);
        if let Turn::Waits | Turn::HeldUp = turn {
            self.ready.places.remove(&place);
            self.ready.held_up.extend(matches!(turn, Turn::HeldUp).then_some(place));
            return Ok(());
        }
        self.dequeue(&place, matches!(turn, Turn::Left))?;
        if let Turn::Settled(verdict) = turn {
            self.settle(envelope, verdict)?;
        }
        Ok(())
    }

    /// Takes the first message off a queue. `out` says that it has left, and is yet to be settled.
    pub(crate) fn dequeue(&mut self, place: &Place, out: bool) -> Result<()> {
        let number = self.update_line(place, |line| {
            line.queue.left += 1;
            line.out += u64::from(out);
            line.queue.left
        })?;
        self.ledger.delete(queue_key(place, number));
        Ok(())
    }

    /// Settles a message that had left for `place`.
    pub(crate) fn settle_sent(
        &mut self,
        place: Place,
        envelope: Envelope,
        verdict: Verdict,
    ) -> Result<()> {
        self.update_line(&place, |line| line.out = line.out.saturating_sub(1))?;
        self.ready.add(place);
        self.settle(envelope, verdict)
    }

    pub(crate) fn line(&mut self, place: &Place) -> Result<Line> {
        let row = self.ledger.get::<(Place, Line)>(&place.key(Table::Line))?;
        Ok(row.map(|(_, line)| line).unwrap_or_default())
    }

    /// The lines whose keys start with `prefix`.
    pub(crate) fn lines(
        &mut self,
        prefix: &Key,
    ) -> Result<impl Iterator<Item = (Place, Line)> + use<>> {
        Ok(self.ledger.all(prefix)?.into_iter().map(|(_, row)| row))
    }

    /// Puts their places back in the ring.
    pub(crate) fn wake(&mut self, prefix: &Key) -> Result<()> {
        let (lines, mine) = (self.lines(prefix)?, self.ledger.mine);
        lines
            .filter(|(place, _)| mine.has(place.shard()))
            .for_each(|(place, _)| self.ready.add(place));
        Ok(())
    }

    fn update_line<T>(&mut self, place: &Place, change: impl FnOnce(&mut Line) -> T) -> Result<T> {
        let mut line = self.line(place)?;
        let result = change(&mut line);
        match line.queue.len() + line.out {
            0 => self.ledger.delete(place.key(Table::Line)),
            _ => self.ledger.put(place.key(Table::Line), &(place, line)),
        }
        Ok(result)
    }

    /// Tells the sender's side what became of a message.
    pub(crate) fn settle(&mut self, mut envelope: Envelope, verdict: Verdict) -> Result<()> {
        let shard = if let Source::Here(_) = envelope.source {
            Shard::of(&envelope.letter.from)
        } else {
            Shard::HUB
        };
        if !self.has(shard) {
            // Only an exception needs the message.
            if verdict.is_ok() {
                envelope.letter.op.clear();
            }
            self.hand_over(shard, &Parcel::Verdict(&envelope, verdict));
            return Ok(());
        }
        let Envelope { letter, source, .. } = envelope;
        let law = match source {
            Source::Here(law) => law,
            Source::Peer { peer, epoch, number, .. } => {
                return self.send_verdict(&peer, epoch, number, verdict);
            }
        };
        let (from, level) = (&letter.from, letter.level);
        let Err((cause, reason)) = verdict else {
            let quitting = self.update(from, |row| {
                row.count_in_flight(level, -1);
                row.is_quitting()
            })?;
            return if quitting { self.finish_quitting(from) } else { Ok(()) };
        };
        let number = self.update(from, |row| {
            row.returned += 1;
            row.returned
        })?;
        let (to, _) = letter.outgoing().ok_or_else(|| self.ledger.damaged())?;
        let to = clip(to);
        let last = Returned { count: number, at: self.now, to: to.clone(), reason: reason.clone() };
        self.ledger.put(Table::Returned.key().name(from), &last);
        self.report(from, "exception", Note::Returned(to, cause, reason.clone()));
        let exception = Timer::Exception {
            law,
            level,
            failed: letter.op,
            labels: letter.labels,
            cause,
            reason,
            stamps: letter.stamps,
        };
        self.set_timer(self.now, from, &number.to_be_bytes(), &exception);
        Ok(())
    }
}

/// The verdict that an operator's word stands for.
pub(crate) fn declared(fate: Fate) -> Verdict {
    match fate {
        Fate::Arrived => Ok(()),
        Fate::Lost => Err((Cause::Withdrawn, "the operator has declared it lost".to_owned())),
    }
}

pub(crate) fn queue_key(place: &Place, number: u64) -> Key {
    place.key(Table::Queue).number(number)
}

/// The ring of places that may have a message to take.
#[derive(Default)]
pub(crate) struct Ready {
    places: BTreeSet<Place>,
    last: Option<Place>,
    /// Those whose first message was [held up](Turn::HeldUp) at its last turn.
    held_up: BTreeSet<Place>,
    /// Whether the store has been searched for them.
    is_loaded: bool,
}

impl Ready {
    pub(crate) fn is_empty(&self) -> bool {
        self.is_loaded && self.places.is_empty()
    }

    pub(crate) fn is_held_up(&self, agent: &str) -> bool {
        !self.held_up.is_empty() && self.held_up.contains(&Place::Here(agent.to_owned()))
    }

    pub(crate) fn add(&mut self, place: Place) {
        self.places.insert(place);
    }

    fn next(&mut self) -> Option<Place> {
        let after = self.last.as_ref().map_or(Bound::Unbounded, Bound::Excluded);
        let next = self.places.range((after, Bound::Unbounded)).next().or(self.places.first());
        // So a ring that has run empty is like a new one.
        self.last = next.cloned();
        self.last.clone()
    }
}
