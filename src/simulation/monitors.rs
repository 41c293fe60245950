//! Places the case's probes, lines, forces and fluxes on the mesh, and refuses those that miss the fluid.

use super::progress::Console;
use crate::case::Case;
use crate::error::{Error, Result};
use crate::mesh::{mix, show};
use crate::monitor::{FluxSet, PointSet, WallSet};
use crate::operator::{Level, Problem};
use crate::space::Flow;

/// In the order of the case's entries.
pub struct Monitors {
    pub probes: Vec<PointSet>,
    pub lines: Vec<PointSet>,
    pub forces: Vec<WallSet>,
    pub fluxes: Vec<FluxSet>,
}

impl Monitors {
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
        Ok(Self { probes, lines, forces, fluxes })
    }
}
