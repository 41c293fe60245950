//! Cells that are hard to split.

use super::fixtures::volume;
use crate::mesh::assemble::assemble;
use crate::mesh::formats::polyhedra::Splitter;
use crate::mesh::formats::topology::edges;
use crate::mesh::raw::RawMesh;

/// Two thin prisms over a polygon, one on the other, with their faces turned anyhow.
fn stack(polygon: &[[f64; 2]]) -> Result<RawMesh, String> {
    let nodes = [0.0, 1e-3, 2e-3].iter().flat_map(|&z| polygon.iter().map(move |&[x, y]| [x, y, z])).collect();
    let (mut raw, mut splitter, count) =
        (RawMesh { nodes, ..RawMesh::default() }, Splitter::default(), polygon.len() as u32);
    for first in [0, count] {
        let [floor, roof] = [first, first + count].map(|first| (first..first + count).collect::<Vec<_>>());
        let mut faces: Vec<_> = edges(&floor).map(|[a, b]| vec![a, b, b + count, a + count]).collect();
        faces.extend([floor, roof]);
        splitter.add_cell(&mut raw, &faces, 3)?;
    }
    splitter.finish(&mut raw, 3).map(|()| raw)
}

#[test]
fn hanging_nodes_and_concave_faces_are_split_exactly() {
    let examples: [(&[[f64; 2]], f64); 3] = [
        (&[[0.0, 0.0], [1.0, 0.0], [2.0, 0.0], [0.0, 1.0]], 1.0),
        (&[[0.0, 0.0], [4.0, 0.0], [1.0, 1.0], [0.0, 4.0]], 4.0),
        (&[[0.0, 0.0], [9.0, 0.0], [9.0, 1.0], [1.0, 1.0], [1.0, 9.0], [0.0, 9.0]], 17.0),
    ];
    for (polygon, area) in examples {
        let mesh = assemble(stack(polygon).unwrap()).unwrap();
        assert!((volume(&mesh) - 2e-3 * area).abs() < 1e-12);
        assert_eq!(mesh.boundary.len(), 6 * polygon.len());
    }
}

/// As snappyHexMesh leaves at a wall: two quadrilaterals share two edges, and both would be cut from node 0 to node 2.
#[test]
fn quadrilaterals_that_share_a_diagonal_become_fans_in_both_their_cells() {
    let nodes =
        [[0.0, 0.0, 0.0], [1.0, -0.3, -0.3], [2.0, 0.0, 0.0], [1.0, 1.0, 0.0], [1.0, 0.0, 1.0], [1.0, 0.3, -1.0]];
    let below = [vec![0, 1, 2, 3], vec![0, 1, 5], vec![1, 2, 5], vec![2, 3, 5], vec![3, 0, 5]];
    let above = [vec![0, 1, 2, 3], vec![0, 1, 2, 4], vec![0, 3, 4], vec![2, 3, 4]];
    let (raw, _) = Splitter::run(|splitter| {
        let mut raw = RawMesh { nodes: nodes.into(), ..RawMesh::default() };
        splitter.add_cell(&mut raw, &below, 3)?;
        splitter.add_cell(&mut raw, &above, 3)?;
        splitter.finish(&mut raw, 3).map(|()| raw)
    })
    .unwrap();
    let mesh = assemble(raw).unwrap();
    assert_eq!((mesh.cells.len(), mesh.boundary.len()), (18, 10));
}

#[test]
fn cells_with_no_centre_are_counted() {
    let horseshoe = [[0.0, 0.0], [3.0, 0.0], [3.0, 2.0], [2.0, 2.0], [2.0, 1.0], [1.0, 1.0], [1.0, 2.0], [0.0, 2.0]];
    let message = stack(&horseshoe).err().unwrap();
    assert!(message.starts_with("2 polyhedra, one at (1.5, 1.25, 0.0005)"), "{message}");
}
