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
        const HEX: &[u8; 16] = b"0123456789abcdef";
        let mut index = 0;
        match *self {
            Self::Raw(text) => at = put(out, at, text.as_bytes()),
            Self::String(text) => {
                at = put(out, at, b"\"");
                while index < text.len() {
                    let byte = text.as_bytes()[index];
                    at = if matches!(byte, b'"' | b'\\' | ..b' ') {
                        let digits = [HEX[byte as usize / 16], HEX[byte as usize % 16]];
                        let at = put(out, at, b"\\u00");
                        put(out, at, &digits)
                    } else {
                        put(out, at, &[byte])
                    };
                    index += 1;
                }
                at = put(out, at, b"\"");
            }
            Self::All(pieces) => {
                while index < pieces.len() {
                    at = pieces[index].write(out, at);
                    index += 1;
                }
            }
        }
        at
    }
}

const fn put(out: &mut [u8], at: usize, bytes: &[u8]) -> usize {
    if at + bytes.len() <= out.len() {
        out.split_at_mut(at).1.split_at_mut(bytes.len()).0.copy_from_slice(bytes);
    }
    at + bytes.len()
}
