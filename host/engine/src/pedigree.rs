//! What identifies a chain to someone who does not have its modules.

use lgi_abi::{LawId, Level, Lineage, Signer};
use lgi_protocol::limits::{CHAIN_DEPTH, FORMER_IDS, NAME_BYTES, SIGNATURES};
use lgi_protocol::{Digest, LawSignature};
use serde::{Deserialize, Serialize};

use crate::Past;

/// The hash of each module of a chain, root first, and the signatures on its levels.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pedigree {
    /// The hashes.
    pub modules: Vec<Digest>,
    /// The signatures.
    pub signatures: Vec<LawSignature>,
    /// The modules' names, with `/` between them.
    pub path: String,
    /// What the chain was. Like the names, this is its controller's word.
    pub past: Past,
}

impl Pedigree {
    /// Whether a chain can have this one, and each signature is a genuine one on one of its levels.
    pub fn is_genuine(&self) -> bool {
        let is_within_limits = (1..=CHAIN_DEPTH).contains(&self.modules.len())
            && self.signatures.len() <= SIGNATURES
            && self.past.former.len() <= FORMER_IDS
            && self.path.len() <= CHAIN_DEPTH * (NAME_BYTES + 1);
        is_within_limits && {
            let ids = ids(self.modules.iter().copied());
            let is_ours = |id| ids.contains(&id) || self.past.has(id);
            self.signatures.iter().all(|it| is_ours(it.id) && it.is_genuine())
        }
    }

    /// The ids that follow from the hashes, and the signers.
    pub fn lineage(&self) -> Lineage<'_> {
        lineage(ids(self.modules.iter().copied()), &self.path, &self.past, self.signatures.iter())
    }

    /// The id of a level's first version, if there is such a level.
    pub fn first_id(&self, level: Level) -> Option<LawId> {
        self.past.first(&ids(self.modules.iter().copied()), level)
    }
}

/// The id of each level of the chain whose modules have these hashes.
pub fn ids(modules: impl Iterator<Item = Digest>) -> Vec<LawId> {
    let next = |id: &mut LawId, module: Digest| {
        *id = LawId(Digest::of([b"lgi-law-v1".as_slice(), &id.0, &module.0]).0);
        Some(*id)
    };
    modules.scan(LawId([0; 32]), next).collect()
}

pub(crate) fn lineage<'a>(
    ids: Vec<LawId>,
    path: &'a str,
    past: &Past,
    signatures: impl Iterator<Item = &'a LawSignature>,
) -> Lineage<'a> {
    Lineage {
        path,
        former: past.former.iter().map(|former| former.id).collect(),
        origin: past.origin.or(ids.last().copied()).unwrap_or(LawId([0; 32])),
        signers: signatures.map(|it| Signer { name: &it.name, key: it.signer }).collect(),
        ids,
    }
}
