//! The rounds so far, and what the next should change. It is all that a checkpoint needs to go on with them.

use super::bar::{Bar, Correction, Round, last_by_space, readings_by_space};
use super::stretch::Stretch;
use crate::case::{Case, Goal, Tolerance};
use crate::mesh::Marks;
use serde::{Deserialize, Serialize};

/// At degree 1 a wall layer or a wake is so unlike itself that it is hard to solve, and no start for the next round.
const LOWEST_DEGREE: usize = 2;
/// Beside the error in space, each other part of a bar may have this share of what is allowed.
const SHARE: f64 = 0.25;
/// The relative error in space that the first mesh is taken to have.
const CRUDE: f64 = 0.05;
/// A round with shorter steps has this share of the last one's, and one of a steady run this share of its residual.
const SHORTER: f64 = 0.6;
const CLOSER: f64 = 0.1;
const LEAST_CAUTION: f64 = 1e-3;
/// A flow that has not settled after this many rounds on one mesh, each twice as long as the last, never does.
const MOST_STRETCHES: usize = 5;
/// A check is made once the bars are within this many tolerances, since it usually narrows them by as much.
const PROMISING: f64 = 1.5;
/// A goal is given up if it gains nothing in this many meshes.
const PATIENCE: usize = 6;

/// How a round solves the case.
#[derive(Clone, Serialize, Deserialize)]
pub struct Setting {
    pub degree: usize,
    /// What was marked for each refinement. Only the first rank has them.
    pub marks: Vec<Marks>,
    /// The share of the usual step, or in a steady run of the usual residual; and a bound on the step that goes with it.
    pub caution: f64,
    pub max_step: Option<f64>,
    pub stretch: Option<Stretch>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Course {
    /// The goals' names, which the readings go by.
    pub goals: Vec<String>,
    /// Those that have ended, and the setting of the one that follows.
    pub rounds: Vec<Round>,
    pub setting: Setting,
}

/// What a goal needs, the most urgent first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Need {
    LongerStretch,
    Caution,
    Space,
    /// It is out of reach.
    GivingUp(Obstacle),
    Nothing,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Obstacle {
    NoValue,
    Unsettled,
    Zero,
    Singular,
    Shape,
}

impl Course {
    /// The first rounds are below the case's degree, and cost little.
    pub fn new(case: &Case, stretch: Option<Stretch>) -> Self {
        let degree = case.method.degree.saturating_sub(2).max(LOWEST_DEGREE).min(case.method.degree);
        Self {
            goals: case.goals.iter().map(|goal| goal.name.clone()).collect(),
            rounds: Vec::new(),
            setting: Setting { degree, marks: Vec::new(), caution: 1.0, max_step: None, stretch },
        }
    }

    pub fn need(&self, index: usize, goal: &Goal) -> Need {
        let may_settle = self.setting.stretch.is_some_and(|stretch| stretch.part.is_some());
        let Some(bar) = Bar::of(&self.rounds, index) else {
            return if may_settle { self.longer_stretch(index) } else { Need::GivingUp(Obstacle::NoValue) };
        };
        let allowed = goal.tolerance.allowed(bar.value);
        let noticeable = SHARE * allowed.max(if bar.space.is_finite() { bar.space } else { CRUDE * bar.value.abs() });
        let of_caution = if self.setting.stretch.is_some() { bar.time } else { bar.unfinished };
        if bar.is_trusted && bar.total() <= allowed {
            Need::Nothing
        } else if may_settle && bar.unfinished > noticeable {
            self.longer_stretch(index)
        } else if of_caution > noticeable && self.setting.caution > LEAST_CAUTION {
            Need::Caution
        } else {
            self.obstacle(index, goal, bar).map_or(Need::Space, Need::GivingUp)
        }
    }

    /// Whether the last round is steady, and a check of it may well end the run.
    pub fn wants_check(&self, case: &Case) -> bool {
        let is_promising = |index: usize, goal: &Goal| {
            let (bar, reading) = (Bar::of(&self.rounds, index)?, self.rounds.last()?.readings[index]?);
            let space = if bar.space.is_finite() { bar.space } else { reading.least };
            Some(Bar { space: space / PROMISING, ..bar }.total() <= goal.tolerance.allowed(bar.value))
        };
        let goals = case.goals.iter().enumerate();
        let mut within_reach =
            goals.filter(|&(index, goal)| !matches!(self.need(index, goal), Need::GivingUp(_))).peekable();
        self.setting.stretch.is_none()
            && within_reach.peek().is_some()
            && within_reach.all(|(index, goal)| is_promising(index, goal) == Some(true))
    }

    /// Adds what its check has found to the last round.
    pub fn correct(&mut self, corrections: Vec<Option<Correction>>) {
        let readings = &mut self.rounds.last_mut().expect("it was checked").readings;
        for (reading, correction) in readings.iter_mut().zip(corrections) {
            reading.iter_mut().for_each(|reading| reading.correction = correction);
        }
    }

    /// How many times too large a goal's error in space is, if that is known.
    pub fn excess(&self, index: usize, goal: &Goal) -> Option<f64> {
        let excess = Bar::of(&self.rounds, index).map(|bar| bar.space / goal.tolerance.allowed(bar.value));
        excess.filter(|excess| excess.is_finite())
    }

    /// A spread that longer stretches leave as it is may be the noise of explicit steps near their limit, so shorter steps
    /// are tried once.
    fn longer_stretch(&self, index: usize) -> Need {
        let on_this_mesh = self.rounds.chunk_by(Round::has_space_of).next_back().unwrap_or_default();
        let mut by_steps = on_this_mesh.chunk_by(|a, b| a.caution == b.caution);
        let alike = by_steps.next_back().unwrap_or_default();
        let spreads: Vec<f64> = alike.iter().filter_map(|round| Some(round.readings[index]?.unfinished)).collect();
        match spreads[..] {
            [.., before, last] if last > 0.7 * before && by_steps.next().is_none() => Need::Caution,
            _ if alike.len() < MOST_STRETCHES => Need::LongerStretch,
            _ => Need::GivingUp(Obstacle::Unsettled),
        }
    }

    fn obstacle(&self, index: usize, goal: &Goal, bar: Bar) -> Option<Obstacle> {
        let is_relative = matches!(goal.tolerance, Tolerance::Relative(_));
        let may_be_zero = |bar: Bar| is_relative && bar.value.abs() <= bar.total();
        if bar.shape > goal.tolerance.allowed(bar.value) && bar.space < bar.shape && bar.is_trusted {
            return Some(if may_be_zero(bar) { Obstacle::Zero } else { Obstacle::Shape });
        }
        if readings_by_space(&self.rounds, index).count() < PATIENCE {
            return None;
        }
        let mut latest = (0..PATIENCE - 1).map(|age| Bar::of(&self.rounds[..self.rounds.len() - age], index));
        if latest.all(|bar| bar.is_some_and(may_be_zero)) {
            return Some(Obstacle::Zero);
        }
        self.has_stalled(index).then_some(Obstacle::Singular)
    }

    /// A higher degree does little for a singular field even if the goal is finite, so only refinements count. With a jump
    /// in the data the indicated error is erratic, so the best of the later ones is set against the worst of the earlier.
    fn has_stalled(&self, index: usize) -> bool {
        let meshes = self.rounds.chunk_by(|a, b| a.refinements == b.refinements).rev().take(PATIENCE);
        let errors: Vec<f64> = meshes.filter_map(|alike| alike.last()?.readings[index]?.indicated).collect();
        errors.len() == PATIENCE && {
            let (later, earlier) = errors.split_at(PATIENCE / 2);
            later.iter().all(|later| earlier.iter().all(|earlier| *later >= 0.5 * earlier))
        }
    }

    /// Whether the last change was of the degree, and cut a wanting goal's indicated error by a smaller factor than it
    /// raised the unknowns. A singular field does that.
    pub fn has_raised_in_vain(&self, case: &Case) -> bool {
        let mut spaces = last_by_space(&self.rounds);
        let Some((last, before)) = spaces.next().zip(spaces.next()) else { return false };
        let due = before.unknowns as f64 / last.unknowns as f64;
        let is_slow = |(index, goal): (usize, &Goal)| {
            let [own, earlier] = [last, before].map(|round| round.readings[index]?.indicated);
            self.need(index, goal) == Need::Space && own.zip(earlier).is_some_and(|(own, earlier)| own > due * earlier)
        };
        last.degree > before.degree && case.goals.iter().enumerate().any(is_slow)
    }

    /// The setting with more caution, given the last round's mean step.
    pub fn more_cautious(&self, step: Option<f64>) -> Setting {
        let caution = self.setting.caution * if step.is_some() { SHORTER } else { CLOSER };
        Setting { caution, max_step: step.map(|step| SHORTER * step), ..self.setting.clone() }
    }

    /// The setting without any, if the error in time would then stay small over the next few meshes.
    pub fn relaxed(&self, case: &Case) -> Setting {
        const FALL: f64 = 0.1;
        let growth = self.setting.caution.powi(-(case.method.integrator.order() as i32));
        let is_small = |(index, goal): (usize, &Goal)| {
            Bar::of(&self.rounds, index).is_some_and(|bar| {
                let coming = if bar.space.is_finite() { FALL * bar.space } else { 0.0 };
                growth * bar.time < 0.5 * SHARE * goal.tolerance.allowed(bar.value).max(coming)
            })
        };
        match self.setting.stretch.is_some() && case.goals.iter().enumerate().all(is_small) {
            true => Setting { caution: 1.0, max_step: None, ..self.setting.clone() },
            false => self.setting.clone(),
        }
    }
}

impl Setting {
    /// The case that a round solves.
    pub fn applied_to(&self, case: &Case) -> Case {
        let mut case = case.clone();
        (case.method.degree, case.error_limit) = (self.degree, f64::INFINITY);
        if let Some((time, stretch)) = case.time.as_mut().zip(self.stretch) {
            time.tolerance *= self.caution.powi(case.method.integrator.order() as i32);
            time.max_step = time.max_step.into_iter().chain(self.max_step).reduce(f64::min);
            time.end = stretch.end;
            if stretch.start > 0.0 {
                time.steady_tolerance = None;
                case.forces.iter_mut().for_each(|force| force.window = Some([stretch.watched_from(), stretch.end]));
                case.averages.iter_mut().for_each(|averages| averages.from = stretch.watched_from());
            }
        }
        case
    }
}
