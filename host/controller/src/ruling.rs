//! Putting an event to an agent's law, and carrying out the ruling.

use lgi_abi::state::{Entry, State};
use lgi_abi::{Event, LawId, LawRef, Level, Op, PublicKey, TermBuf, Wire};
use lgi_engine::{Chain, Earlier, Failure, HostFacts, Judgement, Occasion, Ruling};
use lgi_protocol::Certificate;
use lgi_protocol::api::{Code, Delivery, Label, Problem, Release};
use lgi_protocol::limits::CHAIN_DEPTH;
use serde_bytes::Bytes;

use crate::accounts::{Postings, flows};
use crate::describe::outcome;
use crate::ledger::elsewhere;
use crate::rows::{AgentRow, Flow, Key, Minute, Place, QueuedMessage, Share, Stage, Table};
use crate::{Controller, Note, Result, Shard};

/// An agent with an event in hand.
///
/// It owns the agent's state until [`Controller::carry_out`] puts that back. So a way out that skips
/// that call leaves no trace of the event, and the state is read again from the ledger.
pub(crate) struct Home<'a> {
    pub(crate) name: &'a str,
    /// As its law sees it.
    pub(crate) address: String,
    pub(crate) key: Option<PublicKey>,
    pub(crate) chain: Chain,
    pub(crate) state: State,
    pub(crate) quitting: bool,
    /// The levels that must translate the event.
    pub(crate) earlier: Earlier,
    pub(crate) facts: HostFacts,
    /// Whether the event is one that nothing holds up.
    pub(crate) is_firm: bool,
    /// The rulings so far, for the journal.
    pub(crate) minutes: Vec<Minute>,
    /// What those have done to the accounts.
    pub(crate) postings: Postings,
    /// The fuel that they have used.
    pub(crate) fuel: u64,
}

/// Whom a ruling's deliveries are from.
pub(crate) struct Origin {
    pub(crate) from: String,
    pub(crate) law: LawId,
    pub(crate) labels: Vec<Label>,
    pub(crate) certificates: Vec<Certificate>,
}

impl<'a> Home<'a> {
    pub(crate) fn new(
        name: &'a str,
        address: String,
        key: Option<PublicKey>,
        chain: Chain,
        state: State,
    ) -> Self {
        let (quitting, earlier, facts, is_firm, minutes, postings, fuel) = Default::default();
        Self {
            name,
            address,
            key,
            chain,
            state,
            quitting,
            earlier,
            facts,
            is_firm,
            minutes,
            postings,
            fuel,
        }
    }

    /// Adds to what the journal says of the last ruling.
    pub(crate) fn note(&mut self, flows: Vec<Flow>) {
        let last = self.minutes.pop();
        self.minutes.extend(last.map(|minute| minute.annotated(HostFacts::NONE, flows)));
    }
}

impl Controller {
    /// Takes up an agent for an event.
    pub(crate) fn visit<'a>(&mut self, name: &'a str, row: &AgentRow) -> Result<Home<'a>> {
        let chain = self.chain(row.law)?;
        let (address, state) = (self.address(&chain, name)?, self.take_state(name)?);
        Ok(Home { quitting: row.is_quitting(), ..Home::new(name, address, row.key, chain, state) })
    }

    /// Asks the law. A ruling changes the state in `home`, and nothing else yet.
    pub(crate) fn rule(
        &mut self,
        home: &mut Home<'_>,
        event: Event<'_>,
        room: [u64; CHAIN_DEPTH],
    ) -> Result<Judgement> {
        let judgement = self.judge(home, event.clone(), room)?;
        self.take_in(home, &event, room, judgement)
    }

    /// The same for an event that can wait. If `must_wait` says so of its failure, it has not happened.
    pub(crate) fn rule_or_wait(
        &mut self,
        home: &mut Home<'_>,
        event: Event<'_>,
        room: [u64; CHAIN_DEPTH],
        must_wait: fn(&Failure) -> bool,
    ) -> Result<std::result::Result<Judgement, Failure>> {
        match self.judge(home, event.clone(), room)? {
            Judgement { ruling: Err(failure), .. } if must_wait(&failure) => {
                self.put_state(home.name, std::mem::take(&mut home.state));
                Ok(Err(failure))
            }
            judgement => self.take_in(home, &event, room, judgement).map(Ok),
        }
    }

    fn judge(
        &mut self,
        home: &mut Home<'_>,
        event: Event<'_>,
        room: [u64; CHAIN_DEPTH],
    ) -> Result<Judgement> {
        let (agent, now, key, earlier) = (home.name, self.now, home.key, home.earlier);
        let facts = &home.facts;
        let occasion = Occasion { now, home: &home.address, key, event, room, earlier, facts };
        let (chain, state) = (&home.chain, &mut home.state);
        let judgement = match &mut self.rehearsal {
            Some(rehearsal) => rehearsal.hear(&mut self.worker, agent, chain, state, occasion),
            None => self.worker.rule(chain, state, occasion),
        };
        judgement.map_err(|error| Code::Unavailable.because(error))
    }

    fn take_in(
        &mut self,
        home: &mut Home<'_>,
        event: &Event<'_>,
        room: [u64; CHAIN_DEPTH],
        mut judgement: Judgement,
    ) -> Result<Judgement> {
        let (agent, what) = (home.name, event.name());
        (home.is_firm, home.fuel) = (event.is_firm(), home.fuel + judgement.fuel);
        home.postings.tally(&home.chain, &judgement.tallies);
        if self.rehearsal.is_none() {
            let minute = self.minute(home, event, room, &judgement)?;
            home.minutes
                .push(minute.annotated(&home.facts, flows(&home.chain, &judgement.tallies)));
            let outcome = outcome(&home.chain, event, &judgement.ruling).kind();
            self.count_ruling(home.chain.name(), what, outcome);
        }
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

    /// Ends a visit: writes down the state, and does the rest of what the rulings say.
    pub(crate) fn carry_out<'r>(
        &mut self,
        mut home: Home<'_>,
        rulings: impl IntoIterator<Item = &'r Ruling>,
        origin: Option<&Origin>,
    ) -> Result<()> {
        self.record(&mut home);
        self.postings.absorb(std::mem::take(&mut home.postings));
        home.state
            .changes()
            .for_each(|(entry, before, now)| self.write_entry(home.name, entry, before, now));
        home.state.settle();
        for ruling in rulings {
            self.act(&mut home, ruling, origin)?;
        }
        self.put_state(home.name, home.state);
        if home.quitting { self.finish_quitting(home.name) } else { Ok(()) }
    }

    /// Ends a visit to an agent that is not to exist after all. `undoing` is the reason, if that
    /// takes back rulings which stood.
    pub(crate) fn abandon(&mut self, mut home: Home<'_>, undoing: Option<String>) {
        home.minutes.extend(undoing.filter(|_| self.rehearsal.is_none()).map(Minute::Abandoned));
        // To settle it would also drop the saved state that it was offered, which a replay needs.
        home.state.revert(State::default().mark());
        self.record(&mut home);
    }

    /// The row of an agent, or of what is left of one.
    pub(crate) fn find_row(&mut self, name: &str) -> Result<Option<AgentRow>> {
        if !self.has(Shard::of(name)) {
            return Err(elsewhere());
        }
        self.ledger.get(&agent_key(name))
    }

    pub(crate) fn any_row(&mut self, name: &str) -> Result<AgentRow> {
        self.find_row(name)?.ok_or_else(|| missing(name))
    }

    pub(crate) fn find_agent(&mut self, name: &str) -> Result<Option<AgentRow>> {
        Ok(self.find_row(name)?.filter(|row| row.stage != Stage::Gone))
    }

    pub(crate) fn agent_row(&mut self, name: &str) -> Result<AgentRow> {
        self.find_agent(name)?.ok_or_else(|| missing(name))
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

    pub(crate) fn take_state(&mut self, name: &str) -> Result<State> {
        if let Some(state) = self.states.take(name) {
            return Ok(state);
        }
        let rows = self.ledger.all(&Table::State.key().name(name))?;
        Ok(restored(rows.into_iter().map(|(_, entry)| entry)))
    }

    pub(crate) fn put_state(&mut self, name: &str, state: State) {
        // In memory even an empty one has a size, and an entry is larger than what it counts as.
        let bytes = 1024 + 3 * state.bytes();
        self.states.insert(name.to_owned(), state, bytes);
    }

    pub(crate) fn write_entry(&mut self, name: &str, entry: Entry<'_>, before: u32, count: u32) {
        let key = Table::State.key().name(name).hash(entry.0);
        match (before, count) {
            (_, 0) => self.ledger.delete(key),
            (0, _) => self.ledger.add(key, &(Bytes::new(entry.0), count)),
            _ => self.ledger.put(key, &(Bytes::new(entry.0), count)),
        }
        self.track_obligation(name, entry, count > 0);
    }

    /// Carries out the operations that reach beyond the state.
    fn act(&mut self, home: &mut Home<'_>, ruling: &Ruling, origin: Option<&Origin>) -> Result<()> {
        let operations: Vec<_> = ruling.operations().collect();
        let labels = operations.iter().filter_map(|(level, op)| match *op {
            Op::Label(term) => Some((*level, term.into())),
            _ => None,
        });
        let mut labels: Vec<_> = labels.collect();
        labels.sort_by_key(|&(level, _)| level);
        let mut made = Vec::new();
        for (level, op) in operations {
            match op {
                Op::Forward(..) => {
                    let certificates = self.enclose(home, level, &mut made)?;
                    let letter = self.letter(home, level, &op, &labels)?;
                    let letter = QueuedMessage { certificates, ..letter };
                    self.post(home, &op, letter, None)?;
                }
                Op::Create { .. } | Op::Send { .. } => {
                    let letter = self.letter(home, level, &op, &labels)?;
                    self.post(home, &op, letter, None)?;
                }
                Op::Release { message, .. } => {
                    let release = Release {
                        id: self.serials.digest(),
                        from: home.address.clone(),
                        law: home.chain.id(),
                        message: message.into(),
                        certificates: self.enclose(home, level, &mut made)?,
                    };
                    let letter = self.letter(home, level, &op, &[])?;
                    self.post(home, &op, letter, Some(release))?;
                }
                Op::Deliver(message) => {
                    let (from, law, labels) = match origin {
                        Some(origin) => (origin.from.clone(), origin.law, origin.labels.clone()),
                        None => (home.address.clone(), home.chain.id(), Vec::new()),
                    };
                    let mut certificates = self.enclose(home, level, &mut made)?;
                    certificates.extend(origin.iter().flat_map(|it| it.certificates.clone()));
                    let seq = self.update(home.name, |row| row.mail.enter())?;
                    let (at, message) = (self.now, message.into());
                    let delivery = Delivery { seq, at, from, law, labels, message, certificates };
                    let share = if home.is_firm { Share::Firm } else { Share::Level(level) };
                    self.deliver(home.name, (level > 0).then_some(share), &delivery)?;
                }
                Op::CreateCertificate { .. } => {
                    made.extend(self.issue(home, level, &op).map(|issued| (level, issued)));
                }
                Op::SetPassword(password) => self.set_password(home.name, password)?,
                Op::SaveState => self.update(home.name, |row| row.saves = true)?,
                Op::Quit => {
                    home.quitting = true;
                    // Arrivals that waited for room in its mailbox must now go back.
                    self.ready.add(Place::Here(home.name.to_owned()));
                    let now = self.now;
                    self.update(home.name, |row| row.quit(level, now))?;
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Takes the certificates that a level has made, and puts the controller's own before them.
    fn enclose(
        &mut self,
        home: &Home<'_>,
        level: Level,
        made: &mut Vec<(Level, Certificate)>,
    ) -> Result<Vec<Certificate>> {
        let taken = made.extract_if(.., |(maker, _)| *maker == level);
        let taken: Vec<_> = taken.map(|(_, certificate)| certificate).collect();
        let own = if taken.is_empty() { None } else { self.certificate_for(&home.chain)? };
        Ok(own.into_iter().chain(taken).collect())
    }

    /// Stamps an operation that is to wait in a queue.
    fn letter(
        &mut self,
        home: &Home<'_>,
        level: Level,
        op: &Op<'_>,
        labels: &[(Level, TermBuf)],
    ) -> Result<QueuedMessage> {
        let mut op = op.clone();
        let (law, password) = match &mut op {
            Op::Forward(to, _) => (to.abroad.then_some(to.law), None),
            Op::Create { law, password, .. } => {
                // With no law named it is the creator's, of which a closed-off refinement is no part.
                let last = home.chain.last_asked();
                let own = (last < home.chain.last_level()).then(|| home.chain.ids());
                let own = own.and_then(|ids| ids.get(usize::from(last)).copied().map(LawRef::Id));
                (std::mem::replace(law, law.or(own)), password.take())
            }
            _ => (None, None),
        };
        Ok(QueuedMessage {
            from: home.name.to_owned(),
            key: home.key,
            level,
            op: op.to_bytes(),
            labels: labels.to_vec(),
            certificates: Vec::new(),
            through_portal: law.is_some_and(|law| home.chain.portals(level).any(|p| p == law)),
            password: self.hash(password)?,
            stamps: home.chain.stamps(level, &op),
        })
    }
}

pub(crate) fn agent_key(name: &str) -> Key {
    Table::Agent.key().name(name)
}

/// A state from its stored entries.
pub(crate) fn restored(entries: impl IntoIterator<Item = (Vec<u8>, u32)>) -> State {
    let mut state = State::default();
    entries.into_iter().for_each(|(entry, count)| state.restore(Entry(&entry), count));
    state
}

fn missing(name: &str) -> Problem {
    Code::NotFound.because(format!("there is no agent {name:?}"))
}
