//! The events that an agent's actor causes: certified and sent.

use lgi_abi::Event;
use lgi_abi::name::check_addressee;
use lgi_engine::{Failure, Occasion};
use lgi_protocol::api::{Code, Explanation, Outcome, Problem, Send};
use lgi_protocol::limits::{CHAIN_DEPTH, IDEMPOTENCY_KEY_BYTES, IDEMPOTENCY_MS, MAILBOX, OUTBOX};
use lgi_protocol::{Certificate, Digest};

use crate::certificates::not_good;
use crate::describe::{Ruled, explanation, unruled};
use crate::redirect::redirection;
use crate::rows::{AgentRow, Place, Stage, Table, Timer};
use crate::ruling::Home;
use crate::{Controller, Note, Result, digest};

impl Controller {
    /// Puts a certificate to the agent's law. A single-use one is spent only if the law accepts it.
    pub fn present(&mut self, name: &str, certificate: &Certificate) -> Result<Outcome> {
        let row = self.any_row(name)?;
        let mut home = self.visit_for_actor(name, &row)?;
        let verified = self.verify(&home, certificate, &[])?.map_err(|e| not_good(None, &e))?;
        let ruling = self.rule_for_actor(&mut home, verified.event(), room(&row))?;
        if ruling.is_ok() {
            self.spend(std::slice::from_ref(certificate));
        }
        self.conclude(home, &ruling)
    }

    /// Puts a message to the sender's law. If that forwards it, it arrives in a later step.
    pub fn send(&mut self, name: &str, send: &Send) -> Result<Outcome> {
        Self::check_send(send)?;
        let row = self.any_row(name)?;
        let Some(idempotency_key) = &send.idempotency_key else {
            return self.send_once(name, &row, send);
        };
        let key =
            Table::Answer.key().name(name).number(row.answers).bytes(idempotency_key.as_bytes());
        let request = digest(send);
        match self.ledger.get::<(Digest, String)>(&key)? {
            Some((first, answer)) if first == request => return self.ledger.parse_json(&answer),
            Some(_) => {
                let message =
                    format!("the idempotency key {idempotency_key:?} belongs to another send");
                return Err(Code::Conflict.because(message));
            }
            None => {}
        }
        let outcome = self.send_once(name, &row, send)?;
        let answer = self.ledger.json(&outcome)?;
        self.ledger.put(key.clone(), &(request, answer));
        let expiry = self.now.saturating_add(IDEMPOTENCY_MS);
        self.set_timer(expiry, name, &key.0, &Timer::Forget);
        Ok(outcome)
    }

    /// How the sender's law would rule on a message now. Nothing happens, and nothing is recorded.
    pub fn explain(&mut self, name: &str, send: &Send) -> Result<Explanation> {
        Self::check_send(send)?;
        let row = self.any_row(name)?;
        // The visit is never carried out, so its state is dropped.
        let mut home = self.visit_for_actor(name, &row)?;
        let to = self.addressee(&home, &send.to)?;
        let event = Event::Sent { to: &to, message: send.message.as_term() };
        let (now, key, room) = (self.now, home.key, room(&row));
        let (earlier, facts) = (home.earlier, &home.facts);
        let occasion =
            Occasion { now, home: &home.address, key, event: event.clone(), room, earlier, facts };
        let judgement = self.worker.rehearse(&home.chain, &mut home.state, occasion, None);
        let judgement = judgement.map_err(|error| Code::Unavailable.because(error))?;
        Ok(explanation(name, &home.chain, &event, &judgement))
    }

    /// The checks on a send that need no agent.
    pub fn check_send(send: &Send) -> Result<()> {
        check_addressee(&send.to)
            .map_err(|error| Code::BadRequest.because(format!("`to`: {error}")))?;
        match send.idempotency_key.as_ref().map(String::len) {
            None | Some(1..=IDEMPOTENCY_KEY_BYTES) => Ok(()),
            Some(_) => Err(Code::BadRequest
                .because(format!("an idempotency key has 1 to {IDEMPOTENCY_KEY_BYTES} bytes"))),
        }
    }

    fn send_once(&mut self, name: &str, row: &AgentRow, send: &Send) -> Result<Outcome> {
        let (mut home, mut ruling) = self.rule_on_send(name, row, send)?;
        if let Some(send) = ruling.as_ref().ok().and_then(|ruling| redirection(ruling, row)) {
            self.carry_out(home, None, None)?;
            (home, ruling) = self.rule_on_send(name, row, &send)?;
        }
        self.conclude(home, &ruling)
    }

    fn rule_on_send<'a>(
        &mut self,
        name: &'a str,
        row: &AgentRow,
        send: &Send,
    ) -> Result<(Home<'a>, Ruled)> {
        let mut home = self.visit_for_actor(name, row)?;
        let to = self.addressee(&home, &send.to)?;
        let sent = Event::Sent { to: &to, message: send.message.as_term() };
        let ruling = self.rule_for_actor(&mut home, sent, room(row))?;
        Ok((home, ruling))
    }

    /// An agent here has one address in the law's eyes, however the actor spells it.
    pub(crate) fn addressee(&mut self, home: &Home<'_>, to: &str) -> Result<String> {
        match self.place(to)? {
            Ok(Place::Here(name)) => self.address(&home.chain, &name),
            _ => Ok(to.to_owned()),
        }
    }

    fn visit_for_actor<'a>(&mut self, name: &'a str, row: &AgentRow) -> Result<Home<'a>> {
        if row.stage != Stage::Active {
            return Err(Code::Conflict.because(format!("{name} has quit")));
        }
        let full_shares = self.full_shares(name, row)?.ok_or_else(|| full_mailbox(name))?;
        // It must not act on while it keeps out what may be its dismissal.
        if full_shares.contains(&true) && self.ready.is_held_up(name) {
            return Err(full_mailbox(name));
        }
        if let [0, ..] = room(row) {
            return Err(full_outbox(name));
        }
        let mut home = self.visit(name, row)?;
        home.facts.has_full_mailbox = full_shares;
        Ok(home)
    }

    /// To an actor, a message or a certificate that no rule takes is refused like any other.
    /// It is told to wait if the ruling needs a level whose outbox or mailbox is full.
    pub(crate) fn rule_for_actor(
        &mut self,
        home: &mut Home<'_>,
        event: Event<'_>,
        room: [u64; CHAIN_DEPTH],
    ) -> Result<Ruled> {
        let is_full = |failure: &Failure| failure.is_full_outbox() || failure.is_full_mailbox();
        let ruling = match self.rule_or_wait(home, event.clone(), room, is_full)? {
            Ok(judgement) => judgement.ruling,
            Err(failure) if failure.is_full_outbox() => return Err(full_outbox(home.name)),
            Err(_) => return Err(full_mailbox(home.name)),
        };
        let unruled = ruling.as_ref().ok().and_then(|ruling| unruled(&home.chain, &event, ruling));
        let Some(failure) = unruled else { return Ok(ruling) };
        self.report(home.name, event.name(), Note::Failed(home.chain.explain(&failure)));
        Ok(Err(failure))
    }

    fn conclude(&mut self, home: Home<'_>, ruling: &Ruled) -> Result<Outcome> {
        let outcome = ruling.as_ref().map_or_else(|f| home.chain.explain(f), |_| Outcome::Accepted);
        self.carry_out(home, ruling, None)?;
        Ok(outcome)
    }
}

/// For an actor, a level whose outbox is not yet full has all the room that it needs.
fn room(row: &AgentRow) -> [u64; CHAIN_DEPTH] {
    row.in_flight.map(|count| if count < OUTBOX { u64::MAX } else { 0 })
}

fn full_outbox(name: &str) -> Problem {
    Code::Busy.because(format!("{name} has {OUTBOX} messages in flight; try again later"))
}

fn full_mailbox(name: &str) -> Problem {
    let full = format!("{name} has {MAILBOX} unread deliveries; receive and acknowledge them");
    Code::Busy.because(full)
}
