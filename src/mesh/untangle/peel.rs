//! Takes away a sliver that lies on a wall with two faces. Its other two become the wall, across the other diagonal.
//!
//! On a convex wall all of such a cell is inside the body, so no bending could mend it.

use super::nodes::Nodes;
use super::reach::Neighbourhoods;
use crate::element::{Reference, barycentric, lattice_points, opposite};
use crate::mesh::point::{cross, difference, dot};
use crate::mesh::{Few, Mesh, Side, SideOf, Simplex};
use std::collections::{HashMap, HashSet};

/// The diagonals must cross at least this share of their length from their ends.
const MARGIN: f64 = 0.05;

struct Sliver {
    cell: usize,
    /// Its sides on the wall, and its neighbours' that it covers.
    outer: [usize; 2],
    covered: [SideOf; 2],
    /// In barycentric coordinates, from the inner diagonal to the outer one where they cross.
    through: [f64; 4],
}

impl Sliver {
    fn of(index: usize, cell: &Simplex) -> Option<Self> {
        let (outer, inner): (Few<usize>, Few<usize>) =
            (0..cell.sides.len()).partition(|&side| matches!(cell.sides[side], Side::Boundary { .. }));
        let (outer, inner): ([usize; 2], [usize; 2]) = (outer[..].try_into().ok()?, inner[..].try_into().ok()?);
        let covered = inner.map(|side| match cell.sides[side] {
            Side::Interior { cell, side, periodic: false, .. } => {
                Some(SideOf { cell: cell as usize, side: side.into() })
            }
            _ => None,
        });
        let [[a, b], [c, d]] = [inner, outer].map(|sides| sides.map(|side| opposite(3, side)));
        let chord = |from: usize, to: usize| difference(cell.vertices[to], cell.vertices[from]);
        let normal = cross(chord(a, b), chord(c, d));
        let [s, t] =
            [chord(c, d), chord(a, b)].map(|other| dot(cross(chord(a, c), other), normal) / dot(normal, normal));
        let mut through = [0.0; 4];
        (through[a], through[b], through[c], through[d]) = (1.0 - s, s, t - 1.0, -t);
        let sliver = Self { cell: index, outer, covered: [covered[0]?, covered[1]?], through };
        [s, t].iter().all(|share| (MARGIN..1.0 - MARGIN).contains(share)).then_some(sliver)
    }

    /// The point of the wall that is across from this one.
    fn on_wall(&self, at: Reference) -> Reference {
        let weights = barycentric(at);
        let lengths = self.outer.map(|side| opposite(3, side)).map(|vertex| -weights[vertex] / self.through[vertex]);
        std::array::from_fn(|axis| at[axis] + lengths[0].min(lengths[1]) * self.through[axis + 1])
    }
}

impl Mesh {
    /// Of these cells, those that allow it.
    pub(super) fn peel(&mut self, ears: &[usize]) {
        let slivers = self.slivers(ears);
        if slivers.is_empty() {
            return;
        }
        self.flatten(&slivers);
        let mut exposed = HashMap::new();
        for sliver in &slivers {
            for (side, covered) in sliver.outer.into_iter().zip(sliver.covered) {
                self.cells[covered.cell].sides[covered.side] = Side::Boundary { patch: 0 };
                exposed.insert(SideOf { cell: sliver.cell, side }, covered);
            }
        }
        self.boundary.iter_mut().for_each(|side| *side = exposed.get(side).copied().unwrap_or(*side));
        self.remove_cells(&slivers.iter().map(|sliver| sliver.cell).collect::<Vec<_>>());
    }

    fn slivers(&self, ears: &[usize]) -> Vec<Sliver> {
        let mut slivers: Vec<Sliver> = ears.iter().filter_map(|&cell| Sliver::of(cell, &self.cells[cell])).collect();
        if slivers.is_empty() {
            return slivers;
        }
        let (labels, edge) = (self.labels(), |a: u32, b: u32| [a.min(b), a.max(b)]);
        let faces = labels.keys().map(|&side| self.ends(side));
        let mut edges: HashSet<_> =
            faces.flat_map(|ends| [0, 1, 2].map(|at| edge(ends[at], ends[(at + 1) % 3]))).collect();
        slivers.retain(|&Sliver { cell, outer, covered, .. }| {
            let [c, d] = outer.map(|side| self.corners[cell][opposite(3, side)]);
            labels[&SideOf { cell, side: outer[0] }] == labels[&SideOf { cell, side: outer[1] }]
                && covered.iter().all(|side| !ears.contains(&side.cell) && self.zone(side.cell) == self.zone(cell))
                && edges.insert(edge(c, d))
        });
        slivers
    }

    /// Moves the nodes of the slivers on to the wall, in every cell that has them.
    fn flatten(&mut self, slivers: &[Sliver]) {
        let region = Neighbourhoods::new(self).around(self, slivers.iter().map(|sliver| (sliver.cell, 0.0)));
        let order = region.iter().map(|&cell| self.cells[cell].order()).max().unwrap_or(1);
        let nodes = Nodes::new(self, &region, order, &HashMap::new());
        let mut moves = nodes.gather(|_, _| [0.0; 3]);
        for sliver in slivers {
            let (cell, index) = (&self.cells[sliver.cell], region.partition_point(|&cell| cell < sliver.cell));
            for (at, &number) in lattice_points(3, order).zip(nodes.of_cell(index)) {
                moves[number] = difference(cell.map(sliver.on_wall(at)), cell.map(at));
            }
        }
        for (index, &cell) in region.iter().enumerate() {
            self.cells[cell].curved = nodes.moved(index, &self.cells[cell], &moves).curved;
        }
    }

    /// They are ascending, and nothing refers to them.
    fn remove_cells(&mut self, removed: &[usize]) {
        let renumbered = |cell: usize| cell - removed.partition_point(|&gone| gone < cell);
        let [mut of_cells, mut of_corners, mut of_zones] =
            [(); 3].map(|()| (0..).map(|cell| removed.binary_search(&cell).is_err()));
        self.cells.retain(|_| of_cells.next() == Some(true));
        self.corners.retain(|_| of_corners.next() == Some(true));
        self.zones.retain(|_| of_zones.next() == Some(true));
        for side in self.cells.iter_mut().flat_map(|cell| &mut cell.sides) {
            if let Side::Interior { cell, .. } = side {
                *cell = renumbered(*cell as usize) as u32;
            }
        }
        for side in self.boundary.iter_mut().chain(self.groups.iter_mut().flat_map(|group| &mut group.interior)) {
            side.cell = renumbered(side.cell);
        }
    }
}
