use super::State;
use crate::case::Scheme;
use crate::operator::upwind::impose_inflow;
use crate::operator::{AdvectionTerm, ElementMatrix, Rows, Term, UpwindField, relaxation};
use crate::parallel::SideLayout;
use crate::reference::specimen::{Cells, Specimen, assert_agree, noise, random_field};
use crate::simd::{self, Lane, Packet, Vector, add_product};
use crate::space::{Space, span};

const FACTOR: f64 = -0.7;
const ROUND_OFF: f64 = 1e-12;

/// The cell matrices of every batch. They have a field, in reverse order, and then perhaps pressures or traces.
struct Matrices {
    rows: Rows,
    entries: Vec<Lane>,
}

impl Matrices {
    fn new(space: &Space, components: usize, more: usize, add: impl Fn(usize, &mut ElementMatrix)) -> Self {
        let len = components * space.element.velocity_len();
        let (size, others): (_, Vec<_>) = (len + more, (len..len + more).collect());
        let velocity = (0..len).rev().collect();
        let rows = Rows { size, components, velocity, scalars: Vec::new(), pressure: others.clone(), traces: others };
        let mut entries = space.field(size * size);
        for (batch, entries) in entries.chunks_mut(size * size).enumerate() {
            add(batch, &mut ElementMatrix::new(&rows, entries));
        }
        Self { rows, entries }
    }

    fn of<T: Packet>(space: &Space, components: usize, term: &dyn Term<T>) -> Self {
        Self::new(space, components, 0, |batch, matrix| term.add_matrix(batch, FACTOR, matrix))
    }

    fn multiply<T: Packet>(&self, field: &[T], others: &[Lane]) -> (Vec<T>, Vec<Lane>) {
        let (size, len, mut dual, mut rest) = (self.rows.size, self.rows.velocity.len(), field.to_vec(), Vec::new());
        for (batch, (entries, dual)) in
            self.entries.chunks(size * size).zip(T::lanes_mut(&mut dual).chunks_mut(len)).enumerate()
        {
            let input: Vec<_> = dual.iter().rev().chain(&others[span(batch, size - len)]).copied().collect();
            let mut output = entries.chunks(size).map(|row| add_product(Lane::ZERO, row, &input));
            dual.iter_mut().rev().for_each(|dual| *dual = output.next().unwrap());
            rest.extend(output);
        }
        (dual, rest)
    }
}

impl<const D: usize> State<D> {
    /// Returns the matrix.
    fn check<T: Packet>(&self, name: &str, term: &dyn Term<T>, tolerance: f64) -> Matrices {
        let (field, matrices) = (random_field::<T>(self.space(), 3), Matrices::of(self.space(), T::COMPONENTS, term));
        let found = matrices.multiply(&field, &[]).0;
        assert_agree(self.space(), [&found, &self.product(term, FACTOR, &field)], tolerance, &self.name(name));
        matrices
    }

    /// A matrix that the components share is the mean of the diagonal blocks of the `whole`.
    fn check_shared(&self, name: &str, term: &dyn Term<Vector<D>>, whole: &Matrices) {
        let field = random_field::<Lane>(self.space(), 3);
        let mut expected = vec![Lane::ZERO; field.len()];
        for axis in 0..D {
            let mut along = vec![Vector::<D>::ZERO; field.len()];
            along.iter_mut().zip(&field).for_each(|(along, &value)| along[axis] = value);
            let dual = whole.multiply(&along, &[]).0;
            expected.iter_mut().zip(dual).for_each(|(sum, dual)| *sum += dual[axis] * (D as f64).recip());
        }
        let found = Matrices::of(self.space(), 1, term).multiply(&field, &[]).0;
        assert_agree(self.space(), [&found, &expected], ROUND_OFF, &self.name(name));
    }

    fn advection(&self) -> AdvectionTerm<'_, D> {
        AdvectionTerm { frame: &self.instant.frame, wind: &self.convection.wind }
    }
}

fn check_local_terms<const D: usize>(state: State<D>) {
    let (frame, advection) = (&*state.instant.frame, state.advection());
    let terms: [(_, &dyn Term<Vector<D>>); 3] =
        [("mass", &frame.mass), ("viscosity", &frame.viscosity), ("advection", &advection)];
    for &(name, term) in &terms[..2 + usize::from(state.convection.flux.is_upwind())] {
        state.check_shared(name, term, &state.check(name, term, ROUND_OFF));
    }
    state.check::<Lane>("a scalar's mass", &frame.mass, ROUND_OFF);
    state.check("diffusion", &state.instant.diffusion(0), ROUND_OFF);
    state.check("transport", &state.instant.transport(0, state.flow.moments()), ROUND_OFF);
}

#[test]
fn every_term_within_a_cell_has_its_matrix() {
    State::<2>::all().for_each(check_local_terms);
    State::<3>::all().for_each(check_local_terms);
}

fn check_gradient<const D: usize>(state: State<D>) {
    let (space, geometry, moments) = (state.space(), &state.instant.frame.geometry, &state.instant.frame.moments);
    let (len, modes) = (space.element.velocity_len(), space.element.modes);
    let (velocity, pressure) = (random_field::<Vector<D>>(space, 3), noise(space, modes, 4));
    let (mut gradient, mut divergence) = (space.velocity_field::<D>(), space.pressure_field());
    for batch in space.batches() {
        moments.add_gradient(geometry, batch, &pressure[span(batch, modes)], &mut gradient[span(batch, len)]);
        moments.divergence_of(geometry, batch, &velocity[span(batch, len)], &mut divergence[span(batch, modes)]);
    }
    simd::scale(&mut divergence, -1.0);
    let matrices = Matrices::new(space, D, modes, |batch, matrix| moments.add_matrix(geometry, batch, matrix));
    let (momentum, continuity) = matrices.multiply(&velocity, &pressure);
    assert_agree(space, [&momentum, &gradient], ROUND_OFF, &state.name("gradient"));
    assert_agree(space, [&continuity, &divergence], ROUND_OFF, &state.name("divergence"));
}

#[test]
fn the_gradient_and_the_divergence_have_their_matrix() {
    State::<2>::all().for_each(check_gradient);
    State::<3>::all().for_each(check_gradient);
}

#[test]
fn rusanovs_flux_has_its_matrix() {
    for state in State::<2>::all().filter(|state| state.specimen.scheme == Scheme::Published) {
        state.check("Rusanov", &state.linearised(&mut UpwindField::default(), &[]), 1e-8);
    }
}

#[test]
fn convection_on_tetrahedra_has_its_matrix_with_advection_for_the_upwind_form() {
    for state in State::<3>::all() {
        let (space, frame, advection) = (state.space(), &*state.instant.frame, state.instant.frame.advection());
        let (element, velocity, mut operand) = (&space.element, random_field(space, 3), UpwindField::default());
        let term = state.linearised(&mut operand, &velocity);
        let mut expected = state.product(&term, FACTOR, &velocity);
        for (batch, dual) in expected.chunks_mut(element.velocity_len()).enumerate() {
            let (field, velocity) = (term.operand.batch(space, batch, None), &velocity[span(batch, dual.len())]);
            let wind =
                advection.carrier.winds.wind(frame, batch, &state.flow.moments()[span(batch, element.moment_len())]);
            let mut tested = advection.carrier.integrate(&wind, field.modes, |side, jumps| {
                frame.moments.side_values.forward.apply(&field.jumps[span(side, element.side_modes)], jumps);
                impose_inflow(&frame.geometry, [batch, side], (None, field.modes[0]), jumps);
                let driven = space.kinds(batch).map_or(Lane::ZERO, |kinds| kinds[side].driven());
                jumps.iter_mut().for_each(|jump| *jump = *jump * (Lane::ONE - driven));
            });
            simd::scale(&mut tested, -FACTOR);
            advection.relax(&wind, -FACTOR * relaxation(element.degree), (velocity, field.modes), (&mut tested, dual));
            advection.projection.backward.add(&tested, dual);
            state.advection().apply(batch, FACTOR, velocity, dual);
        }
        let matrices = Matrices::of(space, 3, &term);
        assert_agree(space, [&matrices.multiply(&velocity, &[]).0, &expected], ROUND_OFF, &state.name("convection"));
        state.check_shared("convection", &term, &matrices);
    }
}

/// Changes the coefficients inside each cell so that the divergence is constant there, by Gram and Schmidt.
fn level_divergence(state: &State<2>, velocity: &mut [Vector<2>]) {
    let (frame, element) = (&*state.instant.frame, &state.space().element);
    let dot = |a: &[Vector<2>], b: &[Vector<2>]| add_product(Lane::ZERO, Vector::lanes(a), Vector::lanes(b));
    let subtract = |from: &mut [Vector<2>], amount: Lane, field: &[Vector<2>]| {
        from.iter_mut().zip(field).for_each(|(from, &value)| *from -= value * amount);
    };
    for (batch, velocity) in velocity.chunks_mut(element.velocity_len()).enumerate() {
        let mut earlier: Vec<[Vec<Vector<2>>; 2]> = Vec::new();
        for mode in 1..element.modes {
            let mut whole = frame.moments.gradient_column(&frame.geometry, batch, mode).to_vec();
            for [other, inside] in &earlier {
                let amount = dot(&whole, inside) / dot(inside, inside);
                subtract(&mut whole, amount, other);
            }
            let mut inside = whole.clone();
            inside.chunks_mut(element.modes).for_each(|sub_cell| sub_cell[..element.side_modes].fill(Vector::ZERO));
            subtract(velocity, dot(velocity, &whole) / dot(&inside, &inside), &inside);
            earlier.push([whole, inside]);
        }
    }
}

/// It is exact where the reconstruction has degree N, as that of a divergence-free field has.
#[test]
fn convection_on_straight_triangles_has_its_matrix_with_the_mean_traces() {
    for state in (1..=4).map(|degree| State::<2>::new(Specimen::new(degree, Cells::Straight))) {
        let (space, mut operand) = (state.space(), UpwindField::default());
        let (mut velocity, count) = (random_field(space, 3), 3 * space.element.side_modes);
        level_divergence(&state, &mut velocity);
        let term = state.linearised(&mut operand, &velocity);
        let matrices = Matrices::new(space, 2, count, |batch, matrix| term.add_matrix(batch, FACTOR, matrix));
        // A trace's equation is `mean - own`, and the two sides have opposite tangents.
        let mut traces = matrices.multiply(&velocity, &space.field(count)).1;
        simd::scale(&mut traces, -FACTOR.recip());
        space.halo.exchange(&mut traces, SideLayout::modal(count / 3), |own, other| 0.5 * (own - other));
        let (found, expected) = (matrices.multiply(&velocity, &traces).0, state.product(&term, FACTOR, &velocity));
        assert_agree(space, [&found, &expected], 1e-11, &state.name("convection"));
    }
}

fn check_responses<const D: usize>(state: State<D>) {
    state.responses(|friction, decay| {
        state.check("friction", &friction, ROUND_OFF);
        state.check("decay", &decay, ROUND_OFF);
    });
}

#[test]
fn friction_and_decay_have_their_matrices() {
    State::<2>::with_laws().for_each(check_responses);
    State::<3>::with_laws().for_each(check_responses);
}
