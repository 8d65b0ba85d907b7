//! Chains of delegation, in which every link may put conditions on all who come after it.
//!
//! The search goes from the one who asks back towards a right that the policy grants, shortest
//! chains first. A link that nobody had the right to make leads nowhere, and so is never honoured.

use std::iter;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::{Bindings, Entry, Judge, Proof, Reason, Solution, Term, Text, Verdict};

/// What one may do about an action.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Power {
    /// Perform it.
    Perform,
    /// Let others perform it.
    Delegate,
    /// Let others delegate it.
    Redelegate,
}

/// Somebody, and what must be true of them.
#[derive(Clone, Copy, Debug)]
pub struct Party {
    /// A name or a variable.
    pub who: Term,
    /// The condition.
    pub condition: Term,
}

/// A right in the policy, or a delegation.
#[derive(Clone, Copy, Debug)]
pub struct Link {
    /// Who made it, unless it needs nobody's authority.
    pub from: Option<Text>,
    /// Who gets it.
    pub holder: Party,
    /// Everyone after the holder who passes it on.
    pub relay: Option<Party>,
    /// Whoever acts in the end.
    pub performer: Option<Party>,
    /// The action.
    pub action: Term,
    /// What the holder may do.
    pub powers: &'static [Power],
    /// The whole statement, whose variables these terms share.
    pub statement: Term,
    /// The same as it is kept.
    pub entry: Entry,
}

/// That somebody has a power, for the sake of those after them in a chain.
#[derive(Clone, Copy, Debug)]
pub struct Claim {
    /// Who.
    pub holder: Text,
    /// What power.
    pub power: Power,
    /// Over what action. It has no variables.
    pub action: Term,
    /// Who acts in the end, if anyone is to.
    pub performer: Option<Text>,
    /// The claim of the holder's delegatee.
    next: Option<&'static Claim>,
}

/// A link whose conditions hold for a claim.
#[derive(Clone)]
pub struct Use {
    /// The claim.
    pub claim: Claim,
    /// The link.
    pub link: Link,
    /// How they hold.
    pub solution: Solution,
}

/// A chain that holds.
pub struct Chain {
    /// Its links, the policy's first.
    pub uses: Vec<Use>,
    /// Why.
    pub proof: Proof,
}

/// Knows the links.
pub trait Links: Judge {
    /// How a proof writes a claim: `VERB(WHO, ACTION)`.
    const VERB: Text;

    /// Those that may bear on a claim, each with why it is void if it is.
    fn links(&mut self, claim: &Claim) -> Result<Vec<(Link, Option<Proof>)>, Reason>;

    /// Whether a chain that is whole stands, and what more that rests on.
    fn review(&mut self, uses: &[Use]) -> Result<Verdict<Vec<Proof>>, Reason>;
}

impl Claim {
    /// With nobody after the holder.
    pub fn new(holder: Text, power: Power, action: Term) -> Self {
        let performer = (power == Power::Perform).then_some(holder);
        Self { holder, power, action, performer, next: None }
    }

    /// The same from how it is written: `ACTION`, `delegate(ACTION)` or twice that.
    pub fn written(holder: Text, action: Term) -> Self {
        let inner =
            |term: Term| if let ("delegate", &[it]) = term.parts() { Some(it) } else { None };
        match inner(action).map(|once| (once, inner(once))) {
            None => Self::new(holder, Power::Perform, action),
            Some((action, None)) => Self::new(holder, Power::Delegate, action),
            Some((_, Some(action))) => Self::new(holder, Power::Redelegate, action),
        }
    }

    /// Whether somebody is the holder or comes later.
    pub fn involves(&self, name: Text) -> bool {
        self.holder == name || self.later().any(|it| it.holder == name)
    }

    /// What must be true of the one who delegated this.
    pub fn on(&self, delegator: Text) -> Self {
        let power = if self.power == Power::Perform { Power::Delegate } else { Power::Redelegate };
        Self { holder: delegator, power, next: Some(Box::leak(Box::new(*self))), ..*self }
    }

    /// Those after the holder who pass it on.
    fn relays(&self) -> impl Iterator<Item = Text> {
        self.later().filter(|it| it.power != Power::Perform).map(|it| it.holder)
    }

    fn later(&self) -> impl Iterator<Item = &'static Self> {
        iter::successors(self.next, |it| it.next)
    }

    fn term(&self, verb: Text) -> Term {
        let action = (0..self.power as u8).fold(self.action, |it, _| Term::node("delegate", [it]));
        Term::node(verb, [self.holder.into(), action])
    }
}

impl Link {
    /// Whether it is about a claim's holder and action at all.
    pub fn concerns(&self, claim: &Claim) -> bool {
        self.bind(claim).is_some()
    }

    /// Whether its conditions hold for a claim.
    pub fn admits(
        &self,
        judge: &mut impl Judge,
        claim: &Claim,
    ) -> Result<Verdict<Solution>, Reason> {
        let relay = self.relay.filter(|it| !it.who.is_variable() || it.condition != Term::TRUE);
        let mut proofs = Vec::new();
        for name in claim.relays().take_while(|_| relay.is_some()) {
            match self.admits_with(judge, claim, relay.zip(Some(name)))? {
                Ok(solution) => proofs.extend(solution.proofs),
                Err(why) => return Ok(Err(why)),
            }
        }
        let last = self.admits_with(judge, claim, None)?;
        Ok(last.map(|it| if proofs.is_empty() { it } else { Solution { proofs, ..it } }))
    }

    /// The parties' conditions are judged together, since they may share variables.
    fn admits_with(
        &self,
        judge: &mut impl Judge,
        claim: &Claim,
        relay: Option<(Party, Text)>,
    ) -> Result<Verdict<Solution>, Reason> {
        let Some(mut bindings) = self.bind(claim) else {
            return Ok(Err(self.entry.reject("it is about something else", [])));
        };
        let mut conditions = vec![self.holder.condition];
        for (party, name) in relay.into_iter().chain(self.performer.zip(claim.performer)) {
            if !bindings.unify(party.who, name.into()) {
                return Ok(Err(self.entry.reject(format!("it is not for {name}").leak(), [])));
            }
            conditions.push(party.condition);
        }
        Ok(match judge.judge(Term::all(conditions), bindings)? {
            Ok(solutions) => {
                solutions.into_iter().next().ok_or_else(|| self.entry.reject("false", []))
            }
            Err(why) => Err(self.entry.reject("a condition fails", [why])),
        })
    }

    fn bind(&self, claim: &Claim) -> Option<Bindings> {
        let mut bindings = Bindings::of(self.statement);
        (bindings.unify(self.holder.who, claim.holder.into())
            && bindings.unify(self.action, claim.action))
        .then_some(bindings)
    }
}

/// One claim that the search has come to.
struct Hop {
    claim: Claim,
    /// The hop that needs this one, and the link that made it so.
    needed_by: Option<(usize, Use)>,
    /// What has been tried for it.
    tried: Vec<Proof>,
}

/// A shortest chain that gives somebody a power, or else where each one breaks.
pub fn search<L: Links>(links: &mut L, claim: Claim) -> Result<Verdict<Chain>, Reason> {
    let mut hops = vec![Hop { claim, needed_by: None, tried: Vec::new() }];
    let mut reached = FxHashMap::<_, Vec<Claim>>::default();
    // Only one of these can close a circle, so most links need no walk along the chain.
    let mut met: FxHashSet<_> = claim.later().map(|it| it.holder).chain([claim.holder]).collect();
    let mut at = 0;
    while let Some(claim) = hops.get(at).map(|hop| hop.claim) {
        let mut tried = Vec::new();
        for (link, void) in links.links(&claim)? {
            if link.from == Some(claim.holder) || !link.concerns(&claim) {
                continue;
            }
            let is_circular = link.from.is_some_and(|it| met.contains(it) && claim.involves(it));
            let void =
                void.or_else(|| is_circular.then(|| link.entry.reject("it is circular", [])));
            match (void.map_or_else(|| try_link(links, link, claim), Err), link.from) {
                (Err(why), _) => tried.push(why),
                (Ok(root), None) => match complete(links, &hops, at, root)? {
                    Ok(chain) => return Ok(Ok(chain)),
                    Err(why) => tried.push(why),
                },
                (Ok(used), Some(delegator)) => {
                    let claim = claim.on(delegator);
                    let earlier = reached.entry((delegator, claim.power)).or_default();
                    // Fewer relays meet any conditions that more do.
                    let has_fewer =
                        |it: &Claim| it.relays().all(|a| claim.relays().any(|b| a == b));
                    if !earlier.iter().any(has_fewer) {
                        earlier.push(claim);
                        met.insert(delegator);
                        hops.push(Hop { claim, needed_by: Some((at, used)), tried: Vec::new() });
                    }
                }
            }
        }
        hops.get_mut(at).into_iter().for_each(|hop| hop.tried.append(&mut tried));
        at += 1;
    }
    Ok(Err(blame::<L>(&claim, hops)))
}

/// A delegation whose conditions cannot be decided is only void. Anybody can make one, so it must
/// not be able to stop the search.
fn try_link(judge: &mut impl Judge, link: Link, claim: Claim) -> Verdict<Use> {
    let void = |why: Text| Err(link.entry.reject(why, []));
    if !link.powers.contains(&claim.power) {
        return void(match claim.power {
            Power::Perform => "it gives only a right to delegate",
            Power::Delegate => "it gives no right to delegate",
            Power::Redelegate => "it gives no right to let others delegate",
        });
    }
    match link.admits(judge, &claim) {
        Ok(solution) => Ok(Use { claim, link, solution: solution? }),
        Err(undecided) => void(undecided.leak()),
    }
}

fn complete<L: Links>(
    links: &mut L,
    hops: &[Hop],
    mut at: usize,
    first: Use,
) -> Result<Verdict<Chain>, Reason> {
    let mut uses = vec![first.clone()];
    while let Some((next, used)) = hops.get(at).and_then(|hop| hop.needed_by.as_ref()) {
        uses.push(used.clone());
        at = *next;
    }
    let prove = |used: &Use, before: Vec<Proof>| {
        let reason = if used.link.from.is_some() { "by delegation" } else { "by right" };
        Proof::yes(used.claim.term(L::VERB), reason, [used.evidence(), before].concat())
    };
    Ok(links.review(&uses)?.map(|more| {
        let proof =
            uses.iter().skip(1).fold(prove(&first, more), |proof, it| prove(it, vec![proof]));
        Chain { uses, proof }
    }))
}

fn blame<L: Links>(claim: &Claim, mut hops: Vec<Hop>) -> Proof {
    let explain = |claim: &Claim, tried: Vec<Proof>| {
        let why =
            if tried.is_empty() { "no right or delegation gives it" } else { "no chain holds" };
        Proof::no(claim.term(L::VERB), why, tried)
    };
    while let Some(Hop { claim, needed_by, tried }) = hops.pop() {
        let why = explain(&claim, tried);
        let Some((later, used)) = needed_by.and_then(|(at, it)| Some((hops.get_mut(at)?, it)))
        else {
            return why;
        };
        later.tried.splice(..0, used.evidence().into_iter().chain([why]));
    }
    explain(claim, Vec::new())
}

impl Use {
    fn evidence(&self) -> Vec<Proof> {
        [&[self.link.entry.cite()], self.solution.proofs.as_slice()].concat()
    }
}
