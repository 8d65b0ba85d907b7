//! An operator looks over the whole controller. It reads a bounded number of rows and needs no shard.

use std::cmp::Reverse;

use lgi_engine::Module;
use lgi_protocol::api::{
    AgentOutline, AgentPage, AgentQuery, Backlog, Code, Destination, LawDetail, Preamble, Summary,
};
use lgi_protocol::limits::BATCH;

use crate::rows::{AgentRow, Key, Line, Place, Stage, Table};
use crate::ruling::agent_key;
use crate::{Controller, Result};

impl Controller {
    /// A law, with what its modules declare.
    pub fn law_detail(&mut self, law: &str) -> Result<LawDetail> {
        let law = self.find_law(law)?;
        Ok(LawDetail { preambles: self.chain(law.id)?.modules().map(preamble).collect(), law })
    }

    /// The next agents that a query wants.
    pub fn agents(&mut self, query: &AgentQuery) -> Result<AgentPage> {
        let limit @ 1..=BATCH = query.limit.unwrap_or(BATCH) else {
            return Err(Code::BadRequest.because(format!("`limit` is 1 to {BATCH}")));
        };
        let prefix = Table::Agent.key().bytes(query.prefix.as_bytes());
        let after = query.after.as_deref().map(|name| agent_key(name).next());
        let start = after.filter(|after| *after > prefix).unwrap_or_else(|| prefix.clone());
        let mut rows = self.ledger.range::<AgentRow>(&start, &prefix.end(), limit + 1)?;
        let has_more = rows.len() > limit;
        rows.truncate(limit);

        let mut page = AgentPage { agents: Vec::new(), next: None };
        for (key, row) in rows {
            let name = name_in(&key).ok_or_else(|| self.ledger.damaged())?;
            page.next = has_more.then(|| name.to_owned());
            if row.stage != Stage::Gone {
                page.agents.push(AgentOutline {
                    name: name.to_owned(),
                    law: self.chain(row.law)?.name().to_owned(),
                    law_id: row.law,
                    connected: row.actor.is_some(),
                    quitting: row.is_quitting(),
                    unread: row.mail.len(),
                    in_flight: row.total_in_flight(),
                });
            }
        }
        Ok(page)
    }

    /// How much it holds, and what waits.
    pub fn summary(&mut self) -> Result<Summary> {
        let lines = self.ledger.some(&Table::Line.key(), BATCH)?;
        let mut backlogs: Vec<_> = lines.into_iter().map(|(_, row)| backlog(row)).collect();
        backlogs.sort_by_key(|backlog| Reverse(backlog.waiting));
        Ok(Summary {
            laws: self.ledger.all::<()>(&Table::Law.key())?.len() as u64,
            agents: self.census()?,
            stuck: self.ledger.some::<()>(&Table::Stuck.key(), BATCH)?.len() as u64,
            backlogs,
            quantities: self.quantities()?,
        })
    }
}

fn name_in(key: &Key) -> Option<&str> {
    str::from_utf8(key.rest().strip_suffix(&[0])?).ok()
}

fn backlog((place, line): (Place, Line)) -> Backlog {
    let (to, kind) = match place {
        Place::Here(name) => (name, Destination::Agent),
        Place::Abroad { peer, name } => (format!("{name}@{peer}"), Destination::Peer),
        Place::Endpoint(name) => (name, Destination::Endpoint),
    };
    Backlog { to, kind, waiting: line.queue.len(), unsettled: line.out }
}

fn preamble(module: &Module) -> Preamble {
    let manifest = module.manifest();
    let settings = module.settings();
    Preamble {
        module: module.digest(),
        version: manifest.version,
        closed: manifest.closed,
        conserves: manifest.conserves.iter().map(ToString::to_string).collect(),
        protects: manifest.protects.iter().map(ToString::to_string).collect(),
        private: manifest.private.clone(),
        initial: manifest.initial.clone(),
        grants: manifest.grants.iter().map(ToString::to_string).collect(),
        settings: settings
            .filter_map(|(it, value)| Some((it.name.clone(), value?.to_term())))
            .collect(),
        messages: manifest.messages.alternatives(),
        invariants: manifest.invariants.clone(),
    }
}
