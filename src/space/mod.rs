//! One rank's cells laid out in batches: their topology, their geometry and the fields on them.
//!
//! [`Space`] is the topology and never changes. [`Geometry`] is where the cells are at one time.

mod dissection;
mod flow;
mod geometry;
mod motion;
mod ragged;
mod regions;
mod shape;
mod straightness;
mod swept;

pub use dissection::Dissection;
pub use flow::{Flow, Ledger, MEAN_PARTS};
pub use geometry::Geometry;
pub use motion::{Mover, Pose};
pub use ragged::{Ragged, at, part};
pub use regions::GHOST;
pub use shape::Shape;
pub use swept::Swept;

use crate::case::{Case, Circuit, Condition, Patch, ScalarCondition};
use crate::element::{Element, Rule};
use crate::mesh::{Point, Side, bounds, difference};
use crate::parallel::{Cell, Halo, Part, SideLayout, World};
use crate::simd::{self, LANES, Lane, Packet, Vector};
use bytemuck::{Pod, Zeroable};
use std::cell::OnceCell;
use std::ops::Range;

/// Which lanes of a batch have which condition on one side: 1 or 0 in each. A solid has a wall on every side.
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

    /// The pressure is given, and may drive fluid in.
    #[inline(always)]
    pub fn driven(&self) -> Lane {
        self.open - self.damped
    }

    /// `own - outside` where fluid comes in. On an interior side `own` is that jump already. Fluid comes back
    /// through an outflow from rest. Through a given pressure it comes with the `mean` tangential velocity of its
    /// cell, which keeps it stable, and leaves both a uniform and a fully developed flow exact.
    #[inline(always)]
    pub fn inflow_jump<const D: usize>(
        &self,
        own: Vector<D>,
        given: Vector<D>,
        mean: Vector<D>,
        normal: Vector<D>,
    ) -> Vector<D> {
        let tangential = own - mean - normal * ((own - mean).dot(normal) / normal.square());
        (own - given) * (self.interior() + self.fixed + self.damped) + tangential * self.driven()
    }
}

#[derive(Clone, Copy)]
pub struct BoundarySide {
    pub batch: usize,
    pub lane: usize,
    pub side: usize,
    pub patch: usize,
}

/// An outflow with a circuit behind it.
pub struct Outlet {
    /// An index into `Case::boundaries`, and its name there.
    pub boundary: usize,
    pub name: String,
    pub circuit: Circuit,
}

/// Cells are sorted: straight inner ones, straight ones on the boundary or in a solid, then curved ones. So the
/// *outer* batches, which have boundary data, and the *curved* batches are both tails of the list.
/// Spare lanes of the last batch repeat its last cell's shape, hold zeros and touch nothing.
pub struct Space {
    pub world: World,
    pub element: Element,
    pub cells: Vec<Cell>,
    pub halo: Halo,
    pub total: u64,
    pub fingerprint: u64,
    pub patches: Vec<Patch>,
    /// See [`Part::sections`].
    pub sections: Vec<Vec<usize>>,
    pub scalars: usize,
    pub outlets: Vec<Outlet>,
    pub solids: regions::Solids,
    /// The degree of curved geometry; 1 if no rank has a curved cell.
    pub geometry_order: usize,
    /// No boundary gives the pressure, so its level is free.
    pub closed: bool,
    /// With the fluid's view of each solid.
    pub boundary_sides: Vec<BoundarySide>,
    first_outer: usize,
    first_curved: usize,
    kinds: Vec<SideKinds>,
    dissection: OnceCell<Dissection>,
    least_height: OnceCell<f64>,
}

impl Space {
    pub fn new(world: World, part: Part, case: &Case) -> Self {
        let (mut cells, element) = (part.cells, Element::new(part.dimension, case.method.degree));
        let [order] = world.max([cells.iter().map(|cell| cell.simplex.order()).max().unwrap_or(1) as f64]);
        let geometry_order = (order as usize).min(case.geometry_order());
        let is_solid = |cell: &Cell| {
            cell.simplex.region.checked_sub(1).is_some_and(|index| case.regions[usize::from(index)].is_solid())
        };
        let class = |cell: &Cell| match &cell.simplex {
            simplex if simplex.curved.is_some() && geometry_order > 1 => 2,
            simplex => u8::from(is_solid(cell) || simplex.sides.iter().any(|side| side.patch().is_some())),
        };
        let along_curve = z_order(&cells);
        cells.sort_by_cached_key(|cell| {
            (class(cell), cell.simplex.region, along_curve(cell.simplex.vertices[0]), cell.id)
        });
        let batches = cells.len().div_ceil(LANES);
        let [first_outer, first_curved] = [1, 2]
            .map(|least| cells.iter().position(|cell| class(cell) >= least).map_or(batches, |index| index / LANES));

        let mut kinds = vec![SideKinds::zeroed(); element.sides * (batches - first_outer)];
        let mut boundary_sides = Vec::new();
        for (index, cell) in cells.iter().enumerate() {
            for (side, &link) in cell.simplex.sides.iter().enumerate() {
                if link.patch().is_none() && !is_solid(cell) {
                    continue;
                }
                let (batch, lane) = (index / LANES, index % LANES);
                let kinds = &mut kinds[element.sides * (batch - first_outer) + side];
                let Some(patch) = link.patch() else {
                    (kinds.fixed[lane], kinds.penalised[lane]) = (1.0, 1.0);
                    continue;
                };
                let boundary = part.patches[patch].boundary;
                match case.boundaries[boundary].condition {
                    Condition::Slip if !is_solid(cell) => kinds.slip[lane] = 1.0,
                    Condition::Velocity(_) | Condition::Inflow(..) | Condition::Wall { .. } | Condition::Slip => {
                        kinds.fixed[lane] = 1.0
                    }
                    Condition::Pressure(_) => kinds.open[lane] = 1.0,
                    Condition::Outflow(_) => (kinds.open[lane], kinds.damped[lane]) = (1.0, 1.0),
                }
                let mut conditions = case.scalars.iter().map(|scalar| &scalar.conditions[boundary]);
                let has_value = conditions.any(|condition| matches!(condition, ScalarCondition::Value(_)));
                kinds.penalised[lane] = f64::from(has_value || kinds.open[lane] == 0.0);
                boundary_sides.push(BoundarySide { batch, lane, side, patch });
            }
        }
        let outlet = |(boundary, own): (usize, &crate::case::Boundary)| {
            Some(Outlet { boundary, name: own.name.clone(), circuit: own.circuit? })
        };
        Self {
            world,
            solids: regions::Solids::new(world, &cells, is_solid),
            outlets: case.boundaries.iter().enumerate().filter_map(outlet).collect(),
            sections: part.sections,
            halo: Halo::new(element.dimension, &cells),
            element,
            cells,
            total: part.total,
            fingerprint: part.fingerprint,
            patches: part.patches,
            scalars: case.scalars.len(),
            geometry_order,
            closed: !world.any(kinds.iter().any(|kinds| kinds.open.sum() > 0.0)),
            boundary_sides,
            first_outer,
            first_curved,
            kinds,
            dissection: OnceCell::new(),
            least_height: OnceCell::new(),
        }
    }

    pub fn slips(&self, batch: usize) -> bool {
        self.kinds(batch).into_iter().flatten().any(|kinds| kinds.slip != Lane::ZERO)
    }

    /// 1 in the cells that have a [driven](SideKinds::driven) side.
    pub fn driven(&self, batch: usize) -> Lane {
        self.kinds(batch).into_iter().flatten().fold(Lane::ZERO, |any, kinds| any.max(kinds.driven()))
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

    /// A rule for products of two fields on this rank's sub-cells. Straight ones need fewer points.
    pub fn product_rule(&self) -> Rule {
        if self.curved_batches().is_empty() {
            self.element.rule(2 * self.element.degree)
        } else {
            self.element.sub_rule.clone()
        }
    }

    pub fn is_curved(&self, batch: usize) -> bool {
        batch >= self.first_curved
    }

    /// The cells in a batch; fewer than [`LANES`] in the last.
    pub fn cells_of(&self, batch: usize) -> &[Cell] {
        &self.cells[batch * LANES..self.cells.len().min((batch + 1) * LANES)]
    }

    /// The cell whose shape a lane has.
    pub fn shape_in(&self, batch: usize, lane: usize) -> &Cell {
        &self.cells[(batch * LANES + lane).min(self.cells.len() - 1)]
    }

    /// 1 in the lanes that hold a cell.
    pub fn occupied(&self, batch: usize) -> Lane {
        Lane(std::array::from_fn(|lane| f64::from(batch * LANES + lane < self.cells.len())))
    }

    /// -1 in the lanes whose side runs against its facet, else 1.
    pub fn directions(&self, batch: usize, side: usize) -> Lane {
        Lane(std::array::from_fn(|lane| if self.shape_in(batch, lane).facet(side).1 { -1.0 } else { 1.0 }))
    }

    /// The conditions on an outer batch's sides.
    #[inline(always)]
    pub fn kinds(&self, batch: usize) -> Option<&[SideKinds]> {
        batch.checked_sub(self.first_outer).map(|outer| &self.kinds[span(outer, self.element.sides)])
    }

    /// Where one side's `count` items are, in data that only outer batches have.
    #[inline(always)]
    pub fn outer_range(&self, batch: usize, side: usize, count: usize) -> Range<usize> {
        span(self.element.sides * (batch - self.first_outer) + side, count)
    }

    pub fn outer_field<T: Zeroable + Clone>(&self, per_side: usize) -> Vec<T> {
        vec![T::zeroed(); self.kinds.len() * per_side]
    }

    pub fn field<T: Pod>(&self, per_batch: usize) -> Vec<T> {
        simd::zeros(self.batches().len() * per_batch)
    }

    pub fn velocity_field<const D: usize>(&self) -> Vec<Vector<D>> {
        self.field(self.element.velocity_len())
    }

    pub fn pressure_field(&self) -> Vec<Lane> {
        self.field(self.element.modes)
    }

    /// Gives both sides of each facet the sum of their coefficients.
    pub fn sum_facets<T: Packet>(&self, field: &mut [T]) {
        self.merge_facets(field, |own, other| own + other);
    }

    /// Gives both sides their mean, which makes a velocity consistent. A dual vector stays the same, but its
    /// shares no longer cancel, so it has a meaningful norm and survives rounding to single precision.
    pub fn average_facets<T: Packet>(&self, field: &mut [T]) {
        self.merge_facets(field, |own, other| 0.5 * (own + other));
    }

    fn merge_facets<T: Packet>(&self, field: &mut [T], merge: impl Fn(f64, f64) -> f64) {
        let layout = SideLayout { stride: self.element.modes, modes: self.element.side_modes, modal: true };
        self.halo.exchange(field, layout, merge);
    }

    pub fn dissection(&self) -> &Dissection {
        self.dissection.get_or_init(|| Dissection::new(self.cells.len(), &self.halo))
    }

    /// Of this rank's cells at rest.
    pub fn least_height(&self) -> f64 {
        *self
            .least_height
            .get_or_init(|| self.cells.iter().flat_map(|cell| cell.simplex.heights()).fold(f64::INFINITY, f64::min))
    }

    /// Of all fields, on the whole mesh.
    pub fn unknowns(&self) -> u64 {
        let sides = self.cells.iter().flat_map(|cell| &cell.simplex.sides);
        let [boundary] = self.world.sum([sides.filter(|side| matches!(side, Side::Boundary { .. })).count() as f64]);
        let Element { dimension, sides, modes, inner_modes, side_modes, .. } = self.element;
        let facets = (sides as u64 * self.total + boundary as u64) / 2;
        let components = dimension + self.scalars;
        self.total * (sides * components * inner_modes + modes) as u64 + facets * (components * side_modes) as u64
    }
}

/// Items `index * len..(index + 1) * len`: one batch of a field, or one side of a batch.
#[inline(always)]
pub fn span(index: usize, len: usize) -> Range<usize> {
    index * len..(index + 1) * len
}

/// Position along a Z-shaped space-filling curve, which keeps neighbours close in memory.
fn z_order(cells: &[Cell]) -> impl Fn(Point) -> u64 + use<> {
    let [low, high] = bounds(cells.iter().map(|cell| cell.simplex.vertices[0]));
    let extent = difference(high, low).into_iter().fold(0.0, f64::max);
    move |point| {
        let [x, y, z] = difference(point, low).map(|offset| (offset / extent * 1e6) as u64);
        (0..20).map(|bit| ((x >> bit & 1) | (y >> bit & 1) << 1 | (z >> bit & 1) << 2) << (3 * bit)).sum()
    }
}
