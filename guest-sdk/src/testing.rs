//! Runs one law's rules natively, for unit tests.
//!
//! The law stands alone, as if every event had been delegated to it, and nothing enforces fuel or
//! a superior's protection. A ruling must balance each quantity that the law conserves, as it must at
//! a controller. For chains, limits and several agents, write a scenario: `lgi test` runs those on
//! the real controller.

#![expect(clippy::panic, clippy::expect_used, reason = "a mistake in a test should fail the test")]

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::marker::PhantomData;
use std::time::Duration;

use lgi_abi::manifest::{Kind, Manifest};
use lgi_abi::quantity::{Balance, Quantity};
use lgi_abi::state::{Entry, Mark, State, Viewer};
use lgi_abi::{
    Cause, Certificate, Event, LawId, LawRef, Lineage, Op, Pattern, PatternBuf, PublicKey,
    Recipient, Sender, Setting, Situation, TermBuf, Turn, Wire,
};

use crate::manifest::Exported;
use crate::powers::milliseconds;
use crate::{Context, Term, Text, dispatch};

const LAW: LawId = LawId([0; 32]);

/// The operations of a ruling in the notation, or why it was refused or does not balance.
pub type Ruling = Result<Vec<String>, String>;

/// One agent under the law `L`. Terms and patterns are written in the notation.
///
/// Each alias names the agent of that name, and each portal names `L` itself.
pub struct Agent<L> {
    home: Text,
    host: Host,
    conserves: Vec<Quantity>,
    law: PhantomData<L>,
}

impl<L: Exported> Agent<L> {
    /// An agent with the law's initial state, at time zero.
    pub fn new(home: Text) -> Self {
        let mut json = vec![0; L::MANIFEST.size()];
        L::MANIFEST.write(&mut json, 0);
        let manifest: Manifest = serde_json::from_slice(&json).expect("#[law] writes a manifest");
        manifest.check_quantities().unwrap_or_else(|why| panic!("{}: {why}", manifest.name));
        let mut host = Host { private: manifest.private, ..Host::default() };
        for declared in manifest.settings {
            let name: Text = declared.name.leak();
            let setting = match declared.kind {
                Kind::Authority => Some(Setting::Key(key(name))),
                Kind::Alias => Some(Setting::Alias { address: name, key: key(name) }),
                Kind::Portal => Some(Setting::Portal(LawRef::Id(LAW))),
                _ => declared.default.map(|default| Setting::Value(term(&default))),
            };
            host.settings.extend(setting.map(|setting| (name, setting)));
        }
        manifest.initial.iter().for_each(|term| host.apply(&Op::Add(term.as_term())));
        Self { home, host, conserves: manifest.conserves, law: PhantomData }
    }

    /// Adds a term to the control state.
    pub fn with(self, state: &str) -> Self {
        self.host.apply(&Op::Add(term(state)));
        self
    }

    /// Binds a [`Setting`](crate::Setting).
    pub fn set(mut self, name: Text, value: &str) -> Self {
        self.host.settings.insert(name, Setting::Value(term(value)));
        self
    }

    /// Whether any term of the control state matches.
    pub fn has(&self, pattern: &str) -> bool {
        let pattern: PatternBuf = pattern.parse().unwrap_or_else(|e| panic!("{pattern}: {e}"));
        !self.host.find(pattern.as_pattern(), 1).is_empty()
    }

    /// The actor adopts the law.
    pub fn adopted(&mut self, args: &str) -> Ruling {
        self.rule(Event::Adopted { args: term(args), certificates: Vec::new() })
    }

    /// Another agent under the same law creates this one.
    pub fn created(&mut self, by: Text, args: &str) -> Ruling {
        self.rule(Event::Created { creator: sender(by), args: term(args) })
    }

    /// The actor presents a single-use certificate about itself.
    pub fn certified(&mut self, authority: &str, attributes: &[&str]) -> Ruling {
        self.rule(Event::Certified(self.certificate(authority, self.home, attributes)))
    }

    /// The actor presents one about somebody else, whom the law may then add as an authority.
    pub fn certified_other(
        &mut self,
        authority: &str,
        subject: &str,
        attributes: &[&str],
    ) -> Ruling {
        self.rule(Event::CertifiedOther(self.certificate(authority, subject, attributes)))
    }

    /// The actor goes.
    pub fn disconnected(&mut self) -> Ruling {
        self.rule(Event::Disconnected)
    }

    /// The actor is back.
    pub fn reconnected(&mut self) -> Ruling {
        self.rule(Event::Reconnected)
    }

    /// The actor sends a message.
    pub fn sent(&mut self, to: Text, message: &str) -> Ruling {
        self.rule(Event::Sent { to, message: term(message) })
    }

    /// A message arrives from an agent under the same law.
    pub fn arrived(&mut self, from: Text, message: &str) -> Ruling {
        self.rule(Event::Arrived { from: sender(from), message: term(message) })
    }

    /// A message that was forwarded finds nobody.
    pub fn exception(&mut self, to: Text, message: &str) -> Ruling {
        let failed = Op::Forward(recipient(to), term(message));
        let cause = Cause::NoSuchAgent;
        self.rule(Event::Exception { level: 0, failed, cause, reason: "no such agent" })
    }

    /// A subordinate answers the delegated sending of `message` by forwarding it.
    pub fn subordinate_forwards(&mut self, to: Text, message: &str) -> Ruling {
        let message = term(message);
        let op = Op::Forward(recipient(to), message);
        let mut proposal = Vec::new();
        lgi_abi::Proposed { level: 1, private: false, op: op.clone() }.put(&mut proposal);
        let rewrite = |cx: &mut Context| dispatch::rewrite::<L>(cx, proposal.leak());
        self.run(Event::Sent { to, message }, &[op], rewrite)
    }

    /// Lets time pass. Gives the ruling on each obligation that comes due, in order. One that
    /// holds some of a quantity stays if its ruling fails, and is tried again in the next wait.
    pub fn wait(&mut self, time: Duration) -> Vec<Ruling> {
        let until = self.host.now.saturating_add(milliseconds(time));
        let (mut rulings, mut kept) = (Vec::new(), Vec::new());
        while let Some((due, entry)) = self.next_obligation().filter(|&(due, _)| due <= until) {
            self.host.now = due;
            self.host.state.get_mut().remove(entry);
            let ruling = self.rule(Event::ObligationDue { level: 0, obligation: entry.term() });
            if ruling.is_err() && self.conserves.iter().any(|it| it.held_by(entry, 0) != 0) {
                kept.push(Op::ImposeObligation(entry.term(), 0));
            }
            rulings.push(ruling);
        }
        self.host.now = until;
        kept.iter().for_each(|again| self.host.apply(again));
        rulings
    }

    fn certificate(
        &self,
        authority: &str,
        subject: &str,
        attributes: &[&str],
    ) -> Certificate<'static> {
        let added_as = self.host.state.borrow().added_as(key(authority), self.host.now);
        Certificate {
            issuer: key(authority),
            level: 0,
            added_as: added_as.into_iter().map(|(level, name)| (level, &*name.leak())).collect(),
            maker: None,
            subject: key(subject),
            attributes: attributes.iter().map(|attribute| term(attribute)).collect(),
            expires: u64::MAX,
            single_use: true,
        }
    }

    fn next_obligation(&self) -> Option<(u64, Entry<'static>)> {
        let state = self.host.state.borrow();
        let (due, key) = state.entries().filter_map(|(e, _)| Some((e.due()?, e.0))).min()?;
        Some((due, Entry(key.to_vec().leak())))
    }

    fn rule(&mut self, event: Event<'static>) -> Ruling {
        self.run(event, &[], dispatch::rule::<L>)
    }

    fn run(
        &mut self,
        event: Event<'static>,
        proposal: &[Op<'_>],
        call: impl FnOnce(&mut Context),
    ) -> Ruling {
        let (now, home) = (self.host.now, self.home);
        let situation =
            Situation { now, home, key: Some(key(home)), ids: vec![LAW], path: "", event };
        let turn = Turn { level: 0, goal: None, earlier: None, overruled: false };
        let mut cx = Context::new(self.host.clone(), situation, turn);
        call(&mut cx);
        let ruling: Vec<_> = operations(&cx.ruling).collect();
        let effects = ruling.iter().map(|op| match *op {
            Op::Keep(index) => proposal.get(index as usize).expect("it keeps what is proposed"),
            _ => op,
        });
        let start = self.host.state.get_mut().mark();
        let outcome = self.carry_out(cx.event(), &effects.collect::<Vec<_>>(), start);
        outcome.inspect_err(|_| self.host.state.get_mut().revert(start))?;
        Ok(ruling.iter().map(Op::to_string).collect())
    }

    fn carry_out(&self, event: &Event<'_>, ruling: &[&Op<'_>], start: Mark) -> Result<(), String> {
        for &op in ruling {
            match *op {
                Op::Refuse(reason) => return Err(reason.to_owned()),
                Op::Mint(name, _) | Op::Burn(name, _)
                    if !self.conserves.iter().any(|it| it.name == name) =>
                {
                    return Err(format!("it tried {op}, but conserves no {name}"));
                }
                _ => self.host.apply(op),
            }
        }
        // An arrival with no ruling goes back to its sender, with all that it carries.
        if ruling.is_empty() && matches!(event, Event::Arrived { .. }) {
            return Ok(());
        }
        let state = self.host.state.borrow();
        self.conserves.iter().try_for_each(|it| balance(it, event, ruling, &state, start))
    }
}

/// Holds a ruling, which has changed `state` since `start`, to one quantity.
fn balance(
    quantity: &Quantity,
    event: &Event<'_>,
    ruling: &[&Op<'_>],
    state: &State,
    start: Mark,
) -> Result<(), String> {
    let brought = match *event {
        Event::Arrived { message, .. }
        | Event::Exception { failed: Op::Forward(_, message), .. } => {
            quantity.carried_by(message).unwrap_or(0)
        }
        Event::ObligationDue { obligation, .. } => quantity.held_as_obligation(obligation),
        _ => 0,
    };
    let (name, mut balance) = (&quantity.name, Balance { brought, ..Balance::default() });
    balance.count_changes((quantity, 0), state, start).map_err(|why| why.to_string())?;
    for &op in ruling {
        let carried = balance.count(quantity, op).map_err(|why| why.to_string())?;
        if carried.is_some() && matches!(op, Op::Forward(Recipient { abroad: true, .. }, _)) {
            return Err(format!("it tried {op}, which would carry {name} to another law"));
        }
    }
    if balance.surplus() == 0 { Ok(()) } else { Err(balance.describe(name)) }
}

/// Stands in for the imports of `law.wit`.
#[derive(Clone, Default)]
pub(crate) struct Host {
    state: RefCell<State>,
    private: Vec<String>,
    settings: BTreeMap<Text, Setting<'static>>,
    now: u64,
}

impl Host {
    pub(crate) fn find(&self, pattern: Pattern<'_>, limit: u32) -> &'static [u8] {
        let state = self.state.borrow();
        let found = state.find(self.viewer(), pattern).take(limit as usize);
        found.flat_map(|term| term.as_bytes()).copied().collect::<Vec<_>>().leak()
    }

    pub(crate) fn assume(&self, encoded: &[u8]) {
        operations(encoded).for_each(|op| self.apply(&op));
    }

    pub(crate) fn setting(&self, name: &str) -> &'static [u8] {
        let mut encoded = Vec::new();
        self.settings.get(name).copied().put(&mut encoded);
        encoded.leak()
    }

    pub(crate) fn log(&self, line: &str) {
        eprintln!("{line}");
    }

    fn apply(&self, op: &Op<'_>) {
        op.check().unwrap_or_else(|fault| panic!("{op}: {fault}"));
        let applied = self.state.borrow_mut().apply(self.viewer(), op, self.now);
        applied.unwrap_or_else(|fault| panic!("{op}: {fault}"));
    }

    fn viewer(&self) -> Viewer<'_> {
        Viewer { level: 0, private: &self.private }
    }
}

fn operations(mut encoded: &[u8]) -> impl Iterator<Item = Op<'_>> {
    std::iter::from_fn(move || Wire::take(&mut encoded))
}

fn sender(address: Text) -> Sender<'static> {
    let (former, signers) = Default::default();
    let law = Lineage { ids: vec![LAW], path: "", former, origin: LAW, signers };
    Sender { address, key: Some(key(address)), law, level: 0, author: LAW, labels: Vec::new() }
}

fn recipient(address: Text) -> Recipient<'static> {
    Recipient { address, key: None, law: LawRef::Id(LAW), abroad: false }
}

fn term(notation: &str) -> Term {
    let term: TermBuf = notation.parse().unwrap_or_else(|error| panic!("{notation}: {error}"));
    Box::leak(Box::new(term)).as_term()
}

/// A stand-in for the key of whoever has this name.
fn key(name: &str) -> PublicKey {
    let mut key = [0; 32];
    key.iter_mut().zip(name.bytes().rev()).for_each(|(slot, byte)| *slot = byte);
    PublicKey(key)
}
