//! The sections of MSH 4.1, in which elements come in blocks and take their groups from an entity.

use super::element::Element;
use super::reader::Reader;
use crate::error::Result;
use crate::mesh::formats::scanner::Scanner;
use std::collections::HashMap;

const MAX_GROUPS_PER_ENTITY: usize = 100;

#[derive(Default)]
pub struct Entities {
    /// By dimension and number: the entity's groups, and the partition that owns it.
    groups: HashMap<(u64, u64), Vec<u64>>,
    owners: HashMap<(u64, u64), u64>,
    partition_count: u64,
}

impl Entities {
    pub fn read(&mut self, reader: &mut Reader, partitioned: bool) -> Result<()> {
        let Reader { scanner, links, .. } = reader;
        scanner.start_data();
        if partitioned {
            self.partition_count = scanner.size()?;
            let _ghosts = scanner.counted(|scanner| Ok([scanner.tag()?, scanner.tag()?]))?;
        }
        for (dimension, count) in (0..).zip(scanner.list(4, Scanner::count)?) {
            for _ in 0..count {
                let tag = scanner.tag()?;
                let (parent_dimension, parent, partitions) = match partitioned {
                    true => (scanner.tag()?, scanner.tag()?, scanner.counted(Scanner::tag)?),
                    false => (dimension, tag, Vec::new()),
                };
                let _bounds = scanner.list(if dimension == 0 { 3 } else { 6 }, Scanner::real)?;
                let groups = scanner.counted(Scanner::tag)?;
                if dimension > 0 {
                    links.entity(dimension, tag).outline = scanner.counted(Scanner::tag)?;
                }
                if partitioned {
                    links.entity(parent_dimension, parent).parts.push((dimension, tag));
                }
                self.owners.extend(partitions.first().map(|&owner| ((dimension, tag), owner)));
                // An entity between partitions has a parent of a higher dimension, and that parent's groups.
                if dimension > 0 && parent_dimension == dimension {
                    if groups.len() > MAX_GROUPS_PER_ENTITY {
                        let entity = ["curve", "surface", "volume"][dimension as usize - 1];
                        let cause =
                            format!("{entity} {tag} is in more than the limit of {MAX_GROUPS_PER_ENTITY} groups");
                        return Err(scanner.error(cause));
                    }
                    self.groups.insert((dimension, tag), groups);
                }
            }
        }
        Ok(())
    }
}

/// The numbers of blocks and of items; the range of tags is not needed.
fn section_header(scanner: &mut Scanner) -> Result<(usize, usize)> {
    scanner.start_data();
    let counts = (scanner.count()?, scanner.count()?);
    scanner.list(2, Scanner::size)?;
    Ok(counts)
}

pub fn nodes(reader: &mut Reader) -> Result<()> {
    let (blocks, total) = section_header(&mut reader.scanner)?;
    for _ in 0..blocks {
        let scanner = &mut reader.scanner;
        let (dimension, entity, parametric) = (scanner.tag()?, scanner.tag()?, scanner.tag()? != 0);
        for tag in scanner.counted(Scanner::size)? {
            let point = reader.scanner.point(3)?;
            let node = reader.add_node(tag, point, total)?;
            reader.links.entity(dimension, entity).nodes.push(node);
            if parametric {
                reader.scanner.list(dimension as usize, Scanner::real)?;
            }
        }
    }
    Ok(())
}

pub fn elements(reader: &mut Reader, entities: &Entities) -> Result<()> {
    let (blocks, _) = section_header(&mut reader.scanner)?;
    for _ in 0..blocks {
        let scanner = &mut reader.scanner;
        let (_dimension, entity, kind, count) = (scanner.tag()?, scanner.tag()?, scanner.tag()?, scanner.count()?);
        let element = Element::from_type(kind).map_err(|cause| scanner.error(cause))?;
        let key = (element.dimension() as u64, entity);
        reader.partitions[element.dimension()].extend(entities.owners.get(&key));
        let groups = entities.groups.get(&key).map_or(&[][..], Vec::as_slice);
        for _ in 0..count {
            let _number = reader.scanner.size()?;
            reader.element(element, entity, groups)?;
        }
    }
    if reader.lone_partition().is_some() && entities.partition_count > 1 {
        return Err(reader.scanner.error(format!(
            "this is only one piece of a partitioned mesh of {}; save the whole mesh in one file",
            entities.partition_count
        )));
    }
    Ok(())
}

pub fn periodic(reader: &mut Reader) -> Result<()> {
    reader.scanner.start_data();
    for _ in 0..reader.scanner.count()? {
        let scanner = &mut reader.scanner;
        let (dimension, image, source) = (scanner.tag()?, scanner.tag()?, scanner.tag()?);
        let affine = scanner.counted(Scanner::real)?;
        reader.link(dimension, [source, image], affine)?;
    }
    Ok(())
}
