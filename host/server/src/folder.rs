//! The data folder.

use std::fs::{self, DirBuilder, OpenOptions};
use std::io::{self, Write};
#[cfg(unix)]
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use lgi_protocol::{Digest, Token};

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

    pub(crate) fn publish(&self, url: &str) -> Result<(), Error> {
        fs::write(self.url(), format!("{url}\n")).map_err(|error| Error::File(self.url(), error))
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
