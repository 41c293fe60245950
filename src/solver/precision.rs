//! Makes the plan's preconditioner for a system, in the least precision that serves.
//!
//! Reading a factor or a smoother is most of a solve's time, so it is kept in single precision. Each is tried on a
//! random right-hand side when it is built, and where thin cells leave too few digits it is built again in double.

use super::factor::Factor;
use super::fields::Fields;
use super::multigrid::{MomentumMultigrid, PressureMultigrid};
use super::schwarz::SchwarzMultigrid;
use super::system::InverseMass;
use super::{Preconditioner, Preconditioning, System};
use crate::error::Result;
use crate::parallel::flatness;
use crate::simd::{self, Lane, Packet, Precision, Single, Vector};
use crate::space::Space;
use crate::timing::Phase;
use std::rc::Rc;

/// Above this error, the iterations that single precision needs cost more than the bytes that it saves.
const POOR: f64 = 3e-2;
/// Below this one, the error's own residual is harmless too.
const HARMLESS: f64 = 1e-5;
/// Below this one, the matrices that follow are likely to be good enough too.
const AMPLE: f64 = 1e-3;
/// Under cells flatter than this, rounding shows in the wall shear, so a narrow pass of the coupled multigrid is not trusted.
const FLAT: f64 = 16.0;
/// Another right-hand side may leave this many times the trial's error.
const SAFETY: f64 = 3.0;

pub fn preconditioner<const D: usize>(
    space: &Rc<Space>,
    kind: Preconditioning,
    fields: Fields,
    symmetric: bool,
) -> Box<dyn Preconditioner<D>> {
    if kind == Preconditioning::Mass {
        return Box::new(InverseMass(fields));
    }
    Box::new(Checked {
        space: space.clone(),
        kind,
        fields,
        symmetric,
        double: false,
        is_trusted: false,
        inner: None,
        contraction: None,
    })
}

struct Checked<const D: usize> {
    space: Rc<Space>,
    kind: Preconditioning,
    fields: Fields,
    symmetric: bool,
    double: bool,
    /// Whether it need not be tried again. A trial of the coupled multigrid costs as much as one of its solves, but on thin
    /// cells its rounding varies a hundredfold from one matrix to the next.
    is_trusted: bool,
    inner: Option<Box<dyn Preconditioner<D>>>,
    contraction: Option<f64>,
}

impl<const D: usize> Checked<D> {
    fn make<P: Precision>(&self) -> Result<Box<dyn Preconditioner<D>>> {
        Ok(match (self.kind, self.fields) {
            (Preconditioning::Multigrid, Fields::Pressure) => Box::new(PressureMultigrid::<P>::new(&self.space)?),
            (Preconditioning::Schwarz { is_steady }, _) => {
                Box::new(SchwarzMultigrid::<P>::new(&self.space, self.fields, is_steady)?)
            }
            (Preconditioning::Multigrid, _) => {
                Box::new(MomentumMultigrid::<P>::new(&self.space, self.fields, self.symmetric))
            }
            _ => Box::new(Factor::<P>::new(&self.space, self.fields, self.symmetric)),
        })
    }

    /// It is collective.
    fn has_flat_cells(&self) -> bool {
        self.space.world.any(self.space.cells.iter().flat_map(|cell| flatness(&cell.simplex)).any(|ratio| ratio > FLAT))
    }

    /// The relative error of one application to `right`, which it replaces by that error's residual. Unless it
    /// is the `whole` error, it is that of rounding alone, which shows when the right-hand side is scaled.
    fn measure_error(&mut self, system: &mut dyn System<D>, right: &mut [Lane], whole: bool) -> Result<f64> {
        let [mut solution, mut error] = [(); 2].map(|()| vec![Lane::ZERO; right.len()]);
        self.apply(system, right, &mut solution)?;
        let before = system.square(right, &solution);
        if whole {
            system.apply(&solution, &mut error);
            simd::add_scaled(right, -1.0, &error);
            self.apply(system, right, &mut error)?;
        } else {
            let scale = std::f64::consts::SQRT_2;
            simd::scale(right, scale);
            self.apply(system, right, &mut error)?;
            simd::add_scaled(&mut error, -scale, &solution);
            system.apply(&error, right);
        }
        let [before, after] = self.space.world.sum([before, system.square(right, &error)]);
        Ok(if before == 0.0 { 0.0 } else { (after / before).abs().sqrt() })
    }
}

impl<const D: usize> Preconditioner<D> for Checked<D> {
    fn build(&mut self, system: &mut dyn System<D>) -> Result<()> {
        let _timer = Phase::Factorisation.start();
        let inner = match self.inner.take() {
            Some(inner) => inner,
            None if self.double => self.make::<Lane>()?,
            None => self.make::<Single>()?,
        };
        self.inner.insert(inner).build(system)?;
        let is_schwarz = matches!(self.kind, Preconditioning::Schwarz { .. });
        if self.is_trusted || (self.double && is_schwarz) {
            return Ok(());
        }
        let mut right = system.disturbance(&random_velocity(&self.space));
        let is_exact = self.is_direct() && system.is_matrix_exact();
        let error = self.measure_error(system, &mut right, is_exact)?;
        let is_single = !self.double;
        // What refinement meets next is that error's residual, which is far rougher.
        let next = if is_single && (error > HARMLESS || is_schwarz) {
            self.measure_error(system, &mut right, is_exact)?
        } else {
            error
        };
        if is_single && (next.is_nan() || error > if is_schwarz { AMPLE } else { POOR } || next > POOR) {
            self.use_double_precision();
            return self.build(system);
        }
        self.is_trusted = is_schwarz && (next < AMPLE || !self.has_flat_cells());
        self.contraction = is_exact.then_some(SAFETY * error);
        // Where the inverse stays local, rough errors are the slowest to go, and a smoother may be as good as a factor.
        if self.kind == Preconditioning::Multigrid && system.is_matrix_exact() && !system.has_long_reach() {
            right = system.disturbance(&random_velocity(&self.space));
            self.contraction =
                Some(SAFETY * self.measure_error(system, &mut right, true)?).filter(|&share| share < POOR);
        }
        Ok(())
    }

    fn apply(&mut self, system: &mut dyn System<D>, residual: &[Lane], correction: &mut [Lane]) -> Result<()> {
        self.inner.as_mut().expect("it is built before it is applied").apply(system, residual, correction)
    }

    fn use_double_precision(&mut self) {
        if !self.double {
            (self.inner, self.double) = (None, true);
        }
    }

    fn is_direct(&self) -> bool {
        self.kind == Preconditioning::Factor
    }

    fn contraction(&self) -> Option<f64> {
        self.contraction
    }
}

/// Seeded by each cell's number, so the same on any partition.
pub(super) fn random_velocity<const D: usize>(space: &Space) -> Vec<Vector<D>> {
    let (mut velocity, len) = (space.velocity_field(), space.element.velocity_len());
    for (batch, coefficients) in velocity.chunks_mut(len).enumerate() {
        for (lane, cell) in space.cells_of(batch).iter().enumerate() {
            let mut random = fastrand::Rng::with_seed(cell.id);
            coefficients
                .iter_mut()
                .for_each(|value| value.0.iter_mut().for_each(|part| part[lane] = random.f64() - 0.5));
        }
    }
    space.average_facets(&mut velocity);
    velocity
}
