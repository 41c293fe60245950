//! The universal tensors of the viscous operator.

use crate::element::{Element, LineRule, Reference, dual_basis, modal_basis, stacked, weighted};
use crate::simd::{Adjoint, Packet, Pair, Tensor};
use crate::space::Space;
use bytemuck::{Pod, Zeroable};
use faer::{Mat, MatRef};
use std::ops::Range;

/// A field and its two derivatives at a point of a face, or what multiplies those of the test function there.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(transparent)]
pub struct Sample<T>([T; 3]);

impl<T: Packet> Sample<T> {
    #[inline(always)]
    pub fn value(&self) -> T {
        self.0[0]
    }

    /// `grad v . n`.
    #[inline(always)]
    pub fn slope(&self, conormal: Pair) -> T {
        self.0[1] * conormal.x + self.0[2] * conormal.y
    }

    /// For the terms `flux . w + lift . (grad w . n)`.
    #[inline(always)]
    pub fn tested(flux: T, lift: T, conormal: Pair) -> Self {
        Self([flux, lift * conormal.x, lift * conormal.y])
    }
}

/// Samples a sub-triangle's velocity: both derivatives in the volume, then a [`Sample`] at
/// each point of the next dual face, and of the previous one. Rows carry the root of their weight.
pub struct Rule {
    pub samples: Adjoint,
    pub volume_points: usize,
    face_rows: usize,
}

pub struct Tables {
    /// With constant coefficients, orthonormal modes stand in for the volume points.
    straight: Rule,
    curved: Option<Rule>,
    pub wall_values: Tensor,
    pub wall_test: Tensor,
    pub edge_derivative: Tensor,
    /// From a straight sub-triangle's coefficients to its blocks with itself, the next and the previous.
    pub blocks: [Tensor; 3],
}

impl Tables {
    pub fn new(space: &Space, symmetric: bool) -> Self {
        let (element @ Element { degree, edge_rule, .. }, sub_rule) = (&space.element, space.product_rule());
        let dual = dual_basis(*degree, &sub_rule.points);
        let low =
            weighted(modal_basis(*degree, &sub_rule.points).values.subcols(0, element.inner_modes), &sub_rule.weights);
        let derivatives = [low.transpose() * &dual.d_xi, low.transpose() * &dual.d_eta];
        let faces = face_samples(*degree, &LineRule::exact_for(2 * degree));
        let curved = (!space.curved_batches().is_empty()).then(|| {
            let roots: Vec<f64> = sub_rule.weights.iter().map(|weight| weight.sqrt()).collect();
            let derivatives = [weighted(dual.d_xi.as_ref(), &roots), weighted(dual.d_eta.as_ref(), &roots)];
            Rule::new(&derivatives, &face_samples(*degree, edge_rule))
        });
        let wall = interleaved(*degree, &element.edge_points());
        let weights: Vec<f64> = edge_rule.weights.iter().flat_map(|&weight| [weight; 3]).collect();
        Self {
            straight: Rule::new(&derivatives, &faces),
            curved,
            wall_test: weighted(wall.as_ref(), &weights).transpose().into(),
            wall_values: wall.into(),
            edge_derivative: element.edge_derivative().into(),
            blocks: blocks(&derivatives, &faces, if symmetric { 1.0 } else { 0.0 }),
        }
    }

    pub fn rule(&self, curved: bool) -> &Rule {
        self.curved.as_ref().filter(|_| curved).unwrap_or(&self.straight)
    }
}

impl Rule {
    fn new([d_xi, d_eta]: &[Mat<f64>; 2], [next, previous]: &[Mat<f64>; 2]) -> Self {
        let samples = stacked(&[d_xi.as_ref(), d_eta.as_ref(), next.as_ref(), previous.as_ref()]).into();
        Self { samples, volume_points: d_xi.nrows(), face_rows: next.nrows() }
    }

    /// Where a sub-triangle's next face is, among the samples of all three.
    #[inline(always)]
    pub fn next_face(&self, side: usize) -> Range<usize> {
        let start = side * self.samples.forward.rows() + 2 * self.volume_points;
        start..start + self.face_rows
    }

    #[inline(always)]
    pub fn previous_face(&self, side: usize) -> Range<usize> {
        let start = self.next_face(side).end;
        start..start + self.face_rows
    }
}

/// The three rows of a [`Sample`] for each point.
fn interleaved(degree: usize, points: &[Reference]) -> Mat<f64> {
    let table = dual_basis(degree, points);
    let parts = [&table.values, &table.d_xi, &table.d_eta];
    Mat::from_fn(3 * points.len(), table.values.ncols(), |row, mode| parts[row % 3][(row / 3, mode)])
}

fn face_samples(degree: usize, rule: &LineRule) -> [Mat<f64>; 2] {
    let roots: Vec<f64> = rule.weights.iter().flat_map(|weight| [weight.sqrt(); 3]).collect();
    [1.0, 0.0].map(|start| {
        let points: Vec<Reference> = rule.points.iter().map(|&s| [start * (1.0 - s), s]).collect();
        weighted(interleaved(degree, &points).as_ref(), &roots)
    })
}

/// Columns follow the coefficients that `block.rs` lists.
fn blocks([d_xi, d_eta]: &[Mat<f64>; 2], faces: &[Mat<f64>; 2], theta: f64) -> [Tensor; 3] {
    let modes = d_xi.ncols();
    let gram = |test: MatRef<'_, f64>, trial: MatRef<'_, f64>| test.transpose() * trial;
    // Face 0 is the next one, where the sub-triangle is on the plus side of the jump.
    let part = |face: usize, part: usize| {
        Mat::from_fn(faces[face].nrows() / 3, modes, |q, mode| faces[face][(3 * q + part, mode)])
    };
    let jump = |face: usize| part(face, 0) * if face == 0 { 1.0 } else { -1.0 };
    let penalty = |test: usize, trial: usize| gram(jump(test).as_ref(), jump(trial).as_ref());
    let flux =
        |test: usize, trial: usize, axis: usize| gram(jump(test).as_ref(), part(trial, 1 + axis).as_ref()) * -0.5;
    let lift = |test: usize, trial: usize, axis: usize| flux(trial, test, axis).transpose() * theta;

    let mixed = gram(d_xi.as_ref(), d_eta.as_ref());
    let mut own =
        vec![gram(d_xi.as_ref(), d_xi.as_ref()), &mixed + mixed.transpose(), gram(d_eta.as_ref(), d_eta.as_ref())];
    for face in 0..2 {
        own.push(penalty(face, face));
        own.extend([0, 1].map(|axis| flux(face, face, axis) + lift(face, face, axis)));
    }
    let across = |test: usize, trial: usize| {
        vec![
            penalty(test, trial),
            lift(test, trial, 0),
            lift(test, trial, 1),
            flux(test, trial, 0),
            flux(test, trial, 1),
        ]
    };
    [own, across(0, 1), across(1, 0)].map(|terms| {
        Mat::from_fn(modes * modes, terms.len(), |pair, term| terms[term][(pair / modes, pair % modes)]).into()
    })
}
