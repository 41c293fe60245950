//! CGNS, in HDF5 or ADF: the zones of one base, joined into one mesh.

mod adf;
mod hdf;
mod isolated;
mod merge;
mod patches;
mod sections;
mod tree;
mod zone;

use super::polyhedra::Splitter;
use crate::mesh::raw::{Labels, RawMesh};
use crate::text::excerpt;
use patches::Patches;
use std::collections::{BTreeMap, HashMap};
use tree::Node;
use zone::Zone;

pub fn is_container(bytes: &[u8]) -> bool {
    adf::is_adf(bytes) || hdf::is_hdf5(bytes)
}

pub fn read(bytes: &[u8]) -> Result<RawMesh, String> {
    let root = if adf::is_adf(bytes) { adf::read(bytes) } else { hdf::read(bytes) }?;
    let mesh = Splitter::run(|splitter| from_tree(&root, splitter)).map(|(raw, _)| raw);
    let Some(link) = root.any_link().map(excerpt) else { return mesh };
    let remark = format!("links such as `{link}` are not followed; `cgnsconvert -l` copies them into one file");
    let mut raw = mesh.map_err(|cause| format!("{cause}. Note that {remark}"))?;
    raw.notices.push(remark);
    Ok(raw)
}

/// Numbers names from 1, in the order in which they come.
#[derive(Default)]
struct Names(HashMap<String, u64>);

impl Names {
    fn number(&mut self, name: &str) -> u64 {
        let next = self.0.len() as u64 + 1;
        *self.0.entry(name.into()).or_insert(next)
    }

    fn by_number(self) -> BTreeMap<u64, String> {
        self.0.into_iter().map(|(name, number)| (number, name)).collect()
    }
}

struct Builder<'a> {
    raw: RawMesh,
    splitter: &'a mut Splitter,
    groups: Names,
    regions: Names,
    labels: Labels,
    has_several_zones: bool,
    /// For the name of each condition, whether zones use it for different types or families.
    is_ambiguous: HashMap<&'a str, bool>,
}

fn conditions(zone: &Node) -> impl Iterator<Item = &Node> {
    zone.under("ZoneBC_t").filter(|node| node.label == "BC_t")
}

/// Without the path of its base.
fn family(node: &Node) -> Option<&str> {
    node.text_of("FamilyName_t")?.rsplit('/').next().filter(|&name| name != "Unspecified")
}

fn from_tree(root: &Node, splitter: &mut Splitter) -> Result<RawMesh, String> {
    let version = root.labelled("CGNSLibraryVersion_t").flat_map(Node::reals).next().copied().unwrap_or(4.0);
    let bases: Vec<_> = root.labelled("CGNSBase_t").filter(|base| base.labelled("Zone_t").next().is_some()).collect();
    let of_dimension =
        |dimension| Some((*bases.iter().find(|base| base.integers().first() == Some(&dimension))?, dimension as usize));
    let (base, dimension) = of_dimension(3)
        .or_else(|| of_dimension(2))
        .ok_or("the file has no CGNS base with 2D or 3D zones. If it is Fluent's .msh.h5, write a .msh file instead")?;
    let zones: Vec<_> = base.labelled("Zone_t").collect();
    let mut builder = Builder {
        raw: RawMesh::default(),
        splitter,
        groups: Names::default(),
        regions: Names::default(),
        labels: Labels::default(),
        has_several_zones: zones.len() > 1,
        is_ambiguous: HashMap::new(),
    };
    let mut meanings = HashMap::new();
    for condition in zones.iter().flat_map(|zone| conditions(zone)) {
        let meaning = (condition.text(), family(condition));
        let differs = *meanings.entry(&condition.name).or_insert(meaning) != meaning;
        *builder.is_ambiguous.entry(&condition.name).or_default() |= differs;
    }
    let mut needs_merging = builder.has_several_zones;
    for node in zones {
        let added = Zone::read(node, dimension, version, &mut builder.raw).and_then(|zone| {
            needs_merging |= zone.lattice.is_some();
            builder.add_cells(&zone).and_then(|()| builder.add_groups(&zone))
        });
        added.map_err(|cause| format!("in the zone `{}`: {cause}", excerpt(&node.name)))?;
    }
    let Builder { mut raw, splitter, groups, regions, labels, .. } = builder;
    splitter.finish(&mut raw, dimension)?;
    if needs_merging {
        merge::merge_nodes(&mut raw);
    }
    if bases.len() > 1 {
        raw.notices.push(format!("of {} bases, only `{}` is read", bases.len(), excerpt(&base.name)));
    }
    Ok(RawMesh { names: groups.by_number(), regions: labels.into_regions(&regions.by_number()), ..raw })
}

impl Builder<'_> {
    fn add_cells(&mut self, zone: &Zone) -> Result<(), String> {
        for (section, elements) in zone.add_cells(&mut self.raw, self.splitter)? {
            let name = if self.has_several_zones { &zone.node.name } else { section };
            for name in family(zone.node).filter(|&family| family != name).into_iter().chain([name]) {
                let number = self.regions.number(name);
                elements.clone().for_each(|element| self.labels.add(number, element));
            }
        }
        Ok(())
    }

    fn add_groups(&mut self, zone: &Zone) -> Result<(), String> {
        let mut patches = Patches::new(zone);
        for condition in conditions(zone.node) {
            let (faces, mut name) = (patches.faces(condition)?, condition.name.clone());
            if self.is_ambiguous[name.as_str()] {
                name = format!("{}/{name}", zone.node.name);
            }
            self.add_group(&name, &faces);
            if let Some(family) = family(condition).filter(|&family| family != name) {
                self.add_group(family, &faces);
            }
        }
        for connection in zone.node.under("ZoneGridConnectivity_t") {
            if connection.label == "OversetHoles_t"
                || connection.child("GridConnectivityType").is_some_and(|kind| kind.text() == "Overset")
            {
                return Err("overset grids are not supported; remesh with zones that abut".into());
            }
            if connection.under("GridConnectivityProperty_t").any(|property| property.label == "Periodic_t") {
                self.add_group(&connection.name, &patches.faces(connection)?);
                let name = excerpt(&connection.name);
                self.raw
                    .notices
                    .push(format!("the periodic connection `{name}` is a group, for mesh.periodic to pair"));
            }
        }
        patches.unclaimed()?.iter().for_each(|(section, faces)| self.add_group(section, faces));
        Ok(())
    }

    fn add_group(&mut self, name: &str, faces: &[Vec<u32>]) {
        let number = self.groups.number(name);
        faces.iter().for_each(|face| self.splitter.add_facet(&mut self.raw, face, number));
    }
}
