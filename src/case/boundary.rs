//! `[boundary.NAME]`: the conditions.

use super::schema::{Key, Kind, Type, VECTOR, names_of, optional, required};
use super::value::{Table, Value};
use super::{EdgeName, Fluid, Selections, Time, scalar};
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

pub(super) const KEYS: &[Key] = &[
    required("type", Kind::Type(TYPES), "The condition. An outflow damps backflow, and a pressure does not"),
    optional("velocity", VECTOR, "Formulas of the position and t"),
    optional("flow_rate", Kind::Number, "The volume that enters per unit time; in 2D per unit depth"),
    optional("profile", Kind::Choice(&names_of(&PROFILES)), "Of the inflow; by default developed"),
    optional("period", Kind::Positive, "Of a Womersley profile"),
    optional("pressure", Kind::Number, "By default 0. With a resistance or a Windkessel, the one beyond it"),
    optional("resistance", Kind::NonNegative, "Adds this times the flow rate to the pressure"),
    optional("windkessel", Kind::Table(WINDKESSEL_KEYS), "A circuit of three elements behind the outlet"),
    optional("stationary", Kind::Boolean, "Whether the wall stays at rest while the mesh moves"),
    optional("where", Kind::Number, "Takes the sides at whose middle this formula is not zero, whatever their group"),
    optional(
        "scalar",
        Kind::Named(&Kind::Table(scalar::CONDITION_KEYS)),
        "A condition for each scalar; by default no flux",
    ),
];
const WINDKESSEL_KEYS: &[Key] = &[
    required("proximal", Kind::NonNegative, "The resistance before the capacitor"),
    required("capacitance", Kind::NonNegative, "Volume per pressure"),
    required("distal", Kind::NonNegative, "The resistance beyond the capacitor"),
    optional("initial", Kind::Number, "The capacitor's pressure at t = 0; by default `pressure`"),
];
const TYPES: &[Type] = &[
    Type { name: "velocity", keys: &["velocity"], needs: 1 },
    Type { name: "inflow", keys: &["flow_rate", "profile", "period"], needs: 1 },
    Type { name: "wall", keys: &["stationary"], needs: 0 },
    Type { name: "slip", keys: &[], needs: 0 },
    Type { name: "outflow", keys: &["pressure", "resistance", "windkessel"], needs: 0 },
    Type { name: "pressure", keys: &["pressure"], needs: 0 },
];
/// Womersley's needs its period too.
const PROFILES: [(&str, Option<Profile>); 3] =
    [("developed", Some(Profile::Developed)), ("flat", Some(Profile::Flat)), ("womersley", None)];

pub(super) fn read(
    root: &Table,
    (fluid, time): (&Fluid, Option<Time>),
    selections: &mut Selections,
    notices: &mut Vec<String>,
) -> Result<Vec<Boundary>> {
    let mut boundaries = Vec::new();
    for (name, value) in root.named_tables("boundary", "a table for each boundary, headed like [boundary.inlet]")? {
        let table = value.table(KEYS)?;
        let kind = table.kind(TYPES)?;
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
    let plain = table.optional("profile", |name| name.choice(&PROFILES))?.unwrap_or(Some(Profile::Developed));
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
            let parts = windkessel.table(WINDKESSEL_KEYS)?;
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
