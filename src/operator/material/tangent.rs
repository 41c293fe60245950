//! The derivative of the [friction](super) at one flow.

use super::{Material, add_stress, contract, strain};
use crate::formula::Variable;
use crate::operator::points::Placed;
use crate::operator::{ElementMatrix, Frame, Instant, Term};
use crate::simd::{self, Lane, Matrix, Packet, Scratch, Vector, vectorised};
use crate::space::{Flow, span};

/// Forchheimer's drag grows twice as fast along the velocity as across it. A matrix without directions takes this.
const MEAN_GROWTH: f64 = 1.5;

/// Of the viscosity, the least that its derivative along a strain counts as. That of a plastic is zero.
const SOFTEST: f64 = 0.05;

/// What the derivative needs of that flow, batch by batch.
#[derive(Default)]
pub struct Tangent<const D: usize>(Vec<State<D>>);

/// Each list has one item for each point, or none if it is not needed.
#[derive(Default)]
struct State<const D: usize> {
    gradients: Vec<Matrix<D>>,
    velocities: Vec<Vector<D>>,
    viscosities: Vec<Lane>,
    /// The viscosity's derivative along the shear rate, over twice that rate; and those along the law's scalars.
    gains: Vec<Lane>,
    slopes: Vec<Lane>,
    /// The harmonic mean of the viscosity, the plain one, and the harmonic one of its least derivative along any strain.
    means: Option<[Lane; 3]>,
    /// What the first multiplies in the friction.
    jumps: Vec<Vector<D>>,
}

impl<const D: usize> Tangent<D> {
    /// Newton's method overshoots a stress that levels off, and near zero shear it does so for ever. So where the strain
    /// differs much from that of an `earlier` velocity, the derivative along it fades to Picard's.
    pub fn update(&mut self, instant: &Instant<D>, flow: &Flow<D>, viscosity: f64, earlier: Option<&[Vector<D>]>) {
        let (frame, Some(material)) = (&*instant.frame, &instant.frame.material) else { return };
        let (space, count) = (&frame.geometry.space, material.points.len());
        self.0.resize_with(space.batches().len(), State::default);
        for (batch, state) in self.0.iter_mut().enumerate().filter(|&(batch, _)| material.acts_on(batch)) {
            let (placed, scalars) =
                (material.points.on(&frame.geometry, batch), material.law.as_ref().map_or(&[][..], |law| &law.scalars));
            state.gains.resize(if material.thins() { count } else { 0 }, Lane::ZERO);
            state.slopes.resize(scalars.len() * count, Lane::ZERO);
            let sampled = material.sample(&placed, (instant, flow), viscosity, |inputs| {
                inputs.slopes(Variable::ShearRate, space.fluid(batch), &mut state.gains);
                for (slopes, &(index, _)) in state.slopes.chunks_mut(count).zip(scalars) {
                    inputs.slopes(Variable::Scalar(index), space.fluid(batch), slopes);
                }
            });
            let velocity = &flow.velocity()[span(batch, space.element.velocity_len())];
            let [mut plain, mut fluidity] = [Lane::ZERO; 2];
            for (point, (&value, share)) in sampled.viscosities.iter().zip(material.shares::<D>()).enumerate() {
                let loss = state.gains.get(point).map_or(Lane::ZERO, |&slope| slope * sampled.shear_rates[point]);
                (plain, fluidity) =
                    (plain + value * share, fluidity + (value + loss).min(value).max(value * SOFTEST).recip() * share);
            }
            state.means = Some([sampled.mean, plain, fluidity.recip()]);
            let changes = earlier.filter(|_| material.thins()).map(|earlier| {
                let mut change = Scratch::<Vector<D>>::new(velocity.len());
                simd::combine(
                    &mut change,
                    [(1.0, velocity), (-1.0, &earlier[span(batch, velocity.len())])].into_iter(),
                );
                material.gradient.inside(&placed, &change)
            });
            for (point, (gain, &rate)) in state.gains.iter_mut().zip(sampled.shear_rates.iter()).enumerate() {
                let change = changes.as_ref().map_or(Matrix::ZERO, |changes| strain(&changes[point]));
                let trust = (Lane::ONE - contract(&change, &change) * 0.5 / rate.square()).max(Lane::ZERO);
                *gain = Lane((*gain * trust / (rate * 2.0)).0.map(|gain| if gain.is_finite() { gain } else { 0.0 }));
            }
            (*sampled.gradients).clone_into(&mut state.gradients);
            (*sampled.velocities).clone_into(&mut state.velocities);
            (*sampled.viscosities).clone_into(&mut state.viscosities);
            if state.gains.len() + state.slopes.len() > 0 {
                state.jumps.clear();
                state.jumps.resize(velocity.len(), Vector::ZERO);
                frame.viscosity.add_weighted(batch, Lane::ONE, (velocity, Some(&instant.load)), &mut state.jumps);
                let mut tested = material.gradient.test(&placed, &sampled.gradients);
                simd::scale(&mut tested, -1.0);
                material.gradient.spread(frame, batch, &tested, None, &mut state.jumps);
            }
        }
    }

    /// The least that a disturbance feels in each cell of a batch, if the material acts there.
    pub fn viscosity(&self, batch: usize) -> Option<Lane> {
        Some(self.0.get(batch)?.means?[2])
    }

    /// The mean rate at which drag slows a disturbance in each cell of a batch.
    pub fn drag_rate(&self, material: &Material, batch: usize) -> Lane {
        let rates = self.0[batch].drag_rates(material.media[batch]).zip(material.shares::<D>());
        rates.fold(Lane::ZERO, |sum, (rate, share)| sum + rate * share)
    }
}

impl<const D: usize> State<D> {
    fn drag_rates(&self, [darcy, forchheimer]: [Lane; 2]) -> impl Iterator<Item = Lane> {
        let points = self.velocities.iter().zip(&self.viscosities);
        points.map(move |(velocity, &viscosity)| viscosity * darcy + velocity.norm() * forchheimer * MEAN_GROWTH)
    }
}

#[derive(Clone, Copy)]
pub struct Friction<'a, const D: usize> {
    pub frame: &'a Frame<D>,
    pub material: &'a Material,
    pub tangent: &'a Tangent<D>,
    /// The share of the coefficients' own derivatives that it has: 0 for Picard's method, and 1 for Newton's.
    pub share: f64,
    /// Whether its matrix is whole. Otherwise that is the plain operator with each cell's mean viscosity, which treats all
    /// components alike and takes a hundredth of the time.
    pub is_whole: bool,
}

impl<const D: usize> Friction<'_, D> {
    pub fn is_matrix_exact(&self) -> bool {
        self.is_whole || self.material.is_constant()
    }

    /// Adds `factor` times the derivative along one batch of a scalar.
    pub fn add_scalar_change(
        &self,
        batch: usize,
        factor: f64,
        (index, scalar): (usize, &[Lane]),
        dual: &mut [Vector<D>],
    ) {
        let mut scalars = self.material.law.iter().flat_map(|law| &law.scalars);
        let Some(position) = scalars.position(|&(own, _)| own == index) else { return };
        let (placed, count) = (self.material.points.on(&self.frame.geometry, batch), self.material.points.len());
        let mut changes = Scratch::<Lane>::new(count);
        placed.evaluate(scalar, &mut changes);
        for (change, &slope) in changes.iter_mut().zip(&self.tangent.0[batch].slopes[span(position, count)]) {
            *change = *change * slope * self.share;
        }
        self.add(&placed, factor, None, &changes, dual);
    }

    fn apply_placed(&self, placed: &Placed<D>, factor: f64, velocity: &[Vector<D>], dual: &mut [Vector<D>]) {
        let (material, state) = (self.material, &self.tangent.0[placed.batch]);
        let gradients = if material.law.is_some() {
            material.gradient.apply(self.frame, placed, velocity, None)
        } else {
            Scratch::new(0)
        };
        let mut changes = Scratch::<Lane>::zeroed(material.points.len());
        vectorised(
            #[inline(always)]
            || {
                for (point, (change, &gain)) in changes.iter_mut().zip(&state.gains).enumerate() {
                    // The strain is symmetric and has no trace, so it sees as much of a gradient as of half its strain.
                    *change = contract(&strain(&state.gradients[point]), &gradients[point]) * gain * (2.0 * self.share);
                }
            },
        );
        self.add(placed, factor, Some((velocity, &gradients)), &changes, dual);
    }

    /// Along a velocity with its gradients, and along these changes of the viscosity at the points.
    fn add(
        &self,
        placed: &Placed<D>,
        factor: f64,
        along: Option<(&[Vector<D>], &[Matrix<D>])>,
        changes: &[Lane],
        dual: &mut [Vector<D>],
    ) {
        let (Self { frame, material, .. }, batch) = (*self, placed.batch);
        let (state, factor) = (&self.tangent.0[batch], frame.geometry.space.presence(batch) * factor);
        let Some([mean, ..]) = state.means else { return };
        if material.law.is_some() {
            along
                .iter()
                .for_each(|&(velocity, _)| frame.viscosity.add_weighted(batch, mean * factor, (velocity, None), dual));
            material.add_stresses(
                frame,
                placed,
                dual,
                #[inline(always)]
                |point, is_open, sum| {
                    let (viscosity, change) = (state.viscosities[point] * factor, changes[point] * factor);
                    add_stress(sum, &state.gradients[point], [change, if is_open { change } else { Lane::ZERO }]);
                    if let Some((_, gradients)) = along {
                        add_stress(
                            sum,
                            &gradients[point],
                            [viscosity, if is_open { viscosity } else { mean * factor }],
                        );
                    }
                },
            );
            vectorised(
                #[inline(always)]
                || {
                    let mut of_mean = Lane::ZERO;
                    for ((&change, &viscosity), share) in
                        changes.iter().zip(&state.viscosities).zip(material.shares::<D>())
                    {
                        of_mean += change * (mean / viscosity).square() * share;
                    }
                    for (dual, &jump) in dual.iter_mut().zip(&state.jumps) {
                        *dual += jump * (of_mean * factor);
                    }
                },
            );
        }
        if material.drags(batch) {
            let ([darcy, forchheimer], mut forces) =
                (material.media[batch], Scratch::<Vector<D>>::zeroed(changes.len()));
            along.iter().for_each(|&(velocity, _)| placed.evaluate(velocity, &mut forces));
            vectorised(
                #[inline(always)]
                || {
                    for (point, (force, &velocity)) in forces.iter_mut().zip(&state.velocities).enumerate() {
                        let speed = velocity.norm();
                        let faster = velocity.dot(*force) / speed.max(Lane::splat(f64::MIN_POSITIVE)) * self.share;
                        let (rate, change) = (
                            state.viscosities[point] * darcy + speed * forchheimer,
                            changes[point] * darcy + faster * forchheimer,
                        );
                        *force = (*force * rate + velocity * change) * factor;
                    }
                },
            );
            placed.test(&mut forces, dual);
        }
    }
}

impl<const D: usize> Term<Vector<D>> for Friction<'_, D> {
    fn apply(&self, batch: usize, factor: f64, velocity: &[Vector<D>], dual: &mut [Vector<D>]) {
        if self.material.acts_on(batch) {
            self.apply_placed(&self.material.points.on(&self.frame.geometry, batch), factor, velocity, dual);
        }
    }

    fn add_matrix(&self, batch: usize, factor: f64, matrix: &mut ElementMatrix) {
        let (Self { frame, material, .. }, state) = (*self, &self.tangent.0[batch]);
        let Some([_, mean, _]) = state.means else { return };
        let (placed, len) = (material.points.on(&frame.geometry, batch), frame.geometry.space.element.velocity_len());
        if self.is_whole && !material.is_constant() {
            for column in 0..D * len {
                let [mut unit, mut dual] = [len; 2].map(Scratch::<Vector<D>>::zeroed);
                unit[column / D][column % D] = Lane::ONE;
                self.apply_placed(&placed, factor, &unit, &mut dual);
                matrix.add_columns::<D>(column, Vector::lanes(&dual));
            }
            return;
        }
        if material.law.is_some() {
            frame.viscosity.add_weighted_matrix(batch, mean * frame.geometry.space.presence(batch) * factor, matrix);
        }
        if material.drags(batch) {
            let mut rates = Scratch::<Lane>::new(material.points.len());
            rates.iter_mut().zip(state.drag_rates(material.media[batch])).for_each(|(own, rate)| *own = rate * factor);
            placed.add_mass(&mut rates, matrix);
        }
    }
}
