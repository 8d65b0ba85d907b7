//! Plays the legislators, and the operators who upgrade.

use lgi_abi::manifest::Kind;
use lgi_controller::{Controller, Trial};
use lgi_engine::{Chain, Module, Successor, ids};
use lgi_protocol::Succession;
use lgi_protocol::api::{Code, Outcome, Problem};

use super::{Stage, find};
use crate::cast::{key_of, setting_of};
use crate::scenario::Upgrade;

impl Stage {
    /// Does as `lgi law upgrade` does. The answer is the first migration that fails, if one does.
    pub(super) fn upgrade(&mut self, upgrade: &Upgrade) -> Result<Outcome, Problem> {
        let (successor, at) = (self.successor(upgrade)?, upgrade.at.as_deref());
        for controller in self.network.select(at) {
            if let Some(failure) = try_on(controller, &successor)? {
                return Ok(failure);
            }
        }
        self.upgrades += 1;
        self.world.last_upgrade = self.upgrades;
        for controller in self.network.select(at) {
            controller.upgrade(&successor)?;
            controller.finish_moving()?;
        }
        if let Some(auditor) = &self.auditor {
            let moved = auditor.follow_upgrade(&mut self.world.community, &mut self.network)?;
            self.recent.concerned.extend(moved);
        }
        Ok(Outcome::Accepted)
    }

    fn successor(&self, Upgrade { signer, old, new, .. }: &Upgrade) -> Result<Successor, Problem> {
        let old = find(&self.laws, old)?;
        let modules = match new {
            Some(new) => find(&self.laws, new)?.modules().cloned().collect(),
            None => reissued(old)?,
        };
        let name = modules.last().map_or("", Module::name);
        let id = ids(modules.iter().map(Module::digest)).pop().unwrap_or(old.id());
        Ok(Successor {
            succession: Succession::new(&key_of(signer), old.id(), name, id),
            signatures: self.laws.values().flat_map(Chain::signatures).cloned().collect(),
            modules,
        })
    }
}

/// The trial is no event, and leaves only the rulings that keep the upgrade from happening.
fn try_on(controller: &mut Controller, successor: &Successor) -> Result<Option<Outcome>, Problem> {
    let (mut trial, prompts) = (Trial::default(), controller.rehearsal().prompts.clone());
    while !trial.is_over {
        trial = controller.try_upgrade(successor, trial)?;
    }
    let failure = trial.report.failures.into_iter().next().map(|unmoved| unmoved.outcome);
    let rehearsal = controller.rehearsal();
    rehearsal.hearings.retain(|hearing| failure.is_some() && hearing.judgement.ruling.is_err());
    if failure.is_none() {
        rehearsal.prompts = prompts;
    }
    Ok(failure)
}

/// The same rules under a new id: the last module, with itself bound as its predecessor.
fn reissued(chain: &Chain) -> Result<Vec<Module>, Problem> {
    let mut modules: Vec<_> = chain.modules().cloned().collect();
    let Some((last, superiors)) = modules.split_last_mut() else { return Ok(modules) };
    if let Some(superior) = superiors.iter().find(|it| it.legislator().is_some()) {
        let why = format!(
            "{} has a legislator, who signs only laws with a name, so say `to LAW`",
            superior.name()
        );
        return Err(Code::BadRequest.because(why));
    }
    let lacking = || format!("{} has no `predecessor`, so say `to LAW`", chain.name());
    let name =
        setting_of(last, &Kind::Predecessor).ok_or_else(|| Code::BadRequest.because(lacking()))?;
    let copy = last.bind(&[(name, &last.digest().to_string())]);
    *last = copy.map_err(|error| Code::BadRequest.because(error))?;
    Ok(modules)
}
