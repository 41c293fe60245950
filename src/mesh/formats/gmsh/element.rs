//! Gmsh's numbering of element types.

use crate::mesh::shape::{Figure, Shape};

#[derive(Clone, Copy)]
pub enum Element {
    Point,
    Line { nodes: usize },
    Cell(Shape),
}

/// Completeness, and the type numbers of orders 1 to 6.
const CELLS: [(Figure, bool, [u64; 6]); 12] = [
    (Figure::Triangle, true, [2, 9, 21, 23, 25, 42]),
    (Figure::Quadrilateral, true, [3, 10, 36, 37, 38, 47]),
    (Figure::Tetrahedron, true, [4, 11, 29, 30, 31, 71]),
    (Figure::Hexahedron, true, [5, 12, 92, 93, 94, 95]),
    (Figure::Prism, true, [6, 13, 90, 91, 106, 107]),
    (Figure::Pyramid, true, [7, 14, 118, 119, 120, 121]),
    (Figure::Triangle, false, [2, 9, 20, 22, 24, 52]),
    (Figure::Quadrilateral, false, [3, 16, 39, 40, 41, 57]),
    (Figure::Tetrahedron, false, [4, 11, 137, 32, 33, 79]),
    (Figure::Hexahedron, false, [5, 17, 99, 100, 101, 102]),
    (Figure::Prism, false, [6, 18, 111, 112, 113, 114]),
    (Figure::Pyramid, false, [7, 19, 125, 126, 127, 128]),
];

/// The type numbers of orders 1 to 10.
const LINES: [u64; 10] = [1, 8, 26, 27, 28, 62, 63, 64, 65, 66];

/// Of a line, a triangle or a tetrahedron.
pub fn simplex_type(dimension: usize, order: usize) -> u64 {
    [&LINES[..], &CELLS[0].2, &CELLS[2].2][dimension - 1][order - 1]
}

impl Element {
    pub fn from_type(number: u64) -> Result<Element, String> {
        let order_in = |types: &[u64]| types.iter().position(|&known| known == number).map(|index| index + 1);
        for (figure, complete, types) in CELLS {
            if let Some(order) = order_in(&types) {
                return Ok(Element::Cell(Shape { figure, order: order as u8, complete }));
            }
        }
        if let Some(order) = order_in(&LINES) {
            return Ok(Element::Line { nodes: order + 1 });
        }
        match number {
            15 => Ok(Element::Point),
            43..=46 | 48..=51 | 53..=56 | 58..=61 | 72..=75 | 80..=83 | 96..=131 => {
                Err("the elements' order is above the limit of 6; lower Mesh.ElementOrder".into())
            }
            _ => {
                Err(format!("element type {number} is not a point, line, triangle or quadrilateral, nor a 3D element"))
            }
        }
    }

    pub fn dimension(self) -> usize {
        match self {
            Element::Point => 0,
            Element::Line { .. } => 1,
            Element::Cell(shape) => shape.figure.dimension(),
        }
    }

    pub fn node_count(self) -> usize {
        match self {
            Element::Point => 1,
            Element::Line { nodes } => nodes,
            Element::Cell(shape) => shape.node_count(),
        }
    }
}
