//! A uniform force that holds the mean velocity of a periodic flow. It is a Lagrange multiplier, like the pressure.
//!
//! The mean is that of the reconstructed velocity, so that the constraint is the transpose of the force.

use super::source::BodyForce;
use crate::error::{Error, Result};
use crate::formula::Formula;
use crate::mesh::{Point, Side, show};
use crate::parallel::SideLayout;
use crate::simd::{self, LANES, Lane, Pair};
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
    targets: [f64; 2],
    area: f64,
}

impl MeanFlow {
    pub fn new(geometry: &Geometry, target: Point, origin: &str) -> Result<Self> {
        let (space, directions) = (&geometry.space, periodic_directions(geometry));
        let along = directions.iter().map(|direction| dot(*direction, target).powi(2)).sum::<f64>();
        match directions[..] {
            [] => {
                return Err(Error::Input(format!(
                    "{origin}: it needs a periodic mesh; set mesh.periodic, or give an inlet"
                )));
            }
            [only] if along < (1.0 - 1e-10) * dot(target, target) => {
                return Err(Error::Input(format!(
                    "{origin}: the mesh is periodic along {} only, so the mean must lie along that",
                    show(only)
                )));
            }
            _ => {}
        }
        let unit_forces =
            directions.iter().map(|direction| BodyForce::new(space, direction.map(Formula::constant))).collect();
        Ok(Self { target, directions, unit_forces })
    }

    pub fn drive(&self, geometry: &Geometry) -> Drive {
        let space = &geometry.space;
        let test = |force: &BodyForce| {
            let mut tested = space.field(space.element.moment_len());
            force.test(geometry, 0.0, &mut tested).expect("constants are finite");
            tested
        };
        let targets =
            [0, 1].map(|index| self.directions.get(index).map_or(0.0, |direction| dot(*direction, self.target)));
        Drive { forces: self.unit_forces.iter().map(test).collect(), targets, area: geometry.total_area() }
    }

    /// From its parts along the directions.
    pub fn force(&self, parts: [f64; 2]) -> Point {
        [0, 1].map(|axis| self.directions.iter().zip(parts).map(|(direction, part)| direction[axis] * part).sum())
    }
}

impl Drive {
    /// The mean velocity along each direction.
    pub fn means(&self, space: &Space, moments: &[Lane]) -> [f64; 2] {
        let own = [0, 1].map(|index| self.forces.get(index).map_or(0.0, |force| simd::dot(force, moments)));
        space.world.sum(own).map(|integral| integral / self.area)
    }

    /// How much of each response brings the mean to its target. `responses[j]` are the means of the j-th.
    pub fn amounts(&self, space: &Space, moments: &[Lane], responses: [[f64; 2]; 2]) -> [f64; 2] {
        let (means, [[a, c], [b, d]]) = (self.means(space, moments), responses);
        let [x, y] = [0, 1].map(|index| self.targets[index] - means[index]);
        if self.forces.len() == 1 {
            [x / a, 0.0]
        } else {
            [d * x - b * y, a * y - c * x].map(|part| part / (a * d - b * c))
        }
    }
}

fn dot(first: Point, second: Point) -> f64 {
    first[0] * second[0] + first[1] * second[1]
}

fn periodic_directions(geometry: &Geometry) -> Vec<Point> {
    let space = &geometry.space;
    let middles = |batch: usize| {
        let [a, b, c] = geometry.vertices(batch);
        [a + b, b + c, c + a].map(|sum| sum * 0.5)
    };
    let mut periods: Vec<Pair> = space.batches().flat_map(middles).collect();
    space.halo.exchange(&mut periods, SideLayout::plain(1), |own, other| own - other);
    // The sum of each period's outer product with itself.
    let mut sums = [0.0; 3];
    for (index, cell) in space.cells.iter().enumerate() {
        for side in (0..3).filter(|&side| matches!(cell.triangle.sides[side], Side::Interior { periodic: true, .. })) {
            let [x, y] = periods[index / LANES * 3 + side].get(index % LANES);
            sums = [sums[0] + x * x, sums[1] + x * y, sums[2] + y * y];
        }
    }
    let [xx, xy, yy] = space.world.sum(sums);
    match xx + yy {
        0.0 => Vec::new(),
        trace if xx * yy - xy * xy > 1e-12 * trace * trace => vec![[1.0, 0.0], [0.0, 1.0]],
        trace => vec![[(xx / trace).sqrt(), (yy / trace).sqrt().copysign(if xx > 1e-12 * trace { xy } else { 1.0 })]],
    }
}
