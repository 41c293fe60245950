//! Uniform refinement of one rank's triangles, without communication.
//!
//! Child `c < 3` of triangle `t` is number `4t + c` and keeps vertex `c`; child 3 is the middle one.
//! Children take their shape from the parent's map, so they follow a curved wall.

use super::Cell;
use crate::element::{Reference, VERTICES};
use crate::mesh::{Side, Triangle};

pub fn children(parent: &Cell) -> [Cell; 4] {
    let halfway = |a: usize, b: usize| [0, 1].map(|axis| 0.5 * (VERTICES[a % 3][axis] + VERTICES[b % 3][axis]));
    let sibling = |child: usize, side: usize| Side::Interior {
        triangle: 4 * parent.id + (child % 4) as u64,
        side: (side % 3) as u8,
        periodic: false,
    };
    std::array::from_fn(|child| {
        let (corners, sides): ([Reference; 3], [Side; 3]) = if child == 3 {
            ([0, 1, 2].map(|v| halfway(v, v + 1)), [0, 1, 2].map(|s| sibling((s + 1) % 3, s + 2)))
        } else {
            let side = |s: usize| match parent.triangle.sides[s] {
                _ if s == (child + 1) % 3 => sibling(3, child + 2),
                // The first half of a side meets the second half of its neighbour's.
                Side::Interior { triangle, side, periodic } => {
                    let across = if s == child { (side + 1) % 3 } else { side };
                    Side::Interior { triangle: 4 * triangle + u64::from(across), side, periodic }
                }
                boundary @ Side::Boundary { .. } => boundary,
            };
            ([0, 1, 2].map(|v| halfway(child, v)), [0, 1, 2].map(side))
        };
        let triangle = Triangle::interpolating(parent.triangle.order(), sides, |[xi, eta]| {
            let [a, b, c] = corners;
            parent.triangle.map([0, 1].map(|axis| (1.0 - xi - eta) * a[axis] + xi * b[axis] + eta * c[axis]))
        });
        let inner = |s: usize| child == 3 || s == (child + 1) % 3;
        let ranks = [0, 1, 2].map(|s| if inner(s) { None } else { parent.ranks[s] });
        Cell { id: 4 * parent.id + child as u64, triangle, ranks }
    })
}
