//! How the reference cell is cut into sub-cells.
//!
//! Vertex 0 is the origin, and vertex `k` the end of the k-th axis. *Sub-cell* `s` joins *side* `s` to the centroid.
//! It is itself the image of the reference cell: its vertices are the side's and then the centroid, so the side is
//! where its last coordinate is zero. Its other facets are *dual faces*, each named by the vertex opposite it.
//!
//! Two triangles run along their common side in opposite directions. Two tetrahedra list its vertices in the same
//! order, since each has its own sorted by one rule.

use super::Reference;

/// A dual face as one of its two sub-cells sees it.
#[derive(Clone, Copy)]
pub struct SubFace {
    pub side: usize,
    /// The sub-cell's vertex opposite it.
    pub face: usize,
}

/// The reference cell's volume is one over this.
#[inline(always)]
pub const fn factorial(dimension: usize) -> f64 {
    [1.0, 1.0, 2.0, 6.0, 24.0][dimension]
}

#[inline(always)]
pub fn vertex(index: usize) -> Reference {
    [f64::from(index == 1), f64::from(index == 2), f64::from(index == 3)]
}

#[inline(always)]
pub fn centroid(dimension: usize) -> Reference {
    let share = ((dimension + 1) as f64).recip();
    [share, share, if dimension == 3 { share } else { 0.0 }]
}

#[inline(always)]
pub fn side_vertices(dimension: usize, side: usize) -> &'static [usize] {
    const OF_TRIANGLE: [[usize; 2]; 3] = [[0, 1], [1, 2], [2, 0]];
    const OF_TETRAHEDRON: [[usize; 3]; 4] = [[0, 1, 2], [1, 2, 3], [0, 2, 3], [0, 1, 3]];
    if dimension == 2 { &OF_TRIANGLE[side] } else { &OF_TETRAHEDRON[side] }
}

/// The vertex that a side lacks.
#[inline(always)]
pub const fn opposite(dimension: usize, side: usize) -> usize {
    (side + dimension) % (dimension + 1)
}

/// Where a side's vertex stands in the neighbour's list.
pub fn across(dimension: usize, position: usize) -> usize {
    if dimension == 2 { 1 - position } else { position }
}

/// The pairs of vertices, in VTK's order.
pub fn edges(dimension: usize) -> &'static [[usize; 2]] {
    &[[0, 1], [1, 2], [2, 0], [0, 3], [1, 3], [2, 3]][..dimension * (dimension + 1) / 2]
}

/// Both sub-cells list a dual face's vertices in the same order.
#[inline(always)]
pub fn dual_faces(dimension: usize) -> &'static [[SubFace; 2]] {
    const fn between(side: usize, face: usize, other: usize, its_face: usize) -> [SubFace; 2] {
        [SubFace { side, face }, SubFace { side: other, face: its_face }]
    }
    const OF_TRIANGLE: [[SubFace; 2]; 3] = [between(0, 0, 1, 1), between(1, 0, 2, 1), between(2, 0, 0, 1)];
    const OF_TETRAHEDRON: [[SubFace; 2]; 6] = [
        between(0, 0, 1, 2),
        between(0, 1, 2, 2),
        between(0, 2, 3, 2),
        between(1, 0, 2, 0),
        between(1, 1, 3, 0),
        between(2, 1, 3, 1),
    ];
    if dimension == 2 { &OF_TRIANGLE } else { &OF_TETRAHEDRON }
}

/// The outward normal of the reference cell's facet opposite a vertex, as long as that facet is large.
#[inline(always)]
pub fn outward(dimension: usize, opposite: usize) -> Reference {
    let scale = factorial(dimension - 1).recip();
    let [x, y, z] = if opposite == 0 { [-1.0, -1.0, -f64::from(dimension == 3)] } else { vertex(opposite) };
    [-scale * x, -scale * y, -scale * z]
}

/// A sub-cell's own axes: from its first vertex along its side, and then inward.
#[inline(always)]
pub fn sub_axis(dimension: usize, side: usize, axis: usize) -> Reference {
    let vertices = side_vertices(dimension, side);
    let (from, to) =
        (vertex(vertices[0]), if axis + 1 < dimension { vertex(vertices[axis + 1]) } else { centroid(dimension) });
    [to[0] - from[0], to[1] - from[1], to[2] - from[2]]
}

/// The weight of each vertex in a point.
pub fn barycentric([xi, eta, zeta]: Reference) -> [f64; 4] {
    [1.0 - xi - eta - zeta, xi, eta, zeta]
}

/// The point with these coordinates in the simplex of `corners`, in any space.
pub fn blend(corners: impl IntoIterator<Item = [f64; 3]>, reference: Reference) -> [f64; 3] {
    let terms = corners.into_iter().zip(barycentric(reference));
    terms.fold([0.0; 3], |sum, (corner, weight)| std::array::from_fn(|axis| sum[axis] + weight * corner[axis]))
}

/// A point of a sub-cell, in the coordinates of the whole cell.
pub fn from_sub(dimension: usize, side: usize, point: Reference) -> Reference {
    blend(side_vertices(dimension, side).iter().map(|&index| vertex(index)).chain([centroid(dimension)]), point)
}

/// The inverse of [`from_sub`]. The result lies outside the sub-cell if the point does.
pub fn to_sub(dimension: usize, side: usize, point: Reference) -> Reference {
    let (weights, mut result) = (barycentric(point), [0.0; 3]);
    let inward = weights[opposite(dimension, side)];
    result
        .iter_mut()
        .zip(&side_vertices(dimension, side)[1..])
        .for_each(|(part, &index)| *part = weights[index] - inward);
    result[dimension - 1] = (dimension + 1) as f64 * inward;
    result
}
