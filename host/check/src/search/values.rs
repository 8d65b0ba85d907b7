//! Terms of a shape: typical ones, those at its boundaries, and random ones.

use fastrand::Rng;
use lgi_abi::manifest::Shape;
use lgi_abi::{PatternBuf, Term, TermBuf, Value};

use super::terms;

/// The text that stands for any, so that two free choices often agree.
pub(super) const WORD: &str = "a";
/// Enough others to pass a small cap on distinct things.
pub(super) const OTHER_WORDS: [&str; 8] = ["b", "c", "d", "e", "f", "g", "h", "i"];
/// The number in a certificate or a throwaway setting.
pub(super) const MODERATE: i128 = 100;
/// Above most thresholds, and far from overflowing.
pub(super) const LARGE: i128 = 1_000_000;
/// An address that no agent ever has.
pub(super) const NOBODY: &str = "nobody";
/// A name that is no agent's at first. It may become an endpoint's, or that of one which is created.
pub(super) const STRANGER: &str = "other";

/// The plainest term of a shape, with `number` for its integers.
pub(super) fn typical(shape: &Shape, number: i128) -> TermBuf {
    samples(shape, &[number], WORD).into_iter().next().unwrap_or_default()
}

/// The plainest term of a shape, and then those that differ from it in one place. The first of
/// `numbers` is the plainest.
pub(super) fn samples(shape: &Shape, numbers: &[i128], text: &str) -> Vec<TermBuf> {
    let of = |shape| samples(shape, numbers, text);
    let mut samples = match shape {
        Shape::Any | Shape::Text | Shape::Address | Shape::Password => vec![TermBuf::text(text)],
        Shape::Bool => [true, false].map(|truth| terms::written(|out| out.bool(truth))).into(),
        &Shape::Integer(min, max) => {
            numbers.iter().map(|&n| terms::integer(within(n, min, max))).collect()
        }
        Shape::Number => {
            numbers.iter().map(|&n| terms::integer(within(n, i64::MIN, u64::MAX))).collect()
        }
        Shape::Option(shape) => [TermBuf::default()].into_iter().chain(of(shape)).collect(),
        Shape::List(shape) => {
            of(shape).into_iter().map(|item| terms::list([item])).chain([terms::list([])]).collect()
        }
        Shape::Tuple(shapes) => varied(shapes.iter().map(of).collect()).map(terms::list).collect(),
        Shape::Record(shapes) => {
            let object =
                |values: Vec<_>| terms::object(shapes.keys().map(String::as_str).zip(values));
            varied(shapes.values().map(of).collect()).map(object).collect()
        }
        Shape::OneOf(kinds) => {
            let kind = |(name, shape): &(String, Option<Shape>)| match shape {
                Some(shape) => samples(shape, numbers, text)
                    .into_iter()
                    .map(|it| terms::functor(name, Some(it)))
                    .collect(),
                None => vec![TermBuf::text(name)],
            };
            kinds.iter().flat_map(kind).collect()
        }
    };
    let mut seen = std::collections::BTreeSet::new();
    samples.retain(|sample| seen.insert(sample.clone()));
    samples
}

/// The first choice in every place, and then each other choice in one place.
fn varied(choices: Vec<Vec<TermBuf>>) -> impl Iterator<Item = Vec<TermBuf>> {
    let first: Vec<_> = choices.iter().map(|it| it.first().cloned().unwrap_or_default()).collect();
    let others = choices
        .into_iter()
        .enumerate()
        .flat_map(|(at, it)| it.into_iter().skip(1).map(move |it| (at, it)));
    let plain = first.clone();
    [plain].into_iter().chain(others.map(move |(at, other)| {
        let mut row = first.clone();
        row.splice(at..=at, [other]);
        row
    }))
}

/// A pattern with a number for each wildcard.
pub(super) fn filled(pattern: &PatternBuf) -> TermBuf {
    let mut fill =
        |leaf: Value<'_>| matches!(leaf, Value::Wildcard).then(|| terms::integer(MODERATE));
    terms::map_leaves(terms::as_term(pattern), &mut fill)
}

/// The name, or else the name with the first number that makes it free.
pub(super) fn unique(name: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let numbered = (2..).map(|number| format!("{name:.56}-{number}"));
    [name.to_owned()].into_iter().chain(numbered).find(|name| !is_taken(name)).unwrap_or_default()
}

fn within(n: i128, min: i64, max: u64) -> i128 {
    n.min(max.into()).max(min.into())
}

/// Makes random terms, mostly of what is at hand.
pub(super) struct Dice<'a> {
    pub(super) rng: &'a mut Rng,
    /// In the states of the agents concerned.
    pub(super) numbers: Vec<i128>,
    pub(super) texts: Vec<&'a str>,
    /// In the laws' settings.
    pub(super) thresholds: &'a [i128],
    pub(super) addresses: Vec<&'a str>,
    /// Whether numbers stay far from overflowing, as an authority's do.
    pub(super) is_moderate: bool,
    /// Whether to make only the choices that are most likely to be accepted.
    pub(super) is_plain: bool,
    /// How many more items its lists may have. Lists of lists would otherwise grow without bound.
    pub(super) items: u8,
}

impl<'a> Dice<'a> {
    pub(super) fn take_in(&mut self, term: Term<'a>) {
        terms::each_leaf(term, &mut |leaf| match leaf {
            Value::Integer(n) => self.numbers.push(n),
            Value::Text(text) => self.texts.push(text),
            _ => {}
        });
    }

    pub(super) fn term(&mut self, shape: &Shape) -> TermBuf {
        match shape {
            Shape::Any if self.rng.bool() => terms::integer(self.integer(i64::MIN, u64::MAX)),
            Shape::Any | Shape::Text | Shape::Password => TermBuf::text(self.text()),
            Shape::Address => TermBuf::text(self.rng.choice(&self.addresses).unwrap_or(&NOBODY)),
            Shape::Bool => terms::written(|out| out.bool(self.rng.bool())),
            &Shape::Integer(min, max) => terms::integer(self.integer(min, max)),
            Shape::Number => match self.rng.choice([0.5, -0.5, f64::MAX]) {
                Some(x) if self.rng.bool() && !self.is_moderate => {
                    terms::written(|out| out.fraction(x))
                }
                _ => terms::integer(self.integer(i64::MIN, u64::MAX)),
            },
            Shape::Option(_) if self.rng.bool() => TermBuf::default(),
            Shape::Option(shape) => self.term(shape),
            Shape::List(shape) => {
                let items = self.rng.u8(..4).min(self.items);
                self.items -= items;
                terms::list((0..items).map(|_| self.term(shape)))
            }
            Shape::Tuple(shapes) => terms::list(shapes.iter().map(|shape| self.term(shape))),
            Shape::Record(shapes) => {
                terms::object(shapes.iter().map(|(key, it)| (key.as_str(), self.term(it))))
            }
            Shape::OneOf(kinds) => match self.rng.choice(kinds) {
                Some((name, shape)) => terms::functor(name, shape.as_ref().map(|it| self.term(it))),
                None => TermBuf::default(),
            },
        }
    }

    /// A copy of a term with about half its numbers and texts chosen again.
    pub(super) fn vary(&mut self, term: Term<'_>) -> TermBuf {
        terms::map_leaves(term, &mut |leaf| match leaf {
            _ if self.rng.bool() => None,
            Value::Integer(n) => {
                Some(terms::integer(self.integer(if n < 0 { i64::MIN } else { 0 }, u64::MAX)))
            }
            Value::Text(text) if self.addresses.contains(&text) => Some(self.term(&Shape::Address)),
            Value::Text(text) if text == WORD || OTHER_WORDS.contains(&text) => {
                Some(self.term(&Shape::Text))
            }
            _ => None,
        })
    }

    pub(super) fn integer(&mut self, min: i64, max: u64) -> i128 {
        if self.is_plain {
            let most = self
                .numbers
                .iter()
                .copied()
                .max()
                .filter(|&most| most > 0 && self.rng.u8(..3) != 0);
            return within(if self.rng.u8(..3) == 0 { 1 } else { most.unwrap_or(LARGE) }, min, max);
        }
        let nudge = self.rng.choice([0, 0, 1, -1]).unwrap_or_default();
        let n = match self.rng.u8(..100) {
            ..35 if let Some(held) = self.rng.choice(&self.numbers) => held + nudge,
            35..50 if let Some(threshold) = self.rng.choice(self.thresholds) => threshold + nudge,
            50..53 => 0,
            53..60 if min < 0 => -self.rng.i128(1..=3),
            60..72 => LARGE,
            72..78 => MODERATE,
            78..80 if !self.is_moderate => {
                self.rng.choice([min.into(), max.into()]).unwrap_or_default()
            }
            _ => self.rng.choice([1, 1, 1, 2, 3, 10]).unwrap_or_default(),
        };
        within(if self.is_moderate { n.clamp(-LARGE, LARGE) } else { n }, min, max)
    }

    fn text(&mut self) -> &'a str {
        match self.rng.u8(..100) {
            _ if self.is_plain => WORD,
            ..25 if let Some(held) = self.rng.choice(&self.texts) => held,
            25..30 if let Some(address) = self.rng.choice(&self.addresses) => address,
            30..32 => "",
            32..62 => self.rng.choice(OTHER_WORDS).unwrap_or(WORD),
            _ => WORD,
        }
    }
}
