//! The last snapshot of a result folder, whole.

use super::Point;
use crate::error::Result;
use crate::mesh::Lagrange;
use crate::output::SavedSnapshot;
use std::path::Path;

pub struct Snapshot {
    pub time: f64,
    pub basis: Lagrange,
    pub points: Vec<Point>,
    pub velocity: Option<Vec<[f64; 2]>>,
    pub velocity_mean: Option<Vec<[f64; 2]>>,
    pub velocity_rms: Option<Vec<[f64; 2]>>,
    pub pressure: Option<Vec<[f64; 1]>>,
    pub pressure_mean: Option<Vec<[f64; 1]>>,
    pub pressure_rms: Option<Vec<[f64; 1]>>,
    pub vorticity: Option<Vec<[f64; 1]>>,
    /// By name, their averages included.
    pub scalars: Vec<(String, Vec<[f64; 1]>)>,
    /// The estimate of each cell, at each of its nodes.
    pub velocity_error: Option<Vec<[f64; 1]>>,
    /// Per cell, the rank that owns it.
    pub ranks: Vec<usize>,
    /// The cells whose first edge lies on a boundary that is not periodic.
    pub boundary_cells: Vec<usize>,
}

impl Snapshot {
    /// `None` if the job has not written a snapshot yet.
    pub fn latest(results: &Path) -> Result<Option<Self>> {
        let Some((name, time)) = SavedSnapshot::latest(results)? else { return Ok(None) };
        let file = SavedSnapshot::open(&results.join(name))?;
        let points = file.at_nodes("Points", 0..file.cells)?;
        if !points.as_flattened().iter().all(|x| x.is_finite()) {
            return Err(file.fault("its points are not all finite"));
        }
        let on_boundary = file.in_cells("CellData/on_boundary", 0..file.cells)?;
        const ERRORS: &str = "CellData/velocity_error";
        let errors = file.has(ERRORS).then(|| file.in_cells(ERRORS, 0..file.cells)).transpose()?;
        let at_nodes = |error: f64| std::iter::repeat_n([error], file.basis.nodes().len());
        let scalar = |name: String| Ok((name.clone(), field(&file, &name)?.unwrap_or_default()));
        Ok(Some(Self {
            time,
            points,
            velocity: field(&file, "velocity")?,
            velocity_mean: field(&file, "velocity_mean")?,
            velocity_rms: field(&file, "velocity_rms")?,
            pressure: field(&file, "pressure")?,
            pressure_mean: field(&file, "pressure_mean")?,
            pressure_rms: field(&file, "pressure_rms")?,
            vorticity: field(&file, "vorticity")?,
            scalars: file.scalars()?.into_iter().map(scalar).collect::<Result<_>>()?,
            velocity_error: errors.map(|errors| errors.into_iter().flat_map(at_nodes).collect()),
            ranks: file.in_cells("CellData/rank", 0..file.cells)?.into_iter().map(|rank| rank as usize).collect(),
            boundary_cells: (0..file.cells).filter(|&cell| on_boundary[cell] != 0.0).collect(),
            basis: file.basis,
        }))
    }

    pub fn cell_count(&self) -> usize {
        self.ranks.len()
    }

    /// One cell's part of an array over all nodes.
    pub fn in_cell<'a, T>(&self, nodal: &'a [T], cell: usize) -> &'a [T] {
        let count = self.basis.nodes().len();
        &nodal[cell * count..][..count]
    }

    /// The ends of a cell's first edge, which is an edge of the primal mesh, and points between them.
    pub fn primal_edge(&self, cell: usize, segments: usize) -> impl Iterator<Item = Point> {
        let nodes = self.in_cell(&self.points, cell);
        (0..=segments).map(move |k| self.basis.evaluate(nodes, [k as f64 / segments as f64, 0.0]))
    }
}

fn field<const N: usize>(file: &SavedSnapshot, name: &str) -> Result<Option<Vec<[f64; N]>>> {
    let name = format!("PointData/{name}");
    file.has(&name).then(|| file.at_nodes(&name, 0..file.cells)).transpose()
}
