//! Rights, prohibitions, obligations and dispensations, however they came about.
//!
//! Besides what a policy states, two statements hold one. `granted(RULE, [LINK…])` is what a
//! when-delegation comes to, and `owed(RULE, [NAME…])` is an obligation with its earlier holders.

use lgi_logic::chain::{Link, Party, Power};
use lgi_logic::{Book, Entry, Key, Reason, Term, Text, clauses};

use crate::operators;

/// A tidy statement, taken apart.
#[derive(Clone)]
pub(crate) struct Rule {
    /// `right`, `prohibition`, `obligation` or `dispensation`.
    pub(crate) kind: Text,
    /// Its delegator, if it is a while-delegation.
    pub(crate) from: Option<Text>,
    pub(crate) holder: Party,
    /// To whom an obligation is owed.
    pub(crate) to: Term,
    /// Those whom a right to delegate is about, from the outside in.
    pub(crate) layers: Vec<Party>,
    /// What is inside all the layers.
    pub(crate) action: Term,
    /// Its own name, and then its policy's, as far as it has them.
    pub(crate) names: &'static [Term],
    /// The list of `granted` or `owed`.
    pub(crate) past: &'static [Term],
    pub(crate) statement: Term,
}

impl Rule {
    pub(crate) fn of(statement: Term) -> Option<Self> {
        let rule = match statement.parts() {
            ("has", &[who, rule]) => {
                let (kind, &[to, action, condition]) = rule.parts() else { return None };
                let (layers, action) =
                    if is_duty(kind) { (Vec::new(), action) } else { layers(action) };
                let holder = Party { who, condition };
                Self {
                    kind,
                    from: None,
                    holder,
                    to,
                    layers,
                    action,
                    names: &[],
                    past: &[],
                    statement,
                }
            }
            ("rule", [names @ .., has]) => Self { names, ..Self::of(*has)? },
            ("granted" | "owed", &[rule, past]) => Self { past: past.parts().1, ..Self::of(rule)? },
            ("delegateSpeechAct", &[from, to, right]) => {
                Self { from: from.text(), ..Self::of(Term::node("has", [to, right]))? }
            }
            _ => return None,
        };
        Some(Self { statement, ..rule })
    }

    pub(crate) fn key(&self) -> Key {
        let second = if is_duty(self.kind) { self.to } else { operators::plain(self.action) };
        Key::new(self.kind, [self.holder.who, second])
    }

    pub(crate) fn link(&self, entry: Entry, powers: &'static [Power]) -> Link {
        let Self { from, holder, action, statement, .. } = *self;
        let (relay, performer) =
            (self.layers.iter().rev().nth(1).copied(), self.layers.last().copied());
        Link { from, holder, relay, performer, action, powers, statement, entry }
    }
}

/// The parties of each `delegate(right(…))` around an action, and that action.
pub(crate) fn layers(mut action: Term) -> (Vec<Party>, Term) {
    let mut layers = Vec::new();
    while let ("delegate", &[right]) = action.parts()
        && let ("right", &[who, inner, condition]) = right.parts()
    {
        layers.push(Party { who, condition });
        action = inner;
    }
    (layers, action)
}

fn is_duty(kind: &str) -> bool {
    matches!(kind, "obligation" | "dispensation")
}

/// The rules of a kind that may be about somebody, and about an action or a creditor.
pub(crate) fn find(
    book: &Book<'_>,
    kind: Text,
    about: [Term; 2],
) -> Result<Vec<(Entry, Rule)>, Reason> {
    let found = clauses::find(book, Key::new(kind, about))?.into_iter();
    Ok(found.filter_map(|(entry, statement)| Some((entry, Rule::of(statement)?))).collect())
}
