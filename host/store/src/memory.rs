//! A store for scenarios and tests.

use std::collections::BTreeMap;
use std::ops::{Bound, Range};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::{Batch, Error, Row, Snapshot, Store, check_expected, log};

/// Rows in memory. Clones share them, so a controller can be dropped and opened again.
#[derive(Clone, Debug, Default)]
pub struct Memory(Arc<Mutex<Moment>>);

/// The rows of a [`Memory`] after some commit. Clones are cheap.
#[derive(Clone, Debug, Default)]
pub struct Moment(Arc<BTreeMap<Bytes, Bytes>>);

type Bytes = Arc<[u8]>;

impl Memory {
    /// The rows as they are now.
    pub fn moment(&self) -> Moment {
        self.rows().clone()
    }

    /// Puts the rows back as they were.
    pub fn go_back(&self, moment: &Moment) {
        *self.rows() = moment.clone();
    }

    fn rows(&self) -> MutexGuard<'_, Moment> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Store for Memory {
    fn get(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        Ok(self.rows().0.get(key).map(|value| value.to_vec()))
    }

    fn scan(&mut self, keys: Range<&[u8]>, limit: usize) -> Result<Vec<Row>, Error> {
        let rows = self.rows();
        let from = rows.0.range::<[u8], _>((Bound::Included(keys.start), Bound::Unbounded));
        let found = from.take_while(|(key, _)| key.as_ref() < keys.end).take(limit);
        Ok(found.map(|(key, value)| (key.to_vec(), value.to_vec())).collect())
    }

    fn commit(&mut self, batch: &Batch) -> Result<(), Error> {
        check_expected(self, batch)?;
        let mut moment = self.rows();
        let rows = Arc::make_mut(&mut moment.0);
        let logged = log::rows(batch, rows.get(log::TOTALS).map(Arc::as_ref));
        for (key, value) in batch.rows.iter().chain(&logged) {
            match value {
                Some(value) => rows.insert(key.as_slice().into(), value.as_slice().into()),
                None => rows.remove(key.as_slice()),
            };
        }
        Ok(())
    }

    fn snapshot(&mut self) -> Result<Snapshot, Error> {
        let rows = Arc::unwrap_or_clone(self.moment().0).into_iter();
        Ok(Box::new(rows.map(|(key, value)| Ok((key.to_vec(), value.to_vec())))))
    }
}
