//! What a rule can see and do.

use std::cell::Cell;
use std::time::Duration;

use lgi_abi::term::Items;
use lgi_abi::{Certificate, Event, Level, Pattern, Sender, Setting, Situation, Turn, Wire};

use crate::powers::milliseconds;
use crate::state::Source;
#[cfg(not(target_family = "wasm"))]
pub(crate) use crate::testing::Host;
#[cfg(target_family = "wasm")]
pub(crate) use crate::wasm::Host;
use crate::{
    Address, Alias, Cause, Counter, Decode, Destination, Encode, Field, Issuer, LawName, LawRef,
    Lookup, Op, Outcome, Proposed, PublicKey, Term, Text,
};

/// One event at one agent, and the ruling so far.
///
/// Look-ups see the control state as the ruling so far would leave it. Operations on the state
/// chain, and those that send, deliver or delegate give the rule's [`Outcome`].
pub struct Context {
    pub(crate) host: Host,
    pub(crate) situation: Situation<'static>,
    pub(crate) turn: Turn<'static>,
    pub(crate) ruling: Vec<u8>,
    /// How much of the ruling the host has been told to assume.
    assumed: Cell<usize>,
}

/// The event.
impl Context {
    /// Milliseconds since 1970.
    pub fn now(&self) -> u64 {
        self.situation.now
    }

    /// The agent at which the event happens.
    pub fn home(&self) -> Address {
        Address(self.situation.home)
    }

    /// The key that its actor proved.
    pub fn key(&self) -> Option<PublicKey> {
        self.situation.key
    }

    /// The other agent: the addressee of a message that is sent or has failed, the sender of
    /// one that arrives, or a new agent's creator. For any other event it is [`home`](Self::home).
    pub fn peer(&self) -> Address {
        Address(self.situation.event.peer().unwrap_or(self.situation.home))
    }

    /// The event as the host gave it.
    pub fn event(&self) -> &Event<'static> {
        &self.situation.event
    }

    /// The message that is sent, arrives or has failed. For any other event it is `null`.
    pub fn message(&self) -> Term {
        match &self.situation.event {
            Event::Sent { message, .. } | Event::Arrived { message, .. } => *message,
            Event::Exception { failed, .. } if let Some((_, message)) = failed.outgoing() => {
                message
            }
            _ => Term::NULL,
        }
    }

    /// Why the operation had no effect, if the event is an exception.
    pub fn cause(&self) -> Option<Cause> {
        match self.situation.event {
            Event::Exception { cause, .. } => Some(cause),
            _ => None,
        }
    }

    /// The goal of a superior's making that this call is about, or in `rewrite`, of this law's.
    pub fn goal(&self) -> Option<Term> {
        self.turn.goal
    }

    /// This law: the chain from the root down to this module.
    pub fn law(&self) -> LawRef {
        self.law_at(self.turn.level)
    }

    /// The root of this chain.
    pub fn root(&self) -> LawRef {
        self.law_at(0)
    }

    /// This module's place in the chain. The root's is 0.
    pub fn level(&self) -> Level {
        self.turn.level
    }

    /// The names in the agent's whole chain, such as `gl/po/bt`. Their authors chose them.
    pub fn path(&self) -> Text {
        self.situation.path
    }

    /// In `rewrite`, whether the proposal is empty because it failed and the delegation was firm.
    pub fn is_overruled(&self) -> bool {
        self.turn.overruled
    }

    /// Whether there is a module below this one.
    pub fn is_refined(&self) -> bool {
        usize::from(self.turn.level) + 1 < self.situation.ids.len()
    }

    /// Whether `law` is this law, or a refinement of it in this agent's chain.
    pub fn is_within(&self, law: LawRef) -> bool {
        let mut within = self.situation.ids.iter().skip(self.turn.level.into());
        within.any(|&id| law == LawRef::Id(id))
    }

    /// Whether this agent is the one that `alias` names.
    pub fn is(&self, alias: Alias) -> bool {
        alias.names(self, self.situation.home, self.situation.key)
    }

    /// The sender of the message that arrives, or a new agent's creator, as its controller stamped it.
    pub fn sender(&self) -> Option<&Sender<'static>> {
        match &self.situation.event {
            Event::Arrived { from, .. } | Event::Created { creator: from, .. } => Some(from),
            _ => None,
        }
    }

    /// Whether the message that arrives is from the agent that `alias` names.
    pub fn sender_is(&self, alias: Alias) -> bool {
        self.sender().is_some_and(|from| alias.names(self, from.address, from.key))
    }

    /// Whether the message that arrives is from an agent under `law` or a refinement of it.
    pub fn sender_conforms(&self, law: impl Into<LawName>) -> bool {
        let law = law.into().resolve(self);
        self.sender().is_some_and(|from| law.is_ok_and(|law| from.law.conforms(law)))
    }

    /// The label that fits `T` on the message that arrives. Only those of this law and its
    /// superiors count, if the sender is under them too, and the highest wins.
    pub fn sender_label<T: Decode>(&self) -> Option<T> {
        let from = self.sender()?;
        let shared =
            |level| level <= self.turn.level && from.law.shares(&self.situation.ids, level);
        from.labels.iter().filter(|label| shared(label.level)).find_map(|l| T::decode(l.term))
    }

    /// The certificate that is presented.
    pub fn certificate(&self) -> Option<&Certificate<'static>> {
        match &self.situation.event {
            Event::Certified(certificate) | Event::CertifiedOther(certificate) => Some(certificate),
            _ => None,
        }
    }

    /// Whether a certificate is presented, and `authority` signed it.
    pub fn certified_by(&self, authority: impl Issuer) -> bool {
        authority.issued(self)
    }

    /// Whether a certificate is presented that can never be presented again. Require it of any
    /// certificate that carries value.
    pub fn is_single_use(&self) -> bool {
        self.certificate().is_some_and(|certificate| certificate.single_use)
    }

    /// Writes a line to the controller's log.
    pub fn log(&self, line: &str) {
        self.host.log(line);
    }
}

/// The control state.
impl Context {
    /// Reads a [`Counter`], a [`Field`], a whole [`Table`](crate::Table) or a
    /// [`Setting`](crate::Setting). A term of the wrong type is a fault.
    pub fn get<L: Lookup>(&self, what: L) -> L::Value {
        what.lookup(self)
    }

    /// Whether any term matches.
    pub fn has(&self, pattern: impl Encode) -> bool {
        self.first(pattern.to_term()).is_some()
    }

    /// Every term that matches.
    pub fn find<P: Encode>(&self, pattern: P) -> impl Iterator<Item = Term> + use<P> {
        Items::new(self.look_up(pattern.to_term(), u32::MAX))
    }

    /// Adds a term. The state is a bag, so it may then hold two that are equal.
    pub fn add(&mut self, term: impl Encode) -> &mut Self {
        self.propose(Op::Add(term.to_term()))
    }

    /// Removes the first term that matches, if any.
    pub fn remove(&mut self, pattern: impl Encode) -> &mut Self {
        self.propose(Op::Remove(pattern.to_term().into()))
    }

    /// Puts `new` in the place of the first term that matches. Does nothing if none does.
    pub fn replace(&mut self, old: impl Encode, new: impl Encode) -> &mut Self {
        self.propose(Op::Replace(old.to_term().into(), new.to_term()))
    }

    /// Gives a field a value, whether or not it had one.
    pub fn set<T: Encode>(&mut self, field: Field<T>, value: T) -> &mut Self {
        self.remove(field).add(field.is(value))
    }

    /// Raises a counter. Overflow is a fault.
    pub fn incr(&mut self, counter: Counter, by: u64) -> &mut Self {
        self.propose(Op::Incr(counter.to_term().into(), by))
    }

    /// Lowers a counter. Check it first: reading one that is below zero is a fault.
    pub fn decr(&mut self, counter: Counter, by: u64) -> &mut Self {
        self.propose(Op::Decr(counter.to_term().into(), by))
    }

    /// Has [`Law::obligation_due`](crate::Law::obligation_due) called after `delay`.
    pub fn impose(&mut self, obligation: impl Encode, delay: Duration) -> &mut Self {
        self.propose(Op::ImposeObligation(obligation.to_term(), milliseconds(delay)))
    }

    /// Cancels every pending obligation of this law that matches.
    pub fn repeal(&mut self, pattern: impl Encode) -> &mut Self {
        self.propose(Op::RepealObligation(pattern.to_term().into()))
    }
}

/// Messages and subordinates.
impl Context {
    /// Forwards the event's message to [`peer`](Self::peer), who must be under this law or a
    /// refinement of it.
    pub fn forward(&mut self) -> Outcome {
        self.forward_to(self.peer(), self.message())
    }

    /// Forwards a message. The receiver must be under this law or a refinement of it, unless
    /// [`under`](Destination::under) names another.
    pub fn forward_to(&mut self, to: impl Destination, message: impl Encode) -> Outcome {
        let to = to.into().resolve(self)?;
        self.propose(Op::Forward(to, message.to_term())).done()
    }

    /// Delivers the event's message to this agent's actor.
    pub fn deliver(&mut self) -> Outcome {
        self.tell(self.message())
    }

    /// Delivers any message to this agent's actor.
    pub fn tell(&mut self, message: impl Encode) -> Outcome {
        self.propose(Op::Deliver(message.to_term())).done()
    }

    /// Attaches a term, in this law's name, to every message that the ruling forwards. No
    /// subordinate can remove or forge it.
    pub fn label(&mut self, term: impl Encode) -> &mut Self {
        self.propose(Op::Label(term.to_term()))
    }

    /// Asks the module below for a proposal on the same event or goal. It can veto the event.
    pub fn delegate(&mut self) -> Outcome {
        self.propose(Op::Delegate { goal: self.turn.goal, firm: false }).done()
    }

    /// Like [`delegate`](Self::delegate), but if the proposal fails the ruling stands without it.
    pub fn delegate_firmly(&mut self) -> Outcome {
        self.propose(Op::Delegate { goal: self.turn.goal, firm: true }).done()
    }

    /// Asks the module below for a proposal on a goal, which goes to its
    /// [`Law::goal`](crate::Law::goal).
    pub fn delegate_goal(&mut self, goal: impl Encode) -> Outcome {
        self.propose(Op::Delegate { goal: Some(goal.to_term()), firm: false }).done()
    }

    /// In `rewrite`, lets a proposed operation stand.
    pub fn keep(&mut self, proposed: &Proposed) -> Outcome {
        self.propose(Op::Keep(proposed.index)).done()
    }

    /// Adds any operation to the ruling.
    pub fn propose(&mut self, op: Op<'_>) -> &mut Self {
        op.put(&mut self.ruling);
        self
    }

    /// Ends a rule with the operations so far.
    pub fn done(&mut self) -> Outcome {
        Ok(())
    }
}

impl Context {
    #[inline]
    pub(crate) fn new(host: Host, situation: Situation<'static>, turn: Turn<'static>) -> Self {
        Self { host, situation, turn, ruling: Vec::with_capacity(256), assumed: Cell::new(0) }
    }

    fn look_up(&self, pattern: Term, limit: u32) -> &'static [u8] {
        let (_, unseen) = self.ruling.split_at(self.assumed.replace(self.ruling.len()));
        if !unseen.is_empty() {
            self.host.assume(unseen);
        }
        self.host.find(Pattern::from(pattern), limit)
    }

    #[expect(clippy::indexing_slicing, reason = "the host gives an id for every level")]
    fn law_at(&self, level: Level) -> LawRef {
        LawRef::Id(self.situation.ids[usize::from(level)])
    }
}

impl Source for Context {
    fn first(&self, pattern: Term) -> Option<Term> {
        Some(self.look_up(pattern, 1)).filter(|found| !found.is_empty()).map(Term::from_bytes)
    }

    fn every(&self, pattern: Term) -> impl Iterator<Item = Term> {
        self.find(pattern)
    }

    fn setting(&self, name: &str) -> Option<Setting<'static>> {
        Wire::take(&mut self.host.setting(name)).flatten()
    }
}
