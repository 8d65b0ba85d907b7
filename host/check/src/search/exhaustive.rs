//! Tries every sequence of steps among a few agents, one depth after another.

use std::collections::HashSet;
use std::time::Duration;

use lgi_protocol::api::Problem;

use super::Check;
use super::explorer::Explorer;
use super::moves::{LONGEST_MS, flight_moves};
use super::troupe::Troupe;
use super::values::{self, MODERATE, NOBODY, WORD};
use crate::scenario::{Action, Step};

/// How many agents act.
const ACTORS: usize = 4;
/// With more sends than this, each number has only its plainest value.
const SENDS: usize = 400;
const NUMBERS: [i128; 6] = [1, 0, -1, MODERATE, MODERATE + 1, i128::MAX];

/// How far it got.
#[derive(Default)]
pub(super) struct Exhausted {
    pub(super) depth: usize,
    pub(super) agents: usize,
    pub(super) sends: usize,
}

/// Sequences that lead to one state are continued once.
pub(super) fn search(
    explorer: &mut Explorer<'_>,
    troupe: &Troupe,
    check: &Check,
) -> Result<Exhausted, Problem> {
    let actors = troupe.names.get(..ACTORS).unwrap_or(&troupe.names);
    let sends = Some(all_sends(explorer, actors, &NUMBERS)).filter(|sends| sends.len() <= SENDS);
    let sends = sends.unwrap_or_else(|| all_sends(explorer, actors, &[1]));
    let mut done = Exhausted { depth: 0, agents: actors.len(), sends: sends.len() };
    let mut frontier = vec![troupe.position.clone()];
    let mut seen = HashSet::from([troupe.position.fingerprint]);
    let (mut cost, allowed) = (sends.len() as u64, check.events / 5);

    while !frontier.is_empty() && !explorer.has_findings() {
        let (before, estimate) = (explorer.events, cost.saturating_mul(frontier.len() as u64));
        if check
            .depth
            .map_or(before.saturating_add(estimate) > allowed, |depth| done.depth >= depth)
        {
            break;
        }
        let mut next = Vec::new();
        for position in &frontier {
            explorer.go_to(position);
            for step in sends.iter().chain(&other_steps(explorer, actors)) {
                if explorer.attempt(std::slice::from_ref(step))? {
                    if seen.insert(explorer.here.fingerprint) {
                        next.push(explorer.here.clone());
                    }
                    explorer.go_to(position);
                }
            }
        }
        cost = (explorer.events - before) / frontier.len() as u64;
        (frontier, done.depth) = (next, done.depth + 1);
    }
    Ok(done)
}

fn all_sends(explorer: &Explorer<'_>, actors: &[String], numbers: &[i128]) -> Vec<Step> {
    let messages = explorer
        .lexicon
        .messages
        .iter()
        .flat_map(|kind| values::samples(&kind.shape, numbers, WORD));
    let mut sends = Vec::new();
    for message in messages {
        for from in actors {
            for to in actors.iter().map(String::as_str).chain([NOBODY]) {
                sends.push(Step::Act(
                    from.clone(),
                    Action::Send { to: to.to_owned(), message: message.clone() },
                ));
            }
        }
    }
    sends
}

/// All that can happen now besides a send.
fn other_steps(explorer: &Explorer<'_>, actors: &[String]) -> Vec<Step> {
    let world = &explorer.stage.world;
    let due_in = world.community.next_due().map(|due| due.saturating_sub(world.now));
    // At the end of time a link's heartbeat is always due.
    let is_in_reach = |&due_in: &u64| due_in <= LONGEST_MS || !explorer.lexicon.has_links();
    let wait = due_in.filter(is_in_reach).map(|due_in| Step::Wait(Duration::from_millis(due_in)));
    let switch = if world.holding { Step::Flow } else { Step::Hold };
    let leave = actors.iter().map(|actor| Step::Act(actor.clone(), Action::Disconnect));
    flight_moves(world).into_iter().chain(wait).chain([switch]).chain(leave).collect()
}
