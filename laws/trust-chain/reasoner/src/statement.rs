//! The statements, and the links that they make.

use lgi_logic::chain::{Link, Party, Power};
use lgi_logic::clauses::{self, tidy_condition};
use lgi_logic::{Entry, Key, Reason, Term, Text, Unit};

pub(crate) const NO_TICKETS: Text = "only a security agent makes a ticket";
pub(crate) const LINK: Text = "link";
const EVERY_POWER: &[Power] = &[Power::Perform, Power::Delegate, Power::Redelegate];

/// Goals that no condition can have.
const BARRED: &[Text] = &["canDo", "rightToDo", "idelegate", "resource", "ticket"];
/// Another company relies on what these mean.
pub(crate) const BUILT_IN: [Text; 2] = ["name", "notname"];

/// How each statement that is no plain fact is written.
const FORMS: [(Text, Text); 6] = [
    (
        "idelegate",
        "idelegate(START, END, FROM, TO, canDo(WHO, ACTION, CONDITION), CONDITION, true or false)",
    ),
    ("delegate", "delegate(ISSUED, …), with the rest as in idelegate"),
    ("rightToDo", "rightToDo(WHO, ACTION, CONDITION)"),
    ("canDo", "rightToDo(WHO, ACTION, CONDITION)"),
    ("resource", "resource(ACTION, GUARD) or resource(ACTION, GUARD, ACCESSOR), with names"),
    ("ticket-lifetime", "ticket-lifetime(DURATION)"),
];

/// An `idelegate` that has been tidied.
pub(crate) struct Delegation {
    pub(crate) start: Option<i64>,
    pub(crate) end: Option<i64>,
    pub(crate) action: Term,
    from: Text,
    holder: Party,
    performer: Party,
    redelegatable: bool,
}

impl Delegation {
    pub(crate) fn of(statement: Term) -> Option<Self> {
        let ("idelegate", &[start, end, from, to, ability, condition, flag]) = statement.parts()
        else {
            return None;
        };
        let ("canDo", &[who, action, on_action]) = ability.parts() else { return None };
        let time = |term| if let Term::Number(_, time) = term { Some(time) } else { None };
        Some(Self {
            start: time(start),
            end: time(end),
            action,
            from: from.text()?,
            holder: Party { who: to, condition },
            performer: Party { who, condition: on_action },
            redelegatable: flag == Term::TRUE,
        })
    }
}

/// Checks a statement, and puts it in the form in which it is kept.
pub(crate) fn tidy(statement: Term) -> Result<Term, Reason> {
    let name = clauses::split(statement).0.parts().0;
    match statement.parts() {
        ("delegate", [_, rest @ ..]) if rest.len() == 7 => tidy(Term::node("idelegate", rest)),
        ("idelegate", &[start, end, from, .., flag @ Term::Text("true" | "false")])
            if let Some(it) = Delegation::of(statement) =>
        {
            let Party { mut who, mut condition } = it.performer;
            // With one variable for both, a redelegation could reach nobody but its delegator.
            if it.redelegatable && who == it.holder.who && who.is_variable() {
                who = Term::variable(statement.span(), "Performer");
                let rename = |other| {
                    if Term::Variable(other) == it.holder.who { who } else { Term::Variable(other) }
                };
                condition = condition.substitute(&mut { rename });
            }
            let ability = Term::node(
                "canDo",
                [who, it.action, tidy_condition(condition, &[who, it.action], BARRED)?],
            );
            let condition = tidy_condition(it.holder.condition, &[it.holder.who, ability], BARRED)?;
            Party { condition, ..it.holder }.check_holder()?;
            Ok(Term::node(
                "idelegate",
                [time(start)?, time(end)?, from, it.holder.who, ability, condition, flag],
            ))
        }
        ("rightToDo", &[who, action, condition]) => {
            let condition = tidy_condition(condition, &[who, action], BARRED)?;
            Party { who, condition }.check_holder()?;
            Ok(Term::node("rightToDo", [who, action, condition]))
        }
        ("rightToDo", &[who, action]) => tidy(Term::node("rightToDo", [who, action, Term::TRUE])),
        ("idelegate", &[_, _, Term::Variable(from), ..]) => {
            Err(format!("`{0}` is a variable; write '{0}' for a name", from.name))
        }
        ("resource", [_, Term::Text(_)] | [_, Term::Text(_), Term::Text(_)])
        | ("ticket-lifetime", [Term::Number(Unit::Duration, 1..)])
        | ("ticket", _) => Ok(statement),
        _ => match FORMS.iter().find(|(it, _)| *it == name) {
            Some((_, form)) => Err(format!("this is written {form}")),
            None if BUILT_IN.contains(&name) => {
                Err(format!("`{name}` is built in, and cannot be stated"))
            }
            None if name == "tell" => {
                Err("a file has the statement itself, with no `tell` around it".into())
            }
            None => {
                let body = Term::all(clauses::split(statement).1);
                clauses::check_clause(statement)
                    .and(clauses::check_goals(body, BARRED))
                    .and(Ok(statement))
            }
        },
    }
}

/// A time, seconds since 1970, or a variable for no bound.
fn time(term: Term) -> Result<Term, Reason> {
    let time = match term {
        Term::Variable(_) | Term::Number(Unit::Time, _) => Some(term),
        Term::Number(Unit::Integer, seconds) => Unit::Time.of(i128::from(seconds) * 1000),
        _ => None,
    };
    time.ok_or_else(|| format!("`{term}` is no time; `_` stands for no bound"))
}

pub(crate) fn key(statement: Term) -> Key {
    match parts(statement) {
        Some((_, action, _)) if statement.parts().0 == "resource" => resources(action),
        Some((holder, action, _)) => Key::new(LINK, [holder.who, action]),
        None => clauses::key(statement),
    }
}

/// The key of those that say who has the resource for an action.
pub(crate) fn resources(action: Term) -> Key {
    Key::new("resource", [action, Term::ANY])
}

pub(crate) fn link(entry: Entry, statement: Term) -> Option<Link> {
    let ((holder, action, powers), delegation) = (parts(statement)?, Delegation::of(statement));
    let (from, performer) = delegation.map(|it| (it.from, it.performer)).unzip();
    Some(Link { from, holder, relay: None, performer, action, powers, statement, entry })
}

pub(crate) fn conditions(statement: Term) -> Vec<Term> {
    let parties = parts(statement)
        .map(|it| it.0)
        .into_iter()
        .chain(Delegation::of(statement).map(|it| it.performer));
    parties.map(|it| it.condition).collect()
}

/// Who gets what powers over what, if the statement is a link.
fn parts(statement: Term) -> Option<(Party, Term, &'static [Power])> {
    Some(match statement.parts() {
        ("resource", &[action, who, ..]) => {
            (Party { who, condition: Term::TRUE }, action, EVERY_POWER)
        }
        ("rightToDo", &[who, action, condition]) => match action.parts() {
            ("delegate", &[action]) => {
                (Party { who, condition }, action, &[Power::Delegate, Power::Redelegate])
            }
            _ => (Party { who, condition }, action, &[Power::Perform]),
        },
        _ => {
            let it = Delegation::of(statement)?;
            (it.holder, it.action, if it.redelegatable { EVERY_POWER } else { &[Power::Perform] })
        }
    })
}
