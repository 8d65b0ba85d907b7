//! Statements, and what makes an assertion safe.

use lgi_logic::{Error, Parser, Term};

use crate::fact::{Reader, delegated};
use crate::query;

/// Reads an assertion as `assertion(says(SPEAKER, FACT), [CONDITION…], [CONSTRAINT…])`, or a row of
/// the table of queries as `row(may(WHO, REQUEST), QUERY)`.
pub(crate) fn read(parser: &mut Parser) -> Result<Term, Error> {
    let (mut reader, first) = (Reader::default(), parser.peek());
    let who = reader.term(parser)?;
    if parser.eat("may") {
        let head = Term::node("may", [who, reader.request(parser)?]);
        let query = parser.eat("if").then(|| query::of_row(parser, head)).transpose()?;
        let query = Term::all(reader.restrictions.into_iter().chain(query));
        return Ok(Term::node("row", [head, query]));
    }
    if !parser.eat("says") {
        return Err(parser.expected("`says` or `may`"));
    }
    if who.text().is_none() {
        return Err(parser.error(first, "the one who says it must be named"));
    }
    let fact = reader.fact(parser)?;
    let mut conditions = Vec::new();
    if parser.eat("if") {
        conditions = parser.separated(&[",", "and"], |parser| condition(&mut reader, parser))?;
    }
    if parser.eat("where") {
        let constraints = parser.separated(&[",", "and"], |parser| reader.constraint(parser))?;
        reader.restrictions.extend(constraints);
    }
    let (conditions, constraints) = (Term::list(conditions), Term::list(reader.restrictions));
    check_safety(parser, fact, conditions, constraints)?;
    Ok(Term::node("assertion", [Term::node("says", [who, fact]), conditions, constraints]))
}

fn condition(reader: &mut Reader, parser: &mut Parser) -> Result<Term, Error> {
    let first = parser.peek();
    if ["<", "<=", ">", ">=", "=", "!=", "+", "-", "matches"]
        .iter()
        .any(|it| parser.ahead(1).is(it))
    {
        return Err(parser.error(first, "constraints come last, after `where`"));
    }
    let fact = reader.fact(parser)?;
    match delegated(fact) {
        Some(_) => Err(parser.error(first, "unsafe: a condition cannot have `can say`")),
        None => Ok(fact),
    }
}

/// Together with [`condition`], this makes every plain fact that follows free of variables.
fn check_safety(
    parser: &Parser,
    fact: Term,
    conditions: Term,
    constraints: Term,
) -> Result<(), Error> {
    let (stated, mut known) = (fact.variables(), conditions.variables());
    if let Some(&loose) = stated.iter().find(|it| delegated(fact).is_none() && !known.contains(it))
    {
        return Err(parser.blame(loose, format!("unsafe: `{}` occurs in no condition", loose.name)));
    }
    known.extend(stated);
    match constraints.variables().into_iter().find(|it| !known.contains(it)) {
        Some(loose) => {
            Err(parser.blame(loose, format!("unsafe: `{}` occurs only in constraints", loose.name)))
        }
        None => Ok(()),
    }
}
