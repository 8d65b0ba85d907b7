//! The only ways in which a conserved quantity is made or destroyed.

use crate::{Context, Op};

/// Something that the law conserves. `#[law(conserves(money, …))]` gives the law the constant
/// `Self::MONEY`, and there is no other way to get one.
#[derive(Clone, Copy, Debug)]
pub struct Quantity(&'static str);

impl Quantity {
    #[doc(hidden)]
    pub const fn declared(name: &'static str) -> Self {
        Self(name)
    }
}

/// Conserved quantities.
impl Context {
    /// Brings an amount into being. The same ruling must hold it or forward it.
    pub fn mint(&mut self, quantity: Quantity, amount: u64) -> &mut Self {
        self.propose(Op::Mint(quantity.0, amount))
    }

    /// Destroys an amount that the same ruling has taken from the state, or that its event brought.
    pub fn burn(&mut self, quantity: Quantity, amount: u64) -> &mut Self {
        self.propose(Op::Burn(quantity.0, amount))
    }
}
