//! Whether an agent has an actor, and who may be that.

use lgi_abi::Event;
use lgi_protocol::api::Code;
use lgi_protocol::limits::OUTBOX_RESERVE;
use lgi_protocol::{LawId, Token};

use crate::password::Password;
use crate::rows::{AgentRow, Presence, Stage, Timer};
use crate::{Controller, Result};

impl Controller {
    /// Has an actor disconnected once it has been silent for so many milliseconds. Without this,
    /// only [`disconnect`](Self::disconnect) does that.
    pub fn set_idle(&mut self, milliseconds: u64) {
        self.idle = Some(milliseconds.max(1));
    }

    /// Checks that `token` opens the agent, and notes that its actor is there. If it was not, that
    /// raises `reconnected`.
    pub fn attend(&mut self, name: &str, token: &Token) -> Result<()> {
        match self.authenticate(name, token)? {
            AgentRow { stage: Stage::Gone, .. } => Ok(()),
            AgentRow { actor: None, .. } => self.reconnect(name),
            row @ AgentRow { actor: Some(Presence { check_at, .. }), .. } => {
                // The controller may have been started again with less patience.
                if check_at > self.idle.map(|idle| self.now.saturating_add(idle)) {
                    self.unwatch(name, &row);
                    self.rewatch(name, self.now)?;
                }
                self.seen.insert(name.to_owned(), self.now);
                Ok(())
            }
        }
    }

    /// Leaves the agent without an actor. Doing so twice is harmless.
    pub fn disconnect(&mut self, name: &str, token: &Token) -> Result<()> {
        let row = self.authenticate(name, token)?;
        if row.actor.is_some() { self.lose_actor(name, &row) } else { Ok(()) }
    }

    /// Makes the holder of `token` the actor of an agent that has none, in the place of any before.
    /// Gives the agent's law.
    pub fn take_over(&mut self, name: &str, password: &str, token: &Token) -> Result<LawId> {
        let rehearsed = self.rehearsal.is_some();
        let row = self
            .find_agent(name)?
            .filter(|row| row.password.is_some_and(|p| p.is(password, rehearsed)));
        let wrong = || Code::Unauthorized.because(format!("the password does not open {name:?}"));
        let row = row.ok_or_else(wrong)?;
        if row.actor.is_none() {
            self.update(name, |row| row.token = Some(token.hash()))?;
            self.reconnect(name)?;
        } else if row.token != Some(token.hash()) {
            return Err(Code::Conflict.because(format!("{name} has an actor that is connected")));
        }
        Ok(row.law)
    }

    pub(crate) fn connect(&mut self, name: &str) -> Result<()> {
        self.seen.insert(name.to_owned(), self.now);
        let check_at = self.watch(name, self.now);
        self.update(name, |row| row.actor = Some(Presence { check_at, last: false }))
    }

    /// Carries out `set-password`.
    pub(crate) fn set_password(&mut self, name: &str, password: Option<&str>) -> Result<()> {
        let password = self.hash(password)?;
        self.update(name, |row| {
            row.password = password;
            match &mut row.actor {
                Some(presence) => presence.last = true,
                None => row.token = None,
            }
        })
    }

    pub(crate) fn hash(&mut self, password: Option<&str>) -> Result<Option<Password>> {
        let hash = |text| {
            let hashed = Password::new(text, self.serials.digest(), self.rehearsal.is_some());
            hashed.ok_or_else(|| self.ledger.spoil("there is no memory to hash a password"))
        };
        password.map(hash).transpose()
    }

    /// A request moves no timer, which would be a write. The timer looks when it was last heard.
    pub(crate) fn check_idle(&mut self, name: &str) -> Result<()> {
        let row = self.agent_row(name)?;
        // Nobody could be heard while the controller was down.
        let seen = *self.seen.entry(name.to_owned()).or_insert(self.now);
        if self.idle.is_some_and(|idle| seen.saturating_add(idle) <= self.now) {
            return self.lose_actor(name, &row);
        }
        self.rewatch(name, seen)
    }

    /// Stops watching for an actor's silence.
    pub(crate) fn unwatch(&mut self, name: &str, row: &AgentRow) {
        self.seen.remove(name);
        if let Some(due) = row.actor.and_then(|presence| presence.check_at) {
            self.cancel_timer(due, name, &[], &Timer::Idle);
        }
    }

    /// It does not say whether there is an agent of that name.
    fn authenticate(&mut self, name: &str, token: &Token) -> Result<AgentRow> {
        let row = self.find_row(name)?.filter(|row| row.token == Some(token.hash()));
        let hint = "it may be another controller's, or have given way to a password";
        row.ok_or_else(|| {
            Code::Unauthorized.because(format!("the token does not open {name:?}; {hint}"))
        })
    }

    fn watch(&mut self, name: &str, seen: u64) -> Option<u64> {
        let due = seen.saturating_add(self.idle?);
        self.set_timer(due, name, &[], &Timer::Idle);
        Some(due)
    }

    fn rewatch(&mut self, name: &str, seen: u64) -> Result<()> {
        let check_at = self.watch(name, seen);
        self.update(name, |row| row.actor = row.actor.map(|old| Presence { check_at, ..old }))
    }

    fn reconnect(&mut self, name: &str) -> Result<()> {
        self.raise(name, Event::Reconnected, |this| this.connect(name))
    }

    fn lose_actor(&mut self, name: &str, row: &AgentRow) -> Result<()> {
        self.raise(name, Event::Disconnected, |this| {
            this.unwatch(name, row);
            let last = row.actor.is_some_and(|presence| presence.last);
            this.update(name, |row| (row.actor, row.token) = (None, row.token.filter(|_| !last)))
        })
    }

    /// `change` happens whatever the law rules, but not if the host could not ask it.
    fn raise(
        &mut self,
        name: &str,
        event: Event<'_>,
        change: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let row = self.agent_row(name)?;
        let mut home = self.visit(name, &row)?;
        let ruling = self.rule(&mut home, event, row.room(OUTBOX_RESERVE, self.now))?.ruling;
        change(self)?;
        self.carry_out(home, &ruling, None)
    }
}
