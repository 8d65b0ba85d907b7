//! The HTTP server behind a service.

use std::time::Duration;

use axum::http::{HeaderMap, HeaderName, header};
use lgi_protocol::TermBuf;
use lgi_protocol::limits::TERM_BYTES;
use reqwest::{Client, Url, redirect, retry};

use super::request::Request;
use super::{Reply, fields, is_relayed, spell};
use crate::message::{self, Answer, Why};
use crate::service::Perform;
use crate::{Error, causes};

pub(crate) struct Upstream {
    client: Client,
    origin: Url,
    credentials: HeaderMap,
    passed: Vec<HeaderName>,
}

/// It makes the one request that it is given, to the address that it is given.
pub(crate) fn client() -> Result<Client, Error> {
    let client = Client::builder()
        .no_proxy()
        .redirect(redirect::Policy::none())
        .retry(retry::never())
        .connect_timeout(Duration::from_secs(10))
        // A request on a connection that the server has just closed cannot be tried again.
        .pool_idle_timeout(Duration::from_secs(1));
    client.build().map_err(|error| Error::Upstream(causes(&error)))
}

impl Upstream {
    pub(crate) fn new(
        origin: Url,
        credentials: HeaderMap,
        passed: Vec<HeaderName>,
    ) -> Result<Self, Error> {
        if origin.path() != "/" || origin.query().is_some() {
            let reason = "give its address with no path, so that laws see the whole path";
            return Err(Error::Upstream(reason.to_owned()));
        }
        Ok(Self { client: client()?, origin, credentials, passed })
    }
}

impl Perform for Upstream {
    async fn perform(&self, tool: &str, args: &TermBuf) -> Answer {
        let Request { method, path, query, headers, body } =
            Request::from_call(tool, args, &self.passed).map_err(|it| Why::Refused.because(it))?;
        let mut url = self.origin.clone();
        url.set_path(&path);
        url.set_query(query.as_deref());
        let mut request = self.client.request(method.clone(), url).headers(headers);
        request =
            request.header(header::ACCEPT_ENCODING, "identity").headers(self.credentials.clone());
        if body.is_empty() && !method.is_safe() {
            request = request.header(header::CONTENT_LENGTH, 0);
        }
        let failed = |error: reqwest::Error| {
            let why = if error.is_connect() { Why::Unreached } else { Why::Unknown };
            why.because(format!("the upstream: {}", causes(&error.without_url())))
        };
        let mut response = request.body(body).send().await.map_err(failed)?;
        if response.headers().get(header::CONTENT_ENCODING).is_some_and(|it| it != "identity") {
            return Err(Why::Withheld.because("a law cannot read a reply that is compressed"));
        }
        let mut bytes = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(failed)? {
            bytes.extend(chunk);
            if bytes.len() > TERM_BYTES {
                return Err(Why::Withheld.because(message::too_large("the reply")));
            }
        }
        let ((body, base64), mut headers) =
            (spell(&bytes), fields(response.headers(), |it| is_relayed(it, &method)));
        // A client that follows a redirect within the upstream must do so through the gateway.
        if let Some(location) = headers.get_mut("location")
            && let Some(path) = location.strip_prefix(self.origin.as_str())
        {
            *location = format!("/{}", path.trim_start_matches('/'));
        }
        let reply = Reply { status: response.status().as_u16(), headers, body, base64 };
        message::term(&reply)
            .map_err(|reason| Why::Withheld.because(format!("the reply: {reason}")))
    }
}
