//! What a plan needs of memory, and what to say when it does not fit.

use super::{Facts, Plan, Preconditioning, Solvers};
use crate::case::{Convection, Integrator, Method, PressureSolver};
use crate::element::{Element, dual_faces, mode_count};
use crate::mesh::words;
use crate::parallel::Allowance;
use crate::solver::fields::Fields;

/// What MPI, PETSc and the program take on each rank.
const LIBRARIES: f64 = 60e6;
/// Per cell, on the rank that reads and partitions a mesh; and more for each that is curved.
const READING: [f64; 2] = [400.0, 600.0];
/// Per point of a probe or a line, on every rank: its place, in a list and in a tree, and its values.
const POINT: f64 = 150.0;
/// From about this aspect on, the coupled multigrid needs double precision.
const THIN: f64 = 100.0;
/// From so many triangles or tetrahedra on, a mesh was probably made for another solver.
const LARGE: [u64; 2] = [100_000, 30_000];
const FINE_MESH: &str = "A mesh that was made for a finite-volume solver seldom needs more than degree 1";

impl Plan {
    fn newton_fields(&self) -> Fields {
        Fields::Flow { traces: self.facts.dimension == 2, scalars: self.facts.active }
    }

    fn element(&self) -> Element {
        Element::new(self.facts.dimension, self.facts.method.degree)
    }

    /// The unknowns of a facet, and the others of a cell.
    pub(super) fn unknowns(&self, fields: Fields) -> (f64, f64) {
        let element = self.element();
        (fields.parities(&element).len() as f64, fields.per_cell(&element) as f64)
    }

    /// Per cell, the bytes of a symmetric factor in single precision: within the cells, and in each level of
    /// the nested dissection. Then the number of levels. The constants are fitted to uniform meshes.
    pub(super) fn factor_parts(&self, fields: Fields) -> [f64; 3] {
        let (facet, inner) = self.unknowns(fields);
        let (count, sides) = (self.facts.cells as f64, (self.facts.dimension + 1) as f64);
        // In 3D each level has more than the one below it.
        let levels = if self.facts.dimension == 2 { (count.log2() - 3.75).max(2.0) } else { 6.0 * count.cbrt() };
        [4.0 * inner * (0.5 * inner + sides * facet), 9.6 * (facet + 0.5).powi(2), levels]
    }

    pub(super) fn factor_bytes(&self, fields: Fields) -> f64 {
        let [leaves, level, levels] = self.factor_parts(fields);
        leaves + level * levels
    }

    /// Per cell: the smoothers and coarse levels of the pressure and of the momentum.
    pub(super) fn multigrid_bytes(&self) -> [f64; 2] {
        const COARSE: f64 = 600.0;
        let ((_, modes), (facet, _)) = (self.unknowns(Fields::Pressure), self.unknowns(Fields::Component));
        let dimension = self.facts.dimension as f64;
        let (of_cells, of_facets) = (dimension + 2.0, 0.5 * (dimension + 1.0) * (2.0 * dimension + 1.0));
        [
            4.0 * of_cells * modes * modes + COARSE,
            self.factor_parts(Fields::Component)[0] + 4.0 * of_facets * facet * facet + COARSE,
        ]
    }

    /// Per cell: the multigrid with overlapping patches. The patches' counts are of meshes by Gmsh.
    fn schwarz_bytes(&self, fields: Fields) -> f64 {
        // The share of the cells that lie in a batch with a slip boundary, if there is one.
        const SLIPPING: f64 = 0.3;
        let (element, (facet, inner)) = (self.element(), self.unknowns(fields));
        let (sides, count) = (element.sides as f64, facet / element.side_modes as f64);
        let (border, exact) = (sides * facet + 1.0, inner * (inner + 2.0 * sides * facet));
        let (insides, stars, below) = if element.dimension == 2 {
            (exact, 14.0, 300.0)
        } else {
            let (inside, len) = (sides * element.inner_modes as f64, element.velocity_len() as f64);
            let shared = (count - 2.0) * inside * (2.0 * len - inside) + 3.0 * len * element.modes as f64;
            let share = if count < 3.0 { 1.0 } else { SLIPPING * f64::from(self.facts.slips) };
            let stars = if self.facts.method.integrator == Integrator::Steady { 24.0 } else { 20.0 };
            (share * exact + (1.0 - share) * shared, stars, 750.0 + 15.0 * (self.facts.cells as f64).cbrt())
        };
        let numbers = insides + border * (border + 4.0) + stars * facet * facet + below * count * count;
        numbers * if self.facts.aspect > THIN { 8.0 } else { 4.0 }
    }

    /// Per curved cell: its metric terms at the points of the rules, and its mass matrices.
    fn curved_bytes(&self) -> f64 {
        let Element { dimension, sides, modes, side_rule, sub_rule, volume_rule, .. } = self.element();
        let on_faces = (dual_faces(dimension).len() + sides) * side_rule.points.len();
        let matrices =
            2 * sides * sub_rule.points.len() + on_faces + sides * side_rule.points.len() + volume_rule.points.len();
        8.0 * (matrices * dimension * dimension + on_faces * (2 * dimension + 1) + 2 * sides * modes * modes) as f64
    }

    /// Per cell.
    fn flow_bytes(&self) -> f64 {
        let element = self.element();
        let fields = element.dimension + self.facts.scalars;
        8.0 * (fields * element.velocity_len() + element.modes + element.moment_len()) as f64
    }

    /// Per cell: the averages, and the copies of a snapshot's vector on its way to the file.
    fn output_bytes(&self) -> f64 {
        let (element, Facts { dimension, scalars, averages, .. }) = (self.element(), self.facts);
        let sums = if averages { 2 * (dimension + 1 + scalars) + 1 } else { 0 };
        (8 * element.sides * mode_count(dimension, element.degree + 1) * (6 + sums)) as f64
    }

    /// On one rank. A line may lie wholly in its cells, and each point there keeps the values of two bases.
    fn monitor_bytes(&self) -> f64 {
        self.facts.points as f64 * (POINT + 8.0 * (self.facts.scalars + 2 * self.element().modes) as f64)
    }

    /// The peak, in bytes, of the rank that needs the most, with the dearest steps that the plan has.
    pub fn memory(&self) -> f64 {
        self.memory_with(self.may_be_implicit(), f64::INFINITY)
    }

    /// The same if the coupled multigrid finds that it needs double precision.
    pub fn most_memory(&self) -> f64 {
        Self { facts: Facts { aspect: f64::INFINITY, ..self.facts }, ..*self }.memory()
    }

    /// The same with the steps that a run is likely to take, given whether it is too short to repay implicit ones, and
    /// its first step times the fastest viscous rate.
    pub fn likely_memory(&self, is_short: bool, stiffness: f64) -> f64 {
        let Facts { method, .. } = self.facts;
        let stays_explicit = !self.may_be_implicit() || (method.convection == Convection::Auto && is_short);
        // A BDF stage takes only a share of the step.
        let share = (1..=method.integrator.order()).map(|k| 1.0 / k as f64).sum::<f64>().recip();
        if stays_explicit { self.memory_with(false, share * stiffness) } else { self.memory() }
    }

    fn memory_with(&self, implicit: bool, stiffness: f64) -> f64 {
        const MESH: f64 = 900.0;
        let (method, element, flow) = (self.facts.method, self.element(), self.flow_bytes());
        // While a factor is built, each cell's Schur complement is kept in double precision.
        let factor = |fields: Fields, halves: f64| {
            halves * (self.factor_bytes(fields) + 4.0 * (element.sides as f64 * self.unknowns(fields).0).powi(2))
        };
        let nodes = method.integrator.order() as f64;
        let (flows, copies) = match method.integrator {
            Integrator::Steady => (20.0, 2.0),
            Integrator::Bdf { order } => {
                // Split sweeps are many, and their acceleration keeps each.
                let many = matches!(self.solvers(true, f64::INFINITY), Solvers::Split(_));
                let iterates = if many {
                    50.0
                } else if self.direct {
                    8.0
                } else {
                    24.0
                };
                ((2 * order + 7) as f64 + if implicit { iterates } else { 0.0 }, if implicit { 2.0 } else { 1.0 })
            }
            Integrator::SpaceTime { .. } => (12.0 * nodes, nodes),
        };
        let [pressure, momentum] = self.multigrid_bytes();
        // In 3D its solves keep more vectors than its smoother has numbers.
        let momentum = momentum + if element.dimension == 3 { 8.0 * flow } else { 0.0 };
        let solvers = match self.solvers(implicit, stiffness) {
            Solvers::Coupled(_) if !self.direct && method.integrator == Integrator::Steady => {
                self.schwarz_bytes(self.newton_fields())
            }
            Solvers::Coupled(_) if !self.direct => self.schwarz_bytes(Fields::STOKES),
            Solvers::Split(Preconditioning::Mass) if !self.direct => pressure,
            _ if !self.direct => 2.0 * pressure + copies * momentum,
            Solvers::Coupled(_) if method.integrator == Integrator::Steady => factor(self.newton_fields(), 2.0),
            Solvers::Coupled(_) => factor(Fields::STOKES, copies),
            Solvers::Split(_) => factor(Fields::Pressure, 1.0) + factor(Fields::Component, copies),
        };
        let of_scalar = match method.integrator {
            _ if self.direct => factor(Fields::Scalar, copies),
            // It is solved with the flow, or once the flow's multigrid is gone.
            Integrator::Steady => 0.0,
            _ => copies * momentum,
        };
        let scalar = 4.0 * 8.0 * element.velocity_len() as f64 + of_scalar;
        let geometry = MESH + self.facts.curved * self.curved_bytes();
        let each = geometry + flows * flow + solvers + self.facts.scalars as f64 * scalar + self.output_bytes();
        let own = each * self.facts.cells as f64 / self.facts.ranks as f64 + self.monitor_bytes();
        let reading = (READING[0] + self.facts.curved * READING[1]) * self.facts.read.min(self.facts.cells) as f64;
        // The universal tensors, with what it takes to compute them.
        let tensors = 2000.0 * (element.velocity_len() as f64).powi(2);
        LIBRARIES + reading.max(own + tensors * f64::from(element.dimension == 3))
    }

    pub(super) fn fits(&self, share: f64) -> bool {
        self.memory() - LIBRARIES <= share * (self.facts.memory - LIBRARIES).max(0.0)
    }

    /// A refusal, if the longest vector has more entries than PETSc can number.
    pub(super) fn overflow(&self, largest_index: f64) -> Option<String> {
        let (element, Facts { method, cells, dimension, active, .. }) = (self.element(), self.facts);
        let per_cell = match (self.solvers(true, f64::INFINITY), method.integrator) {
            (Solvers::Coupled(_), _) => (dimension + active) * element.velocity_len() + element.modes,
            (_, Integrator::SpaceTime { degree }) => (degree + 1) * dimension * element.velocity_len(),
            _ => dimension * element.velocity_len(),
        };
        let most = (largest_index / per_cell as f64) as u64;
        (cells > most).then(|| {
            format!(
                "{cells} {} at degree {} are too many for this PETSc's 32-bit indices, which do for {most}: \
                 build with a PETSc that has 64-bit indices, or lower method.degree",
                words(dimension).cells,
                method.degree
            )
        })
    }

    fn at_degree(&self, degree: usize) -> Self {
        Self::new(Facts { method: Method { degree, ..self.facts.method }, ..self.facts })
    }

    /// For a job so large that its mesh may be finer than its degree needs.
    pub fn lower_degrees(&self) -> Option<String> {
        let needs = (1..self.facts.method.degree).rev().map(|degree| (degree, self.at_degree(degree).memory()));
        let needs: Vec<String> = needs
            .filter(|&(_, need)| need < self.memory())
            .map(|(degree, need)| format!("{:.0} MB with method.degree = {degree}", need / 1e6))
            .collect();
        let is_large = self.facts.cells >= LARGE[self.facts.dimension - 2];
        let advice = if is_large { format!(". {FINE_MESH}") } else { String::new() };
        ((is_large || !self.fits(0.5)) && !needs.is_empty()).then(|| format!("or {}{advice}", needs.join(", or ")))
    }

    pub(super) fn refusal(&self, allowance: &Allowance) -> String {
        let (facts, method) = (self.facts, self.facts.method);
        let fits = |facts: Facts| Self::new(facts).fits(1.0);
        let cells = std::iter::successors(Some(facts.cells), |&count| (count > 1).then_some(count * 9 / 10));
        let most = cells.into_iter().find(|&cells| fits(Facts { cells, ..facts })).unwrap_or(0);
        // No number of ranks helps the first one to read the mesh.
        let most_ranks = if fits(Facts { ranks: 1 << 20, ..facts }) { 1 << 20 } else { 0 };
        let ranks = (facts.ranks..most_ranks).step_by(facts.ranks).find(|&ranks| fits(Facts { ranks, ..facts }));
        let degree = (1..method.degree).rev().map(|degree| self.at_degree(degree)).find(|plan| plan.fits(1.0));
        let multigrid =
            fits(Facts { method: Method { pressure_solver: PressureSolver::Multigrid, ..method }, ..facts });
        let name = words(facts.dimension).cells;
        let cures = [
            (most > 0).then(|| format!("about {most} {name}")),
            fits(Facts { points: 0, ..facts })
                .then(|| format!("fewer points in probes and lines than {}", facts.points)),
            ranks.map(|ranks| format!("{ranks} ranks with as much memory each")),
            degree.map(|plan| format!("method.degree = {} ({:.1} GB)", plan.facts.method.degree, plan.memory() / 1e9)),
            multigrid.then(|| "method.pressure_solver = \"multigrid\"".into()),
        ];
        let cures = cures.into_iter().flatten().reduce(|all, cure| format!("{all}; or {cure}"));
        let cures = cures.unwrap_or_else(|| "no job at all".into());
        let advice = match degree {
            Some(_) if facts.cells >= LARGE[facts.dimension - 2] => format!(". {FINE_MESH}"),
            None if method.degree > 1 => format!(". Even degree 1 needs {:.1} GB", self.at_degree(1).memory() / 1e9),
            _ => String::new(),
        };
        format!(
            "{} {name} at degree {} need about {:.1} GB of memory on each of {} rank(s), but each may use {allowance}. \
             What would fit: {cures}{advice}",
            facts.cells,
            method.degree,
            self.memory() / 1e9,
            facts.ranks
        )
    }
}
