//! `lgi store`.

use anyhow::{Error, Result};
use clap::Subcommand;
use lgi_server::{Folder, Place};
use serde_json::json;

use crate::output::{Output, Status};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Copy a controller that is stopped, whole, to a folder or a database that has none
    #[command(after_help = "\
The copy is the same controller, with the same key and tokens, so never start the original again.

Examples:
  lgi store copy lgi-data postgres://lgi@db.example.com/lgi
  lgi store copy postgres://lgi@db.example.com/lgi new-folder")]
    Copy {
        /// A data folder, or a postgres:// URL
        from: String,
        /// The same
        to: String,
    },
}

impl Command {
    pub(crate) fn run(self, out: Output) -> Result<Status> {
        let Self::Copy { from, to } = self;
        let (from, to) = (place(from)?, place(to)?);
        let rows = lgi_server::copy(&from, &to)?;
        let next = match (&from, &to) {
            (Place::Folder(_), Place::Database(_)) => {
                format!("Give `lgi serve` --store. {from}/store.redb is no longer used.")
            }
            (_, Place::Folder(_)) => {
                "Put operator.token and adoption.token there, or start it once with --new-tokens."
                    .to_owned()
            }
            _ => "Give every process the new --store.".to_owned(),
        };
        let text = format!(
            "Copied {rows} rows to {to}, and compared them. Never start the original again.\n{next}"
        );
        out.show(&json!({ "from": from.to_string(), "to": to.to_string(), "rows": rows }), text)
    }
}

/// A URL with a slip in it must not become a folder, nor be shown with its password.
fn place(text: String) -> Result<Place> {
    if text.contains(":/") || text.contains("password=") {
        return text.parse().map(Place::Database).map_err(Error::msg);
    }
    Ok(Place::Folder(Folder(text.into())))
}
