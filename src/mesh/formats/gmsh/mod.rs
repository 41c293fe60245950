//! Gmsh's MSH files: which section is read by what.

mod element;
mod links;
mod reader;
mod v2;
mod v4;

pub use element::simplex_type;

use super::scanner::Scanner;
use crate::error::Result;
use crate::mesh::raw::RawMesh;
use reader::{Reader, SAVE_AGAIN};

pub fn read(scanner: Scanner) -> Result<RawMesh> {
    let mut reader = Reader::new(scanner);
    let mut entities = v4::Entities::default();
    let (mut version, mut has_elements) = (None, false);
    while !reader.scanner.at_end() {
        let word = reader.scanner.word();
        let Some(section) = word.strip_prefix(b"$").map(String::from_utf8_lossy) else {
            return Err(reader.scanner.unexpected("a section such as $Nodes", word));
        };
        let end = format!("$End{section}");
        has_elements |= section == "Elements";
        match (&*section, version) {
            ("MeshFormat", _) => version = Some(reader.format()?),
            ("NOD" | "Nodes" | "Elements", None) => {
                return Err(reader.scanner.error(format!("there is no $MeshFormat section; {SAVE_AGAIN}")));
            }
            ("PhysicalNames", _) => reader.names()?,
            ("Nodes", Some(2)) => v2::nodes(&mut reader, false)?,
            ("ParametricNodes", Some(2)) => v2::nodes(&mut reader, true)?,
            ("Elements", Some(2)) => v2::elements(&mut reader)?,
            ("Periodic", Some(2)) => v2::periodic(&mut reader)?,
            ("Entities", Some(4)) => entities.read(&mut reader, false)?,
            ("PartitionedEntities", Some(4)) => entities.read(&mut reader, true)?,
            ("Nodes", Some(4)) => v4::nodes(&mut reader)?,
            ("Elements", Some(4)) => v4::elements(&mut reader, &entities)?,
            ("Periodic", Some(4)) => v4::periodic(&mut reader)?,
            // The format lets a reader pass over other sections, which hold fields and comments.
            _ => {
                reader.scanner.skip_past(&end)?;
                continue;
            }
        }
        reader.scanner.expect(&end)?;
    }
    if !has_elements {
        return Err(reader.scanner.unexpected("$Elements", b""));
    }
    // Version 4 says how many partitions there are, and has been checked already.
    let lone_partition = reader.lone_partition().filter(|_| version == Some(2));
    Ok(RawMesh { lone_partition, ..reader.finish() })
}
