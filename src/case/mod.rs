//! The case file: parsed once into checked types, then joined with its mesh into a [`Domain`].

mod accuracy;
mod boundary;
mod constants;
mod dependence;
mod document;
mod domain;
mod fluid;
mod mesh_spec;
mod method;
mod monitors;
mod motion;
pub mod names;
mod overrides;
mod patches;
mod region;
mod scalar;
mod tables;
#[cfg(test)]
mod tests;
mod value;

pub use accuracy::{Goal, Monitor, Statistic, Tolerance};
pub use boundary::{Boundary, Circuit, Condition, Profile};
pub use dependence::Group;
pub use domain::Domain;
pub use fluid::Fluid;
pub use mesh_spec::MeshSpec;
pub use method::{Convection, Coupling, Integrator, Method, PressureSolver, Scheme, Time};
pub use monitors::{Averages, Flux, Force, Line, Probe, Surface};
pub use motion::Motion;
pub use patches::Patch;
pub use region::{Region, RegionKind};
pub use scalar::{Medium, Scalar, ScalarCondition};

use crate::error::Result;
use crate::formula::{Constants, Formula};
use crate::parallel::World;
use document::Node;
use std::path::{Path, PathBuf};
use value::{Demands, Table, Value};

#[rustfmt::skip]
const TABLES: [&str; 21] = [
    "constants", "mesh", "fluid", "method", "time", "initial", "boundary", "motion", "exact", "probes", "lines",
    "forces", "surfaces", "fluxes", "averages", "output", "checkpoint", "tables", "scalar", "region", "accuracy",
];

#[derive(Clone, Debug)]
pub struct Case {
    pub path: PathBuf,
    pub mesh: MeshSpec,
    pub fluid: Fluid,
    pub method: Method,
    /// `None` exactly when the integrator is steady.
    pub time: Option<Time>,
    pub initial: Initial,
    /// Those of the file, and then the wetted surface of each solid.
    pub boundaries: Vec<Boundary>,
    pub regions: Vec<Region>,
    pub scalars: Vec<Scalar>,
    pub motion: Option<Motion>,
    pub exact: Exact,
    pub probes: Vec<Probe>,
    pub lines: Vec<Line>,
    pub forces: Vec<Force>,
    pub surfaces: Vec<Surface>,
    pub fluxes: Vec<Flux>,
    pub averages: Option<Averages>,
    /// Those of `[accuracy]`; empty without it.
    pub goals: Vec<Goal>,
    /// Simulated time between snapshots.
    pub output_every: Option<f64>,
    /// The estimated relative error of the velocity gradient above which the mesh is called too coarse.
    pub error_limit: f64,
    pub checkpoint: Checkpoint,
    pub notices: Vec<String>,
    /// The case after overrides, with the defaults of `[method]` and the density filled in.
    pub resolved: serde_json::Value,
    selections: Selections,
    demands: Demands,
}

#[derive(Clone, Debug)]
pub enum Initial {
    Rest,
    Velocity(Vec<Formula>),
    /// The result folder of another run.
    From(PathBuf),
}

#[derive(Clone, Debug)]
pub struct Exact {
    pub velocity: Option<Vec<Formula>>,
    /// As given: the solver's pressure times the density.
    pub pressure: Option<Formula>,
}

#[derive(Clone, Copy, Debug)]
pub struct Checkpoint {
    /// Simulated time between checkpoints.
    pub every: Option<f64>,
    pub wall_seconds: f64,
}

/// A name for boundary edges, with the place in the case to blame if the mesh has none such.
#[derive(Clone, Debug)]
struct EdgeName {
    name: String,
    origin: String,
}

/// The edges that each entry of the case asks for, in the order of the entries.
#[derive(Clone, Debug, Default)]
struct Selections {
    /// With the table's `where` formula, if it has one.
    boundaries: Vec<(EdgeName, Option<Formula>)>,
    forces: Vec<Vec<EdgeName>>,
    surfaces: Vec<Vec<EdgeName>>,
    fluxes: Vec<Vec<EdgeName>>,
    body: Vec<EdgeName>,
}

impl Case {
    /// Checks `text`, the content of `path`, after overrides such as `method.degree=4`.
    /// It reads no files but those of `[tables]`, for which every rank must call it.
    pub fn parse(world: World, path: &Path, text: &str, overrides: &[String]) -> Result<Case> {
        let mut document = Node::parse(&path.display().to_string(), text)?;
        overrides::apply(&mut document, overrides)?;
        let folder = path.parent().unwrap_or(Path::new(""));
        let (mut notices, mut selections) = (Vec::new(), Selections::default());
        // A misspelt [tables] is to be blamed before the formulas that call them.
        let (none, demands) = (Constants::default(), Demands::default());
        let tables = tables::read(
            world,
            &Value::root(&document, &none, &demands).table(&TABLES)?,
            &document,
            folder,
            &mut notices,
        )?;
        let names = Value::root(&document, &none, &demands).table(&TABLES)?.named_tables("scalar", scalar::FORM)?;
        let scalars = names.into_iter().map(|(name, _)| name.into()).collect();
        let constants = constants::resolve(&document, Constants { tables, scalars, ..Constants::default() }, &demands)?;
        let root = Value::root(&document, &constants, &demands).table(&TABLES)?;

        let mesh = MeshSpec::read(&root.required("mesh")?, folder)?;
        let method = Method::read(&root, &mut notices)?;
        let fluid = Fluid::read(&root, method)?;
        let time = Time::read(&root, method.integrator, &mut notices)?;
        let output = root.section("output", &["every", "error_limit"])?;
        let checkpoint = root.section("checkpoint", &["every", "wall_seconds"])?;
        let exact = root.section("exact", &["velocity", "pressure"])?;
        if time.is_none() {
            if let Some(motion) = root.get("motion") {
                return Err(motion.error("a moving mesh cannot be steady; choose another method.integrator"));
            }
            let unused = [output.get("every"), checkpoint.get("every")].into_iter().flatten();
            notices.extend(unused.map(|value| value.remark(method::UNUSED_WHEN_STEADY)));
        }
        let mut resolved = document.to_json();
        resolved["method"] = method.to_json();
        resolved["fluid"]["density"] = fluid.density.into();

        let mut boundaries = boundary::read(&root, (&fluid, time), &mut selections, &mut notices)?;
        let regions = region::read(&root, method, &mut boundaries)?;
        let mut case = Case {
            path: path.into(),
            mesh,
            fluid,
            method,
            time,
            initial: Initial::read(&root, folder)?,
            scalars: scalar::read(&root, (&boundaries, &regions), &mut notices)?,
            boundaries,
            regions,
            motion: root.optional("motion", |motion| Motion::read(motion, &mut selections))?,
            exact: Exact {
                velocity: exact.optional("velocity", Value::vector_field)?,
                pressure: exact.optional("pressure", Value::field)?,
            },
            probes: monitors::probes(&root)?,
            lines: monitors::lines(&root)?,
            forces: monitors::forces(&root, time, &mut selections, &mut notices)?,
            surfaces: monitors::surfaces(&root, &mut selections)?,
            fluxes: monitors::fluxes(&root, &mut selections)?,
            averages: monitors::averages(&root, time, &mut notices)?,
            goals: Vec::new(),
            output_every: output.optional("every", Value::positive)?,
            error_limit: output.optional("error_limit", Value::positive)?.unwrap_or(0.01),
            checkpoint: Checkpoint {
                every: checkpoint.optional("every", Value::positive)?,
                wall_seconds: checkpoint.optional("wall_seconds", Value::positive)?.unwrap_or(900.0),
            },
            notices,
            resolved,
            selections,
            demands: Demands::default(),
        };
        case.goals = accuracy::read(&root, &case)?;
        case.demands = demands.clone();
        let on_time = match time {
            Some(time) => tables::outrun(&constants, &case.fields(), time.end),
            None => case.frozen_in_time(),
        };
        case.notices.extend(on_time);
        Ok(case)
    }

    pub fn has_exact_solution(&self) -> bool {
        let Exact { velocity, pressure } = &self.exact;
        velocity.is_some() || pressure.is_some() || self.scalars.iter().any(|scalar| scalar.exact.is_some())
    }

    /// Every formula that may depend on t.
    fn fields(&self) -> Vec<&Formula> {
        let Fluid { viscosity, force, mean_velocity, .. } = &self.fluid;
        let mut fields: Vec<&Formula> = force.iter().flatten().chain([viscosity]).collect();
        fields.extend(mean_velocity.iter().flat_map(|(formulas, _)| formulas));
        if let Initial::Velocity(velocity) = &self.initial {
            fields.extend(velocity);
        }
        fields.extend(self.boundaries.iter().flat_map(|boundary| boundary.condition.formulas()));
        match &self.motion {
            Some(Motion::Displacement(displacement)) => fields.extend(displacement),
            Some(Motion::Body { translation, rotation, .. }) => fields.extend(translation.iter().chain([rotation])),
            None => {}
        }
        for scalar in &self.scalars {
            fields.extend(scalar.volume_formulas().chain(&scalar.initial).chain(&scalar.exact));
            fields.extend(scalar.conditions.iter().flat_map(ScalarCondition::formulas));
        }
        fields.extend(self.exact.velocity.iter().flatten().chain(&self.exact.pressure));
        fields
    }

    /// A notice for each formula of t in a steady case.
    fn frozen_in_time(&self) -> Vec<String> {
        const NOTICE: &str =
            "depends on t, but the steady integrator takes it at t = 0; give its final value, or march in time";
        let unsteady = self.fields().into_iter().filter(|formula| formula.depends_on_time());
        unsteady.map(|formula| format!("{}: {NOTICE}", formula.origin())).collect()
    }
}

impl Initial {
    fn read(root: &Table, folder: &Path) -> Result<Initial> {
        let table = root.section("initial", &["velocity", "from"])?;
        match (table.get("velocity"), table.get("from")) {
            (None, None) => Ok(Initial::Rest),
            (Some(velocity), None) => velocity.vector_field().map(Initial::Velocity),
            (None, Some(from)) => from.path(folder).map(Initial::From),
            (Some(_), Some(from)) => Err(from.error("give either `velocity` or `from`, not both")),
        }
    }
}
