//! `lgi demo`: the hospital's laws on a real controller, through its HTTP API.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use lgi_client::Client;
use lgi_engine::{Module, identify};
use lgi_protocol::api::{Law, Outcome, Send};
use lgi_protocol::{LawId, LawSignature, SecretKey, TermBuf};
use lgi_server::{Folder, Options, Server};
use serde::Serialize;
use serde_json::json;

use super::{adopt, certify};
use crate::files;
use crate::output::{Output, Status, join, short};
use crate::remote::token;

/// Each law, by the bundled modules of its chain.
const CHAINS: [&[&str]; 5] = [
    &["gl", "po"],
    &["gl", "po", "bt"],
    &["gl", "po", "rogue"],
    &["gl", "purchase-server"],
    &["gl", "is"],
];

/// Each agent, its law, its department and its role.
const STAFF: [(&str, &str, &str, Option<&str>); 6] = [
    ("officer", "po", "finance", Some("budget-officer")),
    ("server", "purchase-server", "supplies", Some("purchase-server")),
    ("ann", "bt", "supplies", Some("team-manager")),
    ("ivy", "is", "computing", Some("manager")),
    ("bob", "bt", "computing", None),
    ("eve", "rogue", "lab", None),
];

/// The columns that an outcome may fill, after its indent.
const WIDTH: usize = 76;

pub(super) fn run(out: Output) -> Result<Status> {
    let data = tempfile::tempdir()?;
    let folder = Folder(data.path().to_owned());
    let server = Server::start(&Options {
        folder: folder.clone(),
        listen: ([127, 0, 0, 1], 0).into(),
        shared: None,
        tls: None,
        links: None,
        idle: Duration::from_secs(3600),
        retention: Default::default(),
        capacity: Default::default(),
        limits: Default::default(),
        new_tokens: false,
    })?;
    let mut demo = Demo::new(out, server.url(), &folder)?;

    out.say(format!("A controller at {} loads a hospital's laws.", server.url()))?;
    out.say("Each is a Wasm module, and its id is a hash over it and all above it.")?;
    let laws = demo.load()?;
    demo.show_tree(&laws)?;
    demo.hire()?;
    demo.tell_story()?;
    demo.leak()?;
    out.show(
        &json!({ "laws": laws, "steps": demo.steps }),
        "\nNext: `lgi law new NAME` starts a law of your own.",
    )
}

struct Demo<'a> {
    out: Output,
    url: &'a str,
    operator: Client,
    newcomer: Client,
    /// The administration's, which certifies people and signs laws.
    admin: SecretKey,
    keys: BTreeMap<&'static str, SecretKey>,
    actors: BTreeMap<&'static str, Client>,
    steps: Vec<Step>,
}

#[derive(Serialize)]
struct Step {
    from: &'static str,
    to: &'static str,
    message: TermBuf,
    #[serde(flatten)]
    outcome: Outcome,
    /// The sender's state afterwards.
    state: Vec<TermBuf>,
}

impl<'a> Demo<'a> {
    fn new(out: Output, url: &'a str, folder: &Folder) -> Result<Self> {
        let key = |&(name, ..): &(&'static str, _, _, _)| Ok((name, SecretKey::generate()?));
        Ok(Self {
            out,
            url,
            operator: Client::new(url, token(&folder.operator_token())?),
            newcomer: Client::new(url, token(&folder.adoption_token())?),
            admin: SecretKey::generate()?,
            keys: STAFF.iter().map(key).collect::<Result<_>>()?,
            actors: BTreeMap::new(),
            steps: Vec::new(),
        })
    }

    fn tell_story(&mut self) -> Result<()> {
        self.quietly("ivy", "ann", "approve-buyer(name: bob)")?;
        self.quietly("ann", "bob", "appoint-buyer(bob)")?;
        self.quietly("officer", "ann", "assign-budget(5000)")?;
        self.quietly("ann", "bob", "grant-budget(1000)")?;

        self.out
            .say("\nThe budget officer has funded ann, who has granted 1000 to her buyer bob.")?;
        self.out.say("gl, po and bt rule on each order, and remember what bob has spent.")?;
        self.send("bob", "server", "purchase-order(specs: gloves, payment: 600)", true)?;
        self.receive("server")?;
        self.send("bob", "server", "purchase-order(specs: masks, payment: 600)", false)?;

        self.out.say("\neve has written her own refinement of po, to make money.")?;
        self.send("eve", "eve", "mint(5000)", false)?;
        self.send("eve", "ann", "counterfeit(5000)", false)
    }

    /// No superior stands above this law, so only the host can stop it.
    fn leak(&mut self) -> Result<()> {
        self.operator.load(&[files::module("leaky-budget")?.bytes()], &[])?;
        let token = adopt(&self.newcomer, "zoe", "leaky-budget", &SecretKey::generate()?, vec![])?;
        self.actors.insert("zoe", Client::new(self.url, token));
        self.out
            .say("\nzoe has 100 under a law with a bug. The host conserves money, and stops it.")?;
        self.send("zoe", "zoe", "send-budget(120)", false)
    }

    fn load(&self) -> Result<Vec<Law>> {
        let admin = self.admin.public();
        let officer = self.keys.get("officer").context("no officer")?.public();
        let module = |&name: &&str| {
            let portal = |law| (law, format!("{law}:{admin}"));
            let settings = match name {
                "gl" => vec![("admin", admin.to_string())],
                "po" => vec![portal("purchase-server")],
                "is" => vec![portal("bt")],
                "purchase-server" => {
                    vec![portal("po"), ("budget-officer", format!("officer:{officer}"))]
                }
                _ => Vec::new(),
            };
            files::bound(name, &settings)
        };
        let load = |chain: &&[&str]| {
            let modules = chain.iter().map(module).collect::<Result<Vec<_>>>()?;
            let levels =
                modules.iter().zip(identify(&modules)?).filter(|(m, _)| m.name() != "rogue");
            let signatures: Vec<_> =
                levels.map(|(m, id)| LawSignature::new(&self.admin, m.name(), id)).collect();
            let files: Vec<_> = modules.iter().map(Module::bytes).collect();
            Ok(self.operator.load(&files, &signatures)?)
        };
        CHAINS.iter().map(load).collect()
    }

    fn show_tree(&self, laws: &[Law]) -> Result<()> {
        let mut shown: Vec<LawId> = Vec::new();
        self.out.say("")?;
        for (depth, level) in laws.iter().flat_map(|law| law.chain.iter().enumerate()) {
            if !shown.contains(&level.id) {
                shown.push(level.id);
                let name = format!("{}{}", "  ".repeat(depth), level.name);
                let protects = join(&files::module(&level.name)?.manifest().protects, ", ");
                let lead = if protects.is_empty() { "" } else { "protects " };
                let (id, protects) = (short(level.id), protects.replace("(_)", ""));
                self.out.say(format!("  {id}  {name:<18} {lead}{protects}"))?;
            }
        }
        Ok(())
    }

    fn hire(&mut self) -> Result<()> {
        for (name, law, dept, role) in STAFF {
            let key = self.keys.get(name).context("no key")?;
            let attributes = [format!("name({name})"), format!("dept({dept})")];
            let attributes = attributes.into_iter().chain(role.map(|role| format!("role({role})")));
            let certificate = certify(&self.admin, key.public(), attributes, None)?;
            let token = adopt(&self.newcomer, name, law, key, vec![certificate])?;
            self.actors.insert(name, Client::new(self.url, token));
        }
        Ok(())
    }

    /// Sends a message and shows the outcome. The demo fails if that is not the one it speaks of.
    fn send(
        &mut self,
        from: &'static str,
        to: &'static str,
        message: &str,
        accepted: bool,
    ) -> Result<()> {
        let step = self.exchange(from, to, message)?;
        let Step { message, outcome, state, .. } = &step;
        ensure!((*outcome == Outcome::Accepted) == accepted, "{from}'s {message}: {outcome}");
        let money = state.iter().find(|term| term.as_term().functor() == Some("budget"));
        let money = money.context("no budget")?;
        let change = if accepted { format!("; {from} has {money}") } else { String::new() };
        let outcome = wrap(&format!("{outcome}{change}")).join("\n    ");
        self.out.say(format!("  {from} -> {to}: {message}\n    {outcome}"))?;
        self.steps.push(step);
        Ok(())
    }

    fn quietly(&self, from: &'static str, to: &'static str, message: &str) -> Result<()> {
        let Step { outcome, .. } = self.exchange(from, to, message)?;
        ensure!(outcome == Outcome::Accepted, "{from}'s {message}: {outcome}");
        Ok(())
    }

    fn exchange(&self, from: &'static str, to: &'static str, message: &str) -> Result<Step> {
        let send = Send { to: to.to_owned(), message: message.parse()?, idempotency_key: None };
        let outcome = self.actor(from)?.send(from, &send)?;
        for _ in 0..1000 {
            let sender = self.operator.agent(from)?;
            if sender.in_flight == 0 {
                return Ok(Step { from, to, message: send.message, outcome, state: sender.state });
            }
        }
        Err(anyhow!("{from}'s {message} has not arrived"))
    }

    fn receive(&self, agent: &str) -> Result<()> {
        let delivery = self.actor(agent)?.mail(agent, 0, 10)?.pop().context("nothing arrived")?;
        let label = &delivery.labels.first().context("the message has no label")?.term;
        self.out.say(format!("    {agent} gets it, labelled {label}")).map(drop)
    }

    fn actor(&self, name: &str) -> Result<&Client> {
        self.actors.get(name).with_context(|| format!("{name} was not hired"))
    }
}

fn wrap(text: &str) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split(' ') {
        match lines.last_mut().filter(|line| line.len() + word.len() < WIDTH) {
            Some(line) => line.extend([" ", word]),
            None => lines.push(word.to_owned()),
        }
    }
    lines
}
