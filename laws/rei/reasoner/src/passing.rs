//! How an obligation is passed on.

use lgi_logic::chain::{self, Claim, Power};
use lgi_logic::{Bindings, Book, Judge, Origin, Reason, Term, Unit};

use crate::acts::Act;
use crate::duties::{Debt, due, impose, not_owed, record_release, timed};
use crate::{Engine, refusal};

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
        let right = Claim::new(act.from, Power::Perform, action_of(creditor, action, act.to));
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
            // If the new obligation lapses, the old one is back.
            record_release(book, debt, Term::node("passed-to", [act.to]), condition, origin);
        }
        let to = if effect == Some("transform") { from } else { creditor };
        impose(book, act.to, Term::node("obligation", [to, action, condition]), &past, origin);
        let binds = Engine::new(book).duties([act.to, to, task])?;
        binds.map_err(|why| refusal("the new obligation would not hold", why))?;
        if effect == Some("share") {
            let news = Term::node("inform", [Term::node("delegated", [task, act.to])]);
            impose(book, from, Term::node("obligation", [creditor, news, Term::TRUE]), &[], origin);
        }
        Ok(())
    }
}

/// The action of passing an obligation on to somebody, as a right names it.
pub(crate) fn action_of(creditor: Term, action: Term, delegatee: Term) -> Term {
    Term::node("delegate", [Term::node("obligation", [creditor, action]), delegatee])
}
