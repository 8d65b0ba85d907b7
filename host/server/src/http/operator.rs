//! An operator looks at agents.

use axum::Json;
use axum::extract::State;
use lgi_protocol::api::{Agent, Explanation, Send, Stuck};

use super::extract::{Body, Named, Operator};
use super::{Answer, Api};

pub(super) async fn agent(
    _: Operator,
    State(api): State<Api>,
    Named(name): Named,
) -> Answer<Json<Agent>> {
    Ok(Json(api.controller.ask(move |controller| controller.agent(&name)).await?))
}

/// It shows state and costs the agent nothing, so its actor may not ask.
pub(super) async fn dry_run(
    _: Operator,
    State(api): State<Api>,
    Named(name): Named,
    Body(send): Body<Send>,
) -> Answer<Json<Explanation>> {
    Ok(Json(api.controller.ask(move |controller| controller.explain(&name, &send?)).await?))
}

pub(super) async fn stuck(_: Operator, State(api): State<Api>) -> Answer<Json<Vec<Stuck>>> {
    Ok(Json(api.controller.ask(|controller| controller.stuck()).await?))
}
