//! Times a query at a guard: along chains of delegation, and among statements that have nothing to
//! do with it. `cargo xtask bench` runs it.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, reason = "a benchmark stops at any error")]

use std::hint::black_box;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use lgi_abi::state::{State, Viewer};
use lgi_abi::{Event, Label, Op, Sender, TermBuf};
use lgi_engine::{Chain, Engine, Module, Occasion, Ruling, Worker};
use lgi_test_support::{Draft, term};

const ROUNDS: usize = 21;
const ROUND: Duration = Duration::from_millis(50);
/// The most that ten times the links may cost, and that 10,000 other statements may.
const LONGER: f64 = 15.0;
const CROWDED: f64 = 2.0;

/// How one law's policies are written. Principal 0 has the right, and passes it on to the next.
struct Language {
    law: &'static str,
    root: &'static str,
    link: fn(usize, usize) -> String,
    last: fn(usize) -> String,
    query: &'static str,
    /// A third are of the same speaker and predicate as the chain, and a third are delegations.
    unrelated: fn(usize) -> String,
}

const LANGUAGES: [Language; 3] = [
    Language {
        law: "secpal",
        root: "",
        link: |from, to| format!("P{from} says P{to} can say inf x read Foo."),
        last: |from| format!("P{from} says Zoe read Foo."),
        query: "P0 says Zoe read Foo",
        unrelated: |n| match n % 3 {
            0 => format!("P0 says U{n} read F{n}."),
            1 => format!("P0 says U{n} can say inf x read F{n}."),
            _ => format!("U{n} says Zoe is a friend."),
        },
    },
    Language {
        law: "rei",
        root: "has(p0, right(p0, delegate(right(X, delegate(right(Y, read)))))).",
        link: |from, to| {
            format!(
                "delegateSpeechAct(p{from}, p{to}, right(p{to}, delegate(right(X, delegate(right(Y, read))))))."
            )
        },
        last: |from| format!("delegateSpeechAct(p{from}, zoe, right(zoe, read))."),
        query: "can(zoe, read)",
        unrelated: |n| match n % 3 {
            0 => format!("has(u{n}, right(u{n}, read))."),
            1 => format!("delegateSpeechAct(p0, u{n}, right(u{n}, f{n}))."),
            _ => format!("friend(u{n}, zoe)."),
        },
    },
    Language {
        law: "trust-chain",
        root: "rightToDo(p0, delegate(read), true).",
        link: |from, to| {
            format!("idelegate(_, _, p{from}, p{to}, canDo(X, read, true), true, true).")
        },
        last: |from| format!("idelegate(_, _, p{from}, zoe, canDo(X, read, true), true, false)."),
        query: "canDo(zoe, read)",
        unrelated: |n| match n % 3 {
            0 => format!("rightToDo(u{n}, read, true)."),
            1 => format!("idelegate(_, _, p0, u{n}, canDo(X, f{n}, true), true, true)."),
            _ => format!("friend(u{n}, zoe)."),
        },
    },
];

fn main() -> ExitCode {
    let (engine, mut met) = (Engine::new(None).unwrap(), true);
    println!("A query with its proof, median of {ROUNDS} rounds of {ROUND:?}:\n");
    println!(
        "law            100 links 1,000 links  ratio  fuel for 1,000     3 links   +10,000  ratio"
    );
    for language in &LANGUAGES {
        let chain = admit(&engine, language.law, None);
        let mut guards =
            [(100, 0), (1000, 0), (3, 0), (3, 10_000)].map(|it| Guard::new(&chain, language, it));
        let [short, long, alone, crowded] = measure(&mut guards);
        let fuel =
            least_fuel(&engine, &mut guards[1], chain.modules().next().unwrap().manifest().fuel());
        let (longer, denser) = (long / short, crowded / alone);
        println!(
            "{:<12} {:>8.2} ms {:>8.2} ms {longer:>6.1} {fuel:>7} million {alone:>8.1} µs {crowded:>6.1} µs {denser:>6.2}",
            language.law,
            short / 1000.0,
            long / 1000.0,
        );
        met &= longer <= LONGER && denser <= CROWDED;
    }
    println!(
        "\nThe targets of {LONGER}x and {CROWDED}x are {}.",
        if met { "met" } else { "MISSED" }
    );
    if met { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// With the fuel that it states, unless another amount is given.
fn admit(engine: &Engine, law: &str, fuel: Option<u64>) -> Chain {
    let mut module = Module::parse(lgi_laws::get(law).unwrap()).unwrap();
    if fuel.is_some() {
        let mut draft = Draft::of(module.bytes(), module.manifest());
        draft.manifest.fuel = fuel;
        module = Module::parse(draft.file()).unwrap();
    }
    engine.admit(vec![module.bind(&[("ca", &"11".repeat(32))]).unwrap()], &[]).unwrap()
}

struct Guard {
    chain: Chain,
    worker: Worker,
    state: State,
    question: TermBuf,
    label: TermBuf,
}

impl Guard {
    fn new(chain: &Chain, language: &Language, (links, unrelated): (usize, usize)) -> Self {
        let question = term(&format!("bearing(ask({:?}), 0, [])", language.query));
        let (worker, state) = Default::default();
        let mut guard =
            Self { chain: chain.clone(), worker, state, question, label: term("name(ann)") };
        for held in ["guard", "name(guard)", "named-until(9999999999999)"] {
            guard
                .state
                .apply(Viewer { level: 0, private: &[] }, &Op::Add(term(held).as_term()), 0)
                .unwrap();
        }
        let mut policy = vec![language.root.to_owned()];
        policy.extend((1..links).map(|to| (language.link)(to - 1, to)));
        policy.push((language.last)(links - 1));
        policy.extend((0..unrelated).map(language.unrelated));
        for piece in policy.chunks(200) {
            let message = term(&format!("load({:?})", piece.join(" ")));
            let event = Event::Sent { to: "guard", message: message.as_term() };
            rule(&mut guard.worker, chain, &mut guard.state, event).unwrap();
        }
        let answer = guard.ask().unwrap().operations().last().unwrap().1.to_string();
        assert!(answer.starts_with("forward(ann, reply(yes("), "{answer:.200}");
        guard
    }

    fn ask(&mut self) -> Option<Ruling> {
        let (law, labels) =
            (self.chain.lineage(), vec![Label { level: 0, term: self.label.as_term() }]);
        let from =
            Sender { address: "ann", key: None, law, level: 0, author: self.chain.id(), labels };
        let event = Event::Arrived { from, message: self.question.as_term() };
        rule(&mut self.worker, &self.chain, &mut self.state, event)
    }
}

fn rule(worker: &mut Worker, chain: &Chain, state: &mut State, event: Event<'_>) -> Option<Ruling> {
    let occasion = Occasion {
        now: 1 << 40,
        home: "guard",
        key: None,
        event,
        room: [u64::MAX; _],
        earlier: [None; _],
    };
    let ruling = worker.rule(chain, state, occasion).unwrap().ruling.ok();
    state.settle(|_, _| ());
    ruling
}

/// In millions.
fn least_fuel(engine: &Engine, guard: &mut Guard, stated: u64) -> u64 {
    let (law, millions) = (guard.chain.name().to_owned(), Vec::from_iter(1..=stated / 1_000_000));
    let too_little = millions.partition_point(|fuel| {
        guard.chain = admit(engine, &law, Some(fuel * 1_000_000));
        guard.ask().is_none()
    });
    millions[too_little]
}

/// Microseconds for one query at each guard. They take turns, so that noise falls on all alike.
fn measure<const N: usize>(guards: &mut [Guard; N]) -> [f64; N] {
    let mut samples = [const { Vec::new() }; N];
    for _ in 0..ROUNDS {
        for (guard, samples) in guards.iter_mut().zip(&mut samples) {
            let (start, mut count) = (Instant::now(), 0);
            while start.elapsed() < ROUND {
                black_box(guard.ask().unwrap());
                count += 1;
            }
            samples.push(start.elapsed().as_secs_f64() * 1e6 / f64::from(count));
        }
    }
    samples.map(|mut samples| *samples.select_nth_unstable_by(ROUNDS / 2, f64::total_cmp).1)
}
