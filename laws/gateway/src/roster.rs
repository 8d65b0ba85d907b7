//! Who is what. Adopting the law gives nothing: the admin enrols an agent, or its parent does by
//! sharing a budget.

use lgi_sdk::prelude::*;
use lgi_sdk::{Encode, LawRef};

use crate::{ADMIN, Msg, level};

pub(crate) const ROLE: Field<Role> = Field::new("role");
pub(crate) const PARENT: Field<Address> = Field::new("parent");

/// An agent has one at a time, so an approver is always a second party.
#[derive(Term, Clone, Copy, PartialEq)]
pub(crate) enum Role {
    Caller,
    Service,
    Approver,
    Dismissed,
}

pub(crate) fn require(cx: &Context, role: Role) -> Outcome {
    let name = role.to_term().as_text().unwrap_or_default();
    ensure!(cx.get(ROLE) == Some(role), "{} is not enrolled as {name}", cx.home());
    Ok(())
}

/// A sub-agent names its parent when it adopts, so no caller can claim an agent that is another's.
pub(crate) fn adopted(cx: &mut Context, args: Term) -> Outcome {
    if let Some(("parent", parent)) = args.split() {
        cx.set(PARENT, parent.and_then(Address::decode).ok_or("a parent is an agent's address")?);
    }
    cx.done()
}

pub(crate) fn sent(cx: &mut Context, message: Msg) -> Outcome {
    match message {
        Msg::Enrol(_) => ensure_admin(cx.is(ADMIN))?,
        Msg::Share(_) => require(cx, Role::Caller)?,
        Msg::GiveBack(_) => {
            ensure!(cx.get(PARENT) == Some(cx.peer()), "a sub-agent gives back only to its parent");
        }
        _ => {}
    }
    cx.forward()?;
    level::sent(cx, message)
}

pub(crate) fn arrived(cx: &mut Context, message: Msg) -> Outcome {
    match message {
        Msg::Enrol(role) => {
            ensure_admin(cx.sender_is(ADMIN))?;
            cx.set(ROLE, role);
        }
        Msg::Share(_) => accept_share(cx)?,
        _ => {}
    }
    level::arrived(cx, message)
}

fn accept_share(cx: &mut Context) -> Outcome {
    let (home, parent) = (cx.home(), cx.peer());
    let whole_law = cx.sender().and_then(|sender| sender.law.ids.last().copied());
    ensure!(
        whole_law.is_some_and(|id| cx.is_within(LawRef::Id(id))),
        "a sub-agent must be under its parent's law, or a refinement of it"
    );
    ensure!(cx.get(PARENT) == Some(parent), "{home} did not adopt with --args 'parent({parent})'");
    if cx.has(ROLE) { require(cx, Role::Caller) } else { cx.set(ROLE, Role::Caller).done() }
}

fn ensure_admin(is_admin: bool) -> Outcome {
    ensure!(is_admin, "only the organisation's admin enrols");
    Ok(())
}
