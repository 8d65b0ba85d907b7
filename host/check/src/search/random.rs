//! Takes short random walks, each from a position where something new was seen.

use lgi_protocol::api::Problem;

use super::explorer::Explorer;
use super::moves::Chooser;
use crate::scenario::Step;

/// How many steps one walk tries, and how many of them may have an effect.
const TRIES: usize = 24;
const STRIDES: usize = 6;
/// For how many events it goes on after a finding, for others and for shorter ways to it.
const AFTERMATH: u64 = 5000;

/// The first walks only send and wait, which gets furthest into a law. The later ones also hold
/// messages, lose them, and bring newcomers and certificates, wherever the first ones got to.
pub(super) fn search(explorer: &mut Explorer<'_>, events: u64) -> Result<(), Problem> {
    let (calm_until, mut end) =
        (explorer.events + events.saturating_sub(explorer.events) / 5 * 2, events);
    explorer.is_thorough = false;
    while explorer.events < end {
        if explorer.has_findings() {
            end = end.min(explorer.events + AFTERMATH);
        }
        let Some(position) = explorer.coverage.pick(&mut explorer.rng) else { break };
        explorer.go_to(&position);
        let calm = explorer.events < calm_until;
        match (position.moment.world.holding, explorer.rng.u8(..3)) {
            (false, 0) if !calm => drop(explorer.attempt(&[Step::Hold])?),
            (true, chance) if calm || chance == 0 => drop(explorer.attempt(&[Step::Flow])?),
            _ => {}
        }
        walk(explorer, calm)?;
    }
    Ok(())
}

fn walk(explorer: &mut Explorer<'_>, calm: bool) -> Result<(), Problem> {
    let mut strides = 0;
    for _ in 0..TRIES {
        let steps = Chooser::new(explorer).choose(calm);
        strides += usize::from(explorer.attempt(&steps)?);
        if strides == STRIDES {
            break;
        }
    }
    Ok(())
}
