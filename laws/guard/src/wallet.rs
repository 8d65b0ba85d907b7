//! What an agent has been given, and brings to guards: delegations, tokens and tickets.
//!
//! The law checks who made each as it comes in, and so a guard under the same law need not.

use lgi_logic::{Bindings, Reasoner, Statement};
use lgi_sdk::prelude::*;

use crate::{counted, refusal};

/// By the one who gave it.
const CARRIED: Table<Text, Carried> = Table::new("carries");
/// The giver of all tickets. It is nobody's name.
const TICKETS: Text = "";

const TICKETS_KEPT: usize = 8;
const BYTES_FROM_ONE: usize = 16 * 1024;
const BYTES: usize = 48 * 1024;

/// One statement in a wallet.
#[derive(Term, Clone, Copy)]
pub struct Carried {
    pub(crate) by: Text,
    pub(crate) text: Text,
    pub(crate) made: u64,
    pub(crate) until: u64,
}

/// All that has not expired.
pub(crate) fn all(cx: &Context) -> Vec<Carried> {
    cx.get(CARRIED).into_iter().map(|(_, it)| it).filter(|it| it.until > cx.now()).collect()
}

/// What may be the chain behind some statements.
pub(crate) fn behind<R: Reasoner>(cx: &Context, statements: &[Statement]) -> Vec<Carried> {
    let matters: Vec<_> = statements.iter().filter_map(|it| R::matter(it.term)).collect();
    let bears = |it: &Statement| {
        R::matter(it.term)
            .is_some_and(|theirs| matters.iter().any(|&ours| Bindings::overlap(ours, theirs)))
    };
    all(cx)
        .into_iter()
        .filter(|it| R::parse(it.text).is_ok_and(|it| it.iter().any(bears)))
        .collect()
}

/// Keeps what `giver` has said, from and until two times, with the chain behind it.
pub(crate) fn take<R: Reasoner>(
    cx: &mut Context,
    giver: Text,
    text: Text,
    (made, until): (u64, u64),
    mut chain: Vec<Carried>,
) -> Outcome {
    for statement in counted(R::parse_as(giver, text))? {
        ensure!(
            R::matter(statement.term).is_some(),
            "this can be told only to a guard: {}",
            statement.text
        );
        chain.push(Carried { by: giver, text: statement.text, made, until });
    }
    let now = cx.now();
    let is_given_again =
        |old: &Carried| chain.iter().any(|new| (new.by, new.text) == (old.by, old.text));
    drop_where(cx, |from, old| old.until <= now || (from == giver && is_given_again(old)));
    for carried in chain {
        cx.add(CARRIED.at(giver).is(carried));
    }
    let rows = cx.get(CARRIED);
    let bytes = |counts: &dyn Fn(Text) -> bool| -> usize {
        rows.iter()
            .filter(|(from, _)| counts(from))
            .map(|(_, it)| it.by.len() + it.text.len() + 40)
            .sum()
    };
    ensure!(
        bytes(&|it| it == giver) <= BYTES_FROM_ONE,
        "an agent carries {BYTES_FROM_ONE} bytes from one giver at most"
    );
    ensure!(
        bytes(&|it| it != TICKETS) <= BYTES,
        "an agent carries {BYTES} bytes at most; `forget` makes room"
    );
    cx.done()
}

/// The newest tickets are kept, whatever else the wallet holds.
pub(crate) fn take_ticket(cx: &mut Context, ticket: Carried) {
    let mut tickets: Vec<_> =
        cx.get(CARRIED).into_iter().filter(|&(from, _)| from == TICKETS).collect();
    tickets.sort_unstable_by_key(|(_, it)| u64::MAX - it.made);
    for (_, old) in tickets.into_iter().skip(TICKETS_KEPT - 1) {
        cx.remove(CARRIED.at(TICKETS).is(old));
    }
    cx.add(CARRIED.at(TICKETS).is(ticket));
}

/// Drops what its author takes back. Copies that have been passed on stay until a guard is told.
pub(crate) fn give_up<R: Reasoner>(cx: &mut Context, author: Text, text: Text) -> Outcome {
    let withdrawn = R::parse_as(author, text).map_err(refusal)?;
    let is_withdrawn = |kept: &Statement| withdrawn.iter().any(|it| it.term == kept.term);
    let any = drop_where(cx, |_, it| {
        it.by == author && R::parse(it.text).is_ok_and(|it| it.iter().any(is_withdrawn))
    });
    ensure!(any, "{} carries none of this", cx.home());
    cx.done()
}

/// Says whether there was anything.
pub(crate) fn forget(cx: &mut Context, giver: Text) -> bool {
    drop_where(cx, |from, _| from == giver)
}

/// Says whether there was any.
fn drop_where(cx: &mut Context, test: impl Fn(Text, &Carried) -> bool) -> bool {
    let mut rows = cx.get(CARRIED);
    rows.retain(|(from, it)| test(from, it));
    for &(from, carried) in &rows {
        cx.remove(CARRIED.at(from).is(carried));
    }
    !rows.is_empty()
}
