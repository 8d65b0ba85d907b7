//! The first release's store comes to this format. `tests/e2e/frozen.rs` shows that it is then whole.

use std::ops::Range;

use lgi_controller::Controller;
use lgi_protocol::Digest;
use lgi_store::{Batch, Error, Memory, Row, Snapshot, Store, backup};

use crate::ENGINE;

const RELEASED: &[u8] = include_bytes!("../../../../tests/frozen/v1/store/backup.lgi");

const FORMAT: u8 = 0;
const QUEUE: u8 = 7;
const MAIL: u8 = 8;
const TIMER: u8 = 9;
const UNSETTLED: u8 = 21;
const RELEASING: u8 = 23;
const PARCELS: u8 = 29;

/// Dies after so many commits.
struct Mortal(Memory, usize);

impl Store for Mortal {
    fn get(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        self.0.get(key)
    }

    fn scan(&mut self, keys: Range<&[u8]>, limit: usize) -> Result<Vec<Row>, Error> {
        self.0.scan(keys, limit)
    }

    fn commit(&mut self, batch: &Batch) -> Result<(), Error> {
        self.1 = self.1.checked_sub(1).ok_or_else(|| Error::Failed("it has died".into()))?;
        self.0.commit(batch)
    }

    fn snapshot(&mut self) -> Result<Snapshot, Error> {
        self.0.snapshot()
    }
}

fn released() -> Memory {
    let mut store = Memory::default();
    backup::restore(RELEASED, &mut store).unwrap();
    store
}

fn table(store: &mut Memory, table: u8) -> Vec<Row> {
    store.scan(&[table][..]..&[table + 1][..], usize::MAX).unwrap()
}

fn put(store: &mut Memory, rows: impl IntoIterator<Item = Row>) {
    let rows = rows.into_iter().map(|(key, value)| (key, Some(value))).collect();
    store.commit(&Batch { rows, ..Batch::default() }).unwrap();
}

fn open(store: impl Store + 'static) -> Result<Controller, String> {
    Controller::open(Box::new(store), ENGINE.clone(), Digest([0; 32])).map_err(|it| it.message)
}

#[test]
fn a_migration_that_is_cut_off_at_any_commit_goes_on_and_converts_each_row_once() {
    // More mail than one commit takes.
    let long = || {
        let mut store = released();
        let (_, delivery) = table(&mut store, MAIL).remove(0);
        put(
            &mut store,
            (0..600_u16)
                .map(|n| ([&[MAIL, b'z'][..], &n.to_be_bytes()].concat(), delivery.clone())),
        );
        store
    };
    let rows = |store: &mut Memory| [FORMAT, QUEUE, MAIL, TIMER].map(|it| table(store, it));
    let (mut whole, mut cut) = (long(), long());
    open(whole.clone()).unwrap();
    let mut deaths = 0;
    while let Err(error) = open(Mortal(cut.clone(), 1)) {
        assert!(error.contains("it has died") && deaths < 100, "{error}");
        // From its first commit on, the first release refuses it.
        assert_eq!(table(&mut cut, FORMAT)[0].1, [2]);
        deaths += 1;
    }
    assert!(deaths >= 5 && rows(&mut cut) == rows(&mut whole), "{deaths}");
    assert!(rows(&mut cut) != rows(&mut long()));
}

/// The frozen store has its one message in a queue, so this puts that row's value in the other places.
#[test]
fn a_message_is_converted_wherever_it_waits() {
    let mut store = released();
    let (_, envelope) = table(&mut store, QUEUE).remove(0);
    let exception = [&[1, 32][..], &[7; 32], &[0, 1, 12, 0, 0, 0]].concat();
    let rows = |envelope: &[u8], exception: &[u8]| {
        [
            (vec![TIMER, 0xff], exception.to_vec()),
            (
                [&[UNSETTLED][..], b"south\0", &1_u64.to_be_bytes()].concat(),
                [b"\x03bob", envelope, &[0]].concat(),
            ),
            (vec![RELEASING, b'x', 0], envelope.to_vec()),
            (vec![PARCELS, 0], [b"\0\0\x03bob", envelope, &[1], envelope, &[0]].concat()),
        ]
    };
    put(&mut store, rows(&envelope, &exception));
    let mut controller =
        Controller::open_shared(Box::new(store.clone()), ENGINE.clone(), Digest([0; 32])).unwrap();

    let (_, converted) = table(&mut store, QUEUE).remove(0);
    assert_eq!(converted.len(), envelope.len() + 1);
    for (key, value) in rows(&converted, &[&exception[..], &[0]].concat()) {
        assert_eq!(store.get(&key).unwrap(), Some(value));
    }
    controller.reshard(lgi_controller::Shards::ALL).unwrap();
    assert_eq!(controller.unsettled("south").unwrap()[0].message.to_string(), "send-budget(2)");
}

#[test]
fn a_row_that_cannot_be_read_stops_the_migration_and_stays() {
    let mut store = released();
    put(&mut store, [(vec![QUEUE, b'z'], vec![0xff])]);
    let before = table(&mut store, QUEUE);
    assert!(open(store.clone()).err().unwrap().contains("damaged"));
    assert_eq!((table(&mut store, QUEUE), &table(&mut store, FORMAT)[0].1), (before, &vec![1]));
}
