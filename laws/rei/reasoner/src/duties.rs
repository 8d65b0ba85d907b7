//! Obligations: who owes what to whom, how that ends, and how it is passed on.

use lgi_logic::chain::{self, Claim, Power};
use lgi_logic::{
    Bindings, Book, Effect, Entry, Judge, Key, Origin, Proof, Reason, Solution, Term, Text, Unit,
    Verdict, clauses,
};

use crate::acts::Act;
use crate::rule::{self, Rule};
use crate::{Engine, refusal};

pub(crate) const RELEASED: Text = "released";

/// Who owes, to whom, and what.
pub(crate) type Debt = [Term; 3];

/// An obligation that holds now.
pub(crate) struct Duty {
    pub(crate) debt: Debt,
    pub(crate) proof: Proof,
    deadline: Option<i64>,
    entry: Entry,
    /// Those who have passed it on.
    past: &'static [Term],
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
                for instance in self.instances(entry, &rule, pattern)? {
                    match instance
                        .map_or_else(|why| Ok(Err(why)), |duty| self.stands(duty, name, &rule))?
                    {
                        Ok(duty) => duties.push(duty),
                        Err(why) => failures.push(why),
                    }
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
        for (entry, release) in clauses::find(self.book, Key::new(RELEASED, [who.into(), to]))? {
            let released = Term::list(release.parts().1.get(..3).unwrap_or_default());
            if entry.stamp > duty.entry.stamp && Bindings::overlap(released, Term::list(duty.debt))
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

/// An obligation that may be passed on as a speech act says.
pub(crate) struct Passing {
    act: Act,
    debt: Debt,
    /// What the delegatee is to owe, and on what condition.
    action: Term,
    condition: Term,
    past: Vec<Term>,
}

impl Passing {
    pub(crate) fn check(book: &Book<'_>, act: Act) -> Result<Self, Reason> {
        let &[creditor, owed, condition] = act.what.parts().1 else {
            return Err("this is no obligation".into());
        };
        let ((action, sooner), mut engine) = (timed(owed), Engine::new(book));
        let debt = [act.from.into(), creditor, action];
        if !Term::list(debt).is_ground() {
            return Err("an obligation that is passed on names its creditor and its action".into());
        }
        let duties = engine.duties(debt)?.map_err(not_owed)?;
        let past: Vec<_> =
            duties.iter().flat_map(|it| it.past).copied().chain([act.from.into()]).collect();
        if act.to == creditor || past.contains(&act.to) {
            return Err(format!("this is circular: it is owed to {}, or has been theirs", act.to));
        }
        let deadlines = duties.iter().filter_map(|it| it.deadline);
        let deadline = deadlines.chain(sooner.map(|it| due(it, engine.now()))).min();
        if deadline.is_some_and(|it| it <= engine.now()) {
            return Err("an obligation cannot be passed on after its deadline".into());
        }
        let right = Claim::new(act.from, Power::Perform, passing(creditor, action, act.to));
        chain::search(&mut engine, right)?
            .map_err(|why| refusal("this may not be passed on", why))?;
        let holds = engine.judge(condition, Bindings::of(condition))?;
        holds.map_err(|why| refusal("the new obligation would not hold", why))?;
        let action =
            deadline.map_or(action, |it| Term::node("by", [action, Term::Number(Unit::Time, it)]));
        Ok(Self { act, debt, action, condition, past })
    }

    pub(crate) fn carry_out(self, book: &mut Book<'_>, origin: Origin) -> Result<(), Reason> {
        let Self { act, debt: debt @ [from, creditor, task], action, condition, past } = self;
        let effect = act.effect.and_then(Term::text);
        if effect != Some("transform") {
            release(book, debt, Term::node("passed-to", [act.to]), origin)?.map_err(not_owed)?;
        }
        let to = if effect == Some("transform") { from } else { creditor };
        impose(book, act.to, Term::node("obligation", [to, action, condition]), &past, origin);
        if effect == Some("share") {
            let news = Term::node("inform", [Term::node("delegated", [task, act.to])]);
            impose(book, from, Term::node("obligation", [creditor, news, Term::TRUE]), &[], origin);
        }
        Ok(())
    }
}

/// The action of passing an obligation on to somebody, as a right names it.
pub(crate) fn passing(creditor: Term, action: Term, delegatee: Term) -> Term {
    Term::node("delegate", [Term::node("obligation", [creditor, action]), delegatee])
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

/// Ends the duties that fit a pattern, or else says why there are none.
pub(crate) fn release(
    book: &mut Book<'_>,
    pattern: Debt,
    why: Term,
    origin: Origin,
) -> Result<Verdict<()>, Reason> {
    let duties = Engine::new(book).duties(pattern)?;
    Ok(duties.map(|duties| {
        for Duty { debt: debt @ [who, to, action], entry, .. } in duties {
            book.discard(entry.key, |it| *it == entry && it.text.starts_with("owed("));
            let overdue = Term::node("overdue", debt);
            let is_this =
                |it: &Entry| clauses::read(it.text).is_ok_and(|it| Bindings::overlap(it, overdue));
            book.discard(clauses::key(overdue), is_this);
            book.effects.push(Effect::Disarm(Term::node("due", debt).written()));
            let record = Term::node(RELEASED, [who, to, action, why]);
            book.put(Key::new(RELEASED, [who, to]), record.written(), origin);
        }
    }))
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

/// Makes `overdue(WHO, TO, ACTION)` a fact of what is still owed, and tells both sides.
pub(crate) fn fall_due(book: &mut Book<'_>, alarm: Term) -> Result<(), Reason> {
    let (&[who, to, action], now) = (alarm.parts().1, book.stamp.time) else { return Ok(()) };
    let duties = Engine::new(book).duties([who, to, action])?.unwrap_or_default();
    for Duty { debt: debt @ [who, to, _], entry, .. } in
        duties.into_iter().filter(|it| it.deadline.is_some_and(|deadline| deadline <= now))
    {
        let overdue = Term::node("overdue", debt);
        // It is charged to whoever made the obligation, as that is.
        let origin = entry.origin.speaker().map_or(Origin::Recorded, Origin::Told);
        book.put(clauses::key(overdue), overdue.written(), origin);
        book.notify(who, overdue.written());
        book.notify(to, overdue.written());
    }
    Ok(())
}

/// A duration runs from when the obligation was made.
fn due(deadline: Term, made: i64) -> i64 {
    match deadline {
        Term::Number(Unit::Duration, time) => made.saturating_add(time),
        Term::Number(_, time) => time,
        _ => made,
    }
}
