//! The data folder.

use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io::{self, Write};
#[cfg(unix)]
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use lgi_protocol::{Digest, PublicKey, Token};

use crate::Error;

/// The folder that holds all of a controller's data.
#[derive(Clone, Debug)]
pub struct Folder(pub PathBuf);

impl Folder {
    /// Where the first start leaves the operator's token. The controller keeps only its hash and
    /// never reads the file, so it can be moved away.
    pub fn operator_token(&self) -> PathBuf {
        self.0.join("operator.token")
    }

    /// The same for the token with which actors adopt.
    pub fn adoption_token(&self) -> PathBuf {
        self.0.join("adoption.token")
    }

    /// The file that says where the controller last listened.
    pub fn url(&self) -> PathBuf {
        self.0.join("url")
    }

    /// The file with the controller's public key, for whoever is to certify it.
    fn public_key(&self) -> PathBuf {
        self.0.join("controller.pub")
    }

    pub(crate) fn store(&self) -> PathBuf {
        self.0.join("store.redb")
    }

    pub(crate) fn cache(&self) -> PathBuf {
        self.0.join("cache")
    }

    /// The cache holds machine code, so nobody else may write here.
    pub(crate) fn create(&self) -> Result<(), Error> {
        let mut builder = DirBuilder::new();
        #[cfg(unix)]
        builder.mode(0o700);
        builder.recursive(true).create(self.cache()).map_err(|e| Error::File(self.0.clone(), e))
    }

    /// Keeps other processes out until the file is closed. The store's own lock is not enough: it
    /// lapses while the store is opened again after an error.
    pub(crate) fn lock(&self) -> Result<File, Error> {
        let path = self.0.join("lock");
        let file = File::create(&path).map_err(|error| Error::File(path.clone(), error))?;
        match file.try_lock() {
            Ok(()) => Ok(file),
            Err(TryLockError::WouldBlock) => Err(Error::InUse(self.0.clone())),
            Err(TryLockError::Error(error)) => Err(Error::File(path, error)),
        }
    }

    /// Writes new tokens, and returns their hashes. The files come first: a crash before the hashes
    /// are stored then locks nobody out of a new controller.
    pub(crate) fn issue_tokens(&self) -> Result<[Digest; 2], Error> {
        let issue = |path: PathBuf| {
            let token = Token::generate()?;
            let _absent_on_the_first_start = fs::remove_file(&path);
            write_secret(&path, token.reveal()).map_err(|error| Error::File(path, error))?;
            Ok::<_, Error>(token.hash())
        };
        Ok([issue(self.operator_token())?, issue(self.adoption_token())?])
    }

    /// Removes tokens that were never stored.
    pub(crate) fn withdraw_tokens(&self) {
        drop([self.operator_token(), self.adoption_token()].map(fs::remove_file));
    }

    /// A `--store` that is forgotten, or given by mistake, must not start another controller here.
    pub(crate) fn check_use(&self, is_shared: bool) -> Result<(), Error> {
        match (is_shared, self.mark().exists()) {
            (true, false) if self.store().exists() => Err(Error::HasStore(self.0.clone())),
            (false, true) => Err(Error::HasNoStore(self.mark())),
            _ => Ok(()),
        }
    }

    pub(crate) fn mark_as_shared(&self) -> Result<(), Error> {
        File::create(self.mark()).map(drop).map_err(|error| Error::File(self.mark(), error))
    }

    /// Says so if its token files are missing, or may be another controller's.
    pub(crate) fn check_tokens(&self, key: PublicKey) {
        let copy = "copy operator.token and adoption.token from the folder of its first process";
        if fs::read_to_string(self.public_key()).is_ok_and(|last| last.trim() != key.to_string()) {
            tracing::warn!("{} was another controller's; {copy}", self.0.display());
        } else if !self.operator_token().exists() {
            tracing::info!("to run commands from {}, {copy}", self.0.display());
        }
    }

    pub(crate) fn mark(&self) -> PathBuf {
        self.0.join("store-is-in-postgres")
    }

    /// A file that is right is left alone, so that a controller can start on a full disk.
    pub(crate) fn publish(&self, url: &str, key: PublicKey) -> Result<(), Error> {
        for (path, line) in
            [(self.url(), format!("{url}\n")), (self.public_key(), format!("{key}\n"))]
        {
            if fs::read_to_string(&path).ok().as_ref() != Some(&line) {
                fs::write(&path, line).map_err(|error| Error::File(path, error))?;
            }
        }
        Ok(())
    }
}

/// Writes a line to a new file that only its owner can read. It never replaces a file.
pub fn write_secret(path: &Path, secret: &str) -> io::Result<()> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    options.mode(0o600);
    let mut file = options.write(true).create_new(true).open(path)?;
    writeln!(file, "{secret}")?;
    file.sync_all()
}

/// Makes the names in a folder durable, where the system has a way to.
pub(crate) fn sync_folder(folder: &Path) -> Result<(), Error> {
    let synced = if cfg!(unix) { File::open(folder).and_then(|f| f.sync_all()) } else { Ok(()) };
    synced.map_err(|error| Error::File(folder.to_owned(), error))
}
