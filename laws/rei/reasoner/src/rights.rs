//! The links of Rei's chains: rights and delegations, unless they are revoked, used up or
//! outweighed by a prohibition.

use lgi_logic::chain::Power::{Delegate, Perform, Redelegate};
use lgi_logic::chain::{Claim, Link, Links, Use};
use lgi_logic::{Bindings, Entry, Key, Origin, Proof, Reason, Stamp, Term, Text, Verdict, clauses};

use crate::rule::{self, Rule};
use crate::{Engine, operators};

/// The one to whom something is owed decides who may pass it on.
const CREDITOR: Text = "has(Creditor, right(Creditor, delegate(obligation(Creditor, _), _), true))";
/// What `implicit(obligations)` stands for.
const DEBTOR: Text = "has(Anyone, right(Anyone, delegate(obligation(_, _), _), true))";
/// Stands for every delegator and for the policy. It is nobody's name.
pub(crate) const ALL: Text = "";

impl Links for Engine<'_> {
    const VERB: Text = "can";

    fn entries(&mut self, holder: Text, action: Term) -> Result<Vec<Entry>, Reason> {
        let mut entries = self.book.find(Key::new("right", [holder.into(), action]));
        if let ("delegate", [_, _]) = action.parts() {
            let debtor = self.fact("implicit", &["obligations".into()])?.and(Some(DEBTOR));
            let built_in = |text| Entry {
                key: Key::ALL,
                text,
                origin: Origin::Recorded,
                stamp: self.book.stamp,
            };
            entries.extend(debtor.into_iter().chain([CREDITOR]).map(built_in));
        }
        Ok(entries)
    }

    fn delegator(entry: Entry) -> Option<Text> {
        entry.origin.speaker().filter(|_| !entry.text.starts_with("granted("))
    }

    fn link(
        &mut self,
        entry: Entry,
        holder: Text,
        action: Term,
    ) -> Result<Option<(Link, Option<Proof>)>, Reason> {
        let rule = Rule::of(clauses::read(entry.text)?)
            .filter(|it| operators::mentions(it.action, action));
        let Some(mut rule) = rule else { return Ok(None) };
        // A when-delegation was judged for the powers that it names, and for no others.
        let is_implicit =
            rule.past.is_empty() && self.fact("implicit", &["rights".into()])?.is_some();
        let powers: &[_] = match (rule.layers.len(), is_implicit || entry.text == CREDITOR) {
            (0, false) => &[Perform],
            (0, true) => &[Perform, Delegate, Redelegate],
            (1, false) => &[Delegate],
            _ => &[Delegate, Redelegate],
        };
        if operators::is_composed(rule.action) {
            rule.action = action;
        }
        let mut void = None;
        for &step in rule.past.iter().chain([&step(rule.from, holder, !rule.layers.is_empty())]) {
            void = void.or(self.revocation(step, action, entry.stamp)?);
        }
        Ok(Some((
            rule.link(entry, powers),
            void.map(|it| entry.reject("it has been revoked", [it.cite()])),
        )))
    }

    fn obstacle(&mut self, link: &Link, claim: &Claim) -> Result<Option<Text>, Reason> {
        let Some(rule) = Rule::of(link.statement) else { return Ok(None) };
        let mut delegators = rule.past.iter().filter_map(|step| step.parts().1.first()?.text());
        Ok(if delegators.any(|it| claim.involves(it)) {
            Some("it is circular")
        } else if !operators::is_composed(rule.action) {
            None
        } else if self.plain_only {
            Some("a when-delegation cannot rest on a right that has operators")
        } else {
            let is_used_up = claim.performer.is_some()
                && operators::after(self.book, link.entry, &rule, claim)?.is_empty();
            is_used_up.then_some("it does not allow this as the next action")
        })
    }

    /// The right at the root stands for the whole chain against each prohibition along it.
    fn review(&mut self, uses: &[Use]) -> Result<Verdict<Vec<Proof>>, Reason> {
        let root = uses.first().and_then(|it| Rule::of(it.link.statement));
        let (names, mut proofs) = (root.map_or(&[][..], |it| it.names), Vec::new());
        for Use { claim, link: used, .. } in uses {
            for (entry, ban) in
                rule::find(self.book, "prohibition", [claim.holder.into(), claim.action])?
            {
                let link = ban.link(entry, &[]);
                let bans_this = match (ban.layers.len(), claim.power) {
                    // Whoever may not act may not pass on a right to act.
                    (0, _) => used.performer.is_none(),
                    (1, power) => power != Perform,
                    (_, power) => power == Redelegate,
                };
                if !bans_this || !link.concerns(claim) {
                    continue;
                }
                let Some(solution) = link.cases(self, claim)?.into_iter().find_map(Result::ok)
                else {
                    continue;
                };
                match self.prevails([names, ban.names], claim.holder, claim.action)? {
                    Ok(why) => proofs.push(entry.reject("it gives way", [why])),
                    Err(why) => {
                        let premises = solution.proofs.into_iter().chain(why);
                        return Ok(Err(
                            entry.reject("it forbids this", premises.collect::<Vec<_>>())
                        ));
                    }
                }
            }
        }
        Ok(Ok(proofs))
    }
}

impl Engine<'_> {
    /// One that came after a [`step`] was made, from its delegator or from anyone with the right.
    fn revocation(&self, step: Term, action: Term, made: Stamp) -> Result<Option<Entry>, Reason> {
        let &[from, holder, power] = step.parts().1 else { return Ok(None) };
        for reach in [ALL.into(), from].into_iter().filter(|it: &Term| it.text().is_some()) {
            let revocations = self
                .book
                .mentions(Key::RETRACTED, reach)
                .then(|| self.book.find(revocations(reach, holder)));
            for entry in revocations.unwrap_or_default().into_iter().filter(|it| it.stamp > made) {
                let &[_, to, right, _] = clauses::read(entry.text)?.parts().1 else { continue };
                let revokes = |it: Rule| {
                    it.layers.is_empty() == (power == "perform".into())
                        && operators::mentions(it.action, action)
                };
                if Bindings::overlap(to, holder)
                    && Rule::of(Term::node("has", [to, right])).is_some_and(revokes)
                {
                    return Ok(Some(entry));
                }
            }
        }
        Ok(None)
    }
}

/// The key of the revocations of what one delegator, or [`ALL`], has given. So those that a stranger
/// makes are never read.
pub(crate) fn revocations(delegator: Term, holder: Term) -> Key {
    Key::new(Key::RETRACTED, [holder, "revoked".into()]).by(delegator)
}

/// One link of a chain, as far as a revocation cares: `link(FROM, HOLDER, perform or delegate)`.
pub(crate) fn step(from: Option<Text>, holder: Text, delegates: bool) -> Term {
    let power = if delegates { "delegate" } else { "perform" };
    Term::node(
        "link",
        [from.map_or_else(|| Term::list([]), Term::Text), holder.into(), power.into()],
    )
}
