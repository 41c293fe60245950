//! How far an iteration goes, whether it is linear or not.

#[derive(Clone, Copy)]
pub enum Stop {
    /// One application of the preconditioner, or one update.
    Once,
    /// Until the error is this share of the whole correction.
    Reduce(f64),
    /// Until it is within a share of the field that is corrected, and within one of the correction. The second has a
    /// guess always improved: extrapolation in time would otherwise grow its error up to the first.
    Within { of_field: f64, of_correction: f64 },
}

impl Stop {
    /// For a linear solve that nothing corrects afterwards.
    pub fn strict(of_field: f64) -> Self {
        Self::Within { of_field, of_correction: 1e-2 }
    }

    /// The error that may be left, given the two norms.
    pub fn allowed(self, correction: f64, field: f64) -> f64 {
        match self {
            Self::Once => f64::INFINITY,
            Self::Reduce(share) => share * correction,
            Self::Within { of_field, of_correction } => (of_field * field).min(of_correction * correction),
        }
    }

    /// The same of a linear solve whose first residual has the norm `first`, but no less than round-off.
    pub fn target(self, first: f64, guessed: f64, field: f64) -> f64 {
        let whole = first.hypot(guessed);
        self.allowed(whole, field.max(whole)).max(round_off(field))
    }
}

/// Of a linear solve that corrects a field of this norm.
pub(super) fn round_off(field: f64) -> f64 {
    // A residual this small loses its digits in a single-precision preconditioner.
    const UNDERFLOW: f64 = 1e-24;
    (1e-15 * field).max(UNDERFLOW)
}

/// What the [`Stop`] of a linear solve is relative to, in the norm of its method.
#[derive(Clone, Copy, Default)]
pub struct Scale {
    /// This rank's share of the squared norm of the field that the solution corrects.
    pub own_square: f64,
    /// The norm of a part of the solution that was guessed beforehand.
    pub guessed: f64,
    /// A norm that is small enough for a Krylov method, whatever its stop.
    pub negligible: f64,
}

impl Scale {
    pub fn of_square(own_square: f64) -> Self {
        Self { own_square, ..Self::default() }
    }
}
