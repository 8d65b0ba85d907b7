//! What an invariant looks at.

use std::fmt;
use std::marker::PhantomData;

use lgi_abi::term::Items;
use lgi_abi::{Audit, Fact, FactKind, Lineage, Pattern, Wire};

use crate::context::Host;
use crate::state::Source;
use crate::{
    Address, Alias, Cause, Counter, Decode, Encode, LawId, Lookup, Outcome, Portal, PublicKey,
    Term, Text,
};

/// Something that must be true of a law's community after every event, whatever refines the law.
/// List it in `#[law(invariants = […])]`; its name is the function's.
pub type Invariant = fn(&Community) -> Outcome;

/// The agents under a law or a refinement of it, and all that has happened at them.
///
/// Each list holds the terms that fit `T`, and passes over the rest.
#[derive(Clone, Copy)]
pub struct Community(&'static Facts);

struct Facts {
    host: Host,
    audit: Audit<'static>,
    /// By kind, all but the other agents.
    inside: [Vec<Fact<'static>>; FactKind::COUNT],
    outside: Vec<Fact<'static>>,
}

impl Community {
    /// Milliseconds since 1970.
    pub fn now(&self) -> u64 {
        self.0.audit.now
    }

    /// Every agent, with those that have ended and left a saved state.
    pub fn agents(&self) -> impl Iterator<Item = Member> + use<> {
        self.records::<Term>(FactKind::Agent).map(|record| record.agent)
    }

    /// The id of the law whose invariant this is.
    pub fn law(&self) -> LawId {
        self.0.audit.law
    }

    /// The agents under other laws, with the terms that their levels share.
    pub fn outsiders(&self) -> impl Iterator<Item = Member> + use<> {
        let all = *self;
        self.0.outside.iter().map(move |fact| Member { all, fact })
    }

    /// The agent at an address, under this law or any other.
    pub fn agent(&self, address: Address) -> Option<Member> {
        let fact = self
            .facts(FactKind::Agent)
            .chain(&self.0.outside)
            .find(|fact| fact.home == address.0)?;
        Some(Member { all: *self, fact })
    }

    /// Every agent that has had an address. A record's peer is one of them, and need not be the
    /// present one. Those that have ended show no state.
    pub fn holders(&self, address: Address) -> impl Iterator<Item = Member> + use<> {
        let all = *self;
        let facts =
            all.facts(FactKind::Agent).chain(&all.0.outside).chain(all.facts(FactKind::Ended));
        facts.filter(move |fact| fact.home == address.0).map(move |fact| Member { all, fact })
    }

    /// The sum of a counter over every agent.
    pub fn total(&self, counter: Counter) -> i128 {
        self.agents().map(|agent| agent.sum(counter)).sum()
    }

    /// This law's pending obligations. Each is `at` the time when it is due.
    pub fn obligations<T: Decode>(&self) -> Records<T> {
        self.records(FactKind::Owes)
    }

    /// What has been forwarded or released, and has neither arrived nor had its exception.
    pub fn in_flight<T: Decode>(&self) -> Records<T> {
        self.records(FactKind::InFlight)
    }

    /// The same from agents under other laws.
    pub fn in_flight_outside<T: Decode>(&self) -> Records<T> {
        self.records(FactKind::InFlightOutside)
    }

    /// Each attribute that an actor presented about itself, and that the law took.
    pub fn certified<T: Decode>(&self) -> Records<T> {
        self.records(FactKind::Certified)
    }

    /// What actors sent, and their law accepted.
    pub fn sent<T: Decode>(&self) -> Records<T> {
        self.records(FactKind::Sent)
    }

    /// What was forwarded or released, whatever became of it.
    pub fn forwarded<T: Decode>(&self) -> Records<T> {
        self.records(FactKind::Forwarded)
    }

    /// What arrived, from any law, and was accepted.
    pub fn arrived<T: Decode>(&self) -> Records<T> {
        self.records(FactKind::Arrived)
    }

    /// What was forwarded or released, and came back as an exception.
    pub fn returned<T: Decode>(&self) -> Records<T> {
        self.records(FactKind::Returned)
    }

    /// What was put in an actor's mailbox.
    pub fn delivered<T: Decode>(&self) -> Records<T> {
        self.records(FactKind::Delivered)
    }

    fn records<T>(&self, kind: FactKind) -> Records<T> {
        Records { all: *self, life: None, rest: self.facts(kind), term: PhantomData }
    }

    fn facts(&self, kind: FactKind) -> std::slice::Iter<'static, Fact<'static>> {
        self.0.inside.get(kind as usize).map(|facts| facts.iter()).unwrap_or_default()
    }
}

/// An agent's address and control state, as this law sees them. It shows as its address.
#[derive(Clone, Copy)]
pub struct Member {
    all: Community,
    fact: &'static Fact<'static>,
}

impl Member {
    /// Where it is.
    pub fn address(self) -> Address {
        Address(self.fact.home)
    }

    /// As [`Context::get`](crate::Context::get).
    pub fn get<L: Lookup>(self, what: L) -> L::Value {
        what.lookup(&self)
    }

    /// Whether any term matches.
    pub fn has(self, pattern: impl Encode) -> bool {
        self.first(pattern.to_term()).is_some()
    }

    /// Every term that matches.
    pub fn find<P: Encode>(self, pattern: P) -> impl Iterator<Item = Term> + use<P> {
        self.matching(pattern.to_term())
    }

    /// How many terms match.
    pub fn count(self, pattern: impl Encode) -> usize {
        self.matching(pattern.to_term()).count()
    }

    /// The sum of every term of a counter's functor, whatever its key and even below zero. The
    /// state is a bag, so a faulty law can hold more than [`get`](Self::get) shows.
    pub fn sum(self, counter: Counter) -> i128 {
        self.matching(counter.to_term()).filter_map(|term| term.last_integer()).sum()
    }

    /// Whether it is the agent that `alias` names.
    pub fn is(self, alias: Alias) -> bool {
        alias.names(&self, self.fact.home, self.fact.key)
    }

    /// Whether it is under this law, or a refinement of it.
    pub fn is_inside(self) -> bool {
        self.fact.is_inside
    }

    /// Whether it is under the law of `portal`, or a refinement of that.
    pub fn conforms(self, portal: Portal) -> bool {
        let law = self.setting(portal.0);
        matches!((law, self.chain()), (Some(lgi_abi::Setting::Portal(law)), Some(chain)) if chain.conforms(law))
    }

    /// As [`Context::path`](crate::Context::path).
    pub fn path(self) -> Text {
        self.chain().map_or("", |chain| chain.path)
    }

    /// Whether both have the very same chain.
    pub fn shares_law_with(self, other: Self) -> bool {
        self.fact.chain == other.fact.chain
    }

    /// The key that its actor proved.
    pub fn key(self) -> Option<PublicKey> {
        self.fact.key
    }

    fn chain(self) -> Option<&'static Lineage<'static>> {
        self.all.0.audit.chains.get(self.fact.chain as usize)
    }

    fn matching(self, pattern: Term) -> impl Iterator<Item = Term> {
        let pattern = Pattern::from(pattern);
        Matches { rest: self.fact.state, pattern, prefix: pattern.around_wildcard().0 }
    }
}

struct Matches {
    rest: &'static [u8],
    pattern: Pattern<'static>,
    /// Every match starts with this, which is far quicker to test.
    prefix: &'static [u8],
}

impl Iterator for Matches {
    type Item = Term;

    #[inline(never)]
    fn next(&mut self) -> Option<Term> {
        let mut terms = std::iter::from_fn(|| Term::take(&mut self.rest));
        terms.find(|term| term.as_bytes().starts_with(self.prefix) && self.pattern.matches(*term))
    }
}

impl Source for Member {
    fn first(&self, pattern: Term) -> Option<Term> {
        self.matching(pattern).next()
    }

    fn every(&self, pattern: Term) -> impl Iterator<Item = Term> {
        self.matching(pattern)
    }

    fn setting(&self, name: &str) -> Option<lgi_abi::Setting<'static>> {
        Wire::take(&mut self.all.0.host.setting(name)).flatten()
    }
}

impl fmt::Display for Member {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.address().fmt(f)
    }
}

/// A message, an attribute or an obligation at one agent.
#[derive(Clone, Copy)]
pub struct Record<T> {
    /// What it says.
    pub term: T,
    /// Where it is or was: the receiver for an arrival or a delivery, and otherwise the sender. In
    /// a record of the past, this is the agent as it was just before the event.
    pub agent: Member,
    /// The agent at the other end, if there is one, and otherwise this one.
    pub peer: Address,
    /// When it happened, in milliseconds since 1970.
    pub at: u64,
}

impl<T> Record<T> {
    /// As [`Context::sender_label`](crate::Context::sender_label), for a message that was forwarded,
    /// is in flight, has arrived or was delivered.
    pub fn label<L: Decode>(&self) -> Option<L> {
        Items::new(self.agent.fact.labels).find_map(L::decode)
    }

    /// Whether a refinement forwarded, released or delivered it, and not this law or a superior.
    pub fn is_by_refinement(&self) -> bool {
        self.agent.fact.by_refinement
    }

    /// Whether a superior did, or ruled on the send or the arrival without asking this law.
    pub fn is_by_superior(&self) -> bool {
        self.agent.fact.by_superior
    }

    /// Whether a message may leave for a law under another root.
    pub fn is_abroad(&self) -> bool {
        self.agent.fact.abroad
    }

    /// Why a message came back.
    pub fn cause(&self) -> Option<Cause> {
        self.agent.fact.cause
    }

    /// Whether an attribute came in a certificate that cannot be presented again.
    pub fn is_single_use(&self) -> bool {
        self.agent.fact.single_use
    }
}

/// Records of one kind, those of the past oldest first.
pub struct Records<T> {
    all: Community,
    life: Option<u32>,
    rest: std::slice::Iter<'static, Fact<'static>>,
    term: PhantomData<T>,
}

impl<T: Decode> Records<T> {
    /// Only those at one agent, and at any whose saved state it got.
    pub fn at(self, agent: Member) -> Self {
        Self { life: Some(agent.fact.life), ..self }
    }

    /// How many have a term that passes a test.
    pub fn tally(self, test: impl Fn(T) -> bool) -> usize {
        self.map(|record| usize::from(test(record.term))).sum()
    }

    /// Adds up an amount of each.
    pub fn total<N: Into<i128>>(self, amount: impl Fn(T) -> N) -> i128 {
        self.map(|record| amount(record.term).into()).sum()
    }
}

impl<T: Decode> Iterator for Records<T> {
    type Item = Record<T>;

    #[inline(never)]
    fn next(&mut self) -> Option<Record<T>> {
        let Self { all, life, .. } = *self;
        self.rest.by_ref().filter(|fact| life.is_none_or(|it| it == fact.life)).find_map(|fact| {
            let (agent, peer) = (Member { all, fact }, Address(fact.peer));
            Some(Record { term: T::decode(fact.term)?, agent, peer, at: fact.at })
        })
    }
}

/// Judges invariants on an encoded audit, and gives the breaches.
#[cfg_attr(not(target_family = "wasm"), expect(dead_code, reason = "only the export calls it"))]
pub(crate) fn audit(
    host: Host,
    invariants: &[Invariant],
    mut input: &'static [u8],
) -> Option<Vec<u8>> {
    let audit: Audit<'_> = Wire::take(&mut input)?;
    let mut all = Facts { host, audit, inside: Default::default(), outside: Vec::new() };
    while !input.is_empty() {
        let fact: Fact<'_> = Wire::take(&mut input)?;
        let list = match fact.kind {
            FactKind::Agent if !fact.is_inside => &mut all.outside,
            kind => all.inside.get_mut(kind as usize)?,
        };
        list.push(fact);
    }
    let (all, mut breaches) = (Community(Box::leak(Box::new(all))), Vec::new());
    for (index, invariant) in (0..).zip(invariants) {
        if all.0.audit.only.is_none_or(|only| only == index)
            && let Err(reason) = invariant(&all)
        {
            (index, &*reason.0).put(&mut breaches);
        }
    }
    Some(breaches)
}
