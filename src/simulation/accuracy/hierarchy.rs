//! The mesh of a run that refines it. As when it is read, only the first rank holds it whole.

use crate::case::{Case, Domain};
use crate::error::Result;
use crate::mesh::{Bisection, Descent, Marks, Point, Reading, TrueWalls, children, gmsh_file};
use crate::parallel::{Cell, Outline, Part, World};

const SIZE_FACTORS: [f64; 4] = [1.0, 0.8, 0.65, 0.5];
/// Of cells, at which the case's data are compared.
const PLACES: usize = 2000;

pub struct Hierarchy {
    world: World,
    /// Off the first rank it has no cells.
    domain: Domain,
    /// Of the cells, in the mesh before.
    descents: Vec<Descent>,
}

impl Hierarchy {
    /// The case's own mesh. If Gmsh makes it, and it is too crude to keep its walls' shape, it is made with smaller cells.
    pub fn read(world: World, case: &Case, reading: &mut Reading) -> Result<Self> {
        let mut domain = None;
        for size_factor in SIZE_FACTORS {
            reading.true_walls = Some(TrueWalls { size_factor });
            let is_flattened = domain.insert(Domain::read_on_root(world, case, reading)?).is_flattened;
            if !(is_flattened && case.mesh.is_script() && world.any(reading.made.is_some())) {
                break;
            }
        }
        let mut hierarchy = Self { world, domain: domain.expect("it was read"), descents: Vec::new() };
        hierarchy.keep();
        Ok(hierarchy)
    }

    pub fn domain(&self) -> &Domain {
        &self.domain
    }

    pub fn outline(&self) -> Outline {
        Outline::of(self.world, self.domain.dimension, &self.domain.cells)
    }

    /// Leaves the cells as they are, as their own children.
    pub fn keep(&mut self) {
        let dimension = self.domain.dimension;
        self.descents = (0..self.domain.cells.len()).map(|cell| Descent::whole(dimension, cell)).collect();
    }

    /// Only the first rank's marks count.
    pub fn refined(&self, marks: &Marks) -> Self {
        let Domain { cells: parents, tags, .. } = &self.domain;
        let descents = if self.world.is_root() { Bisection::new(parents, marks).descents() } else { Vec::new() };
        let cells = children(parents, &descents);
        let domain = Domain { tags: tags.inherited(parents, &cells, &descents), cells, ..self.domain.without_cells() };
        Self { world: self.world, domain, descents }
    }

    pub fn uniformly_refined(&self) -> Self {
        self.refined(&Marks::Cells((0..self.domain.cells.len() as u32).collect()))
    }

    /// Partitions it afresh.
    pub fn deal(&self, case: &Case) -> Result<Part> {
        Part::deal(self.world, case, self.domain.clone(), [0, 0])
    }

    /// Of these cells of this rank. It is collective.
    pub fn descents_of(&self, cells: &[Cell]) -> Vec<Descent> {
        let answer = |cell: usize| {
            let Descent { parent, corners } = &self.descents[cell];
            std::iter::once(*parent).chain(corners.iter().flatten().map(|&end| end.into())).collect()
        };
        let width = 3 + 2 * self.domain.dimension;
        let records = self.world.ask(cells.iter().map(|cell| (0, cell.id as usize)).collect(), width, answer);
        let descent = |record: &[usize]| Descent {
            parent: record[0],
            corners: record[1..].as_chunks().0.iter().map(|ends: &[usize; 2]| ends.map(|end| end as u8)).collect(),
        };
        records.chunks(width).map(descent).collect()
    }

    /// Of the cell that the first rank names. It is collective.
    pub fn centre(&self, cell: Option<u32>) -> Point {
        let centre = cell.map(|cell| self.domain.cells[cell as usize].centre());
        self.world.broadcast(0, Some(centre.unwrap_or_default()))
    }

    /// On the first rank: some points, inside and on the boundary.
    pub fn places(&self) -> Vec<Point> {
        let cells = &self.domain.cells;
        let sides = cells.iter().flat_map(|cell| (0..cell.sides.len()).map(move |side| (cell, side)));
        let outer: Vec<Point> = sides
            .filter(|(cell, side)| cell.sides[*side].patch().is_some())
            .map(|(cell, side)| cell.side_centre(side))
            .collect();
        let inner = cells.iter().step_by(1 + cells.len() / PLACES).map(|cell| cell.centre());
        inner.chain(outer.iter().copied().step_by(1 + outer.len() / PLACES)).collect()
    }

    /// On the first rank.
    pub fn file(&self, case: &Case) -> String {
        let regions: Vec<&str> = case.regions.iter().map(|region| &region.name[..]).collect();
        gmsh_file(&self.domain.cells, &self.domain.tags, &regions)
    }
}
