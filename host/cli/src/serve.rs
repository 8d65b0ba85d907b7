//! `lgi serve`.

use std::ffi::OsStr;
use std::fs::File;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use bytesize::ByteSize;
use clap::builder::TypedValueParser;
use clap::error::ErrorKind;
use clap::{Arg, Args, Command, value_parser};
use lgi_protocol::limits::{AGENTS, CONNECTIONS, LAWS, PATIENCE_MS, REQUEST_RATE};
use lgi_protocol::milliseconds;
use lgi_server::{Address, Capacity, Folder, Limits, Options, Pem, Retention, Server, Shared};
use serde_json::json;

use crate::config::{Layered, Source, Sources};
use crate::log::Logging;
use crate::output::{Output, Status, table};

pub(crate) const DEFAULT_ADDRESS: &str = "127.0.0.1:7474";
pub(crate) const DEFAULT_DATA: &str = "lgi-data";

#[derive(Args)]
#[command(after_help = "\
Each setting is a flag, a variable, and a key in the --config file, as in `max-agents = 1000`. A flag \
overrides the variable, and that overrides the file.

The first start writes operator.token and adoption.token into the data folder. The other commands \
find them there when they run from the same folder as this one, or with the same --data.")]
pub(crate) struct Serve {
    /// A TOML file of settings; paths in it start from its folder
    #[arg(long, env = "LGI_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// Start nothing, and print each setting and where it is from
    #[arg(long, conflicts_with = "new_tokens")]
    dry_run: bool,
    /// Replace the operator's token and the adoption token
    #[arg(long)]
    new_tokens: bool,
    #[command(flatten)]
    settings: Layered<Settings>,
}

#[derive(Args)]
#[command(next_help_heading = "Settings")]
struct Settings {
    /// The folder for the controller's data; with --store, each process has its own
    #[arg(long, env = "LGI_DATA", value_name = "FOLDER", default_value = DEFAULT_DATA)]
    data: PathBuf,
    /// Keep the store in PostgreSQL: postgres://USER@HOST/DATABASE. All processes on it are one controller
    #[arg(long, env = "LGI_STORE", hide_env_values = true, value_name = "URL", value_parser = Database)]
    store: Option<Address>,
    /// Where the other processes reach this one [default: a free port at --listen's IP]
    #[arg(long, env = "LGI_CLUSTER", value_name = "IP:PORT", value_parser = socket)]
    cluster: Option<SocketAddr>,
    /// Where the HTTP API listens; port 0 takes any free one
    #[arg(long, env = "LGI_LISTEN", value_name = "IP:PORT", value_parser = socket)]
    #[arg(default_value = DEFAULT_ADDRESS)]
    listen: SocketAddr,
    /// Serve HTTPS with this PEM certificate chain
    #[arg(long, env = "LGI_TLS_CERT", value_name = "FILE")]
    tls_cert: Option<PathBuf>,
    /// Its private key, in PEM
    #[arg(long, env = "LGI_TLS_KEY", value_name = "FILE")]
    tls_key: Option<PathBuf>,
    /// Where peers dial this controller; without it, this one only dials them
    #[arg(long, env = "LGI_LINKS", value_name = "IP:PORT", value_parser = socket)]
    links: Option<SocketAddr>,
    /// Disconnect an actor that has had no request or stream for this long
    #[arg(long, env = "LGI_IDLE", value_name = "TIME", default_value = "5m", value_parser = idle)]
    idle: Duration,
    /// How long a ruling stays in the journal
    #[arg(long, env = "LGI_JOURNAL_AGE", value_name = "TIME", default_value = "7d")]
    journal_age: humantime::Duration,
    /// How large the journal grows before its oldest rulings go
    #[arg(long, env = "LGI_JOURNAL_SIZE", value_name = "SIZE", default_value = "256MiB")]
    #[arg(value_parser = size)]
    journal_size: ByteSize,
    /// How many agents there may be
    #[arg(long, env = "LGI_MAX_AGENTS", value_name = "NUMBER", default_value_t = AGENTS)]
    max_agents: u64,
    /// How many laws there may be, retired ones included
    #[arg(long, env = "LGI_MAX_LAWS", value_name = "NUMBER", default_value_t = LAWS)]
    max_laws: u64,
    /// How many connections the API has at a time
    #[arg(long, env = "LGI_MAX_CONNECTIONS", value_name = "NUMBER", default_value_t = CONNECTIONS)]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    max_connections: u32,
    /// How many requests one token may make in a second
    #[arg(long, env = "LGI_MAX_RATE", value_name = "NUMBER", default_value_t = REQUEST_RATE)]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    max_rate: u32,
    /// Close a connection that is idle or stalled for this long
    #[arg(long, env = "LGI_PATIENCE", value_name = "TIME", value_parser = patience)]
    #[arg(default_value_t = Duration::from_millis(PATIENCE_MS).into())]
    patience: humantime::Duration,
    #[command(flatten)]
    logging: Logging,
}

impl Serve {
    pub(crate) fn run(self, out: Output) -> Result<Status> {
        let (settings, sources) = self.settings.load(self.config.as_deref())?;
        let options = Options { new_tokens: self.new_tokens, ..settings.options(&sources)? };
        if self.dry_run {
            let line = |Source { value, from }: &Source| {
                vec![format!("{}  ({from})", value.as_deref().unwrap_or("[not shown]"))]
            };
            let rows: Vec<_> = sources.iter().map(|(key, it)| (key.as_str(), line(it))).collect();
            return out.show(&sources, table(&rows));
        }
        settings.logging.start();
        let server = Server::start(&options)?;

        let (url, links, data) = (server.url(), server.links(), settings.data);
        let peers = links.map(|links| format!(" and for peers on {links}")).unwrap_or_default();
        let kept = settings.store.map_or("data and tokens".to_owned(), |database| {
            format!("its store in {database} and the rest")
        });
        let text = format!(
            "Listening on {url}{peers}, with {kept} in {}. The console is at {url}/console",
            data.display()
        );
        let json = json!({ "url": url, "links": links, "data": data.to_string_lossy() });
        // It serves whether or not anyone reads that.
        server.run(|| drop(out.show(&json, text)))?;
        tracing::info!("stopped");
        Ok(Status::Fine)
    }
}

impl Settings {
    /// Checks what depends on several settings, each of which may have come from anywhere.
    fn options(&self, sources: &Sources) -> Result<Options> {
        let from = |key| sources.get(key).map_or("", |source: &Source| &source.from);
        for (key, other) in [("tls-cert", "tls-key"), ("tls-key", "tls-cert"), ("cluster", "store")]
        {
            if sources.contains_key(key) && !sources.contains_key(other) {
                bail!("{}: `{key}` needs `{other}` to be set too", from(key));
            }
        }
        for (key, file) in [("tls-cert", &self.tls_cert), ("tls-key", &self.tls_key)] {
            let Some(file) = file else { continue };
            File::open(file).with_context(|| format!("{}: {}", from(key), file.display()))?;
        }
        let cluster = self.cluster.unwrap_or(SocketAddr::new(self.listen.ip(), 0));
        ensure!(
            self.store.is_none() || !cluster.ip().is_unspecified(),
            "{}: give --cluster an IP address at which the other processes reach this one",
            from(if self.cluster.is_some() { "cluster" } else { "listen" })
        );
        let tls = self.tls_cert.clone().zip(self.tls_key.clone());
        Ok(Options {
            folder: Folder(self.data.clone()),
            shared: self.store.clone().map(|database| Shared { database, listen: cluster }),
            listen: self.listen,
            tls: tls.map(|(certificate, key)| Pem { certificate, key }),
            links: self.links,
            idle: self.idle,
            retention: Retention {
                milliseconds: milliseconds(*self.journal_age),
                bytes: self.journal_size.as_u64(),
            },
            capacity: Capacity { agents: self.max_agents, laws: self.max_laws },
            limits: Limits {
                connections: self.max_connections,
                rate: self.max_rate,
                patience: *self.patience,
            },
            new_tokens: false,
        })
    }
}

/// Any other parser's error would quote the URL, with its password.
#[derive(Clone)]
struct Database;

impl TypedValueParser for Database {
    type Value = Address;

    fn parse_ref(&self, _: &Command, _: Option<&Arg>, url: &OsStr) -> Result<Address, clap::Error> {
        let unusable = |why| clap::Error::raw(ErrorKind::ValueValidation, format!("{why}\n"));
        url.to_str().unwrap_or_default().parse().map_err(unusable)
    }
}

fn socket(text: &str) -> Result<SocketAddr> {
    text.parse().ok().context("expected IP:PORT, such as 127.0.0.1:7474 or [::]:7474")
}

/// A bare number would be bytes, and whoever writes one means something larger.
fn size(text: &str) -> Result<ByteSize> {
    ensure!(text.contains(char::is_alphabetic), "give a unit, as in 256MiB");
    text.parse().map_err(anyhow::Error::msg)
}

fn idle(text: &str) -> Result<Duration> {
    let time = humantime::parse_duration(text)?;
    ensure!(time >= Duration::from_secs(1), "it is at least 1s");
    Ok(time)
}

fn patience(text: &str) -> Result<humantime::Duration> {
    let time = humantime::parse_duration(text)?;
    let allowed = Duration::from_secs(1)..=Duration::from_hours(24);
    ensure!(allowed.contains(&time), "it is from 1s to 24h");
    Ok(time.into())
}
