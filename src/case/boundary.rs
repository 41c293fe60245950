//! `[boundary.NAME]`: the conditions.

use super::value::{Table, Value};
use super::{EdgeName, Fluid, Selections, Time};
use crate::error::Result;
use crate::formula::Formula;

#[derive(Clone, Debug)]
pub struct Boundary {
    pub name: String,
    pub condition: Condition,
    /// Behind an outflow, whose own pressure is then the distal one.
    pub circuit: Option<Circuit>,
}

#[derive(Clone, Debug)]
pub enum Condition {
    Velocity(Vec<Formula>),
    /// A volume per unit time into the fluid.
    Inflow(Formula, Profile),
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

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Profile {
    Developed,
    Flat,
    Womersley { period: f64 },
}

/// A resistance in series with another that has a capacitor beside it. All is per unit density.
#[derive(Clone, Copy, Debug, Default)]
pub struct Circuit {
    pub proximal: f64,
    pub distal: f64,
    /// The distal resistance times the capacitance; zero without a capacitor.
    pub time_constant: f64,
    /// The capacitor's pressure at t = 0, and the distal one that it is measured from.
    pub initial: f64,
    pub datum: f64,
}

impl Condition {
    pub fn formulas(&self) -> &[Formula] {
        match self {
            Self::Velocity(velocity) => velocity,
            Self::Inflow(given, _) | Self::Outflow(given) | Self::Pressure(given) => std::slice::from_ref(given),
            Self::Wall { .. } | Self::Slip => &[],
        }
    }

    pub fn given_pressure(&self) -> Option<&Formula> {
        if let Self::Outflow(given) | Self::Pressure(given) = self { Some(given) } else { None }
    }

    pub fn gives_velocity(&self) -> bool {
        matches!(self, Self::Velocity(_) | Self::Inflow(..))
    }

    /// Whether no fluid crosses it.
    pub fn is_wall(&self) -> bool {
        matches!(self, Self::Wall { .. } | Self::Slip)
    }
}

#[rustfmt::skip]
pub(super) const KEYS: [&str; 11] = [
    "type", "velocity", "flow_rate", "profile", "period", "pressure", "resistance", "windkessel", "stationary", "where",
    "scalar",
];
/// Each type with the further keys that it takes.
const TYPES: [(&str, &[&str]); 6] = [
    ("velocity", &["velocity"]),
    ("inflow", &["flow_rate", "profile", "period"]),
    ("wall", &["stationary"]),
    ("slip", &[]),
    ("outflow", &["pressure", "resistance", "windkessel"]),
    ("pressure", &["pressure"]),
];

pub(super) fn read(
    root: &Table,
    (fluid, time): (&Fluid, Option<Time>),
    selections: &mut Selections,
    notices: &mut Vec<String>,
) -> Result<Vec<Boundary>> {
    let mut boundaries = Vec::new();
    for (name, value) in root.named_tables("boundary", "a table for each boundary, headed like [boundary.inlet]")? {
        let table = value.table(&KEYS)?;
        let kind = table.kind(&TYPES)?;
        let pressure =
            table.optional("pressure", Value::field)?.unwrap_or(Formula::constant(0.0)).divided_by(fluid.density);
        let condition = match kind {
            "velocity" => Condition::Velocity(table.required("velocity")?.vector_field()?),
            "inflow" => {
                Condition::Inflow(table.required("flow_rate")?.signal()?, profile(&table, (fluid, time), notices)?)
            }
            "wall" => Condition::Wall { stationary: table.optional("stationary", Value::boolean)?.unwrap_or(false) },
            "slip" => Condition::Slip,
            "outflow" => Condition::Outflow(pressure),
            _ => Condition::Pressure(pressure),
        };
        boundaries.push(Boundary { name: name.into(), condition, circuit: circuit(&table, fluid.density)? });
        let edges = EdgeName { name: name.into(), origin: value.origin() };
        selections.boundaries.push((edges, table.optional("where", Value::selector)?));
    }
    Ok(boundaries)
}

fn profile(table: &Table, (fluid, time): (&Fluid, Option<Time>), notices: &mut Vec<String>) -> Result<Profile> {
    let choices = [("developed", Some(Profile::Developed)), ("flat", Some(Profile::Flat)), ("womersley", None)];
    let plain = table.optional("profile", |name| name.choice(&choices))?.unwrap_or(Some(Profile::Developed));
    match (plain, table.get("period")) {
        (Some(profile), None) => Ok(profile),
        (Some(_), Some(period)) => {
            Err(period.error("only profile = \"womersley\" takes a period; set that, or remove this"))
        }
        (None, _) => {
            let (name, period) = (table.required("profile")?, table.required("period")?.positive()?);
            if fluid.is_inviscid() {
                return Err(name.error("it needs a positive viscosity; use \"flat\""));
            }
            notices.extend(time.is_none().then(|| name.remark("a steady run takes the developed profile")));
            Ok(time.map_or(Profile::Developed, |_| Profile::Womersley { period }))
        }
    }
}

fn circuit(table: &Table, density: f64) -> Result<Option<Circuit>> {
    match (table.get("resistance"), table.get("windkessel")) {
        (None, None) => Ok(None),
        (Some(resistance), None) => {
            Ok(Some(Circuit { proximal: resistance.non_negative()? / density, ..Circuit::default() }))
        }
        (Some(resistance), Some(_)) => Err(resistance.error("give either `resistance` or `windkessel`, not both")),
        (None, Some(windkessel)) => {
            let parts = windkessel.table(&["proximal", "capacitance", "distal", "initial"])?;
            let part = |key: &str| parts.required(key)?.non_negative();
            let (proximal, capacitance, distal) = (part("proximal")?, part("capacitance")?, part("distal")?);
            let datum = table.optional("pressure", |given| given.signal()?.eval_finite([0.0; 3], 0.0))?.unwrap_or(0.0);
            let initial = parts.optional("initial", |initial| match capacitance * distal {
                0.0 => Err(initial.error("it needs a positive `capacitance` and `distal`; remove it")),
                _ => initial.real(),
            })?;
            Ok(Some(Circuit {
                proximal: proximal / density,
                distal: distal / density,
                time_constant: capacitance * distal,
                initial: (initial.unwrap_or(datum) - datum) / density,
                datum: datum / density,
            }))
        }
    }
}
