//! The friction whose coefficients vary from point to point: a viscosity that follows a law, and a porous region's drag.
//!
//! ```text
//! mean K(v, w) + (nu E - mean G v, G w) - <nu (E - G v) n, w> on open sides + ((nu / permeability + forchheimer |v|) v, w)
//! ```
//!
//! `G` is the [lifted gradient](gradient), `E` twice its symmetric part without the trace, and the shear rate
//! `sqrt(E : E / 2)`. `K` is the [plain viscous operator](super::viscosity), of which only the part that holds the jumps
//! together is left. So the form is coercive however much `nu` varies, and needs it only inside the sub-cells; `mean` is
//! its harmonic mean on the cell. The third term keeps the condition of an open side what it is for a constant viscosity.

mod bounds;
mod gradient;
mod tangent;

pub use tangent::{Friction, Tangent};

use super::law::{Inputs, Law};
use super::points::{Placed, Points};
use super::{Frame, Instant};
use crate::case::{Case, RegionKind};
use crate::formula::Variable;
use crate::simd::{Lane, Matrix, Packet, Scratch, Vector, vectorised};
use crate::space::{Flow, Space, at, span};
use gradient::LiftedGradient;

pub struct Material {
    points: Points,
    gradient: LiftedGradient,
    pub(super) law: Option<Law>,
    /// Estimates of the least and the largest viscosity. An equation's weights state the first, or more to add that much.
    pub viscosities: [f64; 2],
    /// For each batch: one over the permeability, and Forchheimer's coefficient.
    media: Vec<[Lane; 2]>,
    /// The largest of those on the whole mesh.
    strongest: [f64; 2],
}

/// One batch of a flow, at the points.
struct Sampled<const D: usize> {
    /// Empty without a law, and without drag.
    gradients: Scratch<Matrix<D>>,
    shear_rates: Scratch<Lane>,
    velocities: Scratch<Vector<D>>,
    viscosities: Scratch<Lane>,
    mean: Lane,
}

/// Twice the symmetric part of a gradient, without its trace.
#[inline(always)]
fn strain<const D: usize>(gradient: &Matrix<D>) -> Matrix<D> {
    let (mut strain, mut trace) = (*gradient, Lane::ZERO);
    for column in 0..D {
        trace += gradient.0[column][column];
        for row in 0..D {
            strain.0[column][row] += gradient.0[row][column];
        }
    }
    for axis in 0..D {
        strain.0[axis][axis] -= trace * (2.0 / D as f64);
    }
    strain
}

#[inline(always)]
fn contract<const D: usize>(first: &Matrix<D>, second: &Matrix<D>) -> Lane {
    let mut sum = Lane::ZERO;
    for (&first, &second) in first.0.iter().zip(&second.0) {
        sum += first.dot(second);
    }
    sum
}

/// `sum += a strain(gradient) - b gradient`.
#[inline(always)]
fn add_stress<const D: usize>(sum: &mut Matrix<D>, gradient: &Matrix<D>, [a, b]: [Lane; 2]) {
    for ((sum, &strain), &gradient) in sum.0.iter_mut().zip(&strain(gradient).0).zip(&gradient.0) {
        *sum += strain * a - gradient * b;
    }
}

impl Material {
    /// `None` if the viscosity is constant and nothing is porous. It is collective.
    pub fn new(space: &Space, case: &Case) -> Option<Self> {
        let medium = |region: usize| match region.checked_sub(1).map(|index| case.regions[index].kind) {
            Some(RegionKind::Porous { permeability, forchheimer }) => [permeability.recip(), forchheimer],
            _ => [0.0; 2],
        };
        let strongest =
            [0, 1].map(|part| (0..=case.regions.len()).map(|region| medium(region)[part]).fold(0.0, f64::max));
        let (is_porous, viscosities) = (strongest[0] > 0.0, bounds::viscosities(space, case));
        (is_porous || case.fluid.law().is_some()).then(|| {
            // Gradients have one degree less than the velocity.
            let points = Points::new(space, 2 * space.element.degree - usize::from(!is_porous));
            let [darcy, forchheimer] = [0, 1].map(|part| space.by_region(|region| medium(region)[part]));
            Self {
                gradient: LiftedGradient::new(space, &points),
                points,
                law: case.fluid.law().map(|formula| Law::new(formula, &case.scalars, 0.0, viscosities)),
                viscosities,
                media: darcy.into_iter().zip(forchheimer).map(Into::into).collect(),
                strongest,
            }
        })
    }

    /// Whether the viscosity depends on the shear rate.
    pub fn thins(&self) -> bool {
        self.law.as_ref().is_some_and(|law| law.formula.depends_on(Variable::ShearRate))
    }

    pub fn is_linear(&self) -> bool {
        !self.thins() && self.strongest[1] == 0.0
    }

    /// Whether it is a mass matrix that never changes.
    pub fn is_constant(&self) -> bool {
        self.law.is_none() && self.is_linear()
    }

    pub fn is_porous(&self) -> bool {
        self.strongest[0] > 0.0
    }

    /// A bound on the rate at which drag slows the fluid. Forchheimer's has none before the flow is known.
    pub fn drag_rate(&self) -> f64 {
        if self.strongest[1] > 0.0 { f64::INFINITY } else { self.viscosities[1] * self.strongest[0] }
    }

    fn drags(&self, batch: usize) -> bool {
        self.media[batch][0] != Lane::ZERO
    }

    fn acts_on(&self, batch: usize) -> bool {
        self.law.is_some() || self.drags(batch)
    }

    /// `inspect` sees what the law has read, if there is one.
    fn sample<const D: usize>(
        &self,
        placed: &Placed<D>,
        (instant, flow): (&Instant<D>, &Flow<D>),
        viscosity: f64,
        inspect: impl FnOnce(&Inputs<D>),
    ) -> Sampled<D> {
        let (space, batch, count) = (&placed.geometry.space, placed.batch, self.points.len());
        let velocity = &flow.velocity()[span(batch, space.element.velocity_len())];
        let mut velocities = Scratch::new(if self.drags(batch) { count } else { 0 });
        placed.evaluate(velocity, &mut velocities);
        let Some(law) = &self.law else {
            let (mut viscosities, mean) = (Scratch::new(count), Lane::splat(viscosity));
            viscosities.fill(mean);
            return Sampled { gradients: Scratch::new(0), shear_rates: Scratch::new(0), velocities, viscosities, mean };
        };
        let gradients = self.gradient.apply(&instant.frame, placed, velocity, Some(&instant.load));
        let mut shear_rates = Scratch::<Lane>::new(count);
        vectorised(
            #[inline(always)]
            || {
                for (rate, gradient) in shear_rates.iter_mut().zip(gradients.iter()) {
                    let strain = strain(gradient);
                    *rate = (contract(&strain, &strain) * 0.5).sqrt();
                }
            },
        );
        let inputs = law.inputs(placed, (instant, flow), &shear_rates);
        let (mut viscosities, mut fluidity) = (inputs.values(space.fluid(batch)), Lane::ZERO);
        inspect(&inputs);
        drop(inputs);
        // A fluid without any viscosity keeps one that is round-off, so that its mean has a derivative.
        let added = Lane::splat((viscosity - self.viscosities[0]).max(f64::EPSILON * self.viscosities[0]));
        vectorised(
            #[inline(always)]
            || {
                for (value, share) in viscosities.iter_mut().zip(self.shares::<D>()) {
                    *value += added;
                    fluidity += value.recip() * share;
                }
            },
        );
        Sampled { gradients, shear_rates, velocities, viscosities, mean: fluidity.recip() }
    }

    /// Of each point in a cell's means.
    #[inline(always)]
    fn shares<const D: usize>(&self) -> impl Iterator<Item = f64> {
        let scale = crate::element::factorial(D) / (D + 1) as f64;
        self.points.rule.weights.iter().map(move |weight| weight * scale).cycle()
    }

    /// Adds the terms that have the lifted gradient. `add(point, is_open, sum)` adds to the stress at a point: to that of
    /// the second term, or to that of the third.
    #[inline(always)]
    fn add_stresses<const D: usize>(
        &self,
        frame: &Frame<D>,
        placed: &Placed<D>,
        dual: &mut [Vector<D>],
        add: impl Fn(usize, bool, &mut Matrix<D>),
    ) {
        let is_open =
            frame.geometry.space.kinds(placed.batch).into_iter().flatten().any(|kinds| kinds.open != Lane::ZERO);
        let (tested, open) = (self.tested(placed, false, &add), is_open.then(|| self.tested(placed, true, &add)));
        self.gradient.spread(frame, placed.batch, &tested, open.as_deref(), dual);
    }

    #[inline(always)]
    fn tested<const D: usize>(
        &self,
        placed: &Placed<D>,
        is_open: bool,
        add: impl Fn(usize, bool, &mut Matrix<D>),
    ) -> Scratch<Vector<D>> {
        let mut stresses = Scratch::<Matrix<D>>::new(self.points.len());
        vectorised(
            #[inline(always)]
            || {
                for (point, stress) in stresses.iter_mut().enumerate() {
                    *stress = Matrix::ZERO;
                    add(point, is_open, stress);
                }
            },
        );
        self.gradient.test(placed, &stresses)
    }
}

impl<const D: usize> Sampled<D> {
    /// For [`Material::add_stresses`].
    #[inline(always)]
    fn add_stress(&self, factor: Lane, point: usize, is_open: bool, sum: &mut Matrix<D>) {
        let viscosity = self.viscosities[point];
        add_stress(
            sum,
            &self.gradients[point],
            [viscosity * factor, if is_open { viscosity } else { self.mean } * factor],
        );
    }
}

impl<const D: usize> Instant<D> {
    /// `dual -= factor friction`, if there is a material.
    pub fn add_friction(&self, viscosity: f64, flow: &Flow<D>, factor: f64, dual: &mut [Vector<D>]) {
        let (frame, Some(material)) = (&*self.frame, &self.frame.material) else { return };
        let (space, len) = (&frame.geometry.space, frame.geometry.space.element.velocity_len());
        material.law.iter().for_each(Law::forget_fault);
        for (batch, dual) in dual.chunks_mut(len).enumerate().filter(|&(batch, _)| material.acts_on(batch)) {
            let (placed, factor) = (material.points.on(&frame.geometry, batch), space.presence(batch) * -factor);
            let mut sampled = material.sample(&placed, (self, flow), viscosity, |_| {});
            if material.law.is_some() {
                let velocity = &flow.velocity()[span(batch, len)];
                frame.viscosity.add_weighted(batch, sampled.mean * factor, (velocity, Some(&self.load)), dual);
                material.add_stresses(
                    frame,
                    &placed,
                    dual,
                    #[inline(always)]
                    |point, is_open, sum| sampled.add_stress(factor, point, is_open, sum),
                );
            }
            let [darcy, forchheimer] = material.media[batch];
            for (velocity, &viscosity) in sampled.velocities.iter_mut().zip(sampled.viscosities.iter()) {
                *velocity = *velocity * ((viscosity * darcy + velocity.norm() * forchheimer) * factor);
            }
            if material.drags(batch) {
                placed.test(&mut sampled.velocities, dual);
            }
        }
    }

    /// If the viscosity follows a law: its arithmetic mean on each cell of a batch.
    pub fn mean_viscosity(&self, flow: &Flow<D>, batch: usize) -> Option<Lane> {
        let material = self.frame.material.as_ref().filter(|material| material.law.is_some())?;
        let placed = material.points.on(&self.frame.geometry, batch);
        let Sampled { viscosities, .. } = material.sample(&placed, (self, flow), material.viscosities[0], |_| {});
        Some(viscosities.iter().zip(material.shares::<D>()).fold(Lane::ZERO, |sum, (&own, share)| sum + own * share))
    }

    /// If the viscosity follows a law: its mean on each cell of an outer batch, and side by side, what the momentum flux
    /// out of the fluid has at each point beyond that of the plain operator with this mean.
    pub fn wall_stresses(&self, flow: &Flow<D>, batch: usize) -> Option<(Lane, Scratch<Vector<D>>)> {
        let (frame, material) = (&*self.frame, self.frame.material.as_ref().filter(|material| material.law.is_some())?);
        let (placed, kinds) = (material.points.on(&frame.geometry, batch), frame.geometry.space.kinds(batch)?);
        let sampled = material.sample(&placed, (self, flow), material.viscosities[0], |_| {});
        let [closed, open] = [false, true].map(|is_open| {
            material.tested(
                &placed,
                is_open,
                #[inline(always)]
                |point, is_open, sum| sampled.add_stress(Lane::ONE, point, is_open, sum),
            )
        });
        let count = frame.geometry.space.element.side_rule.weights.len();
        let mut fluxes = Scratch::new((D + 1) * count);
        for (side, (fluxes, kinds)) in fluxes.chunks_mut(count).zip(kinds).enumerate() {
            let [closed, open] = [&closed, &open].map(|tested| material.gradient.outflow(side, tested));
            for (point, flux) in fluxes.iter_mut().enumerate() {
                *flux = at(frame.viscosity.walls(batch, side), point).constrained(kinds, closed[point])
                    + open[point] * kinds.open;
            }
        }
        Some((sampled.mean, fluxes))
    }
}
