use super::*;

fn gram(values: &Mat<f64>, rule: &TriangleRule) -> Mat<f64> {
    values.transpose() * weighted(values.as_ref(), &rule.weights)
}

#[test]
fn triangle_rules_integrate_monomials() {
    let factorial = |n: usize| (1..=n).map(|k| k as f64).product::<f64>();
    for degree in 0..=32 {
        let rule = TriangleRule::exact_for(degree);
        for a in 0..=degree {
            let b = degree - a;
            let terms = rule.points.iter().zip(&rule.weights);
            let sum: f64 = terms.map(|([x, y], w)| w * x.powi(a as i32) * y.powi(b as i32)).sum();
            let exact = factorial(a) * factorial(b) / factorial(degree + 2);
            assert!((sum / exact - 1.0).abs() < 1e-12, "x^{a} y^{b}");
        }
    }
}

#[test]
fn both_bases_have_their_diagonal_mass() {
    for degree in 0..=10 {
        let (rule, count) = (TriangleRule::exact_for(2 * degree), mode_count(degree));
        let identity = Mat::<f64>::identity(count, count);
        assert!((gram(&modal_basis(degree, &rule.points).values, &rule) - &identity).norm_max() < 1e-13);
        let expected = weighted(identity.as_ref(), &dual_mass(degree));
        assert!((gram(&dual_basis(degree, &rule.points).values, &rule) - expected).norm_max() < 1e-13);
    }
}

#[test]
fn only_edge_functions_have_a_trace() {
    for degree in 0..=10 {
        let element = Element::new(degree);
        let values = dual_basis(degree, &element.edge_points()).values;
        let traces = legendre(degree, &element.edge_rule.points);
        assert!((values.subcols(0, degree + 1) - traces).norm_max() < 1e-13);
        assert_eq!(values.subcols(degree + 1, element.inner_modes).norm_max(), 0.0);
    }
}

#[test]
fn derivatives_match_differences() {
    let mut random = fastrand::Rng::with_seed(1);
    for basis in [modal_basis, dual_basis, lagrange_basis] {
        for degree in 1..=6 {
            let ([x, y], h) = ([0.5 * random.f64(), 0.5 * random.f64()], 1e-6);
            let table = basis(degree, &[[x, y], [x + h, y], [x - h, y], [x, y + h], [x, y - h]]);
            for mode in 0..mode_count(degree) {
                let slope = |row: usize| (table.values[(row, mode)] - table.values[(row + 1, mode)]) / (2.0 * h);
                assert!((slope(1) - table.d_xi[(0, mode)]).abs() < 1e-6);
                assert!((slope(3) - table.d_eta[(0, mode)]).abs() < 1e-6);
            }
        }
    }
}

#[test]
fn sub_coordinates_round_trip() {
    for side in 0..3 {
        let [xi, eta] = to_sub(side, from_sub(side, [0.3, 0.45]));
        assert!((xi - 0.3).abs() + (eta - 0.45).abs() < 1e-15);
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
    assert_eq!(vtk_lattice(3), expected);
}
