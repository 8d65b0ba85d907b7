//! Who this controller is: its key, its name, and the authorities that vouch for those.

use lgi_abi::name::{BadName, split_address};
use lgi_engine::Chain;
use lgi_protocol::api::{Code, Identity};
use lgi_protocol::limits::CERTIFICATES;
use lgi_protocol::{Certificate, CertificateError, Digest, LawId, PublicKey, SecretKey};

use crate::rows::{Place, Table};
use crate::{Controller, Result};

impl Controller {
    /// Its public key, which an actor's proof of key must name.
    pub fn key(&self) -> PublicKey {
        self.secret.public()
    }

    /// Its private key, with which it proves itself to peers.
    pub fn secret(&self) -> &SecretKey {
        &self.secret
    }

    /// Its name, key and certificates.
    pub fn identity(&mut self) -> Result<Identity> {
        Ok(Identity {
            name: self.name()?.map(str::to_owned),
            key: self.key(),
            certificates: self.certificates()?,
        })
    }

    /// Takes a certificate about this controller, in the place of any from the same authority. The
    /// first gives it its name, which is then in its agents' addresses and cannot change.
    pub fn certify(&mut self, certificate: &Certificate) -> Result<Identity> {
        self.need_hub()?;
        let bad = |why: String| {
            Code::BadCertificate.because(format!("the certificate is not good: {why}"))
        };
        let name = certificate.check(self.now).and_then(|()| certificate.controller());
        let name = name.map_err(|error: CertificateError| bad(error.to_string()))?;
        let (subject, key) = (certificate.claims.subject, self.key());
        if subject != key {
            return Err(bad(format!("it is about {subject}, and this controller's key is {key}")));
        }
        if let Some(ours) = self.name()?.filter(|&ours| ours != name) {
            let message = format!("this controller is {ours}, and cannot become {name}");
            return Err(Code::Conflict.because(message));
        }
        let mut held = self.certificates()?;
        held.retain(|old| old.issuer != certificate.issuer && old.claims.expires > self.now);
        if held.len() >= CERTIFICATES {
            let message = format!("a controller holds at most {CERTIFICATES} certificates");
            return Err(Code::TooLarge.because(message));
        }
        held.push(certificate.clone());
        self.ledger.put(Table::Name.key(), &name);
        self.ledger.put(Table::Certificates.key(), &held);
        self.identity()
    }

    /// The address of an agent here that has this law and name.
    pub fn address_under(&mut self, law: LawId, name: &str) -> Result<String> {
        let chain = self.chain(law)?;
        self.address(&chain, name)
    }

    /// Once it has one, that never changes.
    pub(crate) fn name(&mut self) -> Result<Option<&str>> {
        if self.name.is_none() {
            self.name = self.ledger.get(&Table::Name.key())?;
        }
        Ok(self.name.as_deref())
    }

    /// This controller's certificate from the authority that a law names, expired or not.
    pub(crate) fn certificate_for(&mut self, chain: &Chain) -> Result<Option<Certificate>> {
        let Some(authority) = chain.controllers() else { return Ok(None) };
        Ok(self.certificates()?.into_iter().find(|held| held.issuer == authority))
    }

    /// Why no new agent can be under a law here, if none can.
    pub(crate) fn unfit_for(&mut self, chain: &Chain) -> Result<Option<String>> {
        let current = self.certificate_for(chain)?.is_some_and(|it| it.claims.expires > self.now);
        Ok(chain.controllers().filter(|_| !current).map(|authority| {
            format!(
                "{} needs a controller with a current certificate from {authority}; \
                 `lgi controller certify` gives it one",
                chain.name()
            )
        }))
    }

    /// An agent of this controller, as a law sees it. A law that can cross links must be able to
    /// put an address in a message, so its addresses mean the same everywhere.
    pub(crate) fn address(&mut self, chain: &Chain, name: &str) -> Result<String> {
        let controller = if chain.controllers().is_some() { self.name()? } else { None };
        Ok(controller
            .map_or_else(|| name.to_owned(), |controller| [name, "@", controller].concat()))
    }

    /// Where an address leads.
    pub(crate) fn place(&mut self, address: &str) -> Result<std::result::Result<Place, BadName>> {
        Ok(match split_address(address) {
            Ok((name, Some(peer))) if self.name()? != Some(peer) => {
                Ok(Place::Abroad { peer: peer.to_owned(), name: name.to_owned() })
            }
            parts => parts.map(|(name, _)| Place::Here(name.to_owned())),
        })
    }

    fn certificates(&mut self) -> Result<Vec<Certificate>> {
        Ok(self.ledger.get(&Table::Certificates.key())?.unwrap_or_default())
    }
}

/// Values that nobody can guess, and that no other run repeats.
pub(crate) struct Serials {
    entropy: Digest,
    count: u64,
    /// Stands for this run of the controller.
    pub(crate) run: u64,
}

impl Serials {
    pub(crate) fn new(entropy: Digest) -> Self {
        let mut serials = Self { entropy, count: 0, run: 0 };
        serials.run = serials.number();
        serials
    }

    pub(crate) fn digest(&mut self) -> Digest {
        self.count += 1;
        Digest::of([self.entropy.0.as_slice(), &self.count.to_be_bytes()])
    }

    pub(crate) fn number(&mut self) -> u64 {
        self.digest().0.first_chunk().copied().map_or(0, u64::from_be_bytes)
    }
}
