//! The API, and what all its routes share. `docs/http-api.md` describes them.

mod actor;
mod door;
mod extract;
mod intake;
mod journal;
mod laws;
mod mail;
mod monitor;
mod openapi;
mod operator;
mod outside;
mod reply;
mod routes;
mod tls;

use std::sync::Arc;
use std::time::Duration;

use axum::extract::DefaultBodyLimit;
use axum::http::{Method, StatusCode, Uri};
use axum::response::IntoResponse;
use axum::{Json, Router, middleware};
use lgi_engine::Engine;
use lgi_protocol::PublicKey;
use lgi_protocol::api::Code;
use lgi_protocol::limits::REQUEST_BYTES;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use crate::cluster::{self, Colleagues};
use crate::console;
use crate::driver::Handle;
use crate::enterprise::Library;
use crate::metrics::Metrics;
pub(crate) use door::Door;
pub(crate) use intake::Intake;
pub(crate) use reply::Answer;
use reply::Rejection;
pub use tls::Pem;

#[derive(Clone)]
pub(crate) struct Api {
    pub(crate) controller: Handle,
    pub(crate) key: PublicKey,
    pub(crate) engine: Engine,
    pub(crate) library: Library,
    pub(crate) intake: Arc<Intake>,
    pub(crate) metrics: Arc<Metrics>,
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
    routes
        .layer(middleware::from_fn_with_state(api.clone(), intake::admit))
        .layer(middleware::from_fn_with_state(api.clone(), monitor::measure))
        .with_state(api)
}

/// They answer for this process's shards.
pub(crate) fn routes() -> Router<Api> {
    let routes = routes::table().into_iter();
    routes
        .fold(console::routes(), |all, route| all.route(route.path, route.handler))
        .fallback(no_route)
        .method_not_allowed_fallback(no_method)
        .layer(DefaultBodyLimit::max(REQUEST_BYTES))
}

async fn no_route(uri: Uri) -> Rejection {
    Code::NotFound.because(format!("there is no route {}", uri.path())).into()
}

async fn no_method(method: Method, uri: Uri) -> impl IntoResponse {
    let problem = Code::BadRequest.because(format!("{} does not take {method}", uri.path()));
    (StatusCode::METHOD_NOT_ALLOWED, Json(problem))
}
