//! The types that a controller and a law exchange across `law.wit`.
//!
//! Use them through `lgi-sdk` or `lgi-client`. What those do not export may change in any release.
//!
//! A later ABI may add events, operations and causes. So a module sees them as `#[non_exhaustive]`,
//! while the host, which must handle every one, does not.

#![cfg_attr(not(feature = "host"), no_std)]

extern crate alloc;

mod audit;
mod event;
mod identity;
pub mod limits;
#[cfg(feature = "host")]
pub mod manifest;
#[cfg(feature = "host")]
pub mod name;
mod op;
#[cfg(feature = "host")]
pub mod quantity;
#[cfg(feature = "host")]
pub mod state;
pub mod term;
mod wire;

pub use audit::{Audit, Breach, Fact, FactKind};
pub use event::{Cause, Certificate, Event, Label, Maker, Sender, Situation, Turn};
pub use identity::{HexError, LawId, LawRef, Lineage, PublicKey, Setting, Signer};
pub use op::{Op, Power, Proposed, Recipient};
pub use term::{Pattern, Term, Value};
#[cfg(feature = "host")]
pub use term::{PatternBuf, SyntaxError, TermBuf};
pub use wire::{Reader, Wire};

/// The version of this ABI, as manifests state it. A host runs every earlier one too.
pub const VERSION: u32 = 2;

/// A module's place in its chain. The root is at level 0.
pub type Level = u8;

/// Appends a value in postcard, as stores, links and signatures have it.
#[cfg(feature = "host")]
pub fn encode(value: &impl serde::Serialize, out: &mut alloc::vec::Vec<u8>) {
    // Postcard fails only on a full buffer or a sequence of unknown length, and has neither here.
    *out = postcard::to_extend(value, core::mem::take(out)).unwrap_or_default();
}

/// Decodes such a value from the front of `bytes`, and moves `bytes` past it.
#[cfg(feature = "host")]
pub fn decode<'a, T: serde::Deserialize<'a>>(bytes: &mut &'a [u8]) -> Option<T> {
    let (value, rest) = postcard::take_from_bytes(bytes).ok()?;
    *bytes = rest;
    Some(value)
}

#[doc(hidden)]
pub mod __macro_support {
    pub use crate::identity::{deserialize_array, parse_hex, serialize_array};
}
