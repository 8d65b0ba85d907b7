//! A ruling: down the chain by `delegate`, and back up by `rewrite`.

use std::mem;

use lgi_abi::state::State;
use lgi_abi::{Event, Level, Op, Proposed, Situation, Term, Turn, Wire};
use lgi_protocol::limits::{CHAIN_DEPTH, LABEL_BYTES, OPERATIONS, PASSWORDS, RULING_BYTES};

use crate::FailureKind::{Blocked, Fault, Refused};
use crate::chain::Link;
use crate::feasible::Means;
use crate::host::{BASE_COST, Call, Export, Host, Sandbox, Stop, bounded, out_of_fuel};
use crate::ruling::Step;
use crate::{Chain, Earlier, Failure, HostError, Judgement, Move, Occasion, Ruling, Trace};

/// Rules on an event, and rules again without the proposals below a firm level for as long as it
/// fails and there is one.
pub fn rule(
    sandbox: &mut impl Sandbox,
    chain: &Chain,
    state: &mut State,
    occasion: Occasion<'_>,
) -> Result<Judgement, HostError> {
    run(sandbox, &mut Box::default(), chain, state, occasion, None)
}

/// The same with a host that may have served before, adding to `trace` if there is one.
pub(crate) fn run(
    sandbox: &mut impl Sandbox,
    host: &mut Box<Host>,
    chain: &Chain,
    state: &mut State,
    occasion: Occasion<'_>,
    trace: Option<Trace>,
) -> Result<Judgement, HostError> {
    let Occasion { now, home, key, event, room, earlier } = occasion;
    let first_asked = if let Event::Upgraded { level, .. } = event { level } else { 0 };
    let all_firm = event.is_firm();
    let means = Means::new(&event, room, key.is_some());
    let mut input = Vec::with_capacity(512);
    let (ids, path) = (chain.ids(), chain.path());
    Situation { now, home, key, ids, path, event }.put(&mut input);
    let situation = input.len();

    let start = state.mark();
    // To count a reference for each ruling would have the cores fight over the chain.
    if !host.chain.is(chain) {
        host.chain = chain.clone();
    }
    mem::swap(state, &mut host.state);
    (host.now, host.trace) = (now, trace);
    let mut cascade = Cascade {
        sandbox,
        chain,
        host,
        input,
        situation,
        earlier,
        first_asked,
        all_firm,
        silenced_from: Level::MAX,
        deepest_firm: None,
        had_password: false,
        allowances: [Allowance::FULL; CHAIN_DEPTH],
    };
    let mut overruled = Vec::new();
    let ruling = loop {
        let interruption = match cascade.attempt(means) {
            Ok(ruling) => break Ok(Ok(ruling)),
            Err(interruption) => interruption,
        };
        cascade.host.state.revert(start);
        if let Interruption::Failed(failure) = &interruption {
            cascade.host.note(failure.level, || Move::Failed(failure.clone()));
        }
        match (interruption, cascade.deepest_firm.take()) {
            (Interruption::Host(error), _) => break Err(error),
            (Interruption::Failed(failure), None) => break Ok(Err(failure)),
            (Interruption::Failed(failure), Some(level)) => {
                overruled.push(failure);
                cascade.silenced_from = level;
                cascade.host.note(level, || Move::Insists);
            }
        }
    };
    mem::swap(state, &mut cascade.host.state);
    let fuel = cascade.allowances.map(|allowance| allowance.burnt);
    let trace = cascade.host.trace.take().map(|trace| Trace { fuel, ..trace }).unwrap_or_default();
    let log = mem::take(&mut cascade.host.log);
    Ok(Judgement { ruling: ruling?, overruled, log, had_password: cascade.had_password, trace })
}

struct Cascade<'a, S> {
    sandbox: &'a mut S,
    chain: &'a Chain,
    host: &'a mut Box<Host>,
    /// The encoded situation, which is this long, and then the rest of the last call's input.
    input: Vec<u8>,
    situation: usize,
    earlier: Earlier,
    /// The levels above this one only rewrite, as if each had delegated and done nothing else.
    first_asked: Level,
    all_firm: bool,
    /// A firm delegation at this level or below gets an empty proposal.
    silenced_from: Level,
    /// The deepest level in this attempt whose firm delegation was put to a subordinate.
    deepest_firm: Option<Level>,
    had_password: bool,
    allowances: [Allowance; CHAIN_DEPTH],
}

/// What one level has left in one attempt. Each has its own, so none can starve another.
#[derive(Clone, Copy)]
struct Allowance {
    /// The fuel that it has used.
    burnt: u64,
    operations: usize,
    bytes: usize,
    label_bytes: usize,
    passwords: usize,
}

enum Interruption {
    Failed(Failure),
    Host(HostError),
}

type Flow<T> = Result<T, Interruption>;

impl<S: Sandbox> Cascade<'_, S> {
    fn attempt(&mut self, means: Means) -> Flow<Ruling> {
        self.allowances = [Allowance::FULL; CHAIN_DEPTH];
        let root = self.chain.at(0).ok_or_else(|| Fault.at(0, "the chain is empty"))?;
        let ruling = Ruling(self.consult(root, None, false)?);
        means.suffice_for(&ruling)?;
        Ok(ruling)
    }

    /// The ruling of one level and all below it. Its operations are applied to the state.
    fn consult(&mut self, link: &Link, goal: Option<Term<'_>>, firmly: bool) -> Flow<Vec<Step>> {
        self.host.note(link.level, || Move::Asked { goal: goal.map(Into::into), firmly });
        let (mut steps, mut delegations, mut output) = (Vec::new(), Vec::new(), Vec::new());
        if link.level < self.first_asked {
            delegations.push((None, false));
        } else {
            self.begin_input(link, goal, false);
            output = self.call(link, Export::Rule)?;
        }
        let mut output = output.as_slice();
        while let Some((op, bytes)) = self.read(link, &mut output)? {
            match op {
                Op::Delegate { goal, firm } => delegations.push((goal, firm || self.all_firm)),
                Op::Keep(_) => return Err(Fault.at(link.level, "only `rewrite` can keep").into()),
                _ => steps.push(self.accept(link, &op, bytes)?),
            }
        }

        let Some(subordinate) = self.chain.at(link.level + 1) else { return Ok(steps) };
        for (goal, firm) in delegations {
            let mut proposal = Vec::new();
            let overruled = firm && link.level >= self.silenced_from;
            if !overruled {
                self.deepest_firm = self.deepest_firm.max(firm.then_some(link.level));
                let before = self.host.state.mark();
                proposal = self.consult(subordinate, goal, firm)?;
                self.host.state.revert(before);
            }
            self.begin_input(link, goal, overruled);
            self.rewrite(link, proposal, &mut steps)?;
        }
        Ok(steps)
    }

    /// Adds to `steps` what a level puts in the place of a proposal. Its input has been begun.
    fn rewrite(&mut self, link: &Link, proposal: Vec<Step>, steps: &mut Vec<Step>) -> Flow<()> {
        let fault = |reason| Fault.at(link.level, reason);
        self.host.note(link.level, || Move::Rewrites);
        for (proposer, op) in proposal.iter().filter_map(|step| step.resolve(self.chain)) {
            let viewer = proposer.viewer();
            let private =
                op.touches().next().is_some() && op.touches().all(|t| viewer.is_private(t));
            Proposed { level: proposer.level, private, op }.put(&mut self.input);
        }
        self.host.proposal = proposal;
        let output = self.call(link, Export::Rewrite);
        let mut proposal: Vec<_> = self.host.proposal.drain(..).map(Some).collect();

        let output = output?;
        let mut output = output.as_slice();
        while let Some((op, bytes)) = self.read(link, &mut output)? {
            steps.push(match op {
                Op::Delegate { .. } => return Err(fault("`rewrite` cannot delegate").into()),
                Op::Keep(index) => {
                    let step = proposal.get_mut(index as usize).and_then(Option::take);
                    let step = step.ok_or_else(|| fault("it kept an operation twice, or none"))?;
                    self.host.note(link.level, || Move::Kept(step.clone()));
                    if let Some((proposer, op)) = step.resolve(self.chain) {
                        self.apply(proposer, &op)?;
                    }
                    step
                }
                _ => self.accept(link, &op, bytes)?,
            });
        }
        for step in proposal.into_iter().flatten() {
            self.host.note(link.level, || Move::Dropped(step));
        }
        Ok(())
    }

    fn begin_input(&mut self, link: &Link, goal: Option<Term<'_>>, overruled: bool) {
        self.input.truncate(self.situation);
        let earlier = self.earlier.get(usize::from(link.level)).copied().flatten();
        Turn { level: link.level, goal, earlier, overruled }.put(&mut self.input);
    }

    fn call(&mut self, link: &Link, export: Export) -> Flow<Vec<u8>> {
        let mut fuel = self.burn(link, BASE_COST + self.input.len() as u64)?;
        let before = self.host.state.mark();
        self.host.level = link.level;
        let call = Call { link, export, input: &self.input, fuel: &mut fuel };
        let output = self.sandbox.call(call, self.host);
        // What the module had the host assume is not yet part of any ruling.
        self.host.state.revert(before);
        self.host.take_cost();
        self.allowance(link).burnt = link.fuel() - fuel;
        let panic = self.host.panic.take();
        let output = output.and_then(|output| bounded(&output).map(|()| output));
        output.map_err(|stop| match stop.into_reason(link.fuel(), panic) {
            Ok(reason) => Fault.at(link.level, reason).into(),
            Err(error) => Interruption::Host(error),
        })
    }

    /// Takes the next well-formed operation off a call's output, and ends the event on a refusal.
    fn read<'o>(&mut self, link: &Link, output: &mut &'o [u8]) -> Flow<Option<(Op<'o>, &'o [u8])>> {
        let whole = *output;
        if whole.is_empty() {
            return Ok(None);
        }
        let op: Op<'_> =
            Wire::take(output).ok_or_else(|| Fault.at(link.level, Stop::malformed()))?;
        let (bytes, _) = whole.split_at(whole.len() - output.len());
        self.had_password |= op.has_password();
        if let Op::Refuse(reason) = op {
            return Err(Refused.at(link.level, reason).into());
        }
        op.check().map_err(|invalid| Fault.at(link.level, invalid))?;
        self.allowance(link).count(&op, bytes.len()).map_err(|over| Fault.at(link.level, over))?;
        Ok(Some((op, bytes)))
    }

    /// Takes a new operation of this level into the ruling, if every superior allows it.
    fn accept(&mut self, link: &Link, op: &Op<'_>, bytes: &[u8]) -> Flow<Step> {
        let step = Step { level: link.level, bytes: bytes.to_vec() };
        self.host.note(link.level, || Move::Proposed(step.clone()));
        self.chain
            .allows(link, op)
            .map_err(|reason| Blocked.at(link.level, format!("it {reason}")))?;
        self.apply(link, op)?;
        Ok(step)
    }

    fn apply(&mut self, link: &Link, op: &Op<'_>) -> Flow<()> {
        let applied = self.host.state.apply(link.viewer(), op, self.host.now);
        let cost = BASE_COST + self.host.take_cost();
        applied.map_err(|error| Fault.at(link.level, error))?;
        self.burn(link, cost).map(drop)
    }

    /// Returns what is left.
    fn burn(&mut self, link: &Link, cost: u64) -> Flow<u64> {
        let burnt = &mut self.allowance(link).burnt;
        *burnt += cost;
        let left = link.fuel().checked_sub(*burnt);
        left.ok_or_else(|| Fault.at(link.level, out_of_fuel(link.fuel())).into())
    }

    #[expect(clippy::indexing_slicing, reason = "admission bounds the depth of a chain")]
    fn allowance(&mut self, link: &Link) -> &mut Allowance {
        &mut self.allowances[usize::from(link.level)]
    }
}

impl Allowance {
    const FULL: Self = Self {
        burnt: 0,
        operations: OPERATIONS,
        bytes: RULING_BYTES,
        label_bytes: LABEL_BYTES,
        passwords: PASSWORDS,
    };

    fn count(&mut self, op: &Op<'_>, bytes: usize) -> Result<(), String> {
        let take = |left: &mut usize, amount, limit: usize, what| {
            let over = || format!("it passed the limit of {limit} {what} in one ruling");
            left.checked_sub(amount).map(|rest| *left = rest).ok_or_else(over)
        };
        if op.has_password() {
            take(&mut self.passwords, 1, PASSWORDS, "passwords")?;
        }
        match op {
            // Its proposer has paid for it.
            Op::Keep(_) => return Ok(()),
            Op::Label(_) => take(&mut self.label_bytes, bytes, LABEL_BYTES, "bytes of labels")?,
            _ => take(&mut self.bytes, bytes, RULING_BYTES, "bytes")?,
        }
        take(&mut self.operations, 1, OPERATIONS, "operations")
    }
}

impl Step {
    fn resolve<'c>(&self, chain: &'c Chain) -> Option<(&'c Link, Op<'_>)> {
        chain.at(self.level).zip(self.op())
    }
}

impl From<Failure> for Interruption {
    fn from(failure: Failure) -> Self {
        Self::Failed(failure)
    }
}
