//! Continuation in the viscosity: which steady problem Newton's method should try next.

/// On the way, a viscosity is done with once the update is this small beside the velocity. Before a shorter stride
/// the last state is tightened, since its roughness may be what failed.
const ROUGH: f64 = 0.3;
const TIGHT: f64 = 1e-3;
/// The ratio of one viscosity to the next: at first, at most, at least, and after going back.
const FIRST_STRIDE: f64 = 3.0;
const LONGEST_STRIDE: f64 = 10.0;
const SHORTEST_STRIDE: f64 = 1.003;
const CAUTIOUS_STRIDE: f64 = 1.5;
/// It gives up at this many times the fluid's viscosity.
const THICKEST: f64 = 1e12;

pub struct Continuation {
    target: f64,
    /// The one to try.
    pub viscosity: f64,
    /// The last one that was solved.
    pub reached: Option<f64>,
    stride: f64,
    tightening: bool,
}

#[derive(Debug, PartialEq)]
pub enum Progress {
    Going,
    Arrived,
    Stuck,
}

impl Continuation {
    pub fn new(target: f64, first: f64) -> Self {
        let mut path = Self { target, viscosity: target, reached: None, stride: FIRST_STRIDE, tightening: false };
        path.go_to(first);
        path
    }

    /// A last stride that would be very short is joined to this one.
    fn go_to(&mut self, viscosity: f64) {
        self.viscosity = if viscosity < self.target * self.stride.powf(0.25) { self.target } else { viscosity };
    }

    /// How well to solve this problem, if the last is to be solved to `tolerance`.
    pub fn goal(&self, tolerance: f64) -> f64 {
        match () {
            () if self.tightening => TIGHT,
            () if self.viscosity == self.target => tolerance,
            () => ROUGH,
        }
    }

    pub fn succeed(&mut self, updates: usize) -> Progress {
        if self.viscosity == self.target {
            return Progress::Arrived;
        }
        if std::mem::take(&mut self.tightening) {
            if self.stride <= SHORTEST_STRIDE {
                return Progress::Stuck;
            }
        } else if updates == 1 {
            self.stride = self.stride.powf(1.5).min(LONGEST_STRIDE);
        }
        self.reached = Some(self.viscosity);
        self.go_to(self.viscosity / self.stride);
        Progress::Going
    }

    pub fn fail(&mut self) -> Progress {
        match self.reached {
            None => self.viscosity *= LONGEST_STRIDE,
            Some(reached) if self.tightening => {
                (self.viscosity, self.stride, self.tightening) = (2.0 * reached, CAUTIOUS_STRIDE, false);
            }
            Some(reached) => {
                (self.viscosity, self.stride, self.tightening) = (reached, (reached / self.viscosity).sqrt(), true);
            }
        }
        if self.viscosity > THICKEST * self.target { Progress::Stuck } else { Progress::Going }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Newton's method is taken to converge from rest above 0.5, and from within 30% of a viscosity above `fold`.
    fn follow(fold: f64) -> (Progress, f64) {
        let mut path = Continuation::new(1e-3, 1e-2);
        for _ in 0..200 {
            let near = path.reached.map_or(path.viscosity > 0.5, |reached| path.viscosity > 0.7 * reached);
            match if near && path.viscosity > fold { path.succeed(3) } else { path.fail() } {
                Progress::Going => {}
                end => return (end, path.viscosity),
            }
        }
        panic!("it never ends");
    }

    #[test]
    fn it_finds_a_start_and_a_stride_that_work() {
        assert_eq!(follow(0.0), (Progress::Arrived, 1e-3));
    }

    #[test]
    fn it_stops_close_to_a_fold() {
        let (end, viscosity) = follow(0.02);
        assert!(end == Progress::Stuck && viscosity < 0.0202, "{viscosity}");
    }
}
