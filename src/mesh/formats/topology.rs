//! The sides of each figure, and the orders in which formats list the nodes of quadratic elements.

use crate::mesh::point::Few;
use crate::mesh::shape::{Figure, Shape};

/// The corners of each side of a cell. If its volume is positive, faces are anticlockwise seen from outside.
pub fn sides(figure: Figure, nodes: &[u32]) -> impl Iterator<Item = Few<u32>> {
    let sides: &[&[usize]] = match figure {
        Figure::Triangle => &[&[0, 1], &[1, 2], &[2, 0]],
        Figure::Quadrilateral => &[&[0, 1], &[1, 2], &[2, 3], &[3, 0]],
        Figure::Tetrahedron => &[&[2, 1, 0], &[0, 1, 3], &[1, 2, 3], &[2, 0, 3]],
        Figure::Pyramid => &[&[3, 2, 1, 0], &[0, 1, 4], &[1, 2, 4], &[2, 3, 4], &[3, 0, 4]],
        Figure::Prism => &[&[2, 1, 0], &[3, 4, 5], &[0, 1, 4, 3], &[1, 2, 5, 4], &[2, 0, 3, 5]],
        Figure::Hexahedron => {
            &[&[3, 2, 1, 0], &[4, 5, 6, 7], &[0, 1, 5, 4], &[1, 2, 6, 5], &[2, 3, 7, 6], &[3, 0, 4, 7]]
        }
    };
    sides.iter().map(|side| side.iter().map(|&corner| nodes[corner]).collect())
}

/// The same for any order of a face's nodes.
pub fn sorted(face: &[u32]) -> Vec<u32> {
    let mut key = face.to_vec();
    key.sort_unstable();
    key
}

/// Each node of a ring with the next.
pub fn edges(ring: &[u32]) -> impl Iterator<Item = [u32; 2]> {
    (0..ring.len()).map(|index| [ring[index], ring[(index + 1) % ring.len()]])
}

pub const fn quadratic(figure: Figure, complete: bool) -> Shape {
    Shape { figure, order: 2, complete }
}

/// They agree on the corners, and on all nodes in 2D.
#[derive(Clone, Copy)]
pub enum Numbering {
    Gmsh,
    Vtk,
    Cgns,
}

impl Numbering {
    /// The nodes that follow the corners, each as the corners that it lies between. A hexahedron's centre comes last.
    fn middles(self, figure: Figure) -> &'static [u16] {
        // One digit per corner, counted from 1.
        match (figure, self) {
            (Figure::Triangle | Figure::Quadrilateral, _) => &[],
            (Figure::Tetrahedron, Self::Gmsh) => &[12, 23, 13, 14, 34, 24],
            (Figure::Tetrahedron, _) => &[12, 23, 13, 14, 24, 34],
            (Figure::Pyramid, Self::Gmsh) => &[12, 14, 15, 23, 25, 34, 35, 45, 1234],
            (Figure::Pyramid, _) => &[12, 23, 34, 14, 15, 25, 35, 45, 1234],
            (Figure::Prism, Self::Gmsh) => &[12, 13, 14, 23, 25, 36, 45, 46, 56, 1245, 1346, 2356],
            (Figure::Prism, Self::Vtk) => &[12, 23, 13, 45, 56, 46, 14, 25, 36, 1245, 2356, 1346],
            (Figure::Prism, Self::Cgns) => &[12, 23, 13, 14, 25, 36, 45, 56, 46, 1245, 2356, 1346],
            (Figure::Hexahedron, Self::Gmsh) => {
                &[12, 14, 15, 23, 26, 34, 37, 48, 56, 58, 67, 78, 1234, 1256, 1458, 2367, 3478, 5678]
            }
            (Figure::Hexahedron, Self::Vtk) => {
                &[12, 23, 34, 14, 56, 67, 78, 58, 15, 26, 37, 48, 1458, 2367, 1256, 3478, 1234, 5678]
            }
            (Figure::Hexahedron, Self::Cgns) => {
                &[12, 23, 34, 14, 15, 26, 37, 48, 56, 67, 78, 58, 1234, 1256, 2367, 3478, 1458, 5678]
            }
        }
    }

    /// The nodes of a linear or quadratic element, in Gmsh's order.
    pub fn to_gmsh(self, shape: Shape, nodes: &[u32]) -> Vec<u32> {
        let (mut ordered, corners) = (nodes.to_vec(), shape.figure.corners());
        for (node, middle) in ordered[corners..].iter_mut().zip(Self::Gmsh.middles(shape.figure)) {
            let place = self.middles(shape.figure).iter().position(|own| own == middle);
            *node = nodes[corners + place.expect("every numbering has the same nodes")];
        }
        ordered
    }
}
