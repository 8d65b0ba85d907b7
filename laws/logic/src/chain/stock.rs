//! The links that bear on one action, each read only if its maker may have had the right to make it.
//!
//! Anybody can tell a guard a delegation, with a condition that takes for ever. So a search first
//! asks whether the delegator has any *standing*: whether some chain from the policy gives them a
//! power to delegate, whoever is to come after.

use std::cell::Cell;

use rustc_hash::FxHashMap;

use super::{Claim, Link, Links, Power};
use crate::{Entry, Proof, Reason, Term, Text};

type Read = Option<(Link, Option<Proof>)>;

pub(super) struct Stock<'a, L> {
    pub(super) links: &'a mut L,
    action: Term,
    held: FxHashMap<Text, &'static [Held]>,
    standing: FxHashMap<Text, bool>,
}

/// A statement that may be for one holder.
pub(super) struct Held {
    pub(super) entry: Entry,
    holder: Text,
    read: Cell<Option<&'static Read>>,
}

impl<'a, L: Links> Stock<'a, L> {
    pub(super) fn new(links: &'a mut L, action: Term) -> Self {
        Self { links, action, held: FxHashMap::default(), standing: FxHashMap::default() }
    }

    pub(super) fn held_by(&mut self, holder: Text) -> Result<&'static [Held], Reason> {
        if let Some(held) = self.held.get(holder) {
            return Ok(held);
        }
        let entries = self.links.entries(holder, self.action)?.into_iter();
        let held = &*entries
            .map(|entry| Held { entry, holder, read: Cell::new(None) })
            .collect::<Vec<_>>()
            .leak();
        self.held.insert(holder, held);
        Ok(held)
    }

    /// The link and why it is void, unless it turns out to be about something else.
    pub(super) fn read(&mut self, held: &Held) -> Result<Read, Reason> {
        if let Some(read) = held.read.get() {
            return Ok(*read);
        }
        let claim = Claim::new(held.holder, Power::Delegate, self.action);
        let read = self
            .links
            .link(held.entry, held.holder, self.action)?
            .filter(|(link, _)| link.concerns(&claim));
        held.read.set(Some(Box::leak(Box::new(read))));
        Ok(read)
    }

    /// Goes back by names alone, and then forward from the policy, reading as it goes.
    pub(super) fn has_standing(&mut self, name: Text) -> Result<bool, Reason> {
        let (mut names, mut ready) = (vec![name], Vec::new());
        let mut waiting = FxHashMap::<_, Vec<_>>::default();
        while let Some(holder) = names.pop() {
            if self.standing.contains_key(holder) {
                continue;
            }
            self.standing.insert(holder, false);
            for held in self.held_by(holder)? {
                match L::delegator(held.entry).filter(|it| !self.stands(it)) {
                    Some(delegator) => {
                        names.push(delegator);
                        waiting.entry(delegator).or_default().push(held);
                    }
                    None => ready.push(held),
                }
            }
        }
        while let Some(held) = ready.pop() {
            if !self.stands(held.holder) && self.confers(held)? {
                self.standing.insert(held.holder, true);
                ready.extend(waiting.remove(held.holder).unwrap_or_default());
            }
        }
        Ok(self.stands(name))
    }

    fn stands(&self, name: &str) -> bool {
        self.standing.get(name) == Some(&true)
    }

    /// A condition on the holder that speaks of those to come cannot be judged yet, and so passes.
    fn confers(&mut self, held: &Held) -> Result<bool, Reason> {
        let Some((link, None)) = self.read(held)? else { return Ok(false) };
        let (condition, claim) =
            (link.holder.condition, Claim::new(held.holder, Power::Delegate, self.action));
        let later = link.relay.into_iter().chain(link.performer).flat_map(|it| it.who.variables());
        let must_wait = || later.into_iter().any(|it| condition.variables().contains(&it));
        Ok(link.powers.contains(&Power::Delegate)
            && (condition == Term::TRUE
                || must_wait()
                || link.admits_with(self.links, &claim, None).is_ok_and(|it| it.is_ok())))
    }
}
