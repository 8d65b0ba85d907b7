//! The controllers of a scenario, each linked to every other by the production protocol.
//!
//! The links lose nothing and take no time. So between two events a message is in exactly one
//! place: the queue of its receiver, that of its sender if the link's window is full, or on its way
//! back as an exception.

use std::collections::BTreeMap;
use std::mem;

use lgi_abi::TermBuf;
use lgi_controller::{Controller, Flight, Greeted, Hearing, Report, Resident};
use lgi_engine::{Engine, Prompt};
use lgi_protocol::api::{self, Code, Listing, Problem};
use lgi_protocol::{Certificate, Claims, Digest};
use lgi_store::Memory;

use crate::cast::{CERTIFIER, controller_of, key_of};
use crate::terms;

/// How often frames may go back and forth after one event.
const ROUNDS: usize = 10_000;

pub(crate) struct Network {
    nodes: Vec<Node>,
    /// Both directions of each link.
    links: Vec<Link>,
    engine: Engine,
}

struct Node {
    controller: Controller,
    /// The only controller of a scenario has none, unless the scenario names it.
    name: Option<String>,
    store: Memory,
}

/// One direction of a link. Each end is a place among the nodes, and how the other end knows it.
struct Link {
    sender: (usize, Greeted),
    receiver: (usize, Greeted),
}

impl Network {
    /// A controller of each name, or one with no name.
    pub(super) fn new(engine: &Engine, names: &[String], now: u64) -> Result<Self, Problem> {
        let names = names.iter().cloned().map(Some).chain(names.is_empty().then_some(None));
        let nodes = names.map(|name| Node::open(name, Memory::default(), engine, 0, now));
        let mut nodes = nodes.collect::<Result<Vec<_>, _>>()?;
        nodes.iter_mut().try_for_each(Node::certify)?;

        let mut links = Vec::new();
        for (a, b) in (0..nodes.len()).flat_map(|a| (0..a).map(move |b| (a, b))) {
            let [one, other] = pair(&mut nodes, a, b)?;
            let (a, b) = ((a, other.greet(one)?), (b, one.greet(other)?));
            links.push(Link { sender: a.clone(), receiver: b.clone() });
            links.push(Link { sender: b, receiver: a });
        }
        Ok(Self { nodes, links, engine: engine.clone() })
    }

    /// Drops each controller and opens it again from its store. `run` tells this time from others.
    pub(super) fn restart(&mut self, run: u64, now: u64) -> Result<(), Problem> {
        for node in &mut self.nodes {
            let is_repeatable = node.controller.rehearsal().is_repeatable;
            *node = Node::open(node.name.clone(), node.store.clone(), &self.engine, run, now)?;
            node.controller.rehearsal().is_repeatable = is_repeatable;
        }
        Ok(())
    }

    pub(crate) fn controllers(&mut self) -> impl Iterator<Item = &mut Controller> {
        self.select(None)
    }

    /// The controller of this name, or with none all of them.
    pub(super) fn select(&mut self, name: Option<&str>) -> impl Iterator<Item = &mut Controller> {
        let is_meant = move |node: &&mut Node| name.is_none() || node.name.as_deref() == name;
        self.nodes.iter_mut().filter(is_meant).map(|node| &mut node.controller)
    }

    /// The controller that an address leads to, and the agent's name there.
    pub(super) fn home<'a>(
        &mut self,
        address: &'a str,
    ) -> Result<(&mut Controller, &'a str), Problem> {
        let found = self.nodes.iter_mut().find_map(|node| Some((node.name_of(address)?, node)));
        let missing = || Code::NotFound.because(format!("there is no agent {address:?}"));
        found.map(|(name, node)| (&mut node.controller, name)).ok_or_else(missing)
    }

    pub(crate) fn agent(&mut self, address: &str) -> Result<api::Agent, Problem> {
        let (controller, name) = self.home(address)?;
        controller.agent(name)
    }

    pub(super) fn resident(&mut self, address: &str) -> Result<Option<Resident>, Problem> {
        let (controller, name) = self.home(address)?;
        controller.resident(name)
    }

    /// Replaces what the hostile levels are to answer. The keys are addresses.
    pub(super) fn prompt(&mut self, prompts: BTreeMap<String, Prompt>) -> Result<(), Problem> {
        self.controllers().for_each(|controller| controller.rehearsal().prompts.clear());
        for (address, prompt) in prompts {
            let (controller, name) = self.home(&address)?;
            controller.rehearsal().prompts.insert(name.to_owned(), prompt);
        }
        Ok(())
    }

    /// Sets every clock, and gives the time that holds.
    pub(super) fn advance(&mut self, now: u64) -> u64 {
        self.controllers().map(|controller| controller.advance(now)).max().unwrap_or(now)
    }

    /// Carries all that waits for a link, and commits. Gives what has happened since the last commit.
    pub(super) fn commit(&mut self) -> Result<(Vec<Hearing>, Vec<Report>), Problem> {
        self.carry_frames()?;
        let (mut hearings, mut reports) = (Vec::new(), Vec::new());
        for node in &mut self.nodes {
            for report in node.controller.commit()?.reports {
                reports.push(Report { agent: node.address(report.agent), ..report });
            }
            for mut hearing in mem::take(&mut node.controller.rehearsal().hearings) {
                hearing.agent = node.address(mem::take(&mut hearing.agent));
                hearings.push(hearing);
            }
        }
        Ok((hearings, reports))
    }

    /// Every message that has neither had its effect nor its exception.
    pub(super) fn flights(&mut self) -> Result<Vec<Flight>, Problem> {
        let mut flights = Vec::new();
        for node in &mut self.nodes {
            flights.extend(node.flights()?);
        }
        Ok(flights)
    }

    /// The oldest messages from one agent to another, and the controller that holds them.
    pub(super) fn held(
        &mut self,
        from: &str,
        to: &str,
        returning: bool,
    ) -> Result<Option<(&mut Controller, Vec<Flight>)>, Problem> {
        let mut nodes: Vec<_> = self.nodes.iter_mut().collect();
        // Those that a full link has not yet taken are younger than those at the receiver.
        nodes.sort_by_key(|node| node.name_of(to).is_none());
        for node in nodes {
            let mut flights = node.flights()?;
            flights.retain(|it| (&*it.from, it.to(), it.is_returning()) == (from, to, returning));
            if !flights.is_empty() {
                return Ok(Some((&mut node.controller, flights)));
            }
        }
        Ok(None)
    }

    pub(super) fn moment(&self) -> Vec<lgi_store::Moment> {
        self.nodes.iter().map(|node| node.store.moment()).collect()
    }

    pub(super) fn go_back(&mut self, moment: &[lgi_store::Moment], now: u64, has_same_laws: bool) {
        for (Node { controller, store, .. }, rows) in self.nodes.iter_mut().zip(moment) {
            store.go_back(rows);
            if has_same_laws {
                controller.rewind_under_same_laws(now);
            } else {
                controller.rewind(now);
            }
        }
    }

    /// Runs the links until they have nothing more to say.
    pub(super) fn carry_frames(&mut self) -> Result<(), Problem> {
        for _ in 0..ROUNDS {
            let mut is_quiet = true;
            for Link { sender: (from, sender), receiver: (to, receiver) } in &self.links {
                let [from, to] = pair(&mut self.nodes, *from, *to)?;
                from.controller.hand_to_peers()?;
                if let Some(frame) = from.controller.poll_frame(receiver)? {
                    to.controller.handle_frame(sender, &frame)?;
                    is_quiet = false;
                }
            }
            if is_quiet {
                return Ok(());
            }
        }
        Err(Code::Unavailable.because("the links have not come to rest"))
    }
}

impl Node {
    /// The messages that are held here, each with its sender's address.
    fn flights(&mut self) -> Result<Vec<Flight>, Problem> {
        let mut flights = self.controller.flights()?;
        flights.iter_mut().for_each(|it| it.from = self.address(mem::take(&mut it.from)));
        Ok(flights)
    }

    fn open(
        name: Option<String>,
        store: Memory,
        engine: &Engine,
        run: u64,
        now: u64,
    ) -> Result<Self, Problem> {
        let entropy = Digest::of([&run.to_be_bytes(), name.as_deref().unwrap_or("").as_bytes()]);
        let mut controller = Controller::open(Box::new(store.clone()), engine.clone(), entropy)?;
        controller.advance(now);
        controller.rehearsal();
        Ok(Self { controller, name, store })
    }

    /// Gives the controller its name, if it has one.
    fn certify(&mut self) -> Result<(), Problem> {
        let Some(name) = &self.name else { return Ok(()) };
        let claims = Claims {
            subject: self.controller.key(),
            attributes: vec![terms::functor("controller", Some(TermBuf::text(name)))],
            expires: u64::MAX,
            once_for: None,
            serial: Digest::of([name.as_bytes()]),
            maker: None,
        };
        self.controller.certify(&Certificate::issue(&key_of(CERTIFIER), claims)).map(drop)
    }

    /// Lists a peer, and takes its greeting.
    fn greet(&mut self, peer: &mut Self) -> Result<Greeted, Problem> {
        let (name, key) = (peer.name.clone().unwrap_or_default(), peer.controller.key());
        self.controller.list_peer(&Listing { name, key, address: None })?;
        self.controller.greet(key, &peer.controller.greeting()?)
    }

    /// The address of an agent here. What is an address already stays as it is.
    fn address(&self, agent: String) -> String {
        match &self.name {
            Some(name) if controller_of(&agent).is_none() => format!("{agent}@{name}"),
            _ => agent,
        }
    }

    /// The agent's name, if an address leads here.
    fn name_of<'a>(&self, address: &'a str) -> Option<&'a str> {
        let is_here = controller_of(address) == self.name.as_deref();
        address.split('@').next().filter(|_| is_here)
    }
}

fn pair(nodes: &mut [Node], one: usize, other: usize) -> Result<[&mut Node; 2], Problem> {
    nodes.get_disjoint_mut([one, other]).map_err(|error| Code::Other.because(error))
}
