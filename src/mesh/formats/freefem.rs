//! FreeFem's `.msh`: three counts, then vertices, triangles and edges, each ending in a label.

use super::VOLUME_MESH;
use super::scanner::Scanner;
use crate::error::Result;
use crate::mesh::raw::{Labels, RawMesh};
use crate::mesh::shape::Shape;
use std::collections::BTreeMap;

pub fn is_header(line: &str) -> bool {
    line.split_whitespace().count() == 3 && line.split_whitespace().all(|word| word.parse::<u64>().is_ok())
}

pub fn read(mut scanner: Scanner) -> Result<RawMesh> {
    let (vertices, triangles, edges) = (scanner.count()?, scanner.count()?, scanner.count()?);
    scanner.peek();
    if scanner.clone().line().split_whitespace().count() == 4 {
        return Err(scanner.error(VOLUME_MESH));
    }
    let nodes = scanner.list(vertices, |scanner| Ok((scanner.point(2)?, scanner.tag()?).0))?;
    let mut raw = RawMesh { nodes, ..RawMesh::default() };
    let mut labels = Labels::default();
    for triangle in 0..triangles {
        raw.add_cell(Shape::TRIANGLE, &[scanner.node(1)?, scanner.node(1)?, scanner.node(1)?]);
        labels.add(scanner.tag()?, triangle);
    }
    raw.regions = labels.into_regions(&BTreeMap::new());
    for _ in 0..edges {
        raw.add_facet(&[scanner.node(1)?, scanner.node(1)?], scanner.tag()?);
    }
    match scanner.word() {
        [] => Ok(raw),
        extra => Err(scanner.unexpected("no more than the first line counts", extra)),
    }
}
