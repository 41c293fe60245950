//! The matrix of advection on one batch. The form sees only the modes of the nearest polynomial and the side
//! coefficients, so it is found between those, and then taken to the velocity basis.

use super::AdvectionTerm;
use crate::element::Element;
use crate::operator::term::set_column;
use crate::operator::wind::Wind;
use crate::simd::{Lane, Scratch};
use crate::space::span;

impl<const D: usize> AdvectionTerm<'_, D> {
    /// Of one component, row by row. It is fast only inside [`crate::simd::vectorised`].
    #[inline(always)]
    pub(super) fn block(&self, batch: usize, wind: &Wind<D>) -> Scratch<Lane> {
        let advection = self.frame.advection();
        let (modes, len, to_basis) =
            (advection.element.modes, advection.element.velocity_len(), &advection.projection.backward);
        let rate = advection.crossing(wind) * self.relaxation().unwrap_or(0.0);
        // The equations of the modes: on the modes, and on the velocity basis.
        let (mut on_modes, mut rows) = (advection.carrier.matrix(wind), Scratch::<Lane>::zeroed(modes * len));
        for side in 0..D + 1 {
            self.add_inflow([batch, side], wind, &mut on_modes, &mut rows);
        }
        let mut columns = Scratch::<Lane>::new(len * modes);
        for (mode, (on_modes, row)) in on_modes.chunks_mut(modes).zip(rows.chunks_mut(len)).enumerate() {
            on_modes[mode] -= rate;
            to_basis.add(on_modes, row);
            set_column(&mut columns, mode, row);
        }
        let (mut block, column) = (Scratch::<Lane>::new(len * len), &mut rows[..len]);
        for (trial, tested) in columns.chunks(modes).enumerate() {
            to_basis.apply(tested, column);
            column[trial] += rate * advection.reference_mass[trial % modes];
            set_column(&mut block, trial, column);
        }
        for side in 0..D + 1 {
            self.add_outflow([batch, side], wind, &mut block[span(side, modes * len)]);
        }
        block
    }

    /// `<max(-b.n, 0) (own u - facet e), w>` on one side, with a row for each mode `w`.
    #[inline(always)]
    fn add_inflow(&self, [batch, side]: [usize; 2], wind: &Wind<D>, on_modes: &mut [Lane], on_basis: &mut [Lane]) {
        let (advection, [own, facet]) = (self.frame.advection(), self.shares(batch, side));
        let (&Element { modes, side_modes, .. }, products) = (&advection.element, &advection.side_products);
        let mut storage = Scratch::<Lane>::new(side_modes * (side_modes + modes) + modes);
        let (pairs, rest) = storage.split_at_mut(side_modes * side_modes);
        let (tested, on_jumps) = rest.split_at_mut(modes);
        products.pairs.apply(wind.inflows(side), pairs);
        for (jump, pairs) in pairs.chunks(side_modes).enumerate() {
            products.to_modes[side].apply(pairs, tested);
            set_column(on_jumps, jump, tested);
        }
        let rows = on_modes.chunks_mut(modes).zip(on_basis.chunks_mut((D + 1) * modes));
        for ((on_modes, on_basis), on_jumps) in rows.zip(on_jumps.chunks_mut(side_modes)) {
            for (entry, on_jump) in on_basis[side * modes..].iter_mut().zip(on_jumps.iter_mut()) {
                (*entry, *on_jump) = (*entry - *on_jump * facet, *on_jump * own);
            }
            products.to_modes[side].add(on_jumps, on_modes);
        }
    }

    /// `<max(b.n, 0) facet (facet e - own u), w_e>`, added to the rows of one sub-cell.
    #[inline(always)]
    fn add_outflow(&self, [batch, side]: [usize; 2], wind: &Wind<D>, rows: &mut [Lane]) {
        let (advection, [own, facet]) = (self.frame.advection(), self.shares(batch, side));
        let (&Element { modes, side_modes, .. }, products) = (&advection.element, &advection.side_products);
        let mut storage = Scratch::<Lane>::new(side_modes * side_modes + modes + products.pairs.columns());
        let (pairs, rest) = storage.split_at_mut(side_modes * side_modes);
        let (on_modes, outflows) = rest.split_at_mut(modes);
        for ((outflow, &flux), &inflow) in outflows.iter_mut().zip(wind.fluxes(side)).zip(wind.inflows(side)) {
            *outflow = (flux + inflow) * facet;
        }
        products.pairs.apply(outflows, pairs);
        for (row, pairs) in rows.chunks_mut((D + 1) * modes).zip(pairs.chunks_mut(side_modes)) {
            for (entry, pair) in row[side * modes..].iter_mut().zip(pairs.iter_mut()) {
                (*entry, *pair) = (*entry + *pair * facet, *pair * -own);
            }
            products.to_modes[side].apply(pairs, on_modes);
            advection.projection.backward.add(on_modes, row);
        }
    }
}
