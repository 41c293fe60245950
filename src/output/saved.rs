//! Reads a snapshot back, whole or a few cells at a time. It involves no other rank.
//!
//! Cells share no nodes: each owns a run of consecutive ones.

use super::hdf::{self, Unopened};
use super::snapshot::{CELL_TYPES, SERIES};
use crate::error::{Error, Result};
use crate::mesh::Lagrange;
use serde::Deserialize;
use std::fmt::Display;
use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};

pub struct SavedSnapshot {
    path: PathBuf,
    pub basis: Lagrange,
    /// Sub-cells.
    pub cells: usize,
    /// The factor that its pressures include.
    pub density: f64,
    grid: hdf5::Group,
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

impl SavedSnapshot {
    /// The name within a result folder and the time of its last snapshot, if it has one yet.
    pub fn latest(results: &Path) -> Result<Option<(String, f64)>> {
        Ok(Self::series(results)?.pop())
    }

    /// The same of all of them.
    pub fn series(results: &Path) -> Result<Vec<(String, f64)>> {
        let series = results.join(SERIES);
        if !series.exists() {
            return Ok(Vec::new());
        }
        let json = fs::read(&series).map_err(|cause| unreadable(&series, cause))?;
        let Series { files } = serde_json::from_slice(&json).map_err(|cause| unreadable(&series, cause))?;
        Ok(files.into_iter().map(|entry| (entry.name, entry.time)).collect())
    }

    pub fn open(path: &Path) -> Result<Self> {
        let file = hdf::open(path).map_err(|fault| match fault {
            Unopened::Refused(cause) => unreadable(path, cause),
            Unopened::Damaged(cause) => unreadable(path, cause),
        })?;
        let open = || -> hdf5::Result<Self> {
            let density = file.attr("density").map_or(Ok(1.0), |attribute| attribute.read_scalar())?;
            let grid = file.group("VTKHDF")?;
            let (cells, nodes) = (grid.dataset("CellData/rank")?.size(), grid.dataset("Points")?.size() / 3);
            let kind: Vec<u8> = grid.dataset("Types")?.read_slice_1d(0..1)?.to_vec();
            let dimension =
                2 + CELL_TYPES.iter().position(|&known| kind == [known]).ok_or("its cells are of another type")?;
            let basis = nodes
                .checked_div(cells)
                .filter(|per_cell| per_cell * cells == nodes)
                .and_then(|count| Lagrange::with_nodes(dimension, count))
                .ok_or("its cells are not Lagrange cells of one degree")?;
            Ok(Self { path: path.into(), basis, cells, density, grid })
        };
        open().map_err(|cause| unreadable(path, cause))
    }

    pub fn has(&self, name: &str) -> bool {
        self.grid.link_exists(name)
    }

    /// The arrays at the nodes that are not the flow's own: the scalars, with their averages.
    pub fn scalars(&self) -> Result<Vec<String>> {
        let names = self.grid.group("PointData").and_then(|group| group.member_names());
        let is_flow = |name: &str| {
            let field = name.strip_suffix("_mean").or(name.strip_suffix("_rms")).unwrap_or(name);
            ["velocity", "pressure", "vorticity"].contains(&field)
        };
        Ok(names.map_err(|cause| self.fault(cause))?.into_iter().filter(|name| !is_flow(name)).collect())
    }

    /// The first `N` components at each node of these cells, from a dataset such as `PointData/velocity`.
    pub fn at_nodes<const N: usize>(&self, name: &str, cells: Range<usize>) -> Result<Vec<[f64; N]>> {
        self.rows(name, self.basis.nodes().len(), cells)
    }

    /// From a dataset such as `CellData/rank`.
    pub fn in_cells(&self, name: &str, cells: Range<usize>) -> Result<Vec<f64>> {
        self.rows::<1>(name, 1, cells).map(Vec::into_flattened)
    }

    fn rows<const N: usize>(&self, name: &str, per_cell: usize, cells: Range<usize>) -> Result<Vec<[f64; N]>> {
        let rows = per_cell * cells.start..per_cell * cells.end;
        let read = || -> hdf5::Result<Vec<f64>> {
            let dataset = self.grid.dataset(name)?;
            match dataset.shape()[..] {
                _ if rows.is_empty() => Ok(Vec::new()),
                [length] if length == per_cell * self.cells && N == 1 => Ok(dataset.read_slice_1d(rows)?.to_vec()),
                [length, components] if length == per_cell * self.cells && components >= N => {
                    Ok(dataset.read_slice_2d((rows, 0..N))?.into_iter().collect())
                }
                _ => Err(format!("{name} has the wrong shape").into()),
            }
        };
        Ok(read().map_err(|cause| self.fault(cause))?.as_chunks().0.to_vec())
    }

    pub fn fault(&self, cause: impl Display) -> Error {
        unreadable(&self.path, cause)
    }
}

pub fn unreadable(path: &Path, cause: impl Display) -> Error {
    Error::Input(format!("cannot read {}: {cause}", path.display()))
}
