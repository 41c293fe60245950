//! Warns when a scalar leaves the range that its data allow. By the maximum principle it stays between the extremes of its
//! start and of its boundaries' values, on each side on which no source or flux pushes it further.

use crate::case::{Case, Initial, Scalar, ScalarCondition};
use crate::element::lattice_points;
use crate::formula::{Formula, Variable};
use crate::mesh::show;
use crate::monitor::{Excursion, Extreme, Sampler};
use crate::operator::{Instant, Level, Problem, boundary_points, size_of_data};
use crate::simd::Lane;
use crate::space::{Flow, Geometry};

/// An overshoot is worth a warning from this share of the range on.
const NOTICEABLE: f64 = 0.01;
const EMPTY: [f64; 2] = [f64::INFINITY, f64::NEG_INFINITY];

pub struct Bounds {
    sampler: Sampler,
    watches: Vec<Watch>,
}

/// Of one scalar's departure from its level.
#[derive(Clone)]
struct Watch {
    /// On this rank so far.
    seen: Excursion,
    /// Whether each end of its data is a bound.
    holds: [bool; 2],
    /// An excess that rounding alone could leave.
    noise: f64,
}

fn widened([low, high]: [f64; 2], [least, most]: [f64; 2]) -> [f64; 2] {
    [low.min(least), high.max(most)]
}

impl Bounds {
    /// `start` is the job's first flow. It is collective.
    pub fn new<const D: usize>(
        case: &Case,
        problem: &Problem<D>,
        (instant, start): (&Instant<D>, &Flow<D>),
    ) -> Option<Self> {
        let (space, end) = (&problem.space, case.time.map_or(0.0, |time| time.end));
        if problem.scalars.is_empty() {
            return None;
        }
        let blank = Watch { seen: Excursion::within(EMPTY), holds: [false; 2], noise: 0.0 };
        let sampler = Sampler::new(space, &space.element.rule(2 * space.element.degree).points);
        let mut bounds = Self { sampler, watches: vec![blank; problem.scalars.len()] };
        bounds.observe(instant, start);
        let fine = Sampler::new(space, &lattice_points(D, 2 * space.element.degree + 2).collect::<Vec<_>>());
        for (index, (watch, scalar)) in bounds.watches.iter_mut().zip(&problem.scalars).enumerate() {
            let survey = Survey { geometry: problem.geometry_at_rest(), sampler: &fine, scalar, end };
            let [low, high] = widened(
                survey.held(),
                match (&case.initial, &scalar.initial) {
                    _ if case.time.is_none() && scalar.forgets_its_start() => EMPTY,
                    (Initial::From(_), _) => watch.seen.extremes.map(|extreme| extreme.value),
                    (_, Some(initial)) => survey.inside(initial, 0.0, |_| true),
                    (_, None) => [-scalar.level; 2],
                },
            );
            let [low, high] = space.world.max([-low, high]);
            let data = [-low, high];
            let [drains, feeds] = space.world.max([-survey.input(index, data[0])[0], survey.input(index, data[1])[1]]);
            *watch = Watch {
                seen: Excursion::within(data),
                holds: [drains, feeds].map(|push| data[0] <= data[1] && push <= 0.0),
                noise: Level::NOISE * size_of_data(space, scalar, end).max(scalar.level.abs()).max(f64::MIN_POSITIVE),
            };
        }
        Some(bounds)
    }

    pub fn observe<const D: usize>(&mut self, instant: &Instant<D>, flow: &Flow<D>) {
        let geometry = &instant.frame.geometry;
        for (watch, load) in self.watches.iter_mut().zip(&instant.load.scalars) {
            for batch in geometry.space.batches() {
                let values = self.sampler.values(flow.scalar(load.index), batch);
                let ends =
                    values.iter().fold(EMPTY.map(Lane::splat), |[low, high], &value| [low.min(value), high.max(value)]);
                let cells = geometry
                    .space
                    .cells_of(batch)
                    .iter()
                    .enumerate()
                    .filter(|(_, cell)| load.scalar.enters(&cell.simplex));
                for (lane, _) in cells {
                    for ((extreme, end), sign) in watch.seen.extremes.iter_mut().zip(&ends).zip([-1.0, 1.0]) {
                        if sign * end[lane] > sign * extreme.value {
                            *extreme =
                                Extreme { value: end[lane], place: geometry.centre(batch, lane), time: instant.time };
                        }
                    }
                }
            }
        }
    }

    /// For a checkpoint, with the levels. It is collective.
    pub fn stored<const D: usize>(&self, problem: &Problem<D>) -> Vec<Option<Excursion>> {
        let whole =
            |(watch, scalar): (&Watch, &Scalar)| watch.seen.on_all_ranks(problem.space.world).shifted(scalar.level);
        self.watches.iter().zip(&problem.scalars).map(whole).map(|seen| seen.is_finite().then_some(seen)).collect()
    }

    /// Adds what the earlier jobs of the run have seen.
    pub fn restore<const D: usize>(&mut self, problem: &Problem<D>, stored: &[Option<Excursion>]) {
        for ((watch, scalar), stored) in self.watches.iter_mut().zip(&problem.scalars).zip(stored) {
            watch.seen = stored.map_or(watch.seen, |stored| watch.seen.joined(stored.shifted(-scalar.level)));
        }
    }

    /// Of a run that has ended: before that, a range that is open at one end is not known. It is collective.
    pub fn warnings<const D: usize>(&self, case: &Case, problem: &Problem<D>) -> Vec<String> {
        let warning = |(watch, Scalar { name, level, .. }): (&Watch, &Scalar)| {
            let Excursion { data, extremes } = watch.seen.on_all_ranks(problem.space.world);
            let excesses = [data[0] - extremes[0].value, extremes[1].value - data[1]];
            let [low, high] = [0, 1].map(|end| if watch.holds[end] { data[end] } else { extremes[end].value });
            let end = (0..2).filter(|&end| watch.holds[end]).max_by(|&a, &b| excesses[a].total_cmp(&excesses[b]))?;
            let (excess, Extreme { value, place, time }) = (excesses[end], extremes[end]);
            let when = if case.time.is_some() { format!(" at t = {time:.6}") } else { String::new() };
            (excess > (NOTICEABLE * (high - low)).max(watch.noise)).then(|| {
                format!(
                    "`{name}` reached {:.6e} near {}{when}, which is {excess:.2e} {} that its data allow, {:.6e}: the mesh does \
                     not resolve a front or a layer there. Refine it, or raise the diffusivity",
                    level + value,
                    show(place, D),
                    ["below the least", "above the most"][end],
                    level + data[end]
                )
            })
        };
        self.watches.iter().zip(&problem.scalars).filter_map(warning).collect()
    }
}

/// Looks at one scalar's data on this rank, over the whole run.
struct Survey<'a, const D: usize> {
    geometry: &'a Geometry<D>,
    sampler: &'a Sampler,
    scalar: &'a Scalar,
    end: f64,
}

impl<const D: usize> Survey<'_, D> {
    /// Of the formula that `pick` takes from each boundary's condition.
    fn on_boundaries(&self, pick: impl Fn(&ScalarCondition) -> Option<&Formula>) -> [f64; 2] {
        let points = boundary_points(self.geometry)
            .filter_map(|(boundary, point)| Some((pick(&self.scalar.conditions[boundary])?, point)));
        points.fold(EMPTY, |range, (formula, point)| widened(range, formula.bounds(point, [0.0, self.end])))
    }

    fn held(&self) -> [f64; 2] {
        self.on_boundaries(|condition| match condition {
            ScalarCondition::Value(value) | ScalarCondition::Transfer { ambient: value, .. } => Some(value),
            ScalarCondition::Unstated(_) | ScalarCondition::Flux(_) => None,
        })
    }

    /// Of a formula up to `end`, in the regions whose number is chosen.
    fn inside(&self, formula: &Formula, end: f64, is_chosen: impl Fn(usize) -> bool) -> [f64; 2] {
        let (space, mut range) = (&self.geometry.space, EMPTY);
        for batch in space.batches() {
            let positions = self.sampler.positions(self.geometry, batch);
            let positions = &positions[..if formula.depends_on_position() { positions.len() } else { 1 }];
            for (lane, _) in
                space.cells_of(batch).iter().enumerate().filter(|(_, cell)| is_chosen(cell.simplex.region.into()))
            {
                range = positions
                    .iter()
                    .fold(range, |range, position| widened(range, formula.bounds(position.get(lane), [0.0, end])));
            }
        }
        range
    }

    /// Of its fluxes, and of its sources where it departs by this much. One that uses other scalars may be anything.
    fn input(&self, index: usize, departure: f64) -> [f64; 2] {
        if self.scalar.reactants().iter().any(|&other| other != index) {
            return [f64::NEG_INFINITY, f64::INFINITY];
        }
        let fluxes =
            self.on_boundaries(|condition| if let ScalarCondition::Flux(flux) = condition { Some(flux) } else { None });
        let sources =
            self.scalar.media.iter().enumerate().filter_map(|(number, medium)| Some((number, medium.source.as_ref()?)));
        sources.fold(fluxes, |range, (number, source)| {
            let source = source.frozen(|_: Variable| self.scalar.level + departure);
            widened(range, self.inside(&source, self.end, |region| region == number))
        })
    }
}
