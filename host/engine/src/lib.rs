//! Turns modules into rulings.
//!
//! [`Module::parse`] screens one file, [`Engine::admit`] makes a [`Chain`] of several, and a
//! [`Worker`] rules on events under it. The engine keeps no agents and reads no clock.
//!
//! This crate is published only so that `lgi` can be. Its API may change in any release.

mod allowance;
mod audit;
mod books;
mod cache;
mod cascade;
mod chain;
mod conformance;
mod conservation;
mod deferred;
mod effort;
mod feasible;
mod fuel;
mod host;
mod instance;
mod instrument;
mod marks;
mod migration;
mod module;
mod past;
mod pedigree;
mod prompt;
mod recursion;
mod ruling;
mod screen;
mod secrets;
mod setting_file;
mod settings;
mod signatures;
mod stack;
mod succession;
mod survey;
mod trace;
mod versions;

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use lgi_abi::state::State;
use lgi_abi::{Audit, Level};
use lgi_protocol::api::{self, Problem};
use lgi_protocol::limits::MEMORY_BYTES;
use lgi_protocol::{Digest, LawSignature};
use wasmtime::{Config, WasmFeatures};

pub use audit::Broken;
use cache::Cache;
pub use chain::Chain;
use conformance::Scrutiny;
pub use conformance::{ChainError, identify, unguarded, verify};
pub use conservation::{Brought, Stamp, Tallies, Tally};
use host::Host;
use instance::{Code, Instances};
pub use migration::Migrated;
pub use module::{Module, ModuleError};
pub use past::Past;
pub use pedigree::{Pedigree, ids};
pub use prompt::Prompt;
use prompt::{Prompted, flooded};
pub use ruling::{
    Failure, FailureKind, HostError, HostFacts, Judgement, Occasion, Ruling, Step, clip,
};
pub use secrets::Password;
pub use settings::{Bound, Portal, SettingError};
pub use succession::{SuccessionError, Successor};
use survey::Survey;
pub use trace::{Move, Trace};
pub use versions::Earlier;

/// What tests and benchmarks need to run the same rulings in another kind of sandbox.
#[doc(hidden)]
pub mod unstable {
    pub use crate::cascade::rule;
    pub use crate::host::{Call, Export, Host, Sandbox, Stop};
}

/// Compiles modules, each once. Clones share their work.
#[derive(Clone)]
pub struct Engine(Arc<Shared>);

struct Shared {
    wasmtime: wasmtime::Engine,
    cache: Cache,
    code: Mutex<HashMap<Digest, Arc<CodeSlot>>>,
}

/// Locked during a compile, so that those who want the same code wait for it, and nobody else does.
type CodeSlot = Mutex<Option<Arc<Code>>>;

/// Why a chain was not admitted.
#[derive(Debug, thiserror::Error)]
pub enum AdmissionError {
    /// The module of this name is no usable law.
    #[error("{0}: {1}")]
    Module(String, ModuleError),
    /// The modules are laws, but not this chain.
    #[error(transparent)]
    Chain(#[from] ChainError),
    /// They are a chain, but cannot take the other's place.
    #[error(transparent)]
    Succession(#[from] SuccessionError),
    /// The fault is not in the modules.
    #[error(transparent)]
    Host(#[from] HostError),
}

impl AdmissionError {
    /// As the API reports it.
    pub fn problem(&self) -> Problem {
        match self {
            Self::Module(..) => api::Code::BadRequest.because(self),
            Self::Chain(ChainError::TooLarge) => api::Code::TooLarge.because(self),
            Self::Chain(_) | Self::Succession(_) => api::Code::NoChain.because(self),
            Self::Host(_) => api::Code::Unavailable.because(self),
        }
    }
}

impl Engine {
    /// An engine that keeps compiled code in the folder `cache`, if one is given. That code runs
    /// outside the sandbox's checks, so nobody else may be able to write there.
    pub fn new(cache: Option<PathBuf>) -> Result<Self, HostError> {
        let mut config = Config::new();
        config
            .wasm_features(WasmFeatures::all(), false)
            .wasm_features(screen::FEATURES | WasmFeatures::MULTI_MEMORY, true)
            .consume_fuel(true)
            .operator_cost(fuel::INSTRUCTIONS)
            // Only some systems can map a module's data, and then its start-up uses less fuel.
            .memory_init_cow(false)
            .max_wasm_stack(stack::WASM_BYTES)
            // No call is asynchronous, but wasmtime compares the two.
            .async_stack_size(stack::WASM_BYTES)
            .cranelift_nan_canonicalization(true)
            .wasm_backtrace_max_frames(None)
            .memory_may_move(false);
        // The default of 4 GiB for each memory saves the bounds checks.
        if !has_address_space() {
            config.memory_reservation(MEMORY_BYTES as u64).memory_guard_size(64 * 1024);
        }
        let wasmtime = wasmtime::Engine::new(&config).map_err(HostError::new)?;
        Ok(Self(Arc::new(Shared { wasmtime, cache: Cache::new(cache), code: Mutex::default() })))
    }

    /// Checks that `modules`, root first, refine one another, are bound
    /// and signed as they require, compile, and start.
    pub fn admit(
        &self,
        modules: Vec<Module>,
        signatures: &[LawSignature],
    ) -> Result<Chain, AdmissionError> {
        self.admit_with_past(modules, signatures, Past::default())
    }

    /// The same for a chain whose levels may have had earlier versions.
    pub fn admit_with_past(
        &self,
        modules: Vec<Module>,
        signatures: &[LawSignature],
        past: Past,
    ) -> Result<Chain, AdmissionError> {
        Chain::link(modules, Scrutiny::New, signatures, past, |module| self.code(module))
    }

    /// The same for one that has been admitted before. It may have agents, so what only keeps a new
    /// law out does not count against it.
    pub fn readmit(
        &self,
        modules: Vec<Module>,
        signatures: &[LawSignature],
        past: Past,
    ) -> Result<Chain, AdmissionError> {
        Chain::link(modules, Scrutiny::Held, signatures, past, |module| self.code(module))
    }

    /// The same for a chain that is only to be tried, and that nobody need have signed yet. A
    /// controller admits what it is to run for itself.
    pub fn admit_draft(&self, modules: Vec<Module>) -> Result<Chain, AdmissionError> {
        Chain::link(modules, Scrutiny::Draft, &[], Past::default(), |module| self.code(module))
    }

    /// How many modules this engine has had to compile.
    pub fn compilations(&self) -> u64 {
        self.0.cache.misses()
    }

    fn code(&self, module: &Module) -> Result<Arc<Code>, AdmissionError> {
        let slot = lock(&self.0.code).entry(module.code_digest()).or_default().clone();
        let mut slot = lock(&slot);
        if let Some(code) = &*slot {
            return Ok(code.clone());
        }
        let unusable = |error| AdmissionError::Module(module.name().to_owned(), error);
        let survey = Survey::of(module.bytes()).map_err(|e| unusable(e.into()))?;
        let wasm =
            instrument::instrument(module.bytes(), &survey).map_err(|e| unusable(e.into()))?;
        let compiled = self.0.cache.compile(&self.0.wasmtime, &wasm);
        let compiled = compiled.map_err(|e| unusable(ModuleError::Unlinkable(format!("{e:#}"))))?;
        let code = Code::new(module.code_digest(), &compiled, survey.items)?.map_err(unusable)?;
        Ok(slot.insert(Arc::new(code)).clone())
    }
}

/// Whether there is room for 8 GiB for each of thousands of modules.
fn has_address_space() -> bool {
    #[cfg(all(target_os = "linux", target_arch = "x86_64"))]
    return rlimit::Resource::AS.get().is_ok_and(|(limit, _)| limit == rlimit::INFINITY);
    #[cfg(not(all(target_os = "linux", target_arch = "x86_64")))]
    false
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Rules on one event at a time. It keeps one instance of each module, and resets it after every
/// call.
#[derive(Default)]
pub struct Worker {
    instances: Instances,
    host: Box<Host>,
}

impl Worker {
    /// Rules on an event. If the ruling stands, its changes are in `state`, where they can still be
    /// reverted; otherwise `state` is as it was.
    pub fn rule(
        &mut self,
        chain: &Chain,
        state: &mut State,
        occasion: Occasion<'_>,
    ) -> Result<Judgement, HostError> {
        cascade::run(&mut self.instances, &mut self.host, chain, state, occasion, None)
    }

    /// The same with a trace. A prompt stands in for the last level's module, and what it proposes
    /// is checked as the module's own operations would be.
    pub fn rehearse(
        &mut self,
        chain: &Chain,
        state: &mut State,
        occasion: Occasion<'_>,
        prompt: Option<&Prompt>,
    ) -> Result<Judgement, HostError> {
        let mut facts = HostFacts::default();
        let occasion = match prompt {
            Some(Prompt { is_flooded: true, .. }) => {
                flooded(occasion, chain.last_level(), &mut facts)
            }
            _ => occasion,
        };
        let mut sandbox = Prompted { sandbox: &mut self.instances, prompt };
        cascade::run(&mut sandbox, &mut self.host, chain, state, occasion, Some(Trace::default()))
    }

    /// Has one level judge its invariants. `facts` are runs of encoded [`Fact`](lgi_abi::Fact)s.
    pub fn audit(
        &mut self,
        chain: &Chain,
        level: Level,
        audit: Audit<'_>,
        facts: &[&[u8]],
    ) -> Result<Vec<Broken>, HostError> {
        audit::audit(&mut self.instances, chain, level, audit, facts)
    }
}
