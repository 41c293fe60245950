//! Local refinement: some edges are halved, and each cell is bisected along those that it has, the longest first.
//!
//! All cells go by one order of the edges, so two cut their common side alike, and the mesh stays conforming; across a
//! period too. Two rules keep the cells well shaped:
//!
//! - A triangle that has any edge halved has its longest one halved (Plaza and Carey, 2000). If single edges are marked,
//!   so that cells may stretch, that is asked only where the cut would leave too wide an angle.
//! - The two long edges of a *needle* are tied: they are halved together, and count as one in the order. So a wall layer
//!   is cut through all its height by one pattern, and each child keeps a short edge across the layer.

use super::{Few, Sets, Side, Simplex, distance, mix};
use crate::element::{Reference, across, blend, edges, opposite, side_vertices, vertex};
use serde::{Deserialize, Serialize};
use std::collections::HashMap;

/// A triangle is a needle if its other edges are this many times its shortest.
const NEEDLE: f64 = 3.0;
/// In degrees. Small angles do no harm, but one near 180 spoils the gradient.
const WIDEST_CUT: f64 = 140.0;

/// What is to be halved.
#[derive(Clone, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Marks {
    /// All edges of these.
    Cells(Vec<u32>),
    /// A cell, and a place in [`edges`].
    Edges(Vec<[u32; 2]>),
}

/// A child's vertex is halfway between two of the parent's, the lower first. They may be the same.
pub type Corner = [u8; 2];

#[derive(Clone)]
pub struct Descent {
    pub parent: usize,
    pub corners: Few<Corner>,
}

impl Descent {
    /// Of a cell that stays as it is.
    pub fn whole(dimension: usize, parent: usize) -> Self {
        Self { parent, corners: (0..=dimension as u8).map(|vertex| [vertex; 2]).collect() }
    }

    /// From the child's reference coordinates to the parent's.
    pub fn in_parent(&self, reference: Reference) -> Reference {
        blend(self.corners.iter().map(|&[a, b]| mix(vertex(a.into()), vertex(b.into()), 0.5)), reference)
    }

    fn side_corners(&self, side: usize) -> impl Iterator<Item = Corner> {
        side_vertices(self.corners.len() - 1, side).iter().map(|&vertex| self.corners[vertex])
    }

    /// The parent's side that one of the child's lies on, if any.
    pub fn parents_side(&self, side: usize) -> Option<usize> {
        let dimension = self.corners.len() - 1;
        (0..=dimension).find(|&own| self.side_corners(side).flatten().all(|end| end != opposite(dimension, own) as u8))
    }
}

/// The place in [`edges`] of the one between two vertices.
fn edge_between(ends: [usize; 2]) -> usize {
    edges(3).iter().position(|&[a, b]| ends == [a, b] || ends == [b, a]).expect("the vertices differ")
}

/// Which edges of a mesh are to be halved.
pub struct Bisection<'a> {
    cells: &'a [Simplex],
    dimension: usize,
    /// The number of each edge of each cell.
    numbers: Vec<usize>,
    /// For each edge: its group of tied ones, and its length. Single precision leaves equal ones equal on any machine.
    groups: Vec<usize>,
    lengths: Vec<f32>,
    /// For each group: the length of its longest, and whether it is halved.
    longest: Vec<f32>,
    is_halved: Vec<bool>,
}

impl<'a> Bisection<'a> {
    /// Halves the marked edges, and as many more as the rules ask for.
    pub fn new(cells: &'a [Simplex], marks: &Marks) -> Self {
        let dimension = cells[0].dimension();
        let ((numbers, count), per_cell) = (number_edges(cells), edges(dimension).len());
        let mut lengths = vec![0.0; count];
        for (cell, numbers) in cells.iter().zip(numbers.chunks(per_cell)) {
            for (&[a, b], &edge) in edges(dimension).iter().zip(numbers) {
                lengths[edge] = distance(cell.vertices[a], cell.vertices[b]) as f32;
            }
        }
        let (mut ties, mut stout) = (Sets::new(count), Vec::new());
        for (numbers, face) in numbers.chunks(per_cell).flat_map(|own| (0..3 * dimension - 5).map(move |k| (own, k))) {
            let ends = side_vertices(3, face);
            let mut triangle = [0, 1, 2].map(|k| numbers[edge_between([ends[k], ends[(k + 1) % 3]])]);
            triangle.sort_by(|&a, &b| lengths[a].total_cmp(&lengths[b]));
            if f64::from(lengths[triangle[1]] / lengths[triangle[0]]) > NEEDLE {
                ties.join(triangle[1], triangle[2]);
            } else {
                stout.push(triangle);
            }
        }
        let (groups, count) = ties.numbered();
        let mut longest = vec![0.0_f32; count];
        groups.iter().zip(&lengths).for_each(|(&group, &length)| longest[group] = longest[group].max(length));
        let mut bisection = Self { cells, dimension, numbers, groups, lengths, longest, is_halved: vec![false; count] };
        bisection.close(marks, &stout);
        bisection
    }

    /// Of two edges, the one with the larger is cut first.
    fn rank(&self, edge: usize) -> (u32, usize, u32, usize) {
        let group = self.groups[edge];
        (self.longest[group].to_bits(), group, self.lengths[edge].to_bits(), edge)
    }

    /// The obtuse angle, in degrees, between an edge of a triangle and the line from its middle to the opposite vertex.
    fn cut_angle(&self, triangle: [usize; 3], place: usize) -> f64 {
        let [own, next, last] = [0, 1, 2].map(|k| f64::from(self.lengths[triangle[(place + k) % 3]]).powi(2));
        let median = 0.5 * (next + last) - 0.25 * own;
        (-(next - last).abs() / (2.0 * (own * median).sqrt())).max(-1.0).acos().to_degrees()
    }

    fn close(&mut self, marks: &Marks, stout: &[[usize; 3]]) {
        let (marked, widest): (Vec<usize>, _) = match marks {
            Marks::Cells(cells) => {
                (cells.iter().flat_map(|&cell| self.edges_of(cell as usize)).copied().collect(), 0.0)
            }
            Marks::Edges(edges) => {
                (edges.iter().map(|&[cell, place]| self.edges_of(cell as usize)[place as usize]).collect(), WIDEST_CUT)
            }
        };
        let mut demands = vec![Vec::new(); self.longest.len()];
        for triangle in stout {
            let first = triangle.iter().copied().max_by_key(|&edge| self.rank(edge)).expect("it has edges");
            for place in (0..3).filter(|&place| self.cut_angle(*triangle, place) > widest) {
                demands[self.groups[triangle[place]]].push(self.groups[first]);
            }
        }
        let mut waiting: Vec<usize> = marked.into_iter().map(|edge| self.groups[edge]).collect();
        while let Some(group) = waiting.pop() {
            if !std::mem::replace(&mut self.is_halved[group], true) {
                waiting.extend(&demands[group]);
            }
        }
    }

    fn edges_of(&self, cell: usize) -> &[usize] {
        let count = edges(self.dimension).len();
        &self.numbers[cell * count..][..count]
    }

    /// Of every cell of the new mesh.
    pub fn descents(&self) -> Vec<Descent> {
        let mut descents = Vec::new();
        (0..self.cells.len()).for_each(|cell| self.split(Descent::whole(self.dimension, cell), &mut descents));
        descents
    }

    fn split(&self, mut piece: Descent, descents: &mut Vec<Descent>) {
        let whole_edges = edges(self.dimension).iter().filter_map(|&places| {
            let [[a, same_a], [b, same_b]] = places.map(|place| piece.corners[place]);
            let edge = (a == same_a && b == same_b).then(|| edge_between([a.into(), b.into()]))?;
            Some((self.edges_of(piece.parent)[edge], places, [a.min(b), a.max(b)]))
        });
        let halved = whole_edges.filter(|&(edge, ..)| self.is_halved[self.groups[edge]]);
        let Some((_, places, middle)) = halved.max_by_key(|&(edge, ..)| self.rank(edge)) else {
            // Sorted, the vertices of a tetrahedron's side are in the same order as its neighbour's.
            if self.dimension == 3 {
                piece.corners.sort_unstable();
            }
            return descents.push(piece);
        };
        for place in places {
            let mut half = piece.clone();
            half.corners[place] = middle;
            self.split(half, descents);
        }
    }
}

/// Numbers the edges of each cell, alike wherever cells meet. Returns how many there are too.
fn number_edges(cells: &[Simplex]) -> (Vec<usize>, usize) {
    let dimension = cells[0].dimension();
    let per_cell = edges(dimension).len();
    let mut sets = Sets::new(cells.len() * per_cell);
    for (index, simplex) in cells.iter().enumerate() {
        for (own, &link) in simplex.sides.iter().enumerate() {
            let Side::Interior { cell, side, .. } = link else { continue };
            for places in edges(dimension - 1) {
                let [first, second] =
                    [own, side.into()].map(|side| edge_between(places.map(|at| side_vertices(dimension, side)[at])));
                sets.join(index * per_cell + first, cell as usize * per_cell + second);
            }
        }
    }
    sets.numbered()
}

/// The cells of these descents. They take their shape from the parent's map, so they follow a curved wall.
pub fn children(parents: &[Simplex], descents: &[Descent]) -> Vec<Simplex> {
    let mut cells: Vec<Simplex> = Vec::with_capacity(descents.len());
    let mut unmatched = HashMap::new();
    for (index, descent) in descents.iter().enumerate() {
        let (parent, dimension) = (&parents[descent.parent], descent.corners.len() - 1);
        let shape = Simplex::interpolating(dimension, parent.order(), |at| parent.map(descent.in_parent(at)));
        cells.push(Simplex { region: parent.region, ..shape });
        for side in 0..=dimension {
            let inside = Side::Interior { cell: 0, side: 0, periodic: false, mark: Default::default() };
            cells[index].sides[side] = descent.parents_side(side).map_or(inside, |own| parent.sides[own]);
            let Some(key) = meeting_place(parent, descent, side) else { continue };
            let Some(other) = unmatched.insert(key.clone(), (index, side)) else { continue };
            unmatched.remove(&key);
            for (from, to) in [((index, side), other), (other, (index, side))] {
                if let Side::Interior { cell, side, .. } = &mut cells[from.0].sides[from.1] {
                    (*cell, *side) = (to.0 as u32, to.1 as u8);
                }
            }
        }
    }
    assert!(unmatched.is_empty(), "neighbours cut their common side alike");
    cells
}

/// The same for the two views of a child's side: a parent, and its corners there. `None` on the boundary.
fn meeting_place(parent: &Simplex, descent: &Descent, side: usize) -> Option<(usize, Few<Corner>)> {
    let (dimension, mut host) = (parent.dimension(), descent.parent);
    let mut corners: Few<Corner> = descent.side_corners(side).collect();
    if let Some(own) = descent.parents_side(side) {
        let Side::Interior { cell, side, .. } = parent.sides[own] else { return None };
        if (cell as usize, usize::from(side)) < (host, own) {
            host = cell as usize;
            for end in corners.as_flattened_mut() {
                let place = side_vertices(dimension, own).iter().position(|&vertex| vertex == usize::from(*end))?;
                *end = side_vertices(dimension, side.into())[across(dimension, place)] as u8;
            }
        }
    }
    corners.iter_mut().for_each(|corner| corner.sort_unstable());
    corners.sort_unstable();
    Some((host, corners))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mesh::assemble::assemble;
    use crate::mesh::raw::RawMesh;
    use crate::mesh::shape::{Figure, Shape};
    use crate::mesh::{angle, difference};

    /// Three bricks each way, cut along their diagonals, and periodic along x. The last axis has this height.
    fn slab(dimension: usize, height: f64) -> Vec<Simplex> {
        let (mut raw, count) = (RawMesh::default(), 4_u32.pow(dimension as u32));
        let place = |node: u32| [node % 4, node / 4 % 4, node / 16];
        let size = |axis: usize| if axis + 1 == dimension { height / 3.0 } else { 1.0 / 3.0 };
        raw.nodes = (0..count).map(|node| [0, 1, 2].map(|axis| f64::from(place(node)[axis]) * size(axis))).collect();
        let (figure, paths): (_, &[&[u32]]) = match dimension {
            2 => (Figure::Triangle, &[&[0, 1, 5], &[0, 4, 5]]),
            _ => (
                Figure::Tetrahedron,
                &[&[0, 1, 5, 21], &[0, 1, 17, 21], &[0, 4, 5, 21], &[0, 4, 20, 21], &[0, 16, 17, 21], &[0, 16, 20, 21]],
            ),
        };
        for first in (0..count).filter(|&node| !place(node).contains(&3)) {
            for path in paths {
                raw.add_cell(Shape::straight(figure), &path.iter().map(|step| first + step).collect::<Vec<_>>());
            }
        }
        let mut mesh = assemble(raw).unwrap();
        let at =
            |x: f64| Vec::from_iter((0..mesh.boundary.len()).filter(|&side| (mesh.midpoint(side)[0] - x).abs() < 1e-9));
        let (left, right) = (at(0.0), at(1.0));
        mesh.pair(&left, &right).unwrap();
        mesh.align().unwrap()
    }

    fn refined(cells: &[Simplex], random: &mut fastrand::Rng, by_edges: bool) -> Vec<Simplex> {
        let limits = [cells.len(), edges(cells[0].dimension()).len()];
        let marks = match by_edges {
            true => Marks::Edges((0..2 * limits[1]).map(|_| limits.map(|limit| random.u32(..limit as u32))).collect()),
            false => Marks::Cells((0..3).map(|_| random.u32(..limits[0] as u32)).collect()),
        };
        children(cells, &Bisection::new(cells, &marks).descents())
    }

    fn largest_angle(cells: &[Simplex]) -> f64 {
        let triples = || (0..64).map(|k| [k % 4, k / 4 % 4, k / 16]).filter(|&[a, b, c]| a != b && a != c && b < c);
        let angles = cells.iter().flat_map(|cell| {
            let own = triples().filter(|triple| triple.iter().all(|&vertex| vertex < cell.vertices.len()));
            own.map(|triple| triple.map(|vertex| cell.vertices[vertex]))
        });
        angles.map(|[a, b, c]| angle(difference(b, a), difference(c, a))).fold(0.0, f64::max).to_degrees()
    }

    #[test]
    fn random_marks_keep_the_mesh_conforming_periodic_and_well_shaped() {
        let mut random = fastrand::Rng::with_seed(7);
        let slabs = [(2, 1.0), (2, 1e-3), (3, 1.0), (3, 1e-3)];
        for (by_edges, (dimension, height)) in [false, true].into_iter().flat_map(|own| slabs.map(|slab| (own, slab))) {
            let mut cells = slab(dimension, height);
            let first = cells.len();
            (0..6).for_each(|_| cells = refined(&cells, &mut random, by_edges));
            assert!((2 * first..100 * first).contains(&cells.len()), "{}", cells.len());
            assert!((cells.iter().map(Simplex::volume).sum::<f64>() / height - 1.0).abs() < 1e-12);
            // In a layer that has lost its structure, angles come within a degree of 180.
            assert!(largest_angle(&cells) < 165.0, "{dimension}D, {height}: {}", largest_angle(&cells));
            for (simplex, own) in cells.iter().flat_map(|cell| (0..=dimension).map(move |side| (cell, side))) {
                assert!(dimension == 3 || simplex.signed_volume() > 0.0);
                let Side::Interior { cell, side, periodic, .. } = simplex.sides[own] else { continue };
                let facing = cells[cell as usize].side_corners(side.into());
                for (place, corner) in simplex.side_corners(own).into_iter().enumerate() {
                    assert!((distance(corner, facing[across(dimension, place)]) - f64::from(periodic)).abs() < 1e-12);
                }
            }
        }
    }

    #[test]
    fn each_child_in_a_layer_keeps_a_short_edge() {
        let mut random = fastrand::Rng::with_seed(11);
        for (dimension, by_edges) in [(2, false), (3, false), (2, true), (3, true)] {
            let mut cells = slab(dimension, 1e-3);
            (0..4).for_each(|_| cells = refined(&cells, &mut random, by_edges));
            assert!(cells.iter().all(|cell| cell.edge_lengths().any(|length| length < 1e-3)), "{dimension}D");
        }
    }
}
