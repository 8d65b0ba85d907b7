//! A store as one file, whatever kind of store it was.
//!
//! The file is `lgi-backup 1\n`, then each key and value after its length in four big-endian bytes,
//! then the length of an empty key, then the SHA-256 of all that.

use std::io::{self, Read};
use std::{iter, mem};

use sha2::{Digest, Sha256};

use crate::{Batch, Row, Snapshot, Store};

const MAGIC: &[u8] = b"lgi-backup ";
const VERSION: &[u8] = b"1\n";
/// About how much is written or committed at a time.
const CHUNK_BYTES: usize = 4 << 20;

/// Why a backup was not read.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum Error {
    #[error("this is no file from `lgi backup`")]
    NoBackup,
    #[error("the backup is of a later format than this lgi reads; upgrade lgi")]
    Later,
    #[error("the backup is cut off or damaged")]
    Damaged,
    #[error(transparent)]
    Io(io::Error),
    #[error(transparent)]
    Store(#[from] crate::Error),
}

/// The pieces of a backup's file.
pub fn write(mut rows: Snapshot) -> impl Iterator<Item = Result<Vec<u8>, crate::Error>> + Send {
    let (mut chunk, mut hash) = ([MAGIC, VERSION].concat(), Some(Sha256::new()));
    iter::from_fn(move || {
        // After an error there is no hash, so that what was written cannot pass for whole.
        let mut running = hash.take()?;
        for row in &mut rows {
            match row {
                Ok((key, value)) => [key, value].iter().for_each(|part| frame(part, &mut chunk)),
                Err(error) => return Some(Err(error)),
            }
            if chunk.len() >= CHUNK_BYTES {
                running.update(&chunk);
                hash = Some(running);
                return Some(Ok(mem::take(&mut chunk)));
            }
        }
        frame(&[], &mut chunk);
        chunk.extend(running.chain_update(&chunk).finalize());
        Some(Ok(mem::take(&mut chunk)))
    })
}

/// Reads a backup to its end, and gives the number of its rows.
pub fn verify(file: impl Read) -> Result<u64, Error> {
    read(file, |_| Ok(()))
}

/// Fills an empty store from a backup. After an error the store is of no use.
pub fn restore(file: impl Read, store: &mut dyn Store) -> Result<u64, Error> {
    let mut filler = Filler::new(|batch: &Batch| store.commit(batch));
    let rows = read(file, |row| Ok(filler.push(row)?))?;
    filler.flush()?;
    Ok(rows)
}

/// Hands every row of a snapshot to `commit`, many at a time.
pub fn pour(
    mut rows: Snapshot,
    commit: impl FnMut(&Batch) -> Result<(), crate::Error>,
) -> Result<(), crate::Error> {
    let mut filler = Filler::new(commit);
    rows.try_for_each(|row| filler.push(row?))?;
    filler.flush()
}

struct Filler<F> {
    batch: Batch,
    bytes: usize,
    commit: F,
}

impl<F: FnMut(&Batch) -> Result<(), crate::Error>> Filler<F> {
    fn new(commit: F) -> Self {
        Self { batch: Batch::default(), bytes: 0, commit }
    }

    fn push(&mut self, (key, value): Row) -> Result<(), crate::Error> {
        self.bytes += key.len() + value.len();
        self.batch.rows.push((key, Some(value)));
        if self.bytes >= CHUNK_BYTES { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<(), crate::Error> {
        self.bytes = 0;
        (self.commit)(&mem::take(&mut self.batch))
    }
}

fn frame(bytes: &[u8], out: &mut Vec<u8>) {
    out.extend((bytes.len() as u32).to_be_bytes());
    out.extend(bytes);
}

fn read(file: impl Read, mut take: impl FnMut(Row) -> Result<(), Error>) -> Result<u64, Error> {
    let mut reader = Reader { file, hash: Sha256::new() };
    if reader.up_to(MAGIC.len())? != MAGIC {
        return Err(Error::NoBackup);
    }
    if reader.exactly(VERSION.len())? != VERSION {
        return Err(Error::Later);
    }
    let mut rows = 0;
    while let Some(key) = Some(reader.framed()?).filter(|key| !key.is_empty()) {
        take((key, reader.framed()?))?;
        rows += 1;
    }
    let hash = reader.hash.clone().finalize();
    if reader.up_to(hash.len() + 1)? == *hash { Ok(rows) } else { Err(Error::Damaged) }
}

struct Reader<R> {
    file: R,
    hash: Sha256,
}

impl<R: Read> Reader<R> {
    fn up_to(&mut self, length: usize) -> Result<Vec<u8>, Error> {
        let mut bytes = Vec::new();
        self.file.by_ref().take(length as u64).read_to_end(&mut bytes).map_err(Error::Io)?;
        self.hash.update(&bytes);
        Ok(bytes)
    }

    fn exactly(&mut self, length: usize) -> Result<Vec<u8>, Error> {
        Some(self.up_to(length)?).filter(|bytes| bytes.len() == length).ok_or(Error::Damaged)
    }

    fn framed(&mut self) -> Result<Vec<u8>, Error> {
        let length = self.up_to(4)?.try_into().map_err(|_| Error::Damaged)?;
        self.exactly(u32::from_be_bytes(length) as usize)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Memory;

    fn backup_of(rows: &[Row]) -> Vec<u8> {
        let mut store = Memory::default();
        let rows = rows.iter().cloned().map(|(key, value)| (key, Some(value))).collect();
        store.commit(&Batch { rows, ..Batch::default() }).unwrap();
        write(store.snapshot().unwrap()).flat_map(Result::unwrap).collect()
    }

    #[test]
    fn a_backup_of_several_chunks_comes_back_whole() {
        let rows: Vec<Row> = (0..4).map(|n| (vec![n], vec![n; usize::from(n) << 20])).collect();
        let mut store = Memory::default();
        assert_eq!(restore(backup_of(&rows).as_slice(), &mut store).unwrap(), 4);
        assert!(store.snapshot().unwrap().map(Result::unwrap).eq(rows));
    }

    #[test]
    fn every_cut_change_and_addition_is_noticed() {
        let file = backup_of(&[(b"key".into(), b"value".into()), (b"other".into(), vec![])]);
        assert_eq!(verify(file.as_slice()).unwrap(), 2);
        for at in 0..file.len() {
            let changed: Vec<_> =
                file.iter().enumerate().map(|(i, b)| b ^ u8::from(i == at)).collect();
            assert!(verify(file.split_at(at).0).is_err() && verify(changed.as_slice()).is_err());
        }
        assert!(matches!(verify([file, vec![0]].concat().as_slice()), Err(Error::Damaged)));
        assert!(matches!(verify(b"lgi-backup 2\n".as_slice()), Err(Error::Later)));
    }
}
