//! Carries frames between a controller and one connection. A frame follows its length in four
//! big-endian bytes.

use std::convert::Infallible;
use std::io::{self, ErrorKind::UnexpectedEof};
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use futures_util::{Sink, SinkExt, Stream, StreamExt};
use lgi_controller::{Greeted, HEARTBEAT_MS, Topic};
use lgi_protocol::PublicKey;
use lgi_protocol::limits::{FRAME_BYTES, SILENCE_MS};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::Mutex;
use tokio::time::timeout;
use tokio_util::bytes::{Bytes, BytesMut};
use tokio_util::codec::LengthDelimitedCodec;
use tokio_util::io::InspectReader;

use crate::driver::Handle;

/// Frames that share one commit.
const FRAMES: usize = 16;
const SILENCE: Duration = Duration::from_millis(SILENCE_MS);
const HEARTBEAT: Duration = Duration::from_millis(HEARTBEAT_MS);

/// Why a connection ended, or was not made.
pub(super) struct Trouble(pub(super) String);

impl<E: std::error::Error> From<E> for Trouble {
    fn from(error: E) -> Self {
        Self(error.to_string())
    }
}

/// Goes on until the connection fails.
pub(super) async fn converse(
    controller: &Handle,
    stream: impl AsyncRead + AsyncWrite + Unpin,
    key: PublicKey,
    turn: &Mutex<()>,
) -> Trouble {
    // On a slow path one frame can take longer than a peer may be silent.
    let stirred = &AtomicBool::new(false);
    let stream = InspectReader::new(stream, |_| stirred.store(true, Relaxed));
    let framed = LengthDelimitedCodec::builder().max_frame_length(FRAME_BYTES).new_framed(stream);
    let (mut sink, mut frames) = framed.split();
    let conversation = async {
        let ours = controller.ask(|controller| controller.greeting()).await?;
        let greet = async { sink.send(ours.into()).await.ok().and(frames.next().await)?.ok() };
        let theirs = promptly(async { Ok(greet.await) }).await?.ok_or_else(|| {
            Trouble(
                "it hung up without a greeting; its operator must list this controller".to_owned(),
            )
        })?;
        let peer = controller.ask(move |controller| controller.greet(key, &theirs)).await?;
        tokio::select! {
            ended = read(controller, &peer, frames, stirred) => ended,
            ended = write(controller, &peer, sink, turn) => ended,
        }
    };
    let Err(trouble) = conversation.await;
    trouble
}

/// Gives up on a peer that takes too long.
pub(super) async fn promptly<T>(work: impl Future<Output = io::Result<T>>) -> Result<T, Trouble> {
    Ok(timeout(SILENCE, work).await.map_err(|_| silent())??)
}

fn silent() -> Trouble {
    Trouble(format!("it was silent for {SILENCE:?}"))
}

/// It reads no more until the controller has stored the last, so a peer can go no faster than that.
async fn read(
    controller: &Handle,
    peer: &Greeted,
    frames: impl Stream<Item = io::Result<BytesMut>> + Unpin,
    stirred: &AtomicBool,
) -> Result<Infallible, Trouble> {
    let mut batches = frames.ready_chunks(FRAMES);
    loop {
        stirred.store(false, Relaxed);
        let batch: io::Result<Vec<_>> = match timeout(SILENCE, batches.next()).await {
            Ok(Some(batch)) => batch.into_iter().collect(),
            Ok(None) => Err(UnexpectedEof.into()),
            Err(_) if stirred.load(Relaxed) => continue,
            Err(_) => return Err(silent()),
        };
        let batch = batch.map_err(|error| match error.kind() {
            UnexpectedEof => Trouble("it hung up".to_owned()),
            _ => error.into(),
        })?;
        let (peer, mut frames) =
            (peer.clone(), batch.into_iter().filter(|frame| !frame.is_empty()));
        controller.ask(move |c| frames.try_for_each(|frame| c.handle_frame(&peer, &frame))).await?;
    }
}

async fn write(
    controller: &Handle,
    peer: &Greeted,
    mut sink: impl Sink<Bytes, Error = io::Error> + Unpin,
    turn: &Mutex<()>,
) -> Result<Infallible, Trouble> {
    let mut waiting = pin!(turn.lock());
    let _turn = loop {
        match timeout(HEARTBEAT, &mut waiting).await {
            Ok(turn) => break turn,
            // An empty frame says only that the connection works.
            Err(_) => sink.send(Bytes::new()).await?,
        }
    };
    tracing::info!("connected to {}", peer.name());
    let mut listener = controller.listen(Topic::Link(peer.name().to_owned()));
    loop {
        let peer = peer.clone();
        match controller.ask(move |controller| controller.poll_frame(&peer)).await? {
            Some(frame) => sink.send(frame.into()).await?,
            None => _ = timeout(HEARTBEAT / 2, listener.rung()).await,
        }
    }
}
