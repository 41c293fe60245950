//! Gives a direction to a curve or surface inside the domain. Files list its sides either way round.

use super::point::{Few, Point, cross, difference, dot, norm, scaled, sum};
use super::{Mesh, SideOf};
use std::collections::HashMap;

/// A surface whose area vectors cancel but for this share is closed.
const CLOSED: f64 = 1e-6;
/// At 45 degrees the earlier axis wins.
const PREFERENCE: [f64; 3] = [1.002, 1.001, 1.0];

/// One view of a side.
struct Face {
    /// Out of the cell, and as long as the side is large.
    normal: Point,
    centre: Point,
    /// The nodes of each of its edges, or in the plane of each end, and whether it runs along that or against it.
    rims: Few<([u32; 2], bool)>,
}

impl Mesh {
    /// The view of each of these interior sides that flow leaves by, if it crosses them in their direction. That is the
    /// positive one of the axis nearest to the mean normal of each connected piece, or outwards for a closed one.
    pub fn directed(&self, views: &[SideOf]) -> Vec<SideOf> {
        let faces: Vec<Face> = views.iter().map(|&view| self.face(view)).collect();
        let mut at_rim: HashMap<[u32; 2], Vec<(usize, bool)>> = HashMap::new();
        for (index, face) in faces.iter().enumerate() {
            face.rims.iter().for_each(|&(rim, along)| at_rim.entry(rim).or_default().push((index, along)));
        }
        let mut signs = vec![0.0; faces.len()];
        for seed in 0..faces.len() {
            if signs[seed] != 0.0 {
                continue;
            }
            signs[seed] = 1.0;
            let (mut piece, mut next) = (vec![seed], 0);
            while let Some(&index) = piece.get(next) {
                next += 1;
                for (rim, along) in &faces[index].rims {
                    // Neighbours that face the same way run along their common rim in opposite directions.
                    for &(other, theirs) in &at_rim[rim] {
                        if signs[other] == 0.0 {
                            signs[other] = if theirs == *along { -signs[index] } else { signs[index] };
                            piece.push(other);
                        }
                    }
                }
            }
            let turn =
                direction(piece.iter().map(|&index| (scaled(faces[index].normal, signs[index]), faces[index].centre)));
            piece.iter().for_each(|&index| signs[index] *= turn);
        }
        let chosen = |(&view, sign): (&SideOf, f64)| if sign > 0.0 { Some(view) } else { self.across(view) };
        views.iter().zip(signs).filter_map(chosen).collect()
    }

    fn face(&self, view: SideOf) -> Face {
        let (mut ends, cell) = (self.ends(view), &self.cells[view.cell]);
        let (corners, centre) = (cell.side_corners(view.side), cell.side_centre(view.side));
        let second = corners.get(2).map_or([0.0, 0.0, 1.0], |&corner| difference(corner, corners[0]));
        let mut normal = cross(difference(corners[1], corners[0]), second);
        if dot(normal, difference(corners[0], cell.skeleton().centre())) < 0.0 {
            ends.swap(0, 1);
            normal = scaled(normal, -1.0);
        }
        let rim = |at: usize| match (ends[at], ends[(at + 1) % ends.len()]) {
            (end, _) if self.dimension == 2 => ([end; 2], at == 0),
            (from, to) => ([from.min(to), from.max(to)], from < to),
        };
        Face { normal, centre, rims: (0..ends.len()).map(rim).collect() }
    }
}

/// 1 if a piece whose faces have these normals and centres points the right way, or else -1.
fn direction(faces: impl Iterator<Item = (Point, Point)>) -> f64 {
    let (mut net, mut area, mut volume) = ([0.0; 3], 0.0, 0.0);
    for (normal, centre) in faces {
        (net, area, volume) = (sum(net, normal), area + norm(normal), volume + dot(normal, centre));
    }
    let parts = net.iter().zip(PREFERENCE).map(|(part, weight)| part * weight);
    let largest = parts.fold(0.0, |most: f64, part| if part.abs() > most.abs() { part } else { most });
    if norm(net) > CLOSED * area { largest } else { volume }.signum()
}
