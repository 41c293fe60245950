//! Tells a curved boundary that was meshed with flat sides from one with true corners.

use super::point::{Point, angle, difference, dot, norm, short};
use super::smooth::{Bends, FLAT};
use super::{Few, Mesh, SideOf};
use std::cell::LazyCell;
use std::collections::BTreeMap;
use std::ops::Range;

/// The turns, in radians, that count as those of a curve: from the round-off of a text file to a heptagon's.
const GENTLE_TURNS: Range<f64> = FLAT..0.9;
/// A ramp turns once and a chamfer twice.
const TURNS_IN_A_ROW: usize = 3;

/// A flat side of the boundary.
struct Facet {
    centre: Point,
    normal: Point,
    is_triangle: bool,
    /// Itself among them.
    neighbours: Vec<usize>,
}

impl Mesh {
    /// If these boundary sides look like a curve that smoothing would recover: where, and how far they are from it.
    pub fn facets(&self, bends: &LazyCell<Bends, impl FnOnce() -> Bends>, indices: &[usize]) -> Option<String> {
        let place = self.facets_among(indices.iter().copied())?;
        let gap = self.largest_gap(bends, indices.iter().copied());
        (gap > 0.0).then(|| {
            let (side, place, gap) = (self.words().side, self.show(place), short(gap));
            format!("follows a curve in straight {side}s, as at {place}, and is up to {gap} from it")
        })
    }

    /// A place where flat sides among these turn gently the same way, one after another.
    pub fn facets_among(&self, indices: impl Iterator<Item = usize>) -> Option<Point> {
        let (mut facets, mut at_joint) = (Vec::new(), BTreeMap::<Few<u32>, Vec<usize>>::new());
        for view @ SideOf { cell, side } in indices.map(|index| self.boundary[index]).filter(|&side| self.is_flat(side))
        {
            for left_out in 0..self.dimension {
                let mut joint = self.ends(view);
                joint.remove(left_out);
                joint.sort_unstable();
                at_joint.entry(joint).or_default().push(facets.len());
            }
            let cell = &self.cells[cell];
            facets.push(Facet {
                centre: cell.side_centre(side),
                normal: cell.side_normal(side, [0.0; 3]),
                is_triangle: self.dimension == 3,
                neighbours: Vec::new(),
            });
        }
        at_joint.values().for_each(|around| around.iter().for_each(|&facet| facets[facet].neighbours.extend(around)));
        let curves =
            |&start: &usize| [1.0, -1.0].iter().any(|&sense| turns(&facets, [start; 2], sense, TURNS_IN_A_ROW));
        (0..facets.len()).find(curves).map(|start| facets[start].centre)
    }

    /// Whether the side's middle is that of its corners, far more nearly than on an arc of the gentlest turn.
    fn is_flat(&self, view @ SideOf { cell, side }: SideOf) -> bool {
        let (curved, straight) = (&self.cells[cell], self.cells[cell].skeleton());
        let (bulge, normal) =
            (difference(curved.side_centre(side), straight.side_centre(side)), straight.side_normal(side, [0.0; 3]));
        dot(bulge, normal).abs() < 0.01 * GENTLE_TURNS.start * self.shortest_edge(view) * norm(normal)
    }
}

/// Whether `count` more turns in this sense lead on from `facet`, each further from the direction of `start`. In 3D
/// a flat strip may be two triangles wide.
fn turns(facets: &[Facet], [start, facet]: [usize; 2], sense: f64, count: usize) -> bool {
    let (own, turned) = (&facets[facet], |index: usize| angle(facets[start].normal, facets[index].normal));
    let level = own.neighbours.iter().filter(|&&other| angle(own.normal, facets[other].normal) < GENTLE_TURNS.start);
    let mut onward =
        level.filter(|&&other| other == facet || own.is_triangle).flat_map(|&other| &facets[other].neighbours);
    count == 0
        || onward.any(|&next| {
            let Facet { centre, normal, .. } = facets[next];
            GENTLE_TURNS.contains(&angle(own.normal, normal))
                && sense * dot(own.normal, difference(centre, own.centre)) > 0.0
                && turned(next) > turned(facet) + GENTLE_TURNS.start
                && turns(facets, [start, next], sense, count - 1)
        })
}
