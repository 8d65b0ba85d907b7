//! A store for scenarios and tests.

use std::collections::BTreeMap;
use std::ops::{Bound, Range};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::{Batch, Error, Row, Snapshot, Store};

/// Rows in memory. Clones share them, so a controller can be dropped and opened again.
#[derive(Clone, Debug, Default)]
pub struct Memory(Arc<Mutex<Rows>>);

type Rows = BTreeMap<Vec<u8>, Vec<u8>>;

impl Memory {
    fn rows(&self) -> MutexGuard<'_, Rows> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Store for Memory {
    fn get(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        Ok(self.rows().get(key).cloned())
    }

    fn scan(&mut self, keys: Range<&[u8]>, limit: usize) -> Result<Vec<Row>, Error> {
        let rows = self.rows();
        let from = rows.range::<[u8], _>((Bound::Included(keys.start), Bound::Unbounded));
        let found = from.take_while(|(key, _)| key.as_slice() < keys.end).take(limit);
        Ok(found.map(|(key, value)| (key.clone(), value.clone())).collect())
    }

    fn commit(&mut self, batch: &Batch) -> Result<(), Error> {
        let mut rows = self.rows();
        for (key, value) in batch {
            match value {
                Some(value) => rows.insert(key.clone(), value.clone()),
                None => rows.remove(key),
            };
        }
        Ok(())
    }

    fn snapshot(&mut self) -> Result<Snapshot, Error> {
        Ok(Box::new(self.rows().clone().into_iter().map(Ok)))
    }
}
