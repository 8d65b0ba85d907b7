//! Actors on real connections, who move money under `budget`.

use std::fs;
use std::path::Path;
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use lgi_client::{Client, Error};
use lgi_faults::server::{Server, federation};
use lgi_protocol::TermBuf;
use lgi_protocol::api::{Adoption, Batch, Code, Outcome, Send, Sent};
use lgi_test_support::{Draft, term};
use tempfile::TempDir;

/// Linked servers, and the folder that they keep their data in.
pub(crate) struct Site {
    pub(crate) servers: Vec<Server>,
    pub(crate) folder: TempDir,
}

impl Site {
    /// The folder is beside the binary, since a temporary one may be in memory.
    pub(crate) fn new(lgi: &Path, names: &[&'static str]) -> Result<Self> {
        Self::on(None, lgi, names)
    }

    /// The same with the first one's store in a database.
    pub(crate) fn on(database: Option<&str>, lgi: &Path, names: &[&'static str]) -> Result<Self> {
        let folder = tempfile::tempdir_in(lgi.parent().context("lgi is in no folder")?)?;
        Ok(Self { servers: federation(lgi, folder.path(), names, database)?, folder })
    }

    /// Senders at the first server, and their receivers at the last.
    pub(crate) fn pairs(&self, prefix: &str, count: usize) -> Result<Vec<Pair>> {
        let adopt = |server: &Server, name: String| {
            let client = server.adopt(&format!("{name}@{}", server.name), 1 << 50)?;
            anyhow::Ok(Actor { name, client })
        };
        let (first, last) = (&self.servers[0], self.servers.last().unwrap());
        let pair = |n| {
            let (from, to) =
                (adopt(first, format!("{prefix}-s{n}"))?, adopt(last, format!("{prefix}-r{n}"))?);
            let send = send(&format!("{}@{}", to.name, last.name), term("send-budget(1)"));
            Ok(Pair { from, to, send })
        };
        (0..count).map(pair).collect()
    }

    /// Loads a law of one module at the first server, and makes an agent under it.
    pub(crate) fn under(&self, law: &Draft, name: &str) -> Result<Actor> {
        Self::actor(&self.servers[0], &[law.file()], name)
    }

    /// The same for any server and chain.
    pub(crate) fn actor(server: &Server, chain: &[Vec<u8>], name: &str) -> Result<Actor> {
        let files: Vec<_> = chain.iter().map(Vec::as_slice).collect();
        let law = server.operator()?.load(&files, &[])?.id.to_string();
        let adoption = Adoption { name: name.into(), law, ..Adoption::default() };
        let adopted = server.newcomer()?.adopt(&adoption)?.map_err(anyhow::Error::msg)?;
        Ok(Actor { name: name.into(), client: server.with(adopted.token) })
    }
}

pub(crate) struct Actor {
    pub(crate) name: String,
    pub(crate) client: Client,
}

impl Actor {
    pub(crate) fn send(&self, send: &Send) {
        assert_eq!(self.client.send(&self.name, send).unwrap(), Outcome::Accepted);
    }
}

pub(crate) struct Pair {
    pub(crate) from: Actor,
    pub(crate) to: Actor,
    pub(crate) send: Send,
}

impl Pair {
    /// Sends so many messages, `batch` to a request, and waits when it is told to.
    pub(crate) fn send_all(&self, mut count: usize, batch: usize) -> Result<()> {
        let Actor { name, client } = &self.from;
        while count > 0 {
            let sends = vec![self.send.clone(); batch.min(count)];
            let results = match (batch > 1).then(|| client.send_all(name, &Batch { sends })) {
                Some(results) => results,
                None => client.send(name, &self.send).map(|outcome| vec![Sent::Ruled(outcome)]),
            };
            let results = match results {
                Err(Error::Problem(problem)) => vec![Sent::Problem(problem)],
                results => results?,
            };
            let before = count;
            for result in &results {
                match result {
                    Sent::Ruled(Outcome::Accepted) => count -= 1,
                    Sent::Problem(problem) if problem.error == Code::Busy => {}
                    other => bail!("a send failed: {other:?}"),
                }
            }
            if before - count < results.len() {
                sleep(Duration::from_millis(10));
            }
        }
        Ok(())
    }

    /// Receives and acknowledges so many.
    pub(crate) fn receive_all(&self, mut count: usize) -> Result<()> {
        let Actor { name, client } = &self.to;
        while count > 0 {
            let mail = client.mail(name, 0, 60)?;
            ensure!(mail.iter().all(|it| it.message == self.send.message), "a message was changed");
            client.acknowledge(name, mail.last().context("a message is lost")?.seq)?;
            count = count.checked_sub(mail.len()).context("a message came twice")?;
        }
        Ok(())
    }
}

/// Messages a second, from the first send to the last acknowledgement. Each pair has so many
/// connections that send, and each of those sends so many messages.
pub(crate) fn stream(pairs: &[Pair], connections: usize, each: usize, batch: usize) -> Result<f64> {
    let start = Instant::now();
    thread::scope(|scope| {
        let mut actors = Vec::new();
        for pair in pairs {
            actors
                .extend((0..connections).map(|_| scope.spawn(move || pair.send_all(each, batch))));
            actors.push(scope.spawn(move || pair.receive_all(connections * each)));
        }
        actors.into_iter().try_for_each(|actor| actor.join().unwrap())
    })?;
    Ok((pairs.len() * connections * each) as f64 / start.elapsed().as_secs_f64())
}

pub(crate) fn send(to: &str, message: TermBuf) -> Send {
    Send { to: to.into(), message, idempotency_key: None }
}

/// A line of the kernel's status for a server, in MiB: `VmRSS` now, or `VmHWM` at its highest.
pub(crate) fn memory(server: &Server, field: &str) -> Result<f64> {
    let status = fs::read_to_string(server.proc()?.join("status"))?;
    let line = status.lines().find(|line| line.starts_with(field)).context("no such field")?;
    Ok(line.split_whitespace().nth(1).context("no value")?.parse::<f64>()? / 1024.0)
}
