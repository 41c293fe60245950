//! One batch's dense blocks of the momentum and continuity equations, in the direct solver's order.

use super::direct::{Place, Unknowns};
use crate::operator::Frame;
use crate::simd::{Lane, Packet, Pair, Scratch};
use crate::space::Space;

/// Which fields a system has. Without `both_components` the two are separate right-hand sides.
#[derive(Clone, Copy)]
pub struct Fields {
    pub both_components: bool,
    pub pressure: bool,
    /// The mean tangential trace of the upwind flux, as an auxiliary unknown on each edge.
    pub traces: bool,
}

/// The row of each coefficient in a triangle's matrix. Vectors hold all velocities, then all pressures.
pub struct Rows {
    fields: Fields,
    pub size: usize,
    /// With the components interleaved, if there are two.
    pub velocity: Vec<usize>,
    pub pressure: Vec<usize>,
    /// Side by side.
    pub traces: Vec<usize>,
}

impl Rows {
    pub fn new(space: &Space, fields: Fields, symmetric: bool) -> (Self, Unknowns) {
        let element = &space.element;
        let components = 1 + usize::from(fields.both_components);
        let (on_edge, inside) = (components * element.edge_modes, components * element.inner_modes);
        let mut odd: Vec<bool> = (0..on_edge).map(|entry| entry / components % 2 == 1).collect();
        // The tangent turns round with the side, too.
        odd.extend((0..element.edge_modes).filter(|_| fields.traces).map(|mode| mode % 2 == 0));
        let pressures = if fields.pressure { element.modes } else { 0 };
        let (inner, width) = (3 * inside + pressures.saturating_sub(1), odd.len());
        let size = inner + 3 * width + usize::from(fields.pressure);
        let of_side = |side: usize| (inner + side * width..).take(on_edge).chain((side * inside..).take(inside));
        let rows = Self {
            fields,
            size,
            velocity: (0..3).flat_map(of_side).collect(),
            pressure: std::iter::once(size - 1).chain(3 * inside..).take(pressures).collect(),
            traces: (0..3).flat_map(|side| inner + side * width + on_edge..inner + (side + 1) * width).collect(),
        };
        let mut places = vec![None; size];
        let pressure_start = space.batches().len() * rows.velocity.len();
        for (start, field) in [(0, &rows.velocity), (pressure_start, &rows.pressure)] {
            for (index, &row) in field.iter().enumerate() {
                places[row] = Some(Place { offset: start + index, stride: field.len() });
            }
        }
        (rows, Unknowns { inner, odd, constant: fields.pressure, symmetric, places })
    }

    /// Adds `mass M + viscous K`, and the gradient with its transpose if there is a pressure.
    pub fn add_blocks(&self, frame: &Frame, batch: usize, [mass, viscous]: [f64; 2], matrix: &mut [Lane]) {
        let len = frame.geometry.space.element.velocity_len();
        let components = self.velocity.len() / len;
        let mut scalar = Scratch::<Lane>::zeroed(len * len);
        if mass != 0.0 {
            frame.mass.add_block(batch, mass, &mut scalar);
        }
        frame.viscosity.add_interior_block(batch, viscous, &mut scalar);
        if self.fields.both_components {
            frame.viscosity.for_boundary_entries(batch, viscous, |row, column, entry| {
                matrix[self.velocity[row] * self.size + self.velocity[column]] += entry;
            });
        } else {
            frame.viscosity.add_scalar_boundary_block(batch, viscous, &mut scalar);
        }
        for (index, &row) in self.velocity.iter().enumerate() {
            let (row, entries) = (&mut matrix[row * self.size..], &scalar[index / components * len..][..len]);
            for (&column, &entry) in self.velocity[index % components..].iter().step_by(components).zip(entries) {
                row[column] += entry;
            }
        }
        for (mode, &column) in self.pressure.iter().enumerate() {
            for (&row, &entry) in self.velocity.iter().zip(Pair::lanes(&gradient_column(frame, batch, mode))) {
                matrix[row * self.size + column] = entry;
                matrix[column * self.size + row] = entry;
            }
        }
    }
}

/// The gradient of one pressure mode, as a dual vector.
pub fn gradient_column(frame: &Frame, batch: usize, mode: usize) -> Scratch<Pair> {
    let element = &frame.geometry.space.element;
    let (mut unit, mut column) = (Scratch::zeroed(element.modes), Scratch::zeroed(element.velocity_len()));
    unit[mode] = Lane::ONE;
    frame.moments.add_gradient(&frame.geometry, batch, &unit, &mut column);
    column
}
