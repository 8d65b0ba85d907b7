//! How a state sorts its entries.

use std::ops::Deref;

use smallvec::SmallVec;

/// An entry's bytes, in their order. Most comparisons are decided by `head`, and most keys need no
/// allocation.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    /// The first eight bytes, with zeros for any that it lacks.
    head: u64,
    bytes: SmallVec<[u8; 32]>,
}

impl Key {
    /// The parts, one after another.
    #[inline]
    pub(super) fn of<const N: usize>(parts: [&[u8]; N]) -> Self {
        let length = parts.iter().map(|part| part.len()).sum();
        let mut bytes = if length <= 32 {
            SmallVec::from_buf([0; 32])
        } else {
            SmallVec::from_vec(vec![0; length])
        };
        let mut rest = bytes.as_mut_slice();
        for part in parts {
            rest.split_off_mut(..part.len()).into_iter().for_each(|to| to.copy_from_slice(part));
        }
        let head = bytes.first_chunk().copied().map_or(0, u64::from_be_bytes);
        bytes.truncate(length);
        Self { head, bytes }
    }
}

/// That of `SmallVec` goes byte by byte.
impl Clone for Key {
    fn clone(&self) -> Self {
        Self { head: self.head, bytes: SmallVec::from_slice(self) }
    }
}

impl Deref for Key {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes
    }
}
