//! `lgi peer`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::{Args, Subcommand};
use lgi_protocol::api::{Fate, Incoming, LinkStatus, Listing, Peer, Settlement, Unsettled};
use lgi_protocol::text::printable;

use crate::cert;
use crate::output::{Output, Status, join};
use crate::remote::Remote;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// List a controller, or change its key or address; its operator must list this one too
    Add {
        /// The peer's certificate, which gives its name and key
        certificate: PathBuf,
        /// What it has for `lgi serve --links`; without this, it has to dial this controller
        #[arg(value_name = "HOST:PORT")]
        address: Option<String>,
        #[command(flatten)]
        remote: Remote,
    },
    /// Print each peer, and how its link is
    List(Remote),
    /// Take a peer off the list; messages that have not left come back to their senders
    Remove(Named),
    /// Print the messages that have left for a peer, and whose fate is unknown
    Unsettled(Named),
    /// Print what became of a peer's messages here, for its operator to settle them by
    Incoming(Named),
    /// Say what became of unsettled messages, once the link has halted or the peer is removed
    #[command(after_help = "\
A message that is declared lost comes back to its sender's law, which may refund it. If it did \
arrive, that makes money out of nothing: first have the peer's operator run `lgi peer incoming`.")]
    Settle {
        #[command(flatten)]
        named: Named,
        /// The messages, as `lgi peer unsettled` numbers them
        #[arg(value_name = "NUMBER", required_unless_present = "all")]
        numbers: Vec<u64>,
        /// Every unsettled message
        #[arg(long, conflicts_with = "numbers")]
        all: bool,
        /// What became of them
        #[arg(long, value_parser = fate, value_name = "arrived|lost")]
        fate: Fate,
    },
    /// Start a halted link afresh; it runs once the peer's operator has done so too
    Reset(Named),
}

#[derive(Args)]
pub(crate) struct Named {
    /// The peer's name
    peer: String,
    #[command(flatten)]
    remote: Remote,
}

impl Command {
    pub(crate) fn run(self, out: Output) -> Result<Status> {
        let peer = match self {
            Self::List(remote) => {
                let none = "No peer is listed; `lgi peer add` lists one.";
                return out.list(&remote.operator()?.peers()?, line, none);
            }
            Self::Unsettled(Named { peer, remote }) => {
                let line = |Unsettled { number, from, to, message, renumbered }: &Unsettled| {
                    let doubt =
                        if *renumbered { "  (may have left under another number)" } else { "" };
                    format!("{number}  {from} -> {to}: {message}{doubt}")
                };
                return out.list(
                    &remote.operator()?.unsettled(&peer)?,
                    line,
                    "Nothing is unsettled.",
                );
            }
            Self::Incoming(Named { peer, remote }) => {
                let incoming = remote.operator()?.incoming(&peer)?;
                return out.show(&incoming, describe(&incoming));
            }
            Self::Add { certificate: path, address, remote } => {
                let (certificate, now) = (cert::read(&path)?, cert::from_now(Duration::ZERO)?);
                let name = certificate.check(now).and_then(|()| certificate.controller());
                let name = name.with_context(|| path.display().to_string())?.to_owned();
                remote.operator()?.list_peer(&Listing {
                    name,
                    key: certificate.claims.subject,
                    address,
                })?
            }
            Self::Remove(Named { peer, remote }) => remote.operator()?.remove_peer(&peer)?,
            Self::Settle { named: Named { peer, remote }, mut numbers, all, fate } => {
                let operator = remote.operator()?;
                if all {
                    numbers.extend(operator.unsettled(&peer)?.iter().map(|message| message.number));
                }
                operator.settle(&peer, &Settlement { numbers, fate })?
            }
            Self::Reset(Named { peer, remote }) => remote.operator()?.reset_link(&peer)?,
        };
        out.show(&peer, line(&peer))
    }
}

pub(crate) fn fate(text: &str) -> Result<Fate, serde_json::Error> {
    serde_json::from_value(text.into())
}

fn describe(Incoming { through, halted, fates }: &Incoming) -> String {
    let line = |(number, fate): (&u64, &Option<Fate>)| match fate {
        Some(Fate::Arrived) => format!("{number}  arrived\n"),
        Some(Fate::Lost) => format!("{number}  lost\n"),
        None => format!("{number}  waits for its receiver, and may yet arrive\n"),
    };
    let later = if *halted { "lost" } else { "not here, but the link has not halted" };
    format!("{}above {through}  {later}", join(fates.iter().map(line), ""))
}

fn line(Peer { name, address, status, trouble, waiting, unsettled, .. }: &Peer) -> String {
    let status = match status {
        LinkStatus::Up => "up",
        LinkStatus::Down => "down",
        LinkStatus::Halted => "halted",
        LinkStatus::Removed => "removed",
    };
    let address = address.as_deref().unwrap_or("(dials in)");
    let trouble = trouble.as_ref().map(|why| format!("\n  {}", printable(why))).unwrap_or_default();
    format!("{name}  {address}  {status}, {waiting} waiting, {unsettled} unsettled{trouble}")
}
