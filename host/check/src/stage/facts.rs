//! Puts a community into the facts that one law's invariants are shown.

use lgi_abi::state::Viewer;
use lgi_abi::{Event, Fact, FactKind, LawId, Level, Op, Term, Wire};
use lgi_controller::{Flight, Hearing};
use lgi_engine::{Chain, Move};

use super::Agent;
use crate::cast::Laws;

/// A level that states invariants.
pub(super) struct Judge {
    /// Any chain that has it.
    pub(super) chain: Chain,
    pub(super) level: Level,
    pub(super) law: LawId,
}

/// An agent as one judge sees it.
pub(super) struct View {
    /// Whether it is under the judge's law. Of any other, only the state is shown.
    pub(super) is_inside: bool,
    terms: Vec<u8>,
    /// The encoded facts that it exists, and of what it owes.
    pub(super) facts: Vec<u8>,
}

impl Judge {
    /// Each once, superiors first.
    pub(super) fn all(laws: &Laws) -> Vec<Self> {
        let mut judges = Vec::<Self>::new();
        for chain in laws.values() {
            for ((level, law), module) in (0..).zip(chain.ids()).zip(chain.modules()) {
                if !module.manifest().invariants.is_empty() && judges.iter().all(|it| it.law != law)
                {
                    judges.push(Self { chain: chain.clone(), level, law });
                }
            }
        }
        judges
    }

    pub(super) fn view(&self, agent: &Agent) -> View {
        let is_inside = agent.chain.ids().contains(&self.law);
        let shared = Viewer { level: self.level, private: &[] };
        let viewer = if is_inside { agent.chain.viewer(self.level) } else { shared };
        let mut terms = Vec::new();
        agent.state.terms(viewer).for_each(|term| term.put(&mut terms));
        let (mut view, mut facts) = (View { is_inside, terms, facts: Vec::new() }, Vec::new());
        let exists = fact(agent, &view, 0);
        exists.put(&mut facts);
        for (entry, copies) in
            agent.state.entries().filter(|(it, _)| is_inside && it.level() == self.level)
        {
            if let Some(at) = entry.due() {
                let owes = Fact { kind: FactKind::Owes, at, term: entry.term(), ..exists };
                (0..copies).for_each(|_| owes.put(&mut facts));
            }
        }
        view.facts = facts;
        view
    }

    pub(super) fn note_end(agent: &Agent, view: &View, out: &mut Vec<u8>) {
        Fact { kind: FactKind::Ended, state: &[], ..fact(agent, view, 0) }.put(out);
    }

    pub(super) fn note_flight(
        &self,
        sender: &Agent,
        view: &View,
        flight: &Flight,
        now: u64,
        out: &mut Vec<u8>,
    ) {
        let Some(op) = flight.op() else { return };
        let ours = flight.labels.iter().filter(|(level, _)| view.is_inside && *level <= self.level);
        let labels = ours.map(|(_, term)| term.as_term().as_bytes()).collect::<Vec<_>>().concat();
        let kind = if view.is_inside { FactKind::InFlight } else { FactKind::InFlightOutside };
        let fact = Fact { kind, labels: &labels, ..fact(sender, view, now) };
        self.note_message(fact, flight.level, &op, out);
    }

    /// Adds what an event brought about. `agent` is as it was before.
    pub(super) fn note(
        &self,
        agent: &Agent,
        view: &View,
        hearing: &Hearing,
        now: u64,
        out: &mut Vec<u8>,
    ) {
        let Some(event) = hearing.event().filter(|_| view.is_inside) else { return };
        let labels;
        let mut fact = fact(agent, view, now);
        if let Event::Exception { level, failed, cause, .. } = &event
            && hearing.judgement.unanswered(*level).is_none()
        {
            self.note_message(
                Fact { kind: FactKind::Returned, cause: Some(*cause), ..fact },
                *level,
                failed,
                out,
            );
        }
        let Some(ruling) = hearing.judgement.ruling.as_ref().ok().filter(|_| hearing.stood())
        else {
            return;
        };
        let asks =
            |(level, made): &(_, _)| *level == self.level && matches!(made, Move::Asked { .. });
        let by_superior = !hearing.judgement.trace.moves().iter().any(asks);
        match event {
            // It is sent again once the address has been looked up.
            Event::Sent { to, .. } if by_superior && to.contains('/') => {}
            Event::Sent { to, message } => {
                Fact { kind: FactKind::Sent, peer: to, term: message, by_superior, ..fact }.put(out)
            }
            Event::Arrived { from, message } => {
                let ids = agent.chain.ids();
                let ours = from
                    .labels
                    .iter()
                    .filter(|it| it.level <= self.level && from.law.shares(&ids, it.level));
                labels = ours.map(|label| label.term.as_bytes()).collect::<Vec<_>>().concat();
                (fact.peer, fact.labels) = (from.address, &labels);
                Fact { kind: FactKind::Arrived, term: message, by_superior, ..fact }.put(out);
            }
            Event::Certified(certificate) if certificate.level <= self.level => {
                let (kind, single_use) = (FactKind::Certified, certificate.single_use);
                for term in certificate.attributes {
                    Fact { kind, term, single_use, ..fact }.put(out);
                }
            }
            _ => {}
        }
        let mut own: Vec<_> =
            ruling.operations().filter(|(level, _)| *level <= self.level).collect();
        own.sort_by_key(|(level, _)| *level);
        let own = own.iter().filter_map(|(_, op)| {
            if let Op::Label(term) = op { Some(term.as_bytes()) } else { None }
        });
        let own = own.collect::<Vec<_>>().concat();
        for (level, op) in ruling.operations() {
            self.note_message(
                Fact { kind: FactKind::Forwarded, labels: &own, ..fact },
                level,
                &op,
                out,
            );
            if let Op::Deliver(term) = op {
                Fact { kind: FactKind::Delivered, term, ..self.made_by(level, fact) }.put(out);
            }
        }
    }

    fn note_message(&self, fact: Fact<'_>, level: Level, op: &Op<'_>, out: &mut Vec<u8>) {
        let is_message = !matches!(op, Op::Send { .. });
        let Some((peer, term)) = op.outgoing().filter(|_| is_message) else { return };
        let abroad = matches!(op, Op::Forward(to, _) if to.abroad);
        Fact { peer, term, abroad, ..self.made_by(level, fact) }.put(out);
    }

    fn made_by<'a>(&self, level: Level, fact: Fact<'a>) -> Fact<'a> {
        Fact { by_refinement: level > self.level, by_superior: level < self.level, ..fact }
    }
}

/// That an agent exists, from which the other facts about it are made.
fn fact<'a>(agent: &'a Agent, view: &'a View, at: u64) -> Fact<'a> {
    Fact {
        kind: FactKind::Agent,
        at,
        home: &agent.name,
        life: agent.life,
        key: agent.key,
        chain: agent.place,
        is_inside: view.is_inside,
        state: &view.terms,
        peer: &agent.name,
        term: Term::NULL,
        labels: &[],
        by_refinement: false,
        by_superior: false,
        abroad: false,
        single_use: false,
        cause: None,
    }
}
