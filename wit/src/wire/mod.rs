//! How values cross `law.wit`. The bytes are postcard's, but through serde a module spent more on
//! reading an event than on ruling on it.

mod layout;

use alloc::vec::Vec;

use crate::term::utf8;
use crate::{LawId, Pattern, PublicKey, Term};

/// A value that crosses.
pub trait Wire<'a>: Sized {
    /// Appends its bytes.
    fn put(&self, out: &mut Vec<u8>);

    /// Takes one off the front of `bytes`.
    #[inline]
    fn take(bytes: &mut &'a [u8]) -> Option<Self> {
        let mut from = Reader::new(bytes);
        let value = Self::read(&mut from);
        from.rest().map(|rest| *bytes = rest).and(Some(value))
    }

    /// Its bytes.
    fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(128);
        self.put(&mut bytes);
        bytes
    }

    #[doc(hidden)]
    fn read(from: &mut Reader<'a>) -> Self;
}

/// A read that fails gives some value and is noted here, so that each value is built in its place.
#[doc(hidden)]
pub struct Reader<'a> {
    rest: &'a [u8],
    is_sound: bool,
}

impl<'a> Reader<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes, is_sound: true }
    }

    /// What is left, unless a read has failed.
    #[inline]
    pub fn rest(self) -> Option<&'a [u8]> {
        self.is_sound.then_some(self.rest)
    }

    #[cold]
    fn fail(&mut self) {
        *self = Self { rest: &[], is_sound: false };
    }

    #[inline]
    fn or_fail<T>(&mut self, value: Option<T>, instead: T) -> T {
        value.unwrap_or_else(|| {
            self.fail();
            instead
        })
    }
}

impl Wire<'_> for u8 {
    #[inline]
    fn put(&self, out: &mut Vec<u8>) {
        out.push(*self);
    }

    #[inline]
    fn read(from: &mut Reader<'_>) -> Self {
        let byte = from.rest.split_off_first().copied();
        from.or_fail(byte, 0)
    }
}

impl Wire<'_> for bool {
    #[inline]
    fn put(&self, out: &mut Vec<u8>) {
        out.push((*self).into());
    }

    #[inline]
    fn read(from: &mut Reader<'_>) -> Self {
        let byte = u8::read(from);
        from.or_fail((byte < 2).then_some(byte == 1), false)
    }
}

/// Seven bits to a byte, lowest first. The high bit says that more follow.
impl Wire<'_> for u64 {
    #[inline]
    fn put(&self, out: &mut Vec<u8>) {
        let mut rest = *self;
        while rest > 0x7f {
            out.push(rest as u8 | 0x80);
            rest >>= 7;
        }
        out.push(rest as u8);
    }

    fn read(from: &mut Reader<'_>) -> Self {
        let (mut bytes, mut value, mut shift) = (from.rest, 0, 0_u32);
        while let Some(&byte) = bytes.split_off_first().filter(|&&byte| shift < 63 || byte < 2) {
            value |= u64::from(byte & 0x7f).wrapping_shl(shift);
            if byte < 0x80 {
                from.rest = bytes;
                return value;
            }
            shift = shift.wrapping_add(7);
        }
        from.or_fail(None, 0)
    }
}

impl Wire<'_> for u32 {
    #[inline]
    fn put(&self, out: &mut Vec<u8>) {
        u64::from(*self).put(out);
    }

    fn read(from: &mut Reader<'_>) -> Self {
        let value = u64::read(from).try_into().ok();
        from.or_fail(value, 0)
    }
}

impl<'a> Wire<'a> for &'a [u8] {
    #[inline]
    fn put(&self, out: &mut Vec<u8>) {
        (self.len() as u64).put(out);
        out.extend_from_slice(self);
    }

    #[cfg_attr(feature = "host", inline)]
    fn read(from: &mut Reader<'a>) -> Self {
        let (length, rest) = match *from.rest {
            [short @ ..0x80, ref rest @ ..] => (short.into(), rest),
            _ => (u32::read(from) as usize, from.rest),
        };
        let bytes;
        (bytes, from.rest) = from.or_fail(rest.split_at_checked(length), (&[], &[]));
        bytes
    }
}

impl<'a> Wire<'a> for &'a str {
    #[inline]
    fn put(&self, out: &mut Vec<u8>) {
        self.as_bytes().put(out);
    }

    fn read(from: &mut Reader<'a>) -> Self {
        let text = utf8(Wire::read(from));
        from.or_fail(text, "")
    }
}

macro_rules! as_bytes {
    ($($type:ident),+) => {$(
        impl<'a> Wire<'a> for $type<'a> {
            #[inline]
            fn put(&self, out: &mut Vec<u8>) {
                self.as_bytes().put(out);
            }

            #[inline]
            fn read(from: &mut Reader<'a>) -> Self {
                Self::from_bytes(Wire::read(from))
            }
        }
    )+};
}

as_bytes!(Term, Pattern);

macro_rules! as_array {
    ($($type:ident),+) => {$(
        impl Wire<'_> for $type {
            #[inline]
            fn put(&self, out: &mut Vec<u8>) {
                out.push(32);
                out.extend_from_slice(&self.0);
            }

            #[inline]
            fn read(from: &mut Reader<'_>) -> Self {
                let array = <&[u8]>::read(from).as_array();
                Self(*from.or_fail(array, &[0; 32]))
            }
        }
    )+};
}

as_array!(LawId, PublicKey);

impl<'a, T: Wire<'a>> Wire<'a> for Option<T> {
    #[inline]
    fn put(&self, out: &mut Vec<u8>) {
        self.is_some().put(out);
        self.iter().for_each(|value| value.put(out));
    }

    #[inline]
    fn read(from: &mut Reader<'a>) -> Self {
        bool::read(from).then(|| T::read(from))
    }
}

impl<'a, T: Wire<'a>> Wire<'a> for Vec<T> {
    fn put(&self, out: &mut Vec<u8>) {
        (self.len() as u64).put(out);
        self.iter().for_each(|item| item.put(out));
    }

    fn read(from: &mut Reader<'a>) -> Self {
        // Each item has a byte at least, so a false count takes no more memory than a true one.
        let count = u32::read(from) as usize;
        let count = from.or_fail((count <= from.rest.len()).then_some(count), 0);
        (0..count).map(|_| T::read(from)).collect()
    }
}

impl<'a, A: Wire<'a>, B: Wire<'a>> Wire<'a> for (A, B) {
    #[inline]
    fn put(&self, out: &mut Vec<u8>) {
        self.0.put(out);
        self.1.put(out);
    }

    #[inline]
    fn read(from: &mut Reader<'a>) -> Self {
        (A::read(from), B::read(from))
    }
}
