//! The store, as it will be after the next commit.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::fmt::Display;
use std::mem;
use std::ops::Bound;

use lgi_protocol::api::{Code, Problem};
use lgi_store::{Batch, Change, Row, Snapshot, Store, log};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::cache::Cache;
use crate::rows::{Key, Table};
use crate::shard::Owner;
use crate::{Result, Shards, encoded};

/// How much is remembered of the rows that were last read or written.
const CACHED_BYTES: usize = 48 << 20;
/// What a row takes in memory beyond its bytes.
const OVERHEAD: usize = 160;
/// How many rows a walk through a table reads at a time.
const STRIDE: usize = 64;

pub(crate) struct Ledger {
    store: Box<dyn Store>,
    /// By table, so that a long queue does not slow the look-up of an agent.
    pending: BTreeMap<u8, BTreeMap<Vec<u8>, Pending>>,
    pub(crate) log: Vec<log::Entry>,
    /// Rows as the store has them.
    known: Cache<Vec<u8>, Option<Vec<u8>>>,
    /// By table, the last stretch that was walked since the commit.
    stretches: BTreeMap<u8, Stretch>,
    /// A read that fails can leave an event half carried out, so the batch must be neither
    /// committed nor read.
    spoiled: Option<Problem>,
    pub(crate) mine: Shards,
    /// Present if other processes write to the store.
    sharing: Option<Sharing>,
}

/// What a batch rests on, beside the process's own rows.
#[derive(Default)]
struct Sharing {
    /// That row, as it was before anything that is remembered was read.
    edition: Option<Change>,
    /// Whether the batch makes another.
    amends: bool,
    claims: Vec<Change>,
}

struct Pending {
    value: Option<Vec<u8>>,
    /// Whether the store is known to have no such row. Then it need never hear of one that comes
    /// and goes within a batch.
    is_new: bool,
}

/// Every stored key from `start` up to `end`.
struct Stretch {
    start: Vec<u8>,
    end: Vec<u8>,
    keys: Vec<Vec<u8>>,
}

impl Ledger {
    pub(crate) fn new(store: Box<dyn Store>, is_shared: bool) -> Self {
        let (pending, log, stretches, spoiled) = Default::default();
        let (mine, sharing) = if is_shared {
            (Shards::default(), Some(Sharing::default()))
        } else {
            (Shards::ALL, None)
        };
        Self {
            store,
            pending,
            log,
            known: Cache::new(CACHED_BYTES),
            stretches,
            spoiled,
            mine,
            sharing,
        }
    }

    pub(crate) fn is_shared(&self) -> bool {
        self.sharing.is_some()
    }

    pub(crate) fn get<T: DeserializeOwned>(&mut self, key: &Key) -> Result<Option<T>> {
        self.check()?;
        let decode =
            |value: &Option<Vec<u8>>| value.as_deref().map(|mut it| lgi_abi::decode(&mut it));
        let pending = self.pending.get(&key.table()).and_then(|rows| rows.get(&key.0));
        let decoded = match pending.map(|it| &it.value).or_else(|| self.known.recent(&key.0)) {
            Some(value) => decode(value),
            None => {
                let value = self.known.take(&key.0).map_or_else(|| self.read(&key.0), Ok)?;
                let decoded = decode(&value);
                self.remember(key.clone(), value);
                decoded
            }
        };
        decoded.map(|value| value.ok_or_else(|| self.damaged())).transpose()
    }

    /// A row that another one refers to.
    pub(crate) fn expect<T: DeserializeOwned>(&mut self, key: &Key) -> Result<T> {
        self.get(key)?.ok_or_else(|| self.damaged())
    }

    /// Every row whose key starts with `prefix`.
    pub(crate) fn all<T: DeserializeOwned>(&mut self, prefix: &Key) -> Result<Vec<(Key, T)>> {
        self.some(prefix, usize::MAX)
    }

    /// The first `limit` of those.
    pub(crate) fn some<T: DeserializeOwned>(
        &mut self,
        prefix: &Key,
        limit: usize,
    ) -> Result<Vec<(Key, T)>> {
        self.range(prefix, &prefix.end(), limit)
    }

    /// The first `limit` rows from `start` up to `end`, which are of one table.
    pub(crate) fn range<T: DeserializeOwned>(
        &mut self,
        start: &Key,
        end: &Key,
        limit: usize,
    ) -> Result<Vec<(Key, T)>> {
        if start >= end {
            return Ok(Vec::new());
        }
        let deleted = self.pending(start, &end.0).filter(|(_, it)| it.value.is_none()).count();
        let stored = self.scan(&start.0, &end.0, limit.saturating_add(deleted))?;
        let mut rows: BTreeMap<_, _> = stored.into_iter().map(|(k, v)| (k, Some(v))).collect();
        rows.extend(self.pending(start, &end.0).map(|(key, it)| (key.clone(), it.value.clone())));
        let present = rows.into_iter().filter_map(|(key, value)| Some((key, value?))).take(limit);
        present.map(|(key, value)| Ok((Key(key), self.decode(&value)?))).collect()
    }

    /// The values under `prefix` as of the last commit.
    pub(crate) fn committed<T: DeserializeOwned>(&mut self, prefix: &Key) -> Result<Vec<T>> {
        let rows = self.scan(&prefix.0, &prefix.end().0, usize::MAX)?;
        rows.iter().map(|(_, value)| self.decode(value)).collect()
    }

    /// Deletes every row whose key starts with `prefix`.
    pub(crate) fn delete_all(&mut self, prefix: &Key) -> Result<()> {
        self.all::<()>(prefix)?.into_iter().for_each(|(key, ())| self.delete(key));
        Ok(())
    }

    /// The first key from `start` up to `end`, which are of one table.
    pub(crate) fn first(&mut self, start: &Key, end: &Key) -> Result<Option<Key>> {
        let mut from = start.clone();
        let stored = loop {
            let Some(key) = self.first_stored(&from, end)? else { break None };
            let pending = self.pending.get(&key.table()).and_then(|rows| rows.get(&key.0));
            if pending.is_none_or(|it| it.value.is_some()) {
                break Some(key);
            }
            from = key.next();
        };
        let mut pending = self.pending(start, &stored.as_ref().unwrap_or(end).0);
        let first = pending.find(|(_, it)| it.value.is_some()).map(|(key, _)| Key(key.clone()));
        drop(pending);
        Ok(first.or(stored))
    }

    /// A row as of the last commit.
    pub(crate) fn read(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        self.prepare()?;
        self.store.get(key).map_err(|error| self.spoil(error))
    }

    /// The first rows of a range as of the last commit.
    pub(crate) fn scan(&mut self, start: &[u8], end: &[u8], limit: usize) -> Result<Vec<Row>> {
        self.prepare()?;
        self.store.scan(start..end, limit).map_err(|error| self.spoil(error))
    }

    pub(crate) fn put(&mut self, key: Key, value: &impl Serialize) {
        self.change(key, Some(encoded(value)), false);
    }

    pub(crate) fn put_bytes(&mut self, key: Key, value: Vec<u8>) {
        self.change(key, Some(value), false);
    }

    /// The same where there is certainly no row.
    pub(crate) fn add(&mut self, key: Key, value: &impl Serialize) {
        self.change(key, Some(encoded(value)), true);
    }

    pub(crate) fn delete(&mut self, key: Key) {
        self.change(key, None, false);
    }

    /// Deletes a row that another process may be after too. Only one of them commits.
    pub(crate) fn claim(&mut self, key: Key) -> Result<()> {
        if self.is_shared() && self.pending(&key, &key.clone().next().0).next().is_none() {
            let value = self.read(&key.0)?.unwrap_or_default();
            self.sharing
                .iter_mut()
                .for_each(|it| it.claims.push((key.0.clone(), Some(value.clone()))));
        }
        self.delete(key);
        Ok(())
    }

    /// Has every other process start afresh, before it commits anything after this batch.
    pub(crate) fn amend(&mut self) {
        self.sharing.iter_mut().for_each(|sharing| sharing.amends = true);
    }

    pub(crate) fn is_amending(&self) -> bool {
        self.sharing.as_ref().is_some_and(|sharing| sharing.amends)
    }

    /// Postcard cannot hold the API's tagged enums, so a row keeps those as their JSON.
    pub(crate) fn json(&mut self, value: &impl Serialize) -> Result<String> {
        serde_json::to_string(value).map_err(|error| self.spoil(error))
    }

    pub(crate) fn parse_json<T: DeserializeOwned>(&mut self, json: &str) -> Result<T> {
        serde_json::from_str(json).map_err(|_| self.damaged())
    }

    pub(crate) fn snapshot(&mut self) -> Result<Snapshot> {
        self.store.snapshot().map_err(|error| Code::Unavailable.because(error))
    }

    pub(crate) fn has_changes(&self) -> bool {
        !self.pending.is_empty() || !self.log.is_empty()
    }

    /// With other processes, even an empty batch is put to the store, which then vouches for what
    /// was read.
    pub(crate) fn commit(&mut self) -> Result<()> {
        let ready = self.prepare();
        let rows = mem::take(&mut self.pending).into_values().flatten();
        let rows = rows.map(|(key, pending)| (key, pending.value)).collect();
        let mut batch = Batch { rows, log: mem::take(&mut self.log), expected: Vec::new() };
        self.stretches.clear();
        self.spoiled = None;
        ready?;
        if let Some(Sharing { edition: Some(edition), amends, claims }) = &mut self.sharing {
            batch.expected = [mem::take(claims), vec![edition.clone()]].concat();
            if mem::take(amends) {
                let number = edition.1.as_deref().and_then(|mut it| lgi_abi::decode(&mut it));
                edition.1 = Some(encoded(&number.map_or(0, |number: u64| number + 1)));
                batch.rows.push(edition.clone());
            }
        } else if !batch.writes() {
            return Ok(());
        }
        self.store.commit(&batch).map_err(|error| match error {
            lgi_store::Error::Stale => elsewhere(),
            error => Code::Unavailable.because(error),
        })?;
        batch.rows.into_iter().for_each(|(key, value)| self.remember(Key(key), value));
        Ok(())
    }

    pub(crate) fn forget_row(&mut self, key: &Key) {
        self.known.take(&key.0);
    }

    /// The store may not be as it was.
    pub(crate) fn forget(&mut self) {
        self.known.clear();
        self.stretches.clear();
        if let Some(sharing) = &mut self.sharing {
            (*sharing, self.mine) = Default::default();
        }
    }

    pub(crate) fn damaged(&mut self) -> Problem {
        self.spoil("the store is damaged: a row is missing or cannot be read")
    }

    pub(crate) fn spoil(&mut self, cause: impl Display) -> Problem {
        self.spoiled.get_or_insert(Code::Unavailable.because(cause)).clone()
    }

    fn check(&self) -> Result<()> {
        self.spoiled.clone().map_or(Ok(()), Err)
    }

    /// Comes before any read of the store.
    fn prepare(&mut self) -> Result<()> {
        self.check()?;
        if let Some(Sharing { edition: edition @ None, .. }) = &mut self.sharing {
            let key = Table::Edition.key().0;
            match self.store.get(&key) {
                Ok(value) => *edition = Some((key, value)),
                Err(error) => return Err(self.spoil(error)),
            }
        }
        Ok(())
    }

    fn decode<T: DeserializeOwned>(&mut self, mut value: &[u8]) -> Result<T> {
        lgi_abi::decode(&mut value).ok_or_else(|| self.damaged())
    }

    fn change(&mut self, key: Key, value: Option<Vec<u8>>, is_new: bool) {
        match self.is_shared().then(|| key.owner()) {
            Some(Owner::Edition) => self.amend(),
            Some(Owner::Shard(shard)) if !self.mine.has(shard) => {
                _ = self.spoiled.get_or_insert_with(elsewhere)
            }
            _ => {}
        }
        match self.pending.entry(key.table()).or_default().entry(key.0) {
            Entry::Vacant(entry) => _ = entry.insert(Pending { value, is_new }),
            Entry::Occupied(entry) if value.is_none() && entry.get().is_new => _ = entry.remove(),
            Entry::Occupied(mut entry) => entry.get_mut().value = value,
        }
    }

    fn pending(
        &self,
        start: &Key,
        end: &[u8],
    ) -> impl Iterator<Item = (&Vec<u8>, &Pending)> + use<'_> {
        let range = (Bound::Included(start.0.as_slice()), Bound::Excluded(end));
        self.pending
            .get(&start.table())
            .map(|rows| rows.range::<[u8], _>(range))
            .into_iter()
            .flatten()
    }

    fn first_stored(&mut self, start: &Key, end: &Key) -> Result<Option<Key>> {
        self.check()?;
        if let Some(stretch) = self.stretches.get(&start.table()).filter(|it| it.start <= start.0) {
            let first = stretch.keys.iter().find(|&key| *key >= start.0);
            if first.is_some() || end.0 <= stretch.end {
                return Ok(first.filter(|&key| *key < end.0).cloned().map(Key));
            }
        }
        let rows = self.scan(&start.0, &end.0, STRIDE)?;
        let keys: Vec<_> = rows.iter().map(|(key, _)| key.clone()).collect();
        rows.into_iter().for_each(|(key, value)| self.remember(Key(key), Some(value)));
        let (first, end) = (keys.first().cloned(), keys.get(STRIDE - 1).unwrap_or(&end.0).clone());
        self.stretches.insert(start.table(), Stretch { start: start.0.clone(), end, keys });
        Ok(first.map(Key))
    }

    fn remember(&mut self, key: Key, value: Option<Vec<u8>>) {
        // States and modules are kept in other forms, and an embedded store has the latest messages at hand.
        let is_message = key.is_in(&[Table::Mail, Table::Queue, Table::Outbox, Table::Unsettled]);
        if key.is_in(&[Table::State, Table::Module]) || (is_message && !self.is_shared()) {
            return;
        }
        // Most rows that have gone are not asked for again.
        let is_wanted = value.is_some()
            || key.is_in(&[
                Table::Line,
                Table::Name,
                Table::Link,
                Table::Certificates,
                Table::Unread,
            ]);
        let stays_true = || match key.owner() {
            // Others look only at what makes an edition when it changes.
            Owner::Shard(shard) => self.mine.has(shard) || key.is_in(&[Table::Link]),
            owner => owner == Owner::Edition,
        };
        if is_wanted && (!self.is_shared() || stays_true()) {
            let bytes = OVERHEAD + key.0.capacity() + value.as_ref().map_or(0, Vec::capacity);
            self.known.insert(key.0, value, bytes);
        } else {
            self.known.take(&key.0);
        }
    }
}

pub(crate) fn elsewhere() -> Problem {
    Code::Elsewhere.because("another process has taken this over, or has changed what it needs")
}
