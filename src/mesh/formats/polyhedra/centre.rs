//! Finds a point of a polygon or polyhedron that sees all its sides from within.

use crate::mesh::point::{Point, cross, difference, dot, norm, sum};

/// A point of a side, and its inward normal, of any length.
pub type Wall = (Point, Point);

pub fn mean(points: &[Point]) -> Point {
    points.iter().copied().fold([0.0; 3], sum).map(|total| total / points.len() as f64)
}

fn scaled(vector: Point, factor: f64) -> Point {
    vector.map(|component| component * factor)
}

/// Starts from the corners' mean, and leaves the walls that are too near by damped least squares. Depths are relative
/// to the cell's width across each wall, so stretching does not matter. `normal` is that of a polygon's plane.
pub fn centre(walls: &[Wall], corners: &[Point], normal: Option<Point>) -> Option<Point> {
    let depth = |&(origin, normal): &Wall, point: Point| dot(difference(point, origin), normal);
    let width = |wall: &Wall| corners.iter().map(|&corner| depth(wall, corner).abs()).fold(0.0, f64::max);
    let walls: Vec<Wall> = walls.iter().map(|wall| (wall.0, scaled(wall.1, 1.0 / width(wall)))).collect();
    // This row keeps the point in the plane.
    let flat = normal.zip(walls.first()).map_or([0.0; 3], |(normal, wall)| scaled(normal, norm(wall.1) / norm(normal)));
    let mut point = mean(corners);
    for margin in [0.1, 0.03, 1e-2, 1e-3, 1e-4, 1e-5] {
        for _ in 0..20 {
            if walls.iter().all(|wall| depth(wall, point) > margin / 2.0) {
                return Some(point);
            }
            let (mut matrix, mut push) = (flat.map(|component| scaled(flat, component)), [0.0; 3]);
            for wall in &walls {
                let lack = (margin - depth(wall, point)).max(0.0);
                let weight = if lack > 0.0 { 1.0 } else { margin / 10.0 };
                matrix = std::array::from_fn(|row| sum(matrix[row], scaled(wall.1, weight * wall.1[row])));
                push = sum(push, scaled(wall.1, lack));
            }
            let cofactors = [0, 1, 2].map(|row| cross(matrix[(row + 1) % 3], matrix[(row + 2) % 3]));
            point = sum(point, cofactors.map(|row| dot(row, push) / dot(matrix[0], cofactors[0])));
        }
    }
    None
}
