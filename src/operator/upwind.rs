//! Convection of the `divergence-free` scheme: the upwind form on the primal triangles,
//!
//! ```text
//! c(b; u)(w) = (b . grad u, w) + <max(-b.n, 0) (u - u_outside), w>
//! ```
//!
//! where `u = R v` and `w` are Raviart-Thomas reconstructions from the moments, and the wind `b` is
//! `u` less the mesh velocity. If `D v = 0` then `u` is pointwise divergence-free, of degree N, with a
//! continuous normal flux, so the form never creates energy. The test function keeps its degree N + 1
//! part; without it the pressure is wrong. On a curved cell `u` and `w` are both projected onto
//! Cartesian polynomials of degree N + 1, which keeps that energy balance exact.

use super::carrier::{Carrier, Degrees};
use super::reconstruction::raviart_thomas;
use super::wind::Wind;
use super::{Frame, Load};
use crate::element::{Element, mode_count, weighted};
use crate::simd::{Adjoint, Lane, Matrix, Packet, Scratch, Tensor, Vector, vectorised};
use crate::space::{Geometry, Space, span};

/// The field that the wind carries, on one batch.
#[derive(Clone, Copy)]
pub struct Transported<'a, const D: usize> {
    pub moments: &'a [Lane],
    /// Of the nearest polynomial, if that is what is carried.
    pub modes: &'a [Vector<D>],
    /// Own traces less the neighbours', if any.
    pub jumps: &'a [Vector<D>],
    /// Its boundary values; `None` for zero.
    pub load: Option<&'a Load<D>>,
}

struct Curved {
    carrier: Carrier,
    projection: Adjoint,
    test_values: Tensor,
}

pub struct Upwind {
    /// From the tested modes of degree N and N + 1 to the moments.
    test_moments: Tensor,
    straight: Carrier,
    curved: Option<Curved>,
    /// Of degree N + 1 if any rank has a curved cell, else N.
    pub trace_modes: usize,
    jump_values: Tensor,
}

impl Upwind {
    pub fn new(space: &Space) -> Self {
        let element @ &Element { dimension, degree, inner_modes, ref volume_rule, .. } = &space.element;
        let (reconstruction, low) = (raviart_thomas(element), dimension * inner_modes);
        let degrees =
            Degrees { trial: degree, test: degree + 1, trace: degree + usize::from(space.geometry_order > 1) };
        let curved = (!space.curved_batches().is_empty()).then(|| {
            let values = element.modal_basis(degree + 1, &volume_rule.points).values;
            Curved {
                carrier: Carrier::new(
                    element,
                    reconstruction.as_ref(),
                    Degrees { trial: degree + 1, ..degrees },
                    volume_rule,
                ),
                projection: weighted(values.as_ref(), &volume_rule.weights).transpose().to_owned().into(),
                test_values: values.transpose().into(),
            }
        });
        Self {
            test_moments: reconstruction.subrows(low, reconstruction.nrows() - low).transpose().into(),
            straight: Carrier::new(element, reconstruction.as_ref(), degrees, &element.rule(3 * degree)),
            curved,
            trace_modes: mode_count(dimension - 1, degrees.trace),
            jump_values: element.side_values(degrees.trace).into(),
        }
    }

    /// The modes of the Cartesian velocity, by Piola's map, and the tensors that go with them.
    #[inline(always)]
    fn cartesian<const D: usize>(
        &self,
        jacobians: &[Matrix<D>],
        contravariant: &[Vector<D>],
    ) -> (Scratch<Vector<D>>, &Carrier) {
        match (jacobians, &self.curved) {
            ([_, _, ..], Some(Curved { carrier, projection, .. })) => {
                let (mut values, mut modes) =
                    (Scratch::<Vector<D>>::new(jacobians.len()), Scratch::new(projection.forward.rows()));
                carrier.winds.values.apply(contravariant, &mut values);
                for (value, jacobian) in values.iter_mut().zip(jacobians) {
                    *value = piola(jacobian).apply(*value);
                }
                projection.forward.apply(&values, &mut modes);
                (modes, carrier)
            }
            _ => {
                let (map, mut modes) = (piola(&jacobians[0]), Scratch::new(contravariant.len()));
                for (mode, &from) in modes.iter_mut().zip(contravariant) {
                    *mode = map.apply(from);
                }
                (modes, &self.straight)
            }
        }
    }

    /// The transpose of Piola's map, on the tested modes.
    #[inline(always)]
    fn pull_back<const D: usize>(&self, jacobians: &[Matrix<D>], tested: &mut [Vector<D>]) {
        if let ([_, _, ..], Some(curved)) = (jacobians, &self.curved) {
            let mut values = Scratch::<Vector<D>>::new(jacobians.len());
            curved.projection.backward.apply(tested, &mut values);
            for (value, jacobian) in values.iter_mut().zip(jacobians) {
                *value = piola(jacobian).apply_transposed(*value);
            }
            curved.test_values.apply(&values, tested);
        } else {
            let map = piola(&jacobians[0]);
            for mode in tested {
                *mode = map.apply_transposed(*mode);
            }
        }
    }

    /// The coefficients of the reconstructed velocity on each side of one batch.
    pub fn traces<const D: usize>(&self, frame: &Frame<D>, batch: usize, moments: &[Lane], traces: &mut [Vector<D>]) {
        vectorised(
            #[inline(always)]
            || {
                let contravariant = self.straight.winds.reconstruct(&frame.geometry.space.element, moments);
                let (modes, carrier) = self.cartesian(frame.geometry.in_volume(batch), &contravariant);
                carrier.traces.apply(&modes, traces);
            },
        );
    }

    fn carrier<const D: usize>(&self, frame: &Frame<D>, batch: usize) -> &Carrier {
        self.curved
            .as_ref()
            .filter(|_| frame.geometry.space.is_curved(batch))
            .map_or(&self.straight, |curved| &curved.carrier)
    }

    /// The wind of a velocity with these moments, relative to the mesh.
    pub fn wind<const D: usize>(&self, frame: &Frame<D>, batch: usize, moments: &[Lane]) -> Wind<D> {
        self.carrier(frame, batch).winds.wind(frame, batch, moments)
    }

    /// The derivative of the wind `base` along a field with these moments.
    pub fn wind_change<const D: usize>(
        &self,
        frame: &Frame<D>,
        batch: usize,
        base: &Wind<D>,
        moments: &[Lane],
    ) -> Wind<D> {
        self.carrier(frame, batch).winds.change(frame, base, moments)
    }

    /// `tested = c(wind; field)`, for each moment as the test function.
    pub fn transport<const D: usize>(
        &self,
        frame: &Frame<D>,
        batch: usize,
        wind: &Wind<D>,
        field: Transported<D>,
        tested: &mut [Lane],
    ) {
        let (geometry, element) = (&frame.geometry, &frame.geometry.space.element);
        vectorised(
            #[inline(always)]
            || {
                let jacobians = geometry.in_volume(batch);
                let (modes, carrier) =
                    self.cartesian(jacobians, &self.straight.winds.reconstruct(element, field.moments));
                let mut result = carrier.integrate(
                    wind,
                    &modes,
                    #[inline(always)]
                    |side, jumps| {
                        self.jump_values.apply(&field.jumps[span(side, self.trace_modes)], jumps);
                        impose_inflow(geometry, [batch, side], (field.load, modes[0]), jumps);
                    },
                );
                self.pull_back(jacobians, &mut result);
                let (low, upper) = Vector::lanes(&result).split_at(D * element.inner_modes);
                self.test_moments.apply(upper, tested);
                for (tested, &low) in tested.iter_mut().zip(low) {
                    *tested += low;
                }
            },
        );
    }

    /// The multiply-adds in the tensor products of [`Self::traces`], [`Self::wind`] and [`Self::transport`], per
    /// straight cell.
    pub fn multiply_adds(&self, &Element { dimension, sides, .. }: &Element) -> usize {
        let size = Tensor::multiply_adds;
        let on_sides = sides * (dimension + 1) * size(&self.jump_values);
        2 * size(&self.straight.winds.top_modes)
            + size(&self.test_moments)
            + dimension * self.straight.multiply_adds(dimension)
            + on_sides
    }
}

/// Turns the traces at the points of a boundary side into jumps. It takes the boundary's values, and the first mode of
/// the carried field.
#[inline(always)]
pub fn impose_inflow<const D: usize>(
    geometry: &Geometry<D>,
    [batch, side]: [usize; 2],
    (load, constant): (Option<&Load<D>>, Vector<D>),
    jumps: &mut [Vector<D>],
) {
    let Some(kinds) = geometry.space.kinds(batch).filter(|kinds| kinds[side].interior() != Lane::ONE) else { return };
    let mean = constant * geometry.space.element.constant_mode();
    for (point, jump) in jumps.iter_mut().enumerate() {
        let given = load.map_or(Vector::ZERO, |load| load.velocity(batch, side)[point]);
        *jump = kinds[side].inflow_jump(*jump, given, mean, geometry.side_normal(batch, side, point));
    }
}

#[inline(always)]
fn piola<const D: usize>(jacobian: &Matrix<D>) -> Matrix<D> {
    jacobian.scaled(jacobian.determinant().recip())
}
