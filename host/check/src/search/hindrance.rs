//! What a hostile subordinate can do to its superiors and break no invariant: hide their rulings
//! from the journal, and hold up their upgrades.

use lgi_controller::Hearing;
use lgi_protocol::api::{Outcome, Problem};

use super::FindingKind;
use super::explorer::Explorer;
use super::plan::Plan;
use super::symptom::Symptom;
use crate::cast::Laws;
use crate::hostile;
use crate::scenario::{Step, Upgrade};
use crate::stage::Stage;

/// From how many positions the root is upgraded. Each time, every law is admitted anew.
const UPGRADES: usize = 4;

/// Ends a search, since invariants are not judged after an upgrade of the law that states them.
pub(super) fn try_upgrades(explorer: &mut Explorer<'_>, plan: &Plan) -> Result<(), Problem> {
    let Some(upgrade) = plan.root_upgrade() else { return Ok(()) };
    let mut positions = Vec::new();
    for is_upgraded in [false, true].into_iter().cycle().take(UPGRADES) {
        let rng = &mut explorer.rng;
        positions
            .extend(explorer.coverage.pick(rng, |it| it.moment.world.is_upgraded() == is_upgraded));
    }
    for position in positions {
        explorer.go_to(&position);
        explorer.attempt(&[Step::Upgrade(upgrade.clone())])?;
    }
    Ok(())
}

/// Those of the step that was just played.
pub(super) fn symptoms(stage: &Stage, step: Option<&Step>) -> impl Iterator<Item = Symptom> {
    let hidden = stage.recent.hearings.iter().filter_map(|it| concealment(it, &stage.laws));
    hidden.chain(step.and_then(|step| held_up_upgrade(stage, step)))
}

/// The journal would have only the names of a superior's operations, and without the hostile levels
/// it would have them whole.
fn concealment(hearing: &Hearing, laws: &Laws) -> Option<Symptom> {
    let Hearing { chain, judgement, .. } = hearing;
    // No law can say that the arguments of a new agent hold no password, so none could mend that.
    let event = hearing.event().filter(|event| !event.is_first())?;
    let hidden_from = chain.secret_from(&event, judgement)?;
    let first = hostile::first_level(chain)?;
    let superiors_id = *chain.ids().get(usize::from(first).checked_sub(1)?)?;
    let superiors = laws.values().find(|law| law.id() == superiors_id)?;

    let mut theirs = judgement.clone();
    theirs.passwords.retain(|password| password.level < first);
    let shown_to = superiors.secret_from(&event, &theirs).map_or(first, |level| level.min(first));
    let mut operations = judgement.ruling.as_ref().ok()?.operations();
    let (level, _) = operations.find(|(level, _)| (hidden_from..shown_to).contains(level))?;
    let law = chain.name_at(level);
    let message = format!(
        "a subordinate can hide a ruling of {law}'s from the journal, by saying that it has a \
         password; `lgi test --trace` shows that. To prevent it, declare the law's messages, and \
         grant neither `set-password` nor `create`"
    );
    Some(hindered(law, "journal", message))
}

fn held_up_upgrade(stage: &Stage, step: &Step) -> Option<Symptom> {
    let Step::Upgrade(Upgrade { old, new: None, .. }) = step else { return None };
    let why = match &stage.answer {
        Ok(Outcome::Accepted) => return None,
        Ok(outcome) => format!("it was {outcome}"),
        Err(problem) => problem.message.clone(),
    };
    let law = stage.laws.get(old)?.name();
    Some(hindered(law, "upgrade", format!("a subordinate can hold up an upgrade of {law}: {why}")))
}

fn hindered(law: &str, subject: &str, message: String) -> Symptom {
    let (law, subject) = (law.to_owned(), subject.to_owned());
    Symptom { kind: FindingKind::Hindered, law, subject, message, proposed: Vec::new() }
}
