//! The mesh file formats, recognised by their content.

mod freefem;
mod gmsh;
mod medit;
mod scanner;
mod su2;
#[cfg(test)]
mod tests;

use super::raw::RawMesh;
use crate::error::{Error, Result};
use crate::text;
use scanner::Scanner;
use std::path::Path;

pub const MAX_FILE_BYTES: u64 = 16 << 30;

const VOLUME_MESH: &str =
    "this is a 3D mesh, which stagflow reads only in Gmsh's formats; convert it to MSH 4.1 or 2.2";

pub fn read(path: &Path) -> Result<RawMesh> {
    parse(&path.display().to_string(), text::read_bytes(path, MAX_FILE_BYTES)?)
}

/// Reads the content of a file, which messages call `source`.
pub fn parse(source: &str, bytes: Vec<u8>) -> Result<RawMesh> {
    let bytes = text::to_utf8(bytes);
    let mut scanner = Scanner::new(source, &bytes);
    scanner.skip_comments(b"#%");
    let first_line = scanner.clone().line().to_ascii_uppercase();
    let starts_with = |prefixes: &[&str]| prefixes.iter().any(|prefix| first_line.starts_with(prefix));
    let reader = if starts_with(&["$"]) {
        gmsh::read
    } else if starts_with(&["NDIME", "NZONE", "IZONE"]) {
        su2::read
    } else if starts_with(&["MESHVERSIONFORMATTED", "DIMENSION"]) {
        medit::read
    } else if freefem::is_header(&first_line) {
        freefem::read
    } else {
        let cause = match bytes[..] {
            _ if scanner.at_end() => "the file is empty",
            [0x1F, 0x8B, ..] | [b'P', b'K', 3, 4, ..] => "the file is compressed; unpack it first",
            _ if starts_with(&["VERSION HTTPS://GIT-LFS"]) => "this is a Git LFS pointer; run `git lfs pull`",
            _ => {
                "the format is not recognised. Use Gmsh 2.2 or 4.1, the text form of SU2, Medit or FreeFem, or a \
                 Gmsh script whose name ends in .geo"
            }
        };
        return Err(Error::Input(format!("{source}: {cause}")));
    };
    Ok(RawMesh { source: source.into(), ..reader(scanner)? })
}
