//! Keeps the controller's shards the same as the process's leases. It runs on the controller's
//! thread, between commits, so a process whose controller hangs loses them.

use std::time::{Duration, Instant};

use lgi_controller::{Controller, Shard, Shards};
use lgi_postgres::{LEASE, Lease, Postgres, Process};
use lgi_protocol::api::{Code, Problem};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::Standing;

/// The longest and the shortest time between two looks at the leases.
const LOOKS: [Duration; 2] = [LEASE.checked_div(10).unwrap(), Duration::from_millis(20)];

pub(crate) struct Tenant {
    store: Postgres,
    us: Process,
    stopping: CancellationToken,
    looked: Option<Instant>,
    /// The leases that the controller works under, unless it has to start afresh.
    held: Option<Vec<Lease>>,
    /// Whether there may be parcels.
    is_awaited: bool,
}

impl Tenant {
    pub(crate) fn new(store: Postgres, us: Process, stopping: CancellationToken) -> Self {
        Self { store, us, stopping, looked: None, held: None, is_awaited: true }
    }

    /// How long it can do without [`attend`](Self::attend).
    pub(crate) fn patience(&self) -> Duration {
        match self.looked {
            Some(looked) if !self.is_awaited => LOOKS[0].saturating_sub(looked.elapsed()),
            _ => Duration::ZERO,
        }
    }

    /// Looks at the leases if that is due or, `in_haste`, not too soon. Then it takes in parcels, if
    /// it has looked or was `nudged`. Returns whether the controller has started afresh.
    pub(crate) fn attend(
        &mut self,
        controller: &mut Controller,
        standing: &watch::Sender<Standing>,
        (in_haste, nudged): (bool, bool),
    ) -> Result<bool, Problem> {
        let pause = if in_haste { LOOKS[1] } else { LOOKS[0] };
        let is_due = self.held.is_none() || self.looked.is_none_or(|it| it.elapsed() >= pause);
        let is_awaited = std::mem::take(&mut self.is_awaited) || is_due || nudged;
        let is_afresh = is_due && self.look(controller, standing)?;
        self.is_awaited = is_awaited && controller.collect()?;
        Ok(is_afresh)
    }

    /// After a failed commit the controller has no shards, until this gives them back.
    pub(crate) fn recover(
        &mut self,
        controller: &mut Controller,
        standing: &watch::Sender<Standing>,
        may_work: bool,
    ) {
        self.held = None;
        self.is_awaited = may_work && self.look(controller, standing).is_ok();
    }

    /// Hands its shards on. If that fails, they pass when the leases run out.
    pub(crate) fn leave(&self) {
        drop(self.store.tend(self.us, true));
    }

    fn look(
        &mut self,
        controller: &mut Controller,
        standing: &watch::Sender<Standing>,
    ) -> Result<bool, Problem> {
        self.looked = Some(Instant::now());
        let before = self.held.take();
        let leases = self.store.tend(self.us, self.stopping.is_cancelled());
        // Without leases the store would fence nothing.
        let leases = leases.map_err(|error| {
            drop(controller.reshard(Shards::default()));
            Code::Unavailable.because(error)
        })?;
        let held: Vec<_> = leases.iter().copied().filter(|lease| lease.is_ours).collect();
        let mine = held.iter().map(|lease| Shard::numbered(lease.shard)).collect();
        let is_afresh = before.as_ref() != Some(&held);
        if is_afresh {
            controller.reshard(mine)?;
        }
        let now = Standing { leases: leases.into(), ..Standing::read(controller, mine)? };
        if standing.borrow().mine != mine {
            tracing::info!(
                "this process has {} of the {} shards",
                held.len(),
                Shards::ALL.iter().count()
            );
        }
        standing.send_if_modified(|old| std::mem::replace(old, now.clone()) != now);
        self.held = Some(held);
        Ok(is_afresh)
    }
}
