//! Observers of the solution. None of them changes it, and none writes files.

mod averages;
mod corners;
mod directions;
mod distribution;
mod errors;
mod estimate;
mod excursion;
mod fluxes;
mod gradient;
mod indicator;
mod observed;
mod period;
mod points;
mod sampler;
mod shear;
mod statistics;
mod surface;
mod vitals;
mod walls;

pub use averages::{Averages, Statistic};
pub use directions::{Directions, EdgeValues};
pub use errors::Errors;
pub use estimate::{ErrorEstimate, Jumps};
pub use excursion::{Excursion, Extreme};
pub use fluxes::FluxSet;
pub use gradient::{Gradient, Subject};
pub use indicator::{CellValues, Field, Indicator, Survey, total};
pub use observed::Observed;
pub use period::{Signal, period};
pub use points::{PointSet, REACH, ROUND_OFF};
pub use sampler::Sampler;
pub use shear::ShearAverages;
pub use statistics::{ForceStatistics, Statistics, mean_between};
pub use surface::WallPoint;
pub use vitals::{ChangeMeter, Vitals};
pub use walls::{Loads, WallSet};
