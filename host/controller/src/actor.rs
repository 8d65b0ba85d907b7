//! The events that an agent's actor causes: certified and sent.

use lgi_abi::Event;
use lgi_abi::limits::{IDEMPOTENCY_KEY_BYTES, IDEMPOTENCY_MS, MAILBOX, OUTBOX};
use lgi_abi::manifest::{Manifest, Shape};
use lgi_abi::name::split_address;
use lgi_engine::{Chain, Failure, FailureKind, Ruling};
use lgi_protocol::api::{Code, Outcome, Send};
use lgi_protocol::{Certificate, Digest};

use crate::certificates::not_good;
use crate::rows::{AgentRow, Place, Stage, Table, Timer};
use crate::ruling::Home;
use crate::{Controller, Note, Result, digest};

impl Controller {
    /// Puts a certificate to the agent's law. A single-use one is spent only if the law accepts it.
    pub fn present(&mut self, name: &str, certificate: &Certificate) -> Result<Outcome> {
        let row = self.any_row(name)?;
        let mut home = self.visit_for_actor(name, &row)?;
        let verified = self.verify(&home, certificate, &[])?.map_err(|e| not_good(None, &e))?;
        let ruling = self.rule_for_actor(&mut home, verified.event())?;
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

    /// The checks on a send that need no agent.
    pub fn check_send(send: &Send) -> Result<()> {
        split_address(&send.to)
            .map_err(|error| Code::BadRequest.because(format!("`to`: {error}")))?;
        match send.idempotency_key.as_ref().map(String::len) {
            None | Some(1..=IDEMPOTENCY_KEY_BYTES) => Ok(()),
            Some(_) => Err(Code::BadRequest
                .because(format!("an idempotency key has 1 to {IDEMPOTENCY_KEY_BYTES} bytes"))),
        }
    }

    fn send_once(&mut self, name: &str, row: &AgentRow, send: &Send) -> Result<Outcome> {
        let mut home = self.visit_for_actor(name, row)?;
        // An agent here has one address in the law's eyes, however the actor spells it.
        let to = match self.place(&send.to)? {
            Ok(Place::Here(name)) => self.address(&home.chain, &name)?,
            _ => send.to.clone(),
        };
        let sent = Event::Sent { to: &to, message: send.message.as_term() };
        let ruling = self.rule_for_actor(&mut home, sent)?;
        self.conclude(home, &ruling)
    }

    fn visit_for_actor<'a>(&mut self, name: &'a str, row: &AgentRow) -> Result<Home<'a>> {
        if row.stage != Stage::Active {
            return Err(Code::Conflict.because(format!("{name} has quit")));
        }
        if row.mail.len() >= MAILBOX {
            let full =
                format!("{name} has {MAILBOX} unread deliveries; receive and acknowledge them");
            return Err(Code::Busy.because(full));
        }
        if row.total_in_flight() >= OUTBOX {
            let full = format!("{name} has {OUTBOX} messages in flight; try again later");
            return Err(Code::Busy.because(full));
        }
        self.visit(name, row)
    }

    /// To an actor, a message or a certificate that no rule takes is refused like any other.
    /// It has all the room it needs, having been told beforehand if it must wait.
    pub(crate) fn rule_for_actor(
        &mut self,
        home: &mut Home<'_>,
        event: Event<'_>,
    ) -> Result<Ruled> {
        let name = event.name();
        let vocabulary: Option<(_, Vocabulary)> = match event {
            Event::Sent { .. } => Some(("message", |manifest| &manifest.messages)),
            Event::Certified(_) => Some(("certificate", |manifest| &manifest.attributes)),
            Event::CertifiedOther(_) => Some((
                "certificate, which is about a key that the actor did not prove",
                |manifest| &manifest.attributes,
            )),
            _ => None,
        };
        Ok(match (self.rule(home, event, [u64::MAX; _])?.ruling, vocabulary) {
            (Ok(ruling), Some((what, shape))) if ruling.is_empty() => {
                let failure = no_rule(&home.chain, what, shape);
                self.report(home.name, name, Note::Failed(home.chain.explain(&failure)));
                Err(failure)
            }
            (ruling, _) => ruling,
        })
    }

    fn conclude(&mut self, home: Home<'_>, ruling: &Ruled) -> Result<Outcome> {
        let outcome = ruling.as_ref().map_or_else(|f| home.chain.explain(f), |_| Outcome::Accepted);
        self.carry_out(home, ruling, None)?;
        Ok(outcome)
    }
}

type Vocabulary = fn(&Manifest) -> &Shape;
type Ruled = std::result::Result<Ruling, Failure>;

fn no_rule(chain: &Chain, what: &str, vocabulary: Vocabulary) -> Failure {
    let mut known: Vec<&str> = Vec::new();
    for module in chain.modules() {
        if let Shape::OneOf(kinds) = vocabulary(module.manifest()) {
            known.extend(kinds.iter().map(|(functor, _)| functor.as_str()));
        }
    }
    known.sort_unstable();
    known.dedup();
    let hint = if known.is_empty() { "" } else { "; the law knows " };
    let reason = format!("no rule acts on this {what}{hint}{}", known.join(", "));
    FailureKind::Refused.at(chain.last_level(), reason)
}
