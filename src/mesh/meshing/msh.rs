//! Writes straight meshes for Gmsh, and to keep.

use crate::mesh::{Mesh, Point};
use std::fmt::Write;

/// The file of a straight mesh whose boundary sides are in these parts.
pub fn named(mesh: &Mesh, names: &[String], part: impl Fn(usize) -> usize) -> String {
    let sides = mesh.boundary.iter().enumerate().map(|(index, &side)| (part(index) + 1, mesh.ends(side).to_vec()));
    let mut elements: Vec<_> = sides.collect();
    let is_used = |&(number, _): &(usize, &String)| elements.iter().any(|element| element.0 == number);
    let mut groups: Vec<_> = (1..).zip(names).filter(is_used).map(|(number, name)| (2, number, &name[..])).collect();
    groups.push((3, names.len() + 1, "fluid"));
    elements.extend(mesh.corners.iter().map(|corners| (names.len() + 1, corners.to_vec())));
    file(&groups, &mesh.nodes, elements)
}

/// In Gmsh's format 2.2. A group has its dimension and number, and a triangle or tetrahedron its group's number.
pub fn file(groups: &[(usize, usize, &str)], nodes: &[Point], elements: Vec<(usize, Vec<u32>)>) -> String {
    let mut text = format!("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n{}\n", groups.len());
    groups.iter().for_each(|(dimension, number, name)| _ = writeln!(text, "{dimension} {number} \"{name}\""));
    _ = writeln!(text, "$EndPhysicalNames\n$Nodes\n{}", nodes.len());
    nodes.iter().zip(1..).for_each(|([x, y, z], number)| _ = writeln!(text, "{number} {x:e} {y:e} {z:e}"));
    _ = writeln!(text, "$EndNodes\n$Elements\n{}", elements.len());
    for ((entity, corners), number) in elements.into_iter().zip(1..) {
        let (kind, group) = (if corners.len() == 3 { 2 } else { 4 }, if groups.is_empty() { 0 } else { entity });
        _ = write!(text, "{number} {kind} 2 {group} {entity}");
        corners.iter().for_each(|corner| _ = write!(text, " {}", corner + 1));
        text.push('\n');
    }
    text + "$EndElements\n"
}
