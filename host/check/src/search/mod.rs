//! The conformance search: `lgi check`.
//!
//! It speaks in the steps of a scenario, so whatever it finds can be written down and played again.

mod coverage;
mod exhaustive;
mod explorer;
mod hindrance;
mod lexicon;
mod moves;
mod odds;
mod outline;
mod plan;
mod position;
mod proposals;
mod random;
mod report;
mod set_up;
mod shrink;
mod story;
mod symptom;
mod troupe;
mod uptake;
mod values;
mod variants;

use std::path::Path;

use lgi_abi::manifest::Kind;
use lgi_protocol::LawSignature;
use lgi_protocol::api::{Level, Problem};

use crate::stage::Stage;
use crate::{Flaw, FlawKind, Runner, cast, terms};
use explorer::Explorer;
use lexicon::Lexicon;
use plan::Plan;
pub use report::{Explored, Finding, FindingKind, Invariant, Report};
use set_up::Script;
pub use set_up::SetUp;

/// How many events one step may set off before it is given up.
const PATIENCE: usize = 200;

/// Those among which a hostile subordinate is tried a second time.
const CONTROLLERS: [&str; 2] = ["east", "west"];

/// What to check, and how hard.
#[derive(Clone, Debug)]
pub struct Check {
    /// Root first: bundled names or paths.
    pub chain: Vec<String>,
    /// Other chains whose agents take part.
    pub peers: Vec<Vec<String>>,
    /// Makes the first community, in the place of one that the search makes up.
    pub set_up: Option<SetUp>,
    /// Those that the chain's legislators require.
    pub signatures: Vec<LawSignature>,
    /// Values for settings, as a scenario's `set` takes them. Each is for every module that has it.
    pub settings: Vec<(String, String)>,
    /// Whether to put a subordinate that proposes anything under the chain.
    pub hostile: bool,
    /// The same one gives the same search.
    pub seed: u64,
    /// About how many events to rule on.
    pub events: u64,
    /// To what depth the search is exhaustive. Without it, as deep as a fifth of the events allow.
    pub depth: Option<usize>,
}

/// A check that could not be made.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct Unusable(String);

/// What ends a check before it has a report.
enum Stop {
    /// A controller would refuse the chain, or no actor can adopt it.
    Refused(String),
    /// No hostile subordinate can stand under the chain with these levels.
    Closed(Vec<Level>),
    /// The laws cannot be set up as they were given.
    Unusable(String),
    /// A controller has failed in the middle of the search.
    Broken(Problem),
}

impl Check {
    /// The events of a search that nobody has set a number for.
    pub const EVENTS: u64 = 100_000;

    /// A check of a chain alone, with everything else as usual.
    pub fn new(chain: Vec<String>) -> Self {
        let (peers, signatures, settings) = Default::default();
        Self {
            chain,
            peers,
            set_up: None,
            signatures,
            settings,
            hostile: false,
            seed: 0,
            events: Self::EVENTS,
            depth: None,
        }
    }

    /// How many more events a hostile subordinate may get, on linked controllers.
    pub fn linked_events(&self) -> u64 {
        if self.hostile && self.set_up.is_none() { self.events.div_ceil(3) } else { 0 }
    }
}

impl Runner {
    /// Checks a chain whose paths start from `folder`. `progress` is told how many events have been
    /// ruled on.
    pub fn check(
        &self,
        check: &Check,
        folder: &Path,
        mut progress: impl FnMut(u64),
    ) -> Result<Report, Unusable> {
        match self.search_all(check, folder, &mut progress) {
            Ok(report) => Ok(report),
            Err(Stop::Refused(why)) => Ok(Report::refused(check, why)),
            Err(Stop::Closed(chain)) => Ok(Report::closed(check, chain)),
            Err(Stop::Unusable(why) | Stop::Broken(Problem { message: why, .. })) => {
                Err(Unusable(why))
            }
        }
    }

    /// One controller comes first, so that a finding has links only if it needs them.
    fn search_all(
        &self,
        check: &Check,
        folder: &Path,
        progress: &mut dyn FnMut(u64),
    ) -> Result<Report, Stop> {
        let read = |path: &str| cast::read(path, self, folder).ok();
        if let Some(script) = check.set_up.as_ref().map(SetUp::read).transpose()? {
            let check = script.widen(check, |path| Some(read(path)?.name().to_owned()));
            return self.search(&check, Some(&script), &script.controllers, folder, progress);
        }
        let report = self.search(check, None, &[], folder, progress)?;
        let root = check.chain.first().and_then(|path| read(path));
        let crosses_links =
            root.is_some_and(|it| cast::setting_of(&it, &Kind::Controllers).is_some());
        if !(check.hostile && report.passed && crosses_links) {
            return Ok(report);
        }
        let check = Check { events: check.linked_events(), ..check.clone() };
        let mut progress = |events| progress(report.explored.events + events);
        match self.search(&check, None, &CONTROLLERS.map(String::from), folder, &mut progress) {
            Ok(linked) => Ok(report.with_links(linked)),
            Err(Stop::Refused(why) | Stop::Unusable(why)) => Ok(report.without_links(&why)),
            Err(stop) => Err(stop),
        }
    }

    fn search(
        &self,
        check: &Check,
        script: Option<&Script>,
        controllers: &[String],
        folder: &Path,
        progress: &mut dyn FnMut(u64),
    ) -> Result<Report, Stop> {
        let stage = |plan: &Plan| -> Result<Stage, Stop> {
            let laws = cast::laws(&plan.staged_laws(), controllers, self, folder)?;
            Ok(Stage::new(&self.engine, controllers, laws, PATIENCE, true)?)
        };
        let mut plan = Plan::new(check, controllers, self, folder)?;
        let mut lexicon = {
            let stage = stage(&plan)?;
            let lexicon = Lexicon::new(&plan, &stage.laws);
            let mut idle = |_| ();
            let mut explorer = Explorer::new(stage, lexicon, check, &mut idle);
            match script {
                Some(script) => script.play(&mut explorer, &plan).map(|_| explorer.lexicon)?,
                None => troupe::scout(explorer, &plan)?,
            }
        };
        if check.hostile {
            plan.add_hostile_variants(&lexicon);
        }

        let stage = stage(&plan)?;
        lexicon.take_in(&plan, &stage.laws);
        let mut explorer = Explorer::new(stage, lexicon, check, progress);
        let troupe = match script {
            Some(script) => script.play(&mut explorer, &plan)?,
            None => troupe::gather(&mut explorer, &plan)?,
        };
        let exhausted = exhaustive::search(&mut explorer, &troupe, check)?;
        random::search(&mut explorer, check.events)?;
        hindrance::try_upgrades(&mut explorer, &plan)?;
        Report::new(explorer, &plan, check, exhausted)
    }
}

impl From<Flaw> for Stop {
    fn from(Flaw { kind, message, .. }: Flaw) -> Self {
        match kind {
            FlawKind::Failed => Self::Refused(message),
            FlawKind::Unusable => Self::Unusable(message),
        }
    }
}

impl From<Problem> for Stop {
    fn from(problem: Problem) -> Self {
        Self::Broken(problem)
    }
}
