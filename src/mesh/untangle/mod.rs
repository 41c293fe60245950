//! Mends curved cells that are tangled, or nearly so, without moving a vertex.
//!
//! A curved wall bulges through the thin cells on it unless they bend too. So the wall's offsets from its flat facets
//! are carried into the cells nearby, as a harmonic function. Cells that stay poor are made stiffer, and that is done
//! again. Only where it fails is the wall itself made less curved.

mod ears;
mod extension;
mod nodes;
mod peel;
mod reach;

use super::point::{Point, difference, distance, dot, norm, scaled, short, unit};
use super::{Mesh, Side, SideOf, Simplex};
use crate::element::{lattice, lattice_points, position};
use crate::error::Result;
use nodes::Nodes;
use reach::Neighbourhoods;
use std::collections::{BTreeMap, HashMap};

/// Qualities, as a cell's least Jacobian over its largest. Below the first its neighbours are bent, below the second it
/// is made stiffer, and below the third it loses curvature.
const POOR: f64 = 0.4;
const BAD: f64 = 0.2;
const LEAST: f64 = 0.03;
/// The bending dies out over this many times the wall's offset.
const REACH: f64 = 8.0;
/// Of the mean square by which qualities are poor.
const NEGLIGIBLE: f64 = 1e-4;
const STIFFENING: f64 = 4.0;
/// The rounds after which curvature is reduced, and after which it is taken away.
const BENDING_ROUNDS: usize = 6;
const REDUCING_ROUNDS: usize = 30;
const REDUCTION: f64 = 0.8;

struct Mender<'a> {
    mesh: &'a mut Mesh,
    neighbourhoods: Neighbourhoods,
    labels: HashMap<SideOf, u64>,
    order: usize,
    qualities: Vec<f64>,
    stiffness: Vec<f64>,
    /// Of the cells that have changed.
    originals: BTreeMap<usize, Simplex>,
}

impl Mesh {
    /// Makes the mesh valid with geometry of every order. One whose curves are all the file's is left exactly as it is,
    /// if it is valid at its own order and at `order_in_use`. Returns what was done about tangled cells; a loss of
    /// shape gives a notice.
    pub(super) fn untangle(&mut self, order_in_use: usize) -> Result<Option<String>> {
        let is_tangled = |cell: &&Simplex| {
            cell.tangled_at().is_some()
                || ((2..cell.order()).contains(&order_in_use) && cell.quality_at(order_in_use) <= 0.0)
        };
        let tangled = self.cells.iter().filter(|cell| cell.curved.is_some()).filter(is_tangled).count();
        if tangled == 0 && !self.is_reshaped {
            return Ok(None);
        }
        let is_split = std::mem::replace(&mut self.is_reshaped, true) && !self.is_smoothed;
        let ears = self.mend_ears();
        let mut mender = Mender::new(self);
        mender.mend()?;
        if is_split {
            mender.even_out();
        }
        let [bent, reduced] = mender.report(tangled, ears);
        self.is_flattened = reduced.is_some();
        self.notices.extend(reduced);
        Ok(bent)
    }
}

impl<'a> Mender<'a> {
    fn new(mesh: &'a mut Mesh) -> Self {
        Self {
            neighbourhoods: Neighbourhoods::new(mesh),
            labels: mesh.labels(),
            order: mesh.cells.iter().map(Simplex::order).max().unwrap_or(1),
            qualities: mesh.cells.iter().map(Simplex::quality).collect(),
            stiffness: vec![1.0; mesh.cells.len()],
            originals: BTreeMap::new(),
            mesh,
        }
    }

    fn below(&self, quality: f64) -> Vec<usize> {
        (0..self.qualities.len()).filter(|&cell| self.qualities[cell] < quality).collect()
    }

    fn mend(&mut self) -> Result<()> {
        // A mesher that projects on to the wrong part of a surface leaves nodes far from their edge.
        self.rescale(&self.below(LEAST), |bulge| if bulge > 0.5 { 0.0 } else { 1.0 });
        for round in 0..BENDING_ROUNDS {
            let seeds = self.below(if round == 0 { POOR } else { BAD });
            self.bend(&seeds, REACH * (round + 1) as f64, 2);
        }
        for round in 0.. {
            let mut seeds = self.below(LEAST);
            // A cell that is inside out between its vertices cannot do without its curves.
            let needs_curves = |cell: usize| self.mesh.cells[cell].skeleton().signed_volume() <= 0.0;
            let mut tangled = seeds.iter().filter(|&&cell| needs_curves(cell));
            if let Some(place) = tangled.find_map(|&cell| self.mesh.cells[cell].tangled_at()) {
                return Err(self.mesh.tangled(place));
            }
            seeds.retain(|&cell| !needs_curves(cell));
            if seeds.is_empty() {
                break;
            }
            self.rescale(&seeds, |_| if round < REDUCING_ROUNDS { REDUCTION } else { 0.0 });
            if round < REDUCING_ROUNDS {
                self.bend(&seeds, REACH, 2);
            }
        }
        Ok(())
    }

    /// A prism or hexahedron blends a wall's bulge across itself, which gives its tetrahedra cubic terms as large as the
    /// quadratic ones, and costs an order of convergence. So the terms above the quadratic are found anew.
    fn even_out(&mut self) {
        let curved: Vec<usize> =
            (0..self.qualities.len()).filter(|&cell| self.mesh.cells[cell].curved.is_some()).collect();
        self.bend(&curved, 0.0, 3);
    }

    /// Carries the curvature through the cells round the seeds, in the terms from degree `lowest` up. It keeps the result
    /// unless that is worse.
    fn bend(&mut self, seeds: &[usize], reach: f64, lowest: usize) {
        if seeds.is_empty() || self.order < lowest {
            return;
        }
        let bulge = |cell: usize| offsets(&self.mesh.cells[cell], self.order).map(norm).fold(0.0, f64::max);
        let region = self.neighbourhoods.around(self.mesh, seeds.iter().map(|&cell| (cell, reach * bulge(cell))));
        let stiffness: Vec<f64> = region.iter().map(|&cell| self.stiffness[cell]).collect();
        // One order at a time, so that the part of each degree is as small as the wall's. High orders of convergence need
        // that (Lenoir, 1986), and it leaves the cells valid with geometry of a lower order too.
        let mut bent: Vec<Simplex> = region.iter().map(|&cell| self.mesh.cells[cell].skeleton()).collect();
        for order in 2..=self.order {
            let nodes = Nodes::new(self.mesh, &region, order, &self.labels);
            let mut missing =
                nodes.gather(|index, at| difference(self.mesh.cells[region[index]].map(at), bent[index].map(at)));
            if order >= lowest {
                extension::extend(&nodes, &bent, &stiffness, &mut missing);
            }
            bent.iter_mut().enumerate().for_each(|(index, cell)| *cell = nodes.moved(index, cell, &missing));
        }
        let qualities: Vec<f64> = bent.iter().map(Simplex::quality).collect();
        let fault = |quality: f64| (POOR - quality).max(0.0).powi(2) + f64::from(quality < LEAST);
        let mut gain = 0.0;
        for (&cell, &quality) in region.iter().zip(&qualities) {
            gain += fault(self.qualities[cell]) - fault(quality);
            self.stiffness[cell] *= if quality < BAD { STIFFENING } else { 1.0 };
        }
        let is_harmless = gain > -NEGLIGIBLE * region.len() as f64 && qualities.iter().all(|&quality| quality >= LEAST);
        if gain > 0.0 || (lowest > 2 && is_harmless) {
            region
                .into_iter()
                .zip(bent)
                .zip(qualities)
                .for_each(|((cell, bent), quality)| self.set(cell, bent, quality));
        }
    }

    /// Multiplies the offset of each node of the seeds by a factor, which may depend on its share of the node's edge.
    fn rescale(&mut self, seeds: &[usize], factor: impl Fn(f64) -> f64) {
        let region = self.neighbourhoods.around(self.mesh, seeds.iter().map(|&cell| (cell, 0.0)));
        let nodes = Nodes::new(self.mesh, &region, self.order, &self.labels);
        let mut moves = nodes.gather(|_, _| [0.0; 3]);
        for (index, &cell) in region.iter().enumerate().filter(|(_, cell)| seeds.binary_search(cell).is_ok()) {
            let cell = &self.mesh.cells[cell];
            let places = lattice(cell.dimension(), self.order).zip(offsets(cell, self.order));
            for ((node, offset), &number) in places.zip(nodes.of_cell(index)) {
                let ends = || cell.vertices.iter().zip(node).filter(|&(_, weight)| weight > 0).map(|(&end, _)| end);
                let size = ends().flat_map(|a| ends().map(move |b| distance(a, b))).fold(0.0, f64::max);
                if size > 0.0 {
                    moves[number] = scaled(offset, factor(norm(offset) / size) - 1.0);
                }
            }
        }
        for (index, &cell) in region.iter().enumerate() {
            if nodes.of_cell(index).iter().any(|&number| moves[number] != [0.0; 3]) {
                let moved = nodes.moved(index, &self.mesh.cells[cell], &moves);
                let quality = moved.quality();
                self.set(cell, moved, quality);
            }
        }
    }

    fn set(&mut self, cell: usize, shape: Simplex, quality: f64) {
        let target = &mut self.mesh.cells[cell];
        self.originals.entry(cell).or_insert_with(|| target.clone());
        (target.curved, self.qualities[cell]) = (shape.curved, quality);
    }

    /// How far a cell's part of the boundary has moved along its normal, and where.
    fn loss(&self, cell: usize, original: &Simplex) -> Option<(f64, Point)> {
        let (now, skeleton) = (&self.mesh.cells[cell], original.skeleton());
        let sides = (0..now.sides.len()).filter(|&side| matches!(now.sides[side], Side::Boundary { .. }));
        let moves = sides.flat_map(|side| {
            let normal = unit(skeleton.side_normal(side, [0.0; 3]));
            lattice_points(now.dimension() - 1, 6).map(move |along| {
                let point = now.side_point(side, along);
                (dot(difference(point, original.side_point(side, along)), normal).abs(), point)
            })
        });
        moves.filter(|&(gap, _)| gap > 1e-6 * now.longest_edge()).max_by(|a, b| a.0.total_cmp(&b.0))
    }

    fn report(&self, tangled: usize, ears: usize) -> [Option<String>; 2] {
        let (source, cells) = (&self.mesh.source, self.mesh.words().cells);
        let losses: Vec<_> = self.originals.iter().filter_map(|(&cell, original)| self.loss(cell, original)).collect();
        let bent = (tangled > 0).then(|| {
            let ears = if ears > 0 {
                format!(", and {ears} with two sides on one wall peeled off or split")
            } else {
                String::new()
            };
            format!(
                "{source}: {tangled} curved {cells} were tangled; {} were bent to mend that{ears}",
                self.originals.len()
            )
        });
        let reduced = losses.iter().max_by(|a, b| a.0.total_cmp(&b.0)).map(|&(gap, place)| {
            format!(
                "{source}: the boundary was made less curved in {} {cells} that would tangle, by up to {} at {}; refine \
                 the surface there to keep its shape",
                losses.len(),
                short(gap),
                self.mesh.show(place)
            )
        });
        [bent, reduced]
    }
}

/// From the straight cell to the curved one, at each node of this order.
fn offsets(cell: &Simplex, order: usize) -> impl Iterator<Item = Point> {
    let skeleton = cell.skeleton();
    lattice(cell.dimension(), order).map(position).map(move |at| difference(cell.map(at), skeleton.map(at)))
}
