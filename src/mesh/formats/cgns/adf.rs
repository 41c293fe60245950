//! ADF, the older container: node headers, tables of children and chunks of data, which point to one another.
//!
//! A pointer is a block of 4096 bytes and an offset in it. In version A, pointers and dimensions are hexadecimal text
//! like all other counts; in version B they are binary.

use super::tree::{Data, MAX_DEPTH, Node, is_needed, text};
use crate::mesh::formats::DAMAGED;
use crate::mesh::formats::binary::{Kind, Number};

const POINTER: usize = 12;
const HEADER: usize = 246;
/// A chunk or table starts with a tag and a pointer to its end.
const PREFIX: usize = 4 + POINTER;
/// A child's name and a pointer to it.
const ENTRY: usize = 32 + POINTER;

pub fn is_adf(bytes: &[u8]) -> bool {
    bytes.get(4..).is_some_and(|rest| rest.starts_with(b"ADF Database Version"))
}

struct File<'a> {
    bytes: &'a [u8],
    big_endian: bool,
    /// The bytes that may yet be read. Nothing in a sound file is read twice, so this ends any cycle.
    budget: usize,
    /// Where the last read began.
    place: usize,
}

pub fn read(bytes: &[u8]) -> Result<Node, String> {
    let big_endian = match bytes.get(100) {
        Some(b'B') => true,
        Some(b'C') => return Err("the numbers are in Cray's format; convert the file with cgnsconvert".into()),
        _ => false,
    };
    let mut file = File { bytes, big_endian, budget: bytes.len(), place: 0 };
    let root = file.take(134, POINTER, b"").and_then(|pointer| file.node(file.pointer(pointer)?, 0));
    root.ok_or_else(|| format!("the ADF tree is broken at byte {}; {DAMAGED}", file.place))
}

fn hexadecimal(digits: &[u8]) -> Option<usize> {
    usize::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()
}

impl<'a> File<'a> {
    fn take(&mut self, start: usize, length: usize, tag: &[u8]) -> Option<&'a [u8]> {
        self.place = start;
        self.budget = self.budget.checked_sub(length)?;
        self.bytes.get(start..)?.get(..length).filter(|bytes| bytes.starts_with(tag))
    }

    fn size(&self, field: &[u8]) -> Option<usize> {
        let number = Number { kind: Kind::Unsigned, width: field.len(), big_endian: self.big_endian };
        if self.bytes[25] == b'A' { hexadecimal(field) } else { number.integer(field).try_into().ok() }
    }

    fn pointer(&self, field: &[u8]) -> Option<usize> {
        self.size(&field[..8])?.checked_mul(4096)?.checked_add(self.size(&field[8..POINTER])?)
    }

    fn node(&mut self, start: usize, depth: usize) -> Option<Node> {
        let header = self.take(start, HEADER, b"NoDe")?;
        let mut node = Node { name: text(&header[4..36]), label: text(&header[36..68]), ..Node::default() };
        if header[96..].starts_with(b"LK") {
            node.data = Data::Link;
        } else if depth == 0 || depth < MAX_DEPTH && is_needed(&node.label) {
            node.data = self.data(header)?;
            let count = hexadecimal(&header[68..76])?;
            if count > 0 {
                let table = self.take(self.pointer(&header[84..])?, PREFIX + count * ENTRY, b"SNTb")?;
                for entry in table[PREFIX..].chunks(ENTRY) {
                    node.children.push(self.node(self.pointer(&entry[32..])?, depth + 1)?);
                }
            }
            node.children.sort_by(|a, b| a.name.cmp(&b.name));
        }
        Some(node)
    }

    fn data(&mut self, header: &[u8]) -> Option<Data> {
        let (kind, width) = match &header[96..98].to_ascii_uppercase()[..] {
            b"C1" => (Kind::Unsigned, 1),
            b"I4" | b"U4" => (Kind::Signed, 4),
            b"I8" | b"U8" => (Kind::Signed, 8),
            b"R4" => (Kind::Real, 4),
            b"R8" => (Kind::Real, 8),
            _ => return Some(Data::None),
        };
        let mut dimensions = header[130..226].chunks(8).take(hexadecimal(&header[128..130])?);
        let length = dimensions.try_fold(width, |length: usize, field| length.checked_mul(self.size(field)?))?;
        let starts = match hexadecimal(&header[226..230])? {
            0 => return Some(Data::None),
            1 => vec![self.pointer(&header[230..])?],
            count => {
                let table = self.take(self.pointer(&header[230..])?, PREFIX + count * 2 * POINTER, b"DCtb")?;
                table[PREFIX..].chunks(2 * POINTER).map(|ends| self.pointer(ends)).collect::<Option<_>>()?
            }
        };
        let mut bytes = Vec::new();
        for start in starts {
            let prefix = self.take(start, PREFIX, b"DaTa")?;
            let held = self.pointer(&prefix[4..])?.checked_sub(start + PREFIX)?;
            bytes.extend_from_slice(self.take(start + PREFIX, held.min(length - bytes.len()), b"")?);
        }
        let number = Number { kind, width, big_endian: self.big_endian };
        (bytes.len() == length).then(|| match kind {
            Kind::Unsigned => Data::Text(text(&bytes)),
            Kind::Signed => Data::Integers(number.integers(&bytes)),
            Kind::Real => Data::Reals(number.reals(&bytes)),
        })
    }
}
