//! When-delegations. One is judged once, with the whole chain behind it, and then kept as a right
//! that needs no chain. It keeps what that chain asks of those who are still to come.

use lgi_logic::chain::{self, Claim, Power, Use};
use lgi_logic::{Bindings, Book, Entry, Key, Origin, Reason, Term, Text};

use crate::acts::Act;
use crate::rights::step;
use crate::rule::Rule;
use crate::{Engine, operators, refusal, requests};

pub(crate) fn delegate(book: &mut Book<'_>, act: Act, origin: Origin) -> Result<(), Reason> {
    let right = act.right()?;
    let is_plain = right.action.is_ground() && !operators::is_composed(right.action);
    let to = act
        .to
        .text()
        .filter(|_| is_plain)
        .ok_or("a when-delegation is of one plain action, with no variable")?;
    let entry = Entry { key: Key::ALL, text: act.term().written(), origin, stamp: book.stamp };
    let (claim, link) = (Claim::new(to, power(&right), right.action), right.link(entry, &[]));

    let mut engine = Engine { plain_only: true, ..Engine::new(book) };
    let invalid = |why| refusal("this does not hold now", why);
    let solutions = link.admits(&mut engine, &claim)?.map_err(invalid)?;
    let mut uses = chain::search(&mut engine, claim.on(act.from))?.map_err(invalid)?.uses;
    uses.push(Use { claim, link, solutions });

    let granted = reduce(&uses, to, &right).ok_or("the chain leaves nobody who could use this")?;
    requests::answer_by_delegating(book, act, &right);
    book.put(right.key(), granted.written(), origin);
    Ok(())
}

/// The most that a right lets its holder do.
pub(crate) fn power(right: &Rule) -> Power {
    match right.layers.len() {
        0 => Power::Perform,
        1 => Power::Delegate,
        _ => Power::Redelegate,
    }
}

/// Whether somebody holds a link, or delegated on the way to it.
pub(crate) fn has_passed(used: &Use, name: Text) -> bool {
    let past = Rule::of(used.link.statement).map_or(&[][..], |it| it.past);
    used.claim.holder == name
        || past.iter().any(|step| step.parts().1.first() == Some(&name.into()))
}

/// `granted(RULE, [STEP…])`, where the rule has the names of the one at the root.
fn reduce(uses: &[Use], to: Text, right: &Rule) -> Option<Term> {
    let (performer, relay) = (Term::variable(0, "Performer"), Term::variable(1, "Delegator"));
    let (mut bindings, mut steps) = (Bindings::of(relay), Vec::new());
    let mut conditions = [Vec::new(), Vec::new()];
    for Use { claim, link, solutions } in uses {
        let rule = Rule::of(link.statement)?;
        steps.extend(rule.past);
        steps.push(step(link.from, claim.holder, !rule.layers.is_empty()));
        // The relays so far have each tied some variables down. The last case is for those to come.
        let (to_come, so_far) = solutions.split_last()?;
        let is_wanted = right.layers.len() == 2 || so_far.is_empty();
        let cases = so_far.iter().map(|it| (it, 1)).chain(is_wanted.then_some((to_come, 2)));
        for (solution, parties) in cases {
            let parties =
                link.performer.into_iter().chain(link.relay).take(right.layers.len().min(parties));
            let parties = Term::list(
                parties.map(|it| Term::list([it.who, it.condition])).collect::<Vec<_>>(),
            );
            let parties = bindings.import(solution.bindings.resolve(parties).canonical()).parts().1;
            for ((party, role), conditions) in
                parties.iter().zip([performer, relay]).zip(&mut conditions)
            {
                let &[who, condition] = party.parts().1 else { return None };
                bindings.unify(who, role).then(|| conditions.push(condition))?;
            }
        }
    }
    let layers = [performer, relay].into_iter().zip(conditions).take(right.layers.len());
    let action = layers.fold(right.action, |action, (who, conditions)| {
        Term::node("delegate", [Term::node("right", [who, action, Term::all(conditions)])])
    });
    let mut rule =
        Term::node("has", [to.into(), Term::node("right", [to.into(), action, Term::TRUE])]);
    if let names @ [_, ..] = Rule::of(uses.first()?.link.statement)?.names {
        rule = Term::node("rule", [names, &[rule]].concat());
    }
    Some(bindings.resolve(Term::node("granted", [rule, Term::list(steps)])))
}
