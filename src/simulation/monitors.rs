//! Places the case's probes, lines, forces and fluxes on the mesh, and gives the rows of their tables.

use super::progress::Console;
use crate::case::{Case, Monitor, Motion};
use crate::error::{Error, Result};
use crate::mesh::{Point, dot, mix, show};
use crate::monitor::{FluxSet, Loads, Observed, PointSet, WallSet};
use crate::operator::{Instant, Level, Problem};
use crate::space::{Flow, Pose};

/// In the order of the case's entries.
pub struct Monitors {
    pub probes: Vec<PointSet>,
    pub lines: Vec<PointSet>,
    pub forces: Vec<WallSet>,
    pub fluxes: Vec<FluxSet>,
    /// Room for one row.
    row: Vec<f64>,
}

impl Monitors {
    /// It refuses those that miss the fluid.
    pub fn new<const D: usize>(case: &Case, problem: &Problem<D>, console: &mut Console) -> Result<Self> {
        let mut probes: Vec<PointSet> = case.probes.iter().map(|probe| PointSet::new(probe.points.clone())).collect();
        let along = |line: &crate::case::Line| {
            let share = |index: usize| index as f64 / (line.points - 1).max(1) as f64;
            (0..line.points).map(|index| mix(line.from, line.to, share(index))).collect()
        };
        let mut lines: Vec<PointSet> = case.lines.iter().map(|line| PointSet::new(along(line))).collect();
        let (geometry, level, flow) = (problem.geometry_at_rest(), &Level::default(), &Flow::new(&problem.space));
        // A moving body may uncover a point later on.
        let mut complain = |fault: String| {
            if !problem.moves() {
                return Err(Error::Input(format!("{}: {fault}; move it into the fluid", case.path.display())));
            }
            console.warn(format!("{fault} while the mesh is at rest; its values are empty whenever that is so"));
            Ok(())
        };
        for (probe, set) in case.probes.iter().zip(&mut probes) {
            if let Some((point, _)) = set.sample(geometry, level, flow).find(|(_, values)| values[0].is_nan()) {
                complain(format!("the point {} of probe `{}` is outside the fluid", show(point, D), probe.name))?;
            }
        }
        for (line, set) in case.lines.iter().zip(&mut lines) {
            if set.sample(geometry, level, flow).all(|(_, values)| values[0].is_nan()) {
                complain(format!("line `{}` is wholly outside the fluid", line.name))?;
            }
        }
        let walls = |index| WallSet::new(&problem.space, problem.viscosity, |patch| patch.forces.contains(&index));
        let forces = (0..case.forces.len()).map(walls).collect();
        let fluxes = (0..case.fluxes.len()).map(|index| FluxSet::new(&problem.space, index)).collect();
        Ok(Self { probes, lines, forces, fluxes, row: Vec::new() })
    }

    /// Hands `take` this time's row of each probe's point, force and flux. It is collective.
    pub fn measure<const D: usize>(
        &mut self,
        case: &Case,
        instant: &Instant<D>,
        flow: &Flow<D>,
        mut take: impl FnMut(Monitor, &[f64]),
    ) {
        let (time, density, row) = (instant.time, case.fluid.density, &mut self.row);
        for (entry, probe) in self.probes.iter_mut().enumerate() {
            for (point, sample) in probe.sample(&instant.frame.geometry, &instant.load.level, flow).enumerate() {
                row.clear();
                row.extend([time].into_iter().chain(point_row::<D>(sample, density)));
                take(Monitor::Probe { entry, point }, row);
            }
        }
        let patches = &instant.frame.geometry.space.patches;
        for (entry, (force, walls)) in case.forces.iter().zip(&self.forces).enumerate() {
            let on_body = patches.iter().any(|patch| patch.in_body && patch.forces.contains(&entry));
            let centre = carried(case.motion.as_ref().filter(|_| on_body), force.centre, time);
            let Loads { pressure: [px, py, pz], viscous: [vx, vy, vz], moment: [mx, my, mz] } =
                walls.loads(instant, flow, centre);
            let (fx, fy, length, scale) = (px + vx, py + vy, force.reference_length, force.scale(D));
            let ([cd, cl], cm) =
                (force.directions.map(|along| scale * dot(along, [fx, fy, pz + vz])), scale * mz / length);
            let [fx, fy, moment, px, py, vx, vy] = [fx, fy, mz, px, py, vx, vy].map(|load| density * load);
            let in_space = [pz + vz, mx, my, mz, pz, vz].into_iter().filter(|_| D == 3).map(|load| density * load);
            row.clear();
            row.extend([time, fx, fy, cd, cl, moment, cm, px, py, vx, vy].into_iter().chain(in_space));
            take(Monitor::Force(entry), row);
        }
        let observed = Observed::new(instant, flow, density, self.fluxes.iter().any(|sides| sides.looks_inside));
        for (entry, sides) in self.fluxes.iter().enumerate() {
            sides.measure(&observed, row);
            row.insert(0, time);
            take(Monitor::Flux(entry), row);
        }
    }
}

pub fn point_row<const D: usize>((point, values): (Point, &[f64]), density: f64) -> impl Iterator<Item = f64> {
    let scaled =
        values.iter().enumerate().map(move |(column, value)| if column == D { density * value } else { *value });
    point.into_iter().take(D).chain(scaled)
}

/// Where a rigid body has carried a point.
fn carried(motion: Option<&Motion>, point: Point, time: f64) -> Point {
    motion.and_then(|motion| Pose::of_body(motion, time)).map_or(point, |pose| pose.carry(point, 1.0)[0])
}
