//! Checks statements, and puts each in the one form that the rest of this crate reads.
//!
//! A rule that is misspelt must not pass for a plain fact, since a lost prohibition is an allow.

use lgi_logic::clauses::{check_clause, check_goals, split, tidy_condition};
use lgi_logic::{Reason, Term, Text, Unit};

use crate::rule::{Rule, layers};
use crate::{duties, operators, passing};

const RULES: Text = "has(WHO, RULE), where RULE is right(WHO, ACTION, CONDITION), prohibition(WHO, ACTION, CONDITION), \
                     obligation(TO, ACTION, CONDITION) or dispensation(TO, ACTION, CONDITION)";
const REQUESTS: Text = "with FROM, TO and what is asked for: an action, right(FROM, ACTION), or \
                        delegate(obligation(…)) and then transfer, transform or share";

/// How each statement that is no plain fact is written.
const FORMS: [(&[Text], Text); 10] = [
    (&["has", "right", "prohibition", "obligation", "dispensation"], RULES),
    (&["rule"], "rule(NAME, has(…)) or rule(NAME, POLICY, has(…))"),
    (&["precedence"], "precedence(positive or negative, WHO, ACTION, CONDITION)"),
    (&["implicit"], "implicit(rights) or implicit(obligations)"),
    (&["check-first"], "check-first(rules) or check-first(policies)"),
    (
        &["delegateSpeechAct"],
        "with FROM, TO and right(TO, ACTION, CONDITION), or obligation(…) and then transfer, transform or share",
    ),
    (
        &["delegateWhenSpeechAct", "revokeSpeechAct"],
        "with FROM, TO and right(TO, ACTION, CONDITION)",
    ),
    (&["requestSpeechAct", "acceptSpeechAct", "rejectSpeechAct", "cancelSpeechAct"], REQUESTS),
    (&["dischargeSpeechAct"], "with FROM, TO and an action"),
    (&["informSpeechAct"], "with FROM, TO and delegated(ACTION, NAME)"),
];

/// Goals that only the reasoner answers.
const DERIVED: &[Text] = &["overdue", "can", "owes", "dispensed", "pending", "needs", "has"];
/// Those of them that no condition can have. A rule can have none.
const BARRED: &[Text] = DERIVED.split_at(1).1;

pub(crate) fn statement(term: Term) -> Result<Term, Reason> {
    let (name, mut tidy) = (split(term).0.parts().0, Tidy { unused: term.span() });
    let name = match name {
        "delegateSpeech" => "delegateSpeechAct",
        "delegateWhenSpeech" => "delegateWhenSpeechAct",
        _ => name,
    };
    let Some((_, form)) = FORMS.iter().find(|(names, _)| names.contains(&name)) else {
        return match name {
            _ if DERIVED.contains(&name) => {
                Err(format!("`{name}` is worked out, and cannot be stated"))
            }
            _ if name.contains("Speech") => Err(format!("`{name}` is no speech act")),
            _ => {
                check_clause(term).and(check_goals(Term::all(split(term).1), DERIVED)).and(Ok(term))
            }
        };
    };
    let arguments =
        if term.parts().0 == ":-" { None } else { tidy.arguments(name, term.parts().1)? };
    let statement = arguments
        .map(|it| Term::node(name, it))
        .ok_or_else(|| format!("this is written {form}"))?;
    Rule::of(statement)
        .filter(|it| it.kind == "right")
        .map_or(Ok(()), |it| it.holder.check_holder())?;
    Ok(statement)
}

/// `None` is a term of another form.
type Tidied<T> = Result<Option<T>, Reason>;

struct Tidy {
    /// The number of the next new variable.
    unused: usize,
}

impl Tidy {
    fn arguments(&mut self, name: Text, arguments: &[Term]) -> Tidied<Vec<Term>> {
        Ok(match (name, arguments) {
            ("has", &[who, rule]) => self.rule(who, rule)?.map(|rule| vec![who, rule]),
            ("rule", [names @ .., has])
                if matches!(names, [Term::Text(_)] | [Term::Text(_), Term::Text(_)]) =>
            {
                let inner = (has.parts().0 == "has").then(|| statement(*has)).transpose()?;
                inner.map(|has| [names, &[has]].concat())
            }
            (
                "precedence",
                &[modality @ Term::Text("positive" | "negative"), who, action, condition],
            ) => Some(vec![
                modality,
                who,
                action,
                tidy_condition(condition, &[who, action], BARRED)?,
            ]),
            ("implicit", [Term::Text("rights" | "obligations")])
            | ("check-first", [Term::Text("rules" | "policies")]) => Some(arguments.into()),
            (_, &[from @ Term::Text(_), to, what, ref effect @ ..])
                if name.ends_with("SpeechAct") =>
            {
                self.act(name, [from, to], what, effect)?.map(|rest| [&[from, to], &*rest].concat())
            }
            (_, [Term::Variable(from), ..]) if name.ends_with("SpeechAct") => {
                return Err(format!("`{0}` is a variable; write '{0}' for a name", from.name));
            }
            _ => None,
        })
    }

    /// What follows FROM and TO.
    fn act(
        &mut self,
        name: Text,
        [from, to]: [Term; 2],
        what: Term,
        effect: &[Term],
    ) -> Tidied<Vec<Term>> {
        let gives =
            matches!(name, "delegateSpeechAct" | "revokeSpeechAct") && what.parts().0 == "right";
        if to.text().is_none() && !(gives && to.is_variable()) {
            return Err("this speech act is to one agent, which must be named".into());
        }
        if from == to && name != "revokeSpeechAct" {
            return Err(format!("this is circular: it is from {from} to the same"));
        }
        let passed = match (name, what.parts()) {
            ("dischargeSpeechAct", _) | ("informSpeechAct", ("delegated", [_, Term::Text(_)])) => {
                return Ok(effect.is_empty().then(|| vec![what]));
            }
            ("informSpeechAct", _) => return Ok(None),
            (_, ("right", _)) => {
                let holder =
                    if matches!(name, "requestSpeechAct" | "cancelSpeechAct") { from } else { to };
                return Ok(self
                    .rule(holder, what)?
                    .filter(|_| effect.is_empty())
                    .map(|it| vec![it]));
            }
            ("delegateSpeechAct", _) => what,
            ("delegateWhenSpeechAct" | "revokeSpeechAct", _) => return Ok(None),
            (_, ("delegate", &[obligation])) => obligation,
            _ => {
                return effect.is_empty().then(|| owed(what).map(|it| vec![it])).transpose();
            }
        };
        let effect = match *effect {
            [] => "transfer".into(),
            [effect @ Term::Text("transfer" | "transform" | "share")] => effect,
            _ => return Ok(None),
        };
        let obligation = self.rule(to, passed)?.filter(|it| it.parts().0 == "obligation");
        Ok(obligation
            .map(|it| vec![if passed == what { it } else { Term::node("delegate", [it]) }, effect]))
    }

    fn rule(&mut self, holder: Term, rule: Term) -> Tidied<Term> {
        let (kind, arguments) = rule.parts();
        let (who, action, condition) = match (kind, arguments) {
            ("prohibition", &[action, condition]) if action.parts().0 == "delegate" => {
                (holder, action, condition)
            }
            (_, &[who, action]) => (who, action, Term::TRUE),
            (_, &[who, action, condition]) => (who, action, condition),
            _ => return Ok(None),
        };
        let condition = tidy_condition(condition, &[holder, who, action], BARRED)?;
        let (action, more) = match kind {
            "obligation" => (owed(action)?, Term::TRUE),
            "dispensation" => (action, Term::TRUE),
            "right" | "prohibition" if who != holder => {
                return Err(format!("this {kind} is for {who}, and is given to {holder}"));
            }
            "right" | "prohibition" => self.action(action, kind == "right")?,
            _ => return Ok(None),
        };
        Ok(Some(Term::node(kind, [who, action, Term::all([condition, more])])))
    }

    /// What a right or a prohibition is about, and a further condition that it brings.
    fn action(&mut self, action: Term, may_compose: bool) -> Result<(Term, Term), Reason> {
        let misfit = || format!("`{action}` names neither a right nor an obligation");
        let (verb, &[object, ref delegatee @ ..]) = action.parts() else {
            return Ok((action, Term::TRUE));
        };
        let action = match (verb, object.parts(), delegatee) {
            ("delegate", ("right", &[who, ..]), []) => {
                let inner = self.rule(who, object)?.ok_or_else(misfit)?;
                let action = Term::node("delegate", [inner]);
                let (layers, base) = layers(action);
                if layers.len() > 2 {
                    return Err(
                        "a right to delegate a right to delegate includes all further ones".into(),
                    );
                }
                if !may_compose && operators::is_composed(base) {
                    return Err(NO_OPERATORS.into());
                }
                action
            }
            ("delegate", ("obligation", _), [] | [_]) => {
                let inner = self.rule(Term::TRUE, object)?.ok_or_else(misfit)?;
                let &[to, owed, condition] = inner.parts().1 else { return Err(misfit()) };
                let delegatee = delegatee.first().copied().unwrap_or_else(|| self.variable());
                return Ok((passing::action_of(to, duties::timed(owed).0, delegatee), condition));
            }
            ("delegate", ..) => return Err(misfit()),
            ("revoke", ("right", &[who, ..]), []) => {
                let inner = self.rule(who, object)?.ok_or_else(misfit)?;
                let &[_, action, condition] = inner.parts().1 else { return Err(misfit()) };
                return Ok((Term::node("revoke", [who, layers(action).1]), condition));
            }
            _ if !may_compose && operators::is_composed(action) => return Err(NO_OPERATORS.into()),
            _ => operators::tidy(action)?,
        };
        Ok((action, Term::TRUE))
    }

    fn variable(&mut self) -> Term {
        self.unused += 1;
        Term::variable(self.unused - 1, "_")
    }
}

const NO_OPERATORS: Text = "only a right can have seq, nond, once or iteration";

/// An action that somebody is to owe, with `by(ACTION, WHEN)` around it if it has a deadline.
fn owed(action: Term) -> Result<Term, Reason> {
    match action.parts() {
        ("by", &[inner, Term::Number(Unit::Time | Unit::Duration, 0..)]) => {
            owed(inner).and(Ok(action))
        }
        ("by", _) => Err("a deadline is written by(ACTION, TIME) or by(ACTION, DURATION)".into()),
        _ if operators::is_composed(action) => Err(NO_OPERATORS.into()),
        _ => Ok(action),
    }
}
