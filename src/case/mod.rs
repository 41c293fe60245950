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
mod schema;
#[cfg(test)]
mod schema_tests;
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
pub use method::{Convection, Coupling, Integrator, MOST_DEGREES, Method, PressureSolver, Scheme, Time};
pub use monitors::{Averages, Flux, Force, Line, Probe, Surface};
pub use motion::Motion;
pub use patches::Patch;
pub use region::{Region, RegionKind};
pub use scalar::{Medium, Scalar, ScalarCondition};
pub use schema::json_schema;

use crate::error::Result;
use crate::formula::{Constants, Formula};
use crate::parallel::World;
use document::Node;
use schema::{Key, Kind, VECTOR, entries, optional, required};
use std::path::{Path, PathBuf};
use value::{Demands, Table, Value};

const KEYS: &[Key] = &[
    optional("constants", Kind::Named(&Kind::Number), "Named numbers and formulas, which any formula may use"),
    required("mesh", Kind::Table(mesh_spec::KEYS), "Where the cells come from"),
    required("fluid", Kind::Table(fluid::KEYS), "Its properties, and the forces on it"),
    optional("method", Kind::Table(method::KEYS), "The discretisation and its solvers"),
    optional("time", Kind::Table(method::TIME_KEYS), "The end and the steps, unless the run is steady"),
    optional("initial", Kind::Table(INITIAL_KEYS), "The flow at t = 0; by default at rest"),
    optional("boundary", Kind::Named(&Kind::Table(boundary::KEYS)), "A condition for each group of the mesh, by name"),
    optional("motion", Kind::Table(motion::KEYS), "Moves the mesh"),
    optional("exact", Kind::Table(EXACT_KEYS), "A known solution; the errors go to the summary"),
    optional("probes", entries(&Kind::Table(monitors::PROBE_KEYS)), "The flow at points, over time"),
    optional("lines", entries(&Kind::Table(monitors::LINE_KEYS)), "The flow along a line, at the end"),
    optional("forces", entries(&Kind::Table(monitors::FORCE_KEYS)), "The force and the moment on boundaries"),
    optional(
        "surfaces",
        entries(&Kind::Table(monitors::SURFACE_KEYS)),
        "Shear and pressure along boundaries, at the end",
    ),
    optional(
        "fluxes",
        entries(&Kind::Table(monitors::SURFACE_KEYS)),
        "What flows through surfaces, and their mean pressure",
    ),
    optional("averages", Kind::Table(monitors::AVERAGE_KEYS), "Mean and rms fields, and the averaged wall shear"),
    optional("output", Kind::Table(OUTPUT_KEYS), "Snapshots"),
    optional("checkpoint", Kind::Table(CHECKPOINT_KEYS), "How often the run is saved for a restart"),
    optional("tables", Kind::Named(&Kind::Table(tables::KEYS)), "Files of numbers that formulas call like functions"),
    optional("scalar", Kind::Named(&Kind::Table(scalar::KEYS)), "A temperature or a species, by name"),
    optional("region", Kind::Named(&Kind::Table(region::KEYS)), "A solid or a porous zone, by name"),
    optional("accuracy", Kind::Table(accuracy::KEYS), "Refines until the goals are within a tolerance"),
];
const INITIAL_KEYS: &[Key] = &[
    optional("velocity", VECTOR, "Formulas of the position"),
    optional("from", Kind::Path, "Instead of `velocity`: the result folder of another run"),
];
const EXACT_KEYS: &[Key] = &[
    optional("velocity", VECTOR, "Formulas of the position and t"),
    optional("pressure", Kind::Number, "A formula of the position and t"),
];
const OUTPUT_KEYS: &[Key] = &[
    optional("every", Kind::Positive, "Simulated time between snapshots; the last state is always written"),
    optional("error_limit", Kind::Positive, "The estimated error of a gradient that draws a warning; by default 0.01"),
];
const CHECKPOINT_KEYS: &[Key] = &[
    optional("every", Kind::Positive, "Simulated time between checkpoints"),
    optional("wall_seconds", Kind::Positive, "Wall-clock time between checkpoints; by default 900"),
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
            &Value::root(&document, &none, &demands).table(KEYS)?,
            &document,
            folder,
            &mut notices,
        )?;
        let names = Value::root(&document, &none, &demands).table(KEYS)?.named_tables("scalar", scalar::FORM)?;
        let scalars = names.into_iter().map(|(name, _)| name.into()).collect();
        let constants = constants::resolve(&document, Constants { tables, scalars, ..Constants::default() }, &demands)?;
        let root = Value::root(&document, &constants, &demands).table(KEYS)?;

        let mesh = MeshSpec::read(&root.required("mesh")?, folder)?;
        let method = Method::read(&root, &mut notices)?;
        let fluid = Fluid::read(&root, method)?;
        let time = Time::read(&root, method.integrator, &mut notices)?;
        let output = root.section("output", OUTPUT_KEYS)?;
        let checkpoint = root.section("checkpoint", CHECKPOINT_KEYS)?;
        let exact = root.section("exact", EXACT_KEYS)?;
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
        let table = root.section("initial", INITIAL_KEYS)?;
        match (table.get("velocity"), table.get("from")) {
            (None, None) => Ok(Initial::Rest),
            (Some(velocity), None) => velocity.vector_field().map(Initial::Velocity),
            (None, Some(from)) => from.path(folder).map(Initial::From),
            (Some(_), Some(from)) => Err(from.error("give either `velocity` or `from`, not both")),
        }
    }
}
