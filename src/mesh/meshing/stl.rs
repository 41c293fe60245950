//! STL files, text or binary: triangles that repeat their corners' coordinates.

use crate::mesh::Point;
use crate::text::excerpt;
use std::collections::HashMap;

const HEADER: usize = 84;
const RECORD: usize = 50;

#[derive(Default)]
pub struct Stl {
    pub nodes: Vec<Point>,
    pub triangles: Vec<[u32; 3]>,
    /// Of each triangle, an index into `names`.
    pub solids: Vec<usize>,
    pub names: Vec<String>,
    numbers: HashMap<[u64; 3], u32>,
}

impl Stl {
    /// The error gives the cause; the caller knows the file.
    pub fn parse(bytes: &[u8]) -> Result<Self, String> {
        let count = bytes.get(HEADER - 4..).and_then(|rest| rest.first_chunk()).map(|&count| u32::from_le_bytes(count));
        // The header of a binary file may start with `solid` too.
        let stl = match count.map(|count| count as usize) {
            Some(count) if bytes.len() == HEADER + RECORD * count => Self::binary(&bytes[HEADER..])?,
            Some(count) if bytes.contains(&0) => {
                return Err(format!("its length is not that of its {count} triangles; save or copy it again"));
            }
            _ => Self::text(&String::from_utf8_lossy(bytes))?,
        };
        if stl.triangles.is_empty() { Err("it has no triangles".into()) } else { Ok(stl) }
    }

    fn binary(records: &[u8]) -> Result<Self, String> {
        let mut stl = Self { names: vec![String::new()], ..Self::default() };
        for (record, number) in records.chunks(RECORD).zip(1..) {
            let values = record.as_chunks().0;
            let corner = |corner: usize| [0, 1, 2].map(|axis| f32::from_le_bytes(values[3 * corner + axis]).into());
            stl.add([1, 2, 3].map(corner)).map_err(|cause| format!("triangle {number}: {cause}"))?;
        }
        Ok(stl)
    }

    fn text(text: &str) -> Result<Self, String> {
        let (mut stl, mut corners, mut is_open) = (Self::default(), Vec::new(), false);
        let lines = text.trim_start_matches('\u{feff}').split(if text.contains('\n') { '\n' } else { '\r' });
        for (line, number) in lines.map(str::trim).zip(1..) {
            let (keyword, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
            let point = || rest.split_whitespace().map(|word| word.parse().ok()).collect::<Option<Vec<f64>>>();
            let outcome = match &keyword.to_ascii_lowercase()[..] {
                "" => Ok(()),
                "solid" => {
                    is_open = true;
                    stl.names.push(rest.trim().into());
                    Ok(())
                }
                "facet" | "outer" | "endloop" if is_open => Ok(()),
                "vertex" if is_open => match point().as_deref() {
                    Some(&[x, y, z]) => {
                        corners.push([x, y, z]);
                        Ok(())
                    }
                    _ => Err("expected three coordinates".into()),
                },
                "endfacet" if is_open => match std::mem::take(&mut corners).try_into() {
                    Ok(corners) => stl.add(corners),
                    Err(_) => Err("a facet must have three vertices".into()),
                },
                "endsolid" => {
                    is_open = false;
                    Ok(())
                }
                _ => Err(format!("`{}` does not belong here in an STL file", excerpt(keyword))),
            };
            outcome.map_err(|cause| format!("line {number}: {cause}"))?;
        }
        if is_open { Err("the file is cut off: expected `endsolid`; save or copy it again".into()) } else { Ok(stl) }
    }

    /// One that has collapsed covers nothing, and is left out.
    fn add(&mut self, corners: [Point; 3]) -> Result<(), String> {
        if !corners.as_flattened().iter().all(|coordinate| coordinate.abs() < 1e30) {
            return Err("a coordinate is not finite, or is beyond 1e30".into());
        }
        let [a, b, c] = corners.map(|corner| {
            // Adding zero turns -0 into 0.
            *self.numbers.entry(corner.map(|x| (x + 0.0).to_bits())).or_insert_with(|| {
                self.nodes.push(corner);
                self.nodes.len() as u32 - 1
            })
        });
        if a != b && b != c && c != a {
            self.triangles.push([a, b, c]);
            self.solids.push(self.names.len() - 1);
        }
        Ok(())
    }
}
