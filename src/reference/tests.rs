use super::{Kernel, Trial};
use crate::case::Scheme;
use crate::element::lattice_points;
use crate::parallel::Part;
use crate::simd::{Lane, Packet, Pair};

const SCHEMES: [Scheme; 2] = [Scheme::Published, Scheme::DivergenceFree];

/// Gives every triangle quadratic nodes, so that it takes the curved path.
fn as_curved(part: &mut Part) {
    for cell in &mut part.cells {
        cell.triangle.curved = Some(lattice_points(2).map(|point| cell.triangle.map(point)).collect());
    }
}

#[test]
fn every_kernel_equals_its_plain_version_at_every_degree_on_both_paths() {
    for (degree, scheme) in (0..=10).flat_map(|degree| SCHEMES.map(|scheme| (degree, scheme))) {
        for (path, prepare) in [("straight", (|_| {}) as fn(&mut Part)), ("curved", as_curved)] {
            // Not a whole number of batches.
            let mut trial = Trial::new(scheme, degree, 14, prepare).unwrap();
            for kernel in Kernel::ALL {
                let discrepancy = trial.discrepancy(kernel);
                assert!(discrepancy < 1e-11, "{kernel:?}, degree {degree}, {scheme:?}, {path}: {discrepancy:e}");
            }
        }
    }
}

#[test]
fn the_mass_solve_inverts_the_mass_on_both_paths() {
    let mut random = fastrand::Rng::with_seed(2);
    for (degree, prepare) in (0..=10).flat_map(|degree| [(degree, (|_| {}) as fn(&mut Part)), (degree, as_curved)]) {
        let problem = Trial::new(Scheme::DivergenceFree, degree, 16, prepare).unwrap().problem;
        let (mut velocity, mut dual) = (problem.space.velocity_field(), problem.space.velocity_field());
        Pair::lanes_mut(&mut velocity).fill_with(|| Lane(std::array::from_fn(|_| random.f64())));
        problem.space.sum_edges(&mut velocity);
        let mass = &problem.instant(0.0).unwrap().frame.mass;
        mass.multiply_field(&velocity, &mut dual);
        mass.solve(&mut dual);
        assert!(
            dual.iter().zip(&velocity).all(|(&a, &b)| (a - b).norm().0.iter().all(|&error| error < 1e-11)),
            "degree {degree}"
        );
    }
}
