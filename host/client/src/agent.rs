//! One agent, as its actor sees it.

use std::fmt;
use std::time::Duration;

use lgi_protocol::api::Send;
use lgi_protocol::limits::IDEMPOTENCY_MS;
use lgi_protocol::{Certificate, Digest, TermBuf, Token};
use serde::Serialize;
use serde::de::DeserializeOwned;
use ureq::http::Uri;

use crate::raw::{Client, segment};
use crate::retry::Request;
use crate::{Failure, Mail, Roots};

const PATIENCE: Duration = Duration::from_secs(30);
/// A send must not be repeated once the controller may have forgotten its key.
const LONGEST_SEND: Duration = Duration::from_millis(IDEMPOTENCY_MS / 2);

/// Acts as one agent. Clones share their connections, and any thread may use one.
#[derive(Clone)]
pub struct Agent {
    pub(crate) client: Client,
    pub(crate) name: String,
    pub(crate) patience: Duration,
}

impl Agent {
    /// The agent `name` at the controller at `url`, such as `http://127.0.0.1:7474`. `token` opens it,
    /// or will once it has [adopted](Self::adopt) a law. This makes no request.
    pub fn new(url: &str, name: &str, token: Token) -> Result<Self, Failure> {
        let (url, name) = (url.trim(), segment(name).map_err(Failure::not_done)?.to_owned());
        let is_http = |uri: Uri| matches!(uri.scheme_str(), Some("http" | "https"));
        // Errors show the address, so it may hold no password.
        if url.contains(['@', '?', '#']) || !url.parse().is_ok_and(is_http) {
            return Err(Failure::bad_request("a controller's address is http[s]://HOST:PORT"));
        }
        Ok(Self { client: Client::new(url, token), name, patience: PATIENCE })
    }

    /// Believes only `roots` about an `https` address, in place of the system's authorities.
    #[must_use]
    pub fn trusting(self, roots: &Roots) -> Self {
        let client = Client::trusting(self.client.url(), self.client.token().clone(), roots);
        Self { client, ..self }
    }

    /// How long a request is tried again while the controller is away or busy: 30 seconds, unless
    /// this is called. Zero means one attempt. A send stops after 12 hours at the latest.
    #[must_use]
    pub fn retry_for(self, time: Duration) -> Self {
        Self { patience: time, ..self }
    }

    /// Sends a message, which takes effect at most once however often the request is repeated.
    /// Success means that this agent's law has accepted it. The receiver's law rules afterwards.
    pub fn send(&self, to: &str, message: &(impl Serialize + ?Sized)) -> Result<(), Failure> {
        let key = Digest::random().map_err(Failure::bad_request)?;
        self.send_with_key(to, message, &key.to_string())
    }

    /// The same under an idempotency key of 1 to 128 bytes. For a day, the same send with the same
    /// key only gets the first one's answer, even from another run of the program.
    pub fn send_with_key(
        &self,
        to: &str,
        message: &(impl Serialize + ?Sized),
        idempotency_key: &str,
    ) -> Result<(), Failure> {
        let (to, message) = (to.to_owned(), term(message, "the message")?);
        let send = Send { to, message, idempotency_key: Some(idempotency_key.to_owned()) };
        let request = Request::post(self.path("send"), &send)?.under(idempotency_key);
        Failure::unless_accepted(&request.run(&self.client, self.patience.min(LONGEST_SEND))?)
    }

    /// Presents a certificate to the law. Doing so twice may count twice, so this is not tried again
    /// once it may have reached the controller.
    pub fn present(&self, certificate: &Certificate) -> Result<(), Failure> {
        let request = Request::post(self.path("certificates"), certificate)?;
        Failure::unless_accepted(&self.run(request.at_most_once())?)
    }

    /// The deliveries, from the oldest that is not acknowledged. It waits for more without end.
    pub fn mail(&self) -> Mail {
        Mail::new(self.clone())
    }

    /// Leaves the agent without an actor, until the next request.
    pub fn disconnect(&self) -> Result<(), Failure> {
        self.run(Request::post(self.path("disconnect"), &())?)
    }

    pub(crate) fn path(&self, rest: &str) -> String {
        format!("agents/{}/{rest}", self.name)
    }

    pub(crate) fn run<T: DeserializeOwned>(&self, request: Request) -> Result<T, Failure> {
        request.run(&self.client, self.patience)
    }
}

impl fmt::Debug for Agent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut agent = f.debug_struct("Agent");
        agent.field("url", &self.client.url()).field("name", &self.name).finish_non_exhaustive()
    }
}

/// `what` says which argument it is.
pub(crate) fn term(value: &(impl Serialize + ?Sized), what: &str) -> Result<TermBuf, Failure> {
    let bad = |error: &dyn fmt::Display| Failure::bad_request(format!("{what}: {error}"));
    let json = serde_json::to_string(value).map_err(|error| bad(&error))?;
    json.parse::<TermBuf>().map_err(|error| bad(&error))
}
