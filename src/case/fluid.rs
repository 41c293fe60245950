//! `[fluid]`.

use super::schema::{Key, Kind, VECTOR, optional, required};
use super::value::{Table, Value};
use super::{Integrator, Method};
use crate::error::Result;
use crate::formula::Formula;

pub(super) const KEYS: &[Key] = &[
    required(
        "viscosity",
        Kind::NonNegative,
        "Kinematic. A formula may use shear_rate, the position, t and the scalars",
    ),
    optional("density", Kind::Positive, "Given and reported pressures and forces include it; by default 1"),
    optional("force", VECTOR, "The body force per unit mass"),
    optional("mean_velocity", VECTOR, "Of a periodic flow: a uniform force holds it"),
];

#[derive(Clone, Debug)]
pub struct Fluid {
    /// Kinematic. A constant one is zero or more; any other may use the state of the flow.
    pub viscosity: Formula,
    /// The solver works per unit density: given pressures are divided by it, and reported ones multiplied.
    pub density: f64,
    pub force: Option<Vec<Formula>>,
    /// Formulas of time, with where they were written.
    pub mean_velocity: Option<(Vec<Formula>, String)>,
}

impl Fluid {
    pub(super) fn read(root: &Table, method: Method) -> Result<Self> {
        let table = root.required("fluid")?.table(KEYS)?;
        let value = table.required("viscosity")?;
        let viscosity = value.law()?;
        if viscosity.as_constant().is_none() {
            method.require_upwind_flux(&value, "a viscosity that varies")?;
        } else if value.non_negative()? == 0.0 && method.integrator == Integrator::Steady {
            return Err(value.error("the steady integrator needs a positive viscosity"));
        }
        Ok(Self {
            viscosity,
            density: table.optional("density", Value::positive)?.unwrap_or(1.0),
            force: table.optional("force", Value::vector_field)?,
            mean_velocity: table.optional("mean_velocity", |mean| {
                Ok((mean.vector("a velocity [u, v] or [u, v, w]", Value::signal)?, mean.origin()))
            })?,
        })
    }

    pub fn is_inviscid(&self) -> bool {
        self.viscosity.as_constant() == Some(0.0)
    }

    /// The viscosity, unless that is constant.
    pub fn law(&self) -> Option<&Formula> {
        self.viscosity.as_constant().is_none().then_some(&self.viscosity)
    }
}
