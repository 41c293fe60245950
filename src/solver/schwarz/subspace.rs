//! The middle level's space within the facets': continuous quadratic fields, each facet's normal velocity up to degree 1,
//! and the mean pressures. At degree 1 both degrees are one lower.
//!
//! Its basis is hierarchical: the linear functions of the vertices, and a bubble for each edge. So the first unknowns of
//! its vertices, facets and cells make up the coarsest level.

use super::elements::{Elements, Site};
use super::level::Level;
use crate::element::{Element, barycentric, edges, mode_count, side_vertices};
use crate::simd::{self, LANES, Lane, Packet, Precision, Vector, vectorised};
use crate::space::{Geometry, Space, span};

/// The weight of one vertex's or edge's function in one mode of a side.
#[derive(Clone, Copy)]
struct Link {
    mode: usize,
    site: usize,
    weight: f64,
}

/// Of the prolongation on one batch: a fine row, a middle column, and the weight.
type Entry = (usize, usize, Lane);

pub struct Subspace<P: Precision> {
    element: Element,
    /// The velocity's components, or none; and the scalars.
    components: usize,
    scalars: usize,
    /// Whether each facet has the mean tangential trace of the upwind flux too. A field of the subspace is its own trace,
    /// and the trace's equation is not restricted.
    has_traces: bool,
    /// The vertices and edges of a cell, and the modes of a side that they reach.
    points: usize,
    modes: usize,
    normal_modes: usize,
    /// For each side.
    links: Vec<Vec<Link>>,
    /// Each facet of this rank's cells, once.
    facets: Vec<Facet>,
    /// Of each side of each cell; the same from both cells of a facet.
    normals: Vec<[P::Real; 3]>,
    tangents: Vec<[P::Real; 3]>,
}

#[derive(Clone, Copy)]
struct Facet {
    cell: u32,
    side: u8,
    reversed: bool,
}

impl<P: Precision> Subspace<P> {
    pub fn new(space: &Space, components: usize, scalars: usize, has_traces: bool) -> Self {
        let (element, order) = (&space.element, space.element.degree.min(2));
        let (dimension, modes) = (element.dimension, mode_count(element.dimension - 1, order));
        let vertices = (0..=dimension).map(|vertex| [vertex; 2]);
        let ends: Vec<[usize; 2]> = vertices.chain(edges(dimension).iter().copied().filter(|_| order == 2)).collect();
        let projection = element.side_projection(order);
        let links_of = |side: usize| {
            let (points, mut links) = (element.in_sub(side, &element.side_rule.points), Vec::new());
            for (mode, (site, &[a, b])) in
                (0..modes).flat_map(|mode| ends.iter().enumerate().map(move |end| (mode, end)))
            {
                let shape = |weights: [f64; 4]| if a == b { weights[a] } else { 4.0 * weights[a] * weights[b] };
                let parts =
                    points.iter().enumerate().map(|(k, &point)| projection[(mode, k)] * shape(barycentric(point)));
                links.push(Link { mode, site, weight: parts.sum() });
            }
            links.retain(|link| link.weight.abs() > 1e-12);
            links
        };
        let (mut seen, mut facets) = (std::collections::HashSet::new(), Vec::new());
        for (index, cell) in space.cells.iter().enumerate() {
            for side in (0..=dimension).filter(|&side| seen.insert(cell.facet(side).0)) {
                facets.push(Facet { cell: index as u32, side: side as u8, reversed: cell.facet(side).1 });
            }
        }
        Self {
            element: element.clone(),
            components,
            scalars,
            has_traces,
            points: ends.len(),
            modes,
            normal_modes: if components > 0 { mode_count(dimension - 1, order - 1) } else { 0 },
            links: (0..=dimension).map(links_of).collect(),
            facets,
            tangents: vec![[P::round(0.0); 3]; if has_traces { space.cells.len() * element.sides } else { 0 }],
            normals: vec![[P::round(0.0); 3]; space.cells.len() * element.sides],
        }
    }

    fn fields(&self) -> usize {
        self.components + self.scalars
    }

    /// The unknowns of a facet.
    fn width(&self) -> usize {
        (self.fields() + usize::from(self.has_traces)) * self.element.side_modes
    }

    /// The nodes of a cell on the fine level, with their widths.
    pub fn fine_sites(&self) -> Vec<(Site, usize)> {
        let sides = (0..self.element.sides).map(|side| (Site::Side(side), self.width()));
        sides.chain([(Site::Cell, usize::from(self.components > 0))]).collect()
    }

    /// The same on the middle level.
    pub fn sites(&self) -> Vec<(Site, usize)> {
        let sides = self.element.sides;
        let points = (0..sides).map(Site::Vertex).chain((0..self.points - sides).map(Site::Edge));
        let normals = (0..sides).map(|side| (Site::Side(side), self.normal_modes));
        let points = points.map(|site| (site, self.fields()));
        points.chain(normals).chain([(Site::Cell, usize::from(self.components > 0))]).collect()
    }

    /// How many of each fine node's first unknowns the subspace reaches.
    pub fn reach(&self) -> Vec<usize> {
        let of_side = self.place(self.modes - 1, self.fields() + usize::from(self.has_traces) - 1) + 1;
        std::iter::repeat_n(of_side, self.element.sides).chain([1]).collect()
    }

    /// Of a field's mode among a facet's unknowns: the velocity's components are interleaved, and each scalar follows.
    #[inline(always)]
    fn place(&self, mode: usize, field: usize) -> usize {
        if field < self.components { mode * self.components + field } else { field * self.element.side_modes + mode }
    }

    /// The Galerkin product `P^T A P` of one batch's matrices. Both are stored column by column.
    pub fn project<const D: usize>(
        &mut self,
        geometry: &Geometry<D>,
        batch: usize,
        fine: &[Lane],
        middle: &mut Vec<Lane>,
    ) {
        let (space, fields, width) = (&geometry.space, self.fields(), self.width());
        let first_normal = self.points * fields;
        let mut entries: Vec<Entry> = Vec::new();
        for (side, links) in self.links.iter().enumerate() {
            let (direction, normal) = (space.directions(batch, side), self.facet_normals(geometry, batch, side));
            for lane in 0..space.cells_of(batch).len() {
                self.normals[(batch * LANES + lane) * (D + 1) + side] = normal.get(lane).map(P::round);
            }
            for (link, field) in links.iter().flat_map(|link| (0..fields).map(move |field| (link, field))) {
                let sign = if self.element.is_odd(link.mode) { direction } else { Lane::ONE };
                entries.push((
                    side * width + self.place(link.mode, field),
                    link.site * fields + field,
                    sign * link.weight,
                ));
            }
            for (mode, axis) in (0..self.normal_modes).flat_map(|mode| (0..D).map(move |axis| (mode, axis))) {
                entries.push((
                    side * width + mode * D + axis,
                    first_normal + side * self.normal_modes + mode,
                    normal[axis],
                ));
            }
        }
        let (mut rows, mut size) = ((D + 1) * width, first_normal + (D + 1) * self.normal_modes);
        if self.components > 0 {
            entries.push((rows, size, Lane::ONE));
            (rows, size) = (rows + 1, size + 1);
        }
        entries.sort_by_key(|&(_, column, _)| column);
        let trials = self.with_traces(geometry, batch, &entries);
        middle.clear();
        let mut product = simd::Scratch::<Lane>::new(rows);
        vectorised(
            #[inline(always)]
            || {
                for column in trials.chunk_by(|a, b| a.1 == b.1) {
                    product.fill(Lane::ZERO);
                    for &(from, _, weight) in column {
                        for (sum, &entry) in product.iter_mut().zip(&fine[span(from, rows)]) {
                            *sum = sum.plus_product(entry, weight);
                        }
                    }
                    for row in entries.chunk_by(|a, b| a.1 == b.1) {
                        let mut sum = Lane::ZERO;
                        for &(from, _, weight) in row {
                            sum = sum.plus_product(product[from], weight);
                        }
                        middle.push(sum);
                    }
                }
            },
        );
        debug_assert_eq!(middle.len(), size * size);
    }

    /// The prolongation, from the transpose of the restriction. Both are sorted by their columns.
    fn with_traces<const D: usize>(&mut self, geometry: &Geometry<D>, batch: usize, entries: &[Entry]) -> Vec<Entry> {
        let (space, width, mut trials) = (&geometry.space, self.width(), entries.to_vec());
        for side in (0..=D).filter(|_| self.has_traces) {
            let chord = geometry.vertex(batch, (side + 1) % (D + 1)) - geometry.vertex(batch, side);
            let tangent = chord.unit() * space.directions(batch, side);
            for lane in 0..space.cells_of(batch).len() {
                self.tangents[(batch * LANES + lane) * (D + 1) + side] = tangent.get(lane).map(P::round);
            }
            for &(row, column, weight) in entries.iter().filter(|entry| entry.0 / width == side) {
                let (mode, axis) = (row % width / D, row % width % D);
                if mode < self.element.side_modes && column < self.points * self.fields() {
                    trials.push((side * width + self.place(mode, self.fields()), column, weight * tangent[axis]));
                }
            }
        }
        trials.sort_by_key(|&(_, column, _)| column);
        trials
    }

    /// Of unit length, and out of the cell that the facet is named after.
    fn facet_normals<const D: usize>(&self, geometry: &Geometry<D>, batch: usize, side: usize) -> Vector<D> {
        let is_first = |lane: usize| {
            let cell = geometry.space.shape_in(batch, lane);
            cell.facet(side).0 == (D as u64 + 1) * cell.id + side as u64
        };
        let signs = Lane(std::array::from_fn(|lane| if is_first(lane) { 1.0 } else { -1.0 }));
        geometry.chords(batch).side_normal(side).unit() * signs
    }

    /// Calls `visit(fine unknown, middle unknown, weight)` for each entry of the prolongation on this rank.
    #[inline(always)]
    fn for_entries(&self, [fine, middle]: [&Elements<P>; 2], mut visit: impl FnMut(usize, usize, P::Real)) {
        for &Facet { cell, side, reversed } in &self.facets {
            let (cell, side) = (cell as usize, usize::from(side));
            let (first, starts) = (fine.starts(cell)[side] as usize, middle.starts(cell));
            for link in &self.links[side] {
                let weight =
                    P::round(if reversed && self.element.is_odd(link.mode) { -link.weight } else { link.weight });
                for field in 0..self.fields() {
                    visit(first + self.place(link.mode, field), starts[link.site] as usize + field, weight);
                }
            }
            for mode in 0..self.normal_modes {
                let normal = &self.normals[cell * self.element.sides + side];
                for (axis, &weight) in normal[..self.components].iter().enumerate() {
                    visit(first + mode * self.components + axis, starts[self.points + side] as usize + mode, weight);
                }
            }
        }
        for cell in (0..self.normals.len() / self.element.sides).filter(|_| self.components > 0) {
            let last = |starts: &[u32]| starts[starts.len() - 1] as usize;
            visit(last(fine.starts(cell)), last(middle.starts(cell)), P::round(1.0));
        }
    }

    /// Starts a solve on the middle level, for the fine level's residual.
    pub fn restrict(&self, fine: &Level<P>, middle: &mut Level<P>) {
        middle.clear();
        self.for_entries([&fine.elements, &middle.elements], |from, to, weight| {
            middle.residual[to] += fine.residual[from] * fine.shares[from] * weight;
        });
        middle.agree();
    }

    /// Adds the middle level's solution to the fine level's, whose residual is left as it was.
    pub fn prolong(&self, middle: &mut Level<P>, fine: &mut Level<P>) {
        middle.sum_solution();
        fine.excess.fill(P::round(0.0));
        self.for_entries([&fine.elements, &middle.elements], |to, from, weight| {
            fine.excess[to] += -(middle.solution[from] * weight);
        });
        for &Facet { cell, side, .. } in self.facets.iter().filter(|_| self.has_traces) {
            let (cell, side) = (cell as usize, usize::from(side));
            let (values, [x, y, _]) =
                (&mut fine.excess[fine.elements.starts(cell)[side] as usize..], self.tangents[3 * cell + side]);
            for mode in 0..self.modes {
                values[self.place(mode, self.fields())] = values[2 * mode] * x + values[2 * mode + 1] * y;
            }
        }
        fine.correct_solution();
    }
}

/// The vertices of a site.
pub fn vertices(dimension: usize, site: Site) -> &'static [usize] {
    match site {
        Site::Vertex(vertex) => &[0, 1, 2, 3][vertex..=vertex],
        Site::Edge(edge) => &edges(dimension)[edge],
        Site::Side(side) => side_vertices(dimension, side),
        Site::Cell => &[],
    }
}
