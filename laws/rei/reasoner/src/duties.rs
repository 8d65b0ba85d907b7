//! Obligations: who owes what to whom, by when, and how that ends.

use lgi_logic::{
    Bindings, Book, Effect, Entry, Judge, Key, Origin, Proof, Reason, Solution, Term, Text, Unit,
    Verdict, clauses,
};

use crate::queries::distinct;
use crate::rule::{self, Rule};
use crate::{Engine, refusal};

pub(crate) const RELEASED: Text = "released";
/// The debtors who are told of one deadline.
const NOTICES: usize = 200;

/// Who owes, to whom, and what.
pub(crate) type Debt = [Term; 3];

/// An obligation that holds now.
pub(crate) struct Duty {
    pub(crate) debt: Debt,
    pub(crate) proof: Proof,
    pub(crate) deadline: Option<i64>,
    entry: Entry,
    /// Those who have passed it on.
    pub(crate) past: &'static [Term],
}

impl Engine<'_> {
    /// Those that fit a pattern. A yes has at least one.
    pub(crate) fn duties(
        &mut self,
        pattern @ [who, to, action]: Debt,
    ) -> Result<Verdict<Vec<Duty>>, Reason> {
        let (mut duties, mut failures) = (Vec::new(), Vec::new());
        for name in self.candidates(who)? {
            let pattern = [name.into(), to, action];
            for (entry, rule) in rule::find(self.book, "obligation", [name.into(), to])? {
                if self.judging.contains(&(entry.stamp, name)) {
                    continue;
                }
                self.judging.push((entry.stamp, name));
                let verdicts = self.instances(entry, &rule, pattern).and_then(|instances| {
                    let stand = |it: Verdict<_>| {
                        it.map_or_else(|why| Ok(Err(why)), |duty| self.stands(duty, name, &rule))
                    };
                    instances.into_iter().map(stand).collect::<Result<Vec<_>, _>>()
                });
                self.judging.pop();
                for verdict in verdicts? {
                    verdict.map_or_else(|why| failures.push(why), |duty| duties.push(duty));
                }
            }
        }
        let why =
            if failures.is_empty() { "no obligation says so" } else { "no obligation stands" };
        Ok(if duties.is_empty() {
            Err(Proof::no(Term::node("owes", pattern), why, failures))
        } else {
            Ok(duties)
        })
    }

    /// The goals `overdue(WHO, TO, ACTION)` that hold. They are worked out when they are needed, so
    /// nothing that happens at the deadline can get a debtor off.
    pub(crate) fn overdue(&mut self, pattern: Debt) -> Result<Vec<(Term, Proof)>, Reason> {
        let (now, duties) = (self.now(), self.duties(pattern)?.unwrap_or_default());
        let overdue = |Duty { debt, proof, .. }| {
            let goal = Term::node("overdue", debt);
            (goal, Proof::yes(goal, "its deadline has passed", [proof]))
        };
        Ok(duties
            .into_iter()
            .filter(|it| it.deadline.is_some_and(|deadline| deadline <= now))
            .map(overdue)
            .collect())
    }

    /// Each way in which an obligation or a dispensation fits a pattern and its condition holds.
    pub(crate) fn instances(
        &mut self,
        entry: Entry,
        rule: &Rule,
        pattern: Debt,
    ) -> Result<Vec<Verdict<Duty>>, Reason> {
        let ((action, deadline), mut bindings) = (timed(rule.action), Bindings::of(rule.statement));
        let debt = [rule.holder.who, rule.to, action];
        if !bindings.meet(Term::list(debt), Term::list(pattern)) {
            return Ok(Vec::new());
        }
        let duty = |Solution { bindings, proofs }| {
            let debt = debt.map(|it| bindings.resolve(it));
            let claim =
                Term::node(if rule.kind == "obligation" { "owes" } else { "dispensed" }, debt);
            let proof = Proof::yes(claim, rule.kind, [vec![entry.cite()], proofs].concat());
            Ok(Duty {
                debt,
                proof,
                deadline: deadline.map(|it| due(it, entry.stamp.time)),
                entry,
                past: rule.past,
            })
        };
        Ok(match self.judge(rule.holder.condition, bindings.clone()) {
            Ok(Ok(solutions)) => solutions.into_iter().map(duty).collect(),
            Ok(Err(why)) => vec![Err(entry.reject("a condition fails", [why]))],
            // Whoever passed it on chose this condition, and must not get anybody off by it.
            Err(_) if !rule.past.is_empty() => {
                vec![duty(Solution { bindings, proofs: Vec::new() })]
            }
            Err(undecided) => return Err(undecided),
        })
    }

    /// An obligation stands unless it has been released since it was made, or a dispensation wins.
    fn stands(&mut self, duty: Duty, who: Text, rule: &Rule) -> Result<Verdict<Duty>, Reason> {
        let [_, to, action] = duty.debt;
        let releases = self.book.find(Key::new(RELEASED, [who.into(), to]));
        for entry in releases.into_iter().filter(|it| it.stamp > duty.entry.stamp) {
            let release = clauses::read(entry.text)?;
            let (&[ref debt @ .., _, condition], mut bindings) =
                (release.parts().1, Bindings::of(release))
            else {
                continue;
            };
            if bindings.meet(Term::list(debt), Term::list(duty.debt))
                && self.judge(condition, bindings).is_ok_and(|it| it.is_ok())
            {
                return Ok(Err(duty.entry.reject("it has been released", [entry.cite()])));
            }
        }
        for (entry, dispensation) in rule::find(self.book, "dispensation", [who.into(), to])? {
            let Some(waiver) =
                self.instances(entry, &dispensation, duty.debt)?.into_iter().find_map(Result::ok)
            else {
                continue;
            };
            if let Err(why) = self.prevails([rule.names, dispensation.names], who, action)? {
                let premises: Vec<_> = [waiver.proof].into_iter().chain(why).collect();
                return Ok(Err(duty.entry.reject("it is dispensed with", premises)));
            }
        }
        Ok(Ok(duty))
    }
}

/// An action that is owed, and its deadline if it has one.
pub(crate) fn timed(action: Term) -> (Term, Option<Term>) {
    if let ("by", &[action, deadline]) = action.parts() {
        (action, Some(deadline))
    } else {
        (action, None)
    }
}

pub(crate) fn impose(
    book: &mut Book<'_>,
    who: Term,
    obligation: Term,
    past: &[Term],
    origin: Origin,
) {
    let statement = Term::node("owed", [Term::node("has", [who, obligation]), Term::list(past)]);
    if let Some(rule) = Rule::of(statement) {
        book.put(rule.key(), statement.written(), origin);
        set_alarm(book, statement);
    }
}

/// Ends the duties that fit a pattern, for all who have held them, or else says why there are none.
pub(crate) fn release(
    book: &mut Book<'_>,
    pattern: Debt,
    why: Text,
    origin: Origin,
) -> Result<Verdict<()>, Reason> {
    let duties = Engine::new(book).duties(pattern)?;
    Ok(duties.map(|duties| {
        for Duty { debt: [who, to, action], entry, past, .. } in duties {
            book.discard(entry.key, |it| *it == entry && it.text.starts_with("owed("));
            // Those up to the creditor are in a chain that ends elsewhere.
            let earlier = past.iter().rev().take_while(|&&it| it != to);
            for &holder in earlier.chain([&who]) {
                record_release(book, [holder, to, action], why.into(), Term::TRUE, origin);
            }
        }
    }))
}

/// What is owed so far is not, for as long as a condition holds.
pub(crate) fn record_release(
    book: &mut Book<'_>,
    debt @ [who, to, action]: Debt,
    why: Term,
    condition: Term,
    origin: Origin,
) {
    if condition == Term::TRUE {
        book.effects.push(Effect::Disarm(Term::node("due", debt).written()));
    }
    let record = Term::node(RELEASED, [who, to, action, why, condition]);
    book.put(Key::new(RELEASED, [who, to]), record.written(), origin);
}

pub(crate) fn not_owed(why: Proof) -> Reason {
    refusal("this is not owed", why)
}

/// Asks to be called at the deadline, if a statement that has just been kept has one.
pub(crate) fn set_alarm(book: &mut Book<'_>, statement: Term) {
    if let Some(rule) = Rule::of(statement).filter(|it| it.kind == "obligation")
        && let (action, Some(deadline)) = timed(rule.action)
    {
        let alarm = Term::node("due", [rule.holder.who, rule.to, action]).written();
        book.effects.push(Effect::Alarm(alarm, due(deadline, book.stamp.time)));
    }
}

/// Tells both sides of what is still owed. Of a group, it tells the first few whom its condition names.
pub(crate) fn fall_due(book: &mut Book<'_>, alarm: Term) -> Result<(), Reason> {
    let &[who, to, action] = alarm.parts().1 else { return Ok(()) };
    let (mut engine, mut debtors, mut overdue) = (Engine::new(book), vec![who], Vec::new());
    if who.is_variable() {
        for (entry, rule) in rule::find(book, "obligation", [who, to])?
            .into_iter()
            .filter(|it| it.1.holder.who.is_variable())
        {
            debtors.extend(
                engine
                    .instances(entry, &rule, [who, to, action])?
                    .into_iter()
                    .flatten()
                    .map(|it| it.debt[0]),
            );
        }
    }
    for debtor in distinct(debtors).into_iter().filter(|it| it.text().is_some()).take(NOTICES) {
        overdue.extend(engine.overdue([debtor, to, action])?.into_iter().map(|(it, _)| it));
    }
    for debt in distinct(overdue) {
        debt.parts().1.iter().take(2).for_each(|&side| book.notify(side, debt.written()));
    }
    Ok(())
}

/// A duration runs from when the obligation was made.
pub(crate) fn due(deadline: Term, made: i64) -> i64 {
    match deadline {
        Term::Number(Unit::Duration, time) => made.saturating_add(time),
        Term::Number(_, time) => time,
        _ => made,
    }
}
