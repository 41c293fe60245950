//! Numbered files in a folder, and the list of them that ParaView opens.

use super::folder::{self, Folder};
use crate::error::Result;
use crate::parallel::World;
use serde_json::json;
use std::path::PathBuf;

pub struct FileSeries {
    pub list: &'static str,
    pub folder: &'static str,
}

impl FileSeries {
    pub fn name(&self, index: usize) -> String {
        format!("{}/{index:06}.hdf", self.folder)
    }

    /// `entries` are the files' numbers and times. ParaView cannot open an empty list, so then there is none.
    pub fn write_list(&self, folder: &Folder, entries: impl Iterator<Item = (usize, f64)>) -> Result<()> {
        let files: Vec<_> = entries.map(|(index, time)| json!({"name": self.name(index), "time": time})).collect();
        if files.is_empty() {
            return folder.remove(self.list);
        }
        folder.write(self.list, || format!("{:#}\n", json!({"file-series-version": "1.0", "files": files})))
    }

    /// The files that are there, by increasing number. It involves no other rank.
    fn files(&self, folder: &Folder) -> Vec<(usize, PathBuf)> {
        let numbered = |path: PathBuf| Some((path.file_stem()?.to_str()?.parse().ok()?, path));
        let mut files: Vec<_> =
            folder::files_in(&folder.path.join(self.folder), "hdf").into_iter().filter_map(numbered).collect();
        files.sort();
        files
    }

    /// The numbers below `count` that have a file.
    pub fn present(&self, world: World, folder: &Folder, count: usize) -> Result<Vec<usize>> {
        world.on_root(|| {
            Ok(self.files(folder).into_iter().map(|(index, _)| index).filter(|&index| index < count).collect())
        })
    }

    /// Removes the files from this number on.
    pub fn truncate(&self, world: World, folder: &Folder, count: usize) -> Result<()> {
        world.on_root(|| {
            self.files(folder)
                .iter()
                .filter(|(index, _)| *index >= count)
                .try_for_each(|(_, path)| folder::remove(path))
        })
    }
}
