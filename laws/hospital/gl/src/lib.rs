//! The hospital's global law: everyone has an official name and a department, and every message
//! says whose it is.

mod invariants;

use invariants::*;
use lgi_hospital::{DEPT, Identity, NAME, ROLE};
use lgi_sdk::Op;
use lgi_sdk::prelude::*;

const ADMIN: Authority = Authority::new("admin");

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
    settings = [ADMIN],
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
        let unchanged = cx.get(field).is_none_or(|first| first == value);
        ensure!(unchanged, "an agent's name and department do not change");
        cx.set(field, value).done()
    }

    fn sent(cx: &mut Context, _: Term) -> Outcome {
        if cx.is_refined() {
            return cx.delegate();
        }
        let identity = Identity::of(cx)?;
        cx.label(identity).forward()
    }

    fn arrived(cx: &mut Context, _: Term) -> Outcome {
        Identity::of(cx)?;
        if cx.is_refined() { cx.delegate() } else { cx.deliver() }
    }

    fn arrived_from_outside(_: &mut Context, _: Term) -> Outcome {
        refuse!("only the hospital's agents are heard");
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
