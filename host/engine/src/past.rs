//! What a chain was before it was upgraded.

use lgi_abi::{LawId, Level};
use lgi_protocol::Digest;
use lgi_protocol::limits::{CHAIN_DEPTH, FORMER_IDS};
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

    /// The level that has had this id.
    pub fn level_of(&self, id: LawId) -> Option<Level> {
        self.find(id).map(|former| former.level)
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

    /// Comes within the limit at the expense of the levels below `level`, deepest and oldest first,
    /// so that their own upgrades cannot use up a superior's. Each keeps its first id.
    pub(crate) fn make_room(&mut self, level: Level) {
        for below in (level + 1..CHAIN_DEPTH as Level).rev() {
            let (surplus, mut seen) = (self.former.len().saturating_sub(FORMER_IDS), 0);
            self.former.retain(|former| {
                seen += usize::from(former.level == below);
                former.level != below || !(2..2 + surplus).contains(&seen)
            });
        }
    }

    /// The id of a level's first version, given the ids that the levels have now.
    pub(crate) fn first(&self, ids: &[LawId], level: Level) -> Option<LawId> {
        let oldest = self.former.iter().find(|former| former.level == level);
        oldest.map(|former| former.id).or(ids.get(usize::from(level)).copied())
    }
}
