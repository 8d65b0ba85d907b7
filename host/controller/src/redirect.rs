//! `send`: a law has its own agent send a message.
//!
//! The operation waits in the agent's own queue, so it is durable and in order like any message.

use lgi_abi::{Cause, Event, LawId, Level, Op, Term};
use lgi_engine::{Failure, Ruling};
use lgi_protocol::api::Send;
use lgi_protocol::limits::OUTBOX;

use crate::arrival::failed;
use crate::describe::unruled;
use crate::queue::Turn;
use crate::rows::{AgentRow, Stage};
use crate::{Controller, Result};

impl Controller {
    /// `maker` has the ids of the law that the agent was under when `level` asked for this.
    pub(crate) fn send_for_law(
        &mut self,
        name: &str,
        (maker, level): (&[LawId], Level),
        to: &str,
        message: Term<'_>,
    ) -> Result<Turn> {
        let row = self.agent_row(name)?;
        if row.stage != Stage::Active {
            return Ok(Turn::returned(Cause::Withdrawn, "the agent has quit"));
        }
        let chain = self.chain(row.law)?;
        if level > chain.last_asked() {
            return Ok(failed(&chain, &Failure::closed(chain.last_asked())));
        }
        let Some(full_shares) = self.full_shares(name, &row)? else { return Ok(Turn::Waits) };
        let mut home = self.visit(name, &row)?;
        (home.earlier, home.facts.has_full_mailbox) = (chain.earlier(maker), full_shares);
        let to = self.addressee(&home, to)?;
        let event = Event::Sent { to: &to, message };
        let room = row.room(OUTBOX, self.now);
        let judged = self.rule_or_wait(&mut home, event.clone(), room, Failure::is_full_mailbox)?;
        let Ok(ruling) = judged.map(|judgement| judgement.ruling) else { return Ok(Turn::HeldUp) };
        self.carry_out(home, &ruling, None)?;
        let failure = ruling.map_or_else(Some, |ruling| unruled(&chain, &event, &ruling));
        Ok(failure.map_or(Turn::Settled(Ok(())), |failure| failed(&chain, &failure)))
    }
}

/// The send that is all of a ruling, if it can be ruled on at once without passing an earlier one.
pub(crate) fn redirection(ruling: &Ruling, row: &AgentRow) -> Option<Send> {
    let mut operations = ruling.operations();
    let (Some((level, Op::Send { to, message })), None) = (operations.next(), operations.next())
    else {
        return None;
    };
    let is_first = row.in_flight.get(usize::from(level)) == Some(&0);
    is_first.then(|| Send { to: to.to_owned(), message: message.into(), idempotency_key: None })
}
