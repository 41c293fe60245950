//! The moments of one batch as a matrix, for those who spread many vectors on it.

use super::{Moments, mask};
use crate::element::Element;
use crate::operator::term::set_column;
use crate::simd::{Lane, Packet, Scratch, Vector, vectorised};
use crate::space::{Geometry, part, span};
use bytemuck::cast_slice;

/// Its methods are fast only inside [`vectorised`].
pub struct MomentMatrix<'a, const D: usize> {
    moments: &'a Moments,
    geometry: &'a Geometry<D>,
    batch: usize,
    /// Side by side: the normal if the batch is straight, or else each side coefficient's share in each flux.
    fluxes: Scratch<Vector<D>>,
    /// On a curved batch, each coefficient's share in each low moment.
    low: Scratch<Vector<D>>,
}

impl<'a, const D: usize> MomentMatrix<'a, D> {
    pub fn new(moments: &'a Moments, geometry: &'a Geometry<D>, batch: usize) -> Self {
        let normals = moments.side_normals(geometry, batch);
        let (fluxes, low) = if geometry.space.is_curved(batch) {
            vectorised(
                #[inline(always)]
                || (moments.flux_shares(&normals), moments.low_shares(geometry, batch)),
            )
        } else {
            (normals, Scratch::new(0))
        };
        Self { moments, geometry, batch, fluxes, low }
    }

    /// As [`Moments::spread`].
    #[inline(always)]
    pub fn spread(&self, tested: &mut [Lane], dual: &mut [Vector<D>]) {
        if !self.geometry.space.is_curved(self.batch) {
            return self.moments.spread(self.geometry, self.batch, tested, dual);
        }
        self.spread_with_modes(tested, &mut [], dual);
    }

    /// The same for one who has products with the modes of the nearest polynomial still to spread. On a straight cell
    /// the low moments are among those modes, and so are added to them.
    #[inline(always)]
    pub fn spread_with_modes(&self, tested: &mut [Lane], modes: &mut [Vector<D>], dual: &mut [Vector<D>]) {
        mask(&self.geometry.space, self.batch, tested);
        let (low, fluxes) = tested.split_at(D * self.geometry.space.element.inner_modes);
        self.spread_fluxes(fluxes, dual);
        if let [jacobian] = self.geometry.in_volume(self.batch) {
            let gradients = jacobian.gradients();
            for (mode, &low) in modes.iter_mut().zip(cast_slice::<_, Vector<D>>(low)) {
                *mode += gradients.apply(low);
            }
        } else {
            add_shares(&self.low, low, dual);
        }
    }

    /// Of products with the fluxes alone, closed or not.
    #[inline(always)]
    pub fn spread_fluxes(&self, tested: &[Lane], dual: &mut [Vector<D>]) {
        let Element { modes, side_modes, .. } = self.geometry.space.element;
        for (side, tested) in tested.chunks_exact(side_modes).enumerate() {
            let dual = &mut dual[side * modes..][..side_modes];
            match part(&self.fluxes, side, D + 1) {
                normal @ [_] => self.moments.spread_side(normal, tested, dual),
                shares => add_shares(shares, tested, dual),
            }
        }
    }
}

/// `dual += shares * tested`.
#[inline(always)]
fn add_shares<const D: usize>(shares: &[Vector<D>], tested: &[Lane], dual: &mut [Vector<D>]) {
    for (index, dual) in dual.iter_mut().enumerate() {
        let mut sum = *dual;
        for (&share, &tested) in shares[span(index, tested.len())].iter().zip(tested) {
            sum = sum.plus_product(share, tested);
        }
        *dual = sum;
    }
}

impl Moments {
    #[inline(always)]
    fn flux_shares<const D: usize>(&self, normals: &[Vector<D>]) -> Scratch<Vector<D>> {
        let count = self.side_values.forward.columns();
        let mut shares = Scratch::<Vector<D>>::new((D + 1) * count * count);
        for (side, shares) in shares.chunks_mut(count * count).enumerate() {
            for flux in 0..count {
                let (mut unit, mut column) = (Scratch::zeroed(count), Scratch::zeroed(count));
                unit[flux] = Lane::ONE;
                self.spread_side(part(normals, side, D + 1), &unit, &mut column);
                set_column(shares, flux, &column);
            }
        }
        shares
    }

    #[inline(always)]
    fn low_shares<const D: usize>(&self, geometry: &Geometry<D>, batch: usize) -> Scratch<Vector<D>> {
        let (Element { modes, inner_modes, .. }, count) = (&geometry.space.element, self.sub_values.forward.rows());
        let mut shares = Scratch::<Vector<D>>::new((D + 1) * modes * D * inner_modes);
        let mut storage = Scratch::<Vector<D>>::new((D + 1) * count + modes);
        let (gradients, rest) = storage.split_at_mut(D * count);
        let (values, column) = rest.split_at_mut(count);
        for side in 0..D + 1 {
            for (point, jacobian) in geometry.in_sub(batch, side).iter().enumerate() {
                set_column(gradients, point, &jacobian.gradients().0);
            }
            for moment in 0..D * inner_modes {
                let weights = &self.low_weights.col_as_slice(moment / D)[span(side, count)];
                for ((value, &gradient), &weight) in
                    values.iter_mut().zip(&gradients[span(moment % D, count)]).zip(weights)
                {
                    *value = gradient * weight;
                }
                self.sub_values.backward.apply(values, column);
                set_column(&mut shares[span(side, modes * D * inner_modes)], moment, column);
            }
        }
        shares
    }
}
