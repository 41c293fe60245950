//! The last snapshot of a result folder, as triangles in a plane. Vectors have the components in that plane first.

use super::slice::{Plane, Slice};
use super::{AXES, Point};
use crate::error::Result;
use crate::mesh::Lagrange;
use crate::output::SavedSnapshot;
use std::path::Path;

pub struct Snapshot {
    pub time: f64,
    /// In 3D.
    pub plane: Option<Plane>,
    /// Of the mesh.
    pub whole_cells: usize,
    pub basis: Lagrange,
    pub points: Vec<Point>,
    pub velocity: Option<Vec<[f64; 3]>>,
    pub velocity_mean: Option<Vec<[f64; 3]>>,
    pub velocity_rms: Option<Vec<[f64; 3]>>,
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
    /// The cells whose first edge lies on a side of the mesh's, and those of them on a boundary that is not periodic.
    pub side_cells: Vec<usize>,
    pub boundary_cells: Vec<usize>,
}

impl Snapshot {
    /// One in 2D, and three slices in 3D; none if the job has not written a snapshot yet.
    pub fn latest(results: &Path) -> Result<Vec<Self>> {
        let Some((name, time)) = SavedSnapshot::latest(results)? else { return Ok(Vec::new()) };
        let file = SavedSnapshot::open(&results.join(name))?;
        let points = file.at_nodes("Points", 0..file.cells)?;
        if !points.as_flattened().iter().all(|x| x.is_finite()) {
            return Err(file.fault("its points are not all finite"));
        }
        let planes = if file.basis.dimension == 2 { vec![None] } else { Plane::all(&points).map(Some).to_vec() };
        let slices = planes.into_iter().map(|plane| (Slice::new(&file.basis, &points, plane), plane));
        slices
            .filter(|(slice, _)| !slice.pieces.is_empty())
            .map(|(slice, plane)| Self::read(&file, time, slice, plane))
            .collect()
    }

    fn read(file: &SavedSnapshot, time: f64, slice: Slice, plane: Option<Plane>) -> Result<Self> {
        let axes = plane.map_or([0, 1, 2], |plane| plane.axes);
        let turned = |name: &str| -> Result<Vec<[f64; 3]>> {
            Ok(slice
                .sample(file.at_nodes::<3>(name, 0..file.cells)?)
                .iter()
                .map(|vector| axes.map(|axis| vector[axis]))
                .collect())
        };
        let present = |name: &str| Some(format!("PointData/{name}")).filter(|name| file.has(name));
        let vector = |name: &str| present(name).map(|name| turned(&name)).transpose();
        let scalar =
            |name: &str| present(name).map(|name| Ok(slice.sample(file.at_nodes(&name, 0..file.cells)?))).transpose();
        let of_pieces = |name: &str| -> Result<Vec<f64>> {
            let values = file.in_cells(name, 0..file.cells)?;
            Ok(slice.pieces.iter().map(|piece| values[piece.cell]).collect())
        };
        const ERRORS: &str = "CellData/velocity_error";
        let (errors, on_boundary) =
            (file.has(ERRORS).then(|| of_pieces(ERRORS)).transpose()?, of_pieces("CellData/on_boundary")?);
        let at_nodes = |error: f64| std::iter::repeat_n([error], slice.basis.nodes().len());
        let named = |name: String| Ok((name.clone(), scalar(&name)?.unwrap_or_default()));
        let side_cells: Vec<usize> = (0..slice.pieces.len()).filter(|&index| slice.pieces[index].is_on_side).collect();
        Ok(Self {
            time,
            plane,
            whole_cells: file.cells / (file.basis.dimension + 1),
            points: turned("Points")?.into_iter().map(|[x, y, _]| [x, y]).collect(),
            velocity: vector("velocity")?,
            velocity_mean: vector("velocity_mean")?,
            velocity_rms: vector("velocity_rms")?,
            pressure: scalar("pressure")?,
            pressure_mean: scalar("pressure_mean")?,
            pressure_rms: scalar("pressure_rms")?,
            vorticity: match plane {
                Some(_) => vector("vorticity")?.map(|curls| curls.into_iter().map(|[_, _, normal]| [normal]).collect()),
                None => scalar("vorticity")?,
            },
            scalars: file.scalars()?.into_iter().map(named).collect::<Result<_>>()?,
            velocity_error: errors.map(|errors| errors.into_iter().flat_map(at_nodes).collect()),
            ranks: of_pieces("CellData/rank")?.into_iter().map(|rank| rank as usize).collect(),
            boundary_cells: side_cells.iter().copied().filter(|&index| on_boundary[index] != 0.0).collect(),
            side_cells,
            basis: slice.basis,
        })
    }

    pub fn axis_labels(&self) -> [&'static str; 2] {
        [0, 1].map(|axis| AXES[self.plane.map_or(axis, |plane| plane.axes[axis])])
    }

    pub fn normal_label(&self) -> &'static str {
        AXES[self.plane.map_or(2, |plane| plane.axes[2])]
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
        (0..=segments).map(move |k| self.basis.evaluate(nodes, [k as f64 / segments as f64, 0.0, 0.0]))
    }
}
