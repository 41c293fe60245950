//! CSV files of numbers that grow step by step.

use super::{folder, write_error};
use crate::error::{Error, Result};
use std::fmt::Write as _;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::PathBuf;

/// Used by the first rank only. Rows are buffered whole, and a failed write shows at [`Self::flush`].
pub struct Table {
    path: PathBuf,
    file: File,
    pending: String,
    /// Of the file, without the pending rows.
    length: u64,
    failure: Option<Error>,
}

impl Table {
    const BUFFER: usize = 1 << 16;

    /// Keeps the whole lines among the first `keep` bytes of the file, or starts it with `header`.
    pub fn open(path: PathBuf, header: &str, keep: u64) -> Result<Self> {
        let open = || -> io::Result<(File, u64)> {
            let old = if keep > 0 { fs::read(&path).unwrap_or_default() } else { Vec::new() };
            let kept = &old[..old.len().min(keep as usize)];
            let Some(last) = kept.iter().rposition(|&byte| byte == b'\n') else {
                return Ok((folder::create(&path)?, 0));
            };
            let file = File::options().append(true).open(&path)?;
            file.set_len(last as u64 + 1)?;
            Ok((file, last as u64 + 1))
        };
        let (file, length) = open().map_err(|error| write_error(&path, error))?;
        let mut pending = String::with_capacity(2 * Self::BUFFER);
        if length == 0 {
            pending.extend([header, "\n"]);
        }
        Ok(Self { path, file, pending, length, failure: None })
    }

    /// Appends one line to `text`, in the shortest digits that read back exactly. NaN is left empty.
    pub fn format_row(text: &mut String, values: impl IntoIterator<Item = f64>) {
        for value in values {
            let _ = match value.abs() {
                _ if value.is_nan() => Ok(()),
                0.0 | 1e-4..1e15 => write!(text, "{value}"),
                _ => write!(text, "{value:e}"),
            };
            text.push(',');
        }
        text.pop();
        text.push('\n');
    }

    pub fn push(&mut self, values: impl IntoIterator<Item = f64>) {
        Self::format_row(&mut self.pending, values);
        if self.pending.len() > Self::BUFFER {
            self.write_pending();
        }
    }

    fn write_pending(&mut self) {
        if self.failure.is_none() {
            match self.file.write_all(self.pending.as_bytes()) {
                Ok(()) => self.length += self.pending.len() as u64,
                Err(error) => {
                    let _ = self.file.set_len(self.length);
                    self.failure = Some(write_error(&self.path, error));
                }
            }
        }
        self.pending.clear();
    }

    pub fn flush(&mut self) -> Result<()> {
        self.write_pending();
        self.failure.clone().map_or(Ok(()), Err)
    }

    /// Puts every row on the disk, and returns the file's length.
    pub fn sync(&mut self) -> Result<u64> {
        self.flush()?;
        folder::sync(&self.file).map_err(|error| write_error(&self.path, error))?;
        Ok(self.length)
    }

    /// Some columns of every row so far, those of earlier jobs included.
    pub fn read<const N: usize>(&mut self, columns: [usize; N]) -> Result<Vec<[f64; N]>> {
        self.flush()?;
        let text = fs::read_to_string(&self.path)
            .map_err(|error| Error::Run(format!("cannot read {}: {error}", self.path.display())))?;
        let cell = |line: &str, column: usize| {
            line.split(',').nth(column).and_then(|cell| cell.parse().ok()).unwrap_or(f64::NAN)
        };
        Ok(text.lines().skip(1).map(|line| columns.map(|column| cell(line, column))).collect())
    }
}
