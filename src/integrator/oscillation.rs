//! Notices an oscillation that the flow keeps up, however faint it is.
//!
//! Changing data can carry a flow into an instability, whose phase is then that of the faint oscillation before it: in
//! DFG 2D-3, one of a thousandth of the flow decides the lift seconds later. Its size says nothing of that, but the ratio
//! of two successive differences in time measures its frequency. It counts if the mesh resolves its shape, and if it lasts.

use super::error_control::Difference;
use serde::{Deserialize, Serialize};

/// With more than this share of its norm in the polynomials of the highest degree, the mesh's error in its phase soon
/// outweighs the step's.
const RESOLVED: f64 = 0.11;
/// Its errors add up over tens of periods, so it gets this share of the usual `omega dt`. It and `RESOLVED` are
/// tuned on DFG 2D-3.
const CAUTION: f64 = 0.4;
/// One that is smaller than this share of the tolerance is followed less and less closely.
const FAINT: f64 = 0.01;

/// A kink or a change of step spoils the differences of fewer steps than this.
const WINDOW: usize = 8;

/// Of each of the latest steps: one over the step that its oscillation needs, and that one's roughness.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Oscillation([[f64; 2]; WINDOW]);

impl Oscillation {
    /// `highest` is the difference that measures the error, and `roughness` the highest degree's share of one of the two.
    pub fn observe(
        &mut self,
        step: f64,
        [highest, lower]: [Difference; 2],
        roughness: f64,
        allowed: f64,
        tolerance: f64,
    ) {
        let resolution = (highest.norm / lower.norm).min(highest.resolution(FAINT * tolerance * highest.size));
        self.0.rotate_right(1);
        let measured = [resolution / (CAUTION * allowed * step), roughness];
        self.0[0] = if measured.iter().all(|value| value.is_finite()) { measured } else { [0.0, 1.0] };
    }

    /// One over the longest step that follows it.
    pub fn rate(&self) -> f64 {
        let rate = self.0.iter().fold(f64::INFINITY, |least, &[rate, _]| rate.min(least));
        let roughness = self.0.iter().map(|&[_, roughness]| roughness).sum::<f64>() / WINDOW as f64;
        rate / (1.0 + (roughness / RESOLVED).powi(4))
    }
}
