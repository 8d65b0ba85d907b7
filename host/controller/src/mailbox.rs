//! Deliveries. Each stays until its actor acknowledges it.

use lgi_protocol::api::{Code, Delivery};
use lgi_protocol::limits::REQUEST_BYTES;

use crate::rows::{Key, Place, Table};
use crate::{Controller, Result, Topic, encoded};

impl Controller {
    /// Up to `limit` unacknowledged deliveries with numbers above `after`, oldest first. There are
    /// fewer if they are large.
    pub fn mail(&mut self, name: &str, after: u64, limit: usize) -> Result<Vec<Delivery>> {
        let window = self.any_row(name)?.mail;
        let (mut deliveries, mut bytes) = (Vec::new(), 0);
        for previous in (after.max(window.left)..window.entered).take(limit) {
            let delivery: Delivery = self.ledger.expect(&key(name, previous + 1))?;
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
        if through > window.left {
            (window.left + 1..=through).for_each(|seq| self.ledger.delete(key(name, seq)));
            self.update(name, |row| row.mail.left = through)?;
            // Arrivals may have been waiting for the room.
            self.ready.add(Place::Here(name.to_owned()));
        }
        Ok(())
    }

    pub(crate) fn deliver(&mut self, name: &str, delivery: &Delivery) {
        self.ledger.add(key(name, delivery.seq), delivery);
        self.news.topics.insert(Topic::Mail(name.to_owned()));
    }
}

fn key(name: &str, seq: u64) -> Key {
    Table::Mail.key().name(name).number(seq)
}
