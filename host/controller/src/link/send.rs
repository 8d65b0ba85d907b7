//! Numbering items, and putting them in frames.

use lgi_abi::Cause;
use lgi_engine::Stamp;
use lgi_protocol::limits::{FRAME_BYTES, LINK_WINDOW, RECEIVER_WINDOW};

use super::wire::{Capabilities, Header, Item, Numbered};
use super::{Greeted, HEARTBEAT_MS, Mark, outbox_key, unsettled_key};
use crate::queue::{Turn, Verdict, queue_key};
use crate::rows::{Envelope, Line, LinkRow, Place, Source, Table, UnsettledRow};
use crate::{Controller, Result, encoded};

/// A frame takes no more items once it has this many bytes. The largest item fits in the rest.
const FULL: usize = FRAME_BYTES / 8;
/// The wait for an acknowledgement doubles up to so many times.
const BACKOFFS: u32 = 4;

impl Controller {
    /// The next frame for a peer, if one is due. Like any answer, it may be sent only once the next
    /// commit has succeeded.
    pub fn poll_frame(&mut self, peer: &Greeted) -> Result<Option<Vec<u8>>> {
        let (link, now) = (self.open_link(peer)?, self.now);
        let LinkRow { epoch, halt, acknowledged, received, .. } = link;
        let session = self.session(&peer.name);
        if session.transmitted.number > acknowledged.number && now >= session.resend_at {
            session.transmitted = acknowledged;
            session.resends = BACKOFFS.min(session.resends + 1);
        }
        if session.transmitted.number <= acknowledged.number {
            session.transmitted = acknowledged;
            session.resend_at = now.saturating_add(HEARTBEAT_MS << session.resends);
        }
        let after = session.transmitted;
        let last = if halt.is_none() && session.is_up(now) { link.sent.number } else { 0 };
        if after.number >= last && now < session.beat_at {
            return Ok(None);
        }

        let header = Header { epoch, halt, acknowledged: acknowledged.number, received, after };
        let (mut frame, mut mark) = (encoded(&header), after);
        while mark.number < last && frame.len() < FULL {
            let next: Numbered = self.ledger.expect(&outbox_key(&peer.name, mark.number + 1))?;
            mark = Mark { number: mark.number + 1, run: next.run };
            lgi_abi::encode(&next, &mut frame);
        }
        let session = self.session(&peer.name);
        (session.transmitted, session.beat_at) = (mark, now.saturating_add(HEARTBEAT_MS));
        Ok(Some(frame))
    }

    /// A letter is numbered only while the link is up. Until then it has certainly not left, and can
    /// still be given back.
    pub(crate) fn hand_to_peer(
        &mut self,
        peer: &str,
        name: &str,
        line: Line,
        envelope: &Envelope,
    ) -> Result<Turn> {
        let Source::Here(law) = envelope.source else { return Err(self.ledger.damaged()) };
        let chain = self.chain(law)?;
        let Some(listed) = self.listed_peer(peer)? else {
            return Ok(Turn::returned(Cause::Withdrawn, format!("{peer} is no listed peer")));
        };
        let mut link = self.link(peer)?;
        // What a peer is certified by is known only once it is heard. A law with no authority need
        // not wait for that.
        if chain.controllers().is_some() && !self.takes_letters(peer, &link) {
            self.session(peer).awaited = true;
            return Ok(Turn::Waits);
        }
        if let Some(why) = listed.distrust(&chain, self.now) {
            return Ok(Turn::returned(Cause::Uncertified, why));
        }
        if let Some(Stamp { quantity, .. }) = envelope.letter.stamps.first()
            && !self.session(peer).capabilities.has(Capabilities::QUANTITIES)
        {
            let why =
                format!("it carries {quantity}, and {peer} conserves nothing; upgrade lgi there");
            return Ok(Turn::returned(Cause::Withdrawn, why));
        }
        if line.out >= RECEIVER_WINDOW {
            return Ok(Turn::Waits);
        }
        let item = Item::of(name.to_owned(), chain.pedigree(), envelope.letter.clone());
        self.push(peer, &mut link, item);
        let row = UnsettledRow { to: name.to_owned(), envelope, renumbered: false };
        self.ledger.put(unsettled_key(peer, link.sent.number), &row);
        link.unsettled += 1;
        self.put_link(peer, &link);
        Ok(Turn::Left)
    }

    /// The letters that wait at a restored controller may have left in the past that it has lost. So
    /// they are neither sent nor given back, and become the operator's to settle.
    pub(super) fn doubt_waiting_letters(&mut self, peer: &str, link: &mut LinkRow) -> Result<()> {
        for (place, line) in self.lines(&Place::all_at(peer, Table::Line))? {
            let Place::Abroad { name, .. } = &place else { continue };
            for number in line.queue.left + 1..=line.queue.entered {
                let envelope: Envelope = self.ledger.expect(&queue_key(&place, number))?;
                self.dequeue(&place, true)?;
                link.sent.number += 1;
                link.unsettled += 1;
                let row = UnsettledRow { to: name.clone(), envelope, renumbered: true };
                self.ledger.put(unsettled_key(peer, link.sent.number), &row);
            }
        }
        Ok(())
    }

    /// Nobody waits for a verdict from before a reset.
    pub(crate) fn send_verdict(
        &mut self,
        peer: &str,
        epoch: u64,
        number: u64,
        verdict: Verdict,
    ) -> Result<()> {
        let mut link = self.link(peer)?;
        if link.epoch == epoch {
            self.push(peer, &mut link, Item::Verdict(number, verdict));
            self.put_link(peer, &link);
        }
        Ok(())
    }

    pub(super) fn takes_letters(&mut self, peer: &str, link: &LinkRow) -> bool {
        let now = self.now;
        link.halt.is_none() && link.unsettled < LINK_WINDOW && self.session(peer).is_up(now)
    }

    pub(super) fn push(&mut self, peer: &str, link: &mut LinkRow, item: Item) {
        let run = self.serials.run;
        link.sent = Mark { number: link.sent.number + 1, run };
        self.ledger.put(outbox_key(peer, link.sent.number), &Numbered { run, item });
    }
}
