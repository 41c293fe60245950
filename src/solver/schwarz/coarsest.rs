//! The coarsest level: continuous linear fields, one flux per facet and the mean pressures, solved directly. That is 3.5
//! unknowns per tetrahedron, at any degree.

use super::elements::Site;
use super::level::Level;
use super::overlap::Overlap;
use crate::simd::{LANES, Precision};
use crate::solver::direct::{Fronts, Key, Piece, Symbolic};
use crate::space::Space;
use std::collections::BTreeMap;

pub struct Coarsest<P: Precision> {
    /// How many of the first unknowns of each of the middle level's nodes it has.
    pub widths: Vec<usize>,
    fronts: Fronts<P>,
    /// Each unknown of this rank's cells: its slot in the fronts, and its place on the middle level.
    places: Vec<(u32, u32)>,
    cells: usize,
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
        let mut places = BTreeMap::new();
        for (piece, start) in (0..overlap.own).flat_map(nodes) {
            places.extend((tree.first_slots[&piece.key]..).zip(start..).take(piece.width));
        }
        let fronts = Fronts::new(space.world, tree, false);
        Self { widths, fronts, places: places.into_iter().collect(), cells: overlap.own }
    }

    pub fn factorise(&mut self, middle: &Level<P>) {
        let elements = &middle.elements;
        let rows = elements.sites.iter().zip(&self.widths).flat_map(|((_, rows), &width)| rows.clone().take(width));
        let rows: Vec<usize> = rows.collect();
        let matrix = |cell: usize| {
            let (matrix, mut entries) = (elements.matrix(cell), Vec::with_capacity(rows.len() * rows.len()));
            for column in rows.iter().map(|column| &matrix[column * elements.height..]) {
                entries.extend(rows.iter().map(|row| P::widen(column[row / LANES][row % LANES])));
            }
            entries
        };
        self.fronts.factorise((0..self.cells).map(matrix).collect());
    }

    /// Corrects the middle level's solution. Its residual is left as it was.
    pub fn correct(&mut self, middle: &mut Level<P>) {
        let right = self.fronts.cleared_values::<1>();
        for &(slot, place) in &self.places {
            right[slot as usize] = [middle.residual[place as usize] * middle.shares[place as usize]];
        }
        let solution = self.fronts.solve::<1>();
        self.places.iter().for_each(|&(slot, place)| middle.excess[place as usize] = -solution[slot as usize][0]);
        middle.correct_solution();
    }
}
