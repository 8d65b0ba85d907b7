//! A place in the search.

use std::rc::Rc;

use super::lexicon::Lexicon;
use super::odds::{self, Route};
use super::outline::{self, Outline, fingerprint};
use crate::scenario::Step;
use crate::stage::{Agent, Moment, Stage};

/// A state of the community, and the way there. Clones are cheap.
#[derive(Clone)]
pub(super) struct Position {
    pub(super) moment: Rc<Moment>,
    pub(super) path: Rc<[Rc<Step>]>,
    pub(super) fingerprint: u64,
    /// In the order of their names.
    pub(super) agents: Rc<[(Rc<Agent>, Outline)]>,
}

impl Position {
    pub(super) fn start(stage: &Stage) -> Self {
        let (path, agents) = Default::default();
        Self {
            moment: Rc::new(stage.moment()),
            path,
            fingerprint: fingerprint(&stage.world),
            agents,
        }
    }

    /// Where the stage is, now that it has played these steps from here.
    pub(super) fn after(&self, steps: &[Step], stage: &Stage, lexicon: &Lexicon) -> Self {
        let outlined = |agent: &Rc<Agent>| {
            let known = self.agents.iter().find(|(known, _)| Rc::ptr_eq(known, agent));
            known.cloned().unwrap_or_else(|| (agent.clone(), outline::of_agent(agent, lexicon)))
        };
        Self {
            path: self.path.iter().cloned().chain(steps.iter().cloned().map(Rc::new)).collect(),
            agents: stage.world.community.agents.values().map(outlined).collect(),
            ..Self::start(stage)
        }
    }

    pub(super) fn outline(&self, name: &str) -> Option<Outline> {
        self.agents.iter().find(|(agent, _)| agent.name == name).map(|&(_, outline)| outline)
    }

    /// Those that had a part in the last few steps.
    pub(super) fn lately(&self) -> Vec<&(Rc<Agent>, Outline)> {
        let names = self.path.iter().rev().take(2).flat_map(|step| step.parties());
        names.filter_map(|name| self.agents.iter().find(|(agent, _)| agent.name == name)).collect()
    }

    pub(super) fn route(&self, from: &str, functor: Option<&str>, to: &str) -> Route {
        let [from, to] = [from, to].map(|name| self.outline(name).unwrap_or_default());
        Route { from, kind: odds::kind(functor), to }
    }
}
