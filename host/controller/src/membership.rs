//! Whether a law server says which laws this controller runs, in the place of its operator.

use lgi_protocol::api::{Code, Membership};

use crate::rows::Table;
use crate::{Controller, Result};

impl Controller {
    /// The enterprise that it has joined.
    pub fn membership(&mut self) -> Result<Option<Membership>> {
        self.ledger.get(&Table::Membership.key())
    }

    /// Joins one, for good. Doing so again is harmless.
    pub fn join(&mut self, membership: &Membership) -> Result<()> {
        match self.membership()? {
            Some(other) if other != *membership => Err(Code::Conflict.because(format!(
                "this controller is in another enterprise, whose law server is {}",
                other.law_server
            ))),
            _ => {
                self.ledger.put(Table::Membership.key(), membership);
                Ok(())
            }
        }
    }
}
