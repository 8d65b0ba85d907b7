//! The engine, on real Wasm.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, clippy::panic, reason = "these are tests")]

mod admission;
mod audit;
mod cascade;
mod chain_cost;
mod component;
mod conservation;
mod cost;
mod fresh;
mod generated;
mod hospital;
mod hostile;
mod limits;
mod model;
mod reset;
mod trace;

use std::sync::LazyLock;

use lgi_abi::state::State;
use lgi_abi::{Event, Level, Term};
use lgi_engine::{
    AdmissionError, Chain, Engine, FailureKind, HostFacts, Judgement, Module, Occasion, Worker,
};
use lgi_test_support::{Draft, term};

static ENGINE: LazyLock<Engine> = LazyLock::new(|| Engine::new(None).unwrap());

/// The modules, each made to refine the one before.
fn stack(drafts: impl IntoIterator<Item = Draft>) -> Vec<Module> {
    let mut above = None;
    let parse = |mut draft: Draft| {
        draft.manifest.refines = above.replace(draft.manifest.name.clone());
        Module::parse(draft.file()).unwrap()
    };
    drafts.into_iter().map(parse).collect()
}

fn admit(drafts: impl IntoIterator<Item = Draft>) -> Result<Chain, AdmissionError> {
    ENGINE.admit(stack(drafts), &[])
}

fn occasion(event: Event<'_>) -> Occasion<'_> {
    Occasion {
        now: 1000,
        home: "ann",
        key: None,
        event,
        room: [u64::MAX; _],
        earlier: [None; _],
        facts: HostFacts::NONE,
    }
}

/// One agent under a chain.
struct Agent {
    chain: Chain,
    state: State,
    worker: Worker,
}

impl Agent {
    fn under(drafts: impl IntoIterator<Item = Draft>) -> Self {
        let chain = admit(drafts).unwrap();
        Self { state: chain.initial_state().unwrap(), chain, worker: Worker::default() }
    }

    fn judge(&mut self, occasion: Occasion<'_>) -> Judgement {
        self.worker.rule(&self.chain, &mut self.state, occasion).unwrap()
    }

    /// The ruling on an event as one line: `0 add(x); 1 deliver(y)`, or `Refused at 1: reason`.
    fn on(&mut self, event: Event<'_>) -> String {
        show(&self.judge(occasion(event)))
    }

    fn send(&mut self, message: &str) -> String {
        self.on(Event::Sent { to: "bob", message: term(message).as_term() })
    }

    fn due(&mut self) -> String {
        self.on(Event::ObligationDue { level: 0, obligation: Term::NULL })
    }

    /// Its terms and obligations, sorted.
    fn terms(&self) -> Vec<String> {
        let copies = |(entry, count): (lgi_abi::state::Entry<'_>, u32)| {
            vec![entry.term().to_string(); count as usize]
        };
        let mut terms: Vec<_> = self.state.entries().flat_map(copies).collect();
        terms.sort();
        terms
    }
}

fn show(judgement: &Judgement) -> String {
    match &judgement.ruling {
        Ok(ruling) => {
            let operations = ruling.operations().map(|(level, op)| format!("{level} {op}"));
            operations.collect::<Vec<_>>().join("; ")
        }
        Err(failure) => format!("{:?} at {}: {}", failure.kind, failure.level, failure.reason),
    }
}

#[track_caller]
fn assert_fails(ruling: &str, kind: FailureKind, level: Level, saying: &str) {
    let is_so = ruling.starts_with(&format!("{kind:?} at {level}: ")) && ruling.contains(saying);
    assert!(is_so, "expected {kind:?} at {level} with {saying:?}, got: {ruling:.300}");
}
