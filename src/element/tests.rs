use super::*;

fn elements() -> impl Iterator<Item = Element> {
    (0..=10).map(|degree| Element::new(2, degree)).chain((1..=6).map(|degree| Element::new(3, degree)))
}

/// How far the functions are from being orthogonal, with these masses.
fn mass_error(values: &Mat<f64>, rule: &Rule, masses: &[f64]) -> f64 {
    let expected = weighted(Mat::<f64>::identity(masses.len(), masses.len()).as_ref(), masses);
    (values.transpose() * weighted(values.as_ref(), &rule.weights) - expected).norm_max()
}

#[test]
fn rules_integrate_monomials() {
    let factorial = |n: usize| (1..=n).map(|k| k as f64).product::<f64>();
    for (dimension, degree) in (0..=32).map(|degree| (2, degree)).chain((0..=17).map(|degree| (3, degree))) {
        let rule = Rule::exact_for(dimension, degree);
        for [_, powers @ ..] in lattice(dimension, degree).filter(|node| node[0] == 0) {
            let monomial =
                |point: &Reference| (0..3).map(|axis| point[axis].powi(powers[axis] as i32)).product::<f64>();
            let sum: f64 = rule.points.iter().zip(&rule.weights).map(|(point, weight)| weight * monomial(point)).sum();
            let exact = powers.map(factorial).iter().product::<f64>() / factorial(degree + dimension);
            assert!((sum / exact - 1.0).abs() < 1e-12, "{powers:?}");
        }
    }
}

#[test]
fn every_basis_has_its_diagonal_mass() {
    for element @ Element { degree, modes, side_modes, .. } in elements() {
        let (rule, side_masses) = (element.rule(2 * degree), (0..side_modes).map(|mode| element.side_mass(mode)));
        assert!(mass_error(&element.modal_basis(degree, &rule.points).values, &rule, &vec![1.0; modes]) < 1e-13);
        assert!(mass_error(&element.dual_basis(&rule.points).values, &rule, &element.dual_mass()) < 1e-13);
        assert!(mass_error(&element.side_values(degree), &element.side_rule, &side_masses.collect::<Vec<_>>()) < 1e-13);
    }
}

#[test]
fn only_side_functions_have_a_trace() {
    for element in elements() {
        let values = element.dual_basis(&element.side_rule.points).values;
        assert!((values.subcols(0, element.side_modes) - element.side_values(element.degree)).norm_max() < 1e-12);
        assert_eq!(values.subcols(element.side_modes, element.inner_modes).norm_max(), 0.0);
    }
}

#[test]
fn derivatives_match_differences() {
    let mut random = fastrand::Rng::with_seed(1);
    for basis in [modal_basis, dual_basis, lagrange_basis] {
        for (dimension, degree, axis) in (1..=6).flat_map(|n| [(2, n, 0), (2, n, 1), (3, n, 0), (3, n, 1), (3, n, 2)]) {
            let (point, h): (Reference, _) =
                (std::array::from_fn(|k| 0.3 * random.f64() * f64::from(k < dimension)), 1e-6);
            let moved = |shift: f64| std::array::from_fn(|k| point[k] + shift * f64::from(k == axis));
            let Table { values, slopes } = basis(dimension, degree, &[0.0, h, -h].map(moved));
            assert!(((values.row(1) - values.row(2)) / (2.0 * h) - slopes[axis].row(0)).norm_max() < 1e-6);
        }
    }
}

#[test]
fn sub_cells_meet_along_their_dual_faces() {
    let gap = |a: Reference, b: Reference| (0..3).map(|axis| (a[axis] - b[axis]).abs()).sum::<f64>();
    for element @ Element { dimension, .. } in [2, 3].map(|dimension| Element::new(dimension, 1)) {
        let mut seen = std::collections::HashSet::new();
        for pair in dual_faces(dimension) {
            let [first, second] = pair.map(|SubFace { side, face }| {
                assert!(seen.insert((side, face)));
                let own = element.on_face(face, &element.side_rule.points)[1];
                assert!(gap(to_sub(dimension, side, from_sub(dimension, side, own)), own) < 1e-15);
                from_sub(dimension, side, own)
            });
            assert!(gap(first, second) < 1e-15);
        }
        assert_eq!(seen.len(), dimension * (dimension + 1));
    }
}

#[test]
fn two_radau_nodes_give_the_published_tableau() {
    let expected = faer::mat![[5.0 / 12.0, -1.0 / 12.0], [0.75, 0.25]];
    assert!((Radau::new(1).matrix - expected).norm_max() < 1e-15);
}

#[test]
fn cubic_nodes_are_in_vtk_order() {
    let expected = [[0, 0], [3, 0], [0, 3], [1, 0], [2, 0], [2, 1], [1, 2], [0, 2], [0, 1], [1, 1]];
    assert!(vtk_lattice(2, 3).into_iter().map(|[_, i, j, _]| [i, j]).eq(expected));
}
