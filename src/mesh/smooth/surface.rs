//! Divides a surface of triangles along its creases, and finds the tangents of its edges.

use super::normal::{Neighbour, fitted_normal};
use super::{Edge, FLAT, Tangents, edge, lines};
use crate::mesh::point::{Point, angle, difference, dot, scaled, sum, unit};
use crate::mesh::sets::Sets;
use std::collections::BTreeMap;

/// In the fit of a normal, what a neighbour's neighbour counts for.
const SECOND_RING: f64 = 0.3;
/// Along a chord, the surface may tilt this many times as far as the faces at its ends do. Two rings of vertices fit a
/// barrel as well as a pipe, and only the faces tell which it is.
const STEEPEST: f64 = 2.0;

pub struct Face {
    pub corners: [u32; 3],
    /// Outward, of length 1.
    pub normal: Point,
    /// Equal where the groups are.
    pub label: u64,
}

/// The faces round a vertex, from one crease to the next. It has one normal.
#[derive(Clone, Default)]
struct Fan {
    node: u32,
    faces: Vec<usize>,
    neighbours: Vec<usize>,
}

pub fn tangents(nodes: &[Point], faces: &[Face], limit: f64) -> Tangents {
    let mut joints = BTreeMap::<Edge, Vec<usize>>::new();
    for (index, Face { corners: [a, b, c], .. }) in faces.iter().enumerate() {
        [edge(*a, *b), edge(*b, *c), edge(*c, *a)]
            .into_iter()
            .for_each(|ends| joints.entry(ends).or_default().push(index));
    }
    let is_plane = plane_faces(nodes.len(), faces, &joints);
    let corner = |face: usize, node: u32| 3 * face + faces[face].corners.iter().take_while(|&&own| own != node).count();
    let (mut creases, mut smooth, mut sets) = (Vec::new(), Vec::new(), Sets::new(3 * faces.len()));
    for (&ends, around) in &joints {
        let &[first, second] = &around[..] else {
            creases.push(ends);
            continue;
        };
        let turn = angle(faces[first].normal, faces[second].normal);
        if !is_plane[first] && !is_plane[second] && turn <= limit {
            ends.iter().for_each(|&node| sets.join(corner(first, node), corner(second, node)));
            smooth.push((ends, first));
        } else if turn >= FLAT || faces[first].label != faces[second].label {
            creases.push(ends);
        }
    }
    let (fan_of, count) = sets.numbered();
    let fans = fans(faces, &fan_of, count);
    let normals = normals(nodes, faces, &fans, limit);
    let mut tangents = lines::tangents(nodes, &creases, limit);
    for (ends, face) in smooth {
        let tangent = |end: usize| {
            let chord = difference(nodes[ends[1 - end] as usize], nodes[ends[end] as usize]);
            normals[fan_of[corner(face, ends[end])]].map(|normal| sum(chord, scaled(normal, -dot(chord, normal))))
        };
        tangents.insert(ends, [tangent(0), tangent(1)]);
    }
    tangents
}

/// Those of a plane that has a vertex inside it. A strip of a faceted cylinder has none.
fn plane_faces(nodes: usize, faces: &[Face], joints: &BTreeMap<Edge, Vec<usize>>) -> Vec<bool> {
    let (mut planes, mut is_inside) = (Sets::new(faces.len()), vec![true; nodes]);
    for (ends, around) in joints {
        match around[..] {
            [first, second] if angle(faces[first].normal, faces[second].normal) < FLAT => planes.join(first, second),
            _ => ends.iter().for_each(|&node| is_inside[node as usize] = false),
        }
    }
    let (plane_of, count) = planes.numbered();
    let mut is_wide = vec![false; count];
    for (face, &plane) in faces.iter().zip(&plane_of) {
        is_wide[plane] |= face.corners.iter().any(|&node| is_inside[node as usize]);
    }
    plane_of.into_iter().map(|plane| is_wide[plane]).collect()
}

fn fans(faces: &[Face], fan_of: &[usize], count: usize) -> Vec<Fan> {
    let mut fans = vec![Fan::default(); count];
    for (index, (face, of_corners)) in faces.iter().zip(fan_of.chunks(3)).enumerate() {
        for (&node, &own) in face.corners.iter().zip(of_corners) {
            let fan = &mut fans[own];
            fan.node = node;
            fan.faces.push(index);
            for &other in of_corners {
                if other != own && !fan.neighbours.contains(&other) {
                    fan.neighbours.push(other);
                }
            }
        }
    }
    fans
}

/// The tip of a cone has none.
fn normals(nodes: &[Point], faces: &[Face], fans: &[Fan], limit: f64) -> Vec<Option<Point>> {
    let mean = |fan: &Fan| unit(fan.faces.iter().fold([0.0; 3], |total, &face| sum(total, faces[face].normal)));
    let means: Vec<Point> = fans.iter().map(mean).collect();
    let normal = |(own, fan): (usize, &Fan)| {
        let mut far: Vec<usize> = fan.neighbours.iter().flat_map(|&near| &fans[near].neighbours).copied().collect();
        far.retain(|other| !fan.neighbours.contains(other));
        far.sort_unstable();
        far.dedup();
        let rings = fan.neighbours.iter().map(|&near| (near, 1.0)).chain(far.into_iter().map(|far| (far, SECOND_RING)));
        let neighbours = rings.filter(|&(other, _)| fans[other].node != fan.node).map(|(other, weight)| {
            let offset = difference(nodes[fans[other].node as usize], nodes[fan.node as usize]);
            let around = fan.faces.iter().chain(&fans[other].faces);
            let tilt = around.map(|&face| dot(faces[face].normal, unit(offset)).abs()).fold(0.0, f64::max);
            Neighbour { offset, weight: weight * dot(means[own], means[other]).max(0.0), steepest: STEEPEST * tilt }
        });
        let suits = |normal: &Point| fan.faces.iter().all(|&face| angle(*normal, faces[face].normal) <= limit);
        [fitted_normal(means[own], &neighbours.collect::<Vec<_>>()), means[own]].into_iter().find(suits)
    };
    fans.iter().enumerate().map(normal).collect()
}
