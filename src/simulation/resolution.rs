//! Whether the mesh resolves the last flow: the summary's `error_estimate`, and the warnings that follow from it.

use super::openings::{advice_on, inlet_by_pressure};
use crate::case::Case;
use crate::mesh::show;
use crate::monitor::{ErrorEstimate, Indicator, WallSet};
use crate::operator::{Instant, Level, Problem, size_of_data};
use crate::space::Flow;
use serde_json::{Value, json};

/// A wall's flux is far more accurate than the gradient there, which may be off by this many times the limit.
const WALL_ALLOWANCE: f64 = 10.0;
/// The error of convection adds up only along a wall layer, a jet or a front. Round a body the flow carries it off.
const CONVECTION_ALLOWANCE: f64 = 3.0;

#[derive(Default)]
pub struct Resolution {
    pub estimates: Value,
    pub warnings: Vec<String>,
}

impl Resolution {
    /// Every rank must call it.
    pub fn measure<const D: usize>(case: &Case, problem: &Problem<D>, instant: &Instant<D>, flow: &Flow<D>) -> Self {
        let (geometry, mut resolution) = (&instant.frame.geometry, Self::default());
        let walls = WallSet::new(&geometry.space, 0.0, |patch| case.boundaries[patch.boundary].condition.is_wall());
        for (field, ErrorEstimate { l2, gradient, convection, worst_at }) in
            ErrorEstimate::measure(instant, flow, problem.viscosity).into_iter().enumerate()
        {
            let coordinates = worst_at.as_ref().map(|place| &place[..D]);
            let (name, wall) = if let Some(index) = field.checked_sub(1) {
                let (name, wall) = (case.scalars[index].name.as_str(), walls.flux_mismatch(instant, flow, index));
                resolution.estimates["scalars"][name] = json!({"l2": l2, "gradient": gradient, "convection": convection, "wall_gradient": wall, "worst_at": coordinates});
                // What is left of a scalar that has been washed out is noise, on any mesh.
                let size = size_of_data(&geometry.space, &instant.load.scalars[index].scalar, instant.time);
                if l2 < Level::NOISE * size * geometry.total_volume().sqrt() {
                    continue;
                }
                (name, wall)
            } else {
                resolution.estimates =
                    json!({"velocity_l2": l2, "gradient": gradient, "convection": convection, "worst_at": coordinates});
                ("velocity", None)
            };
            let carried =
                convection.filter(|&error| case.time.is_none() && error > CONVECTION_ALLOWANCE * case.error_limit);
            let inside = gradient.filter(|&error| error > case.error_limit).into_iter().chain(carried).reduce(f64::max);
            let inside = inside.map(|error| ("", error));
            let at_walls =
                wall.filter(|&error| error > WALL_ALLOWANCE * case.error_limit).map(|error| (" at the walls", error));
            resolution.warnings.extend(inside.or(at_walls).zip(worst_at).map(|((part, error), place)| {
                format!(
                    "the mesh is too coarse for degree {}: the {name} gradient{part} is off by an estimated {:.1}%, most of \
                     all near {}. Raise method.degree, or refine the mesh there; initial.from carries this result over. \
                     Or let [accuracy] do both",
                    case.method.degree,
                    100.0 * error,
                    show(place, D)
                )
            }));
        }
        resolution.review_inlet(case, problem, (instant, flow));
        resolution
    }

    /// The error of a steady inlet by pressure leaves no jumps. A flow without shear has none.
    fn review_inlet<const D: usize>(&mut self, case: &Case, problem: &Problem<D>, state: (&Instant<D>, &Flow<D>)) {
        let is_judged = case.time.is_none() && !self.estimates["gradient"].is_null();
        let inlet = is_judged.then(|| inlet_by_pressure(case, problem, state.1)).flatten();
        let error = inlet.map(|_| Indicator::new(problem).share_of_inflow(state));
        self.estimates["inlet"] = json!(error);
        if let Some((inlet, error)) = inlet.zip(error).filter(|&(_, error)| error > case.error_limit) {
            self.warnings.push(format!(
                "the flow rate may be off by up to {:.1}%: {}. Or let [accuracy] refine there",
                100.0 * error,
                advice_on(inlet)
            ));
        }
    }
}
