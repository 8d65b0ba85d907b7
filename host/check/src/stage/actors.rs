//! Plays the actors, with throwaway keys and certificates.

use lgi_protocol::api::{Adoption, Code, Outcome, Problem, Send};
use lgi_protocol::{Certificate, Claims, Digest, Token};

use super::Stage;
use crate::cast::key_of;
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
                let (to, message) = (to.clone(), message.clone());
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
                    law: self.laws.get(law).map(|chain| chain.id().to_string()).unwrap_or_default(),
                    token: Some(token.clone()),
                    certificates: certificates.iter().map(|it| self.issue(it, agent)).collect(),
                    args: args.clone(),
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
