//! An HTTP server that stands where the client thinks the upstream is.

use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, to_bytes};
use axum::extract::Request;
use axum::http::{HeaderName, Method, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::{Json, Router};
use lgi_protocol::TermBuf;
use lgi_protocol::limits::{PATIENCE_MS, TERM_BYTES};
use serde_json::json;
use tokio::time::timeout;

use super::{FAILURE, Reply, is_relayed, request, unspell};
use crate::caller::Caller;
use crate::message::{self, Failure, Why};

pub(crate) fn routes(caller: Caller, passed: Vec<HeaderName>) -> Router {
    let passed: Arc<[_]> = passed.into();
    Router::new().fallback(async move |request| relay(&caller, &passed, request).await)
}

/// The gateway's own answer.
pub(crate) fn rejection(status: StatusCode, kind: &str, reason: &str) -> Response {
    (status, [(FAILURE, kind)], Json(json!({ "error": kind, "message": reason }))).into_response()
}

async fn relay(caller: &Caller, passed: &[HeaderName], request: Request) -> Response {
    let (head, body) = request.into_parts();
    let body = match timeout(Duration::from_millis(PATIENCE_MS), to_bytes(body, TERM_BYTES)).await {
        Ok(Ok(body)) => body.into(),
        Ok(Err(_)) => {
            let reason = message::too_large("the body");
            return rejection(StatusCode::PAYLOAD_TOO_LARGE, "too-large", &reason);
        }
        Err(_) => return rejection(StatusCode::REQUEST_TIMEOUT, "bad-request", "the body stalled"),
    };
    let (path, query) = (head.uri.path().to_owned(), head.uri.query().map(str::to_owned));
    let request =
        request::Request { method: head.method, path, query, headers: head.headers, body };
    let (tool, args) = match request.to_call(passed) {
        Ok(call) => call,
        Err(reason) => return rejection(StatusCode::BAD_REQUEST, "bad-request", &reason),
    };
    let garbled = || Why::Withheld.because("the reply is not an HTTP server's");
    let answer = caller.call(tool, args).await;
    answer
        .and_then(|reply| response(&reply, &request.method).ok_or_else(garbled))
        .unwrap_or_else(failure)
}

fn response(reply: &TermBuf, method: &Method) -> Option<Response> {
    let Reply { status, headers, body, base64 } = message::loosely(reply).ok()?;
    let mut response = Response::new(Body::from(unspell(body, base64)?));
    *response.status_mut() =
        StatusCode::from_u16(status).ok().filter(|it| !it.is_informational())?;
    for (name, value) in headers {
        if let Some(name) = name.parse().ok().filter(|it| is_relayed(it, method)) {
            response.headers_mut().insert(name, value.parse().ok()?);
        }
    }
    Some(response)
}

fn failure(Failure { why, reason }: Failure) -> Response {
    let status = match why {
        Why::Refused | Why::Withheld => StatusCode::FORBIDDEN,
        Why::Unreached => StatusCode::SERVICE_UNAVAILABLE,
        Why::Unknown => StatusCode::GATEWAY_TIMEOUT,
    };
    rejection(status, why.name(), &reason)
}
