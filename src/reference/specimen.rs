//! A small problem with every kind of boundary and a buoyant scalar, and seeded fields on it, for unit tests.

use crate::case::{Case, Scheme};
use crate::mesh::Reading;
use crate::mesh::{Point, Simplex};
use crate::operator::{Instant, Problem};
use crate::parallel::{Part, World};
use crate::simd::{Lane, Packet};
use crate::space::{Flow, Space};
use std::path::Path;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cells {
    Straight,
    Curved,
    /// And curved.
    Moving,
}

#[derive(Clone, Copy, Debug)]
pub struct Specimen {
    pub scheme: Scheme,
    pub degree: usize,
    pub cells: Cells,
    /// Walls take the place of the inlet and the outlets.
    pub closed: bool,
    /// The viscosity and the source follow laws, and part of a fixed mesh is porous.
    pub has_laws: bool,
}

impl Specimen {
    pub fn new(degree: usize, cells: Cells) -> Self {
        Self { scheme: Scheme::DivergenceFree, degree, cells, closed: false, has_laws: false }
    }

    /// The cells are not a whole number of batches.
    pub fn problem<const D: usize>(self) -> Problem<D> {
        let vector = |parts: [&str; 3]| format!("{:?}", &parts[..D]);
        let mut text = format!(
            "method = {{ scheme = '{}', degree = {} }}
             fluid.viscosity = 1
             time.end = 1
             scalar.T = {{ diffusivity = 2, buoyancy = {} }}
             boundary.bottom.type = 'slip'\n",
            self.scheme.name(),
            self.degree,
            vector(["0.3", "1", "-0.5"])
        );
        text += match D {
            2 => "mesh.rectangle = { x = [0, 1.2], y = [0, 1], triangles = 12 }\n",
            _ => {
                "mesh.box = { x = [0, 1.6], y = [0, 1], z = [0, 0.9], tetrahedra = 12 }
                 boundary.back.type = 'wall'
                 boundary.front.type = 'slip'\n"
            }
        };
        if self.closed {
            text += "boundary.left.type = 'wall'\nboundary.right.type = 'wall'\nboundary.top.type = 'wall'\n";
        } else {
            text += &format!(
                "boundary.left = {{ type = 'velocity', velocity = {}, scalar.T.value = 'y' }}
                 boundary.right.type = 'outflow'
                 boundary.top = {{ type = 'pressure', pressure = 'x' }}\n",
                vector(["1 + sin(3*y)", "0.2*cos(y)", "0.1"])
            );
        }
        if self.cells == Cells::Moving {
            text += &format!("motion.displacement = {}", vector(["0.1*t*y^2", "0.1*t*sin(x)", "0.1*t*x*y"]));
        }
        let laws = [
            "fluid.viscosity=(2 + x*t + sin(T))*(1 + shear_rate^2)^-0.3",
            "scalar.T.source=y*exp(T)",
            "region.bed={type='porous', where='x > 0.7', permeability=0.1, forchheimer=3}",
        ];
        let laws = laws.map(String::from);
        let laws = if self.has_laws { &laws[..3 - usize::from(self.cells == Cells::Moving)] } else { &[] };
        let case = Case::parse(World::ALONE, Path::new("specimen.toml"), &text, laws).unwrap();
        let (mut part, ()) = Part::load(World::ALONE, &case, &mut Reading::new(&mut drop), |_| Ok(())).unwrap();
        let bend = |[x, y, z]: Point| [x + 0.1 * y * y, y + 0.1 * x * (x + z), z * (1.0 + 0.1 * x * y)];
        for cell in part.cells.iter_mut().filter(|_| self.cells != Cells::Straight) {
            let bent = Simplex::interpolating(D, 2, |point| bend(cell.simplex.map(point)));
            cell.simplex = Simplex { sides: cell.simplex.sides.clone(), region: cell.simplex.region, ..bent };
        }
        Problem::new(World::ALONE, &case, part).unwrap()
    }
}

/// With `len` items for each batch, and zeros in the spare lanes.
pub fn noise<T: Packet>(space: &Space, len: usize, seed: u64) -> Vec<T> {
    let (mut field, mut random) = (space.field::<T>(len), fastrand::Rng::with_seed(seed));
    for (batch, items) in field.chunks_mut(len).enumerate() {
        T::lanes_mut(items).fill_with(|| Lane(std::array::from_fn(|_| random.f64() - 0.5)) * space.occupied(batch));
    }
    field
}

/// A consistent velocity or scalar.
pub fn random_field<T: Packet>(space: &Space, seed: u64) -> Vec<T> {
    let mut field = noise(space, space.element.velocity_len(), seed);
    space.average_facets(&mut field);
    field
}

/// Without pressure.
pub fn random_flow<const D: usize>(instant: &Instant<D>, seed: u64) -> Flow<D> {
    let space = &instant.frame.geometry.space;
    let mut flow = Flow::new(space);
    flow.parts().velocity.copy_from_slice(&random_field(space, seed));
    flow.scalar_mut(0).0.values.copy_from_slice(&random_field(space, seed + 1));
    instant.measure(&mut flow);
    flow
}

/// On the cells, leaving out the spare lanes, and relative to the largest expected value.
#[track_caller]
pub fn assert_agree<T: Packet>(space: &Space, [found, expected]: [&[T]; 2], tolerance: f64, what: &str) {
    assert_eq!(found.len(), expected.len());
    let (found, expected) = (T::lanes(found), T::lanes(expected));
    let (len, mut error, mut size) = (expected.len() / space.batches().len(), 0.0, 0.0);
    for (index, (found, expected)) in found.iter().zip(expected).enumerate() {
        for lane in 0..space.cells_of(index / len).len() {
            assert!(found[lane].is_finite() && expected[lane].is_finite(), "{what}");
            (error, size) = ((found[lane] - expected[lane]).abs().max(error), expected[lane].abs().max(size));
        }
    }
    assert!(error < tolerance * size, "{what}: {error:e} of {size:e}");
}
