//! An agent whose actor is the server itself.

use lgi_controller::Topic;
use lgi_protocol::api::{Code, Delivery, Outcome, Problem, Send};
use lgi_protocol::law_server::to_term;
use serde::Serialize;

use crate::driver::Handle;

pub(super) struct Post<'a> {
    pub(super) controller: &'a Handle,
    pub(super) agent: &'a str,
}

impl Post<'_> {
    pub(super) async fn send(&self, to: &str, message: &impl Serialize) -> Result<(), Problem> {
        let send = Send { to: to.to_owned(), message: to_term(message)?, idempotency_key: None };
        let agent = self.agent.to_owned();
        match self.controller.ask(move |controller| controller.send(&agent, &send)).await? {
            Outcome::Accepted => Ok(()),
            outcome => {
                Err(Code::Conflict.because(format!("{}'s message was {outcome}", self.agent)))
            }
        }
    }

    /// Waits for the oldest delivery, which stays until it is acknowledged.
    pub(super) async fn next(&self) -> Result<Delivery, Problem> {
        let mut listener = self.controller.listen(Topic::Mail(self.agent.to_owned()));
        loop {
            let agent = self.agent.to_owned();
            match self.controller.ask(move |controller| controller.mail(&agent, 0, 1)).await?.pop()
            {
                Some(delivery) => return Ok(delivery),
                None => listener.rung().await,
            }
        }
    }

    pub(super) async fn acknowledge(&self, delivery: &Delivery) -> Result<(), Problem> {
        let (agent, seq) = (self.agent.to_owned(), delivery.seq);
        self.controller.ask(move |controller| controller.acknowledge(&agent, seq)).await
    }
}
