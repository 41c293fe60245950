//! The default scheme's convection on tetrahedra: the upwind form of the nearest polynomials, with relaxation.

use super::samples::{Map, Sample, add_scaled};
use super::upwind::UpwindTerm;
use crate::element::{Element, Reference};
use crate::mesh::{Point, difference, dot};
use crate::operator::relaxation;
use crate::space::span;

pub struct ProjectedTerm {
    element: Element,
    winds: UpwindTerm,
    /// The velocity basis in a sub-cell, and on its side.
    dual: [Vec<Sample>; 2],
    /// The modes at those points, for each side.
    modal: Vec<[Vec<Sample>; 2]>,
    volume: Vec<Sample>,
}

impl ProjectedTerm {
    pub fn new(element: &Element) -> Self {
        let (rule, fine) = (element.rule(2 * element.degree), element.rule(3 * element.degree));
        let modal =
            |points: &[Reference], weights: &[f64]| Sample::all(&element.modal_basis(element.degree, points), weights);
        let rules = [&rule, &element.side_rule];
        Self {
            element: element.clone(),
            winds: UpwindTerm::new(element),
            dual: rules.map(|rule| Sample::all(&element.dual_basis(&rule.points), &rule.weights)),
            modal: (0..element.sides)
                .map(|side| rules.map(|rule| modal(&element.in_sub(side, &rule.points), &rule.weights)))
                .collect(),
            volume: modal(&fine.points, &fine.weights),
        }
    }

    /// The modes of the nearest polynomial.
    pub fn project(&self, velocity: &[Point]) -> Vec<Point> {
        let mut modes = vec![[0.0; 3]; self.element.modes];
        for (velocity, [modal, _]) in velocity.chunks(self.element.modes).zip(&self.modal) {
            for (dual, modal) in self.dual[0].iter().zip(modal) {
                modal.test(self.element.sub_share(), dual.value(velocity), &mut modes);
            }
        }
        modes
    }

    /// `own` is the velocity's nearest polynomial, and `across` has each neighbour's with its side.
    pub fn add<'a>(
        &self,
        map: &Map,
        [velocity, own]: [&[Point]; 2],
        across: impl Iterator<Item = (&'a [Point], usize)>,
        dual: &mut [Point],
    ) {
        let (wind, mut tested, mut crossing) = (self.winds.reconstruct(map, velocity), vec![[0.0; 3]; own.len()], 0.0);
        for sample in &self.volume {
            sample.test(map.determinant, sample.slope(own, map.pull(sample.value(&wind))), &mut tested);
        }
        for (side, (other, other_side)) in across.enumerate() {
            let (normal, points) = (map.side_normal(side), self.modal[side][1].iter().zip(&self.modal[other_side][1]));
            for ((sample, opposite), trace) in points.zip(&self.dual[1]) {
                let flux = dot(trace.value(&velocity[span(side, own.len())]), normal);
                sample.test((-flux).max(0.0), difference(sample.value(own), opposite.value(other)), &mut tested);
                crossing += sample.weight * flux.abs();
            }
        }
        for (side, [modal, _]) in self.modal.iter().enumerate() {
            for (sample, modal) in self.dual[0].iter().zip(modal) {
                let rest = difference(sample.value(&velocity[span(side, own.len())]), modal.value(own));
                let mut force = modal.value(&tested);
                add_scaled(&mut force, relaxation(self.element.degree) * crossing, rest);
                sample.test(self.element.sub_share(), force, &mut dual[span(side, own.len())]);
            }
        }
    }
}
