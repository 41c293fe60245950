//! Holds the mean velocity, by bordering a solver: its response to each unit force is added to what it finds.

use crate::error::Result;
use crate::operator::Instant;
use crate::simd::Pair;
use crate::space::{Flow, span};

pub struct Border {
    /// What the velocity, its moments and the pressure gain from a unit force along each direction.
    pub responses: Vec<Flow>,
    means: [[f64; 2]; 2],
}

impl Border {
    /// `respond(dual, flow)` sets the velocity and pressure that a force gives, with zero boundary values.
    /// There is no border unless the mean is held.
    pub fn new(instant: &Instant, mut respond: impl FnMut(&[Pair], &mut Flow) -> Result<()>) -> Result<Option<Self>> {
        let (Some(drive), frame) = (&instant.load.drive, &instant.frame) else { return Ok(None) };
        let (space, element) = (&frame.geometry.space, &frame.geometry.space.element);
        let (mut border, mut force) = (Self { responses: Vec::new(), means: [[0.0; 2]; 2] }, space.velocity_field());
        for (tested, means) in drive.forces.iter().zip(&mut border.means) {
            let mut response = Flow::new(space);
            instant.unit_force(tested, &mut force);
            respond(&force, &mut response)?;
            let parts = response.parts();
            space.average_edges(parts.velocity);
            for (batch, moments) in parts.moments.chunks_mut(element.moment_len()).enumerate() {
                frame.moments.measure(
                    &frame.geometry,
                    batch,
                    &parts.velocity[span(batch, element.velocity_len())],
                    moments,
                );
            }
            *means = drive.means(space, response.moments());
            border.responses.push(response);
        }
        Ok(Some(border))
    }

    /// How much of each response `flow` needs.
    pub fn amounts(&self, instant: &Instant, flow: &Flow) -> [f64; 2] {
        let drive = instant.load.drive.as_ref().expect("there is a border");
        drive.amounts(&instant.frame.geometry.space, flow.moments(), self.means)
    }
}
