//! The parts that every language relies on.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, reason = "these are tests")]

use fastrand::Rng;
use lgi_logic::clauses::{self, Knowledge};
use lgi_logic::solver::Solver;
use lgi_logic::{Book, Origin, Stamp, Term, Text, Unit};

/// 2026-01-01T09:30:00Z.
const NOW: i64 = 1_767_259_800_000;

/// The answers to a query, or `no`, or why it cannot be decided.
fn ask(policy: Text, query: Text) -> String {
    let mut book = Book::new(Vec::new(), "guard", Stamp { time: NOW, serial: 0 });
    for it in clauses::parse(policy, |it| clauses::check_clause(it).and(Ok(it))).unwrap() {
        book.put(clauses::key(it.term), it.term.written(), Origin::Setting);
    }
    let mut solver = Solver::new(Knowledge { book: &book, built_in: &[] }, NOW);
    match clauses::query(query).unwrap().answers(&mut solver) {
        Ok(Ok(answers)) => {
            let values = answers.iter().flat_map(|it| &it.values);
            values.fold("yes".to_owned(), |all, (_, value)| format!("{all} {value}"))
        }
        Ok(Err(_)) => "no".to_owned(),
        Err(undecided) => undecided,
    }
}

#[test]
fn constraints_compare_add_and_match() {
    for (constraint, expected) in [
        ("1 + 2 - 4 = -1, 2 > 1, 2 >= 2, 1 =< 1, 1 != 2, 1 != '1'", "yes"),
        ("2 < 2 ; 1 > 2 ; a = b ; a != a ; 1h = 3600000", "no"),
        ("X = 2024-03-01 - 2024-02-28", "yes 2d"),
        ("X = now + 90m, Y = time-of-day - 30s", "yes 2026-01-01T11:00 09:29:30"),
        ("9223372036854775807 + 9223372036854775807 > 0", "yes"),
        ("'a@x.com' matches '*@x.com', abc matches 'a*b*c', '' matches '*'", "yes"),
        ("aba matches 'ab*ba' ; 'a@x.com.y' matches '*@x.com' ; ab matches a", "no"),
        ("5 is integer, 5m is duration, now is time, 24:00 is time-of-day, a is text", "yes"),
    ] {
        assert_eq!(ask("", constraint), expected, "{constraint}");
    }
}

#[test]
fn what_cannot_be_decided_is_no_answer_even_under_not() {
    for query in ["not(a > 1)", "not(1h < 5)", "not(X != 1)", "not(now + now > now)", "not(big(_))"]
    {
        assert!(ask("big(X) :- X > 1.", query).contains("cannot be decided"), "{query}");
    }
}

#[test]
fn a_value_is_never_worked_out() {
    assert_eq!(ask("at(now). sum(1 + 1).", "(at(X), X is time) ; (sum(X), X = 2)"), "no");
}

#[test]
fn left_recursion_and_cycles_end() {
    let graph =
        "path(X, Z) :- path(X, Y), path(Y, Z). path(a, b). path(b, c). path(c, a). path(d, a).";
    assert_eq!(ask(graph, "path(a, X)"), "yes b c a");
    assert_eq!(ask(graph, "path(d, b), not(path(b, d))"), "yes");
}

#[test]
fn no_term_contains_itself() {
    assert_eq!(ask("same(X, X).", "same(Y, f(Y))"), "no");
}

#[test]
fn a_mistake_has_its_line_and_column() {
    let deep = format!("{}a", "f(".repeat(100_000)).leak();
    for (text, expected) in [
        ("é(a).\n  f(“a”).", "line 2, column 5: text stands in straight quotes"),
        ("f(a) g(b).", "line 1, column 6: expected `.`, found `g`"),
        ("f(a, \n", "line 1, column 5: expected a term, found the end"),
        ("f(9223372036854775808).", "line 1, column 3: `9223372036854775808` is no integer"),
        ("f(1.5).", "line 1, column 3: `1.5` is no integer"),
        ("f(25:00).", "line 1, column 3: `25:00` is no integer"),
        ("f(\u{1b}).", r"line 1, column 3: '\u001b' means nothing outside quotes"),
        ("a.\nb :- not(a).", "line 2, column 1: a rule joins goals and constraints"),
        (deep, "line 1, column 67: this is nested more than 32 deep"),
    ] {
        let error = clauses::parse(text, |it| clauses::check_clause(it).and(Ok(it))).unwrap_err();
        assert!(error.to_string().starts_with(expected), "{error}");
    }
}

fn random_term(rng: &mut Rng, depth: usize) -> Term {
    const TEXTS: [Text; 24] = [
        "a",
        "a-b",
        "a-",
        "A",
        "_",
        "",
        " ",
        "'",
        "\\",
        "\n",
        "東京",
        "5",
        "now",
        "is",
        "matches",
        "time",
        ",",
        ";",
        ":-",
        "+",
        "-",
        "<",
        "[]",
        "a). evil(b",
    ];
    let units = [Unit::Integer, Unit::Duration, Unit::Time, Unit::TimeOfDay];
    match rng.usize(..if depth == 0 { 3 } else { 7 }) {
        0 => Term::Text(TEXTS[rng.usize(..TEXTS.len())]),
        1 => Term::variable(rng.usize(..3), ["X", "Y", "_"][rng.usize(..3)]),
        2 => {
            let n = i128::from(rng.i64(..) >> rng.u32(..64)) * [1, 1000, 60_000][rng.usize(..3)];
            units[rng.usize(..4)].of(n).unwrap_or(Term::list([]))
        }
        _ => {
            let arguments: Vec<_> =
                (0..[1, 2, 2, 3][rng.usize(..4)]).map(|_| random_term(rng, depth - 1)).collect();
            Term::node(TEXTS[rng.usize(..TEXTS.len())], arguments)
        }
    }
}

/// A guard keeps terms as text, and some of them are a requester's.
#[test]
fn every_term_reads_back_as_it_was_written() {
    for seed in 0..20_000 {
        let term = random_term(&mut Rng::with_seed(seed), 3);
        assert_eq!(
            clauses::read(term.written()),
            Ok(term.canonical()),
            "seed {seed}: {}",
            term.written()
        );
    }
}

#[test]
fn no_text_makes_the_parser_panic() {
    let pieces = [
        "a", "X", "?", "(", ")", "[", "]", ",", ".", ":", "-", "'", "\"", "\\", "u", "0", "12",
        "2026-01-", "T", "h", "é", "∞", "#", "\n", " ", "<", "=", "is", "Ⓐ", "_",
    ];
    let mut read = 0;
    for seed in 0..50_000 {
        let rng = &mut Rng::with_seed(seed);
        let text: String =
            (0..rng.usize(1..8)).map(|_| pieces[rng.usize(..pieces.len())]).collect();
        read += usize::from(clauses::parse(text.leak(), Ok).is_ok());
    }
    assert!((1000..49_000).contains(&read), "{read}");
}
