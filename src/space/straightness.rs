//! Keeps the straight edges and flat sides of curved cells so while they move, since their neighbours' stay so. It
//! also keeps straight cells affine when they share a curved batch, which depends on the partition.

use super::{Geometry, Ragged, Space};
use crate::element::{Node, edges, lattice, vertex_node};
use crate::simd::{Lane, Packet, Scratch, Vector};

/// A bulge below this share of the longest edge is round-off.
const STRAIGHT: f64 = 1e-7;

/// A set of a cell's vertices, as bits: an edge, a side or the whole.
type Vertices = usize;

pub struct Straightness {
    order: usize,
    lattice: Vec<Node>,
    /// For each node inside an edge: its index, and the weight of its offset at every node.
    on_edges: Vec<(usize, Vec<f64>)>,
    /// Per curved batch and set of vertices: 1 where that part is straight at rest.
    masks: Vec<[Lane; 16]>,
}

/// The smallest part that holds a node.
fn support(node: Node) -> Vertices {
    (0..4).filter(|&vertex| node[vertex] > 0).map(|vertex| 1 << vertex).sum()
}

impl Straightness {
    pub fn new<const D: usize>(rest: &Geometry<D>) -> Self {
        let order = rest.space.geometry_order;
        let lattice: Vec<Node> = lattice(D, order).collect();
        let mut on_edges = Vec::new();
        for (&[from, to], k) in edges(D).iter().flat_map(|ends| (1..order).map(move |k| (ends, k))) {
            let index = lattice.iter().position(|node| [node[from], node[to]] == [order - k, k]);
            // The polynomial that is 1 at this node, and 0 at the edge's others and on the sides that lack the edge.
            let weights = lattice.iter().map(|node| {
                let (a, b) = (node[from] as f64, node[to] as f64);
                let others = (1..order).filter(|&other| other != k);
                let factors =
                    others.map(|other| (0.5 * (order as f64 + b - a) - other as f64) / (k as f64 - other as f64));
                a * b / (k * (order - k)) as f64 * factors.product::<f64>()
            });
            on_edges.push((index.expect("the lattice has every node of an edge"), weights.collect()));
        }
        let mut straightness = Self { order, lattice, on_edges, masks: Vec::new() };
        straightness.masks = rest.space.curved_batches().map(|batch| straightness.measure(rest, batch)).collect();
        straightness
    }

    fn measure<const D: usize>(&self, rest: &Geometry<D>, batch: usize) -> [Lane; 16] {
        let offsets = self.offsets(rest.nodes(batch));
        std::array::from_fn(|part: Vertices| {
            let inside = self.lattice.iter().zip(offsets.iter()).filter(|&(&node, _)| support(node) & !part == 0);
            let bulge = inside.fold(Lane::ZERO, |most, (_, offset)| most.max(offset.norm()));
            let own = edges(D).iter().filter(|ends| ends.iter().all(|end| part >> end & 1 == 1));
            let length = own.fold(Lane::ZERO, |most, &[from, to]| {
                most.max((rest.vertex(batch, to) - rest.vertex(batch, from)).norm())
            });
            (bulge - length * STRAIGHT).is_negative()
        })
    }

    /// How far each node is from its place in the straight cell.
    fn offsets<const D: usize>(&self, nodes: &[Vector<D>]) -> Scratch<Vector<D>> {
        let mut offsets = Scratch::new(nodes.len());
        for ((offset, &position), node) in offsets.iter_mut().zip(nodes).zip(&self.lattice) {
            let chord = |vertex: usize| {
                (nodes[vertex_node(self.order, vertex)] - nodes[0]) * (node[vertex] as f64 / self.order as f64)
            };
            *offset = (1..D + 1).fold(position - nodes[0], |rest, vertex| rest - chord(vertex));
        }
        offsets
    }

    pub fn restore<const D: usize>(&self, space: &Space, nodes: &mut Ragged<Vector<D>>) {
        for (batch, masks) in space.curved_batches().zip(&self.masks) {
            let (offsets, nodes) = (self.offsets(&nodes[batch]), &mut nodes[batch]);
            // An edge takes the nodes near it along, which keeps the map smooth.
            for (index, weights) in &self.on_edges {
                let offset = offsets[*index] * masks[support(self.lattice[*index])];
                nodes.iter_mut().zip(weights).for_each(|(node, &weight)| *node -= offset * weight);
            }
            let offsets = self.offsets(nodes);
            for ((position, &offset), &node) in nodes.iter_mut().zip(offsets.iter()).zip(&self.lattice) {
                *position -= offset * masks[support(node)];
            }
        }
    }
}
