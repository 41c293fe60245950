//! Reads the numeric CSV files of a job that may still be writing them.

use super::unreadable;
use crate::error::Result;
use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::Path;

/// Columns of one length, by heading. Empty fields read as NaN.
pub struct Columns {
    headings: Vec<String>,
    /// One more than the headings: the last stands for any that is absent, and is all NaN.
    values: Vec<Vec<f64>>,
}

impl Columns {
    pub fn read(path: &Path) -> Result<Self> {
        File::open(path).and_then(|file| Self::parse(BufReader::new(file))).map_err(|cause| unreadable(path, cause))
    }

    fn parse(mut csv: impl BufRead) -> io::Result<Self> {
        let mut line = String::new();
        csv.read_line(&mut line)?;
        let headings: Vec<String> = line.split(',').map(|heading| heading.trim().into()).collect();
        let mut values = vec![Vec::new(); headings.len() + 1];
        loop {
            line.clear();
            csv.read_line(&mut line)?;
            // A line without its end may stop inside a number, so even a full count of fields proves nothing.
            if !line.ends_with('\n') {
                return Ok(Self { headings, values });
            }
            if line.split(',').count() == headings.len() {
                let row = line.split(',').map(|field| field.trim().parse().unwrap_or(f64::NAN)).chain([f64::NAN]);
                values.iter_mut().zip(row).for_each(|(column, value)| column.push(value));
            }
        }
    }

    pub fn get<const N: usize>(&self, names: [&str; N]) -> [&[f64]; N] {
        let index = |name| self.headings.iter().position(|heading| heading == name).unwrap_or(self.headings.len());
        names.map(|name| &self.values[index(name)][..])
    }

    /// Those after the one with this heading.
    pub fn after(&self, last: &str) -> impl Iterator<Item = (&str, &[f64])> {
        let all = self.headings.iter().zip(&self.values).map(|(heading, values)| (heading.as_str(), &values[..]));
        all.skip_while(move |&(heading, _)| heading != last).skip(1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cut_off_line_is_dropped() {
        for csv in ["t,cd\n1,2.5\n2,3.1e", "t,cd\n1,2.5\n2,3", "t,cd\r\n1,2.5\r\n2\r\n"] {
            assert_eq!(Columns::parse(csv.as_bytes()).unwrap().get(["cd", "t"]), [[2.5], [1.0]]);
        }
    }

    #[test]
    fn empty_fields_and_absent_columns_are_gaps() {
        let columns = Columns::parse("t,u\n0,\n1,4\n".as_bytes()).unwrap();
        let [u, w] = columns.get(["u", "w"]);
        assert!(u[0].is_nan() && u[1] == 4.0);
        assert!(w.len() == 2 && w.iter().all(|value| value.is_nan()));
    }
}
