//! Snapshots for ParaView: one VTKHDF 1.0 file each, listed in a series file.
//!
//! Every sub-triangle is a Lagrange cell with nodes of its own, so the file holds the solution's very
//! polynomials, jumps included.

use super::folder::{self, Folder};
use super::hdf::{Shuffle, Writer, unbatch, write_file};
use crate::case::Case;
use crate::element::vtk_points;
use crate::error::Result;
use crate::mesh::Side;
use crate::monitor::{Averages, Jumps, Sampler, Statistic};
use crate::simd::{Lane, Packet, Pair};
use crate::space::{Flow, Geometry, Space};
use crate::timing::Phase;
use hdf5::types::FixedAscii;
use serde::{Deserialize, Serialize};
use serde_json::json;

const LAGRANGE_TRIANGLE: u8 = 69;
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
}

impl Snapshots {
    pub fn new(space: &Space, case: &Case) -> Self {
        let degree = space.element.degree.max(space.geometry_order);
        Self {
            sampler: Sampler::new(space, &vtk_points(degree)),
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

    pub fn write(
        &mut self,
        folder: &Folder,
        geometry: &Geometry,
        (time, flow): (f64, &Flow),
        averages: Option<&Averages>,
    ) -> Result<()> {
        let _timer = Phase::Output.start();
        let (space, sampler) = (&*geometry.space, &self.sampler);
        let (shuffle, nodes) = (Shuffle::new(space), sampler.len());
        let averages = averages.filter(|averages| averages.duration > 0.0);
        let bytes = shuffle.total
            * (nodes * 8 * (9 + space.scalars + if averages.is_some() { 8 + 2 * space.scalars } else { 0 }) + 72);
        write_file(space.world, &folder.path.join(Series::name(self.series.0.len())), (bytes, false), |writer| {
            write_cells(writer, space, &shuffle, nodes)?;
            let field = |name: &str, components: &[usize], lanes: &dyn Fn(usize) -> Vec<Lane>| {
                let rows = shuffle.to_stored(unbatch(space, lanes), nodes * components.iter().product::<usize>());
                writer.dataset(
                    &format!("VTKHDF/{name}"),
                    &[&[shuffle.total * nodes], components].concat(),
                    shuffle.block.start * nodes,
                    &rows,
                )
            };
            let spatial =
                |vectors: &[Pair]| vectors.iter().flat_map(|vector| [vector.x, vector.y, Lane::ZERO]).collect();
            field("Points", &[3], &|batch| spatial(&sampler.positions(geometry, batch)))?;
            field("PointData/velocity", &[3], &|batch| spatial(&sampler.values(flow.velocity(), batch)))?;
            field("PointData/pressure", &[], &|batch| {
                sampler.pressure(flow, batch).iter().map(|&p| p * self.density).collect()
            })?;
            field("PointData/vorticity", &[], &|batch| sampler.vorticity(geometry, flow, batch).to_vec())?;
            for (index, name) in self.scalars.iter().enumerate() {
                field(&format!("PointData/{name}"), &[], &|batch| sampler.values(flow.scalar(index), batch).to_vec())?;
            }
            let errors =
                shuffle.to_stored(unbatch(space, |batch| vec![self.jumps.error(space, flow.velocity(), batch); 3]), 3);
            writer.dataset("VTKHDF/CellData/velocity_error", &[3 * shuffle.total], 3 * shuffle.block.start, &errors)?;
            let statistics = [("mean", Statistic::Mean), ("rms", Statistic::Rms)];
            for (averages, (kind, statistic)) in
                averages.iter().flat_map(|averages| statistics.map(|one| (averages, one)))
            {
                let of = |batch: usize, columns| averages.of_batch(batch, statistic, columns);
                field(&format!("PointData/velocity_{kind}"), &[3], &|batch| {
                    spatial(bytemuck::cast_slice(&of(batch, 0..2)))
                })?;
                field(&format!("PointData/pressure_{kind}"), &[], &|batch| {
                    of(batch, 2..3).iter().map(|&p| p * self.density).collect()
                })?;
                for (column, name) in (3..).zip(&self.scalars) {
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
fn write_cells(writer: &Writer, space: &Space, shuffle: &Shuffle, nodes: usize) -> Result<()> {
    writer.check(writer.file.create_group("VTKHDF").and_then(|group| {
        group.new_attr::<i64>().shape(2).create("Version")?.write(&[1, 0])?;
        let kind = FixedAscii::<16>::from_ascii("UnstructuredGrid").expect("the name is ASCII");
        group.new_attr::<FixedAscii<16>>().create("Type")?.write_scalar(&kind)?;
        group.create_group("PointData")?;
        group.create_group("CellData").map(drop)
    }))?;
    let (cells, points, block) = (3 * shuffle.total, nodes * shuffle.total, &shuffle.block);
    writer.list("VTKHDF/NumberOfPoints", &[points as i64])?;
    writer.list("VTKHDF/NumberOfCells", &[cells as i64])?;
    writer.list("VTKHDF/NumberOfConnectivityIds", &[points as i64])?;
    let connectivity: Vec<i64> = (nodes * block.start..nodes * block.end).map(|node| node as i64).collect();
    writer.dataset("VTKHDF/Connectivity", &[points], nodes * block.start, &connectivity)?;
    let first = 3 * block.start + usize::from(!space.world.is_root());
    let offsets: Vec<i64> = (first..=3 * block.end).map(|cell| (cell * nodes / 3) as i64).collect();
    writer.dataset("VTKHDF/Offsets", &[cells + 1], first, &offsets)?;
    writer.dataset("VTKHDF/Types", &[cells], 3 * block.start, &vec![LAGRANGE_TRIANGLE; 3 * block.len()])?;
    let ranks = shuffle.to_stored(vec![space.world.rank as i32; 3 * space.cells.len()], 3);
    writer.dataset("VTKHDF/CellData/rank", &[cells], 3 * block.start, &ranks)?;
    let on_boundary = space
        .cells
        .iter()
        .flat_map(|cell| cell.triangle.sides)
        .map(|side| u8::from(matches!(side, Side::Boundary { .. })));
    writer.dataset(
        "VTKHDF/CellData/on_boundary",
        &[cells],
        3 * block.start,
        &shuffle.to_stored(on_boundary.collect(), 3),
    )
}
