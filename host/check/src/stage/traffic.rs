//! Moves messages and time on.

use lgi_protocol::api::{self, Delivery, Problem, Release};

use super::{Halt, Stage};
use crate::scenario::Fate;

impl Stage {
    /// The oldest that an agent's actor or an endpoint has not yet looked at.
    pub(crate) fn take_mail(&mut self, name: &str) -> Result<Option<Delivery>, Halt> {
        if let Some(endpoint) = self.world.endpoints.get_mut(name) {
            return Ok(endpoint.taken.pop_front());
        }
        let (controller, name) = self.network.home(name)?;
        let delivery = controller.mail(name, 0, 1)?.pop();
        if let Some(Delivery { seq, .. }) = delivery {
            controller.acknowledge(name, seq)?;
            controller.commit()?;
            self.settle(self.world.now)?;
        }
        Ok(delivery)
    }

    /// Runs until nothing is due by `until`, and unless messages are held, none is in flight.
    pub(super) fn settle(&mut self, until: u64) -> Result<(), Halt> {
        let (holding, before) = (self.world.holding, self.recent.hearings.len());
        while self.recent.hearings.len() - before < self.patience {
            let mut times = Vec::new();
            for (place, controller) in self.network.controllers().enumerate() {
                let next =
                    if holding { controller.next_obligation()? } else { controller.next_step() };
                times.extend(next.filter(|&next| next <= until).map(|next| (next, place)));
            }
            let next = times.into_iter().min();
            self.world.now = self.network.advance(next.map_or(until, |(time, _)| time));
            match next.and_then(|(_, place)| self.network.controllers().nth(place)) {
                None => return Ok(()),
                Some(controller) if holding => controller.raise_obligation()?,
                Some(controller) => drop(controller.half_step()?),
            }
            self.take_stock()?;
        }
        Err(Halt::Restless(self.patience))
    }

    pub(super) fn move_flight(&mut self, fate: Fate, from: &str, to: &str) -> Result<(), Halt> {
        let held = self.network.held(from, to, fate == Fate::Return)?;
        let (controller, flights) = held.ok_or(Halt::NoFlight)?;
        let oldest = flights.first().ok_or(Halt::NoFlight)?;
        if fate != Fate::Fail {
            return Ok(controller.carry(oldest)?);
        }
        controller.withdraw(oldest)?;
        self.network.carry_frames()?;
        let (controller, flights) = self.network.held(from, to, true)?.ok_or(Halt::NoFlight)?;
        Ok(controller.carry(flights.last().ok_or(Halt::NoFlight)?)?)
    }

    pub(super) fn answer_releases(&mut self) -> Result<(), Problem> {
        let (endpoints, at) = (&mut self.world.endpoints, self.world.now);
        if endpoints.is_empty() {
            return Ok(());
        }
        for controller in self.network.controllers() {
            for api::Endpoint { name, unsettled, .. } in controller.endpoints()? {
                let Some((endpoint, release)) = endpoints.get_mut(&name).zip(unsettled) else {
                    continue;
                };
                let Release { id, from, law, message, certificates } = release;
                let refusal = endpoint.refuses.then_some("the scenario says so");
                controller.answer_release(&name, id, refusal)?;
                let (seq, labels) = (0, Vec::new());
                let delivery = Delivery { seq, at, from, law, labels, message, certificates };
                endpoint.taken.extend(refusal.is_none().then_some(delivery));
            }
        }
        Ok(())
    }
}
