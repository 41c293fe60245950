//! Turns one element of a 3D file into tetrahedra of positive volume.
//!
//! A pyramid, prism or hexahedron becomes the cone from its lowest corner over the faces that lack that corner, and
//! each quadrilateral is cut through its own lowest corner. So neighbours agree, as do periodic images, whatever
//! their kind (Dompierre, Labbe, Vallet and Camarero, 1999). The lattice of each tetrahedron is a part of the
//! element's, so a curved one takes its nodes from there.

use super::point::{Point, cross, difference, distance, mix, norm, scaled, slant, sum};
use super::raw::RawMesh;
use super::sets::Sets;
use super::shape::{Cutting, Figure, Piece, Shape};
use super::solid::Solid;
use super::{Few, Simplex};
use crate::element::{barycentric, blend};

/// An edge crosses a layer if its element's median one is this many times as long.
const THIN: f64 = 4.0;

/// By Gmsh's numbers of the corners, in order round each face.
fn faces(figure: Figure) -> &'static [&'static [usize]] {
    match figure {
        Figure::Pyramid => &[&[0, 1, 2, 3], &[0, 1, 4], &[1, 2, 4], &[2, 3, 4], &[3, 0, 4]],
        Figure::Prism => &[&[0, 1, 2], &[3, 4, 5], &[0, 1, 4, 3], &[1, 2, 5, 4], &[2, 0, 3, 5]],
        _ => &[&[0, 1, 2, 3], &[4, 5, 6, 7], &[0, 1, 5, 4], &[1, 2, 6, 5], &[2, 3, 7, 6], &[3, 0, 4, 7]],
    }
}

/// The one or two triangles of a face, unless the mesh needs [`Cutting::Thin`].
pub fn split_face<'a>(corners: &'a [u32], nodes: &[Point]) -> impl Iterator<Item = [u32; 3]> + use<'a> {
    Splitter::straight(nodes).split_face(corners)
}

pub struct Splitter<'a> {
    nodes: &'a [Point],
    cutting: Cutting,
    /// For thin cells: the lowest slant in each node's column across the layers. It ranks the nodes before their own
    /// does, so the top and the bottom of a twisted cell are cut alike.
    columns: Vec<f64>,
    /// Whether only complete tetrahedra are curved, if anything is.
    is_straight: bool,
}

impl<'a> Splitter<'a> {
    pub fn new(raw: &'a RawMesh, cutting: Cutting) -> Self {
        let (nodes, is_solid) = (&raw.nodes[..], raw.dimension() == 3);
        let mut others = raw.cells().filter(|(shape, _)| !is_whole_tetrahedron(*shape));
        let is_straight = !is_solid || others.all(|(shape, cell)| has_straight_edges(shape, cell, nodes));
        let columns = if is_solid && cutting == Cutting::Thin { columns(raw) } else { Vec::new() };
        Self { nodes, cutting, columns, is_straight }
    }

    pub fn straight(nodes: &'a [Point]) -> Self {
        Self { nodes, cutting: Cutting::Plain, columns: Vec::new(), is_straight: true }
    }

    pub fn splits_curves(&self) -> bool {
        !self.is_straight
    }

    /// Where the lowest of these nodes is in the list.
    fn lowest(&self, corners: &[u32]) -> usize {
        let height = |&index: &usize| {
            let node = corners[index] as usize;
            (self.columns.get(node), slant(self.nodes[node]), node)
        };
        (0..corners.len()).min_by(|a, b| height(a).partial_cmp(&height(b)).expect("nodes are finite")).unwrap_or(0)
    }

    /// The one or two triangles of a face.
    pub fn split_face<'b>(&self, corners: &'b [u32]) -> impl Iterator<Item = [u32; 3]> + use<'b> {
        let first = self.lowest(corners);
        (2..corners.len()).map(move |last| [0, last - 1, last].map(|step| corners[(first + step) % corners.len()]))
    }

    /// Passes the tetrahedra of a cell to `emit`.
    pub fn split(&self, shape: Shape, cell: &[u32], mut emit: impl FnMut(Piece)) {
        let corners = &cell[..shape.figure.corners()];
        let curves = self.curves(shape, cell);
        let mut emit_upright = |piece: [usize; 4]| {
            let straight = Simplex::straight(piece.map(|corner| self.nodes[corners[corner] as usize]));
            let simplex = curves.as_ref().map_or(straight, |curves| curves.tetrahedron(piece));
            let order = if self.cutting.volume(&simplex) < 0.0 { [0, 2, 1, 3] } else { [0, 1, 2, 3] };
            emit((simplex.permuted(&order), Few::from(order.map(|old| corners[piece[old]]))));
        };
        if shape.figure == Figure::Tetrahedron {
            return emit_upright([0, 1, 2, 3]);
        }
        let apex = self.lowest(corners);
        for &face in faces(shape.figure) {
            let nodes: Few<u32> = face.iter().map(|&corner| corners[corner]).collect();
            let first = self.lowest(&nodes);
            for last in (2..face.len()).filter(|_| !nodes.contains(&corners[apex])) {
                let [a, b, c] = [0, last - 1, last].map(|step| face[(first + step) % face.len()]);
                // A cell may be a collapsed one, with a corner repeated.
                if corners[a] != corners[b] && corners[b] != corners[c] && corners[c] != corners[a] {
                    emit_upright([apex, a, b, c]);
                }
            }
        }
    }

    /// `None` if the element is straight.
    fn curves(&self, shape: Shape, cell: &[u32]) -> Option<Curves> {
        if shape.order == 1 || (self.is_straight && !is_whole_tetrahedron(shape)) {
            return None;
        }
        let mut curves = Curves { shape, solid: Solid::new(shape, cell, self.nodes), twists: Vec::new() };
        if shape.figure == Figure::Tetrahedron {
            return Some(curves);
        }
        let straight: Vec<_> = faces(shape.figure).iter().filter(|face| curves.solid.is_straight(face)).collect();
        for face in &straight {
            if let [a, b, c, d] = ***face {
                let middle =
                    |from: usize, to: usize| mix(self.nodes[cell[from] as usize], self.nodes[cell[to] as usize], 0.5);
                let twist = scaled(difference(middle(b, d), middle(a, c)), 0.5);
                curves.twists.extend([([a, c], twist), ([b, d], scaled(twist, -1.0))]);
            }
        }
        (straight.len() < faces(shape.figure).len()).then_some(curves)
    }
}

struct Curves {
    shape: Shape,
    solid: Solid,
    /// The diagonals of the straight quadrilaterals, with how far the element's map bends their middles. That is taken
    /// out, so that a straight neighbour can stay straight.
    twists: Vec<([usize; 2], Point)>,
}

impl Curves {
    fn tetrahedron(&self, piece: [usize; 4]) -> Simplex {
        let order = usize::from(self.shape.order);
        let places = piece.map(|corner| self.shape.figure.corner_places()[corner].map(|index| (index * order) as f64));
        Simplex::interpolating(3, order, |reference| {
            let node = self.solid.at(blend(places, reference).map(|index| index.round() as usize));
            let weight =
                |corner: usize| piece.iter().position(|&own| own == corner).map(|at| barycentric(reference)[at]);
            let bends = self.twists.iter().filter_map(|&([a, b], twist)| Some((weight(a)? * weight(b)?, twist)));
            bends.fold(node, |node, (weight, twist)| sum(node, scaled(twist, -4.0 * weight)))
        })
    }
}

fn is_whole_tetrahedron(shape: Shape) -> bool {
    shape.figure == Figure::Tetrahedron && shape.complete
}

/// Whether every node along its edges is in line with two corners.
fn has_straight_edges(shape: Shape, cell: &[u32], nodes: &[Point]) -> bool {
    let (corners, along) = cell[..shape.outline()].split_at(shape.figure.corners());
    let point = |&node: &u32| nodes[node as usize];
    along.iter().map(point).all(|node| {
        let ends = corners.iter().map(point).flat_map(|a| corners.iter().map(point).map(move |b| (a, b)));
        { ends }.any(|(a, b)| norm(cross(difference(node, a), difference(b, a))) < 1e-7 * distance(a, b).powi(2))
    })
}

fn columns(raw: &RawMesh) -> Vec<f64> {
    let mut sets = Sets::new(raw.nodes.len());
    for (shape, cell) in raw.cells().filter(|(shape, _)| shape.figure != Figure::Tetrahedron) {
        let edges = || shape.figure.edge_ends().iter().map(|ends| ends.map(|corner| cell[corner] as usize));
        let length = |[a, b]: [usize; 2]| distance(raw.nodes[a], raw.nodes[b]);
        let mut lengths: Vec<f64> = edges().map(length).collect();
        lengths.sort_by(f64::total_cmp);
        edges().filter(|&edge| THIN * length(edge) < lengths[lengths.len() / 2]).for_each(|[a, b]| sets.join(a, b));
    }
    let (columns, count) = sets.numbered();
    let mut lowest = vec![f64::INFINITY; count];
    columns.iter().zip(&raw.nodes).for_each(|(&column, &node)| lowest[column] = lowest[column].min(slant(node)));
    columns.into_iter().map(|column| lowest[column]).collect()
}
