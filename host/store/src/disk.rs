//! The embedded store.
//!
//! A batch's rows lie all over the tree, and each page that is written costs about as much as a
//! sync. So a commit only adds the batch to a second table as one row. Once that is large, a commit
//! moves all of it to the rows' places. Each is one transaction of redb's.

use std::collections::BTreeMap;
use std::iter;
use std::ops::{Bound, Range};
use std::path::{Path, PathBuf};

use redb::{Database, ReadOnlyTable, ReadableDatabase, ReadableTable, TableDefinition};

use crate::{Batch, Change, Error, Row, Snapshot, Store, check_expected, log};

const ROWS: TableDefinition<'_, &[u8], &[u8]> = TableDefinition::new("rows");
/// The batches that are not yet in [`ROWS`], by their order: each key and value after its length in
/// four big-endian bytes.
const RECENT: TableDefinition<'_, u64, &[u8]> = TableDefinition::new("recent");
/// The length of the value of a row that is deleted.
const ABSENT: u32 = u32::MAX;

/// How many batches there may be, and how large together.
const MOST_RECENT: (u64, usize) = (256, 4 << 20);
/// redb's own default is 1 GiB.
const CACHE_BYTES: usize = 128 << 20;

/// Rows in one redb file. A commit returns once the file is synced.
pub struct Redb {
    path: PathBuf,
    /// After an I/O error redb refuses everything until it is opened again, so an error drops this.
    open: Option<Open>,
}

struct Open {
    /// The last commit. Nobody else writes, so it is good until the next.
    snapshot: Option<ReadOnlyTable<&'static [u8], &'static [u8]>>,
    database: Database,
    /// What the recent batches come to.
    recent: BTreeMap<Vec<u8>, Option<Vec<u8>>>,
    /// Their number and their bytes.
    size: (u64, usize),
}

impl Redb {
    /// Opens the file, or makes it.
    pub fn open(path: impl Into<PathBuf>) -> Result<Self, Error> {
        let mut store = Self { path: path.into(), open: None };
        store.with(|_| Ok(()))?;
        Ok(store)
    }

    fn with<T>(&mut self, work: impl FnOnce(&mut Open) -> Outcome<T>) -> Result<T, Error> {
        let attempt = || {
            let mut open = self.open.take().map_or_else(|| Open::new(&self.path), Ok)?;
            let result = work(&mut open)?;
            self.open = Some(open);
            Ok(result)
        };
        attempt().map_err(|error| match error {
            redb::Error::DatabaseAlreadyOpen => Error::Locked,
            _ => Error::Failed(error.to_string()),
        })
    }
}

type Outcome<T> = Result<T, redb::Error>;

impl Open {
    fn new(path: &Path) -> Outcome<Self> {
        let database = Database::builder().set_cache_size(CACHE_BYTES).create(path)?;
        let mut open = Self { snapshot: None, database, recent: BTreeMap::new(), size: (0, 0) };
        if open.database.begin_read()?.list_tables()?.next().is_none() {
            open.merge()?;
        }
        for batch in open.database.begin_read()?.open_table(RECENT)?.iter()? {
            let batch = batch?.1;
            let unreadable = || redb::Error::Corrupted("a batch cannot be read".to_owned());
            open.recent.extend(decode(batch.value()).ok_or_else(unreadable)?);
            open.size = (open.size.0 + 1, open.size.1 + batch.value().len());
        }
        Ok(open)
    }

    fn rows(&mut self) -> Outcome<&ReadOnlyTable<&'static [u8], &'static [u8]>> {
        let snapshot = match self.snapshot.take() {
            Some(snapshot) => snapshot,
            None => self.database.begin_read()?.open_table(ROWS)?,
        };
        Ok(self.snapshot.insert(snapshot))
    }

    fn get(&mut self, key: &[u8]) -> Outcome<Option<Vec<u8>>> {
        match self.recent.get(key) {
            Some(value) => Ok(value.clone()),
            None => Ok(self.rows()?.get(key)?.map(|value| value.value().to_vec())),
        }
    }

    /// After an error, `self` is of no more use.
    fn commit(&mut self, batch: &Batch) -> Outcome<()> {
        let logged = log::rows(batch, self.get(log::TOTALS)?.as_deref());
        let bytes = encode(batch.rows.iter().chain(&logged));
        self.recent.extend(batch.rows.iter().cloned().chain(logged));
        self.size = (self.size.0 + 1, self.size.1 + bytes.len());
        self.snapshot = None;
        if self.size.0 > MOST_RECENT.0 || self.size.1 > MOST_RECENT.1 {
            return self.merge();
        }
        let transaction = self.database.begin_write()?;
        transaction.open_table(RECENT)?.insert(self.size.0, bytes.as_slice())?;
        Ok(transaction.commit()?)
    }

    fn merge(&mut self) -> Outcome<()> {
        let transaction = self.database.begin_write()?;
        let mut rows = transaction.open_table(ROWS)?;
        for (key, value) in std::mem::take(&mut self.recent) {
            match value {
                Some(value) => rows.insert(key.as_slice(), value.as_slice())?,
                None => rows.remove(key.as_slice())?,
            };
        }
        drop(rows);
        transaction.delete_table(RECENT)?;
        transaction.open_table(RECENT)?;
        self.size = (0, 0);
        Ok(transaction.commit()?)
    }
}

impl Store for Redb {
    fn get(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        self.with(|open| open.get(key))
    }

    fn scan(&mut self, keys: Range<&[u8]>, limit: usize) -> Result<Vec<Row>, Error> {
        self.with(|open| {
            let stored = open.rows()?.range_owned(keys.clone())?;
            let stored =
                stored.map(|row| Ok(row.map(|(k, v)| (k.value().to_vec(), v.value().to_vec()))?));
            let recent =
                open.recent.range::<[u8], _>((Bound::Included(keys.start), Bound::Unbounded));
            let recent = recent.take_while(|(key, _)| key.as_slice() < keys.end);
            overlay(stored, recent.map(|(key, value)| (key.clone(), value.clone())))
                .take(limit)
                .collect()
        })
    }

    fn commit(&mut self, batch: &Batch) -> Result<(), Error> {
        check_expected(self, batch)?;
        self.with(|open| open.commit(batch))
    }

    fn snapshot(&mut self) -> Result<Snapshot, Error> {
        let (stored, recent) =
            self.with(|open| Ok((open.rows()?.range_owned(..)?, open.recent.clone())))?;
        let stored = stored.map(|row| {
            let (key, value) = row.map_err(|error| Error::Failed(error.to_string()))?;
            Ok((key.value().to_vec(), value.value().to_vec()))
        });
        Ok(Box::new(overlay(stored, recent.into_iter())))
    }
}

/// Sorted rows, as sorted changes leave them.
fn overlay<E>(
    rows: impl Iterator<Item = Result<Row, E>>,
    changes: impl Iterator<Item = Change>,
) -> impl Iterator<Item = Result<Row, E>> {
    let (mut rows, mut changes) = (rows.peekable(), changes.peekable());
    iter::from_fn(move || {
        while let Some((key, value)) = changes.next_if(|(key, _)| {
            rows.peek().is_none_or(|row| row.as_ref().is_ok_and(|row| *key <= row.0))
        }) {
            rows.next_if(|row| row.as_ref().is_ok_and(|row| row.0 == key));
            if let Some(value) = value {
                return Some(Ok((key, value)));
            }
        }
        rows.next()
    })
}

fn encode<'a>(changes: impl Iterator<Item = &'a Change> + Clone) -> Vec<u8> {
    let parts = changes.flat_map(|(key, value)| [Some(key), value.as_ref()]);
    let mut bytes =
        Vec::with_capacity(parts.clone().map(|part| 4 + part.map_or(0, Vec::len)).sum());
    for part in parts {
        bytes.extend(part.map_or(ABSENT, |part| part.len() as u32).to_be_bytes());
        bytes.extend(part.map_or(&[][..], Vec::as_slice));
    }
    bytes
}

fn decode(mut bytes: &[u8]) -> Option<Vec<Change>> {
    let part = |bytes: &mut &[u8]| match u32::from_be_bytes(*bytes.split_off(..4)?.as_array()?) {
        ABSENT => Some(None),
        length => Some(Some(bytes.split_off(..length as usize)?.to_vec())),
    };
    let mut changes = Vec::new();
    while !bytes.is_empty() {
        changes.push((part(&mut bytes)??, part(&mut bytes)?));
    }
    Some(changes)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Memory;

    #[test]
    fn it_has_the_rows_that_memory_has_before_and_after_it_merges() {
        let (folder, mut random) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(1));
        let open = || Redb::open(folder.path().join("db")).unwrap();
        let (mut disk, mut memory) = (open(), Memory::default());
        for round in 0..700_u32 {
            let rows = (0..3).map(|n| {
                (vec![random.u8(..10), n], random.bool().then(|| round.to_be_bytes().into()))
            });
            let batch = Batch { rows: rows.collect(), ..Batch::default() };
            disk.commit(&batch).and(memory.commit(&batch)).unwrap();
            if round % 97 == 0 {
                drop(disk);
                disk = open();
            }
            let (start, limit) = ([random.u8(..10)], random.usize(1..30));
            assert_eq!(
                disk.scan(&start..&[8], limit).unwrap(),
                memory.scan(&start..&[8], limit).unwrap()
            );
            assert!(
                disk.snapshot()
                    .unwrap()
                    .map(Result::unwrap)
                    .eq(memory.snapshot().unwrap().map(Result::unwrap))
            );
        }
    }
}
