//! Who may write which row, when several processes are one controller.

use std::ops::Range;

use crate::rows::{Key, Place, Table};

/// One of the parts over which agents are spread. One process has it at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Shard(u8);

/// A set of them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Shards(u64);

/// Who writes a row.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Owner {
    Shard(Shard),
    /// Any process, and every other must then read it anew.
    Edition,
    /// Any process. None remembers it.
    Nobody,
}

impl Shard {
    /// The one that also has the links, the endpoints and the trimming of the journal.
    pub const HUB: Self = Self(0);

    /// An agent's, by FNV-1a. Stores depend on this.
    pub fn of(name: impl AsRef<[u8]>) -> Self {
        let step = |hash: u64, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
        let hash = name.as_ref().iter().fold(0xcbf2_9ce4_8422_2325, step);
        // FNV's high bits hardly depend on the last byte.
        Self((hash.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 58) as u8)
    }

    /// The one of this number, counted round.
    pub fn numbered(number: u8) -> Self {
        Self(number % 64)
    }

    /// From 0 to 63.
    pub fn number(self) -> u8 {
        self.0
    }
}

impl Shards {
    /// Every one.
    pub const ALL: Self = Self(u64::MAX);

    /// Whether a shard is among them.
    pub fn has(self, shard: Shard) -> bool {
        self.0 >> shard.0 & 1 == 1
    }

    /// Each, in order.
    pub fn iter(self) -> impl Iterator<Item = Shard> {
        (0..64).map(Shard).filter(move |&shard| self.has(shard))
    }

    /// The numbers of each run of neighbours.
    pub(crate) fn runs(self) -> Vec<Range<u8>> {
        let numbers: Vec<_> = self.iter().map(Shard::number).collect();
        let runs = numbers.chunk_by(|a, b| a + 1 == *b);
        runs.filter_map(|run| Some(*run.first()?..run.last()? + 1)).collect()
    }
}

impl FromIterator<Shard> for Shards {
    fn from_iter<I: IntoIterator<Item = Shard>>(shards: I) -> Self {
        Self(shards.into_iter().fold(0, |set, shard| set | 1 << shard.0))
    }
}

impl Place {
    pub(crate) fn shard(&self) -> Shard {
        match self {
            Self::Here(name) => Shard::of(name),
            Self::Abroad { .. } | Self::Endpoint(_) => Shard::HUB,
        }
    }
}

impl Key {
    pub(crate) fn shard(self, shard: Shard) -> Self {
        self.bytes(&[shard.0])
    }

    pub(crate) fn owner(&self) -> Owner {
        use Table::*;
        let name_at = |start| {
            let name = self
                .rest()
                .get(start..)
                .and_then(|rest: &[u8]| rest.split(|&byte| byte == 0).next());
            Owner::Shard(Shard::of(name.unwrap_or_default()))
        };
        match self.rest().first() {
            _ if self.is_in(&[Agent, State, Mail, Answer, Returned, Unread]) => name_at(0),
            _ if self.is_in(&[Timer, Stuck]) => name_at(size_of::<u64>()),
            Some(b'h') if self.is_in(&[Queue, Line]) => name_at(1),
            Some(&number) if self.is_in(&[Clock, Census, Account]) => {
                Owner::Shard(Shard::numbered(number))
            }
            _ if self.is_in(&[Spent, Saved, Moving, Parcels, Edition]) => Owner::Nobody,
            _ if self.is_in(&[
                Format,
                Migration,
                Credentials,
                Module,
                Law,
                Secret,
                Name,
                Certificates,
                Peer,
                Endpoint,
                Membership,
            ]) =>
            {
                Owner::Edition
            }
            _ => Owner::Shard(Shard::HUB),
        }
    }
}
