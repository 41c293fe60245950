//! FreeFem's `.msh`: three counts, then vertices, cells and boundary sides, each ending in a label.

use super::scanner::Scanner;
use crate::error::Result;
use crate::mesh::raw::{Labels, RawMesh};
use crate::mesh::shape::{Figure, Shape};
use std::collections::BTreeMap;

pub fn is_header(line: &str) -> bool {
    line.split_whitespace().count() == 3 && line.split_whitespace().all(|word| word.parse::<u64>().is_ok())
}

pub fn read(mut scanner: Scanner) -> Result<RawMesh> {
    let (vertices, cells, sides) = (scanner.count()?, scanner.count()?, scanner.count()?);
    scanner.peek();
    let is_solid = scanner.clone().line().split_whitespace().count() == 4;
    let figure = if is_solid { Figure::Tetrahedron } else { Figure::Triangle };
    let nodes = scanner.list(vertices, |scanner| Ok((scanner.point(figure.dimension() as u64)?, scanner.tag()?).0))?;
    let mut raw = RawMesh { nodes, ..RawMesh::default() };
    let mut labels = Labels::default();
    for cell in 0..cells {
        raw.add_cell(Shape::straight(figure), &scanner.list(figure.corners(), |scanner| scanner.node(1))?);
        labels.add(scanner.tag()?, cell);
    }
    raw.regions = labels.into_regions(&BTreeMap::new());
    for _ in 0..sides {
        raw.add_facet(&scanner.list(figure.dimension(), |scanner| scanner.node(1))?, scanner.tag()?);
    }
    match scanner.word() {
        [] => Ok(raw),
        extra => Err(scanner.unexpected("no more than the first line counts", extra)),
    }
}
