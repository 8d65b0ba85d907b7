//! Three `lgi serve` processes on loopback move money, and are killed again and again.

use std::fmt;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread::{self, ScopedJoinHandle, sleep};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use lgi_client::{Client, Error};
use lgi_protocol::api::{Batch, Code, LinkStatus, Outcome, Sent};

use crate::books::{Book, audit, free_budget};
use crate::cast::{self, CONTROLLERS};
use crate::server::{self, Server};

const FUNDS: u64 = 1 << 50;
/// How long anything may go without progress.
const PATIENCE: Duration = Duration::from_secs(120);

/// A run that passed.
#[derive(Clone, Copy, Debug)]
pub struct Report {
    /// Transfers that were acknowledged, and delivered once and in order.
    pub delivered: u64,
    /// Those of them that crossed a link.
    pub crossed: u64,
    /// Transfers to nobody, which were refunded.
    pub refunded: u64,
    /// Requests that got no answer, and were repeated.
    pub retries: u64,
    /// How often a process that was serving was killed.
    pub kills: u64,
    /// How often one was killed while it started, on top of those.
    pub kills_at_start: u64,
    /// The sum of all budgets, which is what the bank gave.
    pub total: u64,
}

/// What the threads share.
#[derive(Default)]
struct Run {
    addresses: Vec<String>,
    /// The amount of the last transfer.
    amount: AtomicU64,
    acknowledged: AtomicU64,
    retries: AtomicU64,
    stop_sending: AtomicBool,
    stop_reading: AtomicBool,
}

/// Goes on until there have been so many transfers and kills, and then audits the books. After a
/// failure the data folders and logs are kept.
pub fn run(lgi: &Path, transfers: u64, kills: u64) -> Result<Report> {
    let folder = tempfile::tempdir()?;
    let result = run_in(folder.path(), lgi, transfers, kills);
    result.with_context(|| format!("the run failed; see {}", folder.keep().display()))
}

fn run_in(folder: &Path, lgi: &Path, transfers: u64, kills: u64) -> Result<Report> {
    let mut servers = server::federation(lgi, folder, CONTROLLERS.split_at(3).0)?;
    let mut actors = Vec::new();
    for server in &servers {
        for address in ["ann", "bob"].map(|name| format!("{name}@{}", server.name)) {
            actors.push((
                server.adopt(&address, FUNDS)?,
                server.operator()?,
                Book::new(address, FUNDS),
            ));
        }
    }
    let addresses = actors.iter().map(|(.., book)| book.address.clone()).collect();
    let run = &Run { addresses, ..Run::default() };
    let agents =
        || actors.iter().map(|(_, operator, book)| operator.agent(cast::name(&book.address)));

    let (books, (kills, kills_at_start)) = thread::scope(|scope| {
        let senders: Vec<_> =
            actors.iter().map(|(c, _, b)| scope.spawn(|| run.send(c, b.clone()))).collect();
        let readers: Vec<_> =
            actors.iter().map(|(c, _, b)| scope.spawn(|| run.read(c, b.clone()))).collect();
        let gave_up = || senders.iter().chain(&readers).any(ScopedJoinHandle::is_finished);
        let killed = kill(&mut servers, |done| {
            gave_up() || (done >= kills && run.acknowledged.load(Relaxed) >= transfers)
        });
        run.stop_sending.store(true, Relaxed);
        let sent = join(senders);
        let settled = wait("the last transfers", || {
            // Mail that is unread on a second look cannot have come after the first.
            let quiet =
                || agents().try_fold(true, |all, a| a.map(|a| all && a.in_flight + a.unread == 0));
            Ok(quiet()? && quiet()?)
        });
        run.stop_reading.store(true, Relaxed);
        let (killed, sent, read) = (killed?, sent?, join(readers)?);
        let books: Vec<_> =
            sent.into_iter().zip(read).map(|(sent, read)| sent.with_mail_of(read)).collect();
        settled.map(|()| (books, killed))
    })?;

    let budgets = agents().map(|agent| Ok(free_budget(&agent?))).collect::<Result<Vec<_>>>()?;
    let total = audit(&books, &budgets, false)?;
    for server in &servers {
        ensure!(server.operator()?.peers()?.iter().all(|peer| peer.status != LinkStatus::Halted));
    }
    let controller = |address: &str| address.split_once('@').map(|(_, at)| at.to_owned());
    let all =
        || books.iter().flat_map(|book| book.sent.iter().map(move |(to, _)| (&book.address, to)));
    let delivered = || all().filter(|(_, to)| run.addresses.contains(to));
    Ok(Report {
        delivered: delivered().count() as u64,
        crossed: delivered().filter(|(from, to)| controller(from) != controller(to)).count() as u64,
        refunded: (all().count() - delivered().count()) as u64,
        retries: run.retries.load(Relaxed),
        kills,
        kills_at_start,
        total,
    })
}

/// Gives the number of kills while serving, and while starting.
fn kill(servers: &mut [Server], is_enough: impl Fn(u64) -> bool) -> Result<(u64, u64)> {
    let (mut serving, mut starting) = (0, 0);
    let pause = |most| sleep(Duration::from_millis(fastrand::u64(..most)));
    while !is_enough(serving) {
        pause(600);
        // Mostly one, and at times two or all at once.
        fastrand::shuffle(servers);
        let victims = servers.split_at_mut(fastrand::usize(..12).saturating_sub(8).max(1)).0;
        victims.iter_mut().try_for_each(Server::kill)?;
        serving += victims.len() as u64;
        pause(100);
        for victim in victims {
            if fastrand::u8(..5) == 0 {
                victim.spawn()?;
                pause(60);
                victim.kill()?;
                starting += 1;
            }
            victim.start()?;
        }
    }
    Ok((serving, starting))
}

impl Run {
    fn send(&self, client: &Client, mut book: Book) -> Result<Book> {
        while !self.stop_sending.load(Relaxed) {
            let draw = |_| {
                let to = fastrand::choice(&self.addresses).context("no address")?;
                let to = if fastrand::u8(..50) == 0 { format!("not-{to}") } else { to.clone() };
                Ok((to, self.amount.fetch_add(1, Relaxed) + 1))
            };
            let mut transfers =
                (0..fastrand::usize(1..100)).map(draw).collect::<Result<Vec<_>>>()?;
            wait("a batch", || {
                let sends = transfers.iter().map(|(to, amount)| cast::transfer(to, *amount));
                let batch = Batch { sends: sends.collect::<Result<_>>()? };
                let answers = self.tolerate(client.send_all(cast::name(&book.address), &batch))?;
                // Once one is told to wait, so are those after it.
                let answers = answers.unwrap_or_default();
                let accepted = answers
                    .iter()
                    .take_while(|&sent| *sent == Sent::Ruled(Outcome::Accepted))
                    .count();
                for answer in answers.iter().skip(accepted) {
                    ensure!(
                        matches!(answer, Sent::Problem(p) if p.error == Code::Busy),
                        "{answer:?}"
                    );
                }
                let delivered =
                    transfers.iter().take(accepted).filter(|(to, _)| self.addresses.contains(to));
                self.acknowledged.fetch_add(delivered.count() as u64, Relaxed);
                book.sent.extend(transfers.drain(..accepted));
                Ok(transfers.is_empty())
            })?;
        }
        Ok(book)
    }

    fn read(&self, client: &Client, mut book: Book) -> Result<Book> {
        let name = &cast::name(&book.address).to_owned();
        while !self.stop_reading.load(Relaxed) {
            if self.tolerate(client.acknowledge(name, book.read))?.is_some() {
                book.receive(&self.tolerate(client.mail(name, 0, 1))?.unwrap_or_default())?;
            }
        }
        Ok(book)
    }

    /// A controller that is down gives no answer. Any answer that it gives must be a good one.
    fn tolerate<T>(&self, answer: Result<T, Error>) -> Result<Option<T>> {
        if let Err(Error::Unreachable(..)) = answer {
            self.retries.fetch_add(1, Relaxed);
            sleep(Duration::from_millis(20));
            return Ok(None);
        }
        Ok(Some(answer?))
    }
}

fn wait(what: &str, mut done: impl FnMut() -> Result<bool>) -> Result<()> {
    let start = Instant::now();
    while !done()? {
        if start.elapsed() > PATIENCE {
            bail!("{what} took more than {PATIENCE:?}");
        }
        sleep(Duration::from_millis(10));
    }
    Ok(())
}

fn join(threads: Vec<ScopedJoinHandle<'_, Result<Book>>>) -> Result<Vec<Book>> {
    threads
        .into_iter()
        .map(|thread| thread.join().map_err(|_| anyhow!("a thread panicked"))?)
        .collect()
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = [
            (self.delivered, "transfers delivered, each once and in order"),
            (self.crossed, "of them across a link"),
            (self.refunded, "transfers to nobody, refunded"),
            (self.kills, "kill -9s of a serving process"),
            (self.kills_at_start, "more while one was starting"),
            (self.retries, "requests repeated for want of an answer"),
            (self.total, "in all budgets, which is what the bank gave"),
        ];
        rows.iter().try_for_each(|(count, what)| writeln!(f, "{count:>16}  {what}"))
    }
}
