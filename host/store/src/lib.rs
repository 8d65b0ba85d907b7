//! Where a controller keeps everything: sorted rows of bytes that change one whole batch at a time.

pub mod backup;
mod disk;
pub mod log;
mod memory;

use std::ops::Range;

pub use disk::Redb;
pub use memory::{Memory, Moment};

/// What one commit does.
#[derive(Clone, Debug, Default)]
pub struct Batch {
    /// The new value of each of these keys, which are distinct.
    pub rows: Vec<Change>,
    /// What to add to the [`log`].
    pub log: Vec<log::Entry>,
}

/// A key, and its value or `None` for no row.
pub type Change = (Vec<u8>, Option<Vec<u8>>);

/// A key and its value.
pub type Row = (Vec<u8>, Vec<u8>);

/// Every row as of one commit, in order. Later commits neither change it nor wait for it.
pub type Snapshot = Box<dyn Iterator<Item = Result<Row, Error>> + Send>;

/// Rows in the order of their keys.
pub trait Store: Send {
    /// The value of one key.
    fn get(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Error>;

    /// The first `limit` rows with keys in the range.
    fn scan(&mut self, keys: Range<&[u8]>, limit: usize) -> Result<Vec<Row>, Error>;

    /// Makes all of the batch durable, or none of it. After an error either may have happened, and
    /// later reads show which.
    fn commit(&mut self, batch: &Batch) -> Result<(), Error>;

    /// The rows as they are now.
    fn snapshot(&mut self) -> Result<Snapshot, Error>;
}

/// Why a store did not answer.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// Another process has it open.
    #[error("another process is using the store")]
    Locked,
    /// Anything else.
    #[error("the store failed: {0}")]
    Failed(String),
}

#[cfg(test)]
mod tests {
    use super::*;

    fn batch(changes: &[(&str, Option<&str>)]) -> Batch {
        let rows = changes.iter().map(|&(key, value)| (key.into(), value.map(Vec::from))).collect();
        Batch { rows, ..Batch::default() }
    }

    fn keeps_what_was_committed(open: impl Fn() -> Box<dyn Store>) {
        let text = "nul \0, dash —, 東京, 🙂";
        let mut store = open();
        assert_eq!(store.get(b"a").unwrap(), None);
        let rows = [("a", Some("1")), ("b\0", Some(text)), ("b\0x", Some("")), ("c", Some("3"))];
        store.commit(&batch(&rows)).unwrap();
        store.commit(&batch(&[("a", None), ("c", Some("4")), ("never", None)])).unwrap();
        drop(store);

        let mut store = open();
        assert_eq!(store.get(b"a").unwrap(), None);
        assert_eq!(store.get(b"c").unwrap(), Some("4".into()));
        let rows: [Row; 2] = [("b\0".into(), text.into()), ("b\0x".into(), vec![])];
        assert_eq!(store.scan(b"a"..b"c", 9).unwrap(), rows);
        assert_eq!(store.scan(b"a"..b"z", 1).unwrap(), rows[..1]);
        assert_eq!(store.scan(b"c"..b"c", 9).unwrap(), []);

        let snapshot = store.snapshot().unwrap();
        store.commit(&batch(&[("a", Some("later")), ("c", None)])).unwrap();
        let seen: Vec<_> = snapshot.map(Result::unwrap).collect();
        assert_eq!(seen, [&rows[..], &[("c".into(), "4".into())]].concat());
    }

    #[test]
    fn memory_keeps_what_was_committed() {
        let memory = Memory::default();
        keeps_what_was_committed(|| Box::new(memory.clone()));
    }

    #[test]
    fn redb_keeps_what_was_committed() {
        let folder = tempfile::tempdir().unwrap();
        keeps_what_was_committed(|| Box::new(Redb::open(folder.path().join("db")).unwrap()));
    }

    #[test]
    fn redb_has_the_rows_that_memory_has_before_and_after_it_merges() {
        let (folder, mut random) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(1));
        let open = || Redb::open(folder.path().join("db")).unwrap();
        let (mut disk, mut memory) = (open(), Memory::default());
        for round in 0..700_u32 {
            let rows = (0..3).map(|n| {
                (vec![random.u8(..10), n], random.bool().then(|| round.to_be_bytes().into()))
            });
            let batch = Batch { rows: rows.collect(), ..Batch::default() };
            disk.commit(&batch).and(memory.commit(&batch)).unwrap();
            if round % 97 == 0 {
                drop(disk);
                disk = open();
            }
            let (start, limit) = ([random.u8(..10)], random.usize(1..30));
            assert_eq!(
                disk.scan(&start..&[8], limit).unwrap(),
                memory.scan(&start..&[8], limit).unwrap()
            );
            assert!(
                disk.snapshot()
                    .unwrap()
                    .map(Result::unwrap)
                    .eq(memory.snapshot().unwrap().map(Result::unwrap))
            );
        }
    }

    #[test]
    fn redb_is_open_once() {
        let folder = tempfile::tempdir().unwrap();
        let _first = Redb::open(folder.path().join("db")).unwrap();
        assert!(matches!(Redb::open(folder.path().join("db")), Err(Error::Locked)));
    }
}
