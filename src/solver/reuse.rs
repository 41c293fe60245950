//! When to rebuild a preconditioner as the mesh moves or the step changes, and when to trust it.

/// What a matrix depends on.
#[derive(Clone, Copy, PartialEq)]
pub struct Stamp {
    pub geometry_time: f64,
    pub step: f64,
}

/// A rebuild takes about as long as this many iterations.
const REBUILD_COST: usize = 24;

/// All ranks see the same iteration counts, so they decide alike.
#[derive(Default)]
pub struct Reuse {
    built_for: Option<Stamp>,
    current: Option<Stamp>,
    /// Solves in a row with the current matrix.
    repeats: usize,
    /// Since the last rebuild.
    solves: usize,
    iterations: usize,
    worn: bool,
    exact: Option<bool>,
}

impl Reuse {
    /// Announces the next matrix. If this returns true, the caller must rebuild for it.
    pub fn needs_rebuild(&mut self, stamp: Stamp) -> bool {
        self.repeats = if self.current == Some(stamp) { self.repeats + 1 } else { 0 };
        self.current = Some(stamp);
        let rebuild = self.built_for.is_none_or(|built| {
            built != stamp && (self.worn || self.repeats > 8 || (stamp.step - built.step).abs() > 0.05 * built.step)
        });
        if rebuild {
            *self = Self { built_for: Some(stamp), current: Some(stamp), ..Self::default() };
        }
        rebuild
    }

    fn is_fresh(&self) -> bool {
        self.built_for == self.current
    }

    /// The preconditioner is for this matrix, and has solved it in one iteration.
    pub fn is_exact(&self) -> bool {
        self.is_fresh() && self.exact == Some(true)
    }

    /// The next solve should start from zero, so that it shows whether the preconditioner is exact.
    pub fn is_untested(&self) -> bool {
        self.is_fresh() && self.exact.is_none()
    }

    pub fn record(&mut self, iterations: usize) {
        if self.is_untested() && iterations > 0 {
            self.exact = Some(iterations == 1);
        }
        self.solves += 1;
        self.iterations += iterations;
        // The mean cost of a solve, rebuild included, is least just when the latest solve exceeds it.
        self.worn = iterations * self.solves > REBUILD_COST + self.iterations;
    }
}
