//! The sections of MSH 2.2, in which each element carries its own tags.

use super::element::Element;
use super::reader::Reader;
use crate::error::Result;
use crate::mesh::formats::scanner::Scanner;

pub fn nodes(reader: &mut Reader, parametric: bool) -> Result<()> {
    let count = reader.scanner.text_count()?;
    reader.scanner.start_data();
    for _ in 0..count {
        let (tag, point) = (reader.scanner.size()?, reader.scanner.point(3)?);
        reader.add_node(tag, point, count)?;
        if parametric {
            let (dimension, _entity) = (reader.scanner.tag()?, reader.scanner.tag()?);
            reader.scanner.list(dimension as usize % 3, Scanner::real)?;
        }
    }
    Ok(())
}

pub fn elements(reader: &mut Reader) -> Result<()> {
    let mut remaining = reader.scanner.text_count()?;
    reader.scanner.start_data();
    let mut tags = Vec::new();
    while remaining > 0 {
        // Text has `number type tags` on each line; binary has `type count tags` before a run of elements.
        let scanner = &mut reader.scanner;
        let is_binary = scanner.binary.is_some();
        let (first, second, tag_count) = (scanner.size()?, scanner.size()?, scanner.count()?);
        let (kind, run) = if is_binary { (first, second as usize) } else { (second, 1) };
        let element = Element::from_type(kind).map_err(|cause| scanner.error(cause))?;
        if run == 0 || run > remaining {
            return Err(scanner.error(format!("a run of {run} elements does not fit the {remaining} left")));
        }
        remaining -= run;
        for _ in 0..run {
            if is_binary {
                reader.scanner.size()?;
            }
            // The group, the entity, the number of partitions, the owning partition, and others.
            tags.clear();
            for _ in 0..tag_count {
                tags.push(reader.scanner.tag()?);
            }
            reader.partitions[element.dimension()].insert(tags.get(3).copied().unwrap_or(0));
            reader.element(element, tags.get(1).copied().unwrap_or(0), &tags[..tag_count.min(1)])?;
        }
    }
    Ok(())
}

/// This section is text even in a binary file.
pub fn periodic(reader: &mut Reader) -> Result<()> {
    let binary = reader.scanner.binary.take();
    for _ in 0..reader.scanner.count()? {
        let scanner = &mut reader.scanner;
        let (dimension, image, source) = (scanner.tag()?, scanner.tag()?, scanner.tag()?);
        let affine = if scanner.accept("Affine") { scanner.list(16, Scanner::real)? } else { Vec::new() };
        reader.link(dimension, [source, image], affine)?;
    }
    reader.scanner.binary = binary;
    Ok(())
}
