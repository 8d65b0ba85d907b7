//! Builds the manifest at compile time.
//!
//! A macro sees only the item it is on, and the manifest also holds the shapes of types declared
//! elsewhere. So each type and setting gives a piece of JSON, and constant evaluation joins them.

/// A piece of JSON text.
#[derive(Clone, Copy, Debug)]
pub enum Json {
    /// Text to copy.
    Raw(&'static str),
    /// Text to quote.
    String(&'static str),
    /// Text to quote inside a string, so that its quotes and escapes are escaped in turn.
    InnerString(&'static str),
    /// One piece after another.
    All(&'static [Json]),
}

/// A law that `#[law]` has given a manifest.
pub trait Exported: crate::Law {
    /// That manifest.
    const MANIFEST: Json;
    /// The invariants that it names, in its order.
    const INVARIANTS: &'static [crate::Invariant];
}

#[expect(clippy::indexing_slicing, reason = "it runs in the compiler, and `get` is not const")]
impl Json {
    /// The length of the text in bytes.
    pub const fn size(&self) -> usize {
        self.write(&mut [], 0)
    }

    /// The text. `N` is its size.
    pub const fn to_array<const N: usize>(&self) -> [u8; N] {
        let mut bytes = [0; N];
        self.write(&mut bytes, 0);
        bytes
    }

    /// Writes as much as fits at `at`, and returns where the whole would end.
    pub(crate) const fn write(&self, out: &mut [u8], mut at: usize) -> usize {
        match *self {
            Self::Raw(text) => at = put(out, at, text.as_bytes()),
            Self::String(text) => at = quote(out, at, text, b"\"", b"\\u00"),
            Self::InnerString(text) => at = quote(out, at, text, b"\\\"", b"\\\\u00"),
            Self::All(pieces) => {
                let mut index = 0;
                while index < pieces.len() {
                    at = pieces[index].write(out, at);
                    index += 1;
                }
            }
        }
        at
    }
}

#[expect(clippy::indexing_slicing, reason = "as for `Json`")]
const fn quote(out: &mut [u8], mut at: usize, text: &str, mark: &[u8], escape: &[u8]) -> usize {
    const HEX: &[u8; 16] = b"0123456789abcdef";
    let mut rest = text.as_bytes();
    at = put(out, at, mark);
    while let [byte, others @ ..] = rest {
        at = if matches!(*byte, b'"' | b'\\' | ..b' ') {
            let at = put(out, at, escape);
            put(out, at, &[HEX[*byte as usize / 16], HEX[*byte as usize % 16]])
        } else {
            put(out, at, &[*byte])
        };
        rest = others;
    }
    put(out, at, mark)
}

const fn put(out: &mut [u8], at: usize, bytes: &[u8]) -> usize {
    if at + bytes.len() <= out.len() {
        out.split_at_mut(at).1.split_at_mut(bytes.len()).0.copy_from_slice(bytes);
    }
    at + bytes.len()
}
