//! A first community that a scenario makes, for laws whose agents need more than a certificate.

use std::path::{self, PathBuf};

use super::explorer::Explorer;
use super::plan::Plan;
use super::troupe::Troupe;
use super::{Check, Stop};
use crate::scenario::{self, Action, Law, Line, Step};

/// A scenario whose laws take part in a check, and from whose end the search starts.
#[derive(Clone, Debug)]
pub struct SetUp {
    /// Its file, from whose folder its paths start.
    pub path: PathBuf,
    /// Its lines. Expectations are passed over.
    pub text: String,
}

pub(super) struct Script {
    pub(super) controllers: Vec<String>,
    laws: Vec<Law>,
    steps: Vec<Step>,
}

impl SetUp {
    pub(super) fn read(&self) -> Result<Script, Stop> {
        let unusable = |why: &dyn ToString| {
            Stop::Unusable(format!("{}: {}", self.path.display(), why.to_string()))
        };
        let scenario = scenario::parse(&self.text).map_err(|flaw| unusable(&flaw))?;
        let (mut laws, mut steps) = (scenario.laws, Vec::new());
        let beside = |file: &str| {
            let file = path::absolute(self.path.with_file_name(file)).map_err(|e| unusable(&e))?;
            Ok::<_, Stop>(file.to_string_lossy().into_owned())
        };
        for law in &mut laws {
            for module in law.modules.iter_mut().filter(|it| lgi_laws::get(it).is_none()) {
                *module = beside(module)?;
            }
            for setting in &mut law.settings {
                if let Some(file) = setting.value.strip_prefix('@') {
                    setting.value = format!("@{}", beside(file)?);
                }
            }
        }
        for (number, line) in scenario.lines {
            match line {
                Line::Step(Step::Upgrade(_)) => {
                    return Err(unusable(&format!("line {number}: a set-up upgrades no law")));
                }
                Line::Step(step) => steps.push(step),
                Line::Expect(_) => {}
            }
        }
        Ok(Script { controllers: scenario.controllers, laws, steps })
    }
}

impl Script {
    /// The check with these laws for its first peers, and their settings unless it has its own. Its
    /// modules take the places of those with the same names.
    pub(super) fn widen(&self, check: &Check, name: impl Fn(&str) -> Option<String>) -> Check {
        let peers = self.laws.iter().map(|Law { modules, .. }| {
            let shared = check
                .chain
                .iter()
                .zip(modules)
                .take_while(|(ours, theirs)| name(ours) == name(theirs));
            let shared: Vec<_> = shared.map(|(ours, _)| ours.clone()).collect();
            [&shared, modules.split_at(shared.len()).1].concat()
        });
        let settings = self.laws.iter().flat_map(|law| &law.settings);
        let settings = settings.map(|it| (it.name.clone(), it.value.clone()));
        Check {
            peers: peers.chain(check.peers.iter().cloned()).collect(),
            settings: settings.chain(check.settings.iter().cloned()).collect(),
            ..check.clone()
        }
    }

    /// Where the script adopts the law that is checked, or if it has no such law the nearest above
    /// that, the agent gets the whole chain.
    pub(super) fn play(&self, explorer: &mut Explorer<'_>, plan: &Plan) -> Result<Troupe, Stop> {
        let stands_in = plan.chain.iter().rev().find(|law| plan.peers.contains(law));
        let mut names = Vec::new();
        for mut step in self.steps.iter().cloned() {
            match &mut step {
                Step::Act(agent, Action::Adopt { law, .. }) => {
                    let planned = self.laws.iter().zip(&plan.peers).find(|(it, _)| it.name == *law);
                    let planned = planned.map(|(_, planned)| planned);
                    let is_main = planned == stands_in;
                    law.clone_from(planned.filter(|_| !is_main).unwrap_or(&plan.main));
                    names.push((!is_main, agent.clone()));
                }
                Step::Act(_, Action::Send { to, .. }) if to.contains('/') => {
                    explorer.lexicon.logical.push(to.clone());
                }
                _ => {}
            }
            explorer.attempt(&[step])?;
        }
        names.sort_by_key(|&(is_peer, _)| is_peer);
        let position = explorer.here.clone();
        let names =
            names.into_iter().map(|(_, name)| name).filter(|it| position.outline(it).is_some());
        let names = names.collect();
        explorer.coverage.start_from([position.clone()]);
        Ok(Troupe { position, names })
    }
}
