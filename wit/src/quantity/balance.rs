//! The equation that each ruling must meet.

use super::Quantity;
use crate::state::{Mark, State};
use crate::{Level, Op, TermBuf};

/// What a ruling does to one quantity:
///
/// `change + carried = brought + minted - burnt`
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Balance {
    /// The change in what the agent holds.
    pub change: i128,
    /// What its forwards carry.
    pub carried: i128,
    /// What its event brought.
    pub brought: i128,
    /// What the declaring level minted.
    pub minted: i128,
    /// What it burnt.
    pub burnt: i128,
}

/// A term or a message with a negative number in the place of an amount.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0} would have less than no {1}")]
pub struct Negative(TermBuf, String);

impl Balance {
    /// What the ruling makes from nothing. What it loses is below zero.
    pub fn surplus(&self) -> i128 {
        self.change + self.carried - (self.brought + self.minted - self.burnt)
    }

    /// Counts the changes to the state since `start`. It counts them all even if it fails.
    #[inline]
    pub fn count_changes(
        &mut self,
        (quantity, level): (&Quantity, Level),
        state: &State,
        start: Mark,
    ) -> Result<(), Negative> {
        let mut counted = Ok(());
        for (entry, copies) in state.changes_since(start) {
            let Some((measure, amount)) = quantity.holding(entry, level) else { continue };
            self.change += measure.signed(amount) * i128::from(copies);
            // A counter may pass below zero on its way.
            if amount < 0 && copies > 0 && state.has(entry) {
                counted = Err(Negative(entry.term().into(), quantity.name.clone()));
            }
        }
        counted
    }

    /// Counts a forward, a mint or a burn. Gives what a forward carries, if it is one that can.
    #[inline]
    pub fn count(&mut self, quantity: &Quantity, op: &Op<'_>) -> Result<Option<u64>, Negative> {
        match *op {
            Op::Mint(name, amount) if name == quantity.name => self.minted += i128::from(amount),
            Op::Burn(name, amount) if name == quantity.name => self.burnt += i128::from(amount),
            Op::Forward(_, message) if let Some(amount) = quantity.carried_by(message) => {
                let negative = |_| Negative(message.into(), quantity.name.clone());
                let carried = u64::try_from(amount).map_err(negative)?;
                self.carried += amount;
                return Ok(Some(carried));
            }
            _ => {}
        }
        Ok(None)
    }

    /// Says how it fails to balance, with both sides.
    pub fn describe(&self, quantity: &str) -> String {
        let Self { change, carried, brought, minted, burnt } = *self;
        let verb = if self.surplus() > 0 { "make" } else { "lose" };
        format!(
            "it would {verb} {} {quantity}: held {change:+} and forwarded {carried} is {}, but \
             brought {brought} and minted {minted} less burnt {burnt} is {}",
            self.surplus().unsigned_abs(),
            change + carried,
            brought + minted - burnt,
        )
    }
}
