use super::cell::Shape;
use super::point::{difference, distance, sum};
use super::raw::RawMesh;
use super::*;

const SIDES: [Side; 3] = [Side::Boundary { patch: 0 }; 3];

fn rectangle(width: f64, triangles: usize) -> Rectangle {
    Rectangle { x: [-0.3, width - 0.3], y: [0.1, 1.1], triangles }
}

fn single_cell(shape: Shape, nodes: &[Point]) -> Result<Mesh> {
    let mut raw = RawMesh { nodes: nodes.iter().map(|&[x, y]| [x, y, 0.0]).collect(), ..RawMesh::default() };
    raw.add_cell(shape, &(0..nodes.len() as u32).collect::<Vec<_>>());
    assemble::assemble(raw)
}

fn pair_groups(mesh: &mut Mesh, first: usize, second: usize) -> Result<(), String> {
    let [first, second] = [first, second].map(|group| mesh.groups[group].edges.clone());
    mesh.pair(&first, &second)
}

/// Neighbours must name each other and trace one curve in opposite directions, up to a translation.
fn assert_conforming(mesh: &Mesh) {
    for (index, here) in mesh.triangles.iter().enumerate() {
        for (own, across) in here.sides.into_iter().enumerate() {
            let Side::Interior { triangle, side, periodic } = across else { continue };
            let (there, side) = (&mesh.triangles[triangle as usize], usize::from(side));
            assert_eq!(there.sides[side], Side::Interior { triangle: index as u64, side: own as u8, periodic });
            let offset = difference(there.side_point(side, 1.0), here.side_point(own, 0.0));
            assert_eq!(periodic, offset != [0.0; 2]);
            for s in [0.3, 1.0] {
                assert!(distance(sum(here.side_point(own, s), offset), there.side_point(side, 1.0 - s)) < 1e-14);
            }
        }
    }
}

#[test]
fn a_curved_triangle_reproduces_a_polynomial_map() {
    for order in 2..=6 {
        let map = |[xi, eta]: Point| [2.0 * xi, eta + 0.1 * xi.powi(order) + 0.2 * xi * eta];
        let triangle = Triangle::interpolating(order as usize, SIDES, map);
        assert_eq!(triangle.order(), order as usize);
        assert!(distance(triangle.map([0.3, 0.2]), map([0.3, 0.2])) < 1e-14);
        let [x, y] = triangle.jacobian([0.3, 0.2]);
        let slope = 0.1 * f64::from(order) * 0.3_f64.powi(order - 1) + 0.04;
        assert!(distance(x, [2.0, 0.0]) + distance(y, [slope, 1.06]) < 1e-13);
        assert!((triangle.area() - (1.0 + 0.4 / 6.0)).abs() < 1e-14);
        assert_eq!(triangle.tangled_at(), None);
        assert_eq!(Triangle::interpolating(order as usize, SIDES, |[xi, eta]| [xi + 1e6, eta / 3.0]).curved, None);
    }
}

#[test]
fn a_tangled_triangle_is_refused_with_its_place() {
    let nodes = [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [0.5, 0.4], [0.5, 0.5], [0.0, 0.5]];
    let error = single_cell(Shape { order: 2, ..Shape::TRIANGLE }, &nodes).unwrap_err();
    assert!(error.to_string().contains("the element at (") && error.to_string().contains("tangled"));
}

#[test]
fn quadrilaterals_split_along_a_valid_diagonal() {
    let dart = single_cell(Shape::QUADRILATERAL, &[[0.0, 0.0], [1.0, 0.5], [2.0, 0.0], [1.0, 2.0]]).unwrap();
    assert_eq!(dart.description().area, 1.5);

    let serendipity = Shape { corners: 4, order: 2, complete: false };
    let trapezium = [[0.0, 0.0], [4.0, 0.0], [3.0, 1.0], [1.0, 1.0], [2.0, 0.0], [3.5, 0.5], [2.0, 1.0], [0.5, 0.5]];
    assert_eq!(single_cell(serendipity, &trapezium).unwrap().description().curved_triangles, 0);

    // A straight diagonal would leave this thin, bent cell.
    let layer = [[0.0, 0.0], [0.0, 0.01], [1.0, 0.01], [1.0, 0.0], [0.0, 0.005], [0.5, 0.11], [1.0, 0.005], [0.5, 0.1]];
    let mesh = single_cell(serendipity, &layer).unwrap();
    assert!((mesh.description().area - 0.01).abs() < 1e-15);
    assert_conforming(&mesh);
}

#[test]
fn the_rectangle_has_the_count_asked_for_and_can_be_periodic() {
    for (width, triangles) in (2..200).chain([1000, 20_000]).flat_map(|count| [0.01, 1.0, 6.0].map(|w| (w, count))) {
        let mut mesh = Mesh::rectangle(&rectangle(width, triangles)).unwrap();
        let description = mesh.description();
        assert_eq!(description.triangles, triangles.next_multiple_of(2));
        assert!((description.area / width - 1.0).abs() < 1e-12);
        if width >= 1.0 && triangles >= 30 {
            assert!(description.quality.min_angle_degrees > 25.0, "{width}, {triangles}: {description}");
        }
        assert_eq!(mesh.midpoint(mesh.groups[0].edges[0])[0], -0.3);
        assert_eq!(mesh.midpoint(mesh.groups[2].edges[0])[1], 0.1);
        pair_groups(&mut mesh, 0, 1).unwrap();
        pair_groups(&mut mesh, 3, 2).unwrap();
        assert!((0..mesh.boundary.len()).all(|edge| mesh.is_periodic(edge)));
        assert_conforming(&mesh);
    }
}

#[test]
fn nearly_matching_curved_sides_are_snapped() {
    let mut mesh = Mesh::rectangle(&rectangle(1.0, 40)).unwrap();
    let bend = |[x, y]: Point| [x + 0.1 * y * y + 1e-6 * x * y * y, y + 1e-6 * x * y];
    mesh.nodes = mesh.nodes.iter().copied().map(bend).collect();
    for triangle in &mut mesh.triangles {
        *triangle = Triangle::interpolating(3, triangle.sides, |reference| bend(triangle.map(reference)));
    }
    pair_groups(&mut mesh, 0, 1).unwrap();
    assert_conforming(&mesh);
}

#[test]
fn sides_that_are_not_translates_are_refused() {
    let mut square = Mesh::rectangle(&rectangle(1.0, 2)).unwrap();
    assert!(pair_groups(&mut square, 0, 2).unwrap_err().contains("no partner"));
    let mut long = Mesh::rectangle(&rectangle(6.0, 100)).unwrap();
    assert!(pair_groups(&mut long, 0, 2).unwrap_err().contains("edges"));
}
