//! The certification authority. A principal may have certified what it has been entrusted with, and
//! may entrust that to others. The Initiator starts with everything.

use lgi_enterprise::board::{self, Requester};
use lgi_enterprise::{CA, Reply, is_principal_name, owner, reply};
use lgi_sdk::prelude::*;
use lgi_sdk::{Encode, Op};

const DAYS: Setting<u16> = Setting::new("days").or("365");

/// By holder and attribute. A bare name covers every attribute with that functor.
const RIGHTS: Table<Claim, Right> = Table::new("right");
const LAST_SERIAL: Counter = Counter::new("last-serial");
/// How often a right can be handed on.
const DEPTH: usize = 8;

type Claim = (Text, Term);

/// It counts for as long as its source does. So taking one back is one step, however far it has spread.
#[derive(Term, Clone, Copy)]
struct Right {
    serial: u64,
    /// The right from which it was given, and that one's serial. The Initiator needs none.
    source: Option<(Claim, u64)>,
}

#[derive(Term)]
enum Request {
    CreateCert { subject: Text, attributes: Vec<Term> },
    Entrust { to: Text, attributes: Vec<Term> },
    Distrust { to: Text, attributes: Vec<Term> },
    InitiatorRetired,
}

#[derive(Term)]
enum Answer {
    CertificateCreated { subject: Text, attributes: Vec<Term> },
}

struct CertificationAuthority;

#[law(
    name = "ca",
    refines = "enterprise",
    closed,
    settings = [DAYS],
    state = [RIGHTS, LAST_SERIAL, board::RETIRED, board::USAGE],
    invariants = [only_what_was_entrusted_is_certified, nobody_entrusts_more_than_they_hold],
)]
impl Law for CertificationAuthority {
    fn adopted(cx: &mut Context, _: Term) -> Outcome {
        ensure!(cx.is(CA), "an enterprise has one certification authority");
        cx.done()
    }

    fn arrived_from_outside(cx: &mut Context, request: Request) -> Outcome {
        let requester = Requester::of(cx)?;
        match request {
            Request::CreateCert { subject, attributes } => {
                return certify(cx, requester, subject, attributes);
            }
            Request::Entrust { to, attributes } => {
                if let Requester::Principal(name) = requester {
                    board::charge(cx, name)?;
                }
                attributes.into_iter().try_for_each(|it| entrust(cx, requester, (to, it)))?;
            }
            Request::Distrust { to, attributes } => {
                attributes.into_iter().try_for_each(|it| distrust(cx, requester, (to, it)))?;
            }
            Request::InitiatorRetired => return board::retire_initiator(cx),
        }
        reply(cx, Reply::Done(cx.message()))
    }
}

fn certify(
    cx: &mut Context,
    requester: Requester,
    subject: Text,
    attributes: Vec<Term>,
) -> Outcome {
    attributes.iter().try_for_each(|&it| authority(cx, requester, it).map(drop))?;
    let key = Some(subject.parse().map_err(|_| "a key is 64 hex digits")?);
    ensure!(!attributes.is_empty(), "it names no attribute");
    let lifetime = u64::from(cx.get(DAYS)) * 24 * 60 * 60 * 1000;
    cx.propose(Op::CreateCertificate {
        subject: key,
        attributes: attributes.clone(),
        lifetime,
        only_for: None,
    });
    reply(cx, Answer::CertificateCreated { subject, attributes })
}

fn entrust(cx: &mut Context, requester: Requester, claim @ (to, attribute): Claim) -> Outcome {
    ensure!(is_principal_name(to), "no principal can have the name {to}");
    let sources = authority(cx, requester, attribute)?;
    ensure!(sources.len() < DEPTH, "a right is handed on at most {DEPTH} times");
    ensure!(descent(claim, |it| cx.get(it)).is_none(), "{to} is entrusted with that already");
    let serial = cx.incr(LAST_SERIAL, 1).get(LAST_SERIAL);
    cx.set(RIGHTS.at(claim), Right { serial, source: sources.first().copied() }).done()
}

/// Its holder may give a right up, and anybody that it came through may take it back.
fn distrust(cx: &mut Context, requester: Requester, claim @ (to, _): Claim) -> Outcome {
    let descent = descent(claim, |it| cx.get(it))
        .ok_or_else(|| format!("{to} is not entrusted with that"))?;
    if let Requester::Principal(name) = requester {
        ensure!(
            descent.iter().any(|&((holder, _), _)| holder == name),
            "{to} does not have that from {name}"
        );
    }
    cx.remove(RIGHTS.at(claim)).done()
}

/// The descent of the right by which the requester may have an attribute certified.
fn authority(
    cx: &Context,
    requester: Requester,
    attribute: Term,
) -> Result<Vec<(Claim, u64)>, String> {
    let Requester::Principal(name) = requester else { return Ok(Vec::new()) };
    let functor = attribute.functor().unwrap_or_default();
    covering((name, attribute), |it| cx.get(it))
        .ok_or_else(|| format!("{name} is not entrusted with that `{functor}`"))
}

fn covering(
    (name, attribute): Claim,
    get: impl Fn(Field<Right>) -> Option<Right>,
) -> Option<Vec<(Claim, u64)>> {
    descent((name, attribute), &get)
        .or_else(|| descent((name, attribute.functor()?.to_term()), &get))
}

/// A right and each that it came from, with their serials, if it leads back to the Initiator.
fn descent(
    mut claim: Claim,
    get: impl Fn(Field<Right>) -> Option<Right>,
) -> Option<Vec<(Claim, u64)>> {
    let (mut right, mut descent) = (get(RIGHTS.at(claim))?, Vec::new());
    loop {
        descent.push((claim, right.serial));
        let Some((source, serial)) = right.source else { return Some(descent) };
        (claim, right) = (source, get(RIGHTS.at(source)).filter(|it| it.serial == serial)?);
    }
}

fn only_what_was_entrusted_is_certified(all: &Community) -> Outcome {
    for Record { term: Answer::CertificateCreated { attributes, .. }, agent, peer, .. } in
        all.forwarded()
    {
        ensure!(held(agent, peer, attributes), "{peer} has had more");
    }
    Ok(())
}

fn nobody_entrusts_more_than_they_hold(all: &Community) -> Outcome {
    for Record { term, agent, peer, .. } in all.arrived() {
        let Request::Entrust { attributes, .. } = term else { continue };
        ensure!(held(agent, peer, attributes), "{peer} has");
    }
    Ok(())
}

fn held(ca: Member, avatar: Address, attributes: Vec<Term>) -> bool {
    let is_founder = owner(avatar) == "initiator" && !ca.has(board::RETIRED);
    is_founder
        || attributes
            .into_iter()
            .all(|it| covering((owner(avatar), it), |row| ca.get(row)).is_some())
}
