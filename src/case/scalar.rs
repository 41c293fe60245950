//! `[scalar.NAME]`, and each scalar's condition in `[boundary.NAME]`.

use super::value::{Table, Value};
use super::{Boundary, Condition};
use crate::error::Result;
use crate::formula::Formula;
use crate::text::{suggestion, toml_key};

#[derive(Clone, Debug)]
pub struct Scalar {
    pub name: String,
    /// Where it was written.
    pub origin: String,
    pub diffusivity: f64,
    pub initial: Option<Formula>,
    pub source: Option<Formula>,
    /// The force per unit mass and unit of the scalar.
    pub buoyancy: Option<Vec<Formula>>,
    /// The value at which that force vanishes, if one is given.
    pub reference: Option<f64>,
    pub exact: Option<Formula>,
    /// One for each of `Case::boundaries`.
    pub conditions: Vec<ScalarCondition>,
    /// What `initial`, `exact` and the boundaries' values are measured from: zero, until [`Self::about`].
    pub level: f64,
}

#[derive(Clone, Debug)]
pub enum ScalarCondition {
    /// No diffusive flux. Fluid must not be driven in here; it holds the boundary's place in the case.
    Unstated(String),
    Value(Formula),
    /// The diffusive flux into the fluid.
    Flux(Formula),
    /// A flux into the fluid of `coefficient (ambient - value)`.
    Transfer {
        coefficient: Formula,
        ambient: Formula,
    },
}

impl ScalarCondition {
    pub fn depends_on_time(&self) -> bool {
        match self {
            Self::Unstated(_) => false,
            Self::Value(formula) | Self::Flux(formula) => formula.depends_on_time(),
            Self::Transfer { coefficient, ambient } => coefficient.depends_on_time() || ambient.depends_on_time(),
        }
    }

    pub fn formulas(&self) -> Vec<&Formula> {
        match self {
            Self::Unstated(_) => Vec::new(),
            Self::Value(formula) | Self::Flux(formula) => vec![formula],
            Self::Transfer { coefficient, ambient } => vec![coefficient, ambient],
        }
    }
}

impl Scalar {
    /// Whether a boundary sets its level.
    pub fn is_anchored(&self) -> bool {
        self.conditions.iter().any(|condition| match condition {
            ScalarCondition::Value(_) => true,
            ScalarCondition::Transfer { coefficient, .. } => coefficient.as_constant() != Some(0.0),
            ScalarCondition::Unstated(_) | ScalarCondition::Flux(_) => false,
        })
    }

    /// Whether its steady state is the same from any start.
    pub fn forgets_its_start(&self) -> bool {
        self.is_anchored() && self.diffusivity > 0.0
    }

    /// Its departure from a level, which obeys the same equation.
    pub fn about(mut self, level: f64) -> Self {
        let held = self.conditions.iter_mut().filter_map(|condition| match condition {
            ScalarCondition::Value(value) | ScalarCondition::Transfer { ambient: value, .. } => Some(value),
            ScalarCondition::Unstated(_) | ScalarCondition::Flux(_) => None,
        });
        for formula in held.chain(&mut self.initial).chain(&mut self.exact) {
            *formula = formula.clone().minus(level);
        }
        Self { level: self.level + level, ..self }
    }

    /// The buoyancy of its level, if there is any, as a weight on the formulas.
    pub fn force_of_level(&self) -> Option<(f64, Vec<Formula>)> {
        let weight = self.level - self.reference.unwrap_or(0.0);
        Some((weight, self.buoyancy.clone().filter(|_| weight != 0.0)?))
    }

    /// The formulas that act inside the domain.
    pub fn volume_formulas(&self) -> impl Iterator<Item = &Formula> {
        self.source.iter().chain(self.buoyancy.iter().flatten())
    }
}

pub(super) fn read(root: &Table, boundaries: &[Boundary], notices: &mut Vec<String>) -> Result<Vec<Scalar>> {
    let mut scalars: Vec<Scalar> = Vec::new();
    for (name, value) in root.named_tables("scalar", "a table for each scalar, headed like [scalar.T]")? {
        super::names::check_scalar(root, &value, name, &scalars)?;
        let table = value.table(&["diffusivity", "initial", "source", "buoyancy", "reference", "exact"])?;
        let unused = table.get("reference").filter(|_| table.get("buoyancy").is_none());
        notices.extend(unused.map(|reference| reference.remark("not used: the scalar has no `buoyancy`")));
        let is_zero = |formula: &Formula| formula.as_constant() == Some(0.0);
        scalars.push(Scalar {
            name: name.into(),
            origin: value.origin(),
            diffusivity: table.required("diffusivity")?.non_negative()?,
            initial: table.optional("initial", Value::field)?,
            source: table.optional("source", Value::field)?.filter(|source| !is_zero(source)),
            buoyancy: table.optional("buoyancy", Value::vector_field)?.filter(|force| !force.iter().all(is_zero)),
            reference: table.optional("reference", Value::real)?,
            exact: table.optional("exact", Value::field)?,
            conditions: Vec::new(),
            level: 0.0,
        });
    }
    for ((_, place), boundary) in root.named_tables("boundary", "")?.iter().zip(boundaries) {
        scalars.iter_mut().for_each(|scalar| scalar.conditions.push(ScalarCondition::Unstated(place.origin())));
        let form = "a condition, as in scalar.T = { value = 1 }";
        for (name, value) in place.table(&super::boundary::KEYS)?.named_tables("scalar", form)? {
            let Some(scalar) = scalars.iter_mut().find(|scalar| scalar.name == name) else {
                let hint = suggestion(name, scalars.iter().map(|scalar| scalar.name.as_str()));
                return Err(
                    value.error(format!("there is no such scalar; {hint}declare it as [scalar.{}]", toml_key(name)))
                );
            };
            let stated = condition(&value)?;
            if scalar.diffusivity > 0.0 || acts_without_diffusion(&stated, &boundary.condition, &value, notices)? {
                *scalar.conditions.last_mut().expect("it was pushed above") = stated;
            }
        }
    }
    Ok(scalars)
}

fn condition(value: &Value) -> Result<ScalarCondition> {
    const KEYS: [&str; 4] = ["value", "flux", "transfer", "ambient"];
    let table = value.table(&KEYS)?;
    match KEYS.map(|key| table.get(key)) {
        [Some(value), None, None, None] => value.field().map(ScalarCondition::Value),
        [None, Some(flux), None, None] => flux.field().map(ScalarCondition::Flux),
        [None, None, Some(transfer), _] => {
            let coefficient = transfer.field()?;
            if coefficient.as_constant().is_some() {
                transfer.non_negative()?;
            }
            Ok(ScalarCondition::Transfer { coefficient, ambient: table.required("ambient")?.field()? })
        }
        _ => Err(value.error("give exactly one of `value`, `flux`, and `transfer` with `ambient`")),
    }
}

/// Without diffusion only a value acts, and only where fluid comes in.
fn acts_without_diffusion(
    stated: &ScalarCondition,
    flow: &Condition,
    place: &Value,
    notices: &mut Vec<String>,
) -> Result<bool> {
    match stated {
        ScalarCondition::Value(_) if matches!(flow, Condition::Wall { .. } | Condition::Slip) => {
            notices.push(place.remark("not used: no fluid enters here, and the diffusivity is zero"));
            Ok(false)
        }
        ScalarCondition::Value(_) => Ok(true),
        _ if stated.formulas()[0].as_constant() == Some(0.0) => Ok(false),
        _ => Err(place.error("a diffusive flux needs a positive diffusivity; give one, or remove this condition")),
    }
}
