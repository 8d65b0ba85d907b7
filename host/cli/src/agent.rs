//! The commands on one agent: adopt, present, send, receive, state and the like.

use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use clap::{Args, Subcommand};
use lgi_protocol::api::{
    Adopted, Adoption, Agent, Delivery, Outcome, Returned, Send, Stuck, Takeover,
};
use lgi_protocol::limits::WAIT_SECONDS;
use lgi_protocol::text;
use serde_json::json;

use crate::output::{Output, Status, join, short, table};
use crate::remote::{Actor, Remote, check_agent};
use crate::{cert, files, law, tree};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Become an agent under a law, and keep its token
    Adopt(Adopt),
    /// Present a certificate to an agent's law
    Present {
        /// The agent
        agent: String,
        /// A file from `lgi cert issue`
        certificate: PathBuf,
        #[command(flatten)]
        actor: Actor,
    },
    /// Send a message, and print how the sender's law ruled
    #[command(after_help = "\
These two are the same:
  lgi send ann bob 'order(specs: gloves, payment: 60)'
  lgi send ann bob '{\"order\": {\"specs\": \"gloves\", \"payment\": 60}}'")]
    Send {
        /// The agent that sends
        from: String,
        /// The agent to send to: NAME, NAME@CONTROLLER, or a logical address
        to: String,
        /// A term or JSON; `-` reads it from standard input
        #[arg(allow_negative_numbers = true)]
        message: String,
        /// Make it safe to repeat: a second send with this key only gets the first one's answer
        #[arg(long, value_name = "KEY")]
        idempotency_key: Option<String>,
        /// Send nothing, and show as a tree how the sender's law would rule (operator)
        #[arg(long, conflicts_with = "idempotency_key")]
        dry_run: bool,
        #[command(flatten)]
        actor: Actor,
    },
    /// Print an agent's mail, a line each, and acknowledge it
    Receive(Receive),
    /// Leave an agent without an actor, until the next command that uses its token
    Disconnect {
        /// The agent
        agent: String,
        #[command(flatten)]
        actor: Actor,
    },
    /// Become the actor of an agent that has none, with its password from standard input
    #[command(after_help = "Example:\n  lgi takeover till < password.txt")]
    Takeover {
        /// The agent
        agent: String,
        #[command(flatten)]
        actor: Actor,
    },
    /// Print an agent's control state and obligations (operator)
    State {
        /// The agent
        agent: String,
        #[command(flatten)]
        remote: Remote,
    },
    /// List the exceptions and obligations on which a law keeps faulting (operator)
    Stuck(Remote),
}

#[derive(Args)]
pub(crate) struct Adopt {
    /// The new agent's name
    agent: String,
    /// A loaded law: its name, its id, or at least eight digits of that
    law: String,
    /// The actor's key file; certificates and aliases need one, and it cannot be added later
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    /// A certificate to present at once; may be repeated, an authority's before those it signed
    #[arg(long = "cert", value_name = "FILE", requires = "key")]
    certificates: Vec<PathBuf>,
    /// A term for the law's `adopted` rule
    #[arg(long, value_name = "TERM")]
    args: Option<String>,
    #[command(flatten)]
    actor: Actor,
}

#[derive(Args)]
pub(crate) struct Receive {
    /// The agent
    agent: String,
    /// Wait this long if there is no mail yet, such as 30s
    #[arg(long, value_name = "TIME", default_value = "0s", value_parser = humantime::parse_duration)]
    wait: Duration,
    /// Keep waiting for more
    #[arg(short, long, conflicts_with = "wait")]
    follow: bool,
    /// Leave the mail unacknowledged
    #[arg(long)]
    peek: bool,
    #[command(flatten)]
    actor: Actor,
}

impl Command {
    pub(crate) fn run(self, out: Output) -> Result<Status> {
        match self {
            Self::Adopt(adopt) => adopt.run(out),
            Self::Present { agent, certificate, actor } => {
                let certificate = cert::read(&certificate)?;
                out.outcome(&actor.client(&agent)?.present(&agent, &certificate)?)
            }
            Self::Send { from, to, message, idempotency_key, dry_run, actor } => {
                let message = if message == "-" { standard_input()? } else { message };
                let send =
                    Send { to, message: files::term(&message, "the message")?, idempotency_key };
                if !dry_run {
                    return out.outcome(&actor.client(&from)?.send(&from, &send)?);
                }
                check_agent(&from)?;
                let explanation = actor.remote.operator()?.dry_run(&from, &send)?;
                out.show(&explanation, tree::draw(&explanation))?;
                Ok(Status::of(&explanation.ruling.outcome))
            }
            Self::Receive(receive) => receive.run(out),
            Self::Disconnect { agent, actor } => {
                actor.client(&agent)?.disconnect(&agent)?;
                out.show(
                    &json!({ "agent": agent, "connected": false }),
                    format!("{agent} has no actor"),
                )
            }
            Self::Takeover { agent, actor } => {
                let input = standard_input()?;
                let password = input.strip_suffix('\n').unwrap_or(&input).to_owned();
                let taken = actor.become_actor(&agent, |client, _, token| {
                    client.take_over(&agent, &Takeover { password, token: Some(token) }).map(Ok)
                });
                announce(out, taken?, &actor.token_file(&agent)?)
            }
            Self::State { agent, remote } => {
                check_agent(&agent)?;
                let agent = remote.operator()?.agent(&agent)?;
                out.show(&agent, describe(&agent))
            }
            Self::Stuck(remote) => {
                let stuck = remote.operator()?.stuck()?;
                let line = |Stuck { agent, event, term, fault, retry_at }: &Stuck| {
                    format!("{agent}: {event} {term}: {fault}; next try {}", text::time(*retry_at))
                };
                out.list(&stuck, line, "Nothing is stuck.")
            }
        }
    }
}

impl Adopt {
    fn run(self, out: Output) -> Result<Status> {
        let Self { agent, law, key, certificates, args, actor } = self;
        let key = key.as_deref().map(files::secret_key).transpose()?;
        let certificates =
            certificates.iter().map(|path| cert::read(path)).collect::<Result<_>>()?;
        let args = args.map(|args| files::term(&args, "--args")).transpose()?.unwrap_or_default();
        let adopted = actor.become_actor(&agent, |client, controller, token| {
            let (name, token) = (agent.clone(), Some(token));
            let mut adoption =
                Adoption { name, law, token, certificates, args, ..Adoption::default() };
            if let Some(key) = &key {
                adoption.prove(key, controller);
            }
            client.adopt(&adoption)
        });
        announce(out, adopted?, &actor.token_file(&agent)?)
    }
}

fn announce(out: Output, adopted: Result<Adopted, Outcome>, token: &Path) -> Result<Status> {
    let Adopted { agent, law, .. } = match adopted {
        Ok(adopted) => adopted,
        Err(outcome) => return out.outcome(&outcome),
    };
    let file = token.to_string_lossy();
    let text = format!("{agent} is an agent under {}; its token is in {file}", short(law));
    out.show(&json!({ "agent": agent, "law": law, "token_file": file }), text)
}

impl Receive {
    fn run(self, out: Output) -> Result<Status> {
        let Self { agent, wait, follow, peek, actor } = self;
        let (client, start) = (actor.client(&agent)?, Instant::now());
        let mut after = 0;
        loop {
            let left =
                if after == 0 { wait.saturating_sub(start.elapsed()) } else { Duration::ZERO };
            let seconds = if follow { WAIT_SECONDS } else { left.as_secs_f64().ceil() as u64 };
            let mail = client.mail(&agent, after, seconds.min(WAIT_SECONDS))?;
            mail.iter().try_for_each(|delivery| out.show(delivery, line(delivery)).map(drop))?;
            match mail.last() {
                Some(last) => after = last.seq,
                None if follow || seconds > WAIT_SECONDS => continue,
                None => return Ok(Status::Fine),
            }
            // Only what has been printed is acknowledged.
            if !peek {
                client.acknowledge(&agent, after)?;
            }
        }
    }
}

fn standard_input() -> Result<String> {
    let mut bytes = Vec::new();
    io::stdin().read_to_end(&mut bytes).context("standard input")?;
    ensure!(!bytes.is_empty(), "standard input is empty");
    text::decode(&bytes).context("standard input")
}

fn line(Delivery { from, message, labels, certificates, .. }: &Delivery) -> String {
    let certified = if certificates.is_empty() { "" } else { "  [certified; see --json]" };
    let labels = labels.iter().map(|label| format!("  [{}: {}]", label.law, label.term));
    text::printable(&format!("{from}: {message}{}{certified}", join(labels, ""))).to_string()
}

fn describe(agent: &Agent) -> String {
    let owed = agent
        .obligations
        .iter()
        .map(|o| format!("{} to {} by {}", o.term, o.law, text::time(o.due)));
    let state = agent.state.iter().map(ToString::to_string);
    let private = agent.private.iter().map(|own| format!("{} (private to {})", own.term, own.law));
    let trusted = agent.authorities.iter().map(|added| {
        format!("{} as {}'s {} until {}", added.key, added.law, added.name, text::time(added.until))
    });
    let returned = |Returned { count, at, to, reason }: &Returned| {
        format!("{count} in all; the last, to {to} at {}: {reason}", text::time(*at))
    };
    let actor = if agent.connected { "connected" } else { "none: the agent is reflexive" };
    let quitting = agent.quitting.then(|| "once its messages are settled".to_owned());
    table(&[
        ("agent", vec![agent.name.clone()]),
        ("law", vec![format!("{}  {}", short(agent.law.id), law::levels(&agent.law))]),
        ("key", agent.key.iter().map(ToString::to_string).collect()),
        ("actor", vec![actor.to_owned()]),
        ("state", state.chain(private).collect()),
        ("owes", owed.collect()),
        ("came back", agent.returned.iter().map(returned).collect()),
        ("trusts", trusted.collect()),
        ("quits", quitting.into_iter().collect()),
        ("mail", vec![format!("{} unread, {} in flight", agent.unread, agent.in_flight)]),
    ])
}
