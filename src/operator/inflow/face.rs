//! An inlet as a mesh of its own, with continuous Lagrange elements. Every rank has all of it.

use crate::case::Condition;
use crate::element::{Node, lattice, lattice_points, side_basis, vertex_node};
use crate::mesh::{Point, Sets, Side, cross, difference, distance, dot, norm, scaled, sum};
use crate::simd::LANES;
use crate::space::Geometry;
use faer::Mat;
use faer::linalg::solvers::DenseSolveCore;
use faer::sparse::Triplet;
use rstar::RTree;
use rstar::primitives::GeomWithData;
use serde::{Deserialize, Serialize};
use std::collections::{HashMap, HashSet};

/// Two nodes are one if they are this share of the least spacing apart.
const COINCIDENT: f64 = 1e-2;

#[derive(Clone, Serialize, Deserialize)]
pub struct Facet {
    /// The number of its cell, and its side of that.
    pub place: (u64, usize),
    /// The direction out of the fluid at its middle, as a unit vector.
    pub normal: Point,
    pub nodes: Vec<Point>,
}

pub struct Face {
    pub facets: Vec<Facet>,
    /// For each node of each facet, its unknown; none where a wall holds the fluid.
    pub unknowns: Vec<Option<usize>>,
    pub count: usize,
    /// The basis and its slopes at the side rule's points, and the weights of those.
    pub values: Mat<f64>,
    slopes: Vec<Mat<f64>>,
    weights: Vec<f64>,
}

/// The stiffness and the mass, entry by entry, and the integral of each function.
pub struct Matrices {
    pub stiffness: Vec<Triplet<usize, usize, f64>>,
    pub mass: Vec<Triplet<usize, usize, f64>>,
    pub integrals: Vec<f64>,
}

struct Locator {
    tree: RTree<GeomWithData<Point, usize>>,
    reach: f64,
}

impl Locator {
    fn new(facets: &[Facet]) -> Self {
        let spacing = |nodes: &[Point]| {
            (0..nodes.len())
                .flat_map(|a| (0..a).map(move |b| distance(nodes[a], nodes[b])))
                .fold(f64::INFINITY, f64::min)
        };
        let least = facets.iter().map(|facet| spacing(&facet.nodes)).fold(f64::INFINITY, f64::min);
        let nodes = facets
            .iter()
            .flat_map(|facet| &facet.nodes)
            .zip(0..)
            .map(|(&point, index)| GeomWithData::new(point, index));
        Self { tree: RTree::bulk_load(nodes.collect()), reach: COINCIDENT * least }
    }

    /// The first of the nodes that are there.
    fn find(&self, point: Point) -> Option<usize> {
        self.tree.locate_within_distance(point, self.reach * self.reach).map(|node| node.data).min()
    }
}

impl Face {
    /// Of one of the case's boundaries. `conditions` has one for each patch. It is collective.
    pub fn new<const D: usize>(geometry: &Geometry<D>, conditions: &[Condition], boundary: usize) -> Self {
        let (space, rule) = (&geometry.space, &geometry.space.element.side_rule);
        let degree = space.element.degree + 1;
        let references: Vec<_> = lattice_points(D - 1, degree).collect();
        let own =
            space.boundary_sides.iter().filter(|side| space.patches[side.patch].boundary == boundary).map(|side| {
                let (simplex, middle) = (geometry.simplex(side.batch, side.lane), crate::element::centroid(D - 1));
                let normal = simplex.side_normal(side.side, [middle[0], if D == 3 { middle[1] } else { 0.0 }, 0.0]);
                Facet {
                    place: (space.cells_of(side.batch)[side.lane].id, side.side),
                    normal: scaled(normal, norm(normal).recip()),
                    nodes: references.iter().map(|&along| simplex.side_point(side.side, along)).collect(),
                }
            });
        let mut facets = space.world.all_gather(&own.collect::<Vec<_>>()).concat();
        facets.sort_unstable_by_key(|facet| facet.place);
        let locator = Locator::new(&facets);
        let rims = rims(geometry, conditions, boundary, &locator);
        let (unknowns, count) = number::<D>(&facets, degree, &locator, &rims);
        let (basis, to_modes) =
            (side_basis(D, degree, &rule.points), side_basis(D, degree, &references).values.partial_piv_lu().inverse());
        let slopes = basis.slopes[..D - 1].iter().map(|slopes| slopes * &to_modes).collect();
        Self { facets, unknowns, count, values: basis.values * to_modes, slopes, weights: rule.weights.clone() }
    }

    pub fn has_rim(&self) -> bool {
        self.unknowns.contains(&None)
    }

    /// At a point of a facet: its size, as if it were everywhere as it is there; and the gradient of each function.
    pub fn metric(&self, facet: &Facet, point: usize) -> (f64, Vec<Point>) {
        let along = |slopes: &Mat<f64>| {
            let offsets = facet.nodes.iter().map(|&node| difference(node, facet.nodes[0]));
            offsets
                .zip(slopes.row(point).iter())
                .fold([0.0; 3], |total, (offset, &slope)| sum(total, scaled(offset, slope)))
        };
        let tangents = [along(&self.slopes[0]), self.slopes.get(1).map_or([0.0, 0.0, 1.0], along)];
        let normal = cross(tangents[0], tangents[1]);
        let duals = [cross(tangents[1], normal), cross(normal, tangents[0])]
            .map(|dual| scaled(dual, dot(normal, normal).recip()));
        let gradient = |node: usize| {
            self.slopes
                .iter()
                .zip(duals)
                .fold([0.0; 3], |total, (slopes, dual)| sum(total, scaled(dual, slopes[(point, node)])))
        };
        (norm(normal) / self.slopes.len() as f64, (0..facet.nodes.len()).map(gradient).collect())
    }

    pub fn area(&self) -> f64 {
        let of = |facet| {
            self.weights.iter().enumerate().map(|(point, weight)| weight * self.metric(facet, point).0).sum::<f64>()
        };
        self.facets.iter().map(of).sum()
    }

    pub fn assemble(&self) -> Matrices {
        let mut matrices = Matrices { stiffness: Vec::new(), mass: Vec::new(), integrals: vec![0.0; self.count] };
        for (facet, unknowns) in self.facets.iter().zip(self.unknowns.chunks(self.values.ncols())) {
            let metrics: Vec<_> = (0..self.weights.len()).map(|point| self.metric(facet, point)).collect();
            let integral = |term: &dyn Fn(usize) -> f64| {
                (0..metrics.len()).map(|point| self.weights[point] * metrics[point].0 * term(point)).sum::<f64>()
            };
            let free = || unknowns.iter().enumerate().filter_map(|(node, unknown)| Some((node, (*unknown)?)));
            for (test, row) in free() {
                matrices.integrals[row] += integral(&|point| self.values[(point, test)]);
                for (trial, column) in free() {
                    let stiffness = integral(&|point| dot(metrics[point].1[test], metrics[point].1[trial]));
                    let mass = integral(&|point| self.values[(point, test)] * self.values[(point, trial)]);
                    matrices.stiffness.push(Triplet::new(row, column, stiffness));
                    matrices.mass.push(Triplet::new(row, column, mass));
                }
            }
        }
        matrices
    }
}

/// By the nodes at the ends of an edge, or in the plane by one node twice: what else meets the inlet there. That is a
/// periodic side, with its period, or any boundary but slip.
type Rims = HashMap<[usize; 2], Option<Point>>;

fn rims<const D: usize>(geometry: &Geometry<D>, conditions: &[Condition], boundary: usize, locator: &Locator) -> Rims {
    let (space, mismatches, mut own) = (&geometry.space, geometry.mismatches(), Vec::new());
    for (index, cell) in space.cells.iter().enumerate().filter(|&(index, _)| !space.is_solid(index)) {
        for (side, &link) in cell.simplex.sides.iter().enumerate() {
            let period = match (link.patch(), link) {
                (Some(patch), _)
                    if space.patches[patch].boundary != boundary && !matches!(conditions[patch], Condition::Slip) =>
                {
                    None
                }
                (None, Side::Interior { periodic: true, .. }) => {
                    Some(mismatches[D * (index / LANES * (D + 1) + side)].get(index % LANES))
                }
                _ => continue,
            };
            let nodes: Vec<usize> =
                cell.simplex.side_corners(side).into_iter().filter_map(|corner| locator.find(corner)).collect();
            let pairs = nodes.iter().flat_map(|&first| nodes.iter().map(move |&second| [first, second]));
            own.extend(
                pairs
                    .filter(|[first, second]| if D == 2 { first == second } else { first < second })
                    .map(|ends| (ends, period)),
            );
        }
    }
    let mut rims = space.world.all_gather(&own).concat();
    // A wall comes last, and so wins.
    rims.sort_by_key(|(_, period)| period.is_none());
    rims.into_iter().collect()
}

/// The unknown of each node of each facet, and how many there are.
fn number<const D: usize>(
    facets: &[Facet],
    degree: usize,
    locator: &Locator,
    rims: &Rims,
) -> (Vec<Option<usize>>, usize) {
    let nodes: Vec<Node> = lattice(D - 1, degree).collect();
    let (mut sets, mut held) = (Sets::new(facets.len() * nodes.len()), Vec::new());
    for (index, facet) in facets.iter().enumerate() {
        let firsts: Vec<usize> =
            facet.nodes.iter().map(|&node| locator.find(node).expect("it is in the tree")).collect();
        firsts.iter().zip(index * nodes.len()..).for_each(|(&first, own)| sets.join(first, own));
        for opposite in 0..D {
            let ends = [1, D - 1].map(|step| firsts[vertex_node(degree, (opposite + step) % D)]);
            let Some(period) = rims.get(&[ends[0].min(ends[1]), ends[0].max(ends[1])]) else { continue };
            for node in (0..nodes.len()).filter(|&node| nodes[node][opposite] == 0) {
                match period.and_then(|period| locator.find(difference(facet.nodes[node], period))) {
                    Some(image) => sets.join(firsts[node], image),
                    None => held.push(firsts[node]),
                }
            }
        }
    }
    let (held, mut numbers) = (held.into_iter().map(|node| sets.find(node)).collect::<HashSet<_>>(), HashMap::new());
    let unknown = |node: usize| {
        let (set, next) = (sets.find(node), numbers.len());
        (!held.contains(&set)).then(|| *numbers.entry(set).or_insert(next))
    };
    ((0..facets.len() * nodes.len()).map(unknown).collect(), numbers.len())
}
