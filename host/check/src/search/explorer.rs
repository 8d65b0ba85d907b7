//! Tries steps, goes back, and remembers what it has seen. The strategies only choose the steps.

use std::rc::Rc;

use fastrand::Rng;
use lgi_abi::Event;
use lgi_controller::Hearing;
use lgi_protocol::api::{Outcome, Problem};

use super::Check;
use super::coverage::Coverage;
use super::lexicon::Lexicon;
use super::odds::{Odds, is_exception};
use super::outline::fingerprint;
use super::position::Position;
use super::symptom::{Symptom, symptoms};
use super::uptake::Uptake;
use crate::scenario::{Action, Step};
use crate::stage::{Halt, Moment, Stage};

/// How many different symptoms of each kind are kept.
const SYMPTOMS: usize = 8;
/// How many ways to each, of which the one that shrinks best is reported.
const WITNESSES: usize = 3;

pub(super) struct Explorer<'a> {
    pub(super) stage: Stage,
    /// Where the stage is between attempts.
    pub(super) here: Position,
    /// The stage before any step.
    pub(super) origin: Moment,
    pub(super) lexicon: Lexicon,
    pub(super) coverage: Coverage,
    pub(super) odds: Odds,
    pub(super) uptake: Uptake,
    pub(super) cases: Vec<Case>,
    pub(super) rng: Rng,
    pub(super) hostile: bool,
    /// Whether invariants are judged after every single event.
    pub(super) is_thorough: bool,
    /// How many steps have been tried.
    pub(super) steps: u64,
    /// How many events those have set off. One that set off none counts as one.
    pub(super) events: u64,
    progress: &'a mut dyn FnMut(u64),
}

/// A symptom, and the shortest paths that were seen to end in it.
pub(super) struct Case {
    pub(super) symptom: Symptom,
    pub(super) witnesses: Vec<Vec<Step>>,
}

/// What came of playing a step.
struct Trial {
    played: Result<(), Halt>,
    /// The outline of a new ruling.
    new: Option<u64>,
    is_futile: bool,
}

impl<'a> Explorer<'a> {
    pub(super) fn new(
        stage: Stage,
        lexicon: Lexicon,
        check: &Check,
        progress: &'a mut dyn FnMut(u64),
    ) -> Self {
        Self {
            here: Position::start(&stage),
            origin: stage.moment(),
            stage,
            lexicon,
            coverage: Coverage::default(),
            odds: Odds::default(),
            uptake: Uptake::default(),
            cases: Vec::new(),
            rng: Rng::with_seed(check.seed),
            hostile: check.hostile,
            is_thorough: true,
            steps: 0,
            events: 0,
            progress,
        }
    }

    /// Plays a step, after any proposals that go with it. Returns whether that has led somewhere
    /// from which to go on; if not, the position is as it was.
    pub(super) fn attempt(&mut self, steps: &[Step]) -> Result<bool, Problem> {
        self.steps += 1;
        // A manifest may describe a term that is over the limits.
        if !steps.iter().all(Step::is_well_formed) {
            self.events += 1;
            return Ok(false);
        }
        let Trial { played, new, is_futile } = self.play_and_judge(steps)?;
        for symptom in symptoms(&self.stage, steps.last(), &played, self.hostile) {
            self.record(symptom, steps);
        }
        let is_sound = played.is_ok() && self.stage.recent.breaches.is_empty();
        let goes_on = is_sound && !is_futile && self.had_effect(steps);
        if goes_on {
            self.here = self.here.after(steps, &self.stage, &self.lexicon);
            self.coverage.reach(&self.here, &self.stage.recent.hearings, new);
        } else if !self.was_only_refused(steps) {
            self.stage.go_back(&self.here.moment);
        }
        Ok(goes_on)
    }

    pub(super) fn go_to(&mut self, position: &Position) {
        self.here = position.clone();
        self.stage.go_back(&position.moment);
    }

    pub(super) fn has_findings(&self) -> bool {
        self.cases.iter().any(|case| case.symptom.kind.fails())
    }

    /// Judging takes most of the time. So unless it is thorough, this looks between the events of a
    /// step only if one of them is new, and passes over a message that only came back.
    fn play_and_judge(&mut self, steps: &[Step]) -> Result<Trial, Problem> {
        let mut played = self.play(steps, self.is_thorough)?;
        self.events += self.stage.recent.hearings.len().max(1) as u64;
        (self.progress)(self.events);
        let (new, is_futile) = (self.learn(steps), !self.is_thorough && self.is_futile());
        if !self.is_thorough && new.is_some() && self.stage.recent.hearings.len() > 1 {
            self.stage.go_back(&self.here.moment);
            played = self.play(steps, true)?;
        } else if !is_futile {
            self.stage.judge()?;
        }
        Ok(Trial { played, new, is_futile })
    }

    fn play(&mut self, steps: &[Step], thoroughly: bool) -> Result<Result<(), Halt>, Problem> {
        let play = if thoroughly { Stage::play } else { Stage::play_unjudged };
        match steps.iter().try_for_each(|step| play(&mut self.stage, step)) {
            Err(Halt::Problem(problem)) => Err(problem),
            played => Ok(played),
        }
    }

    /// Takes in the last rulings. Gives the outline of one that stood and is new, if there is one.
    fn learn(&mut self, steps: &[Step]) -> Option<u64> {
        let (hearings, mut new) = (&self.stage.recent.hearings, None);
        for hearing in hearings {
            if let Some(outline) = self.coverage.hear(hearing) {
                self.lexicon.listen(hearing);
                self.uptake.hear(hearing);
                new = new.or((hearing.stood() || is_exception(hearing)).then_some(outline));
            }
        }
        if let Some(Step::Act(from, Action::Send { to, message })) = steps.last() {
            let route = self.here.route(from, message.as_term().functor(), to);
            self.odds.learn(route, message, hearings, self.stage.world.holding, &mut self.rng);
        }
        new
    }

    fn is_futile(&self) -> bool {
        let hearings = &self.stage.recent.hearings;
        let has_arrived =
            |it: &Hearing| it.stood() && matches!(it.event(), Some(Event::Arrived { .. }));
        hearings.iter().any(is_exception)
            && !hearings.iter().any(has_arrived)
            && fingerprint(&self.stage.world) == self.here.fingerprint
    }

    /// Whether the stage is certainly as it was, which saves going back.
    fn was_only_refused(&self, steps: &[Step]) -> bool {
        let hearings = &self.stage.recent.hearings;
        matches!(steps.last(), Some(Step::Act(_, Action::Send { .. })))
            && hearings.len() <= 1
            && !hearings.iter().any(Hearing::stood)
    }

    fn had_effect(&self, steps: &[Step]) -> bool {
        match steps.last() {
            Some(Step::Act(..)) => {
                self.stage.answer == Ok(Outcome::Accepted) && !self.stage.recent.hearings.is_empty()
            }
            Some(Step::Upgrade(_)) => self.stage.answer == Ok(Outcome::Accepted),
            _ => true,
        }
    }

    fn record(&mut self, symptom: Symptom, last: &[Step]) {
        if self.cases.iter().all(|case| case.symptom != symptom) {
            self.cases.retain(|case| !self.uptake.excuses(&case.symptom));
            let alike = self.cases.iter().filter(|case| case.symptom.kind == symptom.kind);
            if alike.count() < SYMPTOMS && !self.uptake.excuses(&symptom) {
                self.cases.push(Case { symptom: symptom.clone(), witnesses: Vec::new() });
            }
        }
        let Some(Case { witnesses, .. }) = self.cases.iter_mut().find(|it| it.symptom == symptom)
        else {
            return;
        };
        let length = self.here.path.len() + last.len();
        let place = witnesses.partition_point(|witness| witness.len() <= length);
        if place < WITNESSES {
            witnesses.insert(
                place,
                self.here.path.iter().map(Rc::as_ref).chain(last).cloned().collect(),
            );
            witnesses.truncate(WITNESSES);
        }
    }
}
