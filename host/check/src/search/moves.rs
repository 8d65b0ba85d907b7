//! Chooses a random step that has a fair chance of doing something.

use std::rc::Rc;
use std::time::Duration;

use fastrand::Rng;
use lgi_abi::TermBuf;
use lgi_abi::manifest::Shape;
use lgi_abi::name::split_address;

use super::explorer::Explorer;
use super::lexicon::{Lexicon, Message};
use super::odds::{Odds, Route};
use super::outline::Outline;
use super::position::Position;
use super::troupe::free_address;
use super::values::{Dice, NOBODY, STRANGER};
use crate::cast::Laws;
use crate::hostile;
use crate::scenario::{Action, Certificate, Fate, Step};
use crate::stage::{Agent, World};

/// The most agents that a community grows to by adoption.
const AGENTS: usize = 24;
/// The longest wait, which is a century.
pub(super) const LONGEST_MS: u64 = 100 * 365 * 24 * 60 * 60 * 1000;

/// Which steps a walk takes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Phase {
    /// Sends and waits.
    Calm,
    /// Also messages that are held or lost, newcomers and certificates.
    Eventful,
    /// Also a hostile level's upgrades. They come last, since after one every agent is new again.
    Upgrading,
}

pub(super) struct Chooser<'a> {
    pub(super) rng: &'a mut Rng,
    pub(super) world: &'a World,
    pub(super) laws: &'a Laws,
    pub(super) lexicon: &'a Lexicon,
    odds: &'a Odds,
    pub(super) here: &'a Position,
    /// How long until the next obligation is due.
    due_in: Option<u64>,
    hostile: bool,
}

/// Each thing that can become of the messages that are held.
pub(super) fn flight_moves(world: &World) -> Vec<Step> {
    let mut moves = Vec::new();
    for flight in
        world.community.flights.iter().filter(|it| world.holding && split_address(it.to()).is_ok())
    {
        for &fate in
            if flight.is_returning() { &[Fate::Return][..] } else { &[Fate::Arrive, Fate::Fail] }
        {
            let step = Step::Move { fate, from: flight.from.clone(), to: flight.to().to_owned() };
            if !moves.contains(&step) {
                moves.push(step);
            }
        }
    }
    moves
}

impl<'a> Chooser<'a> {
    pub(super) fn new(explorer: &'a mut Explorer<'_>) -> Self {
        let Explorer { stage, here, lexicon, odds, rng, hostile, .. } = explorer;
        let (world, laws) = (&stage.world, &stage.laws);
        let due_in = world.community.next_due().map(|due| due.saturating_sub(world.now));
        Self { rng, world, laws, lexicon, odds, here, due_in, hostile: *hostile }
    }

    /// A step, after any proposals that go with it.
    pub(super) fn choose(mut self, phase: Phase) -> Vec<Step> {
        if self.hostile
            && let Some(steps) = self.hostile_move(phase)
        {
            return steps;
        }
        let held = flight_moves(self.world);
        let step = match self.rng.u8(..100) {
            _ if !held.is_empty() && self.rng.u8(..8) <= held.len().min(4) as u8 => {
                self.rng.choice(held)
            }
            ..7 if phase == Phase::Calm => None,
            ..3 => self.adoption(),
            3..5 => self.presentation(),
            5..7 => self.coming_or_going(),
            7..10 => self.wait(),
            10..11 => self.endpoint(),
            11..20 => {
                self.here.path.iter().rev().find(|it| is_send(it)).map(|last| self.varied(last))
            }
            _ => None,
        };
        let step = step.or_else(|| self.send()).or_else(|| self.adoption()).unwrap_or(Step::Flow);
        let proposals = if self.hostile { self.proposals(&step) } else { Vec::new() };
        proposals.into_iter().chain([step]).collect()
    }

    pub(super) fn agent(&mut self) -> Option<&'a Agent> {
        self.outlined().map(|(agent, _)| &**agent)
    }

    pub(super) fn address(&mut self) -> &'a str {
        match self.agent() {
            Some(agent) if self.rng.u8(..6) != 0 => &agent.name,
            _ => self.other_address(),
        }
    }

    /// Mostly one that had a part in the last few steps.
    fn outlined(&mut self) -> Option<&'a (Rc<Agent>, Outline)> {
        let recent = if self.rng.u8(..3) != 0 { self.rng.choice(self.here.lately()) } else { None };
        recent.or_else(|| self.rng.choice(self.here.agents.iter()))
    }

    /// One that is likely to be no agent's.
    fn other_address(&mut self) -> &'a str {
        match self.rng.u8(..4) {
            0 if let Some(name) = self.rng.choice(&self.world.community.departed) => name,
            1 | 2 if let Some(name) = self.rng.choice(self.world.endpoints.keys()) => name,
            1 => STRANGER,
            2 => &self.lexicon.stranger,
            _ => NOBODY,
        }
    }

    /// Dice that are loaded with what these agents hold.
    pub(super) fn dice(&mut self, names: [&str; 2]) -> Dice<'_> {
        let addresses = (0..3).map(|_| self.address()).collect();
        let (numbers, texts, thresholds) = (Vec::new(), Vec::new(), &self.lexicon.thresholds);
        let mut dice = Dice {
            rng: self.rng,
            numbers,
            texts,
            thresholds,
            addresses,
            is_moderate: false,
            is_plain: false,
            items: 16,
        };
        for agent in names.iter().filter_map(|&name| self.world.community.agents.get(name)) {
            agent.state.entries().for_each(|(entry, _)| dice.take_in(entry.term()));
        }
        dice
    }

    pub(super) fn law_of(&self, agent: &Agent) -> Option<&'a String> {
        self.laws.keys().nth(agent.place as usize)
    }

    fn actor(&mut self) -> Option<&'a Agent> {
        self.agent().filter(|agent| self.world.tokens.contains_key(&agent.name))
    }

    /// Picks an agent, and then by their weights one of the sends that it could make or get.
    fn send(&mut self) -> Option<Step> {
        let (agents, focus) = (&self.here.agents, self.outlined()?);
        let receivers = agents.iter().map(Some).chain([None]);
        let pairs =
            receivers.map(|to| (focus, to)).chain(agents.iter().map(|from| (from, Some(focus))));
        let (mut total, mut chosen) = (0.0, None);
        for ((sender, from), receiver) in pairs {
            let to = receiver.map(|&(_, outline)| outline).unwrap_or_default();
            for message in self.lexicon.spoken_by(sender) {
                let weight = self.odds.weight(Route { from: *from, kind: message.kind, to });
                total += weight;
                if self.rng.f32() * total <= weight {
                    chosen = Some((&sender.name, message, receiver.map(|(agent, _)| agent)));
                }
            }
        }
        let (from, Message { kind, shape }, receiver) =
            chosen.filter(|(from, ..)| self.world.tokens.contains_key(*from))?;
        let to = receiver.map_or_else(|| self.other_address(), |agent| &agent.name);
        let message = match (self.odds.example(*kind, self.rng), self.rng.u8(..8)) {
            (Some(example), 0) => example.clone(),
            (Some(example), 1) => self.dice([from, to]).vary(example.as_term()),
            (None, ..6) | (_, 2..4) => Dice { is_plain: true, ..self.dice([from, to]) }.term(shape),
            _ => self.dice([from, to]).term(shape),
        };
        let logical = self.rng.choice(&self.lexicon.logical).filter(|_| self.rng.u8(..8) == 0);
        let to = logical.map_or(to, String::as_str).to_owned();
        Some(Step::Act(from.clone(), Action::Send { to, message }))
    }

    /// A send with another sender, receiver or values, or the same again.
    fn varied(&mut self, step: &Step) -> Step {
        let mut step = step.clone();
        if let Step::Act(from, Action::Send { to, message }) = &mut step {
            match self.rng.u8(..8) {
                0 | 1 => *to = self.address().to_owned(),
                2 => self.actor().into_iter().for_each(|actor| from.clone_from(&actor.name)),
                3 => {}
                _ => *message = self.dice([from, to]).vary(message.as_term()),
            }
        }
        step
    }

    fn adoption(&mut self) -> Option<Step> {
        let (community, Lexicon { aliases, stranger, .. }) = (&self.world.community, self.lexicon);
        let is_taken = |name: &str| {
            community.agents.contains_key(name) || self.world.endpoints.contains_key(name)
        };
        let absent = aliases
            .iter()
            .map(|(alias, _)| alias)
            .chain(&community.departed)
            .filter(|it| !is_taken(it));
        let name = match self.rng.choice(absent.collect::<Vec<_>>()) {
            Some(name) if self.rng.u8(..4) != 0 => name.clone(),
            _ if community.agents.len() >= AGENTS => return None,
            _ if self.rng.u8(..8) == 0 && !is_taken(stranger) => stranger.clone(),
            _ => free_address(self.lexicon, is_taken),
        };
        let like =
            self.agent().and_then(|agent| self.law_of(agent)).filter(|_| self.rng.u8(..4) != 0);
        // An upgrade is what brings agents under a hostile level's successors.
        let firsts = self.laws.iter().filter(|(_, chain)| !hostile::is_successor(chain));
        let law = like.or_else(|| Some(self.rng.choice(firsts.collect::<Vec<_>>())?.0))?;
        let args = match self.rng.u8(..8) {
            0 => self.dice([NOBODY; 2]).term(&Shape::Any),
            _ => TermBuf::default(),
        };
        let certificates =
            Vec::from_iter(self.certificate(law, 6).filter(|_| self.rng.u8(..8) != 0));
        Some(Step::Act(name, Action::Adopt { law: law.clone(), args, certificates }))
    }

    fn presentation(&mut self) -> Option<Step> {
        let actor = self.actor()?;
        let certificate = self.certificate(self.law_of(actor)?, 2)?;
        Some(Step::Act(actor.name.clone(), Action::Present(certificate)))
    }

    /// `eighths` is the chance of each free attribute.
    fn certificate(&mut self, law: &str, eighths: u8) -> Option<Certificate> {
        let (lexicon, chain) = (self.lexicon, self.laws.get(law)?);
        let mut attributes = Vec::new();
        for attribute in lexicon.attributes_of(chain).filter(|it| it.is_open) {
            if self.rng.u8(..8) < eighths {
                attributes.push(
                    Dice { is_moderate: true, ..self.dice([NOBODY; 2]) }.term(&attribute.shape),
                );
            }
        }
        let marks: Vec<_> = lexicon.marks_of(chain).collect();
        let count = self.rng.choice([0, 1, 1, 1, 2]).unwrap_or_default();
        attributes.extend((0..count).filter_map(|_| Some(self.rng.choice(&marks)?.term.clone())));
        // A law may make the subject of one certificate the issuer of the next.
        let authority = match self.rng.u8(..16) {
            0 => STRANGER,
            _ => self.rng.choice(lexicon.authorities.get(law)?)?,
        };
        let about = (self.rng.u8(..12) == 0).then(|| STRANGER.to_owned());
        let (authority, reusable) = (authority.to_owned(), self.rng.u8(..6) == 0);
        (!attributes.is_empty()).then_some(Certificate { authority, reusable, about, attributes })
    }

    fn coming_or_going(&mut self) -> Option<Step> {
        let name = self.agent()?.name.clone();
        let action = match (self.world.tokens.contains_key(&name), self.rng.u8(..4)) {
            (true, 0) => Action::Reconnect { password: None },
            (true, 1 | 2) => Action::Disconnect,
            _ => Action::Reconnect {
                password: Some(self.rng.choice(&self.lexicon.passwords)?.clone()),
            },
        };
        Some(Step::Act(name, action))
    }

    pub(super) fn wait(&mut self) -> Option<Step> {
        let milliseconds = match self.due_in {
            Some(due_in @ ..=LONGEST_MS) => due_in.saturating_sub((self.rng.u8(..8) == 0).into()),
            _ if self.rng.u8(..4) != 0 => return None,
            _ => self.rng.choice([1, 60, 3600, 86_400, 28 * 86_400, 31_557_600])? * 1000,
        };
        Some(Step::Wait(Duration::from_millis(milliseconds)))
    }

    fn endpoint(&mut self) -> Option<Step> {
        let name = self.rng.choice(&self.lexicon.endpoints)?;
        let is_agent =
            self.world.community.agents.contains_key(name) || self.world.tokens.contains_key(name);
        (!is_agent).then(|| Step::Endpoint { name: name.clone(), refuses: self.rng.u8(..3) == 0 })
    }
}

fn is_send(step: &Step) -> bool {
    matches!(step, Step::Act(_, Action::Send { .. }))
}
