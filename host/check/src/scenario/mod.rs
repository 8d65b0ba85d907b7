//! What a scenario says.

mod cursor;
mod parse;

use std::time::Duration;

use lgi_abi::{PatternBuf, TermBuf};

pub(crate) use parse::parse;

#[derive(Default)]
pub(crate) struct Scenario<'a> {
    pub(crate) laws: Vec<Law<'a>>,
    /// Each with its line.
    pub(crate) steps: Vec<(usize, Step<'a>)>,
}

pub(crate) struct Law<'a> {
    pub(crate) line: usize,
    pub(crate) name: &'a str,
    /// Root first.
    pub(crate) modules: Vec<String>,
    /// Of the last module.
    pub(crate) settings: Vec<Setting<'a>>,
}

pub(crate) struct Setting<'a> {
    pub(crate) line: usize,
    pub(crate) name: &'a str,
    pub(crate) value: &'a str,
}

pub(crate) enum Step<'a> {
    Act(&'a str, Action<'a>),
    Expect(Expectation<'a>),
    Wait(Duration),
    Restart,
    /// Lists an endpoint, which from then on takes every release or else refuses it.
    Endpoint {
        name: &'a str,
        refuses: bool,
    },
}

/// Something that an actor does, and that its law may refuse.
pub(crate) enum Action<'a> {
    Adopt { law: &'a str, args: TermBuf, certificates: Vec<Certificate<'a>> },
    Present(Certificate<'a>),
    Send { to: &'a str, message: TermBuf },
    Disconnect,
    Reconnect { password: Option<String> },
}

pub(crate) struct Certificate<'a> {
    pub(crate) authority: &'a str,
    pub(crate) reusable: bool,
    /// Whose key it speaks of, if not the actor's.
    pub(crate) about: Option<&'a str>,
    pub(crate) attributes: Vec<TermBuf>,
}

pub(crate) enum Expectation<'a> {
    Accepted,
    Refused { by: Option<&'a str>, saying: Option<String> },
    Receives { agent: &'a str, mail: Option<Mail<'a>> },
    Exists { agent: &'a str, wanted: bool },
    Has { agent: &'a str, pattern: PatternBuf, wanted: bool },
    Owes { agent: &'a str, pattern: Option<PatternBuf> },
}

pub(crate) struct Mail<'a> {
    pub(crate) pattern: PatternBuf,
    pub(crate) from: Option<&'a str>,
    pub(crate) label: Option<PatternBuf>,
    pub(crate) certified: Option<PatternBuf>,
}
