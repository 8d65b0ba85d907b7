//! Several processes as one controller. Each writes only its own shards' rows, so what an event has
//! for another's goes as a parcel, in the event's commit. The other takes it in and deletes it in one
//! of its own.

use std::mem;

use lgi_store::Row;
use serde::{Deserialize, Serialize};

use crate::queue::Verdict;
use crate::rows::{Envelope, Key, Place, Table};
use crate::{Controller, Result, Shard, Shards};

/// How many rows of parcels one commit takes in.
const COLLECTED: usize = 256;

#[derive(Serialize, Deserialize)]
pub(crate) enum Parcel<E = Envelope> {
    /// For the queue to this place.
    Post(Place, E),
    /// For the sender.
    Verdict(E, Verdict),
}

impl Controller {
    /// Starts afresh with these shards, which no other process may have. Call it between commits,
    /// and again after each that fails.
    pub fn reshard(&mut self, shards: Shards) -> Result<()> {
        self.forget();
        self.read_clocks()?;
        self.seen.retain(|name, _| shards.has(Shard::of(name)));
        if !shards.has(Shard::HUB) {
            self.sessions.clear();
        }
        self.ledger.mine = shards;
        Ok(())
    }

    /// Takes in what has been sent to its shards, and returns whether there may be more. It must be
    /// the first thing after a commit.
    pub fn collect(&mut self) -> Result<bool> {
        let mut has_more = false;
        self.population = None;
        for run in self.ledger.mine.runs() {
            let [start, end] =
                [run.start, run.end].map(|number| Table::Parcels.key().bytes(&[number]));
            // Always from the start, since another process may commit a lower stamp at any time.
            let rows = self.ledger.scan(&start.0, &end.0, COLLECTED)?;
            has_more |= rows.len() == COLLECTED;
            for parcel in self.unpack(&rows)? {
                match parcel {
                    Parcel::Post(place, envelope) => self.enqueue_here(place, &envelope)?,
                    Parcel::Verdict(envelope, verdict) => self.settle(envelope, verdict)?,
                }
            }
            rows.into_iter().for_each(|(key, _)| self.ledger.delete(Key(key)));
        }
        self.is_behind &= has_more;
        Ok(has_more)
    }

    pub(crate) fn has(&self, shard: Shard) -> bool {
        self.ledger.mine.has(shard)
    }

    pub(crate) fn hand_over(&mut self, to: Shard, parcel: &Parcel<&Envelope>) {
        lgi_abi::encode(parcel, self.parcels.entry(to).or_default());
    }

    /// Writes the parcels and the clock of the commit that is about to be made.
    pub(crate) fn dispatch(&mut self) {
        let Some(writer) = self.ledger.mine.iter().next() else { return };
        self.stamp += u64::from(!self.parcels.is_empty());
        self.news.parcels = self.parcels.keys().copied().collect();
        for (to, parcels) in mem::take(&mut self.parcels) {
            self.ledger.put_bytes(
                Table::Parcels.key().shard(to).number(self.stamp).shard(writer),
                parcels,
            );
        }
        if self.ledger.has_changes() {
            self.ledger.put(Table::Clock.key().shard(writer), &(self.now, self.stamp));
        }
    }

    /// Whoever had a shard before, its time and its stamps go on from there.
    pub(crate) fn read_clocks(&mut self) -> Result<()> {
        for (_, (now, stamp)) in self.ledger.all::<(u64, u64)>(&Table::Clock.key())? {
            (self.now, self.stamp) = (self.now.max(now), self.stamp.max(stamp));
        }
        Ok(())
    }

    /// Every parcel that is under way.
    pub(crate) fn in_transit(&mut self) -> Result<Vec<Parcel>> {
        let all = Table::Parcels.key();
        let mut rows = self.ledger.scan(&all.0, &all.end().0, usize::MAX)?;
        rows.extend(self.parcels.values().map(|parcels| (Vec::new(), parcels.clone())));
        self.unpack(&rows)
    }

    fn unpack(&mut self, rows: &[Row]) -> Result<Vec<Parcel>> {
        let mut parcels = Vec::new();
        for mut rest in rows.iter().map(|(_, value)| value.as_slice()) {
            while !rest.is_empty() {
                parcels.push(lgi_abi::decode(&mut rest).ok_or_else(|| self.ledger.damaged())?);
            }
        }
        Ok(parcels)
    }
}
