//! The words of the search: what the manifests declare, and what the laws are seen to look for.

use std::collections::BTreeMap;

use lgi_abi::manifest::{Kind, Shape};
use lgi_abi::name::check_name;
use lgi_abi::{Op, PatternBuf, Power, TermBuf, Value};
use lgi_controller::Hearing;
use lgi_engine::{Bound, Chain, Module, Move};

use super::odds;
use super::plan::Plan;
use super::terms;
use super::values::{self, MODERATE, NOBODY, STRANGER, WORD};
use crate::cast::{Laws, controller_of, key_of};
use crate::hostile;
use crate::scenario::Law;
use crate::stage::Agent;

/// How many of each thing are learnt.
const LEARNT: usize = 64;

#[derive(Default)]
pub(super) struct Lexicon {
    pub(super) messages: Vec<Message>,
    /// The same for each law's own chain, in the order of their names.
    spoken: Vec<Vec<Message>>,
    pub(super) attributes: Vec<Attribute>,
    /// The attributes that set some agents apart.
    pub(super) marks: Vec<Mark>,
    /// For each law, the names of the authorities of its chain.
    pub(super) authorities: BTreeMap<String, Vec<String>>,
    /// Each with the law that declares it.
    pub(super) aliases: Vec<(String, String)>,
    /// The numbers in settings.
    pub(super) thresholds: Vec<i128>,
    /// What every level of the main law's chain grants.
    pub(super) powers: Vec<Power>,
    /// The patterns that laws have looked for, or start with.
    pub(super) sought: Vec<PatternBuf>,
    /// Where laws have released to.
    pub(super) endpoints: Vec<String>,
    pub(super) passwords: Vec<String>,
    /// The logical addresses that the set-up has sent to.
    pub(super) logical: Vec<String>,
    /// The address of [`STRANGER`].
    pub(super) stranger: String,
    controllers: Vec<String>,
}

/// One kind of message.
#[derive(Clone, PartialEq)]
pub(super) struct Message {
    pub(super) kind: u64,
    pub(super) shape: Shape,
}

/// One kind of certificate attribute.
pub(super) struct Attribute {
    /// The name of the module that declares it.
    pub(super) module: String,
    pub(super) shape: Shape,
    /// Whether it holds free text or a number, as a name or an amount does. Most agents get one.
    pub(super) is_open: bool,
}

#[derive(Clone)]
pub(super) struct Mark {
    /// The name of the first module that was seen to care about it.
    pub(super) module: String,
    pub(super) term: TermBuf,
}

impl Lexicon {
    pub(super) fn new(plan: &Plan, laws: &Laws) -> Self {
        let mut lexicon = Self { controllers: plan.controllers.clone(), ..Self::default() };
        lexicon.take_in(plan, laws);
        for (law, chain) in plan.laws.iter().filter_map(|law| Some((law, laws.get(&law.name)?))) {
            chain.modules().last().into_iter().for_each(|module| lexicon.read(law, module));
            if law.name == plan.main {
                let superiors: Vec<_> =
                    chain.modules().take(chain.last_level().into()).map(Module::manifest).collect();
                lexicon.powers = superiors.iter().flat_map(|it| it.grants.clone()).collect();
                lexicon.powers.retain(|power| superiors.iter().all(|it| it.grants.contains(power)));
            }
        }
        lexicon.stranger = lexicon.address(STRANGER);
        lexicon
    }

    pub(super) fn has_links(&self) -> bool {
        self.controllers.len() > 1
    }

    /// The address of the agent with this name. Names that start with neighbouring letters are at
    /// different controllers, and an alias is where its law has it.
    pub(super) fn address(&self, name: &str) -> String {
        let mut aliases = self.aliases.iter().map(|(alias, _)| alias);
        if let Some(alias) = aliases.find(|it| it.split('@').next() == Some(name)) {
            return alias.clone();
        }
        let place = name.bytes().next().map_or(0, |first| usize::from(first) + 1);
        match self.controllers.iter().cycle().nth(place).filter(|_| controller_of(name).is_none()) {
            Some(controller) => format!("{name}@{controller}"),
            None => name.to_owned(),
        }
    }

    /// Notes what depends on which laws there are.
    pub(super) fn take_in(&mut self, plan: &Plan, laws: &Laws) {
        let message = |shape: Shape| {
            let functor = if let Shape::OneOf(kinds) = &shape {
                kinds.first().map(|(it, _)| &**it)
            } else {
                None
            };
            Message { kind: odds::kind(functor), shape }
        };
        let spoken = |chain: &Chain| {
            let mut messages = Vec::new();
            let modules = chain.modules().filter(|it| it.name() != hostile::NAME);
            let shapes = modules.flat_map(|it| kinds(&it.manifest().messages));
            shapes.for_each(|shape| learn(&mut messages, message(shape), usize::MAX));
            messages
        };
        self.spoken = laws.values().map(spoken).collect();
        for kind in self.spoken.iter().flatten() {
            learn(&mut self.messages, kind.clone(), usize::MAX);
        }
        if self.messages.is_empty() {
            self.messages.push(message(Shape::Any));
        }
        self.authorities =
            laws.iter().map(|(name, chain)| (name.clone(), authorities(plan, chain))).collect();
    }

    /// A law that looks for `role(auditor)` and takes `role(text)` in certificates has named a role
    /// that no manifest lists.
    pub(super) fn listen(&mut self, Hearing { chain, judgement, .. }: &Hearing) {
        for (level, made) in judgement.trace.moves() {
            match made {
                Move::Looked(pattern, _) if !self.sought.contains(pattern) => {
                    let term = terms::as_term(pattern);
                    let is_attribute =
                        chain.modules().any(|it| it.manifest().attributes.admits(term));
                    if is_attribute && term.check().is_ok() && !is_made_up(pattern) {
                        self.mark(chain.name_at(*level), term.into());
                    }
                    learn(&mut self.sought, pattern.clone(), LEARNT);
                }
                Move::Proposed(step) => match step.op() {
                    Some(Op::Release { endpoint, .. })
                        if endpoint != NOBODY && check_name(endpoint).is_ok() =>
                    {
                        learn(&mut self.endpoints, endpoint.to_owned(), LEARNT);
                    }
                    Some(
                        Op::SetPassword(Some(password))
                        | Op::Create { password: Some(password), .. },
                    ) => {
                        learn(&mut self.passwords, password.to_owned(), LEARNT);
                    }
                    _ => {}
                },
                _ => {}
            }
        }
    }

    /// What is worth sending from an agent. A law that takes any term may pass on other laws' too.
    pub(super) fn spoken_by(&self, agent: &Agent) -> &[Message] {
        let own = self
            .spoken
            .get(agent.place as usize)
            .filter(|own| own.iter().any(|it| it.shape != Shape::Any));
        own.unwrap_or(&self.messages)
    }

    pub(super) fn attributes_of<'a>(
        &'a self,
        chain: &'a Chain,
    ) -> impl Iterator<Item = &'a Attribute> {
        self.attributes.iter().filter(|it| chain.modules().any(|module| module.name() == it.module))
    }

    pub(super) fn marks_of<'a>(&'a self, chain: &'a Chain) -> impl Iterator<Item = &'a Mark> {
        self.marks.iter().filter(|it| chain.modules().any(|module| module.name() == it.module))
    }

    fn read(&mut self, law: &Law, module: &Module) {
        for shape in kinds(&module.manifest().attributes) {
            let is_open = !is_closed(&shape);
            if !is_open {
                let marks = values::samples(&shape, &[MODERATE], WORD);
                marks.into_iter().for_each(|term| self.mark(module.name(), term));
            }
            self.attributes.push(Attribute { module: module.name().to_owned(), shape, is_open });
        }
        for term in &module.manifest().initial {
            learn(&mut self.sought, terms::as_pattern(term), LEARNT);
        }
        for (_, value) in module.settings() {
            match value {
                Some(Bound::Alias(name, _)) => self.aliases.push((name.clone(), law.name.clone())),
                Some(Bound::Value(term)) => terms::each_leaf(term.as_term(), &mut |leaf| {
                    if let Value::Integer(n) = leaf {
                        learn(&mut self.thresholds, n, LEARNT);
                    }
                }),
                _ => {}
            }
        }
    }

    fn mark(&mut self, module: &str, term: TermBuf) {
        if self.marks.len() < LEARNT && self.marks.iter().all(|mark| mark.term != term) {
            self.marks.push(Mark { module: module.to_owned(), term });
        }
    }
}

/// Each alternative of a vocabulary, as a shape that has only that one.
fn kinds(vocabulary: &Shape) -> Vec<Shape> {
    match vocabulary {
        Shape::OneOf(kinds) => kinds.iter().map(|kind| Shape::OneOf(vec![kind.clone()])).collect(),
        other => vec![other.clone()],
    }
}

/// Whether it is a choice among names.
fn is_closed(shape: &Shape) -> bool {
    match shape {
        Shape::OneOf(kinds) => kinds.iter().all(|(_, shape)| shape.as_ref().is_none_or(is_closed)),
        other => *other == Shape::Bool,
    }
}

/// Whether a law only looks for this because the search put it in an event.
fn is_made_up(pattern: &PatternBuf) -> bool {
    let mut made_up = false;
    terms::each_leaf(terms::as_term(pattern), &mut |leaf| {
        made_up |= matches!(leaf, Value::Text(text) if text.len() <= WORD.len());
    });
    made_up
}

/// The scenario's name for each authority's key: the setting's own, unless a `set` line gives another.
fn authorities(plan: &Plan, chain: &Chain) -> Vec<String> {
    let declared =
        chain.modules().flat_map(Module::settings).filter(|(it, _)| it.kind == Kind::Authority);
    let set = plan.laws.iter().flat_map(|law| &law.settings).map(|it| &it.value);
    let mut names = Vec::new();
    for name in declared.map(|(it, _)| &it.name).chain(set) {
        if chain.authority(key_of(name).public()).is_some() {
            learn(&mut names, name.clone(), usize::MAX);
        }
    }
    names
}

fn learn<T: PartialEq>(known: &mut Vec<T>, new: T, limit: usize) {
    if known.len() < limit && !known.contains(&new) {
        known.push(new);
    }
}
