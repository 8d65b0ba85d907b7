//! Plans an upgrade, tries it on every agent, and puts it in force.

use std::collections::BTreeSet;

use lgi_abi::{LawId, LawRef};
use lgi_engine::{AdmissionError, Chain, Migrated, Successor, identify};
use lgi_protocol::api::{Code, Migration, Replacement, Unmoved, Upgrade};

use crate::laws::describe;
use crate::moving::{Moved, is_due, shared_levels};
use crate::rows::{Key, LawRow, Table};
use crate::{Controller, Result};

/// How many agents one call tries.
const TRIED: usize = 256;
/// How many migrations and failures a report lists.
const LISTED: usize = 20;

/// An upgrade that is being tried on every agent, a few at a time.
#[derive(Clone, Debug, Default)]
pub struct Trial {
    /// What has been found so far.
    pub report: Upgrade,
    /// Whether that is all.
    pub is_over: bool,
    /// How many agents follow the upgrade only with their refinements as they were.
    rechained: u64,
    next: Option<Key>,
}

/// A law in service, and what it is to become.
struct Change {
    old: LawId,
    row: LawRow,
    new: Chain,
    /// Where its agents go. That is a later law than `new` if a refinement was loaded under its new
    /// superior beforehand, and upgraded there.
    latest: Chain,
}

impl Controller {
    /// Goes on with a trial. Nothing happens, and nothing is recorded.
    pub fn try_upgrade(&mut self, successor: &Successor, mut trial: Trial) -> Result<Trial> {
        let changes = self.plan(successor)?;
        let replacement = |Change { old, row, new, .. }: &Change| Replacement {
            old: *old,
            new: describe(new, row),
        };
        trial.report.laws = changes.iter().map(replacement).collect();
        let mut warnings = BTreeSet::new();
        for Change { old, latest, .. } in &changes {
            warnings.extend(latest.cautions(&self.chain(*old)?));
        }
        trial.report.warnings = warnings.into_iter().collect();
        let replaced = successor.succession.old;
        for _ in 0..TRIED {
            let from = trial.next.take().unwrap_or_else(|| Table::Agent.key());
            let Some((name, row, next)) = self.agent_from(&from)? else {
                trial.report.warnings.extend((trial.rechained > 0).then(|| {
                    let count = trial.rechained;
                    format!("a refinement's own migration fails at {count} of the agents, where it stays as it is")
                }));
                return Ok(Trial { is_over: true, ..trial });
            };
            trial.next = Some(next);
            let latest = self.latest(row.law)?;
            let new = match changes.iter().find(|change| change.old == latest) {
                Some(change) => change.latest.clone(),
                None => self.chain(latest)?,
            };
            let Some(level) = new.past().level_of(replaced).filter(|_| is_due(&row, &new)) else {
                continue;
            };
            let old = self.chain(row.law)?;
            // It has followed this upgrade, and lags only in a refinement.
            if level < old.last_level() && shared_levels(&old, &new) > level {
                continue;
            }
            // The visit is never carried out, so its state is dropped.
            let mut home = self.visit(&name, &row)?;
            let mut migrated = self.migrate(&mut home, &new)?;
            if migrated.is_err()
                && let Some((_, in_part)) = self.migrate_in_part(&mut home, &new, level + 1)?
            {
                (migrated, trial.rechained) = (Ok(in_part), trial.rechained + 1);
            }
            add_to(&mut trial.report, name, &new, migrated);
        }
        Ok(trial)
    }

    /// Puts the successor in force, and starts to move the agents. Doing so again tries again those
    /// that did not move.
    pub fn upgrade(&mut self, successor: &Successor) -> Result<()> {
        for Change { old, row, new, latest } in self.plan(successor)? {
            // A refinement that clashes with its new superior goes on only for the agents that it has.
            let clashes = identify(&new.modules().cloned().collect::<Vec<_>>()).is_err();
            self.hold(&new, row.retired || clashes)?;
            self.update_law(old, |row| row.successor = Some(new.id()))?;
            let is_retired = self.law(latest.id())?.retired;
            self.hold(&latest, is_retired)?;
        }
        self.start_moving();
        Ok(())
    }

    fn plan(&mut self, successor: &Successor) -> Result<Vec<Change>> {
        let (held, succession) = (self.held()?, &successor.succession);
        let later = held.iter().filter(|(chain, _)| chain.past().has(succession.old));
        let is_repeat =
            later.clone().any(|(it, _)| it.lineage().conforms(LawRef::Id(succession.new.id)));
        let rival = later.clone().next().map(|(chain, _)| match chain.renew(succession.old) {
            same if same == succession.old => chain.id(),
            renewed => renewed,
        });
        let (mut changes, mut passed_over) = (Vec::new(), None);
        for (chain, row) in held {
            if row.successor.is_none() && successor.replaces(&chain) {
                let new = match self.engine.succeed(&chain, successor) {
                    // Nothing takes a law away, so this one would hold its superior up for ever.
                    Err(error @ AdmissionError::Chain(_))
                        if row.retired && chain.id() != succession.old =>
                    {
                        passed_over = Some(error.problem());
                        continue;
                    }
                    new => new.map_err(|error| error.problem())?,
                };
                if chain.id() == succession.old && self.latest(new.id())? != new.id() {
                    let why = format!("{} has itself been replaced; upgrade in order", new.id());
                    return Err(Code::Conflict.because(why));
                }
                let signatures: Vec<_> = new.signatures().cloned().collect();
                let new = self.readmit(
                    new.modules().cloned().collect(),
                    &signatures,
                    new.past().clone(),
                )?;
                let latest = self.latest_after(&changes, &new, succession.old)?;
                changes.push(Change { old: chain.id(), row, new, latest });
            }
        }
        if changes.is_empty() && !is_repeat {
            let old = succession.old;
            return Err(match (passed_over, rival) {
                (Some(refusal), _) => refusal,
                (None, Some(rival)) => {
                    Code::Conflict.because(format!("{old} has given way to {rival} already"))
                }
                (None, None) => {
                    Code::NotFound.because(format!("the law to be replaced, {old}, is not loaded"))
                }
            });
        }
        Ok(changes)
    }

    /// The latest version of `new`, with its past and that of each planned change that ends there.
    fn latest_after(&mut self, planned: &[Change], new: &Chain, replaced: LawId) -> Result<Chain> {
        let id = self.latest(new.id())?;
        let later = match planned.iter().rfind(|change| change.latest.id() == id) {
            Some(change) => change.latest.clone(),
            None if id == new.id() => return Ok(new.clone()),
            None => self.chain(id)?,
        };
        let level = new.past().level_of(replaced).unwrap_or_default();
        self.engine.hand_down([new, &later], level).map_err(|error| error.problem())
    }
}

fn add_to(report: &mut Upgrade, agent: String, new: &Chain, migrated: Moved) {
    match migrated {
        Ok(Migrated { ruling, .. }) => {
            report.agents += 1;
            let operations = ruling.operations().map(|(by, op)| new.show(by, &op, false)).collect();
            if !ruling.is_empty() && report.migrations.len() < LISTED {
                report.migrations.push(Migration { agent, operations });
            }
        }
        Err(failure) => {
            report.failed += 1;
            if report.failures.len() < LISTED {
                report.failures.push(Unmoved { agent, outcome: new.explain(&failure) });
            }
        }
    }
}
