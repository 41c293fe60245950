//! How far a scalar has gone, beside the range of its data.

use crate::mesh::Point;
use crate::parallel::World;
use serde::{Deserialize, Serialize};

/// Pairs go below and above.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Excursion {
    pub data: [f64; 2],
    pub extremes: [Extreme; 2],
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Extreme {
    pub value: f64,
    pub place: Point,
    pub time: f64,
}

impl Excursion {
    /// One that has not left its data.
    pub fn within(data: [f64; 2]) -> Self {
        Self { data, extremes: data.map(|value| Extreme { value, ..Extreme::default() }) }
    }

    pub fn joined(self, other: Self) -> Self {
        let ([low, high], [least, most]) = (self.extremes, other.extremes);
        Self {
            data: [self.data[0].min(other.data[0]), self.data[1].max(other.data[1])],
            extremes: [
                if least.value < low.value { least } else { low },
                if most.value > high.value { most } else { high },
            ],
        }
    }

    pub fn on_all_ranks(self, world: World) -> Self {
        world.all_gather(&self).into_iter().reduce(Self::joined).expect("there is a rank")
    }

    pub fn shifted(self, by: f64) -> Self {
        let extremes = self.extremes.map(|extreme| Extreme { value: extreme.value + by, ..extreme });
        Self { data: self.data.map(|end| end + by), extremes }
    }

    pub fn is_finite(&self) -> bool {
        self.extremes.iter().map(|extreme| &extreme.value).chain(&self.data).all(|value| value.is_finite())
    }
}
