//! `[boundary.NAME]`: the conditions.

use super::value::{Table, Value};
use super::{EdgeName, Selections};
use crate::error::Result;
use crate::formula::Formula;

#[derive(Clone, Debug)]
pub struct Boundary {
    pub name: String,
    pub condition: Condition,
}

#[derive(Clone, Debug)]
pub enum Condition {
    Velocity(Vec<Formula>),
    /// No slip. The wall moves with the mesh unless it is stationary.
    Wall {
        stationary: bool,
    },
    Slip,
    /// A given pressure per unit density, with backflow damped.
    Outflow(Formula),
    /// A given pressure per unit density, undamped.
    Pressure(Formula),
}

impl Condition {
    pub fn formulas(&self) -> &[Formula] {
        match self {
            Self::Velocity(velocity) => velocity,
            Self::Outflow(pressure) | Self::Pressure(pressure) => std::slice::from_ref(pressure),
            Self::Wall { .. } | Self::Slip => &[],
        }
    }
}

pub(super) const KEYS: [&str; 6] = ["type", "velocity", "pressure", "stationary", "where", "scalar"];
/// Each type with the one further key that it takes.
const TYPES: [(&str, Option<&str>); 5] = [
    ("velocity", Some("velocity")),
    ("wall", Some("stationary")),
    ("slip", None),
    ("outflow", Some("pressure")),
    ("pressure", Some("pressure")),
];

pub(super) fn read(root: &Table, density: f64, selections: &mut Selections) -> Result<Vec<Boundary>> {
    let mut boundaries = Vec::new();
    for (name, value) in root.named_tables("boundary", "a table for each boundary, headed like [boundary.inlet]")? {
        let table = value.table(&KEYS)?;
        boundaries.push(Boundary { name: name.into(), condition: condition(&table, density)? });
        let edges = EdgeName { name: name.into(), origin: value.origin() };
        selections.boundaries.push((edges, table.optional("where", selector)?));
    }
    Ok(boundaries)
}

fn condition(table: &Table, density: f64) -> Result<Condition> {
    let (kind, own_key) = table.required("type")?.choice(&TYPES.map(|entry| (entry.0, entry)))?;
    for (owner, key) in TYPES {
        if let Some(value) = key.filter(|_| key != own_key).and_then(|key| table.get(key)) {
            return Err(value.error(format!("type \"{kind}\" does not take this key; remove it or use \"{owner}\"")));
        }
    }
    let pressure = table.optional("pressure", Value::field)?.unwrap_or(Formula::constant(0.0)).divided_by(density);
    Ok(match kind {
        "velocity" => Condition::Velocity(table.required("velocity")?.vector_field()?),
        "wall" => Condition::Wall { stationary: table.optional("stationary", Value::boolean)?.unwrap_or(false) },
        "slip" => Condition::Slip,
        "outflow" => Condition::Outflow(pressure),
        _ => Condition::Pressure(pressure),
    })
}

fn selector(value: &Value) -> Result<Formula> {
    let formula = value.field()?;
    if formula.depends_on_time() {
        return Err(value.error("edges are selected once, so this cannot depend on t"));
    }
    Ok(formula)
}
