//! Takes words, signs and terms off one line.

use lgi_abi::name::{BadName, check_addressee, check_name, split_address};
use lgi_abi::{PatternBuf, SyntaxError, TermBuf};

use crate::{Flaw, FlawKind};

#[derive(Clone, Copy)]
pub(super) struct Cursor<'a> {
    pub(super) line: usize,
    whole: &'a str,
    /// An end of `whole` that does not start with a space.
    rest: &'a str,
}

impl<'a> Cursor<'a> {
    pub(super) fn new(line: usize, text: &'a str) -> Self {
        let whole = without_comment(text).trim_end();
        Self { line, whole, rest: whole.trim_start() }
    }

    pub(super) fn is_done(&self) -> bool {
        self.rest.is_empty()
    }

    /// Takes the next word if it is this one.
    pub(super) fn word(&mut self, wanted: &str) -> bool {
        self.next_word() == wanted && self.sign(wanted)
    }

    /// Takes these characters if they are next.
    pub(super) fn sign(&mut self, wanted: &str) -> bool {
        self.rest.strip_prefix(wanted).map(|rest| self.rest = rest.trim_start()).is_some()
    }

    pub(super) fn need(&mut self, sign: &str) -> Result<(), Flaw> {
        if self.sign(sign) { Ok(()) } else { Err(self.expected(&format!("`{sign}`"))) }
    }

    /// A name. `what` says of what, in case there is none.
    pub(super) fn name(&mut self, what: &str) -> Result<&'a str, Flaw> {
        self.checked_word(what, check_name)
    }

    /// `NAME` or `NAME@CONTROLLER`.
    pub(super) fn address(&mut self, what: &str) -> Result<&'a str, Flaw> {
        self.checked_word(what, |word| split_address(word).map(drop))
    }

    /// The same, or a logical address.
    pub(super) fn addressee(&mut self) -> Result<&'a str, Flaw> {
        self.checked_word("the receiver", check_addressee)
    }

    /// Text in double quotes, or else all up to the next space.
    pub(super) fn path(&mut self) -> Result<String, Flaw> {
        if self.rest.starts_with('"') {
            return self.text();
        }
        let path = self.rest.split_whitespace().next().ok_or_else(|| self.expected("a module"))?;
        self.sign(path);
        Ok(path.to_owned())
    }

    pub(super) fn text(&mut self) -> Result<String, Flaw> {
        let start = *self;
        let text = self.term()?.as_term().as_text().map(str::to_owned);
        text.ok_or_else(|| start.expected("text in double quotes"))
    }

    pub(super) fn term(&mut self) -> Result<TermBuf, Flaw> {
        self.parsed(TermBuf::parse_prefix(self.rest))
    }

    pub(super) fn pattern(&mut self) -> Result<PatternBuf, Flaw> {
        self.parsed(PatternBuf::parse_prefix(self.rest))
    }

    /// The rest of the line, which is not empty.
    pub(super) fn rest(&mut self, what: &str) -> Result<&'a str, Flaw> {
        if self.is_done() { Err(self.expected(what)) } else { Ok(std::mem::take(&mut self.rest)) }
    }

    pub(super) fn expected(&self, what: &str) -> Flaw {
        match self.rest.split_whitespace().next() {
            Some(found) => self.error(format!("expected {what}, found `{found:.40}`")),
            None => self.error(format!("expected {what}, found the end of the line")),
        }
    }

    pub(super) fn error(&self, message: impl ToString) -> Flaw {
        self.error_after(0, message)
    }

    fn checked_word(
        &mut self,
        what: &str,
        check: fn(&str) -> Result<(), BadName>,
    ) -> Result<&'a str, Flaw> {
        let word = self.next_word();
        if word.is_empty() {
            return Err(self.expected(what));
        }
        check(word).map_err(|error| self.error(error))?;
        self.sign(word);
        Ok(word)
    }

    fn error_after(&self, bytes: usize, message: impl ToString) -> Flaw {
        let before = self.whole.get(..self.whole.len() - self.rest.len() + bytes);
        let column = before.map(|before| before.chars().count() + 1);
        Flaw { column, ..FlawKind::Unusable.at(self.line, message) }
    }

    fn parsed<T>(&mut self, parsed: Result<(T, &'a str), SyntaxError>) -> Result<T, Flaw> {
        let (value, rest) = parsed.map_err(|error| self.error_after(error.offset, &error))?;
        self.rest = rest.trim_start();
        Ok(value)
    }

    fn next_word(&self) -> &'a str {
        let word = self.rest.split(|c: char| c.is_whitespace() || ":=,()\"".contains(c)).next();
        word.and_then(|word| word.split("->").next()).unwrap_or_default()
    }
}

/// Cuts the line at the first `#` that is not inside quotes.
fn without_comment(line: &str) -> &str {
    let (mut quoted, mut escaped) = (false, false);
    let starts_comment = |c| {
        quoted ^= c == '"' && !escaped;
        escaped = quoted && c == '\\' && !escaped;
        c == '#' && !quoted
    };
    line.split(starts_comment).next().unwrap_or(line)
}
