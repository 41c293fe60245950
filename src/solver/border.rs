//! Holds the mean velocity, by bordering a solver: its response to each unit force is added to what it finds.

use crate::error::Result;
use crate::operator::Instant;
use crate::simd::Vector;
use crate::space::{Flow, span};

pub struct Border<const D: usize> {
    /// What the velocity, its moments and the pressure gain from a unit force along each direction.
    pub responses: Vec<Flow<D>>,
    means: [[f64; 3]; 3],
}

impl<const D: usize> Border<D> {
    /// `respond(dual, flow)` sets the velocity and pressure that a force gives, with zero boundary values.
    /// There is no border unless the mean is held.
    pub fn new(
        instant: &Instant<D>,
        mut respond: impl FnMut(&[Vector<D>], &mut Flow<D>) -> Result<()>,
    ) -> Result<Option<Self>> {
        let (Some(drive), frame) = (&instant.load.drive, &instant.frame) else { return Ok(None) };
        let (space, element) = (&frame.geometry.space, &frame.geometry.space.element);
        let (mut border, mut force) = (Self { responses: Vec::new(), means: [[0.0; 3]; 3] }, space.velocity_field());
        for (tested, means) in drive.forces.iter().zip(&mut border.means) {
            let mut response = Flow::new(space);
            instant.unit_force(tested, &mut force);
            respond(&force, &mut response)?;
            let parts = response.parts();
            space.average_facets(parts.velocity);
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
    pub fn amounts(&self, instant: &Instant<D>, flow: &Flow<D>) -> [f64; 3] {
        let drive = instant.load.drive.as_ref().expect("there is a border");
        drive.amounts(&instant.frame.geometry.space, flow.moments(), self.means)
    }
}
