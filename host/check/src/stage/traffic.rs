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
        let delivery = self.controller.mail(name, 0, 1)?.pop();
        if let Some(Delivery { seq, .. }) = delivery {
            self.controller.acknowledge(name, seq)?;
            self.controller.commit()?;
            self.settle(self.world.now)?;
        }
        Ok(delivery)
    }

    /// Runs until nothing is due by `until`, and unless messages are held, none is in flight.
    pub(super) fn settle(&mut self, until: u64) -> Result<(), Halt> {
        let (holding, before) = (self.world.holding, self.recent.hearings.len());
        while self.recent.hearings.len() - before < self.patience {
            let next = if holding {
                self.controller.next_obligation()?
            } else {
                self.controller.next_step()
            };
            let next = next.filter(|&next| next <= until);
            self.world.now = self.controller.advance(next.unwrap_or(until));
            match next {
                None => return Ok(()),
                Some(_) if holding => self.controller.raise_obligation()?,
                Some(_) => drop(self.controller.half_step()?),
            }
            self.take_stock()?;
        }
        Err(Halt::Restless(self.patience))
    }

    pub(super) fn move_flight(&mut self, fate: Fate, from: &str, to: &str) -> Result<(), Halt> {
        let between = |this: &mut Self, returning| {
            let flights = this.controller.flights()?.into_iter();
            let flights = flights
                .filter(|it| (&*it.from, it.to(), it.is_returning()) == (from, to, returning));
            Ok::<Vec<_>, Problem>(flights.collect())
        };
        let mut flight = between(self, fate == Fate::Return)?.into_iter().next();
        if let Some(lost) = flight.as_ref().filter(|_| fate == Fate::Fail) {
            self.controller.withdraw(lost)?;
            flight = between(self, true)?.pop();
        }
        Ok(self.controller.carry(&flight.ok_or(Halt::NoFlight)?)?)
    }

    pub(super) fn answer_releases(&mut self) -> Result<(), Problem> {
        if self.world.endpoints.is_empty() {
            return Ok(());
        }
        for api::Endpoint { name, unsettled, .. } in self.controller.endpoints()? {
            let Some((endpoint, release)) = self.world.endpoints.get_mut(&name).zip(unsettled)
            else {
                continue;
            };
            let Release { id, from, law, message, certificates } = release;
            let refusal = endpoint.refuses.then_some("the scenario says so");
            self.controller.answer_release(&name, id, refusal)?;
            let (seq, at, labels) = (0, self.world.now, Vec::new());
            let delivery = Delivery { seq, at, from, law, labels, message, certificates };
            endpoint.taken.extend(refusal.is_none().then_some(delivery));
        }
        Ok(())
    }
}
