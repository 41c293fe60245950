//! Tells a curve that was meshed with straight edges from a boundary with true corners.

use super::point::{Point, cross, difference, distance, turn};
use super::{Mesh, SideOf};
use std::collections::HashMap;
use std::ops::Range;

/// The turns, in radians, that count as those of a curve: from the round-off of a text file to a heptagon's.
const GENTLE_TURNS: Range<f64> = 1e-3..0.9;
/// A ramp turns once and a chamfer twice.
const TURNS_IN_A_ROW: usize = 3;

impl Mesh {
    /// A node where straight edges among these turn gently the same way, at one node after another.
    pub fn facets_among(&self, edges: impl Iterator<Item = usize>) -> Option<Point> {
        let sides = edges.map(|edge| self.boundary[edge]).filter(|&side| self.is_straight(side));
        let edges: Vec<[u32; 2]> = sides.map(|side| self.ends(side)).collect();
        let mut successors: HashMap<u32, Vec<u32>> = HashMap::new();
        edges.iter().for_each(|&[from, to]| successors.entry(from).or_default().push(to));
        let chord = |[from, to]: [u32; 2]| difference(self.nodes[to as usize], self.nodes[from as usize]);
        let next = |edge: [u32; 2], sense: f64| {
            let mut following = successors.get(&edge[1])?.iter().map(|&end| [edge[1], end]);
            following.find(|&next| GENTLE_TURNS.contains(&(sense * turn(chord(edge), chord(next)))))
        };
        let curves = |edge, sense| (0..TURNS_IN_A_ROW).try_fold(edge, |edge, _| next(edge, sense)).is_some();
        let first = edges.iter().find(|&&edge| curves(edge, 1.0) || curves(edge, -1.0))?;
        Some(self.nodes[first[1] as usize])
    }

    /// Whether the side's middle is on its chord, far more nearly than on an arc of the gentlest turn.
    fn is_straight(&self, SideOf { triangle, side }: SideOf) -> bool {
        let [from, middle, to] = [0.0, 0.5, 1.0].map(|fraction| self.triangles[triangle].side_point(side, fraction));
        cross(difference(middle, from), difference(to, from)).abs()
            < 0.01 * GENTLE_TURNS.start * distance(from, to).powi(2)
    }
}
