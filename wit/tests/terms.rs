//! Terms: the notation, JSON, patterns and the bytes.

#![cfg(feature = "host")]
#![allow(clippy::unwrap_used, reason = "these are tests")]

use lgi_abi::limits::{TERM_BYTES, TERM_DEPTH};
use lgi_abi::manifest::Shape;
use lgi_abi::name::check_name;
use lgi_abi::{Pattern, PatternBuf, Term, TermBuf};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value, json};

fn term(text: &str) -> TermBuf {
    text.parse().unwrap()
}

#[track_caller]
fn check_spellings(notation: &str, json: &str) {
    assert_eq!(term(notation), term(json));
    assert_eq!(term(json).to_string(), notation);
    assert_eq!(serde_json::to_string(&term(notation)).unwrap(), json);
}

#[track_caller]
fn check_error(text: &str, offset: usize, saying: &str) {
    let error = text.parse::<TermBuf>().unwrap_err();
    assert!(error.message.contains(saying), "{error}");
    assert_eq!(error.offset, offset, "{error}");
}

#[test]
fn the_notation_is_another_spelling_of_json() {
    check_spellings("staff", r#""staff""#);
    check_spellings(r#""any text""#, r#""any text""#);
    check_spellings(r#""true""#, r#""true""#);
    check_spellings("budget(100)", r#"{"budget":100}"#);
    check_spellings("ticket(t1, 60)", r#"{"ticket":["t1",60]}"#);
    check_spellings(
        "order(specs: gloves, payment: 60)",
        r#"{"order":{"specs":"gloves","payment":60}}"#,
    );
    check_spellings("f([a])", r#"{"f":["a"]}"#);
    check_spellings("[a, 1.5, true, null, {}]", r#"["a",1.5,true,null,{}]"#);
    check_spellings(r#""\u0000 — 東京 🙂""#, r#""\u0000 — 東京 🙂""#);
    assert_eq!(term("{b: 1,\n\ta: 2}"), term("{a: 2, b: 1}"));
}

#[test]
fn integers_are_exact_or_refused_and_never_fractions() {
    for exact in
        ["9007199254740993", "9223372036854775808", "18446744073709551615", "-9223372036854775808"]
    {
        check_spellings(exact, exact);
    }
    for beyond in
        ["18446744073709551616", "18446744073709551617", "-9223372036854775809", &"9".repeat(400)]
    {
        check_error(beyond, 0, "outside the integers");
    }
    assert_ne!(term("1.0"), term("1"));
    assert_eq!(term("1e3").to_string(), "1000.0");
    for no_number in ["1e999", "007", "1,000", "-", "12ab"] {
        assert!(no_number.parse::<TermBuf>().is_err(), "{no_number}");
    }
}

#[test]
fn an_error_names_the_cause_and_the_place() {
    check_error(r#"{"amount": 1, "amount": 999}"#, 14, r#"the key "amount" appears twice"#);
    check_error(r#"f(a: 1, "\u0061": 2)"#, 8, r#"the key "a" appears twice"#);
    check_error("f(1 2)", 4, "expected `,` or `)`, found `2`");
    check_error("[1,]", 3, "expected a term");
    check_error("f(", 2, "found the end");
    check_error("hello world", 6, "expected the end of the term");
    check_error(r#"f("open)"#, 2, "no closing");
    check_error(r#""\ud800""#, 0, "bad escape");
    check_error("budget(_)", 7, "only in a pattern");
}

#[test]
fn size_and_nesting_have_one_limit_however_a_term_is_spelled() {
    let nested = |open: &str, close: &str, depth| open.repeat(depth) + "1" + &close.repeat(depth);
    for (open, close, levels) in
        [("[", "]", 1), ("f(", ")", 1), (r#"{"f":"#, "}", 1), ("f(0,", ")", 2)]
    {
        let deepest = TERM_DEPTH / levels;
        assert!(nested(open, close, deepest).parse::<TermBuf>().is_ok());
        for depth in [deepest + 1, 1_000_000] {
            let error = nested(open, close, depth).parse::<TermBuf>().unwrap_err();
            assert!(error.message.contains("limit of 64 levels"), "{error}");
        }
    }
    assert_eq!(term(&"x".repeat(TERM_BYTES - 5)).as_term().as_bytes().len(), TERM_BYTES);
    check_error(&"x".repeat(TERM_BYTES - 4), 0, "262145 bytes is over the limit");
}

#[test]
fn patterns_overlap_when_some_term_matches_both() {
    let overlap = |a: &str, b: &str| {
        let [a, b] = [a, b].map(|text| text.parse::<PatternBuf>().unwrap());
        assert_eq!(
            a.as_pattern().overlaps(b.as_pattern()),
            b.as_pattern().overlaps(a.as_pattern())
        );
        a.as_pattern().overlaps(b.as_pattern())
    };
    assert!(overlap("_", "budget(1)") && overlap("budget(_)", "budget(1, [2])"));
    assert!(overlap("f(_, b)", "f(a, _)") && overlap("f(x: _, y: 2)", "f(y: _, x: g(1))"));
    assert!(!overlap("budget(_)", "budget") && !overlap("f(_, b)", "f(a, c)"));
    assert!(!overlap("f(_, _)", "f(1, 2, 3)") && !overlap("f(1)", "f(1.0)"));
}

#[test]
fn a_shape_admits_what_the_sdk_would_decode() {
    let order = json!({"record": {"n": {"integer": [0, 9]}, "note": {"option": "text"}}});
    let shape = json!({"one-of": [["stop", null], ["order", order], ["pair", {"tuple": ["bool", {"list": "number"}]}]]});
    let shape: Shape = serde_json::from_value(shape).unwrap();
    for fits in ["stop", "order(n: 9, note: hi)", "order(n: 0)", "pair(true, [1, 1.5])"] {
        assert!(shape.admits(term(fits).as_term()), "{fits}");
    }
    for misfit in
        ["stop(1)", "order", "order(n: 10)", "order(n: 1, x: 1)", "pair(true, [a])", "pair([true])"]
    {
        assert!(!shape.admits(term(misfit).as_term()), "{misfit}");
    }
}

#[test]
fn a_name_is_the_same_in_a_url_and_a_file_system() {
    for usable in ["ann", "7", "a.b_c-D", &"x".repeat(64)] {
        assert!(check_name(usable).is_ok(), "{usable}");
    }
    for unusable in ["", "a/b", "a b", "50%", "a@b", "..", "-x", "é", "a\0", &"x".repeat(65)] {
        assert!(check_name(unusable).is_err(), "{unusable}");
    }
}

fn any_json() -> impl Strategy<Value = Value> {
    let text = || prop_oneof!["[a-c_]{0,3}", "true|null", ".{0,30}"];
    let scalar = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        (any::<i64>(), 0..64).prop_map(|(n, shift)| Value::from(n >> shift)),
        any::<u64>().prop_map(Value::from),
        any::<f64>().prop_map(Value::from),
        text().prop_map(Value::from),
    ];
    scalar.prop_recursive(4, 24, 4, move |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..4).prop_map(Value::from),
            prop::collection::btree_map(text(), inner, 0..4).prop_map(Value::from_iter),
        ]
    })
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::with_cases(1000) })]

    #[test]
    fn any_json_survives_the_bytes_and_the_notation(value in any_json()) {
        let parsed: TermBuf = serde_json::from_str(&value.to_string()).unwrap();
        prop_assert_eq!(serde_json::to_value(&parsed).unwrap(), value);
        prop_assert_eq!(term(&parsed.to_string()), parsed);
    }

    #[test]
    fn damaged_bytes_are_refused_or_are_the_one_encoding_of_a_term(value in any_json(), at: prop::sample::Index, byte: u8) {
        let mut bytes = term(&value.to_string()).as_term().as_bytes().to_vec();
        *at.get_mut(&mut bytes) = byte;
        let damaged = Term::from_bytes(&bytes);
        let shown = damaged.to_string();
        if damaged.check().is_ok() {
            prop_assert_eq!(term(&shown), TermBuf::from(damaged));
            prop_assert!(Pattern::ANY.matches(damaged) && Pattern::from(damaged).matches(damaged));
        }
    }

    #[test]
    fn any_text_is_a_term_or_an_error_within_it(text in r#"[\[\]{}(),:"\\_a1é.\- ]{0,12}"#) {
        match text.parse::<PatternBuf>() {
            Ok(pattern) => prop_assert_eq!(pattern.to_string().parse(), Ok(pattern)),
            Err(error) => prop_assert!(text.is_char_boundary(error.offset)),
        }
    }
}

#[test]
fn a_look_up_passes_what_is_the_same_up_to_its_first_wildcard() {
    let passes = |other: &str| {
        let [ours, other] = ["f(g(1, _), end)", other].map(|p| p.parse::<PatternBuf>().unwrap());
        ours.as_pattern().passes(other.as_pattern())
    };
    assert!(passes("f(g(1, 2), junk)") && passes("f(g(_, 2), junk)") && passes("f(_, junk)"));
    assert!(!passes("f(g(2, 2), end)") && !passes("f(g(1, 2), end, more)"));
}
