//! What the snapshots and the boundary have in common: the frame of a VTKHDF 1.0 file of Lagrange cells that share no
//! nodes.

use super::hdf::Writer;
use crate::element::vertex;
use crate::error::Result;
use crate::parallel::World;
use crate::simd::{Lane, Matrix, Vector};
use crate::space::Geometry;
use hdf5::types::FixedAscii;
use std::ops::Range;

/// One piece with global numbering, whatever the rank count.
pub struct Grid {
    /// VTK's number for the kind of cell.
    pub kind: u8,
    /// Of each cell.
    pub nodes: usize,
    pub cells: usize,
    /// The cells that this rank writes.
    pub block: Range<usize>,
}

impl Grid {
    /// All but the points and the data. `connectivity` lists the nodes of this rank's cells.
    pub fn write(&self, world: World, writer: &Writer, connectivity: Vec<i64>) -> Result<()> {
        let Self { kind, nodes, cells, ref block } = *self;
        writer.check(writer.file.create_group("VTKHDF").and_then(|group| {
            group.new_attr::<i64>().shape(2).create("Version")?.write(&[1, 0])?;
            let kind = FixedAscii::<16>::from_ascii("UnstructuredGrid").expect("the name is ASCII");
            group.new_attr::<FixedAscii<16>>().create("Type")?.write_scalar(&kind)?;
            group.create_group("PointData")?;
            group.create_group("CellData").map(drop)
        }))?;
        writer.list("VTKHDF/NumberOfPoints", &[(nodes * cells) as i64])?;
        writer.list("VTKHDF/NumberOfCells", &[cells as i64])?;
        writer.list("VTKHDF/NumberOfConnectivityIds", &[(nodes * cells) as i64])?;
        writer.dataset("VTKHDF/Connectivity", &[nodes * cells], nodes * block.start, &connectivity)?;
        let first = block.start + usize::from(!world.is_root());
        let offsets: Vec<i64> = (first..=block.end).map(|cell| (cell * nodes) as i64).collect();
        writer.dataset("VTKHDF/Offsets", &[cells + 1], first, &offsets)?;
        writer.dataset("VTKHDF/Types", &[cells], block.start, &vec![kind; block.len()])
    }

    /// `components` is empty for a single number at each node.
    pub fn at_nodes(&self, writer: &Writer, name: &str, components: &[usize], values: &[f64]) -> Result<()> {
        let shape = [&[self.cells * self.nodes], components].concat();
        writer.dataset(&format!("VTKHDF/{name}"), &shape, self.block.start * self.nodes, values)
    }

    pub fn in_cells<T: hdf5::H5Type + bytemuck::Pod>(&self, writer: &Writer, name: &str, values: &[T]) -> Result<()> {
        writer.dataset(&format!("VTKHDF/CellData/{name}"), &[self.cells], self.block.start, values)
    }
}

pub fn write_attributes(writer: &Writer, time: f64, density: f64) -> Result<()> {
    [("time", time), ("density", density)].into_iter().try_for_each(|(name, value)| {
        writer.check(writer.file.new_attr::<f64>().create(name).and_then(|attribute| attribute.write_scalar(&value)))
    })
}

/// Negative where a sub-cell is a mirror image of the reference cell.
pub fn handedness<const D: usize>(geometry: &Geometry<D>, batch: usize, side: usize) -> Lane {
    let axes = Matrix::<D>(std::array::from_fn(|axis| Vector::splat(vertex(axis + 1))));
    geometry.orientation(batch) * axes.of_sub(side).signed_determinant()
}
