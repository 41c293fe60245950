//! Medit's text format: keywords, each followed by a count and records that end in a label.

use super::VOLUME_MESH;
use super::scanner::Scanner;
use crate::error::Result;
use crate::mesh::raw::{Labels, RawMesh};
use crate::mesh::shape::Shape;
use crate::text::excerpt;
use std::collections::BTreeMap;

pub fn read(mut scanner: Scanner) -> Result<RawMesh> {
    let mut raw = RawMesh::default();
    let mut labels = Labels::default();
    let mut dimension = 2;
    let mut unused = Vec::new();
    loop {
        scanner.skip_comments(b"#");
        let word = scanner.word();
        let keyword = String::from_utf8_lossy(word);
        match keyword.to_ascii_lowercase().as_str() {
            "end" => break,
            "" => {
                raw.notices.push("there is no `End`; the file may be cut off".into());
                break;
            }
            "meshversionformatted" => _ = scanner.size()?,
            "dimension" => dimension = scanner.size()?,
            "vertices" => {
                raw.nodes = scanner.counted(|scanner| Ok((scanner.point(dimension)?, scanner.tag()?).0))?;
            }
            "edges" => segments(&mut scanner, &mut raw, 2)?,
            "edgesp2" => segments(&mut scanner, &mut raw, 3)?,
            "triangles" => cells(&mut scanner, &mut raw, &mut labels, Shape::TRIANGLE)?,
            "trianglesp2" => cells(&mut scanner, &mut raw, &mut labels, Shape { order: 2, ..Shape::TRIANGLE })?,
            "quadrilaterals" => cells(&mut scanner, &mut raw, &mut labels, Shape::QUADRILATERAL)?,
            "quadrilateralsq2" => {
                cells(&mut scanner, &mut raw, &mut labels, Shape { order: 2, ..Shape::QUADRILATERAL })?
            }
            other => {
                let starts_with = |stems: &[&str]| stems.iter().any(|stem| other.starts_with(stem));
                if !word[0].is_ascii_alphabetic() {
                    return Err(scanner.unexpected("a keyword such as Triangles", word));
                }
                if starts_with(&["tetrahedra", "hexahedra", "prisms", "pyramids"]) && !scanner.accept("0") {
                    return Err(scanner.error(VOLUME_MESH));
                }
                if starts_with(&["trianglesp", "quadrilateralsq"]) {
                    let cause = format!("{} is not supported; use order 1 or 2", excerpt(&keyword));
                    return Err(scanner.error(cause));
                }
                unused.push(excerpt(&keyword));
                while scanner.peek().is_some_and(|byte| !byte.is_ascii_alphabetic()) {
                    scanner.skip_line();
                }
            }
        }
    }
    if !unused.is_empty() {
        raw.notices.push(format!("these sections are not used: {}", unused.join(", ")));
    }
    raw.regions = labels.into_regions(&BTreeMap::new());
    Ok(raw)
}

fn cells(scanner: &mut Scanner, raw: &mut RawMesh, labels: &mut Labels, shape: Shape) -> Result<()> {
    for _ in 0..scanner.count()? {
        raw.add_cell(shape, &scanner.list(shape.node_count(), |scanner| scanner.node(1))?);
        labels.add(scanner.tag()?, raw.shapes.len() - 1);
    }
    Ok(())
}

fn segments(scanner: &mut Scanner, raw: &mut RawMesh, node_count: usize) -> Result<()> {
    for _ in 0..scanner.count()? {
        let nodes = scanner.list(node_count, |scanner| scanner.node(1))?;
        raw.add_facet(&[nodes[0], nodes[1]], scanner.tag()?);
    }
    Ok(())
}
