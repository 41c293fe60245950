//! `[mesh]`: where the cells come from, and which sides are periodic.

use super::EdgeName;
use super::document::Content;
use super::schema::{Key, Kind, PAIR, optional, required};
use super::value::Value;
use crate::error::Result;
use crate::mesh::{Cuboid, MAX_CELLS, Rectangle, Shaping};
use std::path::{Path, PathBuf};

const MAX_REFINEMENTS: usize = 10;

pub(super) const KEYS: &[Key] = &[
    optional("file", Kind::Path, "A mesh, or a .geo or STL file to mesh"),
    optional("rectangle", Kind::Table(RECTANGLE_KEYS), "Instead of `file`; its sides are left, right, bottom and top"),
    optional("box", Kind::Table(BOX_KEYS), "The same in 3D, with back and front across z"),
    optional(
        "periodic",
        Kind::Either(&Kind::Choice(&["mesh"]), &PAIRS_OF_SIDES),
        "Pairs of sides, or the file's own links",
    ),
    optional("refine", Kind::Integer(0, MAX_REFINEMENTS), "How many times every edge is halved"),
    optional("scale", Kind::Positive, "Multiplies the file's coordinates"),
    optional(
        "smooth",
        Kind::Between(0.0, 90.0),
        "Curves flat-faced walls, but for turns of more degrees than this; try 40",
    ),
    optional("size", Kind::Positive, "Of the cells that fill an STL file"),
];
const PAIRS_OF_SIDES: Kind = Kind::List(&Kind::List(&Kind::Name, 2, 2), 0, MAX_CELLS);
const RECTANGLE_KEYS: &[Key] = &[
    required("x", PAIR, "From, to"),
    required("y", PAIR, "From, to"),
    required("triangles", Kind::Integer(2, MAX_CELLS), "About how many"),
];
const BOX_KEYS: &[Key] = &[
    required("x", PAIR, "From, to"),
    required("y", PAIR, "From, to"),
    required("z", PAIR, "From, to"),
    required("tetrahedra", Kind::Integer(1, MAX_CELLS), "About how many"),
];

#[derive(Clone, Debug)]
pub struct MeshSpec {
    pub source: MeshSource,
    /// How many times each cell's edges are to be halved.
    pub refine: u32,
    pub shaping: Shaping,
    pub(super) periodic: Periodic,
    pub(super) origin: String,
}

#[derive(Clone, Debug)]
pub enum MeshSource {
    File(PathBuf),
    Rectangle(Rectangle),
    Cuboid(Cuboid),
}

#[derive(Clone, Debug)]
pub(super) enum Periodic {
    Pairs(Vec<[EdgeName; 2]>),
    /// The links in the mesh file.
    Linked {
        origin: String,
    },
}

impl MeshSpec {
    /// The dimension, and the number of cells before refinement, if the case says.
    pub fn asked_size(&self) -> Option<(usize, u64)> {
        match self.source {
            MeshSource::File(_) => None,
            MeshSource::Rectangle(rectangle) => Some((2, rectangle.triangles as u64)),
            MeshSource::Cuboid(cuboid) => Some((3, cuboid.tetrahedra as u64)),
        }
    }

    /// Whether Gmsh makes it from a script, with curves.
    pub fn is_script(&self) -> bool {
        let is_geo = |path: &Path| path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("geo"));
        self.shaping.smooth.is_none() && matches!(&self.source, MeshSource::File(path) if is_geo(path))
    }

    pub(super) fn read(value: &Value, folder: &Path) -> Result<MeshSpec> {
        let table = value.table(KEYS)?;
        let (source, given) = match ["file", "rectangle", "box"].map(|key| table.get(key)) {
            [Some(file), None, None] => (MeshSource::File(file.path(folder)?), file),
            [None, Some(shape), None] => (MeshSource::Rectangle(rectangle(&shape)?), shape),
            [None, None, Some(shape)] => (MeshSource::Cuboid(cuboid(&shape)?), shape),
            _ => return Err(value.error("give exactly one of `file`, `rectangle` and `box`")),
        };
        let mut of_files = ["scale", "smooth", "size"].into_iter().filter_map(|key| table.get(key));
        if let Some(key) = of_files.next().filter(|_| !matches!(source, MeshSource::File(_))) {
            return Err(key.error("only a mesh from a `file` can have it; remove it"));
        }
        let angle = |value: &Value| value.real_where(Shaping::ANGLES, Shaping::is_angle);
        Ok(MeshSpec {
            source,
            shaping: Shaping {
                scale: table.optional("scale", Value::positive)?,
                smooth: table.optional("smooth", angle)?,
                size: table.optional("size", Value::positive)?,
            },
            refine: table.optional("refine", |value| value.integer(0..=MAX_REFINEMENTS))?.unwrap_or(0) as u32,
            periodic: table.optional("periodic", periodic)?.unwrap_or(Periodic::Pairs(Vec::new())),
            origin: given.origin(),
        })
    }
}

fn rectangle(value: &Value) -> Result<Rectangle> {
    let table = value.table(RECTANGLE_KEYS)?;
    Ok(Rectangle {
        x: table.required("x")?.interval()?,
        y: table.required("y")?.interval()?,
        triangles: table.required("triangles")?.integer(2..=MAX_CELLS)?,
    })
}

fn cuboid(value: &Value) -> Result<Cuboid> {
    let table = value.table(BOX_KEYS)?;
    let [x, y, z] = ["x", "y", "z"].map(|axis| table.required(axis)?.interval());
    Ok(Cuboid { extents: [x?, y?, z?], tetrahedra: table.required("tetrahedra")?.integer(1..=MAX_CELLS)? })
}

fn periodic(value: &Value) -> Result<Periodic> {
    const FORM: &str = "pairs of sides, as in [[\"left\", \"right\"]], or \"mesh\"";
    if matches!(value.content(), Content::Text(text) if text == "mesh") {
        return Ok(Periodic::Linked { origin: value.origin() });
    }
    let pairs = value.list(FORM)?.into_iter().map(|pair| pair.pair(FORM, Value::edge_name));
    pairs.collect::<Result<_>>().map(Periodic::Pairs)
}
