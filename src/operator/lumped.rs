//! Unknowns of the whole mesh. Each is the *size* of a force of fixed shape, and has an equation in that force's product
//! with the velocity, its *measure*. They are Lagrange multipliers, like the pressure.
//!
//! | Force | Equation |
//! |---|---|
//! | Uniform, along a period | `mean velocity = target` |
//! | An outlet's pressure `P`, above its given one | `time_constant dPc/dt + P - (proximal + distal) Q = 0` |
//!
//! `Q` is the flow out, and `Pc = given + P - proximal Q` the pressure of the capacitor.

use super::{Frame, Instant};
use crate::case::Circuit;
use crate::simd::{Lane, Packet, Scratch};
use crate::space::{Flow, MEAN_PARTS, Space};

#[derive(Clone)]
pub struct Lump {
    /// Its place in [`Flow::lumped`].
    pub slot: usize,
    /// The unit force, tested with the moments: each that it acts on, ascending, and its weight.
    places: Vec<u32>,
    weights: Vec<Lane>,
    /// The pressure, and the acceleration, that a unit of it stands for.
    pub units: [f64; 2],
    pub(super) role: Role,
}

#[derive(Clone, Copy)]
pub(super) enum Role {
    Mean {
        volume: f64,
        target: f64,
    },
    /// `rise` is that of the given pressure since t = 0, and `swept` the flow that only follows the mesh.
    Outlet {
        circuit: Circuit,
        area: f64,
        rise: f64,
        swept: f64,
    },
}

impl Lump {
    /// `tested` has the unit force for every moment.
    pub(super) fn mean<const D: usize>(slot: usize, tested: Vec<Lane>, volume: f64) -> Self {
        let (places, units) = ((0..tested.len() as u32).collect(), [volume.powf((D as f64).recip()), 1.0]);
        Self { slot, places, weights: tested, units, role: Role::Mean { volume, target: 0.0 } }
    }

    /// Of one of the space's outlets. It is collective.
    pub(super) fn outlet<const D: usize>(frame: &Frame<D>, index: usize) -> Self {
        let (geometry, space) = (&frame.geometry, &frame.geometry.space);
        let (outlet, element) = (&space.outlets[index], &space.element);
        let (mut weights, [mut area, mut swept]) = (std::collections::BTreeMap::new(), [0.0; 2]);
        for side in space.boundary_sides.iter().filter(|side| space.patches[side.patch].boundary == outlet.boundary) {
            let flux = element.flux_range(side.side).start;
            weights.entry((side.batch * element.moment_len() + flux) as u32).or_insert(Lane::ZERO)[side.lane] = -1.0;
            area += geometry.side_normal(side.batch, side.side, 0).norm()[side.lane];
            swept += frame.mesh_moments(side.batch).map_or(0.0, |moments| moments[flux][side.lane]);
        }
        let ([area, swept], (places, weights)) = (space.world.sum([area, swept]), weights.into_iter().unzip());
        let units = [1.0, geometry.total_volume().powf(-(D as f64).recip())];
        Self {
            slot: MEAN_PARTS + index,
            places,
            weights,
            units,
            role: Role::Outlet { circuit: outlet.circuit, area, rise: 0.0, swept },
        }
    }

    /// Its index among the outlets, if it is one.
    pub fn outlet_index(&self) -> Option<usize> {
        self.slot.checked_sub(MEAN_PARTS)
    }

    /// Adds `size` times its force to one batch's tested moments.
    pub fn add_force(&self, batch: usize, size: Lane, tested: &mut [Lane]) {
        let first = batch * tested.len();
        let start = self.places.partition_point(|&place| (place as usize) < first);
        for (&place, &weight) in self.places[start..].iter().zip(&self.weights[start..]) {
            let Some(tested) = tested.get_mut(place as usize - first) else { break };
            *tested += weight * size;
        }
    }

    /// The pressure that it puts on one side of a batch.
    pub fn pressure_on<const D: usize>(&self, space: &Space, flow: &Flow<D>, (batch, side): (usize, usize)) -> Lane {
        let place = batch * space.element.moment_len() + space.element.flux_range(side).start;
        let found = self.outlet_index().and_then(|_| self.places.binary_search(&(place as u32)).ok());
        found.map_or(Lane::ZERO, |index| -self.weights[index] * flow.lumped()[self.slot])
    }

    /// This rank's share of its measure, lane by lane.
    pub fn measure(&self, moments: &[Lane]) -> Lane {
        self.places
            .iter()
            .zip(&self.weights)
            .fold(Lane::ZERO, |sum, (&place, &weight)| sum + weight * moments[place as usize])
    }

    pub fn time_constant(&self) -> f64 {
        if let Role::Outlet { circuit, .. } = self.role { circuit.time_constant } else { 0.0 }
    }

    /// The pressure that a unit of speed through it causes in the end.
    pub fn impedance(&self) -> f64 {
        if let Role::Outlet { circuit, area, .. } = self.role {
            (circuit.proximal + circuit.distal) * area
        } else {
            0.0
        }
    }

    /// Its equation without the derivative in time, as the factors of its size, of its measure, and of 1.
    pub fn balance(&self) -> [f64; 3] {
        match self.role {
            Role::Mean { volume, target } => [0.0, volume.recip(), -target],
            Role::Outlet { circuit: Circuit { proximal, distal, .. }, swept, .. } => {
                [1.0, proximal + distal, (proximal + distal) * swept]
            }
        }
    }

    /// The same of its capacitor's pressure.
    pub fn capacitor(&self) -> [f64; 3] {
        match self.role {
            Role::Mean { .. } => [0.0; 3],
            Role::Outlet { circuit, rise, swept, .. } => [1.0, circuit.proximal, rise + circuit.proximal * swept],
        }
    }

    /// The value of such a form.
    pub fn evaluate<const D: usize>(
        &self,
        [of_size, of_measure, constant]: [f64; 3],
        flow: &Flow<D>,
        measure: Lane,
    ) -> Lane {
        flow.lumped()[self.slot] * of_size + measure * of_measure + Lane::splat(constant)
    }
}

impl<const D: usize> Instant<D> {
    /// The measure of each lump. It is collective.
    pub fn measure_lumps(&self, moments: &[Lane]) -> Scratch<Lane> {
        let mut measures = Scratch::<Lane>::new(self.load.lumps.len());
        measures.iter_mut().zip(&self.load.lumps).for_each(|(measure, lump)| *measure = lump.measure(moments));
        if !measures.is_empty() {
            self.frame.geometry.space.world.sum_lanes(&mut measures);
        }
        measures
    }

    fn outlets(&self, flow: &Flow<D>) -> impl Iterator<Item = (usize, &Lump, Lane)> + use<'_, D> {
        let measures = (!flow.capacitors().is_empty()).then(|| self.measure_lumps(flow.moments()));
        let lumps = self.load.lumps.iter().enumerate();
        lumps.filter_map(move |(index, lump)| Some((lump.outlet_index()?, lump, measures.as_ref()?[index])))
    }

    /// Brings the capacitors up to date with the outlets' pressures. It is collective, as is the next.
    pub fn measure_capacitors(&self, flow: &mut Flow<D>) {
        for (index, lump, measure) in self.outlets(flow) {
            flow.capacitors_mut()[index] = lump.evaluate(lump.capacitor(), flow, measure);
        }
    }

    /// Gives each outlet the pressure that goes with its flow, and with its capacitor if it has one.
    pub fn start_outlets(&self, flow: &mut Flow<D>) {
        for (index, lump, measure) in self.outlets(flow) {
            let excess = match lump.time_constant() {
                0.0 => lump.evaluate(lump.balance(), flow, measure),
                _ => lump.evaluate(lump.capacitor(), flow, measure) - flow.capacitors()[index],
            };
            flow.lumped_mut()[lump.slot] -= excess;
        }
        self.measure_capacitors(flow);
    }
}
