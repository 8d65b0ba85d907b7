//! An actor comes, presents, sends and goes.

use std::time::{Duration, Instant};

use axum::Json;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::NoContent;
use lgi_controller::Controller;
use lgi_protocol::api::{Adopted, Adoption, Batch, Code, Problem, Send, Sent, Takeover};
use lgi_protocol::limits::{BATCH, BATCH_MS};
use lgi_protocol::{Certificate, Token};

use super::extract::{Actor, Body, Named, Newcomer};
use super::reply::{Created, Ruled};
use super::{Answer, Api};

pub(super) const IDEMPOTENCY_KEY: &str = "Idempotency-Key";

pub(super) async fn adopt(
    _: Newcomer,
    State(api): State<Api>,
    Body(adoption): Body<Adoption>,
) -> Answer<Created<Adopted>> {
    let adoption = adoption?;
    let token = agent_token(&api, adoption.token.clone())?;
    let held = api.library.fetch(&adoption.law).await?;
    let adopt = move |controller: &mut Controller| {
        if let Some(held) = held {
            let wanted = controller.find_law(&adoption.law)?.id;
            if controller.latest(wanted)? != controller.latest(held)? {
                return Err(
                    Code::Conflict.because(format!("the law server does not hold {wanted}"))
                );
            }
        }
        let law = controller.adopt(&adoption, &token)?;
        Ok(match law {
            Ok(law) => {
                Ok(Adopted { agent: controller.address_under(law, &adoption.name)?, law, token })
            }
            Err(outcome) => Err(outcome),
        })
    };
    Ok(Created(api.controller.ask(adopt).await?))
}

pub(super) async fn take_over(
    _: Newcomer,
    State(api): State<Api>,
    Named(name): Named,
    Body(body): Body<Takeover>,
) -> Answer<Json<Adopted>> {
    let Takeover { password, token } = body?;
    let token = agent_token(&api, token)?;
    let take_over = move |controller: &mut Controller| {
        let law = controller.take_over(&name, &password, &token)?;
        Ok(Adopted { agent: controller.address_under(law, &name)?, law, token })
    };
    Ok(Json(api.controller.ask(take_over).await?))
}

pub(super) async fn disconnect(Actor { agent, api, token }: Actor) -> Answer<NoContent> {
    api.controller.ask(move |controller| controller.disconnect(&agent, &token)).await?;
    Ok(NoContent)
}

pub(super) async fn present(actor: Actor, Body(body): Body<Certificate>) -> Answer<Ruled> {
    Ok(Ruled(actor.ask(|controller, agent| controller.present(agent, &body?)).await?))
}

pub(super) async fn send(
    actor: Actor,
    headers: HeaderMap,
    Body(body): Body<Send>,
) -> Answer<Ruled> {
    let send = body.and_then(|send| with_header(send, &headers));
    Ok(Ruled(actor.ask(|controller, agent| controller.send(agent, &send?)).await?))
}

pub(super) async fn batch(
    actor: Actor,
    headers: HeaderMap,
    Body(body): Body<Batch>,
) -> Answer<Json<Vec<Sent>>> {
    let sends = body.and_then(|batch| checked(batch, &headers));
    let send_all = |controller: &mut Controller, agent: &str| {
        let start = Instant::now();
        let send = |send| match start.elapsed() < Duration::from_millis(BATCH_MS) {
            true => controller.send(agent, &send).map_or_else(Sent::Problem, Sent::Ruled),
            false => {
                Sent::Problem(Code::Busy.because("the batch has had its time; send the rest again"))
            }
        };
        Ok(sends?.into_iter().map(send).collect())
    };
    Ok(Json(actor.ask(send_all).await?))
}

/// The one that the actor chose, or else a new one.
fn agent_token(api: &Api, chosen: Option<Token>) -> Result<Token, Problem> {
    let token =
        chosen.map_or_else(Token::generate, Ok).map_err(|e| Code::Unavailable.because(e))?;
    let standing = api.controller.standing();
    if [standing.operator_token, standing.adoption_token].contains(&token.hash()) {
        return Err(Code::BadRequest.because("an agent needs a token of its own"));
    }
    Ok(token)
}

fn with_header(mut send: Send, headers: &HeaderMap) -> Result<Send, Problem> {
    if let Some(header) = headers.get(IDEMPOTENCY_KEY) {
        let key = str::from_utf8(header.as_bytes()).map_err(|e| Code::BadRequest.because(e))?;
        if send.idempotency_key.get_or_insert_with(|| key.to_owned()) != key {
            return Err(
                Code::BadRequest.because("the header and the body give different idempotency keys")
            );
        }
    }
    Ok(send)
}

/// A batch with a malformed send in it changes nothing.
fn checked(Batch { sends }: Batch, headers: &HeaderMap) -> Result<Vec<Send>, Problem> {
    if headers.contains_key(IDEMPOTENCY_KEY) {
        return Err(Code::BadRequest.because("in a batch each send has its own `idempotency_key`"));
    }
    if sends.len() > BATCH {
        return Err(Code::TooLarge.because(format!("a batch has at most {BATCH} sends")));
    }
    for (index, send) in sends.iter().enumerate() {
        Controller::check_send(send)
            .map_err(|p| p.error.because(format!("sends[{index}]: {p}")))?;
    }
    Ok(sends)
}
