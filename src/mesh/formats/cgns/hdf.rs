//! HDF5 as a container: a node is a group with the attributes `label` and `type`, and a dataset called ` data`.

use super::isolated::isolated;
use super::tree::{Data, MAX_DEPTH, Node, is_needed, text};
use crate::mesh::formats::DAMAGED;
use crate::text::excerpt;
use hdf5::types::FixedAscii;
use hdf5::{File, Group};
use hdf5_sys::{h5f, h5p};

/// zlib packs no better than this.
const MAX_RATIO: usize = 1100;

pub fn is_hdf5(bytes: &[u8]) -> bool {
    bytes.starts_with(b"\x89HDF\r\n\x1a\n")
}

/// The library can crash or loop on a damaged file, so it gets a process of its own.
pub fn read(bytes: &[u8]) -> Result<Node, String> {
    let seconds = 3 + bytes.len() as u64 / 1_000_000;
    let tree = || {
        let mut budget = bytes.len().saturating_mul(MAX_RATIO);
        let root = open(bytes).and_then(|file| children(&file, 1, &mut budget));
        root.map(|children| Node { children, ..Node::default() }).map_err(|error| excerpt(&error.to_string()))
    };
    // Holding the library's lock keeps other threads out of it while the process is copied.
    match hdf5::sync::sync(|| isolated(seconds, tree)) {
        Ok(Some(tree)) => tree.map_err(|cause| format!("HDF5 cannot read it ({cause}); {DAMAGED}")),
        Ok(None) => Err(format!("HDF5 crashed on it, or took more than {seconds} seconds; {DAMAGED}")),
        Err(error) => Err(format!("no process could be started to read it: {error}")),
    }
}

fn open(bytes: &[u8]) -> hdf5::Result<File> {
    let access = hdf5::plist::FileAccess::build().core_filebacked(false).finish()?;
    // SAFETY: the library copies the image and does not write to it; the new identifier has no other owner.
    unsafe {
        h5p::H5Pset_file_image(access.id(), bytes.as_ptr().cast_mut().cast(), bytes.len());
        // No file may have the image's name.
        match h5f::H5Fopen(c"/dev/null/mesh".as_ptr(), h5f::H5F_ACC_RDONLY, access.id()) {
            ..0 => Err("it is cut off, or its header is wrong".into()),
            file => hdf5::from_id(file),
        }
    }
}

/// `budget` is the number of items that the file can yet hold.
fn children(parent: &Group, depth: usize, budget: &mut usize) -> hdf5::Result<Vec<Node>> {
    let mut names = parent.member_names()?;
    names.retain(|name| !name.starts_with(' '));
    names.sort();
    let mut nodes = Vec::new();
    for name in names {
        let attribute = |group: &Group, key| {
            Ok::<_, hdf5::Error>(text(group.attr(key)?.read_scalar::<FixedAscii<33>>()?.as_bytes()))
        };
        let labelled = parent.group(&name).and_then(|group| Ok((attribute(&group, "label")?, group)));
        // What is not CGNS at all gets a better message from the caller.
        let (label, group) = match labelled {
            Err(_) if depth == 1 => continue,
            labelled => labelled?,
        };
        let (kind, mut node) = (attribute(&group, "type")?, Node { name, label, ..Node::default() });
        if kind == "LK" {
            node.data = Data::Link;
        } else if depth < MAX_DEPTH && is_needed(&node.label) {
            node.data = data(&group, &kind, budget)?;
            node.children = children(&group, depth + 1, budget)?;
        }
        nodes.push(node);
    }
    Ok(nodes)
}

fn data(group: &Group, kind: &str, budget: &mut usize) -> hdf5::Result<Data> {
    if !group.link_exists(" data") {
        return Ok(Data::None);
    }
    let dataset = group.dataset(" data")?;
    *budget = budget.checked_sub(dataset.size()).ok_or("an array is larger than the file can hold")?;
    Ok(match kind {
        "C1" => Data::Text(text(bytemuck::cast_slice(&dataset.read_raw::<i8>()?))),
        "I4" | "I8" | "U4" | "U8" => Data::Integers(dataset.read_raw()?),
        "R4" | "R8" => Data::Reals(dataset.read_raw()?),
        _ => Data::None,
    })
}
