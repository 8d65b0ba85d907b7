//! The quantities of a chain: what messages carry of them, and what a ruling has done to them.

use lgi_abi::quantity::Quantity;
use lgi_abi::state::State;
use lgi_abi::{LawId, Level, Op};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::chain::Link;
use crate::{Chain, Module};

/// What a message carries of one quantity. Its sender's controller says so, and no law.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stamp {
    /// The id that the declaring level had at the sender.
    pub law: LawId,
    /// The quantity's name.
    pub quantity: String,
    /// Its factor there.
    pub factor: u32,
    /// In those units.
    pub amount: u64,
}

/// What a message brings to the ruling on its arrival or its exception.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Brought {
    /// The declaring level.
    pub level: Level,
    /// The quantity's name.
    pub quantity: String,
    /// In this chain's units. `None` for a message from a version that did not conserve it yet,
    /// which brings what the law takes it to.
    pub amount: Option<i128>,
}

/// What a ruling did to one quantity:
///
/// `held + what its forwards carry = what its message brought + minted - burnt - lost`
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// The declaring level.
    pub level: Level,
    /// The quantity's place in that level's manifest.
    pub index: usize,
    /// The change in what agents and saved states hold.
    pub held: i128,
    /// By an operation, by initial terms or a superior, or as a law first conserves it.
    pub minted: i128,
    /// By an operation.
    pub burnt: i128,
    /// With no operation that says so.
    pub lost: i128,
}

/// One for each quantity of a chain. Most that have any have one.
pub type Tallies = SmallVec<[Tally; 1]>;

impl Tally {
    /// Counts what has come from nothing as minted, and what has gone as lost.
    pub(crate) fn reconcile(&mut self, surplus: i128) {
        self.minted += surplus.max(0);
        self.lost -= surplus.min(0);
    }
}

impl Chain {
    /// Each quantity, with the level that declares it and its place in that level's manifest.
    pub fn quantities(&self) -> impl Iterator<Item = (Level, usize, &Quantity)> {
        self.links().iter().flat_map(|link| {
            link.quantities().iter().enumerate().map(|(index, it)| (link.level, index, it))
        })
    }

    /// The quantity that a tally is of, with the id of the level that declares it.
    pub fn quantity(&self, tally: &Tally) -> Option<(LawId, &Quantity)> {
        let link = self.at(tally.level)?;
        Some((link.id, link.quantities().get(tally.index)?))
    }

    /// What an operation of `level` carries. A superior's messages carry nothing of a subordinate's.
    pub fn stamps(&self, level: Level, op: &Op<'_>) -> Vec<Stamp> {
        let Op::Forward(_, message) = *op else { return Vec::new() };
        let stamp = |law, quantity: &Quantity| {
            let amount = u64::try_from(quantity.carried_by(message)?).ok().filter(|&it| it > 0)?;
            Some(Stamp { law, quantity: quantity.name.clone(), factor: quantity.factor, amount })
        };
        let links = self.links().iter().take(usize::from(level) + 1);
        links
            .flat_map(|link| link.quantities().iter().filter_map(move |it| stamp(link.id, it)))
            .collect()
    }

    /// The quantity of this chain that a stamp is for, and its amount in this chain's units.
    pub fn redeem(&self, stamp: &Stamp) -> Option<(Level, &Quantity, i128)> {
        let link = self.at(self.level_of(stamp.law)?)?;
        let ours = link.quantities().iter().find(|it| it.name == stamp.quantity)?;
        Some((link.level, ours, i128::from(stamp.amount) * ours.units_in(stamp.factor)?))
    }

    /// What a message brings that `maker` made in the place of `level`, of the quantities that it
    /// did not conserve.
    pub fn unstamped_by(&self, level: Level, maker: &Module) -> Vec<Brought> {
        let is_new =
            |ours: &&Quantity| !maker.manifest().conserves.iter().any(|it| ours.succeeds(it));
        let new = self.at(level).into_iter().flat_map(Link::quantities).filter(is_new);
        new.map(|it| Brought { level, quantity: it.name.clone(), amount: None }).collect()
    }

    /// What is lost with a state that ends.
    pub fn forfeit(&self, state: &State) -> Vec<Tally> {
        let tally = |(level, index, quantity): (_, _, &Quantity)| {
            let held = -quantity.held_in(state, level);
            let mut tally = Tally { level, index, held, ..Tally::default() };
            tally.reconcile(held);
            tally
        };
        self.quantities().map(tally).collect()
    }
}
