//! The words, values and signs of every policy language.

use crate::{Error, Reason, Term, Text, number};

/// Longer signs come before those that they start with. Each has the spelling that parsers see.
const SIGNS: [(Text, Text); 29] = [
    (",", ","),
    ("(", "("),
    (")", ")"),
    (":-", ":-"),
    ("<=", "<="),
    (">=", ">="),
    ("=<", "<="),
    ("!=", "!="),
    ("\\=", "!="),
    (".", "."),
    ("[", "["),
    ("]", "]"),
    (";", ";"),
    (":", ":"),
    ("~", "~"),
    ("+", "+"),
    ("-", "-"),
    ("<", "<"),
    (">", ">"),
    ("=", "="),
    ("∞", "∞"),
    ("≤", "<="),
    ("≥", ">="),
    ("≠", "!="),
    ("−", "-"),
    ("“", ""),
    ("”", ""),
    ("‘", ""),
    ("’", ""),
];

/// One word, value or sign.
#[derive(Clone, Copy, Debug)]
pub struct Token {
    /// What it is.
    pub kind: Kind,
    /// As it was written.
    pub text: Text,
    /// Where it starts, in bytes.
    pub offset: usize,
}

/// The kinds of [`Token`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// Letters, digits, `_` and inner `-`, with no capital first.
    Word,
    /// The same with a capital or `_` first.
    Name,
    /// The same after `?`.
    Unknown,
    /// A number, or text in quotes.
    Value(Term),
    /// A sign, in its plain spelling.
    Sign(Text),
    /// The end of the text.
    End,
}

/// The tokens of `source`, without the end. `#` and `%` start a comment.
pub(crate) fn tokens(source: Text) -> Result<Vec<Token>, Error> {
    let (mut tokens, mut rest) = (Vec::new(), source.trim_start());
    while let Some(first) = rest.chars().next() {
        let offset = source.len() - rest.len();
        if matches!(first, '#' | '%') {
            rest = rest.split_once('\n').map_or("", |(_, next)| next).trim_start();
            continue;
        }
        let (kind, length) = token(first, rest).map_err(|why| Error::at(source, offset, why))?;
        let (text, after) = rest.split_at(length);
        tokens.push(Token { kind, text, offset });
        rest = after.trim_start();
    }
    Ok(tokens)
}

/// Whether it needs no quotes to be read as text.
pub(crate) fn is_word(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_lowercase()) && word(text) == text.len()
}

fn token(first: char, rest: Text) -> Result<(Kind, usize), Reason> {
    match first {
        '"' | '\'' => quoted(first, rest),
        '\\' if rest.starts_with("\\+") => Err("write not(…)".into()),
        '0'..='9' => number(rest),
        '?' if let length @ 1.. = word(rest.split_at(1).1) => Ok((Kind::Unknown, length + 1)),
        _ if first == '_' || first.is_uppercase() => {
            Ok((Kind::Name, word(rest).max(first.len_utf8())))
        }
        _ if first.is_alphabetic() => Ok((Kind::Word, word(rest))),
        _ => match SIGNS.iter().find(|(written, _)| rest.starts_with(written)) {
            Some((_, "")) => Err("text stands in straight quotes".into()),
            Some((written, sign)) => Ok((Kind::Sign(sign), written.len())),
            None => Err(format!(
                "{} means nothing outside quotes",
                Term::Text(rest.split_at(first.len_utf8()).0)
            )),
        },
    }
}

/// The length of the word that `text` starts with.
fn word(text: &str) -> usize {
    let length = text.find(|c: char| !c.is_alphanumeric() && c != '_' && c != '-');
    text.split_at(length.unwrap_or(text.len())).0.trim_end_matches('-').len()
}

fn number(rest: Text) -> Result<(Kind, usize), Reason> {
    let is_date =
        matches!(rest.as_bytes(), [_, b'0'..=b'9', b'0'..=b'9', b'0'..=b'9', b'-', _, _, b'-', ..]);
    let goes_on = |&(at, c): &(usize, char)| {
        let before_digit = rest.as_bytes().get(at + 1).is_some_and(u8::is_ascii_digit);
        c.is_alphanumeric() || (before_digit && (c == ':' || c == '.' || (c == '-' && is_date)))
    };
    let length = rest.char_indices().find(|it| !goes_on(it)).map_or(rest.len(), |(at, _)| at);
    let word = rest.split_at(length).0;
    let value = number::read(word).ok_or_else(|| {
        format!(
            "`{word:.40}` is no integer (42), duration (8h30m), time (2007-01-01T08:00) or time of day (08:00)"
        )
    })?;
    Ok((Kind::Value(value), length))
}

fn quoted(quote: char, rest: Text) -> Result<(Kind, usize), Reason> {
    let (mut text, mut chars) = (String::new(), rest.split_at(1).1.chars());
    loop {
        text.push(match chars.next() {
            None | Some('\n') => return Err("this text is not closed on its line".into()),
            Some(c) if c == quote => break,
            Some('\\') => escape(&mut chars)
                .ok_or(r#"in this text, a `\` is followed by none of \ ' " n t or uXXXX"#)?,
            Some(c) => c,
        });
    }
    Ok((Kind::Value(Term::Text(text.leak())), rest.len() - chars.as_str().len()))
}

fn escape(chars: &mut impl Iterator<Item = char>) -> Option<char> {
    match chars.next()? {
        c @ ('\\' | '\'' | '"') => Some(c),
        'n' => Some('\n'),
        't' => Some('\t'),
        'u' => {
            char::from_u32((0..4).try_fold(0, |n, _| Some(n * 16 + chars.next()?.to_digit(16)?))?)
        }
        _ => None,
    }
}
