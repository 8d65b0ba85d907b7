//! Backups of a folder that no controller is using, and folders from backups.

use std::fs::{self, File};
use std::io::{self, BufReader, Read, Write};
use std::path::Path;

use lgi_controller::Controller;
use lgi_engine::Engine;
use lgi_protocol::Digest;
use lgi_protocol::api::Identity;
use lgi_store::{Redb, Store, backup};
use tempfile::NamedTempFile;

use crate::folder::sync_folder;
use crate::{Error, Folder};

impl Folder {
    /// Writes a backup of the store to a new file, and gives its size. It is `None` if there is no
    /// store, or a controller is using it: then that has to be asked.
    pub fn back_up(&self, path: &Path) -> Result<Option<u64>, Error> {
        let _lock = match (self.store().exists() && !self.mark().exists()).then(|| self.lock()) {
            None | Some(Err(Error::InUse(_))) => return Ok(None),
            Some(lock) => lock?,
        };
        let unusable = |error| Error::Store(self.store(), error);
        let mut store = Redb::open(self.store()).map_err(unusable)?;
        let mut chunks = backup::write(store.snapshot().map_err(unusable)?);
        keep(path, |file| chunks.try_for_each(|c| file.write_all(&c.map_err(io::Error::other)?)))
            .map(Some)
    }

    /// Makes the store from a backup. There must be none yet, and there is none after an error.
    pub fn restore(&self, path: &Path) -> Result<Identity, Error> {
        let open =
            || File::open(path).map(BufReader::new).map_err(|e| Error::File(path.to_owned(), e));
        backup::verify(open()?).map_err(|error| Error::Backup(path.to_owned(), error))?;
        let restore = |store: &mut Redb| {
            backup::restore(open()?, store).map(drop).map_err(|e| Error::Backup(path.to_owned(), e))
        };
        self.fill(restore)
    }

    /// Makes the store, which gets its name only once it is whole and opens.
    pub(crate) fn fill(
        &self,
        fill: impl FnOnce(&mut Redb) -> Result<(), Error>,
    ) -> Result<Identity, Error> {
        self.create()?;
        let _lock = self.lock()?;
        if self.store().exists() {
            return Err(Error::Occupied(self.0.clone()));
        }
        let draft = NamedTempFile::new_in(&self.0).map_err(|e| Error::File(self.0.clone(), e))?;
        let mut store = Redb::open(draft.path()).map_err(|e| Error::Store(self.store(), e))?;
        fill(&mut store)?;
        // This refuses a store of a later format, and admits every law.
        let engine = Engine::new(Some(self.cache()))?;
        let identity = Controller::open(Box::new(store), engine, Digest::random()?)?.identity()?;
        draft.persist_noclobber(self.store()).map_err(|e| Error::File(self.store(), e.error))?;
        let _is_seldom_there = fs::remove_file(self.mark());
        sync_folder(&self.0).map(|()| identity)
    }
}

/// Writes a backup that a controller sends to a new file, and gives its size.
pub fn save_backup(mut backup: impl Read, path: &Path) -> Result<u64, Error> {
    keep(path, |file| io::copy(&mut backup, file).map(drop))
}

/// The file gets its name only once it is whole and on disk. Only its owner can read it, since it
/// holds the controller's key.
fn keep(path: &Path, write: impl FnOnce(&mut File) -> io::Result<()>) -> Result<u64, Error> {
    let failed = |error| Error::File(path.to_owned(), error);
    let folder = path.parent().filter(|p| !p.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let mut draft = NamedTempFile::new_in(folder).map_err(failed)?;
    write(draft.as_file_mut()).and_then(|()| draft.as_file().sync_all()).map_err(failed)?;
    let written = BufReader::new(draft.reopen().map_err(failed)?);
    backup::verify(written).map_err(|error| Error::Backup(path.to_owned(), error))?;
    draft.persist_noclobber(path).map_err(|error| failed(error.error))?;
    sync_folder(folder)?;
    Ok(fs::metadata(path).map_err(failed)?.len())
}
