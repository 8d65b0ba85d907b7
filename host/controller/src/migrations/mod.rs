//! Brings a store of an earlier format to this one, as the controller opens it.
//!
//! A step's first commit raises the format, so that an earlier release refuses the store from then
//! on. Each commit also says how far the step has come, and after a crash it goes on from there.

mod v2;

use lgi_protocol::api::Code;

use crate::ledger::Ledger;
use crate::rows::{Key, Table};
use crate::{Result, Shards};

/// The tables that a step rewrites, in the order of their keys, and what becomes of a value of each.
type Step = &'static [(Table, fn(&[u8]) -> Option<Vec<u8>>)];

/// Each takes a store from one format to the next, from 1 on. One that is released never changes.
const STEPS: [Step; 1] = [v2::STEP];

/// The version of everything in `rows`, and of the types that it stores.
pub(crate) const FORMAT: u32 = 1 + STEPS.len() as u32;

/// How many rows one commit rewrites.
const ROWS: usize = 256;

/// No process serves before this has returned in it, so it may write every shard's rows. Each commit
/// makes an edition, so of two processes that take the same rows only one succeeds.
pub(crate) fn migrate(ledger: &mut Ledger) -> Result<()> {
    let mine = std::mem::replace(&mut ledger.mine, Shards::ALL);
    while advance(ledger)? {
        ledger.amend();
        ledger.commit()?;
    }
    ledger.mine = mine;
    // What it remembers of other shards' rows would not stay true.
    ledger.forget();
    Ok(())
}

/// Returns whether there was anything to do.
fn advance(ledger: &mut Ledger) -> Result<bool> {
    let format = ledger.get(&Table::Format.key())?.unwrap_or(FORMAT);
    if format > FORMAT {
        let versions = format!("the store has format {format}, and this lgi reads {FORMAT}");
        return Err(Code::Unavailable.because(format!("{versions}; upgrade lgi")));
    }
    let (format, from) = match ledger.get(&Table::Migration.key())? {
        Some(from) => (format, Key(from)),
        None if format < FORMAT => (format + 1, Key(Vec::new())),
        None => return Ok(false),
    };
    let step = format.checked_sub(2).and_then(|index| STEPS.get(index as usize));
    let step = step.ok_or_else(|| ledger.damaged())?;
    let next = rewrite(ledger, step, &from)?;
    ledger.put(Table::Format.key(), &format);
    match next {
        Some(Key(next)) => ledger.put(Table::Migration.key(), &next),
        None => ledger.delete(Table::Migration.key()),
    }
    Ok(true)
}

/// Rewrites some rows from a key on, and gives the key from which to go on.
fn rewrite(ledger: &mut Ledger, step: Step, from: &Key) -> Result<Option<Key>> {
    for &(table, convert) in step.iter().filter(|(table, _)| *from < table.key().end()) {
        let rows = ledger.scan(&table.key().max(from.clone()).0, &table.key().end().0, ROWS)?;
        let Some((last, _)) = rows.last() else { continue };
        let next = Key(last.clone()).next();
        let converted = rows.into_iter().map(|(key, old)| Some((key, convert(&old)?, old)));
        let Some(converted) = converted.collect::<Option<Vec<_>>>() else {
            // Another process may have converted them meanwhile, and then this fails.
            ledger.commit()?;
            return Err(ledger.damaged());
        };
        for (key, new, _) in converted.into_iter().filter(|(_, new, old)| new != old) {
            ledger.put_bytes(Key(key), new);
        }
        return Ok(Some(next));
    }
    Ok(None)
}
