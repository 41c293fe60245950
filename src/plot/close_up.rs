//! Finds the bodies in the flow, and a window on them and their near wake.

use super::Point;
use super::snapshot::Snapshot;
use super::window::{Interval, Window, bounds};
use std::collections::HashMap;

/// A close-up that magnifies less than this repeats the whole picture.
const LEAST_MAGNIFICATION: f64 = 2.0;

/// `None` if there is no body, or if the whole picture shows it well.
pub fn close_up(snapshot: &Snapshot, whole: Window) -> Option<Window> {
    let domain = bounds(snapshot.points.iter().copied());
    let body = bodies(snapshot, domain)?;
    let size = 0.5 * (body[0].length() + body[1].length());
    let downstream = flow_direction(snapshot);
    let window = Window::fitting([0, 1].map(|axis| {
        let along = downstream[axis];
        let reach = 0.5 * body[axis].length() + size * (1.3 + 1.5 * along.abs());
        Interval::around(body[axis].middle() + 1.7 * size * along, reach).intersection(domain[axis])
    }));
    (window.pixels_per_unit >= LEAST_MAGNIFICATION * whole.pixels_per_unit).then_some(window)
}

/// The box around all connected pieces of boundary that keep clear of the domain's own box.
fn bodies(snapshot: &Snapshot, domain: [Interval; 2]) -> Option<[Interval; 2]> {
    let size = domain[0].length().max(domain[1].length());
    // Cells agree on a shared vertex only up to round-off.
    let key = |point: Point| [0, 1].map(|axis| ((point[axis] - domain[axis].low) / size * 1e9).round() as i64);
    let mut neighbours: HashMap<_, Vec<Point>> = HashMap::new();
    let mut vertices = Vec::new();
    for &cell in &snapshot.boundary_cells {
        let nodes = snapshot.in_cell(&snapshot.points, cell);
        neighbours.entry(key(nodes[0])).or_default().push(nodes[1]);
        neighbours.entry(key(nodes[1])).or_default().push(nodes[0]);
        vertices.push(nodes[0]);
    }

    let interior = domain.map(|extent| extent.padded(-1e-3 * extent.length()));
    let mut on_bodies = Vec::new();
    for seed in vertices {
        let Some(mut piece) = neighbours.remove(&key(seed)) else { continue };
        let mut visited = 0;
        while let Some(&vertex) = piece.get(visited) {
            piece.extend(neighbours.remove(&key(vertex)).unwrap_or_default());
            visited += 1;
        }
        if piece.iter().all(|&[x, y]| interior[0].contains(x) && interior[1].contains(y)) {
            on_bodies.extend(piece);
        }
    }
    (!on_bodies.is_empty()).then(|| bounds(on_bodies))
}

/// The mean velocity over the mean speed: near a unit vector in a stream, near zero in a closed vessel.
fn flow_direction(snapshot: &Snapshot) -> Point {
    let velocities = || snapshot.velocity.iter().flatten();
    let speed: f64 = velocities().map(|[u, v, _]| u.hypot(*v)).sum();
    [0, 1].map(|axis| {
        let component = velocities().map(|velocity| velocity[axis]).sum::<f64>() / speed;
        if component.is_finite() { component } else { 0.0 }
    })
}
