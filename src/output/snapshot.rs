//! Snapshots for ParaView: one VTKHDF 1.0 file each, listed in a series file.
//!
//! Every sub-cell is a Lagrange cell with nodes of its own, so the file holds the solution's very
//! polynomials, jumps included.

use super::folder::{self, Folder};
use super::hdf::{Shuffle, Writer, unbatch, write_file};
use crate::case::Case;
use crate::element::vertex;
use crate::error::Result;
use crate::mesh::{Lagrange, Side};
use crate::monitor::{Averages, Jumps, Sampler, Statistic};
use crate::operator::Instant;
use crate::simd::{Lane, Matrix, Vector};
use crate::space::{Flow, Geometry, Space};
use crate::timing::Phase;
use hdf5::types::FixedAscii;
use serde::{Deserialize, Serialize};
use serde_json::json;

/// VTK's Lagrange triangle and tetrahedron.
pub(super) const CELL_TYPES: [u8; 2] = [69, 71];
pub(super) const SERIES: &str = "solution.hdf.series";

/// The times of the snapshots so far; snapshot `k` is the file `snapshots/k.hdf`, in six digits.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Series(pub Vec<f64>);

impl Series {
    fn name(index: usize) -> String {
        format!("snapshots/{index:06}.hdf")
    }

    fn write(&self, folder: &Folder) -> Result<()> {
        folder.write(SERIES, || {
            let files: Vec<_> = self
                .0
                .iter()
                .enumerate()
                .map(|(index, time)| json!({"name": Self::name(index), "time": time}))
                .collect();
            format!("{:#}\n", json!({"file-series-version": "1.0", "files": files}))
        })
    }
}

pub struct Snapshots {
    pub sampler: Sampler,
    pub series: Series,
    density: f64,
    scalars: Vec<String>,
    jumps: Jumps,
    /// The order of a cell's nodes that turns it inside out.
    mirrored: Vec<usize>,
}

impl Snapshots {
    pub fn new(space: &Space, case: &Case) -> Self {
        let basis = Lagrange::new(space.element.dimension, space.element.degree.max(space.geometry_order));
        Self {
            sampler: Sampler::new(space, &basis.nodes().collect::<Vec<_>>()),
            mirrored: basis.mirrored(),
            series: Series::default(),
            density: case.density,
            scalars: case.scalars.iter().map(|scalar| scalar.name.clone()).collect(),
            jumps: Jumps::new(space),
        }
    }

    /// Goes back to an earlier series, and removes the snapshots that came after it.
    pub fn rewind(&mut self, folder: &Folder, space: &Space, series: Series) -> Result<()> {
        self.series = series;
        if self.series.0.is_empty() {
            folder.remove(SERIES)?
        } else {
            self.series.write(folder)?
        }
        space.world.on_root(|| {
            let is_later = |path: &std::path::PathBuf| {
                path.file_stem()
                    .and_then(|stem| stem.to_str()?.parse::<usize>().ok())
                    .is_some_and(|index| index >= self.series.0.len())
            };
            folder::files_in(&folder.path.join("snapshots"), "hdf")
                .into_iter()
                .filter(is_later)
                .try_for_each(|path| folder::remove(&path))
        })
    }

    pub fn write<const D: usize>(
        &mut self,
        folder: &Folder,
        instant: &Instant<D>,
        flow: &Flow<D>,
        averages: Option<&Averages>,
    ) -> Result<()> {
        let _timer = Phase::Output.start();
        let (geometry, time) = (&instant.frame.geometry, instant.time);
        let (space, sampler) = (&*geometry.space, &self.sampler);
        let (shuffle, nodes) = (Shuffle::new(space), sampler.len());
        let averages = averages.filter(|averages| averages.duration > 0.0);
        let bytes = shuffle.total
            * (nodes * 8 * (5 + 2 * D + space.scalars + if averages.is_some() { 8 + 2 * space.scalars } else { 0 })
                + 24 * (D + 1));
        write_file(space.world, &folder.path.join(Series::name(self.series.0.len())), (bytes, false), |writer| {
            write_cells(writer, geometry, &shuffle, &self.mirrored)?;
            let field = |name: &str, components: &[usize], lanes: &dyn Fn(usize) -> Vec<Lane>| {
                let rows = shuffle.to_stored(unbatch(space, lanes), nodes * components.iter().product::<usize>());
                writer.dataset(
                    &format!("VTKHDF/{name}"),
                    &[&[shuffle.total * nodes], components].concat(),
                    shuffle.block.start * nodes,
                    &rows,
                )
            };
            let spatial = |vectors: &[Vector<D>]| vectors.iter().flat_map(|vector| vector.spatial().0).collect();
            field("Points", &[3], &|batch| spatial(&sampler.positions(geometry, batch)))?;
            field("PointData/velocity", &[3], &|batch| spatial(&sampler.values(flow.velocity(), batch)))?;
            field("PointData/pressure", &[], &|batch| {
                sampler.whole_pressure(instant, flow, batch).iter().map(|&p| p * self.density).collect()
            })?;
            let (shape, components): (&[usize], _) = if D == 2 { (&[], 2..3) } else { (&[3], 0..3) };
            field("PointData/vorticity", shape, &|batch| {
                sampler
                    .vorticity(geometry, flow, batch)
                    .iter()
                    .flat_map(|curl| &curl.0[components.clone()])
                    .copied()
                    .collect()
            })?;
            for (index, name) in self.scalars.iter().enumerate() {
                field(&format!("PointData/{name}"), &[], &|batch| {
                    sampler.whole_scalar(instant, flow, index, batch).to_vec()
                })?;
            }
            let errors = shuffle
                .to_stored(unbatch(space, |batch| vec![self.jumps.error(space, flow.velocity(), batch); D + 1]), D + 1);
            writer.dataset(
                "VTKHDF/CellData/velocity_error",
                &[(D + 1) * shuffle.total],
                (D + 1) * shuffle.block.start,
                &errors,
            )?;
            let statistics = [("mean", Statistic::Mean), ("rms", Statistic::Rms)];
            for (averages, (kind, statistic)) in
                averages.iter().flat_map(|averages| statistics.map(|one| (averages, one)))
            {
                let of = |batch: usize, columns| averages.of_batch(batch, statistic, columns);
                field(&format!("PointData/velocity_{kind}"), &[3], &|batch| {
                    spatial(bytemuck::cast_slice(&of(batch, 0..D)))
                })?;
                field(&format!("PointData/pressure_{kind}"), &[], &|batch| {
                    of(batch, D..D + 1).iter().map(|&p| p * self.density).collect()
                })?;
                for (column, name) in (D + 1..).zip(&self.scalars) {
                    field(&format!("PointData/{name}_{kind}"), &[], &|batch| of(batch, column..column + 1))?;
                }
            }
            [("time", time), ("density", self.density)].into_iter().try_for_each(|(name, value)| {
                writer.check(
                    writer.file.new_attr::<f64>().create(name).and_then(|attribute| attribute.write_scalar(&value)),
                )
            })
        })?;
        self.series.0.push(time);
        self.series.write(folder)
    }
}

/// One piece with global numbering, whatever the rank count.
fn write_cells<const D: usize>(
    writer: &Writer,
    geometry: &Geometry<D>,
    shuffle: &Shuffle,
    mirrored: &[usize],
) -> Result<()> {
    let (space, nodes) = (&*geometry.space, mirrored.len());
    writer.check(writer.file.create_group("VTKHDF").and_then(|group| {
        group.new_attr::<i64>().shape(2).create("Version")?.write(&[1, 0])?;
        let kind = FixedAscii::<16>::from_ascii("UnstructuredGrid").expect("the name is ASCII");
        group.new_attr::<FixedAscii<16>>().create("Type")?.write_scalar(&kind)?;
        group.create_group("PointData")?;
        group.create_group("CellData").map(drop)
    }))?;
    let (cells, block) = ((D + 1) * shuffle.total, (D + 1) * shuffle.block.start..(D + 1) * shuffle.block.end);
    writer.list("VTKHDF/NumberOfPoints", &[(nodes * cells) as i64])?;
    writer.list("VTKHDF/NumberOfCells", &[cells as i64])?;
    writer.list("VTKHDF/NumberOfConnectivityIds", &[(nodes * cells) as i64])?;
    // VTK wants every cell to have a positive volume.
    let signs = unbatch(space, |batch| {
        let axes = Matrix::<D>(std::array::from_fn(|axis| Vector::splat(vertex(axis + 1))));
        (0..D + 1).map(|side| geometry.orientation(batch) * axes.of_sub(side).signed_determinant()).collect::<Vec<_>>()
    });
    let connectivity = block.clone().zip(shuffle.to_stored(signs, D + 1)).flat_map(|(cell, sign)| {
        (0..nodes).map(move |node| (cell * nodes + if sign < 0.0 { mirrored[node] } else { node }) as i64)
    });
    writer.dataset("VTKHDF/Connectivity", &[nodes * cells], nodes * block.start, &connectivity.collect::<Vec<_>>())?;
    let first = block.start + usize::from(!space.world.is_root());
    let offsets: Vec<i64> = (first..=block.end).map(|cell| (cell * nodes) as i64).collect();
    writer.dataset("VTKHDF/Offsets", &[cells + 1], first, &offsets)?;
    writer.dataset("VTKHDF/Types", &[cells], block.start, &vec![CELL_TYPES[D - 2]; block.len()])?;
    let ranks = shuffle.to_stored(vec![space.world.rank as i32; (D + 1) * space.cells.len()], D + 1);
    writer.dataset("VTKHDF/CellData/rank", &[cells], block.start, &ranks)?;
    let sides = space.cells.iter().flat_map(|cell| &cell.simplex.sides);
    let on_boundary = sides.map(|side| u8::from(matches!(side, Side::Boundary { .. }))).collect();
    writer.dataset("VTKHDF/CellData/on_boundary", &[cells], block.start, &shuffle.to_stored(on_boundary, D + 1))
}
