//! The principal server adds, changes and removes principals, and says where each is.
//!
//! Principals belong to units, which form a tree. A unit's board governs it and all below it.

use std::iter;

use lgi_enterprise::board::{self, Board, Lapse, Requester};
use lgi_enterprise::principal::{self, Answer, Copyable, Enrolment};
use lgi_enterprise::*;
use lgi_sdk::prelude::*;
use lgi_sdk::{Encode, PublicKey};

const UNITS: Table<Text, Unit> = Table::new("unit");
const ENTRIES: Table<Text, Entry> = Table::new("entry");
/// Whose each key is.
const KEYS: Table<Text, Text> = Table::new("key");
/// For a principal that has yet to confirm a request: who made that, and the request.
const ERRANDS: Table<Text, (Address, Term)> = Table::new("errand");

#[derive(Term)]
struct Unit {
    within: Option<Text>,
    board: Option<Board>,
}

/// It stays for good. Boards name principals, so a name must never become somebody else's.
#[derive(Term, Clone, Copy)]
struct Entry {
    address: Address,
    unit: Text,
    active: bool,
}

#[derive(Term, Clone)]
enum Request {
    GetPrincipalAddress(Text),
    GetPrincipals,
    /// `at` is the controller where it is to live, if not this one.
    AddPrincipal {
        name: Text,
        key: Text,
        unit: Text,
        at: Option<Text>,
    },
    ChangePrincipal {
        name: Text,
        terms: Vec<Copyable>,
    },
    RemovePrincipal(Text),
    AddUnit {
        name: Text,
        within: Text,
        board: Option<Board>,
    },
    SetBoard {
        unit: Text,
        board: Board,
    },
    InitiatorRetired,
}

#[derive(Term)]
enum Listing {
    Principals(Vec<(Text, Address)>),
}

struct PrincipalServer;

#[law(
    name = "principal-server",
    refines = "enterprise",
    closed,
    state = [UNITS, ENTRIES, KEYS, ERRANDS, board::RETIRED, board::APPROVALS, board::USAGE],
    initial = ["unit(enterprise, {})"],
    invariants = [every_change_was_approved, every_principal_is_listed],
)]
impl Law for PrincipalServer {
    fn adopted(cx: &mut Context, _: Term) -> Outcome {
        ensure!(cx.is(PRINCIPAL_SERVER), "an enterprise has one principal server");
        cx.done()
    }

    fn arrived_from_outside(cx: &mut Context, request: Request) -> Outcome {
        Requester::of(cx)?;
        match request {
            Request::GetPrincipalAddress(name) => {
                let address = active(cx, name)?.address;
                reply(cx, Directory::PrincipalAddress(name, address))
            }
            Request::GetPrincipals => {
                let active = cx.get(ENTRIES).into_iter().filter(|(_, entry)| entry.active);
                reply(
                    cx,
                    Listing::Principals(active.map(|(name, it)| (name, it.address)).collect()),
                )
            }
            Request::InitiatorRetired => board::retire_initiator(cx),
            _ => {
                check(cx, &request)?;
                let unit = unit_of(&request, |name| cx.get(ENTRIES.at(name))).unwrap_or_default();
                let boards = boards(unit, |name| cx.get(UNITS.at(name)));
                if board::is_decided(cx, &boards, unit)? {
                    carry_out(cx, request)
                } else {
                    cx.done()
                }
            }
        }
    }

    fn not_created(cx: &mut Context, enrolment: Term) -> Outcome {
        let Enrolment { key } = Enrolment::decode(enrolment).ok_or("there is no key")?;
        cx.remove(ENTRIES.at(owner(cx.peer()))).remove(KEYS.at(key));
        conclude(cx)
    }

    fn obligation_due(cx: &mut Context, lapse: Lapse) -> Outcome {
        board::lapse(cx, lapse)
    }

    /// A principal confirms, or what was sent to one comes back.
    fn otherwise(cx: &mut Context) -> Outcome {
        let is_confirmed = matches!(Answer::of(cx), Some(Answer::Done));
        if is_confirmed || principal::returned(cx).is_some() { conclude(cx) } else { cx.done() }
    }
}

/// Refuses a request that could not be carried out.
fn check(cx: &Context, request: &Request) -> Outcome {
    let exists = |unit| cx.get(UNITS.at(unit)).ok_or_else(|| format!("there is no unit {unit}"));
    match *request {
        Request::AddPrincipal { name, key, unit, .. } => {
            ensure!(
                is_principal_name(name),
                "a principal's name has up to 40 letters, digits, `-` and `_`, and is none of the core's"
            );
            ensure!(!cx.has(ENTRIES.at(name)), "the name {name} is taken, for good");
            let is_key = key.parse::<PublicKey>().is_ok_and(|it| it.to_string() == key);
            ensure!(is_key, "a key is 64 hex digits, in lower case");
            ensure!(!cx.has(KEYS.at(key)), "that key is another principal's");
            exists(unit)?;
        }
        Request::ChangePrincipal { name, .. } | Request::RemovePrincipal(name) => {
            active(cx, name)?;
            let is_own = matches!(request, Request::RemovePrincipal(_)) && name == owner(cx.peer());
            ensure!(!is_own, "nobody removes their own principal, who may be the last manager");
            ensure!(!cx.has(ERRANDS.at(name)), "{name} has yet to confirm an earlier change");
        }
        Request::AddUnit { name, within, ref board } => {
            ensure!(is_principal_name(name), "a unit is named as a principal is");
            ensure!(!cx.has(UNITS.at(name)), "there is a unit {name} already");
            exists(within)?;
            board.iter().try_for_each(Board::check)?;
        }
        Request::SetBoard { unit, ref board } => {
            exists(unit)?;
            board.check()?;
        }
        _ => {}
    }
    Ok(())
}

fn carry_out(cx: &mut Context, request: Request) -> Outcome {
    let errand = (cx.peer(), cx.message());
    match request {
        Request::AddPrincipal { name, key, unit, at } => {
            let here = cx.home().0.split_once('@').map(|(_, controller)| controller);
            let controller = at.or(here).map(|it| ["@", it].concat()).unwrap_or_default();
            let address = Address([name, SUFFIX, &controller].concat().leak());
            cx.set(ENTRIES.at(name), Entry { address, unit, active: false });
            cx.set(KEYS.at(key), name).set(ERRANDS.at(name), errand);
            cx.create_under(PRINCIPALS, address, None, Enrolment { key })
        }
        Request::ChangePrincipal { name, terms } => {
            instruct(cx, name, principal::Request::SetState(terms))
        }
        Request::RemovePrincipal(name) => instruct(cx, name, principal::Request::Dismiss),
        Request::AddUnit { name, within, board } => reply(
            cx.set(UNITS.at(name), Unit { within: Some(within), board }),
            Reply::Done(errand.1),
        ),
        Request::SetBoard { unit, board } => {
            let within = cx.get(UNITS.at(unit)).and_then(|it| it.within);
            reply(
                cx.set(UNITS.at(unit), Unit { within, board: Some(board) }),
                Reply::Done(errand.1),
            )
        }
        _ => cx.done(),
    }
}

fn instruct(cx: &mut Context, name: Text, instruction: impl Encode) -> Outcome {
    let (address, errand) = (active(cx, name)?.address, (cx.peer(), cx.message()));
    cx.set(ERRANDS.at(name), errand).forward_to(address.under(PRINCIPALS), instruction)
}

/// Ends the errand to [`Context::peer`], which has confirmed it unless this is an exception.
fn conclude(cx: &mut Context) -> Outcome {
    let name = owner(cx.peer());
    let (requester, request) = cx.get(ERRANDS.at(name)).ok_or("nothing was asked of it")?;
    cx.remove(ERRANDS.at(name));
    if cx.cause().is_some() {
        return write_to(cx, requester, Reply::Refused { request, reason: reason(cx) });
    }
    let entry = cx.get(ENTRIES.at(name)).ok_or("it is not listed")?;
    let active = !matches!(Request::decode(request), Some(Request::RemovePrincipal(_)));
    write_to(cx.set(ENTRIES.at(name), Entry { active, ..entry }), requester, Reply::Done(request))
}

fn active(cx: &Context, name: Text) -> Result<Entry, String> {
    let entry = cx.get(ENTRIES.at(name)).filter(|entry| entry.active);
    entry.ok_or_else(|| format!("there is no principal {name}"))
}

/// The unit whose boards decide on a request.
fn unit_of(request: &Request, entry: impl Fn(Text) -> Option<Entry>) -> Option<Text> {
    match *request {
        Request::AddPrincipal { unit, .. }
        | Request::AddUnit { within: unit, .. }
        | Request::SetBoard { unit, .. } => Some(unit),
        Request::ChangePrincipal { name, .. } | Request::RemovePrincipal(name) => {
            Some(entry(name)?.unit)
        }
        _ => None,
    }
}

/// A unit's own, and those of all above it.
fn boards(name: Text, unit: impl Fn(Text) -> Option<Unit>) -> Vec<Board> {
    iter::successors(unit(name), |it| unit(it.within?)).filter_map(|it| it.board).collect()
}

fn every_change_was_approved(all: &Community) -> Outcome {
    board::all_done_was_approved(all, |server, request| {
        let unit = unit_of(&request, |name| server.get(ENTRIES.at(name)));
        boards(unit.unwrap_or_default(), |name| server.get(UNITS.at(name)))
    })
}

fn every_principal_is_listed(all: &Community) -> Outcome {
    for principal in all.outsiders().filter(|agent| agent.conforms(PRINCIPALS)) {
        let row = ENTRIES.at(owner(principal.address()));
        let is_listed =
            all.agents().any(|it| it.get(row).is_some_and(|it| it.address == principal.address()));
        ensure!(is_listed, "{principal} is not");
    }
    Ok(())
}
