//! What identifies a chain to someone who does not have its modules.

use lgi_abi::limits::{CHAIN_DEPTH, SIGNATURES};
use lgi_abi::{LawId, Lineage, Signer};
use lgi_protocol::{Digest, LawSignature};
use serde::{Deserialize, Serialize};

/// The hash of each module of a chain, root first, and the signatures on its levels.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pedigree {
    /// The hashes.
    pub modules: Vec<Digest>,
    /// The signatures.
    pub signatures: Vec<LawSignature>,
}

impl Pedigree {
    /// Whether a chain can have this one, and each signature is a genuine one on one of its levels.
    pub fn is_genuine(&self) -> bool {
        (1..=CHAIN_DEPTH).contains(&self.modules.len()) && self.signatures.len() <= SIGNATURES && {
            let ids = self.lineage().ids;
            self.signatures.iter().all(|s| ids.contains(&s.id) && s.is_genuine())
        }
    }

    /// The ids that follow from the hashes, and the signers.
    pub fn lineage(&self) -> Lineage<'_> {
        Lineage { ids: ids(self.modules.iter().copied()), signers: signers(self.signatures.iter()) }
    }
}

/// The id of each level.
pub(crate) fn ids(modules: impl Iterator<Item = Digest>) -> Vec<LawId> {
    let next = |id: &mut LawId, module: Digest| {
        *id = LawId(Digest::of([b"lgi-law-v1".as_slice(), &id.0, &module.0]).0);
        Some(*id)
    };
    modules.scan(LawId([0; 32]), next).collect()
}

pub(crate) fn signers<'a>(signatures: impl Iterator<Item = &'a LawSignature>) -> Vec<Signer<'a>> {
    signatures.map(|signature| Signer { name: &signature.name, key: signature.signer }).collect()
}
