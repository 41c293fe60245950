//! A factor of the whole mesh as a preconditioner.
//!
//! Reading it is most of a solve's time, so it is kept in single precision. Each one is tried on a random
//! right-hand side when it is built, and where thin cells leave too few digits it is built again in double.

use super::direct::Multifrontal;
use super::fields::Fields;
use super::{Preconditioner, System};
use crate::error::Result;
use crate::operator::{ElementMatrix, Rows};
use crate::simd::{self, Lane, Packet, Pair, Precision, Single};
use crate::space::Space;
use crate::timing::Phase;
use std::rc::Rc;

/// Above this contraction, the iterations that single precision needs cost more than the bytes that it saves.
const POOR: f64 = 1e-2;
/// Another right-hand side may contract this many times less than the trial's.
const SAFETY: f64 = 3.0;

enum Storage {
    Single(Multifrontal<Single>),
    Double(Multifrontal<Lane>),
}

pub struct Factor {
    space: Rc<Space>,
    fields: Fields,
    symmetric: bool,
    storage: Option<(Rows, Storage)>,
    contraction: Option<f64>,
}

impl Factor {
    pub fn new(space: &Rc<Space>, fields: Fields, symmetric: bool) -> Self {
        Self { space: space.clone(), fields, symmetric, storage: None, contraction: None }
    }

    fn factorise<P: Precision>(factor: &mut Multifrontal<P>, rows: &Rows, system: &dyn System) {
        factor.factorise(|batch, entries| system.add_matrix(batch, &mut ElementMatrix { rows, entries }));
    }

    fn solve(&mut self, right: &[Lane], solution: &mut [Lane]) {
        match (&mut self.storage.as_mut().expect("it is built before it is applied").1, self.fields) {
            (Storage::Single(factor), Fields::Component) => factor.solve::<2>(right, solution),
            (Storage::Single(factor), _) => factor.solve::<1>(right, solution),
            (Storage::Double(factor), Fields::Component) => factor.solve::<2>(right, solution),
            (Storage::Double(factor), _) => factor.solve::<1>(right, solution),
        }
    }

    /// The relative error of one solve. Where the matrix is only near the system, that of its rounding alone,
    /// which shows when the right-hand side is scaled.
    fn measure_error(&mut self, system: &mut dyn System) -> f64 {
        let right = system.disturbance(&random_velocity(&self.space));
        let [mut first, mut residual, mut second] = [(); 3].map(|()| vec![Lane::ZERO; right.len()]);
        self.solve(&right, &mut first);
        if system.is_matrix_exact() {
            system.apply(&first, &mut residual);
            simd::subtract_from(&right, &mut residual);
            self.solve(&residual, &mut second);
        } else {
            let scale = std::f64::consts::SQRT_2;
            simd::add_scaled(&mut residual, scale, &right);
            self.solve(&residual, &mut second);
            simd::add_scaled(&mut second, -scale, &first);
        }
        let [before, after] = self.space.world.sum([system.square(&right, &first), system.square(&residual, &second)]);
        if before == 0.0 { 0.0 } else { (after / before).abs().sqrt() }
    }
}

impl Preconditioner for Factor {
    fn build(&mut self, system: &mut dyn System) -> Result<()> {
        let _timer = Phase::Factorisation.start();
        let layout = || self.fields.layout(&self.space, self.symmetric);
        let (rows, storage) = self.storage.get_or_insert_with(|| {
            let (rows, unknowns) = layout();
            (rows, Storage::Single(Multifrontal::new(&self.space, unknowns)))
        });
        let single = matches!(storage, Storage::Single(_));
        match storage {
            Storage::Single(factor) => Self::factorise(factor, rows, system),
            Storage::Double(factor) => Self::factorise(factor, rows, system),
        }
        let error = self.measure_error(system);
        if crate::space::tune("DEBUG", 0.0) > 0.0 { eprintln!("factor {:?} single {single} error {error:e}", self.fields); }
        if single && (error.is_nan() || error > POOR) {
            self.storage = None;
            let (rows, unknowns) = self.fields.layout(&self.space, self.symmetric);
            self.storage = Some((rows, Storage::Double(Multifrontal::new(&self.space, unknowns))));
            return self.build(system);
        }
        self.contraction = system.is_matrix_exact().then_some(SAFETY * error);
        Ok(())
    }

    fn apply(&mut self, _: &mut dyn System, residual: &[Lane], correction: &mut [Lane]) -> Result<()> {
        self.solve(residual, correction);
        Ok(())
    }

    fn is_direct(&self) -> bool {
        true
    }

    fn contraction(&self) -> Option<f64> {
        self.contraction
    }
}

/// Seeded by each triangle's number, so the same on any partition.
pub(super) fn random_velocity(space: &Space) -> Vec<Pair> {
    let (mut velocity, len) = (space.velocity_field(), space.element.velocity_len());
    for (batch, coefficients) in velocity.chunks_mut(len).enumerate() {
        for (lane, cell) in space.cells_of(batch).iter().enumerate() {
            let mut random = fastrand::Rng::with_seed(cell.id);
            coefficients.iter_mut().for_each(|value| value.set(lane, [random.f64() - 0.5, random.f64() - 0.5]));
        }
    }
    space.average_edges(&mut velocity);
    velocity
}
