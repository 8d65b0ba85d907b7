//! Plays a scenario's lines.

use lgi_controller::{Note, Report};
use lgi_engine::Engine;
use lgi_protocol::api::{Explanation, Outcome};

use crate::cast::Laws;
use crate::scenario::{Action, Expectation, Line, Scenario, Step, Upgrade};
use crate::stage::{Halt, Stage};
use crate::{Flaw, FlawKind, Meter, Pass, hostile};

/// How many events one line may set off.
pub(crate) const EVENTS: usize = 100_000;
/// How many reports a flaw or a pass shows.
const NOTES: usize = 8;

/// Who is told of each ruling.
pub(crate) enum Observer<'a> {
    Nobody,
    /// With the line that led to it.
    Tracer(&'a mut dyn FnMut(usize, Explanation)),
    Meter(&'a mut Meter),
}

/// A scenario that is being played.
pub(crate) struct Run {
    pub(crate) stage: Stage,
    /// The first invariant that was broken, and the first fault, each with its line.
    pub(crate) breach: Option<String>,
    pub(crate) fault: Option<String>,
    /// Since the last action or wait began.
    reports: Vec<Report>,
    pass: Pass,
}

/// What happened in place of what the scenario says.
pub(crate) struct Wrong(pub(crate) String);

impl<E: std::error::Error> From<E> for Wrong {
    fn from(error: E) -> Self {
        Self(error.to_string())
    }
}

pub(crate) fn run(
    scenario: &Scenario<'_>,
    engine: &Engine,
    laws: Laws,
    mut observer: Observer<'_>,
) -> Result<Pass, Flaw> {
    let audit = scenario
        .lines
        .iter()
        .find(|(_, it)| matches!(it, Line::Expect(Expectation::InvariantsHold)));
    let mut modules = laws.values().flat_map(|chain| chain.modules());
    if let Some((line, _)) = audit.filter(|_| modules.all(|it| it.manifest().invariants.is_empty()))
    {
        return Err(FlawKind::Unusable.at(*line, "no law of this scenario states an invariant"));
    }
    drop(modules);
    let unsettles = |(_, line): &(_, Line<'_>)| match line {
        Line::Step(Step::Upgrade(upgrade)) => changes_a_judge(&laws, upgrade),
        _ => false,
    };
    if let Some((line, _)) = audit.filter(|_| scenario.lines.iter().any(unsettles)) {
        let why = "invariants are not judged across an upgrade of a level that states any";
        return Err(FlawKind::Unusable.at(*line, why));
    }
    let stage = Stage::new(engine, &scenario.controllers, laws, EVENTS, audit.is_some());
    let mut stage = stage.map_err(|problem| FlawKind::Unusable.at(1, problem))?;
    for controller in stage.network.controllers() {
        controller.rehearsal().is_repeatable = matches!(observer, Observer::Meter(_));
    }
    let mut run =
        Run { stage, breach: None, fault: None, reports: Vec::new(), pass: Pass::default() };

    let mut lines = scenario.lines.as_slice();
    while let Some(&(number, ref line)) = lines.split_off_first() {
        let mut expectations = lines.iter().take_while(|(_, next)| matches!(next, Line::Expect(_)));
        let refusal_expected =
            expectations.any(|(_, it)| matches!(it, Line::Expect(Expectation::Refused { .. })));
        let played = match line {
            Line::Step(step) => run.play(number, step, refusal_expected),
            Line::Expect(expectation) => {
                run.check(expectation).map(|()| run.pass.expectations += 1)
            }
        };
        run.observe(number, &mut observer);
        played.map_err(|Wrong(message)| Flaw {
            notes: run.notes(),
            ..FlawKind::Failed.at(number, message)
        })?;
    }
    Ok(run.pass)
}

/// Whether an upgrade replaces, re-chains or adds a level that states invariants. That level would
/// be shown a past in another version's terms, or none.
fn changes_a_judge(laws: &Laws, Upgrade { old, new, .. }: &Upgrade) -> bool {
    let Some(old) = laws.get(old) else { return false };
    let new = new.as_ref().and_then(|new| laws.get(new));
    let changed = laws.values().filter(|it| it.ids().contains(&old.id())).chain(new);
    let mut modules = changed.flat_map(|it| it.modules().skip(old.last_level().into()));
    modules.any(|it| !it.manifest().invariants.is_empty())
}

/// Whether a scenario may pass over this answer. A refused send is an everyday thing.
pub(crate) fn is_everyday(stage: &Stage, step: &Step) -> bool {
    match (step, &stage.answer) {
        (Step::Act(_, Action::Send { .. }), Ok(Outcome::Refused(_))) => true,
        // So a counterexample passes once the superior is mended.
        (Step::Act(_, Action::Send { .. }) | Step::Upgrade(_), Ok(Outcome::Blocked(by)))
            if by.law == hostile::NAME =>
        {
            true
        }
        (Step::Act(..) | Step::Upgrade(_), answer) => *answer == Ok(Outcome::Accepted),
        _ => true,
    }
}

impl Run {
    pub(crate) fn answered(&self) -> String {
        match &self.stage.answer {
            Ok(outcome @ Outcome::Fault(_)) => format!("it met a {outcome}"),
            Ok(outcome) => format!("it was {outcome}"),
            Err(problem) => format!("it was turned away: {problem}"),
        }
    }

    fn play(&mut self, line: usize, step: &Step, refusal_expected: bool) -> Result<(), Wrong> {
        if let Step::Propose(agent, _) = step
            && let Ok(found) = self.stage.network.agent(agent)
            && found.law.name != hostile::NAME
        {
            return Err(Wrong(format!("{agent}'s law does not end with `{}`", hostile::NAME)));
        }
        if !matches!(step, Step::Restart | Step::Endpoint { .. }) {
            self.reports.clear();
        }
        match (self.stage.play(step), step) {
            // A law that has been mended may no longer send what a counterexample moves.
            (Err(halt @ Halt::NoFlight), _) => self.warn(line, halt.to_string()),
            (Ok(()), _) if !refusal_expected && !is_everyday(&self.stage, step) => {
                return Err(Wrong(format!("no `expect refused` follows, but {}", self.answered())));
            }
            (played, _) => played?,
        }
        Ok(())
    }

    /// Takes in what a line has set off.
    fn observe(&mut self, line: usize, observer: &mut Observer<'_>) {
        let mut recent = std::mem::take(&mut self.stage.recent);
        for hearing in &mut recent.hearings {
            if let (None, Some(failure)) = (&self.fault, hearing.faults().next()) {
                let outcome = hearing.chain.explain(failure);
                self.fault =
                    Some(format!("line {line} led to this at {}: {outcome}", hearing.agent));
            }
            match observer {
                Observer::Nobody => {}
                Observer::Tracer(tracer) => {
                    hearing.explain().into_iter().for_each(|it| tracer(line, it))
                }
                Observer::Meter(meter) => meter.take(hearing),
            }
        }
        if let (None, Some(breach)) = (&self.breach, recent.breaches.first()) {
            self.breach = Some(format!("at line {line} {breach}"));
        }
        for report in recent.reports {
            if is_unseen_fault(&report) {
                self.warn(line, report.to_string());
            }
            self.reports.push(report);
        }
    }

    fn warn(&mut self, line: usize, warning: String) {
        let warnings = &mut self.pass.warnings;
        if warnings.len() < NOTES && warnings.iter().all(|(_, earlier)| *earlier != warning) {
            warnings.push((line, warning));
        }
    }

    fn notes(&self) -> Vec<String> {
        let mut notes: Vec<_> = self.reports.iter().map(Report::to_string).collect();
        notes.dedup();
        notes.split_off(notes.len().saturating_sub(NOTES))
    }
}

/// A story may fault on purpose, so this fails nothing unless it says `expect no faults`.
fn is_unseen_fault(report: &Report) -> bool {
    let (outcome, answered) = match &report.note {
        Note::Failed(outcome) => {
            (outcome, matches!(report.event, "adopted" | "certified" | "sent"))
        }
        Note::Overruled(outcome) => (outcome, false),
        _ => return false,
    };
    !answered && matches!(outcome, Outcome::Fault(_) | Outcome::Blocked(_))
}
