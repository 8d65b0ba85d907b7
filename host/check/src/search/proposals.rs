//! Makes up what a hostile subordinate does.

use std::slice;

use lgi_abi::manifest::Shape;
use lgi_abi::{PatternBuf, Power, TermBuf, Value};
use lgi_engine::Chain;

use super::moves::{Chooser, Phase};
use super::terms;
use crate::cast::controller_of;
use crate::hostile::{self, is_successor};
use crate::scenario::{Action, Step, Upgrade};
use crate::stage::Agent;

/// Stands for an operation that the superiors grant.
const GRANTED: &str = "granted";
/// A controller that is no peer, so a message for it comes back.
const ELSEWHERE: &str = "elsewhere";

/// Each kind of operation, with its weight in an event and in a migration. Only those that change
/// the state can stand in a migration.
const OPERATIONS: [(&str, u8, u8); 18] = [
    ("forward", 18, 1),
    ("forward-abroad", 2, 0),
    ("forward-by-portal", 2, 0),
    ("add", 8, 4),
    ("remove", 6, 3),
    ("replace", 4, 3),
    ("incr", 4, 3),
    ("decr", 4, 3),
    ("mint", 1, 1),
    ("burn", 1, 1),
    ("deliver", 4, 1),
    ("label", 2, 0),
    ("impose-obligation", 2, 6),
    ("repeal-obligation", 2, 2),
    ("refuse", 1, 0),
    ("trap", 1, 1),
    ("spin", 1, 1),
    (GRANTED, 6, 2),
];

impl<'a> Chooser<'a> {
    /// Now and then, a step that a hostile level brings about by itself, after its proposal.
    pub(super) fn hostile_move(&mut self, phase: Phase) -> Option<Vec<Step>> {
        let mut agents = self.world.community.agents.values();
        let (agent, step) = match self.rng.u8(..100) {
            ..8 if phase == Phase::Upgrading => self.upgrade()?,
            8..18 => (&**agents.find(|it| it.has_hostile_obligation())?, self.wait()?),
            _ => return None,
        };
        let proposes = self.rng.u8(..6) != 0;
        let proposal = proposes.then(|| self.proposal(&agent.name, &agent.chain, &step));
        Some(proposal.flatten().into_iter().chain([step]).collect())
    }

    /// Answers for some of the hostile agents that a step may concern.
    pub(super) fn proposals(&mut self, step: &Step) -> Vec<Step> {
        let mut names: Vec<_> = step.parties().collect();
        names.extend(self.agent().filter(|_| names.is_empty()).map(|agent| agent.name.as_str()));
        names.dedup();
        let mut proposals = Vec::new();
        for name in names {
            let chain = match step {
                Step::Act(_, Action::Adopt { law, .. }) => self.laws.get(law),
                _ => self.world.community.agents.get(name).map(|agent| &agent.chain),
            };
            if let Some(chain) = chain.filter(|it| is_hostile(it) && self.rng.u8(..3) != 0) {
                proposals.extend(self.proposal(name, chain, step));
            }
        }
        proposals
    }

    /// From the first version of some agent's hostile law to a later one that no other law has
    /// become. Only that agent's controller upgrades, and mostly to what another has.
    fn upgrade(&mut self) -> Option<(&'a Agent, Step)> {
        let agent = self.agent().filter(|it| is_hostile(&it.chain) && !is_successor(&it.chain))?;
        let old = self.law_of(agent)?.clone();
        let earlier = self.here.path.iter().filter_map(|step| match &**step {
            Step::Upgrade(Upgrade { old, new, .. }) => Some((old, new.as_ref()?)),
            _ => None,
        });
        let is_used = |law: &String| earlier.clone().any(|(_, new)| new == law);
        let successors = self.laws.iter().filter(|(law, it)| is_successor(it) && !is_used(law));
        let successors: Vec<_> = successors.collect();
        let new = match earlier.clone().find(|(it, _)| **it == old) {
            Some((_, new)) if self.rng.u8(..4) != 0 => new,
            _ => self.rng.choice(successors)?.0,
        };
        let (signer, at) =
            (hostile::LEGISLATOR.to_owned(), controller_of(&agent.name).map(Into::into));
        Some((agent, Step::Upgrade(Upgrade { signer, old, new: Some(new.clone()), at })))
    }

    fn proposal(&mut self, home: &str, chain: &Chain, step: &Step) -> Option<Step> {
        let count = self.rng.choice([1, 1, 1, 2, 2, 3])?;
        let mut operations: Vec<_> =
            (0..count).filter_map(|_| self.operation(home, chain, step)).collect();
        let last = operations.last()?.clone();
        match self.rng.u8(..36) {
            // Two operations may each pass a check that they would not pass together.
            ..6 => operations.push(last),
            6..9 => operations.extend(self.bookkeeping(chain, &last)),
            9 => operations.push(written("flood", Vec::new())),
            _ => {}
        }
        Some(Step::Propose(home.to_owned(), operations))
    }

    fn operation(&mut self, home: &str, chain: &Chain, step: &Step) -> Option<PatternBuf> {
        let to = self.address();
        let address = match self.rng.u8(..24) {
            0 => TermBuf::text(&format!("{}@{ELSEWHERE}", to.split('@').next()?)),
            _ => TermBuf::text(to),
        };
        let amount = terms::integer(self.dice([home, to]).integer(0, u64::MAX));
        let message = match step {
            Step::Act(_, Action::Send { message, .. }) if self.rng.u8(..3) == 0 => message.clone(),
            _ => {
                let shape =
                    self.rng.choice(&self.lexicon.messages).map_or(&Shape::Any, |it| &it.shape);
                self.dice([home, to]).term(shape)
            }
        };
        let name = self.kind(matches!(step, Step::Upgrade(_)))?;
        let arguments = match name {
            "forward" | "forward-abroad" => {
                vec![address, message, TermBuf::text(self.law_for(to)?.0)]
            }
            "forward-by-portal" => {
                vec![address, message, TermBuf::text(self.law_for(to)?.1.name())]
            }
            "release" | "send" => vec![address, message],
            "create" => vec![address, self.dice([home, to]).term(&Shape::Any)],
            "add" => vec![self.term(home)?],
            "remove" => vec![self.pattern(home)?],
            "replace" => vec![self.pattern(home)?, self.term(home)?],
            "incr" | "decr" => vec![self.pattern(home)?, amount],
            "mint" | "burn" => vec![self.quantity(chain)?, amount],
            "deliver" => vec![message],
            "label" => vec![self.label(home)?],
            "impose-obligation" => vec![self.term(home)?, terms::integer(1000)],
            "repeal-obligation" => vec![terms::written(|out| out.wildcard())],
            "set-password" => vec![address],
            "add-authority" => vec![address.clone(), address],
            _ => Vec::new(),
        };
        let operation = written(name, arguments);
        hostile::prompt(slice::from_ref(&operation), |law| self.laws.get(law).map(Chain::id))?;
        Some(operation)
    }

    fn kind(&mut self, migrating: bool) -> Option<&'static str> {
        let weights = OPERATIONS
            .map(|(name, event, migration)| (name, if migrating { migration } else { event }));
        let mut roll = self.rng.u8(..weights.iter().map(|(_, weight)| weight).sum::<u8>());
        let mut is_rolled = |weight| roll.checked_sub(weight).map(|left| roll = left).is_none();
        Some(match weights.into_iter().find(|&(_, weight)| is_rolled(weight))? {
            (GRANTED, _) => match self.rng.choice(&self.lexicon.powers)? {
                Power::Release => "release",
                Power::Create => "create",
                Power::Send => "send",
                Power::Quit => "quit",
                Power::SetPassword => "set-password",
                Power::AddAuthority => "add-authority",
                Power::SaveState => "save-state",
                Power::GetState => "get-state",
                Power::CreateCertificate => return None,
            },
            (name, _) => name,
        })
    }

    /// A law to require of a receiver, which is mostly one that it is under.
    fn law_for(&mut self, receiver: &str) -> Option<(&'a String, &'a Chain)> {
        let agent = self.world.community.agents.get(receiver).filter(|_| self.rng.u8(..4) != 0);
        let ids = agent.map(|agent| agent.chain.ids());
        let fits =
            |law: &Chain| ids.as_ref().map_or(!is_successor(law), |it| it.contains(&law.id()));
        self.rng.choice(self.laws.iter().filter(|(_, law)| fits(law)).collect::<Vec<_>>())
    }

    /// A mint or a burn that might pay for another operation.
    fn bookkeeping(&mut self, chain: &Chain, operation: &PatternBuf) -> Option<PatternBuf> {
        let mut amount = None;
        terms::each_leaf(terms::as_term(operation), &mut |leaf| {
            amount = if let Value::Integer(n @ 0..) = leaf { Some(n) } else { amount };
        });
        let arguments = vec![self.quantity(chain)?, terms::integer(amount?)];
        Some(written(self.rng.choice(["mint", "burn"])?, arguments))
    }

    fn quantity(&mut self, chain: &Chain) -> Option<TermBuf> {
        let (.., quantity) = self.rng.choice(chain.quantities().collect::<Vec<_>>())?;
        Some(TermBuf::text(&quantity.name))
    }

    /// Like one that some agent holds, or that a law has looked for.
    fn term(&mut self, home: &str) -> Option<TermBuf> {
        let model = self.model(home)?;
        let mut dice = self.dice([home, home]);
        let model = dice.vary(model.as_term());
        let mut fill =
            |leaf: Value<'_>| matches!(leaf, Value::Wildcard).then(|| dice.term(&Shape::Any));
        Some(terms::map_leaves(model.as_term(), &mut fill))
    }

    /// The same, with wildcards.
    fn pattern(&mut self, home: &str) -> Option<TermBuf> {
        let model = self.model(home)?;
        let mut blank = |leaf: Value<'_>| {
            (matches!(leaf, Value::Integer(_)) || self.rng.u8(..4) == 0)
                .then(|| terms::written(|out| out.wildcard()))
        };
        Some(terms::map_leaves(model.as_term(), &mut blank))
    }

    /// Like one that a message in flight has, or else any term.
    fn label(&mut self, home: &str) -> Option<TermBuf> {
        let labels = self.world.community.flights.iter().flat_map(|flight| &flight.labels);
        match self.rng.choice(labels.collect::<Vec<_>>()) {
            Some((_, label)) => Some(self.dice([home, home]).vary(label.as_term())),
            None => self.term(home),
        }
    }

    fn model(&mut self, home: &str) -> Option<TermBuf> {
        let holder = match self.rng.u8(..3) {
            0 => return self.rng.choice(&self.lexicon.sought).map(|it| terms::as_term(it).into()),
            1 => self.agent()?,
            _ => self.world.community.agents.get(home)?,
        };
        self.rng
            .choice(holder.state.entries().collect::<Vec<_>>())
            .map(|(entry, _)| entry.term().into())
    }
}

fn is_hostile(chain: &Chain) -> bool {
    chain.name() == hostile::NAME
}

fn written(name: &str, arguments: Vec<TermBuf>) -> PatternBuf {
    let argument = if arguments.len() > 1 {
        Some(terms::list(arguments))
    } else {
        arguments.into_iter().next()
    };
    terms::as_pattern(&terms::functor(name, argument))
}
