//! The coarsest level: continuous linear fields, one flux per facet and the mean pressures, solved directly. That is 3.5
//! unknowns per tetrahedron, at any degree.
//!
//! It takes the penalty out of both sides again. That changes no solution, and saves digits that thin cells need.

use super::aggregates::{aggregate, links};
use super::elements::Site;
use super::level::Level;
use super::overlap::Overlap;
use crate::simd::Precision;
use crate::solver::direct::{Fronts, Symbolic};
use crate::space::Space;
use std::collections::BTreeMap;

pub struct Coarsest<P: Precision> {
    /// How many of the first unknowns of each of the middle level's nodes it has.
    pub widths: Vec<usize>,
    /// See [`Fronts::longest_path`].
    pub longest_path: f64,
    fronts: Fronts<P>,
    /// Each unknown of this rank's cells: its place on the middle level, and its slot in the fronts with its sign there.
    places: Vec<(u32, (u32, P::Real))>,
    /// Its rows in a cell's matrix on the middle level, and their slots for each of this rank's cells.
    rows: Vec<usize>,
    slots: Vec<(u32, P::Real)>,
}

impl<P: Precision> Coarsest<P> {
    /// It is aggregated ever further down its tree, while a solve's longest path has more than `budget` bytes and that
    /// shortens it enough to pay for the iterations that it costs.
    pub fn new(space: &Space, overlap: &Overlap, middle: &Level<P>, budget: f64) -> Self {
        const WORTHWHILE: f64 = 0.8;
        let mut best = Self::aggregated(space, overlap, middle, 0);
        for depth in 1..=space.world.size.ilog2() {
            let next = (best.longest_path > budget).then(|| Self::aggregated(space, overlap, middle, depth));
            // The first bisections may be through narrow places, so a later one may still pay.
            best = next.filter(|next| next.longest_path < WORTHWHILE * best.longest_path).unwrap_or(best);
        }
        best
    }

    fn aggregated(space: &Space, overlap: &Overlap, middle: &Level<P>, depth: u32) -> Self {
        let sites = &middle.elements.sites;
        let width = |site: Site, whole: usize| match site {
            Site::Vertex(_) => whole,
            Site::Edge(_) => 0,
            Site::Side(_) | Site::Cell => 1,
        };
        let widths: Vec<usize> = sites.iter().map(|(site, rows)| width(*site, rows.len())).collect();
        let mut links = links(overlap, middle, &widths);
        if depth > 0 {
            aggregate(space, overlap, middle, depth, &mut links);
        }
        let tree = Symbolic::new(space, &|cell| links[cell].iter().map(|link| link.piece).collect());
        let (mut places, mut slots) = (BTreeMap::new(), Vec::new());
        for link in links.iter().flatten() {
            let own =
                (tree.first_slots[&link.piece.key]..).take(link.piece.width).map(|slot| (slot, P::round(link.sign)));
            places.extend((link.start..).zip(own.clone()));
            slots.extend(own);
        }
        let fronts = Fronts::new(space.world, tree, false);
        let rows = sites.iter().zip(&widths).flat_map(|((_, rows), &width)| rows.clone().take(width)).collect();
        Self { widths, longest_path: fronts.longest_path(), fronts, places: places.into_iter().collect(), rows, slots }
    }

    pub fn factorise(&mut self, middle: &Level<P>, penalties: &[P::Real]) {
        let (elements, rows) = (&middle.elements, &self.rows);
        let matrix = |cell: usize| {
            let (entry, last) = (|row, column| P::widen(elements.entry(cell, row, column)), elements.size - 1);
            let penalty = penalties.get(cell).map_or(0.0, |&penalty| P::widen(penalty));
            let signed =
                rows.iter().zip(&self.slots[cell * rows.len()..]).map(|(&row, &(_, sign))| (row, P::widen(sign)));
            let column = |(column, outer): (usize, f64)| {
                let plain = move |row| entry(row, column) - penalty * entry(row, last) * entry(column, last);
                signed.clone().map(move |(row, sign)| sign * outer * plain(row))
            };
            signed.clone().flat_map(column).collect()
        };
        self.fronts.factorise((0..self.slots.len() / rows.len()).map(matrix).collect());
    }

    /// Corrects the middle level's solution. Its residual is left as it was.
    pub fn correct(&mut self, middle: &mut Level<P>, penalties: &[P::Real]) {
        let (right, elements) = (self.fronts.cleared_values::<1>(), &middle.elements);
        for &(place, (slot, sign)) in &self.places {
            right[slot as usize][0] += middle.residual[place as usize] * middle.shares[place as usize] * sign;
        }
        for (cell, (slots, &penalty)) in self.slots.chunks(self.rows.len()).zip(penalties).enumerate() {
            let weight = -(penalty * right[slots[slots.len() - 1].0 as usize][0]);
            for (&(slot, sign), &row) in slots.iter().zip(&self.rows) {
                right[slot as usize][0] += weight * sign * elements.entry(cell, row, elements.size - 1);
            }
        }
        let solution = self.fronts.solve::<1>();
        for &(place, (slot, sign)) in &self.places {
            middle.excess[place as usize] = -(solution[slot as usize][0] * sign);
        }
        middle.correct_solution();
    }
}
