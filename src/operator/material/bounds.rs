//! The range that a viscosity is likely to have, before the flow is known. It only guides the choice of solvers, and
//! the way to a steady state.

use crate::case::{Case, Scalar};
use crate::formula::Variable;
use crate::operator::datum::{SHARES, range, range_of_data};
use crate::space::Space;

/// Per second, from a settling suspension to a spray.
const SHEAR_RATES: [f64; 4] = [1e-3, 1.0, 1e3, 1e6];
/// About how many cells are looked at. They are chosen alike on any partition.
const SAMPLES: u64 = 1000;

/// The least and the largest. It is collective.
pub fn viscosities(space: &Space, case: &Case) -> [f64; 2] {
    let (formula, end) = (&case.fluid.viscosity, case.time.map_or(0.0, |time| time.end));
    if let Some(viscosity) = formula.as_constant() {
        return [viscosity; 2];
    }
    let ends =
        |scalar: &Scalar| Some(range_of_data(space, scalar, end)).filter(|[low, high]| low <= high).unwrap_or([0.0; 2]);
    let scalars: Vec<[f64; 2]> = case.scalars.iter().map(ends).collect();
    let cells = space.cells.iter().filter(|cell| cell.id % space.total.div_ceil(SAMPLES) == 0);
    let states = cells.flat_map(|cell| SHARES.map(|share| (cell.simplex.centre(), share * end)));
    let values = states.flat_map(|(point, time)| {
        formula.values::<{ 2 * SHEAR_RATES.len() }>(|variable| {
            std::array::from_fn(|index| match variable {
                Variable::Axis(axis) => point[axis],
                Variable::Time => time,
                Variable::ShearRate => SHEAR_RATES[index / 2],
                Variable::Scalar(scalar) => scalars[scalar][index % 2],
            })
        })
    });
    Some(range(space.world, values.filter(|&value| value > 0.0))).filter(|[low, high]| low <= high).unwrap_or([1.0; 2])
}
