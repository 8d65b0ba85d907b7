//! Printing for people or for programs, and exit codes.

use std::fmt::Display;
use std::io::{self, Write};

use anyhow::Result;
use lgi_engine::ChainError;
use lgi_protocol::api::{Code, Outcome, Problem};
use lgi_protocol::text::printable;
use lgi_protocol::{LawId, VerifyError};
use serde::Serialize;

/// The exit code.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Status {
    Fine = 0,
    Failed = 1,
    Unusable = 2,
}

impl Status {
    pub(crate) fn of(outcome: &Outcome) -> Self {
        if *outcome == Outcome::Accepted { Self::Fine } else { Self::Failed }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Output {
    pub(crate) json: bool,
}

impl Output {
    /// Prints one line of JSON, or else the text.
    pub(crate) fn show(self, value: &impl Serialize, text: impl Display) -> Result<Status> {
        if self.json {
            writeln!(io::stdout(), "{}", serde_json::to_string(value)?)?;
        }
        self.say(text)
    }

    /// Prints a list: as JSON, or a line for each item, or else `none`.
    pub(crate) fn list<T: Serialize>(
        self,
        items: &[T],
        line: impl Fn(&T) -> String,
        none: &str,
    ) -> Result<Status> {
        self.show(
            &items,
            if items.is_empty() { none.to_owned() } else { join(items.iter().map(line), "\n") },
        )
    }

    /// Prints text that a program has no use for.
    pub(crate) fn say(self, text: impl Display) -> Result<Status> {
        if !self.json {
            writeln!(io::stdout(), "{}", text.to_string().trim_end())?;
        }
        Ok(Status::Fine)
    }

    pub(crate) fn outcome(self, outcome: &Outcome) -> Result<Status> {
        self.show(outcome, outcome)?;
        Ok(Status::of(outcome))
    }

    pub(crate) fn error(self, error: &anyhow::Error) -> Status {
        let code = match error.downcast_ref() {
            Some(lgi_client::Error::Problem(problem)) => problem.error,
            Some(_) => Code::Unavailable,
            None if error.is::<VerifyError>() => Code::BadCertificate,
            None if error.is::<ChainError>() => Code::NoChain,
            None => Code::BadRequest,
        };
        let untrusted = matches!(error.downcast_ref(), Some(lgi_client::Error::Tls(..)));
        let hint = if untrusted { "; --ca-file names the certificates to trust" } else { "" };
        let message = format!("{error:#}{hint}");
        // With nowhere to print, the exit code is all that is left.
        let _ = if self.json {
            self.show(&Problem { error: code, message }, "").map(drop)
        } else if error
            .downcast_ref()
            .is_some_and(|e: &io::Error| e.kind() == io::ErrorKind::BrokenPipe)
        {
            Ok(())
        } else {
            writeln!(io::stderr(), "error: {}", printable(&message)).map_err(Into::into)
        };
        match code {
            Code::NoChain | Code::Conflict | Code::BadCertificate | Code::Busy => Status::Failed,
            _ if matches!(error.downcast_ref(), Some(lgi_build::Error::DoesNotCompile)) => {
                Status::Failed
            }
            _ => Status::Unusable,
        }
    }
}

/// Enough of an id to name the law.
pub(crate) fn short(id: LawId) -> String {
    id.to_string().chars().take(12).collect()
}

pub(crate) fn join(items: impl IntoIterator<Item: Display>, separator: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(separator)
}

/// Labels on the left and their lines on the right. A label with no lines is left out.
pub(crate) fn table(rows: &[(&str, Vec<String>)]) -> String {
    let width = rows.iter().map(|(label, _)| label.len()).max().unwrap_or_default();
    let lines = rows.iter().flat_map(|(label, lines)| {
        let labels = std::iter::once(*label).chain(std::iter::repeat(""));
        labels.zip(lines).map(move |(label, line)| format!("{label:width$}  {}", printable(line)))
    });
    join(lines, "\n")
}

pub(crate) fn plural(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
