//! Plays the actors, with throwaway keys and certificates.

use lgi_controller::Trial;
use lgi_engine::{Chain, Successor};
use lgi_protocol::api::{Adoption, Code, Outcome, Problem, Send};
use lgi_protocol::{Certificate, Claims, Digest, Succession, Token};

use super::Stage;
use crate::cast::{key_of, with_keys};
use crate::scenario::{self, Action};

impl Stage {
    pub(super) fn act(&mut self, agent: &str, action: &Action) -> Result<Outcome, Problem> {
        self.request(agent, action).map_err(|problem| with_names(problem, action))
    }

    fn request(&mut self, agent: &str, action: &Action) -> Result<Outcome, Problem> {
        let token = match (action, self.world.tokens.get(agent)) {
            // With a new one, adopting twice is no harmless repeat.
            (Action::Adopt { .. } | Action::Reconnect { password: Some(_) }, _) | (_, None) => {
                self.new_token()?
            }
            (_, Some(token)) => token.clone(),
        };
        match action {
            Action::Send { to, message } => {
                self.controller.attend(agent, &token)?;
                let (to, message) = (to.clone(), with_keys(message));
                return self.controller.send(agent, &Send { to, message, idempotency_key: None });
            }
            Action::Present(certificate) => {
                self.controller.attend(agent, &token)?;
                let certificate = self.issue(certificate, agent);
                return self.controller.present(agent, &certificate);
            }
            Action::Disconnect => self.controller.disconnect(agent, &token)?,
            Action::Reconnect { password: None } => self.controller.attend(agent, &token)?,
            Action::Reconnect { password: Some(password) } => {
                self.controller.take_over(agent, password, &token)?;
            }
            Action::Adopt { law, args, certificates } => {
                let mut adoption = Adoption {
                    name: agent.to_owned(),
                    law: self.controller.latest(self.law(law)?.id())?.to_string(),
                    token: Some(token.clone()),
                    certificates: certificates.iter().map(|it| self.issue(it, agent)).collect(),
                    args: with_keys(args),
                    ..Adoption::default()
                };
                adoption.prove(&key_of(agent), self.controller.key());
                if let Err(objection) = self.controller.adopt(&adoption, &token)? {
                    return Ok(objection);
                }
            }
        }
        self.world.tokens.insert(agent.to_owned(), token);
        Ok(Outcome::Accepted)
    }

    /// Does as `lgi law upgrade` does. The answer is the first migration that fails, if one does.
    pub(super) fn upgrade(
        &mut self,
        signer: &str,
        old: &str,
        new: &str,
    ) -> Result<Outcome, Problem> {
        let (old, new) = (self.law(old)?.id(), self.law(new)?);
        let successor = Successor {
            modules: new.modules().cloned().collect(),
            signatures: self.laws.values().flat_map(Chain::signatures).cloned().collect(),
            succession: Succession::new(&key_of(signer), old, new.name(), new.id()),
        };
        // The trial is no event, and leaves only the rulings that kept the upgrade from happening.
        let (mut trial, prompts) = (Trial::default(), self.controller.rehearsal().prompts.clone());
        while !trial.is_over {
            trial = self.controller.try_upgrade(&successor, trial)?;
        }
        let rehearsal = self.controller.rehearsal();
        if let Some(unmoved) = trial.report.failures.into_iter().next() {
            rehearsal.hearings.retain(|hearing| hearing.judgement.ruling.is_err());
            return Ok(unmoved.outcome);
        }
        (rehearsal.prompts, rehearsal.hearings) = (prompts, Vec::new());
        self.upgrades += 1;
        self.world.last_upgrade = self.upgrades;
        self.controller.upgrade(&successor)?;
        self.controller.finish_moving()?;
        if let Some(auditor) = &self.auditor {
            let moved = auditor.follow_upgrade(&mut self.world.community, &mut self.controller)?;
            self.recent.concerned.extend(moved);
        }
        Ok(Outcome::Accepted)
    }

    fn law(&self, name: &str) -> Result<&Chain, Problem> {
        self.laws.get(name).ok_or_else(|| Code::NotFound.because(format!("there is no law {name}")))
    }

    fn new_token(&mut self) -> Result<Token, Problem> {
        self.world.serial += 1;
        format!("{:032}", self.world.serial).parse().map_err(|error| Code::Other.because(error))
    }

    fn issue(&mut self, certificate: &scenario::Certificate, agent: &str) -> Certificate {
        self.world.serial += 1;
        let claims = Claims {
            subject: key_of(certificate.about.as_deref().unwrap_or(agent)).public(),
            attributes: certificate.attributes.clone(),
            expires: u64::MAX,
            once_for: (!certificate.reusable).then(|| agent.to_owned()),
            serial: Digest::of([self.world.serial.to_be_bytes().as_slice()]),
            maker: None,
        };
        Certificate::issue(&key_of(&certificate.authority), claims)
    }
}

/// Puts the scenario's name for an authority in the place of its throwaway key.
fn with_names(mut problem: Problem, action: &Action) -> Problem {
    for scenario::Certificate { authority, .. } in action.certificates() {
        problem.message =
            problem.message.replace(&key_of(authority).public().to_string(), authority);
    }
    problem
}
