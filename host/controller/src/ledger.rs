//! The store, as it will be after the next commit.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::mem;
use std::ops::Bound;

use lgi_protocol::api::{Code, Problem};
use lgi_store::{Batch, Snapshot, Store};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::rows::Key;
use crate::{Result, encoded};

pub(crate) struct Ledger {
    store: Box<dyn Store>,
    pending: Batch,
    /// A read that fails can leave an event half carried out, so the batch must be neither
    /// committed nor read.
    spoiled: Option<Problem>,
}

impl Ledger {
    pub(crate) fn new(store: Box<dyn Store>) -> Self {
        Self { store, pending: Batch::new(), spoiled: None }
    }

    pub(crate) fn get<T: DeserializeOwned>(&mut self, key: &Key) -> Result<Option<T>> {
        self.check()?;
        let value = match self.pending.get(&key.0) {
            Some(pending) => pending.clone(),
            None => self.store.get(&key.0).map_err(|error| self.spoil(error))?,
        };
        value.map(|value| self.decode(&value)).transpose()
    }

    /// A row that another one refers to.
    pub(crate) fn expect<T: DeserializeOwned>(&mut self, key: &Key) -> Result<T> {
        self.get(key)?.ok_or_else(|| self.damaged())
    }

    /// Every row whose key starts with `prefix`.
    pub(crate) fn all<T: DeserializeOwned>(&mut self, prefix: &Key) -> Result<Vec<(Key, T)>> {
        self.check()?;
        let end = prefix.end();
        let stored = self.store.scan(&prefix.0..&end.0, usize::MAX).map_err(|e| self.spoil(e))?;
        let mut rows: BTreeMap<_, _> = stored.into_iter().map(|(k, v)| (k, Some(v))).collect();
        let pending = self.pending.range::<[u8], _>(bounds(&prefix.0, &end.0));
        rows.extend(pending.map(|(key, value)| (key.clone(), value.clone())));
        let present = rows.into_iter().filter_map(|(key, value)| Some((key, value?)));
        present.map(|(key, value)| Ok((Key(key), self.decode(&value)?))).collect()
    }

    /// Deletes every row whose key starts with `prefix`.
    pub(crate) fn delete_all(&mut self, prefix: &Key) -> Result<()> {
        self.all::<()>(prefix)?.into_iter().for_each(|(key, ())| self.delete(key));
        Ok(())
    }

    /// The first key from `start` up to `end`.
    pub(crate) fn first(&mut self, start: &Key, end: &Key) -> Result<Option<Key>> {
        self.check()?;
        let mut from = start.0.clone();
        let stored = loop {
            match self.store.scan(&from..&end.0, 1).map_err(|error| self.spoil(error))?.pop() {
                Some((key, _)) if self.pending.get(&key) == Some(&None) => {
                    from = Key(key).bytes(&[0]).0;
                }
                row => break row.map(|(key, _)| key),
            }
        };
        let mut pending =
            self.pending.range::<[u8], _>(bounds(&start.0, stored.as_ref().unwrap_or(&end.0)));
        Ok(pending
            .find(|(_, value)| value.is_some())
            .map(|(key, _)| key.clone())
            .or(stored)
            .map(Key))
    }

    pub(crate) fn put(&mut self, key: Key, value: &impl Serialize) {
        self.put_sized(key, value);
    }

    /// The same, giving the length of the value.
    pub(crate) fn put_sized(&mut self, key: Key, value: &impl Serialize) -> usize {
        let value = encoded(value);
        let length = value.len();
        self.pending.insert(key.0, Some(value));
        length
    }

    pub(crate) fn delete(&mut self, key: Key) {
        self.pending.insert(key.0, None);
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
        !self.pending.is_empty()
    }

    pub(crate) fn commit(&mut self) -> Result<()> {
        let batch = mem::take(&mut self.pending);
        match self.spoiled.take() {
            Some(problem) => Err(problem),
            None if batch.is_empty() => Ok(()),
            None => self.store.commit(&batch).map_err(|error| Code::Unavailable.because(error)),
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

    fn decode<T: DeserializeOwned>(&mut self, mut value: &[u8]) -> Result<T> {
        lgi_abi::decode(&mut value).ok_or_else(|| self.damaged())
    }
}

fn bounds<'a>(start: &'a [u8], end: &'a [u8]) -> (Bound<&'a [u8]>, Bound<&'a [u8]>) {
    (Bound::Included(start), Bound::Excluded(end))
}
