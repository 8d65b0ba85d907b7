//! A principal stands for one actor of the enterprise. It knows that actor's avatars, and keeps the
//! terms that they share.

mod invariants;

use invariants::*;
use lgi_enterprise::principal::*;
use lgi_enterprise::{PRINCIPAL_SERVER, owner, write_to};
use lgi_sdk::prelude::*;
use lgi_sdk::{LawRef, Recipient, Sender};

/// The laws that may read any principal's state, and set it.
const AUDITORS: Setting<Vec<Text>> = Setting::new("auditors").or("[initiator]");

/// Its actor's.
const KEY: Field<Text> = Field::new("key");
const DISMISSED: Text = "dismissed";
/// By the id of the first version of its law, so that an upgrade makes no room for a second.
const AVATARS: Table<Text, Avatar> = Table::new("avatar");
const COPYABLES: Table<Text, Kept> = Table::new("copyable");

#[derive(Term, Clone, Copy)]
struct Avatar {
    address: Address,
    path: Text,
}

#[derive(Term)]
struct Kept {
    term: Term,
    laws: Vec<Text>,
    by: Text,
}

struct Principal;

#[law(
    name = "principal",
    refines = "enterprise",
    closed,
    settings = [AUDITORS],
    state = [KEY, DISMISSED, AVATARS, COPYABLES, CONSUMABLES],
    invariants = [
        what_was_deposited_is_held_or_paid_out,
        terms_go_only_to_avatars_that_are_admitted,
        a_consumable_term_comes_from_a_law,
    ],
)]
impl Law for Principal {
    fn adopted(_: &mut Context, _: Term) -> Outcome {
        refuse!("only the principal server makes a principal");
    }

    /// The root has checked who creates it.
    fn created(cx: &mut Context, enrolment: Term) -> Outcome {
        let Enrolment { key } = Enrolment::decode(enrolment).ok_or("there is no key")?;
        answer(cx.set(KEY, key), Answer::Done)
    }

    fn arrived_from_outside(cx: &mut Context, request: Request) -> Outcome {
        let from = cx.sender().ok_or("nobody asks")?.clone();
        let is_server = cx.sender_is(PRINCIPAL_SERVER);
        let is_auditor =
            law_of(&from).rsplit('/').next().is_some_and(|it| cx.get(AUDITORS).contains(&it));
        match request {
            Request::Authenticate => authenticate(cx, &from),
            Request::GetAvatars(law) => {
                let address = avatar_under(cx, law).map(|avatar| avatar.address);
                answer(cx, Answer::Avatar { law, address })
            }
            Request::GetState if is_auditor => show_state(cx),
            Request::SetState(terms) if is_auditor || is_server => {
                set_state(cx, terms, law_of(&from))
            }
            Request::Dismiss if is_server => {
                for (_, avatar) in cx.get(AVATARS) {
                    write_to(cx, avatar.address, Envelope::Answer(0, Answer::Dismissed))?;
                }
                answer(cx.add(DISMISSED), Answer::Done)
            }
            Request::GetState | Request::SetState(_) | Request::Dismiss => {
                refuse!("the sender's law is not trusted with this")
            }
            _ => serve_avatar(cx, &from, request),
        }
    }

    /// An answer has come back.
    fn otherwise(cx: &mut Context) -> Outcome {
        match Envelope::decode(cx.message()).filter(|_| cx.cause().is_some()) {
            Some(Envelope::Answer(_, Answer::ConsumableTerm { pot, amount })) => {
                cx.incr(amount_in(&pot), amount).done()
            }
            // The avatar will never learn that it is one, so it must not keep another out.
            Some(Envelope::Answer(_, Answer::Authenticated)) => forget(cx, cx.peer()),
            _ => cx.done(),
        }
    }
}

fn authenticate(cx: &mut Context, from: &Sender) -> Outcome {
    let (name, address) = (owner(cx.home()), cx.peer());
    let is_own =
        owner(address) == name && from.key.map(|it| it.to_string()).as_deref() == cx.get(KEY);
    ensure!(from.level == 0 && is_own, "the agent has not proved {name}'s key");
    ensure!(!cx.has(DISMISSED), "{name} has been removed");
    // Whatever had this address before is gone.
    forget(cx, address)?;
    let row = AVATARS.at(from.law.origin.to_string().leak());
    if let Some(first) = cx.get(row) {
        refuse!("{name} has an avatar under this law already, {}", first.address);
    }
    answer(cx.set(row, Avatar { address, path: from.law.path }), Answer::Authenticated)
}

fn serve_avatar(cx: &mut Context, from: &Sender, request: Request) -> Outcome {
    let is_avatar = cx.get(AVATARS).iter().any(|(_, avatar)| avatar.address == cx.peer());
    ensure!(is_avatar, "the sender is no avatar of {}", owner(cx.home()));
    let admits = |laws: &[Text]| admits(laws, from.law.path);
    let pot = |name, laws| Pot { issuer: from.author.to_string().leak(), name, laws };
    match request {
        Request::SignOff if from.level == 0 => forget(cx, cx.peer()),
        Request::GetCopyableTerm(name) => {
            let kept = cx.get(COPYABLES.at(name)).filter(|kept| admits(&kept.laws));
            let Kept { term, by, .. } = kept.ok_or("there is no such term for this law")?;
            answer(cx, Answer::CopyableTerm { name, term, by })
        }
        Request::PutCopyableTerm { name, .. } | Request::RemoveTerm(name) => {
            let is_open = cx.get(COPYABLES.at(name)).is_none_or(|kept| admits(&kept.laws));
            ensure!(is_open, "that term is kept for other laws");
            cx.remove(COPYABLES.at(name));
            if let Request::PutCopyableTerm { term, laws, .. } = request {
                cx.set(
                    COPYABLES.at(name),
                    Kept { term, laws: laws.unwrap_or_default(), by: law_of(from) },
                );
            }
            answer(cx, Answer::Done)
        }
        _ if from.level == 0 => {
            refuse!("only a law deposits or withdraws, and only what it has issued")
        }
        Request::PutConsumableTerm { name, amount, laws } => {
            cx.incr(amount_in(&pot(name, laws)), amount).done()
        }
        Request::GetConsumableTerm { name, amount } => {
            let issuer = pot(name, Vec::new()).issuer;
            let mut pots = cx.get(CONSUMABLES);
            pots.retain(|(pot, _)| (pot.issuer, pot.name) == (issuer, name) && admits(&pot.laws));
            pay_out(cx, pots, amount)
        }
        _ => refuse!("only the root sends this"),
    }
}

fn pay_out(cx: &mut Context, pots: Vec<(Pot, u64)>, mut wanted: u64) -> Outcome {
    let held = pots.iter().fold(0_u64, |sum, (_, amount)| sum.saturating_add(*amount));
    ensure!(
        wanted > 0 && wanted <= held,
        "{wanted} is asked for, and the principal holds {held} for this law"
    );
    for (pot, held) in pots {
        let amount = held.min(wanted);
        if amount > 0 {
            wanted -= amount;
            answer(cx.decr(amount_in(&pot), amount), Answer::ConsumableTerm { pot, amount })?;
        }
    }
    cx.done()
}

fn show_state(cx: &mut Context) -> Outcome {
    let copy = |(name, Kept { term, laws, .. })| Copyable { name, term, laws: Some(laws) };
    let state = Answer::State {
        copyable: cx.get(COPYABLES).into_iter().map(copy).collect(),
        consumable: cx.get(CONSUMABLES),
        avatars: cx.get(AVATARS).iter().map(|(_, avatar)| avatar.address).collect(),
    };
    answer(cx, state)
}

/// Consumable terms are out of its reach, or it would make money.
fn set_state(cx: &mut Context, terms: Vec<Copyable>, by: Text) -> Outcome {
    for old in cx.find(COPYABLES) {
        cx.remove(old);
    }
    for Copyable { name, term, laws } in terms {
        cx.set(COPYABLES.at(name), Kept { term, laws: laws.unwrap_or_default(), by });
    }
    answer(cx, Answer::Done)
}

/// The one under exactly this law, or else one under a refinement of it.
fn avatar_under(cx: &Context, law: Text) -> Option<Avatar> {
    let avatars = cx.get(AVATARS).into_iter().filter(|_| !cx.has(DISMISSED));
    let depth = |avatar: &Avatar| avatar.path.rsplit('/').position(|name| name == law);
    avatars.filter_map(|(_, it)| Some((depth(&it)?, it))).min_by_key(|it| it.0).map(|it| it.1)
}

fn forget(cx: &mut Context, address: Address) -> Outcome {
    for (law, _) in cx.get(AVATARS).into_iter().filter(|(_, avatar)| avatar.address == address) {
        cx.remove(AVATARS.at(law));
    }
    cx.done()
}

/// Only the law that asked hears it: another agent at the address by then must be under that too.
fn answer(cx: &mut Context, answer: Answer) -> Outcome {
    let from = cx.sender().ok_or("nobody asks")?;
    let law = from.law.ids.get(usize::from(from.level)).ok_or("the sender has no such level")?;
    let to =
        Recipient { address: from.address, key: from.key, law: LawRef::Id(*law), abroad: false };
    let envelope = Envelope::Answer(from.level, answer);
    cx.forward_to(to, envelope)
}

fn amount_in(pot: &Pot) -> Counter {
    Counter::new("consumable").of(pot)
}

fn admits(laws: &[Text], path: &str) -> bool {
    laws.is_empty() || path.split('/').any(|name| laws.contains(&name))
}

/// The path of the level whose request it is.
fn law_of(from: &Sender) -> Text {
    let path = from.law.path;
    let end = path.match_indices('/').nth(from.level.into()).map_or(path.len(), |(at, _)| at);
    path.split_at(end).0
}
