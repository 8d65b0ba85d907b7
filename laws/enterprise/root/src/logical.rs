//! Logical addresses. `bob/bt` is bob's avatar under the law `bt`, wherever that is.
//!
//! The principal server says where bob's principal is, and that says where the avatar is. Both
//! answers are cached. Meanwhile the messages for bob wait here, in order.

use lgi_enterprise::principal::Request;
use lgi_enterprise::{Directory, PRINCIPAL_SERVER, PRINCIPALS, owner, reason};
use lgi_sdk::prelude::*;

pub(crate) const PRINCIPALS_AT: Table<Text, Address> = Table::new("located");
pub(crate) const AVATARS_AT: Table<(Text, Text), Address> = Table::new("avatar-at");
/// By principal and number: the law, and the message. Only the first for a principal is looked up.
pub(crate) const WAITING: Table<(Text, u64), (Text, Term)> = Table::new("waiting");
pub(crate) const WAITED: Counter = Counter::new("waited");

/// All that wait must fit into one ruling, whatever becomes of them.
const MOST_WAITING: usize = 200;
const MOST_BYTES: usize = 128 * 1024;

#[derive(Clone, Copy)]
pub(crate) struct Logical {
    name: Text,
    law: Text,
}

#[derive(Term)]
enum Failure {
    /// There is no such principal, or it cannot be asked.
    InfrastructureError { to: String, message: Term, reason: Text },
    /// The principal has no such avatar. Or with `cached` and no message, it is no longer where it
    /// was: what went there has come back to its law, and the next send looks the address up again.
    DestinationNotReachable { to: String, message: Option<Term>, cached: bool },
}

impl Logical {
    pub(crate) fn parse(address: Text) -> Option<Self> {
        address.split_once('/').map(|(name, law)| Self { name, law })
    }

    fn cached(self) -> Field<Address> {
        AVATARS_AT.at((self.name, self.law))
    }

    fn text(self) -> String {
        [self.name, "/", self.law].concat()
    }
}

pub(crate) fn send(cx: &mut Context, to: Logical, message: Term) -> Outcome {
    let is_first = first(cx, to.name).is_none();
    if let Some(address) = cx.get(to.cached()).filter(|_| is_first) {
        return cx.send(address, message);
    }
    let sizes: Vec<_> = cx.find(WAITING).chain([message]).map(|it| it.as_bytes().len()).collect();
    let fits = sizes.len() <= MOST_WAITING && sizes.iter().sum::<usize>() <= MOST_BYTES;
    ensure!(fits, "too much would wait for an address; send this once the address is known");
    let number = cx.incr(WAITED, 1).get(WAITED);
    cx.set(WAITING.at((to.name, number)), (to.law, message));
    if is_first { go_on(cx, to.name) } else { cx.done() }
}

pub(crate) fn is_waiting(cx: &Context) -> bool {
    cx.has(WAITING)
}

/// Whether a principal's answer is for this law, and not for its actor.
pub(crate) fn is_looking_up(cx: &Context, name: Text, law: Text) -> bool {
    first(cx, name) == Some(law)
}

pub(crate) fn found_principal(cx: &mut Context, name: Text, address: Address) -> Outcome {
    if first(cx, name).is_none() || cx.has(PRINCIPALS_AT.at(name)) {
        return cx.deliver();
    }
    go_on(cx.set(PRINCIPALS_AT.at(name), address), name)
}

pub(crate) fn found_avatar(
    cx: &mut Context,
    name: Text,
    law: Text,
    at: Option<Address>,
) -> Outcome {
    match at {
        Some(address) => cx.set(Logical { name, law }.cached(), address).done()?,
        None => give_up(cx, name, Some(law), |to, message| Failure::DestinationNotReachable {
            to,
            message: Some(message),
            cached: false,
        })?,
    }
    go_on(cx, name)
}

/// Whether this exception is for a look-up. If so, what waited for that goes back to the actor.
pub(crate) fn lookup_failed(cx: &mut Context) -> Result<bool, Refusal> {
    let name = match (Directory::decode(cx.message()), Request::decode(cx.message())) {
        (Some(Directory::GetPrincipalAddress(name)), _) => name,
        (_, Some(Request::GetAvatars(_))) => owner(cx.peer()),
        _ => return Ok(false),
    };
    let (was_awaited, reason) = (first(cx, name).is_some(), reason(cx));
    cx.remove(PRINCIPALS_AT.at(name));
    give_up(cx, name, None, |to, message| Failure::InfrastructureError { to, message, reason })?;
    Ok(was_awaited)
}

/// Forgets an address at which a message of any level has found no such avatar.
pub(crate) fn forget_if_stale(cx: &mut Context) -> Outcome {
    if !matches!(cx.cause(), Some(Cause::NoSuchAgent | Cause::WrongLaw)) {
        return cx.done();
    }
    let (peer, name) = (cx.peer(), owner(cx.peer()));
    for ((_, law), address) in rows::<Text, Address>(cx, "avatar-at", name) {
        if address == peer {
            let to = Logical { name, law };
            let stale =
                Failure::DestinationNotReachable { to: to.text(), message: None, cached: true };
            cx.remove(to.cached()).tell(stale)?;
        }
    }
    cx.done()
}

/// Sends what waits for a principal, up to the first whose address must be looked up.
fn go_on(cx: &mut Context, name: Text) -> Outcome {
    for ((_, number), (law, message)) in waiting(cx, name) {
        let Some(address) = cx.get(Logical { name, law }.cached()) else {
            return match cx.get(PRINCIPALS_AT.at(name)) {
                Some(at) => cx.forward_to(at.under(PRINCIPALS), Request::GetAvatars(law)),
                None => cx.forward_to(PRINCIPAL_SERVER, Directory::GetPrincipalAddress(name)),
            };
        };
        cx.remove(WAITING.at((name, number))).send(address, message)?;
    }
    cx.done()
}

/// Tells the actor of each message that waits for a principal, under one law or any.
fn give_up(
    cx: &mut Context,
    name: Text,
    only: Option<Text>,
    failure: impl Fn(String, Term) -> Failure,
) -> Outcome {
    for (key, (law, message)) in waiting(cx, name) {
        if only.is_none_or(|only| only == law) {
            cx.remove(WAITING.at(key)).tell(failure(Logical { name, law }.text(), message))?;
        }
    }
    cx.done()
}

/// The law of the first message that waits for a principal.
fn first(cx: &Context, name: Text) -> Option<Text> {
    waiting(cx, name).first().map(|&(_, (law, _))| law)
}

fn waiting(cx: &Context, name: Text) -> Vec<((Text, u64), (Text, Term))> {
    rows(cx, "waiting", name)
}

/// The rows of a table whose keys start with a principal's name.
fn rows<K: Decode, V: Decode>(cx: &Context, table: Text, name: Text) -> Vec<((Text, K), V)> {
    let pattern = Field::new(table).is(((name, ANY), ANY));
    cx.find(pattern).filter_map(|row| Decode::decode(row.split()?.1?)).collect()
}
