//! A pattern that says how much of a quantity a term stands for.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::manifest::Shape;
use crate::term::Writer;
use crate::{Pattern, PatternBuf, Term, Value};

/// The text that marks the place of the amount.
const AMOUNT: &str = "N";
/// The most bytes in one, since no fuel pays for matching it.
const BYTES: usize = 256;

/// `budget(N)` counts as the integer at `N`, and `role(chief) = 1` as one. `-spent(N)` is subtracted.
#[derive(Clone, Debug, PartialEq)]
pub struct Measure {
    /// With `N` in it.
    written: PatternBuf,
    /// With a wildcard in the place of `N`.
    pattern: PatternBuf,
    /// How many of its bytes come before its first wildcard.
    prefix: usize,
    /// The way to `N`: at each depth, the number of an item or a field.
    place: Option<Vec<usize>>,
    is_subtracted: bool,
}

impl Measure {
    /// The number in a matching term. A term with anything but an integer at `N` does not match.
    #[inline]
    pub(super) fn amount(&self, term: Term<'_>) -> Option<i128> {
        let pattern = self.pattern.as_pattern();
        let (prefix, tail) = pattern.as_bytes().split_at_checked(self.prefix)?;
        let rest = term.as_bytes().strip_prefix(prefix)?;
        let amount = match &self.place {
            // Its one wildcard is its last byte, so the rest of the term is the amount.
            Some(_) if tail.len() == 1 => Term::from_bytes(rest),
            _ if !pattern.matches(term) => return None,
            Some(place) => descend(term, place)?,
            None => return Some(1),
        };
        if let Value::Integer(amount) = amount.value() { Some(amount) } else { None }
    }

    /// With a wildcard in the place of `N`.
    pub fn pattern(&self) -> Pattern<'_> {
        self.pattern.as_pattern()
    }

    pub(super) fn signed(&self, amount: i128) -> i128 {
        if self.is_subtracted { -amount } else { amount }
    }

    pub(super) fn is_subtracted(&self) -> bool {
        self.is_subtracted
    }

    /// Whether some term matches both.
    pub(super) fn overlaps(&self, other: &Self) -> bool {
        let allows_a_number = |ours: &Self, theirs: &Self| {
            let there = ours.place.as_ref().and_then(|place| descend(theirs.as_term(), place));
            there.is_none_or(|it| matches!(it.value(), Value::Integer(_) | Value::Wildcard))
        };
        self.pattern.as_pattern().overlaps(other.pattern.as_pattern())
            && allows_a_number(self, other)
            && allows_a_number(other, self)
    }

    /// Checks that a term of this shape can match, and that its amount is then never negative or a
    /// fraction. `what` says what such a term is.
    pub(super) fn check(&self, shape: &Shape, what: &str) -> Result<(), String> {
        let mut amounts = Vec::new();
        let can_match =
            fits(Term::from_bytes(self.written.as_pattern().as_bytes()), shape, &mut amounts);
        match amounts.into_iter().find(|it| matches!(it, Shape::Number | Shape::Integer(..0, _))) {
            Some(other) => Err(format!("`N` in `{self}` is {other}, and an amount is unsigned")),
            None if can_match => Ok(()),
            None if self.place.is_some() && fits(self.as_term(), shape, &mut Vec::new()) => {
                Err(format!("no {what} has a number at `N` in `{self}`"))
            }
            None => Err(format!("`{self}` matches no {what}{}", self.namesakes(shape))),
        }
    }

    /// What the author may have meant, as the end of an error.
    fn namesakes(&self, shape: &Shape) -> String {
        let functor = self.as_term().functor();
        let alternatives = shape.alternatives().into_iter();
        let namesakes = alternatives.filter(|it| it.split('(').next() == functor);
        namesakes.map(|it| ["; the law has `", &it, "`"].concat()).collect()
    }

    fn as_term(&self) -> Term<'_> {
        Term::from_bytes(self.pattern.as_pattern().as_bytes())
    }
}

impl FromStr for Measure {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let unsigned = text.trim_start().strip_prefix('-');
        let parsed = PatternBuf::parse_prefix(unsigned.unwrap_or(text));
        let (written, rest) = parsed.map_err(|error| format!("in `{text:.80}`: {error}"))?;
        if written.as_pattern().as_bytes().len() > BYTES {
            return Err(format!("a quantity's pattern has at most {BYTES} bytes"));
        }
        let (mut pattern, mut places) = (Writer::default(), Vec::new());
        let term = Term::from_bytes(written.as_pattern().as_bytes());
        mark(term, &mut Vec::new(), &mut places, &mut pattern);
        let pattern = Pattern::from_bytes(&pattern.0);
        let counts_one = rest.trim().strip_prefix('=').is_some_and(|one| one.trim() == "1");
        let problem = match (places.len(), counts_one) {
            _ if !counts_one && !rest.trim().is_empty() => "may be followed only by `= 1`",
            (0, false) => "has no place for the amount; write `N` there, or `= 1` after it",
            (1.., true) => "has both `N` and `= 1`",
            (2.., _) => "has more than one `N`",
            _ => {
                return Ok(Self {
                    prefix: pattern.around_wildcard().0.len(),
                    pattern: pattern.into(),
                    place: places.pop(),
                    is_subtracted: unsigned.is_some(),
                    written,
                });
            }
        };
        Err(format!("`{text:.80}` {problem}"))
    }
}

impl fmt::Display for Measure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.is_subtracted { "-" } else { "" };
        write!(f, "{sign}{}{}", self.written, if self.place.is_none() { " = 1" } else { "" })
    }
}

impl Serialize for Measure {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Measure {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        String::deserialize(from)?.parse().map_err(de::Error::custom)
    }
}

/// Copies a pattern with a wildcard for each `N`, and notes the way to each.
fn mark(term: Term<'_>, here: &mut Vec<usize>, places: &mut Vec<Vec<usize>>, out: &mut Writer) {
    let parts: Vec<_> = match term.value() {
        Value::Text(AMOUNT) => {
            places.push(here.clone());
            return out.wildcard();
        }
        Value::List(items) => {
            out.list(items.clone().count());
            items.map(|item| (None, item)).collect()
        }
        Value::Object(fields) => {
            out.object(fields.clone().count());
            fields.map(|(key, value)| (Some(key), value)).collect()
        }
        _ => return out.raw(term.as_bytes()),
    };
    for (index, (key, part)) in parts.into_iter().enumerate() {
        key.into_iter().for_each(|key| out.text(key));
        here.push(index);
        mark(part, here, places, out);
        here.pop();
    }
}

fn descend<'a>(term: Term<'a>, place: &[usize]) -> Option<Term<'a>> {
    place.iter().try_fold(term, |term, &index| match term.value() {
        Value::List(mut items) => items.nth(index),
        Value::Object(mut fields) => fields.nth(index).map(|(_, value)| value),
        _ => None,
    })
}

/// Whether a term of this shape can match a pattern. It notes each kind of number that meets `N`.
fn fits<'s>(pattern: Term<'_>, shape: &'s Shape, amounts: &mut Vec<&'s Shape>) -> bool {
    match (pattern.value(), shape) {
        (Value::Wildcard, _) | (_, Shape::Any) | (Value::Null, Shape::Option(_)) => true,
        (_, Shape::Option(shape)) => fits(pattern, shape, amounts),
        (Value::Text(AMOUNT), Shape::Integer(..) | Shape::Number) => {
            amounts.push(shape);
            true
        }
        (Value::Text(AMOUNT), _) => false,
        (Value::List(mut items), Shape::List(shape)) => items.all(|it| fits(it, shape, amounts)),
        (Value::List(items), Shape::Tuple(shapes)) => {
            items.clone().count() == shapes.len()
                && items.zip(shapes).all(|(item, shape)| fits(item, shape, amounts))
        }
        // A pattern matches only an object with all its keys, and the SDK writes every field.
        (Value::Object(mut fields), Shape::Record(shapes)) => {
            fields.clone().count() == shapes.len()
                && fields.all(|(key, it)| shapes.get(key).is_some_and(|s| fits(it, s, amounts)))
        }
        (Value::Object(_), Shape::OneOf(kinds)) => {
            let Some((functor, Some(argument))) = pattern.split() else { return false };
            let shapes = kinds.iter().filter(|(name, _)| name == functor).flat_map(|(_, it)| it);
            // Each is tried, so that the amounts of all are noted.
            shapes.filter(|shape| fits(argument, shape, amounts)).count() > 0
        }
        _ => shape.admits(pattern),
    }
}
