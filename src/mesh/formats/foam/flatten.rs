//! OpenFOAM's 2D meshes are one cell thick, between `empty` patches.

use crate::mesh::formats::faces::{FaceMesh, NO_CELL};
use crate::mesh::formats::polyhedra::points;
use crate::mesh::point::{bounds, show};

/// Keeps the lower of the two planes. `empty` has the groups of those patches.
pub fn flatten(mesh: &mut FaceMesh, empty: &[u64]) -> Result<(), String> {
    mesh.check()?;
    let refuse = |node: u32| {
        format!(
            "the `empty` patches are not the two sides of a layer of cells normal to x, y or z, as at {}. For a 3D \
             mesh, give them the type `patch` in the file `boundary`",
            show(mesh.nodes[node as usize], 3)
        )
    };
    let lids = || mesh.faces.iter().filter(|face| empty.contains(&face.group));
    let Some(first) = lids().next() else { return Ok(()) };
    let [low, high] = bounds(points(&mesh.nodes, &first.nodes));
    let axis = (0..3).min_by(|&a, &b| (high[a] - low[a]).total_cmp(&(high[b] - low[b]))).unwrap_or(2);
    let used = || mesh.faces.iter().flat_map(|face| face.nodes.iter().copied());
    let [low, high] = bounds(used().map(|node| mesh.nodes[node as usize])).map(|corner| corner[axis]);
    let height = |node: u32| (mesh.nodes[node as usize][axis] - low) / (high - low);
    if let Some(node) = used().find(|&node| (0.01..0.99).contains(&height(node))) {
        return Err(refuse(node));
    }
    let mut lines = Vec::with_capacity(mesh.faces.len());
    for face in &mesh.faces {
        let line: Vec<u32> = face.nodes.iter().copied().filter(|&node| height(node) < 0.5).collect();
        let is_lid = line.is_empty() || line.len() == face.nodes.len();
        if is_lid != empty.contains(&face.group) || !is_lid && line.len() != 2 {
            return Err(refuse(face.nodes[0]));
        }
        lines.push((!is_lid).then_some(line));
    }
    for (face, line) in mesh.faces.iter_mut().zip(lines) {
        match line {
            Some(line) => face.nodes = line,
            None => (face.cells, face.group) = ([NO_CELL; 2], 0),
        }
    }
    let [across, up] = [[1, 2], [0, 2], [0, 1]][axis];
    mesh.nodes.iter_mut().for_each(|node| *node = [node[across], node[up], 0.0]);
    mesh.group_names.retain(|group, _| !empty.contains(group));
    mesh.dimension = 2;
    let renamed = [", and its y and z are x and y here", ", and its z is y here", ""][axis];
    mesh.notices.push(format!("the mesh is one cell thick between `empty` patches, so it is read as 2D{renamed}"));
    Ok(())
}
