//! How many laws and agents a controller takes.

use lgi_protocol::api::{Code, Problem};
use lgi_protocol::limits::{AGENTS, LAWS};

use crate::rows::Table;
use crate::{Controller, Result, Shard};

/// The most that it takes of each. Those that it has beyond that stay.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Capacity {
    /// Agents, with those that have gone and are not yet forgotten.
    pub agents: u64,
    /// Laws, retired ones included. An upgrade may go beyond it.
    pub laws: u64,
}

impl Default for Capacity {
    fn default() -> Self {
        Self { agents: AGENTS, laws: LAWS }
    }
}

impl Controller {
    /// Sets how much it takes.
    pub fn set_capacity(&mut self, capacity: Capacity) {
        self.capacity = capacity;
    }

    /// Why there is no room for an agent of this name, if there is none.
    pub(crate) fn crowding(&mut self, name: &str) -> Result<Option<Problem>> {
        let is_full = self.population()? >= self.capacity.agents && self.find_row(name)?.is_none();
        Ok(is_full.then(|| full(self.capacity.agents, "agents")))
    }

    pub(crate) fn count_agent(&mut self, name: &str, change: i64) -> Result<()> {
        let key = Table::Census.key().shard(Shard::of(name));
        let count: u64 = self.ledger.get(&key)?.unwrap_or(0);
        match count.saturating_add_signed(change) {
            0 => self.ledger.delete(key),
            count => self.ledger.put(key, &count),
        }
        self.population = self.population.map(|all| all.saturating_add_signed(change));
        Ok(())
    }

    pub(crate) fn check_room_for_law(&self, held: usize) -> Result<()> {
        if held as u64 >= self.capacity.laws {
            Err(full(self.capacity.laws, "laws"))
        } else {
            Ok(())
        }
    }

    /// How many agents the store has.
    pub(crate) fn census(&mut self) -> Result<u64> {
        Ok(self.ledger.all::<u64>(&Table::Census.key())?.iter().map(|(_, n)| n).sum())
    }

    fn population(&mut self) -> Result<u64> {
        let population = self.population.map_or_else(|| self.census(), Ok)?;
        Ok(*self.population.insert(population))
    }
}

fn full(most: u64, what: &str) -> Problem {
    Code::TooLarge.because(format!(
        "the controller has its limit of {what}, which is {most}; `lgi serve --max-{what}` sets that"
    ))
}
