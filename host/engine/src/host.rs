//! What a module can ask of the host during a call, apart from how the call is made.

use std::mem;

use lgi_abi::state::State;
use lgi_abi::term::Items;
use lgi_abi::{LawId, Level, Op, Pattern, Wire};
use lgi_protocol::limits::{
    ASSUMED_BYTES, LOG_LINES, MEMORY_BYTES, OPERATIONS, RULING_BYTES, STACK_VALUES,
};

use crate::chain::Link;
use crate::ruling::{Step, clip};
use crate::trace::FOUND;
use crate::{Chain, HostError, Module, Move, Trace};

/// A way to call modules such that no call sees what an earlier one did.
pub trait Sandbox {
    /// Calls an export, and returns its output. The module's imports go to `host`.
    fn call(&mut self, call: Call<'_>, host: &mut Box<Host>) -> Result<Vec<u8>, Stop>;
}

/// One call of a module.
pub struct Call<'a> {
    pub(crate) link: &'a Link,
    /// Which function.
    pub export: Export,
    /// Its argument.
    pub input: &'a [u8],
    /// What it may burn. The sandbox leaves here what is left.
    pub fuel: &'a mut u64,
}

impl Call<'_> {
    /// The module.
    pub fn module(&self) -> &Module {
        &self.link.module
    }
}

/// An export of `law.wit`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Export {
    /// `rule`.
    Rule,
    /// `rewrite`.
    Rewrite,
    /// `audit`.
    Audit,
}

/// Why a call gave no output.
#[derive(Debug, thiserror::Error)]
pub enum Stop {
    /// Through the module's doing.
    #[error("{0}")]
    Fault(String),
    /// Through the module's using up its fuel.
    #[error("it ran out of fuel")]
    OutOfFuel,
    /// Through the host's doing.
    #[error(transparent)]
    Host(#[from] HostError),
}

impl Stop {
    pub(crate) fn fault(reason: impl ToString) -> Self {
        Self::Fault(reason.to_string())
    }

    /// The reason for a fault, given the module's fuel and what it said before it trapped.
    pub(crate) fn into_reason(self, fuel: u64, panic: Option<String>) -> Result<String, HostError> {
        match (self, panic) {
            (Self::Host(error), _) => Err(error),
            (_, Some(panic)) => Ok(format!("it panicked at {panic}")),
            (Self::Fault(reason), None) => Ok(reason),
            (Self::OutOfFuel, None) => Ok(out_of_fuel(fuel)),
        }
    }

    pub(crate) fn out_of_memory() -> Self {
        Self::Fault(format!("it passed the limit of {MEMORY_BYTES} bytes of memory"))
    }

    pub(crate) fn out_of_stack() -> Self {
        Self::Fault(format!("it passed the limit of {STACK_VALUES} values on its stack"))
    }

    pub(crate) fn malformed() -> Self {
        Self::fault("it returned bytes that are no operation of this ABI")
    }
}

pub(crate) fn out_of_fuel(fuel: u64) -> String {
    format!("it ran out of fuel, of which it has {fuel} for one event")
}

/// All that the imports see. It owns its data because a wasmtime store cannot borrow, and moves
/// into the store for the length of a call.
#[derive(Default)]
pub struct Host {
    pub(crate) chain: Chain,
    /// What [`Chain::asked`] gives for it.
    pub(crate) asked: (Vec<LawId>, String),
    pub(crate) state: State,
    pub(crate) now: u64,
    /// The level that is being called.
    pub(crate) level: Level,
    /// In `rewrite`, what that level was given.
    pub(crate) proposal: Vec<Step>,
    /// Between rulings, an empty buffer for the next one's input.
    pub(crate) input: Vec<u8>,
    /// A buffer that the next call may take for its output.
    pub(crate) output: Vec<u8>,
    pub(crate) panic: Option<String>,
    pub(crate) log: Vec<(Level, String)>,
    /// Present if somebody wants it.
    pub(crate) trace: Option<Trace>,
    /// The bytes that are held to undo what this call has had the host assume.
    pub(crate) assumed: usize,
    /// Fuel for work that the host has done since [`Host::take_cost`].
    cost: u64,
}

/// The fuel for one call, import or operation, on top of one unit for each byte involved.
pub(crate) const BASE_COST: u64 = 200;

/// What the record of one change to the state takes, beside the entry itself.
const CHANGE_BYTES: usize = 64;

impl Host {
    /// The import `find`. It is given an empty buffer for its answer.
    pub fn find(&mut self, pattern: &[u8], limit: u32, found: &mut Vec<u8>) -> Result<(), Stop> {
        let pattern = Pattern::from_bytes(pattern);
        pattern.check().map_err(Stop::fault)?;
        for term in
            self.state.find(link(&self.chain, self.level)?.viewer(), pattern).take(limit as usize)
        {
            found.extend_from_slice(term.as_bytes());
            if found.len() > MEMORY_BYTES {
                return Err(Stop::out_of_memory());
            }
        }
        let noted = || Items::new(found).take(FOUND).map(Into::into).collect();
        self.note(self.level, || Move::Looked(pattern.into(), noted()));
        Ok(())
    }

    /// The import `assume`. It stops once it has done `fuel`'s worth of work.
    pub fn assume(&mut self, mut operations: &[u8], fuel: u64) -> Result<(), Stop> {
        bounded(operations)?;
        while !operations.is_empty() {
            let (level, op) = match Wire::take(&mut operations).ok_or_else(Stop::malformed)? {
                Op::Keep(index) => {
                    let step = self.proposal.get(index as usize).ok_or_else(Stop::malformed)?;
                    self.cost += step.bytes.len() as u64;
                    (step.level, step.op().ok_or_else(Stop::malformed)?)
                }
                op => (self.level, op),
            };
            op.check().map_err(Stop::fault)?;
            let viewer = link(&self.chain, level)?.viewer();
            let before = self.state.mark();
            self.state.apply(viewer, &op, self.now).map_err(Stop::fault)?;
            // That one can be done only once, and a whole state may be larger than this limit.
            if !matches!(op, Op::GetState) {
                let changes = self.state.changes_since(before);
                self.assumed += changes.map(|(it, _)| it.0.len() + CHANGE_BYTES).sum::<usize>();
            }
            if self.assumed > ASSUMED_BYTES {
                let limit = format!("the limit of {ASSUMED_BYTES} bytes of changes to assume");
                return Err(Stop::Fault(format!("it passed {limit}")));
            }
            self.cost += BASE_COST + self.state.take_work();
            if self.cost > fuel {
                return Err(Stop::OutOfFuel);
            }
        }
        Ok(())
    }

    /// The import `setting`. It is given an empty buffer for its answer.
    pub fn setting(&mut self, name: &str, value: &mut Vec<u8>) {
        // The name may be compared with each that this level and its superiors declare.
        let levels = self.chain.modules().take(usize::from(self.level) + 1);
        self.cost += levels.map(|it| it.manifest().settings.len() as u64).sum::<u64>();
        self.chain.setting(self.level, name).and_then(|bound| bound.view()).put(value);
    }

    /// The import `log`.
    pub fn log(&mut self, line: &str) {
        if self.log.iter().filter(|(level, _)| *level == self.level).count() < LOG_LINES {
            self.log.push((self.level, clip(line)));
        }
    }

    /// The import `panicked`.
    pub fn panicked(&mut self, message: &str) {
        self.panic = Some(clip(message));
    }

    pub(crate) fn note(&mut self, level: Level, made: impl FnOnce() -> Move) {
        let Some(Trace { moves, .. }) = &mut self.trace else { return };
        // Operations have a limit of their own, and look-ups only have fuel.
        match made() {
            Move::Looked(..) if moves.len() >= OPERATIONS => {}
            made => moves.push((level, made)),
        }
    }

    /// The fuel for the work that the imports have done since the last call of this.
    pub fn take_cost(&mut self) -> u64 {
        mem::take(&mut self.cost) + self.state.take_work()
    }
}

/// Checks the size of encoded operations before they are decoded, which can take far more memory
/// than they do. It leaves room for the labels and `Keep`s that the exact limit does not count.
pub(crate) fn bounded(operations: &[u8]) -> Result<(), Stop> {
    if operations.len() > 2 * RULING_BYTES {
        return Err(Stop::Fault(format!(
            "it passed the limit of {RULING_BYTES} bytes in one ruling"
        )));
    }
    Ok(())
}

fn link(chain: &Chain, level: Level) -> Result<&Link, Stop> {
    chain.at(level).ok_or_else(|| Stop::fault("it called the host outside a rule"))
}
