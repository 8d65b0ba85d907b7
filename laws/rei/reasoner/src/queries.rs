//! The goals that only a query can have.

use lgi_logic::chain::{self, Claim};
use lgi_logic::{Bindings, Judge, Key, Proof, Reason, Slot, Term, Text, Verdict, clauses};
use rustc_hash::FxHashSet;

use crate::duties::{Debt, Duty, RELEASED};
use crate::requests::PENDING;
use crate::rule::{self, Rule};
use crate::{Engine, operators};

/// Stands for all whom the book does not name.
const STRANGER: Text = "anyone else";

/// How the topics start whose statements name no agent.
const IMPERSONAL: [Text; 6] =
    ["action/", "overrides/", "implicit/", "check-first/", "precedence/", "progress"];

type Found = Vec<(Term, Proof)>;

pub(crate) struct Asked<'a>(pub(crate) Engine<'a>);

impl Judge for Asked<'_> {
    fn now(&self) -> i64 {
        self.0.now()
    }

    fn find(&mut self, goal: Term) -> Result<Verdict<Found>, Reason> {
        let found = match goal.parts() {
            ("can", &[Term::Text(who), action]) if action.is_ground() => {
                let chain = chain::search(&mut self.0, Claim::written(who, action))?;
                return Ok(chain.map(|it| vec![(goal, it.proof)]));
            }
            ("owes", &[who, to, action]) => {
                let answer = |it: Duty| (Term::node("owes", it.debt), it.proof);
                return Ok(self
                    .0
                    .duties([who, to, action])?
                    .map(|all| all.into_iter().map(answer).collect()));
            }
            ("can", &[who, action]) => self.can(who, action)?,
            ("dispensed", &[who, to, action]) => self.dispensed([who, to, action])?,
            ("pending", &[from, to, _]) => self.kept("pending", Key::new(PENDING, [from, to]))?,
            ("needs", &[who, action, _]) => self.needs(who, action)?,
            ("can" | "owes" | "dispensed" | "pending" | "needs" | "has", _) => {
                return Err(
                    "ask can(WHO, ACTION), needs(WHO, ACTION, CONDITION), owes(WHO, TO, ACTION), \
                            dispensed(WHO, TO, ACTION) or pending(FROM, TO, WHAT)"
                        .into(),
                );
            }
            _ => return self.0.find(goal),
        };
        let found: Found =
            found.into_iter().filter(|&(it, _)| Bindings::overlap(goal, it)).collect();
        Ok(if found.is_empty() { Err(Proof::no(goal, "there is none", [])) } else { Ok(found) })
    }
}

impl Asked<'_> {
    /// Tries everyone and every action that the book names.
    fn can(&mut self, who: Term, action: Term) -> Result<Found, Reason> {
        let mut actions = vec![action];
        if !action.is_ground() {
            let rights = rule::find(self.0.book, "right", [Term::ANY; 2])?;
            actions = rights.iter().flat_map(|(_, it)| operators::leaves(it.action)).collect();
            let declared = self
                .0
                .find(Term::node("action", [0, 1, 2, 3].map(|at| Term::variable(at, "_"))))?;
            actions.extend(
                declared.unwrap_or_default().iter().filter_map(|(it, _)| it.parts().1.first()),
            );
            actions.retain(|&it| it.is_ground() && Bindings::overlap(action, it));
        }
        let (actions, mut found) = (distinct(actions), Vec::new());
        for name in self.0.candidates(who)?.into_iter().chain(who.is_variable().then_some(STRANGER))
        {
            for &action in &actions {
                let chain = chain::search(&mut self.0, Claim::written(name, action))?;
                found.extend(
                    chain.ok().map(|it| (Term::node("can", [name.into(), action]), it.proof)),
                );
            }
        }
        Ok(found)
    }

    /// By a dispensation in the policy, or by having been released.
    fn dispensed(&mut self, [who, to, action]: Debt) -> Result<Found, Reason> {
        let mut found = self.kept("dispensed", Key::new(RELEASED, [who, to]))?;
        for name in self.0.candidates(who)? {
            for (entry, rule) in rule::find(self.0.book, "dispensation", [name.into(), to])? {
                let waivers = self
                    .0
                    .instances(entry, &rule, [name.into(), to, action])?
                    .into_iter()
                    .flatten();
                found.extend(waivers.map(|it| (Term::node("dispensed", it.debt), it.proof)));
            }
        }
        Ok(found)
    }

    /// What each right to perform an action asks of its holder.
    fn needs(&self, who: Term, action: Term) -> Result<Found, Reason> {
        let mut found = Vec::new();
        for (entry, rule) in rule::find(self.0.book, "right", [who, action])? {
            let leaves =
                operators::leaves(rule.action).into_iter().filter(|_| rule.layers.is_empty());
            let answer = |leaf| {
                (Term::node("needs", [rule.holder.who, leaf, rule.holder.condition]), entry.cite())
            };
            found.extend(leaves.map(answer));
        }
        Ok(found)
    }

    /// The first three terms of each statement under a key.
    fn kept(&self, name: Text, key: Key) -> Result<Found, Reason> {
        let found = clauses::find(self.0.book, key)?.into_iter();
        Ok(found
            .filter_map(|(entry, it)| {
                Some((Term::node(name, it.parts().1.get(..3)?), entry.cite()))
            })
            .collect())
    }
}

impl Engine<'_> {
    /// The one name, or for a variable all that the book has.
    pub(crate) fn candidates(&self, who: Term) -> Result<Vec<Text>, Reason> {
        let mut names = vec![who];
        if who.is_variable() {
            let is_about_agents = |topic| matches!(topic, Slot::Is(it) if !IMPERSONAL.iter().any(|start| it.starts_with(start)));
            for entry in
                self.book.find(Key::ALL).into_iter().filter(|it| is_about_agents(it.key.topic))
            {
                gather(clauses::read(entry.text)?, &mut names);
            }
        }
        Ok(distinct(names).into_iter().filter_map(Term::text).collect())
    }
}

/// The terms of a statement that may be somebody's name.
fn gather(statement: Term, names: &mut Vec<Term>) {
    if let Some(rule) = Rule::of(statement) {
        names.extend(rule.from.map(Term::Text).into_iter().chain([rule.to]));
        for party in rule.layers.iter().chain([&rule.holder]) {
            names.push(party.who);
            gather(party.condition, names);
        }
        return;
    }
    match statement.parts() {
        ("," | ";" | "not" | ":-", parts) => parts.iter().for_each(|&it| gather(it, names)),
        (RELEASED | "revoked" | "requestSpeechAct", terms) => names.extend(terms.iter().take(2)),
        (_, terms) => names.extend(terms),
    }
}

pub(crate) fn distinct(mut terms: Vec<Term>) -> Vec<Term> {
    let mut seen = FxHashSet::default();
    terms.retain(|&it| seen.insert(it));
    terms
}
