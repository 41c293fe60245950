//! From a path to a mesh: reading it, or having Gmsh make it, and then giving it its final shape.

use super::assemble::assemble;
use super::raw::RawMesh;
use super::{Mesh, TrueWalls, formats, meshing};
use crate::error::{Error, Result};
use crate::text::read_bytes;
use std::path::{Path, PathBuf};
use xxhash_rust::xxh3::xxh3_64;

/// The keys of `[mesh]` that go with a file.
#[derive(Clone, Copy, Debug, Default)]
pub struct Shaping {
    pub scale: Option<f64>,
    /// In degrees.
    pub smooth: Option<f64>,
    /// Of the cells that fill an STL file, once it is scaled.
    pub size: Option<f64>,
}

impl Shaping {
    pub const ANGLES: &str = "an angle in degrees above 0 and below 90, such as 40";

    pub fn is_angle(degrees: f64) -> bool {
        degrees > 0.0 && degrees < 90.0
    }
}

/// What a run goes on from. Gmsh does not always make the same mesh twice.
pub enum Past {
    None,
    /// Checkpoints, with the file that Gmsh made for them.
    Kept(PathBuf),
    /// Checkpoints alone, as the first releases wrote them. A script must then be meshed as those did it.
    Unkept,
}

pub struct Reading<'a> {
    pub past: Past,
    /// Tells the user what takes the time.
    pub say: &'a mut dyn FnMut(String),
    /// Gets the mesh file that Gmsh made, if it ran.
    pub made: Option<Vec<u8>>,
    pub true_walls: Option<TrueWalls>,
}

impl<'a> Reading<'a> {
    pub fn new(say: &'a mut dyn FnMut(String)) -> Self {
        Self { past: Past::None, say, made: None, true_walls: None }
    }
}

/// What Gmsh can make a mesh of.
#[derive(Clone, Copy, PartialEq)]
enum Geometry {
    Script,
    Surface,
}

impl Geometry {
    fn of(path: &Path) -> Option<Self> {
        let name = path.file_name()?.to_string_lossy().to_ascii_lowercase();
        match name.trim_end_matches(".gz").trim_end_matches(".xz") {
            _ if name.ends_with(".geo") => Some(Self::Script),
            unpacked => unpacked.ends_with(".stl").then_some(Self::Surface),
        }
    }
}

/// The last section of a mesh that Gmsh made, which tells whether its source has changed since.
fn stamp(path: &Path, shaping: Shaping) -> Result<String> {
    let hash = xxh3_64(&read_bytes(path, formats::MAX_FILE_BYTES)?);
    Ok(format!("$Comments\nsource {hash:016x}, size {:e}\n$EndComments\n", shaping.size.unwrap_or(0.0)))
}

impl Mesh {
    /// Reads a file in any supported format, or meshes a `.geo` or STL file with Gmsh. [`Self::shape`] must follow.
    pub fn read(path: &Path, shaping: Shaping, reading: &mut Reading) -> Result<Mesh> {
        let (source, geometry) = (path.display().to_string(), Geometry::of(path));
        if shaping.size.is_some() && geometry != Some(Geometry::Surface) {
            return Err(Error::Input(format!("{source}: only an STL file takes a mesh.size; remove it")));
        }
        let scaled = |mut raw: RawMesh| {
            shaping.scale.into_iter().for_each(|factor| raw.scale(factor));
            assemble(raw)
        };
        let Some(geometry) = geometry else { return scaled(formats::read(path)?) };
        let parse = |bytes: &[u8]| scaled(formats::parse(&source, bytes.to_vec())?);
        let (mesh, mut made) = match (&reading.past, geometry) {
            (Past::Kept(kept), _) => {
                (reading.say)(format!("using the mesh that is kept in {}", kept.display()));
                let bytes = read_bytes(kept, formats::MAX_FILE_BYTES)?;
                let is_outdated = stamp(path, shaping).is_ok_and(|stamp| !bytes.ends_with(stamp.as_bytes()));
                let mut mesh = scaled(formats::parse(&kept.display().to_string(), bytes)?)?;
                mesh.notices.extend(is_outdated.then(|| {
                    format!("{source} or mesh.size has changed, but a restart keeps its mesh; initial.from starts on a new one")
                }));
                return Ok(mesh);
            }
            (Past::Unkept, Geometry::Script) => {
                let curved = meshing::mesh_script(path, 2, true, reading.say)?;
                match parse(&curved) {
                    Ok(mesh) if !mesh.is_reshaped && mesh.cells.iter().all(|cell| cell.tangled_at().is_none()) => {
                        (mesh, curved)
                    }
                    _ => meshing::mesh_script(path, 1, true, reading.say).and_then(|made| Ok((parse(&made)?, made)))?,
                }
            }
            (_, Geometry::Script) => {
                let made = match (shaping.smooth, reading.true_walls) {
                    (None, Some(walls)) => walls.mesh_script(path, reading.say)?,
                    (smooth, _) => {
                        meshing::mesh_script(path, if smooth.is_some() { 1 } else { 2 }, false, reading.say)?
                    }
                };
                (parse(&made)?, made)
            }
            (_, Geometry::Surface) => {
                let size = shaping.size.map(|size| size / shaping.scale.unwrap_or(1.0));
                meshing::fill(path, size, reading.say).and_then(|made| Ok((parse(&made)?, made)))?
            }
        };
        made.extend(stamp(path, shaping)?.bytes());
        reading.made = Some(made);
        Ok(mesh)
    }

    /// Smooths and untangles it, for a solver whose geometry has at most this order. Periodic sides must be paired first,
    /// to stay matched. Returns a line on the cells that were mended.
    pub fn shape(&mut self, shaping: Shaping, order_in_use: usize) -> Result<Option<String>> {
        shaping.smooth.into_iter().for_each(|degrees| self.smooth(degrees));
        self.untangle(order_in_use)
    }
}
