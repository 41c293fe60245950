use super::point::sum;
use super::raw::RawMesh;
use super::shape::{Figure, Shape};
use super::*;
use crate::element::{gmsh_lattice, position};

fn rectangle(width: f64, triangles: usize) -> Rectangle {
    Rectangle { x: [-0.3, width - 0.3], y: [0.1, 1.1], triangles }
}

fn single_cell(shape: Shape, nodes: &[[f64; 2]]) -> Result<Mesh> {
    let mut raw = RawMesh { nodes: nodes.iter().map(|&[x, y]| [x, y, 0.0]).collect(), ..RawMesh::default() };
    raw.add_cell(shape, &(0..nodes.len() as u32).collect::<Vec<_>>());
    assemble::assemble(raw)
}

pub(super) fn pair_groups(mesh: &mut Mesh, first: usize, second: usize) -> Result<(), String> {
    let [first, second] = [first, second].map(|group| mesh.groups[group].sides.clone());
    mesh.pair(&first, &second)
}

/// Neighbours must name each other and trace one side, up to a translation: triangles in opposite directions.
pub(super) fn assert_conforming(mesh: &Mesh) {
    assert_conforming_within(mesh, 1e-14);
}

pub(super) fn assert_conforming_within(mesh: &Mesh, tolerance: f64) {
    let cells = mesh.clone().align().unwrap();
    for (index, here) in cells.iter().enumerate() {
        for (own, &across) in here.sides.iter().enumerate() {
            let Side::Interior { cell, side, periodic, mark } = across else { continue };
            let (there, side) = (&cells[cell as usize], usize::from(side));
            assert_eq!(there.sides[side], Side::Interior { cell: index as u32, side: own as u8, periodic, mark });
            let offset = difference(there.side_centre(side), here.side_centre(own));
            assert_eq!(periodic, norm(offset) > tolerance);
            for s in [0.0, 0.3] {
                let [own_point, other] =
                    if mesh.dimension == 2 { [[s, 0.0, 0.0], [1.0 - s, 0.0, 0.0]] } else { [[s, 0.1, 0.0]; 2] };
                assert!(
                    distance(sum(here.side_point(own, own_point), offset), there.side_point(side, other)) < tolerance
                );
            }
        }
    }
}

#[test]
fn a_curved_cell_reproduces_a_polynomial_map() {
    for (dimension, order) in (2..=6).flat_map(|order| [(2, order), (3, order)]) {
        let map = |[xi, eta, zeta]: Point| [2.0 * xi, eta + 0.1 * xi.powi(order) + 0.2 * xi * eta, zeta];
        let cell = Simplex::interpolating(dimension, order as usize, map);
        let at = [0.3, 0.2, 0.1 * (dimension - 2) as f64];
        assert_eq!(cell.order(), order as usize);
        assert!(distance(cell.map(at), map(at)) < 1e-14 && distance(cell.invert(map(at)).unwrap(), at) < 1e-12);
        let [x, y, _] = cell.jacobian(at);
        let slope = 0.1 * f64::from(order) * 0.3_f64.powi(order - 1) + 0.04;
        assert!(distance(x, [2.0, slope, 0.0]) + distance(y, [0.0, 1.06, 0.0]) < 1e-13);
        assert!((cell.volume() - [1.0 + 0.4 / 6.0, 0.35][dimension - 2]).abs() < 1e-14);
        assert_eq!(cell.tangled_at(), None);
        assert_eq!(
            Simplex::interpolating(dimension, order as usize, |[xi, eta, zeta]| [xi + 1e6, eta / 3.0, zeta]).curved,
            None
        );
    }
}

#[test]
fn the_box_is_filled_and_can_be_periodic() {
    for (length, tetrahedra) in
        [6, 12, 48, 200, 3000].into_iter().flat_map(|count| [0.2, 1.0, 4.0].map(|length| (length, count)))
    {
        let mut mesh =
            Mesh::cuboid(&Cuboid { extents: [[-0.1, length - 0.1], [0.0, 1.0], [2.0, 3.0]], tetrahedra }).unwrap();
        assert!((mesh.description().volume / length - 1.0).abs() < 1e-12 && mesh.untagged_sides().is_empty());
        assert!(tetrahedra < 200 || (mesh.cells.len() as f64 / tetrahedra as f64 - 1.0).abs() < 0.15);
        (0..3).for_each(|axis| pair_groups(&mut mesh, 2 * axis, 2 * axis + 1).unwrap());
        assert!((0..mesh.boundary.len()).all(|side| mesh.is_periodic(side)));
        assert_conforming(&mesh);
    }
}

/// Each brick of a block is a hexahedron, two prisms or six pyramids, at random, and the block is turned at random.
#[test]
fn hexahedra_prisms_and_pyramids_split_conformingly() {
    const CORNERS: [[u32; 3]; 8] =
        [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]];
    const FACES: [[usize; 4]; 6] = [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]];
    let mut random = fastrand::Rng::with_seed(3);
    for _ in 0..20 {
        let axes: [Point; 3] = std::array::from_fn(|_| std::array::from_fn(|_| random.f64() - 0.5));
        let place = |index: Point| axes.map(|axis| dot(axis, index));
        let nodes = (0..32).map(|node| place([node % 4, node / 4 % 4, node / 16].map(f64::from))).collect();
        let mut raw = RawMesh { nodes, ..RawMesh::default() };
        for (i, j) in (0..9).map(|brick| (brick % 3, brick / 3)) {
            let brick = CORNERS.map(|[a, b, c]| i + a + 4 * (j + b) + 16 * c);
            match random.usize(..3) {
                0 => raw.add_cell(Shape::straight(Figure::Hexahedron), &brick),
                1 => {
                    for half in [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]] {
                        raw.add_cell(Shape::straight(Figure::Prism), &half.map(|corner| brick[corner]));
                    }
                }
                _ => {
                    raw.nodes.push(place([f64::from(i) + 0.5, f64::from(j) + 0.5, 0.5]));
                    for [a, b, c, d] in FACES.map(|face| face.map(|corner| brick[corner])) {
                        raw.add_cell(Shape::straight(Figure::Pyramid), &[a, b, c, d, raw.nodes.len() as u32 - 1]);
                    }
                }
            }
        }
        let (mesh, volume) = (assemble::assemble(raw).unwrap(), 9.0 * dot(axes[0], cross(axes[1], axes[2])).abs());
        assert!((mesh.description().volume / volume - 1.0).abs() < 1e-10);
        assert_eq!(mesh.boundary.len(), 2 * (2 * 9 + 4 * 3));
        assert_conforming(&mesh);
    }
}

#[test]
fn a_flat_tetrahedron_is_refused_with_its_place() {
    let nodes = gmsh_lattice(3, 2).into_iter().map(position).map(|[x, y, z]| [x + 0.3 * z, y + 0.3 * z, 0.0]).collect();
    let mut raw = RawMesh { nodes, ..RawMesh::default() };
    raw.add_cell(Shape { order: 2, ..Shape::straight(Figure::Tetrahedron) }, &(0..10).collect::<Vec<_>>());
    let error = assemble::assemble(raw).unwrap_err().to_string();
    assert!(error.contains("(0.3, 0.3, 0) has zero volume"), "{error}");
}

#[test]
fn a_lone_tangled_triangle_loses_only_some_of_its_curve() {
    let nodes = [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [0.5, 0.4], [0.5, 0.5], [0.0, 0.5]];
    let mut mesh = single_cell(Shape { order: 2, ..Shape::TRIANGLE }, &nodes).unwrap();
    mesh.untangle(2).unwrap();
    // It is valid up to a bulge of a quarter.
    assert!((0.15..0.25).contains(&mesh.cells[0].side_centre(0)[1]) && mesh.cells[0].tangled_at().is_none());
    assert!(mesh.notices[0].contains("less curved in 1 triangles"), "{:?}", mesh.notices);
}

#[test]
fn quadrilaterals_split_along_a_valid_diagonal() {
    let dart = single_cell(Shape::QUADRILATERAL, &[[0.0, 0.0], [1.0, 0.5], [2.0, 0.0], [1.0, 2.0]]).unwrap();
    assert_eq!(dart.description().volume, 1.5);

    let serendipity = Shape { figure: Figure::Quadrilateral, order: 2, complete: false };
    let trapezium = [[0.0, 0.0], [4.0, 0.0], [3.0, 1.0], [1.0, 1.0], [2.0, 0.0], [3.5, 0.5], [2.0, 1.0], [0.5, 0.5]];
    assert_eq!(single_cell(serendipity, &trapezium).unwrap().description().curved_cells, 0);

    // A straight diagonal would leave this thin, bent cell.
    let layer = [[0.0, 0.0], [0.0, 0.01], [1.0, 0.01], [1.0, 0.0], [0.0, 0.005], [0.5, 0.11], [1.0, 0.005], [0.5, 0.1]];
    let mesh = single_cell(serendipity, &layer).unwrap();
    assert!((mesh.description().volume - 0.01).abs() < 1e-15);
    assert_conforming(&mesh);
}

#[test]
fn the_rectangle_has_the_count_asked_for_and_can_be_periodic() {
    for (width, triangles) in (2..200).chain([1000, 20_000]).flat_map(|count| [0.01, 1.0, 6.0].map(|w| (w, count))) {
        let mut mesh = Mesh::rectangle(&rectangle(width, triangles)).unwrap();
        let description = mesh.description();
        assert_eq!(description.cells, triangles.next_multiple_of(2));
        assert!((description.volume / width - 1.0).abs() < 1e-12);
        if width >= 1.0 && triangles >= 30 {
            assert!(description.quality.min_angle_degrees > 25.0, "{width}, {triangles}: {description}");
        }
        assert_eq!(mesh.midpoint(mesh.groups[0].sides[0])[0], -0.3);
        assert_eq!(mesh.midpoint(mesh.groups[2].sides[0])[1], 0.1);
        pair_groups(&mut mesh, 0, 1).unwrap();
        pair_groups(&mut mesh, 3, 2).unwrap();
        assert!((0..mesh.boundary.len()).all(|edge| mesh.is_periodic(edge)));
        assert_conforming(&mesh);
    }
}

#[test]
fn nearly_matching_curved_sides_are_snapped() {
    let mut mesh = Mesh::rectangle(&rectangle(1.0, 40)).unwrap();
    let bend = |[x, y, z]: Point| [x + 0.1 * y * y + 1e-6 * x * y * y, y + 1e-6 * x * y, z];
    mesh.nodes = mesh.nodes.iter().copied().map(bend).collect();
    for cell in &mut mesh.cells {
        *cell = Simplex {
            sides: cell.sides.clone(),
            ..Simplex::interpolating(2, 3, |reference| bend(cell.map(reference)))
        };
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

/// Tetrahedra of a wall layer on a unit cylinder, which bend by up to a hundred times their height.
#[test]
fn every_point_of_a_thin_curved_cell_is_found() {
    let mut random = fastrand::Rng::with_seed(2);
    for (order, height) in [(2, 1e-4), (3, 1e-2), (4, 1e-4), (6, 1e-3)] {
        for _ in 0..50 {
            let mut corners = [[0.0, 0.0, 0.0], [0.25, 0.0, 0.0], [0.1, 0.25, 0.0], [0.1, 0.25, height]];
            random.shuffle(&mut corners);
            let cell = Simplex::interpolating(3, order, |at| {
                let [angle, along, out] = crate::element::blend(corners, at);
                [along, (1.0 + out) * angle.cos(), (1.0 + out) * angle.sin()]
            });
            let weights = [(); 4].map(|()| random.f64().powi(4));
            let at = [1, 2, 3].map(|axis| weights[axis] / weights.iter().sum::<f64>());
            let found = cell.invert(cell.map(at));
            assert!(found.is_some_and(|found| distance(found, at) < 1e-8), "order {order}: {found:?} for {at:?}");
        }
    }
}
