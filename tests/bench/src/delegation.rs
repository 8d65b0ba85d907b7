//! A query at a guard, with its proof: along chains of delegation, and among statements that have
//! nothing to do with it.

use lgi_abi::state::{State, Viewer};
use lgi_abi::{Event, Label, Op, Sender, TermBuf};
use lgi_engine::{Chain, Engine, HostFacts, Module, Occasion, Ruling, Worker};
use lgi_test_support::{Draft, term};

use crate::figures::Target::AtMost;
use crate::figures::{Figures, race};

/// How one law's policies are written. Principal 0 has the right, and passes it on to the next.
struct Language {
    law: &'static str,
    /// What stands before a principal's number in their name.
    initial: char,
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
        initial: 'P',
        root: "P0 says P0 is the owner.",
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
        initial: 'p',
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
        initial: 'p',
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

pub(crate) fn measure(figures: &mut Figures) {
    let engine = Engine::new(None).unwrap();
    for language in &LANGUAGES {
        let chain = admit(&engine, language.law, None);
        let sizes = [(100, 0), (1000, 0), (3, 0), (3, 10_000)];
        let mut guards = sizes.map(|size| Guard::new(&chain, language, size));
        let mut askers = guards.each_mut().map(|guard| || drop(guard.ask().unwrap()));
        let [short, long, alone, crowded] = race(askers.each_mut().map(|it| it as _));
        let stated = chain.modules().next().unwrap().fuel();
        let key = |what| format!("{}_{what}", language.law.replace('-', "_"));
        figures.note(&key("3_links_us"), alone);
        figures.note(&key("1000_links_ms"), long / 1000.0);
        figures.note(
            &key("1000_links_fuel_millions"),
            least_fuel(&engine, &mut guards[1], stated) as f64,
        );
        figures.hold(&key("1000_links_vs_100"), long / short, AtMost(15.0));
        figures.hold(&key("10000_unrelated_vs_none"), crowded / alone, AtMost(2.0));
    }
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
        policy.extend((0..unrelated).map(language.unrelated));
        for piece in policy.chunks(200) {
            let message = term(&format!("load({:?})", piece.join(" ")));
            let event = Event::Sent { to: "guard", message: message.as_term() };
            rule(&mut guard.worker, chain, &mut guard.state, event).unwrap();
        }
        let told = (1..links).map(|to| (language.link)(to - 1, to));
        for (from, link) in told.chain([(language.last)(links - 1)]).enumerate() {
            let label = term(&format!("name({}{from})", language.initial));
            let message = term(&format!("bearing(tell({link:?}), 0, [])"));
            let Self { chain, worker, state, .. } = &mut guard;
            rule(worker, chain, state, arrival(chain, &label, &message)).unwrap();
        }
        let answer = guard.ask().unwrap().operations().last().unwrap().1.to_string();
        assert!(answer.starts_with("forward(ann, reply(yes("), "{answer:.200}");
        guard
    }

    fn ask(&mut self) -> Option<Ruling> {
        let event = arrival(&self.chain, &self.label, &self.question);
        rule(&mut self.worker, &self.chain, &mut self.state, event)
    }
}

fn arrival<'a>(chain: &'a Chain, label: &'a TermBuf, message: &'a TermBuf) -> Event<'a> {
    let (law, labels) = (chain.lineage(), vec![Label { level: 0, term: label.as_term() }]);
    let from = Sender { address: "ann", key: None, law, level: 0, author: chain.id(), labels };
    Event::Arrived { from, message: message.as_term() }
}

fn rule(worker: &mut Worker, chain: &Chain, state: &mut State, event: Event<'_>) -> Option<Ruling> {
    let occasion = Occasion {
        now: 1 << 40,
        home: "guard",
        key: None,
        event,
        room: [u64::MAX; _],
        earlier: [None; _],
        facts: HostFacts::NONE,
    };
    let ruling = worker.rule(chain, state, occasion).unwrap().ruling.ok();
    state.settle();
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
