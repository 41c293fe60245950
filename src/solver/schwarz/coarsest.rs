//! The coarsest level: continuous linear fields, one flux per facet and the mean pressures, solved directly. That is 3.5
//! unknowns per tetrahedron, at any degree.
//!
//! It takes the penalty out of both sides again. That changes no solution, and saves digits that thin cells need.

use super::elements::Site;
use super::level::Level;
use super::overlap::Overlap;
use crate::simd::Precision;
use crate::solver::direct::{Fronts, Key, Piece, Symbolic};
use crate::space::Space;
use std::collections::BTreeMap;

pub struct Coarsest<P: Precision> {
    /// How many of the first unknowns of each of the middle level's nodes it has.
    pub widths: Vec<usize>,
    fronts: Fronts<P>,
    /// Each unknown of this rank's cells: its slot in the fronts, and its place on the middle level.
    places: Vec<(u32, u32)>,
    /// Its rows in a cell's matrix on the middle level, and their slots for each of this rank's cells.
    rows: Vec<usize>,
    slots: Vec<u32>,
}

impl<P: Precision> Coarsest<P> {
    pub fn new(space: &Space, overlap: &Overlap, middle: &Level<P>) -> Self {
        let sites = &middle.elements.sites;
        let width = |site: Site, whole: usize| match site {
            Site::Vertex(_) => whole,
            Site::Edge(_) => 0,
            Site::Side(_) | Site::Cell => 1,
        };
        let widths: Vec<usize> = sites.iter().map(|(site, rows)| width(*site, rows.len())).collect();
        let nodes = |cell: usize| {
            let nodes = sites.iter().zip(&widths).zip(middle.elements.starts(cell));
            nodes.filter_map(move |(((site, _), &width), &start)| {
                let names = &overlap.cells[cell];
                let key = match *site {
                    Site::Vertex(vertex) => Key::Vertex(names.vertices[vertex]),
                    Site::Edge(_) => return None,
                    Site::Side(side) => Key::Facet(names.facets[side]),
                    Site::Cell => Key::Constant(names.cell),
                };
                Some((Piece { key, width, cells: middle.counts[start as usize] as usize }, start))
            })
        };
        let tree = Symbolic::new(space, &|cell| nodes(cell).map(|(piece, _)| piece).collect());
        let (mut places, mut slots) = (BTreeMap::new(), Vec::new());
        for (piece, start) in (0..overlap.own).flat_map(nodes) {
            places.extend((tree.first_slots[&piece.key]..).zip(start..).take(piece.width));
            slots.extend((tree.first_slots[&piece.key]..).take(piece.width));
        }
        let fronts = Fronts::new(space.world, tree, false);
        let rows = sites.iter().zip(&widths).flat_map(|((_, rows), &width)| rows.clone().take(width)).collect();
        Self { widths, fronts, places: places.into_iter().collect(), rows, slots }
    }

    pub fn factorise(&mut self, middle: &Level<P>, penalties: &[P::Real]) {
        let (elements, rows) = (&middle.elements, &self.rows);
        let matrix = |cell: usize| {
            let (entry, last) = (|row, column| P::widen(elements.entry(cell, row, column)), elements.size - 1);
            let penalty = penalties.get(cell).map_or(0.0, |&penalty| P::widen(penalty));
            let column = |&column| {
                rows.iter().map(move |&row| entry(row, column) - penalty * entry(row, last) * entry(column, last))
            };
            rows.iter().flat_map(column).collect()
        };
        self.fronts.factorise((0..self.slots.len() / rows.len()).map(matrix).collect());
    }

    /// Corrects the middle level's solution. Its residual is left as it was.
    pub fn correct(&mut self, middle: &mut Level<P>, penalties: &[P::Real]) {
        let (right, elements) = (self.fronts.cleared_values::<1>(), &middle.elements);
        for &(slot, place) in &self.places {
            right[slot as usize] = [middle.residual[place as usize] * middle.shares[place as usize]];
        }
        for (cell, (slots, &penalty)) in self.slots.chunks(self.rows.len()).zip(penalties).enumerate() {
            let weight = -(penalty * right[slots[slots.len() - 1] as usize][0]);
            for (&slot, &row) in slots.iter().zip(&self.rows) {
                right[slot as usize][0] += weight * elements.entry(cell, row, elements.size - 1);
            }
        }
        let solution = self.fronts.solve::<1>();
        self.places.iter().for_each(|&(slot, place)| middle.excess[place as usize] = -solution[slot as usize][0]);
        middle.correct_solution();
    }
}
