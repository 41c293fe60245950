//! The last resort for a cell that no point sees whole: moves its apex, the middles of its fans and the apexes beyond
//! them, in turn, to where their tetrahedra are positive. The file's own nodes stay where they are.

use super::centre::{Wall, depth, step};
use super::{area, points};
use crate::mesh::point::{Few, Point};
use crate::mesh::polyhedron::split_face;
use std::collections::{BTreeMap, HashMap, HashSet};

/// A mesh with more tangled cells is not worth the time.
const MAX_TANGLED: usize = 2000;
const SWEEPS: usize = 200;

/// A cell that is split about a new node.
pub struct Cone {
    pub apex: u32,
    /// Outward triangles and quadrilaterals.
    pub bases: Vec<Few<u32>>,
    /// The middle of each of its fans, with that face's normal.
    pub fans: Vec<(u32, Point)>,
    pub is_tangled: bool,
}

/// Its corners, and the mean volume of its cone's tetrahedra.
type Tetrahedron = ([u32; 4], f64);

/// The side opposite `corner`, scaled so that the corner's depth is the volume over the mean.
fn wall(&(corners, mean): &Tetrahedron, corner: usize, nodes: &[Point]) -> Wall {
    let side = points(nodes, &[[1, 3, 2], [0, 2, 3], [0, 3, 1], [0, 1, 2]][corner].map(|index| corners[index]));
    (side[0], area(&side).map(|component| component / mean))
}

fn share(tetrahedron: &Tetrahedron, nodes: &[Point]) -> f64 {
    depth(&wall(tetrahedron, 3, nodes), nodes[tetrahedron.0[3] as usize])
}

fn tetrahedra(cone: &Cone, nodes: &[Point]) -> Vec<Tetrahedron> {
    let triangles = cone.bases.iter().flat_map(|base| split_face(base, nodes));
    let all: Vec<_> = triangles.map(|[a, b, c]| [a, c, b, cone.apex]).collect();
    let mean = all.iter().map(|&corners| share(&(corners, 1.0), nodes)).sum::<f64>().abs() / all.len() as f64;
    all.into_iter().map(|corners| (corners, mean)).collect()
}

/// Returns a place in each cell that stays tangled.
pub fn untangle(cones: &[Cone], nodes: &mut [Point]) -> Vec<Point> {
    let tangled: Vec<_> = cones.iter().filter(|cone| cone.is_tangled).collect();
    if tangled.is_empty() || tangled.len() > MAX_TANGLED {
        return tangled.iter().map(|cone| nodes[cone.apex as usize]).collect();
    }
    let middles: HashSet<u32> = tangled.iter().flat_map(|cone| &cone.fans).map(|fan| fan.0).collect();
    let is_near = |cone: &&Cone| cone.is_tangled || cone.fans.iter().any(|fan| middles.contains(&fan.0));
    let near: Vec<_> = cones.iter().filter(is_near).collect();
    // Each node that moves, with the normal of the plane that it keeps to if it is on the boundary.
    let mut movable: BTreeMap<u32, Option<Point>> = near.iter().map(|cone| (cone.apex, None)).collect();
    for &(middle, normal) in near.iter().flat_map(|cone| &cone.fans).filter(|fan| middles.contains(&fan.0)) {
        movable.entry(middle).and_modify(|plane| *plane = None).or_insert(Some(normal));
    }
    let cells: Vec<_> = near.iter().map(|cone| (nodes[cone.apex as usize], tetrahedra(cone, nodes))).collect();
    let mut touching: HashMap<u32, Vec<(&Tetrahedron, usize)>> = HashMap::new();
    for tetrahedron in cells.iter().flat_map(|cell| &cell.1) {
        (0..4).for_each(|corner| touching.entry(tetrahedron.0[corner]).or_default().push((tetrahedron, corner)));
    }
    for margin in [0.1, 0.02, 0.002] {
        for (&node, &plane) in (0..SWEEPS).flat_map(|_| &movable) {
            let walls: Vec<_> = touching[&node].iter().map(|&(tetrahedron, at)| wall(tetrahedron, at, nodes)).collect();
            let moved = step(&walls, nodes[node as usize], margin, plane);
            if moved.iter().all(|coordinate| coordinate.is_finite()) {
                nodes[node as usize] = moved;
            }
        }
    }
    let is_positive = |tetrahedra: &[Tetrahedron]| tetrahedra.iter().all(|piece| share(piece, nodes) > 1e-4);
    cells.iter().filter(|cell| !is_positive(&cell.1)).map(|cell| cell.0).collect()
}

#[test]
fn an_apex_and_a_fan_move_inside_and_the_boundary_stays_flat() {
    let pyramid = [[0.0, 0.0, 0.0], [1.0, 0.0, 0.0], [1.0, 1.0, 0.0], [0.0, 1.0, 0.0], [0.5, 0.5, 1.0]];
    let mut nodes = [&pyramid[..], &[[1.5, 0.2, 0.0], [-1.0, 0.5, 0.3]]].concat();
    let bases = (0..4).flat_map(|from| [[from, (from + 1) % 4, 4], [(from + 1) % 4, from, 5]]).map(Few::from_iter);
    let cone = Cone { apex: 6, bases: bases.collect(), fans: vec![(5, [0.0, 0.0, -2.0])], is_tangled: true };
    assert!(untangle(&[cone], &mut nodes).is_empty());
    assert!(nodes[..5] == pyramid && nodes[5][2] == 0.0);
    assert!(nodes[5..].iter().flat_map(|node| &node[..2]).all(|along| (0.0..1.0).contains(along)));
}
