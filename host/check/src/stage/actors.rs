//! Plays the actors, with throwaway keys and certificates.

use lgi_protocol::api::{Adoption, Code, Outcome, Problem, Send};
use lgi_protocol::{Certificate, Claims, Digest, Token};

use super::{Stage, World, find};
use crate::cast::{key_at, key_of, with_keys};
use crate::scenario::{self, Action};

impl Stage {
    pub(super) fn act(&mut self, agent: &str, action: &Action) -> Result<Outcome, Problem> {
        self.request(agent, action).map_err(|problem| with_names(problem, action))
    }

    fn request(&mut self, agent: &str, action: &Action) -> Result<Outcome, Problem> {
        let token = match (action, self.world.tokens.get(agent)) {
            // With a new one, adopting twice is no harmless repeat.
            (Action::Adopt { .. } | Action::Reconnect { password: Some(_) }, _) | (_, None) => {
                self.world.new_token()?
            }
            (_, Some(token)) => token.clone(),
        };
        let mut issue = |certificate| self.world.issue(certificate, agent);
        let (controller, name) = self.network.home(agent)?;
        match action {
            Action::Send { to, message } => {
                controller.attend(name, &token)?;
                let (to, message) = (to.clone(), with_keys(message, agent));
                return controller.send(name, &Send { to, message, idempotency_key: None });
            }
            Action::Present(certificate) => {
                controller.attend(name, &token)?;
                return controller.present(name, &issue(certificate));
            }
            Action::Disconnect => controller.disconnect(name, &token)?,
            Action::Reconnect { password: None } => controller.attend(name, &token)?,
            Action::Reconnect { password: Some(password) } => {
                controller.take_over(name, password, &token)?;
            }
            Action::Adopt { law, args, certificates } => {
                let mut adoption = Adoption {
                    name: name.to_owned(),
                    law: controller.latest(find(&self.laws, law)?.id())?.to_string(),
                    token: Some(token.clone()),
                    certificates: certificates.iter().map(issue).collect(),
                    args: with_keys(args, agent),
                    ..Adoption::default()
                };
                adoption.prove(&key_at(agent), controller.key());
                if let Err(objection) = controller.adopt(&adoption, &token)? {
                    return Ok(objection);
                }
            }
        }
        self.world.tokens.insert(agent.to_owned(), token);
        Ok(Outcome::Accepted)
    }
}

impl World {
    fn new_token(&mut self) -> Result<Token, Problem> {
        self.serial += 1;
        format!("{:032}", self.serial).parse().map_err(|error| Code::Other.because(error))
    }

    fn issue(&mut self, certificate: &scenario::Certificate, agent: &str) -> Certificate {
        self.serial += 1;
        let claims = Claims {
            subject: key_at(certificate.about.as_deref().unwrap_or(agent)).public(),
            attributes: certificate.attributes.clone(),
            expires: u64::MAX,
            once_for: (!certificate.reusable).then(|| agent.to_owned()),
            serial: Digest::of([self.serial.to_be_bytes().as_slice()]),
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
