//! The engine against a plain model of a ruling, on random chains.
//!
//! The model copies states where the engine undoes changes, and has no Wasm, bytes or limits.

use std::cell::RefCell;
use std::collections::BTreeMap;

use lgi_abi::{Event, Power, Term};
use lgi_engine::FailureKind::{self, Blocked, Fault, Refused};
use lgi_test_support::{Draft, puppet};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::{Agent, occasion};

/// The state is these counters.
const COUNTERS: [&str; 3] = ["a", "b", "c"];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Step {
    Incr(usize, u64),
    Remove(usize),
    Require(usize, u64),
    Report(usize),
    Quit,
    Refuse,
    Panic,
    Delegate,
    Insist,
    Ask,
    Keep,
}

#[derive(Clone, Debug)]
struct Law {
    protects: [bool; 3],
    grants_quit: bool,
    on_event: Vec<Step>,
    on_goal: Vec<Step>,
    rewrite_each: Vec<Step>,
    after_rewrite: Vec<Step>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Op {
    Incr(usize, u64),
    Remove(usize),
    Deliver(usize, Option<u64>),
    Quit,
}

type State = [Option<u64>; 3];
type Ruling = Vec<(usize, Op)>;
type Failure = (FailureKind, usize);

struct Model<'a> {
    chain: &'a [Law],
    all_firm: bool,
    /// Firm proposals below this level and deeper ones are taken as empty.
    empty_from: usize,
    deepest_firm: Option<usize>,
}

fn after(mut state: State, ruling: &[(usize, Op)]) -> State {
    for &(_, op) in ruling {
        match op {
            Op::Incr(counter, by) => state[counter] = Some(state[counter].unwrap_or(0) + by),
            Op::Remove(counter) => state[counter] = None,
            Op::Deliver(..) | Op::Quit => {}
        }
    }
    state
}

impl Model<'_> {
    fn rule(&mut self, state: State) -> Result<Ruling, Failure> {
        let ruling = self.consult(0, false, state);
        match (ruling, self.deepest_firm.take()) {
            (Err(_), Some(level)) => {
                self.empty_from = level;
                self.rule(state)
            }
            (ruling, _) => ruling,
        }
    }

    fn consult(&mut self, level: usize, is_goal: bool, state: State) -> Result<Ruling, Failure> {
        let law = &self.chain[level];
        let steps = if is_goal { &law.on_goal } else { &law.on_event };
        let mut ruling = self.call(level, state, steps.iter().map(|&step| (step, None)))?;
        for &step in steps.iter().filter(|_| level + 1 < self.chain.len()) {
            if !matches!(step, Step::Delegate | Step::Insist | Step::Ask) {
                continue;
            }
            let (state, firm) = (after(state, &ruling), self.all_firm || step == Step::Insist);
            let mut proposal = Vec::new();
            if !(firm && level >= self.empty_from) {
                self.deepest_firm = self.deepest_firm.max(firm.then_some(level));
                proposal = self.consult(level + 1, is_goal || step == Step::Ask, state)?;
            }
            let each = proposal
                .iter()
                .flat_map(|&op| law.rewrite_each.iter().map(move |&s| (s, Some(op))));
            let rest = law.after_rewrite.iter().map(|&step| (step, None));
            ruling.extend(self.call(level, state, each.chain(rest))?);
        }
        Ok(ruling)
    }

    /// Runs steps, each with the proposed operation that it is about, and checks what they make.
    fn call(
        &self,
        level: usize,
        state: State,
        steps: impl Iterator<Item = (Step, Option<(usize, Op)>)>,
    ) -> Result<Ruling, Failure> {
        let mut ruling = Vec::new();
        for (step, proposed) in steps {
            let seen = after(state, &ruling);
            match step {
                Step::Incr(counter, by) => ruling.push((level, Op::Incr(counter, by))),
                Step::Remove(counter) => ruling.push((level, Op::Remove(counter))),
                Step::Report(counter) => ruling.push((level, Op::Deliver(counter, seen[counter]))),
                Step::Quit => ruling.push((level, Op::Quit)),
                Step::Keep => ruling.extend(proposed),
                Step::Require(counter, least) if seen[counter].unwrap_or(0) >= least => {}
                Step::Require(..) | Step::Refuse => return Err((Refused, level)),
                Step::Panic => return Err((Fault, level)),
                Step::Delegate | Step::Insist | Step::Ask => {}
            }
        }
        let oversteps = |&(by, op): &(usize, Op)| {
            self.chain[..by].iter().any(|superior| match op {
                Op::Incr(counter, _) | Op::Remove(counter) => superior.protects[counter],
                Op::Quit => !superior.grants_quit,
                Op::Deliver(..) => false,
            })
        };
        if ruling.iter().any(oversteps) { Err((Blocked, level)) } else { Ok(ruling) }
    }
}

fn draft(level: usize, law: &Law) -> Draft {
    let step = |step: &Step| match *step {
        Step::Incr(counter, by) => format!("incr({}, {by})", COUNTERS[counter]),
        Step::Remove(counter) => format!(r#"remove({}("_"))"#, COUNTERS[counter]),
        Step::Require(counter, least) => format!("require({}, {least})", COUNTERS[counter]),
        Step::Report(counter) => format!(r#"report({}("_"))"#, COUNTERS[counter]),
        Step::Quit => "power(quit)".to_owned(),
        Step::Ask => "ask(goal)".to_owned(),
        _ => format!("{step:?}").to_lowercase(),
    };
    let [event, goal, each, rest] =
        [&law.on_event, &law.on_goal, &law.rewrite_each, &law.after_rewrite]
            .map(|steps| steps.iter().map(step).collect::<Vec<_>>().join(", "));
    let script = format!(
        "sent: [{event}], due: [{event}], goal: [{goal}], rewrite: [{each}], after-rewrite: [{rest}]"
    );
    let mut draft = puppet(&format!("l{level}"), &script);
    for (name, _) in COUNTERS.iter().zip(law.protects).filter(|&(_, protected)| protected) {
        draft = draft.protects(&format!("{name}(_)"));
    }
    if law.grants_quit { draft.grants(Power::Quit) } else { draft }
}

fn shown(op: Op) -> String {
    match op {
        Op::Incr(counter, by) => format!("incr({}(_), {by})", COUNTERS[counter]),
        Op::Remove(counter) => format!("remove({}(_))", COUNTERS[counter]),
        Op::Deliver(counter, Some(n)) => format!("deliver([{}({n})])", COUNTERS[counter]),
        Op::Deliver(_, None) => "deliver([])".to_owned(),
        Op::Quit => "quit".to_owned(),
    }
}

fn law() -> impl Strategy<Value = Law> {
    let plain = || {
        prop_oneof![
            12 => (0..3_usize, 1..4_u64).prop_map(|(counter, by)| Step::Incr(counter, by)),
            4 => (0..3_usize).prop_map(Step::Remove),
            8 => (0..3_usize).prop_map(Step::Report),
            2 => (0..3_usize, 0..3_u64).prop_map(|(counter, least)| Step::Require(counter, least)),
            2 => prop::sample::select(&[Step::Quit, Step::Refuse, Step::Panic]),
        ]
    };
    let some = |most| prop::collection::vec(plain(), 0..=most);
    let mixed = |a: Vec<Step>, b: Vec<Step>| Just([a, b].concat()).prop_shuffle();
    let rule = || {
        let delegations = [Step::Delegate, Step::Delegate, Step::Insist, Step::Ask];
        let delegations = prop::collection::vec(prop::sample::select(delegations.to_vec()), 1..=2);
        (some(2), delegations).prop_flat_map(move |(own, delegations)| mixed(own, delegations))
    };
    let keep = prop::option::weighted(0.8, Just(Step::Keep));
    let each =
        (some(1), keep).prop_flat_map(move |(own, keep)| mixed(own, keep.into_iter().collect()));
    let protects = prop::array::uniform3(prop::bool::weighted(0.12));
    (protects, any::<bool>(), rule(), rule(), each, some(1)).prop_map(
        |(protects, grants_quit, on_event, on_goal, rewrite_each, after_rewrite)| Law {
            protects,
            grants_quit,
            on_event,
            on_goal,
            rewrite_each,
            after_rewrite,
        },
    )
}

#[test]
fn the_engine_rules_as_the_model_does() {
    let config = Config {
        cases: 300,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    };
    let seen = RefCell::new(BTreeMap::<String, usize>::new());
    let result = TestRunner::new(config).run(&prop::collection::vec(law(), 1..=5), |chain| {
        let mut agent =
            Agent::under(chain.iter().enumerate().map(|(level, law)| draft(level, law)));
        let mut state = [None; 3];
        for all_firm in [false, true, false] {
            let event = if all_firm {
                Event::ObligationDue { level: 0, obligation: Term::NULL }
            } else {
                Event::Sent { to: "bob", message: Term::NULL }
            };
            let judgement = agent.judge(occasion(event));
            let expected =
                Model { chain: &chain, all_firm, empty_from: usize::MAX, deepest_firm: None }
                    .rule(state);
            state = after(state, expected.as_deref().unwrap_or_default());

            let ruling = judgement.ruling.as_ref().map_err(|f| (f.kind, usize::from(f.level)));
            let ruling: Result<Vec<_>, _> =
                ruling.map(|r| r.operations().map(|(l, op)| (l.into(), op.to_string())).collect());
            prop_assert_eq!(
                &ruling,
                &expected.map(|r| r.into_iter().map(|(l, op)| (l, shown(op))).collect())
            );
            let terms =
                COUNTERS.iter().zip(state).filter_map(|(name, n)| Some(format!("{name}({})", n?)));
            prop_assert_eq!(agent.terms(), terms.collect::<Vec<_>>());

            let kind = match (ruling, judgement.overruled.len()) {
                (Err((kind, _)), _) => format!("{kind:?}"),
                (Ok(ruling), 0) if ruling.iter().any(|&(level, _)| level >= 2) => "deep".to_owned(),
                (Ok(_), retries) => format!("{} retries", retries.min(2)),
            };
            *seen.borrow_mut().entry(kind).or_default() += 1;
        }
        Ok(())
    });
    result.unwrap();
    // The cases are worth something only if they reach every way that a ruling can go.
    let seen = seen.into_inner();
    assert!(seen.len() == 7 && seen.values().all(|&count| count >= 15), "{seen:?}");
}
