//! The reset, against random modules that write in every way that admission allows.
//!
//! Each call first delivers a checksum of all its memory, its globals and its table, which must be
//! what a new instance delivers. It then writes, and delivers another to show that it has.

use lgi_abi::{Event, Op, Term};
use lgi_engine::Worker;
use lgi_test_support::{Draft, from_wat};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};

use crate::{Agent, occasion};

const MEMORY: u32 = 3 << 16;
const STORES: [&str; 9] = [
    "i32.store",
    "i32.store8",
    "i32.store16",
    "i64.store",
    "i64.store8",
    "i64.store16",
    "i64.store32",
    "f32.store",
    "f64.store",
];

/// Mostly within a few bytes of a multiple of a power of two, where a chunk or a page ends.
fn address() -> impl Strategy<Value = u32> {
    let edge = (6..=16_u32, 0..MEMORY, 0..18_u32)
        .prop_map(|(bits, at, off): (_, u32, _)| ((at >> bits << bits) + off).saturating_sub(9));
    prop_oneof![6 => edge, 2 => 0..MEMORY, 1 => MEMORY - 16..MEMORY - 7]
}

/// `$salt` comes from the message, so each call writes other values.
fn write() -> impl Strategy<Value = String> {
    let value = |kind: &str| match kind.split_at(3).0 {
        "i32" => "(i32.wrap_i64 (global.get $salt))",
        "f32" => "(f32.convert_i64_s (global.get $salt))",
        "f64" => "(f64.convert_i64_s (global.get $salt))",
        _ => "(global.get $salt)",
    };
    let length = || prop_oneof![0..40_u32, 0..3000_u32];
    let within = |to: u32, length: u32| to.min(MEMORY - length);
    let one = prop_oneof![
        8 => (select(&STORES), address(), 0..=4_u32).prop_map(move |(store, at, share)| {
            let offset = at * share / 4;
            format!("({store} offset={offset} align=1 (i32.const {}) {})", at - offset, value(store))
        }),
        2 => (address(), length()).prop_map(move |(to, n)| {
            format!("(memory.fill (i32.const {}) {} (i32.const {n}))", within(to, n), value("i32"))
        }),
        2 => (address(), length()).prop_map(move |(to, n)| {
            format!("(memory.copy (i32.const {}) (i32.const 20000) (i32.const {n}))", within(to, n))
        }),
        2 => (address(), length()).prop_map(move |(to, n)| {
            format!("(memory.init $passive (i32.const {}) (i32.const 0) (i32.const {n}))", within(to, n))
        }),
        2 => select(&["i32", "i64", "f32", "f64"]).prop_map(move |kind| format!("(global.set ${kind} {})", value(kind))),
        // The host writes its answer, and where that is, at places that the module chooses.
        2 => (address(), address()).prop_map(move |(answer, place)| format!(
            "(global.set $next (i32.const {})) (i32.store8 (i32.const 16) (i32.const 0xf7))
             (call $find (i32.const 16) (i32.const 1) (i32.const 9) (i32.const {place}))",
            within(answer, 4000)
        )),
    ];
    let is_odd = "(i32.and (i32.wrap_i64 (global.get $salt)) (i32.const 1))";
    let rare = prop_oneof![
        Just(format!(
            "(if {is_odd} (then (drop (memory.grow (i32.const 1))) (i32.store (i32.const {MEMORY}) (i32.const 1))))"
        )),
        Just(format!("(if {is_odd} (then unreachable))")),
        Just(format!(
            "(if {is_odd} (then (i64.store (i32.const {}) (global.get $salt))))",
            MEMORY - 3
        )),
    ];
    let placed = (one, 0..4).prop_map(move |(write, place)| match place {
        0 => format!("(if {is_odd} (then {write}))"),
        1 => format!("(block (loop {write} (br 1)))"),
        _ => write,
    });
    prop_oneof![40 => placed, 1 => rare]
}

/// The writes are made at start-up, in the allocator, directly, through the table and in a tail call.
fn module([start, allocator, direct, indirect, tail]: [Vec<String>; 5]) -> Draft {
    let quiet = |writes: Vec<String>| {
        writes
            .into_iter()
            .filter(|it| !["$find", "unreachable", "grow"].iter().any(|no| it.contains(no)))
            .collect::<String>()
    };
    let (start, allocator, filler) = (quiet(start), quiet(allocator), "abcdefghij".repeat(300));
    let [direct, indirect, tail] = [direct, indirect, tail].map(|writes| writes.concat());
    from_wat("law", &format!(
        r#"(module
            (import "lgi:law/host@1.0.0" "find" (func $find (param i32 i32 i32 i32)))
            (memory (export "memory") 3)
            (data (i32.const 20000) "{filler}") (data $passive "{filler}")
            (table 2 funcref) (elem (i32.const 1) $indirect)
            (global $next (mut i32) (i32.const 100000)) (global $salt (mut i64) (i64.const 0x1122334455667788))
            (global $i32 (mut i32) (i32.const 1)) (global $i64 (mut i64) (i64.const 2))
            (global $f32 (mut f32) (f32.const 3)) (global $f64 (mut f64) (f64.const 4))
            (start $start) (func $start {start})
            (func $indirect {indirect} (return_call $tail)) (func $tail {tail})
            (func (export "cabi_realloc") (param i32 i32 i32 i32) (result i32) {allocator} (global.get $next))
            (func $sum (result i64) (local $at i32) (local $sum i64)
                (local.set $sum (i64.add (i64.add (global.get $i64) (global.get $salt)) (i64.reinterpret_f64 (global.get $f64))))
                (local.set $sum (i64.add (local.get $sum) (i64.extend_i32_u (i32.add
                    (i32.add (i32.add (global.get $i32) (global.get $next)) (i32.reinterpret_f32 (global.get $f32)))
                    (i32.add (memory.size) (i32.add (table.size) (ref.is_null (table.get (i32.const 1)))))))))
                (loop
                    (local.set $sum (i64.add (i64.mul (local.get $sum) (i64.const 1099511628211)) (i64.load (local.get $at))))
                    (br_if 0 (i32.lt_u (local.tee $at (i32.add (local.get $at) (i32.const 8))) (i32.const {MEMORY}))))
                (local.get $sum))
            ;; `deliver` of an integer of eight bytes.
            (func $deliver (param $at i32) (param $sum i64)
                (i32.store (local.get $at) (i32.const 0x1b0906))
                (i64.store offset=3 (local.get $at) (i64.or (local.get $sum) (i64.const 1))))
            (func (export "rule") (export "rewrite") (param $input i32) (param $length i32) (result i32)
                (local $before i64) (local $after i64)
                (local.set $before (call $sum))
                (global.set $salt (i64.mul (i64.extend_i32_u (local.get $length)) (i64.const 0x9e3779b97f4a7c15)))
                {direct} (call_indirect (i32.const 1))
                (local.set $after (call $sum))
                (call $deliver (i32.const 64) (local.get $before)) (call $deliver (i32.const 75) (local.get $after))
                (i64.store (i32.const 0) (i64.const 0x1600000040))
                i32.const 0))"#
    ))
    .initial(&format!("held({})", "x".repeat(2500)))
}

proptest! {
    #![proptest_config(Config { cases: 150, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() })]

    #[test]
    fn an_instance_that_is_used_again_rules_as_a_new_one_does(
        writes in prop::array::uniform5(prop::collection::vec(write(), 0..12)),
        lengths in prop::collection::vec(1..3000_usize, 4),
    ) {
        let mut agent = Agent::under([module(writes)]);
        // The input is one byte longer or shorter each time, so that what is only for some is done.
        for to in lengths.into_iter().flat_map(|n| [n, n + 1]).map(|n| "x".repeat(n)) {
            let occasion = occasion(Event::Sent { to: &to, message: Term::NULL });
            let fresh = Worker::default().rule(&agent.chain, &mut agent.state, occasion.clone()).unwrap();
            prop_assert_eq!(&agent.judge(occasion), &fresh);
            match fresh.ruling {
                Ok(ruling) => {
                    let sums: Vec<_> = ruling.operations().map(|(_, op)| op).collect();
                    prop_assert!(matches!(sums[..], [Op::Deliver(before), Op::Deliver(after)] if before != after));
                }
                Err(failure) => prop_assert!(failure.reason.contains("wasm trap"), "{}", failure.reason),
            }
        }
    }
}
