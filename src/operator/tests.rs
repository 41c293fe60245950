//! Each term's cell matrix against its product, and each derivative against differences.

mod derivatives;
mod matrices;

use super::{Convection, Decay, Friction, Instant, LinearConvection, Problem, Tangent, Term, UpwindField};
use crate::case::Scheme;
use crate::reference::specimen::{Cells, Specimen, random_flow};
use crate::simd::{Packet, Vector};
use crate::space::{Flow, Space};

/// A specimen at one time, with a random flow as the wind.
struct State<const D: usize> {
    specimen: Specimen,
    problem: Problem<D>,
    instant: Instant<D>,
    flow: Flow<D>,
    convection: Convection<D>,
}

impl<const D: usize> State<D> {
    fn new(specimen: Specimen) -> Self {
        let problem = specimen.problem();
        let (instant, mut convection) = (problem.instant(0.5).unwrap(), problem.convection());
        let flow = random_flow(&instant, 1);
        assert_eq!(problem.space.is_curved(0), specimen.cells != Cells::Straight);
        convection.set_wind(&instant.frame, &flow);
        Self { specimen, problem, instant, flow, convection }
    }

    /// Of each scheme that the dimension has, on each kind of cell.
    fn all() -> impl Iterator<Item = Self> {
        let schemes = &[Scheme::DivergenceFree, Scheme::Published][..4 - D];
        let kinds = [(1, Cells::Straight), (3, Cells::Straight), (3, Cells::Curved), (2, Cells::Moving)];
        let of =
            move |&scheme: &Scheme| kinds.map(|(degree, cells)| Specimen { scheme, ..Specimen::new(degree, cells) });
        schemes.iter().flat_map(of).map(Self::new)
    }

    fn with_laws() -> impl Iterator<Item = Self> {
        let kinds = [(1, Cells::Straight), (2, Cells::Curved), (2, Cells::Moving)];
        kinds.into_iter().map(|(degree, cells)| Self::new(Specimen { has_laws: true, ..Specimen::new(degree, cells) }))
    }

    /// Visits the derivatives of the friction and of the scalar's source.
    fn responses(&self, visit: impl FnOnce(Friction<D>, Decay<D>)) {
        let (frame, mut tangent, mut slopes) = (&*self.instant.frame, Tangent::default(), Vec::new());
        let (material, reaction) =
            (frame.material.as_ref().unwrap(), self.instant.load.scalars[0].reaction.as_ref().unwrap());
        tangent.update(&self.instant, &self.flow, self.problem.viscosity, None);
        reaction.linearise(&self.instant, &self.flow, &mut slopes);
        visit(
            Friction { frame, material, tangent: &tangent, share: 1.0, is_whole: true },
            reaction.decay(&frame.geometry, &slopes, 0).unwrap(),
        );
    }

    fn space(&self) -> &Space {
        &self.problem.space
    }

    fn name(&self, term: &str) -> String {
        format!("{term} in {D}D, {:?}", self.specimen)
    }

    /// Ready to be applied to `velocity`.
    fn linearised<'a>(&'a self, operand: &'a mut UpwindField<D>, velocity: &[Vector<D>]) -> LinearConvection<'a, D> {
        let mut term =
            LinearConvection { instant: &self.instant, convection: &self.convection, reaction: 1.0, operand };
        term.exchange(velocity);
        term
    }

    fn product<T: Packet>(&self, term: &dyn Term<T>, factor: f64, field: &[T]) -> Vec<T> {
        let (len, mut dual) = (self.space().element.velocity_len(), vec![T::ZERO; field.len()]);
        for (batch, (field, dual)) in field.chunks(len).zip(dual.chunks_mut(len)).enumerate() {
            term.apply(batch, factor, field, dual);
        }
        dual
    }
}
