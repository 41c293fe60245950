use super::State;
use crate::operator::UpwindField;
use crate::reference::specimen::{assert_agree, random_field, random_flow};
use crate::simd::{self, Lane, Packet, Vector};
use crate::space::{Flow, span};

/// Short enough that no flux changes its sign.
const STEP: f64 = 1e-6;

/// A direction in which the velocity and the scalar change.
struct Change<const D: usize> {
    velocity: Vec<Vector<D>>,
    scalar: Vec<Lane>,
}

impl<const D: usize> Change<D> {
    fn new(state: &State<D>) -> Self {
        Self { velocity: random_field(state.space(), 5), scalar: random_field(state.space(), 6) }
    }

    /// The central difference along it.
    fn difference<T: Packet>(&self, state: &State<D>, residual: impl Fn(&mut Flow<D>) -> Vec<T>) -> Vec<T> {
        let [mut after, before] = [STEP, -STEP].map(|step| {
            let mut flow = random_flow(&state.instant, 1);
            simd::add_scaled(flow.parts().velocity, step, &self.velocity);
            simd::add_scaled(flow.scalar_mut(0).0.values, step, &self.scalar);
            state.instant.measure(&mut flow);
            residual(&mut flow)
        });
        simd::add_scaled(&mut after, -1.0, &before);
        simd::scale(&mut after, 0.5 / STEP);
        after
    }
}

fn check_momentum<const D: usize>(state: State<D>) {
    let (space, frame, change) = (state.space(), &*state.instant.frame, Change::new(&state));
    let expected = change.difference(&state, |flow| {
        let (mut convection, mut dual) = (state.problem.convection(), space.velocity_field());
        convection.set_wind(frame, flow);
        state.instant.add_forces(&convection, 0.0, flow, -1.0, &mut dual);
        dual
    });
    let mut found =
        state.product(&state.linearised(&mut UpwindField::default(), &change.velocity), 1.0, &change.velocity);
    let buoyancy = state.instant.load.scalars[0].buoyancy.as_ref().unwrap();
    for (batch, dual) in found.chunks_mut(space.element.velocity_len()).enumerate() {
        let mut tested = vec![Lane::ZERO; space.element.moment_len()];
        buoyancy.add(frame, batch, -1.0, &change.scalar[span(batch, dual.len())], &mut tested);
        frame.moments.spread(&frame.geometry, batch, &mut tested, dual);
    }
    assert_agree(space, [&found, &expected], 1e-7, &state.name("convection and buoyancy"));
}

#[test]
fn convection_and_buoyancy_have_their_derivatives_with_every_flux() {
    State::<2>::all().for_each(check_momentum);
    State::<3>::all().for_each(check_momentum);
}

fn check_transport<const D: usize>(state: State<D>) {
    let (space, frame, change) = (state.space(), &*state.instant.frame, Change::new(&state));
    let len = space.element.velocity_len();
    let expected = change.difference(&state, |flow| {
        let (transport, mut dual) = (state.instant.transport(0, flow.moments()), space.field::<Lane>(len));
        for (batch, dual) in dual.chunks_mut(len).enumerate() {
            transport.add_loaded(batch, 1.0, &flow.scalar(0)[span(batch, len)], dual);
        }
        dual
    });
    let transport = state.instant.transport(0, state.flow.moments());
    let mut found = state.product(&transport, 1.0, &change.scalar);
    for (batch, dual) in found.chunks_mut(len).enumerate() {
        let mut moments = vec![Lane::ZERO; space.element.moment_len()];
        frame.moments.measure(&frame.geometry, batch, &change.velocity[span(batch, len)], &mut moments);
        transport.add_wind_change(batch, 1.0, &state.flow.scalar(0)[span(batch, len)], &moments, dual);
    }
    assert_agree(space, [&found, &expected], 1e-7, &state.name("transport"));
}

#[test]
fn a_scalars_transport_has_its_derivative() {
    State::<2>::all().for_each(check_transport);
    State::<3>::all().for_each(check_transport);
}

fn check_laws<const D: usize>(state: State<D>) {
    let (space, instant, change) = (state.space(), &state.instant, Change::new(&state));
    let of_friction = change.difference(&state, |flow| {
        let mut dual = space.velocity_field();
        instant.add_friction(state.problem.viscosity, flow, -1.0, &mut dual);
        dual
    });
    let of_source = change.difference(&state, |flow| {
        let mut dual = space.field::<Lane>(space.element.velocity_len());
        instant.load.scalars[0].reaction.as_ref().unwrap().add(instant, flow, -1.0, &mut dual);
        dual
    });
    state.responses(|friction, decay| {
        let mut found = state.product(&friction, 1.0, &change.velocity);
        for (batch, dual) in found.chunks_mut(space.element.velocity_len()).enumerate() {
            friction.add_scalar_change(batch, 1.0, (0, &change.scalar[span(batch, dual.len())]), dual);
        }
        assert_agree(space, [&found, &of_friction], 1e-6, &state.name("friction"));
        assert_agree(space, [&state.product(&decay, 1.0, &change.scalar), &of_source], 1e-7, &state.name("source"));
    });
}

#[test]
fn friction_and_sources_have_their_derivatives() {
    State::<2>::with_laws().for_each(check_laws);
    State::<3>::with_laws().for_each(check_laws);
}
