//! Cuts a path down until no step or pair of steps can be left out, and makes the rest plain.

use std::collections::BTreeSet;

use lgi_abi::{TermBuf, Value};

use super::FindingKind;
use super::symptom::{Symptom, symptoms};
use super::terms;
use super::values::NOBODY;
use super::variants::PLAIN_SUCCESSOR;
use crate::scenario::{Action, Certificate, Step, Upgrade};
use crate::stage::{Halt, Moment, Stage};

/// Pairs of steps are only left out of a path that is no longer than this.
const SHORT: usize = 16;

pub(super) struct Shrinker<'a> {
    pub(super) stage: &'a mut Stage,
    pub(super) origin: &'a Moment,
    pub(super) hostile: bool,
    /// It takes the words of each path that shows it.
    pub(super) symptom: Symptom,
}

/// The steps after the set-up.
pub(super) fn length(path: &[Step]) -> usize {
    path.iter().skip_while(|step| step.is_set_up()).count()
}

impl Shrinker<'_> {
    pub(super) fn shrink(mut self, mut path: Vec<Step>) -> (Vec<Step>, Symptom) {
        // The search does not judge between all events, so it may have passed an earlier breach.
        if self.shows(self.origin, &path).is_none()
            && let Some(earlier) = symptoms(self.stage, None, &Ok(()), self.hostile)
                .into_iter()
                .find(|it| it.kind == FindingKind::Invariant)
        {
            self.symptom = earlier;
        }
        loop {
            path = self.without_single_steps(path);
            let simpler = simplifications(&path).find(|it| self.shows(self.origin, it).is_some());
            let Some(simpler) = simpler else { break };
            path = simpler;
        }
        self.shows(self.origin, &path);
        (path, self.symptom)
    }

    /// Goes forward once, so that the steps that stay are played once.
    fn without_single_steps(&mut self, path: Vec<Step>) -> Vec<Step> {
        let (mut kept, mut rest) = (Vec::new(), path.as_slice());
        // A moment does not hold a proposal, so those since the last are played again.
        let (mut moment, mut played) = (self.origin.clone(), 0);
        while let Some(step) = rest.split_off_first() {
            let pending = kept.split_at(played).1;
            if let Some(end) = self.shows(&moment, &[pending, rest].concat()) {
                rest = rest.split_at(end - pending.len()).0;
                continue;
            }
            kept.push(step.clone());
            if !matches!(step, Step::Propose(..)) {
                self.shows(&moment, kept.split_at(played).1);
                (moment, played) = (self.stage.moment(), kept.len());
            }
        }
        kept
    }

    /// After how many of the steps the symptom shows, if it does.
    fn shows(&mut self, from: &Moment, steps: &[Step]) -> Option<usize> {
        self.stage.go_back(from);
        for (count, step) in (1..).zip(steps) {
            let played = self.stage.play(step);
            let shown = symptoms(self.stage, Some(step), &played, self.hostile);
            if let Some(same) = shown.into_iter().find(|it| *it == self.symptom) {
                self.symptom = same;
                return Some(count);
            }
            // The search goes no further either, and a scenario would fail for that reason.
            if !self.stage.recent.breaches.is_empty() || matches!(played, Err(Halt::Restless(_))) {
                return None;
            }
        }
        None
    }
}

/// Paths that are simpler in one way each. No chain of them leads back, so shrinking ends.
fn simplifications(path: &[Step]) -> impl Iterator<Item = Vec<Step>> {
    let places = move || 0..path.len();
    let pairs = places()
        .flat_map(move |a| (a + 1..path.len()).map(move |b| (a, b)))
        .filter(move |_| path.len() <= SHORT);
    let without_pairs = pairs.map(move |(a, b)| without(&without(path, b), a));
    let plainer_steps = path.iter().enumerate().flat_map(move |(at, step)| {
        plainer(step).into_iter().map(move |step| replaced(path, at, Some(step)))
    });
    places()
        .filter_map(move |at| into_set_up(path, at))
        .chain(merged_agents(path))
        .chain(without_pairs)
        .chain(plainer_steps)
        .chain(smaller_numbers(path))
}

/// Moves a late adoption into the set-up, or a certificate into its agent's adoption.
fn into_set_up(path: &[Step], at: usize) -> Option<Vec<Step>> {
    let (set_up, mut rest) = (path.len() - length(path), without(path, at));
    match path.get(at).filter(|_| at >= set_up)? {
        Step::Act(agent, Action::Present(certificate)) => {
            let certificates = rest.iter_mut().find_map(|step| match step {
                Step::Act(name, Action::Adopt { certificates, .. }) if name == agent => {
                    Some(certificates)
                }
                _ => None,
            });
            certificates?.push(certificate.clone());
        }
        step if step.is_set_up() => rest.insert(set_up, step.clone()),
        _ => return None,
    }
    Some(rest)
}

/// Has one agent play another's part too.
fn merged_agents(path: &[Step]) -> impl Iterator<Item = Vec<Step>> {
    let adoptions = move || {
        path.iter().enumerate().filter_map(|(at, step)| match step {
            Step::Act(agent, Action::Adopt { .. }) => Some((at, agent)),
            _ => None,
        })
    };
    let pairs = adoptions().flat_map(move |gone| adoptions().map(move |(_, stays)| (gone, stays)));
    pairs.filter(|((_, gone), stays)| gone != stays).filter_map(move |((at, gone), stays)| {
        let mut merged = without(path, at);
        let mut rename = |leaf: Value<'_>| {
            matches!(leaf, Value::Text(it) if it == gone).then(|| TermBuf::text(stays))
        };
        for step in &mut merged {
            step.rename(gone, stays);
            map_terms(step, &mut rename);
        }
        // An agent that talks to itself is a puzzle to read, and is no shorter after the set-up.
        let to_itself = |path: &[Step]| {
            path.iter()
                .filter(|it| matches!(it, Step::Act(a, Action::Send { to, .. }) if a == to))
                .count()
        };
        (to_itself(&merged) <= to_itself(path)).then_some(merged)
    })
}

/// A step with less in it, that is not addressed to its own sender, or that has a plainer successor.
fn plainer(step: &Step) -> Vec<Step> {
    let fewer = |it: &Certificate| -> Vec<_> {
        let attributes = (0..it.attributes.len())
            .map(|at| without(&it.attributes, at))
            .filter(|it| !it.is_empty());
        let mut plainer: Vec<_> =
            attributes.map(|attributes| Certificate { attributes, ..it.clone() }).collect();
        plainer.extend(it.reusable.then(|| Certificate { reusable: false, ..it.clone() }));
        plainer
    };
    match step {
        Step::Propose(agent, operations) if operations.len() > 1 => (0..operations.len())
            .map(|at| Step::Propose(agent.clone(), without(operations, at)))
            .collect(),
        Step::Act(agent, Action::Send { to, message }) if agent == to => {
            vec![Step::Act(
                agent.clone(),
                Action::Send { to: NOBODY.to_owned(), message: message.clone() },
            )]
        }
        Step::Upgrade(it @ Upgrade { new: Some(new), .. }) if new != PLAIN_SUCCESSOR => {
            vec![Step::Upgrade(Upgrade { new: Some(PLAIN_SUCCESSOR.to_owned()), ..it.clone() })]
        }
        Step::Act(agent, Action::Present(it)) => {
            fewer(it).into_iter().map(|it| Step::Act(agent.clone(), Action::Present(it))).collect()
        }
        Step::Act(agent, Action::Adopt { law, args, certificates }) => {
            let adopt = |args: &TermBuf, certificates| {
                Step::Act(
                    agent.clone(),
                    Action::Adopt { law: law.clone(), args: args.clone(), certificates },
                )
            };
            let bare = (*args != TermBuf::default())
                .then(|| adopt(&TermBuf::default(), certificates.clone()));
            let papers = certificates.iter().enumerate().flat_map(|(at, it)| {
                [None]
                    .into_iter()
                    .chain(fewer(it).into_iter().map(Some))
                    .map(move |it| replaced(certificates, at, it))
            });
            bare.into_iter().chain(papers.map(|certificates| adopt(args, certificates))).collect()
        }
        _ => Vec::new(),
    }
}

/// Each number, wherever it stands, in place of a smaller one.
fn smaller_numbers(path: &[Step]) -> impl Iterator<Item = Vec<Step>> {
    let mut numbers = BTreeSet::new();
    for step in &mut path.to_vec() {
        map_terms(step, &mut |leaf| {
            numbers.extend(if let Value::Integer(n) = leaf { Some(n) } else { None });
            None
        });
    }
    let smaller = |n: i128| {
        [1, 2, 10, 100, 101]
            .into_iter()
            .filter(move |&it| it < n.abs())
            .map(move |it| (n, it * n.signum()))
    };
    numbers.into_iter().flat_map(smaller).map(move |(old, new)| {
        let mut change = |leaf: Value<'_>| {
            matches!(leaf, Value::Integer(n) if n == old).then(|| terms::integer(new))
        };
        let mut path = path.to_vec();
        path.iter_mut().for_each(|step| map_terms(step, &mut change));
        path
    })
}

fn map_terms(step: &mut Step, change: &mut impl FnMut(Value<'_>) -> Option<TermBuf>) {
    let terms: Vec<&mut TermBuf> = match step {
        Step::Act(_, Action::Send { message, .. }) => vec![message],
        Step::Act(_, Action::Present(certificate)) => certificate.attributes.iter_mut().collect(),
        Step::Act(_, Action::Adopt { certificates, .. }) => {
            certificates.iter_mut().flat_map(|it| &mut it.attributes).collect()
        }
        Step::Propose(_, operations) => {
            return operations.iter_mut().for_each(|it| {
                *it = terms::as_pattern(&terms::map_leaves(terms::as_term(it), change))
            });
        }
        _ => Vec::new(),
    };
    terms.into_iter().for_each(|term| *term = terms::map_leaves(term.as_term(), change));
}

fn without<T: Clone>(items: &[T], at: usize) -> Vec<T> {
    replaced(items, at, None)
}

fn replaced<T: Clone>(items: &[T], at: usize, new: Option<T>) -> Vec<T> {
    let mut items = items.to_vec();
    items.splice(at..=at, new);
    items
}
