//! What every language's grammar is built from.

use std::fmt::{self, Display};

use crate::lexer::tokens;
use crate::{Kind, Statement, Term, Text, Token, Unit, constraint};

/// Brackets inside one another, in what a user writes.
const DEPTH: usize = 32;

const NO_TYPE: Text = "in a constraint, `is` takes text, integer, duration, time or time-of-day; a fact in a query needs its speaker";

/// A mistake in a policy or a query.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    /// Its line, from 1.
    pub line: usize,
    /// The character in that line, from 1.
    pub column: usize,
    /// What is wrong.
    pub reason: String,
}

impl Error {
    pub(crate) fn at(source: &str, offset: usize, reason: impl Into<String>) -> Self {
        let before = source.get(..offset).unwrap_or(source);
        let column = before.chars().rev().take_while(|&c| c != '\n').count() + 1;
        Self { line: before.matches('\n').count() + 1, column, reason: reason.into() }
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}, column {}: {}", self.line, self.column, self.reason)
    }
}

impl std::error::Error for Error {}

/// A place in some text, and the variables of the statement there.
pub struct Parser {
    source: Text,
    tokens: Vec<Token>,
    next: usize,
    /// Where each was first written. One that is out of scope has no text.
    variables: Vec<Token>,
    pub(crate) depth_left: usize,
}

impl Parser {
    /// At the start of `source`.
    pub fn new(source: Text) -> Result<Self, Error> {
        Ok(Self {
            source,
            tokens: tokens(source)?,
            next: 0,
            variables: Vec::new(),
            depth_left: DEPTH,
        })
    }

    /// Reads to the end. Each statement ends with a full stop, which the last may leave out.
    pub fn statements(
        mut self,
        read: impl Fn(&mut Self) -> Result<Term, Error>,
    ) -> Result<Vec<Statement>, Error> {
        let mut statements = Vec::new();
        while self.peek().kind != Kind::End {
            self.variables.clear();
            let (first, offset) = (self.next, self.peek().offset);
            let term = read(&mut self)?;
            statements.push(Statement { term, text: self.since(first), offset });
            if self.peek().kind != Kind::End {
                self.need(".")?;
            }
        }
        Ok(statements)
    }

    /// Requires that nothing is left but a full stop.
    pub fn end(&mut self) -> Result<(), Error> {
        self.eat(".");
        if self.peek().kind == Kind::End { Ok(()) } else { Err(self.expected("the end")) }
    }

    /// The next token.
    pub fn peek(&self) -> Token {
        self.ahead(0)
    }

    /// The token so far after the next.
    pub fn ahead(&self, far: usize) -> Token {
        let end = Token { kind: Kind::End, text: "", offset: self.source.trim_end().len() };
        self.tokens.get(self.next + far).copied().unwrap_or(end)
    }

    /// Takes the next token.
    pub fn take(&mut self) -> Token {
        let token = self.peek();
        self.next += 1;
        token
    }

    /// Takes the next token if it is this word or sign.
    pub fn eat(&mut self, wanted: &str) -> bool {
        let found = self.peek().is(wanted);
        self.next += usize::from(found);
        found
    }

    /// The same, or else it is an error.
    pub fn need(&mut self, wanted: &str) -> Result<(), Error> {
        if self.eat(wanted) { Ok(()) } else { Err(self.expected(&format!("`{wanted}`"))) }
    }

    /// One or more of what `read` reads, with any of these words or signs between them.
    pub fn separated<T>(
        &mut self,
        by: &[&str],
        mut read: impl FnMut(&mut Self) -> Result<T, Error>,
    ) -> Result<Vec<T>, Error> {
        let mut items = vec![read(self)?];
        while by.iter().any(|separator| self.eat(separator)) {
            items.push(read(self)?);
        }
        Ok(items)
    }

    /// Reads one level further in. The bound keeps every walk over a term off the end of the stack.
    pub fn nested<T>(
        &mut self,
        read: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let too_deep = || self.error(self.peek(), format!("this is nested more than {DEPTH} deep"));
        self.depth_left = self.depth_left.checked_sub(1).ok_or_else(too_deep)?;
        let inner = read(self);
        self.depth_left += 1;
        inner
    }

    /// A number or quoted text, if one is next.
    pub fn value(&mut self) -> Option<Term> {
        let (value, tokens) = match (self.peek().kind, self.ahead(1).kind) {
            (Kind::Value(value), _) => (value, 1),
            (
                Kind::Sign("-"),
                Kind::Value(Term::Number(unit @ (Unit::Integer | Unit::Duration), n)),
            ) => (Term::Number(unit, -n), 2),
            _ => return None,
        };
        self.next += tokens;
        Some(value)
    }

    /// A sum of operands, or a constraint on two.
    pub fn comparison(
        &mut self,
        operand: &mut impl FnMut(&mut Self) -> Result<Term, Error>,
    ) -> Result<Term, Error> {
        let (first, left) = (self.next, operand(self)?);
        // A guard reads its statements anew for every query, and most terms end so.
        if matches!(self.peek().kind, Kind::Sign("," | ")")) {
            return Ok(left);
        }
        let left = self.sum(left, operand)?;
        let Some(relation) = constraint::RELATIONS.into_iter().find(|it| self.eat(it)) else {
            return Ok(left);
        };
        let right = if relation == "is" {
            self.type_name().map_err(|_| self.error(self.peek(), NO_TYPE))?
        } else {
            operand(self)?
        };
        let right = self.sum(right, operand)?;
        let is_clock = |it: &&Token| matches!(it.kind, Kind::Value(Term::Text(text)) if constraint::CLOCKS.contains(&text));
        match self.tokens.get(first..self.next).unwrap_or_default().iter().find(is_clock) {
            Some(&clock) => {
                Err(self.error(clock, "in a constraint this is the clock, even in quotes"))
            }
            None => Ok(Term::node(relation, [left, right])),
        }
    }

    /// What may follow `is` in a constraint.
    pub fn type_name(&mut self) -> Result<Term, Error> {
        let name = constraint::TYPES.into_iter().find(|name| self.eat(name)).map(Term::Text);
        name.ok_or_else(|| self.expected("text, integer, duration, time or time-of-day"))
    }

    /// The variable that a token names. Each `_` is a new one.
    pub fn variable(&mut self, token: Token) -> Term {
        let known = self.variables.iter().rposition(|it| it.text == token.text && it.text != "_");
        known.map_or_else(|| self.declare(token), |index| Term::variable(index, token.text))
    }

    /// A new variable, which hides any other of that name.
    pub fn declare(&mut self, token: Token) -> Term {
        self.variables.push(token);
        Term::variable(self.variables.len() - 1, token.text)
    }

    /// Ends the scope of a variable.
    pub fn retire(&mut self, variable: Term) {
        if let Some(token) = self.variables.get_mut(variable.span().wrapping_sub(1)) {
            token.text = "";
        }
    }

    /// The variables in scope whose names do not start with `_`.
    pub fn unknowns(&self) -> Vec<Term> {
        let named =
            |(_, token): &(_, &Token)| !token.text.is_empty() && !token.text.starts_with('_');
        let variables = self.variables.iter().enumerate().filter(named);
        variables.map(|(index, token)| Term::variable(index, token.text)).collect()
    }

    /// An error at a token.
    pub fn error(&self, at: Token, reason: impl Into<String>) -> Error {
        Error::at(self.source, at.offset, reason)
    }

    /// An error where a variable is first written.
    pub fn blame(&self, variable: crate::Variable, reason: impl Into<String>) -> Error {
        self.error(self.variables.get(variable.index).copied().unwrap_or(self.peek()), reason)
    }

    /// The error that the next token is not `what`.
    pub fn expected(&self, what: &str) -> Error {
        match self.peek() {
            end @ Token { kind: Kind::End, .. } => {
                self.error(end, format!("expected {what}, found the end"))
            }
            found => self.error(found, format!("expected {what}, found `{:.40}`", found.text)),
        }
    }

    fn sum(
        &mut self,
        left: Term,
        operand: &mut impl FnMut(&mut Self) -> Result<Term, Error>,
    ) -> Result<Term, Error> {
        let Some(sign) = ["+", "-"].into_iter().find(|sign| self.eat(sign)) else {
            return Ok(left);
        };
        let left = Term::node(sign, [left, operand(self)?]);
        self.nested(|parser| parser.sum(left, operand))
    }

    /// The tokens from `first`, with one space wherever there were spaces or comments.
    fn since(&self, first: usize) -> Text {
        let (mut text, mut end) = (String::new(), usize::MAX);
        for token in self.tokens.get(first..self.next).unwrap_or_default() {
            text.extend([if token.offset > end { " " } else { "" }, token.text]);
            end = token.offset + token.text.len();
        }
        text.leak()
    }
}

impl Token {
    /// Whether it is this word or sign.
    pub fn is(self, wanted: &str) -> bool {
        match self.kind {
            Kind::Word => self.text == wanted,
            Kind::Sign(sign) => sign == wanted,
            _ => false,
        }
    }
}
