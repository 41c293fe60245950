use super::{Kernel, Trial};
use crate::case::Scheme;
use crate::element::lattice_points;
use crate::parallel::Part;
use crate::simd::{Lane, Packet, Vector};

/// Gives every cell quadratic nodes, so that it takes the curved path.
fn as_curved(part: &mut Part) {
    for cell in &mut part.cells {
        cell.simplex.curved = Some(lattice_points(part.dimension, 2).map(|point| cell.simplex.map(point)).collect());
    }
}

/// The cells are not a whole number of batches.
fn check_kernels<const D: usize>(scheme: Scheme, degree: usize) {
    for (path, prepare) in [("straight", (|_| {}) as fn(&mut Part)), ("curved", as_curved)] {
        let mut trial = Trial::<D>::new(scheme, degree, [14, 12][D - 2], prepare).unwrap();
        for kernel in Kernel::ALL {
            let discrepancy = trial.discrepancy(kernel);
            assert!(discrepancy < 1e-11, "{kernel:?}, {D}D, degree {degree}, {scheme:?}, {path}: {discrepancy:e}");
        }
    }
}

#[test]
fn every_kernel_equals_its_plain_version_at_every_degree_on_both_paths() {
    for degree in 0..=10 {
        check_kernels::<2>(Scheme::Published, degree);
        check_kernels::<2>(Scheme::DivergenceFree, degree);
    }
    (1..=6).for_each(|degree| check_kernels::<3>(Scheme::DivergenceFree, degree));
}

fn check_mass_solve<const D: usize>(degree: usize) {
    let mut random = fastrand::Rng::with_seed(2);
    for prepare in [(|_| {}) as fn(&mut Part), as_curved] {
        let problem = Trial::<D>::new(Scheme::DivergenceFree, degree, [16, 48][D - 2], prepare).unwrap().problem;
        let [mut velocity, mut dual] = [(); 2].map(|()| problem.space.velocity_field::<D>());
        Vector::lanes_mut(&mut velocity).fill_with(|| Lane(std::array::from_fn(|_| random.f64())));
        problem.space.sum_facets(&mut velocity);
        let mass = &problem.instant(0.0).unwrap().frame.mass;
        mass.multiply_field(&velocity, &mut dual);
        mass.solve(&mut dual);
        assert!(dual.iter().zip(&velocity).all(|(&a, &b)| (a - b).norm().largest() < 1e-11), "{D}D, degree {degree}");
    }
}

#[test]
fn the_mass_solve_inverts_the_mass_on_both_paths() {
    (0..=10).for_each(check_mass_solve::<2>);
    (1..=6).for_each(check_mass_solve::<3>);
}
