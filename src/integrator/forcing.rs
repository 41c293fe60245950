//! How the case's data change with time: boundary values, forces, sources and the mesh's motion.
//!
//! Error control sees the data only at the ends of steps, so it would miss a pulse between them, or an
//! oscillation in step with them. Formulas are cheap, and are looked at in between: at a few fixed points, and at the
//! one where interval arithmetic says that most could be hidden, wherever on the mesh that is.

use super::error_control::Field;
use super::kinks::{Kink, find_kinks};
use super::steady::extents;
use crate::case::{Case, Motion, ScalarCondition};
use crate::formula::{Formula, Variable};
use crate::mesh::Point;
use crate::operator::Problem;
use crate::parallel::World;
use crate::simd::{LANES, Scratch};
use crate::space::{Geometry, Shape, span};
use xxhash_rust::xxh3::xxh3_64;

/// The fixed points per formula.
const POINTS: usize = 6;
/// The most places that are searched one after another, each for what those before it did not show.
const SEARCHES: usize = 32;
/// The times at which a run is sampled, at least. A pulse narrower than their spacing may be missed.
const SAMPLES: f64 = 16384.0;
/// Within a step the data may leave the straight line by this share of their range: a sine gets eleven steps.
const BEND: f64 = 0.02;
/// Data that move by less than this share of their range have settled.
const SETTLED: f64 = 1e-3;
/// A field that is still below this share of what its data will make of it needs no accuracy of its own.
const NEGLIGIBLE: f64 = 1e-9;
/// Multiples of it spread evenly modulo 1, and fall in step with no oscillation.
const GOLDEN: f64 = 0.618_033_988_749_895;

/// A point in one sub-cell or on one side. Its lot breaks ties, at random but alike on any partition.
#[derive(Clone, Copy, PartialEq, PartialOrd, serde::Serialize, serde::Deserialize)]
struct Place {
    lot: u32,
    point: Point,
}

/// How a signal acts on its field.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    Value,
    /// It is the field's rate of change, times this length.
    Rate(f64),
    Displacement,
}

struct Signal {
    formula: Formula,
    field: Field,
    role: Role,
    /// The same on all ranks.
    points: Vec<Point>,
    /// This rank's own, wherever the formula may vary; none if it is uniform.
    places: Vec<Place>,
    /// The most that it varies at one point over the run, but more than its round-off.
    range: f64,
    /// Roughly the change that it makes to its field.
    effect: f64,
}

/// Its answers are the same on all ranks, which must all ask.
pub struct Forcing {
    world: World,
    signals: Vec<Signal>,
    end: f64,
    /// The time after which nothing changes any more.
    pub settled: f64,
    /// Of the boundaries' velocities, in order.
    kinks: Vec<Kink>,
}

/// Times in `from..to`, one in each of `count` equal parts.
fn sample_times(from: f64, to: f64, count: f64) -> impl DoubleEndedIterator<Item = f64> {
    (0..count as u32)
        .map(f64::from)
        .map(move |index| from + (to - from) * (index + (GOLDEN * (index + 1.0)).fract()) / count)
}

/// How far a formula may vary at a point between two times.
fn width(formula: &Formula, point: Point, times: [f64; 2]) -> f64 {
    let [low, high] = formula.bounds(point, times);
    if low < high { (high - low).min(f64::MAX) } else { 0.0 }
}

/// Of the points at which the solver evaluates a formula on one part of a cell, the one where it may vary most.
fn liveliest(formula: &Formula, end: f64, part: [u64; 2], points: impl Iterator<Item = Point>) -> Option<Place> {
    let widths = points.map(|point| (width(formula, point, [0.0, end]), point));
    let (_, point) = widths.filter(|&(width, _)| width > 0.0).max_by(|a, b| a.0.total_cmp(&b.0))?;
    Some(Place { lot: xxh3_64(bytemuck::bytes_of(&part)) as u32, point })
}

fn on_boundary<const D: usize>(geometry: &Geometry<D>, boundary: usize, formula: &Formula, end: f64) -> Vec<Place> {
    let (space, count) = (&geometry.space, geometry.space.element.side_rule.points.len());
    let sides = space.boundary_sides.iter().filter(|side| space.patches[side.patch].boundary == boundary);
    let places = sides.filter_map(|side| {
        let (positions, cell) = (geometry.side_positions(side.batch), &space.cells[side.batch * LANES + side.lane]);
        let points = positions[span(side.side, count)].iter().map(|position| position.get(side.lane));
        liveliest(formula, end, [cell.id, side.side as u64], points)
    });
    places.collect()
}

fn inside<const D: usize>(geometry: &Geometry<D>, formula: &Formula, end: f64) -> Vec<Place> {
    let (space, rule, mut places) = (&geometry.space, &geometry.space.element.sub_rule, Vec::new());
    let shape = Shape::new(space, &space.element.in_every_sub(&rule.points));
    let mut positions = Scratch::new(shape.points());
    for batch in space.batches() {
        shape.interpolate(geometry.nodes(batch), &mut positions);
        for (lane, cell) in space.cells_of(batch).iter().enumerate() {
            places.extend(positions.chunks(rule.points.len()).zip(0..).filter_map(|(positions, side)| {
                liveliest(formula, end, [cell.id, side], positions.iter().map(|position| position.get(lane)))
            }));
        }
    }
    places
}

impl Signal {
    fn new(world: World, formula: &Formula, (field, role): (Field, Role), places: impl FnOnce() -> Vec<Place>) -> Self {
        let (formula, points) = (formula.clone(), vec![[0.0; 3]]);
        let uniform = Self { formula, field, role, points, places: Vec::new(), range: 0.0, effect: 0.0 };
        if !uniform.formula.depends_on_position() {
            return uniform;
        }
        let in_order = |mut places: Vec<Place>| {
            places.sort_by(|a, b| a.partial_cmp(b).expect("points are finite"));
            places
        };
        let places = in_order(places());
        let first = in_order(world.all_gather(&places[..POINTS.min(places.len())].to_vec()).concat());
        let points = first.iter().take(POINTS).map(|place| place.point).collect();
        Self { points, places, ..uniform }
    }

    /// The point of the whole mesh at which most may happen between two times, unless that is at most `least`.
    /// What the values at those times do not show counts first.
    fn suspect(&self, world: World, times: [f64; 2], least: f64) -> Option<Point> {
        if !self.formula.depends_on_position() {
            return None;
        }
        let key = |&Place { lot, point: point @ [x, y, z] }: &Place| {
            let width = Some(width(&self.formula, point, times)).filter(|&width| width > least)?;
            let shown = (self.formula.eval(point, times[1]) - self.formula.eval(point, times[0])).abs();
            Some([width - (1.0 - BEND) * shown.min(width), lot.into(), x, y, z])
        };
        let mut own = self.places.iter().filter_map(key).max_by(|a, b| a.partial_cmp(b).expect("keys are numbers"));
        // The greatest key of all ranks, part by part.
        let mut best = [0.0; 5];
        for (part, best) in best.iter_mut().enumerate() {
            [*best] = world.max([own.map_or(f64::NEG_INFINITY, |own| own[part])]);
            if *best == f64::NEG_INFINITY {
                return None;
            }
            own = own.filter(|own| own[part] == *best);
        }
        Some([best[2], best[3], best[4]])
    }

    /// Measures the range and the effect. Returns the time at which it settles.
    fn scan(&mut self, world: World, end: f64) -> f64 {
        let times: Vec<f64> = [0.0].into_iter().chain(sample_times(0.0, end, SAMPLES)).chain([end]).collect();
        let at = |point: Point| times.iter().map(|&time| self.formula.eval(point, time)).collect::<Vec<_>>();
        let range_of = |values: &Vec<f64>| {
            let finite = || values.iter().copied().filter(|value| value.is_finite());
            let (low, high) = (finite().fold(f64::INFINITY, f64::min), finite().fold(f64::NEG_INFINITY, f64::max));
            if low <= high { (high - low).max(1e-9 * high.abs()) } else { 0.0 }
        };
        let mut series: Vec<Vec<f64>> = self.points.iter().copied().map(at).collect();
        let (mut range, mut settled) = (0.0, 0.0);
        for search in 0..SEARCHES {
            series.extend(self.suspect(world, [settled, end], SETTLED * range).map(at));
            range = series.iter().map(range_of).fold(0.0, f64::max);
            let last_moves = series.iter().filter_map(|values| {
                values.iter().rposition(|value| (value - values[values.len() - 1]).abs() > SETTLED * range)
            });
            let found = last_moves.max().map_or(0.0, |index| times[index + 1]);
            if std::mem::replace(&mut settled, found) >= found && search > 0 {
                break;
            }
        }
        let impulse = |values: &Vec<f64>| {
            let departures = values.iter().map(|value| (value - values[0]).abs()).filter(|value| value.is_finite());
            departures.sum::<f64>() * end / SAMPLES
        };
        self.range = range;
        self.effect = match self.role {
            Role::Value => range,
            Role::Rate(length) => series.iter().map(impulse).fold(0.0, f64::max) / length,
            Role::Displacement => range / end,
        };
        settled
    }

    /// Those of a boundary's velocity, at the fixed point where it varies most.
    fn kinks(&self, end: f64) -> Vec<Kink> {
        let width = |point: &&Point| width(&self.formula, **point, [0.0, end]);
        let point = self.points.iter().max_by(|a, b| width(a).total_cmp(&width(b)));
        let point = point.filter(|_| (self.field, self.role) == (None, Role::Value) && self.range > 0.0);
        point.map_or(Vec::new(), |&point| find_kinks(|time| self.formula.eval(point, time), end, self.range))
    }

    /// Whether it keeps near the straight line at a point, in a step of a run that lasts until `end`.
    fn is_smooth(&self, point: Point, from: f64, step: f64, end: f64) -> bool {
        let (first, last) = (self.formula.eval(point, from), self.formula.eval(point, from + step));
        let chord = |time: f64| first + (last - first) * (time - from) / step;
        !sample_times(from, from + step, (SAMPLES * step / end).ceil().max(3.0))
            .any(|time| (self.formula.eval(point, time) - chord(time)).abs() > BEND * self.range)
    }
}

/// The longest step up to `most` that is smooth, and one just beyond it; `None` if `most` is smooth.
fn bisect(most: f64, is_smooth: impl Fn(f64) -> bool) -> Option<[f64; 2]> {
    if is_smooth(most) {
        return None;
    }
    let [mut smooth, mut rough] = [0.0, most];
    for _ in 0..40 {
        let middle = 0.5 * (smooth + rough);
        *(if is_smooth(middle) { &mut smooth } else { &mut rough }) = middle;
    }
    Some([smooth, rough])
}

impl Forcing {
    pub fn new<const D: usize>(case: &Case, problem: &Problem<D>, end: f64) -> Self {
        let (world, geometry, mut signals) = (problem.space.world, problem.geometry_at_rest(), Vec::new());
        let [_, length] = extents(&problem.space);
        for (index, boundary) in case.boundaries.iter().enumerate() {
            let role = if boundary.condition.gives_velocity() { Role::Value } else { Role::Rate(length) };
            let of_flow = boundary.condition.formulas().iter().map(|formula| (formula, (None, role)));
            let of_scalars = case.scalars.iter().enumerate().flat_map(|(field, scalar)| {
                let condition = &scalar.conditions[index];
                let role = if let ScalarCondition::Flux(_) = condition { Role::Rate(length) } else { Role::Value };
                condition.formulas().into_iter().map(move |formula| (formula, (Some(field), role)))
            });
            for (formula, action) in of_flow.chain(of_scalars).filter(|(formula, _)| formula.depends_on_time()) {
                signals.push(Signal::new(world, formula, action, || on_boundary(geometry, index, formula, end)));
            }
        }
        let motion = match &case.motion {
            Some(Motion::Body { translation: [x, y], rotation, .. }) => vec![x, y, rotation],
            Some(Motion::Displacement(displacement)) => displacement.iter().collect(),
            None => Vec::new(),
        };
        let of_scalars = case.scalars.iter().enumerate().flat_map(|(field, scalar)| {
            scalar.volume_formulas().map(move |formula| (formula, (Some(field), Role::Rate(1.0))))
        });
        let forces = case
            .fluid
            .force
            .iter()
            .flatten()
            .chain([&case.fluid.viscosity])
            .map(|formula| (formula, (None, Role::Rate(1.0))));
        let means =
            problem.mean_flow.iter().flat_map(|mean| &mean.target).map(|formula| (formula, (None, Role::Value)));
        let formulas =
            forces.chain(means).chain(motion.into_iter().map(|formula| (formula, (None, Role::Displacement))));
        for (formula, action) in formulas.chain(of_scalars).filter(|(formula, _)| formula.depends_on_time()) {
            // Any state shows when a law changes.
            let formula = &formula.frozen(|variable| {
                if let Variable::Scalar(index) = variable { problem.scalars[index].level + GOLDEN } else { 1.0 }
            });
            signals.push(Signal::new(world, formula, action, || inside(geometry, formula, end)));
        }
        Self::scan(world, signals, end)
    }

    fn scan(world: World, mut signals: Vec<Signal>, end: f64) -> Self {
        let settled = signals.iter_mut().map(|signal| signal.scan(world, end)).fold(0.0, f64::max);
        let mut kinks: Vec<Kink> = signals.iter().flat_map(|signal| signal.kinks(end)).collect();
        kinks.sort_by(|a, b| a.time.total_cmp(&b.time));
        Self { world, signals, end, settled, kinks }
    }

    /// The least size that a field's error is judged against.
    pub fn least_size(&self, field: Field) -> f64 {
        let effects = self.signals.iter().filter(|signal| signal.field == field).map(|signal| signal.effect);
        NEGLIGIBLE * effects.fold(0.0, f64::max)
    }

    /// The first kink between two times that is at least so strong.
    pub fn kink_within(&self, [from, to]: [f64; 2], strength: f64) -> Option<f64> {
        let later = self.kinks[self.kinks.partition_point(|kink| kink.time <= from)..].iter();
        later.take_while(|kink| kink.time < to).find(|kink| kink.strength >= strength).map(|kink| kink.time)
    }

    /// The longest step from `time`, up to `most`, in which the data are smooth. Before a jump it ends just short
    /// of that; the second value is a step that ends just beyond.
    pub fn smooth_step(&self, time: f64, most: f64) -> [f64; 2] {
        let signals = || self.signals.iter().filter(|signal| signal.range > 0.0);
        let at_fixed_points = |step: f64| {
            signals().all(|signal| signal.points.iter().all(|&point| signal.is_smooth(point, time, step, self.end)))
        };
        let mut steps = bisect(most, at_fixed_points).unwrap_or([most; 2]);
        for signal in signals() {
            for _ in 0..SEARCHES {
                let suspect = signal.suspect(self.world, [time, time + steps[0]], BEND * signal.range);
                match suspect.and_then(|point| bisect(steps[0], |step| signal.is_smooth(point, time, step, self.end))) {
                    Some(shorter) => steps = shorter,
                    None => break,
                }
            }
        }
        steps
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn forcing(text: &str, end: f64) -> Forcing {
        let formula = Formula::parse(text, &Default::default(), "test").unwrap();
        let on_line = |index: u64| liveliest(&formula, end, [index, 0], [[index as f64, 0.0, 0.0]].into_iter());
        let signal =
            Signal::new(World::ALONE, &formula, (None, Role::Value), || (0..1000).filter_map(on_line).collect());
        Forcing::scan(World::ALONE, vec![signal], end)
    }

    #[test]
    fn a_pulse_at_one_point_is_seen_whatever_goes_on_elsewhere() {
        for pulse in ["if(x == 700 and t > 5.3 and t < 5.4, 1, 0)", "exp(-(x - 700)^2 - ((t - 5.32)/0.01)^2)"] {
            for others in ["0", "sin(t/20 + x)", "if(x < 500 and t > 5.6 and t < 5.7, 3, 0)"] {
                let [step, _] = forcing(&format!("{pulse} + {others}"), 100.0).smooth_step(5.0, 1.0);
                assert!((0.28..0.31).contains(&step), "{pulse} + {others}: {step}");
            }
        }
    }

    #[test]
    fn data_settle_with_the_last_pulse_anywhere() {
        assert!((forcing("if(abs(t - x/20) < 0.02, 1, 0)", 100.0).settled - 49.97).abs() < 0.01);
    }

    #[test]
    fn an_oscillation_that_vanishes_at_every_step_is_seen() {
        for (end, most) in [(100.0, 1.0), (1e6, 1e4)] {
            let [step, _] = forcing("1e-9*sin(2*pi*t)", end).smooth_step(0.0, most);
            assert!((0.08..0.2).contains(&step), "{step}");
        }
    }

    #[test]
    fn a_step_ends_at_a_jump_or_at_the_foot_of_a_pulse() {
        assert!((forcing("if(t > 5.3, 1, 0)", 100.0).smooth_step(5.0, 1.0)[0] - 0.3).abs() < 1e-9);
        assert!((0.25..0.3).contains(&forcing("exp(-((t - 5.3)/0.01)^2)", 100.0).smooth_step(5.0, 1.0)[0]));
        assert_eq!(forcing("sin(t)^2 + cos(t)^2", 100.0).smooth_step(5.0, 1.0)[0], 1.0);
    }

    #[test]
    fn a_ramp_settles_when_it_ends() {
        assert!((forcing("min(t/2, 1)", 50.0).settled - 2.0).abs() < 0.01);
    }
}
