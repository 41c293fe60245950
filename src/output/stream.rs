//! A CSV file that is written once, and may be too long to hold in memory.

use super::folder::{self, Folder};
use super::{Table, write_error};
use crate::error::Result;
use crate::parallel::World;
use std::fs;
use std::io::{BufWriter, Write};

impl Folder {
    /// Every rank runs `rows`, and the first gives it a way to add one. The file takes its name once it is whole.
    pub fn stream(
        &self,
        world: World,
        name: &str,
        header: &str,
        rows: impl FnOnce(&mut dyn FnMut(&[f64])),
    ) -> Result<()> {
        if !world.is_root() {
            rows(&mut |_| {});
            return world.agree(Ok(()));
        }
        let path = self.path.join(name);
        let (partial, mut line) = (folder::partial_path(&path, 0), String::new());
        let mut file =
            folder::create(&partial).map(BufWriter::new).and_then(|mut file| writeln!(file, "{header}").map(|()| file));
        // After a failure the rows are still taken, since the other ranks wait to deliver theirs.
        rows(&mut |row| {
            line.clear();
            Table::format_row(&mut line, row.iter().copied());
            if let Ok(Err(error)) = file.as_mut().map(|file| file.write_all(line.as_bytes())) {
                file = Err(error);
            }
        });
        let written = file.and_then(|file| folder::publish(file.into_inner()?, &partial, &path));
        world.agree(written.map_err(|error| {
            let _ = fs::remove_file(&partial);
            write_error(&path, error)
        }))
    }
}
