//! Finds the stores that need no mark, since an earlier one through the same address has left it.
//!
//! Most stores fill in a frame or a struct: one local has the address, and only the offsets differ.
//! A mark lasts until the call is over, so the first of them can mark for all.

use rustc_hash::FxHashMap;
use wasmparser::Operator;

use crate::instrument::{NEAR, stored};

/// What is known of addresses at one point of a function. Places in the code are offsets.
#[derive(Default)]
pub(crate) struct Marks {
    /// For each operand that is a copy of a local: which, and where it was read.
    operands: Vec<Option<(u32, usize)>>,
    locals: FxHashMap<u32, Local>,
    /// Each block or arm that is open, outermost first.
    blocks: Vec<Block>,
}

#[derive(Default)]
struct Local {
    /// Where it was last set.
    set_at: usize,
    /// The block that has marked its address since.
    marked_in: Option<Block>,
}

/// The default is the function itself.
#[derive(Clone, Copy, Default, PartialEq)]
struct Block {
    depth: usize,
    start: usize,
    /// That of the innermost loop that it is, or is in.
    loop_start: usize,
}

impl Marks {
    /// Follows an instruction that gives so many operands, and leaves `height` of them.
    /// Returns whether it is a store whose mark is there already.
    pub(crate) fn follow(
        &mut self,
        operator: &Operator<'_>,
        offset: usize,
        gives: u32,
        height: u32,
    ) -> bool {
        let (mut given, mut is_marked) = (None, false);
        match *operator {
            Operator::LocalGet { local_index } => given = Some((local_index, offset)),
            Operator::LocalSet { local_index } | Operator::LocalTee { local_index } => {
                self.locals.insert(local_index, Local { set_at: offset, marked_in: None });
                given = Some((local_index, offset));
            }
            Operator::Block { .. } | Operator::If { .. } => self.open(offset, false),
            Operator::Loop { .. } => self.open(offset, true),
            Operator::Else => {
                self.blocks.pop();
                self.open(offset, false);
            }
            Operator::End => _ = self.blocks.pop(),
            _ if stored(operator).is_some_and(|(_, offset)| offset <= NEAR) => {
                is_marked = self.store();
            }
            _ => {}
        }
        self.operands.truncate(height.saturating_sub(gives) as usize);
        self.operands.resize(height as usize, given);
        is_marked
    }

    fn store(&mut self) -> bool {
        let here = self.innermost();
        let Some(&[Some((local, read_at)), _]) = self.operands.last_chunk() else { return false };
        let Local { set_at, marked_in } = self.locals.entry(local).or_default();
        if *set_at > read_at {
            return false;
        }
        // No branch passes over a mark in a block that is still open. But a loop that has begun since
        // may set the local further on, and come round again.
        let is_open = |it: Block| it.depth == 0 || self.blocks.get(it.depth - 1) == Some(&it);
        let is_marked = marked_in.is_some_and(|it| is_open(it) && it.loop_start == here.loop_start);
        if !is_marked {
            *marked_in = Some(here);
        }
        is_marked
    }

    fn open(&mut self, start: usize, is_loop: bool) {
        let Block { depth, loop_start, .. } = self.innermost();
        let loop_start = if is_loop { start } else { loop_start };
        self.blocks.push(Block { depth: depth + 1, start, loop_start });
    }

    fn innermost(&self) -> Block {
        self.blocks.last().copied().unwrap_or_default()
    }
}
