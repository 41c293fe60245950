//! The default scheme's convection on tetrahedra: the upwind form of the nearest polynomials, with relaxation
//! and the skew pair of their excess.

use super::samples::{Map, Sample, add_scaled};
use super::upwind::UpwindTerm;
use crate::element::{Element, Reference};
use crate::mesh::{Point, difference, dot, norm};
use crate::operator::{LARGEST_MAGNIFICATION, relaxation};
use crate::space::span;
use faer::Mat;
use faer::linalg::solvers::{DenseSolveCore, SolveLstsq};

pub struct ProjectedTerm {
    element: Element,
    winds: UpwindTerm,
    /// The velocity basis in a sub-cell, and on its side.
    dual: [Vec<Sample>; 2],
    /// The modes at those points, for each side.
    modal: Vec<[Vec<Sample>; 2]>,
    volume: Vec<Sample>,
    /// For each side, from values at its points to the modes of degree N that have them.
    lifts: Vec<Mat<f64>>,
}

impl ProjectedTerm {
    pub fn new(element: &Element) -> Self {
        let (rule, fine) = (element.rule(2 * element.degree), element.rule(3 * element.degree));
        let modal =
            |points: &[Reference], weights: &[f64]| Sample::all(&element.modal_basis(element.degree, points), weights);
        let rules = [&rule, &element.side_rule];
        let lift = |side: usize| {
            let values = element.modal_basis(element.degree, &element.in_sub(side, &element.side_rule.points)).values;
            let identity = Mat::<f64>::identity(values.nrows(), values.nrows());
            values.subcols(element.inner_modes, element.side_modes).qr().solve_lstsq(identity)
        };
        Self {
            element: element.clone(),
            winds: UpwindTerm::new(element),
            dual: rules.map(|rule| Sample::all(&element.dual_basis(&rule.points), &rule.weights)),
            modal: (0..element.sides)
                .map(|side| rules.map(|rule| modal(&element.in_sub(side, &rule.points), &rule.weights)))
                .collect(),
            volume: modal(&fine.points, &fine.weights),
            lifts: (0..element.sides).map(lift).collect(),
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

    /// Adds the pair to `tested`, which has `(b . grad u, w)`, and to `dual`.
    fn add_pair(&self, map: &Map, [velocity, own, wind]: [&[Point]; 3], tested: &mut [Point], dual: &mut [Point]) {
        let (first, modes) = (self.element.inner_modes, own.len());
        let normals = [0, 1, 2, 3].map(|side| map.side_normal(side)).map(|normal| normal.map(|x| x / norm(normal)));
        let gram = Mat::from_fn(3, 3, |i, j| normals.iter().map(|normal| normal[i] * normal[j]).sum::<f64>());
        let least = gram.partial_piv_lu().inverse().diagonal().column_vector().sum().recip();
        let damping = Mat::<f64>::identity(3, 3) * (LARGEST_MAGNIFICATION.powi(-2) - least).max(0.0);
        let inverse = (gram + damping).partial_piv_lu().inverse();
        let (convected, mut excess) = (tested.to_vec(), vec![[0.0; 3]; modes]);
        for (side, normal) in normals.into_iter().enumerate() {
            let direction = [0, 1, 2].map(|i| dot([0, 1, 2].map(|j| inverse[(i, j)]), normal));
            for ((sample, trace), lift) in
                self.modal[side][1].iter().zip(&self.dual[1]).zip(self.lifts[side].col_iter())
            {
                let missing = dot(difference(trace.value(&velocity[span(side, modes)]), sample.value(own)), normal);
                let mut force = 0.0;
                for (mode, &share) in (first..).zip(lift.iter()) {
                    add_scaled(&mut excess[mode], share * missing, direction);
                    force += share * dot(convected[mode], direction) / sample.weight;
                }
                trace.test(force, normal, &mut dual[span(side, modes)]);
                sample.test(-force, normal, tested);
            }
        }
        for sample in &self.volume {
            sample.test_slope(-map.determinant, map.pull(sample.value(wind)), sample.value(&excess), tested);
        }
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
        self.add_pair(map, [velocity, own, &wind], &mut tested, dual);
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
