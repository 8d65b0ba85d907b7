//! Queries, and what makes one safe: whatever only tests a variable has it bound to its left.

use std::mem;

use lgi_logic::{Error, Parser, Query, Term, Text, Token, Variable};

use crate::fact::{Reader, delegated, is_variable};

/// A query that somebody asks.
pub(crate) fn whole(text: Text) -> Result<Query, Error> {
    let mut parser = Parser::new(text)?;
    let condition = Scope::default().any(&mut parser)?;
    parser.end()?;
    Ok(Query { condition, unknowns: parser.unknowns() })
}

/// The query of a row of the table, in which the request has bound the variables of `head`.
pub(crate) fn of_row(parser: &mut Parser, head: Term) -> Result<Term, Error> {
    Scope { bound: head.variables(), in_table: true, ..Scope::default() }.any(parser)
}

#[derive(Default)]
struct Scope {
    /// The variables that have a value at this point.
    bound: Vec<Variable>,
    /// Those that `exists` has brought in so far.
    quantified: Vec<Variable>,
    in_table: bool,
}

impl Scope {
    /// A variable is bound after `or` only if it is in every branch.
    fn any(&mut self, parser: &mut Parser) -> Result<Term, Error> {
        let (before, mut common) = (self.bound.clone(), None::<Vec<_>>);
        let branches = parser.separated(&["or"], |parser| {
            let parts = parser.separated(&["and", ","], |parser| self.one(parser))?;
            let mut bound = mem::replace(&mut self.bound, before.clone());
            bound.retain(|it| common.as_ref().is_none_or(|common| common.contains(it)));
            common = Some(bound);
            Ok(Term::all(parts))
        })?;
        self.bound = common.unwrap_or(before);
        Ok(if let [only] = *branches { only } else { Term::node(";", branches) })
    }

    fn one(&mut self, parser: &mut Parser) -> Result<Term, Error> {
        let first = parser.peek();
        if parser.eat("not") {
            let (bound, outer) = (self.bound.clone(), self.quantified.len());
            let denied = parser.nested(|parser| self.one(parser))?;
            self.bound = bound;
            let own = self.quantified.get(outer..).unwrap_or_default();
            let free =
                denied.variables().into_iter().filter(|it| it.name != "_" && !own.contains(it));
            self.require(parser, first, free, "`not`")?;
            return Ok(Term::node("not", [denied]));
        }
        if parser.eat("exists") {
            let variables = parser.separated(&[","], |parser| match parser.take() {
                token if is_variable(token) => Ok(parser.declare(token)),
                token => Err(parser.error(token, "`exists` takes variables")),
            })?;
            self.quantified.extend(variables.iter().flat_map(|it| it.variables()));
            let query = self.group(parser)?;
            variables.into_iter().for_each(|variable| parser.retire(variable));
            return Ok(query);
        }
        if first.is("(") { self.group(parser) } else { self.atom(parser) }
    }

    fn group(&mut self, parser: &mut Parser) -> Result<Term, Error> {
        parser.need("(")?;
        let query = parser.nested(|parser| self.any(parser))?;
        parser.need(")").map(|()| query)
    }

    fn atom(&mut self, parser: &mut Parser) -> Result<Term, Error> {
        let (mut reader, first) = (Reader::default(), parser.peek());
        let (atom, tester) = if !["says", "may", ":", "~"].iter().any(|it| parser.ahead(1).is(it)) {
            (reader.constraint(parser)?, Some("a constraint"))
        } else {
            let who = reader.term(parser)?;
            if !self.in_table && parser.eat("may") {
                (Term::node("may", [who, reader.request(parser)?]), Some("`may`"))
            } else {
                parser.need("says")?;
                let fact = reader.fact(parser)?;
                (Term::node("says", [who, fact]), delegated(fact).and(Some("`can say`")))
            }
        };
        match tester {
            Some(tester) => self.require(parser, first, atom.variables(), tester)?,
            None => self.bound.extend(atom.variables()),
        }
        Ok(Term::all([atom].into_iter().chain(reader.restrictions)))
    }

    fn require(
        &self,
        parser: &Parser,
        at: Token,
        variables: impl IntoIterator<Item = Variable>,
        tester: &str,
    ) -> Result<(), Error> {
        let Some(loose) = variables.into_iter().find(|it| !self.bound.contains(it)) else {
            return Ok(());
        };
        Err(parser
            .error(at, format!("unsafe: {tester} needs `{}` to be bound to its left", loose.name)))
    }
}
