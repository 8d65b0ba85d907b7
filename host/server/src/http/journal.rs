//! An operator reads the journal.

use std::time::Duration;

use axum::Json;
use axum::extract::State;
use lgi_controller::{Finding, Topic};
use lgi_protocol::api::{Code, Explanation, JournalPage, JournalQuery};
use lgi_protocol::limits::WAIT_SECONDS;
use tokio::time::{Instant, timeout_at};

use super::extract::{Named, Operator, Params};
use super::{Answer, Api};

const LOOK_AGAIN: Duration = Duration::from_millis(250);

/// It waits only while it is at the journal's end, and answers once that has moved.
pub(super) async fn read(
    _: Operator,
    State(api): State<Api>,
    Params(query): Params<JournalQuery>,
) -> Answer<Json<JournalPage>> {
    if query.wait > WAIT_SECONDS {
        return Err(Code::BadRequest
            .because(format!("`wait` is at most {WAIT_SECONDS} seconds"))
            .into());
    }
    let look =
        |query: JournalQuery| api.controller.ask(move |controller| controller.journal(&query));
    let (mut listener, end) =
        (api.controller.listen(Topic::Journal), Instant::now() + Duration::from_secs(query.wait));
    let mut page = look(query.clone()).await?;
    let start = page.through;
    while page.entries.is_empty()
        && page.last <= start
        && Instant::now() < end
        && !api.stopping.is_cancelled()
    {
        // Another process's commits ring no bell here.
        let rung = timeout_at(end.min(Instant::now() + LOOK_AGAIN), listener.rung());
        api.stopping.run_until_cancelled(rung).await;
        page = look(JournalQuery { after: start, ..query.clone() }).await?;
    }
    Ok(Json(page))
}

/// Other requests are served between its steps, and it ends if the client goes.
pub(super) async fn explain(
    _: Operator,
    State(api): State<Api>,
    Named(seq): Named,
) -> Answer<Json<Explanation>> {
    let seq = seq
        .parse()
        .map_err(|_| Code::BadRequest.because(format!("{seq:?} is no entry's number")))?;
    let mut finding = api.controller.ask(move |controller| controller.inquire(seq)).await?;
    loop {
        finding = match finding {
            Finding::Break(explanation) => return Ok(Json(explanation)),
            Finding::Continue(inquiry) => api.controller.ask(|it| it.pursue(inquiry)).await?,
        };
    }
}
