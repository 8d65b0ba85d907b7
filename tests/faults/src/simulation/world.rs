//! One seed: a storm of random events, then calm until everything is settled, then the audit.

use std::collections::BTreeSet;

use anyhow::{Context, Result, anyhow, bail, ensure};
use fastrand::Rng;
use lgi_controller::{Controller, HEARTBEAT_MS};
use lgi_engine::{Module, Successor};
use lgi_protocol::api::Listing;

use super::actor::{Actor, Request};
use super::events::{EVERYDAY, FAULTS};
use super::node::{Node, Process};
use super::{Log, Simulator};
use crate::books::{Book, audit, free_budget};
use crate::cast::{self, CONTROLLERS, REPOSITORY};

const STORM: usize = 3000;
/// Rounds, of a heartbeat each, in which everything must come to rest once nothing goes wrong.
const CALM: usize = 300;

/// From which node, to which, and the bytes.
type Frame = (usize, usize, Vec<u8>);

pub(super) struct World<'a> {
    pub(super) simulator: &'a Simulator,
    pub(super) log: &'a mut Log,
    pub(super) rng: Rng,
    pub(super) law: &'a str,
    modules: Vec<Module>,
    pub(super) successor: &'a Successor,
    /// How many events are yet to pass before the operators start to upgrade.
    pub(super) upgrade_in: usize,
    pub(super) nodes: Vec<Node>,
    pub(super) listings: Vec<Listing>,
    pub(super) actors: Vec<Actor>,
    /// Frames under way, oldest first. They outlive their connections.
    pub(super) network: Vec<Frame>,
    /// Copies of some that have been under way.
    pub(super) stale: Vec<Frame>,
    /// The directions in which nothing gets through.
    pub(super) cut: BTreeSet<(usize, usize)>,
    /// The amount of the last transfer.
    pub(super) amount: u64,
}

impl<'a> World<'a> {
    pub(super) fn new(simulator: &'a Simulator, seed: u64, log: &'a mut Log) -> Result<Self> {
        let mut rng = Rng::with_seed(seed);
        let (chain, successor) = rng.choice(&simulator.laws).context("no law")?;
        let mut nodes: Vec<_> =
            CONTROLLERS.into_iter().take(rng.usize(3..=5)).map(Node::new).collect();
        log.note("seeds", format_args!("{} on {} controllers", chain.name(), nodes.len()));
        let mut listings = Vec::new();
        for node in &mut nodes {
            let name = node.name;
            let controller = node.start(&simulator.engine, rng.u128(..))?;
            controller.certify(&cast::controller_certificate(name, controller.key())?)?;
            controller.load(chain)?;
            listings.push(Listing { name: name.to_owned(), key: controller.key(), address: None });
        }
        let mut actors = Vec::new();
        for (index, node) in nodes.iter_mut().enumerate() {
            let controller = &mut node.process.as_mut().context("not started")?.controller;
            for listing in listings.iter().filter(|listing| listing.name != node.name) {
                controller.list_peer(listing)?;
            }
            let addresses = ["ann", "bob"].map(|name| format!("{name}@{}", node.name));
            for address in (index == 0).then(|| REPOSITORY.to_owned()).into_iter().chain(addresses)
            {
                // Some are poor, so that some sends are refused.
                let funds = if rng.u8(..4) == 0 { 100 } else { 1_000_000 };
                let adoption =
                    cast::adoption(&address, chain.name(), Some(funds), controller.key())?;
                controller
                    .adopt(&adoption, &cast::token(&address)?)?
                    .map_err(|why| anyhow!("{why}"))?;
                actors.push(Actor {
                    book: Book::new(address, funds),
                    node: index,
                    request: None,
                    away: false,
                });
            }
            controller.commit()?;
        }
        let (network, stale, cut) = Default::default();
        Ok(Self {
            simulator,
            log,
            successor,
            upgrade_in: rng.usize(..STORM),
            rng,
            law: chain.name(),
            modules: chain.modules().cloned().collect(),
            nodes,
            listings,
            actors,
            network,
            stale,
            cut,
            amount: 0,
        })
    }

    pub(super) fn run(mut self) -> Result<()> {
        let faults =
            FAULTS.map(|(event, most)| (event, self.rng.u32(..=most) * self.rng.u32(..3).min(1)));
        let events = EVERYDAY.into_iter().chain(faults);
        let events: Vec<_> =
            events.flat_map(|(event, weight)| vec![event; weight as usize]).collect();
        for _ in 0..STORM {
            let (event, node) =
                (self.rng.usize(..events.len()), self.rng.usize(..self.nodes.len()));
            events[event](&mut self, node)?;
            self.upgrade_in = self.upgrade_in.saturating_sub(1);
        }

        self.heal()?;
        for node in 0..self.nodes.len() {
            self.nodes[node].plant(None);
            self.commit(node)?;
            self.restart(node)?;
            self.upgrade(node, false)?;
        }
        for _ in 0..CALM {
            if let Some(budgets) = self.calm_round()? {
                let books: Vec<_> = self.actors.iter().map(|actor| actor.book.clone()).collect();
                audit(&books, &budgets, self.agents_quit())?;
                return (0..self.nodes.len()).try_for_each(|node| self.replay(node));
            }
        }
        bail!("with nothing going wrong, messages are still in flight after {CALM} rounds")
    }

    /// Whatever has happened to a controller, its journal replays under each of its own laws with no change.
    fn replay(&mut self, node: usize) -> Result<()> {
        let (Successor { modules, succession, .. }, mut change) = (self.successor, None);
        for (id, law) in
            [(succession.old, self.modules.clone()), (succession.new.id, modules.clone())]
        {
            let controller = self.controller(node).context("not running")?;
            let changed = |entry, new| _ = change.get_or_insert((entry, new));
            let replayed = controller.replay(Some(&id.to_string()), &law, changed)?;
            *self.log.tally.0.entry("rulings replayed").or_default() += replayed.events;
        }
        change.map_or(Ok(()), |(entry, new)| bail!("{entry:?} is replayed as: {new}"))
    }

    /// Everyone has a turn. Gives each agent's budget once nothing is left to happen.
    fn calm_round(&mut self) -> Result<Option<Vec<u64>>> {
        self.log.now += HEARTBEAT_MS;
        for actor in 0..self.actors.len() {
            self.actors[actor].request.get_or_insert(Request::Read);
            self.ask(actor)?;
        }
        for node in 0..self.nodes.len() {
            self.connect(node)?;
            (0..10).try_for_each(|_| self.step(node))?;
            self.poll(node)?;
            self.commit(node)?;
        }
        while !self.network.is_empty() {
            self.carry(0)?;
        }
        let (mut budgets, mut settled, mut owed) = (Vec::new(), true, false);
        for actor in 0..self.actors.len() {
            let Actor { book, node, request: None, away: false } = &self.actors[actor] else {
                return Ok(None);
            };
            let name = cast::name(&book.address).to_owned();
            let agent = self.controller(*node).context("not running")?.agent(&name);
            let Some(agent) = agent.ok().filter(|agent| !agent.quitting) else {
                self.actors[actor].away = true;
                settled = false;
                continue;
            };
            ensure!(
                agent.law.id == self.successor.succession.new.id,
                "{} has not moved",
                agent.name
            );
            // The law that counts in cents could never spend this.
            let is_stale = agent.state.iter().any(|it| it.as_term().functor() == Some("budget"));
            ensure!(!(is_stale && self.agents_quit()), "{} has not been migrated", agent.name);
            settled &= agent.in_flight + agent.unread == 0;
            owed |= !agent.obligations.is_empty();
            budgets.push(free_budget(&agent));
        }
        self.log.now += if settled && owed { 600_000 } else { 0 };
        Ok((settled && !owed).then_some(budgets))
    }

    pub(super) fn agents_quit(&self) -> bool {
        self.law == "forward-recovery"
    }

    pub(super) fn process(&mut self, node: usize) -> Option<&mut Process> {
        let Node { process, skew, .. } = &mut self.nodes[node];
        let process = process.as_mut()?;
        process.controller.advance(self.log.now + *skew);
        Some(process)
    }

    pub(super) fn controller(&mut self, node: usize) -> Option<&mut Controller> {
        self.process(node).map(|process| &mut process.controller)
    }

    pub(super) fn other(&mut self, node: usize) -> usize {
        (node + self.rng.usize(1..self.nodes.len())) % self.nodes.len()
    }
}
