//! Bases at quadrature points, and the little vector algebra that the plain kernels need.

use crate::element::Table;

pub type Vector = [f64; 2];

pub fn dot(a: Vector, b: Vector) -> f64 {
    a[0] * b[0] + a[1] * b[1]
}

pub fn minus(a: Vector, b: Vector) -> Vector {
    [a[0] - b[0], a[1] - b[1]]
}

pub fn add_scaled(sum: &mut Vector, factor: f64, term: Vector) {
    *sum = [sum[0] + factor * term[0], sum[1] + factor * term[1]];
}

/// To the right of the way from one point to another, and as long as that way.
pub fn normal(from: Vector, to: Vector) -> Vector {
    [to[1] - from[1], from[0] - to[0]]
}

pub fn distance(from: Vector, to: Vector) -> f64 {
    dot(minus(to, from), minus(to, from)).sqrt()
}

/// The affine map onto a triangle.
#[derive(Clone, Copy)]
pub struct Map {
    pub corners: [Vector; 3],
    pub determinant: f64,
    /// The gradients of the two reference coordinates.
    pub inverse: [Vector; 2],
}

impl Map {
    pub fn new(corners @ [a, b, c]: [Vector; 3]) -> Self {
        let determinant = dot(minus(b, a), normal(a, c));
        let inverse = [normal(a, c), normal(b, a)].map(|row| row.map(|entry| entry / determinant));
        Self { corners, determinant, inverse }
    }

    pub fn sub(&self, side: usize) -> Self {
        let centroid = [0, 1].map(|axis| self.corners.iter().map(|corner| corner[axis]).sum::<f64>() / 3.0);
        Self::new([self.corners[side % 3], self.corners[(side + 1) % 3], centroid])
    }

    /// The reference components of a vector: `dot(self.pull(b), slope)` is `b . grad`.
    pub fn pull(&self, vector: Vector) -> Vector {
        self.inverse.map(|row| dot(row, vector))
    }

    pub fn push(&self, [xi, eta]: Vector) -> Vector {
        let [a, b, c] = self.corners;
        [0, 1].map(|axis| xi * (b[axis] - a[axis]) + eta * (c[axis] - a[axis]))
    }
}

/// Every function of a basis at one point.
pub struct Sample {
    pub weight: f64,
    pub values: Vec<f64>,
    /// Along the reference coordinates.
    pub slopes: Vec<Vector>,
}

impl Sample {
    pub fn all(table: &Table, weights: &[f64]) -> Vec<Self> {
        let sample = |(point, &weight): (usize, &f64)| Self {
            weight,
            values: table.values.row(point).iter().copied().collect(),
            slopes: (0..table.values.ncols())
                .map(|mode| [table.d_xi[(point, mode)], table.d_eta[(point, mode)]])
                .collect(),
        };
        weights.iter().enumerate().map(sample).collect()
    }

    pub fn value(&self, coefficients: &[Vector]) -> Vector {
        let mut sum = [0.0; 2];
        self.values
            .iter()
            .zip(coefficients)
            .for_each(|(&value, &coefficient)| add_scaled(&mut sum, value, coefficient));
        sum
    }

    /// The derivative along a direction in reference components.
    pub fn slope(&self, coefficients: &[Vector], direction: Vector) -> Vector {
        let mut sum = [0.0; 2];
        self.slopes
            .iter()
            .zip(coefficients)
            .for_each(|(&slope, &coefficient)| add_scaled(&mut sum, dot(slope, direction), coefficient));
        sum
    }

    /// Adds this point's share of `factor (w, vector)`.
    pub fn test(&self, factor: f64, vector: Vector, dual: &mut [Vector]) {
        self.values.iter().zip(dual).for_each(|(value, sum)| add_scaled(sum, self.weight * factor * value, vector));
    }

    /// Adds this point's share of `factor (direction . grad w, vector)`.
    pub fn test_slope(&self, factor: f64, direction: Vector, vector: Vector, dual: &mut [Vector]) {
        self.slopes
            .iter()
            .zip(dual)
            .for_each(|(&slope, sum)| add_scaled(sum, self.weight * factor * dot(slope, direction), vector));
    }
}
