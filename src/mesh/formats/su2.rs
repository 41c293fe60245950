//! SU2's text format: `KEYWORD= value` lines, each followed by its records. Nodes count from 0.

use super::scanner::Scanner;
use super::vtk::linear_figure;
use crate::error::Result;
use crate::mesh::raw::RawMesh;
use crate::mesh::shape::Shape;
use crate::text::excerpt;

pub fn read(mut scanner: Scanner) -> Result<RawMesh> {
    let mut raw = RawMesh::default();
    let (mut dimension, mut markers_left) = (2, None);
    while !scanner.at_end() {
        let keyword = scanner.take_while(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
        if scanner.peek() != Some(b'=') {
            let found = if keyword.is_empty() { scanner.word() } else { keyword };
            return Err(scanner.unexpected("a keyword and `=`, such as NPOIN=", found));
        }
        scanner.take_while(|byte| byte == b'=');
        match &keyword.to_ascii_uppercase()[..] {
            b"NDIME" if raw.nodes.is_empty() && raw.shapes.is_empty() => dimension = scanner.dimension()?,
            b"NDIME" => return Err(scanner.error("NDIME= must come once, before the nodes and elements")),
            b"NZONE" if scanner.size()? != 1 => {
                return Err(scanner.error("the mesh has several zones; save the fluid zone alone"));
            }
            b"NZONE" | b"IZONE" => {}
            b"NPOIN" => records(&mut scanner, |scanner| scanner.point(dimension).map(|point| raw.nodes.push(point)))?,
            b"NELEM" => records(&mut scanner, |scanner| cell(scanner, &mut raw, dimension))?,
            b"NMARK" => markers_left = Some(scanner.count()?),
            b"MARKER_TAG" => {
                raw.names.insert(raw.names.len() as u64 + 1, scanner.line());
            }
            b"MARKER_ELEMS" => {
                records(&mut scanner, |scanner| facet(scanner, &mut raw, dimension))?;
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
fn shape(scanner: &mut Scanner, dimension: u64) -> Result<Shape> {
    let number = scanner.size()?;
    let figure = linear_figure(number).filter(|figure| figure.dimension() as u64 == dimension);
    let expected = match dimension {
        2 => "a triangle (5) or quadrilateral (9)",
        _ => "a tetrahedron (10), hexahedron (12), prism (13) or pyramid (14)",
    };
    figure.map(Shape::straight).ok_or_else(|| scanner.error(format!("type {number} is not {expected}; check NDIME=")))
}

fn cell(scanner: &mut Scanner, raw: &mut RawMesh, dimension: u64) -> Result<()> {
    let shape = shape(scanner, dimension)?;
    raw.add_cell(shape, &scanner.list(shape.node_count(), |scanner| scanner.node(0))?);
    Ok(())
}

fn facet(scanner: &mut Scanner, raw: &mut RawMesh, dimension: u64) -> Result<()> {
    let corners = if dimension == 2 { scanner.expect("3").map(|()| 2)? } else { shape(scanner, 2)?.node_count() };
    raw.add_facet(&scanner.list(corners, |scanner| scanner.node(0))?, raw.names.len() as u64);
    Ok(())
}
