//! The nodes of a 3D element of any order, by their place in its lattice.

use super::point::{Point, difference, distance, mix, scaled, sum};
use super::polygon::positions;
use super::shape::{Figure, Shape};
use super::simplex::{MAX_ORDER, ShapeFactors};
use crate::element::gmsh_lattice;
use std::sync::OnceLock;

/// Reference coordinates, times the order.
pub type Place = [usize; 3];

/// Gmsh's conventions.
impl Figure {
    pub fn corner_places(self) -> &'static [Place] {
        match self {
            Self::Pyramid => &[[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1]],
            Self::Prism => &[[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [0, 1, 1]],
            Self::Hexahedron => {
                &[[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]]
            }
            _ => &[[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]],
        }
    }

    pub fn edge_ends(self) -> &'static [[usize; 2]] {
        match self {
            Self::Pyramid => &[[0, 1], [0, 3], [0, 4], [1, 2], [1, 4], [2, 3], [2, 4], [3, 4]],
            Self::Prism => &[[0, 1], [0, 2], [0, 3], [1, 2], [1, 4], [2, 5], [3, 4], [3, 5], [4, 5]],
            Self::Hexahedron => {
                &[[0, 1], [0, 3], [0, 4], [1, 2], [1, 5], [2, 3], [2, 6], [3, 7], [4, 5], [4, 7], [5, 6], [6, 7]]
            }
            _ => &[[0, 1], [1, 2], [2, 0], [3, 0], [3, 2], [3, 1]],
        }
    }

    /// In the order of their nodes, each from the corner at which those start.
    fn node_faces(self) -> &'static [&'static [usize]] {
        match self {
            Self::Pyramid => &[&[0, 1, 4], &[3, 0, 4], &[1, 2, 4], &[2, 3, 4], &[0, 3, 2, 1]],
            Self::Prism => &[&[0, 2, 1], &[3, 4, 5], &[0, 1, 4, 3], &[0, 3, 5, 2], &[1, 2, 5, 4]],
            Self::Hexahedron => {
                &[&[0, 3, 2, 1], &[0, 1, 5, 4], &[0, 4, 7, 3], &[1, 2, 6, 5], &[2, 3, 7, 6], &[4, 5, 6, 7]]
            }
            _ => &[&[0, 2, 1], &[0, 1, 3], &[0, 3, 2], &[3, 1, 2]],
        }
    }

    /// Of every node of the complete element: corners, edges, faces, and then the inside as a smaller element.
    pub fn places(self, order: usize) -> &'static [Place] {
        static PLACES: [[OnceLock<Vec<Place>>; MAX_ORDER + 1]; 6] =
            [const { [const { OnceLock::new() }; MAX_ORDER + 1] }; 6];
        PLACES[self as usize][order].get_or_init(|| match self {
            _ if order == 0 => vec![[0; 3]],
            Self::Tetrahedron => gmsh_lattice(3, order).into_iter().map(|[_, i, j, k]| [i, j, k]).collect(),
            _ => self.surface_places(order).chain(self.inner_places(order).map(|at| at.map(|i| i + 1))).collect(),
        })
    }

    fn surface_places(self, order: usize) -> impl Iterator<Item = Place> {
        let corners = self.corner_places();
        let place = move |[from, first, second]: [usize; 3], [i, j]: [usize; 2]| -> Place {
            let [from, first, second] = [from, first, second].map(|corner| corners[corner]);
            std::array::from_fn(|axis| order * from[axis] + i * first[axis] + j * second[axis] - (i + j) * from[axis])
        };
        let edges = self.edge_ends().iter().flat_map(move |&[a, b]| (1..order).map(move |i| place([a, b, a], [i, 0])));
        let faces = self.node_faces().iter().flat_map(move |face| {
            let inside = positions(face.len(), order).into_iter().skip(face.len() * order);
            inside.map(move |at| place([face[0], face[1], face[face.len() - 1]], at))
        });
        corners.iter().map(move |corner| corner.map(|i| i * order)).chain(edges).chain(faces)
    }

    fn inner_places(self, order: usize) -> impl Iterator<Item = Place> {
        match (self, order) {
            (Self::Hexahedron, 2..) => self.places(order - 2).to_vec(),
            (Self::Pyramid, 3..) => self.places(order - 3).to_vec(),
            (Self::Prism, 3..) => {
                let levels = || [0, order - 2].into_iter().chain(1..order - 2);
                positions(3, order - 3).into_iter().flat_map(|[i, j]| levels().map(move |k| [i, j, k])).collect()
            }
            _ => Vec::new(),
        }
        .into_iter()
    }

    /// The share of each corner in the map of first order.
    fn weights(self, [x, y, z]: [f64; 3]) -> [f64; 8] {
        let square = |x: f64, y: f64| [(1.0 - x) * (1.0 - y), x * (1.0 - y), x * y, (1.0 - x) * y];
        let stacked = |base: &[f64], corner: usize| base[corner % base.len()] * [1.0 - z, z][corner / base.len()];
        std::array::from_fn(|corner| match self {
            _ if corner >= self.corners() => 0.0,
            Self::Pyramid if corner == 4 => z,
            Self::Pyramid if z == 1.0 => 0.0,
            Self::Pyramid => stacked(&square(x / (1.0 - z), y / (1.0 - z)), corner),
            Self::Prism => stacked(&[1.0 - x - y, x, y], corner),
            Self::Hexahedron => stacked(&square(x, y), corner),
            _ => [1.0 - x - y - z, x, y, z][corner],
        })
    }
}

pub struct Solid {
    figure: Figure,
    order: usize,
    /// In the order of [`Figure::places`].
    points: Vec<Point>,
}

impl Solid {
    pub fn new(shape: Shape, cell: &[u32], nodes: &[Point]) -> Self {
        let (figure, order) = (shape.figure, usize::from(shape.order));
        let mut solid = Self { figure, order, points: cell.iter().map(|&node| nodes[node as usize]).collect() };
        for &place in &figure.places(order)[cell.len()..] {
            solid.points.push(solid.blended(place));
        }
        solid
    }

    pub fn at(&self, place: Place) -> Point {
        let index = self.figure.places(self.order).iter().position(|&known| known == place);
        self.points[index.expect("the place is in the lattice")]
    }

    fn weights(&self, place: Place) -> [f64; 8] {
        self.figure.weights(place.map(|index| index as f64 / self.order as f64))
    }

    fn linear(&self, weights: [f64; 8]) -> Point {
        let corners = self.points[..self.figure.corners()].iter().zip(weights);
        corners.fold([0.0; 3], |total, (&corner, weight)| sum(total, scaled(corner, weight)))
    }

    /// Whether the nodes of a face are where its corners alone would put them.
    pub fn is_straight(&self, face: &[usize]) -> bool {
        let corners = || face.iter().map(|&corner| self.points[corner]);
        let size = corners().flat_map(|a| corners().map(move |b| distance(a, b))).fold(0.0, f64::max);
        let magnitude = corners().flatten().fold(0.0, |most, x| x.abs().max(most));
        self.figure.places(self.order).iter().zip(&self.points).all(|(&place, &point)| {
            let weights = self.weights(place);
            face.iter().map(|&corner| weights[corner]).sum::<f64>() < 1.0 - 1e-9
                || distance(point, self.linear(weights)) <= 1e-9 * size + 16.0 * f64::EPSILON * magnitude
        })
    }

    /// A node that an incomplete element lacks. The edge from `a` to `b` adds its bulge at `s = (1 + (N_b - N_a) / w) / 2`
    /// with the weight `N_a N_b / (w s (1 - s))`. `N` are the corners' weights, and `w` sums those of the edge and of its
    /// triangles. That is transfinite interpolation on a quadrilateral, and Szabo and Babuska's blending on a triangle.
    fn blended(&self, place: Place) -> Point {
        let (q, weights, corners) = (self.order, self.weights(place), self.figure.corners());
        let mut point = self.linear(weights);
        for (&[a, b], along) in self.figure.edge_ends().iter().zip(self.points[corners..].chunks(q - 1)) {
            if weights[a] * weights[b] < 1e-12 {
                continue;
            }
            let triangles = self.figure.node_faces().iter().filter(|face| face.len() == 3);
            let beside = triangles.filter(|face| face.contains(&a) && face.contains(&b)).flat_map(|face| face.iter());
            let others: f64 = beside.filter(|&&c| c != a && c != b).map(|&c| weights[c]).sum();
            let w = weights[a] + weights[b] + others;
            let s = 0.5 * (1.0 + (weights[b] - weights[a]) / w);
            let (ahead, behind) = (ShapeFactors::new(q, s).values, ShapeFactors::new(q, 1.0 - s).values);
            // Inside a pyramid, these are the weights that reproduce quadratics.
            let blend = match (self.figure, b) {
                (Figure::Pyramid, 4) => weights[a] * weights[b],
                (Figure::Pyramid, _) => weights[a] * weights[b] + weights[0] * weights[2],
                _ => weights[a] * weights[b] / w,
            } / (s * (1.0 - s));
            for (step, &node) in (1..).zip(along) {
                let bulge = difference(node, mix(self.points[a], self.points[b], step as f64 / q as f64));
                point = sum(point, scaled(bulge, blend * ahead[step] * behind[q - step]));
            }
        }
        point
    }
}
