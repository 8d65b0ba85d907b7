//! The embedded store.

use std::ops::Range;
use std::path::{Path, PathBuf};

use redb::{Database, ReadOnlyTable, ReadableDatabase, ReadableTable, TableDefinition};

use crate::{Batch, Error, Row, Snapshot, Store};

const ROWS: TableDefinition<'_, &[u8], &[u8]> = TableDefinition::new("rows");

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
        let mut open = Self { snapshot: None, database };
        if open.database.begin_read()?.list_tables()?.next().is_none() {
            open.commit(&Batch::new())?;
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

    fn commit(&mut self, batch: &Batch) -> Outcome<()> {
        self.snapshot = None;
        let transaction = self.database.begin_write()?;
        let mut rows = transaction.open_table(ROWS)?;
        for (key, value) in batch {
            match value {
                Some(value) => rows.insert(key.as_slice(), value.as_slice())?,
                None => rows.remove(key.as_slice())?,
            };
        }
        drop(rows);
        Ok(transaction.commit()?)
    }
}

impl Store for Redb {
    fn get(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        self.with(|open| Ok(open.rows()?.get(key)?.map(|value| value.value().to_vec())))
    }

    fn scan(&mut self, keys: Range<&[u8]>, limit: usize) -> Result<Vec<Row>, Error> {
        self.with(|open| {
            let rows = open.rows()?.range(keys)?.take(limit);
            rows.map(|row| Ok(row.map(|(k, v)| (k.value().to_vec(), v.value().to_vec()))?))
                .collect()
        })
    }

    fn commit(&mut self, batch: &Batch) -> Result<(), Error> {
        self.with(|open| open.commit(batch))
    }

    fn snapshot(&mut self) -> Result<Snapshot, Error> {
        let rows = self.with(|open| Ok(open.rows()?.range_owned(..)?))?;
        Ok(Box::new(rows.map(|row| {
            let (key, value) = row.map_err(|error| Error::Failed(error.to_string()))?;
            Ok((key.value().to_vec(), value.value().to_vec()))
        })))
    }
}
