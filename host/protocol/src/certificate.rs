//! What an authority says about a key.

use serde::{Deserialize, Serialize};

use crate::{Digest, PublicKey, SecretKey, Signature, TermBuf, text};

/// A signed statement.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Certificate {
    /// The authority.
    pub issuer: PublicKey,
    /// What it says.
    pub claims: Claims,
    /// Over `lgi-certificate-v1`, the issuer and the claims in postcard.
    pub signature: Signature,
}

/// The content of a certificate.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Claims {
    /// The key that it speaks of.
    pub subject: PublicKey,
    /// What it says of that key.
    pub attributes: Vec<TermBuf>,
    /// The first moment at which it is no longer good, in milliseconds since 1970.
    pub expires: u64,
    /// The one agent that may present it, once.
    pub once_for: Option<String>,
    /// Tells apart two certificates that say the same.
    pub serial: Digest,
}

/// Why a certificate is not good.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum CertificateError {
    #[error("its signature does not match what it says")]
    Forged,
    #[error("it expired at {}", text::time(*.0))]
    Expired(u64),
    #[error("it is about the key {0}, which the actor did not prove on adoption")]
    OtherSubject(PublicKey),
    #[error("it is good only for the agent {0:?}")]
    OtherAgent(String),
    #[error("it is good once, and has been used")]
    Spent,
    #[error("its issuer {0} is no authority of this law")]
    UnknownIssuer(PublicKey),
}

impl Certificate {
    /// Signs the claims.
    pub fn issue(authority: &SecretKey, claims: Claims) -> Self {
        let issuer = authority.public();
        Self { issuer, signature: authority.sign(&message(issuer, &claims)), claims }
    }

    /// Checks all that needs neither a law nor a memory, for an agent whose actor proved `key`.
    pub fn check(
        &self,
        agent: &str,
        key: Option<PublicKey>,
        now: u64,
    ) -> Result<(), CertificateError> {
        let Claims { subject, expires, once_for, .. } = &self.claims;
        if !self.signature.is_by(self.issuer, &message(self.issuer, &self.claims)) {
            Err(CertificateError::Forged)
        } else if *expires <= now {
            Err(CertificateError::Expired(*expires))
        } else if key != Some(*subject) {
            Err(CertificateError::OtherSubject(*subject))
        } else if let Some(other) = once_for.as_ref().filter(|&named| named != agent) {
            Err(CertificateError::OtherAgent(other.clone()))
        } else {
            Ok(())
        }
    }

    /// Identifies it by what was signed, so that another spelling of it is not another certificate.
    pub fn digest(&self) -> Digest {
        Digest::of([message(self.issuer, &self.claims).as_slice()])
    }
}

fn message(issuer: PublicKey, claims: &Claims) -> Vec<u8> {
    let mut message = b"lgi-certificate-v1".to_vec();
    lgi_abi::encode(&(issuer, claims), &mut message);
    message
}
