//! An actor receives. A delivery is offered again until it is acknowledged.

use std::time::Duration;

use axum::Json;
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use axum::response::sse::{Event, KeepAlive, Sse};
use futures_util::{TryStreamExt, stream};
use lgi_abi::limits::{BATCH, WAIT_SECONDS};
use lgi_controller::Topic;
use lgi_protocol::api::{Acknowledgement, Code, Delivery, Problem};
use serde::Deserialize;

use super::Answer;
use super::extract::{Actor, Body, Params};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Wanted {
    #[serde(default)]
    after: u64,
    #[serde(default)]
    wait: u64,
    limit: Option<usize>,
}

pub(super) async fn poll(actor: Actor, params: Params<Wanted>) -> Answer<Json<Vec<Delivery>>> {
    let (after, limit, wait) = read(params)?;
    let mut mail = look(&actor, after, limit).await?;
    if mail.is_empty() && !wait.is_zero() {
        let next = tokio::time::timeout(wait, next(&actor, after, limit));
        mail = next.await.unwrap_or(Ok(mail))?;
    }
    Ok(Json(mail))
}

pub(super) async fn stream(
    actor: Actor,
    headers: HeaderMap,
    params: Params<Wanted>,
) -> Answer<impl IntoResponse> {
    let (after, limit, _) = read(params)?;
    let resumed = headers.get("last-event-id").map(|id| {
        let seq = id.to_str().ok().and_then(|id| id.parse().ok());
        seq.ok_or_else(|| Code::BadRequest.because("`Last-Event-ID` is the `seq` of a delivery"))
    });
    let resumed = resumed.transpose()?;
    // The status goes out before the first event, so the token is checked now.
    actor.ask(|_, _| Ok(())).await?;
    let batches =
        stream::try_unfold((actor, resumed.unwrap_or(after)), move |(actor, after)| async move {
            let mail = next(&actor, after, limit).await.map_err(axum::Error::new)?;
            let Some(after) = mail.last().map(|delivery| delivery.seq) else { return Ok(None) };
            let event = |delivery: Delivery| {
                Event::default().id(delivery.seq.to_string()).json_data(delivery)
            };
            Ok::<_, axum::Error>(Some((stream::iter(mail.into_iter().map(event)), (actor, after))))
        });
    Ok(Sse::new(batches.try_flatten()).keep_alive(KeepAlive::default()))
}

pub(super) async fn acknowledge(
    actor: Actor,
    Body(body): Body<Acknowledgement>,
) -> Answer<StatusCode> {
    actor.ask(|controller, agent| controller.acknowledge(agent, body?.through)).await?;
    Ok(StatusCode::NO_CONTENT)
}

fn read(
    Params(Wanted { after, wait, limit }): Params<Wanted>,
) -> Result<(u64, usize, Duration), Problem> {
    match limit.unwrap_or(BATCH) {
        limit @ 1..=BATCH if wait <= WAIT_SECONDS => Ok((after, limit, Duration::from_secs(wait))),
        _ => Err(Code::BadRequest.because(format!(
            "`limit` is 1 to {BATCH}, and `wait` at most {WAIT_SECONDS} seconds"
        ))),
    }
}

async fn look(actor: &Actor, after: u64, limit: usize) -> Result<Vec<Delivery>, Problem> {
    actor.ask(move |controller, agent| controller.mail(agent, after, limit)).await
}

/// Waits until there is mail, or the server is stopping.
async fn next(actor: &Actor, after: u64, limit: usize) -> Result<Vec<Delivery>, Problem> {
    let mut listener = actor.api.controller.listen(Topic::Mail(actor.agent.clone()));
    loop {
        let mail = look(actor, after, limit).await?;
        if !mail.is_empty() || actor.api.stopping.is_cancelled() {
            return Ok(mail);
        }
        // An actor that waits is not silent, and each look says so.
        let rung = tokio::time::timeout(actor.api.idle / 4, listener.rung());
        actor.api.stopping.run_until_cancelled(rung).await;
    }
}
