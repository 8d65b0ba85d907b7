//! A reasoner's book in the control state.

use std::collections::BTreeMap;

use lgi_logic::{Book, Entry, Key, Origin, Slot, Stamp, Store};
use lgi_sdk::prelude::*;
use lgi_sdk::{Encode, Value, Writer};

const SERIAL: Counter = Counter::new("serial");
/// The bytes that are kept of each principal's words.
const USED: Counter = Counter::new("used");

/// The terms `kept(TOPIC, SPEAKER, ABOUT, ABOUT, TEXT, ORIGIN, TIME, SERIAL)`, `serial` and `used`.
/// The key comes first, so the host's index finds a statement without reading any other.
pub struct Kept<'a> {
    cx: &'a mut Context,
    growth: BTreeMap<Text, i64>,
    has_added: bool,
}

#[derive(Term)]
enum Source {
    Setting,
    Loaded,
    Recorded,
    Told(Text),
}

impl<'a> Kept<'a> {
    /// The book of the agent at which the event happens.
    pub fn new(cx: &'a mut Context) -> Self {
        Self { cx, growth: BTreeMap::new(), has_added: false }
    }

    /// Opens it for some work, whose changes become part of the ruling.
    pub fn open<T>(&mut self, keeper: Text, work: impl FnOnce(&mut Book<'_>) -> T) -> T {
        let stamp = Stamp {
            time: self.cx.now().try_into().unwrap_or(i64::MAX),
            serial: self.cx.get(SERIAL),
        };
        let mut book = Book::new(&mut *self, keeper, stamp);
        let (result, serials) = (work(&mut book), book.stamp.serial - stamp.serial);
        drop(book);
        if serials > 0 {
            self.cx.incr(SERIAL, serials);
        }
        for (&speaker, &bytes) in &self.growth {
            let change = if bytes < 0 { Context::decr } else { Context::incr };
            change(self.cx, USED.of(speaker), bytes.unsigned_abs());
        }
        result
    }

    /// The bytes that are now kept for a principal, or 0 if the work has added none.
    pub(crate) fn grown_to(&self, speaker: Text) -> u64 {
        if self.growth.get(speaker) > Some(&0) { self.cx.get(USED.of(speaker)) } else { 0 }
    }

    pub(crate) fn told_by(&self, speaker: Text) -> Vec<Entry> {
        let mut pattern = Writer::default();
        pattern.functor("kept");
        pattern.list(8);
        (0..5).for_each(|_| pattern.wildcard());
        Source::Told(speaker).encode(&mut pattern);
        (0..2).for_each(|_| pattern.wildcard());
        self.cx.find(Term::from_bytes(pattern.0.leak())).filter_map(entry).collect()
    }

    pub(crate) fn has_only_retracted(&self) -> bool {
        !self.has_added
    }

    fn charge(&mut self, entry: Entry, sign: i64) -> Term {
        let row = Row(entry.key, Some(entry)).to_term();
        if let Origin::Told(speaker) = entry.origin {
            *self.growth.entry(speaker).or_default() += sign * row.as_bytes().len() as i64;
        }
        row
    }
}

impl Store for Kept<'_> {
    #[expect(clippy::expect_used, reason = "to skip a prohibition that cannot be read would allow")]
    fn select(&self, pattern: Key) -> Vec<Entry> {
        let read = |row| entry(row).expect("a `kept` term is of the wrong form");
        self.cx.find(Row(pattern, None)).map(read).collect()
    }

    fn holds(&self, pattern: Key) -> bool {
        self.cx.has(Row(pattern, None))
    }

    fn insert(&mut self, entry: Entry) {
        self.has_added |= entry.key.topic != Slot::Is(Key::RETRACTED);
        let row = self.charge(entry, 1);
        self.cx.add(row);
    }

    fn remove(&mut self, entry: Entry) {
        let row = self.charge(entry, -1);
        self.cx.remove(row);
    }
}

/// An entry's term, or without one the pattern for a key.
struct Row(Key, Option<Entry>);

impl Encode for Row {
    fn encode(&self, out: &mut Writer) {
        out.functor("kept");
        out.list(8);
        for slot in self.0.slots() {
            match slot {
                Slot::Is(text) => out.text(text),
                Slot::Open => out.null(),
                Slot::Any => out.wildcard(),
            }
        }
        let Some(Entry { text, origin, stamp, .. }) = self.1 else {
            return (0..4).for_each(|_| out.wildcard());
        };
        out.text(text);
        let source = match origin {
            Origin::Setting => Source::Setting,
            Origin::Loaded => Source::Loaded,
            Origin::Recorded => Source::Recorded,
            Origin::Told(name) | Origin::Carried(name) => Source::Told(name),
        };
        source.encode(out);
        stamp.time.encode(out);
        stamp.serial.encode(out);
    }
}

fn entry(row: Term) -> Option<Entry> {
    let Value::List(mut items) = row.split()?.1?.value() else { return None };
    let mut slot = || Some(items.next()?.as_text().map_or(Slot::Open, Slot::Is));
    let key = Key { topic: slot()?, speaker: slot()?, about: [slot()?, slot()?] };
    let text = items.next()?.as_text()?;
    let origin = match Source::decode(items.next()?)? {
        Source::Setting => Origin::Setting,
        Source::Loaded => Origin::Loaded,
        Source::Recorded => Origin::Recorded,
        Source::Told(name) => Origin::Told(name),
    };
    let stamp = Stamp { time: i64::decode(items.next()?)?, serial: u64::decode(items.next()?)? };
    Some(Entry { key, text, origin, stamp })
}
