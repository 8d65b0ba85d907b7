//! What a check found, and how far it looked.

use std::collections::BTreeSet;

use lgi_protocol::api::Level;
use serde::Serialize;

use super::exhaustive::Exhausted;
use super::explorer::{Case, Explorer};
use super::plan::Plan;
use super::shrink::{Shrinker, length};
use super::story::scenario;
use super::symptom::Symptom;
use super::{Check, Stop};

/// The result of a check.
#[derive(Clone, Debug, Serialize)]
pub struct Report {
    /// Whether there are no findings. The search is bounded, so that is no proof.
    pub passed: bool,
    /// The chain as it was given, root first. It is empty if that was not admitted.
    pub chain: Vec<Level>,
    /// Whether a hostile subordinate was to stand below it.
    pub hostile: bool,
    /// Whether none could, since the chain is closed. Nothing was searched then.
    pub closed: bool,
    /// Those of the chain and of its peers.
    pub invariants: Vec<Invariant>,
    /// What fails the check.
    pub findings: Vec<Finding>,
    /// What does not.
    pub warnings: Vec<Finding>,
    /// How far it looked.
    pub explored: Explored,
}

/// An invariant that was judged.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Invariant {
    /// The module that states it.
    pub law: String,
    /// Its name.
    pub name: String,
}

/// Something that is wrong, or may be.
#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    /// Of what sort.
    pub kind: FindingKind,
    /// The module that it concerns, if there is one.
    pub law: Option<String>,
    /// The name of the invariant, if one is broken.
    pub invariant: Option<String>,
    /// For people.
    pub message: String,
    /// A scenario that shows it. Unless this is a warning, that fails until it is mended.
    pub scenario: Option<String>,
    /// That scenario's steps after its set-up.
    pub steps: Option<usize>,
    /// What tells it from others of its kind in the same law.
    #[serde(skip)]
    subject: String,
}

/// The sort of a [`Finding`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum FindingKind {
    /// A controller would not load the chain, or no actor could adopt it.
    Admission,
    /// A subordinate tried something that a superior protects or has not granted.
    Protected,
    /// An invariant was broken.
    Invariant,
    /// A law trapped, passed a limit such as its fuel, or made a ruling that does not balance.
    Fault,
    /// A warning: a superior's `rewrite` refused every proposal of some kind.
    Stopped,
    /// A warning: a hostile subordinate had some of a conserved quantity journalled as lost.
    Lost,
    /// A warning: a hostile subordinate hid a superior's ruling from the journal, or held up its upgrade.
    Hindered,
    /// A warning: a counter passed the largest integer, and the host failed that event.
    Overflow,
    /// A warning: one step set off events without end.
    Restless,
    /// A warning: no message of some kind was ever accepted.
    NeverAccepted,
    /// A warning: the check may not be the one that was meant.
    SetUp,
}

/// How far a search went.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Explored {
    /// What makes it again.
    pub seed: u64,
    /// The steps that were tried.
    pub steps: u64,
    /// The events that were ruled on.
    pub events: u64,
    /// How many of those were on linked controllers.
    pub linked: u64,
    /// The distinct states of the community that were reached.
    pub states: usize,
    /// The length up to which every sequence of steps was tried.
    pub depth: usize,
    /// The agents that acted in those sequences.
    pub actors: usize,
    /// The different sends in them.
    pub sends: usize,
}

impl Report {
    pub(super) fn refused(check: &Check, why: String) -> Self {
        let findings = vec![Finding::plain(FindingKind::Admission, None, why)];
        Self { findings, ..Self::unsearched(check) }
    }

    pub(super) fn closed(check: &Check, chain: Vec<Level>) -> Self {
        Self { passed: true, chain, closed: true, ..Self::unsearched(check) }
    }

    /// Adds a search of the same chain on linked controllers.
    pub(super) fn with_links(mut self, linked: Self) -> Self {
        if let Some(refusal) = linked.findings.iter().find(|it| it.kind == FindingKind::Admission) {
            return self.without_links(&refusal.message);
        }
        for warning in linked.warnings.into_iter().filter(|it| it.scenario.is_some()) {
            let is_same = |it: &Finding| {
                (it.kind, &it.law, &it.subject) == (warning.kind, &warning.law, &warning.subject)
            };
            if !self.warnings.iter().any(is_same) {
                self.warnings.push(warning);
            }
        }
        let explored = Explored {
            steps: self.explored.steps + linked.explored.steps,
            events: self.explored.events + linked.explored.events,
            linked: linked.explored.linked,
            states: self.explored.states + linked.explored.states,
            ..self.explored
        };
        Self { passed: linked.passed, findings: linked.findings, explored, ..self }
    }

    pub(super) fn without_links(mut self, why: &str) -> Self {
        let message = format!("linked controllers were not tried: {why}");
        self.warnings.push(Finding::plain(FindingKind::SetUp, None, message));
        self
    }

    fn unsearched(check: &Check) -> Self {
        Self {
            passed: false,
            chain: Vec::new(),
            hostile: check.hostile,
            closed: false,
            invariants: Vec::new(),
            findings: Vec::new(),
            warnings: Vec::new(),
            explored: Explored { seed: check.seed, ..Explored::default() },
        }
    }

    pub(super) fn new(
        mut explorer: Explorer<'_>,
        plan: &Plan,
        check: &Check,
        exhausted: Exhausted,
    ) -> Result<Self, Stop> {
        let mut cases = std::mem::take(&mut explorer.cases);
        cases.retain(|case| !explorer.uptake.excuses(&case.symptom));
        // A search that has ended early cannot say what never happens.
        if cases.iter().any(|case| case.symptom.kind.fails()) {
            cases.retain(|case| case.symptom.kind != FindingKind::Stopped);
        }
        let cases = cases.into_iter();
        let shown: Vec<_> =
            cases.filter_map(|case| Finding::shrunk(&mut explorer, plan, case)).collect();
        let (mut findings, mut warnings): (Vec<_>, _) =
            shown.into_iter().partition(|it| it.kind.fails());
        findings.sort_by_key(|finding| finding.steps);
        let mut seen = BTreeSet::new();
        findings.retain(|it| {
            it.invariant.is_none() || seen.insert((it.law.clone(), it.invariant.clone()))
        });

        let invariants = judged(&explorer, plan);
        let set_up = |message| Finding::plain(FindingKind::SetUp, None, message);
        warnings.extend(plan.warnings.iter().cloned().map(set_up));
        for law in &plan.others {
            let chain = explorer.stage.laws.get(law);
            if findings.is_empty()
                && chain.is_some_and(|it| !explorer.coverage.has_had_agent_under(it.id()))
            {
                warnings.push(set_up(format!("no actor could adopt {law}, so it took no part")));
            }
        }
        if invariants.is_empty() {
            warnings.push(set_up(
                "no invariant was judged, so only faults and protected terms were looked for"
                    .to_owned(),
            ));
        }
        let main = explorer
            .stage
            .laws
            .get(&plan.main)
            .ok_or_else(|| Stop::Unusable("there is no chain".to_owned()))?;
        if findings.is_empty() && !explorer.coverage.has_had_agent_under(main.id()) {
            let why =
                explorer.uptake.unadopted.get(&main.id()).map(|why| format!("; it was {why}"));
            let message = format!(
                "no actor could adopt it, so nothing was checked{}",
                why.unwrap_or_default()
            );
            findings.push(Finding::plain(FindingKind::Admission, Some(main.name()), message));
        } else if findings.is_empty() && !check.hostile {
            for (law, functor, why) in explorer.uptake.never_accepted(main) {
                let why = why.map(|why| format!("; {why}")).unwrap_or_default();
                let message = format!(
                    "{law}'s message {} was never accepted{why}",
                    lgi_abi::TermBuf::text(functor)
                );
                warnings.push(Finding::plain(FindingKind::NeverAccepted, Some(law), message));
            }
        }

        let Exhausted { depth, agents: actors, sends } = exhausted;
        let (steps, events, states) =
            (explorer.steps, explorer.events, explorer.coverage.states.len());
        let linked = if plan.controllers.len() > 1 { events } else { 0 };
        Ok(Self {
            passed: findings.is_empty(),
            chain: plan.levels.clone(),
            hostile: check.hostile,
            closed: false,
            invariants,
            findings,
            warnings,
            explored: Explored {
                seed: check.seed,
                steps,
                events,
                linked,
                states,
                depth,
                actors,
                sends,
            },
        })
    }
}

impl FindingKind {
    pub(super) fn fails(self) -> bool {
        matches!(self, Self::Admission | Self::Protected | Self::Invariant | Self::Fault)
    }
}

impl Finding {
    fn plain(kind: FindingKind, law: Option<&str>, message: String) -> Self {
        Self {
            kind,
            law: law.map(str::to_owned),
            invariant: None,
            message,
            scenario: None,
            steps: None,
            subject: String::new(),
        }
    }

    fn shrunk(
        explorer: &mut Explorer<'_>,
        plan: &Plan,
        Case { symptom, witnesses }: Case,
    ) -> Option<Self> {
        let Explorer { stage, origin, hostile, .. } = explorer;
        let tried = if symptom.kind.fails() { witnesses.len() } else { 1 };
        let shrink = |path| {
            Shrinker { stage, origin, hostile: *hostile, symptom: symptom.clone() }.shrink(path)
        };
        let shrunk = witnesses.into_iter().take(tried).map(shrink);
        let (path, symptom) = shrunk.min_by_key(|(path, _)| (length(path), path.len()))?;
        let scenario = Some(scenario(explorer, plan, &symptom, &path));
        let Symptom { kind, law, subject, message, .. } = symptom;
        let invariant = (kind == FindingKind::Invariant).then(|| subject.clone());
        Some(Self {
            kind,
            law: Some(law),
            invariant,
            message,
            scenario,
            steps: Some(length(&path)),
            subject,
        })
    }
}

/// The invariants of every level that has had an agent.
fn judged(explorer: &Explorer<'_>, plan: &Plan) -> Vec<Invariant> {
    let chains = plan.laws.iter().filter_map(|law| explorer.stage.laws.get(&law.name));
    let modules = chains
        .filter(|it| explorer.coverage.has_had_agent_under(it.id()))
        .filter_map(|it| it.modules().last());
    let stated =
        modules.flat_map(|it| it.manifest().invariants.iter().map(|name| (it.name(), name)));
    stated.map(|(law, name)| Invariant { law: law.to_owned(), name: name.clone() }).collect()
}
