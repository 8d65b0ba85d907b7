//! What only an operator sees or sets.

use std::iter;

use lgi_protocol::Digest;
use lgi_protocol::api::{AddedAuthority, Agent, Delivery, Label, Obligation, Stuck};
use lgi_protocol::limits::BATCH;

use crate::rows::Table;
use crate::{Controller, Result};

impl Controller {
    /// An agent's whole state, private terms included.
    pub fn agent(&mut self, name: &str) -> Result<Agent> {
        let row = self.agent_row(name)?;
        let home = self.visit(name, &row)?;
        let mut agent = Agent {
            name: home.address.clone(),
            law: self.law(row.law)?,
            key: row.key,
            state: Vec::new(),
            private: Vec::new(),
            obligations: Vec::new(),
            authorities: Vec::new(),
            connected: row.actor.is_some(),
            quitting: row.is_quitting(),
            unread: row.mail.len(),
            returned: self.ledger.get(&Table::Returned.key().name(name))?,
            in_flight: row.total_in_flight(),
        };
        for entry in home.state.entries().flat_map(|(entry, n)| iter::repeat_n(entry, n as usize)) {
            let level = entry.level();
            let (law, term) = (home.chain.name_at(level).to_owned(), entry.term().into());
            match entry.due() {
                Some(due) => agent.obligations.push(Obligation { law, term, due }),
                None if let Some((name, key, until)) = entry.authority() => {
                    agent.authorities.push(AddedAuthority {
                        law,
                        name: name.to_owned(),
                        key,
                        until,
                    });
                }
                None if entry.is_private() => agent.private.push(Label { law, level, term }),
                None => agent.state.push(term),
            }
        }
        agent.obligations.sort_by_key(|obligation| obligation.due);
        self.put_state(name, home.state);
        Ok(agent)
    }

    /// An agent's [`mail`](Self::mail), with only the functor of a message that has a password.
    pub fn mailbox(&mut self, name: &str, after: u64, limit: usize) -> Result<Vec<Delivery>> {
        let (law, mut mail) = (self.any_row(name)?.law, self.mail(name, after, limit)?);
        let chain = self.chain(law)?;
        mail.iter_mut().for_each(|it| it.message = chain.shown(it.message.as_term(), false));
        Ok(mail)
    }

    /// The exceptions and due obligations on which a law faults: as many as a batch has, next retry
    /// first.
    pub fn stuck(&mut self) -> Result<Vec<Stuck>> {
        let rows = self.ledger.some::<String>(&Table::Stuck.key(), BATCH)?;
        rows.iter().map(|(_, json)| self.ledger.parse_json(json)).collect()
    }

    /// The hashes of the operator's token and of the adoption token, once they are set.
    pub fn credentials(&mut self) -> Result<Option<[Digest; 2]>> {
        self.ledger.get(&Table::Credentials.key())
    }

    /// Sets those hashes.
    pub fn set_credentials(&mut self, hashes: [Digest; 2]) {
        self.ledger.put(Table::Credentials.key(), &hashes);
    }
}
