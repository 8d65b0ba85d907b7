//! The bytes of a term: reading, writing and checking them.

use alloc::vec::Vec;
use core::cmp::Ordering;
use core::fmt;

use crate::limits::{TERM_BYTES, TERM_DEPTH};

const UNSIGNED: u8 = 0x00;
const NEGATIVE: u8 = 0x20;
const TEXT: u8 = 0x60;
const LIST: u8 = 0x80;
const OBJECT: u8 = 0xa0;
pub(super) const ONE_FIELD: u8 = OBJECT | 1;
const FALSE: u8 = 0xf4;
const TRUE: u8 = 0xf5;
pub(super) const NULL: u8 = 0xf6;
pub(super) const WILDCARD: u8 = 0xf7;
const FRACTION: u8 = 0xfb;

/// A scalar, or the count that opens a list or an object.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Token<'a> {
    Null,
    Bool(bool),
    Unsigned(u64),
    /// Stands for `-1 - n`.
    Negative(u64),
    Fraction(u64),
    Text(&'a [u8]),
    List(u64),
    Object(u64),
    Wildcard,
}

/// Takes one token off the front. A number that is longer than it need be is no token.
pub(super) fn token<'a>(bytes: &mut &'a [u8]) -> Option<Token<'a>> {
    let head = *bytes.split_off_first()?;
    let (width, least) = match head & 0x1f {
        0..24 => (0, 0),
        24 => (1, 24),
        25 => (2, 1 << 8),
        26 => (4, 1 << 16),
        27 => (8, 1 << 32),
        _ => return None,
    };
    let n = match width {
        0 => u64::from(head & 0x1f),
        _ => bytes.split_off(..width)?.iter().fold(0, |n, &byte| n << 8 | u64::from(byte)),
    };
    Some(match (head, head & 0xe0) {
        (NULL, _) => Token::Null,
        (FALSE | TRUE, _) => Token::Bool(head == TRUE),
        (WILDCARD, _) => Token::Wildcard,
        (FRACTION, _) => Token::Fraction(n),
        _ if n < least => return None,
        (_, UNSIGNED) => Token::Unsigned(n),
        (_, NEGATIVE) => Token::Negative(n),
        (_, TEXT) => Token::Text(bytes.split_off(..usize::try_from(n).ok()?)?),
        (_, LIST) => Token::List(n),
        (_, OBJECT) => Token::Object(n),
        _ => return None,
    })
}

/// Takes one whole term off the front.
pub(super) fn term<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let mut rest = *bytes;
    let mut owed: u64 = 1;
    while owed > 0 {
        let children = match token(&mut rest)? {
            Token::List(items) => items,
            Token::Object(fields) => fields.checked_mul(2)?,
            _ => 0,
        };
        owed = (owed - 1).checked_add(children)?;
    }
    bytes.split_off(..bytes.len() - rest.len())
}

/// The order of an object's keys: shorter first, then by bytes.
pub fn key_order(a: &str, b: &str) -> Ordering {
    (a.len(), a).cmp(&(b.len(), b))
}

/// Why some bytes are no term.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Invalid {
    /// It has this many bytes, which is over the limit.
    TooLarge(usize),
    /// It is nested beyond the limit.
    TooDeep,
    /// It has a wildcard and is not a pattern.
    Wildcard,
    /// It is not the one encoding of a JSON value.
    Malformed,
}

impl fmt::Display for Invalid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TooLarge(size) => {
                write!(f, "a term of {size} bytes is over the limit of {TERM_BYTES}")
            }
            Self::TooDeep => write!(f, "a term is nested beyond the limit of {TERM_DEPTH} levels"),
            Self::Wildcard => f.write_str("`_` may stand only in a pattern"),
            Self::Malformed => f.write_str("a term is not encoded as the ABI requires"),
        }
    }
}

impl core::error::Error for Invalid {}

pub(super) fn check(mut bytes: &[u8], wildcards: bool) -> Result<(), Invalid> {
    if bytes.len() > TERM_BYTES {
        return Err(Invalid::TooLarge(bytes.len()));
    }
    check_next(&mut bytes, wildcards, TERM_DEPTH)?;
    if bytes.is_empty() { Ok(()) } else { Err(Invalid::Malformed) }
}

fn check_next(bytes: &mut &[u8], wildcards: bool, room: usize) -> Result<(), Invalid> {
    let text = |bytes| str::from_utf8(bytes).map_err(|_| Invalid::Malformed);
    match token(bytes).ok_or(Invalid::Malformed)? {
        Token::Wildcard if !wildcards => Err(Invalid::Wildcard),
        Token::Negative(n) if i64::try_from(n).is_err() => Err(Invalid::Malformed),
        Token::Fraction(bits) if !f64::from_bits(bits).is_finite() => Err(Invalid::Malformed),
        Token::Text(bytes) => text(bytes).map(drop),
        Token::List(_) | Token::Object(_) if room == 0 => Err(Invalid::TooDeep),
        Token::List(items) => (0..items).try_for_each(|_| check_next(bytes, wildcards, room - 1)),
        Token::Object(fields) => {
            let mut previous = None;
            for _ in 0..fields {
                let Some(Token::Text(key)) = token(bytes) else { return Err(Invalid::Malformed) };
                let key = text(key)?;
                if previous.replace(key).is_some_and(|previous| key_order(previous, key).is_ge()) {
                    return Err(Invalid::Malformed);
                }
                check_next(bytes, wildcards, room - 1)?;
            }
            Ok(())
        }
        _ => Ok(()),
    }
}

/// Encodes a term or a pattern, outermost layer first.
#[derive(Clone, Debug, Default)]
pub struct Writer(pub Vec<u8>);

impl Writer {
    /// Writes `null`.
    pub fn null(&mut self) {
        self.0.push(NULL);
    }

    /// Writes `true` or `false`.
    pub fn bool(&mut self, truth: bool) {
        self.0.push(if truth { TRUE } else { FALSE });
    }

    /// Writes an integer that is not negative.
    pub fn unsigned(&mut self, n: u64) {
        self.head(UNSIGNED, n);
    }

    /// Writes any integer that a term can hold. Returns `None`, and writes nothing, for another.
    pub fn integer(&mut self, n: i128) -> Option<()> {
        match u64::try_from(n) {
            Ok(n) => self.head(UNSIGNED, n),
            Err(_) => self.head(NEGATIVE, (!i64::try_from(n).ok()?).cast_unsigned()),
        }
        Some(())
    }

    /// Writes a number that is no integer, even if its value is whole.
    pub fn fraction(&mut self, x: f64) {
        self.0.push(FRACTION);
        self.raw(&x.to_be_bytes());
    }

    /// Writes text.
    pub fn text(&mut self, text: &str) {
        self.head(TEXT, text.len() as u64);
        self.raw(text.as_bytes());
    }

    /// Opens a list. So many items must follow.
    pub fn list(&mut self, items: usize) {
        self.head(LIST, items as u64);
    }

    /// Opens an object. So many keys must follow in [`key_order`], each with its value.
    pub fn object(&mut self, fields: usize) {
        self.head(OBJECT, fields as u64);
    }

    /// Opens `functor(…)`. One term must follow.
    pub fn functor(&mut self, functor: &str) {
        self.object(1);
        self.text(functor);
    }

    /// Writes `_`.
    pub fn wildcard(&mut self) {
        self.0.push(WILDCARD);
    }

    /// Copies what is already encoded.
    pub fn raw(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }

    fn head(&mut self, kind: u8, n: u64) {
        let (tag, width) = match n {
            0..24 => return self.0.push(kind | n as u8),
            24..0x100 => (24, 1),
            0x100..0x1_0000 => (25, 2),
            0x1_0000..0x1_0000_0000 => (26, 4),
            _ => (27, 8),
        };
        self.0.push(kind | tag);
        self.raw(n.to_be_bytes().split_at(8 - width).1);
    }
}
