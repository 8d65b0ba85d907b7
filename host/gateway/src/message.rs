//! What gateways send and are delivered. `docs/gateway.md` describes these for a law's author.

use std::fmt::Display;

use lgi_protocol::TermBuf;
use lgi_protocol::api::Delivery;
use lgi_protocol::limits::TERM_BYTES;
use lgi_protocol::text::printable;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub(crate) enum Message {
    Call { id: String, tool: String, args: TermBuf },
    Cancel(String),
    Begin { id: String, by: String, seconds: u32 },
    Reply { id: String, result: TermBuf },
    Failed { id: String, why: Why, reason: String },
}

/// Why a call has no reply.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Why {
    /// It was not made, since a law or a gateway would not have it.
    Refused,
    /// It was not made, since something was down or busy.
    Unreached,
    /// It may have been made.
    Unknown,
    /// It was made, and the reply is not passed on.
    Withheld,
}

#[derive(Debug, thiserror::Error)]
#[error("{reason}")]
pub(crate) struct Failure {
    pub(crate) why: Why,
    pub(crate) reason: String,
}

pub(crate) type Answer = Result<TermBuf, Failure>;

impl Why {
    pub(crate) fn because(self, reason: impl Display) -> Failure {
        Failure { why: self, reason: reason.to_string() }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Refused => "refused",
            Self::Unreached => "unreached",
            Self::Unknown => "unknown",
            Self::Withheld => "withheld",
        }
    }
}

/// It fails on what no law could be shown: a value that is too large or too deep.
pub(crate) fn term(value: &impl Serialize) -> Result<TermBuf, String> {
    let json = serde_json::to_string(value).map_err(|error| error.to_string())?;
    json.parse().map_err(|error| format!("no law can rule on it: {error}"))
}

/// Only an object fits a struct. Serde would also take a list, which a law would not recognise.
pub(crate) fn read<T: Serialize + DeserializeOwned>(from: &TermBuf) -> Option<T> {
    let value = loosely(from).ok()?;
    (term(&value).ok()? == *from).then_some(value)
}

pub(crate) fn loosely<T: DeserializeOwned>(from: &TermBuf) -> serde_json::Result<T> {
    serde_json::from_str(&serde_json::to_string(from)?)
}

/// A gateway takes all of its agent's mail, so the log is where the rest can be read.
pub(crate) fn log_unexpected(Delivery { from, message, .. }: &Delivery) {
    tracing::info!("mail from {from}: {}", printable(&message.to_string()));
}

pub(crate) fn too_large(what: &str) -> String {
    format!("{what} is over {TERM_BYTES} bytes, the most that a law can rule on")
}
