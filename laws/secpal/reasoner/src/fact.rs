//! Facts, as they are read and written.
//!
//! A plain fact's predicate is its words, with `{}` for each term: `Ann read Foo till 12:00` is
//! `"{} read {} till {}"(Ann, Foo, 12:00)`. A delegation is `"can say"(DELEGATE, DEPTH, FACT)`.

use std::fmt::{self, Display, Formatter};

use lgi_logic::{Error, Kind, Parser, Term, Text, Token, Unit, constraint};

pub(crate) const CAN_SAY: Text = "can say";
pub(crate) const CAN_ACT_AS: Text = "{} can act as {}";
const UNBOUNDED: Term = Term::Text("∞");
/// The words that end a fact.
const ENDS: [Text; 4] = ["if", "where", "and", "or"];

/// Reads facts and terms, and gathers what their variables are restricted to.
#[derive(Default)]
pub(crate) struct Reader {
    pub(crate) restrictions: Vec<Term>,
}

impl Reader {
    pub(crate) fn fact(&mut self, parser: &mut Parser) -> Result<Term, Error> {
        let subject = self.term(parser)?;
        if let Some(depth) = can_say(parser)? {
            return Ok(Term::node(CAN_SAY, [subject, depth, parser.nested(|it| self.fact(it))?]));
        }
        let (mut predicate, mut terms) = ("{}".to_owned(), vec![subject]);
        loop {
            let token = parser.peek();
            match token.kind {
                _ if token.is("says") => return Err(parser.error(token, STRAY_SAYS)),
                _ if token.is("not") => {
                    return Err(parser.error(token, "only a query can have `not`"));
                }
                Kind::Word if ENDS.contains(&token.text) => break,
                Kind::Word if !is_variable(token) => predicate.extend([" ", parser.take().text]),
                _ if predicate == "{}" => break,
                Kind::Sign("(") => {
                    let inner = self.arguments(parser, Self::term)?;
                    predicate.extend(["({}", &", {}".repeat(inner.len() - 1), ")"]);
                    terms.extend(inner);
                }
                Kind::Sign("-") | Kind::Word | Kind::Name | Kind::Unknown | Kind::Value(_) => {
                    predicate.push_str(" {}");
                    terms.push(self.term(parser)?);
                }
                Kind::Sign(_) | Kind::End => break,
            }
        }
        if predicate == "{}" {
            Err(parser.expected("a verb"))
        } else {
            Ok(Term::node(predicate.leak(), terms))
        }
    }

    /// A constant or a variable. Here a word that is no variable is a constant.
    pub(crate) fn term(&mut self, parser: &mut Parser) -> Result<Term, Error> {
        let token = parser.peek();
        if let Some(value) = parser.value() {
            return Ok(value);
        }
        if !matches!(token.kind, Kind::Word | Kind::Name | Kind::Unknown)
            || ENDS.contains(&token.text)
        {
            return Err(parser.expected("a name, a value or a variable"));
        }
        parser.take();
        if !is_variable(token) {
            return Ok(Term::Text(token.text));
        }
        let variable = parser.variable(token);
        if parser.eat(":") {
            self.restrictions.push(Term::node("is", [variable, parser.type_name()?]));
        }
        if parser.eat("~") {
            let missing = parser.expected("a pattern in quotes");
            let pattern = parser.value().filter(|it| it.text().is_some()).ok_or(missing)?;
            self.restrictions.push(Term::node("matches", [variable, pattern]));
        }
        Ok(variable)
    }

    /// `NAME` or `NAME(…)`, as a request is written.
    pub(crate) fn request(&mut self, parser: &mut Parser) -> Result<Term, Error> {
        match self.term(parser)? {
            Term::Text(name) if parser.peek().is("(") => {
                Ok(Term::node(name, self.arguments(parser, Self::request)?))
            }
            term => Ok(term),
        }
    }

    pub(crate) fn constraint(&mut self, parser: &mut Parser) -> Result<Term, Error> {
        let first = parser.peek();
        let constraint = parser.comparison(&mut |parser| match parser.peek() {
            word if word.kind == Kind::Word
                && !is_variable(word)
                && !constraint::CLOCKS.contains(&word.text) =>
            {
                let why = format!(
                    "`{:.40}` is no variable; put text in quotes, and spaces around a minus",
                    word.text
                );
                Err(parser.error(word, why))
            }
            _ => self.term(parser),
        })?;
        if constraint::is_constraint(constraint) {
            return Ok(constraint);
        }
        Err(parser.error(
            first,
            "expected `NAME says FACT` in a query, or a constraint such as `t - s <= 8h`",
        ))
    }

    fn arguments(
        &mut self,
        parser: &mut Parser,
        read: fn(&mut Self, &mut Parser) -> Result<Term, Error>,
    ) -> Result<Vec<Term>, Error> {
        parser.need("(")?;
        let arguments = parser.nested(|parser| parser.separated(&[","], |it| read(self, it)))?;
        parser.need(")").map(|()| arguments)
    }
}

const STRAY_SAYS: Text = "`says` cannot stand inside a fact; a statement ends with `.`, and its conditions have no speaker";

/// `x`, `t1`, `?long-name` or `_`. `a` is the article.
pub(crate) fn is_variable(token: Token) -> bool {
    match (token.kind, token.text.as_bytes()) {
        (Kind::Word, b"a") => false,
        (Kind::Word, [b'a'..=b'z', digits @ ..]) => digits.iter().all(u8::is_ascii_digit),
        (kind, text) => kind == Kind::Unknown || (kind == Kind::Name && text.starts_with(b"_")),
    }
}

/// The depth, if `can say` is next. It is 0 unless one is given.
fn can_say(parser: &mut Parser) -> Result<Option<Term>, Error> {
    let say = parser.ahead(1);
    let is_depth = |it: &&str| it.bytes().all(|byte| byte.is_ascii_digit());
    let digits = say.text.strip_prefix("say").or(say.text.strip_prefix("assert")).filter(is_depth);
    let Some(digits) = digits.filter(|_| parser.peek().is("can")) else { return Ok(None) };
    parser.take();
    parser.take();
    let depth = match parser.peek().kind {
        _ if !digits.is_empty() => digits.parse().ok().and_then(|n| Unit::Integer.of(n)),
        _ if parser.eat("∞") || parser.eat("inf") => Some(UNBOUNDED),
        Kind::Value(Term::Number(Unit::Integer, _)) => parser.value(),
        _ => Unit::Integer.of(0),
    };
    depth
        .map(Some)
        .ok_or_else(|| parser.error(say, "this depth is too large; `can say inf` has no bound"))
}

/// The fact that a delegation is about, if it is one.
pub(crate) fn delegated(fact: Term) -> Option<Term> {
    if let (CAN_SAY, &[_, _, inner]) = fact.parts() { Some(inner) } else { None }
}

/// The plain fact inside any delegations.
pub(crate) fn innermost(fact: Term) -> Term {
    delegated(fact).map_or(fact, innermost)
}

/// Writes a query, a fact or a term.
pub(crate) fn show(term: Term) -> impl Display {
    fmt::from_fn(move |f| match term.parts() {
        (verb @ ("says" | "may"), &[who, what]) => write!(f, "{} {verb} {}", show(who), show(what)),
        (CAN_SAY, &[who, Term::Variable(_), fact]) => {
            write!(f, "{} can say {}", show(who), show(fact))
        }
        (CAN_SAY, &[who, depth, fact]) => {
            write!(f, "{} can say{} {}", show(who), show(depth), show(fact))
        }
        ("not", &[query]) => write!(f, "not ({})", show(query)),
        (",", parts @ [_, ..]) => joined(f, ["", " and ", ""], parts),
        (";", parts @ [_, ..]) => joined(f, ["(", " or ", ")"], parts),
        (sign, &[left, right]) if constraint::is_constraint(term) || matches!(sign, "+" | "-") => {
            write!(f, "{} {sign} {}", show(left), show(right))
        }
        (predicate, terms @ [_, ..]) if predicate.starts_with("{}") => {
            let mut terms = terms.iter();
            predicate.split("{}").try_for_each(|words| {
                f.write_str(words)?;
                terms.next().map_or(Ok(()), |&term| write!(f, "{}", show(term)))
            })
        }
        (name, terms @ [_, ..]) if name != "[]" => {
            write!(f, "{}", show(name.into())).and_then(|()| joined(f, ["(", ", ", ")"], terms))
        }
        (name, []) if is_name(name) || term == UNBOUNDED => f.write_str(name),
        _ => term.fmt(f),
    })
}

fn joined(f: &mut Formatter<'_>, [open, between, close]: [&str; 3], terms: &[Term]) -> fmt::Result {
    for (index, &term) in terms.iter().enumerate() {
        write!(f, "{}{}", if index == 0 { open } else { between }, show(term))?;
    }
    f.write_str(close)
}

fn is_name(text: &str) -> bool {
    text.starts_with(char::is_uppercase)
        && text.chars().all(|c| c.is_alphanumeric() || "-_".contains(c))
}
