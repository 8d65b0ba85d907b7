//! Plays the hospital's people, and prints what happens. The demo fails if that is not what it says.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use lgi_client::Client;
use lgi_engine::Module;
use lgi_protocol::api::{Delivery, Outcome, Send};
use lgi_protocol::law_server::Board;
use lgi_protocol::{SecretKey, Token};
use serde::Serialize;

use crate::demo::adopt;
use crate::demo::node::{Node, until};
use crate::enterprise::{Caller, Signers, summary};
use crate::output::{Output, Status, join};

const PEOPLE: [&str; 6] = ["cleo", "olga", "ann", "ivy", "bob", "server"];

pub(super) struct Cast<'a> {
    out: Output,
    keys: BTreeMap<&'static str, SecretKey>,
    agents: BTreeMap<&'static str, (&'a Node, Caller)>,
    /// What has come to each agent, and the story has not yet spoken of.
    unspoken: Vec<(&'static str, Delivery)>,
    pub(super) steps: Vec<Step>,
}

#[derive(Serialize)]
pub(super) struct Step {
    deed: String,
    result: String,
}

impl<'a> Cast<'a> {
    pub(super) fn new(out: Output) -> Result<Self> {
        let keys = PEOPLE
            .into_iter()
            .map(|name| Ok((name, SecretKey::generate()?)))
            .collect::<Result<_>>()?;
        Ok(Self { out, keys, agents: BTreeMap::new(), unspoken: Vec::new(), steps: Vec::new() })
    }

    pub(super) fn enter(&mut self, agent: &'static str, node: &'a Node, token: Token) {
        let caller = Caller { client: Client::new(&node.url, token), agent: agent.to_owned() };
        self.agents.insert(agent, (node, caller));
    }

    pub(super) fn say(&self, text: &str) -> Result<()> {
        self.out.say(format!("\n{text}")).map(drop)
    }

    pub(super) fn note(&mut self, text: &str) -> Result<()> {
        self.step(text.to_owned(), String::new())
    }

    pub(super) fn key(&self, agent: &str) -> Result<&SecretKey> {
        self.keys.get(person(agent)).with_context(|| format!("{agent} has no key"))
    }

    pub(super) fn caller(&self, agent: &str) -> Result<&Caller> {
        Ok(&self.agent(agent)?.1)
    }

    pub(super) fn hire(&mut self, by: &str, name: &str, unit: &str, at: &Node) -> Result<()> {
        let (key, at) = (self.key(name)?.public(), at.name);
        let request =
            format!("add-principal(name: {name}, unit: {unit}, at: {at}, key: \"{key}\")");
        let answer = self.caller(by)?.ask("principal-server", request.parse()?)?;
        self.answered(
            format!("{by} hires {name} into {unit}, with a principal at {at}"),
            &answer,
            true,
        )
    }

    pub(super) fn ask(&mut self, from: &str, to: &str, request: &str) -> Result<()> {
        let answer = self.caller(from)?.ask(to, request.parse()?)?;
        self.answered(format!("{from} -> {to}: {request}"), &answer, true)
    }

    pub(super) fn add_law(
        &mut self,
        by: &str,
        module: &Module,
        manager: &str,
        signer: Option<&str>,
    ) -> Result<()> {
        let keys = Vec::from_iter(signer.map(|name| self.key(name).cloned()).transpose()?);
        let board = Board { managers: vec![manager.to_owned()], approvals: None };
        let answer = self.caller(by)?.add_law(
            module,
            &Signers { keys, ..Signers::default() },
            Some(board),
        )?;
        let (law, superior) = (module.name(), module.refines().unwrap_or_default());
        self.answered(
            format!("{by} adds {law} below {superior}, for {manager} to govern"),
            &answer,
            true,
        )
    }

    pub(super) fn change_law(
        &mut self,
        by: &str,
        law: &str,
        below: &Module,
        is_done: bool,
    ) -> Result<()> {
        let modules = std::slice::from_ref(below);
        let answer =
            self.caller(by)?.change_law(law, modules, self.key(by)?, &Signers::default())?;
        self.answered(
            format!("{by} changes {law} to have {} below it", below.name()),
            &answer,
            is_done,
        )
    }

    /// cleo has the attributes certified, with the principal's name.
    pub(super) fn become_avatar(
        &mut self,
        agent: &'static str,
        law: &str,
        node: &'a Node,
        attributes: &[&str],
    ) -> Result<()> {
        let (key, mut certificates) = (self.key(agent)?, Vec::new());
        if !attributes.is_empty() {
            let (subject, name, rest) = (key.public(), person(agent), attributes.join(", "));
            let request =
                format!("create-cert(subject: \"{subject}\", attributes: [name({name}), {rest}])");
            certificates
                .extend(self.caller("cleo")?.ask("ca", request.parse()?)?.certificates.pop());
        }
        self.enter(agent, node, adopt(&node.newcomer()?, agent, law, key, certificates)?);
        let answer = self.take(agent, "authenticated")?;
        self.step(format!("{agent}@{} adopts {law}", node.name), answer.message.to_string())
    }

    pub(super) fn fail_to_become_avatar(
        &mut self,
        agent: &'static str,
        law: &str,
        node: &'a Node,
        holder: &str,
    ) -> Result<()> {
        self.enter(
            agent,
            node,
            adopt(&node.newcomer()?, agent, law, self.key(holder)?, Vec::new())?,
        );
        let answer = self.take(agent, "not-authenticated")?.message;
        let reason =
            answer.as_term().split().and_then(|(_, it)| it?.as_text()).context("no reason")?;
        self.step(
            format!("{agent}@{} adopts {law} with {holder}'s key", node.name),
            reason.to_owned(),
        )
    }

    /// Waits until the message has had its effect.
    pub(super) fn send(&mut self, from: &str, to: &str, message: &str) -> Result<()> {
        let outcome = self.submit(from, to, message)?;
        ensure!(outcome == Outcome::Accepted, "{from}'s {message}: {outcome}");
        let node = self.agent(from)?.0;
        until(message, || Ok(node.operator.agent(from).map_or(true, |it| it.in_flight == 0)))?;
        self.step(format!("{from} -> {to}: {message}"), String::new())
    }

    /// The same, until a message of its kind has come to `receiver`.
    pub(super) fn deliver(
        &mut self,
        from: &str,
        to: &str,
        message: &str,
        receiver: &'static str,
    ) -> Result<()> {
        self.send(from, to, message)?;
        let wanted = message.parse()?;
        self.take_if(receiver, |delivery| delivery.message == wanted).map(drop)
    }

    pub(super) fn refused(&mut self, from: &str, to: &str, message: &str) -> Result<()> {
        let deed = format!("{from} -> {to}: {message}");
        if to.ends_with("-server") && !to.contains('/') {
            let answer = self.caller(from)?.ask(to, message.parse()?)?;
            return self.answered(deed, &answer, false);
        }
        let outcome = self.submit(from, to, message)?;
        ensure!(matches!(outcome, Outcome::Refused(_)), "{deed}: {outcome}");
        self.step(deed, outcome.to_string())
    }

    pub(super) fn receive(&mut self, agent: &'static str, functor: &str) -> Result<()> {
        let message = self.take(agent, functor)?.message;
        self.step(format!("{agent} gets {message}"), String::new())
    }

    pub(super) fn show_budgets(&mut self, agents: &[&str], total: i128) -> Result<()> {
        let budget = |agent: &&str| {
            let state = self.agent(agent)?.0.operator.agent(agent)?.state;
            let term = state.iter().find(|term| term.as_term().functor() == Some("budget"));
            term.and_then(|term| term.as_term().last_integer()).context("no budget")
        };
        let budgets = agents.iter().map(budget).collect::<Result<Vec<_>>>()?;
        ensure!(budgets.iter().sum::<i128>() == total, "money was made or lost: {budgets:?}");
        let each =
            join(agents.iter().zip(budgets).map(|(agent, it)| format!("{agent} has {it}")), ", ");
        self.step(each, format!("the {total} that was assigned and is not spent"))
    }

    fn submit(&self, from: &str, to: &str, message: &str) -> Result<Outcome> {
        let send = Send { to: to.to_owned(), message: message.parse()?, idempotency_key: None };
        Ok(self.caller(from)?.client.send(from, &send)?)
    }

    fn take(&mut self, agent: &'static str, functor: &str) -> Result<Delivery> {
        self.take_if(agent, |delivery| delivery.message.as_term().functor() == Some(functor))
    }

    fn take_if(
        &mut self,
        agent: &'static str,
        is_wanted: impl Fn(&Delivery) -> bool,
    ) -> Result<Delivery> {
        loop {
            if let Some(place) =
                self.unspoken.iter().position(|(to, it)| *to == agent && is_wanted(it))
            {
                return Ok(self.unspoken.remove(place).1);
            }
            let client = &self.caller(agent)?.client;
            let mail = client.mail(agent, 0, 60)?;
            let others = || {
                join(self.unspoken.iter().filter(|it| it.0 == agent).map(|it| &it.1.message), ", ")
            };
            let last =
                mail.last().with_context(|| format!("{agent} has had only: {}", others()))?;
            client.acknowledge(agent, last.seq)?;
            self.unspoken.extend(mail.into_iter().map(|delivery| (agent, delivery)));
        }
    }

    fn answered(&mut self, deed: String, answer: &Delivery, is_done: bool) -> Result<()> {
        let (result, status) = summary(answer);
        ensure!((status == Status::Fine) == is_done, "{deed}: {result}");
        self.step(deed, result)
    }

    fn step(&mut self, deed: String, result: String) -> Result<()> {
        let gap = match result.len() {
            0 => "",
            length if deed.len() + length < 90 => ": ",
            _ => "\n    ",
        };
        self.out.say(format!("  {deed}{gap}{result}"))?;
        self.steps.push(Step { deed, result });
        Ok(())
    }

    fn agent(&self, agent: &str) -> Result<&(&'a Node, Caller)> {
        self.agents.get(agent).with_context(|| format!("there is no agent {agent}"))
    }
}

fn person(agent: &str) -> &str {
    agent.split('.').next().unwrap_or(agent)
}
