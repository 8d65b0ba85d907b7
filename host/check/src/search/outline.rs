//! Hashes that leave out detail, so that what is alike counts as the same.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::mem::discriminant;

use lgi_abi::{Event, Op, Term};
use lgi_controller::Hearing;
use lgi_engine::Move;

use super::lexicon::Lexicon;
use super::odds::kind;
use super::values::LARGE;
use crate::hostile;
use crate::stage::{Agent, World};

/// An agent, in three degrees of detail.
#[derive(Clone, Copy, Default)]
pub(super) struct Outline {
    /// Its law, from 1.
    pub(super) law: u32,
    /// That, its marks, and which functors it holds that are not zero.
    pub(super) role: u64,
    /// That, and how many terms of each functor, and the rough size of their numbers.
    pub(super) whole: u64,
}

pub(super) fn of_agent(agent: &Agent, lexicon: &Lexicon) -> Outline {
    let outline = |term: Term<'_>| {
        let is_mark = lexicon.marks.iter().any(|mark| mark.term.as_term() == term);
        let size =
            term.last_integer().map(|n| [0, 1, LARGE / 100].partition_point(|&least| least <= n));
        (size != Some(1)).then(|| (hash((term.functor(), is_mark.then_some(term))), size))
    };
    let terms = agent.state.entries().filter(|(entry, _)| entry.due().is_none());
    let mut whole: Vec<_> = terms.filter_map(|(entry, _)| outline(entry.term())).collect();
    whole.sort_unstable();
    let mut role: Vec<_> = whole.iter().map(|(functor, _)| functor).collect();
    role.dedup();
    let who = (agent.place, lexicon.aliases.iter().position(|(alias, _)| *alias == agent.name));
    Outline { law: agent.place + 1, role: hash((who, role)), whole: hash((who, &whole)) }
}

/// Which look-ups found something, which kinds of operation followed, and why it failed.
pub(super) fn of_ruling(hearing: &Hearing) -> u64 {
    let mut outline = DefaultHasher::new();
    (hearing.chain.id(), hearing.stood()).hash(&mut outline);
    if let Some(event) = hearing.event() {
        (discriminant(&event), kind(event.term().and_then(Term::functor))).hash(&mut outline);
        if let Event::Arrived { from, .. } = event {
            from.law.ids.last().filter(|_| hearing.stood()).hash(&mut outline);
        }
    }
    for &(level, ref made) in hearing.judgement.trace.moves() {
        match made {
            // What a hostile level makes up is no news, unless a superior acts on it.
            _ if hearing.chain.name_at(level) == hostile::NAME => continue,
            Move::Kept(_) | Move::Dropped(_) => continue,
            Move::Looked(pattern, found) => {
                (pattern.as_pattern().functor(), found.len()).hash(&mut outline)
            }
            Move::Proposed(step) => step.op().iter().for_each(|op| of_op(op, &mut outline)),
            Move::Failed(failure) => failure
                .reason
                .matches(char::is_alphabetic)
                .take(24)
                .for_each(|it| it.hash(&mut outline)),
            _ => {}
        }
        (level, discriminant(made)).hash(&mut outline);
    }
    outline.finish()
}

/// Stands for the agents' states and the messages in flight, in full, but not for the past.
pub(super) fn fingerprint(world: &World) -> u64 {
    let mut hasher = DefaultHasher::new();
    for agent in world.community.agents.values().chain(&world.community.saved) {
        (&agent.name, agent.place).hash(&mut hasher);
        agent.state.entries().for_each(|(entry, copies)| (entry.0, copies).hash(&mut hasher));
    }
    for flight in &world.community.flights {
        (&flight.from, flight.to(), flight.op().and_then(|op| op.message()), flight.is_returning())
            .hash(&mut hasher);
    }
    (world.holding, world.now, world.endpoints.len()).hash(&mut hasher);
    hasher.finish()
}

pub(super) fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

fn of_op(op: &Op<'_>, outline: &mut impl Hasher) {
    (discriminant(op), kind(op.message().and_then(Term::functor))).hash(outline);
    op.touches().for_each(|touched| touched.functor().hash(outline));
}
