//! Remembers the positions at which something new was seen, for the random search to go on from.

use std::collections::HashSet;

use fastrand::Rng;
use lgi_abi::{LawId, Term};
use lgi_controller::Hearing;
use rustc_hash::FxHashMap;

use super::odds::kind;
use super::outline::{self, hash};
use super::position::Position;

/// How many events a position may be from the start. Invariants go through the whole past.
const OLDEST: usize = 120;
/// How many positions are kept, which bounds the memory of a long search.
const KEPT: usize = 20_000;
/// How often a landmark is picked before it may move to another position with its outline.
const STAY: u32 = 2;

#[derive(Default)]
pub(super) struct Coverage {
    /// The fingerprint of every state that was reached.
    pub(super) states: HashSet<u64>,
    rulings: HashSet<u64>,
    inhabited: HashSet<LawId>,
    /// Each outline that has been seen, with its landmark if it was the first thing new there.
    sights: FxHashMap<u64, Option<usize>>,
    landmarks: Vec<Landmark>,
}

struct Landmark {
    position: Position,
    novelty: Novelty,
    picks: u32,
    /// What that was when it got its position.
    moved_at: u32,
}

/// What can be new about a position, the most promising first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Novelty {
    /// An agent holds a functor that none under its law has held.
    Feature,
    /// An agent or a ruling has a new outline.
    Agent,
    /// An agent's role is new beside a message in flight, or beside another's that was lately active.
    Pair,
}

impl Novelty {
    fn promise(self) -> f32 {
        match self {
            Self::Feature => 16.0,
            Self::Agent => 4.0,
            Self::Pair => 1.0,
        }
    }
}

impl Coverage {
    /// Forgets the positions on the way to these.
    pub(super) fn start_from(&mut self, positions: impl IntoIterator<Item = Position>) {
        let landmark =
            |position| Landmark { position, novelty: Novelty::Feature, picks: 0, moved_at: 0 };
        self.landmarks = positions.into_iter().map(landmark).collect();
        self.sights.values_mut().for_each(|landmark| *landmark = None);
    }

    /// Gives the outline of a ruling, if that is new.
    pub(super) fn hear(&mut self, hearing: &Hearing) -> Option<u64> {
        Some(outline::of_ruling(hearing)).filter(|&outline| self.rulings.insert(outline))
    }

    /// Under it, or under a refinement of it.
    pub(super) fn has_had_agent_under(&self, law: LawId) -> bool {
        self.inhabited.contains(&law)
    }

    /// Looks at a position that these rulings have led to.
    pub(super) fn reach(
        &mut self,
        position: &Position,
        hearings: &[Hearing],
        new_ruling: Option<u64>,
    ) {
        let community = &position.moment.world.community;
        if !self.states.insert(position.fingerprint) || community.age > OLDEST {
            return;
        }
        let mut sights = Vec::from_iter(new_ruling.map(|it| (Novelty::Agent, it)));
        for Hearing { agent: name, chain, .. } in hearings {
            let Some((outline, agent)) = position.outline(name).zip(community.agents.get(name))
            else {
                continue;
            };
            self.inhabited.extend(chain.ids());
            let functors =
                agent.state.entries().map(|(entry, _)| (outline.law, entry.term().functor()));
            sights.extend(functors.map(|it| (Novelty::Feature, hash(it))));
            // With one, a hostile level is asked even by superiors that never delegate.
            if agent.has_hostile_obligation() {
                sights.push((Novelty::Feature, hash(outline.law)));
            }
            sights.push((Novelty::Agent, outline.whole));
            let others = position.lately().into_iter().filter(|(other, _)| other.name != *name);
            sights
                .extend(others.map(|(_, other)| (Novelty::Pair, hash((outline.role, other.role)))));
            for flight in community.flights.iter().filter(|flight| flight.from == *name) {
                let functor = flight.op().and_then(|op| op.message()).and_then(Term::functor);
                sights.push((
                    Novelty::Pair,
                    hash((outline.role, kind(functor), flight.is_returning())),
                ));
            }
        }
        sights.sort_by_key(|&(novelty, _)| novelty);
        self.see(position, sights);
    }

    /// Picks by weight: by how promising a landmark is, and how seldom it has been picked.
    pub(super) fn pick(
        &mut self,
        rng: &mut Rng,
        is_fit: impl Fn(&Position) -> bool,
    ) -> Option<Position> {
        let (mut total, mut chosen) = (0.0, None);
        for landmark in self.landmarks.iter_mut().filter(|it| is_fit(&it.position)) {
            let weight = (landmark.novelty.promise() / (1 + landmark.picks) as f32).powi(2);
            total += weight;
            if rng.f32() * total <= weight {
                chosen = Some(landmark);
            }
        }
        let Landmark { position, picks, .. } = chosen?;
        *picks += 1;
        Some(position.clone())
    }

    fn see(&mut self, position: &Position, sights: Vec<(Novelty, u64)>) {
        let mut is_placed = self.landmarks.len() >= KEPT;
        for (novelty, outline) in sights {
            match self.sights.get(&outline) {
                None => {
                    self.sights.insert(outline, (!is_placed).then_some(self.landmarks.len()));
                    if !std::mem::replace(&mut is_placed, true) {
                        self.landmarks.push(Landmark {
                            position: position.clone(),
                            novelty,
                            picks: 0,
                            moved_at: 0,
                        });
                    }
                }
                // The values that came first with an outline may lead nowhere.
                Some(&Some(index))
                    if let Some(landmark) = self.landmarks.get_mut(index)
                        && landmark.picks >= landmark.moved_at + STAY
                        && position.path.len() <= landmark.position.path.len() + 1 =>
                {
                    (landmark.position, landmark.moved_at) = (position.clone(), landmark.picks);
                }
                _ => {}
            }
        }
    }
}
