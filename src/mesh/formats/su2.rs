//! SU2's text format: `KEYWORD= value` lines, each followed by its records. Nodes count from 0.

use super::VOLUME_MESH;
use super::scanner::Scanner;
use crate::error::Result;
use crate::mesh::raw::RawMesh;
use crate::mesh::shape::Shape;
use crate::text::excerpt;

pub fn read(mut scanner: Scanner) -> Result<RawMesh> {
    let mut raw = RawMesh::default();
    let mut markers_left = None;
    while !scanner.at_end() {
        let keyword = scanner.take_while(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
        if scanner.peek() != Some(b'=') {
            let found = if keyword.is_empty() { scanner.word() } else { keyword };
            return Err(scanner.unexpected("a keyword and `=`, such as NPOIN=", found));
        }
        scanner.take_while(|byte| byte == b'=');
        match &keyword.to_ascii_uppercase()[..] {
            b"NDIME" if scanner.size()? != 2 => return Err(scanner.error(VOLUME_MESH)),
            b"NZONE" if scanner.size()? != 1 => {
                return Err(scanner.error("the mesh has several zones; save the fluid zone alone"));
            }
            b"NDIME" | b"NZONE" | b"IZONE" => {}
            b"NPOIN" => records(&mut scanner, |scanner| scanner.point(2).map(|point| raw.nodes.push(point)))?,
            b"NELEM" => records(&mut scanner, |scanner| cell(scanner, &mut raw))?,
            b"NMARK" => markers_left = Some(scanner.count()?),
            b"MARKER_TAG" => {
                raw.names.insert(raw.names.len() as u64 + 1, scanner.line());
            }
            b"MARKER_ELEMS" => {
                records(&mut scanner, |scanner| segment(scanner, &mut raw))?;
                markers_left = markers_left.map(|count| count.saturating_sub(1));
            }
            _ => {
                let keyword = excerpt(&String::from_utf8_lossy(keyword));
                if markers_left == Some(0) && !raw.nodes.is_empty() && !raw.shapes.is_empty() {
                    raw.notices.push(format!("{keyword} and what follows it are not used"));
                    break;
                }
                raw.notices.push(format!("{keyword} is not used"));
            }
        }
        scanner.skip_line();
        scanner.skip_comments(b"%");
    }
    match markers_left {
        _ if raw.nodes.is_empty() => Err(scanner.unexpected("NPOIN=", b"")),
        None => Err(scanner.unexpected("NMARK=", b"")),
        Some(1..) => Err(scanner.unexpected("another marker", b"")),
        Some(0) => Ok(raw),
    }
}

/// A count, then a record per line; a line may end in an index, which is not needed.
fn records(scanner: &mut Scanner, mut read: impl FnMut(&mut Scanner) -> Result<()>) -> Result<()> {
    for _ in 0..scanner.count()? {
        scanner.skip_line();
        scanner.skip_comments(b"%");
        read(scanner)?;
    }
    Ok(())
}

/// Types are numbered as in VTK.
fn cell(scanner: &mut Scanner, raw: &mut RawMesh) -> Result<()> {
    let shape = match scanner.size()? {
        5 => Shape::TRIANGLE,
        9 => Shape::QUADRILATERAL,
        10..=14 => return Err(scanner.error(VOLUME_MESH)),
        other => {
            return Err(scanner.error(format!("type {other} is not a triangle (5) or quadrilateral (9)")));
        }
    };
    raw.add_cell(shape, &scanner.list(shape.node_count(), |scanner| scanner.node(0))?);
    Ok(())
}

fn segment(scanner: &mut Scanner, raw: &mut RawMesh) -> Result<()> {
    scanner.expect("3")?;
    raw.add_facet(&[scanner.node(0)?, scanner.node(0)?], raw.names.len() as u64);
    Ok(())
}
