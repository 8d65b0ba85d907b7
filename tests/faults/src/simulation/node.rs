//! A machine: a store that outlives its controller, and fails when it is told to.

use std::collections::BTreeMap;
use std::mem;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::Context;
use lgi_controller::{Controller, Greeted, Retention};
use lgi_engine::Engine;
use lgi_protocol::Digest;
use lgi_protocol::api::Problem;
use lgi_store::{Batch, Error, Memory, Row, Snapshot, Store};

/// Short enough that actors are disconnected in the middle of a request.
const IDLE_MS: u64 = 8000;
/// Small enough that most journals lose their start.
const JOURNAL_BYTES: u64 = 16 << 10;

/// `A` is an answer to an actor.
pub(super) struct Node<A> {
    pub(super) name: &'static str,
    /// How far its clock is ahead.
    pub(super) skew: u64,
    pub(super) process: Option<Process<A>>,
    disk: Disk,
}

/// All that a crash takes.
pub(super) struct Process<A> {
    pub(super) controller: Controller,
    /// Its connections, by the index of the peer.
    pub(super) peers: BTreeMap<usize, Greeted>,
    /// What waits for the next commit, as in the server.
    pub(super) held: Vec<Held<A>>,
}

pub(super) enum Held<A> {
    /// To the node with this index.
    Frame(usize, Vec<u8>),
    Answer(A),
}

/// How the store fails next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mishap {
    CommitIsLost,
    CommitIsKeptButFails,
    /// After so many that work.
    ReadFails(u32),
}

impl<A> Node<A> {
    pub(super) fn new(name: &'static str) -> Self {
        Self { name, skew: 0, process: None, disk: Disk::default() }
    }

    pub(super) fn start(
        &mut self,
        engine: &Engine,
        entropy: u128,
    ) -> Result<&mut Controller, Problem> {
        let entropy = Digest::of([entropy.to_be_bytes().as_slice()]);
        let mut controller =
            Controller::open(Box::new(self.disk.clone()), engine.clone(), entropy)?;
        controller.set_idle(IDLE_MS);
        controller.set_retention(Retention { bytes: JOURNAL_BYTES, ..Retention::default() });
        let process = Process { controller, peers: BTreeMap::new(), held: Vec::new() };
        Ok(&mut self.process.insert(process).controller)
    }

    pub(super) fn running(&mut self) -> anyhow::Result<&mut Controller> {
        self.process.as_mut().map(|process| &mut process.controller).context("not running")
    }

    /// Gives the one that it replaces.
    pub(super) fn plant(&self, mishap: Option<Mishap>) -> Option<Mishap> {
        self.disk.with_mishap(|planted| mem::replace(planted, mishap))
    }
}

#[derive(Clone, Default)]
struct Disk {
    rows: Memory,
    mishap: Arc<Mutex<Option<Mishap>>>,
}

impl Disk {
    fn with_mishap<T>(&self, work: impl FnOnce(&mut Option<Mishap>) -> T) -> T {
        work(&mut self.mishap.lock().unwrap_or_else(PoisonError::into_inner))
    }

    fn readable(&mut self) -> Result<&mut Memory, Error> {
        let failure = self.with_mishap(|mishap| match mishap {
            Some(Mishap::ReadFails(left @ 1..)) => {
                *left -= 1;
                None
            }
            _ => mishap.take_if(|mishap| matches!(mishap, Mishap::ReadFails(_))),
        });
        failure.map_or(Ok(&mut self.rows), |mishap| Err(Error::Failed(format!("{mishap:?}"))))
    }
}

impl Store for Disk {
    fn get(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        self.readable()?.get(key)
    }

    fn scan(&mut self, keys: Range<&[u8]>, limit: usize) -> Result<Vec<Row>, Error> {
        self.readable()?.scan(keys, limit)
    }

    fn commit(&mut self, batch: &Batch) -> Result<(), Error> {
        let mishap =
            self.with_mishap(|m| m.take_if(|mishap| !matches!(mishap, Mishap::ReadFails(_))));
        if mishap != Some(Mishap::CommitIsLost) {
            self.rows.commit(batch)?;
        }
        mishap.map_or(Ok(()), |mishap| Err(Error::Failed(format!("{mishap:?}"))))
    }

    fn snapshot(&mut self) -> Result<Snapshot, Error> {
        self.readable()?.snapshot()
    }
}
