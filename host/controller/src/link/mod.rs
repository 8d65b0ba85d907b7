//! One end of a link: exactly once and in order, over frames that may be lost, repeated or late.
//!
//! Each direction is one numbered stream of items. A letter is numbered when it leaves its queue,
//! and stays in the outbox until the peer has stored it. There it waits in its receiver's queue like
//! any other, and its verdict is an item of the opposite stream, committed with the ruling.

mod mend;
mod receive;
mod send;
mod wire;

use lgi_protocol::api::{Code, Problem};
use lgi_protocol::limits::{CERTIFICATES, SILENCE_MS};
use lgi_protocol::text::printable;
use lgi_protocol::{Certificate, PublicKey};

use crate::rows::{Key, LinkRow, Table};
use crate::{Controller, Note, Result, Topic, encoded};
use wire::{Capabilities, Greeting, VERSION};
pub(crate) use wire::{Letter, Mark, Rift};

/// [`Controller::poll_frame`] gives a frame at least this often, if it is asked.
pub const HEARTBEAT_MS: u64 = 1000;

/// A listed peer that has proved its key and said who it is.
#[derive(Clone, Debug)]
pub struct Greeted {
    name: String,
    key: PublicKey,
    capabilities: Capabilities,
}

impl Greeted {
    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }
}

/// What a link needs no store for. Losing it costs only repeated frames.
#[derive(Default)]
pub(crate) struct Session {
    /// When the peer last sent a frame that agreed with this end.
    heard_at: Option<u64>,
    /// Those of the connection that its last frame came by.
    capabilities: Capabilities,
    /// Why the link is down.
    pub(crate) trouble: Option<String>,
    /// Whether a queue waits for the link as a whole.
    awaited: bool,
    /// The last item that was put in a frame.
    transmitted: Mark,
    /// When a frame is due even with no item in it.
    beat_at: u64,
    /// When what has not been acknowledged is sent again.
    resend_at: u64,
    /// How often that has happened since everything was.
    resends: u32,
}

impl Session {
    pub(crate) fn is_up(&self, now: u64) -> bool {
        self.heard_at.is_some_and(|heard| now < heard.saturating_add(SILENCE_MS))
    }

    /// Starts again from the last item that the peer has acknowledged.
    pub(crate) fn rewind(&mut self) {
        (self.transmitted, self.beat_at, self.resends) = (Mark::default(), 0, 0);
    }
}

impl Controller {
    /// The first frame on a connection.
    pub fn greeting(&mut self) -> Result<Vec<u8>> {
        let identity = self.identity()?;
        let name = identity.name.ok_or_else(unnamed)?;
        let greeting = Greeting { name, certificates: identity.certificates };
        Ok(encoded(&(VERSION, greeting, Capabilities::OURS)))
    }

    /// Takes the first frame of whoever has proved that it holds `key`.
    pub fn greet(&mut self, key: PublicKey, mut frame: &[u8]) -> Result<Greeted> {
        let mut peer = self.peer_with(key)?;
        let version: u32 = lgi_abi::decode(&mut frame).ok_or_else(malformed)?;
        if version != VERSION {
            let older = if version > VERSION { "this controller" } else { &peer.name };
            return Err(Code::Conflict.because(format!(
                "{} speaks link protocol {version}, and this lgi speaks {VERSION}; upgrade {older}",
                peer.name
            )));
        }
        let Greeting { name, certificates } = lgi_abi::decode(&mut frame).ok_or_else(malformed)?;
        let capabilities = lgi_abi::decode(&mut frame).unwrap_or_default();
        if name != peer.name {
            let message = format!(
                "the peer listed as {} calls itself {:.64}",
                peer.name,
                printable(&name).to_string()
            );
            return Err(Code::Conflict.because(message));
        }
        // Expiry is checked for each message.
        let vouches = |it: &&Certificate| {
            it.claims.subject == key && it.controller() == Ok(&name) && it.check(0).is_ok()
        };
        let vouchers = certificates.iter().take(CERTIFICATES).filter(vouches);
        let vouchers: Vec<_> = vouchers.map(|it| (it.issuer, it.claims.expires)).collect();
        if vouchers != peer.vouchers {
            peer.vouchers = vouchers;
            self.ledger.put(Table::Peer.key().name(&name), &peer);
        }
        self.session(&name).rewind();
        Ok(Greeted { name, key, capabilities })
    }

    /// Notes that a connection to a peer has ended, or could not be made. Returns whether the reason
    /// is a new one.
    pub fn hang_up(&mut self, peer: &str, why: &str) -> bool {
        let session = self.session(peer);
        session.rewind();
        session.heard_at = None;
        session.trouble.replace(why.to_owned()).is_none_or(|before| before != why)
    }

    pub(crate) fn link(&mut self, peer: &str) -> Result<LinkRow> {
        Ok(self.ledger.get(&Table::Link.key().name(peer))?.unwrap_or_default())
    }

    pub(crate) fn put_link(&mut self, peer: &str, link: &LinkRow) {
        self.ledger.put(Table::Link.key().name(peer), link);
        self.news.topics.insert(Topic::Link(peer.to_owned()));
    }

    /// The first reason stands.
    pub(crate) fn halt(&mut self, peer: &str, link: &mut LinkRow, rift: Rift) -> Result<()> {
        if link.halt.is_some() {
            return Ok(());
        }
        link.halt = Some(rift);
        // From this commit on, the peer's letters must have no effect in any process.
        self.ledger.amend();
        self.session(peer).beat_at = 0;
        self.report(peer, "link", Note::Halted(rift.reason().to_owned()));
        if rift == Rift::WeForgot { self.doubt_waiting_letters(peer, link) } else { Ok(()) }
    }

    pub(crate) fn session(&mut self, peer: &str) -> &mut Session {
        self.sessions.entry(peer.to_owned()).or_default()
    }

    /// The link of a connection, unless the operator has since changed the list.
    fn open_link(&mut self, peer: &Greeted) -> Result<LinkRow> {
        match self.listed_peer(&peer.name)? {
            Some(listed) if listed.key == peer.key => self.link(&peer.name),
            _ => Err(Code::Unauthorized.because(format!("{} is no longer listed", peer.name))),
        }
    }
}

impl LinkRow {
    /// Whether nothing has crossed in this epoch.
    pub(crate) fn is_unused(&self) -> bool {
        self.sent.number == 0 && self.received.number == 0
    }
}

pub(crate) fn unnamed() -> Problem {
    Code::Conflict.because("this controller has no name yet; `lgi controller certify` gives it one")
}

fn unsettled_key(peer: &str, number: u64) -> Key {
    Table::Unsettled.key().name(peer).number(number)
}

fn outbox_key(peer: &str, number: u64) -> Key {
    Table::Outbox.key().name(peer).number(number)
}

fn malformed() -> Problem {
    Code::BadRequest.because("the peer sent a frame that cannot be read")
}
