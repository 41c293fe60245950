//! A uniform force that holds the mean velocity of a periodic flow. Each of its parts is a [`Lump`].
//!
//! The mean is that of the reconstructed velocity, so that the constraint is the transpose of the force.

use super::Lump;
use super::datum::SHARES;
use super::source::{BodyForce, ForceTerms};
use crate::error::{Error, Result};
use crate::formula::Formula;
use crate::mesh::{Point, Side, difference, dot, norm, show};
use crate::simd::LANES;
use crate::space::Geometry;

pub struct MeanFlow {
    /// Formulas of time, and where they were written.
    pub target: Vec<Formula>,
    origin: String,
    /// Orthonormal directions that span the periods. Across them no force could move the mean.
    pub directions: Vec<Point>,
    unit_forces: Vec<BodyForce>,
}

impl MeanFlow {
    /// It looks at the target at a few times up to `end`.
    pub fn new<const D: usize>(
        geometry: &Geometry<D>,
        (target, origin): (Vec<Formula>, String),
        end: f64,
    ) -> Result<Self> {
        let (space, directions) = (&geometry.space, periodic_directions(geometry));
        if directions.is_empty() {
            return Err(Error::Input(format!(
                "{origin}: it needs a periodic mesh; set mesh.periodic, or give an inlet"
            )));
        }
        let unit_forces = directions
            .iter()
            .map(|direction| BodyForce::new(space, ForceTerms(vec![(1.0, direction.map(Formula::constant).into())])))
            .collect();
        let mean_flow = Self { target, origin, directions, unit_forces };
        SHARES.iter().try_for_each(|share| mean_flow.targets(share * end).map(drop))?;
        Ok(mean_flow)
    }

    /// The mean along each direction.
    pub fn targets(&self, time: f64) -> Result<[f64; 3]> {
        let mut target = [0.0; 3];
        for (part, formula) in target.iter_mut().zip(&self.target) {
            *part = formula.eval_finite([0.0; 3], time)?;
        }
        let parts = [0, 1, 2].map(|index| self.directions.get(index).map_or(0.0, |&direction| dot(direction, target)));
        if dot(parts, parts) >= (1.0 - 1e-10) * dot(target, target) {
            return Ok(parts);
        }
        let names: Vec<_> = self.directions.iter().map(|&direction| show(direction, self.target.len())).collect();
        Err(Error::Input(format!(
            "{}: the mesh is periodic along {} only, so the mean must lie along that",
            self.origin,
            names.join(" and ")
        )))
    }

    /// One for each direction.
    pub fn lumps<const D: usize>(&self, geometry: &Geometry<D>) -> impl Iterator<Item = Lump> {
        let (space, volume) = (&geometry.space, geometry.total_volume());
        self.unit_forces.iter().enumerate().map(move |(slot, force)| {
            let mut tested = space.field(space.element.moment_len());
            force.test(geometry, 0.0, [0.0; 3], &mut tested).expect("constants are finite");
            Lump::mean::<D>(slot, tested, volume)
        })
    }

    /// From its parts along the directions.
    pub fn force(&self, parts: [f64; 3]) -> Point {
        [0, 1, 2].map(|axis| self.directions.iter().zip(parts).map(|(direction, part)| direction[axis] * part).sum())
    }
}

/// Orthonormal ones that span the periods. It is collective.
pub(super) fn periodic_directions<const D: usize>(geometry: &Geometry<D>) -> Vec<Point> {
    const ROUND_OFF: f64 = 1e-9;
    let (space, mismatches) = (&geometry.space, geometry.mismatches());
    // The sum of each period's outer product with itself, whose columns span the periods.
    let mut columns = [[0.0; 3]; 3];
    for (index, cell) in space.cells.iter().enumerate() {
        for side in (0..D + 1).filter(|&side| matches!(cell.simplex.sides[side], Side::Interior { periodic: true, .. }))
        {
            let period = mismatches[D * (index / LANES * (D + 1) + side)].get(index % LANES);
            (0..9).for_each(|entry| columns[entry / 3][entry % 3] += period[entry / 3] * period[entry % 3]);
        }
    }
    space.world.sum_in_place(columns.as_flattened_mut());
    let (trace, mut directions) = ((0..3).map(|axis| columns[axis][axis]).sum::<f64>(), Vec::<Point>::new());
    for column in columns {
        let rest =
            directions.iter().fold(column, |rest, &known| difference(rest, known.map(|part| part * dot(rest, known))));
        // A period along an axis must take in nothing of a large force across it.
        let rest = rest.map(|part| if part.abs() > ROUND_OFF * norm(rest) { part } else { 0.0 });
        directions.extend((norm(rest) > ROUND_OFF * trace).then(|| rest.map(|part| part / norm(rest))));
    }
    directions
}
