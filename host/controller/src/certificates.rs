//! Certificates that an actor presents, and those that a ruling makes.

use lgi_abi::{Event, LawRef, Level, Op};
use lgi_protocol::api::{Code, Problem};
use lgi_protocol::{Certificate, CertificateError, Claims, Maker};

use crate::rows::{Key, Table};
use crate::ruling::Home;
use crate::{Controller, Result};

/// A certificate that is good at one agent.
pub(crate) struct Verified<'a> {
    certificate: &'a Certificate,
    level: Level,
    added_as: Vec<(Level, String)>,
    pub(crate) about_actor: bool,
}

impl Verified<'_> {
    /// As a law sees it.
    pub(crate) fn view(&self) -> lgi_abi::Certificate<'_> {
        let Certificate { issuer, claims, .. } = self.certificate;
        lgi_abi::Certificate {
            issuer: *issuer,
            level: self.level,
            added_as: self.added_as.iter().map(|(level, name)| (*level, name.as_str())).collect(),
            maker: claims.maker.as_ref().map(|m| lgi_abi::Maker { agent: &m.agent, law: m.law }),
            subject: claims.subject,
            attributes: claims.attributes.iter().map(|term| term.as_term()).collect(),
            expires: claims.expires,
            single_use: claims.once_for.is_some(),
        }
    }

    pub(crate) fn event(&self) -> Event<'_> {
        if self.about_actor {
            Event::Certified(self.view())
        } else {
            Event::CertifiedOther(self.view())
        }
    }
}

impl Controller {
    /// Checks a certificate for an agent as it is now. `earlier` came with it, and are not yet
    /// spent.
    pub(crate) fn verify<'c>(
        &mut self,
        home: &Home<'_>,
        certificate: &'c Certificate,
        earlier: &[Certificate],
    ) -> Result<std::result::Result<Verified<'c>, CertificateError>> {
        let Certificate { issuer, claims, .. } = certificate;
        let repeats = || earlier.iter().any(|other| other.digest() == certificate.digest());
        let spent = claims.once_for.is_some()
            && (repeats() || self.ledger.get::<()>(&spent_key(certificate))?.is_some());
        let verify = || {
            certificate.check(self.now)?;
            // Under a law that crosses links this names the controller, so only one can spend it.
            if let Some(other) = claims.once_for.as_ref().filter(|&named| *named != home.address) {
                return Err(CertificateError::OtherAddress(other.clone(), home.address.clone()));
            }
            let added_as = home.state.added_as(*issuer, self.now);
            let levels = added_as.iter().map(|&(level, _)| level);
            let level = home.chain.authority(*issuer).into_iter().chain(levels).min();
            let level = level.ok_or(CertificateError::UnknownIssuer(*issuer))?;
            let level = level.max(claims.maker.as_ref().map_or(Ok(0), |m| believer(home, m))?);
            if spent {
                return Err(CertificateError::Spent);
            }
            Ok(Verified {
                certificate,
                level,
                added_as,
                about_actor: home.key == Some(claims.subject),
            })
        };
        Ok(verify())
    }

    pub(crate) fn spend(&mut self, certificates: &[Certificate]) {
        for certificate in certificates.iter().filter(|c| c.claims.once_for.is_some()) {
            self.ledger.put(spent_key(certificate), &());
        }
    }

    /// Signs what a level's `create-certificate` asks for.
    pub(crate) fn issue(
        &mut self,
        home: &Home<'_>,
        level: Level,
        op: &Op<'_>,
    ) -> Option<Certificate> {
        let Op::CreateCertificate { subject, attributes, lifetime, only_for } = op else {
            return None;
        };
        let law = home.chain.first_id(level)?;
        let claims = Claims {
            subject: subject.or(home.key)?,
            attributes: attributes.iter().map(|&attribute| attribute.into()).collect(),
            expires: self.now.saturating_add(*lifetime),
            once_for: only_for.map(str::to_owned),
            serial: self.serials.digest(),
            maker: Some(Maker { agent: home.address.clone(), law }),
        };
        Some(Certificate::issue(&self.secret, claims))
    }
}

/// `which` is its number, if it is one of several.
pub(crate) fn not_good(which: Option<usize>, error: &CertificateError) -> Problem {
    let early = which.is_some() && matches!(error, CertificateError::UnknownIssuer(_));
    let hint = if early { "; one that makes it an authority must come first" } else { "" };
    let which = which.map(|number| format!(" {number}")).unwrap_or_default();
    Code::BadCertificate.because(format!("certificate{which} is not good: {error}{hint}"))
}

/// The highest level that is the maker's law or has a portal to it. A controller signs for any law
/// that it runs, so its key alone says nothing of what was checked.
fn believer(home: &Home<'_>, maker: &Maker) -> std::result::Result<Level, CertificateError> {
    let believes = |&(level, id): &(Level, _)| {
        id == home.chain.renew(maker.law)
            || home.chain.portals(level).any(|law| law == LawRef::Id(maker.law))
    };
    let level = (0..).zip(home.chain.ids()).find(believes);
    level.map(|(level, _)| level).ok_or(CertificateError::UnknownMaker(maker.law))
}

fn spent_key(certificate: &Certificate) -> Key {
    Table::Spent.key().bytes(&certificate.digest().0)
}
