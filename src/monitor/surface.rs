//! Wall pressure, wall shear and the scalars, at each quadrature point of a set of boundaries.

use super::WallSet;
use crate::mesh::{Few, Point, difference, turn};
use crate::operator::Instant;
use crate::simd::{Lane, Packet, Scratch};
use crate::space::{Flow, span};
use std::collections::{BTreeMap, HashSet};

impl WallSet {
    /// Before those of the scalars. The normal points into the fluid. In the plane the shear is along that normal
    /// turned clockwise; in space each point comes with the area that it stands for.
    pub fn columns(dimension: usize) -> &'static str {
        if dimension == 2 { "x,y,nx,ny,p,shear" } else { "x,y,z,nx,ny,nz,p,shear_x,shear_y,shear_z,area" }
    }

    /// Rows of [`Self::columns`], and then two columns for each scalar. In the plane, sides follow each other along
    /// each boundary, with the fluid on the left.
    pub fn distribution<const D: usize>(&self, instant: &Instant<D>, flow: &Flow<D>, density: f64) -> Vec<Vec<f64>> {
        let (geometry, space) = (&instant.frame.geometry, &instant.frame.geometry.space);
        let mut pieces: Vec<Piece> = Vec::new();
        for (&(batch, side), mask) in &self.masks {
            let (tractions, positions) = (self.tractions(instant, flow, batch, side), geometry.side_positions(batch));
            let mut rows = Vec::new();
            for (point, scalars) in scalar_rows(instant, flow, batch, side).into_iter().enumerate() {
                let (traction, position) = (tractions[point], positions[span(side, tractions.len())][point]);
                let (size, inward) = (traction.normal.norm(), -traction.normal.unit());
                let shear = (traction.viscous - inward * traction.viscous.dot(inward)) * (size.recip() * density);
                let mut row =
                    [&position.0[..], &inward.0[..D], &[(traction.pressure + traction.level) * density]].concat();
                if D == 2 {
                    row.push(shear.cross(inward)[2]);
                } else {
                    row.extend(shear.0.into_iter().chain([size * space.element.side_rule.weights[point]]));
                }
                rows.push([row, scalars].concat());
            }
            for (lane, cell) in space.cells_of(batch).iter().enumerate().filter(|&(lane, _)| mask[lane] > 0.0) {
                let own = rows.iter().map(|row| row.iter().map(|value| value[lane]).collect());
                pieces.push((cell.simplex.side_corners(side), own.collect()));
            }
        }
        let mut pieces = space.world.all_gather(&pieces).concat();
        pieces.sort_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
        if D == 2 { chain(pieces) } else { pieces.into_iter().flat_map(|(_, rows)| rows).collect() }
    }
}

/// Per point of a side: each scalar's value, and its diffusive flux into the fluid.
fn scalar_rows<const D: usize>(instant: &Instant<D>, flow: &Flow<D>, batch: usize, side: usize) -> Vec<Vec<Lane>> {
    let (frame, space) = (&instant.frame, &instant.frame.geometry.space);
    let mut rows = vec![Vec::new(); space.element.side_rule.points.len()];
    for index in 0..space.scalars {
        let field = &flow.scalar(index)[span(batch, space.element.velocity_len())];
        let (mut values, fluxes) = (Scratch::new(rows.len()), instant.diffusion(index).outflow(batch, side, field));
        frame
            .moments
            .side_values
            .forward
            .apply(&field[side * space.element.modes..][..space.element.side_modes], &mut values);
        for (point, row) in rows.iter_mut().enumerate() {
            row.extend([
                values[point] + Lane::splat(instant.load.level.scalar(index)),
                Lane::ZERO - fluxes[point] / frame.geometry.side_normal(batch, side, point).norm(),
            ]);
        }
    }
    rows
}

/// A side's vertices at rest, and its rows.
type Piece = (Few<Point>, Vec<Vec<f64>>);

/// Joins sorted edges end to start. Open curves come first, then loops, each from its leftmost start.
fn chain(mut pieces: Vec<Piece>) -> Vec<Vec<f64>> {
    let key = |point: Point| point.map(|coordinate| ((coordinate + 0.0) as f32).to_bits());
    let ends: HashSet<_> = pieces.iter().map(|(ends, _)| key(ends[1])).collect();
    pieces.sort_by_key(|(own, _)| ends.contains(&key(own[0])));
    let mut starts: BTreeMap<_, Vec<usize>> = BTreeMap::new();
    pieces.iter().enumerate().for_each(|(index, (ends, _))| starts.entry(key(ends[0])).or_default().push(index));
    let mut rows = Vec::new();
    for first in 0..pieces.len() {
        let mut next = Some(first);
        while let Some(index) = next.filter(|&index| !pieces[index].1.is_empty()) {
            rows.append(&mut pieces[index].1);
            // Several edges leave a node of a thin wall. The leftmost keeps to this side; turning back comes last.
            let [from, to] = [0, 1].map(|end| pieces[index].0[end]);
            let leftward = |&other: &usize| match pieces[other].0[1] {
                end if key(end) == key(from) => f64::NEG_INFINITY,
                end => turn(difference(to, from), difference(end, to)),
            };
            next =
                starts.get(&key(to)).into_iter().flatten().copied().max_by(|a, b| leftward(a).total_cmp(&leftward(b)));
        }
    }
    rows
}
