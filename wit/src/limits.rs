//! The limits that a law's own build and tests need. The rest are in `lgi-protocol`, where a change
//! leaves every module's bytes alone.

/// Bytes in the encoding of one term.
pub const TERM_BYTES: usize = 256 << 10;
/// Lists and objects inside one another in a term.
pub const TERM_DEPTH: usize = 64;
/// Bytes in a name.
pub const NAME_BYTES: usize = 64;
/// Modules in a chain.
pub const CHAIN_DEPTH: usize = 8;
/// Bytes of terms and obligations that one level holds at one agent.
pub const STATE_BYTES: usize = 16 << 20;
/// Patterns in all the quantities that one module conserves.
pub const QUANTITY_PATTERNS: usize = 16;
