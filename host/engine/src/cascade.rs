//! A ruling: down the chain by `delegate`, and back up by `rewrite`.

use std::mem;

use lgi_abi::state::State;
use lgi_abi::{Event, Level, Op, Proposed, Situation, Term, Turn, Wire};
use lgi_protocol::limits::CHAIN_DEPTH;

use crate::FailureKind::{Blocked, Fault, Refused};
use crate::allowance::Allowance;
use crate::books::{Books, Point};
use crate::chain::Link;
use crate::feasible::Means;
use crate::host::{BASE_COST, Call, Export, Host, Sandbox, Stop, bounded, out_of_fuel};
use crate::migration::check_unasked;
use crate::ruling::{Effect, Step};
use crate::{
    Chain, Earlier, Failure, HostError, Judgement, Move, Occasion, Password, Ruling, Tallies, Trace,
};

/// The fuel for a signature, which takes the host as long as so many instructions.
const CERTIFICATE_COST: u64 = 15_000;

/// How many bytes of room for its input one ruling leaves to the next.
const INPUT_KEPT: usize = 4096;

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
    let means = Means::new(&occasion);
    let Occasion { now, home, key, event, earlier, facts, .. } = occasion;
    let first_asked = if let Event::Upgraded { level, .. } = event { level } else { 0 };
    let all_firm = event.is_firm();
    let books = Books::new(chain, state, &event, &facts.brought);
    // To count a reference for each ruling would have the cores fight over the chain.
    if !host.chain.is(chain) {
        (host.chain, host.asked) = (chain.clone(), chain.asked());
    }
    let (mut input, ids) = (mem::take(&mut host.input), mem::take(&mut host.asked.0));
    let closed_to_sender = match &event {
        Event::Arrived { from, .. } | Event::Created { creator: from, .. } => {
            chain.closed_level().filter(|&it| it < from.level && from.law.shares(&ids, it))
        }
        _ => None,
    };
    let situation = Situation { now, home, key, ids, path: &host.asked.1, event };
    situation.put(&mut input);
    host.asked.0 = situation.ids;
    let situation = input.len();

    let start = state.mark();
    mem::swap(state, &mut host.state);
    (host.now, host.trace) = (now, trace);
    let mut cascade = Cascade {
        sandbox,
        chain,
        host,
        input,
        situation,
        earlier,
        enclosed: facts.enclosed,
        books,
        closed_to_sender,
        first_asked,
        is_unasked: false,
        all_firm,
        silenced_from: Level::MAX,
        deepest_firm: None,
        passwords: Vec::new(),
        allowances: Default::default(),
    };
    let (mut overruled, mut tallies) = (Vec::new(), Tallies::new());
    let ruling = loop {
        let interruption = match cascade.attempt(means) {
            Ok((ruling, tallied)) => {
                tallies = tallied;
                break Ok(Ok(ruling));
            }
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
                cascade.allowances = cascade.allowances.map(Allowance::renewed);
                cascade.host.note(level, || Move::Insists);
            }
        }
    };
    mem::swap(state, &mut cascade.host.state);
    let Cascade { host, ref books, mut input, ref allowances, passwords, .. } = cascade;
    let trace =
        host.trace.take().map(|trace| Trace { fuel: allowances.map(|it| it.burnt), ..trace });
    let log = mem::take(&mut host.log);
    input.clear();
    input.shrink_to(INPUT_KEPT);
    host.input = input;
    Ok(Judgement {
        ruling: ruling?,
        overruled,
        log,
        is_unspent: tallies.is_empty() && books.brings_any(),
        tallies,
        passwords,
        fuel: allowances
            .iter()
            .take(chain.links().len())
            .map(|it| it.burnt_before + it.burnt)
            .sum(),
        trace: trace.unwrap_or_default(),
    })
}

struct Cascade<'a, S> {
    sandbox: &'a mut S,
    chain: &'a Chain,
    host: &'a mut Box<Host>,
    /// The encoded situation, which is this long, and then the rest of the last call's input.
    input: Vec<u8>,
    situation: usize,
    earlier: Earlier,
    /// What each delivery costs beyond its own bytes.
    enclosed: u64,
    books: Books<'a>,
    /// A level that has been closed since a subordinate of it made the message that arrives.
    closed_to_sender: Option<Level>,
    /// The level that migrates. Those above only rewrite, as if each had delegated and done nothing
    /// else.
    first_asked: Level,
    /// Whether one of those would not have delegated.
    is_unasked: bool,
    all_firm: bool,
    /// A firm delegation at this level or below gets an empty proposal.
    silenced_from: Level,
    /// The deepest level in this attempt whose firm delegation was put to a subordinate.
    deepest_firm: Option<Level>,
    passwords: Vec<Password>,
    allowances: [Allowance; CHAIN_DEPTH],
}

enum Interruption {
    Failed(Failure),
    Host(HostError),
}

type Flow<T> = Result<T, Interruption>;

impl<S: Sandbox> Cascade<'_, S> {
    fn attempt(&mut self, means: Means) -> Flow<(Ruling, Tallies)> {
        self.books.begin();
        let root = self.chain.at(0).ok_or_else(|| Fault.at(0, "the chain is empty"))?;
        let ruling = Ruling(self.consult(root, None, false)?);
        means.suffice_for(&ruling)?;
        let tallies = self.books.close(&ruling, &self.host.state)?;
        Ok((ruling, tallies))
    }

    /// The ruling of one level and all below it. Its operations are applied to the state.
    fn consult(&mut self, link: &Link, goal: Option<Term<'_>>, firmly: bool) -> Flow<Vec<Step>> {
        let start = Point::of(&self.host.state);
        let steps = self.propose(link, goal, firmly)?;
        if self.is_unasked && link.level == self.first_asked {
            check_unasked(link, &self.host.state, start.mark)?;
        }
        if !link.quantities().is_empty() {
            self.books.count(link, &steps, &self.host.state, start)?;
        }
        Ok(steps)
    }

    fn propose(&mut self, link: &Link, goal: Option<Term<'_>>, firmly: bool) -> Flow<Vec<Step>> {
        self.host.note(link.level, || Move::Asked { goal: goal.map(Into::into), firmly });
        if self.closed_to_sender == Some(link.level) {
            return Err(Failure::closed(link.level).into());
        }
        let (mut steps, mut delegations, mut ruled) = (Vec::new(), Vec::new(), Vec::new());
        if link.level < self.first_asked {
            self.is_unasked |= !self.would_delegate(link)?;
            delegations.push((None, false));
        } else {
            self.begin_input(link, goal, false);
            ruled = self.call(link, Export::Rule)?;
        }
        let mut output = ruled.as_slice();
        while let Some((op, bytes)) = self.read(link, &mut output)? {
            match op {
                Op::Delegate { goal, firm } => delegations.push((goal, firm || self.all_firm)),
                Op::Keep(_) => return Err(Fault.at(link.level, "only `rewrite` can keep").into()),
                _ => steps.push(self.accept(link, &op, bytes)?),
            }
        }

        if let Some(subordinate) = self.chain.at(link.level + 1)
            && link.level < self.chain.last_asked()
        {
            for (goal, firm) in delegations {
                self.delegate([link, subordinate], goal, firm, &mut steps)?;
            }
        }
        self.host.output = ruled;
        Ok(steps)
    }

    /// Adds to `steps` what a level makes of its subordinate's proposal.
    fn delegate(
        &mut self,
        [link, subordinate]: [&Link; 2],
        goal: Option<Term<'_>>,
        firm: bool,
        steps: &mut Vec<Step>,
    ) -> Flow<()> {
        let mut proposal = Vec::new();
        let overruled = firm && link.level >= self.silenced_from;
        if overruled {
            self.books.note_silence(link.level);
        } else {
            self.deepest_firm = self.deepest_firm.max(firm.then_some(link.level));
            let before = self.host.state.mark();
            proposal = self.consult(subordinate, goal, firm)?;
            self.host.state.revert(before);
        }
        self.begin_input(link, goal, overruled);
        self.rewrite(link, proposal, steps)
    }

    /// Shows a level the event, only to see whether it passes that on. A fault says that it does not.
    fn would_delegate(&mut self, link: &Link) -> Flow<bool> {
        self.begin_input(link, None, false);
        let output = self.call(link, Export::Rule);
        // It has not ruled, so its `rewrite` has all its fuel.
        let allowance = self.allowance(link);
        *allowance = allowance.renewed();
        let output = match output {
            Err(Interruption::Failed(_)) => return Ok(false),
            output => output?,
        };
        let (mut output, mut delegates) = (output.as_slice(), false);
        while !output.is_empty() {
            match Wire::take(&mut output) {
                Some(Op::Delegate { goal: None, .. }) => delegates = true,
                Some(Op::Refuse(_)) | None => return Ok(false),
                Some(_) => {}
            }
        }
        Ok(delegates)
    }

    /// Adds to `steps` what a level puts in the place of a proposal. Its input has been begun.
    ///
    /// It is not shown mints and burns, which a module of an earlier ABI could not read. They stand
    /// with any part of the proposal that does, or by themselves if they dispose of what the event brought.
    fn rewrite(&mut self, link: &Link, mut proposal: Vec<Step>, steps: &mut Vec<Step>) -> Flow<()> {
        let is_bookkeeping = |step: &mut Step| step.effect == Effect::Bookkeeping;
        let mut bookkeeping: Vec<_> = proposal.extract_if(.., is_bookkeeping).collect();
        let (is_alone, start) = (proposal.is_empty(), steps.len());
        self.replace(link, proposal, steps)?;
        if steps.iter().skip(start).all(|step| step.level == link.level) {
            bookkeeping.retain(|step| is_alone && self.books.brings_to(step.level));
        }
        steps.append(&mut bookkeeping);
        Ok(())
    }

    fn replace(&mut self, link: &Link, proposal: Vec<Step>, steps: &mut Vec<Step>) -> Flow<()> {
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
        self.allowance(link).burnt = self.fuel(link) - fuel;
        let panic = self.host.panic.take();
        let output = output.and_then(|output| bounded(&output).map(|()| output));
        output.map_err(|stop| match stop.into_reason(link.fuel, panic) {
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
        if let Op::Refuse(reason) = op {
            return Err(Refused.at(link.level, reason).into());
        }
        if let Op::SetPassword(Some(text)) | Op::Create { password: Some(text), .. } = op {
            let is_allowed = self.chain.allows(link, &op).is_ok();
            self.passwords.push(Password { level: link.level, text: text.to_owned(), is_allowed });
        }
        op.check().map_err(|invalid| Fault.at(link.level, invalid))?;
        self.allowance(link).count(&op, bytes.len()).map_err(|over| Fault.at(link.level, over))?;
        Ok(Some((op, bytes)))
    }

    /// Takes a new operation of this level into the ruling, if every superior allows it.
    fn accept(&mut self, link: &Link, op: &Op<'_>, bytes: &[u8]) -> Flow<Step> {
        let step = Step::new(link.level, op, bytes);
        self.host.note(link.level, || Move::Proposed(step.clone()));
        let surcharge = match op {
            Op::CreateCertificate { .. } => CERTIFICATE_COST,
            Op::Deliver(_) => self.enclosed,
            _ if link.level == 0 => 0,
            _ => self.chain.cost_of_checking(link, op),
        };
        if surcharge > 0 {
            self.burn(link, surcharge)?;
        }
        if let Err(reason) = self.chain.allows(link, op) {
            return Err(Blocked.at(link.level, format!("it {reason}")).into());
        }
        if let Op::Mint(name, _) | Op::Burn(name, _) = *op
            && !link.quantities().iter().any(|quantity| quantity.name == name)
        {
            return Err(self.not_its_own(link, op, name).into());
        }
        self.apply(link, op)?;
        Ok(step)
    }

    #[cold]
    fn not_its_own(&self, link: &Link, op: &Op<'_>, name: &str) -> Failure {
        let mut above = self.chain.quantities().filter(|&(level, ..)| level < link.level);
        match above.find(|(.., quantity)| quantity.name == name) {
            Some((level, ..)) => {
                let superior = self.chain.name_at(level);
                Blocked.at(link.level, format!("it tried {op}, which only {superior} may"))
            }
            None => Fault.at(link.level, format!("it tried {op}, and conserves no such quantity")),
        }
    }

    fn apply(&mut self, link: &Link, op: &Op<'_>) -> Flow<()> {
        let applied = self.host.state.apply(link.viewer(), op, self.host.now);
        let cost = BASE_COST + self.host.take_cost();
        applied.map_err(|error| Fault.at(link.level, error))?;
        self.burn(link, cost).map(drop)
    }

    /// Returns what is left.
    fn burn(&mut self, link: &Link, cost: u64) -> Flow<u64> {
        let (fuel, burnt) = (self.fuel(link), &mut self.allowance(link).burnt);
        let left = fuel.checked_sub(*burnt + cost);
        *burnt = fuel - left.unwrap_or(0);
        left.ok_or_else(|| Fault.at(link.level, out_of_fuel(link.fuel)).into())
    }

    /// What a level has for this attempt.
    fn fuel(&mut self, link: &Link) -> u64 {
        let stands_alone = link.level == self.silenced_from;
        self.allowance(link).fuel(link.fuel, stands_alone)
    }

    #[expect(clippy::indexing_slicing, reason = "admission bounds the depth of a chain")]
    fn allowance(&mut self, link: &Link) -> &mut Allowance {
        &mut self.allowances[usize::from(link.level)]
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
