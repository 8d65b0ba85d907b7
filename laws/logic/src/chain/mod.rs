//! Chains of delegation, in which every link may put conditions on all who come after it.

mod search;
mod stock;

use std::iter;

use crate::{
    Bindings, Book, Entry, Judge, Key, Origin, Proof, Reason, Slot, Solution, Term, Text, Verdict,
};
pub use search::search;

/// One principal's delegations to groups, of one kind of action. Every search for it looks at each.
const GROUP_DELEGATIONS: usize = 100;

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
    /// How they hold, in each of its [cases](Link::cases).
    pub solutions: Vec<Solution>,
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

    /// The statements that may give somebody a power over an action.
    fn entries(&mut self, holder: Text, action: Term) -> Result<Vec<Entry>, Reason>;

    /// On whose authority one rests, if it was told. This must not need to read it.
    fn delegator(entry: Entry) -> Option<Text> {
        entry.origin.speaker()
    }

    /// Reads one of them. With the link comes why it is void, if it is.
    fn link(
        &mut self,
        entry: Entry,
        holder: Text,
        action: Term,
    ) -> Result<Option<(Link, Option<Proof>)>, Reason>;

    /// Why a link that is not void cannot serve one claim, whatever its conditions.
    fn obstacle(&mut self, _link: &Link, _claim: &Claim) -> Result<Option<Text>, Reason> {
        Ok(None)
    }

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

    /// How its conditions hold in each of the [`cases`](Self::cases), if they hold in all.
    pub fn admits(
        &self,
        judge: &mut impl Judge,
        claim: &Claim,
    ) -> Result<Verdict<Vec<Solution>>, Reason> {
        Ok(self.cases(judge, claim)?.into_iter().collect())
    }

    /// Judges its conditions once for each relay, if it cares who they are. If there is none, or
    /// the performer is still to come, a last case is with no relay.
    pub fn cases(
        &self,
        judge: &mut impl Judge,
        claim: &Claim,
    ) -> Result<Vec<Verdict<Solution>>, Reason> {
        let is_loose = |who| {
            self.statement.variables().into_iter().filter(|&it| Term::Variable(it) == who).count()
                == 1
        };
        let relay = self.relay.filter(|it| it.condition != Term::TRUE || !is_loose(it.who));
        let mut cases: Vec<_> =
            claim.relays().map_while(|name| Some(Some((relay?, name)))).collect();
        if cases.is_empty() || claim.performer.is_none() {
            // A holder who lets the performer act is the one whom the performer's condition may mean.
            let stand_in = relay.filter(|it| it.who.is_variable() && claim.performer.is_some());
            cases.push(stand_in.map(|it| (Party { condition: Term::TRUE, ..it }, claim.holder)));
        }
        cases.into_iter().map(|relay| self.admits_with(judge, claim, relay)).collect()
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

impl Party {
    /// Refuses a holder that was more likely meant as a name than as everybody.
    pub fn check_holder(self) -> Result<(), Reason> {
        match self.who {
            Term::Variable(it)
                if it.name.len() > 2
                    && !it.name.starts_with('_')
                    && !["Anyone", "Anybody", "Who"].contains(&it.name)
                    && !self.condition.variables().contains(&it) =>
            {
                Err(format!(
                    "`{0}` is a variable, so this is for anybody; write '{0}' for a name, or else Anyone",
                    it.name
                ))
            }
            _ => Ok(()),
        }
    }
}

/// Checks that a principal may have one more delegation under a key, which starts with its holder.
pub fn check_room(book: &Book<'_>, key: Key, origin: Origin) -> Result<(), Reason> {
    let (Origin::Told(_), [Slot::Open, _]) = (origin, key.about) else { return Ok(()) };
    if book.select(key).iter().filter(|it| it.origin == origin).count() >= GROUP_DELEGATIONS {
        return Err(format!(
            "one principal may delegate one kind of action to {GROUP_DELEGATIONS} groups"
        ));
    }
    Ok(())
}
