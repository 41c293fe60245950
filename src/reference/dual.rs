//! The terms that live on the dual cells: mass, divergence, gradient, viscosity and Rusanov's flux.

use super::samples::{Map, Sample, Vector, distance, dot, minus, normal};
use crate::element::{Element, Reference, TriangleRule, dual_basis, in_sub, modal_basis};
use crate::space::span;
use std::f64::consts::FRAC_PI_2;

pub struct DualTerms {
    degree: f64,
    modes: usize,
    /// The velocity basis under rules exact for two factors and for three.
    volume: Vec<Sample>,
    fine_volume: Vec<Sample>,
    edge: Vec<Sample>,
    /// On a dual face, from the sub-triangles before and after it.
    faces: [Vec<Sample>; 2],
    /// Per side, the pressure basis at the points of `volume` and of `edge`.
    pressure: [[Vec<Sample>; 2]; 3],
}

impl DualTerms {
    pub fn new(element: &Element) -> Self {
        let (degree, on_line) = (element.degree, &element.edge_rule.weights);
        let [rule, fine] = [2, 3].map(|factors| TriangleRule::exact_for(factors * degree));
        let velocity = |points: &[Reference], weights: &[f64]| Sample::all(&dual_basis(degree, points), weights);
        let pressure = |side: usize, points: &[Reference], weights: &[f64]| {
            Sample::all(&modal_basis(degree, &in_sub(side, points)), weights)
        };
        Self {
            degree: degree as f64,
            modes: element.modes,
            volume: velocity(&rule.points, &rule.weights),
            fine_volume: velocity(&fine.points, &fine.weights),
            edge: velocity(&element.edge_points(), on_line),
            faces: [element.next_face_points(), element.previous_face_points()]
                .map(|points| velocity(&points, on_line)),
            pressure: [0, 1, 2].map(|side| {
                [pressure(side, &rule.points, &rule.weights), pressure(side, &element.edge_points(), on_line)]
            }),
        }
    }

    fn of(&self, side: usize) -> std::ops::Range<usize> {
        span(side % 3, self.modes)
    }

    /// `(w, v)`.
    pub fn mass(&self, map: &Map, velocity: &[Vector], dual: &mut [Vector]) {
        for side in 0..3 {
            for sample in &self.volume {
                sample.test(map.determinant / 3.0, sample.value(&velocity[self.of(side)]), &mut dual[self.of(side)]);
            }
        }
    }

    /// `<q, v.n> - (grad q, v)`, in the first component of `result`.
    pub fn divergence(&self, map: &Map, velocity: &[Vector], result: &mut [Vector]) {
        for (side, [inside, on_edge]) in self.pressure.iter().enumerate() {
            let (velocity, [from, to, _]) = (&velocity[self.of(side)], map.sub(side).corners);
            for (sample, pressure) in self.volume.iter().zip(inside) {
                pressure.test_slope(-map.determinant / 3.0, map.pull(sample.value(velocity)), [1.0, 0.0], result);
            }
            for (sample, pressure) in self.edge.iter().zip(on_edge) {
                pressure.test(dot(sample.value(velocity), normal(from, to)), [1.0, 0.0], result);
            }
        }
    }

    /// `(w, grad p) - <w.n, p>`, with p in the first component of `modes`.
    pub fn gradient(&self, map: &Map, modes: &[Vector], dual: &mut [Vector]) {
        for (side, [inside, on_edge]) in self.pressure.iter().enumerate() {
            let (dual, [from, to, _]) = (&mut dual[self.of(side)], map.sub(side).corners);
            for (sample, pressure) in self.volume.iter().zip(inside) {
                let gradient = [[1.0, 0.0], [0.0, 1.0]].map(|axis| pressure.slope(modes, map.pull(axis))[0]);
                sample.test(map.determinant / 3.0, gradient, dual);
            }
            for (sample, pressure) in self.edge.iter().zip(on_edge) {
                sample.test(-pressure.value(modes)[0], normal(from, to), dual);
            }
        }
    }

    /// The default scheme's penalty on each dual face.
    pub fn symmetric_penalties(&self, map: &Map) -> [f64; 3] {
        let of = |sub: Map| 0.5 * self.degree * (self.degree + 1.0) * face_lengths(&sub) / (0.5 * sub.determinant);
        [0, 1, 2].map(|side| 0.25 * (of(map.sub(side)) + of(map.sub(side + 1))))
    }

    /// The paper's, from the inradii of the dual cells. `across` are their other halves.
    pub fn published_penalties(&self, map: &Map, across: [Map; 3]) -> [f64; 3] {
        let radius =
            |own: Map, other: Map| (own.determinant + other.determinant) / (face_lengths(&own) + face_lengths(&other));
        let radii = [0, 1, 2].map(|side| radius(map.sub(side), across[side]));
        [0, 1, 2].map(|side| (2.0 * self.degree + 1.0) / FRAC_PI_2.sqrt() / (radii[side] + radii[(side + 1) % 3]))
    }

    /// `(grad w, grad v) - <[w], {grad v . n}> - theta <{grad w . n}, [v]> + penalty <[w], [v]>`.
    pub fn viscosity(&self, map: &Map, (theta, penalties): (f64, [f64; 3]), velocity: &[Vector], dual: &mut [Vector]) {
        for (side, penalty) in penalties.into_iter().enumerate() {
            let (sub, next) = (map.sub(side), map.sub(side + 1));
            let (own, other) = (&velocity[self.of(side)], &velocity[self.of(side + 1)]);
            for sample in &self.volume {
                for axis in [[1.0, 0.0], [0.0, 1.0]].map(|axis| sub.pull(axis)) {
                    sample.test_slope(sub.determinant, axis, sample.slope(own, axis), &mut dual[self.of(side)]);
                }
            }
            let [_, vertex, centroid] = sub.corners;
            let (across, length) =
                ([sub, next].map(|map| map.pull(normal(vertex, centroid))), distance(vertex, centroid));
            for (before, after) in self.faces[0].iter().zip(&self.faces[1]) {
                let (jump, slopes) = (
                    minus(before.value(own), after.value(other)),
                    [before.slope(own, across[0]), after.slope(other, across[1])],
                );
                let flux = [0, 1].map(|axis| penalty * length * jump[axis] - 0.5 * (slopes[0][axis] + slopes[1][axis]));
                for (offset, (sample, sign)) in [(before, 1.0), (after, -1.0)].into_iter().enumerate() {
                    sample.test(sign, flux, &mut dual[self.of(side + offset)]);
                    sample.test_slope(-0.5 * theta, across[offset], jump, &mut dual[self.of(side + offset)]);
                }
            }
        }
    }

    /// The paper's conservative form, `<w, F* . n> - (grad w, v v)`, on each sub-triangle. The primal
    /// edge's term cancels against the neighbour's.
    pub fn rusanov(&self, map: &Map, velocity: &[Vector], dual: &mut [Vector]) {
        for side in 0..3 {
            let (sub, own, other) = (map.sub(side), &velocity[self.of(side)], &velocity[self.of(side + 1)]);
            let [from, vertex, centroid] = sub.corners;
            for sample in &self.fine_volume {
                let value = sample.value(own);
                sample.test_slope(-sub.determinant, sub.pull(value), value, &mut dual[self.of(side)]);
            }
            for sample in &self.edge {
                let value = sample.value(own);
                sample.test(dot(value, normal(from, vertex)), value, &mut dual[self.of(side)]);
            }
            for (before, after) in self.faces[0].iter().zip(&self.faces[1]) {
                let (left, right) = (before.value(own), after.value(other));
                let [a, b] = [left, right].map(|value| dot(value, normal(vertex, centroid)));
                let flux = [0, 1].map(|axis| {
                    0.5 * (a * left[axis] + b * right[axis]) - a.abs().max(b.abs()) * (right[axis] - left[axis])
                });
                before.test(1.0, flux, &mut dual[self.of(side)]);
                after.test(-1.0, flux, &mut dual[self.of(side + 1)]);
            }
        }
    }
}

fn face_lengths(&Map { corners: [a, b, centroid], .. }: &Map) -> f64 {
    distance(a, centroid) + distance(b, centroid)
}
