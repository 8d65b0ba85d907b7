//! The hospital's global law: everyone has an official name and a department, and every message
//! says whose it is.

mod invariants;

use invariants::*;
use lgi_enterprise::{PRINCIPALS, owner};
use lgi_hospital::{DEPT, Identity, NAME, ROLE};
use lgi_sdk::Op;
use lgi_sdk::prelude::*;

const ADMIN: Authority = Authority::new("admin");
/// The law of the enterprise's CA, if `admin` is the controller that signs for that.
const CERTIFIER: Portal = Portal::new("certifier");
const REFINES: Superior = Superior::new("refines");

#[derive(Term)]
enum Attribute {
    Name(Text),
    Dept(Text),
    Role(Role),
}

#[derive(Term)]
enum Role {
    Manager,
}

struct Global;

#[law(
    name = "gl",
    settings = [ADMIN, CERTIFIER, REFINES],
    state = [NAME, DEPT, ROLE],
    protects = ["name(_)", "dept(_)", "role(manager)"],
    invariants = [
        every_message_names_its_sender,
        identities_are_certified_and_never_change,
        only_identified_agents_hear,
        no_message_leaves_or_enters,
    ],
)]
impl Law for Global {
    type Message = Term;
    type Attribute = Attribute;

    fn certified(cx: &mut Context, attribute: Attribute) -> Outcome {
        let (field, value) = match attribute {
            Attribute::Name(name) => (NAME, name),
            Attribute::Dept(dept) => (DEPT, dept),
            Attribute::Role(Role::Manager) => {
                return cx.remove(ROLE.is("manager")).add(ROLE.is("manager")).done();
            }
        };
        // The principal server gives no name twice, so this makes official names unique.
        let is_anothers = matches!(attribute, Attribute::Name(name) if name != owner(cx.home()));
        ensure!(cx.level() == 0 || !is_anothers, "an avatar's official name is its principal's");
        let unchanged = cx.get(field).is_none_or(|first| first == value);
        ensure!(unchanged, "an agent's name and department do not change");
        cx.set(field, value).done()
    }

    fn sent(cx: &mut Context, message: Term) -> Outcome {
        if cx.is_refined() || is_leaving(cx, message) {
            return cx.delegate();
        }
        let identity = Identity::of(cx)?;
        cx.label(identity).forward()
    }

    fn arrived(cx: &mut Context, _: Term) -> Outcome {
        Identity::of(cx)?;
        if cx.is_refined() { cx.delegate() } else { cx.deliver() }
    }

    fn arrived_from_outside(cx: &mut Context, _: Term) -> Outcome {
        ensure!(cx.sender_conforms(PRINCIPALS), "only the hospital's agents are heard");
        Identity::of(cx)?;
        cx.delegate()
    }

    fn otherwise(cx: &mut Context) -> Outcome {
        cx.delegate()
    }

    fn rewrite_all(cx: &mut Context, proposal: Vec<Proposed>) -> Outcome {
        let mut forwards = false;
        for proposed in &proposal {
            if let Op::Forward(to, _) = proposed.op {
                ensure!(!to.abroad, "messages stay within the hospital");
                forwards = true;
            }
            cx.keep(proposed)?;
        }
        if forwards {
            let identity = Identity::of(cx)?;
            cx.label(identity);
        }
        cx.done()
    }
}

/// The enterprise's root only asks whether anybody objects.
fn is_leaving(cx: &Context, message: Term) -> bool {
    cx.level() > 0 && message.as_text() == Some("leave")
}
