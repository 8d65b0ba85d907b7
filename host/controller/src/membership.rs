//! Whether a law server says which laws this controller runs, in the place of its operator.

use lgi_protocol::Token;
use lgi_protocol::api::{Adoption, Code, Membership};
use lgi_protocol::law_server::LIBRARIAN;

use crate::rows::Table;
use crate::{Controller, Result};

impl Controller {
    /// The enterprise that it has joined.
    pub fn membership(&mut self) -> Result<Option<Membership>> {
        self.ledger.get(&Table::Membership.key())
    }

    /// Joins one, for good, and makes the agent through which the law server is asked. Doing so again
    /// is harmless.
    pub fn join(&mut self, membership: &Membership, token: &Token) -> Result<()> {
        match self.membership()? {
            Some(other) if other != *membership => Err(Code::Conflict.because(format!(
                "this controller is in another enterprise, whose law server is {}",
                other.law_server
            ))),
            Some(_) => Ok(()),
            None => {
                let root = self.find_law(&membership.root.to_string())?.id;
                // With no key, this asks only whether an alias has the address.
                if !self.chain(root)?.reserves(&membership.law_server, None) {
                    let why = format!("the root has no alias at {:?}", membership.law_server);
                    return Err(Code::BadRequest.because(why));
                }
                let (name, law) = (LIBRARIAN.to_owned(), root.to_string());
                let adopted = self.adopt(&Adoption { name, law, ..Adoption::default() }, token)?;
                adopted.map_err(|why| Code::Conflict.because(format!("its librarian is {why}")))?;
                self.ledger.put(Table::Membership.key(), membership);
                Ok(())
            }
        }
    }
}
