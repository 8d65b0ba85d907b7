//! Rows that the store numbers as they are committed. The numbers have no gaps, and none is seen
//! before those below it.
//!
//! An entry's key is [`ENTRIES`] and its last number. Entries are deleted like any row.

use crate::{Batch, Change};

/// The first byte of each entry's key.
pub const ENTRIES: u8 = 0xf0;
/// The key of the [`Totals`].
pub const TOTALS: &[u8] = &[0xf1];

/// Something to add.
#[derive(Clone, Debug)]
pub struct Entry {
    /// How many numbers it takes, which is at least one.
    pub count: u64,
    /// Its row's value.
    pub bytes: Vec<u8>,
}

/// All that has ever been added. The row is the two numbers, each in eight big-endian bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Totals {
    /// The last number.
    pub count: u64,
    /// The bytes of the entries.
    pub bytes: u64,
}

impl Totals {
    /// From the row, if there is one.
    pub fn read(row: Option<&[u8]>) -> Self {
        let both = row.and_then(|row| row.try_into().ok()).map_or(0, u128::from_be_bytes);
        Self { count: (both >> 64) as u64, bytes: both as u64 }
    }
}

/// The key of the entry that ends with this number.
pub fn key(last: u64) -> Vec<u8> {
    [&[ENTRIES], last.to_be_bytes().as_slice()].concat()
}

/// The rows that a batch adds to a log whose totals are in this row.
pub(crate) fn rows(batch: &Batch, totals: Option<&[u8]>) -> Vec<Change> {
    let Totals { mut count, mut bytes } = Totals::read(totals);
    let mut rows = Vec::new();
    for entry in &batch.log {
        (count, bytes) = (count + entry.count, bytes + entry.bytes.len() as u64);
        rows.push((key(count), Some(entry.bytes.clone())));
    }
    let totals = [count, bytes].map(u64::to_be_bytes).concat();
    rows.extend((!rows.is_empty()).then(|| (TOTALS.to_vec(), Some(totals))));
    rows
}
