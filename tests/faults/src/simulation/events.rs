//! Everything that can happen in a run.

use std::mem;

use anyhow::{Context, Result};
use lgi_protocol::api::{Code, Problem};

use super::node::{Held, Mishap, Process};
use super::world::{Scenario, World};
use crate::cast::CONTROLLERS;

/// Something that happens at a node, or anywhere.
type Event<W> = fn(&mut W, usize) -> Result<()>;

impl<S: Scenario> World<'_, S> {
    /// Each with its weight.
    pub(super) const EVERYDAY: [(Event<Self>, u32); 10] = [
        (S::act, 120),
        (|world, node| world.step(node), 140),
        (|world, node| world.poll(node), 140),
        (|world, node| world.commit(node).map(drop), 160),
        (|world, _| world.carry(0), 300),
        (|world, _| world.pass(300), 30),
        (|world, node| world.restart(node), 20),
        (|world, node| world.connect(node), 30),
        (|world, _| world.heal(), 2),
        (|world, node| world.upgrade(node, true), 10),
    ];

    /// Each seed draws their weights anew, from none up to these, since a run with all faults at once is
    /// too crowded to reach what one alone would.
    pub(super) const FAULTS: [(Event<Self>, u32); 11] = [
        (|world, node| world.crash(node), 8),
        (|world, node| world.break_store(node), 12),
        (|world, node| world.partition(node), 4),
        (|world, node| world.hang_up(node), 4),
        (|world, node| world.unlist(node), 10),
        (|world, node| world.lose_answers(node), 10),
        (|world, _| world.lose(), 40),
        (|world, _| world.repeat(), 60),
        (|world, _| world.reorder(), 150),
        (|world, node| world.set_clock(node), 2),
        (|world, _| world.pass(700_000), 1),
    ];
}

/// What happens anyway.
impl<S: Scenario> World<'_, S> {
    pub(super) fn step(&mut self, node: usize) -> Result<()> {
        for _ in 0..self.rng.usize(1..8) {
            self.controller(node).map(|controller| tolerate(controller.step())).transpose()?;
        }
        Ok(())
    }

    pub(super) fn poll(&mut self, node: usize) -> Result<()> {
        let Some(Process { controller, peers, held }) = self.process(node) else { return Ok(()) };
        for (&to, peer) in &*peers {
            held.extend(
                tolerate(controller.poll_frame(peer))?.flatten().map(|f| Held::Frame(to, f)),
            );
        }
        Ok(())
    }

    /// Returns whether it succeeded.
    pub(super) fn commit(&mut self, node: usize) -> Result<bool> {
        let name = self.nodes[node].name;
        let Some(Process { controller, held, .. }) = self.process(node) else { return Ok(false) };
        let (held, committed) = (mem::take(held), controller.commit());
        let Ok(news) = committed
            .inspect_err(|why| self.log.note("failed commits", format_args!("{name}: {why}")))
        else {
            return Ok(false);
        };
        for report in news.reports {
            self.scenario.review(report, self.log).context(name)?;
        }
        // A read that failed in the check would leave this commit unchecked.
        let mishap = self.nodes[node].plant(None);
        S::check(self, node).with_context(|| format!("after a commit at {name}"))?;
        self.nodes[node].plant(mishap);
        for held in held {
            match held {
                Held::Frame(to, frame) => self.network.push((node, to, frame)),
                Held::Answer(answer) => self.scenario.hear(answer, self.log)?,
            }
        }
        Ok(true)
    }

    pub(super) fn carry(&mut self, which: usize) -> Result<()> {
        if which >= self.network.len() {
            return Ok(());
        }
        let (from, to, frame) = self.network.remove(which);
        let (cut, route) =
            (self.cut.contains(&(from, to)), [self.nodes[from].name, self.nodes[to].name]);
        match self.process(to).filter(|_| !cut) {
            Some(Process { controller, peers, .. }) if let Some(peer) = peers.get(&from) => {
                tolerate(controller.handle_frame(peer, &frame))?;
                self.log.note("frames carried", format_args!("{route:?}, {} bytes", frame.len()));
            }
            _ => self.log.note("frames lost", format_args!("{route:?}")),
        }
        Ok(())
    }

    fn pass(&mut self, at_most: u64) -> Result<()> {
        self.log.now += self.rng.u64(..=at_most);
        Ok(())
    }

    pub(super) fn restart(&mut self, node: usize) -> Result<()> {
        if self.nodes[node].process.is_none() {
            let started = self.nodes[node].start(self.engine, self.rng.u128(..));
            if tolerate(started.and_then(|controller| controller.is_moving()))? == Some(true) {
                self.log.note("upgrades resumed after a crash", self.nodes[node].name);
            }
        }
        Ok(())
    }

    /// Each operator does so when it likes, and never again once the controller has stored that.
    pub(super) fn upgrade(&mut self, node: usize, may_crash: bool) -> Result<()> {
        if self.upgrade_in == 0 && S::upgrade(self, node)? {
            self.log.note("upgrades", self.nodes[node].name);
            self.begin_moving(node, may_crash)?;
        }
        Ok(())
    }

    /// A few agents move in no time, so a crash would seldom fall among them by chance.
    pub(super) fn begin_moving(&mut self, node: usize, may_crash: bool) -> Result<()> {
        for _ in 0..self.rng.usize(..3) {
            self.controller(node).map(|it| tolerate(it.step())).transpose()?;
        }
        if may_crash && self.rng.u8(..3) == 0 { self.crash(node) } else { Ok(()) }
    }

    /// Has the node greeted by each peer that it can hear, and has no connection to.
    pub(super) fn connect(&mut self, node: usize) -> Result<()> {
        for from in 0..self.nodes.len() {
            let wanted = self.process(node).is_some_and(|it| !it.peers.contains_key(&from));
            if wanted
                && from != node
                && !self.cut.contains(&(from, node))
                && self.relist(node, from)?
                && let Some(theirs) = self.controller(from)
                && let (key, Some(greeting)) = (theirs.key(), tolerate(theirs.greeting())?)
                && let Some(Process { controller, peers, .. }) = self.process(node)
                && let Some(peer) = tolerate(controller.greet(key, &greeting))?
            {
                // As in the server, a greeting counts only once it is stored.
                peers.insert(from, peer);
                if !self.commit(node)? {
                    self.process(node).map(|it| it.peers.remove(&from));
                }
            }
        }
        Ok(())
    }

    /// Undoes a removal, once the partition that came with it has healed.
    fn relist(&mut self, node: usize, peer: usize) -> Result<bool> {
        let listing = self.listings[peer].clone();
        Ok(self
            .controller(node)
            .map(|it| tolerate(it.list_peer(&listing)))
            .transpose()?
            .flatten()
            .is_some())
    }

    pub(super) fn heal(&mut self) -> Result<()> {
        self.cut.clear();
        Ok(())
    }
}

/// What goes wrong.
impl<S: Scenario> World<'_, S> {
    /// At times in the middle of a commit, which then may or may not be kept.
    fn crash(&mut self, node: usize) -> Result<()> {
        if let Some(mut process) = self.nodes[node].process.take() {
            let kept = self.rng.bool() && process.controller.commit().is_ok();
            self.log.note(
                "crashes",
                format_args!("{}, its last batch kept: {kept}", self.nodes[node].name),
            );
        }
        Ok(())
    }

    fn break_store(&mut self, node: usize) -> Result<()> {
        let mishaps = [
            Mishap::CommitIsLost,
            Mishap::CommitIsKeptButFails,
            Mishap::ReadFails(self.rng.u32(..40)),
        ];
        self.nodes[node].plant(self.rng.choice(mishaps));
        Ok(())
    }

    /// In one direction or both.
    fn partition(&mut self, node: usize) -> Result<()> {
        let other = self.other(node);
        self.cut.extend([(node, other), (other, node)].into_iter().take(self.rng.usize(1..=2)));
        self.log.note("partitions", format_args!("{:?}", self.cut));
        Ok(())
    }

    fn hang_up(&mut self, node: usize) -> Result<()> {
        let other = self.other(node);
        if let Some(Process { controller, peers, .. }) = self.process(node)
            && let Some(peer) = peers.remove(&other)
        {
            controller.hang_up(peer.name(), "the simulation cut it");
            self.log.note(
                "connections dropped",
                format_args!("{} to {}", self.nodes[node].name, peer.name()),
            );
        }
        Ok(())
    }

    fn unlist(&mut self, node: usize) -> Result<()> {
        let other = self.other(node);
        if self.scenario.may_remove_peers()
            && let Some(Process { controller, peers, .. }) = self.process(node)
        {
            peers.remove(&other);
            tolerate(controller.remove_peer(CONTROLLERS[other]))?;
            self.cut.insert((other, node));
            self.log.note(
                "peers removed",
                format_args!("{} at {}", CONTROLLERS[other], CONTROLLERS[node]),
            );
        }
        Ok(())
    }

    /// The node's actors crash, and their requests have their effect all the same.
    fn lose_answers(&mut self, node: usize) -> Result<()> {
        let Some(Process { controller, held, .. }) = &mut self.nodes[node].process else {
            return Ok(());
        };
        held.retain(|held| !matches!(held, Held::Answer(_)));
        self.scenario.lose_actors(node, controller)
    }

    fn lose(&mut self) -> Result<()> {
        if let Some(which) = self.rng.choice(0..self.network.len()) {
            self.log.note("frames lost", format_args!("number {which} of those under way"));
            self.network.remove(which);
        }
        Ok(())
    }

    /// The copy can come at once, or after any number of restarts.
    fn repeat(&mut self) -> Result<()> {
        self.stale.extend(self.rng.choice(&self.network).cloned());
        if let Some(frame) = self.rng.choice(&self.stale) {
            self.log.note("frames repeated", format_args!("{} bytes", frame.2.len()));
            self.network.push(frame.clone());
        }
        Ok(())
    }

    fn reorder(&mut self) -> Result<()> {
        let Some(which) = self.rng.choice(1..self.network.len()) else { return Ok(()) };
        self.log.note("frames reordered", format_args!("past {which} others"));
        self.carry(which)
    }

    /// Forwards or backwards.
    fn set_clock(&mut self, node: usize) -> Result<()> {
        self.nodes[node].skew = self.rng.u64(..30_000);
        self.log.note(
            "clocks set",
            format_args!("{} is {} ms ahead", self.nodes[node].name, self.nodes[node].skew),
        );
        Ok(())
    }
}

/// A store that fails makes the next commit fail, which is where the run deals with it. No other
/// problem has any business here.
pub(super) fn tolerate<T>(result: Result<T, Problem>) -> Result<Option<T>> {
    match result {
        Err(Problem { error: Code::Unavailable, message })
            if message.starts_with("the store failed") =>
        {
            Ok(None)
        }
        result => Ok(Some(result?)),
    }
}
