//! Keeps arithmetic where its fuel is paid.
//!
//! Cranelift computes a pure expression where its value is used, and not where it is written. One
//! that is written before a loop and used inside it is paid for once, and computed on every round.
//! So this follows how much work each value may stand for, and says when there is too much. The
//! rewriter then passes the value through a call, which cannot be moved.

use rustc_hash::FxHashMap;
use wasmparser::Operator;

use crate::fuel::INSTRUCTIONS;
use crate::survey::is_load;

/// The most fuel's worth of work that one use of a value can cause.
const LIMIT: u32 = 24;

/// The work that may be put off at one point of a function.
#[derive(Default)]
pub(crate) struct Deferred {
    operands: Vec<u32>,
    locals: FxHashMap<u32, Local>,
    /// The offset of each block or arm that is open, outermost first.
    blocks: Vec<usize>,
}

#[derive(Default)]
struct Local {
    /// Of the value that it was last given, and the block in which that was.
    last: u32,
    block: Option<usize>,
    /// Of any value that it has been given.
    most: u32,
}

impl Deferred {
    /// Follows an instruction that takes and gives so many operands, and leaves `height` of them.
    /// Returns whether its result must be computed here.
    pub(crate) fn follow(
        &mut self,
        operator: &Operator<'_>,
        offset: usize,
        (takes, gives): (u32, u32),
        height: u32,
    ) -> bool {
        let taken = self.operands.iter().rev().take(takes as usize).sum();
        let work = match *operator {
            Operator::LocalGet { local_index } => self.get(local_index),
            Operator::LocalSet { local_index } | Operator::LocalTee { local_index } => {
                let local = self.locals.entry(local_index).or_default();
                let block = self.blocks.last().copied();
                *local = Local { last: taken, block, most: local.most.max(taken) };
                taken
            }
            Operator::Block { .. } | Operator::Loop { .. } | Operator::If { .. } => {
                self.blocks.push(offset);
                LIMIT
            }
            Operator::Else | Operator::End => {
                self.blocks.pop();
                self.blocks.extend(matches!(operator, Operator::Else).then_some(offset));
                LIMIT
            }
            Operator::BrIf { .. } | Operator::BrTable { .. } => LIMIT,
            // Each is free, or is done where it stands.
            Operator::I32Const { .. }
            | Operator::I64Const { .. }
            | Operator::GlobalGet { .. }
            | Operator::RefFunc { .. }
            | Operator::MemoryGrow { .. }
            | Operator::Call { .. }
            | Operator::CallIndirect { .. } => 0,
            _ if gives != 1 || is_load(operator) => 0,
            _ => taken + INSTRUCTIONS.cost(operator) as u32,
        };
        let is_due = work > LIMIT;
        self.operands.truncate(height.saturating_sub(gives) as usize);
        self.operands.resize(height as usize, if is_due { 0 } else { work });
        is_due
    }

    /// Once the block that last set a local has ended, it may have any of its earlier values. A
    /// later one comes only round a loop, and is computed before the branch.
    fn get(&self, index: u32) -> u32 {
        let is_open = |block| self.blocks.binary_search(&block).is_ok();
        let work = |it: &Local| if it.block.is_none_or(is_open) { it.last } else { it.most };
        self.locals.get(&index).map_or(0, work)
    }
}
