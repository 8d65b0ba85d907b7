//! What is kept of a password.

use argon2::{Algorithm, Argon2, Params, Version};
use lgi_protocol::Digest;
use serde::{Deserialize, Serialize};

/// Argon2id with 19 MiB and two passes. Stored hashes depend on it, so it is not left to a default.
const COST: Params = match Params::new(19 * 1024, 2, 1, None) {
    Ok(params) => params,
    Err(_) => unreachable!(),
};

/// The least that Argon2 takes, for a rehearsal, whose passwords are throwaways.
const TRIFLE: Params = match Params::new(Params::MIN_M_COST, 1, 1, None) {
    Ok(params) => params,
    Err(_) => unreachable!(),
};

/// A salted, slow hash. People choose passwords, so unlike a token one can be guessed.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Password {
    salt: Digest,
    hash: Digest,
}

impl Password {
    /// It is `None` only if there is no memory for the work.
    pub(crate) fn new(text: &str, salt: Digest, rehearsed: bool) -> Option<Self> {
        let mut hash = Digest([0; 32]);
        let argon =
            Argon2::new(Algorithm::Argon2id, Version::V0x13, if rehearsed { TRIFLE } else { COST });
        argon.hash_password_into(text.as_bytes(), &salt.0, &mut hash.0).ok()?;
        Some(Self { salt, hash })
    }

    pub(crate) fn is(self, text: &str, rehearsed: bool) -> bool {
        Self::new(text, self.salt, rehearsed) == Some(self)
    }
}
