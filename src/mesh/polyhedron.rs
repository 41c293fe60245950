//! Turns one element of a 3D file into tetrahedra of positive volume.
//!
//! A pyramid, prism or hexahedron becomes the cone from its lowest corner over the faces that lack that corner, and
//! each quadrilateral is cut through its own lowest corner. So neighbours agree, as do periodic images, whatever
//! their kind (Dompierre, Labbe, Vallet and Camarero, 1999).

use super::point::{Point, cross, difference, distance, norm, slant};
use super::shape::{Figure, Piece, Shape};
use super::{Few, Simplex};
use crate::element::{gmsh_lattice, position};

/// By Gmsh's numbers of the corners, in order round each face.
fn faces(figure: Figure) -> &'static [&'static [usize]] {
    match figure {
        Figure::Pyramid => &[&[0, 1, 2, 3], &[0, 1, 4], &[1, 2, 4], &[2, 3, 4], &[3, 0, 4]],
        Figure::Prism => &[&[0, 1, 2], &[3, 4, 5], &[0, 1, 4, 3], &[1, 2, 5, 4], &[2, 0, 3, 5]],
        _ => &[&[0, 1, 2, 3], &[4, 5, 6, 7], &[0, 1, 5, 4], &[1, 2, 6, 5], &[2, 3, 7, 6], &[3, 0, 4, 7]],
    }
}

/// Where the lowest of these nodes is in the list.
fn lowest(corners: &[u32], nodes: &[Point]) -> usize {
    let height = |&index: &usize| (slant(nodes[corners[index] as usize]), corners[index]);
    (0..corners.len()).min_by(|a, b| height(a).partial_cmp(&height(b)).expect("nodes are finite")).unwrap_or(0)
}

/// The one or two triangles of a face.
pub fn split_face(corners: &[u32], nodes: &[Point]) -> impl Iterator<Item = [u32; 3]> {
    let first = lowest(corners, nodes);
    (2..corners.len()).map(move |last| [0, last - 1, last].map(|step| corners[(first + step) % corners.len()]))
}

/// Whether every node along its edges is in line with two corners.
pub fn has_straight_edges(shape: Shape, cell: &[u32], nodes: &[Point]) -> bool {
    let (corners, along) = cell[..shape.outline()].split_at(shape.figure.corners());
    let point = |&node: &u32| nodes[node as usize];
    along.iter().map(point).all(|node| {
        let ends = corners.iter().map(point).flat_map(|a| corners.iter().map(point).map(move |b| (a, b)));
        { ends }.any(|(a, b)| norm(cross(difference(node, a), difference(b, a))) < 1e-7 * distance(a, b).powi(2))
    })
}

/// Passes the tetrahedra of a cell to `emit`. Only a complete tetrahedron keeps its curves.
pub fn split(shape: Shape, cell: &[u32], nodes: &[Point], mut emit: impl FnMut(Piece)) {
    let mut emit_upright = |simplex: Simplex, corners: [u32; 4]| {
        let order = if simplex.signed_volume() < 0.0 { [0, 2, 1, 3] } else { [0, 1, 2, 3] };
        emit((simplex.permuted(&order), Few::from(order.map(|old| corners[old]))));
    };
    let (corners, order) = (&cell[..shape.figure.corners()], if shape.complete { shape.order.into() } else { 1 });
    if let (Figure::Tetrahedron, &[a, b, c, d]) = (shape.figure, corners) {
        let lattice = gmsh_lattice(3, order);
        let simplex = Simplex::interpolating(3, order, |reference| {
            let index = lattice.iter().position(|&node| position(node) == reference);
            nodes[cell[index.expect("it asks for the lattice's own points")] as usize]
        });
        return emit_upright(simplex, [a, b, c, d]);
    }
    let apex = corners[lowest(corners, nodes)];
    for face in faces(shape.figure) {
        let face: Few<u32> = face.iter().map(|&corner| corners[corner]).collect();
        // A cell may be a collapsed one, with a corner repeated.
        for [a, b, c] in
            split_face(&face, nodes).filter(|&[a, b, c]| !face.contains(&apex) && a != b && b != c && c != a)
        {
            emit_upright(Simplex::straight([apex, a, b, c].map(|node| nodes[node as usize])), [apex, a, b, c]);
        }
    }
}
