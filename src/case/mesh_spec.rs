//! `[mesh]`: where the triangles come from, and which sides are periodic.

use super::EdgeName;
use super::document::Content;
use super::value::Value;
use crate::error::Result;
use crate::mesh::{MAX_TRIANGLES, Rectangle};
use std::path::{Path, PathBuf};

const MAX_REFINEMENTS: usize = 10;

#[derive(Clone, Debug)]
pub struct MeshSpec {
    pub source: MeshSource,
    /// How many times each triangle is to be split into four.
    pub refine: u32,
    pub(super) periodic: Periodic,
    pub(super) origin: String,
}

#[derive(Clone, Debug)]
pub enum MeshSource {
    File(PathBuf),
    Rectangle(Rectangle),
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
    /// Before refinement, if the case says.
    pub fn asked_triangles(&self) -> Option<u64> {
        if let MeshSource::Rectangle(rectangle) = &self.source { Some(rectangle.triangles as u64) } else { None }
    }

    pub(super) fn read(value: &Value, folder: &Path) -> Result<MeshSpec> {
        let table = value.table(&["file", "rectangle", "periodic", "refine"])?;
        let (source, given) = match (table.get("file"), table.get("rectangle")) {
            (Some(file), None) => (MeshSource::File(file.path(folder)?), file),
            (None, Some(shape)) => (MeshSource::Rectangle(rectangle(&shape)?), shape),
            _ => return Err(value.error("give exactly one of `file` and `rectangle`")),
        };
        Ok(MeshSpec {
            source,
            refine: table.optional("refine", |value| value.integer(0..=MAX_REFINEMENTS))?.unwrap_or(0) as u32,
            periodic: table.optional("periodic", periodic)?.unwrap_or(Periodic::Pairs(Vec::new())),
            origin: given.origin(),
        })
    }
}

fn rectangle(value: &Value) -> Result<Rectangle> {
    let table = value.table(&["x", "y", "triangles"])?;
    Ok(Rectangle {
        x: table.required("x")?.interval()?,
        y: table.required("y")?.interval()?,
        triangles: table.required("triangles")?.integer(2..=MAX_TRIANGLES)?,
    })
}

fn periodic(value: &Value) -> Result<Periodic> {
    const FORM: &str = "pairs of sides, as in [[\"left\", \"right\"]], or \"mesh\"";
    if matches!(value.content(), Content::Text(text) if text == "mesh") {
        return Ok(Periodic::Linked { origin: value.origin() });
    }
    let pairs = value.list(FORM)?.into_iter().map(|pair| pair.pair(FORM, Value::edge_name));
    pairs.collect::<Result<_>>().map(Periodic::Pairs)
}
