//! A function of one argument that is given by a table, and interpolated linearly.

#[derive(Debug)]
pub struct Lookup {
    /// Arguments and values: at least two, with the arguments strictly increasing.
    rows: Vec<[f64; 2]>,
    /// It repeats from its first argument to its last. Otherwise it keeps its end values beyond them.
    periodic: bool,
    /// The least and the greatest value.
    extremes: [f64; 2],
}

fn extremes(values: impl Iterator<Item = f64>) -> [f64; 2] {
    values.fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], value| [low.min(value), high.max(value)])
}

impl Lookup {
    pub fn new(rows: Vec<[f64; 2]>, periodic: bool) -> Self {
        assert!(rows.len() > 1 && rows.is_sorted_by(|a, b| a[0] < b[0]), "a table's arguments increase");
        Self { extremes: extremes(rows.iter().map(|row| row[1])), rows, periodic }
    }

    /// The first and the last argument, unless it repeats.
    pub fn limits(&self) -> Option<[f64; 2]> {
        (!self.periodic).then(|| [self.rows[0][0], self.rows[self.rows.len() - 1][0]])
    }

    /// Bounds on the values between two arguments. Over many rows they are those of the whole table.
    pub fn bounds(&self, [low, high]: [f64; 2]) -> [f64; 2] {
        const MOST_ROWS: usize = 64;
        let start = self.wrapped(low);
        let end = if self.periodic { start + (high - low) } else { high };
        let [from, to] = [start, end].map(|argument| self.rows.partition_point(|row| row[0] <= argument));
        if !(from..from + MOST_ROWS).contains(&to) || (self.periodic && to == self.rows.len()) {
            return self.extremes;
        }
        extremes(self.rows[from..to].iter().map(|row| row[1]).chain([low, high].map(|end| self.at(end)[0])))
    }

    fn wrapped(&self, argument: f64) -> f64 {
        let (first, last) = (self.rows[0][0], self.rows[self.rows.len() - 1][0]);
        if self.periodic { first + (argument - first).rem_euclid(last - first) } else { argument }
    }

    /// The value and the slope. At a row, the slope is that towards the next.
    pub fn at(&self, argument: f64) -> [f64; 2] {
        let (first, last) = (self.rows[0], self.rows[self.rows.len() - 1]);
        let x = self.wrapped(argument);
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
