//! What a ruling takes of the machine's stack and heap. These tests need a process of their own,
//! since they count allocations and change a limit.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, reason = "these are tests")]

use std::sync::LazyLock;
use std::thread;

use lgi_abi::state::State;
use lgi_abi::{Event, Op, PatternBuf, Term};
use lgi_engine::{Chain, Engine, HostFacts, Module, Occasion, Worker};
use lgi_protocol::limits::{ASSUMED_BYTES, STATED_FUEL};
use lgi_test_support::{Draft, data, encode, handmade};

/// One as this machine has it, and one that compiles with bounds checks.
static ENGINES: LazyLock<[Engine; 2]> = LazyLock::new(|| {
    let usual = Engine::new(None).unwrap();
    #[cfg(target_os = "linux")]
    {
        let (soft, hard) = rlimit::Resource::AS.get().unwrap();
        rlimit::Resource::AS.set(soft.min(1 << 60), hard).unwrap();
    }
    [usual, Engine::new(None).unwrap()]
});

const TOO_DEEP: &str = "it passed the limit of 4000000 values on its stack";

fn admit(engine: &Engine, mut law: Draft) -> Chain {
    law.manifest.fuel = Some(STATED_FUEL);
    engine.admit(vec![Module::parse(law.file()).unwrap()], &[]).unwrap()
}

/// The reason if the event fails, and the fuel that it used.
fn rule(worker: &mut Worker, chain: &Chain, state: &mut State) -> (Option<String>, u64) {
    let event = Event::Sent { to: "bob", message: Term::NULL };
    let (room, earlier) = ([u64::MAX; _], [None; _]);
    let occasion = Occasion {
        now: 1000,
        home: "ann",
        key: None,
        event,
        room,
        earlier,
        facts: HostFacts::NONE,
    };
    let judgement = worker.rehearse(chain, state, occasion, None).unwrap();
    (judgement.ruling.err().map(|failure| failure.reason), judgement.trace.fuel()[0])
}

/// Why a law fails, if it does. Its fuel shows how deep it got, and must be the same on a new
/// instance and a used one, with bounds checks and without, all on a thread with little stack.
#[track_caller]
fn outcome(items: &str, body: &str) -> Option<String> {
    let chains = ENGINES.each_ref().map(|engine| admit(engine, handmade("law", items, body)));
    let twice = |chain| {
        let mut worker = Worker::default();
        [(); 2].map(|()| rule(&mut worker, &chain, &mut State::default()))
    };
    let small = thread::Builder::new().stack_size(256 << 10);
    let outcomes = small.spawn(move || chains.map(twice).concat()).unwrap().join().unwrap();
    assert!(outcomes.iter().all(|it| *it == outcomes[0]), "{outcomes:?}");
    outcomes[0].0.clone()
}

/// `$down` calls itself as often as its argument says.
fn down(locals: usize) -> String {
    format!(
        "(func $down (param i32) (local {})
            (if (local.get 0) (then (call $down (i32.sub (local.get 0) (i32.const 1))))))",
        "i32 ".repeat(locals)
    )
}

/// The text so many times, with each `#` as a multiple of eight.
fn each(times: usize, text: &str) -> String {
    (1..=times).map(|n| text.replace('#', &(8 * n).to_string())).collect()
}

#[test]
fn every_way_to_recurse_is_stopped_at_the_limit() {
    let table = "(type $a (func)) (type $b (func)) (table 1 funcref)";
    let indirect = "(func $f (type $a) (call_indirect (type $b) (i32.const 0)))";
    for items in [
        "(func $f call $f)",
        "(func $f call $g) (func $g call $h) (func $h call $f)",
        "(func $f call $g) (func $g return_call $f)",
        &format!("{table} (elem (i32.const 0) $f) {indirect}"),
        &format!("{table} (elem (i32.const 0) funcref (ref.func $f)) {indirect}"),
        &format!(
            "{table} (elem (i32.const 0) $f)
             (func $f call $g) (func $g (return_call_indirect (i32.const 0)))"
        ),
    ] {
        assert_eq!(outcome(items, "call $f").unwrap(), TOO_DEEP, "{items}");
    }
}

#[test]
fn the_largest_native_frames_do_not_meet_the_native_limit_first() {
    let around = |both: String| {
        let start = "(local.set 0 (i32.load (i32.const 0))) (local.set 1 (f64.load (i32.const 0)))";
        format!("(func $f (local i32 f64) {start} {both} call $f {both}) (func $use (param f64))")
    };
    let floats = "f64 ".repeat(500);
    for items in [
        // Operands that wait for the call.
        format!(
            "(func $give (result {floats}) {}) (func $take (param {floats}))
             (func $f call $give call $give call $f call $take call $take)",
            "f64.const 1 ".repeat(500)
        ),
        // Values and addresses that the compiler keeps for their second use, in no local or operand.
        around(each(300, "(call $use (f64.add (local.get 1) (f64.const #)))")),
        around(each(300, "(f64.store offset=# (local.get 0) (local.get 1))")),
        around(each(300, "(drop (f64.load offset=# (local.get 0)))")),
    ] {
        assert_eq!(outcome(&items, "call $f").unwrap(), TOO_DEEP, "{items:.200}");
    }
}

#[test]
fn recursion_within_the_limit_stands_however_often_it_is_done() {
    // Half a MiB of native stack would have room for a third of these.
    assert_eq!(outcome(&down(0), &"(call $down (i32.const 100000))".repeat(5)), None);
    let again = "(func $again (param i32) (if (local.get 0)
        (then (return_call $again (i32.sub (local.get 0) (i32.const 1))))))";
    assert_eq!(outcome(again, "(call $again (i32.const 1000000))"), None);
}

#[test]
fn a_frame_weighs_by_its_locals() {
    assert_eq!(outcome(&down(1000), "(call $down (i32.const 3800))"), None);
    assert_eq!(outcome(&down(1100), "(call $down (i32.const 3800))").unwrap(), TOO_DEEP);
}

#[test]
fn frames_that_cannot_recurse_count_too_if_they_are_large() {
    let locals = "i32 ".repeat(40_000);
    let link = |n| format!("(func $f{n} (local {locals}) call $f{})", n + 1);
    let links: String = (0..13).map(link).collect();
    let items = format!("{} {links} (func $f13 (call $down (i32.const 3800)))", down(1000));
    assert_eq!(outcome(&items, "call $f13"), None);
    assert_eq!(outcome(&items, "call $f0").unwrap(), TOO_DEEP);
}

#[test]
fn start_up_has_the_same_stack() {
    let start = "(func $start (call $down (i32.const 150000))) (start $start)";
    assert_eq!(outcome(&format!("{} {start}", down(0)), ""), None);
}

/// A law that has the host assume a counter raised, so many hundred times in one call.
fn assuming(counter: &str, hundreds: usize) -> Chain {
    let counter: PatternBuf = counter.parse().unwrap();
    let operations = encode(&vec![Op::Incr(counter.as_pattern(), 1); 100]);
    let body = format!(
        "(local.set 0 (i32.const {hundreds}))
         (loop (call $assume (i32.const 8192) (i32.const {}))
            (br_if 0 (local.tee 0 (i32.sub (local.get 0) (i32.const 1)))))",
        operations.len()
    );
    admit(&ENGINES[0], handmade("law", &data(8192, &operations), &body))
}

#[test]
fn what_one_call_can_have_the_host_assume_is_bounded() {
    for counter in ["n(_)".into(), format!("n([{}, _])", "x".repeat(1000))] {
        let chain = assuming(&counter, 1_000_000);
        let heap = allocation_counter::measure(|| {
            let (reason, _) = rule(&mut Worker::default(), &chain, &mut State::default());
            assert!(reason.unwrap().contains("limit of 33554432 bytes of changes to assume"));
        });
        // The list of changes is there twice while it grows.
        assert!(heap.bytes_max < 2 * ASSUMED_BYTES as u64, "{heap:?}");
    }
}

#[test]
fn neither_the_state_nor_the_worker_keeps_what_was_assumed() {
    let chain = assuming("n(_)", 1500);
    let (mut worker, mut state) = (Worker::default(), State::default());
    let heap = allocation_counter::measure(|| {
        // Together these would pass the limit.
        for _ in 0..2 {
            assert_eq!(rule(&mut worker, &chain, &mut state).0, None);
            state.settle();
        }
    });
    assert!(heap.bytes_max > 10 << 20 && heap.bytes_current < 64 << 10, "{heap:?}");
}
