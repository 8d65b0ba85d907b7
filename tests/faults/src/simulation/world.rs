//! One scenario under one seed: a storm of random events, then calm until everything is settled,
//! then the audit.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use anyhow::{Context, Result, bail, ensure};
use fastrand::Rng;
use lgi_controller::{Controller, HEARTBEAT_MS, Report};
use lgi_engine::{Engine, Module};
use lgi_protocol::LawId;
use lgi_protocol::api::Listing;

use super::node::{Node, Process};
use super::{Log, Simulator};
use crate::cast::{self, CONTROLLERS};

/// Rounds, of a heartbeat each, in which everything must come to rest once nothing goes wrong.
const CALM: usize = 300;

/// From which node, to which, and the bytes.
type Frame = (usize, usize, Vec<u8>);

/// The laws and the actors of a world, and what must hold of them.
pub(super) trait Scenario: Sized {
    const NAME: &str;
    const NODES: RangeInclusive<usize>;
    /// How many events its storm has.
    const STORM: usize;

    /// What an actor hears once the next commit has succeeded.
    type Answer;

    /// Loads its laws and adopts its agents, at nodes that run and list each other.
    fn new(
        simulator: &Simulator,
        nodes: &mut [Node<Self::Answer>],
        rng: &mut Rng,
        log: &mut Log,
    ) -> Result<Self>;

    /// An actor at the node makes a request.
    fn act(world: &mut World<'_, Self>, node: usize) -> Result<()>;

    fn hear(&mut self, answer: Self::Answer, log: &mut Log) -> Result<()>;

    /// The node's actors have crashed.
    fn lose_actors(&mut self, node: usize, controller: &mut Controller) -> Result<()>;

    /// Whether its checks allow for the messages that come back when a peer is removed.
    fn may_remove_peers(&self) -> bool;

    /// Puts its law's successor in force at the node, and returns whether that was yet to do.
    fn upgrade(world: &mut World<'_, Self>, node: usize) -> Result<bool>;

    /// Judges what a commit has reported.
    fn review(&mut self, report: Report, log: &mut Log) -> Result<()>;

    /// Checks a node that has just committed, before anyone has heard of that.
    fn check(world: &mut World<'_, Self>, node: usize) -> Result<()>;

    /// Brings a world in which nothing goes wrong any more to rest, and checks it.
    fn audit(world: &mut World<'_, Self>) -> Result<()>;
}

pub(super) struct World<'a, S: Scenario> {
    pub(super) engine: &'a Engine,
    pub(super) log: &'a mut Log,
    pub(super) rng: Rng,
    pub(super) scenario: S,
    /// How many events are yet to pass before the operators start to upgrade.
    pub(super) upgrade_in: usize,
    pub(super) nodes: Vec<Node<S::Answer>>,
    pub(super) listings: Vec<Listing>,
    /// Frames under way, oldest first. They outlive their connections.
    pub(super) network: Vec<Frame>,
    /// Copies of some that have been under way.
    pub(super) stale: Vec<Frame>,
    /// The directions in which nothing gets through.
    pub(super) cut: BTreeSet<(usize, usize)>,
}

impl<'a, S: Scenario> World<'a, S> {
    pub(super) fn new(simulator: &'a Simulator, seed: u64, log: &'a mut Log) -> Result<Self> {
        let (mut rng, engine) = (Rng::with_seed(seed), &simulator.engine);
        let mut nodes: Vec<_> =
            CONTROLLERS.into_iter().take(rng.usize(S::NODES)).map(Node::new).collect();
        log.note("seeds", format_args!("{} on {} controllers", S::NAME, nodes.len()));
        let mut listings = Vec::new();
        for node in &mut nodes {
            let name = node.name;
            let controller = node.start(engine, rng.u128(..))?;
            controller.certify(&cast::controller_certificate(name, controller.key())?)?;
            listings.push(Listing { name: name.to_owned(), key: controller.key(), address: None });
        }
        for node in &mut nodes {
            let name = node.name;
            for listing in listings.iter().filter(|listing| listing.name != name) {
                node.running()?.list_peer(listing)?;
            }
        }
        let scenario = S::new(simulator, &mut nodes, &mut rng, log)?;
        let (upgrade_in, (network, stale, cut)) = (rng.usize(..S::STORM), Default::default());
        let mut world =
            Self { engine, log, rng, scenario, upgrade_in, nodes, listings, network, stale, cut };
        for node in 0..world.nodes.len() {
            ensure!(world.commit(node)?, "the first commit has failed");
        }
        Ok(world)
    }

    pub(super) fn run(mut self) -> Result<()> {
        let faults = Self::FAULTS
            .map(|(event, most)| (event, self.rng.u32(..=most) * self.rng.u32(..3).min(1)));
        let events = Self::EVERYDAY.into_iter().chain(faults);
        let events: Vec<_> =
            events.flat_map(|(event, weight)| vec![event; weight as usize]).collect();
        for _ in 0..S::STORM {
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
        S::audit(&mut self)
    }

    /// Plays rounds until one gives what it waits for.
    pub(super) fn calm<T>(&mut self, round: fn(&mut Self) -> Result<Option<T>>) -> Result<T> {
        for _ in 0..CALM {
            self.log.now += HEARTBEAT_MS;
            if let Some(result) = round(self)? {
                return Ok(result);
            }
        }
        bail!("with nothing going wrong, messages are still in flight after {CALM} rounds")
    }

    /// Each controller has a turn, and all that they send is carried.
    pub(super) fn exchange(&mut self) -> Result<()> {
        for node in 0..self.nodes.len() {
            self.connect(node)?;
            (0..10).try_for_each(|_| self.step(node))?;
            self.poll(node)?;
            self.commit(node)?;
        }
        while !self.network.is_empty() {
            self.carry(0)?;
        }
        Ok(())
    }

    /// Whatever has happened to a controller, its journal replays under each of its own laws with no change.
    pub(super) fn replay(&mut self, node: usize, id: LawId, law: &[Module]) -> Result<()> {
        let mut change = None;
        let changed = |entry, new| _ = change.get_or_insert((entry, new));
        let replayed = self.running(node)?.replay(Some(&id.to_string()), law, changed)?;
        self.log.count("rulings replayed", replayed.events);
        change.map_or(Ok(()), |(entry, new)| bail!("{entry:?} is replayed as: {new}"))
    }

    pub(super) fn process(&mut self, node: usize) -> Option<&mut Process<S::Answer>> {
        let Node { process, skew, .. } = &mut self.nodes[node];
        let process = process.as_mut()?;
        process.controller.advance(self.log.now + *skew);
        Some(process)
    }

    pub(super) fn controller(&mut self, node: usize) -> Option<&mut Controller> {
        self.process(node).map(|process| &mut process.controller)
    }

    /// The controller of a node that cannot be down.
    pub(super) fn running(&mut self, node: usize) -> Result<&mut Controller> {
        self.controller(node).context("not running")
    }

    pub(super) fn other(&mut self, node: usize) -> usize {
        (node + self.rng.usize(1..self.nodes.len())) % self.nodes.len()
    }
}
