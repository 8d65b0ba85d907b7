//! Moves a controller from one store to another.

use std::fmt;
use std::fs::File;

use lgi_postgres::{Address, Postgres};
use lgi_store::{Redb, Snapshot, Store, backup};

use crate::{Error, Folder};

/// Where a store is.
#[derive(Clone, Debug)]
pub enum Place {
    /// In a data folder.
    Folder(Folder),
    /// In PostgreSQL.
    Database(Address),
}

/// Copies a controller that is not running to a place that has none, whole or not at all. The copy is
/// read back and compared. Gives the number of rows.
pub fn copy(from: &Place, to: &Place) -> Result<u64, Error> {
    let (mut source, _lock) = from.open()?;
    let mut rows = || source.snapshot().map_err(|error| from.failed(error));
    if rows()?.next().is_none() {
        return Err(Error::Copy(from.to_string(), "has no controller"));
    }
    let (original, mut count) = (rows()?, 0);
    let mut compare = |copy: &mut dyn Store| {
        let same = same(rows()?, copy.snapshot().map_err(|error| to.failed(error))?);
        let same = same.map_err(|error| to.failed(error))?;
        count = same.ok_or_else(|| {
            Error::Copy(
                to.to_string(),
                "differs from the original, which may have been started meanwhile",
            )
        })?;
        Ok(())
    };
    match to {
        Place::Folder(folder) => drop(folder.fill(|store| {
            backup::pour(original, |batch| store.commit(batch))
                .map_err(|error| to.failed(error))?;
            compare(store)
        })?),
        Place::Database(address) => {
            let filled =
                Postgres::open(address).and_then(|store| store.fill(original).map(|()| store));
            compare(&mut filled.map_err(|error| to.failed(error))?)?;
            if let Place::Folder(folder) = from {
                folder.mark_as_shared()?;
            }
        }
    }
    Ok(count)
}

/// The number of rows, if both have the same.
fn same(mut ours: Snapshot, mut theirs: Snapshot) -> Result<Option<u64>, lgi_store::Error> {
    let mut count = 0;
    loop {
        match (ours.next().transpose()?, theirs.next().transpose()?) {
            (None, None) => return Ok(Some(count)),
            (our, their) if our == their => count += 1,
            _ => return Ok(None),
        }
    }
}

impl Place {
    fn open(&self) -> Result<(Box<dyn Store>, Option<File>), Error> {
        let failed = |error| self.failed(error);
        match self {
            Self::Folder(folder) if folder.0.is_file() => Err(Error::Copy(
                self.to_string(),
                "is no data folder; `lgi restore` makes one of a backup",
            )),
            Self::Folder(folder) if !folder.store().exists() => {
                Err(Error::Copy(self.to_string(), "has no controller"))
            }
            Self::Folder(folder) => {
                let lock = folder.lock()?;
                Ok((Box::new(Redb::open(folder.store()).map_err(failed)?), Some(lock)))
            }
            Self::Database(address) => {
                let store = Postgres::open(address).map_err(failed)?;
                if store.is_in_use().map_err(failed)? {
                    return Err(Error::Copy(
                        self.to_string(),
                        "is in use; stop its processes, and wait a few seconds for any that was killed",
                    ));
                }
                Ok((Box::new(store), None))
            }
        }
    }

    fn failed(&self, error: lgi_store::Error) -> Error {
        match self {
            Self::Folder(folder) => Error::Store(folder.store(), error),
            Self::Database(address) => Error::Database(address.clone(), error),
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Folder(folder) => folder.0.display().fmt(f),
            Self::Database(address) => address.fmt(f),
        }
    }
}
