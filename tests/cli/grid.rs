//! Meshes of rectangles and boxes whose cells may be of any aspect ratio.

use std::fmt::Write;

/// As in `mesh.rectangle` and `mesh.box`.
const SIDES: [&str; 6] = ["left", "right", "bottom", "top", "back", "front"];
/// Gmsh's numbers for the simplices, by dimension.
const TYPES: [usize; 4] = [15, 1, 2, 4];

/// The ends of `count` equal intervals.
pub fn even(length: f64, count: usize) -> Vec<f64> {
    (0..=count).map(|index| length * index as f64 / count as f64).collect()
}

/// The ends of intervals that grow by `ratio` from the share `first` of the length; two equal ones fill the rest.
pub fn graded(length: f64, first: f64, ratio: f64) -> Vec<f64> {
    let (mut ends, mut size, mut reached) = (vec![0.0], first, 0.0);
    while size < 0.3 {
        reached += size;
        ends.push(length * reached);
        size *= ratio;
    }
    ends.extend([0.5 * length * (1.0 + reached), length]);
    ends
}

/// The simplices of a brick: each path from its first corner that takes every stride once.
fn simplices(corner: usize, strides: &[usize]) -> Vec<Vec<usize>> {
    if strides.is_empty() {
        return vec![vec![corner]];
    }
    let paths = (0..strides.len())
        .flat_map(|next| simplices(corner + strides[next], &[&strides[..next], &strides[next + 1..]].concat()));
    paths.map(|path| [vec![corner], path].concat()).collect()
}

/// The triangles or tetrahedra between these coordinates along each axis, in Gmsh's format 2.2.
pub fn grid(axes: &[Vec<f64>]) -> String {
    let dimension = axes.len();
    let stride = |axis: usize| axes[..axis].iter().map(Vec::len).product::<usize>();
    let (mut nodes, mut elements) = (String::new(), Vec::new());
    for node in 0..stride(dimension) {
        let index = |axis: usize| node / stride(axis) % axes[axis].len();
        let is_last = |axis: usize| index(axis) + 1 == axes[axis].len();
        let [x, y, z] = [0, 1, 2].map(|axis| axes.get(axis).map_or(0.0, |ends| ends[index(axis)]));
        writeln!(nodes, "{} {x:e} {y:e} {z:e}", node + 1).unwrap();
        // The fluid is the group after the sides, and has no axis across it.
        for group in 0..=2 * dimension {
            let across = group / 2;
            let along: Vec<_> = (0..dimension).filter(|&axis| axis != across).collect();
            let is_in = across == dimension || [index(across) == 0, is_last(across)][group % 2];
            if is_in && !along.iter().any(|&axis| is_last(axis)) {
                let strides: Vec<_> = along.iter().map(|&axis| stride(axis)).collect();
                elements.extend(simplices(node + 1, &strides).into_iter().map(|corners| (group + 1, corners)));
            }
        }
    }
    let mut text = format!("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n{}\n", 2 * dimension);
    for (group, name) in (1..).zip(&SIDES[..2 * dimension]) {
        writeln!(text, "{} {group} \"{name}\"", dimension - 1).unwrap();
    }
    writeln!(text, "$EndPhysicalNames\n$Nodes\n{}\n{nodes}$EndNodes", stride(dimension)).unwrap();
    writeln!(text, "$Elements\n{}", elements.len()).unwrap();
    for (number, (group, corners)) in (1..).zip(&elements) {
        let listed: Vec<_> = corners.iter().map(ToString::to_string).collect();
        writeln!(text, "{number} {} 2 {group} {group} {}", TYPES[corners.len() - 1], listed.join(" ")).unwrap();
    }
    text + "$EndElements\n"
}
