//! No call sees what an earlier one did, whatever the module tries.

use lgi_engine::{Module, ModuleError};
use lgi_test_support::{handmade, puppet};

use crate::Agent;

/// A module that traps if it finds what `write` left in an earlier call. `read` gives non-zero
/// then, and must also do so right after `write`, or the test would prove nothing.
#[track_caller]
fn check_forgets(items: &str, write: &str, read: &str) {
    let rule =
        format!("(if {read} (then unreachable)) {write} (if (i32.eqz {read}) (then unreachable))");
    let mut agent = Agent::under([handmade("law", items, &rule)]);
    assert_eq!([agent.send("m"), agent.send("m"), agent.send("m")], ["", "", ""], "{write}");
}

fn byte(address: usize) -> String {
    format!("(i32.load8_u (i32.const {address}))")
}

#[test]
fn every_kind_of_store_is_undone_even_across_a_chunk_s_edge() {
    let stores = [
        ("i32.store", "i32", 4),
        ("i32.store8", "i32", 1),
        ("i32.store16", "i32", 2),
        ("i64.store", "i64", 8),
        ("i64.store8", "i64", 1),
        ("i64.store16", "i64", 2),
        ("i64.store32", "i64", 4),
        ("f32.store", "f32", 4),
        ("f64.store", "f64", 8),
    ];
    for (store, kind, width) in stores {
        // The last byte of a chunk that is also the last of a page, and the end of memory.
        for start in [65_535, 131_072 - width] {
            let write =
                format!("({store} offset=60000 (i32.const {}) ({kind}.const -1))", start - 60_000);
            check_forgets("", &write, &byte(start + width - 1));
        }
    }
}

/// Each first marks the chunk at 20000 through `$length`, and then writes at 90000 in a way that
/// looks as if that mark would do.
#[test]
fn a_store_is_undone_though_an_earlier_one_went_through_the_same_local() {
    let (near, far) =
        ("(local.set $length (i32.const 20000))", "(local.set $length (i32.const 90000))");
    let (get, one) = ("(local.get $length)", "(i32.const 1)");
    let store = &format!("(i32.store8 {get} {one})");
    let is_near = &format!("(i32.eq {get} (i32.const 20000))");
    for write in [
        format!("{far} {store}"),
        format!("(i32.store8 (local.tee $length (i32.const 90000)) {one})"),
        format!("(i32.store8 offset=70000 {get} {one})"),
        format!("(block (br_if 0 (i32.const 0)) {far}) {store}"),
        format!("(loop {store} {is_near} {far} br_if 0)"),
        // The first store through the new address is passed over.
        format!("{far} (block (br_if 0 {one}) {store}) {store}"),
        format!("{far} (if (i32.const 0) (then {store}) (else {store}))"),
        format!("{far} (if (i32.const 0) (then {store})) (block {store})"),
        // The operand is no longer what the local has.
        format!("{far} {get} {near} {store} {one} i32.store8"),
        format!("{get} {far} {one} i32.store8 {store}"),
        format!(
            "(block (result i32) (drop (br_if 0 (i32.const 90000) {one})) {get}) {one} i32.store8"
        ),
        format!("(i32.store8 (select (i32.const 90000) {get} {one}) {one})"),
        format!("(i32.store8 (if (result i32) {one} (then (i32.const 90000)) (else {get})) {one})"),
        format!(
            "{get} (loop (param i32) {one} i32.store8
               (drop (br_if 0 (i32.const 90000) (i32.eqz {}))))",
            byte(90_000)
        ),
    ] {
        check_forgets(
            "",
            &format!("{near} {store} {write} (local.set $length (i32.const 0))"),
            &byte(90_000),
        );
    }
}

#[test]
fn bulk_writes_are_undone_from_end_to_end() {
    let data = format!(r#"(data $d "{0}") (data (i32.const 20000) "{0}")"#, "x".repeat(5000));
    for write in [
        "memory.fill (i32.const 70000) (i32.const 1)",
        "memory.copy (i32.const 70000) (i32.const 20000)",
        "memory.init $d (i32.const 70000) (i32.const 0)",
    ] {
        for probe in [70_000, 72_500, 74_999] {
            check_forgets(&data, &format!("({write} (i32.const 5000))"), &byte(probe));
        }
    }
}

#[test]
fn what_the_host_writes_for_a_module_is_undone() {
    let find = "(call $find (i32.const 16) (i32.const 1) (i32.const 1) (i32.const 90000))";
    check_forgets(r#"(data (i32.const 16) "\f7")"#, find, "(i32.load (i32.const 90000))");

    // A long message from one agent must not lie beyond the short one of the next.
    let rule = format!(
        "(if (i32.lt_u (local.get 1) (i32.const 999)) (then (if {} (then unreachable))))",
        byte(9000)
    );
    let mut agent = Agent::under([handmade("law", "", &rule)]);
    assert_eq!([agent.send(&"x".repeat(9000)), agent.send("m")], ["", ""]);
}

#[test]
fn globals_and_the_size_of_memory_are_undone() {
    for kind in ["i32", "i64", "f32", "f64"] {
        let globals =
            format!("(global i32 (i32.const 0)) (global $g (mut {kind}) ({kind}.const 7))");
        let changed = format!("({kind}.ne (global.get $g) ({kind}.const 7))");
        check_forgets(&globals, &format!("(global.set $g ({kind}.const 8))"), &changed);
    }
    check_forgets(
        "",
        "(drop (memory.grow (i32.const 1)))",
        "(i32.gt_u (memory.size) (i32.const 2))",
    );
}

#[test]
fn what_start_up_wrote_is_where_every_call_starts() {
    let start = "(func $start (i32.store8 (i32.const 9000) (i32.const 5))) (start $start)";
    check_forgets(
        start,
        "(i32.store8 (i32.const 9000) (i32.const 0))",
        &format!("(i32.ne {} (i32.const 5))", byte(9000)),
    );
}

#[test]
fn what_could_not_be_undone_is_not_admitted() {
    let items = r#"(table $t 1 funcref) (elem $e func $find) (data $d "x")"#;
    let zeros = "(i32.const 0) (i32.const 0) (i32.const 0)";
    for instruction in [
        "table.set $t (i32.const 0) (ref.null func)",
        "drop (table.grow $t (ref.null func) (i32.const 1))",
        "table.fill $t (i32.const 0) (ref.null func) (i32.const 1)",
        &format!("table.copy {zeros}"),
        &format!("table.init $e {zeros}"),
        "elem.drop $e",
        "data.drop $d",
    ] {
        let module = Module::parse(handmade("law", items, &format!("({instruction})")).file());
        assert!(matches!(module, Err(ModuleError::Unresettable(_))), "{instruction}");
    }
    let reference = handmade("law", "(global (mut funcref) (ref.null func))", "");
    assert!(matches!(Module::parse(reference.file()), Err(ModuleError::Unresettable(_))));

    for (items, rule) in [
        ("", "(v128.store (i32.const 0) (v128.const i64x2 1 1))"),
        ("", "(i32.atomic.store (i32.const 0) (i32.const 1))"),
        ("(memory 1)", ""),
        // The map of written chunks, which the host adds as memory 1.
        ("", "(i32.store8 1 (i32.const 0) (i32.const 0))"),
    ] {
        assert!(Module::parse(handmade("law", items, rule).file()).is_err(), "{items}{rule}");
    }
}

#[test]
fn a_nan_has_the_same_bits_on_every_machine() {
    let zero = "(f32.load (i32.const 64))";
    let rule = format!(
        "(if (i32.ne (i32.reinterpret_f32 (f32.div {zero} {zero})) (i32.const 0x7fc00000)) (then unreachable))"
    );
    assert_eq!(Agent::under([handmade("law", "", &rule)]).send("m"), "");
}

#[test]
fn a_static_in_rust_starts_anew_each_time() {
    let mut agent = Agent::under([puppet("law", "sent: [report-calls, report-calls]")]);
    for _ in 0..3 {
        assert_eq!(agent.send("m"), "0 deliver(1); 0 deliver(2)");
    }
}

#[test]
fn a_law_that_leaks_on_every_event_never_runs_out() {
    let mut agent = Agent::under([puppet("law", "sent: [obey]")]);
    for event in 0..10_000 {
        // Now and then it is so much that the memory must grow.
        let bytes = if event % 100 == 0 { 4 << 20 } else { 64 << 10 };
        assert_eq!(agent.send(&format!("[leak({bytes}), deliver(done)]")), "0 deliver(done)");
    }
}
