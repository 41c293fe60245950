//! `[scalar.NAME]`, and each scalar's entries in `[boundary.NAME]` and `[region.NAME]`.
//!
//! The equation is divided by the fluid's capacity, and so are all given fluxes and sources.

use super::schema::{Key, Kind, VECTOR, optional, required};
use super::value::{Table, Value};
use super::{Boundary, Condition, Region};
use crate::error::Result;
use crate::formula::{Formula, Variable};
use crate::mesh::Simplex;
use crate::text::{suggestion, toml_key};

#[derive(Clone, Debug)]
pub struct Scalar {
    pub name: String,
    /// Where it was written.
    pub origin: String,
    /// Of the fluid. Reported fluxes and totals are multiplied by the capacity.
    pub diffusivity: f64,
    pub capacity: f64,
    /// The fluid, and then each of `Case::regions`.
    pub media: Vec<Medium>,
    pub initial: Option<Formula>,
    /// The force per unit mass and unit of the scalar.
    pub buoyancy: Option<Vec<Formula>>,
    /// The value at which that force vanishes, if one is given.
    pub reference: Option<f64>,
    pub exact: Option<Formula>,
    /// One for each of `Case::boundaries`.
    pub conditions: Vec<ScalarCondition>,
    /// What `initial`, `exact` and the boundaries' values are measured from: zero, until [`Self::about`].
    pub level: f64,
    /// Whether its source depends on itself, and on no other scalar that a boundary does not hold.
    is_held_by_source: bool,
}

#[derive(Clone, Debug)]
pub struct Medium {
    /// Over the fluid's; zero in a solid that the scalar does not enter.
    pub capacity: f64,
    pub diffusivity: f64,
    /// It may use the scalars.
    pub source: Option<Formula>,
}

pub(super) const KEYS: &[Key] = &[
    required("diffusivity", Kind::NonNegative, "An area per time"),
    optional(
        "capacity",
        Kind::Positive,
        "For heat, density times specific heat: fluxes are then in watts. By default 1",
    ),
    optional("initial", Kind::Number, "Its value at t = 0; by default 0"),
    optional("source", Kind::Number, "Per unit volume and time; it may use the scalars"),
    optional("buoyancy", VECTOR, "The force per unit mass and unit of the scalar"),
    optional("reference", Kind::Number, "Buoyancy acts on the scalar less this"),
    optional("exact", Kind::Number, "A known solution; the error goes to the summary"),
];
pub(super) const MEDIUM_KEYS: &[Key] = &[
    optional("diffusivity", Kind::NonNegative, "In the region; 0 if the scalar does not enter a solid"),
    optional("capacity", Kind::Positive, "In the region"),
    optional("source", Kind::Number, "In the region"),
];
pub(super) const CONDITION_KEYS: &[Key] = &[
    optional("value", Kind::Number, "The scalar's value"),
    optional("flux", Kind::Number, "The diffusive flux into the domain"),
    optional("transfer", Kind::NonNegative, "The flux into the domain is this times `ambient` less the scalar"),
    optional("ambient", Kind::Number, "Goes with `transfer`"),
];

pub(super) const FORM: &str = "a table for each scalar, headed like [scalar.T]";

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
    /// Whether a boundary or its source sets its level.
    pub fn is_anchored(&self) -> bool {
        self.is_held_by_source || self.is_held_by_boundary()
    }

    fn is_held_by_boundary(&self) -> bool {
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
        self.sources().chain(self.buoyancy.iter().flatten())
    }

    pub fn medium(&self, cell: &Simplex) -> &Medium {
        &self.media[usize::from(cell.region)]
    }

    pub fn enters(&self, cell: &Simplex) -> bool {
        self.medium(cell).capacity > 0.0
    }

    pub fn largest_diffusivity(&self) -> f64 {
        self.media.iter().map(|medium| medium.diffusivity).fold(0.0, f64::max)
    }

    pub fn sources(&self) -> impl Iterator<Item = &Formula> {
        self.media.iter().flat_map(|medium| &medium.source)
    }

    /// The scalars that its sources depend on, ascending.
    pub fn reactants(&self) -> Vec<usize> {
        self.sources().flat_map(Formula::scalars).collect::<std::collections::BTreeSet<_>>().into_iter().collect()
    }
}

pub(super) fn read(
    root: &Table,
    (boundaries, regions): (&[Boundary], &[Region]),
    notices: &mut Vec<String>,
) -> Result<Vec<Scalar>> {
    let mut scalars: Vec<Scalar> = Vec::new();
    for (name, value) in root.named_tables("scalar", FORM)? {
        super::names::check_scalar(root, &value, name, &scalars)?;
        let table = value.table(KEYS)?;
        let unused = table.get("reference").filter(|_| table.get("buoyancy").is_none());
        notices.extend(unused.map(|reference| reference.remark("not used: the scalar has no `buoyancy`")));
        let diffusivity = table.required("diffusivity")?.non_negative()?;
        let capacity = table.optional("capacity", Value::positive)?.unwrap_or(1.0);
        let fluid = Medium {
            capacity: 1.0,
            diffusivity,
            source: table.optional("source", |value| source(value, capacity))?.flatten(),
        };
        scalars.push(Scalar {
            name: name.into(),
            origin: value.origin(),
            diffusivity,
            capacity,
            media: vec![fluid; 1 + regions.len()],
            initial: table.optional("initial", Value::field)?,
            buoyancy: table.optional("buoyancy", Value::vector_field)?.filter(|force| !force.iter().all(is_zero)),
            reference: table.optional("reference", Value::real)?,
            exact: table.optional("exact", Value::field)?,
            conditions: vec![ScalarCondition::Unstated(value.origin()); boundaries.len()],
            level: 0.0,
            is_held_by_source: false,
        });
    }
    for (index, ((_, place), boundary)) in root.named_tables("boundary", "")?.iter().zip(boundaries).enumerate() {
        scalars.iter_mut().for_each(|scalar| scalar.conditions[index] = ScalarCondition::Unstated(place.origin()));
        let form = "a condition, as in scalar.T = { value = 1 }";
        for (name, value) in place.table(super::boundary::KEYS)?.named_tables("scalar", form)? {
            let scalar = find(&mut scalars, name, &value)?;
            let stated = condition(&value, scalar.capacity)?;
            if scalar.diffusivity > 0.0 || acts_without_diffusion(&stated, &boundary.condition, &value, notices)? {
                scalar.conditions[index] = stated;
            }
        }
    }
    for (((_, place), region), number) in root.named_tables("region", "")?.iter().zip(regions).zip(1..) {
        let entries = place
            .table(super::region::KEYS)?
            .named_tables("scalar", "a material, as in scalar.T = { diffusivity = 1 }")?;
        for (name, value) in &entries {
            let scalar = find(&mut scalars, name, value)?;
            scalar.media[number] = medium(value, scalar, region.is_solid())?;
        }
        let is_missing = |scalar: &&Scalar| region.is_solid() && entries.iter().all(|(name, _)| *name != scalar.name);
        if let Some(Scalar { name, .. }) = scalars.iter().find(is_missing) {
            let key = toml_key(name);
            return Err(place.error(format!(
                "a solid needs scalar.{key} = {{ diffusivity = ... }}, with 0 if `{name}` does not enter it"
            )));
        }
    }
    for index in 0..scalars.len() {
        let reactants = scalars[index].reactants();
        scalars[index].is_held_by_source = reactants.contains(&index)
            && reactants.iter().all(|&other| other == index || scalars[other].is_held_by_boundary());
    }
    Ok(scalars)
}

fn is_zero(formula: &Formula) -> bool {
    formula.as_constant() == Some(0.0)
}

fn find<'a>(scalars: &'a mut [Scalar], name: &str, place: &Value) -> Result<&'a mut Scalar> {
    let hint = suggestion(name, scalars.iter().map(|scalar| scalar.name.as_str()));
    let unknown = || place.error(format!("there is no such scalar; {hint}declare it as [scalar.{}]", toml_key(name)));
    scalars.iter_mut().find(|scalar| scalar.name == name).ok_or_else(unknown)
}

fn source(value: &Value, capacity: f64) -> Result<Option<Formula>> {
    let formula = value.law()?;
    if formula.depends_on(Variable::ShearRate) {
        return Err(value.error("a source may use the scalars, but not `shear_rate`"));
    }
    Ok((!is_zero(&formula)).then(|| formula.divided_by(capacity)))
}

/// A porous region has what it does not state from the fluid.
fn medium(value: &Value, scalar: &Scalar, is_solid: bool) -> Result<Medium> {
    let table = value.table(MEDIUM_KEYS)?;
    let entry =
        |key: &str, is_required: bool| if is_required { table.required(key).map(Some) } else { Ok(table.get(key)) };
    let diffusivity = entry("diffusivity", is_solid)?.as_ref().map_or(Ok(scalar.diffusivity), Value::non_negative)?;
    if is_solid && diffusivity == 0.0 {
        return match table.get("capacity").or(table.get("source")) {
            Some(idle) => {
                Err(idle.error("the scalar does not enter a solid whose diffusivity is zero; remove this key"))
            }
            None => Ok(Medium { capacity: 0.0, diffusivity: scalar.diffusivity, source: None }),
        };
    }
    if (diffusivity == 0.0) != (scalar.diffusivity == 0.0) {
        return Err(table
            .required("diffusivity")?
            .error("it must be positive both here and in the fluid, or in neither"));
    }
    let capacity =
        entry("capacity", is_solid && scalar.capacity != 1.0)?.as_ref().map_or(Ok(scalar.capacity), Value::positive)?;
    let inherited = scalar.media[0].source.clone().filter(|_| !is_solid);
    let source = table.optional("source", |value| source(value, scalar.capacity))?.unwrap_or(inherited);
    Ok(Medium { capacity: capacity / scalar.capacity, diffusivity, source })
}

fn condition(value: &Value, capacity: f64) -> Result<ScalarCondition> {
    let table = value.table(CONDITION_KEYS)?;
    match ["value", "flux", "transfer", "ambient"].map(|key| table.get(key)) {
        [Some(value), None, None, None] => value.field().map(ScalarCondition::Value),
        [None, Some(flux), None, None] => Ok(ScalarCondition::Flux(flux.field()?.divided_by(capacity))),
        [None, None, Some(transfer), _] => {
            let coefficient = transfer.field()?.divided_by(capacity);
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
        ScalarCondition::Value(_) if flow.is_wall() => {
            notices.push(place.remark("not used: no fluid enters here, and the diffusivity is zero"));
            Ok(false)
        }
        ScalarCondition::Value(_) => Ok(true),
        _ if stated.formulas()[0].as_constant() == Some(0.0) => Ok(false),
        _ => Err(place.error("a diffusive flux needs a positive diffusivity; give one, or remove this condition")),
    }
}
