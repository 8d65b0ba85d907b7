//! An operator reads the journal.

use std::time::Duration;

use axum::Json;
use axum::extract::State;
use lgi_abi::limits::WAIT_SECONDS;
use lgi_controller::Topic;
use lgi_protocol::api::{Code, JournalPage, JournalQuery};

use super::extract::{Operator, Params};
use super::{Answer, Api};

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
    let mut listener = api.controller.listen(Topic::Journal);
    let page = look(query.clone()).await?;
    if query.wait == 0 || !page.entries.is_empty() || page.through < page.last {
        return Ok(Json(page));
    }
    let rung = tokio::time::timeout(Duration::from_secs(query.wait), listener.rung());
    api.stopping.run_until_cancelled(rung).await;
    Ok(Json(look(JournalQuery { after: page.through, ..query }).await?))
}
