//! What every request goes through before its route: the rate of its token, and the time and the
//! memory that its body takes.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use axum::body::Body;
use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::Response;
use http_body_util::BodyExt;
use lgi_protocol::Digest;
use lgi_protocol::api::{Code, Problem};
use lgi_protocol::limits::{
    BUFFERED_BYTES, CHAIN_DEPTH, MODULE_BYTES, REQUEST_BYTES, TRICKLE_BYTES,
};
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{Instant, timeout_at};

use super::extract::bearer;
use super::{Answer, Api};
use crate::Limits;

/// The most that the operator may send: a whole chain.
pub(super) const UPLOAD_BYTES: usize = CHAIN_DEPTH * MODULE_BYTES + REQUEST_BYTES;

const SECOND: Duration = Duration::from_secs(1);

pub(crate) struct Intake {
    limits: Limits,
    /// When this second began, and each token's requests in it.
    counts: Mutex<(Instant, HashMap<Digest, u32>)>,
    /// A permit for each byte.
    memory: Semaphore,
}

pub(super) async fn admit(
    State(api): State<Api>,
    request: Request,
    next: Next,
) -> Answer<Response> {
    let (head, body) = request.into_parts();
    let token = bearer(&head, "").ok().map(|token| token.hash());
    let most = if token == Some(api.controller.standing().operator_token) {
        UPLOAD_BYTES
    } else {
        REQUEST_BYTES
    };
    // A client that is still sending would not hear a refusal, so the body comes first.
    let (body, _held) = api.intake.read(body, most).await?;
    token.map(|token| api.intake.count(token)).transpose()?;
    Ok(next.run(Request::from_parts(head, body.into())).await)
}

pub(super) fn too_large(most: usize) -> Problem {
    Code::TooLarge.because(format!("a request has at most {most} bytes"))
}

impl Intake {
    pub(crate) fn new(limits: Limits) -> Self {
        let counts = Mutex::new((Instant::now(), HashMap::new()));
        Self { limits, counts, memory: Semaphore::new(BUFFERED_BYTES) }
    }

    fn count(&self, token: Digest) -> Result<(), Problem> {
        let (since, counts) = &mut *self.counts.lock().unwrap_or_else(PoisonError::into_inner);
        if since.elapsed() >= SECOND {
            (*since, *counts) = (Instant::now(), HashMap::new());
        }
        let (count, most) = (counts.entry(token).or_default(), self.limits.rate);
        if *count >= most {
            return Err(Code::Busy
                .because(format!("a token makes at most {most} requests a second (--max-rate)")));
        }
        *count += 1;
        Ok(())
    }

    async fn read(
        &self,
        mut body: Body,
        most: usize,
    ) -> Result<(Vec<u8>, Vec<SemaphorePermit<'_>>), Problem> {
        let (start, mut bytes, mut held) = (Instant::now(), Vec::new(), Vec::new());
        loop {
            let time = self.limits.patience + SECOND * (bytes.len() / TRICKLE_BYTES) as u32;
            let data = match timeout_at(start + time, body.frame()).await {
                Ok(Some(Ok(frame))) => frame.into_data().unwrap_or_default(),
                Ok(Some(Err(error))) => {
                    return Err(Code::BadRequest.because(format!("the body: {error}")));
                }
                Ok(None) => return Ok((bytes, held)),
                Err(_) => {
                    return Err(
                        Code::BadRequest.because(format!("the body has not all come in {time:?}"))
                    );
                }
            };
            let length = bytes.len() + data.len();
            if length > most {
                return Err(too_large(most));
            }
            // Small requests get through even while large ones take all the room.
            while held.len() < length / TRICKLE_BYTES {
                let full =
                    |_| Code::Busy.because("the controller has too many large requests in hand");
                held.push(self.memory.try_acquire_many(TRICKLE_BYTES as u32).map_err(full)?);
            }
            bytes.extend_from_slice(&data);
        }
    }
}
