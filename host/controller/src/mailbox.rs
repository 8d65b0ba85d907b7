//! Deliveries. Each stays until its actor acknowledges it.
//!
//! Each level has a share of the mailbox, so a subordinate that fills its own holds up only the
//! events on which it would deliver more.

use lgi_protocol::api::{Code, Delivery};
use lgi_protocol::limits::{CHAIN_DEPTH, MAILBOX, REQUEST_BYTES};

use crate::rows::{AgentRow, Key, Place, Share, Table, Unread};
use crate::{Controller, Result, Topic, encoded};

impl Controller {
    /// Up to `limit` unacknowledged deliveries with numbers above `after`, oldest first. There are
    /// fewer if they are large.
    pub fn mail(&mut self, name: &str, after: u64, limit: usize) -> Result<Vec<Delivery>> {
        let window = self.any_row(name)?.mail;
        let (mut deliveries, mut bytes) = (Vec::new(), 0);
        for previous in (after.max(window.left)..window.entered).take(limit) {
            let (_, delivery): (Option<Share>, Delivery) =
                self.ledger.expect(&key(name, previous + 1))?;
            bytes += encoded(&delivery).len();
            deliveries.push(delivery);
            if bytes > REQUEST_BYTES {
                break;
            }
        }
        Ok(deliveries)
    }

    /// Drops the deliveries with numbers up to `through`. Doing so twice is harmless.
    pub fn acknowledge(&mut self, name: &str, through: u64) -> Result<()> {
        let window = self.any_row(name)?.mail;
        if through > window.entered {
            let message =
                format!("`through` is {through}, and the last delivery is {}", window.entered);
            return Err(Code::BadRequest.because(message));
        }
        if through <= window.left {
            return Ok(());
        }
        match self.ledger.get::<Unread>(&unread_key(name))? {
            Some(_) if through == window.entered => self.ledger.delete(unread_key(name)),
            Some(mut unread) => {
                for seq in window.left + 1..=through {
                    let share: Option<Share> = self.ledger.expect(&key(name, seq))?;
                    share.into_iter().for_each(|share| unread.count(share, -1));
                }
                self.ledger.put(unread_key(name), &unread);
            }
            None => {}
        }
        (window.left + 1..=through).for_each(|seq| self.ledger.delete(key(name, seq)));
        self.update(name, |row| row.mail.left = through)?;
        // Arrivals may have been waiting for the room.
        self.ready.add(Place::Here(name.to_owned()));
        Ok(())
    }

    /// The subordinates that have filled their shares, or `None` if the root has filled its own.
    pub(crate) fn full_shares(
        &mut self,
        name: &str,
        row: &AgentRow,
    ) -> Result<Option<[bool; CHAIN_DEPTH]>> {
        if row.mail.len() < MAILBOX {
            return Ok(Some([false; _]));
        }
        let Unread { by_level, firm } = self.ledger.get(&unread_key(name))?.unwrap_or_default();
        let roots = row.mail.len().saturating_sub(firm + by_level.iter().sum::<u64>());
        Ok((roots < MAILBOX).then(|| by_level.map(|count| count >= MAILBOX)))
    }

    /// The root's deliveries have no `share`.
    pub(crate) fn deliver(
        &mut self,
        name: &str,
        share: Option<Share>,
        delivery: &Delivery,
    ) -> Result<()> {
        if let Some(share) = share {
            let mut unread: Unread = self.ledger.get(&unread_key(name))?.unwrap_or_default();
            unread.count(share, 1);
            self.ledger.put(unread_key(name), &unread);
        }
        self.ledger.add(key(name, delivery.seq), &(share, delivery));
        self.news.topics.insert(Topic::Mail(name.to_owned()));
        Ok(())
    }

    pub(crate) fn drop_mailbox(&mut self, name: &str) -> Result<()> {
        self.ledger.delete(unread_key(name));
        self.ledger.delete_all(&Table::Mail.key().name(name))
    }
}

impl Unread {
    fn count(&mut self, share: Share, change: i64) {
        let count = match share {
            Share::Level(level) => self.by_level.get_mut(usize::from(level)),
            Share::Firm => Some(&mut self.firm),
        };
        count.into_iter().for_each(|count| *count = count.saturating_add_signed(change));
    }
}

fn key(name: &str, seq: u64) -> Key {
    Table::Mail.key().name(name).number(seq)
}

fn unread_key(name: &str) -> Key {
    Table::Unread.key().name(name)
}
