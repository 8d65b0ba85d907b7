//! Each route of the HTTP API as one attempt, for lgi's own programs.

mod outside;

use std::time::Duration;

use lgi_abi::name::check_name;
use lgi_protocol::api::{
    Acknowledgement, Adopted, Adoption, Agent, Batch, Code, Delivery, Explanation, Health,
    JournalPage, JournalQuery, Law, Membership, Outcome, Problem, Send, Sent, Stuck, Summary,
    Takeover, Upgrade,
};
use lgi_protocol::limits::WAIT_SECONDS;
use lgi_protocol::{Certificate, Digest, LawSignature, Succession, Token};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use ureq::http::{Request, Response, StatusCode, header, request};
use ureq::{AsSendBody, Body, SendBody};

use crate::transport::{Roots, transport};

/// Talks to one controller with one token. What the token opens decides which methods work.
#[derive(Clone)]
pub struct Client {
    http: ureq::Agent,
    url: String,
    token: Token,
}

/// Why a request got no ruling.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The controller turned it away.
    #[error(transparent)]
    Problem(#[from] Problem),
    /// No answer came, so it may or may not have had its effect.
    #[error("no controller answers at {0} ({1}); `lgi serve` starts one")]
    Unreachable(String, ureq::Error),
    /// Whatever is at the address was not believed, or does not speak TLS.
    #[error("no TLS connection to {0} could be made ({1})")]
    Tls(String, String),
    /// Something answered, but not in HTTP.
    #[error("{0} does not answer in HTTP; it may want https://, or be where peers dial")]
    NotHttp(String),
    /// The answer is not one that a controller gives.
    #[error("the answer from {0} ({1}) is not a controller's")]
    Garbled(String, StatusCode),
}

/// The answer to an adoption.
#[derive(Deserialize)]
#[serde(untagged)]
pub(crate) enum Admission {
    Adopted(Adopted),
    Ruled(Outcome),
}

type Result<T> = std::result::Result<T, Error>;

impl Client {
    /// A client for the controller at `url`, such as `http://127.0.0.1:7474`.
    pub fn new(url: &str, token: Token) -> Self {
        Self::trusting(url, token, &Roots::default())
    }

    /// The same, believing only `roots` about an `https` address.
    pub fn trusting(url: &str, token: Token, roots: &Roots) -> Self {
        let http = transport(roots, Duration::from_secs(WAIT_SECONDS + 30));
        Self { http, url: url.trim_end_matches('/').to_owned(), token }
    }

    /// Where the controller answers.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// The controller's key and version. Any token will do.
    pub fn health(&self) -> Result<Health> {
        self.get("health")
    }

    /// Loads a chain of modules, root first. For the operator.
    pub fn load(&self, modules: &[&[u8]], signatures: &[LawSignature]) -> Result<Law> {
        self.upload("laws", modules, signatures, None)
    }

    /// Has a chain take another law's place, or with `dry_run` only tries that. For the operator.
    pub fn upgrade(
        &self,
        modules: &[&[u8]],
        signatures: &[LawSignature],
        succession: &Succession,
        dry_run: bool,
    ) -> Result<Upgrade> {
        self.upload(
            if dry_run { "upgrade/dry-run" } else { "upgrade" },
            modules,
            signatures,
            Some(succession),
        )
    }

    /// Leaves the choice of laws to an enterprise's law server, for good. For the operator.
    pub fn join(&self, membership: &Membership) -> Result<()> {
        self.post("enterprise", membership)
    }

    /// Every law. For the operator.
    pub fn laws(&self) -> Result<Vec<Law>> {
        self.get("laws")
    }

    /// Closes a law to new agents. For the operator.
    pub fn retire(&self, law: &str) -> Result<Law> {
        self.post(&format!("laws/{}/retire", segment(law)?), &())
    }

    /// An agent's state. For the operator.
    pub fn agent(&self, agent: &str) -> Result<Agent> {
        self.get(&format!("agents/{}", segment(agent)?))
    }

    /// The events on which a law keeps faulting. For the operator.
    pub fn stuck(&self) -> Result<Vec<Stuck>> {
        self.get("stuck")
    }

    /// How much the controller holds.
    pub fn summary(&self) -> Result<Summary> {
        self.get("summary")
    }

    /// A part of the journal. For the operator.
    pub fn journal(&self, query: &JournalQuery) -> Result<JournalPage> {
        let query = serde_urlencoded::to_string(query).map_err(|e| Code::BadRequest.because(e))?;
        self.get(&format!("journal?{query}"))
    }

    /// How an entry of the journal came about. For the operator.
    pub fn explain(&self, seq: u64) -> Result<Explanation> {
        self.get(&format!("journal/{seq}"))
    }

    /// How an agent's law would rule on a send, which does not happen. For the operator.
    pub fn dry_run(&self, agent: &str, send: &Send) -> Result<Explanation> {
        self.post(&format!("agents/{}/dry-run", segment(agent)?), send)
    }

    /// Makes an agent, or gives the law's objection. For the holder of the adoption token.
    pub fn adopt(&self, adoption: &Adoption) -> Result<std::result::Result<Adopted, Outcome>> {
        Ok(match self.post("agents", adoption)? {
            Admission::Adopted(adopted) => Ok(adopted),
            Admission::Ruled(outcome) => Err(outcome),
        })
    }

    /// Takes over an agent that has no actor. For the holder of the adoption token.
    pub fn take_over(&self, agent: &str, takeover: &Takeover) -> Result<Adopted> {
        self.post(&format!("agents/{}/takeover", segment(agent)?), takeover)
    }

    /// Leaves the agent without an actor until the next request. For the agent's actor.
    pub fn disconnect(&self, agent: &str) -> Result<()> {
        self.post(&format!("agents/{}/disconnect", segment(agent)?), &())
    }

    /// Presents a certificate. For the agent's actor.
    pub fn present(&self, agent: &str, certificate: &Certificate) -> Result<Outcome> {
        self.post(&format!("agents/{}/certificates", segment(agent)?), certificate)
    }

    /// Sends a message. For the agent's actor.
    pub fn send(&self, agent: &str, send: &Send) -> Result<Outcome> {
        self.post(&format!("agents/{}/send", segment(agent)?), send)
    }

    /// Sends messages in order, each by itself. For the agent's actor.
    pub fn send_all(&self, agent: &str, batch: &Batch) -> Result<Vec<Sent>> {
        self.post(&format!("agents/{}/batch", segment(agent)?), batch)
    }

    /// The unacknowledged deliveries with numbers above `after`, waiting so many seconds for the
    /// first. For the agent's actor.
    pub fn mail(&self, agent: &str, after: u64, wait: u64) -> Result<Vec<Delivery>> {
        self.get(&format!("agents/{}/mail?after={after}&wait={wait}", segment(agent)?))
    }

    /// Drops the deliveries up to a number. For the agent's actor.
    pub fn acknowledge(&self, agent: &str, through: u64) -> Result<()> {
        self.post(&format!("agents/{}/mail/ack", segment(agent)?), &Acknowledgement { through })
    }

    /// One request that ends within `timeout`. It also says whether the whole body may have left,
    /// without which the request cannot have had an effect.
    pub(crate) fn attempt<T: DeserializeOwned>(
        &self,
        path: &str,
        body: Option<&[u8]>,
        timeout: Duration,
    ) -> (Result<T>, bool) {
        let mut unsent = body.unwrap_or_default();
        let response = match body {
            None => self.run_within(self.start(path), (), timeout),
            Some(body) => {
                let head = (self.start(path).method("POST"))
                    .header(header::CONTENT_TYPE, "application/json")
                    .header(header::CONTENT_LENGTH, body.len());
                self.run_within(head, SendBody::from_reader(&mut unsent), timeout)
            }
        };
        (self.answer(response), body.is_some() && unsent.is_empty())
    }

    /// The same connections, with another token.
    pub(crate) fn with(&self, token: Token) -> Self {
        Self { token, ..self.clone() }
    }

    pub(crate) fn token(&self) -> &Token {
        &self.token
    }

    fn upload<T: DeserializeOwned>(
        &self,
        path: &str,
        modules: &[&[u8]],
        signatures: &[LawSignature],
        succession: Option<&Succession>,
    ) -> Result<T> {
        let signatures = signatures.iter().map(json).collect::<Result<Vec<_>>>()?;
        let succession = succession.map(json).transpose()?;
        let mut parts: Vec<_> = modules.iter().map(|&module| ("module", module)).collect();
        parts.extend(signatures.iter().map(|it| ("signature", &**it)));
        parts.extend(succession.iter().map(|it| ("succession", &**it)));
        // No part contains the hash of all parts.
        let boundary = Digest::of(parts.iter().map(|&(_, bytes)| bytes));
        let mut form = Vec::new();
        for (name, bytes) in parts {
            let head =
                format!("--{boundary}\r\nContent-Disposition: form-data; name=\"{name}\"\r\n\r\n");
            form.extend([head.as_bytes(), bytes, b"\r\n"].concat());
        }
        form.extend(format!("--{boundary}--\r\n").bytes());
        self.request(path, Some((&format!("multipart/form-data; boundary={boundary}"), form)))
    }

    fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        self.request(path, None)
    }

    fn post<T: DeserializeOwned>(&self, path: &str, body: &impl Serialize) -> Result<T> {
        self.request(path, Some(("application/json", json(body)?)))
    }

    fn request<T: DeserializeOwned>(&self, path: &str, body: Option<(&str, Vec<u8>)>) -> Result<T> {
        let exchange = || match body {
            None => self.http.run(self.start(path).body(())?),
            Some((kind, bytes)) => self.http.run(
                self.start(path).method("POST").header(header::CONTENT_TYPE, kind).body(bytes)?,
            ),
        };
        self.answer(exchange())
    }

    fn run_within(
        &self,
        head: request::Builder,
        body: impl AsSendBody,
        timeout: Duration,
    ) -> std::result::Result<Response<Body>, ureq::Error> {
        let request = self.http.configure_request(head.body(body)?);
        self.http.run(request.timeout_global(Some(timeout)).build())
    }

    fn answer<T: DeserializeOwned>(
        &self,
        response: std::result::Result<Response<Body>, ureq::Error>,
    ) -> Result<T> {
        let response = response.map_err(|error| self.unreachable(error))?;
        // A law's objection is an answer too.
        if response.status().is_success() || response.status() == StatusCode::FORBIDDEN {
            self.read(response)
        } else {
            Err(self.problem(response))
        }
    }

    fn start(&self, path: &str) -> request::Builder {
        let bearer = format!("Bearer {}", self.token.reveal());
        Request::builder()
            .uri(format!("{}/v1/{path}", self.url))
            .header(header::AUTHORIZATION, bearer)
    }

    fn read<T: DeserializeOwned>(&self, mut response: Response<Body>) -> Result<T> {
        let status = response.status();
        let bytes =
            response.body_mut().with_config().read_to_vec().map_err(|e| self.unreachable(e))?;
        let json = if status == StatusCode::NO_CONTENT { b"null" } else { bytes.as_slice() };
        serde_json::from_slice(json).map_err(|_| Error::Garbled(self.url.clone(), status))
    }

    fn problem(&self, response: Response<Body>) -> Error {
        self.read(response).map_or_else(|error| error, Error::Problem)
    }

    fn unreachable(&self, error: ureq::Error) -> Error {
        let tls = match &error {
            ureq::Error::Io(io) => io.get_ref().and_then(|inner| inner.downcast_ref()),
            ureq::Error::Rustls(tls) => Some(tls),
            _ => None,
        };
        match tls {
            Some(tls) => Error::Tls(self.url.clone(), rustls::Error::to_string(tls)),
            None if matches!(error, ureq::Error::Protocol(_)) => Error::NotHttp(self.url.clone()),
            None => Error::Unreachable(self.url.clone(), error),
        }
    }
}

/// A name needs no escaping in a path, and nothing else may go there.
pub(crate) fn segment(name: &str) -> Result<&str> {
    check_name(name).map(|()| name).map_err(|error| Code::BadRequest.because(error).into())
}

pub(crate) fn json(value: &impl Serialize) -> Result<Vec<u8>> {
    serde_json::to_vec(value).map_err(|error| Code::BadRequest.because(error).into())
}
