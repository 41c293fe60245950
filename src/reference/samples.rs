//! Bases at quadrature points, and the little vector algebra that the plain kernels need.

use crate::element::{Table, blend, centroid, factorial, side_vertices};
use crate::mesh::{Few, Point, cross, difference, dot};

pub const AXES: [Point; 3] = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];

pub fn add_scaled(sum: &mut Point, factor: f64, term: Point) {
    *sum = std::array::from_fn(|axis| sum[axis] + factor * term[axis]);
}

/// The affine map onto a cell.
#[derive(Clone)]
pub struct Map {
    corners: Few<Point>,
    /// Its size.
    pub determinant: f64,
    columns: [Point; 3],
    /// The gradients of the reference coordinates.
    pub inverse: [Point; 3],
}

impl Map {
    pub fn new(corners: Few<Point>) -> Self {
        let columns @ [a, b, c] =
            std::array::from_fn(|axis| corners.get(axis + 1).map_or(AXES[2], |&end| difference(end, corners[0])));
        let determinant = dot(a, cross(b, c));
        let inverse = [cross(b, c), cross(c, a), cross(a, b)].map(|row| row.map(|entry| entry / determinant));
        Self { corners, determinant: determinant.abs(), columns, inverse }
    }

    pub fn dimension(&self) -> usize {
        self.corners.len() - 1
    }

    pub fn volume(&self) -> f64 {
        self.determinant / factorial(self.dimension())
    }

    pub fn sub(&self, side: usize) -> Self {
        let ends = side_vertices(self.dimension(), side).iter().map(|&vertex| self.corners[vertex]);
        Self::new(ends.chain([blend(self.corners.iter().copied(), centroid(self.dimension()))]).collect())
    }

    /// The outward normal of the facet opposite a corner, as long as that facet is large.
    pub fn normal(&self, opposite: usize) -> Point {
        // It is minus the gradient of that corner's barycentric coordinate, which is one over its height.
        let mut normal = [0.0; 3];
        for (axis, &gradient) in self.inverse[..self.dimension()].iter().enumerate() {
            let weight = f64::from(opposite == 0) - f64::from(opposite == axis + 1);
            add_scaled(&mut normal, weight * self.dimension() as f64 * self.volume(), gradient);
        }
        normal
    }

    pub fn side_normal(&self, side: usize) -> Point {
        self.sub(side).normal(self.dimension())
    }

    /// The reference components of a vector: `dot(self.pull(b), slope)` is `b . grad`.
    pub fn pull(&self, vector: Point) -> Point {
        self.inverse.map(|row| dot(row, vector))
    }

    pub fn push(&self, reference: Point) -> Point {
        std::array::from_fn(|axis| dot(reference, self.columns.map(|column| column[axis])))
    }
}

/// Every function of a basis at one point.
pub struct Sample {
    pub weight: f64,
    pub values: Vec<f64>,
    /// Along the reference coordinates.
    pub slopes: Vec<Point>,
}

impl Sample {
    pub fn all(table: &Table, weights: &[f64]) -> Vec<Self> {
        let sample = |(point, &weight): (usize, &f64)| Self {
            weight,
            values: table.values.row(point).iter().copied().collect(),
            slopes: (0..table.values.ncols())
                .map(|mode| {
                    std::array::from_fn(|axis| table.slopes.get(axis).map_or(0.0, |slopes| slopes[(point, mode)]))
                })
                .collect(),
        };
        weights.iter().enumerate().map(sample).collect()
    }

    pub fn value(&self, coefficients: &[Point]) -> Point {
        let mut sum = [0.0; 3];
        self.values
            .iter()
            .zip(coefficients)
            .for_each(|(&value, &coefficient)| add_scaled(&mut sum, value, coefficient));
        sum
    }

    /// The derivative along a direction in reference components.
    pub fn slope(&self, coefficients: &[Point], direction: Point) -> Point {
        let mut sum = [0.0; 3];
        self.slopes
            .iter()
            .zip(coefficients)
            .for_each(|(&slope, &coefficient)| add_scaled(&mut sum, dot(slope, direction), coefficient));
        sum
    }

    /// Adds this point's share of `factor (w, vector)`.
    pub fn test(&self, factor: f64, vector: Point, dual: &mut [Point]) {
        self.values.iter().zip(dual).for_each(|(value, sum)| add_scaled(sum, self.weight * factor * value, vector));
    }

    /// Adds this point's share of `factor (direction . grad w, vector)`.
    pub fn test_slope(&self, factor: f64, direction: Point, vector: Point, dual: &mut [Point]) {
        self.slopes
            .iter()
            .zip(dual)
            .for_each(|(&slope, sum)| add_scaled(sum, self.weight * factor * dot(slope, direction), vector));
    }
}
