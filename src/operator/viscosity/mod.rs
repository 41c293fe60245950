//! The viscous operator `K`, an interior-penalty form of `-laplacian` on the dual cells (the paper's penalty
//! is its equation 35):
//!
//! ```text
//! (w, K v) = (grad w, grad v) - <[w], {grad v . n}> - theta <{grad w . n}, [v]> + sigma <[w], [v]>
//! ```
//!
//! The default scheme is symmetric (theta = 1); the paper's is incomplete (theta = 0). The faces are
//! the dual faces inside each cell, and its boundary sides. A slip boundary applies the face
//! terms to the normal component only, and adds `-w . (curvature v)`, which turns "no normal derivative"
//! into "no shear stress". An open boundary has no term.

mod block;
mod metric;
mod tables;

use super::{ElementMatrix, Load, Term};
use crate::element::dual_faces;
use crate::simd::{Lane, Matrix, Packet, Scratch, Vector, vectorised};
use crate::space::{Geometry, Ragged, SideKinds, Space, at, part, span};
use metric::Face;
pub(super) use metric::Wall;
use std::rc::Rc;
use tables::{Tables, set_tested, slope};

#[derive(Clone)]
pub struct Viscosity<const D: usize> {
    space: Rc<Space>,
    pub symmetric: bool,
    /// Whether slip has its term of curvature. The full stress needs none.
    bends: bool,
    tables: Rc<Tables>,
    /// `adj(J) adj(J)^T / det J` of each sub-cell.
    volumes: Ragged<Matrix<D>>,
    faces: Ragged<Face<D>>,
    /// Only those of outer batches are set.
    walls: Ragged<Wall<D>>,
    /// Per side: `D` times the volume of the dual cell, and its surface, for the paper's penalty.
    dual_sizes: Vec<Vector<2>>,
}

impl<const D: usize> Term<Vector<D>> for Viscosity<D> {
    fn apply(&self, batch: usize, factor: f64, velocity: &[Vector<D>], dual: &mut [Vector<D>]) {
        self.add_weighted(batch, self.space.presence(batch) * factor, (velocity, None), dual);
    }

    fn add_matrix(&self, batch: usize, factor: f64, matrix: &mut ElementMatrix) {
        self.add_weighted_matrix(batch, self.space.presence(batch) * factor, matrix);
    }
}

impl<const D: usize> Viscosity<D> {
    pub fn new(geometry: &Geometry<D>, symmetric: bool, bends: bool) -> Self {
        let (space, element) = (&geometry.space, &geometry.space.element);
        let (points, faces) = (element.side_rule.points.len(), dual_faces(D).len());
        let mut viscosity = Self {
            space: space.clone(),
            symmetric,
            bends,
            tables: Rc::new(Tables::new(space, symmetric)),
            volumes: Ragged::new(space, D + 1, (D + 1) * element.sub_rule.points.len()),
            faces: Ragged::new(space, faces, faces * points),
            walls: Ragged::new(space, D + 1, (D + 1) * points),
            dual_sizes: space.field(if symmetric { 0 } else { D + 1 }),
        };
        viscosity.update(geometry);
        viscosity
    }

    /// Adds `factor` times what the boundary values put on the right-hand side.
    pub fn add_load(&self, batch: usize, factor: f64, load: &Load<D>, dual: &mut [Vector<D>]) {
        self.add_boundary(batch, self.space.presence(batch) * -factor, None, Some(load), dual);
    }

    /// With a factor for each cell, and with the boundary values of any load.
    pub(super) fn add_weighted(
        &self,
        batch: usize,
        factor: Lane,
        (velocity, load): (&[Vector<D>], Option<&Load<D>>),
        dual: &mut [Vector<D>],
    ) {
        self.add_interior(batch, factor, velocity, dual);
        self.add_boundary(batch, factor, Some(velocity), load, dual);
    }

    pub(super) fn add_weighted_matrix(&self, batch: usize, factor: Lane, matrix: &mut ElementMatrix) {
        self.add_interior_matrix(batch, factor, matrix);
        self.add_boundary_matrix(batch, factor, matrix);
    }

    /// Of a side of an outer batch.
    #[inline(always)]
    pub(super) fn walls(&self, batch: usize, side: usize) -> &[Wall<D>] {
        part(&self.walls[batch], side, D + 1)
    }

    /// All but the boundary's terms, which is the same for any field.
    pub(super) fn add_interior<T: Packet>(&self, batch: usize, factor: Lane, field: &[T], dual: &mut [T]) {
        let (sampling, modes) = (self.tables.sampling(self.space.is_curved(batch)), self.space.element.modes);
        let (rows, theta) = (sampling.samples.forward.rows(), if self.symmetric { factor * 0.5 } else { Lane::ZERO });
        let mut samples = Scratch::<T>::new((D + 1) * rows);
        vectorised(
            #[inline(always)]
            || {
                let samples = &mut samples[..];
                for side in 0..D + 1 {
                    let (samples, metrics) = (&mut samples[span(side, rows)], part(&self.volumes[batch], side, D + 1));
                    sampling.samples.forward.apply(&field[span(side, modes)], samples);
                    for (point, slopes) in samples[..sampling.volume_rows].as_chunks_mut::<D>().0.iter_mut().enumerate()
                    {
                        let gradient = *slopes;
                        for (flux, column) in slopes.iter_mut().zip(&at(metrics, point).0) {
                            *flux = column.weigh(&gradient) * factor;
                        }
                    }
                }
                for (index, &[first, second]) in dual_faces(D).iter().enumerate() {
                    let faces = part(&self.faces[batch], index, dual_faces(D).len());
                    let [first, second] = samples
                        .get_disjoint_mut([sampling.face(first), sampling.face(second)])
                        .expect("they are of two sub-cells");
                    for (point, (first, second)) in
                        first.chunks_exact_mut(D + 1).zip(second.chunks_exact_mut(D + 1)).enumerate()
                    {
                        at(faces, point).exchange(first, second, factor, theta);
                    }
                }
                for side in 0..D + 1 {
                    sampling.samples.backward.add(&samples[span(side, rows)], &mut dual[span(side, modes)]);
                }
            },
        );
    }

    fn add_boundary(
        &self,
        batch: usize,
        factor: Lane,
        velocity: Option<&[Vector<D>]>,
        load: Option<&Load<D>>,
        dual: &mut [Vector<D>],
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
    /// its derivatives. The first is the numerical momentum flux out of the fluid, per unit viscosity.
    pub fn boundary_fluxes(
        &self,
        batch: usize,
        side: usize,
        factor: Lane,
        velocity: Option<&[Vector<D>]>,
        load: Option<&Load<D>>,
    ) -> Scratch<Vector<D>> {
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
                let bend = wall.bend.apply(offset) * kinds.slip;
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
        factor: Lane,
        field: Option<&[T]>,
        condition: impl Fn(usize, &Wall<D>, T, T) -> [T; 2],
    ) -> Scratch<T> {
        let mut samples = Scratch::zeroed(self.tables.wall_values.rows());
        if let Some(field) = field {
            self.tables.wall_values.apply(field, &mut samples);
        }
        let walls = self.walls(batch, side);
        let theta = if self.symmetric { factor } else { Lane::ZERO };
        vectorised(
            #[inline(always)]
            || {
                for (point, sample) in samples.chunks_exact_mut(D + 1).enumerate() {
                    let wall = at(walls, point);
                    let [flux, jump] = condition(point, wall, sample[0], slope(sample, wall.conormal));
                    set_tested(sample, flux * factor, jump * -theta, wall.conormal);
                }
            },
        );
        samples
    }

    /// Adds those fluxes to a sub-cell's dual vector.
    pub(super) fn test_on_wall<T: Packet>(&self, fluxes: &[T], dual: &mut [T]) {
        self.tables.wall_test.add(fluxes, dual);
    }
}
