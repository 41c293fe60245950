//! Judges a step by its error in time, and says how long the next may be.
//!
//! If the flow changes at a rate `omega`, its j-th difference in time is `(omega dt)^j` of its size. So the highest
//! difference measures the *resolution* `omega dt`, whatever the units. A method of order k loses about
//! `(omega dt)^k / (k + 1)` of the flow in the time `1 / omega`, and that is held to the tolerance. An instability
//! shows in the same difference long before it matters.

use super::Stepper;
use super::choice::Choice;
use super::oscillation::Oscillation;
use crate::operator::Magnitude;
use crate::space::Flow;
use serde::{Deserialize, Serialize};

/// A step is repeated if it was this many times too long.
const GRACE: f64 = 1.2;
/// The most that one rejection shortens the step by.
const LARGEST_CUT: f64 = 8.0;
/// No step resolves an impulsive start or a jump in the data. They are crossed with this share of the step that
/// went before, which places them in time well within the tolerance.
const SHORTEST_SHARE: f64 = 1.0 / 256.0;
/// What each step leaves of the memory of the rate: little goes while the flow is near that rate, so that an
/// oscillation keeps one step throughout. Then the same of the flow's size, and of the step.
const RATE_FADING: [f64; 2] = [0.997, 0.9];
const NEAR: f64 = 0.65;
const OUTGROWN: f64 = 1.1;
const SIZE_FADING: f64 = 0.98;
const STEP_FADING: f64 = 0.99;

/// The velocity, or the scalar with this index. After the scalars come the outlets' capacitors.
pub type Field = Option<usize>;

/// The `order`-th difference of one field of the latest flows, or the highest that there are enough of them for.
#[derive(Clone, Copy)]
pub struct Difference {
    pub order: usize,
    /// Its norm beyond round-off, and that of the newest field.
    pub norm: f64,
    pub size: f64,
}

/// The highest order up to `order` that there are flows for, the weights of its difference, and those flows.
fn stencil<'a, const D: usize>(
    flows: impl Fn(usize) -> Option<(f64, &'a Flow<D>)>,
    order: usize,
) -> (usize, [f64; 8], [&'a Flow<D>; 8]) {
    let trail = || (0..=order).map_while(&flows);
    let (order, (_, newest)) = (trail().count() - 1, trail().next().expect("a step was attempted"));
    // The divided difference, times the order's factorial.
    let mut weights = [0.0; 8];
    for (weight, (own, _)) in weights.iter_mut().zip(trail()) {
        let others = trail().filter(|&(time, _)| time != own);
        *weight = others.zip(1..).map(|((time, _), count)| f64::from(count) / (own - time)).product();
    }
    let mut past = [newest; 8];
    past.iter_mut().zip(trail()).for_each(|(slot, (_, flow))| *slot = flow);
    (order, weights, past)
}

impl Difference {
    /// `flows` gives them newest first, each with its time in steps.
    pub fn measure<'a, const D: usize>(
        stepper: &dyn Stepper<D>,
        flows: impl Fn(usize) -> Option<(f64, &'a Flow<D>)>,
        field: Field,
        order: usize,
        step: f64,
    ) -> Self {
        let (order, weights, past) = stencil(flows, order);
        let (frame, newest) = (&*stepper.instant().frame, past[0]);
        let terms = weights.into_iter().zip(past).take(order + 1);
        if let Some(outlet) = field.and_then(|index| index.checked_sub(frame.geometry.space.scalars)) {
            let norm = terms.map(|(weight, flow)| weight * flow.capacitors()[outlet][0]).sum::<f64>().abs();
            return Self { order, ..Self::of_capacitor(stepper, outlet, (newest, past[1]), step, norm) };
        }
        let magnitudes = match field {
            Some(index) => [
                Magnitude::of_sum(frame, terms.map(|(weight, flow)| (weight, flow.scalar(index)))),
                Magnitude::of_spread(frame, newest.scalar(index), stepper.instant().load.level.scalar(index)),
                Magnitude::ZERO,
            ],
            None => [
                Magnitude::of_sum(frame, terms.map(|(weight, flow)| (weight, flow.velocity()))),
                Magnitude::of(frame, newest.velocity()),
                // The newest flow may be nonsense, with a pressure to match.
                Magnitude::round_off(frame, past[1], stepper.stage().problem.viscosity, step),
            ],
        };
        let [norm, size, noise] = Magnitude::norms(frame, magnitudes);
        let noise = noise * weights.iter().map(|weight| weight.abs()).sum::<f64>();
        Self { order, norm: if norm <= noise { 0.0 } else { norm - noise }, size }
    }

    /// A capacitor may go on charging in a steady flow. It counts as at least a share of what that would give it.
    fn of_capacitor<const D: usize>(
        stepper: &dyn Stepper<D>,
        outlet: usize,
        (newest, before): (&Flow<D>, &Flow<D>),
        step: f64,
        norm: f64,
    ) -> Self {
        const SHARE: f64 = 0.01;
        let (frame, lumps) = (&*stepper.instant().frame, &stepper.instant().load.lumps);
        let Some(lump) = lumps.iter().find(|lump| lump.outlet_index() == Some(outlet) && lump.time_constant() > 0.0)
        else {
            return Self { order: 0, norm: 0.0, size: 0.0 };
        };
        let noise = Magnitude::round_off(frame, before, stepper.stage().problem.viscosity, step);
        let [speed, noise] =
            Magnitude::norms(frame, [Magnitude::of(frame, newest.velocity()), noise]).map(|own| own * lump.impedance());
        Self {
            order: 0,
            norm: (norm - noise / SHARE).max(0.0),
            size: newest.capacitors()[outlet][0].abs().max(SHARE * speed),
        }
    }

    /// Of the attempt's velocity: the share of this norm that lies in the polynomials of the highest degree.
    pub fn roughness<const D: usize>(self, stepper: &dyn Stepper<D>) -> f64 {
        let (frame, (order, weights, past)) =
            (&*stepper.instant().frame, stencil(|index| stepper.trail(index), self.order));
        let terms = weights.into_iter().zip(past.map(Flow::velocity)).take(order + 1);
        Magnitude::norms(frame, [Magnitude::of_highest_degree(frame, terms)])[0] / self.norm
    }

    /// `omega dt`, for a field of this size.
    pub fn resolution(self, size: f64) -> f64 {
        if self.norm == 0.0 { 0.0 } else { (self.norm / size).powf((self.order as f64).recip()) }
    }
}

/// The resolution at which a method of this order meets the tolerance.
pub fn allowed_resolution(tolerance: f64, order: usize) -> f64 {
    (tolerance * (order + 1) as f64).powf((order as f64).recip())
}

/// Rounds a step down to a ladder of sizes, so that round-off, and so the rank count, does not change it.
fn on_ladder(step: f64) -> f64 {
    const RUNGS: f64 = 16.0;
    ((step.log2() * RUNGS).floor() / RUNGS).exp2()
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ErrorControl {
    /// Fading maxima: of `omega` over the allowed resolution, of the velocity's norm and each scalar's, and of the
    /// step.
    rate: f64,
    size: f64,
    #[serde(default)]
    scalar_sizes: Vec<f64>,
    step: f64,
    /// The step at which that rate was measured. It says little of longer ones, since what they cannot resolve does not
    /// make the difference any larger.
    #[serde(default)]
    rate_step: f64,
    /// One over the longest step that the solvers are trusted with; it fades like the step.
    solver_rate: f64,
    /// Whether convection is implicit.
    pub implicit: bool,
    #[serde(default)]
    pub choice: Choice,
    #[serde(default)]
    pub oscillation: Oscillation,
    /// See [`super::Step::rigour`].
    pub rigour: f64,
    pub rejected: u64,
    /// The time covered by steps that were as short as allowed, and missed the tolerance.
    pub unresolved: f64,
}

impl ErrorControl {
    /// Takes it that the flow needs steps of no more than `step`.
    pub fn expect(&mut self, step: f64) {
        self.step = if self.step > 0.0 { self.step.min(step) } else { step };
    }

    pub fn has_measured(&self) -> bool {
        self.size > 0.0 || self.scalar_sizes.iter().any(|&size| size > 0.0)
    }

    /// The norm that a field has had lately.
    pub fn size(&self, field: Field) -> f64 {
        field.map_or(self.size, |index| self.scalar_sizes.get(index).copied().unwrap_or(0.0))
    }

    pub fn shortest(&self) -> f64 {
        (SHORTEST_SHARE * self.step).log2().floor().exp2()
    }

    pub fn longest(&self) -> f64 {
        on_ladder(self.rate.max(self.solver_rate).recip()).max(self.shortest())
    }

    /// Differences that grow with their order are those of noise, which unfinished iterations feed and extrapolation
    /// keeps alive. It would shorten the steps, and keep a steady flow from settling.
    pub fn adapt_rigour(&mut self, is_noisy: bool) {
        const MOST: f64 = 12.0;
        self.rigour = (self.rigour + if is_noisy { 1.0 } else { -0.25 }).clamp(0.0, MOST);
    }

    /// After a step that could not be solved.
    pub fn retreat(&mut self, step: f64) {
        (self.solver_rate, self.rejected) = (2.0 / step, self.rejected + 1);
    }

    /// Whether to accept a step that was `excess` times too long, and gave a velocity and then scalars of these sizes.
    /// The next are no longer than one over `least_rate` either.
    pub fn judge(&mut self, step: f64, excess: f64, least_rate: f64, sizes: &[f64]) -> bool {
        let (resolved, shortest) = (excess <= GRACE, step <= self.shortest());
        let rate = least_rate.max(excess.min(LARGEST_CUT) / step);
        let is_outdated = rate < NEAR * self.rate || step > OUTGROWN * self.rate_step;
        self.rate *= RATE_FADING[usize::from(is_outdated)];
        if rate >= self.rate {
            (self.rate, self.rate_step) = (rate, step);
        }
        if !resolved && !shortest {
            self.rejected += 1;
            return false;
        }
        self.solver_rate *= STEP_FADING;
        self.unresolved += if resolved { 0.0 } else { step };
        self.step = step.max(STEP_FADING * self.step);
        self.scalar_sizes.resize(sizes.len() - 1, 0.0);
        for (kept, size) in std::iter::once(&mut self.size).chain(&mut self.scalar_sizes).zip(sizes) {
            *kept = size.max(SIZE_FADING * *kept);
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Marches to `end` through a flow whose time scale is `scale(t, step)`. Returns the accepted steps too.
    fn march(end: f64, scale: impl Fn(f64, f64) -> f64) -> (ErrorControl, Vec<f64>) {
        let (mut control, mut time, mut steps) = (ErrorControl::default(), 0.0, vec![1.0]);
        control.expect(1.0);
        while time < end {
            let step = control.longest().min(2.0 * steps[steps.len() - 1]);
            if control.judge(step, step / scale(time, step), 0.0, &[1.0]) {
                time += step;
                steps.push(step);
            }
        }
        (control, steps)
    }

    #[test]
    fn a_fast_flow_is_resolved_from_its_first_step() {
        let (control, steps) = march(1.0, |_, _| 0.01);
        assert!(control.unresolved == 0.0 && steps[1..].iter().all(|step| (0.009..=0.012).contains(step)));
    }

    /// The flow after an impulsive start is self-similar, with the time since as its only scale.
    #[test]
    fn an_impulsive_start_is_crossed_in_little_time_and_few_steps() {
        let (control, steps) = march(100.0, |time, step| 0.15 * (time + step));
        assert!(control.unresolved < 0.03 && control.rejected < 6 && steps.len() < 200, "{}", steps.len());
    }

    #[test]
    fn a_flow_far_faster_than_expected_is_resolved_in_the_end() {
        let (_, steps) = march(1.0, |_, _| 1e-5);
        assert!(steps[steps.len() - 1] < 1.2e-5);
    }
}
