//! An agent's control state, pending obligations and added authorities, and what the operations do
//! to them.
//!
//! It lives here so that the SDK's native test kit runs the same code as the engine.

mod key;

use std::cell::Cell;
use std::collections::BTreeMap;
use std::collections::btree_map::Entry as Slot;

use crate::limits::{CHAIN_DEPTH, STATE_BYTES, TERM_BYTES};
use crate::term::{Invalid, Writer};
use crate::{Level, Op, Pattern, PatternBuf, PublicKey, Term, TermBuf, Value};
use key::Key;

// A key is a space, a term and a trailer. The trailer of a term is the level that pays for it, and
// that of an obligation or an authority is a time. All spaces but the shared one are per level.
const SHARED: u8 = 0;
const AUTHORITIES: u8 = 0x20;
const PRIVATE: u8 = 0x40;
const OBLIGATIONS: u8 = 0x80;
const LEVEL: u8 = 0x1f;

/// What an entry costs beyond its key, so that many small terms cannot outgrow a few large ones.
const OVERHEAD: usize = 32;

/// How many changes a settled state keeps room for. One ruling can make a million, and a state may
/// then stay in memory for long.
const UNDO_KEPT: usize = 8;

/// A bag of terms and obligations, with a record of changes that can be undone.
#[derive(Clone, Debug, Default)]
pub struct State {
    counts: BTreeMap<Key, u32>,
    bytes: [usize; CHAIN_DEPTH],
    /// Each key that changed, and its count before and after.
    undo: Vec<(Key, u32, u32)>,
    work: Cell<u64>,
    /// What `get-state` finds.
    saved: Option<BTreeMap<Key, u32>>,
    /// Whether it has been used since the state was last settled.
    taken: bool,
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
        let trailer = if self.is_term() { 1 } else { 8 };
        Term::from_bytes(self.0.get(1..self.0.len().saturating_sub(trailer)).unwrap_or_default())
    }

    /// The level that added it.
    pub fn level(self) -> Level {
        match self.space() {
            SHARED => self.0.last().copied().unwrap_or_default(),
            space => space & LEVEL,
        }
    }

    /// Whether it is a term that only its level sees.
    pub fn is_private(self) -> bool {
        self.space() & PRIVATE != 0
    }

    /// Whether it is a term, and no obligation or authority.
    pub fn is_term(self) -> bool {
        self.space() & (OBLIGATIONS | AUTHORITIES) == 0
    }

    /// When it is due, if it is an obligation.
    pub fn due(self) -> Option<u64> {
        self.time(OBLIGATIONS)
    }

    /// Its name, its key and when it ends, if it is an added authority.
    pub fn authority(self) -> Option<(&'a str, PublicKey, u64)> {
        let until = self.time(AUTHORITIES)?;
        let (key, name) = self.term().split()?;
        Some((name?.as_text()?, key.parse().ok()?, until))
    }

    /// The bytes of the same obligation, due at another time.
    pub fn postponed(self, due: u64) -> Vec<u8> {
        timed_key(self.space(), self.term(), due).to_vec()
    }

    fn time(self, space: u8) -> Option<u64> {
        self.0.last_chunk().filter(|_| self.space() & space != 0).copied().map(u64::from_be_bytes)
    }

    fn space(self) -> u8 {
        self.0.first().copied().unwrap_or_default()
    }
}

fn timed_key(space: u8, term: Term<'_>, time: u64) -> Key {
    Key::of([&[space], term.as_bytes(), &time.to_be_bytes()])
}

/// The term `KEY(NAME)`, or without a name the pattern `KEY(_)`.
fn authority_term(key: PublicKey, name: Option<&str>) -> Vec<u8> {
    let mut term = Writer::default();
    term.functor(&key.to_string());
    match name {
        Some(name) => term.text(name),
        None => term.wildcard(),
    }
    term.0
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
    #[error("it tried get-state twice")]
    TakenTwice,
    #[error(
        "the saved state has a superior's private terms or obligations, which only that can restore"
    )]
    SavedForSuperior,
    #[error(transparent)]
    Invalid(#[from] Invalid),
}

impl Error {
    /// Whether the reason for a fault is [`Overflow`](Self::Overflow). A law cannot give this one
    /// itself, since the host introduces a panic's message.
    pub fn is_overflow(reason: &str) -> bool {
        reason.starts_with("the counter ") && reason.ends_with(" overflowed")
    }
}

/// A point that a state can be taken back to.
#[derive(Clone, Copy, Debug)]
pub struct Mark {
    changes: usize,
    taken: bool,
}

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

    /// Every term that a level sees.
    pub fn terms<'a>(&'a self, viewer: Viewer<'a>) -> impl Iterator<Item = Term<'a>> {
        let seen =
            move |(entry, _): &(Entry<'_>, _)| entry.space() == viewer.space(entry.term().into());
        self.entries().filter(seen).flat_map(|(entry, count)| (0..count).map(move |_| entry.term()))
    }

    /// Carries out an operation on the state, and ignores any other.
    /// After an error the state may be half changed: take it back to a [`Mark`].
    pub fn apply(&mut self, viewer: Viewer<'_>, op: &Op<'_>, now: u64) -> Result<(), Error> {
        match *op {
            Op::Add(term) => self.add(viewer, term),
            Op::Remove(pattern) => {
                self.remove_first(viewer, pattern);
                Ok(())
            }
            Op::Replace(old, new) if self.remove_first(viewer, old) => self.add(viewer, new),
            Op::Incr(counter, by) => self.count(viewer, counter, by.into()),
            Op::Decr(counter, by) => self.count(viewer, counter, -i128::from(by)),
            Op::ImposeObligation(term, delay) => {
                self.insert(timed_key(OBLIGATIONS | viewer.level, term, now.saturating_add(delay)))
            }
            Op::RepealObligation(pattern) => {
                self.remove_all(OBLIGATIONS | viewer.level, pattern);
                Ok(())
            }
            Op::AddAuthority { name, key, until } => {
                let (space, term) = (AUTHORITIES | viewer.level, authority_term(key, Some(name)));
                let term = Term::from_bytes(&term);
                term.check()?;
                self.remove_all(space, term.into());
                if until > now { self.insert(timed_key(space, term, until)) } else { Ok(()) }
            }
            Op::GetState => self.take_saved(viewer.level),
            _ => Ok(()),
        }
    }

    /// Each level that has added `key` as an authority until after `now`, and under what name.
    pub fn added_as(&self, key: PublicKey, now: u64) -> Vec<(Level, String)> {
        let pattern = authority_term(key, None);
        let levels = (0..).take(CHAIN_DEPTH);
        let added =
            levels.flat_map(|l| self.matching(AUTHORITIES | l, Pattern::from_bytes(&pattern)));
        let current = |(entry, _): (Entry<'_>, _)| {
            let (name, _, until) = entry.authority()?;
            (until > now).then(|| (entry.level(), name.to_owned()))
        };
        added.filter_map(current).collect()
    }

    /// Gives `get-state` something to find, until the state is next settled.
    pub fn offer(&mut self, saved: Self) {
        self.saved = Some(saved.counts);
    }

    /// The entries of the state that `get-state` would find.
    pub fn offered(&self) -> impl Iterator<Item = (Entry<'_>, u32)> {
        self.saved.iter().flatten().map(|(key, &count)| (Entry(key), count))
    }

    /// Whether `get-state` has taken what was offered.
    pub fn took_offer(&self) -> bool {
        self.saved.is_some() && self.taken
    }

    /// Removes one copy of an entry.
    pub fn remove(&mut self, entry: Entry<'_>) {
        self.change(Key::of([entry.0]), |count| count.saturating_sub(1));
    }

    /// Every entry, with the number of its copies.
    pub fn entries(&self) -> impl Iterator<Item = (Entry<'_>, u32)> {
        self.counts.iter().map(|(key, &count)| (Entry(key), count))
    }

    /// Puts back an entry that a store kept.
    pub fn restore(&mut self, entry: Entry<'_>, count: u32) {
        self.set(Key::of([entry.0]), |_| count);
    }

    /// The present point.
    pub fn mark(&self) -> Mark {
        Mark { changes: self.undo.len(), taken: self.taken }
    }

    /// Undoes every change since `mark`.
    pub fn revert(&mut self, mark: Mark) {
        self.taken = mark.taken;
        while self.undo.len() > mark.changes
            && let Some((key, before, _)) = self.undo.pop()
        {
            self.set(key, |_| before);
        }
    }

    /// Each entry that has changed since the state was settled, in order, with the number of its
    /// copies before that change and now.
    pub fn changes(&self) -> impl Iterator<Item = (Entry<'_>, u32, u32)> {
        let now = |key| self.counts.get(key).copied().unwrap_or_default();
        self.undo.iter().map(move |(key, before, _)| (Entry(key), *before, now(key)))
    }

    /// Each change since `mark`, as an entry and the copies that it gained.
    pub fn changes_since(&self, mark: Mark) -> impl Iterator<Item = (Entry<'_>, i64)> {
        let since = self.undo.get(mark.changes..).unwrap_or_default().iter();
        since.map(|&(ref key, before, after)| (Entry(key), i64::from(after) - i64::from(before)))
    }

    /// Whether it has a copy of an entry.
    pub fn has(&self, entry: Entry<'_>) -> bool {
        self.counts.contains_key(&Key::of([entry.0]))
    }

    /// Makes the changes final.
    pub fn settle(&mut self) {
        (self.saved, self.taken) = (None, false);
        self.undo.clear();
        self.undo.shrink_to(UNDO_KEPT);
    }

    /// What all levels together hold, as the limit counts it.
    pub fn bytes(&self) -> usize {
        self.bytes.iter().sum()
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
        self.starting(space, pattern, pattern.around_wildcard())
    }

    /// The same for a pattern that is already cut at its wildcard.
    fn starting<'a>(
        &'a self,
        space: u8,
        pattern: Pattern<'a>,
        (before, after): (&[u8], Option<&[u8]>),
    ) -> impl Iterator<Item = (Entry<'a>, u32)> + use<'a> {
        let prefix = Key::of([&[space], before]);
        // With nothing after its wildcard, a pattern matches all that starts as it does.
        let is_prefix = after.is_none_or(<[u8]>::is_empty);
        self.counts
            .range(&prefix..)
            .take_while(move |(key, _)| key.starts_with(&prefix))
            .inspect(|(key, _)| self.work.update(|work| work + (key.len() + OVERHEAD) as u64))
            .map(|(key, &count)| (Entry(key), count))
            .filter(move |(entry, _)| is_prefix || pattern.matches(entry.term()))
    }

    fn add(&mut self, viewer: Viewer<'_>, term: Term<'_>) -> Result<(), Error> {
        self.insert(Key::of([&[viewer.space(term.into())], term.as_bytes(), &[viewer.level]]))
    }

    fn insert(&mut self, key: Key) -> Result<(), Error> {
        let held = self.bytes.get(usize::from(Entry(&key).level()));
        if held.is_none_or(|held| held + key.len() + OVERHEAD > STATE_BYTES) {
            return Err(Error::Full);
        }
        self.change(key, |count| count + 1);
        Ok(())
    }

    /// A superior's private terms, obligations and authorities stay as they are.
    fn take_saved(&mut self, level: Level) -> Result<(), Error> {
        if std::mem::replace(&mut self.taken, true) {
            return Err(Error::TakenTwice);
        }
        let Some(saved) = &self.saved else { return Ok(()) };
        let emptied = self.counts.keys().map(|key| (key, &0));
        let in_reach = |key: &[u8]| Entry(key).space() == SHARED || Entry(key).level() >= level;
        if !saved.keys().all(|key| in_reach(key)) {
            return Err(Error::SavedForSuperior);
        }
        let changes = emptied.filter(|(key, _)| in_reach(key)).chain(saved);
        for (key, count) in changes.map(|(key, &count)| (key.clone(), count)).collect::<Vec<_>>() {
            // At the price of a look-up, a full state could not be restored within a level's fuel.
            self.work.update(|work| work + (key.len() + OVERHEAD) as u64 / 8);
            self.change(key, |_| count);
        }
        if self.bytes.iter().any(|&held| held > STATE_BYTES) { Err(Error::Full) } else { Ok(()) }
    }

    fn remove_all(&mut self, space: u8, pattern: Pattern<'_>) {
        let keys = self.matching(space, pattern).map(|(entry, _)| Key::of([entry.0]));
        for key in keys.collect::<Vec<_>>() {
            self.change(key, |_| 0);
        }
    }

    fn remove_first(&mut self, viewer: Viewer<'_>, pattern: Pattern<'_>) -> bool {
        let first = self.matching(viewer.space(pattern), pattern).next();
        first
            .map(|(entry, _)| Key::of([entry.0]))
            .map(|key| self.change(key, |count| count - 1))
            .is_some()
    }

    fn count(&mut self, viewer: Viewer<'_>, counter: Pattern<'_>, by: i128) -> Result<(), Error> {
        let (space, cut @ (before, after)) = (viewer.space(counter), counter.around_wildcard());
        let after = after.filter(|after| Pattern::from_bytes(after).around_wildcard().1.is_none());
        let after = after.ok_or_else(|| Error::NoCounter(counter.into()))?;
        let mut old = 0;
        let first = self.starting(space, counter, cut).next();
        if let Some((entry, _)) = first {
            let number = entry.term().as_bytes().get(before.len()..).unwrap_or_default();
            let Value::Integer(number) = Term::from_bytes(number).value() else {
                return Err(Error::NoInteger(entry.term().into()));
            };
            old = number;
            self.change(Key::of([entry.0]), |count| count - 1);
        }
        let mut new = Writer(Vec::with_capacity(9));
        new.integer(old + by).ok_or_else(|| Error::Overflow(counter.into()))?;
        // It is as sound as the counter, but may be longer.
        match before.len() + new.0.len() + after.len() {
            ..=TERM_BYTES => {
                self.insert(Key::of([&[space], before, &new.0, after, &[viewer.level]]))
            }
            length => Err(Invalid::TooLarge(length).into()),
        }
    }

    fn change(&mut self, key: Key, count: impl FnOnce(u32) -> u32) {
        let (before, after) = self.set(key.clone(), count);
        self.undo.push((key, before, after));
    }

    /// Returns the count before and after.
    fn set(&mut self, key: Key, count: impl FnOnce(u32) -> u32) -> (u32, u32) {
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
        (before, after)
    }
}
