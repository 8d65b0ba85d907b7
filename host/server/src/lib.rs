//! A controller behind an HTTP API and linked to its peers, with its data in one folder.

mod backup;
mod driver;
mod enterprise;
mod folder;
mod http;
mod link;
mod release;
mod upgrade;

use std::fs::File;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;
use std::{io, thread};

use lgi_abi::limits::{CONNECTIONS, PATIENCE_MS, REQUEST_RATE};
use lgi_controller::Controller;
pub use lgi_controller::{Capacity, Retention};
use lgi_engine::{Engine, HostError};
use lgi_protocol::api::Problem;
use lgi_protocol::{Digest, NoRandomness, milliseconds};
use lgi_store::Redb;
use tokio::net::TcpListener;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::Notify;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

pub use backup::save_backup;
use driver::Driver;
use enterprise::Library;
pub use folder::{Folder, write_secret};
pub use http::Pem;
use http::{Api, Door, Intake};

/// How long a server that is told to stop waits for the requests that it has begun.
const GRACE: Duration = Duration::from_secs(5);

/// How to start.
#[derive(Clone, Debug)]
pub struct Options {
    /// Where the data is, or is to be.
    pub folder: Folder,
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
    #[error("{}: {}", .0.display(), .1)]
    Backup(PathBuf, lgi_store::backup::Error),
    #[error("{} has a store already; restore into a new folder with --data", .0.display())]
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

        let engine = Engine::new(Some(folder.cache()))?;
        let (mut controller, [operator_token, adoption_token]) = open(options, &engine)?;
        let url = format!("http{}://{address}", if tls.is_some() { "s" } else { "" });
        folder.publish(&url, controller.key())?;
        folder::sync_folder(&folder.0)?;
        if tls.is_none() && !address.ip().is_loopback() {
            tracing::warn!("tokens and messages cross the network to {address} unencrypted");
        }

        let keys = link::Tls::new(controller.secret())?;
        let membership = controller.membership()?;
        let (driver, controller) = Driver::start(controller).map_err(Error::Thread)?;
        let (stopping, relink) = (CancellationToken::new(), Arc::new(Notify::new()));
        runtime.spawn(link::run(controller.clone(), keys, link_listener, relink.clone()));
        runtime.spawn(release::run(controller.clone()));
        let (library, actors) = Library::new(controller.clone(), engine.clone(), membership);
        runtime.spawn(actors);
        let api = Api {
            library,
            intake: Arc::new(Intake::new(*limits)),
            controller,
            engine,
            operator_token,
            adoption_token,
            idle: *idle,
            relink,
            stopping: stopping.clone(),
        };
        let door = Door { tls, patience: limits.patience, stopping: stopping.clone() };
        let requests = runtime.spawn(door.serve(listener, http::routes(api), limits.connections));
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

/// The controller, and the hashes of its two tokens.
fn open(options: &Options, engine: &Engine) -> Result<(Controller, [Digest; 2]), Error> {
    let Options { folder, idle, new_tokens, .. } = options;
    let store = Redb::open(folder.store()).map_err(|e| Error::Store(folder.store(), e))?;
    let mut controller = Controller::open(Box::new(store), engine.clone(), Digest::random()?)?;
    controller.set_idle(milliseconds(*idle));
    controller.set_retention(options.retention);
    controller.set_capacity(options.capacity);
    let credentials = match controller.credentials()? {
        Some(hashes) if !new_tokens => hashes,
        _ => {
            let hashes = folder.issue_tokens()?;
            controller.set_credentials(hashes);
            controller.commit().map(|_| hashes)?
        }
    };
    tracing::info!(laws = controller.laws()?.len(), compiled = engine.compilations(), "started");
    if controller.is_moving()? {
        tracing::info!("an upgrade was cut short, and goes on");
    }
    Ok((controller, credentials))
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
