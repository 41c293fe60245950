//! A uniform force that holds the mean velocity of a periodic flow. It is a Lagrange multiplier, like the pressure.
//!
//! The mean is that of the reconstructed velocity, so that the constraint is the transpose of the force.

use super::source::{BodyForce, ForceTerms};
use crate::error::{Error, Result};
use crate::formula::Formula;
use crate::mesh::{Point, Side, cross, difference, dot, norm, show};
use crate::simd::{self, LANES, Lane};
use crate::space::{Geometry, Space};

pub struct MeanFlow {
    target: Point,
    /// Orthonormal directions that span the periods. Across them no force could move the mean.
    pub directions: Vec<Point>,
    unit_forces: Vec<BodyForce>,
}

/// The unit forces on one geometry.
#[derive(Clone)]
pub struct Drive {
    /// Along each direction: the unit force tested with the moments, and the mean to hold.
    pub forces: Vec<Vec<Lane>>,
    targets: [f64; 3],
    volume: f64,
}

impl MeanFlow {
    pub fn new<const D: usize>(geometry: &Geometry<D>, target: Point, origin: &str) -> Result<Self> {
        let (space, directions) = (&geometry.space, periodic_directions(geometry));
        let along = directions.iter().map(|direction| dot(*direction, target).powi(2)).sum::<f64>();
        match directions[..] {
            [] => {
                return Err(Error::Input(format!(
                    "{origin}: it needs a periodic mesh; set mesh.periodic, or give an inlet"
                )));
            }
            _ if along < (1.0 - 1e-10) * dot(target, target) => {
                let names: Vec<_> = directions.iter().map(|&direction| show(direction, D)).collect();
                return Err(Error::Input(format!(
                    "{origin}: the mesh is periodic along {} only, so the mean must lie along that",
                    names.join(" and ")
                )));
            }
            _ => {}
        }
        let unit_forces = directions
            .iter()
            .map(|direction| BodyForce::new(space, ForceTerms(vec![(1.0, direction.map(Formula::constant).into())])))
            .collect();
        Ok(Self { target, directions, unit_forces })
    }

    pub fn drive<const D: usize>(&self, geometry: &Geometry<D>) -> Drive {
        let space = &geometry.space;
        let test = |force: &BodyForce| {
            let mut tested = space.field(space.element.moment_len());
            force.test(geometry, 0.0, [0.0; 3], &mut tested).expect("constants are finite");
            tested
        };
        let targets =
            [0, 1, 2].map(|index| self.directions.get(index).map_or(0.0, |direction| dot(*direction, self.target)));
        Drive { forces: self.unit_forces.iter().map(test).collect(), targets, volume: geometry.total_volume() }
    }

    /// From its parts along the directions.
    pub fn force(&self, parts: [f64; 3]) -> Point {
        [0, 1, 2].map(|axis| self.directions.iter().zip(parts).map(|(direction, part)| direction[axis] * part).sum())
    }
}

impl Drive {
    /// The mean velocity along each direction.
    pub fn means(&self, space: &Space, moments: &[Lane]) -> [f64; 3] {
        let own = [0, 1, 2].map(|index| self.forces.get(index).map_or(0.0, |force| simd::dot(force, moments)));
        space.world.sum(own).map(|integral| integral / self.volume)
    }

    /// How much of each response brings the mean to its target. `responses[j]` are the means of the j-th.
    pub fn amounts(&self, space: &Space, moments: &[Lane], mut responses: [[f64; 3]; 3]) -> [f64; 3] {
        (self.forces.len()..3).for_each(|unused| responses[unused][unused] = 1.0);
        let ([a, b, c], miss) = (responses, difference(self.targets, self.means(space, moments)));
        [cross(b, c), cross(c, a), cross(a, b)].map(|cofactor| dot(cofactor, miss) / dot(a, cross(b, c)))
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
