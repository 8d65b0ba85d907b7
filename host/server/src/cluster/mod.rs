//! Several processes on one database. Each rules for the shards that it has leased, and passes
//! other requests to the process that has them.

mod inner;
mod route;
mod tenant;

use std::net::SocketAddr;
use std::sync::Arc;

use lgi_controller::{Controller, Shard, Shards};
use lgi_postgres::{Address, Lease, Process};
use lgi_protocol::Digest;
use lgi_protocol::api::{Code, Membership, Problem};

pub(crate) use inner::{Colleagues, serve};
pub(crate) use route::route;
pub(crate) use tenant::Tenant;

/// A store that other processes may share.
#[derive(Clone, Debug)]
pub struct Shared {
    /// Where it is.
    pub database: Address,
    /// Where this process listens for the others. Port 0 takes any free one.
    pub listen: SocketAddr,
}

/// What a process knows of the whole controller, as of its last look.
#[derive(Clone, PartialEq)]
pub(crate) struct Standing {
    pub(crate) mine: Shards,
    /// Of all processes. There are none on a store that is not shared.
    leases: Arc<[Lease]>,
    pub(crate) operator_token: Digest,
    pub(crate) adoption_token: Digest,
    pub(crate) membership: Option<Membership>,
}

impl Standing {
    pub(crate) fn read(controller: &mut Controller, mine: Shards) -> Result<Self, Problem> {
        let tokens = controller.credentials()?;
        let [operator_token, adoption_token] =
            tokens.ok_or_else(|| Code::Unavailable.because("the store has no tokens"))?;
        Ok(Self {
            mine,
            leases: Arc::default(),
            operator_token,
            adoption_token,
            membership: controller.membership()?,
        })
    }

    /// The other process that has a shard.
    pub(crate) fn holder(&self, shard: Shard) -> Option<Process> {
        self.leases.iter().find(|it| it.shard == shard.number() && !it.is_ours).map(|it| it.holder)
    }

    fn knows(&self, address: SocketAddr) -> bool {
        self.leases.iter().any(|lease| lease.holder.address == address)
    }
}

/// Whether the same may well work the next time.
pub(crate) fn is_passing(problem: &Problem) -> bool {
    matches!(problem.error, Code::Unavailable | Code::Elsewhere)
}
