//! Gmsh's numbering of element types.

use crate::mesh::cell::Shape;
use crate::mesh::formats::VOLUME_MESH;

#[derive(Clone, Copy)]
pub enum Element {
    Point,
    Line { nodes: usize },
    Cell(Shape),
}

/// Corners, completeness, and the type numbers of orders 1 to 6.
const CELLS: [(u8, bool, [u64; 6]); 4] = [
    (3, true, [2, 9, 21, 23, 25, 42]),
    (4, true, [3, 10, 36, 37, 38, 47]),
    (3, false, [2, 9, 20, 22, 24, 52]),
    (4, false, [3, 16, 39, 40, 41, 57]),
];

/// The type numbers of orders 1 to 10.
const LINES: [u64; 10] = [1, 8, 26, 27, 28, 62, 63, 64, 65, 66];

impl Element {
    pub fn from_type(number: u64) -> Result<Element, String> {
        let order_in = |types: &[u64]| types.iter().position(|&known| known == number).map(|index| index + 1);
        for (corners, complete, types) in CELLS {
            if let Some(order) = order_in(&types) {
                return Ok(Element::Cell(Shape { corners, order: order as u8, complete }));
            }
        }
        if let Some(order) = order_in(&LINES) {
            return Ok(Element::Line { nodes: order + 1 });
        }
        match number {
            15 => Ok(Element::Point),
            4..=7 | 11..=14 | 17..=19 | 29..=33 | 71..=75 | 79..=83 | 90..=132 => Err(VOLUME_MESH.into()),
            43..=46 | 48..=51 | 53..=56 | 58..=61 => {
                Err("the elements' order is above the limit of 6; lower Mesh.ElementOrder".into())
            }
            _ => Err(format!("element type {number} is not a point, line, triangle or quadrilateral")),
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
