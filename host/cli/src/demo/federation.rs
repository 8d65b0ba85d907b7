//! `lgi demo federation`: two `lgi serve` processes, one of which is killed.

use anyhow::{Context, Result, ensure};
use lgi_client::Client;
use lgi_protocol::api::{LinkStatus, Listing, Outcome, Send};
use lgi_protocol::{PublicKey, SecretKey, TermBuf, Token};
use serde::Serialize;
use serde_json::json;

use super::node::{Node, until};
use super::{adopt, certify};
use crate::files;
use crate::output::{Output, Status, join, short};

pub(super) fn run(out: Output) -> Result<Status> {
    let data = tempfile::tempdir()?;
    let (ca, bank) = (SecretKey::generate()?, SecretKey::generate()?);
    let (north, south) = (Node::start("north", data.path())?, Node::start("south", data.path())?);
    let (north_key, south_key) = (north.certify(&ca)?, south.certify(&ca)?);
    north.list("south", south_key, None)?;
    south.list("north", north_key, Some(north.links.clone()))?;
    until("the link", || Ok(north.link()? == LinkStatus::Up))?;
    out.say("Two controllers run, each a process with its own disk. One authority has")?;
    out.say("certified both, and they are linked by mutual TLS.")?;
    out.say(format!("\n  {}\n  {}", north.describe(), south.describe()))?;

    let (ca, bank_key) = (ca.public().to_string(), bank.public().to_string());
    let module = files::module("budget")?.bind(&[("bank", &bank_key), ("controllers", &ca)])?;
    south.operator.load(&[module.bytes()], &[])?;
    let law = north.operator.load(&[module.bytes()], &[])?;
    let (ann, bob) = (north.fund("ann", 100, &bank)?, south.fund("bob", 0, &bank)?);
    out.say(format!("\nBoth load the law budget, {}, which names that authority.", short(law.id)))?;
    let mut story =
        Story { out, north: &north, ann: Client::new(&north.url, ann), moments: Vec::new() };
    story.show(Some(&south))?;

    out.say("\nEach agent's own controller rules on a transfer. There is no centre.")?;
    story.send(30)?;
    until("the transfer", || Ok(north.operator.agent("ann")?.in_flight == 0))?;
    story.show(Some(&south))?;

    out.say("\nsouth is killed with no warning, and ann sends again.")?;
    drop(south);
    story.send(50)?;
    story.show(None)?;
    out.say("Silence is no proof that the money did not arrive, so north refunds nothing.")?;

    out.say("\nsouth starts again from its disk, and the link carries on.")?;
    let south = Node::start("south", data.path())?;
    until("the transfer", || Ok(north.operator.agent("ann")?.in_flight == 0))?;
    let mail = Client::new(&south.url, bob).mail("bob", 0, 0)?;
    out.say(format!("  bob@south has received {}", join(mail.iter().map(|it| &it.message), ", ")))?;
    let last = story.show(Some(&south))?;
    let total = last.ann + last.bob.unwrap_or(0);
    ensure!((total, mail.len()) == (100, 2), "a transfer was lost or doubled");
    out.show(
        &json!({ "law": law.id, "moments": story.moments, "mail": mail }),
        format!("\nEach transfer took effect once, and the total is still {total}."),
    )
}

struct Story<'a> {
    out: Output,
    north: &'a Node,
    ann: Client,
    moments: Vec<Moment>,
}

/// The two budgets, as far as they can be read.
#[derive(Clone, Copy, Serialize)]
struct Moment {
    ann: u64,
    bob: Option<u64>,
    in_flight: u64,
}

impl Story<'_> {
    fn send(&self, amount: u64) -> Result<()> {
        let message: TermBuf = format!("send-budget({amount})").parse()?;
        let send = Send { to: "bob@south".to_owned(), message, idempotency_key: None };
        let outcome = self.ann.send("ann", &send)?;
        ensure!(outcome == Outcome::Accepted, "{outcome}");
        self.out.say(format!("  ann@north -> {}: {}, {outcome}", send.to, send.message)).map(drop)
    }

    fn show(&mut self, south: Option<&Node>) -> Result<Moment> {
        let (ann, in_flight) = self.north.budget("ann")?;
        let bob = south.map(|south| south.budget("bob")).transpose()?.map(|(budget, _)| budget);
        let theirs = bob.map_or("is out of reach".to_owned(), |budget| format!("has {budget}"));
        self.out.say(format!(
            "  ann@north has {ann}, bob@south {theirs}; messages in flight: {in_flight}"
        ))?;
        let moment = Moment { ann, bob, in_flight };
        self.moments.push(moment);
        Ok(moment)
    }
}

impl Node {
    /// Gives its key.
    fn certify(&self, ca: &SecretKey) -> Result<PublicKey> {
        let key = self.operator.identity()?.key;
        self.operator.certify(&certify(ca, key, [format!("controller({})", self.name)], None)?)?;
        Ok(key)
    }

    fn list(&self, peer: &str, key: PublicKey, address: Option<String>) -> Result<()> {
        Ok(self.operator.list_peer(&Listing { name: peer.to_owned(), key, address }).map(drop)?)
    }

    fn link(&self) -> Result<LinkStatus> {
        Ok(self.operator.peers()?.first().context("no peer")?.status)
    }

    fn fund(&self, agent: &str, amount: u64, bank: &SecretKey) -> Result<Token> {
        let (key, address) = (SecretKey::generate()?, format!("{agent}@{}", self.name));
        let funds = certify(bank, key.public(), [format!("funds({amount})")], Some(address))?;
        adopt(&self.newcomer()?, agent, "budget", &key, vec![funds])
    }

    /// With the number of its messages in flight.
    fn budget(&self, agent: &str) -> Result<(u64, u64)> {
        let agent = self.operator.agent(agent)?;
        let amount = agent.state.first().and_then(|term| term.as_term().split()?.1);
        Ok((amount.context("no budget")?.to_string().parse()?, agent.in_flight))
    }
}
