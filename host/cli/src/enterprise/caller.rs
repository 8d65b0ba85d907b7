//! An actor asks one of the core's agents, and waits for the answer.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use lgi_client::Client;
use lgi_engine::{Module, ids};
use lgi_protocol::api::{Code, Delivery, Outcome, Send};
use lgi_protocol::law_server::{Answer, Board, Edition, Part, Request, from_term, to_term};
use lgi_protocol::{LawId, LawSignature, SecretKey, Succession, TermBuf};
use serde_json::Value;

const LAW_SERVER: &str = "law-server";
/// The clerk may have a module to compile.
const PATIENCE: Duration = Duration::from_secs(120);

#[derive(Clone)]
pub(crate) struct Caller {
    pub(crate) client: Client,
    pub(crate) agent: String,
}

/// What signs a new law.
#[derive(Default)]
pub(crate) struct Signers {
    /// Each signs every new level.
    pub(crate) keys: Vec<SecretKey>,
    pub(crate) signatures: Vec<LawSignature>,
}

impl Caller {
    /// Gives the answer, which may be a refusal. Other mail stays unread.
    pub(crate) fn ask(&self, to: &str, message: TermBuf) -> Result<Delivery> {
        let (start, mut after) = (Instant::now(), 0);
        while let Some(last) = self.client.mail(&self.agent, after, 0)?.pop() {
            after = last.seq;
        }
        self.send(to, message.clone())?;
        while start.elapsed() < PATIENCE {
            for delivery in self.client.mail(&self.agent, after, 1)? {
                if answers(&delivery, to, &message) {
                    if after == 0 {
                        self.client.acknowledge(&self.agent, delivery.seq)?;
                    }
                    return Ok(delivery);
                }
                after = delivery.seq;
            }
        }
        let wait = format!(
            "{to} has not answered yet; `lgi receive {}` will show it when it does",
            self.agent
        );
        Err(Code::Unavailable.because(wait).into())
    }

    pub(crate) fn add_law(
        &self,
        module: &Module,
        signers: &Signers,
        board: Option<Board>,
    ) -> Result<Delivery> {
        let how = "bind it to refine `enterprise` or a law below that";
        let superior =
            module.refines().with_context(|| format!("{} is a root; {how}", module.name()))?;
        let (edition, _) =
            self.extend(self.edition(superior)?, std::slice::from_ref(module), signers)?;
        self.ask(LAW_SERVER, to_term(&Request::AddLaw { edition, board })?)
    }

    /// `modules` start with the law's new version, unless they are only to be added below it.
    pub(crate) fn change_law(
        &self,
        law: &str,
        modules: &[Module],
        legislator: &SecretKey,
        signers: &Signers,
    ) -> Result<Delivery> {
        let mut base = self.edition(law)?;
        let old = last_id(&base)?;
        if modules.first().is_some_and(|first| first.name() == law) {
            base.path.pop();
            base.modules.pop();
        }
        let (edition, new) = self.extend(base, modules, signers)?;
        let succession =
            Succession::new(legislator, old, edition.path.last().map_or(law, String::as_str), new);
        let request =
            Request::ChangeLaw { law: law.to_owned(), edition, succession: Box::new(succession) };
        self.ask(LAW_SERVER, to_term(&request)?)
    }

    /// A law's whole chain, root first.
    pub(crate) fn get_law(&self, law: &str) -> Result<Vec<Module>> {
        let download = |hash| {
            let mut file = Vec::new();
            for part in 0.. {
                let Answer::Module(piece) = self.query(&Request::GetModule { hash, part })? else {
                    bail!("the law server has answered with no module");
                };
                if piece.add_to(&mut file)? {
                    break;
                }
            }
            Ok(Module::parse(file)?)
        };
        self.edition(law)?.modules.into_iter().map(download).collect()
    }

    /// A law's present chain.
    pub(crate) fn edition(&self, law: &str) -> Result<Edition> {
        match self.query(&Request::GetLaw(law.to_owned()))? {
            Answer::Law { path, modules } => Ok(Edition { path, modules, signatures: None }),
            _ => bail!("the law server has answered with no law"),
        }
    }

    /// Puts modules below a chain, and hands them to the law server. Gives the new law's id too.
    fn extend(
        &self,
        mut edition: Edition,
        modules: &[Module],
        signers: &Signers,
    ) -> Result<(Edition, LawId)> {
        let mut signatures = signers.signatures.clone();
        for module in modules {
            edition.path.push(module.name().to_owned());
            edition.modules.push(module.digest());
            let id = last_id(&edition)?;
            signatures
                .extend(signers.keys.iter().map(|key| LawSignature::new(key, module.name(), id)));
            for part in Part::of(module.bytes()) {
                self.send(LAW_SERVER, to_term(&Request::PutModule(part))?)?;
            }
        }
        // Two managers must make the very same request, however they order their flags.
        signatures.sort_by_key(|signature| (signature.id, signature.signer));
        signatures.dedup();
        let id = last_id(&edition)?;
        Ok((Edition { signatures: Some(signatures), ..edition }, id))
    }

    fn query(&self, request: &Request) -> Result<Answer> {
        match from_term(&self.ask(LAW_SERVER, to_term(request)?)?.message)? {
            Answer::Refused { reason, .. } => Err(Code::Conflict.because(reason).into()),
            answer => Ok(answer),
        }
    }

    fn send(&self, to: &str, message: TermBuf) -> Result<()> {
        match self
            .client
            .send(&self.agent, &Send { to: to.to_owned(), message, idempotency_key: None })?
        {
            Outcome::Accepted => Ok(()),
            outcome => Err(Code::Conflict.because(outcome).into()),
        }
    }
}

pub(crate) fn last_id(edition: &Edition) -> Result<LawId> {
    ids(edition.modules.iter().copied()).pop().context("the law has no module")
}

/// The answer to an earlier request, whose asker did not wait, may come first.
fn answers(delivery: &Delivery, to: &str, asked: &TermBuf) -> bool {
    match from_term(&delivery.message) {
        Ok(
            Answer::Done(request)
            | Answer::Awaiting { request, .. }
            | Answer::Refused { request, .. },
        ) => {
            return request == *asked;
        }
        _ if !is_from(delivery, to) => return false,
        _ => {}
    }
    let parts = |term| from_term::<Value>(term).ok().zip(term.as_term().functor());
    let Some(((asked, question), (given, answer))) = parts(asked).zip(parts(&delivery.message))
    else {
        return false;
    };
    let (asked, given) = (asked.get(question), given.get(answer));
    let repeats = |part: &str| given.and_then(|it| it.pointer(part)) == asked;
    match (question, answer) {
        ("create-cert", "certificate-created") => given == asked,
        ("get-principal-address", "principal-address") => repeats("/0"),
        ("get-copyable-term", "copyable-term") => repeats("/name"),
        ("get-avatars", "avatar") => repeats("/law"),
        ("get-law", "law") => given.and_then(|it| it.get("path")?.as_array()?.last()) == asked,
        ("get-module", "module") => ["hash", "part"]
            .iter()
            .all(|key| given.and_then(|it| it.get(key)) == asked.and_then(|it| it.get(key))),
        ("get-all-laws", "laws")
        | ("get-principals", "principals")
        | ("get-acts", "acts")
        | ("get-state", "state") => true,
        (_, answer) => answer == "done",
    }
}

fn is_from(delivery: &Delivery, to: &str) -> bool {
    let [from, to] =
        [&delivery.from, to].map(|address| address.split('@').next().unwrap_or_default());
    from == to || (to == "principal" && from.ends_with(".principal"))
}
