//! A damaged file gives a mesh or an error that names it, and never a panic.

use super::fixtures::{copy_folder, fixture, volume};
use crate::error::Result;
use crate::mesh::assemble::assemble;
use crate::mesh::formats::{entries, file_content, parse, read};
use crate::mesh::raw::RawMesh;
use crate::text::tests::mutated;
use std::fs;

const ROUNDS: usize = 300;

/// Cut off, shifted, or overwritten in place, which keeps the pointers of a binary file.
fn damaged(original: &[u8], random: &mut fastrand::Rng) -> Vec<u8> {
    match random.u8(..8) {
        0 => original[..random.usize(..original.len())].to_vec(),
        1..4 => mutated(original, random),
        _ => {
            let mut bytes = original.to_vec();
            for _ in 0..random.usize(1..2 + original.len() / 2000) {
                let choices = [0, 1, 0x7F, 0xFF, random.u8(b'0'..=b'9'), random.u8(..)];
                bytes[random.usize(..original.len())] = choices[random.usize(..choices.len())];
            }
            bytes
        }
    }
}

/// Returns whether it is refused.
fn check(raw: Result<RawMesh>, source: &str) -> bool {
    match raw.and_then(assemble) {
        Ok(mut mesh) => {
            assert!(volume(&mesh) > 0.0);
            mesh.pair_linked().is_err() && mesh.unpaired_link().is_some()
        }
        Err(error) => {
            assert!(error.to_string().contains(source), "{error}");
            true
        }
    }
}

#[test]
fn damaged_files_never_panic() {
    let mut random = fastrand::Rng::with_seed(3);
    let paths =
        ["", "duct", "polyhedra", "quadratic", "links"].into_iter().flat_map(|folder| entries(&fixture(folder)));
    let paths = paths.filter(|path| path.extension().is_some_and(|ending| ending != "md"));
    let packed = ["duct/su2.gz", "duct/gmsh.xz"].map(|name| fs::read(fixture(name)).unwrap());
    let fluent = [0, 2000, 3000].map(super::fluent::sample);
    for original in paths.map(|path| file_content(&path).unwrap()).chain(packed).chain(fluent) {
        // Each HDF5 file takes a process.
        let rounds = if original.starts_with(b"\x89HDF") { ROUNDS / 5 } else { ROUNDS };
        let refused = (0..rounds).filter(|_| check(parse("damaged", damaged(&original, &mut random)), "damaged"));
        assert!(refused.count() > rounds / 10);
    }
}

#[test]
fn damaged_folders_never_panic() {
    let mut random = fastrand::Rng::with_seed(4);
    for name in ["channel_foam", "duct/foam_binary", "polyhedra/foam", "duct/mesh-complete"] {
        let folder = tempfile::tempdir().unwrap();
        copy_folder(name, folder.path());
        let mut files = [entries(folder.path()), entries(&folder.path().join("mesh-surfaces"))].concat();
        files.retain(|path| path.is_file());
        let refused = (0..2 * ROUNDS).filter(|_| {
            let path = &files[random.usize(..files.len())];
            let original = fs::read(path).unwrap();
            fs::write(path, damaged(&original, &mut random)).unwrap();
            let is_refused = check(read(folder.path()), folder.path().to_str().unwrap());
            fs::write(path, original).unwrap();
            is_refused
        });
        assert!(refused.count() > ROUNDS / 5);
    }
}
