//! The root of an enterprise's laws. Every agent under it is one of the core's, or an avatar that
//! has proved to be its principal's.

mod invariants;
mod logical;

use invariants::*;
use lgi_enterprise::principal::{self, Answer, Request};
use lgi_enterprise::*;
use lgi_sdk::prelude::*;
use lgi_sdk::{Event, Op};

const STANDING: Field<Standing> = Field::new("standing");

/// The second in which the actor last asked the core, and how often it did.
const ASKED: Field<(u64, u32)> = Field::new("asked");
const REQUESTS_A_SECOND: u32 = 200;

/// Each server, and what an actor may ask of it. The laws below have no say in these.
const SERVERS: [(Text, Alias, Text); 3] = [
    (
        "law-server",
        LAW_SERVER,
        "get-all-laws, get-law, get-acts, get-module, put-module, add-law, change-law, remove-law, set-board",
    ),
    (
        "principal-server",
        PRINCIPAL_SERVER,
        "get-principal-address, get-principals, add-principal, change-principal, remove-principal, add-unit, set-board",
    ),
    ("ca", CA, "create-cert, entrust, distrust"),
];

#[derive(Term, Clone, Copy, PartialEq)]
enum Standing {
    /// A server, the Initiator or a principal. Its own law says what it may do.
    Core,
    Librarian,
    /// Its principal has yet to answer.
    Pending,
    Avatar,
    /// Its principal has been removed. Its laws go on, and its actor can only listen.
    Dismissed,
}

#[derive(Term)]
enum Notice {
    Authenticated(Text),
    NotAuthenticated(Text),
}

struct Enterprise;

#[law(
    name = "enterprise",
    settings = [LAW_SERVER, PRINCIPAL_SERVER, CA, INITIATOR, PRINCIPALS],
    state = [
        STANDING, PRINCIPAL, PRINCIPAL_AT, ASKED,
        logical::PRINCIPALS_AT, logical::AVATARS_AT, logical::WAITING, logical::WAITED,
    ],
    protects = ["standing", "principal", "principal-at"],
    private = ["located", "avatar-at", "waiting", "waited", "asked"],
    grants = ["create", "quit", "release", "create-certificate", "add-authority"],
    invariants = [
        only_an_authenticated_avatar_speaks_or_hears,
        an_avatar_has_the_key_of_its_principal,
        a_principal_has_one_avatar_under_each_law,
        a_waiting_message_is_being_looked_up,
    ],
)]
impl Law for Enterprise {
    fn adopted(cx: &mut Context, _: Term) -> Outcome {
        let (name, own) = (local_name(cx.home()), owner(cx.home()));
        if let Some((law, _)) = CORE.into_iter().find(|&(_, alias)| cx.is(alias)) {
            let is_own_law = cx.path().split('/').skip(1).eq([law]);
            ensure!(is_own_law, "{name} is under the law {law}, and no other");
            return cx.set(STANDING, Standing::Core).delegate();
        }
        if name == LIBRARIAN && !cx.is_refined() {
            return cx.set(STANDING, Standing::Librarian).done();
        }
        ensure!(
            is_principal_name(own) && !name.ends_with(SUFFIX),
            "no avatar can have the name {name}"
        );
        ensure!(cx.key().is_some(), "an avatar proves its principal's key");
        let returning = cx.get_state().get(PRINCIPAL);
        ensure!(returning.is_none_or(|it| it == own), "this key is another principal's");
        cx.set(STANDING, Standing::Pending);
        cx.forward_to(PRINCIPAL_SERVER, Directory::GetPrincipalAddress(own))?;
        if returning.is_some() { cx.done() } else { cx.delegate() }
    }

    fn created(cx: &mut Context, _: Term) -> Outcome {
        ensure!(cx.sender_is(PRINCIPAL_SERVER), "only the principal server creates agents");
        cx.set(STANDING, Standing::Core).delegate()
    }

    fn sent(cx: &mut Context, message: Term) -> Outcome {
        let to = local_name(cx.peer());
        match cx.get(STANDING) {
            Some(Standing::Core) => return cx.delegate(),
            Some(Standing::Librarian) => return cx.forward_to(LAW_SERVER, message),
            Some(Standing::Avatar) => {}
            Some(Standing::Dismissed) => refuse!("its principal has been removed"),
            _ => refuse!("its principal has not yet authenticated it"),
        }
        if let Some(address) = logical::Logical::parse(to) {
            return logical::send(cx, address, message);
        }
        if let Some((_, server, requests)) = SERVERS.into_iter().find(|&(name, ..)| name == to) {
            let is_known = requests.split(", ").any(|it| message.functor() == Some(it));
            ensure!(is_known, "{to} takes {requests}");
            pace(cx)?;
            return cx.forward_to(server, message);
        }
        match Request::decode(message) {
            Some(Request::Authenticate | Request::SignOff) => refuse!("only the law sends this"),
            Some(_) if to == "principal" => principal::ask(cx, message),
            Some(_) if to.ends_with(SUFFIX) => {
                pace(cx)?;
                cx.forward_to(cx.peer().under(PRINCIPALS), message)
            }
            _ if message.as_text() == Some("leave") => leave(cx),
            _ if cx.is_refined() => cx.delegate(),
            _ => cx.forward(),
        }
    }

    fn arrived(cx: &mut Context, message: Term) -> Outcome {
        let standing = cx.get(STANDING);
        if standing == Some(Standing::Core) {
            return cx.delegate();
        }
        if let Some(answer) = Answer::of(cx) {
            return hear_principal(cx, answer);
        }
        if !SERVERS.into_iter().any(|(_, server, _)| cx.sender_is(server)) {
            let is_avatar = matches!(standing, Some(Standing::Avatar | Standing::Dismissed));
            ensure!(is_avatar, "the agent is no avatar that has authenticated");
            return if cx.is_refined() { cx.delegate() } else { cx.deliver() };
        }
        match Directory::decode(message).filter(|_| cx.sender_is(PRINCIPAL_SERVER)) {
            Some(Directory::PrincipalAddress(name, at)) if standing == Some(Standing::Pending) => {
                ensure!(name == owner(cx.home()), "the agent has not asked for this");
                cx.forward_to(at.under(PRINCIPALS), Request::Authenticate)
            }
            Some(Directory::PrincipalAddress(name, at)) => logical::found_principal(cx, name, at),
            _ => cx.deliver(),
        }
    }

    fn exception(cx: &mut Context, message: Term) -> Outcome {
        let is_a_send = matches!(cx.event(), Event::Exception { failed: Op::Send { .. }, .. });
        let is_ours = matches!(Directory::decode(message), Some(Directory::GetPrincipalAddress(_)))
            || matches!(Request::decode(message), Some(Request::Authenticate));
        if cx.get(STANDING) == Some(Standing::Pending) && is_ours {
            let reason = reason(cx);
            cx.tell(Notice::NotAuthenticated(reason))?;
            if cx.has(PRINCIPAL) {
                cx.save_state();
            }
            return cx.quit();
        }
        if !is_a_send && logical::lookup_failed(cx)? {
            return cx.done();
        }
        let refusal = refusal(cx);
        cx.tell(refusal)?;
        logical::forget_if_stale(cx)
    }

    fn otherwise(cx: &mut Context) -> Outcome {
        cx.delegate()
    }

    fn rewrite_all(cx: &mut Context, proposal: Vec<Proposed>) -> Outcome {
        let is_core = cx.get(STANDING) == Some(Standing::Core);
        for proposed in &proposal {
            match proposed.op {
                _ if is_core => {}
                Op::Quit | Op::Create { .. } => refuse!("only its actor begins or ends an avatar"),
                ref op if op.outgoing().is_some() => {
                    ensure!(cx.has(PRINCIPAL), "its principal has not yet authenticated it");
                }
                _ => {}
            }
            cx.keep(proposed)?;
        }
        // An exception that the law below has faulted on is tried again only if nothing else happens.
        if cx.is_overruled() { cx.done() } else { logical::forget_if_stale(cx) }
    }
}

/// Answers to a full mailbox stay in their sender's outbox. With no bound, one actor could fill a
/// server's, and nobody else would be answered.
fn pace(cx: &mut Context) -> Outcome {
    let second = cx.now() / 1000;
    let asked = cx.get(ASKED).filter(|&(then, _)| then == second).map_or(0, |(_, count)| count);
    ensure!(
        asked < REQUESTS_A_SECOND,
        "an avatar makes at most {REQUESTS_A_SECOND} requests a second"
    );
    cx.set(ASKED, (second, asked + 1)).done()
}

fn hear_principal(cx: &mut Context, answer: Answer) -> Outcome {
    let (principal, name) = (cx.peer(), owner(cx.peer()));
    match answer {
        Answer::Authenticated => {
            ensure!(
                cx.get(STANDING) == Some(Standing::Pending),
                "the agent has not asked for this"
            );
            cx.set(STANDING, Standing::Avatar).set(PRINCIPAL, name).set(PRINCIPAL_AT, principal);
            cx.tell(Notice::Authenticated(name))
        }
        Answer::Dismissed => cx.set(STANDING, Standing::Dismissed).tell(answer),
        Answer::Avatar { law, address } if logical::is_looking_up(cx, name, law) => {
            logical::found_avatar(cx, name, law, address)
        }
        _ => cx.tell(answer),
    }
}

/// The levels below may veto. Whatever the avatar has once its own messages are settled waits for
/// the next that its actor adopts under the same law at this controller.
fn leave(cx: &mut Context) -> Outcome {
    ensure!(!logical::is_waiting(cx), "some of its messages wait for an address");
    principal::ask(cx, Request::SignOff)?;
    cx.remove(STANDING).save_state().quit()?;
    cx.delegate()
}
