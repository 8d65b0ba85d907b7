//! The events that an actor causes: adopted, certified and sent.

use lgi_abi::limits::{CERTIFICATES, IDEMPOTENCY_KEY_BYTES, IDEMPOTENCY_MS, MAILBOX, OUTBOX};
use lgi_abi::manifest::{Manifest, Shape, check_name};
use lgi_abi::{Event, LawId};
use lgi_engine::{Chain, Failure, FailureKind, Ruling};
use lgi_protocol::api::{Adoption, Code, Outcome, Send};
use lgi_protocol::{Certificate, CertificateError, Digest, Token};
use serde::Serialize;

use crate::rows::{AgentRow, Key, Table, Timer, Window};
use crate::ruling::{Home, agent_key};
use crate::{Controller, Note, Result};

impl Controller {
    /// Checks that `token` opens the agent. It does not say whether there is one of that name.
    pub fn authenticate(&mut self, name: &str, token: &Token) -> Result<()> {
        match self.find_agent(name)? {
            Some(row) if row.token == token.hash() => Ok(()),
            _ => Err(Code::Unauthorized.because(format!("the token does not open {name:?}"))),
        }
    }

    /// Makes an agent that `token` opens, if the law accepts the adoption and every certificate.
    /// Gives the law's id, or else its objection.
    pub fn adopt(
        &mut self,
        adoption: &Adoption,
        token: &Token,
    ) -> Result<std::result::Result<LawId, Outcome>> {
        let Adoption { name, key, proof, certificates, args, .. } = adoption;
        check_name(name).map_err(|error| Code::BadRequest.because(error))?;
        if certificates.len() > CERTIFICATES {
            let message = format!("an adoption takes at most {CERTIFICATES} certificates");
            return Err(Code::TooLarge.because(message));
        }
        if key.is_some() != proof.is_some() || (key.is_some() && adoption.token.is_none()) {
            return Err(Code::BadRequest.because("`key` needs `proof` and `token` with it"));
        }
        if key.is_some() && !adoption.is_proven(self.id) {
            let message =
                "`proof` is not `key`'s signature over this controller, name, law and token";
            return Err(Code::BadCertificate.because(message));
        }
        let request = digest(&(&adoption.law, key, certificates, args));
        match self.find_agent(name)? {
            Some(row) if (row.token, row.adoption) == (token.hash(), request) => {
                return Ok(Ok(row.law));
            }
            Some(_) => return Err(Code::Conflict.because(format!("the name {name} is taken"))),
            None => {}
        }
        let law = self.find_law(&adoption.law)?;
        if law.retired {
            return Err(Code::Conflict.because(format!("{} is retired", law.name)));
        }

        let chain = self.chain(law.id)?;
        // It would not become the alias, but the name would be gone for good.
        if chain.reserves(name, *key) {
            let message = format!("{} keeps the name {name} for the holder of one key", law.name);
            return Err(Code::Conflict.because(message));
        }
        let state = chain.initial_state().map_err(|error| Code::TooLarge.because(error))?;
        let mut home = Home { name, key: *key, chain, state };
        let verified = self.verify(&home, certificates)?;
        let adopted = Event::Adopted { args: args.as_term(), certificates: verified.clone() };
        let mut rulings = Vec::new();
        for event in [adopted].into_iter().chain(verified.into_iter().map(Event::Certified)) {
            match self.rule_for_actor(&mut home, event)? {
                Ok(ruling) => rulings.push(ruling),
                Err(failure) => return Ok(Err(home.chain.explain(&failure))),
            }
        }
        let row = AgentRow {
            law: law.id,
            key: *key,
            token: token.hash(),
            adoption: request,
            queue: Window::default(),
            mail: Window::default(),
            in_flight: Default::default(),
            returned: 0,
        };
        self.ledger.put(agent_key(name), &row);
        self.spend(certificates);
        self.carry_out(home, &rulings, None)?;
        Ok(Ok(law.id))
    }

    /// Puts a certificate to the agent's law. A single-use one is spent only if the law accepts it.
    pub fn present(&mut self, name: &str, certificate: &Certificate) -> Result<Outcome> {
        let certificates = std::slice::from_ref(certificate);
        let mut home = self.visit_for_actor(name)?;
        let Some(verified) = self.verify(&home, certificates)?.pop() else {
            return Err(self.ledger.damaged());
        };
        let ruling = self.rule_for_actor(&mut home, Event::Certified(verified))?;
        if ruling.is_ok() {
            self.spend(certificates);
        }
        self.conclude(home, &ruling)
    }

    /// Puts a message to the sender's law. If that forwards it, it arrives in a later step.
    pub fn send(&mut self, name: &str, send: &Send) -> Result<Outcome> {
        Self::check_send(send)?;
        let Some(idempotency_key) = &send.idempotency_key else {
            return self.send_once(name, send);
        };
        let (key, request) = (answer_key(name, idempotency_key), digest(send));
        match self.ledger.get::<(Digest, String)>(&key)? {
            Some((first, answer)) if first == request => return self.ledger.parse_json(&answer),
            Some(_) => {
                let message =
                    format!("the idempotency key {idempotency_key:?} belongs to another send");
                return Err(Code::Conflict.because(message));
            }
            None => {}
        }
        let outcome = self.send_once(name, send)?;
        let answer = self.ledger.json(&outcome)?;
        self.ledger.put(key, &(request, answer));
        let expiry = self.now.saturating_add(IDEMPOTENCY_MS);
        self.set_timer(
            expiry,
            name,
            idempotency_key.as_bytes(),
            &Timer::Forget(idempotency_key.clone()),
        );
        Ok(outcome)
    }

    /// The checks on a send that need no agent.
    pub fn check_send(send: &Send) -> Result<()> {
        check_name(&send.to).map_err(|error| Code::BadRequest.because(format!("`to`: {error}")))?;
        match send.idempotency_key.as_ref().map(String::len) {
            None | Some(1..=IDEMPOTENCY_KEY_BYTES) => Ok(()),
            Some(_) => Err(Code::BadRequest
                .because(format!("an idempotency key has 1 to {IDEMPOTENCY_KEY_BYTES} bytes"))),
        }
    }

    fn send_once(&mut self, name: &str, send: &Send) -> Result<Outcome> {
        let mut home = self.visit_for_actor(name)?;
        let sent = Event::Sent { to: &send.to, message: send.message.as_term() };
        let ruling = self.rule_for_actor(&mut home, sent)?;
        self.conclude(home, &ruling)
    }

    fn visit_for_actor<'a>(&mut self, name: &'a str) -> Result<Home<'a>> {
        let row = self.agent_row(name)?;
        if row.mail.len() >= MAILBOX {
            let full =
                format!("{name} has {MAILBOX} unread deliveries; receive and acknowledge them");
            return Err(Code::Busy.because(full));
        }
        if row.total_in_flight() >= OUTBOX {
            let full = format!("{name} has {OUTBOX} messages in flight; try again later");
            return Err(Code::Busy.because(full));
        }
        self.visit(name, &row)
    }

    /// To an actor, a message or a certificate that no rule takes is refused like any other.
    /// It has all the room it needs, having been told beforehand if it must wait.
    fn rule_for_actor(&mut self, home: &mut Home<'_>, event: Event<'_>) -> Result<Ruled> {
        let name = event.name();
        let vocabulary: Option<(_, Vocabulary)> = match event {
            Event::Sent { .. } => Some(("message", |manifest| &manifest.messages)),
            Event::Certified(_) => Some(("certificate", |manifest| &manifest.attributes)),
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

    /// The certificates as a law sees them, if all are good for this agent.
    fn verify<'c>(
        &mut self,
        home: &Home<'_>,
        certificates: &'c [Certificate],
    ) -> Result<Vec<lgi_abi::Certificate<'c>>> {
        let mut verified = Vec::new();
        for (index, certificate @ Certificate { issuer, claims, .. }) in
            certificates.iter().enumerate()
        {
            let bad = |error| {
                let which =
                    if certificates.len() > 1 { format!(" {}", index + 1) } else { String::new() };
                Code::BadCertificate.because(format!("certificate{which} is not good: {error}"))
            };
            certificate.check(home.name, home.key, self.now).map_err(bad)?;
            let level = home.chain.authority(*issuer);
            let level = level.ok_or_else(|| bad(CertificateError::UnknownIssuer(*issuer)))?;
            let single_use = claims.once_for.is_some();
            let repeats =
                || certificates.iter().take(index).any(|c| c.digest() == certificate.digest());
            if single_use
                && (repeats() || self.ledger.get::<()>(&spent_key(certificate))?.is_some())
            {
                return Err(bad(CertificateError::Spent));
            }
            verified.push(lgi_abi::Certificate {
                issuer: *issuer,
                level,
                subject: claims.subject,
                attributes: claims.attributes.iter().map(|term| term.as_term()).collect(),
                expires: claims.expires,
                single_use,
            });
        }
        Ok(verified)
    }

    fn spend(&mut self, certificates: &[Certificate]) {
        for certificate in certificates.iter().filter(|c| c.claims.once_for.is_some()) {
            self.ledger.put(spent_key(certificate), &());
        }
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

pub(crate) fn answer_key(name: &str, idempotency_key: &str) -> Key {
    Table::Answer.key().name(name).bytes(idempotency_key.as_bytes())
}

fn spent_key(certificate: &Certificate) -> Key {
    Table::Spent.key().bytes(&certificate.digest().0)
}

fn digest(request: &impl Serialize) -> Digest {
    let mut encoded = Vec::new();
    lgi_abi::encode(request, &mut encoded);
    Digest::of([encoded.as_slice()])
}
