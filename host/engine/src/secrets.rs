//! Keeps passwords out of what is shown or recorded, and lets no level hide more than its own part.

use lgi_abi::manifest::Shape;
use lgi_abi::term::Writer;
use lgi_abi::{Event, Level, Op, Term, TermBuf, Value};

use crate::{Chain, Judgement};

/// Stands for what is not shown.
const HIDDEN: &str = "hidden";

impl Chain {
    /// Whether a message of this kind has a password. The highest level that knows it says.
    pub fn is_secret(&self, message: Term<'_>) -> bool {
        self.declares(message).is_some_and(|(_, is_secret)| is_secret)
    }

    /// The level from which on a ruling may hold a password, if it may. At 0 the event may too.
    pub fn secret_from(&self, event: &Event<'_>, judgement: &Judgement) -> Option<Level> {
        if event.term().is_some_and(|term| self.is_secret(term)) {
            return Some(0);
        }
        // No manifest says what is in the arguments of a new agent, so only a ruling that stands
        // shows that they have no password.
        let has_failed = judgement.ruling.is_err() || !judgement.overruled.is_empty();
        if has_failed && event.is_first() && event.term() != Some(Term::NULL) {
            return Some(0);
        }
        let operations = judgement.ruling.iter().flat_map(|ruling| ruling.operations());
        let secret = operations.filter(|(_, op)| op.message().is_some_and(|it| self.is_secret(it)));
        // One that was blocked is no password, but the actor may have meant it for one.
        let is_given = |text: &str| event.term().is_some_and(|term| has_text(term, text));
        let given = judgement.blocked_passwords.iter().filter(|(_, text)| is_given(text));
        let levels = secret.map(|(level, _)| level).chain(given.map(|&(level, _)| level));
        let level = levels.chain(judgement.password_level).min()?;
        // A password comes from the event, unless a level above vouches for what that is.
        let voucher = match *event {
            Event::ObligationDue { level, .. } => Some(level),
            _ => match event.term() {
                None | Some(Term::NULL) => Some(0),
                Some(_) if event.is_first() => None,
                Some(message) => self.declares(message).map(|(level, _)| level),
            },
        };
        Some(if voucher.is_some_and(|voucher| voucher < level) { level } else { 0 })
    }

    /// The term, or with `conceal` or a password in it, only its functor.
    pub fn shown(&self, term: Term<'_>, conceal: bool) -> TermBuf {
        if !conceal && !self.is_secret(term) {
            return term.into();
        }
        let mut shown = Writer::default();
        if let Some((functor, Some(_))) = term.split() {
            shown.functor(functor);
        }
        shown.text(HIDDEN);
        Term::from_bytes(&shown.0).into()
    }

    /// The operation in the notation, or with `conceal` or a password in its message, only its name.
    pub fn show(&self, op: &Op<'_>, conceal: bool) -> String {
        let whole = op.to_string();
        match whole.split_once('(') {
            Some((name, _)) if conceal || op.message().is_some_and(|it| self.is_secret(it)) => {
                format!("{name}({HIDDEN})")
            }
            _ => whole,
        }
    }

    /// The highest level that has a message of this kind, and whether that has a password in it.
    fn declares(&self, message: Term<'_>) -> Option<(Level, bool)> {
        (0..).zip(self.modules()).find_map(|(level, module)| {
            let messages = &module.manifest().messages;
            let is_secret = messages.finds_secret(message);
            let has_it = |(functor, _): &(String, _)| message.functor() == Some(functor);
            let is_known = matches!(messages, Shape::OneOf(kinds) if kinds.iter().any(has_it));
            (is_secret || is_known).then_some((level, is_secret))
        })
    }
}

fn has_text(term: Term<'_>, wanted: &str) -> bool {
    match term.value() {
        Value::Text(text) => text == wanted,
        Value::List(mut items) => items.any(|item| has_text(item, wanted)),
        Value::Object(mut fields) => fields.any(|(_, value)| has_text(value, wanted)),
        _ => false,
    }
}
