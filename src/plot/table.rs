//! Reads the numeric CSV files of a job that may still be writing them.

use super::unreadable;
use crate::error::Result;
use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::Path;

/// The named columns, all of one length. Empty fields and absent columns read as NaN.
pub fn read_columns<const N: usize>(path: &Path, names: [&str; N]) -> Result<[Vec<f64>; N]> {
    File::open(path).and_then(|file| parse(BufReader::new(file), names)).map_err(|cause| unreadable(path, cause))
}

fn parse<const N: usize>(mut csv: impl BufRead, names: [&str; N]) -> io::Result<[Vec<f64>; N]> {
    let mut line = String::new();
    csv.read_line(&mut line)?;
    let targets: Vec<_> =
        line.split(',').map(|heading| names.iter().position(|&name| name == heading.trim())).collect();
    let mut columns = names.map(|_| Vec::new());
    loop {
        line.clear();
        csv.read_line(&mut line)?;
        // A line without its end may stop inside a number, so even a full count of fields proves nothing.
        if !line.ends_with('\n') {
            return Ok(columns);
        }
        let mut row = [f64::NAN; N];
        let mut field_count = 0;
        for field in line.split(',') {
            if let Some(&Some(column)) = targets.get(field_count) {
                row[column] = field.trim().parse().unwrap_or(f64::NAN);
            }
            field_count += 1;
        }
        if field_count == targets.len() {
            columns.iter_mut().zip(row).for_each(|(column, value)| column.push(value));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cut_off_line_is_dropped() {
        for csv in ["t,cd\n1,2.5\n2,3.1e", "t,cd\n1,2.5\n2,3", "t,cd\r\n1,2.5\r\n2\r\n"] {
            assert_eq!(parse(csv.as_bytes(), ["cd", "t"]).unwrap(), [[2.5], [1.0]]);
        }
    }

    #[test]
    fn empty_fields_and_absent_columns_are_gaps() {
        let [u, w] = parse("t,u\n0,\n1,4\n".as_bytes(), ["u", "w"]).unwrap();
        assert!(u[0].is_nan() && u[1] == 4.0);
        assert!(w.len() == 2 && w.iter().all(|value| value.is_nan()));
    }
}
