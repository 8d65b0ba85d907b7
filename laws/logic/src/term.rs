//! Terms, and how they are written.

use std::fmt::{self, Display, Formatter, Write};
use std::hash::{BuildHasher, Hash, Hasher};

use rustc_hash::FxBuildHasher;

use crate::{Text, Unit, constraint, lexer};

/// A value, a variable, or a name with arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Term {
    /// A variable.
    Variable(Variable),
    /// A name or any other text. How it was quoted makes no difference.
    Text(Text),
    /// An integer, or milliseconds.
    Number(Unit, i64),
    /// A name with arguments.
    Node(&'static Node),
}

/// A variable of one statement. It is known by its number, and its name is only for show.
#[derive(Clone, Copy, Debug, Eq)]
pub struct Variable {
    pub(crate) index: usize,
    /// As it was written.
    pub name: Text,
}

/// The inside of [`Term::Node`].
#[derive(Debug, Eq)]
pub struct Node {
    name: Text,
    arguments: &'static [Term],
    // These two spare the solver from walking a term again and again.
    hash: u64,
    span: usize,
}

impl Term {
    /// The condition that always holds.
    pub const TRUE: Self = Self::Text("true");
    /// A variable that stands alone, to look anything up.
    pub const ANY: Self = Self::variable(0, "_");

    /// The name of a variable that a rule of a language brings in.
    pub const SOMEONE: Text = "?someone";

    /// The variable with this number.
    pub const fn variable(index: usize, name: Text) -> Self {
        Self::Variable(Variable { index, name })
    }

    /// `name(arguments…)`.
    pub fn node(name: Text, arguments: impl Into<Vec<Self>>) -> Self {
        let arguments = &*arguments.into().leak();
        let hash = FxBuildHasher.hash_one((name, arguments));
        let span = arguments.iter().map(|argument| argument.span()).max().unwrap_or(0);
        Self::Node(Box::leak(Box::new(Node { name, arguments, hash, span })))
    }

    /// `[items…]`.
    pub fn list(items: impl Into<Vec<Self>>) -> Self {
        Self::node("[]", items)
    }

    /// The condition that all of these hold.
    pub fn all(conditions: impl IntoIterator<Item = Self>) -> Self {
        let conditions: Vec<_> = conditions.into_iter().filter(|&it| it != Self::TRUE).collect();
        match *conditions {
            [] => Self::TRUE,
            [only] => only,
            _ => Self::node(",", conditions),
        }
    }

    /// Its name and arguments, to match on. Text has no arguments, and the rest have no name.
    pub fn parts(self) -> (Text, &'static [Self]) {
        match self {
            Self::Node(node) => (node.name, node.arguments),
            Self::Text(text) => (text, &[]),
            Self::Variable(_) | Self::Number(..) => ("", &[]),
        }
    }

    /// The text, if it is text.
    pub fn text(self) -> Option<Text> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    /// Whether it is a variable.
    pub fn is_variable(self) -> bool {
        matches!(self, Self::Variable(_))
    }

    /// Whether it has no variable.
    pub fn is_ground(self) -> bool {
        self.span() == 0
    }

    /// The lowest number above those of all its variables.
    pub fn span(self) -> usize {
        match self {
            Self::Variable(variable) => variable.index + 1,
            Self::Node(node) => node.span,
            Self::Text(_) | Self::Number(..) => 0,
        }
    }

    /// Each occurrence of a variable, from the left.
    pub fn variables(self) -> Vec<Variable> {
        let mut found = Vec::new();
        self.substitute(&mut |variable| {
            found.push(variable);
            Self::Variable(variable)
        });
        found
    }

    /// A copy in which `value` has replaced each variable.
    pub fn substitute(self, value: &mut dyn FnMut(Variable) -> Self) -> Self {
        match self {
            Self::Variable(variable) => value(variable),
            Self::Node(node) if node.span > 0 => {
                let arguments = node.arguments.iter().map(|it| it.substitute(value));
                Self::node(node.name, arguments.collect::<Vec<_>>())
            }
            _ => self,
        }
    }

    /// Numbers the variables from the left, so that terms which differ only in those are equal.
    pub fn canonical(self) -> Self {
        let mut seen = Vec::new();
        self.substitute(&mut |variable| {
            let index = seen.iter().position(|&it| it == variable).unwrap_or(seen.len());
            if index == seen.len() {
                seen.push(variable);
            }
            Self::variable(index, variable.name)
        })
    }

    /// Text that [`clauses`](crate::clauses) reads back as this term.
    pub fn written(self) -> Text {
        let variables = self.variables();
        let reads_back = |(at, a): (usize, &Variable)| {
            let agrees = |b: &Variable| (a == b) == (a.name == b.name && a.name != "_");
            variables.iter().skip(at + 1).all(agrees)
        };
        if variables.iter().enumerate().all(reads_back) {
            self.to_string().leak()
        } else {
            self.spelling()
        }
    }

    /// Text that is the same for all terms that differ only in their variables' names.
    pub(crate) fn spelling(self) -> Text {
        let rename = &mut |it: Variable| Self::variable(it.index, format!("V{}", it.index).leak());
        self.canonical().substitute(rename).to_string().leak()
    }
}

impl From<Text> for Term {
    fn from(text: Text) -> Self {
        Self::Text(text)
    }
}

impl Display for Term {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match (*self, self.parts()) {
            (Self::Variable(variable), _) => f.write_str(variable.name),
            (Self::Text(text), _) => quoted(f, text),
            (Self::Number(unit, n), _) => unit.write(f, n),
            (_, ("[]", items)) => joined(f, ["[", ", ", "]"], items),
            (_, (",", parts @ [_, _, ..])) => joined(f, ["(", ", ", ")"], parts),
            (_, (";", parts @ [_, _, ..])) => joined(f, ["(", " ; ", ")"], parts),
            (_, (sign, &[left, right])) if let Some(rank) = rank(*self) => {
                write!(f, "{} {sign} {}", operand(left, rank), operand(right, rank))
            }
            (_, (name, arguments)) => {
                quoted(f, name).and_then(|()| joined(f, ["(", ", ", ")"], arguments))
            }
        }
    }
}

/// How tightly a term binds, if it is written with a sign between two others.
fn rank(term: Term) -> Option<u8> {
    match term.parts() {
        (":-", [_, _]) => Some(0),
        ("+" | "-", [_, _]) => Some(2),
        _ => constraint::is_constraint(term).then_some(1),
    }
}

fn operand(term: Term, outer: u8) -> impl Display {
    fmt::from_fn(move |f| match rank(term) {
        Some(inner) if inner <= outer => write!(f, "({term})"),
        _ => term.fmt(f),
    })
}

fn joined(f: &mut Formatter<'_>, [open, between, close]: [&str; 3], terms: &[Term]) -> fmt::Result {
    f.write_str(open)?;
    for (index, &term) in terms.iter().enumerate() {
        write!(f, "{}{}", if index == 0 { "" } else { between }, operand(term, 0))?;
    }
    f.write_str(close)
}

fn quoted(f: &mut Formatter<'_>, text: &str) -> fmt::Result {
    if lexer::is_word(text) {
        return f.write_str(text);
    }
    f.write_char('\'')?;
    text.chars().try_for_each(|c| match c {
        '\'' | '\\' => write!(f, "\\{c}"),
        _ if c.is_control() => write!(f, "\\u{:04x}", u32::from(c)),
        _ => f.write_char(c),
    })?;
    f.write_char('\'')
}

impl PartialEq for Variable {
    fn eq(&self, other: &Self) -> bool {
        self.index == other.index
    }
}

impl Hash for Variable {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.index.hash(state);
    }
}

impl PartialEq for Node {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
            || (self.hash, self.name, self.arguments) == (other.hash, other.name, other.arguments)
    }
}

impl Hash for Node {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.hash.hash(state);
    }
}
