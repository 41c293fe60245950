//! The terms that live on the dual cells: mass, divergence, gradient, viscosity and Rusanov's flux.

use super::samples::{AXES, Map, Sample, add_scaled};
use crate::element::{Element, Reference, SubFace, dual_faces};
use crate::mesh::{Point, difference, dot, norm};
use crate::space::span;
use std::f64::consts::FRAC_PI_2;

pub struct DualTerms {
    degree: f64,
    modes: usize,
    /// The velocity basis under rules exact for two factors and for three.
    inside: Vec<Sample>,
    fine_inside: Vec<Sample>,
    /// On each facet of a sub-cell: its dual faces, and last its side.
    faces: Vec<Vec<Sample>>,
    /// Per side, the pressure basis at the points of `inside` and on the side.
    pressure: Vec<[Vec<Sample>; 2]>,
}

impl DualTerms {
    pub fn new(element: &Element) -> Self {
        let (degree, on_side) = (element.degree, &element.side_rule);
        let [rule, fine] = [2, 3].map(|factors| element.rule(factors * degree));
        let velocity = |points: &[Reference], weights: &[f64]| Sample::all(&element.dual_basis(points), weights);
        let pressure = |side: usize| {
            [&rule, on_side].map(|rule| {
                Sample::all(&element.modal_basis(degree, &element.in_sub(side, &rule.points)), &rule.weights)
            })
        };
        Self {
            degree: degree as f64,
            modes: element.modes,
            inside: velocity(&rule.points, &rule.weights),
            fine_inside: velocity(&fine.points, &fine.weights),
            faces: (0..element.sides)
                .map(|face| velocity(&element.on_face(face, &on_side.points), &on_side.weights))
                .collect(),
            pressure: (0..element.sides).map(pressure).collect(),
        }
    }

    fn of(&self, side: usize) -> std::ops::Range<usize> {
        span(side, self.modes)
    }

    /// `(w, v)`.
    pub fn mass(&self, map: &Map, velocity: &[Point], dual: &mut [Point]) {
        for side in 0..=map.dimension() {
            let determinant = map.sub(side).determinant;
            for sample in &self.inside {
                sample.test(determinant, sample.value(&velocity[self.of(side)]), &mut dual[self.of(side)]);
            }
        }
    }

    /// `<q, v.n> - (grad q, v)`, in the first component of `result`.
    pub fn divergence(&self, map: &Map, velocity: &[Point], result: &mut [Point]) {
        for (side, [inside, on_side]) in self.pressure.iter().enumerate() {
            let (velocity, determinant, normal) =
                (&velocity[self.of(side)], map.sub(side).determinant, map.side_normal(side));
            for (sample, pressure) in self.inside.iter().zip(inside) {
                pressure.test_slope(-determinant, map.pull(sample.value(velocity)), AXES[0], result);
            }
            for (sample, pressure) in self.faces[map.dimension()].iter().zip(on_side) {
                pressure.test(dot(sample.value(velocity), normal), AXES[0], result);
            }
        }
    }

    /// `(w, grad p) - <w.n, p>`, with p in the first component of `modes`.
    pub fn gradient(&self, map: &Map, modes: &[Point], dual: &mut [Point]) {
        for (side, [inside, on_side]) in self.pressure.iter().enumerate() {
            let (dual, determinant, normal) =
                (&mut dual[self.of(side)], map.sub(side).determinant, map.side_normal(side));
            for (sample, pressure) in self.inside.iter().zip(inside) {
                sample.test(determinant, AXES.map(|axis| pressure.slope(modes, map.pull(axis))[0]), dual);
            }
            for (sample, pressure) in self.faces[map.dimension()].iter().zip(on_side) {
                sample.test(-pressure.value(modes)[0], normal, dual);
            }
        }
    }

    /// The default scheme's penalty between two sub-cells.
    pub fn symmetric_penalty(&self, map: &Map, sides: [usize; 2]) -> f64 {
        let dimension = map.dimension() as f64;
        let of = |sub: Map| self.degree * (self.degree + dimension - 1.0) / dimension * face_sizes(&sub) / sub.volume();
        0.25 * (of(map.sub(sides[0])) + of(map.sub(sides[1])))
    }

    /// The paper's, from the inradii of the dual cells. `across` gives their other halves.
    pub fn published_penalty(&self, map: &Map, sides: [usize; 2], across: impl Fn(usize) -> Map) -> f64 {
        let radius =
            |own: Map, other: Map| (own.determinant + other.determinant) / (face_sizes(&own) + face_sizes(&other));
        let [first, second] = sides.map(|side| radius(map.sub(side), across(side)));
        (2.0 * self.degree + 1.0) / FRAC_PI_2.sqrt() / (first + second)
    }

    /// `(grad w, grad v) - <[w], {grad v . n}> - theta <{grad w . n}, [v]> + penalty <[w], [v]>`.
    pub fn viscosity(
        &self,
        map: &Map,
        theta: f64,
        penalty: impl Fn([usize; 2]) -> f64,
        velocity: &[Point],
        dual: &mut [Point],
    ) {
        for side in 0..=map.dimension() {
            let (sub, own) = (map.sub(side), &velocity[self.of(side)]);
            for sample in &self.inside {
                for axis in AXES[..map.dimension()].iter().map(|&axis| sub.pull(axis)) {
                    sample.test_slope(sub.determinant, axis, sample.slope(own, axis), &mut dual[self.of(side)]);
                }
            }
        }
        for &subs @ [first, second] in dual_faces(map.dimension()) {
            let (normal, [own, other]) =
                (map.sub(first.side).normal(first.face), subs.map(|sub| &velocity[self.of(sub.side)]));
            let (across, penalty) = (subs.map(|sub| map.sub(sub.side).pull(normal)), penalty(subs.map(|sub| sub.side)));
            for (before, after) in self.faces[first.face].iter().zip(&self.faces[second.face]) {
                let jump = difference(before.value(own), after.value(other));
                let mut flux = jump.map(|jump| penalty * norm(normal) * jump);
                add_scaled(&mut flux, -0.5, before.slope(own, across[0]));
                add_scaled(&mut flux, -0.5, after.slope(other, across[1]));
                for (index, (sample, sign)) in [(before, 1.0), (after, -1.0)].into_iter().enumerate() {
                    sample.test(sign, flux, &mut dual[self.of(subs[index].side)]);
                    sample.test_slope(-0.5 * theta, across[index], jump, &mut dual[self.of(subs[index].side)]);
                }
            }
        }
    }

    /// The paper's conservative form, `<w, F* . n> - (grad w, v v)`, on each sub-cell. The side's term cancels
    /// against the neighbour's.
    pub fn rusanov(&self, map: &Map, velocity: &[Point], dual: &mut [Point]) {
        for side in 0..=map.dimension() {
            let (sub, own, normal) = (map.sub(side), &velocity[self.of(side)], map.side_normal(side));
            for sample in &self.fine_inside {
                let value = sample.value(own);
                sample.test_slope(-sub.determinant, sub.pull(value), value, &mut dual[self.of(side)]);
            }
            for sample in &self.faces[map.dimension()] {
                let value = sample.value(own);
                sample.test(dot(value, normal), value, &mut dual[self.of(side)]);
            }
        }
        for &[SubFace { side, face }, other] in dual_faces(map.dimension()) {
            let normal = map.sub(side).normal(face);
            for (before, after) in self.faces[face].iter().zip(&self.faces[other.face]) {
                let (left, right) =
                    (before.value(&velocity[self.of(side)]), after.value(&velocity[self.of(other.side)]));
                let [a, b] = [left, right].map(|value| dot(value, normal));
                let flux = [0, 1, 2].map(|axis| {
                    0.5 * (a * left[axis] + b * right[axis]) - a.abs().max(b.abs()) * (right[axis] - left[axis])
                });
                before.test(1.0, flux, &mut dual[self.of(side)]);
                after.test(-1.0, flux, &mut dual[self.of(other.side)]);
            }
        }
    }
}

fn face_sizes(sub: &Map) -> f64 {
    (0..sub.dimension()).map(|face| norm(sub.normal(face))).sum()
}
