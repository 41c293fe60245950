//! SimVascular's `mesh-complete` folder: `NAME.mesh.vtu`, with a file for each boundary in `mesh-surfaces`.

use super::document::{Piece, indices, with_piece};
use crate::error::{Error, Result};
use crate::mesh::formats::polyhedra::Splitter;
use crate::mesh::formats::{entries, file_content};
use crate::mesh::point::{Point, bounds, distance, norm, show};
use crate::mesh::raw::RawMesh;
use std::collections::HashMap;
use std::path::{Path, PathBuf};

/// A file's name without `ending`, which `.gz` or `.xz` may follow.
fn stem(path: &Path, ending: &str) -> Option<String> {
    let name = path.file_name()?.to_string_lossy();
    let name = name.strip_suffix(".gz").or(name.strip_suffix(".xz")).unwrap_or(&name);
    // macOS leaves hidden files of the same ending.
    name.strip_suffix(ending).filter(|stem| !stem.starts_with('.')).map(String::from)
}

/// The folder's only `.mesh.vtu` file, or its only `.vtu` file.
pub fn volume_in(folder: &Path) -> Option<PathBuf> {
    [".mesh.vtu", ".vtu"].into_iter().find_map(|ending| {
        let mut volumes = entries(folder).into_iter().filter(|path| path.is_file() && stem(path, ending).is_some());
        volumes.next().filter(|_| volumes.next().is_none())
    })
}

pub fn node_numbers(piece: &Piece) -> Result<Option<Vec<i64>>, String> {
    let count = piece.count("NumberOfPoints")?;
    piece.array("PointData", "GlobalNodeID").map(|array| piece.integers(array, count)).transpose()
}

/// Finds the volume's node for each point of a surface.
struct Nodes {
    by_number: HashMap<i64, u32>,
    /// In single precision, as a surface may have only that.
    by_place: HashMap<[u32; 3], u32>,
    is_corner: Vec<bool>,
    tolerance: f64,
}

fn place_key(point: Point) -> [u32; 3] {
    point.map(|coordinate| (coordinate as f32 + 0.0).to_bits())
}

impl Nodes {
    fn new(raw: &RawMesh, numbers: Option<Vec<i64>>) -> Nodes {
        let numbers = numbers.unwrap_or_else(|| (1..=raw.nodes.len() as i64).collect());
        let mut is_corner = vec![false; raw.nodes.len()];
        for (shape, nodes) in raw.cells() {
            nodes[..shape.figure.corners()].iter().for_each(|&node| is_corner[node as usize] = true);
        }
        Nodes {
            by_number: numbers.into_iter().zip(0..).collect(),
            by_place: raw.nodes.iter().copied().map(place_key).zip(0..).collect(),
            is_corner,
            tolerance: 1e-5 * bounds(raw.nodes.iter().copied()).map(norm).iter().sum::<f64>(),
        }
    }

    /// The corners of each face, with its `ModelFaceID` or zero.
    fn faces(&self, piece: &Piece, volume: &[Point]) -> Result<Vec<(Vec<u32>, u64)>, String> {
        let (points, numbers) = (piece.points()?, node_numbers(piece)?);
        let find = |(index, &point): (usize, &Point)| {
            let numbered = numbers.as_ref().and_then(|numbers| self.by_number.get(&numbers[index]));
            let numbered = numbered.filter(|&&node| distance(volume[node as usize], point) <= self.tolerance);
            numbered.or_else(|| self.by_place.get(&place_key(point))).copied().ok_or_else(|| {
                format!("the point at {} is no node of the volume mesh; export the two together", show(point, 3))
            })
        };
        let nodes: Vec<u32> = points.iter().enumerate().map(find).collect::<Result<_, _>>()?;
        if piece.count("NumberOfStrips")? > 0 {
            return Err("triangle strips are not supported; apply Triangulate in ParaView".into());
        }
        // Cell arrays list vertices and lines first.
        let (before, count) =
            (piece.count("NumberOfVerts")? + piece.count("NumberOfLines")?, piece.count("NumberOfPolys")?);
        let rows = piece.rows("Polys", ["connectivity", "offsets"], count)?;
        let labels =
            piece.array("CellData", "ModelFaceID").map(|array| piece.integers(array, before + count)).transpose()?;
        let face = |row: usize| {
            let face = indices(rows.get(row), nodes.len())?.into_iter().map(|point| nodes[point as usize]);
            let label = labels.as_ref().map_or(0, |labels| labels[before + row].max(0) as u64);
            // A quadratic face is written as a polygon of all its nodes.
            Ok((face.filter(|&node| self.is_corner[node as usize]).collect(), label))
        };
        (0..count).map(face).collect()
    }
}

/// Adds a group for each file in `mesh-surfaces`. Failing those, it takes the labels of `NAME.exterior.vtp`.
pub fn add(raw: &mut RawMesh, volume: &Path, numbers: Option<Vec<i64>>, splitter: &Splitter) -> Result<()> {
    let named = |path: PathBuf| Some((stem(&path, ".vtp")?, path));
    let files: Vec<_> = entries(&volume.with_file_name("mesh-surfaces")).into_iter().filter_map(named).collect();
    let exterior = stem(volume, ".mesh.vtu").map(|stem| volume.with_file_name(stem + ".exterior.vtp"));
    let exterior = exterior.filter(|path| files.is_empty() && path.is_file());
    if files.is_empty() && exterior.is_none() {
        return Ok(());
    }
    let nodes = Nodes::new(raw, numbers);
    let read = |path: &Path, raw: &RawMesh| {
        with_piece(&file_content(path)?, "PolyData", |piece| nodes.faces(piece, &raw.nodes))
            .map_err(|cause| Error::Input(format!("{}: {cause}", path.display())))
    };
    if let Some(path) = exterior {
        read(&path, raw)?.iter().for_each(|(face, label)| splitter.add_facet(raw, face, *label));
    }
    let surfaces: Vec<_> = files.iter().map(|(_, path)| read(path, raw)).collect::<Result<_>>()?;
    let labels = surfaces.iter().flatten().map(|face| face.1).chain(raw.facets.iter().map(|facet| facet.group));
    let mut last = labels.max().unwrap_or(0);
    let inside: Vec<u64> = raw.facets.chunk_by(|a, b| a.group == b.group).map(|run| run[0].group).collect();
    for ((name, _), faces) in files.into_iter().zip(surfaces) {
        // A surface's number is its faces' label, if that is one and its own.
        let mut group = faces.first().map_or(0, |face| face.1);
        if group == 0
            || faces.iter().any(|face| face.1 != group)
            || raw.names.contains_key(&group)
            || inside.contains(&group)
        {
            last += 1;
            group = last;
        }
        raw.names.insert(group, name);
        faces.iter().for_each(|(face, _)| splitter.add_facet(raw, face, group));
    }
    Ok(())
}
