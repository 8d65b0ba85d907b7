//! Takes short random walks, each from a position where something new was seen.

use lgi_protocol::api::Problem;

use super::explorer::Explorer;
use super::moves::{Chooser, Phase};
use super::position::Position;
use crate::scenario::Step;

/// How many steps one walk tries, and how many of them may have an effect.
const TRIES: usize = 24;
const STRIDES: usize = 6;
/// For how many events it goes on after a finding, for others and for shorter ways to it.
const AFTERMATH: u64 = 5000;

/// The first walks only send and wait, which gets furthest into a law. The later ones go on from
/// wherever those got to.
pub(super) fn search(explorer: &mut Explorer<'_>, events: u64) -> Result<(), Problem> {
    let (start, left, mut end) = (explorer.events, events.saturating_sub(explorer.events), events);
    explorer.is_thorough = false;
    while explorer.events < end {
        if explorer.has_findings() {
            end = end.min(explorer.events + AFTERMATH);
        }
        let phase = match explorer.events - start {
            used if used < left / 5 * 2 => Phase::Calm,
            used if used < left / 10 * 7 || !explorer.hostile => Phase::Eventful,
            _ => Phase::Upgrading,
        };
        // So much is new after an upgrade that no walk would start before one again.
        let goes_back = phase == Phase::Upgrading && explorer.rng.u8(..4) == 0;
        let is_fit = |it: &Position| !(goes_back && it.moment.world.is_upgraded());
        let Some(position) = explorer.coverage.pick(&mut explorer.rng, is_fit) else { break };
        explorer.go_to(&position);
        let calm = phase == Phase::Calm;
        match (position.moment.world.holding, explorer.rng.u8(..3)) {
            (false, 0) if !calm => drop(explorer.attempt(&[Step::Hold])?),
            (true, chance) if calm || chance == 0 => drop(explorer.attempt(&[Step::Flow])?),
            _ => {}
        }
        walk(explorer, phase)?;
    }
    Ok(())
}

fn walk(explorer: &mut Explorer<'_>, phase: Phase) -> Result<(), Problem> {
    let mut strides = 0;
    for _ in 0..TRIES {
        let steps = Chooser::new(explorer).choose(phase);
        strides += usize::from(explorer.attempt(&steps)?);
        if strides == STRIDES {
            break;
        }
    }
    Ok(())
}
