//! VTK's XML files: one piece, whose arrays are text, base64 or raw bytes, in place or appended, perhaps compressed.

use crate::error::Result;
use crate::mesh::formats::binary::{Kind, Number};
use crate::mesh::formats::packing::{MAX_UNPACKED_BYTES, Packing};
use crate::mesh::formats::{DAMAGED, check_finite};
use crate::mesh::point::Point;
use crate::text::excerpt;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use roxmltree::{Document, Node, ParsingOptions};

/// This also bounds the parser's recursion.
const MAX_XML_NODES: u32 = 5000;

pub struct Piece<'a> {
    node: Node<'a, 'a>,
    root: Node<'a, 'a>,
    /// What follows the underscore, and whether it is base64.
    appended: (&'a [u8], bool),
}

fn find(bytes: &[u8], word: &str) -> Option<usize> {
    bytes.windows(word.len()).position(|window| window == word.as_bytes())
}

/// Hands the piece of a file of this type to `read`.
pub fn with_piece<T>(bytes: &[u8], kind: &str, read: impl FnOnce(&Piece) -> Result<T, String>) -> Result<T, String> {
    // Appended bytes are no XML, so the document is closed before them.
    let (head, tail) = bytes.split_at(find(bytes, "<AppendedData").unwrap_or(bytes.len()));
    let (tag, data) = tail.split_at(find(tail, "_").map_or(tail.len(), |mark| mark + 1));
    let mut text = String::from_utf8_lossy(head);
    if !tail.is_empty() {
        text += "</VTKFile>";
    }
    let options = ParsingOptions { nodes_limit: MAX_XML_NODES, ..ParsingOptions::default() };
    let document = Document::parse_with_options(&text, options).map_err(|error| match error {
        roxmltree::Error::NodesLimitReached => {
            format!("the XML exceeds the limit of {MAX_XML_NODES} nodes; save fewer arrays")
        }
        _ => format!("the XML is not valid ({}); {DAMAGED}", excerpt(&error.to_string())),
    })?;
    let root = document.root_element();
    let found = root.attribute("type").unwrap_or_default();
    if found != kind {
        let found = excerpt(found);
        return Err(format!("this VTK file holds `{found}`, not `{kind}`; save the volume mesh as one .vtu file"));
    }
    let pieces: Vec<_> = root.descendants().filter(|node| node.has_tag_name("Piece")).collect();
    let [node] = pieces[..] else {
        return Err(format!("the file has {} pieces; save it as one, after Clean to Grid in ParaView", pieces.len()));
    };
    read(&Piece { node, root, appended: (data, find(tag, "base64").is_some()) })
}

/// A header and its data may be encoded apart, each with its own padding.
fn decode_base64(text: &[u8]) -> Result<Vec<u8>, String> {
    let letters: Vec<u8> = text.iter().copied().take_while(|&byte| byte != b'<').filter(u8::is_ascii_graphic).collect();
    let mut bytes = Vec::new();
    for part in letters.as_chunks::<4>().0.split_inclusive(|group| group[3] == b'=') {
        STANDARD.decode_vec(part.as_flattened(), &mut bytes).map_err(|_| format!("it is not base64; {DAMAGED}"))?;
    }
    Ok(bytes)
}

pub fn is_integer(array: Node) -> bool {
    array.attribute("type").is_some_and(|kind| kind.contains("Int"))
}

impl<'a> Piece<'a> {
    /// An attribute such as `NumberOfCells`; zero if it is absent.
    pub fn count(&self, name: &str) -> Result<usize, String> {
        let count = self.node.attribute(name).unwrap_or("0").trim().parse::<u32>();
        count.map(|count| count as usize).map_err(|_| format!("{name} is not a count; {DAMAGED}"))
    }

    pub fn arrays(&self, section: &'a str) -> impl Iterator<Item = Node<'a, 'a>> + use<'a> {
        let sections = self.node.children().filter(move |node| node.has_tag_name(section));
        sections.flat_map(|section| section.children()).filter(|node| node.has_tag_name("DataArray"))
    }

    pub fn array(&self, section: &'a str, name: &str) -> Option<Node<'a, 'a>> {
        self.arrays(section).find(|array| array.attribute("Name") == Some(name))
    }

    pub fn required(&self, section: &'a str, name: &str, count: usize) -> Result<Vec<i64>, String> {
        let array = self.array(section, name).ok_or_else(|| format!("{section} has no array `{name}`; {DAMAGED}"))?;
        self.integers(array, count)
    }

    pub fn points(&self) -> Result<Vec<Point>, String> {
        let array = self.arrays("Points").next().ok_or_else(|| format!("there are no Points; {DAMAGED}"))?;
        let points = self.numbers(array, 3 * self.count("NumberOfPoints")?)?.as_chunks().0.to_vec();
        check_finite(&points).map(|()| points)
    }

    /// The rows of an array whose ends another gives.
    pub fn rows(&self, section: &'a str, [items, ends]: [&str; 2], count: usize) -> Result<Rows, String> {
        let mut ends = self.required(section, ends, count)?;
        // A cell with no row may have -1.
        let mut last = 0;
        for end in &mut ends {
            if *end != -1 && *end < last {
                return Err(format!("the offsets of `{items}` decrease; {DAMAGED}"));
            }
            last = last.max(*end);
            *end = last;
        }
        Ok(Rows { items: self.required(section, items, last as usize)?, ends })
    }

    pub fn integers(&self, array: Node, count: usize) -> Result<Vec<i64>, String> {
        let whole = |value: f64| (value.fract() == 0.0).then_some(value as i64);
        let values: Option<_> = self.numbers(array, count)?.into_iter().map(whole).collect();
        values.ok_or_else(|| in_array(array, "it has numbers that are not whole; save it as integers"))
    }

    /// Every index and label that a mesh can have is exact as a real.
    fn numbers(&self, array: Node, count: usize) -> Result<Vec<f64>, String> {
        let texts = array.children().filter(Node::is_text).filter_map(|text| text.text());
        let values = match array.attribute("format") {
            Some("binary") => self.binary(array, &decode_base64(texts.collect::<String>().as_bytes())?, count),
            Some("appended") => self.appended(array, count),
            _ => {
                let parse =
                    |word: &str| word.parse().map_err(|_| format!("`{}` is no number; {DAMAGED}", excerpt(word)));
                texts.flat_map(str::split_ascii_whitespace).map(parse).collect()
            }
        };
        match values.map_err(|cause| in_array(array, &cause))? {
            values if values.len() == count => Ok(values),
            values => Err(in_array(array, &format!("it has {} numbers, not {count}; {DAMAGED}", values.len()))),
        }
    }

    fn appended(&self, array: Node, count: usize) -> Result<Vec<f64>, String> {
        let offset = |node: Node| node.attribute("offset")?.trim().parse::<usize>().ok();
        let (data, is_base64) = self.appended;
        let start = offset(array).unwrap_or(usize::MAX);
        let end = self.root.descendants().filter_map(offset).filter(|&next| next > start).min().unwrap_or(data.len());
        let bytes = data.get(start..end).ok_or_else(|| format!("its offset is beyond the data; {DAMAGED}"))?;
        if is_base64 { self.binary(array, &decode_base64(bytes)?, count) } else { self.binary(array, bytes, count) }
    }

    fn number(&self, name: &str) -> Result<Number, String> {
        let (kind, width) = match name.split_at(name.find(|letter: char| letter.is_ascii_digit()).unwrap_or(0)) {
            ("Int", bits @ ("8" | "16" | "32" | "64")) => (Kind::Signed, bits),
            ("UInt", bits @ ("8" | "16" | "32" | "64")) => (Kind::Unsigned, bits),
            ("Float", bits @ ("32" | "64")) => (Kind::Real, bits),
            _ => return Err(format!("`{}` is no type of number; {DAMAGED}", excerpt(name))),
        };
        let big_endian = self.root.attribute("byte_order") == Some("BigEndian");
        Ok(Number { kind, width: width.parse::<usize>().expect("it is one of the above") / 8, big_endian })
    }

    /// The header is the length. If compressed: the number of blocks, two lengths, and each block's packed length.
    fn binary(&self, array: Node, mut bytes: &[u8], count: usize) -> Result<Vec<f64>, String> {
        let number = self.number(array.attribute("type").unwrap_or_default())?;
        let size = self.number(self.root.attribute("header_type").unwrap_or("UInt32"))?;
        let mut take = |count: i64, width: usize| {
            let length = usize::try_from(count).ok().and_then(|count| count.checked_mul(width));
            length.and_then(|length| bytes.split_off(..length)).ok_or_else(|| format!("it is cut off; {DAMAGED}"))
        };
        let first = size.integer(take(1, size.width)?);
        let packing = match self.root.attribute("compressor").unwrap_or_default() {
            "" => return Ok(number.reals(take(first, 1)?)),
            "vtkZLibDataCompressor" => Packing::Zlib,
            "vtkLZMADataCompressor" => Packing::Xz,
            other => return Err(format!("{} is not supported; save it with ZLib, or uncompressed", excerpt(other))),
        };
        let mut room = (count as u64).saturating_mul(number.width as u64);
        if room > MAX_UNPACKED_BYTES {
            return Err(format!("it unpacks to more than {} MiB; save it uncompressed", MAX_UNPACKED_BYTES >> 20));
        }
        take(2, size.width)?;
        let mut content = Vec::new();
        for length in size.integers(take(first, size.width)?) {
            let added = packing.unpack(take(length, 1)?, room, &mut content)?;
            room = room.checked_sub(added).ok_or_else(|| format!("it has more than {count} numbers; {DAMAGED}"))?;
        }
        Ok(number.reals(&content))
    }
}

fn in_array(array: Node, cause: &str) -> String {
    format!("in the array `{}`: {cause}", excerpt(array.attribute("Name").unwrap_or("Points")))
}

pub struct Rows {
    pub items: Vec<i64>,
    ends: Vec<i64>,
}

impl Rows {
    pub fn get(&self, row: usize) -> &[i64] {
        &self.items[row.checked_sub(1).map_or(0, |before| self.ends[before] as usize)..self.ends[row] as usize]
    }
}

/// Indices that must be below `count`.
pub fn indices(items: &[i64], count: usize) -> Result<Vec<u32>, String> {
    let index = |&item: &i64| u32::try_from(item).ok().filter(|&index| (index as usize) < count).ok_or(item);
    let indices: Result<_, _> = items.iter().map(index).collect();
    indices.map_err(|item| format!("a cell uses number {item}, beyond the {count} that are listed; {DAMAGED}"))
}
