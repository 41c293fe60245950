//! The built-in mesh of a box: bricks of six tetrahedra, whose inner nodes are slightly disordered.
//!
//! Opposite sides get the same nodes and diagonals, so that they can be periodic.

use super::polyhedron::Splitter;
use super::raw::RawMesh;
use super::rectangle::noise;
use super::shape::{Figure, Shape};

/// The largest random shift of a node, relative to the spacing.
const DISORDER: f64 = 0.06;

#[derive(Clone, Copy, Debug)]
pub struct Cuboid {
    /// Along x, y and z; each ascending.
    pub extents: [[f64; 2]; 3],
    /// About how many there are to be.
    pub tetrahedra: usize,
}

impl Cuboid {
    /// Near-cubic bricks, from the shortest axis on; the longest takes up what rounding leaves.
    fn bricks(&self) -> [usize; 3] {
        let lengths = self.extents.map(|[low, high]| high - low);
        let (mut axes, mut counts, mut left) = ([0, 1, 2], [1; 3], self.tetrahedra as f64 / 6.0);
        axes.sort_by(|&a, &b| lengths[a].total_cmp(&lengths[b]));
        for (done, &axis) in axes.iter().enumerate() {
            let shares: f64 = axes[done..].iter().map(|&other| lengths[other] / lengths[axis]).product();
            counts[axis] = ((left / shares).powf(1.0 / (3 - done) as f64).round() as usize).max(1);
            left /= counts[axis] as f64;
        }
        counts
    }

    pub(super) fn tetrahedralise(&self) -> RawMesh {
        let counts @ [nx, ny, nz] = self.bricks();
        let grid =
            |[a, b, c]: [usize; 3]| (0..c).flat_map(move |k| (0..b).flat_map(move |j| (0..a).map(move |i| [i, j, k])));
        let number = |[i, j, k]: [usize; 3]| (i + (nx + 1) * (j + (ny + 1) * k)) as u32;
        let place = |index: [usize; 3]| {
            let is_inner = (0..3).all(|axis| (1..counts[axis]).contains(&index[axis]));
            std::array::from_fn(|axis| {
                let shift = if is_inner { DISORDER * noise(3 * u64::from(number(index)) + axis as u64) } else { 0.0 };
                let (fraction, [low, high]) = ((index[axis] as f64 + shift) / counts[axis] as f64, self.extents[axis]);
                (1.0 - fraction) * low + fraction * high
            })
        };
        let mut raw = RawMesh {
            source: "mesh.box".into(),
            nodes: grid([nx + 1, ny + 1, nz + 1]).map(place).collect(),
            names: (1..).zip(["left", "right", "bottom", "top", "back", "front"].map(String::from)).collect(),
            ..RawMesh::default()
        };
        const CORNERS: [[usize; 3]; 8] =
            [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]];
        for brick in grid(counts) {
            let corners = CORNERS.map(|corner| std::array::from_fn(|axis| brick[axis] + corner[axis]));
            let mut pieces = Vec::new();
            Splitter::straight(&raw.nodes).split(
                Shape::straight(Figure::Hexahedron),
                &corners.map(number),
                |(_, nodes)| pieces.push(nodes),
            );
            pieces.iter().for_each(|nodes| raw.add_cell(Shape::straight(Figure::Tetrahedron), nodes));
            for (axis, end) in (0..3).flat_map(|axis| [(axis, 0), (axis, 1)]) {
                let ring = [[0, 0], [1, 0], [1, 1], [0, 1]].map(|[along, across]| {
                    let mut index = brick;
                    [end, along, across].iter().enumerate().for_each(|(turn, step)| index[(axis + turn) % 3] += step);
                    index
                });
                if ring[0][axis] == end * counts[axis] {
                    raw.add_facet(&ring.map(number), (1 + 2 * axis + end) as u64);
                }
            }
        }
        raw
    }
}
