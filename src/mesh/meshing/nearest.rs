//! A triangle as `rstar` needs it, to find the nearest one.

use crate::mesh::point::{Point, cross, difference, distance, dot, mix, unit};
use rstar::{AABB, PointDistance, RTreeObject};

pub struct Facet {
    pub corners: [Point; 3],
    pub part: usize,
}

impl RTreeObject for Facet {
    type Envelope = AABB<Point>;

    fn envelope(&self) -> AABB<Point> {
        AABB::from_points(&self.corners)
    }
}

impl PointDistance for Facet {
    fn distance_2(&self, &point: &Point) -> f64 {
        let [a, b, c] = self.corners;
        let (normal, edges) = (cross(difference(b, a), difference(c, a)), [[a, b], [b, c], [c, a]]);
        if edges.iter().all(|&[from, to]| dot(cross(difference(to, from), difference(point, from)), normal) > 0.0) {
            return dot(difference(point, a), unit(normal)).powi(2);
        }
        let to_edge = |[from, to]: [Point; 2]| {
            let along = dot(difference(point, from), difference(to, from)) / distance(from, to).powi(2);
            distance(point, mix(from, to, along.clamp(0.0, 1.0))).powi(2)
        };
        edges.into_iter().map(to_edge).fold(f64::INFINITY, f64::min)
    }
}
