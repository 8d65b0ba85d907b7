//! What work inside the sandbox costs. Each price is set so that a unit of fuel buys a few
//! nanoseconds at most, and is counted from what a module does, never from what a machine does.

use lgi_protocol::limits::{FUEL, MODULE_BYTES};
use wasmtime::OperatorCost;

/// What a module has for starting. Copying its data into memory costs a unit a byte.
pub(crate) const START_UP: u64 = FUEL + MODULE_BYTES as u64;

/// For putting back one chunk that a call wrote.
pub(crate) const CHUNK_COST: u64 = 32;

/// The price of each instruction. Wasmtime adds a unit for each byte of a bulk operation.
pub(crate) const INSTRUCTIONS: OperatorCost = OperatorCost {
    // The rewriter takes out a module's own, and puts one in for each toll.
    Nop: 8,
    // These call into the runtime.
    RefFunc: 64,
    MemoryGrow: 128,
    // These take tens of cycles, and some processors need far more for a subnormal number.
    I64DivS: 4,
    I64DivU: 4,
    I64RemS: 4,
    I64RemU: 4,
    F32Mul: 4,
    F64Mul: 4,
    F32Div: 8,
    F64Div: 8,
    F32Sqrt: 8,
    F64Sqrt: 8,
    ..OperatorCost::new()
};

/// The tolls for a branch or a call, at which compiled code may move so many values.
pub(crate) fn tolls_for_moving(values: u32) -> u32 {
    values / 128
}

/// The tolls for entering a function with such a frame, each page of which is probed.
pub(crate) fn tolls_for_entering(frame: u32) -> u32 {
    frame / 4096
}

/// For replacing an instance, on top of the module's own start-up. `items` are what is set up one
/// by one: imports, exports, globals, segments and entries of the table.
///
/// Which pages the system had to supply depends on earlier calls, and reading one leaves no mark.
/// So whoever ends an instance pays for all of them.
pub(crate) fn renewal(memory_bytes: usize, items: u64) -> u64 {
    (memory_bytes as u64 / 8 + 64 * items).max(200_000)
}
