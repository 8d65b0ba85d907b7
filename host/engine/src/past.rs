//! What a chain was before it was upgraded.

use lgi_abi::{LawId, Level};
use lgi_protocol::Digest;
use serde::{Deserialize, Serialize};

/// The earlier versions of a chain's levels. The chain conforms to each, and keeps their signatures.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Past {
    /// Oldest first.
    pub(crate) former: Vec<Former>,
    /// The id of the whole law's first version, if that is another.
    pub(crate) origin: Option<LawId>,
}

/// One level, as it was. If a law has only gained levels, it is its last as that still is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Former {
    pub(crate) level: Level,
    pub(crate) id: LawId,
    pub(crate) module: Digest,
    pub(crate) version: u32,
}

impl Past {
    /// Whether some level has had this id.
    pub fn has(&self, id: LawId) -> bool {
        self.find(id).is_some()
    }

    /// Takes in what another account knows and this one does not.
    pub fn merge(&mut self, other: &Self) {
        self.extend(other.former.iter().copied());
        self.origin = self.origin.or(other.origin);
    }

    pub(crate) fn find(&self, id: LawId) -> Option<&Former> {
        self.former.iter().find(|former| former.id == id)
    }

    pub(crate) fn extend(&mut self, more: impl IntoIterator<Item = Former>) {
        for former in more {
            if !self.has(former.id) {
                self.former.push(former);
            }
        }
    }

    /// The id of a level's first version, given the ids that the levels have now.
    pub(crate) fn first(&self, ids: &[LawId], level: Level) -> Option<LawId> {
        let oldest = self.former.iter().find(|former| former.level == level);
        oldest.map(|former| former.id).or(ids.get(usize::from(level)).copied())
    }
}
