//! The law server's actor. It keeps modules, hands them out, and says whether a controller would
//! take a law that the managers have agreed on.

use std::collections::HashMap;

use lgi_abi::name::split_address;
use lgi_controller::Shard;
use lgi_engine::{Module, Successor, ids};
use lgi_protocol::api::{Code, Delivery, Membership, Problem};
use lgi_protocol::law_server::{Answer, Bytes, Edition, Part, Request, from_term};
use lgi_protocol::{Succession, TermBuf};
use tokio::time::sleep;

use super::post::Post;
use super::{Library, PAUSE, gazette};
use crate::cluster::is_passing;
use crate::upgrade;

struct Clerk<'a> {
    library: &'a Library,
    post: Post<'a>,
    /// The module that each sender is in the middle of.
    uploads: HashMap<String, Vec<u8>>,
    /// The last delivery that has been dealt with, though it may not be acknowledged.
    served: u64,
}

/// The law server's name, if it is an agent of this controller.
pub(super) async fn agent_here<'a>(
    library: &Library,
    membership: &'a Membership,
) -> Result<Option<&'a str>, Problem> {
    let here = library.controller.ask(|controller| controller.identity()).await?.name;
    let parts = split_address(&membership.law_server).ok();
    Ok(parts.filter(|(_, at)| at.is_none() || *at == here.as_deref()).map(|(name, _)| name))
}

pub(super) async fn run(library: &Library, membership: &Membership) {
    let agent = loop {
        match agent_here(library, membership).await {
            Ok(Some(agent)) => break agent,
            Ok(None) => return,
            Err(_) => sleep(PAUSE).await,
        }
    };
    library.controller.while_holding(Shard::of(agent), || work(library, agent)).await;
}

async fn work(library: &Library, agent: &str) {
    let post = Post { controller: &library.controller, agent };
    let mut clerk = Clerk { library, post, uploads: HashMap::new(), served: 0 };
    loop {
        if let Err(problem) = clerk.serve_next().await {
            tracing::warn!("the clerk tries again: {problem}");
            sleep(PAUSE).await;
        }
    }
}

impl Clerk<'_> {
    /// A delivery is dealt with again after a failure of the controller, and after no other.
    async fn serve_next(&mut self) -> Result<(), Problem> {
        let delivery = self.post.next().await?;
        let is_new = delivery.seq > self.served;
        match if is_new { self.serve(&delivery).await } else { Ok(()) } {
            Err(problem) if is_passing(&problem) => return Err(problem),
            Err(problem) => {
                tracing::warn!("the clerk drops a message from {}: {problem}", delivery.from)
            }
            Ok(()) => {}
        }
        self.served = delivery.seq;
        self.post.acknowledge(&delivery).await
    }

    async fn serve(&mut self, Delivery { from, message, .. }: &Delivery) -> Result<(), Problem> {
        if let Ok(Answer::Examine { case, request, .. }) = from_term(message) {
            let after = self.library.order(None).await?.acts;
            let objection = match self.examine(&request).await {
                Err(problem) if is_passing(&problem) => return Err(problem),
                verdict => verdict.err().map(|problem| problem.message),
            };
            return self
                .post
                .send(self.post.agent, &Answer::Examined { case, after, objection })
                .await;
        }
        let controller = self.post.controller;
        match from_term(message)? {
            Request::GetModule { hash, part } => {
                let file = controller.ask(move |it| it.module(hash)).await?.unwrap_or_default();
                let none = Part { hash, part, parts: 0, data: Bytes::default() };
                self.post
                    .send(from, &Answer::Module(Part::of(&file).nth(part as usize).unwrap_or(none)))
                    .await
            }
            Request::PutModule(part) => {
                let mut file = self.uploads.remove(from).unwrap_or_default();
                if !part.add_to(&mut file)? {
                    self.uploads.insert(from.clone(), file);
                    return Ok(());
                }
                let module =
                    Module::parse(file.clone()).map_err(|error| Code::BadRequest.because(error))?;
                let keep = move |controller: &mut lgi_controller::Controller| {
                    controller.keep_module(&module);
                    Ok(())
                };
                controller.ask(keep).await.inspect_err(|_| {
                    // This part comes again.
                    file.truncate(file.len() - part.data.0.len());
                    self.uploads.insert(from.clone(), file);
                })
            }
            _ => Ok(()),
        }
    }

    async fn examine(&self, request: &TermBuf) -> Result<(), Problem> {
        match from_term(request)? {
            Request::AddLaw { edition, .. } => {
                check_signatures(&edition, edition.path.len().saturating_sub(1))?;
                let (modules, signatures) =
                    (self.modules(&edition).await?, edition.signatures.unwrap_or_default());
                self.post
                    .controller
                    .ask(move |it| it.admit_current(modules, &signatures).map(drop))
                    .await
            }
            Request::ChangeLaw { law, edition, succession } => {
                self.examine_change(&law, edition, *succession).await
            }
            _ => Err(Code::BadRequest.because("it neither adds a law nor changes one")),
        }
    }

    /// The migration is tried on the agents here. Those at other controllers are out of its sight.
    async fn examine_change(
        &self,
        law: &str,
        edition: Edition,
        succession: Succession,
    ) -> Result<(), Problem> {
        check_signatures(&edition, edition.path.iter().take_while(|name| *name != law).count())?;
        let laws = self.post.controller.ask(|controller| controller.laws()).await?;
        let current = laws.iter().filter(|it| it.successor.is_none());
        let is_last = edition.path.last().is_some_and(|last| last == law);
        // Levels are added only below a law that is in service as it is.
        let mut replaceable =
            current.flat_map(|it| it.chain.iter().rev().take(if is_last { usize::MAX } else { 1 }));
        if !replaceable.any(|level| (level.id, level.name.as_str()) == (succession.old, law)) {
            return Err(
                Code::Conflict.because(format!("the succession is not from the present {law}"))
            );
        }
        let (modules, signatures) =
            (self.modules(&edition).await?, edition.signatures.unwrap_or_default());
        let trial =
            upgrade::trial(self.post.controller, &Successor { modules, signatures, succession })
                .await?;
        trial.failures.first().map_or(Ok(()), |unmoved| Err(Code::Conflict.because(unmoved)))
    }

    async fn modules(&self, edition: &Edition) -> Result<Vec<Module>, Problem> {
        let mut files = Vec::new();
        for (name, &hash) in edition.path.iter().zip(&edition.modules) {
            let file = self.post.controller.ask(move |controller| controller.module(hash)).await?;
            let missing =
                || Code::NotFound.because(format!("no usable module has been put for {name}"));
            files.push(file.ok_or_else(missing)?);
        }
        gazette::compile(&self.library.engine, edition, files).await
    }
}

/// Every law below a level has the signatures on that, and only so many. So none is taken for the first
/// `superiors` levels, which the request does not govern.
fn check_signatures(edition: &Edition, superiors: usize) -> Result<(), Problem> {
    let above = ids(edition.modules.iter().copied().take(superiors));
    match edition.signatures.iter().flatten().find(|signature| above.contains(&signature.id)) {
        Some(it) => {
            Err(Code::NoChain.because(format!("a signature is on {}, which is not new", it.name)))
        }
        None => Ok(()),
    }
}
