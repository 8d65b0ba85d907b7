//! What a module declares about itself: the papers' preamble.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Not;

use serde::{Deserialize, Serialize};

use crate::quantity::Quantity;
use crate::{PatternBuf, Power, Term, TermBuf, Value};

/// The custom section that holds the manifest, as JSON.
pub const MANIFEST_SECTION: &str = "lgi-manifest";
/// The custom section that holds the bound settings, as a JSON object of terms.
pub const SETTINGS_SECTION: &str = "lgi-settings";

/// A module's manifest.
///
/// An unknown field is an error, since it may be a restriction that this host would not enforce.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Manifest {
    /// The [`VERSION`](crate::VERSION) it was compiled against.
    pub abi: u32,
    /// The law's name.
    pub name: String,
    /// Rises when the law's terms, or their meaning, change. A successor with the same number takes
    /// state, obligations and messages as they are.
    pub version: u32,
    /// The name of the law it refines. A root has none.
    pub refines: Option<String>,
    /// Its fuel for one ruling, if that is not the usual.
    pub fuel: Option<u64>,
    /// Whether no law may refine it.
    #[serde(skip_serializing_if = "Not::not")]
    pub closed: bool,
    /// The terms that it keeps in the control state, if it says.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub state: Option<Shape>,
    /// Whether it has a rule that brings a lower version's state to its own shape.
    #[serde(skip_serializing_if = "Not::not")]
    pub migrates: bool,
    /// What the host keeps every ruling from making or losing.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub conserves: Vec<Quantity>,
    /// Terms that no level below may change.
    pub protects: Vec<PatternBuf>,
    /// Functors whose terms only this level sees.
    pub private: Vec<String>,
    /// Terms that every agent starts with.
    pub initial: Vec<TermBuf>,
    /// What it allows its subordinates.
    pub grants: Vec<Power>,
    /// What `lgi law bind` fills in.
    pub settings: Vec<Declaration>,
    /// The messages that it has rules for.
    pub messages: Shape,
    /// The certificate attributes that it has rules for.
    pub attributes: Shape,
    /// The obligations that it has rules for.
    pub obligations: Shape,
    /// The names of the invariants that its export `audit` judges.
    pub invariants: Vec<String>,
}

/// A setting that a module asks for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Declaration {
    /// Its name.
    pub name: String,
    /// What it holds.
    pub kind: Kind,
    /// Its value until one is bound, in the notation.
    #[serde(default)]
    pub default: Option<String>,
}

/// What a setting holds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    /// The key of an authority whose certificates the law accepts.
    Authority,
    /// The address and key of one agent.
    Alias,
    /// Another law, by id or by signer and name.
    Portal,
    /// The key that must sign each law that refines this one directly, and any that replaces it.
    Legislator,
    /// The hash of the module that this one is made to replace. Without it, only a module with the
    /// same legislator can be replaced by this one.
    Predecessor,
    /// The key of the authority that must certify every controller of this hierarchy. Only a root
    /// has one, and without it a law's messages do not leave their controller.
    Controllers,
    /// The name of the law that this one refines, in place of the manifest's.
    Superior,
    /// A term of this shape.
    Value(Shape),
}

impl Kind {
    /// Whether a controller refuses the law while the setting has no value.
    pub fn is_required(&self) -> bool {
        matches!(self, Self::Authority | Self::Alias | Self::Value(_))
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Value(shape) => shape.fmt(f),
            _ => self.serialize(f),
        }
    }
}

/// The terms that a Rust type can be read from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Shape {
    /// Any term.
    Any,
    /// `true` or `false`.
    Bool,
    /// An integer between two bounds, both included.
    Integer(i64, u64),
    /// Any number.
    Number,
    /// Any text.
    Text,
    /// Text that names an agent.
    Address,
    /// Text that must be neither recorded nor shown.
    Password,
    /// `null`, or else this.
    Option(Box<Shape>),
    /// A list of any length.
    List(Box<Shape>),
    /// A list of exactly these.
    Tuple(Vec<Shape>),
    /// An object of these fields. One that may be `null` may be left out.
    Record(BTreeMap<String, Shape>),
    /// One of these functors, with its argument if it has one.
    OneOf(Vec<(String, Option<Shape>)>),
}

impl Default for Shape {
    fn default() -> Self {
        Self::OneOf(Vec::new())
    }
}

impl Shape {
    /// Whether `term` has this shape.
    pub fn admits(&self, term: Term<'_>) -> bool {
        match (self, term.value()) {
            (Self::Any, _)
            | (Self::Bool, Value::Bool(_))
            | (Self::Number, Value::Integer(_) | Value::Fraction(_))
            | (Self::Text | Self::Address | Self::Password, Value::Text(_))
            | (Self::Option(_), Value::Null) => true,
            (&Self::Integer(min, max), Value::Integer(n)) => (min.into()..=max.into()).contains(&n),
            (Self::Option(shape), _) => shape.admits(term),
            (Self::List(shape), Value::List(mut items)) => items.all(|item| shape.admits(item)),
            (Self::Tuple(shapes), Value::List(items)) => {
                items.clone().count() == shapes.len()
                    && items.zip(shapes).all(|(item, shape)| shape.admits(item))
            }
            (Self::Record(shapes), Value::Object(fields)) => {
                let mut fields: BTreeMap<_, _> = fields.collect();
                let mut field = |key: &str| fields.remove(key).unwrap_or(Term::NULL);
                shapes.iter().all(|(key, shape)| shape.admits(field(key))) && fields.is_empty()
            }
            (Self::OneOf(kinds), _) => term.split().is_some_and(|(functor, argument)| {
                kinds.iter().filter(|(name, _)| name == functor).any(|(_, shape)| {
                    match (shape, argument) {
                        (Some(shape), Some(argument)) => shape.admits(argument),
                        (shape, argument) => shape.is_none() && argument.is_none(),
                    }
                })
            }),
            _ => false,
        }
    }

    /// An alternative of `older` that this shape does not have as it was.
    pub fn lacks(&self, older: &Self) -> Option<String> {
        match (self, older) {
            (Self::Any, _) => None,
            (Self::OneOf(ours), Self::OneOf(theirs)) => {
                let lost = theirs.iter().find(|kind| !ours.contains(kind))?;
                Some(Self::OneOf(vec![lost.clone()]).to_string())
            }
            _ => (self != older && *older != Self::default()).then(|| older.to_string()),
        }
    }

    /// Whether `term` may hold a password. Its functor decides, since one that is otherwise
    /// misspelt still holds it.
    pub fn finds_secret(&self, term: Term<'_>) -> bool {
        let Self::OneOf(kinds) = self else { return self.has_password() };
        let mut secret =
            kinds.iter().filter(|(_, shape)| shape.as_ref().is_some_and(Self::has_password));
        secret.any(|(functor, _)| term.functor() == Some(functor))
    }

    fn has_password(&self) -> bool {
        match self {
            Self::Password => true,
            Self::Option(shape) | Self::List(shape) => shape.has_password(),
            Self::Tuple(shapes) => shapes.iter().any(Self::has_password),
            Self::Record(shapes) => shapes.values().any(Self::has_password),
            Self::OneOf(kinds) => kinds.iter().flat_map(|(_, shape)| shape).any(Self::has_password),
            _ => false,
        }
    }

    /// Each alternative of this shape, in a form close to the notation.
    pub fn alternatives(&self) -> Vec<String> {
        let Self::OneOf(kinds) = self else { return vec![self.to_string()] };
        let kind = |(name, shape): &(String, Option<Shape>)| match shape {
            Some(shape) => format!("{name}({})", shape.parts()),
            None => name.clone(),
        };
        kinds.iter().map(kind).collect()
    }

    fn parts(&self) -> String {
        let parts: Vec<_> = match self {
            Self::Tuple(shapes) => shapes.iter().map(Self::to_string).collect(),
            Self::Record(shapes) => shapes.iter().map(|(key, s)| format!("{key}: {s}")).collect(),
            _ => return self.to_string(),
        };
        parts.join(", ")
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Any | Self::Bool | Self::Number | Self::Text | Self::Address | Self::Password => {
                self.serialize(f)
            }
            Self::Integer(0, u64::MAX) => f.write_str("u64"),
            Self::Integer(0, max) if *max == u64::from(u32::MAX) => f.write_str("u32"),
            Self::Integer(i64::MIN, max) if *max == i64::MAX.unsigned_abs() => f.write_str("i64"),
            Self::Integer(min, max) => write!(f, "{min}..={max}"),
            Self::Option(shape) => write!(f, "{shape} | null"),
            Self::List(shape) => write!(f, "[{shape}, ...]"),
            Self::Tuple(_) => write!(f, "[{}]", self.parts()),
            Self::Record(_) => write!(f, "{{{}}}", self.parts()),
            Self::OneOf(_) => f.write_str(&self.alternatives().join(" | ")),
        }
    }
}
