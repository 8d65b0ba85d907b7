//! An actor that behaves as the manual asks: it repeats a request until it has the answer.

use anyhow::{Result, anyhow, bail};
use lgi_controller::Controller;
use lgi_protocol::api::{Code, Delivery, Outcome, Problem};

use crate::books::Book;
use crate::cast;
use crate::simulation::Log;

pub(super) struct Actor {
    pub(super) book: Book,
    /// The index of its node.
    pub(super) node: usize,
    pub(super) request: Option<Request>,
    /// Whether it takes it that its agent has quit. It then adopts again before anything else.
    pub(super) away: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Request {
    Send { to: String, amount: u64 },
    Read,
    Disconnect,
    Adopt,
}

pub(in crate::simulation) struct Answer {
    to: Request,
    result: Result<Reply, Problem>,
}

enum Reply {
    Ruled(Outcome),
    Mail(Vec<Delivery>),
    Done,
}

impl Actor {
    fn wanted(&self) -> Option<Request> {
        if self.away { Some(Request::Adopt) } else { self.request.clone() }
    }

    /// Puts its request to its controller, for the first time or again.
    pub(super) fn ask(&self, controller: &mut Controller, law: &str) -> Result<Option<Answer>> {
        let Some(request) = self.wanted() else { return Ok(None) };
        let address = &self.book.address;
        let (name, token) = (cast::name(address), cast::token(address)?);
        let result = match &request {
            Request::Send { to, amount } => {
                let send = cast::transfer(to, *amount)?;
                controller
                    .attend(name, &token)
                    .and_then(|()| controller.send(name, &send))
                    .map(Reply::Ruled)
            }
            Request::Read => controller
                .attend(name, &token)
                .and_then(|()| controller.acknowledge(name, self.book.read))
                .and_then(|()| controller.mail(name, 0, 20))
                .map(Reply::Mail),
            Request::Disconnect => controller.disconnect(name, &token).map(|()| Reply::Done),
            Request::Adopt => {
                let adoption = cast::adoption(address, law, None, controller.key())?;
                controller
                    .adopt(&adoption, &token)
                    .map(|law| law.map_or_else(Reply::Ruled, |_| Reply::Done))
            }
        };
        Ok(Some(Answer { to: request, result }))
    }

    pub(super) fn hear(
        &mut self,
        Answer { to: request, result }: Answer,
        log: &mut Log,
    ) -> Result<()> {
        let address = &self.book.address;
        match (request, result) {
            // It had asked twice, and has had the first answer.
            (request, _) if self.wanted().as_ref() != Some(&request) => return Ok(()),
            (Request::Adopt, Err(Problem { error: Code::Busy, .. })) => return Ok(()),
            // It may not have quit after all.
            (Request::Adopt, Ok(Reply::Done) | Err(Problem { error: Code::Conflict, .. })) => {
                if let Some(Request::Send { amount, .. }) = self.request {
                    log.note(
                        "sends repeated after adopting again",
                        format_args!("{address}: {amount}"),
                    );
                }
                self.away = false;
                return Ok(());
            }
            (Request::Send { .. }, Err(problem)) if problem.message.ends_with("has quit") => {
                self.away = true;
                return Ok(());
            }
            (Request::Send { to, amount }, Ok(Reply::Ruled(Outcome::Accepted))) => {
                log.note("transfers acknowledged", format_args!("{address} -> {to}: {amount}"));
                self.book.sent.push((to, amount));
            }
            (Request::Send { amount, .. }, Ok(Reply::Ruled(Outcome::Refused(_)))) => {
                log.note("transfers refused", format_args!("{address}: {amount}"));
            }
            (Request::Read, Ok(Reply::Mail(mail))) => self.book.receive(&mail)?,
            (Request::Disconnect, Ok(Reply::Done)) => {
                log.note("agents that quit", address);
                self.away = true;
            }
            (request, Err(problem)) => {
                return Err(anyhow!(problem).context(format!("{address}: {request:?}")));
            }
            (request, Ok(Reply::Ruled(outcome))) => bail!("{address}: {request:?}: {outcome}"),
            (request, Ok(_)) => bail!("{address}: {request:?} got another kind of answer"),
        }
        self.request = None;
        Ok(())
    }
}
