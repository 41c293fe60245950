//! Snapshots for ParaView: one VTKHDF 1.0 file each, listed in a series file.
//!
//! Every sub-cell is a Lagrange cell with nodes of its own, so the file holds the solution's very
//! polynomials, jumps included.

use super::boundary::{self, Boundary};
use super::folder::Folder;
use super::grid::{Grid, handedness, write_attributes};
use super::hdf::{Shuffle, Writer, unbatch, write_file};
use super::series::FileSeries;
use crate::case::Case;
use crate::case::names::{MEAN, PRESSURE, RMS, VELOCITY, VORTICITY};
use crate::error::Result;
use crate::mesh::{Lagrange, Side};
use crate::monitor::{Averages, Jumps, Sampler, ShearAverages, Statistic};
use crate::operator::Instant;
use crate::simd::{Lane, Vector};
use crate::space::{Flow, Geometry, Space};
use crate::timing::Phase;
use serde::{Deserialize, Serialize};
use std::path::Path;

/// VTK's Lagrange triangle and tetrahedron.
pub(super) const CELL_TYPES: [u8; 2] = [69, 71];
pub(super) const SERIES: &str = "solution.hdf.series";
const FILES: FileSeries = FileSeries { list: SERIES, folder: "snapshots" };

/// The times of the snapshots so far; snapshot `k` is the file `snapshots/k.hdf`, in six digits.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Series(pub Vec<f64>);

pub struct Snapshots {
    pub sampler: Sampler,
    pub series: Series,
    boundary: Option<Boundary>,
    /// The snapshots whose boundary is there too. Those of an earlier version have none.
    with_boundary: Vec<usize>,
    density: f64,
    scalars: Vec<String>,
    has_regions: bool,
    jumps: Jumps,
    /// The order of a cell's nodes that turns it inside out.
    mirrored: Vec<usize>,
}

impl Snapshots {
    /// Every rank must call it.
    pub fn new(space: &Space, case: &Case) -> Self {
        let basis = Lagrange::new(space.element.dimension, space.element.degree.max(space.geometry_order));
        Self {
            sampler: Sampler::new(space, &basis.nodes().collect::<Vec<_>>()),
            mirrored: basis.mirrored(),
            series: Series::default(),
            boundary: Boundary::new(space, case, basis.degree),
            with_boundary: Vec::new(),
            density: case.fluid.density,
            scalars: case.scalars.iter().map(|scalar| scalar.name.clone()).collect(),
            has_regions: !case.regions.is_empty(),
            jumps: Jumps::new(space),
        }
    }

    /// The files to open in ParaView, for a message.
    pub fn entry_points(&self) -> String {
        match self.boundary {
            Some(_) => format!("{} (the surface) or {SERIES} (the volume)", boundary::FILES.list),
            None => SERIES.into(),
        }
    }

    /// Goes back to an earlier series, and removes the snapshots that came after it.
    pub fn rewind(&mut self, folder: &Folder, space: &Space, series: Series) -> Result<()> {
        let (world, count) = (space.world, series.0.len());
        (self.series, self.with_boundary) = (series, boundary::FILES.present(world, folder, count)?);
        self.write_lists(folder)?;
        [FILES, boundary::FILES].iter().try_for_each(|files| files.truncate(world, folder, count))
    }

    /// Writes what is missing of this time's snapshot and its boundary.
    pub fn write<const D: usize>(
        &mut self,
        folder: &Folder,
        instant: &Instant<D>,
        flow: &Flow<D>,
        (averages, shear): (Option<&Averages>, Option<&ShearAverages>),
    ) -> Result<()> {
        let _timer = Phase::Output.start();
        let is_new = self.series.0.last() != Some(&instant.time);
        let index = self.series.0.len() - usize::from(!is_new);
        if is_new {
            self.write_volume(&folder.path.join(FILES.name(index)), instant, flow, averages)?;
        }
        if let Some(boundary) = self.boundary.as_ref().filter(|_| self.with_boundary.last() != Some(&index)) {
            boundary.write(&folder.path.join(boundary::FILES.name(index)), instant, flow, shear)?;
            self.with_boundary.push(index);
        } else if !is_new {
            return Ok(());
        }
        self.series.0.extend(is_new.then_some(instant.time));
        self.write_lists(folder)
    }

    fn write_lists(&self, folder: &Folder) -> Result<()> {
        let times = &self.series.0;
        FILES.write_list(folder, times.iter().copied().enumerate())?;
        boundary::FILES.write_list(folder, self.with_boundary.iter().map(|&index| (index, times[index])))
    }

    fn write_volume<const D: usize>(
        &self,
        path: &Path,
        instant: &Instant<D>,
        flow: &Flow<D>,
        averages: Option<&Averages>,
    ) -> Result<()> {
        let geometry = &instant.frame.geometry;
        let (space, sampler) = (&*geometry.space, &self.sampler);
        let (shuffle, nodes) = (Shuffle::new(space), sampler.len());
        let grid = Grid {
            kind: CELL_TYPES[D - 2],
            nodes: self.mirrored.len(),
            cells: (D + 1) * shuffle.total,
            block: (D + 1) * shuffle.block.start..(D + 1) * shuffle.block.end,
        };
        let averages = averages.filter(|averages| averages.duration > 0.0);
        let bytes = shuffle.total
            * (nodes * 8 * (5 + 2 * D + space.scalars + if averages.is_some() { 8 + 2 * space.scalars } else { 0 })
                + 24 * (D + 1));
        write_file(space.world, path, (bytes, false), |writer| {
            write_cells(writer, geometry, &grid, &shuffle, &self.mirrored)?;
            let at_nodes = |name: &str, components: &[usize], lanes: &dyn Fn(usize) -> Vec<Lane>| {
                let rows = shuffle.to_stored(unbatch(space, lanes), nodes * components.iter().product::<usize>());
                grid.at_nodes(writer, name, components, &rows)
            };
            let field = |name: &str, components: &[usize], lanes: &dyn Fn(usize) -> Vec<Lane>| {
                at_nodes(&format!("PointData/{name}"), components, lanes)
            };
            let of_flow = |name: &str, components: &[usize], lanes: &dyn Fn(usize) -> Vec<Lane>| {
                field(name, components, &|batch| {
                    let mut values = lanes(batch);
                    space.clear_solids(batch, &mut values);
                    values
                })
            };
            let spatial = |vectors: &[Vector<D>]| vectors.iter().flat_map(|vector| vector.spatial().0).collect();
            at_nodes("Points", &[3], &|batch| spatial(&sampler.positions(geometry, batch)))?;
            of_flow(VELOCITY, &[3], &|batch| spatial(&sampler.values(flow.velocity(), batch)))?;
            of_flow(PRESSURE, &[], &|batch| {
                sampler.whole_pressure(instant, flow, batch).iter().map(|&p| p * self.density).collect()
            })?;
            let (shape, components): (&[usize], _) = if D == 2 { (&[], 2..3) } else { (&[3], 0..3) };
            of_flow(VORTICITY, shape, &|batch| {
                sampler
                    .vorticity(geometry, flow, batch)
                    .iter()
                    .flat_map(|curl| &curl.0[components.clone()])
                    .copied()
                    .collect()
            })?;
            for (index, name) in self.scalars.iter().enumerate() {
                field(name, &[], &|batch| sampler.whole_scalar(instant, flow, index, batch).to_vec())?;
            }
            let errors = unbatch(space, |batch| vec![self.jumps.error(space, flow.velocity(), batch); D + 1]);
            grid.in_cells(writer, "velocity_error", &shuffle.to_stored(errors, D + 1))?;
            if self.has_regions {
                let numbers =
                    space.cells.iter().flat_map(|cell| std::iter::repeat_n(i32::from(cell.simplex.region), D + 1));
                grid.in_cells(writer, "region", &shuffle.to_stored(numbers.collect(), D + 1))?;
            }
            let statistics = [(MEAN, Statistic::Mean), (RMS, Statistic::Rms)];
            for (averages, (suffix, statistic)) in
                averages.iter().flat_map(|averages| statistics.map(|one| (averages, one)))
            {
                let of = |batch: usize, columns| averages.of_batch(batch, statistic, columns);
                of_flow(&format!("{VELOCITY}{suffix}"), &[3], &|batch| {
                    spatial(bytemuck::cast_slice(&of(batch, 0..D)))
                })?;
                of_flow(&format!("{PRESSURE}{suffix}"), &[], &|batch| {
                    of(batch, D..D + 1).iter().map(|&p| p * self.density).collect()
                })?;
                for (column, name) in (D + 1..).zip(&self.scalars) {
                    field(&format!("{name}{suffix}"), &[], &|batch| of(batch, column..column + 1))?;
                }
            }
            write_attributes(writer, instant.time, self.density)
        })
    }
}

fn write_cells<const D: usize>(
    writer: &Writer,
    geometry: &Geometry<D>,
    grid: &Grid,
    shuffle: &Shuffle,
    mirrored: &[usize],
) -> Result<()> {
    let (space, nodes) = (&*geometry.space, grid.nodes);
    // VTK wants every cell to have a positive volume.
    let signs = unbatch(space, |batch| (0..D + 1).map(|side| handedness(geometry, batch, side)).collect::<Vec<_>>());
    let connectivity = grid.block.clone().zip(shuffle.to_stored(signs, D + 1)).flat_map(|(cell, sign)| {
        (0..nodes).map(move |node| (cell * nodes + if sign < 0.0 { mirrored[node] } else { node }) as i64)
    });
    grid.write(space.world, writer, connectivity.collect())?;
    grid.in_cells(
        writer,
        "rank",
        &shuffle.to_stored(vec![space.world.rank as i32; (D + 1) * space.cells.len()], D + 1),
    )?;
    let sides = space.cells.iter().flat_map(|cell| &cell.simplex.sides);
    let on_boundary = sides.map(|side| u8::from(matches!(side, Side::Boundary { .. }))).collect();
    grid.in_cells(writer, "on_boundary", &shuffle.to_stored(on_boundary, D + 1))
}
