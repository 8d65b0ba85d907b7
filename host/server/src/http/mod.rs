//! The routes, and what all of them share. `docs/http-api.md` describes them.

mod actor;
mod door;
mod extract;
mod intake;
mod journal;
mod laws;
mod mail;
mod operator;
mod outside;
mod tls;

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{DefaultBodyLimit, State};
use axum::http::{Method, StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router, middleware};
use lgi_abi::limits::REQUEST_BYTES;
use lgi_engine::Engine;
use lgi_protocol::api::{Code, Health, Outcome, Problem};
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use crate::cluster::{self, Colleagues};
use crate::driver::Handle;
use crate::enterprise::Library;
pub(crate) use door::Door;
pub(crate) use intake::Intake;
pub use tls::Pem;

#[derive(Clone)]
pub(crate) struct Api {
    pub(crate) controller: Handle,
    pub(crate) engine: Engine,
    pub(crate) library: Library,
    pub(crate) intake: Arc<Intake>,
    /// How long an actor may be silent.
    pub(crate) idle: Duration,
    /// Tells the links that the peers or the controller's certificates have changed.
    pub(crate) relink: Arc<Notify>,
    pub(crate) stopping: CancellationToken,
}

/// What clients reach.
pub(crate) fn public(api: Api, colleagues: Option<Colleagues>) -> Router {
    let routes = colleagues.into_iter().fold(routes(), |routes, colleagues| {
        routes.layer(middleware::from_fn_with_state((api.clone(), colleagues), cluster::route))
    });
    routes.layer(middleware::from_fn_with_state(api.clone(), intake::admit)).with_state(api)
}

/// They answer for this process's shards.
pub(crate) fn routes() -> Router<Api> {
    let chain_limit = DefaultBodyLimit::max(intake::UPLOAD_BYTES);
    Router::new()
        .route("/v1/health", get(health))
        .route("/v1/laws", get(laws::list).post(laws::load).layer(chain_limit))
        .route("/v1/laws/{law}/retire", post(laws::retire))
        .route("/v1/upgrade", post(laws::upgrade).layer(chain_limit))
        .route("/v1/upgrade/dry-run", post(laws::try_upgrade).layer(chain_limit))
        .route("/v1/enterprise", post(laws::join))
        .route("/v1/controller", get(outside::identity))
        .route("/v1/controller/certificates", post(outside::certify))
        .route("/v1/peers", get(outside::peers).post(outside::list_peer))
        .route("/v1/peers/{peer}/remove", post(outside::remove_peer))
        .route("/v1/peers/{peer}/unsettled", get(outside::unsettled))
        .route("/v1/peers/{peer}/incoming", get(outside::incoming))
        .route("/v1/peers/{peer}/settle", post(outside::settle))
        .route("/v1/peers/{peer}/reset", post(outside::reset))
        .route("/v1/endpoints", get(outside::endpoints).post(outside::list_endpoint))
        .route("/v1/endpoints/{endpoint}/remove", post(outside::remove_endpoint))
        .route("/v1/endpoints/{endpoint}/settle", post(outside::settle_release))
        .route("/v1/backup", get(outside::backup))
        .route("/v1/stuck", get(operator::stuck))
        .route("/v1/journal", get(journal::read))
        .route("/v1/agents", post(actor::adopt))
        .route("/v1/agents/{agent}", get(operator::agent))
        .route("/v1/agents/{agent}/takeover", post(actor::take_over))
        .route("/v1/agents/{agent}/disconnect", post(actor::disconnect))
        .route("/v1/agents/{agent}/certificates", post(actor::present))
        .route("/v1/agents/{agent}/send", post(actor::send))
        .route("/v1/agents/{agent}/dry-run", post(operator::dry_run))
        .route("/v1/agents/{agent}/batch", post(actor::batch))
        .route("/v1/agents/{agent}/mail", get(mail::poll))
        .route("/v1/agents/{agent}/mail/stream", get(mail::stream))
        .route("/v1/agents/{agent}/mail/ack", post(mail::acknowledge))
        .fallback(no_route)
        .method_not_allowed_fallback(no_method)
        .layer(DefaultBodyLimit::max(REQUEST_BYTES))
}

/// With a shared store, it fails unless the database answers.
async fn health(State(api): State<Api>) -> Answer<Json<Health>> {
    let controller = api.controller.ask(|controller| Ok(controller.key())).await?;
    Ok(Json(Health { controller, version: env!("CARGO_PKG_VERSION").to_owned() }))
}

async fn no_route(uri: Uri) -> Rejection {
    Code::NotFound.because(format!("there is no route {}", uri.path())).into()
}

async fn no_method(method: Method, uri: Uri) -> impl IntoResponse {
    let problem = Code::BadRequest.because(format!("{} does not take {method}", uri.path()));
    (StatusCode::METHOD_NOT_ALLOWED, Json(problem))
}

/// A client that looks only at the status must not take a refusal for a success.
fn ruled(outcome: Outcome) -> Response {
    let status = if outcome == Outcome::Accepted { StatusCode::OK } else { StatusCode::FORBIDDEN };
    (status, Json(outcome)).into_response()
}

pub(crate) type Answer<T> = Result<T, Rejection>;

pub(crate) struct Rejection(Problem);

impl From<Problem> for Rejection {
    fn from(problem: Problem) -> Self {
        Self(problem)
    }
}

impl IntoResponse for Rejection {
    fn into_response(self) -> Response {
        let retry = Some([(header::RETRY_AFTER, "1")]);
        let (status, headers) = match self.0.error {
            Code::BadRequest => (StatusCode::BAD_REQUEST, None),
            Code::Unauthorized => {
                (StatusCode::UNAUTHORIZED, Some([(header::WWW_AUTHENTICATE, "Bearer")]))
            }
            Code::NotFound => (StatusCode::NOT_FOUND, None),
            Code::Conflict => (StatusCode::CONFLICT, None),
            Code::TooLarge => (StatusCode::PAYLOAD_TOO_LARGE, None),
            Code::NoChain | Code::BadCertificate => (StatusCode::UNPROCESSABLE_ENTITY, None),
            Code::Elsewhere => (StatusCode::MISDIRECTED_REQUEST, None),
            Code::Busy => (StatusCode::TOO_MANY_REQUESTS, retry),
            Code::Unavailable | Code::Other => (StatusCode::SERVICE_UNAVAILABLE, retry),
        };
        (status, headers, Json(self.0)).into_response()
    }
}
