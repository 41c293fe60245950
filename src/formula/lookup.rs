//! A function of one argument that is given by a table, and interpolated linearly or by a cubic spline.

#[derive(Debug)]
pub struct Lookup {
    /// Arguments and values: at least two, with the arguments strictly increasing.
    rows: Vec<[f64; 2]>,
    /// It repeats from its first argument to its last. Otherwise it keeps its end values beyond them.
    periodic: bool,
    /// A spline's slope at each row; none for straight lines.
    slopes: Vec<f64>,
    /// The least and the greatest value.
    extremes: [f64; 2],
}

fn extremes(values: impl Iterator<Item = f64>) -> [f64; 2] {
    values.fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], value| [low.min(value), high.max(value)])
}

/// The slopes that make the curvature continuous. Unless the spline is periodic, its end pieces are parabolas.
fn spline_slopes(rows: &[[f64; 2]], periodic: bool) -> Vec<f64> {
    // Each sweep of Gauss-Seidel at least halves the error.
    const SWEEPS: usize = 64;
    let last = rows.len() - 1;
    let width = |piece: usize| rows[piece + 1][0] - rows[piece][0];
    let chord = |piece: usize| (rows[piece + 1][1] - rows[piece][1]) / width(piece);
    let mut slopes: Vec<f64> = (0..=last).map(|row| chord(row.min(last - 1))).collect();
    for _ in 0..SWEEPS {
        for row in usize::from(!periodic)..last {
            let before = (row + last - 1) % last;
            let from_before = width(row) * (3.0 * chord(before) - slopes[before]);
            let from_after = width(before) * (3.0 * chord(row) - slopes[row + 1]);
            slopes[row] = 0.5 * (from_before + from_after) / (width(before) + width(row));
        }
        if periodic {
            slopes[last] = slopes[0];
        } else {
            (slopes[0], slopes[last]) = (2.0 * chord(0) - slopes[1], 2.0 * chord(last - 1) - slopes[last - 1]);
        }
    }
    slopes
}

impl Lookup {
    pub fn new(rows: Vec<[f64; 2]>, periodic: bool) -> Self {
        Self::with_slopes(rows, periodic, Vec::new())
    }

    pub fn cubic(rows: Vec<[f64; 2]>, periodic: bool) -> Self {
        let slopes = spline_slopes(&rows, periodic);
        Self::with_slopes(rows, periodic, slopes)
    }

    fn with_slopes(rows: Vec<[f64; 2]>, periodic: bool, slopes: Vec<f64>) -> Self {
        assert!(rows.len() > 1 && rows.is_sorted_by(|a, b| a[0] < b[0]), "a table's arguments increase");
        let mut table = Self { rows, periodic, slopes, extremes: [0.0; 2] };
        let turns = (0..table.rows.len()).flat_map(|row| table.turns(row));
        table.extremes = extremes(turns.chain(table.rows.iter().copied()).map(|point| point[1]));
        table
    }

    /// The least and the greatest value, between the rows too.
    pub fn extremes(&self) -> [f64; 2] {
        self.extremes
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
        let turns = (from.saturating_sub(1)..to).flat_map(|row| self.turns(row));
        let inside = turns.filter(|turn| (start..=end).contains(&turn[0])).chain(self.rows[from..to].iter().copied());
        extremes(inside.map(|point| point[1]).chain([low, high].map(|end| self.at(end)[0])))
    }

    fn wrapped(&self, argument: f64) -> f64 {
        let (first, last) = (self.rows[0][0], self.rows[self.rows.len() - 1][0]);
        if self.periodic { first + (argument - first).rem_euclid(last - first) } else { argument }
    }

    /// The coefficients of the first three powers of the distance from a row, on the way to the next.
    fn piece(&self, row: usize) -> [f64; 3] {
        let ([x0, y0], [x1, y1]) = (self.rows[row], self.rows[row + 1]);
        let (width, chord) = (x1 - x0, (y1 - y0) / (x1 - x0));
        match self.slopes.get(row..row + 2) {
            Some(&[start, end]) => {
                [start, (3.0 * chord - 2.0 * start - end) / width, (start + end - 2.0 * chord) / (width * width)]
            }
            _ => [chord, 0.0, 0.0],
        }
    }

    /// The points between a row and the next where the slope vanishes.
    fn turns(&self, row: usize) -> impl Iterator<Item = [f64; 2]> {
        let roots = (row + 1 < self.slopes.len()).then(|| {
            let [a, b, c] = self.piece(row);
            // Of `a + 2 b s + 3 c s^2`, in the form that does not cancel.
            let q = -(b + (b * b - 3.0 * a * c).sqrt().copysign(b));
            [a / q, q / (3.0 * c)].map(|distance| self.rows[row][0] + distance)
        });
        let inside = roots.into_iter().flatten().filter(move |&x| self.rows[row][0] < x && x < self.rows[row + 1][0]);
        inside.map(|x| [x, self.at(x)[0]])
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
                let ([x0, y0], [a, b, c]) = (self.rows[next - 1], self.piece(next - 1));
                let s = x - x0;
                [y0 + s * (a + s * (b + s * c)), a + s * (2.0 * b + 3.0 * s * c)]
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::f64::consts::TAU;

    fn sampled(function: impl Fn(f64) -> f64, pieces: u32) -> Vec<[f64; 2]> {
        let uneven = (0..=pieces).map(|row| f64::from(row) / f64::from(pieces)).map(|s| s + 0.1 * (TAU * s).sin());
        uneven.map(|x| [x, function(x)]).collect()
    }

    fn largest_error(table: &Lookup, function: impl Fn(f64) -> f64, end: f64) -> f64 {
        (0..1000).map(|k| f64::from(k) * end / 1000.0).map(|x| (table.at(x)[0] - function(x)).abs()).fold(0.0, f64::max)
    }

    #[test]
    fn a_spline_holds_a_parabola_and_a_periodic_one_has_order_four() {
        let parabola = |x: f64| 3.0 * x * (0.7 - x) + 1.0;
        for pieces in [2, 3, 17] {
            let table = Lookup::cubic(sampled(parabola, pieces), false);
            assert!(largest_error(&table, parabola, 1.0) < 1e-14 && (table.at(0.2)[1] - 0.9).abs() < 1e-13);
            assert!((table.extremes()[1] - parabola(0.35)).abs() < 1e-14);
        }
        assert_eq!(Lookup::cubic(vec![[0.0, 1.0], [2.0, 2.0]], false).at(1.0), [1.5, 0.5]);
        let wave = |x: f64| (TAU * x + 1.0).sin();
        let [coarse, fine] =
            [16, 32].map(|pieces| largest_error(&Lookup::cubic(sampled(wave, pieces), true), wave, 3.0));
        assert!(coarse / fine > 14.0 && fine < 5e-5, "{coarse} {fine}");
    }

    #[test]
    fn a_splines_bounds_hold_between_its_rows() {
        let mut random = fastrand::Rng::with_seed(1);
        for periodic in [false, true] {
            let table = Lookup::cubic((0..9).map(|row| [f64::from(row), random.f64()]).collect(), periodic);
            for _ in 0..500 {
                let (start, length) = (12.0 * random.f64() - 2.0, 3.0 * random.f64());
                let ([low, high], [value, _]) =
                    (table.bounds([start, start + length]), table.at(start + length * random.f64()));
                assert!(low - 1e-14 <= value && value <= high + 1e-14);
            }
        }
    }
}
