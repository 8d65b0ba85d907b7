//! An agent's control state and pending obligations, and what the operations do to them.
//!
//! It lives here so that the SDK's native test kit runs the same code as the engine.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::collections::btree_map::Entry as Slot;
use std::ops::Bound;

use crate::limits::{CHAIN_DEPTH, STATE_BYTES};
use crate::term::{Invalid, Writer};
use crate::{Level, Op, Pattern, PatternBuf, Term, TermBuf, Value};

// A key is a space, a term and a trailer. The trailer of a term is the level that pays for it, and
// that of an obligation is the time it is due. The private and obligation spaces are per level.
const SHARED: u8 = 0;
const PRIVATE: u8 = 0x40;
const OBLIGATIONS: u8 = 0x80;

/// What an entry costs beyond its key, so that many small terms cannot outgrow a few large ones.
const OVERHEAD: usize = 32;

/// A bag of terms and obligations, with a record of changes that can be undone.
#[derive(Clone, Debug, Default)]
pub struct State {
    counts: BTreeMap<Vec<u8>, u32>,
    bytes: [usize; CHAIN_DEPTH],
    /// Each key that changed, and its count before.
    undo: Vec<(Vec<u8>, u32)>,
    work: Cell<u64>,
}

/// The level that looks at the state or changes it.
#[derive(Clone, Copy, Debug)]
pub struct Viewer<'a> {
    /// Its place in the chain.
    pub level: Level,
    /// The functors that it keeps to itself.
    pub private: &'a [String],
}

impl Viewer<'_> {
    /// Whether `pattern` speaks of this level's private terms.
    pub fn is_private(&self, pattern: Pattern<'_>) -> bool {
        !self.private.is_empty()
            && pattern.functor().is_some_and(|functor| self.private.iter().any(|f| f == functor))
    }

    fn space(&self, pattern: Pattern<'_>) -> u8 {
        if self.is_private(pattern) { PRIVATE | self.level } else { SHARED }
    }
}

/// One distinct thing in a state, as a store keeps it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry<'a>(pub &'a [u8]);

impl<'a> Entry<'a> {
    /// The term, or the obligation's.
    pub fn term(self) -> Term<'a> {
        let trailer = if self.space() & OBLIGATIONS == 0 { 1 } else { 8 };
        Term::from_bytes(self.0.get(1..self.0.len().saturating_sub(trailer)).unwrap_or_default())
    }

    /// The level that added it.
    pub fn level(self) -> Level {
        match self.space() {
            SHARED => self.0.last().copied().unwrap_or_default(),
            space => space & !(PRIVATE | OBLIGATIONS),
        }
    }

    /// Whether it is a term that only its level sees.
    pub fn is_private(self) -> bool {
        self.space() & PRIVATE != 0
    }

    /// When it is due, if it is an obligation.
    pub fn due(self) -> Option<u64> {
        let trailer = self.0.last_chunk().filter(|_| self.space() & OBLIGATIONS != 0)?;
        Some(u64::from_be_bytes(*trailer))
    }

    /// The bytes of the same obligation, due at another time.
    pub fn postponed(self, due: u64) -> Vec<u8> {
        obligation_key(self.level(), self.term(), due)
    }

    fn space(self) -> u8 {
        self.0.first().copied().unwrap_or_default()
    }
}

fn obligation_key(level: Level, term: Term<'_>, due: u64) -> Vec<u8> {
    [&[OBLIGATIONS | level], term.as_bytes(), &due.to_be_bytes()].concat()
}

/// An operation that cannot be carried out.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum Error {
    #[error("a counter has exactly one `_`, and {0} does not")]
    NoCounter(PatternBuf),
    #[error("{0} holds no integer to count with")]
    NoInteger(TermBuf),
    #[error("the counter {0} overflowed")]
    Overflow(PatternBuf),
    #[error("its terms and obligations would pass the limit of {STATE_BYTES} bytes")]
    Full,
    #[error(transparent)]
    Invalid(#[from] Invalid),
}

/// A point that a state can be taken back to.
#[derive(Clone, Copy, Debug)]
pub struct Mark(usize);

impl State {
    /// The terms that match, in the order of their encodings. The cost depends only on how many
    /// terms share the part of the pattern before its first wildcard.
    pub fn find<'a>(
        &'a self,
        viewer: Viewer<'_>,
        pattern: Pattern<'a>,
    ) -> impl Iterator<Item = Term<'a>> + use<'a> {
        self.matching(viewer.space(pattern), pattern)
            .flat_map(|(entry, count)| (0..count).map(move |_| entry.term()))
    }

    /// Carries out an operation on terms or obligations, and ignores any other.
    /// After an error the state may be half changed: take it back to a [`Mark`].
    pub fn apply(&mut self, viewer: Viewer<'_>, op: &Op<'_>, now: u64) -> Result<(), Error> {
        match *op {
            Op::Add(term) => self.add(viewer, term),
            Op::Remove(pattern) => {
                self.remove_first(viewer, pattern);
                Ok(())
            }
            Op::Replace(old, new) => match self.remove_first(viewer, old) {
                Some(_) => self.add(viewer, new),
                None => Ok(()),
            },
            Op::Incr(counter, by) => self.count(viewer, counter, by.into()),
            Op::Decr(counter, by) => self.count(viewer, counter, -i128::from(by)),
            Op::ImposeObligation(term, delay) => {
                self.insert(obligation_key(viewer.level, term, now.saturating_add(delay)))
            }
            Op::RepealObligation(pattern) => {
                let repealed = self.matching(OBLIGATIONS | viewer.level, pattern);
                for key in repealed.map(|(entry, _)| entry.0.to_vec()).collect::<Vec<_>>() {
                    self.change(key, |_| 0);
                }
                Ok(())
            }
            _ => Ok(()),
        }
    }

    /// Removes one copy of an entry.
    pub fn remove(&mut self, entry: Entry<'_>) {
        self.change(entry.0.to_vec(), |count| count.saturating_sub(1));
    }

    /// Every entry, with the number of its copies.
    pub fn entries(&self) -> impl Iterator<Item = (Entry<'_>, u32)> {
        self.counts.iter().map(|(key, &count)| (Entry(key), count))
    }

    /// Puts back an entry that a store kept.
    pub fn restore(&mut self, entry: Entry<'_>, count: u32) {
        self.set(entry.0.to_vec(), |_| count);
    }

    /// The present point.
    pub fn mark(&self) -> Mark {
        Mark(self.undo.len())
    }

    /// Undoes every change since `mark`.
    pub fn revert(&mut self, mark: Mark) {
        while self.undo.len() > mark.0
            && let Some((key, before)) = self.undo.pop()
        {
            self.set(key, |_| before);
        }
    }

    /// Makes the changes final. Calls `changed` with each entry that they touched and the number
    /// of its copies now.
    pub fn settle(&mut self, mut changed: impl FnMut(Entry<'_>, u32)) {
        for (key, _) in self.undo.drain(..) {
            changed(Entry(&key), self.counts.get(&key).copied().unwrap_or_default());
        }
    }

    /// The bytes that look-ups and operations have gone through since the last call.
    pub fn take_work(&self) -> u64 {
        self.work.take()
    }

    fn matching<'a>(
        &'a self,
        space: u8,
        pattern: Pattern<'a>,
    ) -> impl Iterator<Item = (Entry<'a>, u32)> {
        let prefix = [&[space], pattern.around_wildcard().0].concat();
        self.counts
            .range::<[u8], _>((Bound::Included(prefix.as_slice()), Bound::Unbounded))
            .take_while(move |(key, _)| key.starts_with(&prefix))
            .inspect(|(key, _)| self.work.update(|work| work + (key.len() + OVERHEAD) as u64))
            .map(|(key, &count)| (Entry(key), count))
            .filter(move |(entry, _)| pattern.matches(entry.term()))
    }

    fn add(&mut self, viewer: Viewer<'_>, term: Term<'_>) -> Result<(), Error> {
        self.insert([&[viewer.space(term.into())], term.as_bytes(), &[viewer.level]].concat())
    }

    fn insert(&mut self, key: Vec<u8>) -> Result<(), Error> {
        let held = self.bytes.get(usize::from(Entry(&key).level()));
        if held.is_none_or(|held| held + key.len() + OVERHEAD > STATE_BYTES) {
            return Err(Error::Full);
        }
        self.change(key, |count| count + 1);
        Ok(())
    }

    fn remove_first(&mut self, viewer: Viewer<'_>, pattern: Pattern<'_>) -> Option<TermBuf> {
        let (entry, _) = self.matching(viewer.space(pattern), pattern).next()?;
        let (key, term) = (entry.0.to_vec(), entry.term().into());
        self.change(key, |count| count - 1);
        Some(term)
    }

    fn count(&mut self, viewer: Viewer<'_>, counter: Pattern<'_>, by: i128) -> Result<(), Error> {
        let (before, after) = counter.around_wildcard();
        let after = after.filter(|after| Pattern::from_bytes(after).around_wildcard().1.is_none());
        let after = after.ok_or_else(|| Error::NoCounter(counter.into()))?;
        let old = match self.remove_first(viewer, counter) {
            None => 0,
            Some(term) => {
                let number = term.as_term().as_bytes().strip_prefix(before).unwrap_or_default();
                match Term::from_bytes(number).value() {
                    Value::Integer(n) => n,
                    _ => return Err(Error::NoInteger(term)),
                }
            }
        };
        let mut new = Writer(Vec::with_capacity(counter.as_bytes().len() + 8));
        new.raw(before);
        new.integer(old + by).ok_or_else(|| Error::Overflow(counter.into()))?;
        new.raw(after);
        let new = Term::from_bytes(&new.0);
        new.check()?;
        self.add(viewer, new)
    }

    fn change(&mut self, key: Vec<u8>, count: impl FnOnce(u32) -> u32) {
        let before = self.set(key.clone(), count);
        self.undo.push((key, before));
    }

    /// Returns the count before.
    fn set(&mut self, key: Vec<u8>, count: impl FnOnce(u32) -> u32) -> u32 {
        let (level, size) = (usize::from(Entry(&key).level()), key.len() + OVERHEAD);
        let mut slot = match self.counts.entry(key) {
            Slot::Occupied(slot) => slot,
            Slot::Vacant(slot) => slot.insert_entry(0),
        };
        let before = *slot.get();
        let after = count(before);
        if after == 0 {
            slot.remove();
        } else {
            slot.insert(after);
        }
        if let Some(bytes) = self.bytes.get_mut(level) {
            *bytes = *bytes - size * before as usize + size * after as usize;
        }
        before
    }
}
