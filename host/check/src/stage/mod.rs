//! Controllers with a virtual clock, on which steps are played and can be taken back.

mod actors;
mod community;
mod facts;
mod network;
mod traffic;
mod upgrade;

use std::collections::{BTreeMap, VecDeque};
use std::mem;
use std::rc::Rc;

use lgi_controller::{Controller, Hearing, Report};
use lgi_engine::{Chain, Engine, Prompt};
use lgi_protocol::api::{Code, Delivery, EndpointListing, Outcome, Problem};
use lgi_protocol::{Token, milliseconds};

use crate::cast::Laws;
use crate::hostile;
use crate::scenario::{Action, Step};
use community::Auditor;
pub(crate) use community::{Agent, Breach, Community};
use network::Network;

/// 2026-01-01T00:00:00Z.
const START: u64 = 1_767_225_600_000;

pub(crate) struct Stage {
    pub(crate) laws: Laws,
    pub(crate) network: Network,
    pub(crate) world: World,
    /// The answer to the last action.
    pub(crate) answer: Result<Outcome, Problem>,
    /// What has happened since the last step began.
    pub(crate) recent: Recent,
    /// How many events one step may set off. Laws can answer each other for ever.
    patience: usize,
    judges_each_event: bool,
    auditor: Option<Auditor>,
    prompts: BTreeMap<String, Prompt>,
    /// How many there have been, with those that were taken back.
    upgrades: u64,
}

/// All that steps change outside the controllers' stores.
#[derive(Clone, Default)]
pub(crate) struct World {
    pub(crate) now: u64,
    pub(crate) holding: bool,
    /// It is empty unless the stage is audited.
    pub(crate) community: Community,
    pub(crate) tokens: BTreeMap<String, Token>,
    pub(crate) endpoints: BTreeMap<String, Endpoint>,
    /// Tells tokens, certificates and runs of the controller apart.
    serial: u64,
    /// Two worlds with the same one have the same laws.
    last_upgrade: u64,
}

#[derive(Default)]
pub(crate) struct Recent {
    pub(crate) hearings: Vec<Hearing>,
    pub(crate) reports: Vec<Report>,
    /// What was broken by the first event that broke anything.
    pub(crate) breaches: Vec<Breach>,
    /// The agents at which something has happened that is not yet judged.
    concerned: Vec<Rc<Agent>>,
}

/// Stands in for a program under no law.
#[derive(Clone, Default)]
pub(crate) struct Endpoint {
    refuses: bool,
    taken: VecDeque<Delivery>,
}

/// A point that the stage can go back to.
#[derive(Clone)]
pub(crate) struct Moment {
    pub(crate) world: World,
    rows: Vec<lgi_store::Moment>,
}

/// Why a step was not played to its end.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Halt {
    #[error("the laws have not come to rest after {0} events")]
    Restless(usize),
    #[error("no such message is in flight")]
    NoFlight,
    #[error(transparent)]
    Problem(#[from] Problem),
}

impl World {
    pub(crate) fn is_upgraded(&self) -> bool {
        self.last_upgrade > 0
    }
}

impl Stage {
    /// Each of the `controllers` has all the laws. With `audited`, their invariants are judged after
    /// every event.
    pub(crate) fn new(
        engine: &Engine,
        controllers: &[String],
        laws: Laws,
        patience: usize,
        audited: bool,
    ) -> Result<Self, Problem> {
        Self::at(START, engine, controllers, laws, patience, audited)
    }

    /// The same with the clock at another time.
    pub(crate) fn at(
        now: u64,
        engine: &Engine,
        controllers: &[String],
        laws: Laws,
        patience: usize,
        audited: bool,
    ) -> Result<Self, Problem> {
        let mut network = Network::new(engine, controllers, now)?;
        for controller in network.controllers() {
            laws.values().try_for_each(|chain| controller.load(chain).map(drop))?;
        }
        network.commit()?;
        Ok(Self {
            auditor: audited.then(|| Auditor::new(&laws)),
            laws,
            network,
            world: World { now, ..World::default() },
            answer: Ok(Outcome::Accepted),
            recent: Recent::default(),
            patience,
            judges_each_event: true,
            prompts: BTreeMap::new(),
            upgrades: 0,
        })
    }

    /// Leaves the invariants until [`judge`](Self::judge) is called.
    pub(crate) fn play_unjudged(&mut self, step: &Step) -> Result<(), Halt> {
        self.judges_each_event = false;
        let played = self.play(step);
        self.judges_each_event = true;
        played
    }

    pub(crate) fn play(&mut self, step: &Step) -> Result<(), Halt> {
        self.recent = Recent::default();
        if let Step::Propose(agent, operations) = step {
            let law = |name: &str| self.laws.get(name).map(|chain| chain.id());
            self.prompts.extend(hostile::prompt(operations, law).map(|it| (agent.clone(), it)));
            return Ok(());
        }
        let prompts = self.take_prompts(step)?;
        let has_flood = prompts.values().any(|prompt| prompt.is_flooded);
        self.network.prompt(prompts)?;
        let mut until = self.world.now;
        match step {
            Step::Act(agent, action) => self.answer = self.act(agent, action),
            Step::Upgrade(upgrade) => self.answer = self.upgrade(upgrade),
            Step::Wait(time) => until = until.saturating_add(milliseconds(*time)),
            Step::Restart => {
                self.world.serial += 1;
                self.network.restart(self.world.serial, self.world.now)?;
            }
            Step::Endpoint { name, refuses } => {
                let listing = EndpointListing { name: name.clone(), url: String::new() };
                self.network
                    .controllers()
                    .try_for_each(|it| it.list_endpoint(&listing).map(drop))?;
                self.world.endpoints.entry(listing.name).or_default().refuses = *refuses;
            }
            Step::Hold | Step::Flow => self.world.holding = *step == Step::Hold,
            Step::Move { fate, from, to } => self.move_flight(*fate, from, to)?,
            Step::Propose(..) => {}
        }
        self.take_stock()?;
        self.settle(until)?;
        if has_flood {
            // It ends with the step, so what has waited for room in the mailbox goes on.
            self.network.prompt(BTreeMap::new())?;
            self.network.controllers().try_for_each(Controller::wake_queues)?;
            self.settle(until)?;
        }
        Ok(())
    }

    /// Has the laws judge their invariants, unless one is broken already.
    pub(crate) fn judge(&mut self) -> Result<(), Problem> {
        let concerned = mem::take(&mut self.recent.concerned);
        if let Some(auditor) = self.auditor.as_mut().filter(|_| self.recent.breaches.is_empty()) {
            self.recent.breaches =
                auditor.judge(&self.world.community, &concerned, self.world.now)?;
        }
        Ok(())
    }

    pub(crate) fn moment(&self) -> Moment {
        Moment { world: self.world.clone(), rows: self.network.moment() }
    }

    pub(crate) fn go_back(&mut self, moment: &Moment) {
        let has_same_laws = self.world.last_upgrade == moment.world.last_upgrade;
        self.network.go_back(&moment.rows, moment.world.now, has_same_laws);
        self.world.clone_from(&moment.world);
        self.prompts.clear();
    }

    /// Only a hostile level may be answered for.
    fn take_prompts(&mut self, step: &Step) -> Result<BTreeMap<String, Prompt>, Problem> {
        let mut prompts = BTreeMap::new();
        for (agent, prompt) in mem::take(&mut self.prompts) {
            let chain = match (self.network.resident(&agent)?, step) {
                (Some(resident), _) => Some(resident.chain),
                (None, Step::Act(actor, Action::Adopt { law, .. })) if *actor == agent => {
                    self.laws.get(law).cloned()
                }
                _ => None,
            };
            if let kept_from @ Some(_) = chain.as_ref().and_then(hostile::first_level) {
                prompts.insert(agent, Prompt { kept_from, ..prompt });
            }
        }
        Ok(prompts)
    }

    /// Commits what the last event did, and judges the invariants.
    fn take_stock(&mut self) -> Result<(), Problem> {
        self.answer_releases()?;
        let (hearings, reports) = self.network.commit()?;
        self.recent.reports.extend(reports);
        if let Some(auditor) = &self.auditor {
            let (community, now) = (&mut self.world.community, self.world.now);
            self.recent.concerned.extend(auditor.follow(
                community,
                &mut self.network,
                &hearings,
                now,
            )?);
        }
        self.recent.hearings.extend(hearings);
        if self.judges_each_event { self.judge() } else { Ok(()) }
    }
}

fn find<'a>(laws: &'a Laws, name: &str) -> Result<&'a Chain, Problem> {
    laws.get(name).ok_or_else(|| Code::NotFound.because(format!("there is no law {name}")))
}
