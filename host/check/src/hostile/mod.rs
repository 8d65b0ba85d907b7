//! A subordinate that proposes anything.
//!
//! Its module proposes nothing. A scenario says what it is to answer in the module's place, and the
//! engine checks and rewrites that as it would any module's answer.

mod module;
mod operations;

use lgi_abi::Level;
use lgi_engine::Chain;

pub(crate) use module::{PORTAL, is_signed, module};
pub(crate) use operations::prompt;

/// Its name, as a law and among a scenario's modules.
pub(crate) const NAME: &str = "hostile";

/// The name whose key may upgrade it.
pub(crate) const LEGISLATOR: &str = "mallory";

/// The first of the hostile levels with which a chain ends, if it ends with any.
pub(crate) fn first_level(chain: &Chain) -> Option<Level> {
    (0..=chain.last_level()).rev().take_while(|&level| chain.name_at(level) == NAME).last()
}

/// Whether a chain has a hostile level that is past its first version.
pub(crate) fn is_successor(chain: &Chain) -> bool {
    chain.modules().any(|it| it.name() == NAME && it.manifest().version > 0)
}
