//! Keeps passwords out of what is shown or recorded, and lets no level hide more than its own part.

use lgi_abi::manifest::Shape;
use lgi_abi::term::Writer;
use lgi_abi::{Event, Level, Op, Power, Term, TermBuf, Value};

use crate::{Chain, Judgement, Module};

/// Stands for what is not shown.
const HIDDEN: &str = "hidden";

/// One that a level proposed to set, whatever became of that.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Password {
    /// That level.
    pub level: Level,
    pub(crate) text: String,
    /// Whether its superiors grant the operation.
    pub(crate) is_allowed: bool,
}

impl Chain {
    /// Whether a message of this kind has a password.
    pub fn is_secret(&self, message: Term<'_>) -> bool {
        self.conceals(message).is_some()
    }

    /// The level from which on a ruling may hold a password, if it may. At 0 the event may too.
    pub fn secret_from(&self, event: &Event<'_>, judgement: &Judgement) -> Option<Level> {
        let term = event.term().filter(|&term| term != Term::NULL);
        // No manifest says what is in the arguments of a new agent, so only a ruling that stands
        // shows that they have no password.
        let has_failed = judgement.ruling.is_err() || !judgement.overruled.is_empty();
        let owner =
            if let Event::ObligationDue { level, .. } = *event { level } else { Level::MAX };
        let is_secret = |term| self.conceals(term).is_some_and(|concealer| concealer <= owner);
        if term.is_some_and(|term| is_secret(term) || (has_failed && event.is_first())) {
            return Some(0);
        }
        // A password comes from the event, unless a level above its user vouches for what that is.
        let voucher = match (event, term) {
            (&Event::ObligationDue { level, .. }, _) => Some(level),
            (_, None) => Some(0),
            (_, Some(message)) => self.knows(message).filter(|_| !event.is_first()),
        };
        let mut users = Vec::new();
        for Password { level, text, is_allowed } in &judgement.passwords {
            match (is_allowed, term.is_some_and(|term| has_text(term, text))) {
                (true, true) => return Some(0),
                // One that was blocked is no password, unless the actor may have meant it for one.
                (false, false) => {}
                _ => users.push(*level),
            }
        }
        for (level, op) in judgement.ruling.iter().flat_map(|ruling| ruling.operations()) {
            let concealer = op.message().and_then(|message| self.conceals(message));
            users.extend(concealer.filter(|&it| it <= level || voucher.is_none()).map(|_| level));
        }
        let level = users.into_iter().min()?;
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

    /// An operation of `level` in the notation. With `conceal`, or a message in which that level or a
    /// superior has a password, only its name.
    pub fn show(&self, level: Level, op: &Op<'_>, conceal: bool) -> String {
        let concealer = op.message().and_then(|message| self.conceals(message));
        let whole = op.to_string();
        match whole.split_once('(') {
            Some((name, _)) if conceal || concealer.is_some_and(|it| it <= level) => {
                format!("{name}({HIDDEN})")
            }
            _ => whole,
        }
    }

    /// The highest level that has a password in a message of this kind. If a superior has the message
    /// without one, that holds, unless it grants the use of passwords.
    fn conceals(&self, message: Term<'_>) -> Option<Level> {
        let level = self.highest(|messages| messages.finds_secret(message))?;
        let is_granted = |power| {
            let grants = |superior: &Module| superior.manifest().grants.contains(&power);
            self.modules().take(level.into()).all(grants)
        };
        let is_its_own = self.knows(message).is_none_or(|highest| highest >= level);
        (is_its_own || is_granted(Power::SetPassword) || is_granted(Power::Create)).then_some(level)
    }

    /// The highest level that names a message of this kind.
    fn knows(&self, message: Term<'_>) -> Option<Level> {
        let is_it = |(functor, _): &(String, _)| message.functor() == Some(functor);
        self.highest(|messages| matches!(messages, Shape::OneOf(kinds) if kinds.iter().any(is_it)))
    }

    fn highest(&self, has: impl Fn(&Shape) -> bool) -> Option<Level> {
        (0..)
            .zip(self.modules())
            .find(|(_, it)| has(&it.manifest().messages))
            .map(|(level, _)| level)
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
