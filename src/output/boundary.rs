//! The boundary of a 3D snapshot, as a surface for ParaView: a Lagrange triangle for each face.
//!
//! Its arrays are L2 projections of values at the side rule's points. So they are the very stresses and fluxes that
//! the monitors sum, and keep their integrals over each flat face.

use super::grid::{Grid, handedness, write_attributes};
use super::hdf::{Writer, write_file};
use super::series::FileSeries;
use super::snapshot::CELL_TYPES;
use crate::case::{Case, Condition, names};
use crate::element::side_basis;
use crate::error::Result;
use crate::mesh::Lagrange;
use crate::monitor::{Observed, ShearAverages, WallPoint, WallSet};
use crate::operator::Instant;
use crate::parallel::World;
use crate::simd::{Lane, Packet, Scratch, Tensor};
use crate::space::{BoundarySide, Flow, Geometry, Space, span};
use mpi::traits::Equivalence;
use std::ops::Range;
use std::path::{Path, PathBuf};

pub(super) const FILES: FileSeries = FileSeries { list: "boundary.hdf.series", folder: "boundary" };

/// The boundary that was written with a snapshot, given that one's name within the result folder.
pub fn boundary_beside(results: &Path, snapshot: &str) -> Option<PathBuf> {
    Some(results.join(FILES.folder).join(Path::new(snapshot).file_name()?)).filter(|path| path.is_file())
}

pub struct Boundary {
    /// From values at the side rule's points to those at a triangle's nodes.
    projection: Tensor,
    /// The order of the nodes that turns a triangle over.
    mirrored: Vec<usize>,
    walls: WallSet,
    density: f64,
    scalars: Vec<String>,
    /// Of each of the case's boundaries: its name, and whether it is a wall.
    kinds: Vec<(String, bool)>,
}

impl Boundary {
    /// `None` in the plane, or if all sides are periodic. Every rank must call it.
    pub fn new(space: &Space, case: &Case, degree: usize) -> Option<Self> {
        (space.element.dimension == 3 && space.world.any(!space.boundary_sides.is_empty())).then(|| {
            let basis = Lagrange::new(2, degree);
            let at_nodes = side_basis(3, degree, &basis.nodes().collect::<Vec<_>>()).values;
            let is_wall = |condition: &Condition| matches!(condition, Condition::Wall { .. });
            Self {
                projection: (at_nodes * space.element.side_projection(degree)).into(),
                mirrored: basis.mirrored(),
                walls: WallSet::new(space, case.fluid.viscosity.as_constant().unwrap_or(0.0), |_| true),
                density: case.fluid.density,
                scalars: case.scalars.iter().map(|scalar| scalar.name.clone()).collect(),
                kinds: case.boundaries.iter().map(|own| (own.name.clone(), is_wall(&own.condition))).collect(),
            }
        })
    }

    pub fn write<const D: usize>(
        &self,
        path: &Path,
        instant: &Instant<D>,
        flow: &Flow<D>,
        shear: Option<&ShearAverages>,
    ) -> Result<()> {
        let (geometry, space) = (&instant.frame.geometry, &instant.frame.geometry.space);
        let (faces, nodes) = (Faces::new(space), self.mirrored.len());
        let grid = Grid { kind: CELL_TYPES[0], nodes, cells: faces.total, block: faces.block.clone() };
        let bytes = faces.total * (nodes * 8 * (13 + 2 * space.scalars) + 24) + 1024 * self.kinds.len();
        let mut observed = Observed::new(instant, flow, self.density, space.solids.exist);
        observed.shear = shear.filter(|shear| shear.duration > 0.0);
        write_file(space.world, path, (bytes, false), |writer| {
            grid.write(
                space.world,
                writer,
                (nodes * grid.block.start..nodes * grid.block.end).map(|node| node as i64).collect(),
            )?;
            let sheet = Sheet { boundary: self, geometry, faces: &faces, grid: &grid, writer };
            let points = |place| self.walls.points(&observed, place);
            let data = |name: &str| format!("PointData/{name}");
            sheet.array("Points", each(points, |point| point.position))?;
            sheet.array(&data(names::VELOCITY), each(points, |point| point.velocity))?;
            sheet.array(&data(names::PRESSURE), each(points, |point| point.pressure))?;
            sheet.array(&data(names::SHEAR), each(points, |point| point.shear))?;
            for (index, name) in self.scalars.iter().enumerate() {
                sheet.array(&data(name), each(points, |point| point.scalars[index][0]))?;
                sheet.array(&(data(name) + names::FLUX), each(points, |point| point.scalars[index][1]))?;
            }
            for (index, (name, most)) in [(names::TAWSS, f64::INFINITY), (names::OSI, 0.5)].into_iter().enumerate() {
                if observed.shear.is_some() {
                    sheet.bounded(
                        &data(name),
                        [0.0, most],
                        each(points, |point| point.indices.map_or(Lane::ZERO, |both| both[index])),
                    )?;
                }
            }

            let numbers = faces.own.iter().map(|face| space.patches[face.patch].boundary as i32).collect();
            let numbers = faces.to_stored(numbers, 1);
            grid.in_cells(writer, "boundary", &numbers)?;
            let walls: Vec<u8> = numbers.iter().map(|&number| self.kinds[number as usize].1.into()).collect();
            grid.in_cells(writer, "wall", &walls)?;
            grid.in_cells(writer, "rank", &faces.to_stored(vec![space.world.rank as i32; faces.own.len()], 1))?;
            // VTK reads text only of variable length, which our writer has not got.
            writer.check(writer.file.create_group("VTKHDF/FieldData"))?;
            for ((name, _), number) in self.kinds.iter().zip(0..) {
                writer.list::<i32>(&format!("VTKHDF/FieldData/boundary.{}", escape(name)), &[number])?;
            }
            write_attributes(writer, instant.time, self.density)
        })
    }
}

/// One quantity of the points of a batch's side.
fn each<T>(
    points: impl Fn((usize, usize)) -> Vec<WallPoint>,
    quantity: impl Fn(&WallPoint) -> T,
) -> impl Fn((usize, usize)) -> Vec<T> {
    move |place| points(place).iter().map(&quantity).collect()
}

/// HDF5 allows any other character in a name.
fn escape(name: &str) -> String {
    name.replace('%', "%25").replace('/', "%2F").replace('\0', "%00")
}

/// The file while it is being written.
struct Sheet<'a, 'file, const D: usize> {
    boundary: &'a Boundary,
    geometry: &'a Geometry<D>,
    faces: &'a Faces,
    grid: &'a Grid,
    writer: &'a Writer<'file>,
}

impl<const D: usize> Sheet<'_, '_, D> {
    /// Writes a number or a vector, which `at_points((batch, side))` gives at the side rule's points.
    fn array<T: Packet>(&self, name: &str, at_points: impl Fn((usize, usize)) -> Vec<T>) -> Result<()> {
        self.bounded(name, [f64::NEG_INFINITY, f64::INFINITY], at_points)
    }

    /// The same within bounds, which the projection might overshoot.
    fn bounded<T: Packet>(
        &self,
        name: &str,
        [low, high]: [f64; 2],
        at_points: impl Fn((usize, usize)) -> Vec<T>,
    ) -> Result<()> {
        let (Boundary { projection, mirrored, .. }, own) = (self.boundary, &self.faces.own);
        let (width, mut at_nodes) = (T::COMPONENTS * mirrored.len(), Scratch::<T>::new(mirrored.len()));
        let (mut rows, mut by_batch) = (vec![0.0; width * own.len()], (0..own.len()).collect::<Vec<_>>());
        let place = |index: &usize| (own[*index].batch, own[*index].side);
        by_batch.sort_unstable_by_key(place);
        for group in by_batch.chunk_by(|a, b| place(a) == place(b)) {
            let (batch, side) = place(&group[0]);
            projection.apply(&at_points((batch, side)), &mut at_nodes);
            // A right-handed sub-cell's side faces into it, and VTK's surfaces face outwards.
            let signs: Lane = handedness(self.geometry, batch, side);
            for &index in group {
                let lane = own[index].lane;
                for (node, values) in rows[span(index, width)].chunks_mut(T::COMPONENTS).enumerate() {
                    let source = &at_nodes[if signs[lane] > 0.0 { mirrored[node] } else { node }];
                    values
                        .iter_mut()
                        .zip(source.components())
                        .for_each(|(value, lanes)| *value = lanes[lane].clamp(low, high));
                }
            }
        }
        let components: &[usize] = if T::COMPONENTS == 1 { &[] } else { &[T::COMPONENTS] };
        self.grid.at_nodes(self.writer, name, components, &self.faces.to_stored(rows, width))
    }
}

/// Puts the faces in the order of their cells. Each rank stores those of the cells that it stores in a snapshot.
struct Faces {
    world: World,
    total: usize,
    /// The faces that this rank stores.
    block: Range<usize>,
    /// This rank's own in that order, and how many go to each rank.
    own: Vec<BoundarySide>,
    counts: Vec<usize>,
    /// For each stored face, its place among those that arrive.
    sources: Vec<usize>,
}

impl Faces {
    fn new(space: &Space) -> Self {
        let (world, mut own) = (space.world, space.boundary_sides.clone());
        let cell = |face: &BoundarySide| space.cells_of(face.batch)[face.lane].id;
        let key = |face: &BoundarySide| space.element.sides as u64 * cell(face) + face.side as u64;
        own.sort_unstable_by_key(key);
        let (share, mut counts) = (space.total.div_ceil(world.size as u64), vec![0; world.size]);
        own.iter().for_each(|face| counts[(cell(face) / share) as usize] += 1);
        let (keys, _) = world.all_to_all(own.iter().map(key).collect(), &counts);
        let mut sources: Vec<usize> = (0..keys.len()).collect();
        sources.sort_unstable_by_key(|&index| keys[index]);
        let (first, total) = world.offset(keys.len());
        Self { world, total, block: first..first + keys.len(), own, counts, sources }
    }

    /// From `width` items per own face to the same per stored face.
    fn to_stored<T: Equivalence + Copy + Default>(&self, rows: Vec<T>, width: usize) -> Vec<T> {
        let (rows, _) = self.world.all_to_all(rows, &self.counts.iter().map(|count| count * width).collect::<Vec<_>>());
        let mut sorted = Vec::with_capacity(rows.len());
        self.sources.iter().for_each(|&source| sorted.extend(&rows[span(source, width)]));
        sorted
    }
}
