//! The thread that owns the controller. It gives it the time, takes the requests that are waiting,
//! commits once for all of them, and only then answers.

use std::collections::BTreeMap;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant, SystemTime};
use std::{io, iter};

use lgi_abi::Cause;
use lgi_controller::{Controller, News, Note, Topic};
use lgi_protocol::api::{Code, Outcome, Problem};
use lgi_protocol::milliseconds;
use tokio::sync::{oneshot, watch};

/// Requests in one commit.
const REQUESTS: usize = 256;
/// How long arrivals and timers may keep the requests waiting, and the other way round.
const SLICE: Duration = Duration::from_millis(10);
/// The longest sleep, since the clock may be set. Also the pause after a failure.
const NAP: Duration = Duration::from_secs(1);

/// Does a request's work, and returns what answers it once the commit is known.
type Job = Box<dyn FnOnce(&mut Controller) -> Answer + Send>;
type Answer = Box<dyn FnOnce(Result<(), Problem>)>;

/// Dropping it waits for the thread, which ends when every [`Handle`] is gone.
pub(crate) struct Driver(Option<JoinHandle<()>>);

/// The way to the controller.
#[derive(Clone)]
pub(crate) struct Handle {
    jobs: Sender<Job>,
    listeners: Listeners,
}

impl Driver {
    pub(crate) fn start(controller: Controller) -> io::Result<(Self, Handle)> {
        let (jobs, queue) = mpsc::channel();
        let handle = Handle { jobs, listeners: Listeners::default() };
        let listeners = handle.listeners.clone();
        let thread = thread::Builder::new().name("controller".to_owned()).stack_size(8 << 20);
        Ok((Self(Some(thread.spawn(move || drive(controller, &queue, &listeners))?)), handle))
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        if self.0.take().is_some_and(|thread| thread.join().is_err()) {
            tracing::error!("the controller had stopped");
        }
    }
}

impl Handle {
    /// Runs `work` on the controller, and returns its result once that is durable.
    pub(crate) async fn ask<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Controller) -> Result<T, Problem> + Send + 'static,
    ) -> Result<T, Problem> {
        let (answer, answered) = oneshot::channel();
        let job: Job = Box::new(move |controller| {
            let result = work(controller);
            // A client that has gone needs no answer.
            Box::new(move |committed| drop(answer.send(committed.and(result))))
        });
        let stopped = || Code::Unavailable.because("the controller has stopped");
        self.jobs.send(job).map_err(|_| stopped())?;
        answered.await.map_err(|_| stopped())?
    }

    /// Starts to listen for news. Do so before looking, or some can slip between.
    pub(crate) fn listen(&self, topic: Topic) -> Listener {
        let bell = self.listeners.lock().entry(topic.clone()).or_default().subscribe();
        Listener { topic, bell, listeners: self.listeners.clone() }
    }
}

fn drive(mut controller: Controller, queue: &Receiver<Job>, listeners: &Listeners) {
    // After a failure only requests are taken for a while, so those that write nothing still work.
    let mut resume = Instant::now();
    loop {
        let time = controller.advance(now());
        let due = controller
            .next_step()
            .map_or(NAP, |due| Duration::from_millis(due.saturating_sub(time)));
        let idle = due.max(resume.saturating_duration_since(Instant::now())).min(NAP);
        let first = match queue.recv_timeout(idle) {
            Err(RecvTimeoutError::Disconnected) => return,
            first => first.ok(),
        };
        controller.advance(now());
        let paused = Instant::now() < resume;
        let step = |controller: &mut _| if paused { Ok(()) } else { catch_up(controller) };
        // What was due comes before the requests, and what they set off shares their commit.
        let before = step(&mut controller);
        let start = Instant::now();
        let more = iter::from_fn(|| (start.elapsed() < SLICE).then(|| queue.try_recv().ok())?);
        let jobs = first.into_iter().chain(more).take(REQUESTS);
        let answers: Vec<_> = jobs.map(|job| job(&mut controller)).collect();
        let stepped = before.and_then(|()| step(&mut controller));
        let committed = controller.commit().map(|news| announce(&news, listeners));
        answers.into_iter().for_each(|answer| answer(committed.clone()));
        if let (Err(problem), false) = (committed.and(stepped), paused) {
            tracing::error!("{problem}");
            resume = Instant::now() + NAP;
        }
    }
}

fn catch_up(controller: &mut Controller) -> Result<(), Problem> {
    let start = Instant::now();
    while controller.step()? && start.elapsed() < SLICE {}
    Ok(())
}

fn announce(news: &News, listeners: &Listeners) {
    for report in &news.reports {
        match report.note {
            // These two are the operator's to mend.
            Note::Returned(_, Cause::Uncertified | Cause::Withdrawn, _) => {
                tracing::warn!("{report}")
            }
            Note::Failed(Outcome::Refused(_)) | Note::Returned(..) => tracing::debug!("{report}"),
            Note::Failed(_) | Note::Overruled(_) | Note::Behind(_) => tracing::warn!("{report}"),
            Note::Halted(_) | Note::Unmoved(_) => tracing::error!("{report}"),
            Note::Log(..) => tracing::info!("{report}"),
        }
    }
    let listeners = listeners.lock();
    news.topics
        .iter()
        .filter_map(|topic| listeners.get(topic))
        .for_each(|bell| bell.send_replace(()));
}

fn now() -> u64 {
    milliseconds(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default())
}

/// A bell for each topic that somebody is waiting for.
#[derive(Clone, Default)]
struct Listeners(Arc<Mutex<BTreeMap<Topic, watch::Sender<()>>>>);

impl Listeners {
    fn lock(&self) -> MutexGuard<'_, BTreeMap<Topic, watch::Sender<()>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(crate) struct Listener {
    topic: Topic,
    bell: watch::Receiver<()>,
    listeners: Listeners,
}

impl Listener {
    /// Returns once there has been news since the last call, or since listening began.
    pub(crate) async fn rung(&mut self) {
        // The bell outlives its listeners, so this cannot fail.
        drop(self.bell.changed().await);
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        let mut listeners = self.listeners.lock();
        // The receiver goes while the lock is held, so that the last of several sees that it is.
        self.bell = watch::channel(()).1;
        if listeners.get(&self.topic).is_some_and(watch::Sender::is_closed) {
            listeners.remove(&self.topic);
        }
    }
}
