//! Keeps track of all agents and messages, and has the laws judge their invariants on that.

use std::collections::BTreeMap;
use std::fmt;
use std::rc::Rc;

use lgi_abi::state::State;
use lgi_abi::{Audit, Event, Op, PublicKey};
use lgi_controller::{Flight, Hearing, Resident};
use lgi_engine::{Broken, Chain, Worker};
use lgi_protocol::api::{Code, Problem};
use lgi_protocol::text::printable;

use super::facts::{Judge, View};
use super::network::Network;
use crate::cast::{Laws, controller_of};
use crate::hostile;

/// The agents, the messages between them, and their past.
#[derive(Clone, Default)]
pub(crate) struct Community {
    pub(crate) agents: BTreeMap<String, Rc<Agent>>,
    pub(crate) flights: Vec<Flight>,
    /// How many events have had an effect.
    pub(crate) age: usize,
    /// Those that have ended and left a saved state.
    pub(crate) saved: Vec<Rc<Agent>>,
    /// The names of those that have ended.
    pub(crate) departed: Vec<String>,
    /// How many agents there have been.
    lives: u32,
    /// For each judge, the encoded facts of the past.
    past: Vec<Vec<u8>>,
}

pub(crate) struct Agent {
    pub(crate) name: String,
    pub(crate) chain: Chain,
    pub(crate) state: State,
    pub(super) key: Option<PublicKey>,
    /// Tells it from others that have had the name. One that got a saved state has its saver's.
    pub(super) life: u32,
    /// The place of its chain among the scenario's, or else of one that has become its chain.
    pub(crate) place: u32,
    quitting: bool,
    next_due: Option<u64>,
    /// As each judge sees it.
    views: Vec<View>,
}

/// An invariant that does not hold.
#[derive(Clone)]
pub(crate) struct Breach {
    pub(crate) law: String,
    pub(crate) broken: Broken,
}

pub(super) struct Auditor {
    worker: Worker,
    chains: Vec<Chain>,
    judges: Vec<Judge>,
}

impl Community {
    /// Gives a new agent's life, and its state before its first event.
    fn begin_life(&mut self, first: &Hearing, new: &Resident) -> (u32, State) {
        let mut operations = first.judgement.ruling.iter().flat_map(|ruling| ruling.operations());
        let saver =
            self.saved.iter().position(|it| it.is_beside(&first.agent) && it.could_leave_to(new));
        match saver.filter(|_| operations.any(|(_, op)| op == Op::GetState)) {
            Some(place) => {
                let saver = self.saved.remove(place);
                (saver.life, saver.state.clone())
            }
            None => {
                self.lives += 1;
                (self.lives, State::default())
            }
        }
    }

    /// When the next obligation is due.
    pub(crate) fn next_due(&self) -> Option<u64> {
        self.agents.values().filter_map(|agent| agent.next_due).min()
    }
}

impl Agent {
    /// Whether a hostile level of its law has an obligation.
    pub(crate) fn has_hostile_obligation(&self) -> bool {
        let mut owed = self.state.entries().filter(|(entry, _)| entry.due().is_some());
        self.next_due.is_some()
            && owed.any(|(entry, _)| self.chain.name_at(entry.level()) == hostile::NAME)
    }

    /// Whether it is at the controller that an address leads to.
    fn is_beside(&self, address: &str) -> bool {
        controller_of(&self.name) == controller_of(address)
    }

    fn could_save(&self, saved: &Resident) -> bool {
        (self.key, self.chain.id()) == (saved.key, saved.chain.id())
    }

    /// Whether a new agent may get its saved state, which outlasts an upgrade.
    fn could_leave_to(&self, new: &Resident) -> bool {
        self.could_save(new) || (self.key == new.key && new.chain.past().has(self.chain.id()))
    }
}

impl Auditor {
    pub(super) fn new(laws: &Laws) -> Self {
        Self {
            worker: Worker::default(),
            chains: laws.values().cloned().collect(),
            judges: Judge::all(laws),
        }
    }

    /// Brings a community up to date after one event, or one adoption. Returns the agents at which
    /// that may have changed anything.
    pub(super) fn follow(
        &self,
        community: &mut Community,
        network: &mut Network,
        hearings: &[Hearing],
        now: u64,
    ) -> Result<Vec<Rc<Agent>>, Problem> {
        let is_idle = |hearing: &Hearing| {
            matches!(hearing.event(), Some(Event::Sent { .. })) && !hearing.stood()
        };
        // With no hearing, a message may still have been turned back or taken by an endpoint.
        if hearings.iter().all(is_idle) && (!hearings.is_empty() || community.flights.is_empty()) {
            return Ok(Vec::new());
        }
        community.past.resize(self.judges.len(), Vec::new());
        let mut concerned = Vec::new();
        for hearing in hearings {
            let before = match community.agents.get(&hearing.agent) {
                Some(agent) => agent.clone(),
                // An adoption that fails has no effect, though some of its rulings stood.
                None => match network.resident(&hearing.agent)? {
                    Some(new) => {
                        let (life, state) = community.begin_life(hearing, &new);
                        let agent = self.agent(&hearing.agent, life, Resident { state, ..new })?;
                        community.agents.insert(agent.name.clone(), agent.clone());
                        agent
                    }
                    None => continue,
                },
            };
            for ((judge, view), past) in
                self.judges.iter().zip(&before.views).zip(&mut community.past)
            {
                judge.note(&before, view, hearing, now, past);
            }
            community.age += 1;
            concerned.push(before);
        }
        let quitting =
            community.agents.values().filter(|agent| agent.quitting).map(|agent| &agent.name);
        let names: Vec<_> =
            hearings.iter().map(|hearing| &hearing.agent).chain(quitting).cloned().collect();
        for name in names {
            self.refresh(community, network, name)?;
        }
        let flights = network.flights()?;
        let sent_by =
            |flights: &[Flight], name: &str| flights.iter().filter(|it| it.from == name).count();
        let senders = community.flights.iter().map(|flight| &flight.from);
        let settled =
            senders.filter(|name| sent_by(&flights, name) != sent_by(&community.flights, name));
        concerned.extend(settled.filter_map(|name| community.agents.get(name)).cloned());
        community.flights = flights;
        Ok(concerned)
    }

    /// Brings a community up to date after an upgrade. Returns its agents.
    pub(super) fn follow_upgrade(
        &self,
        community: &mut Community,
        network: &mut Network,
    ) -> Result<Vec<Rc<Agent>>, Problem> {
        for name in community.agents.keys().cloned().collect::<Vec<_>>() {
            self.refresh(community, network, name)?;
        }
        Ok(community.agents.values().cloned().collect())
    }

    /// Asks the laws that any of the `concerned` agents is under.
    pub(super) fn judge(
        &mut self,
        community: &Community,
        concerned: &[Rc<Agent>],
        now: u64,
    ) -> Result<Vec<Breach>, Problem> {
        let mut breaches = Vec::new();
        for (index, (judge, past)) in self.judges.iter().zip(&community.past).enumerate() {
            if !concerned.iter().any(|agent| agent.views.get(index).is_some_and(|it| it.is_inside))
            {
                continue;
            }
            let mut flights = Vec::new();
            for flight in &community.flights {
                let sender = community.agents.get(&flight.from);
                if let Some((sender, view)) = sender.and_then(|it| Some((it, it.views.get(index)?)))
                {
                    judge.note_flight(sender, view, flight, now, &mut flights);
                }
            }
            let views = community
                .agents
                .values()
                .chain(&community.saved)
                .filter_map(|it| it.views.get(index));
            let facts: Vec<&[u8]> = [past, &flights]
                .into_iter()
                .chain(views.map(|it| &it.facts))
                .map(Vec::as_slice)
                .collect();
            let chains = self.chains.iter().map(Chain::lineage).collect();
            let audit = Audit { only: None, now, law: judge.law, chains };
            let broken = self.worker.audit(&judge.chain, judge.level, audit, &facts);
            let law = judge.chain.name_at(judge.level);
            let broken = broken.map_err(|error| Code::Unavailable.because(error))?;
            breaches
                .extend(broken.into_iter().map(|broken| Breach { law: law.to_owned(), broken }));
        }
        Ok(breaches)
    }

    fn refresh(
        &self,
        community: &mut Community,
        network: &mut Network,
        name: String,
    ) -> Result<(), Problem> {
        let Some(before) = community.agents.remove(&name) else { return Ok(()) };
        if let Some(resident) = network.resident(&name)? {
            community.agents.insert(name.clone(), self.agent(&name, before.life, resident)?);
            return Ok(());
        }
        let is_alike = |it: &&Rc<Agent>| (it.key, it.place) == (before.key, before.place);
        let known = community.saved.iter().filter(is_alike).filter(|it| it.is_beside(&name));
        let (controller, _) = network.home(&name)?;
        let saved = controller
            .saved()?
            .into_iter()
            .filter(|saved| before.could_save(saved))
            .nth(known.count());
        if let Some(saved) = saved {
            community.saved.push(self.agent(&name, before.life, saved)?);
        }
        for (view, past) in before.views.iter().zip(&mut community.past) {
            Judge::note_end(&before, view, past);
        }
        if !community.departed.contains(&name) {
            community.departed.push(name);
        }
        Ok(())
    }

    fn agent(
        &self,
        name: &str,
        life: u32,
        Resident { chain, key, state, quitting }: Resident,
    ) -> Result<Rc<Agent>, Problem> {
        let places = || (0..).zip(&self.chains);
        let found = places().find(|(_, it)| it.id() == chain.id());
        let found = found.or_else(|| places().find(|(_, it)| chain.lineage().origin == it.id()));
        let (place, _) =
            found.ok_or_else(|| Code::Other.because("an agent's law is not loaded"))?;
        let name = name.to_owned();
        let next_due = state.entries().filter_map(|(entry, _)| entry.due()).min();
        let mut agent =
            Agent { name, chain, state, key, life, place, quitting, next_due, views: Vec::new() };
        agent.views = self.judges.iter().map(|judge| judge.view(&agent)).collect();
        Ok(Rc::new(agent))
    }
}

impl fmt::Display for Breach {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { law, broken: Broken { invariant, reason } } = self;
        write!(f, "{law}'s invariant \"{}\" is broken: {}", printable(invariant), printable(reason))
    }
}
