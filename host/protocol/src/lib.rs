//! Keys, tokens and certificates, as lgi's programs exchange them and keep them in files. A program
//! that is handed certificates checks them with a [`Verifier`]. It knows nothing of Wasm, so a client
//! needs no engine.
//!
//! What this documentation does not show is for lgi's own crates, and may change in any release. That
//! includes the Rust types of the HTTP API, though not its JSON.

#[doc(hidden)]
pub mod api;
mod certificate;
mod key;
#[doc(hidden)]
pub mod law_server;
#[doc(hidden)]
pub mod limits;
#[cfg(feature = "schema")]
mod schema;
mod seal;
#[doc(hidden)]
pub mod text;
mod token;
mod verify;
mod x509;

pub use api::Code;
pub use certificate::{Certificate, CertificateError, Claims, Maker};
#[doc(hidden)]
pub use key::{LawSignature, Succession};
pub use key::{SecretKey, Signature};
pub use lgi_abi::{LawId, PublicKey, TermBuf};
pub use seal::Seal;
pub use token::Token;
pub use verify::{Verifier, VerifyError};
pub use x509::{Bytes, X509, X509Error};

use std::time::Duration;

use sha2::Digest as _;

lgi_abi::hex_bytes!(
    /// A SHA-256 hash.
    Digest, 32, "a hash"
);

impl Digest {
    /// The hash of the parts, one after another.
    pub fn of<'a>(parts: impl IntoIterator<Item = &'a [u8]>) -> Self {
        let hasher = parts.into_iter().fold(sha2::Sha256::new(), sha2::Sha256::chain_update);
        Self(hasher.finalize().into())
    }

    /// Thirty-two bytes that nobody can guess.
    pub fn random() -> Result<Self, NoRandomness> {
        let mut bytes = [0; 32];
        getrandom::fill(&mut bytes).map_err(NoRandomness)?;
        Ok(Self(bytes))
    }
}

/// A length of time as lgi counts it. One that is too long is the longest there is.
#[doc(hidden)]
pub fn milliseconds(time: Duration) -> u64 {
    time.as_millis().try_into().unwrap_or(u64::MAX)
}

/// The operating system gave no random bytes.
#[derive(Debug, thiserror::Error)]
#[error("the system gave no random bytes: {0}")]
pub struct NoRandomness(getrandom::Error);
