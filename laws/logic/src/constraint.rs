//! The one language of constraints: comparisons of sums, patterns and types.

use crate::number::DAY;
use crate::{Bindings, Reason, Term, Unit};

pub(crate) const RELATIONS: [&str; 8] = ["=", "!=", "<", "<=", ">", ">=", "matches", "is"];
pub(crate) const TYPES: [&str; 5] = ["text", "integer", "duration", "time", "time-of-day"];

/// The words that stand for the present in a constraint.
pub const CLOCKS: [&str; 2] = ["now", "time-of-day"];

/// Why a constraint is neither true nor false.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unclear {
    Unbound,
    Mismatch,
}

impl Unclear {
    pub(crate) fn about(self, constraint: Term) -> Reason {
        let why = match self {
            Self::Unbound => "a variable has no value yet",
            Self::Mismatch => "its values are not of kinds that go together",
        };
        format!("`{constraint}` cannot be decided: {why}")
    }
}

/// Whether a term is one.
pub fn is_constraint(term: Term) -> bool {
    match term.parts() {
        ("is", [_, Term::Text(name)]) => TYPES.contains(name),
        (relation, [_, _]) => relation != "is" && RELATIONS.contains(&relation),
        _ => false,
    }
}

/// Only what is written in the constraint is worked out. A variable's value is data, even if it
/// looks like a sum or is the text `now`. `=` may bind.
pub(crate) fn holds(constraint: Term, bindings: &mut Bindings, now: i64) -> Result<bool, Unclear> {
    let (relation, &[left, right]) = constraint.parts() else { return Err(Unclear::Mismatch) };
    let value = |term| Value::of(term, bindings, now);
    match (relation, value(left)?, value(right)?) {
        ("=" | "!=", Value::Number(a, m), Value::Number(b, n)) => {
            Ok(((a, m) == (b, n)) == (relation == "="))
        }
        ("=", left, right) => Ok(bindings.unify(left.term()?, right.term()?)),
        (_, Value::Other(open), _) | (_, _, Value::Other(open)) if !open.is_ground() => {
            Err(Unclear::Unbound)
        }
        ("!=", left, right) => Ok(left != right),
        ("is", left, _) => Ok(left.type_name() == right.text()),
        ("matches", Value::Other(Term::Text(text)), Value::Other(Term::Text(pattern))) => {
            Ok(matches(text, pattern))
        }
        ("<" | "<=" | ">" | ">=", Value::Number(a, m), Value::Number(b, n)) if a == b => {
            Ok(if m == n { relation.ends_with('=') } else { (m < n) == relation.starts_with('<') })
        }
        _ => Err(Unclear::Mismatch),
    }
}

/// Whether `text` is `pattern` with any text in the place of each `*`.
pub fn matches(text: &str, pattern: &str) -> bool {
    let Some((start, rest)) = pattern.split_once('*') else { return text == pattern };
    let (middle, end) = rest.rsplit_once('*').unwrap_or(("", rest));
    let inner = text.strip_prefix(start).and_then(|text| text.strip_suffix(end));
    let after = |text, part| str::split_once(text, part).map(|(_, after)| after);
    inner.and_then(|text| middle.split('*').try_fold(text, after)).is_some()
}

#[derive(Clone, Copy, PartialEq)]
enum Value {
    /// Wide enough that no sum which can be written overflows.
    Number(Unit, i128),
    Other(Term),
}

impl Value {
    fn of(term: Term, bindings: &Bindings, now: i64) -> Result<Self, Unclear> {
        Ok(match term.parts() {
            ("now", []) => Self::Number(Unit::Time, now.into()),
            ("time-of-day", []) => Self::Number(Unit::TimeOfDay, (now % DAY).into()),
            (sign @ ("+" | "-"), &[left, right]) => {
                Self::of(left, bindings, now)?.plus(sign == "-", Self::of(right, bindings, now)?)?
            }
            _ => match bindings.resolve(term) {
                Term::Number(unit, n) => Self::Number(unit, n.into()),
                other => Self::Other(other),
            },
        })
    }

    fn plus(self, minus: bool, other: Self) -> Result<Self, Unclear> {
        use Unit::{Duration, Integer, Time, TimeOfDay};
        let (Self::Number(a, m), Self::Number(b, n)) = (self, other) else {
            let is_open = |value| matches!(value, Self::Other(Term::Variable(_)));
            return Err(if is_open(self) || is_open(other) {
                Unclear::Unbound
            } else {
                Unclear::Mismatch
            });
        };
        let unit = match (a, minus, b) {
            (Integer, _, Integer) => Integer,
            (Duration | Time | TimeOfDay, _, Duration) => a,
            (Duration, false, Time | TimeOfDay) => b,
            (Time, true, Time) | (TimeOfDay, true, TimeOfDay) => Duration,
            _ => return Err(Unclear::Mismatch),
        };
        Ok(Self::Number(unit, if minus { m - n } else { m + n }))
    }

    fn term(self) -> Result<Term, Unclear> {
        match self {
            Self::Number(unit, n) => unit.of(n).ok_or(Unclear::Mismatch),
            Self::Other(term) => Ok(term),
        }
    }

    fn type_name(self) -> Option<&'static str> {
        let [text, integer, duration, time, time_of_day] = TYPES;
        match self {
            Self::Other(term) => term.text().and(Some(text)),
            Self::Number(Unit::Integer, _) => Some(integer),
            Self::Number(Unit::Duration, _) => Some(duration),
            Self::Number(Unit::Time, _) => Some(time),
            Self::Number(Unit::TimeOfDay, _) => Some(time_of_day),
        }
    }
}
