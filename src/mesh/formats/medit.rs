//! Medit's text format: keywords, each followed by a count and records that end in a label.

use super::scanner::Scanner;
use super::topology::{Numbering, quadratic};
use crate::error::Result;
use crate::mesh::raw::{Labels, RawMesh};
use crate::mesh::shape::{Figure, Shape};
use crate::text::excerpt;
use std::collections::BTreeMap;

/// The elements of one dimension. The highest are the cells, and the next the facets.
#[derive(Default)]
struct Level {
    raw: RawMesh,
    labels: Labels,
}

pub fn read(mut scanner: Scanner) -> Result<RawMesh> {
    let (mut nodes, mut notices, mut unused) = (Vec::new(), Vec::new(), Vec::new());
    let [mut lines, mut faces, mut solids] = <[Level; 3]>::default();
    let mut dimension = 2;
    loop {
        scanner.skip_comments(b"#");
        let word = scanner.word();
        let keyword = String::from_utf8_lossy(word);
        match keyword.to_ascii_lowercase().as_str() {
            "end" => break,
            "" => {
                notices.push("there is no `End`; the file may be cut off".into());
                break;
            }
            "meshversionformatted" => _ = scanner.size()?,
            "dimension" => dimension = scanner.dimension()?,
            "vertices" => nodes = scanner.counted(|scanner| Ok((scanner.point(dimension)?, scanner.tag()?).0))?,
            "edges" => segments(&mut scanner, &mut lines.raw, 2)?,
            "edgesp2" => segments(&mut scanner, &mut lines.raw, 3)?,
            "triangles" => faces.read(&mut scanner, Shape::TRIANGLE)?,
            "trianglesp2" => faces.read(&mut scanner, quadratic(Figure::Triangle, true))?,
            "quadrilaterals" => faces.read(&mut scanner, Shape::QUADRILATERAL)?,
            "quadrilateralsq2" => faces.read(&mut scanner, quadratic(Figure::Quadrilateral, true))?,
            "tetrahedra" => solids.read(&mut scanner, Shape::straight(Figure::Tetrahedron))?,
            "tetrahedrap2" => solids.read(&mut scanner, quadratic(Figure::Tetrahedron, true))?,
            "pyramids" => solids.read(&mut scanner, Shape::straight(Figure::Pyramid))?,
            "prisms" | "pentahedra" => solids.read(&mut scanner, Shape::straight(Figure::Prism))?,
            "hexahedra" => solids.read(&mut scanner, Shape::straight(Figure::Hexahedron))?,
            other => {
                if !word[0].is_ascii_alphabetic() {
                    return Err(scanner.unexpected("a keyword such as Triangles", word));
                }
                let curved = ["trianglesp", "quadrilateralsq", "tetrahedrap", "pyramidsp", "prismsp", "hexahedraq"];
                if curved.iter().any(|stem| other.starts_with(stem)) {
                    let cause = format!("{} is not supported; use order 1, or Gmsh's format", excerpt(&keyword));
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
        notices.push(format!("these sections are not used: {}", unused.join(", ")));
    }
    let (cells, sides) = if solids.raw.shapes.is_empty() { (faces, lines) } else { (solids, faces) };
    let regions = cells.labels.into_regions(&BTreeMap::new());
    Ok(RawMesh { nodes, notices, regions, facets: sides.raw.facets, ..cells.raw })
}

impl Level {
    fn read(&mut self, scanner: &mut Scanner, shape: Shape) -> Result<()> {
        for _ in 0..scanner.count()? {
            let (nodes, label) = (scanner.list(shape.node_count(), |scanner| scanner.node(1))?, scanner.tag()?);
            self.labels.add(label, self.raw.shapes.len());
            self.raw.add_cell(shape, &Numbering::Vtk.to_gmsh(shape, &nodes));
            if shape.figure.dimension() == 2 {
                self.raw.add_facet(&nodes[..shape.figure.corners()], label);
            }
        }
        Ok(())
    }
}

fn segments(scanner: &mut Scanner, raw: &mut RawMesh, node_count: usize) -> Result<()> {
    for _ in 0..scanner.count()? {
        let nodes = scanner.list(node_count, |scanner| scanner.node(1))?;
        raw.add_facet(&[nodes[0], nodes[1]], scanner.tag()?);
    }
    Ok(())
}
