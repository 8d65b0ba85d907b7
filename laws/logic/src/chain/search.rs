//! The search goes from the one who asks back towards a right that the policy grants, shortest
//! chains first. A link that nobody had the right to make leads nowhere, and so is never honoured.

use rustc_hash::{FxHashMap, FxHashSet};

use super::stock::{Held, Stock};
use super::{Chain, Claim, Link, Links, Power, Use};
use crate::{Entry, Proof, Reason, Text, Verdict};

/// A shortest chain that gives somebody a power, or else where each one breaks.
pub fn search<L: Links>(links: &mut L, claim: Claim) -> Result<Verdict<Chain>, Reason> {
    let mut search = Search {
        stock: Stock::new(links, claim.action),
        hops: vec![Hop { claim, needed_by: None, tried: Vec::new() }],
        reached: FxHashMap::default(),
        met: claim.later().map(|it| it.holder).chain([claim.holder]).collect(),
    };
    let mut at = 0;
    while let Some(claim) = search.hops.get(at).map(|hop| hop.claim) {
        for held in search.stock.held_by(claim.holder)? {
            match search.follow(at, claim, held)? {
                Some(Ok(chain)) => return Ok(Ok(chain)),
                Some(Err(why)) => {
                    search.hops.get_mut(at).into_iter().for_each(|it| it.tried.push(why))
                }
                None => {}
            }
        }
        at += 1;
    }
    Ok(Err(blame::<L>(&claim, search.hops)))
}

struct Search<'a, L> {
    stock: Stock<'a, L>,
    hops: Vec<Hop>,
    reached: FxHashMap<(Text, Power), Vec<Claim>>,
    /// Only one of these can close a circle, so most links need no walk along the chain.
    met: FxHashSet<Text>,
}

/// One claim that the search has come to.
struct Hop {
    claim: Claim,
    /// The hop that needs this one, and the link that made it so. One whose maker has no standing
    /// is unread, and is followed only to explain a no.
    needed_by: Option<(usize, Result<Use, Entry>)>,
    /// What has been tried for it.
    tried: Vec<Proof>,
}

impl<L: Links> Search<'_, L> {
    /// Gives a whole chain or a dead end, or nothing if the link leads on or is beside the point.
    fn follow(
        &mut self,
        at: usize,
        claim: Claim,
        held: &Held,
    ) -> Result<Option<Verdict<Chain>>, Reason> {
        if let Some(delegator) = L::delegator(held.entry)
            && !self.stock.has_standing(delegator)?
        {
            if self.met.insert(delegator) {
                let needed_by = Some((at, Err(held.entry)));
                self.hops.push(Hop { claim: claim.on(delegator), needed_by, tried: Vec::new() });
            }
            return Ok(None);
        }
        let read = self.stock.read(held)?.filter(|(link, _)| link.from != Some(claim.holder));
        let used = match read {
            None => return Ok(None),
            Some((_, Some(void))) => Err(void),
            Some((link, None)) => self.try_link(link, claim)?,
        };
        match used.map(|used| (used.link.from, used)) {
            Err(why) => Ok(Some(Err(why))),
            Ok((None, root)) => self.complete(at, root),
            Ok((Some(delegator), used)) => {
                let claim = claim.on(delegator);
                let earlier = self.reached.entry((delegator, claim.power)).or_default();
                // Fewer relays meet any conditions that more do.
                if !earlier.iter().any(|it| it.relays().all(|a| claim.relays().any(|b| a == b))) {
                    earlier.push(claim);
                    self.met.insert(delegator);
                    self.hops.push(Hop {
                        claim,
                        needed_by: Some((at, Ok(used))),
                        tried: Vec::new(),
                    });
                }
                Ok(None)
            }
        }
    }

    /// A link whose conditions cannot be decided is only void, and does not stop the search.
    fn try_link(&mut self, link: Link, claim: Claim) -> Result<Verdict<Use>, Reason> {
        let why = if !link.powers.contains(&claim.power) {
            match claim.power {
                Power::Perform => "it gives only a right to delegate",
                Power::Delegate => "it gives no right to delegate",
                Power::Redelegate => "it gives no right to let others delegate",
            }
        } else if link.from.is_some_and(|it| self.met.contains(it) && claim.involves(it)) {
            "it is circular"
        } else if let Some(obstacle) = self.stock.links.obstacle(&link, &claim)? {
            obstacle
        } else {
            match link.admits(self.stock.links, &claim) {
                Ok(verdict) => return Ok(verdict.map(|solutions| Use { claim, link, solutions })),
                Err(undecided) => undecided.leak(),
            }
        };
        Ok(Err(link.entry.reject(why, [])))
    }

    fn complete(&mut self, mut at: usize, root: Use) -> Result<Option<Verdict<Chain>>, Reason> {
        let mut uses = vec![root.clone()];
        while let Some((next, used)) = self.hops.get(at).and_then(|hop| hop.needed_by.as_ref()) {
            let Ok(used) = used else { return Ok(None) };
            uses.push(used.clone());
            at = *next;
        }
        let prove = |used: &Use, before: Vec<Proof>| {
            let reason = if used.link.from.is_some() { "by delegation" } else { "by right" };
            Proof::yes(used.claim.term(L::VERB), reason, [evidence(used), before].concat())
        };
        Ok(Some(self.stock.links.review(&uses)?.map(|more| {
            let proof =
                uses.iter().skip(1).fold(prove(&root, more), |proof, it| prove(it, vec![proof]));
            Chain { uses, proof }
        })))
    }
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
        let before = used.map_or_else(|unread| vec![unread.cite()], |used| evidence(&used));
        later.tried.splice(..0, before.into_iter().chain([why]));
    }
    explain(claim, Vec::new())
}

/// The link, and what its conditions rest on in any case.
fn evidence(used: &Use) -> Vec<Proof> {
    let mut seen = FxHashSet::default();
    let proofs = used.solutions.iter().flat_map(|it| &it.proofs).copied();
    [used.link.entry.cite()]
        .into_iter()
        .chain(proofs.filter(|it| seen.insert(it.identity())))
        .collect()
}
