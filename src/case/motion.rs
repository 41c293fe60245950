//! `[motion]`: a displacement of every point, or the rigid motion of a body.

use super::Selections;
use super::schema::{Key, Kind, NAMES, PAIR, VECTOR, optional};
use super::value::Value;
use crate::error::Result;
use crate::formula::Formula;
use crate::mesh::Point;

pub(super) const KEYS: &[Key] = &[
    optional("displacement", VECTOR, "Of the point that started at the given position"),
    optional("boundary", NAMES, "Instead, in 2D: the boundaries of a rigid body"),
    optional("translation", PAIR, "Of the body; formulas of t"),
    optional("rotation", Kind::Number, "Of the body; a formula of t, in radians, anticlockwise"),
    optional("centre", PAIR, "Of the rotation"),
];

#[derive(Clone, Debug)]
pub enum Motion {
    /// Of the point that started at (x, y).
    Displacement(Vec<Formula>),
    /// Formulas of t only. The rotation is about `centre`, anticlockwise, in radians.
    Body { translation: [Formula; 2], rotation: Formula, centre: Point },
}

impl Motion {
    pub(super) fn read(value: &Value, selections: &mut Selections) -> Result<Motion> {
        let table = value.table(KEYS)?;
        if let Some(displacement) = table.get("displacement") {
            return match KEYS[1..].iter().find_map(|key| table.get(key.name)) {
                Some(extra) => Err(extra.error("this key moves a body and cannot go with `displacement`")),
                None => displacement.vector_field().map(Motion::Displacement),
            };
        }
        value.demand(2, "a rigid body moves only in 2D; in 3D give `displacement`");
        let translation = table.optional("translation", |value| value.pair("two components", of_time))?;
        let rotation = table.optional("rotation", of_time)?;
        if translation.is_none() && rotation.is_none() {
            return Err(value.error("give `displacement`, or `boundary` with `translation` or `rotation`"));
        }
        selections.body = table.required("boundary")?.edge_names()?;
        Ok(Motion::Body {
            translation: translation.unwrap_or([0.0; 2].map(Formula::constant)),
            rotation: rotation.unwrap_or(Formula::constant(0.0)),
            centre: table.optional("centre", Value::point)?.unwrap_or_default(),
        })
    }
}

fn of_time(value: &Value) -> Result<Formula> {
    let formula = value.field()?;
    if formula.depends_on_position() {
        return Err(value.error("a rigid motion depends on t only; `displacement` may use x and y"));
    }
    Ok(formula)
}
