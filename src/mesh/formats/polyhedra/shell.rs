//! The sides of one cell: closing and orienting them, and recognising the common figures.

use crate::mesh::formats::topology::{edges, sides, sorted};
use crate::mesh::shape::Figure;

/// Turns faces over until neighbours run along their common edge in opposite directions. Formats disagree on the
/// orientation, and writers with their formats, so the file's is not used. `None` unless they close one surface.
pub fn orient(faces: &mut [Vec<u32>]) -> Option<()> {
    let mut uses: Vec<([u32; 2], usize, bool)> = Vec::new();
    for (index, face) in faces.iter().enumerate() {
        uses.extend(edges(face).map(|[from, to]| ([from.min(to), from.max(to)], index, from < to)));
    }
    uses.sort_unstable();
    let mut neighbours = vec![Vec::new(); faces.len()];
    for edge in uses.chunk_by(|a, b| a.0 == b.0) {
        let &[(_, first, forwards), (_, second, also_forwards)] = edge else { return None };
        neighbours[first].push((second, forwards == also_forwards));
        neighbours[second].push((first, forwards == also_forwards));
    }
    let mut turned = vec![None; faces.len()];
    *turned.first_mut()? = Some(false);
    let mut front = vec![(0, false)];
    while let Some((face, is_turned)) = front.pop() {
        for &(other, clashes) in &neighbours[face] {
            let needed = is_turned != clashes;
            match turned[other].replace(needed) {
                None => front.push((other, needed)),
                Some(known) if known != needed => return None,
                Some(_) => {}
            }
        }
    }
    for (face, is_turned) in faces.iter_mut().zip(turned) {
        if is_turned? {
            face.reverse();
        }
    }
    Some(())
}

/// The figure with these outward faces, and its corners in Gmsh's order.
pub fn recognise(faces: &[Vec<u32>]) -> Option<(Figure, Vec<u32>)> {
    let count = |corners: usize| faces.iter().filter(|face| face.len() == corners).count();
    let (figure, base_corners) = match (faces.len(), count(3), count(4)) {
        (4, 4, 0) => (Figure::Tetrahedron, 3),
        (5, 4, 1) => (Figure::Pyramid, 4),
        (5, 2, 3) => (Figure::Prism, 3),
        (6, 0, 6) => (Figure::Hexahedron, 4),
        _ => return None,
    };
    let base = faces.iter().find(|face| face.len() == base_corners)?;
    let mut corners: Vec<u32> = base.iter().rev().copied().collect();
    for index in 0..figure.corners() - base_corners {
        let rises = |&[from, to]: &[u32; 2]| from == corners[index] && !base.contains(&to);
        corners.push(faces.iter().flat_map(|face| edges(face)).find(rises)?[1]);
    }
    let keys: Vec<_> = faces.iter().map(|face| sorted(face)).collect();
    let is_alike = sides(figure, &corners).all(|side| keys.contains(&sorted(&side)));
    is_alike.then_some((figure, corners))
}

/// The corners of a polygon, in order, if its edges close one ring.
pub fn ring(lines: &[Vec<u32>]) -> Option<Vec<u32>> {
    let mut unused: Vec<[u32; 2]> = lines.iter().map(|line| line[..].try_into().ok()).collect::<Option<_>>()?;
    let mut ring = unused.pop()?.to_vec();
    while !unused.is_empty() {
        let last = *ring.last()?;
        let [from, to] = unused.swap_remove(unused.iter().position(|line| line.contains(&last))?);
        ring.push(if from == last { to } else { from });
    }
    (ring.pop()? == ring[0] && ring.len() >= 3).then_some(ring)
}
