//! Fluent's `.msh` and `.cas`: sections in brackets, each with an index, a header and perhaps a body.
//!
//! Integers are hexadecimal and count from 1. An index above 2000 has a binary body, in double precision above 3000.

use super::DAMAGED;
use super::binary::{Kind, Number};
use super::faces::{Face, FaceMesh, NO_CELL, Pairing};
use super::scanner::Scanner;
use crate::error::{Error, Result};
use crate::mesh::point::Point;
use crate::mesh::raw::RawMesh;
use crate::text::excerpt;
use std::collections::{BTreeMap, BTreeSet};

const INTERIOR: u32 = 2;

pub fn is_header(line: &str) -> bool {
    line.strip_prefix('(').is_some_and(|rest| rest.trim_start().starts_with(|first: char| first.is_ascii_digit()))
}

/// Runs of nodes or faces, each with the number of its first, in any order.
type Runs<T> = Vec<(u32, Vec<T>)>;

struct Reader<'a> {
    scanner: Scanner<'a>,
    /// The bytes in a real of the present section, if it is binary.
    precision: Option<usize>,
    mesh: FaceMesh,
    nodes: Runs<Point>,
    faces: Runs<Face>,
    /// The number of each cell zone, with its first and last cell.
    zones: Vec<[u32; 3]>,
    names: BTreeMap<u64, String>,
    unused: BTreeSet<u32>,
}

pub fn read(source: &str, bytes: &[u8]) -> Result<RawMesh> {
    let mut reader = Reader {
        scanner: Scanner::new(source, bytes),
        precision: None,
        mesh: FaceMesh::default(),
        nodes: Vec::new(),
        faces: Vec::new(),
        zones: Vec::new(),
        names: BTreeMap::new(),
        unused: BTreeSet::new(),
    };
    while !reader.scanner.at_end() {
        reader.section()?;
    }
    reader.finish().map_err(|cause| Error::Input(format!("{source}: {cause}")))
}

fn joined<T>(mut runs: Runs<T>, items: &str) -> Result<Vec<T>, String> {
    runs.sort_by_key(|run| run.0);
    let mut all = Vec::new();
    for (first, run) in runs.into_iter().filter(|run| !run.1.is_empty()) {
        if first as usize != all.len() + 1 {
            return Err(format!("the {items} go on at number {first}, not {}; {DAMAGED}", all.len() + 1));
        }
        all.extend(run);
    }
    if all.is_empty() { Err(format!("there are no {items}; {DAMAGED}")) } else { Ok(all) }
}

impl Reader<'_> {
    fn section(&mut self) -> Result<()> {
        self.scanner.expect_mark(b'(')?;
        self.scanner.peek();
        let digits = self.scanner.take_while(|byte| byte.is_ascii_digit());
        let index: Option<u32> = String::from_utf8_lossy(digits).parse().ok();
        let index = index.ok_or_else(|| self.scanner.unexpected("a section's index", self.scanner.clone().word()))?;
        self.precision = match index / 1000 {
            0 | 1 => None,
            2 => Some(4),
            3 => Some(8),
            _ => return Err(self.scanner.error(format!("section {index} is not supported; write the mesh as text"))),
        };
        match if self.precision.is_some() { index % 1000 } else { index } {
            0 | 1 | 4 => {}
            2 => self.mesh.dimension = self.scanner.dimension()? as usize,
            10 => self.nodes()?,
            12 => self.cells()?,
            13 => self.faces()?,
            18 => self.shadows()?,
            39 | 45 => self.name()?,
            58 | 59 => {
                return Err(self.scanner.error(
                    "the mesh has hanging nodes, which are not supported; convert it to polyhedra in Fluent, or with \
                     tpoly",
                ));
            }
            61 => {
                let cause = "the mesh has a non-conformal interface, which is not supported; remesh with shared faces";
                return Err(self.scanner.error(cause));
            }
            other => {
                self.unused.insert(other);
                self.skip_binary()?;
            }
        }
        self.close()
    }

    /// Binary data may look like brackets.
    fn skip_binary(&mut self) -> Result<()> {
        if self.precision.is_some() { self.scanner.skip_past("End of Binary Section") } else { Ok(()) }
    }

    /// Passes over all up to the bracket that closes the present one.
    fn close(&mut self) -> Result<()> {
        let mut depth = 1_usize;
        while depth > 0 {
            self.scanner.take_while(|byte| !b"()\"".contains(&byte));
            if self.scanner.accept_mark(b'"') {
                self.skip_string()?;
            } else if self.scanner.accept_mark(b'(') {
                depth += 1;
            } else {
                self.scanner.expect_mark(b')')?;
                depth -= 1;
            }
        }
        Ok(())
    }

    /// A backslash escapes a quote, unless it ends a comment, as in a Windows path.
    fn skip_string(&mut self) -> Result<()> {
        loop {
            let text = self.scanner.take_while(|byte| byte != b'"');
            self.scanner.expect_mark(b'"')?;
            let backslashes = text.iter().rev().take_while(|&&byte| byte == b'\\').count();
            if backslashes % 2 == 0 || matches!(self.scanner.rest(), [b')', b'\r' | b'\n', ..]) {
                return Ok(());
            }
        }
    }

    fn hexadecimal(&mut self) -> Result<u32> {
        self.scanner.token("a hexadecimal number", |word| u32::from_str_radix(word, 16).ok())
    }

    /// Numbers that are left out at its end are zero.
    fn header(&mut self) -> Result<[u32; 5]> {
        let mut header = [0; 5];
        self.scanner.expect_mark(b'(')?;
        for number in &mut header {
            if self.scanner.peek() != Some(b')') {
                *number = self.hexadecimal()?;
            }
        }
        self.close().map(|()| header)
    }

    fn integer(&mut self) -> Result<u32> {
        if self.precision.is_none() {
            return self.hexadecimal();
        }
        Ok(Number { kind: Kind::Unsigned, width: 4, big_endian: false }.integer(self.scanner.take(1, 4)?) as u32)
    }

    fn real(&mut self) -> Result<f64> {
        match self.precision {
            Some(width) => Ok(Number { kind: Kind::Real, width, big_endian: false }.real(self.scanner.take(1, width)?)),
            None => self.scanner.token("a coordinate", |word| word.parse().ok()),
        }
    }

    fn body<T>(&mut self, first: u32, last: u32, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.scanner.expect_mark(b'(')?;
        let items = (first..=last).map(|_| item(self)).collect::<Result<_>>()?;
        self.scanner.expect_mark(b')').map(|()| items)
    }

    /// Here and for cells and faces, zone 0 only declares a total.
    fn nodes(&mut self) -> Result<()> {
        let [zone, first, last, _kind, dimension] = self.header()?;
        if zone == 0 || self.scanner.peek() == Some(b')') {
            return Ok(());
        }
        if self.mesh.dimension == 0 {
            self.mesh.dimension = dimension as usize;
        }
        let is_solid = if dimension == 0 { self.mesh.dimension == 3 } else { dimension == 3 };
        let point =
            |reader: &mut Self| Ok([reader.real()?, reader.real()?, if is_solid { reader.real()? } else { 0.0 }]);
        let points = self.body(first, last, point)?;
        self.nodes.push((first, points));
        Ok(())
    }

    /// The figures that the body lists are not needed: the faces tell them.
    fn cells(&mut self) -> Result<()> {
        let [zone, first, last, ..] = self.header()?;
        self.zones.push([zone, first, last]);
        if zone != 0 && self.scanner.peek() == Some(b'(') { self.skip_binary() } else { Ok(()) }
    }

    fn faces(&mut self) -> Result<()> {
        let [zone, first, last, condition, corners] = self.header()?;
        if zone == 0 || self.scanner.peek() == Some(b')') {
            return Ok(());
        }
        let faces = self.body(first, last, |reader| {
            let count = if matches!(corners, 0 | 5) { reader.integer()? } else { corners };
            // Cell 0 stands for none, and wraps round to `NO_CELL`.
            let mut index = || reader.integer().map(|number| number.wrapping_sub(1));
            let (nodes, cells) = ((0..count).map(|_| index()).collect::<Result<_>>()?, [index()?, index()?]);
            let is_interior = condition == INTERIOR && !cells.contains(&NO_CELL);
            Ok(Face { nodes, cells, group: if is_interior { 0 } else { zone.into() } })
        })?;
        self.faces.push((first, faces));
        Ok(())
    }

    fn shadows(&mut self) -> Result<()> {
        let [first, last, zone, shadow, _] = self.header()?;
        let index = |reader: &mut Self| reader.integer().map(|number| number.wrapping_sub(1) as usize);
        let faces = self.body(first, last, |reader| Ok([index(reader)?, index(reader)?]))?;
        self.mesh.pairings.push(Pairing { name: format!("zones {zone} and {shadow}"), faces });
        Ok(())
    }

    /// Here alone the zone's number is decimal.
    fn name(&mut self) -> Result<()> {
        self.scanner.expect_mark(b'(')?;
        let zone = self.scanner.token("a zone's number", |word| word.parse().ok())?;
        let mut word = |expected| self.scanner.token(expected, |word| Some(word.to_owned()));
        let (kind, name) = (word("a zone's type")?, word("a zone's name")?);
        match kind.as_str() {
            "solid" => self.mesh.notices.push(format!("the solid zone `{}` is read like a fluid one", excerpt(&name))),
            "axis" => self.mesh.notices.push(format!("`{}` is an axis, but the flow here is planar", excerpt(&name))),
            _ => {}
        }
        self.names.insert(zone, name);
        self.close()
    }

    fn finish(self) -> Result<RawMesh, String> {
        let mut mesh =
            FaceMesh { nodes: joined(self.nodes, "nodes")?, faces: joined(self.faces, "faces")?, ..self.mesh };
        if !matches!(mesh.dimension, 2 | 3) {
            return Err("the dimension is not given; add `(2 2)` or `(2 3)` at the start".into());
        }
        mesh.check()?;
        let (count, mut zoned) = (mesh.cell_count(), 0);
        for [zone, first, last] in self.zones.into_iter().filter(|&[_, first, last]| first <= last && last > 0) {
            zoned += if zone == 0 { 0 } else { (last - first) as usize + 1 };
            if last as usize > count || zoned > count {
                return Err(format!("more cells are declared than the {count} that have faces; {DAMAGED}"));
            }
            if zone != 0 {
                mesh.zones.entry(zone.into()).or_default().extend(first.saturating_sub(1)..last);
            }
        }
        let groups: BTreeSet<u64> = mesh.faces.iter().map(|face| face.group).filter(|&group| group != 0).collect();
        (mesh.group_names, mesh.zone_names) = self.names.into_iter().partition(|(zone, _)| groups.contains(zone));
        if !self.unused.is_empty() {
            let indices: Vec<_> = self.unused.iter().map(u32::to_string).collect();
            mesh.notices.push(format!("these sections are not used: {}", indices.join(", ")));
        }
        mesh.into_raw()
    }
}
