//! A controller behind an HTTP API, with its data in one folder.

mod driver;
mod folder;
mod http;

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;

use lgi_controller::Controller;
use lgi_engine::{Engine, HostError};
use lgi_protocol::api::Problem;
use lgi_protocol::{Digest, NoRandomness};
use lgi_store::Redb;
use tokio::net::TcpListener;
use tokio::runtime::Runtime;

use driver::Driver;
pub use folder::{Folder, write_secret};

/// How to start.
#[derive(Clone, Debug)]
pub struct Options {
    /// Where the data is, or is to be.
    pub folder: Folder,
    /// Where to listen. Port 0 takes any free one.
    pub listen: SocketAddr,
    /// Whether to replace the operator's token and the adoption token.
    pub new_tokens: bool,
}

/// Why a server did not start.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum Error {
    #[error("{}: {}", .0.display(), .1)]
    File(PathBuf, io::Error),
    #[error("{}: {}", .0.display(), .1)]
    Store(PathBuf, lgi_store::Error),
    #[error("cannot listen on {0}: {1}; choose another address with --listen")]
    Listen(SocketAddr, io::Error),
    #[error("cannot start a thread: {0}; raise `ulimit -v` or `ulimit -u` if either is set")]
    Thread(io::Error),
    #[error(transparent)]
    Engine(#[from] HostError),
    #[error(transparent)]
    Controller(#[from] Problem),
    #[error(transparent)]
    Random(#[from] NoRandomness),
}

/// A running server. Dropping it stops it.
pub struct Server {
    url: String,
    // Dropped first: the driver ends once no request can reach it.
    runtime: Runtime,
    _driver: Driver,
}

impl Server {
    /// Returns once every stored law is admitted and requests are being answered.
    pub fn start(options: &Options) -> Result<Self, Error> {
        let Options { folder, listen, new_tokens } = options;
        folder.create()?;
        let store = Redb::open(folder.store()).map_err(|e| Error::Store(folder.store(), e))?;
        let runtime = Runtime::new().map_err(Error::Thread)?;
        let listener = runtime.block_on(TcpListener::bind(listen));
        let listener = listener.map_err(|error| Error::Listen(*listen, error))?;
        let address = listener.local_addr().map_err(|error| Error::Listen(*listen, error))?;

        let engine = Engine::new(Some(folder.cache()))?;
        let mut controller = Controller::open(Box::new(store), engine.clone(), Digest::random()?)?;
        let credentials = match controller.credentials()? {
            Some(hashes) if !new_tokens => hashes,
            _ => folder.issue_tokens()?,
        };
        controller.set_credentials(credentials);
        controller.commit()?;
        let url = format!("http://{address}");
        folder.publish(&url)?;
        if !address.ip().is_loopback() {
            tracing::warn!("tokens and messages cross the network to {address} unencrypted");
        }
        tracing::info!(
            laws = controller.laws()?.len(),
            compiled = engine.compilations(),
            "started"
        );

        let (driver, handle) = Driver::start(controller).map_err(Error::Thread)?;
        let routes = http::routes(handle, engine, credentials);
        runtime.spawn(axum::serve(listener, routes).into_future());
        Ok(Self { url, runtime, _driver: driver })
    }

    /// Where it answers.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// Serves until Ctrl-C. All that was answered is stored, so any other end loses nothing either.
    pub fn run(self) -> io::Result<()> {
        self.runtime.block_on(tokio::signal::ctrl_c())
    }
}
