//! Putting an event to an agent's law, and carrying out the ruling.

use lgi_abi::limits::CHAIN_DEPTH;
use lgi_abi::state::{Entry, State};
use lgi_abi::{Event, LawId, Op, PublicKey};
use lgi_engine::{Chain, Judgement, Occasion, Ruling};
use lgi_protocol::api::{Code, Delivery, Label};

use crate::rows::{AgentRow, Envelope, Key, Table};
use crate::{Controller, Note, Result};

/// An agent with an event in hand.
///
/// It owns the agent's state until [`Controller::carry_out`] puts that back. So a way out that skips
/// that call leaves no trace of the event, and the state is read again from the ledger.
pub(crate) struct Home<'a> {
    pub(crate) name: &'a str,
    pub(crate) key: Option<PublicKey>,
    pub(crate) chain: Chain,
    pub(crate) state: State,
}

/// Whom a ruling's deliveries are from.
pub(crate) struct Origin {
    pub(crate) from: String,
    pub(crate) law: LawId,
    pub(crate) labels: Vec<Label>,
}

impl Controller {
    /// Takes up an agent for an event.
    pub(crate) fn visit<'a>(&mut self, name: &'a str, row: &AgentRow) -> Result<Home<'a>> {
        let chain = self.chain(row.law)?;
        let state = self.states.remove(name).map_or_else(|| self.read_state(name), Ok)?;
        Ok(Home { name, key: row.key, chain, state })
    }

    /// Asks the law. A ruling changes the state in `home`, and nothing else yet.
    pub(crate) fn rule(
        &mut self,
        home: &mut Home<'_>,
        event: Event<'_>,
        room: [u64; CHAIN_DEPTH],
    ) -> Result<Judgement> {
        let (agent, what) = (home.name, event.name());
        let occasion = Occasion { now: self.now, home: agent, key: home.key, event, room };
        let judgement = self.worker.rule(&home.chain, &mut home.state, occasion);
        let mut judgement = judgement.map_err(|error| Code::Unavailable.because(error))?;
        for (level, line) in judgement.log.drain(..) {
            self.report(agent, what, Note::Log(home.chain.name_at(level).to_owned(), line));
        }
        for failure in &judgement.overruled {
            self.report(agent, what, Note::Overruled(home.chain.explain(failure)));
        }
        if let Err(failure) = &judgement.ruling {
            self.report(agent, what, Note::Failed(home.chain.explain(failure)));
        }
        Ok(judgement)
    }

    /// Ends a visit: writes down the state, and sends and delivers as the rulings say.
    pub(crate) fn carry_out<'r>(
        &mut self,
        mut home: Home<'_>,
        rulings: impl IntoIterator<Item = &'r Ruling>,
        origin: Option<&Origin>,
    ) -> Result<()> {
        home.state.settle(|entry, count| self.write_entry(home.name, entry, count));
        for ruling in rulings {
            self.send_and_deliver(&home, ruling, origin)?;
        }
        self.states.insert(home.name.to_owned(), home.state);
        Ok(())
    }

    pub(crate) fn find_agent(&mut self, name: &str) -> Result<Option<AgentRow>> {
        self.ledger.get(&agent_key(name))
    }

    pub(crate) fn agent_row(&mut self, name: &str) -> Result<AgentRow> {
        let missing = || Code::NotFound.because(format!("there is no agent {name:?}"));
        self.find_agent(name)?.ok_or_else(missing)
    }

    /// Changes the row of an agent that exists.
    pub(crate) fn update<T>(
        &mut self,
        name: &str,
        change: impl FnOnce(&mut AgentRow) -> T,
    ) -> Result<T> {
        let key = agent_key(name);
        let mut row = self.ledger.expect(&key)?;
        let result = change(&mut row);
        self.ledger.put(key, &row);
        Ok(result)
    }

    fn read_state(&mut self, name: &str) -> Result<State> {
        let mut state = State::default();
        for (_, (entry, count)) in
            self.ledger.all::<(Vec<u8>, _)>(&Table::State.key().name(name))?
        {
            state.restore(Entry(&entry), count);
        }
        Ok(state)
    }

    fn write_entry(&mut self, name: &str, entry: Entry<'_>, count: u32) {
        let key = Table::State.key().name(name).hash(entry.0);
        match count {
            0 => self.ledger.delete(key),
            _ => self.ledger.put(key, &(entry.0, count)),
        }
        self.track_obligation(name, entry, count > 0);
    }

    fn send_and_deliver(
        &mut self,
        home: &Home<'_>,
        ruling: &Ruling,
        origin: Option<&Origin>,
    ) -> Result<()> {
        let labels = ruling.operations().filter_map(|(level, op)| match op {
            Op::Label(term) => Some((level, term.into())),
            _ => None,
        });
        let mut labels: Vec<_> = labels.collect();
        labels.sort_by_key(|&(level, _)| level);
        let (name, law) = (home.name, home.chain.id());
        for (level, op) in ruling.operations() {
            match op {
                Op::Forward(to, _) => {
                    let mut forward = Vec::new();
                    lgi_abi::encode(&op, &mut forward);
                    let (from, key, labels) = (name.to_owned(), home.key, labels.clone());
                    self.post(to.address, Envelope { from, key, law, level, forward, labels })?;
                }
                Op::Deliver(message) => {
                    let (from, law, labels) = match origin {
                        Some(origin) => (origin.from.clone(), origin.law, origin.labels.clone()),
                        None => (name.to_owned(), law, Vec::new()),
                    };
                    let seq = self.update(name, |row| row.mail.enter())?;
                    let (at, message) = (self.now, message.into());
                    self.deliver(name, &Delivery { seq, at, from, law, labels, message });
                }
                _ => {}
            }
        }
        Ok(())
    }
}

pub(crate) fn agent_key(name: &str) -> Key {
    Table::Agent.key().name(name)
}
