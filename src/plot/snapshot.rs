//! Reads the last snapshot of a series. Cells share no nodes: each owns a run of consecutive ones.

use super::{Point, unreadable};
use crate::error::Result;
use crate::mesh::Lagrange;
use serde::Deserialize;
use std::fs;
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
    /// Per cell, the rank that owns it.
    pub ranks: Vec<usize>,
    /// The cells whose first edge lies on a boundary that is not periodic.
    pub boundary_cells: Vec<usize>,
}

#[derive(Deserialize)]
struct Series {
    files: Vec<Entry>,
}

#[derive(Deserialize)]
struct Entry {
    name: String,
    time: f64,
}

impl Snapshot {
    /// `None` if the job has not written a snapshot yet.
    pub fn latest(series: &Path) -> Result<Option<Self>> {
        if !series.exists() {
            return Ok(None);
        }
        let json = fs::read(series).map_err(|cause| unreadable(series, cause))?;
        let Series { files } = serde_json::from_slice(&json).map_err(|cause| unreadable(series, cause))?;
        let Some(last) = files.last() else { return Ok(None) };
        let path = series.with_file_name(&last.name);
        // The system's account of a missing file is clearer than HDF5's.
        fs::metadata(&path).map_err(|cause| unreadable(&path, cause))?;
        Self::read(&path, last.time).map(Some).map_err(|cause| unreadable(&path, cause))
    }

    fn read(path: &Path, time: f64) -> hdf5::Result<Self> {
        let grid = hdf5::File::open(path)?.group("VTKHDF")?;
        let ranks: Vec<usize> = grid.dataset("CellData/rank")?.read_raw()?;
        let on_boundary: Vec<u8> = grid.dataset("CellData/on_boundary")?.read_raw()?;
        let nodes = grid.dataset("Points")?.size() / 3;
        let basis = nodes
            .checked_div(ranks.len())
            .filter(|per_cell| per_cell * ranks.len() == nodes && on_boundary.len() == ranks.len())
            .and_then(Lagrange::with_nodes)
            .ok_or("its cells are not Lagrange triangles of one degree")?;
        let points = read_nodal(&grid, "Points", nodes)?
            .filter(|points| points.as_flattened().iter().all(|x| x.is_finite()))
            .ok_or("its points are not all finite")?;
        Ok(Self {
            time,
            basis,
            points,
            velocity: read_nodal(&grid, "PointData/velocity", nodes)?,
            velocity_mean: read_nodal(&grid, "PointData/velocity_mean", nodes)?,
            velocity_rms: read_nodal(&grid, "PointData/velocity_rms", nodes)?,
            pressure: read_nodal(&grid, "PointData/pressure", nodes)?,
            pressure_mean: read_nodal(&grid, "PointData/pressure_mean", nodes)?,
            pressure_rms: read_nodal(&grid, "PointData/pressure_rms", nodes)?,
            vorticity: read_nodal(&grid, "PointData/vorticity", nodes)?,
            boundary_cells: (0..ranks.len()).filter(|&cell| on_boundary[cell] != 0).collect(),
            ranks,
        })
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

/// The first `N` components at each node, or `None` if there is no such dataset.
fn read_nodal<const N: usize>(grid: &hdf5::Group, name: &str, nodes: usize) -> hdf5::Result<Option<Vec<[f64; N]>>> {
    if !grid.link_exists(name) {
        return Ok(None);
    }
    let values: Vec<f64> = grid.dataset(name)?.read_raw()?;
    let components = values.len() / nodes;
    if components < N || components * nodes != values.len() {
        return Err(format!("{name} does not have a value at every point").into());
    }
    Ok(Some(values.chunks(components).map(|node| std::array::from_fn(|k| node[k])).collect()))
}
