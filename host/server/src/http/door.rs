//! Takes connections, as many as there is room for, and drops those that stall.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::serve::Listener;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use lgi_protocol::api::Code;
use lgi_protocol::limits::{HANDSHAKES, HEAD_BYTES};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::timeout;
use tokio_io_timeout::TimeoutWriter;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;

use super::Rejection;

/// How many connections can be told at once that there is no room. Any more are only closed.
const TURNED_AWAY: u32 = 64;
/// The time that each of those has.
const BRIEFLY: Duration = Duration::from_secs(2);
/// Descriptors that are kept from clients: for the store, the cache, peers and endpoints.
const RESERVED: u64 = 256 + HANDSHAKES as u64 + TURNED_AWAY as u64;

#[derive(Clone)]
pub(crate) struct Door {
    pub(crate) tls: Option<TlsAcceptor>,
    pub(crate) patience: Duration,
    pub(crate) stopping: CancellationToken,
}

impl Door {
    /// Ends once the server is stopping and every request has its answer.
    pub(crate) async fn serve(self, mut tcp: TcpListener, routes: Router, wanted: u32) {
        let most = affordable(wanted);
        let [seats, spare] = [most, TURNED_AWAY].map(|n| Arc::new(Semaphore::new(n as usize)));
        let full = Code::Busy.because(format!(
            "the controller has its limit of {most} connections (--max-connections)"
        ));
        let full =
            Router::new().fallback(async move || ([("connection", "close")], Rejection(full)));
        while let Some((socket, _)) =
            self.stopping.run_until_cancelled(Listener::accept(&mut tcp)).await
        {
            if let Ok(seat) = seats.clone().try_acquire_owned() {
                let guest = self.clone().receive(socket, routes.clone());
                tokio::spawn(async move { (guest.await, drop(seat)) });
            } else if let Ok(seat) = spare.clone().try_acquire_owned() {
                let guest = timeout(BRIEFLY, self.clone().receive(socket, full.clone()));
                tokio::spawn(async move { (guest.await, drop(seat)) });
            }
        }
        drop(tcp);
        drop(seats.acquire_many(most).await);
    }

    async fn receive(self, socket: TcpStream, routes: Router) {
        drop(socket.set_nodelay(true));
        let mut socket = TimeoutWriter::new(socket);
        socket.set_timeout(Some(self.patience));
        let socket = Box::pin(socket);
        let Some(tls) = &self.tls else { return self.converse(socket, routes).await };
        let handshake =
            self.stopping.run_until_cancelled(timeout(self.patience, tls.accept(socket)));
        if let Some(Ok(Ok(secured))) = handshake.await {
            self.converse(secured, routes).await;
        }
    }

    /// How it ends is the client's business.
    async fn converse(&self, stream: impl AsyncRead + AsyncWrite + Unpin, routes: Router) {
        let mut http = http1::Builder::new();
        // The time for a head also runs while a connection is idle.
        http.timer(TokioTimer::new()).header_read_timeout(self.patience).max_buf_size(HEAD_BYTES);
        let mut connection =
            pin!(http.serve_connection(TokioIo::new(stream), TowerToHyperService::new(routes)));
        if self.stopping.run_until_cancelled(connection.as_mut()).await.is_none() {
            connection.as_mut().graceful_shutdown();
            drop(connection.await);
        }
    }
}

/// As many of the connections as the process can have descriptors for.
fn affordable(wanted: u32) -> u32 {
    let needed = u64::from(wanted) + RESERVED;
    let allowed = rlimit::increase_nofile_limit(needed).unwrap_or(needed);
    let most = allowed.saturating_sub(RESERVED).clamp(1, wanted.max(1).into()) as u32;
    if most < wanted {
        tracing::warn!("there are descriptors for only {most} connections; raise `ulimit -n`");
    }
    most
}
