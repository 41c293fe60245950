//! One rank's triangles laid out in batches: their topology, their geometry and the fields on them.
//!
//! [`Space`] is the topology and never changes. [`Geometry`] is where the triangles are at one time.

mod dissection;
mod flow;
mod geometry;
mod motion;
mod ragged;
mod shape;

pub use dissection::Dissection;
pub use flow::{Flow, Ledger};
pub use geometry::Geometry;
pub use motion::{Mover, Pose};
pub use ragged::{Ragged, at, third};
pub use shape::Shape;

use crate::case::{Case, Condition, Patch, ScalarCondition};
use crate::element::{Element, TriangleRule};
use crate::mesh::{Point, Side};
use crate::parallel::{Cell, Halo, Part, SideLayout, World};
use crate::simd::{self, LANES, Lane, Packet, Pair};
use bytemuck::{Pod, Zeroable};
use std::cell::OnceCell;
use std::ops::Range;

/// Which lanes of a batch have which condition on one side: 1 or 0 in each.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct SideKinds {
    /// The whole velocity is given.
    pub fixed: Lane,
    /// Only the normal velocity is given.
    pub slip: Lane,
    /// The pressure is given.
    pub open: Lane,
    /// Open, and fluid that comes back in is damped.
    pub damped: Lane,
    /// Some field has a penalty here: the side is closed, or has a scalar's value.
    pub penalised: Lane,
}

impl SideKinds {
    /// The normal velocity is given.
    #[inline(always)]
    pub fn closed(&self) -> Lane {
        self.fixed + self.slip
    }

    #[inline(always)]
    pub fn interior(&self) -> Lane {
        Lane::ONE - self.closed() - self.open
    }

    /// `own - outside` where fluid comes in. On an interior side `own` is that jump already. Fluid comes back
    /// through an outflow from rest. Through a given pressure it comes with the `mean` tangential velocity of its
    /// triangle, which keeps it stable, and leaves both a uniform and a fully developed flow exact.
    #[inline(always)]
    pub fn inflow_jump(&self, own: Pair, given: Pair, mean: Pair, normal: Pair) -> Pair {
        let tangent = normal.normal();
        let across = tangent * ((own - mean).dot(tangent) / tangent.dot(tangent));
        (own - given) * (self.interior() + self.fixed + self.damped) + across * (self.open - self.damped)
    }
}

#[derive(Clone, Copy)]
pub struct BoundarySide {
    pub batch: usize,
    pub lane: usize,
    pub side: usize,
    pub patch: usize,
}

/// Triangles are sorted: straight inner ones, straight ones on the boundary, then curved ones. So the
/// *outer* batches, which have boundary data, and the *curved* batches are both tails of the list.
/// Spare lanes of the last batch repeat its last triangle's shape, hold zeros and touch nothing.
pub struct Space {
    pub world: World,
    pub element: Element,
    pub cells: Vec<Cell>,
    pub halo: Halo,
    pub total: u64,
    pub fingerprint: u64,
    pub patches: Vec<Patch>,
    pub scalars: usize,
    /// The degree of curved geometry; 1 if no rank has a curved triangle.
    pub geometry_order: usize,
    /// No boundary gives the pressure, so its level is free.
    pub closed: bool,
    pub boundary_sides: Vec<BoundarySide>,
    first_outer: usize,
    first_curved: usize,
    kinds: Vec<[SideKinds; 3]>,
    dissection: OnceCell<Dissection>,
}

impl Space {
    pub fn new(world: World, part: Part, case: &Case) -> Self {
        let (mut cells, degree) = (part.cells, case.method.degree);
        let [order] = world.max([cells.iter().map(|cell| cell.triangle.order()).max().unwrap_or(1) as f64]);
        let geometry_order = (order as usize).min(highest_geometry_order(case));
        let class = |cell: &Cell| match &cell.triangle {
            triangle if triangle.curved.is_some() && geometry_order > 1 => 2,
            triangle => u8::from(triangle.sides.iter().any(|side| matches!(side, Side::Boundary { .. }))),
        };
        let along_curve = z_order(&cells);
        cells.sort_by_cached_key(|cell| (class(cell), along_curve(cell.triangle.vertices[0]), cell.id));
        let batches = cells.len().div_ceil(LANES);
        let [first_outer, first_curved] = [1, 2]
            .map(|least| cells.iter().position(|cell| class(cell) >= least).map_or(batches, |index| index / LANES));

        let mut kinds = vec![[SideKinds::zeroed(); 3]; batches - first_outer];
        let mut boundary_sides = Vec::new();
        for (index, cell) in cells.iter().enumerate() {
            for (side, &link) in cell.triangle.sides.iter().enumerate() {
                let Side::Boundary { patch } = link else { continue };
                let (batch, lane, patch) = (index / LANES, index % LANES, patch as usize);
                let kinds = &mut kinds[batch - first_outer][side];
                let boundary = part.patches[patch].boundary;
                match case.boundaries[boundary].condition {
                    Condition::Velocity(_) | Condition::Wall { .. } => kinds.fixed[lane] = 1.0,
                    Condition::Slip => kinds.slip[lane] = 1.0,
                    Condition::Pressure(_) => kinds.open[lane] = 1.0,
                    Condition::Outflow(_) => (kinds.open[lane], kinds.damped[lane]) = (1.0, 1.0),
                }
                let mut conditions = case.scalars.iter().map(|scalar| &scalar.conditions[boundary]);
                let has_value = conditions.any(|condition| matches!(condition, ScalarCondition::Value(_)));
                kinds.penalised[lane] = f64::from(has_value || kinds.open[lane] == 0.0);
                boundary_sides.push(BoundarySide { batch, lane, side, patch });
            }
        }
        Self {
            world,
            element: Element::new(degree),
            halo: Halo::new(&cells),
            cells,
            total: part.total,
            fingerprint: part.fingerprint,
            patches: part.patches,
            scalars: case.scalars.len(),
            geometry_order,
            closed: !world.any(kinds.as_flattened().iter().any(|kinds| kinds.open.sum() > 0.0)),
            boundary_sides,
            first_outer,
            first_curved,
            kinds,
            dissection: OnceCell::new(),
        }
    }

    pub fn batches(&self) -> Range<usize> {
        0..self.cells.len().div_ceil(LANES)
    }

    pub fn outer_batches(&self) -> Range<usize> {
        self.first_outer..self.batches().end
    }

    pub fn curved_batches(&self) -> Range<usize> {
        self.first_curved..self.batches().end
    }

    /// A rule for products of two fields on this rank's sub-triangles. Straight ones need fewer points.
    pub fn product_rule(&self) -> TriangleRule {
        if self.curved_batches().is_empty() {
            TriangleRule::exact_for(2 * self.element.degree)
        } else {
            self.element.sub_rule.clone()
        }
    }

    pub fn is_curved(&self, batch: usize) -> bool {
        batch >= self.first_curved
    }

    /// The triangles in a batch; fewer than [`LANES`] in the last.
    pub fn cells_of(&self, batch: usize) -> &[Cell] {
        &self.cells[batch * LANES..self.cells.len().min((batch + 1) * LANES)]
    }

    /// The triangle whose shape a lane has.
    pub fn shape_in(&self, batch: usize, lane: usize) -> &Cell {
        &self.cells[(batch * LANES + lane).min(self.cells.len() - 1)]
    }

    /// 1 in the lanes that hold a triangle.
    pub fn occupied(&self, batch: usize) -> Lane {
        Lane(std::array::from_fn(|lane| f64::from(batch * LANES + lane < self.cells.len())))
    }

    /// -1 in the lanes whose side runs against its edge, else 1.
    pub fn directions(&self, batch: usize, side: usize) -> Lane {
        Lane(std::array::from_fn(|lane| if self.shape_in(batch, lane).edge(side).1 { -1.0 } else { 1.0 }))
    }

    /// The conditions on an outer batch's sides.
    #[inline(always)]
    pub fn kinds(&self, batch: usize) -> Option<&[SideKinds; 3]> {
        batch.checked_sub(self.first_outer).map(|outer| &self.kinds[outer])
    }

    /// Where one side's `count` items are, in data that only outer batches have.
    #[inline(always)]
    pub fn outer_range(&self, batch: usize, side: usize, count: usize) -> Range<usize> {
        span(3 * (batch - self.first_outer) + side, count)
    }

    pub fn outer_field<T: Zeroable + Clone>(&self, per_side: usize) -> Vec<T> {
        vec![T::zeroed(); 3 * self.kinds.len() * per_side]
    }

    pub fn field<T: Pod>(&self, per_batch: usize) -> Vec<T> {
        simd::zeros(self.batches().len() * per_batch)
    }

    pub fn velocity_field(&self) -> Vec<Pair> {
        self.field(self.element.velocity_len())
    }

    pub fn pressure_field(&self) -> Vec<Lane> {
        self.field(self.element.modes)
    }

    /// Gives both sides of each edge the sum of their coefficients.
    pub fn sum_edges<T: Packet>(&self, field: &mut [T]) {
        self.merge_edges(field, |own, other| own + other);
    }

    /// Gives both sides their mean, which makes a velocity consistent. A dual vector stays the same, but its
    /// shares no longer cancel, so it has a meaningful norm and survives rounding to single precision.
    pub fn average_edges<T: Packet>(&self, field: &mut [T]) {
        self.merge_edges(field, |own, other| 0.5 * (own + other));
    }

    fn merge_edges<T: Packet>(&self, field: &mut [T], merge: impl Fn(f64, f64) -> f64) {
        let layout = SideLayout { stride: self.element.modes, modes: self.element.edge_modes, legendre: true };
        self.halo.exchange(field, layout, merge);
    }

    pub fn dissection(&self) -> &Dissection {
        self.dissection.get_or_init(|| Dissection::new(self.cells.len(), &self.halo))
    }

    /// Of all fields, on the whole mesh.
    pub fn unknowns(&self) -> u64 {
        let [boundary] = self.world.sum([self.boundary_sides.len() as f64]);
        let edges = (3 * self.total + boundary as u64) / 2;
        let Element { modes, inner_modes, edge_modes, .. } = self.element;
        let components = 2 + self.scalars;
        self.total * (3 * components * inner_modes + modes) as u64 + edges * (components * edge_modes) as u64
    }
}

/// Up to order N + 1 uniform flow is represented exactly, and up to N a linear stratification. But slip needs a curve.
fn highest_geometry_order(case: &Case) -> usize {
    let slips = case.boundaries.iter().any(|boundary| matches!(boundary.condition, Condition::Slip));
    let (degree, buoyant) = (case.method.degree, case.scalars.iter().any(|scalar| scalar.buoyancy.is_some()));
    if buoyant && degree > usize::from(slips) { degree } else { degree + 1 }
}

/// Items `index * len..(index + 1) * len`: one batch of a field, or one side of a batch.
#[inline(always)]
pub fn span(index: usize, len: usize) -> Range<usize> {
    index * len..(index + 1) * len
}

/// Position along a Z-shaped space-filling curve, which keeps neighbours close in memory.
fn z_order(cells: &[Cell]) -> impl Fn(Point) -> u64 + use<> {
    let coordinates = |axis: usize| cells.iter().map(move |cell| cell.triangle.vertices[0][axis]);
    let low = [0, 1].map(|axis| coordinates(axis).fold(f64::INFINITY, f64::min));
    let extent = [0, 1].map(|axis| coordinates(axis).fold(f64::NEG_INFINITY, f64::max) - low[axis]);
    move |point| {
        let [x, y] = [0, 1].map(|axis| ((point[axis] - low[axis]) / extent[0].max(extent[1]) * 1e6) as u64);
        (0..20).map(|bit| ((x >> bit & 1) | (y >> bit & 1) << 1) << (2 * bit)).sum()
    }
}
