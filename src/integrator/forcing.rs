//! How the case's data change with time: boundary values, forces, sources and the mesh's motion, at a few points.
//!
//! Error control sees the data only at the ends of steps, so it would miss a pulse between them, or an
//! oscillation in step with them. Formulas are cheap, and are looked at in between.

use crate::case::{Case, Motion, Scalar};
use crate::formula::Formula;
use crate::mesh::Point;
use crate::operator::Problem;
use crate::parallel::Cell;
use crate::simd::LANES;
use xxhash_rust::xxh3::xxh3_64;

/// The points per formula.
const POINTS: usize = 6;
/// The times at which a run is sampled, at least. A pulse narrower than their spacing may be missed.
const SAMPLES: f64 = 16384.0;
/// Within a step the data may leave the straight line by this share of their range: a sine gets eleven steps.
const BEND: f64 = 0.02;
/// Data that move by less than this share of their range have settled.
const SETTLED: f64 = 1e-3;
/// Multiples of it spread evenly modulo 1, and fall in step with no oscillation.
const GOLDEN: f64 = 0.618_033_988_749_895;

struct Signal {
    formula: Formula,
    points: Vec<Point>,
    /// The most that it varies at any of them over the run, but more than its round-off.
    range: f64,
}

/// The same on all ranks.
pub struct Forcing {
    signals: Vec<Signal>,
    end: f64,
    /// The time after which nothing changes any more.
    pub settled: f64,
}

/// Times in `from..to`, one in each of `count` equal parts.
fn sample_times(from: f64, to: f64, count: f64) -> impl DoubleEndedIterator<Item = f64> {
    (0..count as u32)
        .map(f64::from)
        .map(move |index| from + (to - from) * (index + (GOLDEN * (index + 1.0)).fract()) / count)
}

/// A few of the points, picked by their cells' numbers and so alike on any partition.
fn pick<'a, const D: usize>(problem: &Problem<D>, candidates: impl Iterator<Item = (&'a Cell, Point)>) -> Vec<Point> {
    let fewest = |mut points: Vec<(u64, Point)>| {
        points.sort_by(|a, b| a.partial_cmp(b).expect("points are finite"));
        points.truncate(POINTS);
        points
    };
    let own = fewest(candidates.map(|(cell, point)| (xxh3_64(&cell.id.to_le_bytes()), point)).collect());
    fewest(problem.space.world.all_gather(&own).concat()).into_iter().map(|(_, point)| point).collect()
}

impl Forcing {
    pub fn new<const D: usize>(case: &Case, problem: &Problem<D>, end: f64) -> Self {
        let (space, mut sources) = (&problem.space, Vec::new());
        let mut add = |formulas: Vec<&Formula>, points: &dyn Fn() -> Vec<Point>| {
            let varying = formulas.into_iter().filter(|formula| formula.depends_on_time());
            sources.extend(varying.map(|formula| (formula.clone(), points())));
        };
        for (index, boundary) in case.boundaries.iter().enumerate() {
            let of_scalars = case.scalars.iter().flat_map(|scalar| scalar.conditions[index].formulas());
            let formulas = boundary.condition.formulas().iter().chain(of_scalars).collect();
            let sides = || space.boundary_sides.iter().filter(|side| space.patches[side.patch].boundary == index);
            add(formulas, &|| {
                let cells = sides().map(|side| (&space.cells[side.batch * LANES + side.lane], side.side));
                pick(
                    problem,
                    cells
                        .map(|(cell, side)| (cell, cell.simplex.side_point(side, [GOLDEN, 0.2 * (D - 2) as f64, 0.0]))),
                )
            });
        }
        let motion = match &case.motion {
            Some(Motion::Body { translation: [x, y], rotation, .. }) => vec![x, y, rotation],
            Some(Motion::Displacement(displacement)) => displacement.iter().collect(),
            None => Vec::new(),
        };
        let inside = || pick(problem, space.cells.iter().map(|cell| (cell, cell.simplex.centre())));
        let of_scalars = case.scalars.iter().flat_map(Scalar::volume_formulas);
        add(case.force.iter().flatten().chain(motion).chain(of_scalars).collect(), &inside);
        Self::scan(sources, end)
    }

    fn scan(sources: Vec<(Formula, Vec<Point>)>, end: f64) -> Self {
        let mut forcing = Self { signals: Vec::new(), end, settled: 0.0 };
        for (formula, mut points) in sources {
            points.truncate(if formula.depends_on_position() { POINTS } else { 1 });
            let times: Vec<f64> = [0.0].into_iter().chain(sample_times(0.0, end, SAMPLES)).chain([end]).collect();
            let series: Vec<Vec<f64>> =
                points.iter().map(|&point| times.iter().map(|&time| formula.eval(point, time)).collect()).collect();
            let range_of = |values: &Vec<f64>| {
                let finite = || values.iter().copied().filter(|value| value.is_finite());
                let (low, high) = (finite().fold(f64::INFINITY, f64::min), finite().fold(f64::NEG_INFINITY, f64::max));
                (high - low).max(1e-9 * high.abs())
            };
            let range = series.iter().map(range_of).fold(0.0, f64::max);
            for values in &series {
                let moving =
                    values.iter().rposition(|value| (value - values[values.len() - 1]).abs() > SETTLED * range);
                forcing.settled = forcing.settled.max(moving.map_or(0.0, |index| times[index + 1]));
            }
            forcing.signals.push(Signal { formula, points, range });
        }
        forcing
    }

    fn is_smooth(&self, from: f64, step: f64) -> bool {
        let count = (SAMPLES * step / self.end).ceil().max(3.0);
        !self.signals.iter().filter(|signal| signal.range > 0.0).any(|Signal { formula, points, range }| {
            points.iter().any(|&point| {
                let (first, last) = (formula.eval(point, from), formula.eval(point, from + step));
                let chord = |time: f64| first + (last - first) * (time - from) / step;
                sample_times(from, from + step, count)
                    .any(|time| (formula.eval(point, time) - chord(time)).abs() > BEND * range)
            })
        })
    }

    /// The longest step from `time`, up to `most`, in which the data are smooth. Before a jump it ends just short
    /// of that; the second value is a step that ends just beyond.
    pub fn smooth_step(&self, time: f64, most: f64) -> [f64; 2] {
        let [mut smooth, mut rough] = [0.0, most];
        if self.is_smooth(time, most) {
            return [most; 2];
        }
        for _ in 0..40 {
            let middle = 0.5 * (smooth + rough);
            *(if self.is_smooth(time, middle) { &mut smooth } else { &mut rough }) = middle;
        }
        [smooth, rough]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn forcing(text: &str, end: f64) -> Forcing {
        Forcing::scan(vec![(Formula::parse(text, &Default::default(), "test").unwrap(), vec![[0.0; 3]])], end)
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
