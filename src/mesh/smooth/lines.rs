//! The tangents of polygonal lines: the boundary in 2D, and creases in 3D.

use super::{Edge, FLAT, Tangents};
use crate::mesh::point::{Point, angle, difference, norm, scaled, sum};
use std::collections::HashMap;

/// At each vertex, that of the circle through it and its two neighbours. There is none at a corner, at a junction, or on
/// and at the ends of a straight stretch of two or more edges.
pub fn tangents(nodes: &[Point], edges: &[Edge], limit: f64) -> Tangents {
    let mut neighbours = HashMap::<u32, Vec<u32>>::new();
    for (from, to) in edges.iter().flat_map(|&[a, b]| [(a, b), (b, a)]) {
        neighbours.entry(from).or_default().push(to);
    }
    let chord = |from: u32, to: u32| difference(nodes[to as usize], nodes[from as usize]);
    let turn = |at: u32| match neighbours[&at][..] {
        [before, after] => angle(chord(before, at), chord(at, after)),
        _ => f64::INFINITY,
    };
    let tangent = |at: u32, towards: u32| {
        let &behind = neighbours[&at].iter().find(|&&other| other != towards)?;
        let (before, after) = (chord(behind, at), chord(at, towards));
        let ratio = norm(after) / norm(before);
        (turn(at) <= limit && turn(behind) >= FLAT).then(|| sum(scaled(before, ratio), scaled(after, ratio.recip())))
    };
    let curved = edges.iter().filter(|ends| ends.iter().all(|&end| turn(end) >= FLAT));
    curved.map(|&[a, b]| ([a, b], [tangent(a, b), tangent(b, a)])).collect()
}
