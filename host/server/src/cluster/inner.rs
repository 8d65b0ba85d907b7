//! Connections between the processes: HTTP/2, in TLS on the controller's own key, which only they
//! have.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::extract::{Request, State};
use axum::response::Response;
use axum::routing::post;
use axum::serve::Listener;
use hyper::client::conn::http2::{self, SendRequest};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use lgi_controller::{Shard, Shards};
use lgi_postgres::LEASE;
use lgi_protocol::PublicKey;
use lgi_protocol::api::{Code, Problem};
use lgi_protocol::limits::HANDSHAKES;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, mpsc};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use crate::driver::Handle;
use crate::http::{self, Api};
use crate::link::Tls;

/// How long another process has to take a connection, and to finish its answers once it has no shard.
const MOMENT: Duration = Duration::from_secs(1);
/// A stream that its client does not read must not hold up the others on its connection.
const WINDOW: u32 = i32::MAX as u32;
const NUDGE: &str = "/inner/nudge";

/// The way to the other processes.
#[derive(Clone)]
pub(crate) struct Colleagues {
    controller: Handle,
    tls: Arc<Tls>,
    key: PublicKey,
    lines: Arc<Mutex<HashMap<SocketAddr, Line>>>,
}

type Line = Arc<tokio::sync::Mutex<Option<SendRequest<Body>>>>;

impl Colleagues {
    pub(crate) fn new(controller: Handle, tls: Arc<Tls>, key: PublicKey) -> Self {
        Self { controller, tls, key, lines: Arc::default() }
    }

    /// Puts a request to the process that has a shard. The problem is `Elsewhere` only if the request
    /// has certainly not reached it.
    pub(crate) async fn forward(
        &self,
        shard: Shard,
        request: Request,
    ) -> Result<Response, Problem> {
        let holder = self.controller.standing().holder(shard);
        let to = holder
            .ok_or_else(|| Code::Elsewhere.because("no process has taken this over yet"))?
            .address;
        let unreachable = |why: &dyn ToString| {
            let why = why.to_string();
            Code::Elsewhere.because(format!("the process at {to} cannot be reached ({why}); each must reach the others' --cluster"))
        };
        let connected = timeout(MOMENT, self.connect(to)).await;
        let mut line =
            connected.map_err(|error| unreachable(&error))?.map_err(|error| unreachable(&error))?;
        let controller = self.controller.clone();
        let mut gone = Box::pin(async move {
            controller.until(|standing| !standing.knows(to)).await;
            sleep(MOMENT).await;
        });
        let lost = || Code::Unavailable.because(format!("the process at {to} has not answered"));
        tokio::select! {
            answer = line.try_send_request(request) => match answer {
                Ok(response) => Ok(response.map(|body| super::route::until(Body::new(body), gone))),
                Err(mut error) => Err(error.take_message().map_or_else(lost, |_| unreachable(error.error()))),
            },
            () = &mut gone => Err(lost()),
        }
    }

    /// Tells each process when there are parcels for it. It would find them at its next look anyway.
    pub(crate) async fn nudge(self, mut parcels: mpsc::UnboundedReceiver<Shards>) {
        let mut sets = Vec::new();
        while parcels.recv_many(&mut sets, usize::MAX).await > 0 {
            let standing = self.controller.standing();
            let shards: Shards = sets.drain(..).flat_map(Shards::iter).collect();
            let holders: HashMap<_, _> =
                shards.iter().map(|it| (standing.holder(it).map(|it| it.address), it)).collect();
            for (holder, shard) in holders {
                let (this, request) = (self.clone(), Request::post(NUDGE).body(Body::empty()));
                match request.ok().filter(|_| holder.is_some()) {
                    Some(request) => drop(tokio::spawn(async move {
                        timeout(MOMENT, this.forward(shard, request)).await
                    })),
                    None => self.controller.nudge(),
                }
            }
        }
    }

    async fn connect(&self, to: SocketAddr) -> io::Result<SendRequest<Body>> {
        let line = {
            let mut lines = self.lines.lock().unwrap_or_else(PoisonError::into_inner);
            lines.retain(|&address, _| self.controller.standing().knows(address));
            lines.entry(to).or_default().clone()
        };
        let mut line = line.lock().await;
        if let Some(open) = line.as_ref().filter(|it| !it.is_closed()) {
            return Ok(open.clone());
        }
        let (stream, key) = self.tls.dial(&to.to_string()).await?;
        if key != self.key {
            return Err(io::Error::other("it is another controller"));
        }
        let mut http = http2::Builder::new(TokioExecutor::new());
        http.initial_connection_window_size(WINDOW).timer(TokioTimer::new());
        http.keep_alive_interval(LEASE).keep_alive_timeout(LEASE);
        let (open, connection) =
            http.handshake(TokioIo::new(stream)).await.map_err(io::Error::other)?;
        tokio::spawn(connection);
        Ok(line.insert(open).clone())
    }

    async fn answer(
        self,
        socket: TcpStream,
        handshakes: Arc<Semaphore>,
        routes: Router,
        api: Api,
    ) -> Option<()> {
        let place = handshakes.try_acquire().ok()?;
        let handshake = api.stopping.run_until_cancelled(timeout(LEASE, self.tls.accept(socket)));
        let (stream, _) = handshake.await?.ok()?.ok().filter(|(_, key)| *key == self.key)?;
        drop(place);
        let mut http = hyper::server::conn::http2::Builder::new(TokioExecutor::new());
        http.max_concurrent_streams(None)
            .initial_connection_window_size(WINDOW)
            .max_pending_accept_reset_streams(usize::MAX);
        http.timer(TokioTimer::new()).keep_alive_interval(LEASE);
        let mut connection =
            pin!(http.serve_connection(TokioIo::new(stream), TowerToHyperService::new(routes)));
        api.stopping.run_until_cancelled(connection.as_mut()).await.is_none().then_some(())?;
        connection.as_mut().graceful_shutdown();
        connection.await.ok()
    }
}

/// Answers the other processes. It ends once the server is stopping and every request has its answer.
pub(crate) async fn serve(mut tcp: TcpListener, colleagues: Colleagues, api: Api) {
    let nudge = post(async |State(api): State<Api>| api.controller.nudge());
    let routes = http::routes()
        .route(NUDGE, nudge)
        .merge(crate::enterprise::inner_routes())
        .with_state(api.clone());
    let (mut connections, handshakes) = (JoinSet::new(), Arc::new(Semaphore::new(HANDSHAKES)));
    while let Some((socket, _)) = api.stopping.run_until_cancelled(Listener::accept(&mut tcp)).await
    {
        connections.spawn(colleagues.clone().answer(
            socket,
            handshakes.clone(),
            routes.clone(),
            api.clone(),
        ));
        while connections.try_join_next().is_some() {}
    }
    drop(tcp);
    api.controller.look_again();
    connections.join_all().await;
}
