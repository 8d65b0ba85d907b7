//! Hostile refinements try to make money, to lose it and to hinder their superiors, in every way
//! that a level has. The laws are copies of `tests/puppet`, or the first release's `budget`.
//!
//! Each node has `ann` under the honest levels alone, and `bob` and `eve` under the refinements.

mod amendment;
mod census;
mod coverage;
mod currency;
mod refinements;
mod requests;
mod superiors;

use std::mem;
use std::ops::RangeInclusive;

use anyhow::{Context, Result, bail, ensure};
use fastrand::Rng;
use lgi_controller::{Controller, Note, Report};
use lgi_engine::{Module, identify};
use lgi_protocol::LawId;
use lgi_protocol::api::{AgentQuery, Code, Problem};
use lgi_protocol::limits::{OUTBOX, RETRY_MS};
use lgi_test_support::abi::Cause;

use super::events::tolerate;
use super::node::{Held, Node, Process};
use super::world::{Scenario, World};
use super::{Log, Simulator};
use crate::cast;
use amendment::{Amendment, approvals};
use census::{Accounts, Census};
pub(super) use coverage::EXPECTED;
use currency::{CENTS, Currency};
use refinements::{FLOOD, Tenant};
use requests::{Reply, Request};
pub(super) use superiors::ReleasedBudget;
use superiors::Superiors;

const UNREFINED: &str = "ann";
const ACTORS: [&str; 3] = [UNREFINED, "bob", "eve"];
/// One seed in so many fills an outbox or a mailbox, which takes as long as many other seeds.
const FLOODS_ONE_IN: u32 = 250;

pub(super) struct Hostile {
    superiors: Superiors,
    /// The first ids of the honest law and of its refinement.
    honest: LawId,
    refined: LawId,
    /// The refinements' own upgrades, in order.
    amendments: Vec<Amendment>,
    /// Every module that a controller may come to hold.
    modules: Vec<Module>,
    /// The actors' addresses node by node, and then some at which there is nobody.
    addresses: Vec<String>,
    /// Whether money may be journalled as lost.
    may_lose: bool,
    /// Whether a flood is yet to come.
    floods: bool,
    /// The cents that honest sources have given, in commits that were lost too.
    issued: i128,
    /// Each node's, as of its last commit.
    censuses: Vec<Census>,
}

impl Scenario for Hostile {
    const NAME: &str = "hostile";
    /// Most of the time goes on admitting modules, which each node does for itself.
    const NODES: RangeInclusive<usize> = 2..=2;
    const STORM: usize = 500;

    /// What to count, and the actor's address.
    type Answer = (&'static str, String);

    fn new(
        simulator: &Simulator,
        nodes: &mut [Node<Self::Answer>],
        rng: &mut Rng,
        log: &mut Log,
    ) -> Result<Self> {
        let address = |name, node| format!("{name}-{node}@{node}");
        let actors = nodes.iter().flat_map(|node| ACTORS.map(|name| address(name, node.name)));
        let addresses: Vec<_> = actors.chain([address("nobody", nodes[0].name)]).collect();

        let superiors = Superiors::draw(&simulator.released_budget, rng, log)?;
        let (currency, honest) = (superiors.currency, &superiors.modules);
        let floods = currency == Currency::Cash && rng.u32(..FLOODS_ONE_IN) == 0;
        log.count("seeds with a flood", floods.into());
        let mut tenant = Tenant { rng, log, currency, addresses: &addresses, floods };
        let refined = tenant.refine(honest)?;
        let signatures = tenant.gather_signatures(&refined)?;
        let amendments = tenant.amend(&refined, honest.len())?;
        let later = amendments.iter().chain([&superiors.upgrade]).flat_map(|it| &it.new);
        let modules = refined.iter().chain(later).cloned().collect();
        // A level that insists without the one below it loses what that one might have kept.
        let can_silence =
            refined.len() > honest.len() + 1 || amendments.iter().any(|it| it.new.len() > 1);
        // So does an upgrade that closes the bank, with what a refinement has in flight.
        let closes = currency == Currency::Cash
            && refined.len() > honest.len()
            && superiors.upgrade.new.iter().any(|module| module.manifest().closed);
        log.count("upgrades that close a refined law", closes.into());
        let may_lose = currency == Currency::Cash && (superiors.may_lose || can_silence || closes);

        for node in nodes.iter_mut() {
            node.running()?.load_modules(honest.clone(), &approvals(honest))?;
            node.running()?.load_modules(refined.clone(), &signatures)?;
        }
        let mut scenario = Self {
            honest: identify(honest)?.pop().context("no module")?,
            refined: identify(&refined)?.pop().context("no module")?,
            superiors,
            amendments,
            modules,
            addresses,
            may_lose,
            floods,
            issued: 0,
            censuses: vec![Census::default(); nodes.len()],
        };
        for (index, node) in nodes.iter_mut().enumerate() {
            for address in scenario.actors(index).to_vec() {
                let adoption =
                    Request::Adopt { law: scenario.first_law(&address), has_funds: true };
                log.note(scenario.put(&adoption, node.running()?, &address)?, address);
            }
        }
        Ok(scenario)
    }

    fn act(world: &mut World<'_, Self>, node: usize) -> Result<()> {
        if world.rng.u8(..10) == 0 {
            let may_crash = world.rng.u8(..3) == 0;
            return if world.amend(node)? { world.begin_moving(node, may_crash) } else { Ok(()) };
        }
        world.process(node);
        let World { scenario, nodes, rng, .. } = world;
        let Some(Process { controller, held, .. }) = &mut nodes[node].process else {
            return Ok(());
        };
        let address = rng.choice(scenario.actors(node)).context("no actor")?.clone();
        for request in scenario.next_requests(controller, &address, rng)? {
            let what = scenario.put(&request, controller, &address)?;
            held.push(Held::Answer((what, address.clone())));
        }
        Ok(())
    }

    fn hear(&mut self, (what, address): Self::Answer, log: &mut Log) -> Result<()> {
        log.note(what, address);
        Ok(())
    }

    /// They remember nothing, so they go on as before.
    fn lose_actors(&mut self, _: usize, _: &mut Controller) -> Result<()> {
        Ok(())
    }

    fn may_remove_peers(&self) -> bool {
        true
    }

    /// Nothing that a refinement has done may have it refused.
    fn upgrade(world: &mut World<'_, Self>, node: usize) -> Result<bool> {
        let Some(law) = world.latest(node, world.scenario.honest)? else { return Ok(false) };
        let Some(successor) = world.scenario.superiors.upgrade.of(&law) else { return Ok(false) };
        let upgraded = tolerate(world.running(node)?.upgrade(&successor));
        Ok(upgraded.context("a superior's upgrade is refused")?.is_some())
    }

    fn review(&mut self, report: Report, log: &mut Log) -> Result<()> {
        match &report.note {
            // Only a refinement forges, and it can fail an arrival only where it is asked plainly.
            Note::Returned(to, Cause::Faulted, _)
                if report.agent.starts_with(UNREFINED)
                    && (to.starts_with(UNREFINED) || !self.superiors.delegates_arrivals) =>
            {
                bail!("a sound payment has faulted: {report}")
            }
            Note::Halted(_) => bail!("{report}"),
            Note::Returned(..) => log.note("exceptions", report),
            Note::Behind(_) => log.note("arrivals that waited for an upgrade", report),
            _ => coverage::count_failure(&report, log),
        }
        Ok(())
    }

    fn check(world: &mut World<'_, Self>, node: usize) -> Result<()> {
        let Self { superiors, may_lose, issued, censuses, .. } = &mut world.scenario;
        let name = world.nodes[node].name;
        censuses[node] = Census::take(world.nodes[node].running()?, name, superiors)?;

        let held: i128 = censuses.iter().map(|census| census.held).sum();
        let Accounts { minted, lost, .. } = censuses.iter().map(|census| census.accounts).sum();
        ensure!(
            held.max(minted) <= *issued,
            "money is made: {issued} cents were issued, {minted} are minted and {held} are held"
        );
        ensure!(
            *may_lose || lost == 0,
            "{lost} cents are lost, with no quit and no silenced level"
        );
        Ok(())
    }

    fn audit(world: &mut World<'_, Self>) -> Result<()> {
        // A message from a later version of a refinement waits until its receiver's operator follows.
        for node in 0..world.nodes.len() {
            while world.amend(node)? {}
        }
        world.calm(World::hostile_round)?;
        // Exceptions that were kept are tried again, and a quit cuts off the levels below it.
        world.log.now += RETRY_MS;
        world.calm(World::hostile_round)?;

        world.scenario.balance(world.log)?;
        (0..world.nodes.len()).try_for_each(|node| {
            world.check_upgrade(node)?;
            world.replay_all(node)
        })
    }
}

impl Hostile {
    fn actors(&self, node: usize) -> &[String] {
        &self.addresses[node * ACTORS.len()..][..ACTORS.len()]
    }

    fn first_law(&self, address: &str) -> LawId {
        if address.starts_with(UNREFINED) { self.honest } else { self.refined }
    }

    fn next_requests(
        &mut self,
        controller: &mut Controller,
        address: &str,
        rng: &mut Rng,
    ) -> Result<Vec<Request>> {
        let agent = controller.resident(cast::name(address));
        let Some(agent) = tolerate(agent)? else { return Ok(Vec::new()) };
        let to = rng.choice(&self.addresses).context("no address")?;
        Ok(if agent.is_none() {
            let law = tolerate(controller.latest(self.first_law(address)))?;
            law.map(|law| Request::Adopt { law, has_funds: false }).into_iter().collect()
        } else if !address.starts_with(UNREFINED) && mem::take(&mut self.floods) {
            (0..=OUTBOX / FLOOD).map(|_| Request::flood(to.clone())).collect()
        } else if rng.u8(..12) == 0 {
            vec![Request::Disconnect]
        } else {
            vec![Request::draw(rng, &self.superiors, to.clone())]
        })
    }

    fn put(
        &mut self,
        request: &Request,
        controller: &mut Controller,
        address: &str,
    ) -> Result<&'static str> {
        let Reply { what, issued } = request.put(controller, address, &self.superiors)?;
        self.issued += i128::from(issued * CENTS);
        Ok(what)
    }

    /// The modules of a law that the controller holds.
    fn modules_of(&self, controller: &mut Controller, law: LawId) -> Result<Vec<Module>, Problem> {
        let preambles = controller.law_detail(&law.to_string())?.preambles;
        let find = |digest| self.modules.iter().find(|module| module.digest() == digest).cloned();
        let modules: Option<_> = preambles.iter().map(|preamble| find(preamble.module)).collect();
        modules.ok_or_else(|| Code::NotFound.because(format!("nobody made a module of {law}")))
    }

    /// With every link at rest, the controllers' accounts add up without what crossed between them.
    fn balance(&self, log: &mut Log) -> Result<()> {
        let all: Accounts = self.censuses.iter().map(|census| census.accounts).sum();
        ensure!(all.surplus() == 0, "over all controllers, these do not add up: {all:?}");
        if self.superiors.currency == Currency::Budget {
            let total: i128 = self.censuses.iter().map(|census| census.held + census.queued).sum();
            ensure!(
                total == self.issued,
                "{} cents were issued, and there are {total}",
                self.issued
            );
        }
        for (what, cents) in [
            ("money minted", all.minted),
            ("money burnt", all.burnt),
            ("money lost", all.lost),
            ("money sent across a link", all.sent),
            ("money kept in exceptions", all.in_flight),
        ] {
            log.count(what, u64::try_from(cents / i128::from(CENTS)).context(what)?);
        }
        Ok(())
    }
}

impl World<'_, Hostile> {
    /// The modules of a law's latest version at a node, unless that is down or its store fails.
    fn latest(&mut self, node: usize, first: LawId) -> Result<Option<Vec<Module>>> {
        self.process(node);
        let Some(Process { controller, .. }) = &mut self.nodes[node].process else {
            return Ok(None);
        };
        tolerate(controller.latest(first).and_then(|law| self.scenario.modules_of(controller, law)))
    }

    /// Puts the next upgrade of a refinement in force, and returns whether there was one to admit.
    fn amend(&mut self, node: usize) -> Result<bool> {
        let Some(law) = self.latest(node, self.scenario.refined)? else { return Ok(false) };
        for index in 0..self.scenario.amendments.len() {
            let Some(successor) = self.scenario.amendments[index].of(&law) else { continue };
            match self.running(node)?.upgrade(&successor) {
                Err(refusal @ Problem { error: Code::NoChain, .. }) => {
                    self.log.note("upgrades of refinements refused", refusal);
                }
                upgraded => {
                    let Some(()) = tolerate(upgraded)? else { break };
                    self.log.note("upgrades of refinements", self.nodes[node].name);
                    let adds = successor.modules.len() > law.len();
                    self.log.count("upgrades that add a level", adds.into());
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    /// Every mailbox is emptied and every controller does all that it can, until all are at rest.
    fn hostile_round(&mut self) -> Result<Option<()>> {
        for node in 0..self.nodes.len() {
            let controller = self.running(node)?;
            for agent in controller.agents(&AgentQuery::default())?.agents {
                let last = controller.mail(&agent.name, 0, 1)?.pop().map(|first| first.seq - 1);
                controller.acknowledge(&agent.name, last.map_or(0, |seq| seq + agent.unread))?;
            }
            while controller.step()? {}
        }
        self.exchange()?;
        Ok(self.scenario.censuses.iter().all(|census| census.is_at_rest).then_some(()))
    }

    /// Whatever the refinements did, every agent is under the latest version of the honest levels.
    fn check_upgrade(&mut self, node: usize) -> Result<()> {
        let (old, level) = (self.scenario.honest, self.scenario.superiors.bank_level());
        let controller = self.running(node)?;
        let new = controller.latest(old)?;
        ensure!(new != old, "the upgrade is not in force");
        for agent in controller.agents(&AgentQuery::default())?.agents {
            let has = controller.agent(&agent.name)?.law.chain[usize::from(level)].id;
            ensure!(has == new, "{} is still under its superiors' old rules", agent.name);
        }
        let saved = controller.saved()?.len();
        self.log.count("saved states at the end", saved as u64);
        Ok(())
    }

    fn replay_all(&mut self, node: usize) -> Result<()> {
        for law in self.running(node)?.laws()? {
            let modules = self.scenario.modules_of(self.nodes[node].running()?, law.id)?;
            // A replay admits its law anew, which one that clashes with its new superior would fail.
            if identify(&modules).is_ok() {
                self.replay(node, law.id, &modules)?;
            }
        }
        Ok(())
    }
}
