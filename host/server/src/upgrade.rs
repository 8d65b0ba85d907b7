//! An upgrade goes through the agents a few at a time, so that other requests are served meanwhile.

use std::time::Duration;

use lgi_controller::Trial;
use lgi_engine::Successor;
use lgi_protocol::api::{Problem, Upgrade};

use crate::driver::Handle;

/// How often it looks whether all have moved.
const POLL: Duration = Duration::from_millis(20);

/// What an upgrade would do.
pub(crate) async fn trial(controller: &Handle, successor: &Successor) -> Result<Upgrade, Problem> {
    let mut trial = Trial::default();
    while !trial.is_over {
        let successor = successor.clone();
        trial =
            controller.insist(move |controller| controller.try_upgrade(&successor, trial)).await?;
    }
    Ok(trial.report)
}

/// Upgrades, unless the trial finds an agent that could not follow. Once that has begun, the
/// controller carries it through whether or not anybody waits here.
pub(crate) async fn run(controller: &Handle, successor: Successor) -> Result<Upgrade, Problem> {
    let planned = trial(controller, &successor).await?;
    if planned.failed > 0 && !planned.laws.is_empty() {
        return Ok(planned);
    }
    let enforced = successor.clone();
    controller.insist(move |controller| controller.upgrade(&enforced)).await?;
    while controller.insist(|controller| controller.is_moving()).await? {
        tokio::time::sleep(POLL).await;
    }
    // An agent's state may have changed since it was tried.
    let Upgrade { failed, failures, .. } = trial(controller, &successor).await?;
    let agents = (planned.agents + planned.failed).saturating_sub(failed);
    Ok(Upgrade { in_force: true, agents, failed, failures, ..planned })
}
