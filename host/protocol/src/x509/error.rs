//! Why X.509 certificates are not good, in words that say what to mend.

use crate::limits::{X509_BYTES, X509_CHAIN};
use crate::text;

/// What is wrong with an X.509 chain, its proof or its files. A number is a place in the chain.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
#[non_exhaustive]
pub enum X509Error {
    #[error("an X.509 chain needs the leaf, any intermediates and then the CA")]
    TooShort,
    #[error("an X.509 chain has at most {X509_CHAIN} certificates")]
    TooLong,
    #[error("X.509 certificate {0} has more than {X509_BYTES} bytes")]
    TooLarge(usize),
    #[error("X.509 certificate {0} is malformed")]
    Malformed(usize),
    #[error("the leaf needs exactly one common name, and has {0}")]
    CommonNames(usize),
    #[error("a name in the leaf is malformed, or is neither UTF-8 nor ASCII")]
    UnreadableName,
    #[error("it is not good before {}", text::time(*.0))]
    NotYetValid(u64),
    #[error("the first X.509 certificate is a CA's, and must be the leaf")]
    LeafIsCa,
    #[error("X.509 certificate {0} is not a CA's, so it may sign no other")]
    NoCa(usize),
    #[error("the chain has more intermediates than a CA in it allows")]
    TooDeep,
    #[error("the chain's key usages do not allow signing as a client")]
    OtherUsage,
    #[error("no signatures lead from the leaf to the last X.509 certificate, which must be its CA")]
    NoPath,
    #[error("the leaf or an intermediate is not of X.509 version 3; issue it with an extension")]
    OldVersion,
    #[error("the chain uses a signature algorithm that is not supported, such as SHA-1")]
    Algorithm,
    #[error("a CA's name constraints do not allow the leaf's names, or cannot be checked")]
    NameConstraints,
    #[error("the X.509 chain does not verify: {0}")]
    Other(String),
    #[error(
        "the leaf's key did not sign for this subject; the key that was used may be another certificate's"
    )]
    BadProof,
    #[error("the PEM text is malformed")]
    Pem,
    #[error("it holds {0} X.509 certificates, and an authority is one: give the CA's alone")]
    NotOne(usize),
    #[error("the key is not an unencrypted RSA, ECDSA or Ed25519 private key in PEM")]
    UnusableKey,
}

impl From<webpki::Error> for X509Error {
    fn from(error: webpki::Error) -> Self {
        use webpki::Error::*;
        match error {
            UnknownIssuer
            | InvalidSignatureForPublicKey
            | UnsupportedSignatureAlgorithmForPublicKeyContext(_) => Self::NoPath,
            PathLenConstraintViolated => Self::TooDeep,
            RequiredEkuNotFoundContext(_) => Self::OtherUsage,
            UnsupportedCertVersion => Self::OldVersion,
            UnsupportedSignatureAlgorithmContext(_) => Self::Algorithm,
            NameConstraintViolation => Self::NameConstraints,
            other => Self::Other(other.to_string()),
        }
    }
}
