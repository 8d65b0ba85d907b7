//! `lgi key`.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Subcommand;
use lgi_protocol::SecretKey;
use serde_json::json;

use crate::files;
use crate::output::{Output, Status};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Write a new private key to a file, and print its public key
    New {
        /// A file that does not exist yet, such as admin.key
        file: PathBuf,
    },
    /// Print the public key of a key file
    Public {
        /// A file from `lgi key new`
        file: PathBuf,
    },
}

impl Command {
    pub(crate) fn run(self, out: Output) -> Result<Status> {
        let key = match self {
            Self::New { file } => {
                ensure!(
                    !file.exists(),
                    "{} exists, and a key never replaces a file",
                    file.display()
                );
                let key = SecretKey::generate()?;
                let written = lgi_server::write_secret(&file, &serde_json::to_string_pretty(&key)?);
                written.with_context(|| file.display().to_string())?;
                key
            }
            Self::Public { file } => files::secret_key(&file)?,
        };
        out.show(&json!({ "public": key.public() }), key.public())
    }
}
