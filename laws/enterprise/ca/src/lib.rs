//! The certification authority. A principal may have certified what it has been entrusted with, and
//! may entrust that to others. The Initiator starts with everything.

use lgi_enterprise::board::{self, Requester};
use lgi_enterprise::{CA, Reply, owner, reply};
use lgi_sdk::Op;
use lgi_sdk::prelude::*;

const DAYS: Setting<u16> = Setting::new("days").or("365");

/// What each principal is entrusted with, and by whom.
const RIGHTS: Table<Text, Right> = Table::new("right");

#[derive(Term, Clone, Copy)]
struct Right {
    /// A bare name covers every attribute with that functor.
    attribute: Term,
    by: Text,
}

#[derive(Term)]
enum Request {
    CreateCert {
        subject: Text,
        attributes: Vec<Term>,
    },
    Entrust {
        to: Text,
        attributes: Vec<Term>,
    },
    /// Takes back what the sender has entrusted, and all that was passed on from that.
    Distrust {
        to: Text,
        attributes: Vec<Term>,
    },
    InitiatorRetired,
}

#[derive(Term)]
enum Answer {
    CertificateCreated(Vec<Term>),
}

struct CertificationAuthority;

#[law(
    name = "ca",
    refines = "enterprise",
    settings = [DAYS],
    invariants = [only_what_was_entrusted_is_certified, every_right_is_held_by_its_giver],
)]
impl Law for CertificationAuthority {
    fn adopted(cx: &mut Context, _: Term) -> Outcome {
        ensure!(cx.is(CA), "an enterprise has one certification authority");
        cx.done()
    }

    fn arrived_from_outside(cx: &mut Context, request: Request) -> Outcome {
        let (by, done) = (owner(cx.peer()), Reply::Done(cx.message()));
        match request {
            Request::CreateCert { subject, attributes } => {
                check_rights(cx, &attributes)?;
                let subject = Some(subject.parse().map_err(|_| "a key is 64 hex digits")?);
                let lifetime = u64::from(cx.get(DAYS)) * 24 * 60 * 60 * 1000;
                cx.propose(Op::CreateCertificate {
                    subject,
                    attributes: attributes.clone(),
                    lifetime,
                    only_for: None,
                });
                reply(cx, Answer::CertificateCreated(attributes))
            }
            Request::Entrust { to, attributes } => {
                check_rights(cx, &attributes)?;
                for attribute in attributes {
                    let right = RIGHTS.at(to).is(Right { attribute, by });
                    cx.remove(right).add(right);
                }
                reply(cx, done)
            }
            Request::Distrust { to, attributes } => {
                Requester::of(cx)?;
                for attribute in attributes {
                    let right = RIGHTS.at(to).is(Right { attribute, by });
                    ensure!(cx.has(right), "{by} has not entrusted {to} with all of this");
                    cx.remove(right);
                }
                for (holder, right) in unfounded(cx.get(RIGHTS)) {
                    cx.remove(RIGHTS.at(holder).is(right));
                }
                reply(cx, done)
            }
            Request::InitiatorRetired => board::retire_initiator(cx),
        }
    }
}

fn check_rights(cx: &Context, attributes: &[Term]) -> Outcome {
    ensure!(!attributes.is_empty(), "it names no attribute");
    let Requester::Principal(name) = Requester::of(cx)? else { return Ok(()) };
    let rights = cx.get(RIGHTS);
    match attributes.iter().find(|&&it| !holds(&rights, name, it)) {
        Some(it) => {
            refuse!("{name} is not entrusted with that `{}`", it.functor().unwrap_or_default())
        }
        None => Ok(()),
    }
}

fn holds(rights: &[(Text, Right)], name: Text, wanted: Term) -> bool {
    let covers = |held: Term| {
        held == wanted || held.as_text().is_some_and(|it| wanted.functor() == Some(it))
    };
    rights.iter().any(|&(holder, right)| holder == name && covers(right.attribute))
}

/// The rights that lead back to the Initiator no longer. Those in a circle do not keep each other.
fn unfounded(mut doubtful: Vec<(Text, Right)>) -> Vec<(Text, Right)> {
    let mut founded = Vec::new();
    while let Some(next) = doubtful
        .iter()
        .position(|(_, it)| it.by == "initiator" || holds(&founded, it.by, it.attribute))
    {
        founded.push(doubtful.swap_remove(next));
    }
    doubtful
}

fn only_what_was_entrusted_is_certified(all: &Community) -> Outcome {
    for Record { term: Answer::CertificateCreated(attributes), agent, peer, .. } in all.forwarded()
    {
        let (name, rights) = (owner(peer), agent.get(RIGHTS));
        let is_founder = name == "initiator" && !agent.has(board::RETIRED);
        ensure!(
            is_founder || attributes.iter().all(|&it| holds(&rights, name, it)),
            "{peer} has had more"
        );
    }
    Ok(())
}

fn every_right_is_held_by_its_giver(all: &Community) -> Outcome {
    for ca in all.agents() {
        ensure!(unfounded(ca.get(RIGHTS)).is_empty(), "one does not lead back to the Initiator");
    }
    Ok(())
}
