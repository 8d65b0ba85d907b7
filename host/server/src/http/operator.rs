//! An operator loads and retires laws, and looks at agents.

use axum::Json;
use axum::body::Bytes;
use axum::extract::multipart::MultipartRejection;
use axum::extract::{Multipart, State};
use axum::http::StatusCode;
use lgi_engine::{Chain, Engine, Module};
use lgi_protocol::api::{Agent, Code, Explanation, Law, Problem, Send, Stuck};
use lgi_protocol::{LawSignature, text};

use super::extract::{Body, Named, Operator};
use super::{Answer, Api};

const FORM: &str = "send a form with a `module` for each level, root first, and any `signature`";

pub(super) async fn laws(_: Operator, State(api): State<Api>) -> Answer<Json<Vec<Law>>> {
    Ok(Json(api.controller.ask(|controller| controller.laws()).await?))
}

pub(super) async fn retire(
    _: Operator,
    State(api): State<Api>,
    Named(law): Named,
) -> Answer<Json<Law>> {
    Ok(Json(api.controller.ask(move |controller| controller.retire(&law)).await?))
}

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

pub(super) async fn load(
    _: Operator,
    State(api): State<Api>,
    form: Result<Multipart, MultipartRejection>,
) -> Answer<Json<Law>> {
    let mut form = form.map_err(|_| Code::BadRequest.because(FORM))?;
    let unreadable = |error: axum::extract::multipart::MultipartError| {
        let too_large = error.status() == StatusCode::PAYLOAD_TOO_LARGE;
        if too_large { Code::TooLarge } else { Code::BadRequest }.because(error.body_text())
    };
    let mut parts = Vec::new();
    while let Some(part) = form.next_field().await.map_err(unreadable)? {
        let field = part.name().unwrap_or_default().to_owned();
        let file = part.file_name().map_or(format!("part {}", parts.len() + 1), str::to_owned);
        parts.push(Part { field, file, bytes: part.bytes().await.map_err(unreadable)? });
    }
    // Compiling takes a while, and the laws that are running must not wait for it.
    let engine = api.engine.clone();
    let admitted = tokio::task::spawn_blocking(move || admit(&engine, parts)).await;
    let chain = admitted.map_err(|error| Code::Unavailable.because(error))??;
    let law = api.controller.ask(move |controller| controller.load(&chain)).await?;
    tracing::info!(law = law.name, id = %law.id, "loaded");
    Ok(Json(law))
}

struct Part {
    field: String,
    file: String,
    bytes: Bytes,
}

fn admit(engine: &Engine, parts: Vec<Part>) -> Result<Chain, Problem> {
    let (mut modules, mut signatures) = (Vec::new(), Vec::<LawSignature>::new());
    for Part { field, file, bytes } in parts {
        let bad = |error: &dyn ToString| {
            Code::BadRequest.because(format!("{file}: {}", error.to_string()))
        };
        match field.as_str() {
            "module" => modules.push(Module::parse(bytes).map_err(|error| bad(&error))?),
            "signature" => {
                let json = text::decode(&bytes).map_err(|error| bad(&error))?;
                signatures.push(serde_json::from_str(&json).map_err(|error| bad(&error))?);
            }
            _ => return Err(bad(&format!("there is no field {field:?}; {FORM}"))),
        }
    }
    if modules.is_empty() {
        return Err(Code::BadRequest.because(FORM));
    }
    engine.admit(modules, &signatures).map_err(|error| error.problem())
}
