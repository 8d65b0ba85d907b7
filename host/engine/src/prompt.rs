//! What stands in for a subordinate's module in a rehearsal.

use lgi_abi::{Level, Op, Wire};

use crate::host::{Call, Export, Host, Sandbox, Stop};
use crate::{HostFacts, Occasion};

/// What the last level of a chain is to do in one event, whatever its module would.
#[derive(Clone, Debug, Default)]
pub struct Prompt {
    /// Its answer, as encoded operations.
    pub operations: Vec<u8>,
    /// Whether it uses up its fuel instead.
    pub spins: bool,
    /// Whether its outbox and its share of the mailbox are full.
    pub is_flooded: bool,
    /// The first of the levels above it whose `rewrite` keeps all that it is shown, if any does.
    pub kept_from: Option<Level>,
}

impl From<&[u8]> for Prompt {
    fn from(operations: &[u8]) -> Self {
        Self { operations: operations.to_vec(), ..Self::default() }
    }
}

/// The occasion, had `level` filled its outbox and its share of the mailbox.
pub(crate) fn flooded<'a>(
    mut occasion: Occasion<'a>,
    level: Level,
    facts: &'a mut HostFacts,
) -> Occasion<'a> {
    let level = usize::from(level);
    facts.clone_from(occasion.facts);
    facts.has_full_mailbox.get_mut(level).into_iter().for_each(|is_full| *is_full = true);
    occasion.room.get_mut(level).into_iter().for_each(|room| *room = 0);
    Occasion { facts, ..occasion }
}

/// Answers as the prompt says, if there is one.
pub(crate) struct Prompted<'a, S> {
    pub(crate) sandbox: &'a mut S,
    pub(crate) prompt: Option<&'a Prompt>,
}

impl<S: Sandbox> Sandbox for Prompted<'_, S> {
    fn call(&mut self, call: Call<'_>, host: &mut Box<Host>) -> Result<Vec<u8>, Stop> {
        let Some(prompt) = self.prompt else { return self.sandbox.call(call, host) };
        let (level, last) = (call.link.level, host.chain.last_level());
        let keeps = prompt.kept_from.is_some_and(|first| first <= level);
        match call.export {
            _ if level == last && prompt.spins => {
                *call.fuel = 0;
                Err(Stop::OutOfFuel)
            }
            _ if level == last => Ok(prompt.operations.clone()),
            Export::Rewrite if keeps => {
                let indices = (0..).take(host.proposal.len());
                Ok(indices.flat_map(|index| Op::Keep(index).to_bytes()).collect())
            }
            _ => self.sandbox.call(call, host),
        }
    }
}
