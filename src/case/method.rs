//! `[method]` and `[time]`.
//!
//! A key of another integrator gives a notice, not an error, so that one override can switch integrators.

use super::schema::{FRACTION, Key, Kind, names_of, optional};
use super::value::{Table, Value};
use crate::error::Result;
use serde_json::json;

pub(super) const UNUSED_WHEN_STEADY: &str = "not used by the steady integrator";
/// In 2D and in 3D.
pub const MOST_DEGREES: [usize; 2] = [10, 6];
const SOLVER_TOLERANCE: f64 = 1e-10;
const TIME_TOLERANCE: f64 = 2e-3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Method {
    pub scheme: Scheme,
    /// Of the polynomials in space.
    pub degree: usize,
    pub integrator: Integrator,
    /// Of each solve, if the user set it.
    pub tolerance: Option<f64>,
    pub pressure_solver: PressureSolver,
    /// For BDF only.
    pub coupling: Coupling,
    /// Explicit unless the integrator is BDF.
    pub convection: Convection,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scheme {
    DivergenceFree,
    Published,
}

impl Scheme {
    pub const fn name(self) -> &'static str {
        match self {
            Self::DivergenceFree => "divergence-free",
            Self::Published => "published",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Integrator {
    SpaceTime { degree: usize },
    Bdf { order: usize },
    Steady,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PressureSolver {
    Auto,
    Direct,
    Multigrid,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Coupling {
    Auto,
    Coupled,
    Split,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Convection {
    Auto,
    Explicit,
    Implicit,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Time {
    pub end: f64,
    /// Wins over `cfl`.
    pub step: Option<f64>,
    pub cfl: Option<f64>,
    pub max_step: Option<f64>,
    pub steady_tolerance: Option<f64>,
    /// Of the error in time, and of that of splitting.
    pub tolerance: f64,
}

const SCHEMES: [(&str, Scheme); 2] =
    [(Scheme::DivergenceFree.name(), Scheme::DivergenceFree), (Scheme::Published.name(), Scheme::Published)];
const PRESSURE_SOLVERS: [(&str, PressureSolver); 3] =
    [("auto", PressureSolver::Auto), ("direct", PressureSolver::Direct), ("multigrid", PressureSolver::Multigrid)];
const COUPLINGS: [(&str, Coupling); 3] =
    [("auto", Coupling::Auto), ("coupled", Coupling::Coupled), ("split", Coupling::Split)];
const CONVECTIONS: [(&str, Convection); 3] =
    [("auto", Convection::Auto), ("explicit", Convection::Explicit), ("implicit", Convection::Implicit)];

const INTEGRATORS: [&str; 3] =
    [Integrator::SpaceTime { degree: 1 }.name(), Integrator::Bdf { order: 3 }.name(), Integrator::Steady.name()];

pub(super) const KEYS: &[Key] = &[
    optional(
        "scheme",
        Kind::Choice(&names_of(&SCHEMES)),
        "By default divergence-free; published is the paper's, in 2D",
    ),
    optional("degree", Kind::Integer(0, 10), "Of the polynomials in space: by default 3, and in 3D from 1 to 6"),
    optional("integrator", Kind::Choice(&INTEGRATORS), "By default bdf"),
    optional("time_degree", Kind::Integer(0, 4), "Of space-time's polynomials in time; by default 1"),
    optional("order", Kind::Integer(1, 5), "Of BDF; by default 3"),
    optional("tolerance", FRACTION, "Of each solve, relative to the velocity"),
    optional("pressure_solver", Kind::Choice(&names_of(&PRESSURE_SOLVERS)), "Chooses every linear solver"),
    optional("coupling", Kind::Choice(&names_of(&COUPLINGS)), "Of BDF's velocity and pressure"),
    optional("convection", Kind::Choice(&names_of(&CONVECTIONS)), "How BDF treats it"),
];
pub(super) const TIME_KEYS: &[Key] = &[
    optional("end", Kind::Positive, "The final time; required unless the run is steady"),
    optional("step", Kind::Positive, "A fixed step, with no error control"),
    optional("cfl", Kind::Positive, "Scales the stable explicit step"),
    optional("max_step", Kind::Positive, "Bounds the adaptive step; by default a hundredth of `end`"),
    optional("steady_tolerance", Kind::Positive, "Stops once the largest rate of change is below this"),
    optional("tolerance", FRACTION, "The relative error in time; by default 2e-3"),
];

pub(super) fn fraction(value: &Value) -> Result<f64> {
    value.real_where("between 0 and 1", |value| value > 0.0 && value < 1.0)
}

fn name_of<T: PartialEq>(choices: &[(&'static str, T)], value: T) -> Option<&'static str> {
    choices.iter().find(|choice| choice.1 == value).map(|choice| choice.0)
}

impl Integrator {
    /// In time.
    pub fn order(self) -> usize {
        match self {
            Self::SpaceTime { degree } => degree + 1,
            Self::Bdf { order } => order,
            Self::Steady => 0,
        }
    }

    /// Of the polynomials in time within one stage.
    pub fn time_degree(self) -> usize {
        if let Self::SpaceTime { degree } = self { degree } else { 0 }
    }

    /// As the case file spells it.
    pub const fn name(self) -> &'static str {
        match self {
            Self::SpaceTime { .. } => "space-time",
            Self::Bdf { .. } => "bdf",
            Self::Steady => "steady",
        }
    }
}

impl Method {
    pub(super) fn read(root: &Table, notices: &mut Vec<String>) -> Result<Method> {
        let table = root.section("method", KEYS)?;
        let scheme = table.optional("scheme", |value| value.choice(&SCHEMES))?.unwrap_or(Scheme::DivergenceFree);
        let time_degree = table.optional("time_degree", |value| value.integer(0..=4))?;
        let space_time = Integrator::SpaceTime { degree: time_degree.unwrap_or(1) };
        let bdf = Integrator::Bdf { order: table.optional("order", |value| value.integer(1..=5))?.unwrap_or(3) };
        let integrators = [space_time, bdf, Integrator::Steady].map(|choice| (choice.name(), choice));
        let default = if time_degree.is_some() || scheme == Scheme::Published { space_time } else { bdf };
        let integrator = table.optional("integrator", |value| value.choice(&integrators))?.unwrap_or(default);
        for (key, owner) in [("time_degree", space_time), ("order", bdf), ("coupling", bdf), ("convection", bdf)] {
            if let Some(value) = table.get(key).filter(|_| owner != integrator) {
                notices.push(value.remark(format!("not used by the {} integrator", integrator.name())));
            }
        }
        let coupling = table.optional("coupling", |value| value.choice(&COUPLINGS))?;
        let convection = table.optional("convection", |value| value.choice(&CONVECTIONS))?.unwrap_or(Convection::Auto);
        let method = Method {
            scheme,
            degree: table.optional("degree", |value| value.integer(0..=MOST_DEGREES[0]))?.unwrap_or(3),
            integrator,
            tolerance: table.optional("tolerance", fraction)?,
            pressure_solver: table
                .optional("pressure_solver", |value| value.choice(&PRESSURE_SOLVERS))?
                .unwrap_or(PressureSolver::Auto),
            coupling: coupling.filter(|_| integrator == bdf).unwrap_or(Coupling::Auto),
            convection: if integrator == bdf { convection } else { Convection::Explicit },
        };
        if scheme == Scheme::Published {
            table.required("scheme")?.demand(2, "the \"published\" scheme is 2D only; remove this key");
        }
        if !(1..=MOST_DEGREES[1]).contains(&method.degree) {
            table.required("degree")?.demand(2, "must be from 1 to 6 in 3D");
        }
        if integrator == Integrator::Steady
            && method.pressure_solver == PressureSolver::Multigrid
            && !method.has_upwind_flux()
        {
            let cause = "the steady solver's multigrid needs the divergence-free scheme and a degree of 1 or more; use \"direct\"";
            return Err(table.required("pressure_solver")?.error(cause));
        }
        Ok(method)
    }

    pub(super) fn require_upwind_flux(self, place: &Value, what: &str) -> Result<()> {
        let cause = format!("{what} needs method.scheme = \"divergence-free\" and a method.degree of 1 or more");
        if self.has_upwind_flux() { Ok(()) } else { Err(place.error(cause)) }
    }

    /// At degree 0 the reconstruction and the symmetric penalty are empty, so the paper's fluxes serve.
    pub fn has_upwind_flux(self) -> bool {
        self.scheme == Scheme::DivergenceFree && self.degree > 0
    }

    /// Whether the paper's Picard count and step rule hold.
    pub fn follows_paper(self) -> bool {
        self.scheme == Scheme::Published && matches!(self.integrator, Integrator::SpaceTime { .. })
    }

    /// Of a solve that the error in time does not stop sooner.
    pub fn solver_tolerance(self) -> f64 {
        self.tolerance.unwrap_or(SOLVER_TOLERANCE)
    }

    /// The `[method]` table that states every choice in effect.
    pub(super) fn to_json(self) -> serde_json::Value {
        let mut table = json!({
            "scheme": name_of(&SCHEMES, self.scheme),
            "degree": self.degree,
            "integrator": self.integrator.name(),
            "tolerance": self.solver_tolerance(),
            "pressure_solver": name_of(&PRESSURE_SOLVERS, self.pressure_solver),
        });
        match self.integrator {
            Integrator::SpaceTime { degree } => table["time_degree"] = json!(degree),
            Integrator::Bdf { order } => {
                table["order"] = json!(order);
                table["coupling"] = json!(name_of(&COUPLINGS, self.coupling));
                table["convection"] = json!(name_of(&CONVECTIONS, self.convection));
            }
            Integrator::Steady => {}
        }
        table
    }
}

impl Time {
    /// Whether the steps are chosen by their error.
    pub fn is_controlled(self, method: Method) -> bool {
        self.step.is_none() && !method.follows_paper()
    }

    pub(super) fn read(root: &Table, integrator: Integrator, notices: &mut Vec<String>) -> Result<Option<Time>> {
        let table = root.section("time", TIME_KEYS)?;
        if integrator == Integrator::Steady {
            notices.extend(root.get("time").map(|time| time.remark(UNUSED_WHEN_STEADY)));
            return Ok(None);
        }
        let time = Time {
            end: table.required("end")?.positive()?,
            step: table.optional("step", Value::positive)?,
            cfl: table.optional("cfl", Value::positive)?,
            max_step: table.optional("max_step", Value::positive)?,
            steady_tolerance: table.optional("steady_tolerance", Value::positive)?,
            tolerance: table.optional("tolerance", fraction)?.unwrap_or(TIME_TOLERANCE),
        };
        if time.step.is_none() {
            return Ok(Some(time));
        }
        let unused = ["cfl", "max_step"].into_iter().filter_map(|key| table.get(key));
        notices.extend(unused.map(|value| value.remark("not used, since time.step fixes the step")));
        Ok(Some(Time { cfl: None, max_step: None, ..time }))
    }
}
