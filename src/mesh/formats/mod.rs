//! The mesh file formats, recognised by their content.

mod binary;
mod cgns;
mod faces;
mod fluent;
mod foam;
mod freefem;
mod gmsh;
mod medit;
mod packing;
mod polyhedra;
mod scanner;
mod su2;
#[cfg(test)]
mod tests;
mod topology;
mod vtk;

pub use gmsh::simplex_type;
pub use packing::unpacked;

use super::point::Point;
use super::raw::RawMesh;
use crate::error::{Error, Result};
use crate::text;
use scanner::Scanner;
use std::path::{Path, PathBuf};

pub const MAX_FILE_BYTES: u64 = 16 << 30;

const DAMAGED: &str = "the file is damaged, so save or copy it again";

/// Reads a file, with those beside it that belong to it, or a folder of OpenFOAM or SimVascular.
pub fn read(path: &Path) -> Result<RawMesh> {
    let source = path.display().to_string();
    // ParaView opens a case by an empty file in it.
    let is_case_mark = path.extension().is_some_and(|ending| ending == "foam" || ending == "OpenFOAM");
    let raw = if path.is_dir() {
        read_folder(&source, path)
    } else if is_case_mark && path.is_file() {
        read_folder(&source, path.parent().filter(|case| case.is_dir()).unwrap_or(Path::new(".")))
    } else {
        recognise(&source, file_content(path)?, Some(path))
    };
    Ok(RawMesh { source, ..raw? })
}

/// Reads the content of a file, which messages call `source`.
pub fn parse(source: &str, bytes: Vec<u8>) -> Result<RawMesh> {
    Ok(RawMesh { source: source.into(), ..recognise(source, unpacked(source, bytes)?, None)? })
}

fn read_folder(source: &str, folder: &Path) -> Result<RawMesh> {
    if let Some(mesh) = foam::mesh_folder(folder) {
        return foam::read(source, folder, &mesh);
    }
    if let Some(volume) = vtk::volume_in(folder) {
        return read(&volume);
    }
    let other = "this folder is no OpenFOAM case or polyMesh, nor SimVascular's mesh-complete; name the mesh's file";
    Err(Error::Input(format!("{source}: {}", foam::missing_mesh(folder).unwrap_or(other))))
}

fn recognise(source: &str, bytes: Vec<u8>, path: Option<&Path>) -> Result<RawMesh> {
    let refuse = |cause: &str| Error::Input(format!("{source}: {cause}"));
    if cgns::is_container(&bytes) {
        return cgns::read(&bytes).map_err(|cause| refuse(&cause));
    }
    let bytes = text::to_utf8(bytes);
    let mut scanner = Scanner::new(source, &bytes);
    scanner.skip_comments(b"#%");
    let start = &scanner.rest()[..scanner.rest().len().min(2000)];
    let first_line = Scanner::new(source, start).line().to_ascii_uppercase();
    let starts_with = |prefixes: &[&str]| prefixes.iter().any(|prefix| first_line.starts_with(prefix));
    let has = |word: &str| start.windows(word.len()).any(|window| window == word.as_bytes());
    if starts_with(&["$"]) {
        gmsh::read(scanner)
    } else if starts_with(&["NDIME", "NZONE", "IZONE"]) {
        su2::read(scanner)
    } else if starts_with(&["MESHVERSIONFORMATTED", "DIMENSION"]) {
        medit::read(scanner)
    } else if freefem::is_header(&first_line) {
        freefem::read(scanner)
    } else if fluent::is_header(&first_line) {
        fluent::read(source, &bytes)
    } else if starts_with(&["<"]) && has("<VTKFile") {
        vtk::read(source, &bytes, path)
    } else {
        Err(refuse(match bytes[..] {
            _ if scanner.at_end() => "the file is empty",
            [b'P', b'K', 3, 4, ..] | [b'B', b'Z', b'h', ..] | [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x1F, 0x8B, ..] => {
                "the file is compressed, but not just once by gzip or xz; unpack it first"
            }
            _ if bytes.get(257..262) == Some(b"ustar") => "the file is a tar archive; unpack it first",
            _ if bytes.starts_with(b"# vtk DataFile") => "this is VTK's legacy format; save it as .vtu in ParaView",
            _ if has("FoamFile") => "this is one file of an OpenFOAM case; name the case's folder, after blockMesh",
            _ if starts_with(&["VERSION HTTPS://GIT-LFS"]) => "this is a Git LFS pointer; run `git lfs pull`",
            _ => {
                "the format is not recognised. Use Gmsh 2.2 or 4.1, CGNS, Fluent, VTU, an OpenFOAM folder, the text \
                 form of SU2, Medit or FreeFem, a surface whose name ends in .stl, or a Gmsh script whose name ends in \
                 .geo"
            }
        }))
    }
}

fn file_content(path: &Path) -> Result<Vec<u8>> {
    unpacked(&path.display().to_string(), text::read_bytes(path, MAX_FILE_BYTES)?)
}

/// What is in a folder, by name; nothing if there is no such folder.
fn entries(folder: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<_> = folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path()).collect();
    paths.sort();
    paths
}

/// The bound keeps volumes from overflow.
fn check_finite(nodes: &[Point]) -> Result<(), String> {
    match nodes.iter().position(|node| !node.iter().all(|coordinate| coordinate.abs() <= 1e100)) {
        Some(index) => Err(format!("a coordinate of node {index}, counted from 0, is huge or not finite; {DAMAGED}")),
        None => Ok(()),
    }
}
