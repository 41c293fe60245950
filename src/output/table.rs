//! CSV files of numbers that grow step by step.

use super::{folder, write_error};
use crate::error::{Error, Result};
use std::fmt::Write as _;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::path::{Path, PathBuf};

/// Used by the first rank only. Rows are buffered whole, and a failed write shows at [`Self::flush`].
pub struct Table {
    path: PathBuf,
    file: File,
    pending: String,
    /// Of the file, without the pending rows.
    length: u64,
    failure: Option<Error>,
}

/// The start of a table's file.
#[derive(Default)]
pub struct Start {
    pub header: String,
    /// In bytes.
    pub length: u64,
    /// Those that share the last value of the first column.
    pub last_rows: Vec<Vec<f64>>,
}

/// Visits each whole line, with the number of bytes up to its end. A file that is not there has none.
fn for_each_line(path: &Path, mut visit: impl FnMut(&str, u64)) -> Result<()> {
    let mut read = || {
        let (mut reader, mut line, mut end) = (BufReader::new(File::open(path)?), Vec::new(), 0);
        loop {
            line.clear();
            end += reader.read_until(b'\n', &mut line)? as u64;
            if !line.ends_with(b"\n") {
                return io::Result::Ok(());
            }
            visit(String::from_utf8_lossy(&line).trim_end(), end);
        }
    };
    match read() {
        Err(error) if error.kind() != ErrorKind::NotFound => {
            Err(Error::Run(format!("cannot read {}: {error}", path.display())))
        }
        _ => Ok(()),
    }
}

fn cells(line: &str) -> impl Iterator<Item = f64> {
    line.split(',').map(|cell| cell.parse().unwrap_or(f64::NAN))
}

impl Table {
    const BUFFER: usize = 1 << 16;

    /// Keeps the whole lines among the first `keep` bytes of the file, or starts it with `header`. If that goes on
    /// beyond the file's own, the rows so far get empty cells.
    pub fn open(path: PathBuf, header: &str, keep: u64) -> Result<Self> {
        let (mut length, mut padding, mut widened) = (0, String::new(), String::new());
        if keep > 0 {
            for_each_line(&path, |line, end| {
                if let Some(added) = header.strip_prefix(line).filter(|added| length == 0 && added.starts_with(',')) {
                    (padding, widened) = (added.matches(',').collect(), format!("{header}\n"));
                } else if end <= keep && !padding.is_empty() {
                    widened.extend([line, &padding, "\n"]);
                }
                length = if end <= keep { end } else { length };
            })?;
        }
        if !widened.is_empty() {
            folder::replace(&path, widened.as_bytes())?;
            length = widened.len() as u64;
        }
        let reopen = || File::options().append(true).open(&path).and_then(|file| file.set_len(length).map(|()| file));
        let file = if length > 0 { reopen() } else { folder::create(&path) };
        let file = file.map_err(|error| write_error(&path, error))?;
        let mut pending = String::with_capacity(2 * Self::BUFFER);
        if length == 0 {
            pending.extend([header, "\n"]);
        }
        Ok(Self { path, file, pending, length, failure: None })
    }

    /// Up to its last row whose first column is at most `limit`.
    pub fn up_to(path: &Path, limit: f64) -> Result<Start> {
        let (mut start, mut last, mut lines) = (Start::default(), f64::NAN, String::new());
        for_each_line(path, |line, end| {
            if start.length == 0 {
                (start.header, start.length) = (line.into(), end);
            } else if let Some(first) = cells(line).next().filter(|&first| first <= limit) {
                if std::mem::replace(&mut last, first) != first {
                    lines.clear();
                }
                lines.extend([line, "\n"]);
                start.length = end;
            }
        })?;
        Ok(Start { last_rows: lines.lines().map(|line| cells(line).collect()).collect(), ..start })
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
