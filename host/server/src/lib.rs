//! A controller behind an HTTP API and linked to its peers, with its data in one folder.
//!
//! This crate is published only so that `lgi` can be. Its API may change in any release.

mod backup;
mod cluster;
mod console;
mod copy;
mod driver;
mod enterprise;
mod folder;
mod http;
mod link;
mod metrics;
mod open;
mod release;
mod upgrade;

use std::fs::File;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;
use std::{io, thread};

use lgi_controller::Shards;
pub use lgi_controller::{Capacity, Retention};
use lgi_engine::{Engine, HostError};
pub use lgi_postgres::Address;
use lgi_postgres::Process;
use lgi_protocol::NoRandomness;
use lgi_protocol::api::Problem;
use lgi_protocol::limits::{CONNECTIONS, PATIENCE_MS, REQUEST_RATE};
use tokio::net::TcpListener;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::{Notify, mpsc};
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

pub use backup::save_backup;
pub use cluster::Shared;
use cluster::{Colleagues, Standing, Tenant};
pub use copy::{Place, copy};
use driver::Driver;
use enterprise::Library;
pub use folder::{Folder, write_secret};
pub use http::Pem;
use http::{Api, Door, Intake};
use metrics::Metrics;

/// How long a server that is told to stop waits for the requests that it has begun.
const GRACE: Duration = Duration::from_secs(5);

/// How to start.
#[derive(Clone, Debug)]
pub struct Options {
    /// Where the data is, or is to be.
    pub folder: Folder,
    /// With this, the store is not in the folder.
    pub shared: Option<Shared>,
    /// Where the API listens. Port 0 takes any free one.
    pub listen: SocketAddr,
    /// With this the API is HTTPS.
    pub tls: Option<Pem>,
    /// Where peers dial it. Without this it only dials them.
    pub links: Option<SocketAddr>,
    /// How long an actor may be silent before it is disconnected.
    pub idle: Duration,
    /// How long rulings stay in the journal.
    pub retention: Retention,
    /// How many laws and agents it takes.
    pub capacity: Capacity,
    /// How much it takes from clients.
    pub limits: Limits,
    /// Whether to replace the operator's token and the adoption token.
    pub new_tokens: bool,
}

/// What the API puts up with.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// Connections at a time.
    pub connections: u32,
    /// Requests with one token in one second.
    pub rate: u32,
    /// How long a client may keep it waiting.
    pub patience: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            connections: CONNECTIONS,
            rate: REQUEST_RATE,
            patience: Duration::from_millis(PATIENCE_MS),
        }
    }
}

/// Why a server did not start, or a backup was not made or restored.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum Error {
    #[error("{}: {}", .0.display(), .1)]
    File(PathBuf, io::Error),
    #[error("{}: {}", .0.display(), .1)]
    Store(PathBuf, lgi_store::Error),
    #[error("{0}: {1}")]
    Database(Address, lgi_store::Error),
    #[error("{} has a controller of its own; `lgi store copy` moves that to a database, or give another --data", .0.display())]
    HasStore(PathBuf),
    #[error("{} says that this controller is in PostgreSQL; give --store, or another --data", .0.display())]
    HasNoStore(PathBuf),
    #[error("{}: another process is using the store; each needs a --data of its own", .0.display())]
    InUse(PathBuf),
    #[error("{0} {1}")]
    Copy(String, &'static str),
    #[error("{}: {}", .0.display(), .1)]
    Backup(PathBuf, lgi_store::backup::Error),
    #[error("{} has a store already; give a new folder", .0.display())]
    Occupied(PathBuf),
    #[error("{}: {}", .0.display(), .1)]
    Pem(PathBuf, String),
    #[error("cannot listen on {0}: {1}; choose another address with {2}")]
    Listen(SocketAddr, io::Error, &'static str),
    #[error("TLS cannot be set up: {0}")]
    Tls(#[from] rustls::Error),
    #[error("cannot start a thread: {0}; raise `ulimit -v` or `ulimit -u` if either is set")]
    Thread(io::Error),
    #[error(transparent)]
    Engine(#[from] HostError),
    #[error(transparent)]
    Controller(#[from] Problem),
    #[error(transparent)]
    Random(#[from] NoRandomness),
}

/// A running server. Dropping it stops it at once.
pub struct Server {
    url: String,
    links: Option<SocketAddr>,
    stopping: CancellationToken,
    requests: JoinHandle<()>,
    // Dropped in this order: the driver ends once no task can reach it, and closes the store.
    runtime: Runtime,
    _driver: Driver,
    _lock: File,
}

impl Server {
    /// Returns once every stored law is admitted and requests are being answered.
    pub fn start(options: &Options) -> Result<Self, Error> {
        let Options { folder, idle, limits, .. } = options;
        let tls = options.tls.as_ref().map(Pem::acceptor).transpose()?;
        folder.create()?;
        let lock = folder.lock()?;
        // One core is the controller's.
        let workers = thread::available_parallelism().map_or(1, |cores| cores.get().max(2) - 1);
        let runtime = Builder::new_multi_thread().worker_threads(workers).enable_all().build();
        let runtime = runtime.map_err(Error::Thread)?;
        let (listener, address) = bind(&runtime, options.listen, "--listen")?;
        let links = options.links.map(|address| bind(&runtime, address, "--links")).transpose()?;
        let (link_listener, links) = links.unzip();
        let inner =
            options.shared.as_ref().map(|it| bind(&runtime, it.listen, "--cluster")).transpose()?;

        let engine = Engine::new(Some(folder.cache()))?;
        let (mut controller, database) = open::controller(options, &engine)?;
        let url = format!("http{}://{address}", if tls.is_some() { "s" } else { "" });
        folder.publish(&url, controller.key())?;
        folder::sync_folder(&folder.0)?;
        if tls.is_none() && !address.ip().is_loopback() {
            tracing::warn!("tokens and messages cross the network to {address} unencrypted");
        }

        let (stopping, relink) = (CancellationToken::new(), Arc::new(Notify::new()));
        let (inner, (nudges, parcels)) = (inner.zip(database), mpsc::unbounded_channel());
        let cluster = inner.as_ref().map(|((_, address), store)| {
            // The others reach its links at the same host.
            let at = |links: SocketAddr| {
                if links.ip().is_unspecified() {
                    (address.ip(), links.port()).into()
                } else {
                    links
                }
            };
            (
                Tenant::new(
                    store.clone(),
                    Process { address: *address, links: links.map(at) },
                    stopping.clone(),
                ),
                nudges,
            )
        });
        let (key, keys) = (controller.key(), Arc::new(link::Tls::new(controller.secret())?));
        let standing = Standing::read(
            &mut controller,
            if inner.is_some() { Shards::default() } else { Shards::ALL },
        )?;
        let metrics = Arc::new(Metrics::new());
        let (driver, controller) =
            Driver::start(controller, standing, metrics.clone(), cluster).map_err(Error::Thread)?;
        let colleagues =
            inner.is_some().then(|| Colleagues::new(controller.clone(), keys.clone(), key));
        runtime.spawn(link::run(controller.clone(), keys, link_listener, relink.clone()));
        runtime.spawn(release::run(controller.clone()));
        let (library, actors) =
            Library::new(controller.clone(), engine.clone(), colleagues.clone());
        runtime.spawn(actors);
        let intake = Arc::new(Intake::new(*limits));
        let api = Api {
            library,
            intake,
            metrics,
            key,
            controller,
            engine,
            idle: *idle,
            relink,
            stopping: stopping.clone(),
        };
        let door = Door { tls, patience: limits.patience, stopping: stopping.clone() };
        let clients =
            door.serve(listener, http::public(api.clone(), colleagues.clone()), limits.connections);
        let others = inner.zip(colleagues).map(|(((listener, _), _), colleagues)| {
            runtime.spawn(colleagues.clone().nudge(parcels));
            runtime.spawn(cluster::serve(listener, colleagues, api))
        });
        let requests = runtime.spawn(async {
            clients.await;
            drop(futures_util::future::join_all(others).await);
        });
        Ok(Self { url, links, stopping, requests, runtime, _driver: driver, _lock: lock })
    }

    /// Where it answers.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// Where peers can dial it.
    pub fn links(&self) -> Option<SocketAddr> {
        self.links
    }

    /// Calls `ready`, and serves until SIGTERM or Ctrl-C. It then answers the requests that it has
    /// begun, and closes the store. All that was answered is stored, so any other end loses nothing
    /// either.
    pub fn run(self, ready: impl FnOnce()) -> io::Result<()> {
        self.runtime.block_on(async {
            let told_to_stop = signals()?;
            ready();
            told_to_stop.await;
            self.stopping.cancel();
            if tokio::time::timeout(GRACE, self.requests).await.is_err() {
                tracing::warn!("some requests were not finished in {GRACE:?}");
            }
            io::Result::Ok(())
        })?;
        // A release that is being posted is posted again after the next start.
        self.runtime.shutdown_timeout(Duration::from_secs(1));
        Ok(())
    }
}

fn bind(
    runtime: &Runtime,
    address: SocketAddr,
    flag: &'static str,
) -> Result<(TcpListener, SocketAddr), Error> {
    let bound = runtime.block_on(TcpListener::bind(address));
    let bound = bound.and_then(|listener| listener.local_addr().map(|address| (listener, address)));
    bound.map_err(|error| Error::Listen(address, error, flag))
}

/// Catches the signals from now on, and gives what waits for the first.
#[cfg(unix)]
fn signals() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn signals() -> io::Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
