//! Whatever takes the host long costs fuel in proportion, and the same fuel every time.

use lgi_abi::manifest::{Kind, Shape};
use lgi_abi::{Event, Term};
use lgi_engine::FailureKind::Fault;
use lgi_test_support::{Draft, data, handmade, puppet};

use crate::{Agent, assert_fails, occasion};

/// What a law burns on one event, which must not depend on whether its instance is new.
#[track_caller]
fn burnt(law: Draft) -> u64 {
    let Agent { chain, mut state, mut worker } = Agent::under([law]);
    let [first, second] = [(); 2].map(|()| {
        let sent = occasion(Event::Sent { to: "bob", message: Term::NULL });
        worker.rehearse(&chain, &mut state, sent, None).unwrap().trace.fuel()[0]
    });
    assert_eq!(first, second);
    first
}

/// What these instructions add to an empty rule.
#[track_caller]
fn cost(items: &str, rule: &str) -> u64 {
    burnt(handmade("law", items, rule)) - burnt(handmade("law", items, ""))
}

const GROW: &str = "(drop (memory.grow (i32.const 1)))";

#[test]
fn ordinary_code_pays_only_for_its_instructions() {
    assert_eq!(cost("", "nop nop (drop (i32.add (local.get 0) (i32.const 1)))"), 3);
    // A call and an entry each, with nothing to count their frames.
    let items = "(table 1 funcref) (elem (i32.const 0) $g) (func $f call $g) (func $g)";
    assert_eq!(cost(items, "call $f"), 4);
    assert_eq!(cost(items, "(call_indirect (i32.const 0))"), 3);
}

#[test]
fn a_slow_instruction_has_a_price_of_its_own() {
    assert_eq!(cost("(func $f) (elem declare func $f)", "(drop (ref.func $f))"), 64);
    assert_eq!(cost("", "(drop (memory.grow (i32.const 0)))"), 1 + 128);
    assert_eq!(cost("", "(drop (f64.sqrt (f64.const 2)))"), 1 + 8);
    assert_eq!(cost("", "(drop (i64.rem_u (i64.const 9) (i64.const 2)))"), 2 + 4);
}

#[test]
fn a_bulk_write_pays_for_each_byte() {
    let items = format!(r#"(data $d "{}")"#, "x".repeat(50_000));
    for write in ["memory.fill", "memory.copy", "memory.init $d"] {
        let length = "(i32.add (memory.size) (i32.const 49998))";
        let rule = format!("({write} (i32.const 65536) (i32.const 0) {length})");
        assert!((50_000..53_000).contains(&cost(&items, &rule)), "{write}");
    }
}

#[test]
fn a_call_pays_for_each_chunk_that_must_be_put_back() {
    let apart = |bytes: usize| {
        let store = |n| format!("(i32.store8 (i32.const {}) (i32.const 1))", 8192 + n * bytes);
        cost("", &(0..100).map(store).collect::<String>())
    };
    assert_eq!(apart(1024) - apart(1), 99 * 32);
}

#[test]
fn no_call_pays_for_what_start_up_wrote() {
    let fill = "(memory.fill (i32.const 0) (i32.const 0) (i32.const 100000))";
    let start = format!("(func $start {fill}) (start $start)");
    assert_eq!(burnt(handmade("law", &start, "")), burnt(handmade("law", "", "")));
}

#[test]
fn a_new_instance_costs_by_the_memory_of_the_old_one() {
    let rule = |times| {
        let grows = handmade("sub", "", "(drop (memory.grow (i32.const 500)))");
        let root = puppet("root", &format!("sent: [repeat({times}, delegate)]"));
        Agent::under([root, grows]).send("m")
    };
    assert_eq!(rule(4), "");
    assert_fails(&rule(6), Fault, 1, "out of fuel");
}

#[test]
fn a_new_instance_costs_by_what_must_be_set_up() {
    let plain = cost("", GROW);
    assert!(cost(&data(20_000, &[1; 100_000]), GROW) >= plain + 100_000);
    assert!(cost("(table 60000 funcref)", GROW) > 60_000 * 64);
    assert!(cost(&"(global i32 (i32.const 0))".repeat(5000), GROW) > 5000 * 64);
}

#[test]
fn a_call_that_traps_pays_for_what_it_has_run() {
    let spin = "(local.set 0 (i32.const 100000))
        (loop (br_if 0 (local.tee 0 (i32.sub (local.get 0) (i32.const 1)))))";
    assert_eq!(cost("", &format!("{spin} unreachable")), cost("", spin) + cost("", "unreachable"));
}

#[test]
fn a_function_with_very_many_locals_pays_on_entry_and_at_each_branch() {
    let with = |locals: usize, branches: usize| {
        let body = "(br_if 0 (i32.const 0))".repeat(branches);
        cost(&format!("(func $f (local {}) {body})", "i64 ".repeat(locals)), "call $f")
    };
    assert_eq!([with(100, 0), with(100, 10)], [2, 2 + 10 * 2]);
    assert!(with(12_800, 0) > 12_800 / 16);
    assert_eq!(with(12_800, 10) - with(12_800, 0), 10 * (2 + 12_800 / 16));
}

#[test]
fn a_call_with_very_many_values_pays_for_moving_them() {
    let (types, zeros) = ("i32 ".repeat(640), "i32.const 0 ".repeat(640));
    let items = format!("(func $give (result {types}) {zeros}) (func $take (param {types}))");
    assert!(cost(&items, "call $give call $take") >= 640 + 2 * 640 / 16);
}

#[test]
fn a_large_frame_is_paid_for_even_if_little_of_the_function_runs() {
    let rest = "(drop (i32.load (i32.const 0)))".repeat(3000);
    assert_eq!(cost(&format!("(func $f return {rest})"), "call $f"), 2 + 2 * 8);
}

/// The compiler would move such a computation into whichever loop uses its result.
#[test]
fn a_long_computation_is_pinned_to_where_it_is_paid_for() {
    let locals = "(local $i i32) (local $l i64) (local $f f32) (local $d f64) (local $r funcref)";
    let cost = |body: String| cost(&format!("(func $f {locals} {body})"), "call $f");
    for step in [
        "(local.set $i (i32.clz (local.get $i)))",
        "(local.set $l (i64.clz (local.get $l)))",
        "(local.set $f (f32.neg (local.get $f)))",
        "(local.set $d (f64.neg (local.get $d)))",
        "(local.set $r (select (result funcref) (local.get $r) (ref.null func) (local.get $i)))",
        "(block (local.set $i (i32.clz (local.get $i))))",
        // The local is cleared only on a path that is not taken.
        "(local.set $i (i32.clz (local.get $i)))
         (if (i64.eqz (i64.const 1)) (then (local.set $i (i32.const 0)) return))",
    ] {
        let own = cost(step.into()) - cost(String::new());
        let pins = (cost(step.repeat(250)) - cost(String::new()) - 250 * own) / 3;
        assert!(pins >= 10, "{step}: {pins}");
    }
    assert_eq!(cost(format!("local.get $i {} drop", "i32.clz ".repeat(250))), 3 + 250 + 10 * 3);
    // A local that is used for one short computation after another needs no pin.
    let short = "(local.set $i (i32.const 1)) (block (local.set $i (i32.clz (local.get $i))))";
    assert_eq!(cost(short.repeat(250)), 2 + 250 * 5);
    // What comes out of a block may stand for as much as any value can.
    assert_eq!(cost("(drop (i32.clz (block (result i32) (local.get $i))))".into()), 4 + 3);
}

#[test]
fn a_setting_costs_by_the_names_that_may_be_passed_over() {
    let import = r#"(import "lgi:law/host@1.0.0" "setting" (func $get (param i32 i32 i32)))"#;
    let law = handmade("law", import, "(call $get (i32.const 0) (i32.const 0) (i32.const 8))");
    let declare = |law: Draft, n| law.setting(&format!("s{n}"), Kind::Value(Shape::Any), Some("1"));
    assert_eq!(burnt((0..200).fold(law.clone(), declare)) - burnt(law), 200);
}
