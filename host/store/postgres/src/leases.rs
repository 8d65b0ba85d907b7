//! Which process has which shard.

use std::net::SocketAddr;
use std::time::Duration;

use lgi_store::Error;
use tokio_postgres::Row;
use tokio_postgres::types::Type;

use crate::Postgres;
use crate::connection::failure;

/// For how long a process keeps its shards after it has last tended them, by the database's clock.
pub const LEASE: Duration = Duration::from_secs(5);

/// Where a process is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Process {
    /// For the others.
    pub address: SocketAddr,
    /// For peers.
    pub links: Option<SocketAddr>,
}

/// One that has not run out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lease {
    /// From 0 to 63.
    pub shard: u8,
    /// It rises whenever the shard changes hands.
    pub epoch: i64,
    /// Whether this process holds it.
    pub is_ours: bool,
    /// Who does.
    pub holder: Process,
}

impl Postgres {
    /// Renews this process's leases, and does its part in spreading the shards evenly. From now on a
    /// commit is stale unless it still has just those that this gives as its own. One that is leaving
    /// hands them all on.
    pub fn tend(&self, us: Process, is_leaving: bool) -> Result<Vec<Lease>, Error> {
        let mut session = self.session();
        let (id, address, links) =
            (session.id, us.address.to_string(), us.links.map(|it| it.to_string()));
        let time = if is_leaving { 0 } else { LEASE.as_millis() as i32 };
        session.held = Default::default();
        let rows = session.with(|connection| {
            let us = [(&id as _, Type::INT8), (&address as _, Type::TEXT), (&links as _, Type::TEXT), (&time as _, Type::INT4)];
            connection.query("CALL lgi.renew($1, $2, $3, $4)", &us)?;
            let select = "SELECT shard, epoch, process = $1, address, links
                FROM lgi.leases JOIN lgi.processes ON id = process WHERE leases.until > clock_timestamp() ORDER BY shard";
            connection.query(select, &[(&id, Type::INT8)])
        })?;
        let leases: Vec<_> = rows.iter().map(lease).collect::<Result<_, _>>()?;
        session.held =
            leases.iter().filter(|it| it.is_ours).map(|it| (i16::from(it.shard), it.epoch)).unzip();
        Ok(leases)
    }

    /// Whether some process is serving from it.
    pub fn is_in_use(&self) -> Result<bool, Error> {
        let select = "SELECT 1 FROM lgi.processes WHERE until > clock_timestamp()";
        Ok(self.session().with(|connection| connection.script(select))?.is_some())
    }
}

fn lease(row: &Row) -> Result<Lease, Error> {
    let read = || {
        Ok((row.try_get(0)?, row.try_get(1)?, row.try_get(2)?, row.try_get(3)?, row.try_get(4)?))
    };
    let (shard, epoch, is_ours, address, links): (i16, _, _, &str, Option<&str>) =
        read().map_err(failure)?;
    let parse = |text: &str| {
        text.parse().map_err(|_| Error::Failed("a process has no usable address".to_owned()))
    };
    let holder = Process { address: parse(address)?, links: links.map(parse).transpose()? };
    Ok(Lease { shard: shard as u8, epoch, is_ours, holder })
}
