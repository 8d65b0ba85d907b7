//! Speech acts, and those of them that give and take rights.

use lgi_logic::chain::{self, Claim, Power};
use lgi_logic::{Book, Key, Origin, Reason, Term, Text, clauses};

use crate::passing::Passing;
use crate::rule::{self, Rule};
use crate::{Engine, duties, operators, requests, rights, when};

/// A tidy speech act.
#[derive(Clone, Copy)]
pub(crate) struct Act {
    pub(crate) name: Text,
    pub(crate) from: Text,
    /// A name, or for a right also a variable.
    pub(crate) to: Term,
    pub(crate) what: Term,
    /// `transfer`, `transform` or `share`, if it is about passing an obligation on.
    pub(crate) effect: Option<Term>,
}

impl Act {
    pub(crate) fn of(statement: Term) -> Option<Self> {
        let (name, &[from, to, what, ref effect @ ..]) = statement.parts() else { return None };
        let act = Self { name, from: from.text()?, to, what, effect: effect.first().copied() };
        name.ends_with("SpeechAct").then_some(act)
    }

    pub(crate) fn term(self) -> Term {
        let arguments = [self.from.into(), self.to, self.what].into_iter().chain(self.effect);
        Term::node(self.name, arguments.collect::<Vec<_>>()).canonical()
    }

    /// Carries it out, and tells the one whom it is to.
    pub(crate) fn perform(self, book: &mut Book<'_>, origin: Origin) -> Result<(), Reason> {
        match (self.name, self.effect) {
            ("delegateSpeechAct", None) => self.delegate(book, origin)?,
            ("delegateSpeechAct", Some(_)) => {
                Passing::check(book, self)?.carry_out(book, origin)?
            }
            ("delegateWhenSpeechAct", _) => when::delegate(book, self, origin)?,
            ("revokeSpeechAct", _) => self.revoke(book, origin)?,
            ("dischargeSpeechAct", _) => {
                let duty = [self.to, self.from.into(), self.what];
                duties::release(book, duty, "discharged", origin)?.map_err(duties::not_owed)?;
            }
            ("informSpeechAct", _) => {
                let duty = [self.from.into(), self.to, Term::node("inform", [self.what])];
                duties::release(book, duty, "done", origin)?.map_err(duties::not_owed)?;
            }
            _ => requests::perform(book, self, origin)?,
        }
        if let Origin::Told(_) = origin {
            book.notify(self.to, self.term().written());
        }
        Ok(())
    }

    /// The right that it is about.
    pub(crate) fn right(self) -> Result<Rule, Reason> {
        let right = Rule::of(Self { name: "delegateSpeechAct", ..self }.term());
        right.ok_or_else(|| format!("`{}` is no right", self.what))
    }

    /// A while-delegation is judged whenever it is used. So it is kept even if it does not hold
    /// now, unless it would send a right back to where it came from.
    pub(crate) fn delegate(self, book: &mut Book<'_>, origin: Origin) -> Result<(), Reason> {
        let right = self.right()?;
        if !matches!(origin, Origin::Carried(_)) {
            self.check_not_circular(book, &right)?;
            requests::answer_by_delegating(book, self, &right);
        }
        clauses::discard(book, right.key(), right.statement, origin);
        chain::check_room(book, right.key(), origin)?;
        book.put(right.key(), right.statement.written(), origin);
        Ok(())
    }

    fn check_not_circular(self, book: &Book<'_>, right: &Rule) -> Result<(), Reason> {
        let (Some(to), mut engine) = (self.to.text(), Engine::new(book)) else { return Ok(()) };
        for action in operators::leaves(right.action).into_iter().filter(|it| it.is_ground()) {
            // A right cannot have come by way of somebody who has none.
            if book.find(Key::new("right", [self.to, action])).is_empty() {
                continue;
            }
            let for_them = Claim::new(to, when::power(right), action).on(self.from);
            let for_anyone = Claim::new(self.from, for_them.power, action);
            if let Ok(chain) = chain::search(&mut engine, for_anyone)?
                && chain.uses.iter().any(|it| when::has_passed(it, to))
                && chain::search(&mut engine, for_them)?.is_err()
            {
                return Err(format!(
                    "this is circular: {} has the right by way of {to}",
                    self.from
                ));
            }
        }
        Ok(())
    }

    /// It voids the speaker's own delegations so far. With the right to `revoke(WHO, ACTION)` it
    /// voids everybody's, and what the policy has given.
    pub(crate) fn revoke(self, book: &mut Book<'_>, origin: Origin) -> Result<(), Reason> {
        let right = self.right()?;
        let power = Term::node("revoke", [self.to, right.action]);
        let reaches_all = power.is_ground()
            && !operators::is_composed(right.action)
            && chain::search(&mut Engine::new(book), Claim::new(self.from, Power::Perform, power))?
                .is_ok();
        let is_own = |it: &Rule| it.from == Some(self.from) || !it.past.is_empty();
        let given = rule::find(book, "right", [self.to, operators::plain(right.action)])?;
        if !reaches_all && !given.iter().any(|(_, it)| is_own(it)) {
            let notice = format!(
                "no such delegation was told here, so only copies are void: {}",
                self.term()
            );
            book.notify(self.from.into(), notice.leak());
        }
        self.record_revocation(book, if reaches_all { "all" } else { "own" }, origin);
        Ok(())
    }

    /// `how` is `all`, `own`, or `cancelled` if the holder has given it up.
    pub(crate) fn record_revocation(self, book: &mut Book<'_>, how: Text, origin: Origin) {
        let revocation = Term::node("revoked", [self.from.into(), self.to, self.what, how.into()]);
        let delegator = if how == "all" { rights::ALL } else { self.from };
        book.put(rights::revocations(delegator.into(), self.to), revocation.written(), origin);
    }
}
