//! Makes and takes connections to peers. What crosses them is the controller's business.

mod connection;
mod tls;

use std::collections::BTreeMap;
use std::future::pending;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::serve::Listener;
use lgi_controller::Shard;
use lgi_protocol::PublicKey;
use lgi_protocol::api::{LinkStatus, Peer};
use lgi_protocol::limits::HANDSHAKES;
use lgi_protocol::text::printable;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Mutex, Notify, Semaphore};
use tokio::task::JoinSet;
use tokio::time::sleep;

use crate::driver::Handle;
use connection::{Trouble, converse, promptly};
pub(crate) use tls::Tls;

/// The first and the longest pause between two tries at dialling.
const PAUSES: [Duration; 2] = [Duration::from_millis(50), Duration::from_secs(2)];

/// The peers as they were last listed.
struct Directory {
    controller: Handle,
    tls: Arc<Tls>,
    lines: BTreeMap<PublicKey, Line>,
    /// The last key that was turned away, so that one that keeps trying is logged once.
    stranger: Mutex<Option<PublicKey>>,
    handshakes: Semaphore,
}

struct Line {
    name: String,
    /// When both ends dial there are two connections. Only the one that holds this sends items,
    /// which would otherwise overtake each other.
    turn: Mutex<()>,
}

/// Keeps the links up. Every connection is made anew when `relink` says that the list or this
/// controller's certificates have changed.
pub(crate) async fn run(
    controller: Handle,
    tls: Arc<Tls>,
    mut listener: Option<TcpListener>,
    relink: Arc<Notify>,
) {
    loop {
        relay(&controller, &mut listener).await;
        let Ok(mut peers) = controller.ask(|controller| controller.peers()).await else {
            sleep(PAUSES[1]).await;
            continue;
        };
        peers.retain(|peer| peer.status != LinkStatus::Removed);
        let line = |peer: &Peer| (peer.key, Line { name: peer.name.clone(), turn: Mutex::new(()) });
        let directory = Arc::new(Directory {
            controller: controller.clone(),
            tls: tls.clone(),
            lines: peers.iter().map(line).collect(),
            stranger: Mutex::default(),
            handshakes: Semaphore::new(HANDSHAKES),
        });
        let mut tasks = JoinSet::new();
        for Peer { key, address, .. } in peers {
            tasks.extend(address.map(|address| directory.clone().keep_dialling(key, address)));
        }
        loop {
            tokio::select! {
                () = relink.notified() => break,
                () = controller.until(|standing| !standing.mine.has(Shard::HUB)) => break,
                (socket, from) = accept(&mut listener) => {
                    tasks.spawn(directory.clone().answer(socket, from));
                }
                Some(_) = tasks.join_next() => {}
            }
        }
    }
}

/// For as long as another process has the links, passes it the peers that dial this one.
async fn relay(controller: &Handle, listener: &mut Option<TcpListener>) {
    let mut relays = JoinSet::new();
    loop {
        tokio::select! {
            biased;
            () = controller.until(|standing| standing.mine.has(Shard::HUB)) => return,
            Some(_) = relays.join_next() => {}
            (mut peer, _) = accept(listener) => {
                let hub = controller.standing().holder(Shard::HUB).and_then(|hub| hub.links);
                relays.extend(hub.filter(|_| relays.len() < HANDSHAKES).map(|hub| async move {
                    let mut hub = promptly(TcpStream::connect(hub)).await?;
                    [&peer, &hub].iter().try_for_each(|socket| socket.set_nodelay(true))?;
                    Ok::<_, Trouble>(tokio::io::copy_bidirectional(&mut peer, &mut hub).await?)
                }));
            }
        }
    }
}

async fn accept(listener: &mut Option<TcpListener>) -> (TcpStream, SocketAddr) {
    match listener {
        Some(listener) => Listener::accept(listener).await,
        None => pending().await,
    }
}

impl Directory {
    async fn keep_dialling(self: Arc<Self>, key: PublicKey, address: String) {
        let Some(line) = self.lines.get(&key) else { return };
        let [mut pause, longest] = PAUSES;
        loop {
            // There is no need while a connection that the peer made is in use.
            drop(line.turn.lock().await);
            let start = Instant::now();
            let trouble = match promptly(self.tls.dial(&address)).await {
                Ok((stream, proved)) if proved == key => {
                    converse(&self.controller, stream, key, &line.turn).await
                }
                Ok((_, proved)) => Trouble(format!(
                    "the controller at {address} has the key {proved}, and not the listed one; if it \
                     was wiped, add it again with its new certificate"
                )),
                Err(Trouble(why)) if why.contains("InvalidContentType") => Trouble(format!(
                    "{address} does not speak TLS; give the peer's --links address, not its --listen"
                )),
                Err(Trouble(why)) => Trouble(format!("cannot connect to {address}: {why}")),
            };
            self.hang_up(line, trouble).await;
            pause = if start.elapsed() > longest { PAUSES[0] } else { longest.min(2 * pause) };
            sleep(pause).await;
        }
    }

    async fn answer(self: Arc<Self>, socket: TcpStream, from: SocketAddr) {
        let Ok(place) = self.handshakes.try_acquire() else { return };
        let secured = promptly(self.tls.accept(socket)).await;
        drop(place);
        match secured {
            Ok((stream, key)) if let Some(line) = self.lines.get(&key) => {
                self.hang_up(line, converse(&self.controller, stream, key, &line.turn).await).await;
            }
            Ok((_, key)) if self.stranger.lock().await.replace(key) != Some(key) => {
                tracing::warn!("turned away {from}: no listed peer has the key {key}");
            }
            Ok(_) => {}
            Err(Trouble(why)) => tracing::debug!("turned away {from}: {}", printable(&why)),
        }
    }

    async fn hang_up(&self, line: &Line, Trouble(why): Trouble) {
        // The link is not down while another connection carries it.
        if line.turn.try_lock().is_err() {
            return;
        }
        let (name, said) = (line.name.clone(), why.clone());
        if self.controller.ask(move |controller| Ok(controller.hang_up(&name, &said))).await
            == Ok(true)
        {
            tracing::warn!("the link to {} is down: {}", line.name, printable(&why));
        }
    }
}
