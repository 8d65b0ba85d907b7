//! Who is asking, and what they sent. Every refusal here is a [`Problem`] in JSON.

use std::error::Error;

use axum::body::Bytes;
use axum::extract::{FromRequest, FromRequestParts, Path, Query, Request};
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use lgi_controller::Controller;
use lgi_protocol::api::{Code, Problem};
use lgi_protocol::limits::REQUEST_BYTES;
use lgi_protocol::{Digest, Token, text};
use serde::de::DeserializeOwned;

use super::intake::too_large;
use super::{Answer, Api, Rejection};

/// The request has the operator's token.
pub(super) struct Operator;

/// The request has the adoption token.
pub(super) struct Newcomer;

/// The request claims to be the actor of the agent in its path. [`Actor::ask`] checks that.
#[derive(Clone)]
pub(super) struct Actor {
    pub(super) agent: String,
    pub(super) api: Api,
    pub(super) token: Token,
}

/// The one parameter in the path.
pub(super) struct Named(pub(super) String);

/// The query.
pub(super) struct Params<T>(pub(super) T);

/// A JSON body, whatever type it claims, since `curl -d` claims a form. What is wrong with it is
/// held back until the caller is known.
pub(super) struct Body<T>(pub(super) Result<T, Problem>);

impl Actor {
    /// Runs `work` for this agent, if the token opens it. The actor then counts as connected.
    pub(super) async fn ask<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Controller, &str) -> Result<T, Problem> + Send + 'static,
    ) -> Result<T, Problem> {
        let (agent, token) = (self.agent.clone(), self.token.clone());
        let checked = move |controller: &mut Controller| {
            controller.attend(&agent, &token)?;
            work(controller, &agent)
        };
        self.api.controller.ask(checked).await
    }
}

pub(super) fn bearer(parts: &Parts, whose: &str) -> Result<Token, Problem> {
    let value = parts.headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok());
    let value = value.and_then(|value| value.split_once(' '));
    let token = value.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    token.and_then(|(_, token)| token.parse().ok()).ok_or_else(|| {
        Code::Unauthorized.because(format!("this needs {whose}, as `Authorization: Bearer TOKEN`"))
    })
}

/// Hashes are compared, so the time that takes says nothing about the token.
fn require(parts: &Parts, hash: Digest, whose: &str) -> Answer<()> {
    if bearer(parts, whose)?.hash() != hash {
        return Err(Code::Unauthorized.because(format!("this is not {whose}")).into());
    }
    Ok(())
}

impl FromRequestParts<Api> for Operator {
    type Rejection = Rejection;

    async fn from_request_parts(parts: &mut Parts, api: &Api) -> Answer<Self> {
        require(parts, api.controller.standing().operator_token, "the operator's token")
            .map(|()| Self)
    }
}

impl FromRequestParts<Api> for Newcomer {
    type Rejection = Rejection;

    async fn from_request_parts(parts: &mut Parts, api: &Api) -> Answer<Self> {
        require(parts, api.controller.standing().adoption_token, "the adoption token")
            .map(|()| Self)
    }
}

impl FromRequestParts<Api> for Actor {
    type Rejection = Rejection;

    async fn from_request_parts(parts: &mut Parts, api: &Api) -> Answer<Self> {
        let token = bearer(parts, "the agent's token")?;
        let Named(agent) = Named::from_request_parts(parts, api).await?;
        Ok(Self { agent, token, api: api.clone() })
    }
}

impl FromRequestParts<Api> for Named {
    type Rejection = Rejection;

    async fn from_request_parts(parts: &mut Parts, api: &Api) -> Answer<Self> {
        let path = Path::from_request_parts(parts, api).await;
        Ok(Self(path.map_err(|error| Code::BadRequest.because(error.body_text()))?.0))
    }
}

impl<T: DeserializeOwned> FromRequestParts<Api> for Params<T> {
    type Rejection = Rejection;

    async fn from_request_parts(parts: &mut Parts, _: &Api) -> Answer<Self> {
        let Query(query) = Query::try_from_uri(&parts.uri).map_err(|error| {
            let cause = error.source().map_or(error.body_text(), ToString::to_string);
            Code::BadRequest.because(format!("the query: {cause}"))
        })?;
        Ok(Self(query))
    }
}

impl<T: DeserializeOwned> FromRequest<Api> for Body<T> {
    type Rejection = Rejection;

    async fn from_request(request: Request, api: &Api) -> Answer<Self> {
        let bad = |error: &dyn ToString| {
            Code::BadRequest.because(format!("the body: {}", error.to_string()))
        };
        let bytes =
            Bytes::from_request(request, api).await.map_err(|error| match error.status() {
                StatusCode::PAYLOAD_TOO_LARGE => too_large(REQUEST_BYTES),
                _ => bad(&error.body_text()),
            })?;
        let json = text::decode(&bytes).map_err(|error| bad(&error)).and_then(|json| {
            // Serde would take a list for the fields in order.
            if json.trim_start().starts_with('{') {
                Ok(json)
            } else {
                Err(bad(&"expected a JSON object"))
            }
        });
        Ok(Self(json.and_then(|json| serde_json::from_str(&json).map_err(|error| bad(&error)))))
    }
}
