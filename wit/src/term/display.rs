//! Terms in the papers' notation.

use core::fmt::{self, Display, Formatter, Write};

use super::{Fields, Pattern, Term, Value};

pub(super) fn starts_atom(c: char) -> bool {
    c.is_ascii_alphabetic() || (cfg!(feature = "host") && c.is_alphabetic())
}

pub(super) fn continues_atom(c: char) -> bool {
    starts_atom(c) || c.is_ascii_digit() || matches!(c, '-' | '_' | '.' | '@')
}

fn is_atom(text: &str) -> bool {
    text.starts_with(starts_atom)
        && text.chars().all(continues_atom)
        && !matches!(text, "true" | "false" | "null")
}

impl Display for Term<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if let Some((functor, Some(argument))) = self.split() {
            text(f, functor)?;
            return match argument.value() {
                Value::List(items) if items.clone().nth(1).is_some() => enclose(f, "()", items),
                Value::Object(named) if named.clone().nth(1).is_some() => fields(f, "()", named),
                _ => write!(f, "({argument})"),
            };
        }
        match self.value() {
            Value::Null => f.write_str("null"),
            Value::Bool(truth) => write!(f, "{truth}"),
            Value::Integer(n) => write!(f, "{n}"),
            Value::Fraction(x) => write!(f, "{x:?}"),
            Value::Text(content) => text(f, content),
            Value::List(items) => enclose(f, "[]", items),
            Value::Object(named) => fields(f, "{}", named),
            Value::Wildcard => f.write_char('_'),
        }
    }
}

/// Writes text bare where that reads back the same, and never a control character.
fn text(f: &mut Formatter<'_>, text: &str) -> fmt::Result {
    if is_atom(text) {
        return f.write_str(text);
    }
    f.write_char('"')?;
    text.chars().try_for_each(|c| match c {
        '"' | '\\' => write!(f, "\\{c}"),
        '\n' => f.write_str("\\n"),
        _ if c.is_control() => write!(f, "\\u{:04x}", u32::from(c)),
        _ => f.write_char(c),
    })?;
    f.write_char('"')
}

fn fields(f: &mut Formatter<'_>, brackets: &str, fields: Fields<'_>) -> fmt::Result {
    let field = |(key, value)| fmt::from_fn(move |f| text(f, key).and(write!(f, ": {value}")));
    enclose(f, brackets, fields.map(field))
}

fn enclose(
    f: &mut Formatter<'_>,
    brackets: &str,
    items: impl Iterator<Item: Display>,
) -> fmt::Result {
    let (open, close) = brackets.split_at(1);
    f.write_str(open)?;
    for (index, item) in items.enumerate() {
        write!(f, "{}{item}", if index == 0 { "" } else { ", " })?;
    }
    f.write_str(close)
}

impl fmt::Debug for Term<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        Display::fmt(self, f)
    }
}

impl Display for Pattern<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        Display::fmt(&self.0, f)
    }
}

impl fmt::Debug for Pattern<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        Display::fmt(self, f)
    }
}
