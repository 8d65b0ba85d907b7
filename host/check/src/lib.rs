//! Scenarios, which are stories with expectations, and a search for the stories in which a law goes
//! wrong. Both run on the real controller and real Wasm, with a virtual clock and throwaway keys.
//!
//! This crate is published only so that `lgi` can be. Its API may change in any release.

mod cast;
mod expect;
mod hostile;
mod meter;
mod run;
mod scenario;
mod search;
mod stage;
mod terms;
mod trial;

use std::path::{Path, PathBuf};

use lgi_engine::{Engine, HostError};
use lgi_protocol::api::Explanation;

pub use meter::{Cost, Kind, Meter};
use run::Observer;
pub use search::{Check, Explored, Finding, FindingKind, Invariant, Report, SetUp, Unusable};
pub use trial::{Reply, Step, Trial};

/// Runs scenarios and checks. Those that share a module share its compiled code.
pub struct Runner {
    engine: Engine,
    modules: Option<PathBuf>,
}

/// A scenario that passed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Pass {
    /// How many expectations held.
    pub expectations: usize,
    /// The first few faults that no actor was told of, each with the line that led to it.
    pub warnings: Vec<(usize, String)>,
}

/// Why a scenario did not pass.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {message}")]
pub struct Flaw {
    /// Whether the scenario or the laws are wrong.
    pub kind: FlawKind,
    /// The line, from 1.
    pub line: usize,
    /// For a syntax error the character in that line, from 1.
    pub column: Option<usize>,
    /// What is wrong, or what happened instead.
    pub message: String,
    /// What else went wrong since the last action, which often explains it.
    pub notes: Vec<String>,
}

/// A kind of [`Flaw`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FlawKind {
    /// It ran, and the laws did not do as it says.
    Failed,
    /// It cannot be run.
    Unusable,
}

impl FlawKind {
    fn at(self, line: usize, message: impl ToString) -> Flaw {
        Flaw { kind: self, line, column: None, message: message.to_string(), notes: Vec::new() }
    }
}

impl Runner {
    /// A runner. `NAME.wasm` in the folder `modules` takes the place of the bundled law `NAME`.
    pub fn new(modules: Option<PathBuf>) -> Result<Self, HostError> {
        Ok(Self { engine: Engine::new(None)?, modules })
    }

    /// Runs a scenario whose paths start from `folder`.
    pub fn run(&self, text: &str, folder: &Path) -> Result<Pass, Flaw> {
        self.play(text, folder, Observer::Nobody)
    }

    /// The same, calling `tracer` with each ruling and the line that led to it.
    pub fn trace(
        &self,
        text: &str,
        folder: &Path,
        mut tracer: impl FnMut(usize, Explanation),
    ) -> Result<Pass, Flaw> {
        self.play(text, folder, Observer::Tracer(&mut tracer))
    }

    /// The same, giving each ruling to `meter`.
    pub fn measure(&self, text: &str, folder: &Path, meter: &mut Meter) -> Result<Pass, Flaw> {
        self.play(text, folder, Observer::Meter(meter))
    }

    fn play(&self, text: &str, folder: &Path, observer: Observer<'_>) -> Result<Pass, Flaw> {
        let scenario = scenario::parse(text)?;
        let laws = cast::laws(&scenario.laws, &scenario.controllers, self, folder)?;
        run::run(&scenario, &self.engine, laws, observer)
    }
}
