//! VTK's unstructured grids. Groups come from cells of a lower dimension, or from surfaces in files of their own.

mod document;
mod surfaces;

pub use surfaces::volume_in;

use super::DAMAGED;
use super::polyhedra::Splitter;
use super::topology::{Numbering, quadratic};
use crate::error::{Error, Result};
use crate::mesh::raw::{Labels, RawMesh};
use crate::mesh::shape::{Figure, Shape};
use crate::text::excerpt;
use document::{Piece, Rows, indices, is_integer, with_piece};
use std::collections::BTreeMap;
use std::path::Path;

/// The cell arrays that hold labels, as SimVascular, VMTK, Gmsh and meshio call them.
const LABELS: [&str; 4] = ["CellEntityIds", "gmsh:physical", "medit:ref", "su2:tag"];

#[derive(Clone, Copy, PartialEq)]
enum Cell {
    Vertex,
    Line,
    Polygon,
    Polyhedron,
    Element(Shape),
    /// A pixel or voxel, whose corners go row by row.
    Brick(Figure),
}

pub fn linear_figure(number: u64) -> Option<Figure> {
    match number {
        5 => Some(Figure::Triangle),
        9 => Some(Figure::Quadrilateral),
        10 => Some(Figure::Tetrahedron),
        12 => Some(Figure::Hexahedron),
        13 => Some(Figure::Prism),
        14 => Some(Figure::Pyramid),
        _ => None,
    }
}

impl Cell {
    fn from_type(number: i64) -> Result<Cell, String> {
        let curved = |figure, complete| Cell::Element(quadratic(figure, complete));
        Ok(match number {
            0..=2 => Cell::Vertex,
            3 | 21 => Cell::Line,
            7 => Cell::Polygon,
            8 => Cell::Brick(Figure::Quadrilateral),
            11 => Cell::Brick(Figure::Hexahedron),
            22 => curved(Figure::Triangle, true),
            23 | 28 => curved(Figure::Quadrilateral, number == 28),
            24 => curved(Figure::Tetrahedron, true),
            25 | 29 => curved(Figure::Hexahedron, number == 29),
            26 | 32 => curved(Figure::Prism, number == 32),
            27 => curved(Figure::Pyramid, false),
            42 => Cell::Polyhedron,
            _ => Cell::Element(Shape::straight(linear_figure(number as u64).ok_or_else(|| {
                format!("cell type {number} is not supported; use linear or quadratic cells, or Gmsh's format")
            })?)),
        })
    }

    fn dimension(self) -> usize {
        match self {
            Cell::Vertex => 0,
            Cell::Line => 1,
            Cell::Polygon => 2,
            Cell::Polyhedron => 3,
            Cell::Element(Shape { figure, .. }) | Cell::Brick(figure) => figure.dimension(),
        }
    }

    /// Checks the number of nodes, and puts them in Gmsh's order.
    fn ordered(self, mut nodes: Vec<u32>) -> Option<(Cell, Vec<u32>)> {
        match self {
            Cell::Element(shape) if nodes.len() == shape.node_count() => {
                Some((self, Numbering::Vtk.to_gmsh(shape, &nodes)))
            }
            Cell::Brick(figure) if nodes.len() == figure.corners() => {
                nodes.chunks_mut(4).for_each(|layer| layer.swap(2, 3));
                Some((Cell::Element(Shape::straight(figure)), nodes))
            }
            Cell::Line => Some((self, nodes.get(..2)?.to_vec())),
            Cell::Element(_) | Cell::Brick(_) => None,
            Cell::Vertex | Cell::Polygon | Cell::Polyhedron => Some((self, nodes)),
        }
    }
}

/// The faces of the polyhedra.
enum Faces {
    /// For each cell: the number of faces, then each one's length and nodes.
    Streams(Rows),
    /// Since VTK 9.4: the faces of each cell, the nodes of each face, and the number of faces.
    Shared(Rows, Rows, usize),
}

impl Faces {
    fn read(piece: &Piece, cells: usize) -> Result<Faces, String> {
        if piece.array("Cells", "faces").is_some() {
            return piece.rows("Cells", ["faces", "faceoffsets"], cells).map(Faces::Streams);
        }
        let of_cells = piece.rows("Cells", ["polyhedron_to_faces", "polyhedron_offsets"], cells)?;
        let count = of_cells.items.iter().max().map_or(0, |&last| (last as usize).saturating_add(1));
        Ok(Faces::Shared(of_cells, piece.rows("Cells", ["face_connectivity", "face_offsets"], count)?, count))
    }

    fn of(&self, cell: usize, nodes: usize) -> Result<Vec<Vec<u32>>, String> {
        match self {
            Faces::Shared(of_cells, faces, count) => {
                let own = indices(of_cells.get(cell), *count)?;
                own.into_iter().map(|face| indices(faces.get(face as usize), nodes)).collect()
            }
            Faces::Streams(streams) => {
                let (mut faces, mut rest) = (Vec::new(), streams.get(cell).get(1..).unwrap_or_default());
                while let Some(&length) = rest.split_off_first() {
                    let face = rest.split_off(..length as usize);
                    faces.push(indices(
                        face.ok_or_else(|| format!("cell {cell}'s faces are cut off; {DAMAGED}"))?,
                        nodes,
                    )?);
                }
                Ok(faces)
            }
        }
    }
}

/// `path` is where the file is, if it has surfaces beside it.
pub fn read(source: &str, bytes: &[u8], path: Option<&Path>) -> Result<RawMesh> {
    let volume = |piece: &Piece| Ok((Splitter::run(|splitter| grid(piece, splitter))?, surfaces::node_numbers(piece)?));
    let ((mut raw, splitter), numbers) =
        with_piece(bytes, "UnstructuredGrid", volume).map_err(|cause| Error::Input(format!("{source}: {cause}")))?;
    if let Some(path) = path.filter(|_| raw.dimension() == 3) {
        surfaces::add(&mut raw, path, numbers, &splitter)?;
    }
    Ok(raw)
}

/// The label of each cell, from the array `preferred`, a known one, or the only one of integers. Zero is none.
fn labels(piece: &Piece, preferred: &str, count: usize, notices: &mut Vec<String>) -> Result<Vec<u64>, String> {
    let name = |array: &roxmltree::Node| excerpt(array.attribute("Name").unwrap_or_default());
    let is_numbering = |name: &str| ["Global", "vtk", "Model", "cellID"].iter().any(|start| name.starts_with(start));
    let others: Vec<_> =
        piece.arrays("CellData").filter(|array| is_integer(*array) && !is_numbering(&name(array))).collect();
    let known = [preferred].iter().chain(&LABELS).find_map(|name| piece.array("CellData", name));
    let (array, notice) = match (known, &others[..]) {
        (Some(_), _) | (None, []) => (known, None),
        (None, [only]) => (Some(*only), Some(format!("the cell array `{}` is taken for labels", name(only)))),
        (None, _) => {
            let names: Vec<_> = others.iter().map(name).collect();
            (
                None,
                Some(format!(
                    "the cell arrays {} are not used; call that of the labels {}",
                    names.join(", "),
                    LABELS[0]
                )),
            )
        }
    };
    notices.extend(notice.filter(|notice| !notices.contains(notice)));
    let Some(array) = array else { return Ok(vec![0; count]) };
    Ok(piece.integers(array, count)?.into_iter().map(|label| label.max(0) as u64).collect())
}

fn grid(piece: &Piece, splitter: &mut Splitter) -> Result<RawMesh, String> {
    let mut raw = RawMesh { nodes: piece.points()?, ..RawMesh::default() };
    let (count, node_count) = (piece.count("NumberOfCells")?, raw.nodes.len());
    let cells: Vec<Cell> =
        piece.required("Cells", "types", count)?.into_iter().map(Cell::from_type).collect::<Result<_, _>>()?;
    let rows = piece.rows("Cells", ["connectivity", "offsets"], count)?;
    if let Some(ghosts) = piece.array("CellData", "vtkGhostType")
        && piece.integers(ghosts, count)?.iter().any(|&ghost| ghost != 0)
    {
        return Err("the file has ghost cells, like a piece of a partitioned mesh; save the whole without them".into());
    }
    let dimension = cells.iter().map(|cell| cell.dimension()).max().filter(|&dimension| dimension >= 2);
    let dimension = dimension.ok_or("there are no 2D or 3D cells; save the volume mesh")?;
    let faces = cells.contains(&Cell::Polyhedron).then(|| Faces::read(piece, count)).transpose()?;
    let zones = labels(piece, "ModelRegionID", count, &mut raw.notices)?;
    let groups = labels(piece, "ModelFaceID", count, &mut raw.notices)?;
    let (mut regions, mut facets, mut unused) = (Labels::default(), Vec::new(), 0);
    for (index, cell) in cells.into_iter().enumerate() {
        let ordered = cell.ordered(indices(rows.get(index), node_count)?);
        let (cell, mut nodes) =
            ordered.ok_or_else(|| format!("cell {index} has the wrong number of nodes; {DAMAGED}"))?;
        let first = raw.shapes.len();
        match (cell, &faces) {
            _ if cell.dimension() + 1 < dimension => unused += 1,
            _ if cell.dimension() < dimension => {
                if let Cell::Element(shape) = cell {
                    nodes.truncate(shape.figure.corners());
                }
                facets.push((nodes, groups[index]));
            }
            (Cell::Polyhedron, Some(faces)) => splitter.add_cell(&mut raw, &faces.of(index, node_count)?, 3)?,
            (Cell::Element(shape), Some(_)) if shape.order == 1 => {
                splitter.add_figure(&mut raw, shape.figure, &nodes)?
            }
            (Cell::Element(shape), _) => raw.add_cell(shape, &nodes),
            _ => splitter.add_ring(&mut raw, &nodes)?,
        }
        (first..raw.shapes.len()).for_each(|element| regions.add(zones[index], element));
    }
    splitter.finish(&mut raw, dimension)?;
    facets.iter().for_each(|(face, group)| splitter.add_facet(&mut raw, face, *group));
    if unused > 0 {
        raw.notices.push(format!("{unused} points or lines are not used"));
    }
    Ok(RawMesh { regions: regions.into_regions(&BTreeMap::new()), ..raw })
}
