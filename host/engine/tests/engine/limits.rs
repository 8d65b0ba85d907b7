//! Faults: each says what happened, changes nothing, and leaves the next event alone.

use lgi_abi::{Event, Op, Pattern, Term};
use lgi_engine::FailureKind::{Fault, Refused};
use lgi_protocol::limits::{LOG_LINES, REASON_BYTES, TERM_BYTES, TERM_DEPTH};
use lgi_test_support::{encode, handmade, puppet, returning, term};

use crate::{Agent, assert_fails, occasion};

#[track_caller]
fn check_fault(steps: &str, saying: &str) {
    let mut agent = Agent::under([puppet("law", "sent: [obey]").initial("name(ann)")]);
    let ruling = agent.send(&format!("[add(x), forward(bob, hi), impose(o, 5), {steps}]"));
    assert_fails(&ruling, Fault, 0, saying);
    assert_eq!(agent.terms(), ["name(ann)"]);
    assert_eq!(agent.send("[deliver(next)]"), "0 deliver(next)");
}

#[test]
fn a_panic_comes_with_its_message_and_line() {
    let source = include_str!("../../../../tests/puppet/src/lib.rs");
    let line = source.lines().position(|line| line.contains("told to panic")).unwrap() + 1;
    check_fault("panic", &format!("it panicked at tests/puppet/src/lib.rs:{line}: told to panic"));
}

#[test]
fn arithmetic_in_a_law_is_checked() {
    check_fault("overflow", "attempt to add with overflow");
}

#[test]
fn every_limit_on_a_call_is_named_when_it_is_passed() {
    check_fault("spin", "ran out of fuel, of which it has 20000000");
    check_fault("leak(34000000)", "limit of 33554432 bytes of memory");
    check_fault("repeat(1022, deliver(x))", "limit of 1024 operations");
    check_fault("repeat(5, deliver(pad(250000)))", "limit of 1048576 bytes");
    check_fault("label(pad(4096))", "limit of 4096 bytes of labels");
}

#[test]
fn a_law_has_the_fuel_that_it_states() {
    let with = |fuel| {
        let mut law = puppet("law", "sent: [obey]");
        law.manifest.fuel = Some(fuel);
        let mut agent = Agent::under([law]);
        agent.send("[add(row(1, pad(200000)))]");
        agent.send(r#"[repeat(150, report(row("_", x)))]"#)
    };
    assert!(with(40_000_000).starts_with("0 deliver([])"));
    assert_fails(&with(25_000_000), Fault, 0, "of which it has 25000000");
}

#[test]
fn look_ups_cost_fuel_by_the_work_they_cause() {
    let mut agent = Agent::under([puppet("law", "sent: [obey]")]);
    agent.send("[add(row(1, pad(200000))), add(row(2, pad(200000)))]");
    assert!(agent.send(r#"[repeat(100, report(row(3, "_")))]"#).starts_with("0 deliver([])"));
    assert_fails(&agent.send(r#"[repeat(100, report(row("_", x)))]"#), Fault, 0, "out of fuel");
}

#[test]
fn a_term_from_a_law_has_the_same_limits_as_any() {
    // Text of this size has five bytes in front.
    let (largest, deepest) = (TERM_BYTES - 5, TERM_DEPTH);
    let mut agent = Agent::under([puppet("law", "sent: [obey]")]);
    assert!(
        agent
            .send(&format!("[deliver(pad({largest})), add(nest({deepest}))]"))
            .starts_with("0 deliver")
    );
    check_fault(
        &format!("deliver(pad({}))", largest + 1),
        "a term of 262145 bytes is over the limit",
    );
    check_fault(&format!("add(nest({}))", deepest + 1), "nested beyond the limit of 64");
    check_fault("add(nest(50000))", "nested beyond the limit of 64");
    check_fault(r#"add("_")"#, "`_` may stand only in a pattern");
}

#[test]
fn a_counter_starts_at_zero_and_never_wraps() {
    let mut agent = Agent::under([puppet("law", "sent: [obey]")]);
    agent.send("[incr(up, 18446744073709551615), decr(down, 9223372036854775808)]");
    assert_eq!(agent.terms(), ["down(-9223372036854775808)", "up(18446744073709551615)"]);
    check_fault("incr(n, 18446744073709551615), incr(n, 1)", "the counter n(_) overflowed");
    check_fault("decr(n, 9223372036854775809)", "the counter n(_) overflowed");
    check_fault("incr(name, 1)", "name(ann) holds no integer");
    check_fault(
        "require(name, 0)",
        "a `name` term in the control state is out of range or of the wrong type",
    );
}

#[test]
fn a_malformed_ruling_is_a_fault() {
    let check = |ruling: &[u8], saying| {
        assert_fails(&Agent::under([returning("law", ruling)]).send("m"), Fault, 0, saying)
    };
    let add = |bytes| encode(&[Op::Add(Term::from_bytes(bytes))]);
    check(&add(&[0x61, b'x'])[..3], "no operation of this ABI");
    check(&add(&[]), "not encoded as the ABI requires");
    // One as two bytes, a list that claims 2^64 - 1 items, and text that is not UTF-8.
    check(&add(&[0x18, 0x01]), "not encoded");
    check(&add(&[0x9b, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff]), "not encoded");
    check(&add(&[0x61, 0xff]), "not encoded");
    check(&encode(&[Op::Incr(Pattern::from(term("n(1)").as_term()), 1)]), "exactly one `_`");
}

#[test]
fn a_bad_address_or_text_for_an_import_is_a_fault() {
    let check = |rule, saying| {
        assert_fails(
            &Agent::under([handmade("law", r#"(data (i32.const 16) "\f7\ff")"#, rule)]).send("m"),
            Fault,
            0,
            saying,
        )
    };
    check("(call $log (i32.const -1) (i32.const -1))", "outside its memory");
    check("(call $log (i32.const 17) (i32.const 1))", "not UTF-8");
    check(
        "(call $find (i32.const 16) (i32.const 1) (i32.const 1) (i32.const 131070))",
        "outside its memory",
    );
    check("(call $assume (i32.const 16) (i32.const 2))", "no operation of this ABI");
}

#[test]
fn what_a_law_says_is_kept_short() {
    let reason = "é".repeat(REASON_BYTES);
    let ruling = Agent::under([returning("law", &encode(&[Op::Refuse(&reason)]))]).send("m");
    assert_fails(&ruling, Refused, 0, "éé…");
    assert!(ruling.len() < REASON_BYTES + 32);

    let mut agent = Agent::under([puppet("law", "sent: [repeat(100, log(hello))]")]);
    let log = agent.judge(occasion(Event::Sent { to: "bob", message: Term::NULL })).log;
    assert_eq!(log, vec![(0, "hello".to_owned()); LOG_LINES]);
}

#[test]
fn a_call_that_needs_a_new_instance_pays_for_it() {
    let rule = |times| {
        let grows = handmade("sub", "", "(drop (memory.grow (i32.const 1)))");
        let root = puppet("root", &format!("sent: [repeat({times}, delegate)]"));
        Agent::under([root, grows]).send("m")
    };
    assert_eq!(rule(90), "");
    assert_fails(&rule(110), Fault, 1, "out of fuel");
}

#[test]
fn a_huge_ruling_is_refused_before_it_is_decoded() {
    let grow = "(drop (memory.grow (i32.const 100)))";
    for rule in [
        "(local.set $length (i32.const 3000000))",
        "(call $assume (i32.const 0) (i32.const 3000000))",
    ] {
        let ruling = Agent::under([handmade("law", "", &format!("{grow} {rule}"))]).send("m");
        assert_fails(&ruling, Fault, 0, "limit of 1048576 bytes");
    }
}
