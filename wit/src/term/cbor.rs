//! The bytes of a term: reading, writing and checking them.

use alloc::vec::Vec;
use core::cmp::Ordering;
use core::fmt;
use core::num::NonZeroUsize;

use crate::limits::{TERM_BYTES, TERM_DEPTH};

const KIND: u8 = 0xe0;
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

/// Takes the first byte of a token off the front, and its number.
#[inline(always)]
fn head(bytes: &mut &[u8]) -> Option<(u8, u64)> {
    let first = *bytes.split_off_first()?;
    Some((
        first,
        match first & 0x1f {
            short @ ..24 => short.into(),
            long => bytes
                .split_off(..1 << (long & 3))?
                .iter()
                .fold(0, |n, &byte| n << 8 | u64::from(byte)),
        },
    ))
}

/// Takes one token off the front.
#[inline(always)]
pub(super) fn token<'a>(bytes: &mut &'a [u8]) -> Option<Token<'a>> {
    rest_of_token(head(bytes)?, bytes)
}

#[inline(always)]
fn rest_of_token<'a>((first, n): (u8, u64), bytes: &mut &'a [u8]) -> Option<Token<'a>> {
    Some(match (first & KIND, first) {
        (TEXT, _) => Token::Text(bytes.split_off(..usize::try_from(n).ok()?)?),
        (UNSIGNED, _) => Token::Unsigned(n),
        (NEGATIVE, _) => Token::Negative(n),
        (LIST, _) => Token::List(n),
        (OBJECT, _) => Token::Object(n),
        (_, NULL) => Token::Null,
        (_, FALSE | TRUE) => Token::Bool(first == TRUE),
        (_, WILDCARD) => Token::Wildcard,
        (_, FRACTION) => Token::Fraction(n),
        _ => return None,
    })
}

/// The same, but a number that is longer than it need be is no token.
#[inline(always)]
fn shortest_token<'a>(bytes: &mut &'a [u8]) -> Result<Token<'a>, Invalid> {
    let head = head(bytes)
        .filter(|&(first, n)| first & 0x1f < 24 || first & 0x1f == tag(n) || first == FRACTION);
    head.and_then(|head| rest_of_token(head, bytes)).ok_or(Invalid::Malformed)
}

/// The low bits of the first byte of a token with this number.
#[inline]
fn tag(n: u64) -> u8 {
    match n {
        0..24 => n as u8,
        24..0x100 => 24,
        0x100..0x1_0000 => 25,
        0x1_0000..0x1_0000_0000 => 26,
        _ => 27,
    }
}

/// Takes the bytes of a text off the front.
#[inline(always)]
pub(super) fn text<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let (_, length) = head(bytes).filter(|(first, _)| first & KIND == TEXT)?;
    bytes.split_off(..usize::try_from(length).ok()?)
}

/// Takes one whole term off the front.
#[inline]
pub(super) fn term<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    bytes.split_off(..length(bytes)?.get())
}

/// Of the first term.
fn length(bytes: &[u8]) -> Option<NonZeroUsize> {
    let (mut rest, mut owed) = (bytes, 1_u64);
    while let Some(others) = owed.checked_sub(1) {
        let (first, n) = head(&mut rest)?;
        owed = match first & KIND {
            TEXT => rest.split_off(..usize::try_from(n).ok()?).map(|_| others)?,
            LIST => others.checked_add(n)?,
            OBJECT => others.checked_add(n)?.checked_add(n)?,
            _ => others,
        };
    }
    NonZeroUsize::new(bytes.len().wrapping_sub(rest.len()))
}

/// Nearly all text is short and ASCII, and that takes the general check several times as long.
#[expect(unsafe_code, reason = "the library has no safe way from ASCII to text")]
#[inline]
pub(crate) fn utf8(bytes: &[u8]) -> Option<&str> {
    if bytes.is_ascii() {
        // SAFETY: ASCII is UTF-8.
        return Some(unsafe { str::from_utf8_unchecked(bytes) });
    }
    str::from_utf8(bytes).ok()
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

pub(super) fn check(bytes: &[u8], wildcards: bool) -> Result<(), Invalid> {
    if bytes.len() > TERM_BYTES {
        return Err(Invalid::TooLarge(bytes.len()));
    }
    let rest = check_items(bytes, (1, false), wildcards, TERM_DEPTH)?;
    if rest.is_empty() { Ok(()) } else { Err(Invalid::Malformed) }
}

/// Checks the items of a list or the fields of an object, and gives what follows them.
fn check_items(
    mut bytes: &[u8],
    (count, has_keys): (u64, bool),
    wildcards: bool,
    room: usize,
) -> Result<&[u8], Invalid> {
    let text = |bytes| utf8(bytes).ok_or(Invalid::Malformed);
    let mut previous = None;
    for _ in 0..count {
        if has_keys {
            let Token::Text(key) = shortest_token(&mut bytes)? else {
                return Err(Invalid::Malformed);
            };
            let key = text(key)?;
            if previous.replace(key).is_some_and(|previous| key_order(previous, key).is_ge()) {
                return Err(Invalid::Malformed);
            }
        }
        match shortest_token(&mut bytes)? {
            Token::Wildcard if !wildcards => return Err(Invalid::Wildcard),
            Token::Negative(n) if i64::try_from(n).is_err() => return Err(Invalid::Malformed),
            Token::Fraction(bits) if !f64::from_bits(bits).is_finite() => {
                return Err(Invalid::Malformed);
            }
            Token::Text(bytes) => _ = text(bytes)?,
            Token::List(_) | Token::Object(_) if room == 0 => return Err(Invalid::TooDeep),
            Token::List(items) => bytes = check_items(bytes, (items, false), wildcards, room - 1)?,
            Token::Object(fields) => {
                bytes = check_items(bytes, (fields, true), wildcards, room - 1)?
            }
            _ => {}
        }
    }
    Ok(bytes)
}

/// Encodes a term or a pattern, outermost layer first.
#[derive(Clone, Debug, Default)]
pub struct Writer(pub Vec<u8>);

impl Writer {
    /// Writes `null`.
    #[inline]
    pub fn null(&mut self) {
        self.0.push(NULL);
    }

    /// Writes `true` or `false`.
    pub fn bool(&mut self, truth: bool) {
        self.0.push(if truth { TRUE } else { FALSE });
    }

    /// Writes an integer that is not negative.
    #[inline]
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
    #[inline]
    pub fn text(&mut self, text: &str) {
        self.head(TEXT, text.len() as u64);
        self.raw(text.as_bytes());
    }

    /// Opens a list. So many items must follow.
    #[inline]
    pub fn list(&mut self, items: usize) {
        self.head(LIST, items as u64);
    }

    /// Opens an object. So many keys must follow in [`key_order`], each with its value.
    #[inline]
    pub fn object(&mut self, fields: usize) {
        self.head(OBJECT, fields as u64);
    }

    /// Opens `functor(…)`. One term must follow.
    pub fn functor(&mut self, functor: &str) {
        self.object(1);
        self.text(functor);
    }

    /// Writes `_`.
    #[inline]
    pub fn wildcard(&mut self) {
        self.0.push(WILDCARD);
    }

    /// Copies what is already encoded.
    #[inline]
    pub fn raw(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }

    #[inline]
    fn head(&mut self, kind: u8, n: u64) {
        if n < 24 { self.0.push(kind | n as u8) } else { self.long_head(kind, n) }
    }

    fn long_head(&mut self, kind: u8, n: u64) {
        let width = 1_usize << (tag(n) & 3);
        let end = self.0.len() + 1 + width;
        // A copy of a known size needs no call.
        let [a, b, c, d, e, f, g, h] = (n << (64 - 8 * width)).to_be_bytes();
        self.0.extend_from_slice(&[kind | tag(n), a, b, c, d, e, f, g, h]);
        self.0.truncate(end);
    }
}
