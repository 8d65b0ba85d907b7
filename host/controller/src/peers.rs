//! The controllers that the operator has listed, and which laws trust them.

use lgi_abi::name::check_name;
use lgi_engine::Chain;
use lgi_protocol::api::{Code, LinkStatus, Listing, Peer};
use lgi_protocol::{PublicKey, text};

use crate::link::{Rift, unnamed};
use crate::rows::{PeerRow, Place, Table};
use crate::{Controller, Result};

const MEND: &str = "see `lgi peer unsettled`, and then `lgi peer reset`";
/// How long before a peer's certificate expires its listing says so.
const NOTICE_MS: u64 = 14 * 24 * 60 * 60 * 1000;

impl Controller {
    /// Lists a peer, or changes its listing. Another key halts a link that has been used.
    pub fn list_peer(&mut self, listing: &Listing) -> Result<Peer> {
        self.need_hub()?;
        let Listing { name, key, address } = listing.clone();
        check_name(&name).map_err(|error| Code::BadRequest.because(error))?;
        address.as_deref().map(check_host_and_port).transpose()?;
        if self.name()?.ok_or_else(unnamed)? == name || key == self.key() {
            return Err(Code::Conflict.because("that is this controller's own name or key"));
        }
        let mut rows = self.peer_rows()?;
        if let Some(other) = rows.find(|row| row.listed && row.key == key && row.name != name) {
            return Err(Code::Conflict.because(format!("the peer {} has that key", other.name)));
        }
        let known = self.peer_row(&name)?.filter(|row| row.key == key);
        let mut link = self.link(&name)?;
        if known.is_none() && !link.is_unused() {
            self.halt(&name, &mut link, Rift::OtherKey)?;
            self.put_link(&name, &link);
        }
        if known.as_ref().is_none_or(|row| row.address != address) {
            self.hang_up(&name, "it has not been heard yet");
        }
        let vouchers = known.map(|row| row.vouchers).unwrap_or_default();
        self.put_peer(PeerRow { name, key, address, listed: true, vouchers })
    }

    /// Takes a peer off the list. Messages to it that have not left come back to their senders, and
    /// those from it that wait here go back too.
    pub fn remove_peer(&mut self, name: &str) -> Result<Peer> {
        let row = self.known_peer(name)?;
        self.hang_up(name, "it has not been heard yet");
        self.wake(&Table::Line.key())?;
        self.put_peer(PeerRow { listed: false, ..row })
    }

    /// The listed peers, and the removed ones to which messages are unsettled.
    pub fn peers(&mut self) -> Result<Vec<Peer>> {
        self.need_hub()?;
        let peers = self.peer_rows()?.map(|row| self.describe_peer(row));
        let mut peers = peers.collect::<Result<Vec<_>>>()?;
        peers.retain(|peer| peer.status != LinkStatus::Removed || peer.unsettled > 0);
        Ok(peers)
    }

    pub(crate) fn listed_peer(&mut self, name: &str) -> Result<Option<PeerRow>> {
        Ok(self.peer_row(name)?.filter(|row| row.listed))
    }

    /// The peer, if a letter that it sent in this epoch may still have an effect. Once the link has
    /// halted none may, since its sender's operator can then declare it lost.
    pub(crate) fn still_heard(&mut self, peer: &str, epoch: u64) -> Result<Option<PeerRow>> {
        // A link that is unused takes a later epoch with no new edition.
        if self.link(peer)?.epoch < epoch {
            self.ledger.forget_row(&Table::Link.key().name(peer));
        }
        let link = self.link(peer)?;
        Ok(self.listed_peer(peer)?.filter(|_| link.halt.is_none() && link.epoch == epoch))
    }

    fn peer_row(&mut self, name: &str) -> Result<Option<PeerRow>> {
        self.ledger.get(&Table::Peer.key().name(name))
    }

    pub(crate) fn peer_with(&mut self, key: PublicKey) -> Result<PeerRow> {
        let row = self.peer_rows()?.find(|row| row.listed && row.key == key);
        row.ok_or_else(|| Code::Unauthorized.because(format!("no listed peer has the key {key}")))
    }

    pub(crate) fn known_peer(&mut self, name: &str) -> Result<PeerRow> {
        self.need_hub()?;
        let missing = || Code::NotFound.because(format!("there is no peer {name:?}"));
        self.peer_row(name)?.ok_or_else(missing)
    }

    fn peer_rows(&mut self) -> Result<impl Iterator<Item = PeerRow> + use<>> {
        Ok(self.ledger.all(&Table::Peer.key())?.into_iter().map(|(_, row)| row))
    }

    fn put_peer(&mut self, row: PeerRow) -> Result<Peer> {
        self.ledger.put(Table::Peer.key().name(&row.name), &row);
        self.describe_peer(row)
    }

    pub(crate) fn describe_peer(&mut self, row: PeerRow) -> Result<Peer> {
        let PeerRow { name, key, address, listed, vouchers } = row;
        let (link, now) = (self.link(&name)?, self.now);
        let lines = self.lines(&Place::all_at(&name, Table::Line))?;
        let waiting = lines.map(|(_, line)| line.queue.len()).sum();
        let session = self.session(&name);
        let (status, trouble) = match link.halt {
            _ if !listed => (LinkStatus::Removed, None),
            Some(rift) => (LinkStatus::Halted, Some(format!("{}; {MEND}", rift.reason()))),
            None if session.is_up(now) => (LinkStatus::Up, expiry_warning(&vouchers, now)),
            None => (LinkStatus::Down, session.trouble.clone()),
        };
        Ok(Peer { name, key, address, status, trouble, waiting, unsettled: link.unsettled })
    }
}

impl PeerRow {
    /// Why a law does not trust this peer to run it, if it does not.
    pub(crate) fn distrust(&self, chain: &Chain, now: u64) -> Option<String> {
        let (peer, law) = (&self.name, chain.name_at(0));
        let Some(authority) = chain.controllers() else {
            return Some(format!("{law} has no `controllers` bound, so it crosses no link"));
        };
        let expiries = self.vouchers.iter().filter(|&&(issuer, _)| issuer == authority);
        match expiries.map(|&(_, expires)| expires).max() {
            Some(expires) if expires > now => None,
            Some(expires) => {
                Some(format!("{peer}'s certificate expired at {}", text::time(expires)))
            }
            None => Some(format!(
                "{peer} has no current certificate from {authority}, as {law} requires"
            )),
        }
    }
}

fn expiry_warning(vouchers: &[(PublicKey, u64)], now: u64) -> Option<String> {
    let &(issuer, expires) = vouchers.iter().min_by_key(|&&(_, expires)| expires)?;
    let when = if expires <= now { "expired" } else { "expires" };
    let warning = format!("its certificate from {issuer} {when} at {}", text::time(expires));
    (expires < now.saturating_add(NOTICE_MS)).then_some(warning)
}

fn check_host_and_port(address: &str) -> Result<()> {
    let is_host = |host: &str| {
        (1..=255).contains(&host.len())
            && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.:[]".contains(&byte))
    };
    match address.rsplit_once(':').map(|(host, port)| (host, port.parse::<u16>())) {
        Some((host, Ok(1..))) if is_host(host) => Ok(()),
        _ => Err(Code::BadRequest.because(format!(
            "{address:?} is not HOST:PORT; give what the peer has for `lgi serve --links`"
        ))),
    }
}
