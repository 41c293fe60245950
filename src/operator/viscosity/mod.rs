//! The viscous operator `K`, an interior-penalty form of `-laplacian` on the dual cells (the paper's penalty
//! is its equation 35):
//!
//! ```text
//! (w, K v) = (grad w, grad v) - <[w], {grad v . n}> - theta <{grad w . n}, [v]> + sigma <[w], [v]>
//! ```
//!
//! The default scheme is symmetric (theta = 1); the paper's is incomplete (theta = 0). The faces are
//! the three dual faces inside each triangle, and its boundary edges. A slip boundary applies the face
//! terms to the normal component only, and adds `-curvature v.t w.t`, which turns "no normal derivative"
//! into "no shear stress". An open boundary has no term.

mod block;
mod metric;
mod tables;

use super::{ElementMatrix, Load, Term};
use crate::simd::{Lane, Packet, Pair, Scratch, vectorised};
use crate::space::{Geometry, Ragged, SideKinds, Space, at, span, third};
use bytemuck::cast_slice_mut;
use metric::Face;
pub(super) use metric::Wall;
use std::rc::Rc;
use tables::{Sample, Tables};

#[derive(Clone)]
pub struct Viscosity {
    space: Rc<Space>,
    pub symmetric: bool,
    tables: Rc<Tables>,
    /// `adj(J) adj(J)^T / det J` of each sub-triangle: the xi-xi, xi-eta and eta-eta entries.
    volumes: Ragged<[Lane; 3]>,
    faces: Ragged<Face>,
    walls: Vec<Wall>,
    /// Per side: twice the area and the perimeter of the dual cell, for the paper's penalty.
    dual_sizes: Vec<Pair>,
}

impl Term for Viscosity {
    fn apply(&self, batch: usize, factor: f64, velocity: &[Pair], dual: &mut [Pair]) {
        self.add_interior(batch, factor, velocity, dual);
        self.add_boundary(batch, factor, Some(velocity), None, dual);
    }

    fn add_matrix(&self, batch: usize, factor: f64, matrix: &mut ElementMatrix) {
        self.add_interior_matrix(batch, factor, matrix);
        self.add_boundary_matrix(batch, factor, matrix);
    }
}

impl Viscosity {
    pub fn new(geometry: &Geometry, symmetric: bool) -> Self {
        let (space, element) = (&geometry.space, &geometry.space.element);
        let edge_points = element.edge_rule.points.len();
        let mut viscosity = Self {
            space: space.clone(),
            symmetric,
            tables: Rc::new(Tables::new(space, symmetric)),
            volumes: Ragged::new(space, 3, 3 * element.sub_rule.points.len()),
            faces: Ragged::new(space, 3, 3 * edge_points),
            walls: space.outer_field(edge_points),
            dual_sizes: space.field(if symmetric { 0 } else { 3 }),
        };
        viscosity.update(geometry);
        viscosity
    }

    /// Adds `factor` times what the boundary values put on the right-hand side.
    pub fn add_load(&self, batch: usize, factor: f64, load: &Load, dual: &mut [Pair]) {
        self.add_boundary(batch, -factor, None, Some(load), dual);
    }

    /// All but the boundary's terms, which is the same for any field.
    pub(super) fn add_interior<T: Packet>(&self, batch: usize, factor: f64, field: &[T], dual: &mut [T]) {
        let (rule, modes) = (self.tables.rule(self.space.is_curved(batch)), self.space.element.modes);
        let (rows, count) = (rule.samples.forward.rows(), rule.volume_points);
        let theta = if self.symmetric { 0.5 * factor } else { 0.0 };
        let mut samples = Scratch::<T>::new(3 * rows);
        vectorised(
            #[inline(always)]
            || {
                let samples = &mut samples[..];
                for side in 0..3 {
                    let samples = &mut samples[span(side, rows)];
                    rule.samples.forward.apply(&field[span(side, modes)], samples);
                    let ((d_xi, d_eta), metrics) = (samples.split_at_mut(count), third(&self.volumes[batch], side));
                    for (point, (d_xi, d_eta)) in d_xi.iter_mut().zip(d_eta).enumerate() {
                        let ([xx, xy, yy], a, b) = (*at(metrics, point), *d_xi * factor, *d_eta * factor);
                        (*d_xi, *d_eta) = (a * xx + b * xy, a * xy + b * yy);
                    }
                }
                for side in 0..3 {
                    let faces = third(&self.faces[batch], side);
                    let [own, next] = samples
                        .get_disjoint_mut([rule.next_face(side), rule.previous_face((side + 1) % 3)])
                        .expect("they are of two sub-triangles");
                    let points = cast_slice_mut::<_, Sample<T>>(own).iter_mut().zip(cast_slice_mut(next));
                    for (point, (own, next)) in points.enumerate() {
                        (*own, *next) = at(faces, point).fluxes(own, next, factor, theta);
                    }
                }
                for side in 0..3 {
                    rule.samples.backward.add(&samples[span(side, rows)], &mut dual[span(side, modes)]);
                }
            },
        );
    }

    fn add_boundary(
        &self,
        batch: usize,
        factor: f64,
        velocity: Option<&[Pair]>,
        load: Option<&Load>,
        dual: &mut [Pair],
    ) {
        let modes = self.space.element.modes;
        for (side, kinds) in self.space.kinds(batch).into_iter().flatten().enumerate() {
            if kinds.closed() != Lane::ZERO {
                let own = velocity.map(|velocity| &velocity[span(side, modes)]);
                let fluxes = self.boundary_fluxes(batch, side, factor, own, load);
                self.test_on_wall(&fluxes, &mut dual[span(side, modes)]);
            }
        }
    }

    /// At each point of a side of an outer batch: `factor` times what multiplies the test function and
    /// its two derivatives. The first is the numerical momentum flux out of the fluid, per unit viscosity.
    pub fn boundary_fluxes(
        &self,
        batch: usize,
        side: usize,
        factor: f64,
        velocity: Option<&[Pair]>,
        load: Option<&Load>,
    ) -> Scratch<Pair> {
        let kinds: &SideKinds = &self.space.kinds(batch).expect("only outer batches have boundaries")[side];
        let given = load.map(|load| load.velocity(batch, side));
        self.wall_fluxes(
            [batch, side],
            factor,
            velocity,
            #[inline(always)]
            |point, wall, value, slope| {
                let offset = if let Some(given) = given { value - given[point] } else { value };
                let jump = wall.constrained(kinds, offset);
                let bend = (offset - jump) * (wall.bend * kinds.slip);
                [jump * wall.penalty - wall.constrained(kinds, slope) - bend, jump]
            },
        )
    }

    /// The same for any field. `condition(point, wall, value, slope)` gives the flux out of the fluid, and the
    /// jump from the boundary's value.
    #[inline(always)]
    pub(super) fn wall_fluxes<T: Packet>(
        &self,
        [batch, side]: [usize; 2],
        factor: f64,
        field: Option<&[T]>,
        condition: impl Fn(usize, &Wall, T, T) -> [T; 2],
    ) -> Scratch<T> {
        let mut samples = Scratch::zeroed(self.tables.wall_values.rows());
        if let Some(field) = field {
            self.tables.wall_values.apply(field, &mut samples);
        }
        let walls = &self.walls[self.space.outer_range(batch, side, samples.len() / 3)];
        let theta = if self.symmetric { factor } else { 0.0 };
        vectorised(
            #[inline(always)]
            || {
                let points = cast_slice_mut::<_, Sample<T>>(&mut samples).iter_mut().zip(walls);
                for (point, (sample, wall)) in points.enumerate() {
                    let [flux, jump] = condition(point, wall, sample.value(), sample.slope(wall.conormal));
                    *sample = Sample::tested(flux * factor, jump * -theta, wall.conormal);
                }
            },
        );
        samples
    }

    /// Adds those fluxes to a sub-triangle's dual vector.
    pub(super) fn test_on_wall<T: Packet>(&self, fluxes: &[T], dual: &mut [T]) {
        self.tables.wall_test.add(fluxes, dual);
    }
}
