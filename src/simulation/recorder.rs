//! Feeds the case's monitors to the files of the result folder.

use super::levels;
use super::monitors::{Monitors, point_row};
use super::progress::Console;
use super::resolution::Resolution;
use super::restart::Rewind;
use crate::case::{Case, Integrator, Method, Monitor, names};
use crate::error::Result;
use crate::monitor::{Averages, ForceStatistics, Observed, ShearAverages, Vitals, WallSet};
use crate::operator::{Instant, Problem};
use crate::output::{Checkpoint, Extra, Folder, Header, Snapshots, Table};
use crate::simd::Lane;
use crate::solver::Work;
use crate::space::Flow;
use crate::timing::Phase;
use serde_json::{Value, json};
use std::collections::BTreeMap;
use std::rc::Rc;

pub fn integrator_label(method: Method) -> String {
    match method.integrator {
        Integrator::SpaceTime { degree } => format!("space-time {degree}"),
        Integrator::Bdf { order } => format!("bdf {order}"),
        Integrator::Steady => "steady".into(),
    }
}

/// One line of `history.csv`.
pub struct Entry {
    pub step: u64,
    pub time: f64,
    pub step_size: Option<f64>,
    pub vitals: Vitals,
    pub change: Option<f64>,
    /// Since t = 0.
    pub work: Work,
}

pub struct Recorder<'a, const D: usize> {
    case: &'a Case,
    problem: Rc<Problem<D>>,
    pub monitors: Monitors,
    pub folder: Folder,
    pub snapshots: Snapshots,
    pub averages: Option<Averages>,
    /// If there are averages, and a table or a map to show these in.
    pub shear: Option<ShearAverages>,
    /// Whether the folder is this run's yet. Until then, a failure leaves earlier results alone.
    pub begun: bool,
    /// On the first rank: the history, the probes, the forces, then the fluxes.
    tables: Vec<(String, Table)>,
    /// See [`Header::meanings`].
    meanings: Value,
    pub steps: u64,
    pub time: f64,
    pub work: Work,
    /// Of the last flow.
    resolution: Resolution,
    /// Room for the scalars' columns of one row.
    row: Vec<f64>,
}

impl<'a, const D: usize> Recorder<'a, D> {
    pub fn new(case: &'a Case, problem: Rc<Problem<D>>, monitors: Monitors, folder: Folder) -> Self {
        let snapshots = Snapshots::new(&problem.space, case);
        let averages =
            case.averages.as_ref().map(|averages| Averages::new(&problem.space, &snapshots.sampler, averages.from));
        let shear = case.averages.filter(|_| D == 3 || !case.surfaces.is_empty());
        Self {
            shear: shear.map(|averages| ShearAverages::new(&problem.space, problem.viscosity, averages.from)),
            case,
            problem,
            monitors,
            folder,
            snapshots,
            averages,
            begun: false,
            tables: Vec::new(),
            meanings: Value::Null,
            steps: 0,
            time: 0.0,
            work: Work::default(),
            resolution: Resolution::default(),
            row: Vec::new(),
        }
    }

    /// Empties the folder, or winds its files back to where a header has them.
    pub fn begin(&mut self, header: Option<&Header>, console: &mut Console) -> Result<()> {
        let _timer = Phase::Output.start();
        let rewind =
            Rewind::plan((self.case, &self.problem.space), &self.folder.path, self.columns(), header, console)?;
        if let Some(header) = header {
            self.folder.remove("summary.json")?;
            self.snapshots.rewind(&self.folder, &self.problem.space, header.snapshots.clone())?;
            (self.steps, self.time, self.work) = (header.steps, header.time, header.work);
        } else {
            self.folder.clear()?;
        }
        self.folder.keep_mesh()?;
        self.begun = true;
        self.meanings = rewind.meanings.clone();
        self.tables = rewind.open()?;
        Ok(())
    }

    /// What [`Self::begin`] needs to go on with these files on another mesh. A steady run's snapshot is replaced.
    pub fn progress(&self) -> Header {
        let snapshots = self.case.time.map(|_| self.snapshots.series.clone()).unwrap_or_default();
        Header { steps: self.steps, time: self.time, work: self.work, snapshots, ..Header::default() }
    }

    /// Goes on with the checkpoint's averages.
    pub fn restore(&mut self, checkpoint @ Checkpoint { header, .. }: &Checkpoint, console: &mut Console) {
        let density = header.case["fluid"]["density"].as_f64().unwrap_or(1.0);
        if density != self.case.fluid.density {
            console.warn(format!(
                "fluid.density was {density} up to t = {}: the pressures and forces written so far keep that scale",
                header.time
            ));
        }
        match (&mut self.averages, header.averages) {
            (Some(averages), Some((from, duration, width))) if (averages.from, averages.width) == (from, width) => {
                averages.duration = duration;
                checkpoint.restore_extra(Extra::Averages, &mut averages.sums);
            }
            (Some(averages), _) if averages.from < header.time => {
                console.warn(format!(
                    "the checkpoint has no averages from t = {}: they start at t = {}",
                    averages.from, header.time
                ));
            }
            _ => {}
        }
        self.restore_shear(checkpoint, console);
    }

    fn restore_shear(&mut self, checkpoint @ Checkpoint { header, .. }: &Checkpoint, console: &mut Console) {
        let (space, Some(shear)) = (&self.problem.space, &mut self.shear) else { return };
        if let Some((_, duration, width)) = header.shear_averages.filter(|&(from, ..)| from == shear.from) {
            let mut stored = space.field(width);
            checkpoint.restore_extra(Extra::ShearAverages, &mut stored);
            shear.restore(space, &stored);
            shear.duration = duration;
        } else if header.averages.is_some_and(|(from, ..)| from == shear.from) {
            console
                .warn(format!("the checkpoint has no averages of the wall shear: they start at t = {}", header.time));
        }
    }

    /// The name and the header of each growing table.
    fn columns(&self) -> Vec<(String, String)> {
        let history = if self.problem.mean_flow.is_some() { names::DRIVEN_HISTORY } else { names::HISTORY };
        let [history, of_probes, of_forces, of_fluxes] =
            [history, names::PROBES, names::FORCES, names::FLUXES].map(|layout| layout.header(D, &self.case.scalars));
        let probes = self.case.probes.iter().map(|probe| (format!("probes/{}.csv", probe.name), &of_probes[..]));
        let forces = self.case.forces.iter().map(|force| (format!("forces/{}.csv", force.name), &of_forces[..]));
        let fluxes = self.case.fluxes.iter().map(|flux| (format!("fluxes/{}.csv", flux.name), &of_fluxes[..]));
        let tables = [("history.csv".into(), &history[..])].into_iter().chain(probes).chain(forces).chain(fluxes);
        tables.map(|(name, header)| (name, header.into())).collect()
    }

    pub fn log(&mut self, entry: Entry, flow: &Flow<D>) {
        let before = std::mem::replace(&mut self.work, entry.work);
        (self.steps, self.time) = (entry.step, entry.time);
        self.row.clear();
        self.row.extend(
            self.case
                .scalars
                .iter()
                .zip(0..)
                .map(|(scalar, index)| scalar.capacity * self.problem.whole_total(flow, index)),
        );
        if !self.row.is_empty() {
            self.problem.space.world.sum_in_place(&mut self.row);
        }
        if let Some((_, history)) = self.tables.first_mut() {
            let Entry { step, time, step_size, vitals, change, work } = entry;
            let iterations = [
                work.pressure.iterations - before.pressure.iterations,
                work.viscous.iterations - before.viscous.iterations,
            ];
            let (step_size, change) = (step_size.unwrap_or(f64::NAN), change.unwrap_or(f64::NAN));
            history.push(
                [
                    step as f64,
                    time,
                    step_size,
                    vitals.kinetic_energy,
                    vitals.divergence,
                    iterations[0] as f64,
                    iterations[1] as f64,
                    change,
                ]
                .into_iter()
                .chain(self.problem.mean_flow.iter().flat_map(|mean_flow| mean_flow.force(flow.mean_force())).take(D))
                .chain(self.row.iter().copied()),
            );
        }
    }

    /// Adds this time's rows of probes, forces and fluxes.
    pub fn observe(&mut self, instant: &Instant<D>, flow: &Flow<D>) {
        self.monitors.measure(self.case, instant, flow, |monitor, row| {
            if let Some((_, table)) = self.tables.get_mut(table_of(self.case, monitor)) {
                table.push(row.iter().copied());
            }
        });
        self.shear.iter_mut().for_each(|shear| shear.observe(instant, flow));
    }

    pub fn flush(&mut self) -> Result<()> {
        self.problem.space.world.agree(self.tables.iter_mut().try_for_each(|(_, table)| table.flush()))
    }

    /// Writes a snapshot, unless the series already ends at this time.
    pub fn snapshot(&mut self, instant: &Instant<D>, flow: &Flow<D>) -> Result<()> {
        self.snapshots.write(&self.folder, instant, flow, (self.averages.as_ref(), self.shear.as_ref()))
    }

    /// `header` needs only the integrator's own state.
    pub fn checkpoint(&mut self, header: Header, flows: &[Flow<D>], [placement, trace]: [&[Lane]; 2]) -> Result<()> {
        let _timer = Phase::Output.start();
        let space = &self.problem.space;
        let tables = space
            .world
            .on_root(|| self.tables.iter_mut().map(|(name, table)| Ok((name.clone(), table.sync()?))).collect())?;
        let averages = self.averages.as_ref().filter(|averages| averages.duration > 0.0);
        let shear = self.shear.as_ref().filter(|shear| shear.duration > 0.0);
        let header = Header {
            shear_averages: shear.map(|shear| (shear.from, shear.duration, ShearAverages::width(space))),
            integrator: integrator_label(self.problem.method),
            scalars: self.case.scalars.iter().map(|scalar| scalar.name.clone()).collect(),
            steps: self.steps,
            time: self.time,
            averages: averages.map(|averages| (averages.from, averages.duration, averages.width)),
            snapshots: self.snapshots.series.clone(),
            tables,
            meanings: self.meanings.clone(),
            work: self.work,
            case: self.case.resolved.clone(),
            flows: flows.len(),
            ..header
        };
        let header = Header { levels: levels::of_flows(&self.problem, &header), ..header };
        let sums = averages.map_or(&[][..], |averages| &averages.sums);
        Checkpoint::write(
            &self.folder,
            space,
            header,
            flows,
            [sums, placement, &shear.map_or(Vec::new(), |shear| shear.stored(space)), trace],
        )
    }

    /// Writes what belongs to the last state alone: its snapshot, the lines and the surfaces.
    pub fn finish(&mut self, instant: &Instant<D>, flow: &Flow<D>) -> Result<()> {
        let _timer = Phase::Output.start();
        self.snapshot(instant, flow)?;
        self.resolution = Resolution::measure(self.case, &self.problem, instant, flow);
        let density = self.case.fluid.density;
        for (line, set) in self.case.lines.iter().zip(&mut self.monitors.lines) {
            let rows = set
                .sample(&instant.frame.geometry, &instant.load.level, flow)
                .map(|sample| point_row::<D>(sample, density));
            let header = names::LINES.header(D, &self.case.scalars);
            self.folder.write(&format!("lines/{}.csv", line.name), || csv(&header, rows))?;
        }
        let mut observed =
            Observed::new(instant, flow, density, self.problem.space.solids.exist && !self.case.surfaces.is_empty());
        observed.shear = self.shear.as_ref();
        let layout = if self.shear.is_some() { names::AVERAGED_SURFACES } else { names::SURFACES };
        for (index, surface) in self.case.surfaces.iter().enumerate() {
            let walls =
                WallSet::new(&self.problem.space, self.problem.viscosity, |patch| patch.surfaces.contains(&index));
            let (name, header) = (format!("surfaces/{}.csv", surface.name), layout.header(D, &self.case.scalars));
            let world = self.problem.space.world;
            self.folder.stream(world, &name, &header, |take| walls.distribution(&observed, take))?;
        }
        self.problem.space.world.agree(self.tables.iter_mut().try_for_each(|(_, table)| table.sync().map(drop)))
    }

    /// What the monitors add to the summary. Every rank must call it. Only a run that `has_ended` is judged.
    pub fn findings(&mut self, has_ended: bool, console: &mut Console) -> Value {
        let Resolution { estimates, warnings } = std::mem::take(&mut self.resolution);
        warnings.into_iter().filter(|_| has_ended).for_each(|warning| console.warn(warning));
        json!({ "forces": self.force_statistics(), "error_estimate": estimates })
    }

    /// On the first rank: the time and one column of each row of a monitor so far.
    pub fn signal(&mut self, monitor: Monitor, column: usize) -> Result<Vec<[f64; 2]>> {
        let (first, stride) = match monitor {
            Monitor::Probe { entry, point } => (point, self.case.probes[entry].points.len()),
            Monitor::Force(_) | Monitor::Flux(_) => (0, 1),
        };
        let rows = self.tables[table_of(self.case, monitor)].1.read([0, column])?;
        Ok(rows.into_iter().skip(first).step_by(stride).collect())
    }

    /// On the first rank: the end and the length of each step so far.
    pub fn step_sizes(&mut self) -> Result<Vec<[f64; 2]>> {
        self.tables[0].1.read([1, 2])
    }

    /// By name; empty except on the first rank.
    fn force_statistics(&mut self) -> BTreeMap<String, ForceStatistics> {
        let tables = self.tables.iter_mut().skip(1 + self.case.probes.len());
        let of = |(force, (_, table)): (&crate::case::Force, &mut (String, Table))| {
            Some((force.name.clone(), ForceStatistics::new(force, &table.read([0, 3, 4, 6]).ok()?)?))
        };
        self.case.forces.iter().zip(tables).filter_map(of).collect()
    }
}

/// Its place in [`Recorder::tables`].
fn table_of(Case { probes, forces, .. }: &Case, monitor: Monitor) -> usize {
    1 + match monitor {
        Monitor::Probe { entry, .. } => entry,
        Monitor::Force(entry) => probes.len() + entry,
        Monitor::Flux(entry) => probes.len() + forces.len() + entry,
    }
}

fn csv(header: &str, rows: impl Iterator<Item = impl IntoIterator<Item = f64>>) -> String {
    let mut text = format!("{header}\n");
    rows.for_each(|row| Table::format_row(&mut text, row));
    text
}
