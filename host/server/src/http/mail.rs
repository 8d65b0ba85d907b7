//! An actor receives. A delivery is offered again until it is acknowledged.

use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::NoContent;
use axum::response::sse::Event;
use futures_util::{StreamExt, TryStreamExt, stream};
use lgi_controller::Topic;
use lgi_protocol::api::{Acknowledgement, Code, Delivery, Problem};
use lgi_protocol::limits::{BATCH, WAIT_SECONDS};
use schemars::JsonSchema;
use serde::Deserialize;

use super::extract::{Actor, Body, Named, Operator, Params};
use super::reply::Events;
use super::{Answer, Api};

pub(super) const LAST_EVENT_ID: &str = "Last-Event-ID";
/// How many deliveries the operator is shown at a time.
const GLANCE: usize = 100;

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Awaited {
    /// Only deliveries with a higher `seq`.
    after: u64,
    /// The most to give.
    #[schemars(range(min = 1, max = BATCH))]
    limit: Option<usize>,
    /// For how many seconds to wait if there are none yet.
    #[schemars(range(max = WAIT_SECONDS))]
    wait: u64,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Wanted {
    /// Only deliveries with a higher `seq`.
    after: u64,
}

pub(super) async fn poll(
    actor: Actor,
    Params(query): Params<Awaited>,
) -> Answer<Json<Vec<Delivery>>> {
    let (after, limit, wait) = query.checked()?;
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
    Params(Wanted { after }): Params<Wanted>,
) -> Answer<Events> {
    let resumed = headers.get(LAST_EVENT_ID).map(|id| {
        let seq = id.to_str().ok().and_then(|id| id.parse().ok());
        seq.ok_or_else(|| Code::BadRequest.because("`Last-Event-ID` is the `seq` of a delivery"))
    });
    let resumed = resumed.transpose()?;
    // The status goes out before the first event, so the token is checked now.
    actor.ask(|_, _| Ok(())).await?;
    let batches =
        stream::try_unfold((actor, resumed.unwrap_or(after)), move |(actor, after)| async move {
            let mail = next(&actor, after, BATCH).await.map_err(axum::Error::new)?;
            let Some(after) = mail.last().map(|delivery| delivery.seq) else { return Ok(None) };
            let event = |delivery: Delivery| {
                Event::default().id(delivery.seq.to_string()).json_data(delivery)
            };
            Ok::<_, axum::Error>(Some((stream::iter(mail.into_iter().map(event)), (actor, after))))
        });
    Ok(Events(batches.try_flatten().boxed()))
}

pub(super) async fn acknowledge(
    actor: Actor,
    Body(body): Body<Acknowledgement>,
) -> Answer<NoContent> {
    actor.ask(|controller, agent| controller.acknowledge(agent, body?.through)).await?;
    Ok(NoContent)
}

/// The operator's look, after which the actor is no more connected than before.
pub(super) async fn inspect(
    _: Operator,
    State(api): State<Api>,
    Named(agent): Named,
    Params(Wanted { after }): Params<Wanted>,
) -> Answer<Json<Vec<Delivery>>> {
    Ok(Json(api.controller.ask(move |it| it.mailbox(&agent, after, GLANCE)).await?))
}

impl Awaited {
    fn checked(self) -> Result<(u64, usize, Duration), Problem> {
        let Self { after, limit, wait } = self;
        match limit.unwrap_or(BATCH) {
            limit @ 1..=BATCH if wait <= WAIT_SECONDS => {
                Ok((after, limit, Duration::from_secs(wait)))
            }
            _ => Err(Code::BadRequest.because(format!(
                "`limit` is 1 to {BATCH}, and `wait` at most {WAIT_SECONDS} seconds"
            ))),
        }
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
