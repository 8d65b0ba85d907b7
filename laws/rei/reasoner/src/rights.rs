//! The links of Rei's chains: rights and delegations, unless they are revoked, used up or
//! outweighed by a prohibition.

use lgi_logic::chain::Power::{Delegate, Perform, Redelegate};
use lgi_logic::chain::{Claim, Link, Links, Power, Use};
use lgi_logic::{Bindings, Entry, Key, Origin, Proof, Reason, Stamp, Term, Text, Verdict, clauses};

use crate::rule::{self, Rule};
use crate::{Engine, operators};

/// The one to whom something is owed decides who may pass it on.
const CREDITOR: Text = "has(Creditor, right(Creditor, delegate(obligation(Creditor, _), _), true))";
/// What `implicit(obligations)` stands for.
const DEBTOR: Text = "has(Anyone, right(Anyone, delegate(obligation(_, _), _), true))";
const EVERY_POWER: &[Power] = &[Perform, Delegate, Redelegate];

impl Links for Engine<'_> {
    const VERB: Text = "can";

    fn links(&mut self, claim: &Claim) -> Result<Vec<(Link, Option<Proof>)>, Reason> {
        let mut links = self.built_in_links(claim)?;
        let is_implicit = self.fact("implicit", &["rights".into()])?.is_some();
        for (entry, mut rule) in
            rule::find(self.book, "right", [claim.holder.into(), claim.action])?
        {
            // A when-delegation was judged for the powers that it names, and for no others.
            let powers: &[_] = match (rule.layers.len(), is_implicit && rule.past.is_empty()) {
                (0, false) => &[Perform],
                (0, true) => EVERY_POWER,
                (1, false) => &[Delegate],
                _ => &[Delegate, Redelegate],
            };
            if operators::mentions(rule.action, claim.action) {
                let void = self.void(entry, &rule, claim)?;
                if operators::is_composed(rule.action) {
                    rule.action = claim.action;
                }
                links.push((rule.link(entry, powers), void));
            }
        }
        Ok(links)
    }

    /// The right at the root stands for the whole chain against each prohibition along it.
    fn review(&mut self, uses: &[Use]) -> Result<Verdict<Vec<Proof>>, Reason> {
        let root = uses.first().and_then(|it| Rule::of(it.link.statement));
        let (names, mut proofs) = (root.map_or(&[][..], |it| it.names), Vec::new());
        for Use { claim, .. } in uses {
            for (entry, ban) in
                rule::find(self.book, "prohibition", [claim.holder.into(), claim.action])?
            {
                let link = ban.link(entry, &[]);
                let bans_this = match (ban.layers.len(), claim.power) {
                    (0, power) => power == Perform,
                    (1, power) => power != Perform,
                    (_, power) => power == Redelegate,
                };
                if !bans_this || !link.concerns(claim) {
                    continue;
                }
                let Ok(solution) = link.admits(self, claim)? else { continue };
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
    fn built_in_links(&mut self, claim: &Claim) -> Result<Vec<(Link, Option<Proof>)>, Reason> {
        let ("delegate", [_, _]) = claim.action.parts() else { return Ok(Vec::new()) };
        let debtor =
            self.fact("implicit", &["obligations".into()])?.and(Some((DEBTOR, &[Perform][..])));
        let mut links = Vec::new();
        for (text, powers) in debtor.into_iter().chain([(CREDITOR, EVERY_POWER)]) {
            let entry =
                Entry { key: Key::ALL, text, origin: Origin::Recorded, stamp: self.book.stamp };
            links.extend(Rule::of(clauses::read(text)?).map(|it| (it.link(entry, powers), None)));
        }
        Ok(links)
    }

    fn void(&self, entry: Entry, rule: &Rule, claim: &Claim) -> Result<Option<Proof>, Reason> {
        let own = step(rule.from, claim.holder, !rule.layers.is_empty());
        for &step in rule.past.iter().chain([&own]) {
            if let Some(revocation) = self.revocation(step, claim.action, entry.stamp)? {
                return Ok(Some(entry.reject("it has been revoked", [revocation.cite()])));
            }
        }
        let mut delegators = rule.past.iter().filter_map(|step| step.parts().1.first()?.text());
        let why = if delegators.any(|it| claim.involves(it)) {
            "it is circular"
        } else if !operators::is_composed(rule.action) {
            return Ok(None);
        } else if self.plain_only {
            "a when-delegation cannot rest on a right that has operators"
        } else if claim.performer.is_some()
            && operators::after(self.book, entry, rule, claim)?.is_empty()
        {
            "it does not allow this as the next action"
        } else {
            return Ok(None);
        };
        Ok(Some(entry.reject(why, [])))
    }

    /// One that came after a [`step`] was made, from its delegator or from anyone with the right.
    fn revocation(&self, step: Term, action: Term, made: Stamp) -> Result<Option<Entry>, Reason> {
        let &[from, holder, power] = step.parts().1 else { return Ok(None) };
        let revokes = |(entry, revocation): &(Entry, Term)| {
            let &[by, to, right, reach] = revocation.parts().1 else { return false };
            Rule::of(Term::node("has", [to, right])).is_some_and(|it| {
                entry.stamp > made
                    && (by == from || reach == "all".into())
                    && it.layers.is_empty() == (power == "perform".into())
                    && Bindings::overlap(to, holder)
                    && operators::mentions(it.action, action)
            })
        };
        let revocations = clauses::find(self.book, Key::new(Key::RETRACTED, [holder, Term::ANY]))?;
        Ok(revocations.into_iter().find(revokes).map(|(entry, _)| entry))
    }
}

/// One link of a chain, as far as a revocation cares: `link(FROM, HOLDER, perform or delegate)`.
pub(crate) fn step(from: Option<Text>, holder: Text, delegates: bool) -> Term {
    let power = if delegates { "delegate" } else { "perform" };
    Term::node(
        "link",
        [from.map_or_else(|| Term::list([]), Term::Text), holder.into(), power.into()],
    )
}
