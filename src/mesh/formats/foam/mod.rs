//! OpenFOAM's `polyMesh` folder: `points`, `faces`, `owner`, `neighbour`, `boundary` and `cellZones`.

mod flatten;
mod syntax;

use super::faces::{Face, FaceMesh, NO_CELL, Pairing};
use super::{DAMAGED, entries, file_content};
use crate::error::{Error, Result};
use crate::mesh::raw::RawMesh;
use crate::text::excerpt;
use std::ops::Range;
use std::path::{Path, PathBuf};
use syntax::{Dictionary, File};

fn find(folder: &Path, name: &str) -> Option<PathBuf> {
    ["", ".gz", ".xz"].iter().map(|ending| folder.join(format!("{name}{ending}"))).find(|path| path.is_file())
}

/// The mesh of a case, or the folder itself if it is one.
pub fn mesh_folder(folder: &Path) -> Option<PathBuf> {
    let candidates = [folder.into(), folder.join("polyMesh"), folder.join("constant/polyMesh")];
    candidates.into_iter().find(|folder| find(folder, "faces").is_some())
}

/// Why a case has no mesh, if the folder is a case.
pub fn missing_mesh(case: &Path) -> Option<&'static str> {
    if mesh_folder(&case.join("processor0")).is_some() {
        Some("the case has only a decomposed mesh; run reconstructParMesh")
    } else if entries(&case.join("constant")).iter().any(|region| mesh_folder(region).is_some()) {
        Some("the case has a mesh for each region; name the fluid's folder, constant/REGION/polyMesh")
    } else {
        case.join("system").is_dir().then_some("the case has no constant/polyMesh; run blockMesh, or its Allrun")
    }
}

fn parse<T>(folder: &Path, name: &str, max_uniform: usize, read: impl FnOnce(&mut File) -> Result<T>) -> Result<T> {
    let path = find(folder, name).unwrap_or_else(|| folder.join(name));
    read(&mut File::open(&path.display().to_string(), &file_content(&path)?, max_uniform)?)
}

/// `given` is the folder that the user named.
pub fn read(source: &str, given: &Path, folder: &Path) -> Result<RawMesh> {
    let refuse = |cause: String| Error::Input(format!("{source}: {cause}"));
    let faces = parse(folder, "faces", 0, |file| file.faces())?;
    let count = faces.len();
    let owners = parse(folder, "owner", count, |file| file.labels())?;
    let neighbours = parse(folder, "neighbour", count, |file| file.labels())?;
    if owners.len() != count || neighbours.len() > count {
        let (owners, neighbours) = (owners.len(), neighbours.len());
        return Err(refuse(format!("{count} faces have {owners} owners and {neighbours} neighbours; {DAMAGED}")));
    }
    let cells = owners.into_iter().zip(neighbours.into_iter().chain(std::iter::repeat(NO_CELL)));
    let mut mesh = FaceMesh {
        dimension: 3,
        nodes: parse(folder, "points", 0, |file| file.points())?,
        faces: faces
            .into_iter()
            .zip(cells)
            .map(|(nodes, cells)| Face { nodes, cells: cells.into(), group: 0 })
            .collect(),
        notices: unused_parts(given, folder),
        ..FaceMesh::default()
    };
    if find(folder, "cellZones").is_some() {
        for (number, (name, zone)) in (1..).zip(parse(folder, "cellZones", 1, |file| file.named_dictionaries())?) {
            mesh.zones.insert(number, zone.cells);
            mesh.zone_names.insert(number, name);
        }
    }
    let patches = parse(folder, "boundary", 0, |file| file.named_dictionaries())?;
    let empty = add_patches(&mut mesh, &patches).map_err(refuse)?;
    flatten::flatten(&mut mesh, &empty).and_then(|()| mesh.into_raw()).map_err(refuse)
}

fn unused_parts(given: &Path, folder: &Path) -> Vec<String> {
    let is_time = |path: &PathBuf| path.file_name().is_some_and(|name| name.to_string_lossy().parse::<f64>().is_ok());
    let later = entries(given).into_iter().filter(is_time).filter_map(|time| mesh_folder(&time)).next_back();
    let later = later.map(|later| format!("the mesh in constant is read; to use {}, name that", later.display()));
    let has_zones = parse(folder, "faceZones", 0, |file| file.count()).is_ok_and(|count| count > 0);
    later.into_iter().chain(has_zones.then(|| "faceZones are not used".into())).collect()
}

/// Patches are numbered from 1. Returns those of type `empty`.
fn add_patches(mesh: &mut FaceMesh, patches: &[(String, Dictionary)]) -> Result<Vec<u64>, String> {
    let count = mesh.faces.len();
    let faces_of = |(name, patch): &(String, Dictionary)| -> Result<Range<usize>, String> {
        let [start, length] = ["startFace", "nFaces"].map(|key| patch.get(key).parse::<usize>().ok());
        let range = start.zip(length).map(|(start, length)| start..start.saturating_add(length));
        range.filter(|range| range.end <= count).ok_or_else(|| {
            format!("startFace and nFaces of `{}` do not fit the {count} faces; correct `boundary`", excerpt(name))
        })
    };
    let mut empty = Vec::new();
    for (index, entry @ (name, patch)) in patches.iter().enumerate() {
        let (group, faces, quoted) = (index as u64 + 1, faces_of(entry)?, excerpt(name));
        match patch.get("type") {
            "empty" | "processor" | "processorCyclic" if faces.is_empty() => continue,
            "empty" => empty.push(group),
            "wedge" => {
                return Err(format!(
                    "`{quoted}` is a wedge patch, and axisymmetric flow is not supported; mesh the whole body in 3D"
                ));
            }
            "processor" | "processorCyclic" => {
                return Err("this is only one piece of a decomposed mesh; name the whole case, after \
                            reconstructParMesh if it has no mesh"
                    .into());
            }
            "cyclic" => match patches.iter().position(|other| other.0 == patch.get("neighbourPatch")) {
                Some(other) if faces_of(&patches[other])?.len() != faces.len() => {
                    return Err(format!("`{quoted}` and its neighbourPatch differ in size; correct `boundary`"));
                }
                Some(other) if other > index => mesh.pairings.push(Pairing {
                    name: format!("patches `{quoted}` and `{}`", excerpt(&patches[other].0)),
                    faces: faces.clone().zip(faces_of(&patches[other])?).map(Into::into).collect(),
                }),
                Some(_) => {}
                None => {
                    mesh.notices.push(format!("`{quoted}` has no neighbourPatch; run foamUpgradeCyclics to link it"))
                }
            },
            kind if kind.starts_with("cyclic") || kind.starts_with("nonConformal") || kind == "overset" => {
                mesh.notices.push(format!("`{quoted}` is a plain boundary here: {} is not supported", excerpt(kind)));
            }
            _ => {}
        }
        for face in &mut mesh.faces[faces] {
            if std::mem::replace(&mut face.group, group) != 0 {
                return Err(format!("`{quoted}` overlaps another patch; correct `boundary`"));
            }
        }
        mesh.group_names.insert(group, name.clone());
    }
    Ok(empty)
}
