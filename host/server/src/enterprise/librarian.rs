//! Keeps a controller's laws as the law server's acts have them, and fetches those that are wanted.
//!
//! It remembers nothing across a restart. Each round goes through all the acts, and follows those
//! that the controller's laws do not yet show.

use std::time::Duration;

use lgi_engine::{Module, Successor};
use lgi_protocol::Digest;
use lgi_protocol::api::{Code, Law, Membership, Problem};
use lgi_protocol::law_server::{Answer, Edition, LIBRARIAN, Request, from_term, to_term};
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::time::{sleep, timeout};

use super::gazette::{self, Gazette};
use super::post::Post;
use super::{Fetched, Library, Order, PAUSE, clerk};
use crate::cluster::is_passing;

/// How long the law server has to answer.
const TIMEOUT: Duration = Duration::from_secs(10);

struct Librarian<'a> {
    library: &'a Library,
    membership: &'a Membership,
    post: Post<'a>,
    gazette: Gazette,
    /// Each law with an act that this controller refuses to follow, and why. Other laws go on.
    refused: Vec<(String, Problem)>,
    is_watching: bool,
    /// Whether there may be an act that it has not followed.
    is_behind: bool,
}

pub(super) async fn run(
    library: &Library,
    membership: &Membership,
    queue: &mut UnboundedReceiver<Order>,
) {
    let post = Post { controller: &library.controller, agent: LIBRARIAN };
    let mut librarian = Librarian {
        library,
        membership,
        post,
        gazette: Gazette::default(),
        refused: Vec::new(),
        is_watching: false,
        is_behind: true,
    };
    let mut is_unreachable = false;
    loop {
        let mut orders = Vec::new();
        // A question that has had no answer is still on its way, so asking again would only pile up.
        tokio::select! {
            _ = queue.recv_many(&mut orders, usize::MAX) => {}
            _ = librarian.post.next() => {}
            () = async {}, if librarian.is_behind && !is_unreachable => {}
        }
        let wanted: Vec<_> = orders.iter().filter_map(|order| order.law.clone()).collect();
        let round = librarian.catch_up(wanted).await;
        for Order { law, answer } in orders {
            drop(answer.send(round.clone().and_then(|()| librarian.fetched(law))));
        }
        is_unreachable = round.is_err() && librarian.is_awaiting_an_answer().await;
        if let Err(problem) = round {
            tracing::warn!("the laws may be out of date: {problem}");
            librarian.is_behind = true;
            sleep(PAUSE).await;
        }
    }
}

impl Librarian<'_> {
    async fn catch_up(&mut self, wanted: Vec<String>) -> Result<(), Problem> {
        if !self.is_watching {
            self.post.send(&self.membership.law_server, &Request::WatchLaws).await?;
        }
        self.read_acts().await?;
        self.is_watching = true;

        let names = wanted.iter().chain(&self.membership.standing);
        let paths = names.filter_map(|name| self.gazette.first_edition(name).ok());
        let wanted: Vec<_> = paths.flat_map(|edition| edition.path.clone()).collect();
        let wants_all = clerk::agent_here(self.library, self.membership).await?.is_some();
        let mut laws = self.library.controller.ask(|controller| controller.laws()).await?;
        self.refused.clear();
        for act in self.gazette.0.clone() {
            if gazette::is_outstanding(&act, &laws, |name| wants_all || wanted.contains(name)) {
                let law = gazette::subject(&act).cloned().unwrap_or_default();
                match self.follow(act, &laws).await {
                    Err(problem) if is_passing(&problem) => return Err(problem),
                    Err(problem) => {
                        tracing::error!("an act about {law} cannot be followed: {problem}");
                        self.refused.push((law, problem));
                    }
                    Ok(()) => {}
                }
                laws = self.library.controller.ask(|controller| controller.laws()).await?;
            }
        }
        Ok(())
    }

    fn fetched(&self, law: Option<String>) -> Result<Fetched, Problem> {
        let edition = law.map(|name| self.gazette.first_edition(&name)).transpose()?;
        let concerns = |(law, _): &&(String, _)| edition.is_some_and(|it| it.path.contains(law));
        if let Some((_, problem)) = self.refused.iter().find(concerns) {
            return Err(problem.clone());
        }
        Ok(Fetched { acts: self.gazette.0.len() as u64, law: edition.and_then(gazette::id_of) })
    }

    async fn read_acts(&mut self) -> Result<(), Problem> {
        loop {
            let random = Digest::random().map_err(|error| Code::Unavailable.because(error))?;
            let (after, ours) = (
                self.gazette.0.len() as u64,
                random.0.first_chunk().copied().map(u64::from_be_bytes),
            );
            let answer = |answer| match answer {
                Answer::Acts { tag, acts, last } if tag == ours => Some((acts, last)),
                _ => None,
            };
            let (acts, last) = self.ask(&Request::GetActs { after, tag: ours }, answer).await?;
            self.gazette.0.extend(acts.iter().map(from_term).collect::<Result<Vec<_>, _>>()?);
            if acts.is_empty() || self.gazette.0.len() as u64 >= last {
                self.is_behind = false;
                return Ok(());
            }
        }
    }

    async fn follow(&mut self, act: Request, laws: &[Law]) -> Result<(), Problem> {
        let controller = &self.library.controller;
        match act {
            Request::AddLaw { edition, .. } => {
                let (modules, signatures) =
                    (self.modules(&edition).await?, edition.signatures.unwrap_or_default());
                let law = controller.ask(move |it| it.load_as_it_was(modules, &signatures)).await?;
                tracing::info!(law = law.name, id = %law.id, "fetched");
            }
            Request::ChangeLaw { edition, succession, .. } => {
                let (modules, signatures) =
                    (self.modules(&edition).await?, edition.signatures.unwrap_or_default());
                tracing::info!(old = %succession.old, new = %succession.new.id, "upgrading");
                let successor = Successor { modules, signatures, succession: *succession };
                controller.ask(move |it| it.upgrade(&successor)).await?;
            }
            Request::RemoveLaw(name) => {
                for id in gazette::removed_by(&name, laws).map(|law| law.id.to_string()) {
                    controller.ask(move |it| it.retire(&id)).await?;
                }
            }
            _ => {}
        }
        Ok(())
    }

    async fn modules(&mut self, edition: &Edition) -> Result<Vec<Module>, Problem> {
        let mut files = Vec::new();
        for &hash in &edition.modules {
            files.push(match self.library.controller.ask(move |it| it.module(hash)).await? {
                Some(file) => file,
                None => self.download(hash).await?,
            });
        }
        gazette::compile(&self.library.engine, edition, files).await
    }

    async fn download(&mut self, hash: Digest) -> Result<Vec<u8>, Problem> {
        let mut file = Vec::new();
        for part in 0.. {
            let answer = |answer| match answer {
                Answer::Module(it) if (it.hash, it.part) == (hash, part) => Some(it),
                _ => None,
            };
            if self.ask(&Request::GetModule { hash, part }, answer).await?.add_to(&mut file)? {
                break;
            }
        }
        Ok(file)
    }

    /// Waits for the answer that `pick` takes. Any other is to an earlier question.
    async fn ask<T>(
        &mut self,
        request: &Request,
        pick: impl Fn(Answer) -> Option<T>,
    ) -> Result<T, Problem> {
        let (server, asked) = (&self.membership.law_server, to_term(request)?);
        let unreachable =
            |why: &str| Code::Unavailable.because(format!("the law server, {server}, {why}"));
        self.post.send(server, request).await?;
        loop {
            let delivery = timeout(TIMEOUT, self.post.next()).await;
            let delivery = delivery.map_err(|_| unreachable("does not answer"))??;
            self.post.acknowledge(&delivery).await?;
            match from_term(&delivery.message) {
                Ok(Answer::NewAct(_)) => self.is_behind = true,
                Ok(Answer::Refused { request, reason }) if request == asked => {
                    return Err(unreachable(&format!("cannot be asked: {reason}")));
                }
                Ok(answer) if let Some(picked) = pick(answer.clone()) => return Ok(picked),
                _ => {}
            }
        }
    }

    async fn is_awaiting_an_answer(&self) -> bool {
        let agent = self.library.controller.ask(|controller| controller.agent(LIBRARIAN)).await;
        agent.is_ok_and(|agent| agent.in_flight > 0)
    }
}
