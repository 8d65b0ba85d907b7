//! Taking a peer's frames.

use std::cmp::Ordering;

use lgi_abi::Cause;
use lgi_abi::name::check_name;
use lgi_engine::{Pedigree, clip};
use lgi_protocol::limits::LINK_WINDOW;

use super::wire::{Header, Item, Numbered};
use super::{Greeted, HEARTBEAT_MS, Mark, Rift, malformed, outbox_key, unsettled_key};
use crate::queue::Verdict;
use crate::rows::{Envelope, LinkRow, Place, QueuedMessage, Source, Table, UnsettledRow};
use crate::{Controller, Result, Topic, digest};

/// How many pedigrees are remembered as genuine.
const PEDIGREES: usize = 1024;

impl Controller {
    /// Takes a frame. After an error the connection is of no more use.
    pub fn handle_frame(&mut self, peer: &Greeted, mut frame: &[u8]) -> Result<()> {
        let before = self.open_link(peer)?;
        let header: Header = lgi_abi::decode(&mut frame).ok_or_else(malformed)?;
        self.session(peer.name()).capabilities = peer.capabilities;
        let (peer, mut link) = (peer.name(), before.clone());
        let mut taken = Ok(());
        if self.agrees(peer, &mut link, &header)? {
            self.hear(peer, &mut link, header.received)?;
            taken = self.take_items(peer, &mut link, header.after, frame);
        }
        if link != before {
            self.put_link(peer, &link);
        }
        if self.takes_letters(peer, &link) && std::mem::take(&mut self.session(peer).awaited) {
            self.wake(&Place::all_at(peer, Table::Line))?;
        }
        taken
    }

    /// Whether the link runs, and the peer remembers nothing that this end does not. Only the end
    /// that has forgotten can tell that from a late frame, so it halts and the other follows.
    fn agrees(&mut self, peer: &str, link: &mut LinkRow, header: &Header) -> Result<bool> {
        match header.epoch.cmp(&link.epoch) {
            Ordering::Less => {
                self.session(peer).trouble = Some("its operator has not reset the link".to_owned());
                return Ok(false);
            }
            Ordering::Greater if link.is_unused() && link.halt.is_none() => {
                link.epoch = header.epoch
            }
            Ordering::Greater => {
                let at_start = header.halt.is_none()
                    && header.acknowledged == 0
                    && header.received.number == 0;
                let joinable = header.epoch.saturating_add(u64::from(!at_start));
                link.next_epoch = link.next_epoch.max(joinable);
                self.halt(peer, link, if at_start { Rift::TheirDecision } else { Rift::WeForgot })?;
                return Ok(false);
            }
            Ordering::Equal => {}
        }
        if header.acknowledged > link.received.number
            || !self.has_sent(peer, link, header.received)?
        {
            self.halt(peer, link, Rift::WeForgot)?;
        }
        if let Some(rift) = header.halt {
            self.halt(peer, link, rift.mirrored())?;
        }
        Ok(link.halt.is_none())
    }

    fn has_sent(&mut self, peer: &str, link: &LinkRow, mark: Mark) -> Result<bool> {
        Ok(match mark.number.cmp(&link.acknowledged.number) {
            // The frame is late, or the peer has forgotten and will find that out.
            Ordering::Less => true,
            Ordering::Equal => mark == link.acknowledged,
            Ordering::Greater => {
                let item = self.ledger.get::<Numbered>(&outbox_key(peer, mark.number))?;
                item.is_some_and(|item| item.run == mark.run)
            }
        })
    }

    /// The peer is there, and has stored the items up to `received`.
    fn hear(&mut self, peer: &str, link: &mut LinkRow, received: Mark) -> Result<()> {
        let (now, progress) = (self.now, received.number > link.acknowledged.number);
        for number in link.acknowledged.number + 1..=received.number {
            let key = outbox_key(peer, number);
            let is_verdict =
                matches!(self.ledger.expect::<Numbered>(&key)?.item, Item::Verdict(..));
            link.owed = link.owed.saturating_sub(is_verdict.into());
            self.ledger.delete(key);
        }
        let session = self.session(peer);
        if progress {
            link.acknowledged = received;
            session.resends = if received == link.sent { 0 } else { session.resends };
            session.resend_at = now.saturating_add(HEARTBEAT_MS << session.resends);
        }
        let was_up = session.is_up(now);
        session.trouble = None;
        // One that is behind may have forgotten, and then nothing more should be sent its way.
        if received == link.acknowledged {
            session.heard_at = Some(now);
        }
        if !was_up && session.is_up(now) {
            session.beat_at = 0;
            self.news.topics.insert(Topic::Link(peer.to_owned()));
        }
        Ok(())
    }

    /// Takes the items that are next in order. The peer sends the others again.
    fn take_items(
        &mut self,
        peer: &str,
        link: &mut LinkRow,
        mut previous: Mark,
        mut items: &[u8],
    ) -> Result<()> {
        while !items.is_empty() && previous.number <= link.received.number {
            // Even a repeat is acknowledged, since the first acknowledgement may have been lost.
            self.session(peer).beat_at = 0;
            let Numbered { run, item } = lgi_abi::decode(&mut items).ok_or_else(malformed)?;
            let mark = Mark { number: previous.number + 1, run };
            if previous == link.received {
                match item {
                    // An honest peer stays within the window, so this stops only a flood.
                    Item::Letter { .. } | Item::Stamped { .. } if link.owed >= LINK_WINDOW => break,
                    Item::Letter { to, law, letter } => {
                        let message = letter.stamped(Vec::new());
                        self.take_letter(peer, link, mark.number, to, law, message)?;
                    }
                    Item::Stamped { to, law, letter, stamps } => {
                        self.take_letter(peer, link, mark.number, to, law, letter.stamped(stamps))?;
                    }
                    Item::Verdict(number, verdict) => {
                        let verdict = verdict.map_err(|(cause, reason)| (cause, clip(&reason)));
                        self.settle_letter(peer, link, number, verdict)?;
                    }
                }
                link.received = mark;
            }
            previous = mark;
        }
        Ok(())
    }

    fn take_letter(
        &mut self,
        peer: &str,
        link: &mut LinkRow,
        number: u64,
        to: String,
        law: Pedigree,
        letter: QueuedMessage,
    ) -> Result<()> {
        link.owed += 1;
        let (cause, reason) = if check_name(&to).is_err() || !letter.is_well_formed(&law) {
            (Cause::Faulted, "the message is malformed")
        } else if !self.is_genuine(&law) {
            (Cause::WrongLaw, "the sender's chain is malformed, or a signature on it is forged")
        } else {
            let source = Source::Peer { peer: peer.to_owned(), epoch: link.epoch, number, law };
            return self.enqueue(Place::Here(to), &Envelope { letter, source, release: None });
        };
        self.push(peer, link, Item::Verdict(number, Err((cause, reason.to_owned()))));
        Ok(())
    }

    /// A letter is settled once, so a second verdict on it is nothing.
    pub(super) fn settle_letter(
        &mut self,
        peer: &str,
        link: &mut LinkRow,
        number: u64,
        verdict: Verdict,
    ) -> Result<()> {
        let key = unsettled_key(peer, number);
        let Some(UnsettledRow { to: name, envelope, .. }) =
            self.ledger.get::<UnsettledRow>(&key)?
        else {
            return Ok(());
        };
        self.ledger.delete(key);
        link.unsettled = link.unsettled.saturating_sub(1);
        if verdict.is_ok() {
            self.postings.send(&envelope.letter.stamps);
        }
        self.settle_sent(Place::Abroad { peer: peer.to_owned(), name }, envelope, verdict)
    }

    fn is_genuine(&mut self, law: &Pedigree) -> bool {
        if self.genuine.len() >= PEDIGREES {
            self.genuine.clear();
        }
        let digest = digest(law);
        self.genuine.contains(&digest) || (law.is_genuine() && self.genuine.insert(digest))
    }
}
