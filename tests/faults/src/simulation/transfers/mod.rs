//! Honest actors move money under a bundled law, and each transfer must happen exactly once.

mod actor;

use std::ops::RangeInclusive;

use anyhow::{Context, Result, anyhow, bail, ensure};
use fastrand::Rng;
use lgi_controller::{Controller, Note, Report};
use lgi_engine::{Chain, Successor};
use lgi_protocol::api::Outcome;

use super::events::tolerate;
use super::node::{Held, Node, Process};
use super::world::{Scenario, World};
use super::{Log, Simulator};
use crate::books::{Book, audit, free_budget};
use crate::cast::{self, CONTROLLERS, REPOSITORY};
use actor::{Actor, Answer, Request};

pub(super) struct Transfers {
    law: Chain,
    successor: Successor,
    actors: Vec<Actor>,
    /// What each node's agents could spend as of its last commit.
    money: Vec<u64>,
    /// The amount of the last transfer.
    amount: u64,
}

impl Scenario for Transfers {
    const NAME: &str = "transfers";
    const NODES: RangeInclusive<usize> = 3..=5;
    const STORM: usize = 3000;

    /// With the index of its actor.
    type Answer = (usize, Answer);

    fn new(
        simulator: &Simulator,
        nodes: &mut [Node<Self::Answer>],
        rng: &mut Rng,
        log: &mut Log,
    ) -> Result<Self> {
        let (law, successor) = rng.choice(&simulator.laws).context("no law")?.clone();
        log.note("laws", law.name());
        let mut actors = Vec::new();
        for (index, node) in nodes.iter_mut().enumerate() {
            let addresses = ["ann", "bob"].map(|name| format!("{name}@{}", node.name));
            let controller = node.running()?;
            controller.load(&law)?;
            for address in (index == 0).then(|| REPOSITORY.to_owned()).into_iter().chain(addresses)
            {
                // Some are poor, so that some sends are refused.
                let funds = if rng.u8(..4) == 0 { 100 } else { 1_000_000 };
                let adoption = cast::adoption(&address, law.name(), Some(funds), controller.key())?;
                controller
                    .adopt(&adoption, &cast::token(&address)?)?
                    .map_err(|why| anyhow!("{why}"))?;
                let book = Book::new(address, funds);
                actors.push(Actor { book, node: index, request: None, away: false });
            }
        }
        Ok(Self { law, successor, actors, money: vec![0; nodes.len()], amount: 0 })
    }

    fn act(world: &mut World<'_, Self>, node: usize) -> Result<()> {
        let actors = &world.scenario.actors;
        let here: Vec<_> = (0..actors.len()).filter(|&actor| actors[actor].node == node).collect();
        let actor = world.rng.choice(here).context("no actor")?;
        if actors[actor].request.is_none() {
            world.scenario.actors[actor].request = Some(world.next_request(actor)?);
        }
        world.ask(actor)
    }

    fn hear(&mut self, (actor, answer): Self::Answer, log: &mut Log) -> Result<()> {
        self.actors[actor].hear(answer, log)
    }

    /// Where that ends their agents, they adopt again before they repeat anything.
    fn lose_actors(&mut self, node: usize, controller: &mut Controller) -> Result<()> {
        let quit = self.agents_quit();
        for actor in self.actors.iter_mut().filter(|actor| quit && actor.node == node) {
            let address = &actor.book.address;
            tolerate(controller.disconnect(cast::name(address), &cast::token(address)?))?;
            actor.away = true;
        }
        Ok(())
    }

    /// Only this law tells the sender that a transfer has come back.
    fn may_remove_peers(&self) -> bool {
        self.law.name() == "backward-recovery"
    }

    fn upgrade(world: &mut World<'_, Self>, node: usize) -> Result<bool> {
        let (old, successor) = (world.scenario.law.id(), world.scenario.successor.clone());
        let Some(controller) = world.controller(node) else { return Ok(false) };
        Ok(tolerate(controller.latest(old))? == Some(old)
            && tolerate(controller.upgrade(&successor))?.is_some())
    }

    fn review(&mut self, report: Report, log: &mut Log) -> Result<()> {
        match report.note {
            Note::Returned(..) => log.note("exceptions", report),
            Note::Behind(_) => log.note("arrivals that waited for an upgrade", report),
            Note::Failed(Outcome::Refused(_)) => {}
            _ => bail!("{report}"),
        }
        Ok(())
    }

    /// Money in flight is in nobody's budget, so the sum can be too low but never too high.
    fn check(world: &mut World<'_, Self>, node: usize) -> Result<()> {
        let controller = world.running(node)?;
        let agents = ["repository", "ann", "bob"].map(|agent| controller.agent(agent).ok());
        let Self { actors, money, .. } = &mut world.scenario;
        money[node] = agents.iter().flatten().map(free_budget).sum();
        let money: u64 = money.iter().sum();
        let funds: u64 = actors.iter().map(|actor| actor.book.funds).sum();
        ensure!(money <= funds, "money is made: the bank gave {funds}, and there is {money}");
        Ok(())
    }

    fn audit(world: &mut World<'_, Self>) -> Result<()> {
        let budgets = world.calm(World::transfers_round)?;
        let Self { law, successor, actors, .. } = &world.scenario;
        let books: Vec<_> = actors.iter().map(|actor| actor.book.clone()).collect();
        audit(&books, &budgets, world.scenario.agents_quit())?;

        let laws = [
            (law.id(), law.modules().cloned().collect()),
            (successor.succession.new.id, successor.modules.clone()),
        ];
        (0..world.nodes.len())
            .try_for_each(|node| laws.iter().try_for_each(|(id, law)| world.replay(node, *id, law)))
    }
}

impl Transfers {
    fn agents_quit(&self) -> bool {
        self.law.name() == "forward-recovery"
    }
}

impl World<'_, Transfers> {
    fn next_request(&mut self, actor: usize) -> Result<Request> {
        let (node, quit) = (self.scenario.actors[actor].node, self.scenario.agents_quit());
        self.scenario.amount += 1;
        let to = match self.rng.u8(..20) {
            0 => "ann@nowhere".to_owned(),
            // A repository would keep that for ever.
            1 if !quit => format!("nobody@{}", CONTROLLERS[self.other(node)]),
            _ => self.rng.choice(&self.scenario.actors).context("no actor")?.book.address.clone(),
        };
        let may_go = quit && self.scenario.actors[actor].book.address != REPOSITORY;
        Ok(match self.rng.u8(..12) {
            0 if may_go => Request::Disconnect,
            0..3 => Request::Read,
            _ => Request::Send { to, amount: self.scenario.amount },
        })
    }

    fn ask(&mut self, actor: usize) -> Result<()> {
        let node = self.scenario.actors[actor].node;
        self.process(node);
        if let Some(Process { controller, held, .. }) = &mut self.nodes[node].process {
            let answer = self.scenario.actors[actor].ask(controller, self.scenario.law.name())?;
            held.extend(answer.map(|answer| Held::Answer((actor, answer))));
        }
        Ok(())
    }

    /// Everyone has a turn. Gives each agent's budget once nothing is left to happen.
    fn transfers_round(&mut self) -> Result<Option<Vec<u64>>> {
        for actor in 0..self.scenario.actors.len() {
            self.scenario.actors[actor].request.get_or_insert(Request::Read);
            self.ask(actor)?;
        }
        self.exchange()?;
        let (new, quit) = (self.scenario.successor.succession.new.id, self.scenario.agents_quit());
        let (mut budgets, mut settled, mut owed) = (Vec::new(), true, false);
        for actor in 0..self.scenario.actors.len() {
            let Actor { book, node, request: None, away: false } = &self.scenario.actors[actor]
            else {
                return Ok(None);
            };
            let name = cast::name(&book.address).to_owned();
            let agent = self.running(*node)?.agent(&name);
            let Some(agent) = agent.ok().filter(|agent| !agent.quitting) else {
                self.scenario.actors[actor].away = true;
                settled = false;
                continue;
            };
            ensure!(agent.law.id == new, "{} has not moved", agent.name);
            // The law that counts in cents could never spend this.
            let is_stale = agent.state.iter().any(|it| it.as_term().functor() == Some("budget"));
            ensure!(!(is_stale && quit), "{} has not been migrated", agent.name);
            settled &= agent.in_flight + agent.unread == 0;
            owed |= !agent.obligations.is_empty();
            budgets.push(free_budget(&agent));
        }
        self.log.now += if settled && owed { 600_000 } else { 0 };
        Ok((settled && !owed).then_some(budgets))
    }
}
