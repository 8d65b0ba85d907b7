//! `lgi serve`.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use lgi_server::{Folder, Options, Server};
use serde_json::json;
use tracing::Level;

use crate::output::{Output, Status};

pub(crate) const DEFAULT_ADDRESS: &str = "127.0.0.1:7474";
pub(crate) const DEFAULT_DATA: &str = "lgi-data";

#[derive(Args)]
#[command(after_help = "\
The first start writes operator.token and adoption.token into the data folder. The other commands \
find them there when they run from the same folder as this one, or with the same --data.")]
pub(crate) struct Serve {
    /// The folder for all of the controller's data
    #[arg(long, env = "LGI_DATA", value_name = "FOLDER", default_value = DEFAULT_DATA)]
    data: PathBuf,
    /// Where to listen; port 0 takes any free one
    #[arg(long, value_name = "IP:PORT", default_value = DEFAULT_ADDRESS)]
    listen: SocketAddr,
    /// Replace the operator's token and the adoption token
    #[arg(long)]
    new_tokens: bool,
    /// Also log refusals and messages that come back
    #[arg(short, long)]
    verbose: bool,
}

impl Serve {
    pub(crate) fn run(self, out: Output) -> Result<Status> {
        let level = if self.verbose { Level::DEBUG } else { Level::INFO };
        let log = tracing_subscriber::fmt().with_max_level(level).with_target(false);
        log.with_writer(io::stderr).log_internal_errors(false).init();

        let Self { data, listen, new_tokens, .. } = self;
        let server = Server::start(&Options { folder: Folder(data.clone()), listen, new_tokens })?;
        let text =
            format!("Listening on {}, with data and tokens in {}", server.url(), data.display());
        out.show(&json!({ "url": server.url(), "data": data.to_string_lossy() }), text)?;
        server.run()?;
        Ok(Status::Fine)
    }
}
