//! Any process takes any request, and has it answered where its shard is.

use std::time::Duration;

use axum::body::{Body, Bytes, to_bytes};
use axum::extract::{FromRequestParts, RawPathParams, Request, State};
use axum::http::request::Parts;
use axum::http::{Method, StatusCode};
use axum::middleware::Next;
use axum::response::Response;
use futures_util::StreamExt;
use lgi_controller::Shard;
use lgi_postgres::LEASE;
use lgi_protocol::api::{Code, Problem};
use lgi_protocol::law_server::LIBRARIAN;
use lgi_protocol::text;
use serde::Deserialize;
use tokio::time::{Instant, sleep};

use super::Colleagues;
use crate::http::{Answer, Api};

/// For how long a request that has had no effect is tried again. A dead process's shards have moved
/// by then.
const TRYING: Duration = LEASE.saturating_add(Duration::from_secs(3));
/// The first and the longest pause between two tries.
const PAUSES: [Duration; 2] = [Duration::from_millis(2), Duration::from_millis(100)];

pub(crate) async fn route(
    State((api, colleagues)): State<(Api, Colleagues)>,
    request: Request,
    next: Next,
) -> Answer<Response> {
    let (mut head, body) = request.into_parts();
    let body = to_bytes(body, usize::MAX).await.map_err(|error| Code::BadRequest.because(error))?;
    let shard = shard(&mut head, &body).await;
    let (mut pause, mut start) = (PAUSES[0], None);
    loop {
        let request = Request::from_parts(head.clone(), body.clone().into());
        let answer = match shard.filter(|&shard| !api.controller.standing().mine.has(shard)) {
            None => Ok(next.clone().run(request).await),
            Some(shard) if head.method == Method::GET => {
                wait(&api, &colleagues, shard, request).await
            }
            Some(shard) => colleagues.forward(shard, request).await,
        };
        let why = match answer {
            Ok(it) if it.status() == StatusCode::MISDIRECTED_REQUEST => {
                "its shard is changing hands".to_owned()
            }
            Err(Problem { error: Code::Elsewhere, message }) => message,
            answer => return Ok(answer?),
        };
        // The first try may have been a long poll.
        let start = *start.get_or_insert_with(Instant::now);
        // This fails at once if the database is away, and then no shard will move.
        api.controller.look_again();
        let is_away =
            api.controller.ask(|_| Ok(())).await.err().filter(|it| it.error != Code::Elsewhere);
        if let Some(problem) =
            is_away.or_else(|| (start.elapsed() > TRYING).then(|| Code::Unavailable.because(why)))
        {
            return Err(problem.into());
        }
        sleep(pause).await;
        pause = PAUSES[1].min(2 * pause);
    }
}

/// A long poll or a stream does not keep this process from stopping.
async fn wait(
    api: &Api,
    colleagues: &Colleagues,
    shard: Shard,
    request: Request,
) -> Result<Response, Problem> {
    let stopping = api.stopping.clone();
    let mut stopped = Box::pin(async move {
        stopping.cancelled().await;
        sleep(Duration::from_secs(1)).await;
    });
    tokio::select! {
        response = colleagues.forward(shard, request) => Ok(response?.map(|body| until(body, stopped))),
        () = &mut stopped => Err(Code::Unavailable.because("this process is stopping")),
    }
}

pub(super) fn until(body: Body, end: impl Future + Send + 'static) -> Body {
    Body::from_stream(body.into_data_stream().take_until(async { drop(end.await) }))
}

/// `None` if any process can answer.
async fn shard(head: &mut Parts, body: &Bytes) -> Option<Shard> {
    #[derive(Deserialize)]
    struct Named {
        name: String,
    }

    let parameters = RawPathParams::from_request_parts(head, &()).await.ok();
    if let Some((_, agent)) = parameters.iter().flatten().find(|&(name, _)| name == "agent") {
        return Some(Shard::of(agent));
    }
    match head.uri.path().split('/').nth(2)? {
        "agents" => {
            Some(Shard::of(serde_json::from_str::<Named>(&text::decode(body).ok()?).ok()?.name))
        }
        "enterprise" => Some(Shard::of(LIBRARIAN)),
        "controller" | "peers" | "endpoints" => Some(Shard::HUB),
        _ => None,
    }
}
