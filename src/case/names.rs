//! The names of the results' columns, arrays and pictures. The writers take theirs from here, so that a scalar whose
//! name would clash with one can be refused.

use super::Scalar;
use super::value::{Table, Value};
use crate::error::Result;

/// The columns of a table.
pub struct Layout {
    /// The flow's, in groups with commas between their names: each in 2D, and in 3D.
    own: &'static [[&'static str; 2]],
    /// Then, group by group, each scalar's name follows with each of these.
    suffixes: &'static [&'static [&'static str]],
    last: &'static [&'static str],
}

const STEP: [&str; 2] = ["step,t,dt,kinetic_energy,divergence,pressure_iterations,viscous_iterations,change"; 2];
const POINT: [&str; 2] = ["x,y,u,v,p", "x,y,z,u,v,w,p"];

pub const HISTORY: Layout = Layout { own: &[STEP], suffixes: &[&["_total"]], last: &[] };
/// Of a case that holds a mean velocity.
pub const DRIVEN_HISTORY: Layout = Layout { own: &[STEP, ["force_x,force_y", "force_x,force_y,force_z"]], ..HISTORY };
pub const PROBES: Layout = Layout { own: &[["t"; 2], POINT], ..LINES };
pub const LINES: Layout = Layout { own: &[POINT], suffixes: &[&[""]], last: &[] };
pub const FORCES: Layout = Layout {
    own: &[
        ["t,fx,fy,cd,cl,moment,cm,fx_pressure,fy_pressure,fx_viscous,fy_viscous"; 2],
        ["", "fz,moment_x,moment_y,moment_z,fz_pressure,fz_viscous"],
    ],
    suffixes: &[],
    last: &[],
};
pub const FLUXES: Layout = Layout {
    own: &[["t,volume,mean_pressure"; 2]],
    suffixes: &[&["_diffusive", "_convective"], &["_bulk", "_deviation"]],
    last: &[],
};
pub const SURFACES: Layout = Layout {
    own: &[["x,y,nx,ny,p,shear", "x,y,z,nx,ny,nz,p,shear_x,shear_y,shear_z,area"]],
    suffixes: &[&["", FLUX]],
    last: &[],
};
/// Of a case with `[averages]`.
pub const AVERAGED_SURFACES: Layout = Layout { last: &[TAWSS, OSI], ..SURFACES };

/// The arrays of the snapshots and of the boundary, beside the scalars.
pub const VELOCITY: &str = "velocity";
pub const PRESSURE: &str = "pressure";
pub const VORTICITY: &str = "vorticity";
pub const SHEAR: &str = "shear";
pub const TAWSS: &str = "tawss";
pub const OSI: &str = "osi";
/// What the arrays that derive from those end with.
pub const MEAN: &str = "_mean";
pub const RMS: &str = "_rms";
pub const FLUX: &str = "_flux";

/// Arrays of a snapshot and pictures, which are files and so may ignore letter case.
const FIELDS: [&str; 7] = [VELOCITY, PRESSURE, VORTICITY, "speed", "error", "partition", "history"];
/// What the names of derived arrays and pictures end with.
const SUFFIXES: [&str; 8] = [MEAN, RMS, FLUX, "_error", "_near", "_x", "_y", "_z"];
/// Each kind of monitor, whose pictures start with its key, and its table.
const MONITORS: [(&str, Layout); 5] =
    [("forces", FORCES), ("fluxes", FLUXES), ("probes", PROBES), ("lines", LINES), ("surfaces", SURFACES)];
const MAX_NAME_BYTES: usize = 100;

impl Layout {
    /// The first line of the table.
    pub fn header(&self, dimension: usize, scalars: &[Scalar]) -> String {
        let own = self.own.iter().map(|group| group[dimension - 2].to_owned()).filter(|group| !group.is_empty());
        let derived = self.suffixes.iter().flat_map(|&group| {
            scalars.iter().flat_map(move |scalar| group.iter().map(move |suffix| format!("{}{suffix}", scalar.name)))
        });
        own.chain(derived).chain(self.last.iter().map(|&name| name.into())).collect::<Vec<_>>().join(",")
    }

    /// The column that a scalar would repeat.
    fn clash(&self, dimension: usize, name: &str, earlier: &[Scalar]) -> Option<String> {
        let header = self.header(dimension, earlier);
        self.suffixes
            .concat()
            .into_iter()
            .map(|suffix| format!("{name}{suffix}"))
            .find(|own| header.split(',').any(|column| column == own))
    }
}

/// Refuses the scalar at `place` if its name does not suit the results of the case.
pub(super) fn check_scalar(root: &Table, place: &Value, name: &str, earlier: &[Scalar]) -> Result<()> {
    let complaint = |fault: String| format!("the name {fault}; choose another");
    if let Some(fault) = fault_in_any_case(name, earlier) {
        return Err(place.error(complaint(fault)));
    }
    if root.get("averages").is_some() && [TAWSS, OSI].contains(&name) {
        return Err(place.error(complaint("clashes with an average of the wall shear".into())));
    }
    let is_asked_for =
        |key: &str| root.get(key).is_some_and(|entries| entries.list("").is_ok_and(|list| !list.is_empty()));
    let monitors = MONITORS.into_iter().filter(|(key, _)| is_asked_for(key));
    for (kind, layout) in monitors.chain([("history", DRIVEN_HISTORY)]) {
        // The mesh is not read yet, so a clash in one dimension is a demand for the other.
        for (dimension, other) in [(2, 3), (3, 2)] {
            if let Some(column) = layout.clash(dimension, name, earlier) {
                place.demand(other, &complaint(format!("clashes with the column `{column}` of the {kind}")));
            }
        }
    }
    Ok(())
}

fn fault_in_any_case(name: &str, earlier: &[Scalar]) -> Option<String> {
    if !name.starts_with(char::is_alphabetic)
        || !name.chars().all(|letter| letter.is_alphanumeric() || "_-".contains(letter))
        || name.len() > MAX_NAME_BYTES
    {
        return Some(format!(
            "heads columns, so it must be a letter and then letters, digits, `_` or `-`, in {MAX_NAME_BYTES} bytes"
        ));
    }
    let derives = |name: &str, base: &str| {
        let is_suffix = |part: &str| SUFFIXES.iter().any(|suffix| suffix[1..] == *part);
        let rest = name.strip_prefix(base);
        rest == Some("")
            || rest.and_then(|rest| rest.strip_prefix('_')).is_some_and(|rest| rest.split('_').all(is_suffix))
    };
    let lower = name.to_lowercase();
    // A probe's columns are also the names of the coordinates and the flow.
    let is_taken = PROBES.clash(3, name, &[]).is_some()
        || name == SHEAR
        || FIELDS.iter().any(|field| derives(&lower, field))
        || lower.split_once('_').is_some_and(|(first, _)| MONITORS.iter().any(|(key, _)| *key == first));
    let rival = earlier.iter().map(|scalar| &scalar.name).find(|other| {
        let other = other.to_lowercase();
        derives(&lower, &other) || derives(&other, &lower)
    });
    match rival {
        _ if is_taken => Some("clashes with a column, an array or a picture of the flow".into()),
        Some(other) => Some(format!("clashes with a column, an array or a picture of the scalar `{other}`")),
        None => None,
    }
}
