//! `lgi serve` processes on loopback move money, while things go wrong again and again.

mod kills;
mod postgres;

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread::{self, ScopedJoinHandle, sleep};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use lgi_client::{Client, Error};
use lgi_protocol::api::{Batch, Code, LinkStatus, Outcome, Sent};

use crate::books::{Book, audit, free_budget};
use crate::cast;
use crate::server::Server;

const FUNDS: u64 = 1 << 50;
/// How long anything may go without progress.
const PATIENCE: Duration = Duration::from_secs(120);

/// Where the processes keep their rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Store {
    /// Three controllers, which are killed
    Redb,
    /// Three processes of one controller, and a peer. They are killed and frozen, and the database is
    /// restarted and fails over
    Postgres,
}

/// A run that passed.
#[derive(Clone, Debug)]
pub struct Report {
    /// Transfers that were acknowledged, and delivered once and in order.
    pub delivered: u64,
    /// Those of them that crossed a link.
    pub crossed: u64,
    /// Transfers to nobody, which were refunded.
    pub refunded: u64,
    /// Requests that got no answer, and were repeated.
    pub retries: u64,
    /// What went wrong, and what was measured of it.
    pub faults: Tally,
    /// The sum of all budgets, which is what the bank gave.
    pub total: u64,
}

type Tally = BTreeMap<&'static str, u64>;

/// Processes, and what can go wrong with them.
trait Stage {
    fn servers(&self) -> &[Server];

    /// The addresses of the agents.
    fn cast(&self) -> Vec<String>;

    /// Has something go wrong, and mends it. Gives how many faults that was.
    fn strike(&mut self, tally: &mut Tally) -> Result<u64>;
}

/// What the threads share.
#[derive(Default)]
struct Run {
    addresses: Vec<String>,
    /// Whether a controller that is up may say that it cannot serve.
    may_be_unavailable: bool,
    /// The amount of the last transfer.
    amount: AtomicU64,
    acknowledged: AtomicU64,
    retries: AtomicU64,
    stop_sending: AtomicBool,
    stop_reading: AtomicBool,
}

/// Goes on until there have been so many transfers and faults, and then audits the books. After a
/// failure the data folders and logs are kept.
pub fn run(lgi: &Path, store: Store, transfers: u64, faults: u64) -> Result<Report> {
    let folder = tempfile::tempdir()?;
    let result = match store {
        Store::Redb => kills::Federation::new(lgi, folder.path())
            .and_then(|it| play(it, store, transfers, faults)),
        Store::Postgres => postgres::Cluster::new(lgi, folder.path())
            .and_then(|it| play(it, store, transfers, faults)),
    };
    result.with_context(|| format!("the run failed; see {}", folder.keep().display()))
}

fn play(mut stage: impl Stage, store: Store, transfers: u64, faults: u64) -> Result<Report> {
    let (addresses, mut actors) = (stage.cast(), Vec::new());
    for address in &addresses {
        let homes: Vec<_> =
            stage.servers().iter().filter(|it| address.ends_with(it.name)).collect();
        let (first, token) = (homes.first().context("no server")?, cast::token(address)?);
        first.adopt(address, FUNDS)?;
        let clients: Vec<_> = homes.iter().map(|server| server.with(token.clone())).collect();
        actors.push((clients, first.operator()?, Book::new(address.clone(), FUNDS)));
    }
    let run = &Run { addresses, may_be_unavailable: store == Store::Postgres, ..Run::default() };
    let agents =
        || actors.iter().map(|(_, operator, book)| operator.agent(cast::name(&book.address)));

    let (books, faults) = thread::scope(|scope| {
        let senders: Vec<_> =
            actors.iter().map(|(c, _, b)| scope.spawn(|| run.send(c, b.clone()))).collect();
        let readers: Vec<_> =
            actors.iter().map(|(c, _, b)| scope.spawn(|| run.read(c, b.clone()))).collect();
        let gave_up = || senders.iter().chain(&readers).any(ScopedJoinHandle::is_finished);
        let (mut struck, mut tally) = (Ok(0), Tally::new());
        while let Ok(done) = struck
            && !gave_up()
            && (done < faults || run.acknowledged.load(Relaxed) < transfers)
        {
            struck = stage.strike(&mut tally).map(|more| done + more);
        }
        run.stop_sending.store(true, Relaxed);
        let sent = join(senders);
        let settled = wait("the last transfers", || {
            // Mail that is unread on a second look cannot have come after the first.
            let quiet =
                || agents().try_fold(true, |all, a| a.map(|a| all && a.in_flight + a.unread == 0));
            Ok(quiet()? && quiet()?)
        });
        run.stop_reading.store(true, Relaxed);
        let (_, sent, read) = (struck?, sent?, join(readers)?);
        let books: Vec<_> =
            sent.into_iter().zip(read).map(|(sent, read)| sent.with_mail_of(read)).collect();
        settled.map(|()| (books, tally))
    })?;

    let budgets = agents().map(|agent| Ok(free_budget(&agent?))).collect::<Result<Vec<_>>>()?;
    let total = audit(&books, &budgets, false)?;
    for server in stage.servers() {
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
        faults,
        total,
    })
}

impl Run {
    fn send(&self, clients: &[Client], mut book: Book) -> Result<Book> {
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
                let answers =
                    self.tolerate(any(clients)?.send_all(cast::name(&book.address), &batch))?;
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

    fn read(&self, clients: &[Client], mut book: Book) -> Result<Book> {
        let name = &cast::name(&book.address).to_owned();
        while !self.stop_reading.load(Relaxed) {
            if self.tolerate(any(clients)?.acknowledge(name, book.read))?.is_some() {
                book.receive(&self.tolerate(any(clients)?.mail(name, 0, 1))?.unwrap_or_default())?;
            }
        }
        Ok(book)
    }

    /// A controller that is down gives no answer. Any answer that it gives must be a good one.
    fn tolerate<T>(&self, answer: Result<T, Error>) -> Result<Option<T>> {
        let is_unavailable =
            matches!(&answer, Err(Error::Problem(it)) if it.error == Code::Unavailable);
        if matches!(answer, Err(Error::Unreachable(..)))
            || (is_unavailable && self.may_be_unavailable)
        {
            self.retries.fetch_add(1, Relaxed);
            sleep(Duration::from_millis(20));
            return Ok(None);
        }
        Ok(Some(answer?))
    }
}

fn any(clients: &[Client]) -> Result<&Client> {
    fastrand::choice(clients).context("no client")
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
            (self.retries, "requests repeated for want of an answer"),
            (self.total, "in all budgets, which is what the bank gave"),
        ];
        rows.into_iter()
            .chain(self.faults.iter().map(|(what, count)| (*count, *what)))
            .try_for_each(|(count, what)| writeln!(f, "{count:>16}  {what}"))
    }
}
