//! What each level may use in one ruling. Each has its own, so none can starve another.

use lgi_abi::Op;
use lgi_protocol::limits::{CHAIN_FUEL, FUEL, LABEL_BYTES, OPERATIONS, PASSWORDS, RULING_BYTES};

use crate::Module;

/// The fuel of each level: what it states, for as long as the chain's lasts.
pub(crate) fn allot(modules: &[Module]) -> Vec<u64> {
    let allot = |left: &mut u64, module: &Module| {
        let fuel = module.fuel().min(FUEL.max(*left));
        *left = left.saturating_sub(fuel);
        Some(fuel)
    };
    modules.iter().scan(CHAIN_FUEL, allot).collect()
}

/// What one level has used in one attempt.
#[derive(Clone, Copy, Default)]
pub(crate) struct Allowance {
    pub(crate) burnt: u64,
    /// The fuel of the attempts before this one.
    pub(crate) burnt_before: u64,
    operations: u32,
    bytes: u32,
    label_bytes: u32,
    passwords: u32,
}

impl Allowance {
    /// For the next attempt.
    pub(crate) fn renewed(self) -> Self {
        Self { burnt_before: self.burnt_before + self.burnt, ..Self::default() }
    }

    /// What a level with so much `fuel` has for this attempt. All attempts share twice its fuel, but
    /// for the one in which it stands alone. Each has the usual fuel at least, or subordinates could
    /// use up a level's by what they give it to rewrite, and so cancel a firm ruling below it.
    pub(crate) fn fuel(&self, fuel: u64, stands_alone: bool) -> u64 {
        let left = (2 * fuel).saturating_sub(self.burnt_before);
        if stands_alone { fuel } else { fuel.min(left.max(FUEL)) }
    }

    #[inline]
    pub(crate) fn count(&mut self, op: &Op<'_>, bytes: usize) -> Result<(), String> {
        let take = |used: &mut u32, amount: usize, limit: usize, what| {
            let total = Some(*used as usize + amount).filter(|&total| total <= limit);
            total.map(|total| *used = total as u32).ok_or_else(|| over(limit, what))
        };
        if op.has_password() {
            take(&mut self.passwords, 1, PASSWORDS, "passwords")?;
        }
        match op {
            // Its proposer has paid for it.
            Op::Keep(_) => return Ok(()),
            Op::Label(_) => take(&mut self.label_bytes, bytes, LABEL_BYTES, "bytes of labels")?,
            _ => take(&mut self.bytes, bytes, RULING_BYTES, "bytes")?,
        }
        take(&mut self.operations, 1, OPERATIONS, "operations")
    }
}

#[cold]
fn over(limit: usize, what: &str) -> String {
    format!("it passed the limit of {limit} {what} in one ruling")
}
