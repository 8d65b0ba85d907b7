//! X.509 certificates as evidence for a certificate about an actor.

mod attributes;
mod error;
mod import;

use std::time::Duration;

use crate::limits::{X509_BYTES, X509_CHAIN};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use rustls::SignatureScheme;
use rustls::pki_types::{CertificateDer, SignatureVerificationAlgorithm, UnixTime};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use webpki::{ALL_VERIFICATION_ALGS, EndEntityCert, KeyUsage, aws_lc_rs};
use x509_parser::prelude::{ASN1Time, FromDer, X509Certificate};

pub use error::X509Error;

use crate::{CertificateError, Claims, Digest, PublicKey};

/// How each kind of key makes a proof, and how that is checked.
static PROOFS: [(SignatureScheme, &dyn SignatureVerificationAlgorithm); 5] = [
    (SignatureScheme::ED25519, aws_lc_rs::ED25519),
    (SignatureScheme::ECDSA_NISTP256_SHA256, aws_lc_rs::ECDSA_P256_SHA256),
    (SignatureScheme::ECDSA_NISTP384_SHA384, aws_lc_rs::ECDSA_P384_SHA384),
    (SignatureScheme::ECDSA_NISTP521_SHA512, aws_lc_rs::ECDSA_P521_SHA512),
    (SignatureScheme::RSA_PKCS1_SHA256, aws_lc_rs::RSA_PKCS1_2048_8192_SHA256),
];

/// A CA's word on who holds a key, and that key's word on which actor it is.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct X509 {
    /// In DER, the leaf first and the CA last.
    pub chain: Vec<Bytes>,
    /// The leaf key's signature over `lgi-x509-v1` and the actor's public key.
    pub proof: Bytes,
}

/// Bytes that are base64 in JSON.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bytes(pub Vec<u8>);

impl X509 {
    /// Checks that it shows, at `now`, just this issuer and these claims.
    pub(crate) fn check(
        &self,
        issuer: PublicKey,
        claims: &Claims,
        now: u64,
    ) -> Result<(), CertificateError> {
        let chain = Chain::parse(&self.chain)?;
        if issuer != chain.ca.as_issuer() || *claims != chain.claims(claims.subject)? {
            return Err(CertificateError::Forged);
        }
        // webpki takes the CA as given, and does not look at its dates.
        let begins = chain.all().map(|it| milliseconds(it.fields.validity().not_before)).max();
        if let Some(begins) = begins.filter(|&begins| now < begins) {
            return Err(X509Error::NotYetValid(begins).into());
        }
        if claims.expires <= now {
            return Err(CertificateError::Expired(claims.expires));
        }
        Ok(chain.verify(&message(claims.subject), &self.proof.0, now)?)
    }
}

/// A chain that can be read. Nothing in it is believed until it is verified.
struct Chain<'a> {
    leaf: Parsed<'a>,
    intermediates: Vec<Parsed<'a>>,
    ca: Parsed<'a>,
}

impl<'a> Chain<'a> {
    fn parse(chain: &'a [Bytes]) -> Result<Self, X509Error> {
        if chain.len() > X509_CHAIN {
            return Err(X509Error::TooLong);
        }
        let parsed = (1..).zip(chain).map(|(number, der)| Parsed::new(number, &der.0));
        let mut parsed = parsed.collect::<Result<Vec<_>, _>>()?.into_iter();
        let (leaf, ca) = parsed.next().zip(parsed.next_back()).ok_or(X509Error::TooShort)?;
        Ok(Self { leaf, intermediates: parsed.collect(), ca })
    }

    fn issuers(&self) -> impl Iterator<Item = &Parsed<'a>> {
        self.intermediates.iter().chain([&self.ca])
    }

    fn all(&self) -> impl Iterator<Item = &Parsed<'a>> {
        [&self.leaf].into_iter().chain(self.issuers())
    }

    fn claims(&self, subject: PublicKey) -> Result<Claims, X509Error> {
        let ends = self.all().map(|it| milliseconds(it.fields.validity().not_after));
        Ok(Claims {
            subject,
            attributes: attributes::of(self)?,
            expires: ends.min().unwrap_or_default(),
            once_for: None,
            serial: self.leaf.fingerprint(),
            maker: None,
        })
    }

    fn verify(&self, message: &[u8], proof: &[u8], now: u64) -> Result<(), X509Error> {
        self.check_roles()?;
        let leaf = EndEntityCert::try_from(&self.leaf.der)?;
        let anchors = [webpki::anchor_from_trusted_cert(&self.ca.der)?];
        let between: Vec<_> = self.intermediates.iter().map(|it| it.der.clone()).collect();
        let now = UnixTime::since_unix_epoch(Duration::from_millis(now));
        let usage = KeyUsage::client_auth();
        leaf.verify_for_usage(ALL_VERIFICATION_ALGS, &anchors, &between, now, usage, None, None)?;
        let proves = |&(_, algorithm): &_| leaf.verify_signature(algorithm, message, proof).is_ok();
        if PROOFS.iter().any(proves) { Ok(()) } else { Err(X509Error::BadProof) }
    }

    /// What webpki leaves out: every key usage, and the CA's own basic constraints.
    fn check_roles(&self) -> Result<(), X509Error> {
        if self.leaf.fields.is_ca() {
            return Err(X509Error::LeafIsCa);
        }
        let usage = self.leaf.fields.key_usage();
        if !usage.is_ok_and(|usage| usage.is_none_or(|it| it.value.digital_signature())) {
            return Err(X509Error::OtherUsage);
        }
        self.issuers().try_for_each(Parsed::check_is_ca)?;
        let constraints = self.ca.fields.basic_constraints().ok().flatten();
        match constraints.and_then(|it| it.value.path_len_constraint) {
            Some(most) if self.intermediates.len() > most as usize => Err(X509Error::TooDeep),
            _ => Ok(()),
        }
    }
}

struct Parsed<'a> {
    /// Its place in the chain, from 1.
    number: usize,
    der: CertificateDer<'a>,
    fields: X509Certificate<'a>,
}

impl<'a> Parsed<'a> {
    fn new(number: usize, der: &'a [u8]) -> Result<Self, X509Error> {
        if der.len() > X509_BYTES {
            return Err(X509Error::TooLarge(number));
        }
        match X509Certificate::from_der(der) {
            Ok(([], fields)) => Ok(Self { number, der: der.into(), fields }),
            _ => Err(X509Error::Malformed(number)),
        }
    }

    fn fingerprint(&self) -> Digest {
        Digest::of([self.der.as_ref()])
    }

    /// Nobody knows a private key for a hash, nor a certificate whose hash is a given key, so
    /// neither kind of issuer can speak as the other.
    fn as_issuer(&self) -> PublicKey {
        PublicKey(self.fingerprint().0)
    }

    fn check_is_ca(&self) -> Result<(), X509Error> {
        let usage = self.fields.key_usage();
        let signs = usage.is_ok_and(|usage| usage.is_none_or(|it| it.value.key_cert_sign()));
        if signs && self.fields.is_ca() { Ok(()) } else { Err(X509Error::NoCa(self.number)) }
    }
}

fn message(subject: PublicKey) -> Vec<u8> {
    [b"lgi-x509-v1", subject.0.as_slice()].concat()
}

/// A time before 1970 is as long past as lgi can say.
fn milliseconds(time: ASN1Time) -> u64 {
    u64::try_from(time.timestamp()).unwrap_or_default().saturating_mul(1000)
}

impl Serialize for Bytes {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        if to.is_human_readable() {
            to.serialize_str(&BASE64_STANDARD.encode(&self.0))
        } else {
            to.serialize_bytes(&self.0)
        }
    }
}

impl<'de> Deserialize<'de> for Bytes {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        if from.is_human_readable() {
            let bytes = BASE64_STANDARD.decode(String::deserialize(from)?);
            bytes
                .map(Self)
                .map_err(|_| de::Error::custom("an X.509 chain and its proof are base64"))
        } else {
            <&[u8]>::deserialize(from).map(|bytes| Self(bytes.to_vec()))
        }
    }
}
