//! Finds the buoyancy of a level that no pressure can hold.
//!
//! Without a `reference`, buoyancy acts on a scalar's whole value. Between walls the pressure takes up that of its level.
//! But where the pressure is given, or periodic, the level drives a flow, as if the fluid outside were at zero.

use super::Problem;
use super::datum::{SHARES, range, spread};
use super::mean_flow::periodic_directions;
use super::source::ForceTerms;
use crate::case::{Case, Condition, Scalar};
use crate::element::LineRule;
use crate::mesh::{Point, difference, dot, mix, norm};
use crate::simd::LANES;
use crate::space::Space;
use crate::text::toml_key;

/// Of the level's own force or head.
const ROUND_OFF: f64 = 1e-6;

/// The force of one scalar's level, and all forces with and without it.
struct Forces {
    level: ForceTerms,
    with: ForceTerms,
    without: ForceTerms,
}

impl<const D: usize> Problem<D> {
    /// A warning for each such scalar. It is collective.
    pub fn unbalanced_levels(&self, case: &Case) -> Vec<String> {
        let times = SHARES.map(|share| share * case.time.map_or(0.0, |time| time.end));
        let warning = |(index, scalar): (usize, &Scalar)| {
            let level = scalar.force_of_level().filter(|_| scalar.reference.is_none())?;
            let others = self.scalars[..index].iter().chain(&self.scalars[index + 1..]);
            let forces = Forces {
                level: ForceTerms(vec![level]),
                with: ForceTerms::of(case, &self.scalars),
                without: ForceTerms::of(case, others),
            };
            let place = times.iter().find_map(|&time| {
                let periodic =
                    || self.drives_along_a_period(&forces, time).then(|| "between the periodic sides".into());
                open_sides(&self.space, case, &forces, time).or_else(periodic)
            })?;
            let Scalar { origin, name, level, .. } = scalar;
            Some(format!(
                "{origin}: the buoyancy acts on the whole of `{name}`, whose level is {level}. The pressure {place} does \
                 not balance that, so the level drives a flow of its own. Add reference = {level}, or the value of the \
                 fluid outside, under [scalar.{}]; reference = 0 keeps it as it is",
                toml_key(name)
            ))
        };
        self.scalars.iter().enumerate().filter_map(warning).collect()
    }

    fn drives_along_a_period(&self, forces: &Forces, time: f64) -> bool {
        let total = |terms: &ForceTerms| {
            let at_centres = self.space.cells.iter().map(|cell| terms.at(cell.simplex.centre(), time));
            self.space.world.sum(at_centres.fold([0.0; 3], |sum, force| [0, 1, 2].map(|axis| sum[axis] + force[axis])))
        };
        let [level, with, without] = [&forces.level, &forces.with, &forces.without].map(total);
        let grows = |period: Point| dot(with, period).abs() > dot(without, period).abs() + ROUND_OFF * norm(level);
        self.mean_flow.is_none() && periodic_directions(self.geometry_at_rest()).into_iter().any(grows)
    }
}

/// Those on which the level takes the given pressure further from the hydrostatic one: along each, or else between them.
fn open_sides(space: &Space, case: &Case, forces: &Forces, time: f64) -> Option<String> {
    let given = |boundary: usize| match &case.boundaries[boundary].condition {
        Condition::Outflow(given) | Condition::Pressure(given) => Some(given),
        _ => None,
    };
    let (world, rule, mut corners) = (space.world, LineRule::exact_for(7), Vec::new());
    for side in &space.boundary_sides {
        let (boundary, cell) = (space.patches[side.patch].boundary, &space.cells[side.batch * LANES + side.lane]);
        let Some(given) = given(boundary) else { continue };
        corners.extend(cell.simplex.side_corners(side.side).into_iter().map(|at| (boundary, at, given.eval(at, time))));
    }
    let is_unbalanced = |sides: &[usize]| {
        let own = || corners.iter().filter(|(boundary, ..)| sides.contains(boundary));
        let base = [0, 1, 2].map(|axis| range(world, own().map(|(_, at, _)| at[axis]))[0]);
        let head = |terms: &ForceTerms, to: Point| -> f64 {
            let slope = |share: f64| dot(terms.at(mix(base, to, share), time), difference(to, base));
            rule.points.iter().zip(&rule.weights).map(|(&share, weight)| weight * slope(share)).sum()
        };
        let misfit = |terms| spread(range(world, own().map(|&(_, at, given)| given - head(terms, at))));
        let heads = own().map(|&(_, at, _)| norm(forces.level.at(at, time)) * norm(difference(at, base)));
        misfit(&forces.with) > misfit(&forces.without) + ROUND_OFF * range(world, heads)[1].max(0.0)
    };
    let open: Vec<usize> = (0..case.boundaries.len()).filter(|&boundary| given(boundary).is_some()).collect();
    let mut guilty: Vec<usize> = open.iter().copied().filter(|&side| is_unbalanced(&[side])).collect();
    if guilty.is_empty() && is_unbalanced(&open) {
        guilty = open;
    }
    let names: Vec<String> = guilty.iter().map(|&side| format!("`{}`", case.boundaries[side].name)).collect();
    (!names.is_empty()).then(|| format!("that is given on {}", names.join(" and ")))
}
