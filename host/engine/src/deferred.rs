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
    /// For each local, the blocks that have set it, outermost first.
    locals: FxHashMap<u32, Vec<Sets>>,
    /// The offset of each block or arm that is open, outermost first.
    blocks: Vec<usize>,
}

/// The values that one block has given a local.
#[derive(Default)]
struct Sets {
    /// `None` is the function itself.
    block: Option<usize>,
    /// The work in the value that the local has now.
    now: u32,
    /// The most in any of them, since the block may be left at any point.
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
            Operator::LocalGet { local_index } => {
                self.sets(local_index).last().map_or(0, |it| it.now)
            }
            Operator::LocalSet { local_index } | Operator::LocalTee { local_index } => {
                self.set(local_index, taken);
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

    fn set(&mut self, local: u32, work: u32) {
        let block = self.blocks.last().copied();
        let sets = self.sets(local);
        let earlier = sets.pop_if(|it| it.block == block).unwrap_or_default();
        sets.push(Sets { block, now: work, most: earlier.most.max(work) });
    }

    /// Once a block has ended, a local may have any value that it got there, or the one from before.
    /// A value from further on comes only round a loop, and is computed before the branch.
    fn sets(&mut self, local: u32) -> &mut Vec<Sets> {
        let has_ended = |block| self.blocks.binary_search(&block).is_err();
        let sets = self.locals.entry(local).or_insert_with(|| vec![Sets::default()]);
        while let Some(ended) = sets.pop_if(|it| it.block.is_some_and(has_ended))
            && let Some(outer) = sets.last_mut()
        {
            (outer.now, outer.most) = (outer.now.max(ended.most), outer.most.max(ended.most));
        }
        sets
    }
}
