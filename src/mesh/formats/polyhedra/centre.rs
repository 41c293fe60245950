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

pub fn depth(&(origin, normal): &Wall, point: Point) -> f64 {
    dot(difference(point, origin), normal)
}

/// Moves a point towards a depth of `margin` behind each wall, by damped least squares. If `plane` is given, the point
/// moves at right angles to it.
pub fn step(walls: &[Wall], point: Point, margin: f64, plane: Option<Point>) -> Point {
    let flat = plane.map_or([0.0; 3], |normal| scaled(normal, 1.0 / norm(normal)));
    let (mut matrix, mut push) = ([[0.0; 3]; 3], [0.0; 3]);
    for wall in walls {
        let (lack, slope) =
            ((margin - depth(wall, point)).max(0.0), difference(wall.1, scaled(flat, dot(wall.1, flat))));
        let weight = if lack > 0.0 { 1.0 } else { margin / 10.0 };
        // The second term keeps the matrix regular.
        let row = |row: usize| sum(scaled(slope, slope[row]), scaled(flat, flat[row] * dot(slope, slope)));
        matrix = std::array::from_fn(|index| sum(matrix[index], scaled(row(index), weight)));
        push = sum(push, scaled(slope, lack));
    }
    let cofactors = [0, 1, 2].map(|row| cross(matrix[(row + 1) % 3], matrix[(row + 2) % 3]));
    sum(point, cofactors.map(|row| dot(row, push) / dot(matrix[0], cofactors[0])))
}

/// Starts from the corners' mean. Depths are relative to the cell's width across each wall, so stretching does not
/// matter. `plane` is the normal of a polygon.
pub fn centre(walls: &[Wall], corners: &[Point], plane: Option<Point>) -> Option<Point> {
    let width = |wall: &Wall| corners.iter().map(|&corner| depth(wall, corner).abs()).fold(0.0, f64::max);
    let walls: Vec<Wall> = walls.iter().map(|wall| (wall.0, scaled(wall.1, 1.0 / width(wall)))).collect();
    let mut point = mean(corners);
    for margin in [0.1, 0.03, 1e-2, 1e-3] {
        for _ in 0..20 {
            if walls.iter().all(|wall| depth(wall, point) > margin / 2.0) {
                return Some(point);
            }
            point = step(&walls, point, margin, plane);
        }
    }
    None
}
