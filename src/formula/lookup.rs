//! A function of one argument that is given by a table, and interpolated linearly.

#[derive(Debug)]
pub struct Lookup {
    /// Arguments and values: at least two, with the arguments strictly increasing.
    rows: Vec<[f64; 2]>,
    /// It repeats from its first argument to its last. Otherwise it keeps its end values beyond them.
    periodic: bool,
}

impl Lookup {
    pub fn new(rows: Vec<[f64; 2]>, periodic: bool) -> Self {
        assert!(rows.len() > 1 && rows.is_sorted_by(|a, b| a[0] < b[0]), "a table's arguments increase");
        Self { rows, periodic }
    }

    /// The first and the last argument, unless it repeats.
    pub fn limits(&self) -> Option<[f64; 2]> {
        (!self.periodic).then(|| [self.rows[0][0], self.rows[self.rows.len() - 1][0]])
    }

    /// The value and the slope. At a row, the slope is that towards the next.
    pub fn at(&self, argument: f64) -> [f64; 2] {
        let (first, last) = (self.rows[0], self.rows[self.rows.len() - 1]);
        let x = if self.periodic { first[0] + (argument - first[0]).rem_euclid(last[0] - first[0]) } else { argument };
        match self.rows.partition_point(|row| row[0] <= x) {
            _ if x.is_nan() => [f64::NAN; 2],
            0 => [first[1], 0.0],
            next if next == self.rows.len() => [last[1], 0.0],
            next => {
                let ([x0, y0], [x1, y1]) = (self.rows[next - 1], self.rows[next]);
                let slope = (y1 - y0) / (x1 - x0);
                [y0 + slope * (x - x0), slope]
            }
        }
    }
}
