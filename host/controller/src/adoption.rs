//! How an agent begins: an actor adopts a law, or another agent creates it.

use lgi_abi::name::check_name;
use lgi_abi::{Event, LawId, PublicKey};
use lgi_engine::Chain;
use lgi_protocol::Token;
use lgi_protocol::api::{Adoption, Code, Outcome, Problem};
use lgi_protocol::limits::{CERTIFICATES, CHAIN_FUEL};

use crate::certificates::{Verified, not_good};
use crate::rows::{AgentRow, Stage};
use crate::ruling::{Home, agent_key};
use crate::{Controller, Result, digest};

impl Controller {
    /// Makes an agent that `token` opens, if the law accepts the adoption and every certificate.
    /// Gives the law's id, or else its objection.
    pub fn adopt(
        &mut self,
        adoption: &Adoption,
        token: &Token,
    ) -> Result<std::result::Result<LawId, Outcome>> {
        self.check_adoption(adoption)?;
        let Adoption { name, key, certificates, args, .. } = adoption;
        let (token, request) = (token.hash(), digest(&(&adoption.law, key, certificates, args)));
        match self.find_agent(name)? {
            Some(row) if row.is_quitting() => {
                let message = format!("{name} has quit, and its messages are not yet settled");
                return Err(Code::Busy.because(message));
            }
            Some(row) if (row.token, row.adoption) == (Some(token), Some(request)) => {
                return Ok(Ok(row.law));
            }
            Some(_) => return Err(Code::Conflict.because(format!("the name {name} is taken"))),
            None => {}
        }
        let law = self.find_law(&adoption.law)?.id;
        let chain = self.chain(law)?;
        let mut home = self.prepare(name, *key, chain)??;
        let mut saved = self.offer_saved_state(&mut home)?;

        let mut own = Vec::new();
        for certificate in certificates {
            own.extend(self.verify(&home, certificate, &[])?.ok().filter(|it| it.about_actor));
        }
        let own = own.iter().map(Verified::view).collect();
        let adopted = Event::Adopted { args: args.as_term(), certificates: own };
        let mut rulings = vec![self.rule_for_actor(&mut home, adopted, [u64::MAX; _])?];
        if let Some(saved) = saved.as_mut().filter(|_| home.state.took_offer()) {
            home.postings.absorb(std::mem::take(&mut saved.postings));
            home.note(std::mem::take(&mut saved.flows));
        }
        // Each is checked after the ruling on the one before, which may have added its authority.
        for (index, certificate) in certificates.iter().enumerate() {
            if rulings.last().is_some_and(|ruling| ruling.is_err()) {
                break;
            }
            let which = (certificates.len() > 1).then_some(index + 1);
            let verified = self.verify(&home, certificate, certificates.split_at(index).0)?;
            let verified = verified.map_err(|error| not_good(which, &error));
            let verified = match check_fuel(&home, index).and(verified) {
                Ok(verified) => verified,
                Err(problem) => {
                    self.abandon(home, Some(problem.message.clone()));
                    return Err(problem);
                }
            };
            rulings.push(self.rule_for_actor(&mut home, verified.event(), [u64::MAX; _])?);
        }
        let rulings: Vec<_> = match rulings.into_iter().collect() {
            Ok(rulings) => rulings,
            Err(failure) => {
                let objection = home.chain.explain(&failure);
                let undoing = (home.minutes.len() > 1).then(|| objection.to_string());
                self.abandon(home, undoing);
                return Ok(Err(objection));
            }
        };

        self.enrol(&home, |row| (row.token, row.adoption) = (Some(token), Some(request)))?;
        self.connect(name)?;
        self.spend(certificates);
        if let Some(saved) = saved.filter(|_| home.state.took_offer()) {
            self.ledger.claim(saved.key)?;
        }
        self.carry_out(home, &rulings, None)?;
        Ok(Ok(law))
    }

    /// An agent that does not exist yet, unless there is a reason why it cannot.
    pub(crate) fn prepare<'a>(
        &mut self,
        name: &'a str,
        key: Option<PublicKey>,
        chain: Chain,
    ) -> Result<std::result::Result<Home<'a>, Problem>> {
        if let Some(problem) = self.crowding(name)? {
            return Ok(Err(problem));
        }
        let (law, address) = (self.law(chain.id())?, self.address(&chain, name)?);
        let obstacle = if let Some(successor) = law.successor {
            Some(format!("{} has given way to {successor}", law.name))
        } else if law.retired {
            Some(format!("{} is retired", law.name))
        } else if chain.reserves(&address, key) {
            // It would not become the alias, but the name would be gone for good.
            Some(format!("{} keeps the name {name} for the holder of one key", law.name))
        } else {
            self.unfit_for(&chain)?
        };
        Ok(match (obstacle, chain.initial_state()) {
            (Some(why), _) => Err(Code::Conflict.because(why)),
            (None, Err(error)) => Err(Code::TooLarge.because(error)),
            (None, Ok(state)) => Ok(Home::new(name, address, key, chain, state)),
        })
    }

    /// Writes the row of a new agent, which has no actor yet.
    pub(crate) fn enrol(
        &mut self,
        home: &Home<'_>,
        fill: impl FnOnce(&mut AgentRow),
    ) -> Result<()> {
        // An actor that is back finds its mail, and can still repeat a send safely.
        let (last, law, life) = (self.predecessor(home)?, home.chain.id(), self.serials.number());
        self.count_agent(home.name, last.is_none().into())?;
        let answers = match &last {
            Some(last) if self.latest(last.law)? == law => last.answers,
            _ => life,
        };
        let mut row = AgentRow {
            law,
            key: home.key,
            life,
            answers,
            stage: Stage::Active,
            saves: false,
            token: None,
            password: None,
            actor: None,
            adoption: None,
            mail: last.map(|last| last.mail).unwrap_or_default(),
            in_flight: Default::default(),
            returned: 0,
        };
        fill(&mut row);
        self.ledger.put(agent_key(home.name), &row);
        Ok(())
    }

    fn check_adoption(&self, adoption: &Adoption) -> Result<()> {
        let Adoption { name, key, proof, certificates, token, .. } = adoption;
        check_name(name).map_err(|error| Code::BadRequest.because(error))?;
        if certificates.len() > CERTIFICATES {
            let message = format!("an adoption takes at most {CERTIFICATES} certificates");
            return Err(Code::TooLarge.because(message));
        }
        if key.is_some() != proof.is_some() || (key.is_some() && token.is_none()) {
            return Err(Code::BadRequest.because("`key` needs `proof` and `token` with it"));
        }
        if key.is_some() && !adoption.is_proven(self.key()) {
            let message =
                "`proof` is not `key`'s signature over this controller, name, law and token";
            return Err(Code::BadCertificate.because(message));
        }
        Ok(())
    }
}

/// An adoption is one request, so its certificates must not multiply what a ruling may cost.
fn check_fuel(home: &Home<'_>, certificates: usize) -> Result<()> {
    if home.fuel <= CHAIN_FUEL {
        return Ok(());
    }
    Err(Code::TooLarge.because(format!(
        "the adoption has used more than {CHAIN_FUEL} fuel after {certificates} of its \
         certificates; present the rest one at a time"
    )))
}
