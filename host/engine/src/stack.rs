//! The native stack that modules run on.
//!
//! The size of a native frame depends on the processor and on bounds checks, so it must never decide
//! a ruling. A module is stopped by a count of its own, in values, and this stack has room for all
//! that the count allows. It is not the thread's, which may be of any size.

use corosensei::stack::DefaultStack;
use lgi_protocol::limits::STACK_VALUES;

use crate::HostError;

/// What a module's frames may hold together for it to count only its recursive calls. The others
/// are on the stack once, or twice if an import has called the module's allocator.
pub(crate) const UNCOUNTED_VALUES: u32 = 500_000;

/// Cranelift spills an integer to 8 bytes and a float to 16. The rest is a margin.
const VALUE_BYTES: usize = 24;

/// What wasmtime lets a module use.
pub(crate) const WASM_BYTES: usize = (STACK_VALUES + 2 * UNCOUNTED_VALUES) as usize * VALUE_BYTES;

/// For an import that the deepest frame calls.
const HOST_BYTES: usize = 2 << 20;

/// Address space for a stack, which is reserved on first use. Only what calls reach takes memory.
#[derive(Default)]
pub(crate) struct Stack(Option<DefaultStack>);

impl Stack {
    /// Runs `work` on this stack and on the caller's thread.
    pub(crate) fn run<T>(&mut self, work: impl FnOnce() -> T) -> Result<T, HostError> {
        let stack = match &mut self.0 {
            Some(stack) => stack,
            none => {
                let stack = DefaultStack::new(WASM_BYTES + HOST_BYTES);
                none.insert(stack.map_err(|error| HostError::new(error.into()))?)
            }
        };
        Ok(corosensei::on_stack(stack, work))
    }
}
