//! Builds terms, and takes them apart.

use lgi_abi::term::{Writer, key_order};
use lgi_abi::{Pattern, PatternBuf, Term, TermBuf, Value};

pub(crate) fn integer(n: i128) -> TermBuf {
    written(|out| out.integer(n).unwrap_or_else(|| out.null()))
}

pub(crate) fn functor(name: &str, argument: Option<TermBuf>) -> TermBuf {
    let Some(argument) = argument else { return TermBuf::text(name) };
    written(|out| {
        out.functor(name);
        out.raw(argument.as_term().as_bytes());
    })
}

pub(crate) fn list(items: impl IntoIterator<Item = TermBuf>) -> TermBuf {
    let items: Vec<_> = items.into_iter().collect();
    written(|out| {
        out.list(items.len());
        items.iter().for_each(|item| out.raw(item.as_term().as_bytes()));
    })
}

pub(crate) fn object<'a>(fields: impl IntoIterator<Item = (&'a str, TermBuf)>) -> TermBuf {
    let mut fields: Vec<_> = fields.into_iter().collect();
    fields.sort_by(|(a, _), (b, _)| key_order(a, b));
    written(|out| {
        out.object(fields.len());
        for (key, value) in fields {
            out.text(key);
            out.raw(value.as_term().as_bytes());
        }
    })
}

pub(crate) fn written(write: impl FnOnce(&mut Writer)) -> TermBuf {
    let mut out = Writer::default();
    write(&mut out);
    Term::from_bytes(&out.0).into()
}

/// A pattern's wildcards are then leaves like any other.
pub(crate) fn as_term(pattern: &PatternBuf) -> Term<'_> {
    Term::from_bytes(pattern.as_pattern().as_bytes())
}

pub(crate) fn as_pattern(term: &TermBuf) -> PatternBuf {
    Pattern::from(term.as_term()).into()
}

/// Calls `visit` with each value in a term that is neither a list nor an object.
pub(crate) fn each_leaf<'a>(term: Term<'a>, visit: &mut impl FnMut(Value<'a>)) {
    match term.value() {
        Value::List(items) => items.for_each(|item| each_leaf(item, visit)),
        Value::Object(fields) => fields.for_each(|(_, value)| each_leaf(value, visit)),
        leaf => visit(leaf),
    }
}

/// A copy in which those values are replaced, where `change` gives another.
pub(crate) fn map_leaves(
    term: Term<'_>,
    change: &mut impl FnMut(Value<'_>) -> Option<TermBuf>,
) -> TermBuf {
    match term.value() {
        Value::List(items) => list(items.map(|item| map_leaves(item, change))),
        Value::Object(fields) => {
            object(fields.map(|(key, value)| (key, map_leaves(value, change))))
        }
        leaf => change(leaf).unwrap_or_else(|| term.into()),
    }
}
