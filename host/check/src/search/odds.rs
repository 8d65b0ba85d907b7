//! Learns which sends are likely to be accepted, and which have seldom been seen to be.
//!
//! Most of the possible sends are refused, and most of the rest have been seen before. What is left
//! is where a law gets any further.

use fastrand::Rng;
use lgi_abi::{Event, TermBuf};
use lgi_controller::Hearing;
use rustc_hash::FxHashMap as HashMap;

use super::outline::{Outline, hash};

/// How many accepted messages of each kind are kept.
const EXAMPLES: usize = 16;
/// What a send that was refused once may still be worth, with other values.
const DOUBT: f32 = 0.08;

#[derive(Default)]
pub(super) struct Odds {
    /// By the sender's role and the kind of message.
    leaves: HashMap<(u64, u64), Tally>,
    /// By the sender's law, the kind of message and the receiver's role.
    lands: HashMap<(u32, u64, u64), Tally>,
    /// How often a kind went through between agents of two outlines.
    successes: HashMap<(u64, u64, u64), u32>,
    examples: HashMap<u64, Vec<TermBuf>>,
}

#[derive(Clone, Copy, Default)]
struct Tally {
    tried: u32,
    accepted: u32,
}

/// A send, short of its values. A receiver that is no agent has the default outline.
#[derive(Clone, Copy)]
pub(super) struct Route {
    pub(super) from: Outline,
    pub(super) kind: u64,
    pub(super) to: Outline,
}

/// Stands for a kind of message.
pub(super) fn kind(functor: Option<&str>) -> u64 {
    // The words that the search makes up for a law that takes any term are all one kind.
    hash(functor.filter(|functor| functor.len() > 1))
}

pub(super) fn is_exception(hearing: &Hearing) -> bool {
    matches!(hearing.event(), Some(Event::Exception { .. }))
}

impl Odds {
    /// How much a send is worth trying.
    pub(super) fn weight(&self, Route { from, kind, to }: Route) -> f32 {
        let chance = |tally: Option<&Tally>| {
            let Tally { tried, accepted } = tally.copied().unwrap_or_default();
            (accepted as f32 + DOUBT) / (tried as f32 + 2.0 * DOUBT)
        };
        let successes =
            self.successes.get(&(from.whole, kind, to.whole)).copied().unwrap_or_default();
        let worth = chance(self.leaves.get(&(from.role, kind)))
            * chance(self.lands.get(&(from.law, kind, to.role)))
            / (1 + successes) as f32;
        // There are so many of little worth that they would otherwise outweigh the rest.
        worth * worth
    }

    /// A message of this kind that went through.
    pub(super) fn example(&self, kind: u64, rng: &mut Rng) -> Option<&TermBuf> {
        rng.choice(self.examples.get(&kind)?)
    }

    /// Takes in the rulings that a send set off. While messages are held, those do not say whether
    /// it arrives.
    pub(super) fn learn(
        &mut self,
        route: Route,
        message: &TermBuf,
        hearings: &[Hearing],
        holding: bool,
        rng: &mut Rng,
    ) {
        let Route { from, kind, to } = route;
        let has_left =
            hearings.iter().any(|it| it.stood() && matches!(it.event(), Some(Event::Sent { .. })));
        self.leaves.entry((from.role, kind)).or_default().count(has_left);
        if !has_left {
            return;
        }
        let has_landed = !hearings.iter().any(is_exception);
        if !holding {
            self.lands.entry((from.law, kind, to.role)).or_default().count(has_landed);
        }
        *self.successes.entry((from.whole, kind, to.whole)).or_default() += u32::from(has_landed);
        let examples = self.examples.entry(kind).or_default();
        if has_landed && !holding && !examples.contains(message) {
            if examples.len() == EXAMPLES {
                examples.swap_remove(rng.usize(..EXAMPLES));
            }
            examples.push(message.clone());
        }
    }
}

impl Tally {
    fn count(&mut self, accepted: bool) {
        self.tried += 1;
        self.accepted += u32::from(accepted);
    }
}
