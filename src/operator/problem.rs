//! The discrete problem: which operators and loads hold at which time.

use super::datum::{PressureDatum, scalar_level};
use super::inflow::Inflow;
use super::load::FluxBalance;
use super::lumped::Role;
use super::mean_flow::MeanFlow;
use super::missed::Missed;
use super::source::{BodyForce, ForceTerms};
use super::{Convection, Flux, Frame, Instant, Level, Load, Lump, Material};
use crate::case::{Case, Condition, Group, Integrator, Method, Scalar, ScalarCondition};
use crate::error::{Error, Result};
use crate::formula::Formula;
use crate::mesh::{Side, show, words};
use crate::parallel::{Part, World};
use crate::simd::{LANES, Lane};
use crate::space::{Flow, Geometry, Ledger, Mover, Space, span};
use crate::timing::Phase;
use std::cell::{Cell, RefCell};
use std::rc::Rc;

/// A net flux above this share of the boundary's is a mistake in the case, not an error of quadrature.
pub(super) const LARGEST_IMBALANCE: f64 = 0.02;

pub struct Problem<const D: usize> {
    pub space: Rc<Space>,
    pub method: Method,
    /// Of one that varies, an estimate of the least.
    pub viscosity: f64,
    /// One per patch.
    pub conditions: Vec<Condition>,
    /// About their levels.
    pub scalars: Vec<Scalar>,
    /// See [`Case::active_scalars`] and [`Case::scalar_groups`].
    pub active: Vec<usize>,
    pub groups: Vec<Group>,
    /// The largest share of the boundary flux that had to be corrected so far.
    pub imbalance: Cell<f64>,
    pub mean_flow: Option<MeanFlow>,
    /// For each of the case's boundaries.
    inflows: Vec<Option<Inflow>>,
    flux: Flux,
    /// With the buoyancy of the scalars' levels.
    force: Option<BodyForce>,
    datum: PressureDatum,
    mover: Option<RefCell<Mover>>,
    rest: Rc<Frame<D>>,
}

impl<const D: usize> Problem<D> {
    pub fn new(world: World, case: &Case, part: Part) -> Result<Self> {
        Self::carrying(world, case, part, &[])
    }

    /// `carried` has a typical value of each scalar that starts from another run's result.
    pub fn carrying(world: World, case: &Case, part: Part, carried: &[Option<f64>]) -> Result<Self> {
        let conditions: Vec<_> =
            part.patches.iter().map(|patch| case.boundaries[patch.boundary].condition.clone()).collect();
        let space = Rc::new(Space::new(world, part, case));
        let geometry = Geometry::new(space.clone());
        world.agree(geometry.collapsed(&geometry).map_or(Ok(()), |place| {
            Err(Error::Input(format!(
                "the curved {} near {} is tangled with geometry of order {}: refine the mesh there or raise method.degree",
                words(D).cell, show(place, D),
                space.geometry_order
            )))
        }))?;
        let end = case.time.map_or(0.0, |time| time.end);
        let mean_flow = case.fluid.mean_velocity.clone().map(|mean| MeanFlow::new(&geometry, mean, end)).transpose()?;
        let mover = case.motion.clone().map(|motion| RefCell::new(Mover::new(motion, &geometry)));
        let departure = |(index, scalar): (usize, &Scalar)| {
            let carried = carried.get(index).copied().flatten();
            scalar.clone().about(scalar_level(&space, scalar, carried, case.time.is_none()))
        };
        let scalars: Vec<Scalar> = case.scalars.iter().enumerate().map(departure).collect();
        let force = ForceTerms::of(case, &scalars);
        let inflow = |boundary| Inflow::new(&geometry, case, (&conditions, &scalars), boundary);
        let inflows = (0..case.boundaries.len()).map(inflow).collect::<Result<_>>()?;
        let material = Material::new(&space, case);
        Ok(Self {
            inflows,
            active: case.active_scalars(),
            groups: case.scalar_groups(),
            datum: PressureDatum::new(case, force.clone(), &geometry),
            flux: Flux::new(&space, !case.method.has_upwind_flux()),
            force: (!force.0.is_empty()).then(|| BodyForce::new(&space, force)),
            space,
            method: case.method,
            viscosity: material
                .as_ref()
                .map_or_else(|| case.fluid.viscosity.eval([0.0; 3], 0.0), |own| own.viscosities[0]),
            conditions,
            scalars,
            imbalance: Cell::new(0.0),
            mean_flow,
            mover,
            rest: Rc::new(Frame::new(geometry, case, material)),
        })
    }

    /// The same problem on the same cells. It has the same levels, if it is given the same `carried`.
    pub fn at_degree(&self, case: &Case, degree: usize, carried: &[Option<f64>]) -> Result<Self> {
        let (space, mut case) = (&self.space, case.clone());
        case.method.degree = degree;
        let part = Part {
            dimension: D,
            cells: space.cells.clone(),
            total: space.total,
            fingerprint: space.fingerprint,
            patches: space.patches.clone(),
            sections: space.sections.clone(),
            notices: Vec::new(),
        };
        Self::carrying(space.world, &case, part, carried)
    }

    pub fn moves(&self) -> bool {
        self.mover.is_some()
    }

    pub fn geometry_at_rest(&self) -> &Geometry<D> {
        &self.rest.geometry
    }

    /// On a fixed mesh it is the level of that time's instant.
    pub fn level_at_rest(&self, time: f64) -> Level {
        let scalars = self.scalars.iter().map(|scalar| scalar.level).collect();
        Level { pressure: self.datum.at(&self.rest.geometry, time), scalars }
    }

    /// A scalar's integral over this rank's cells, with its level.
    pub fn whole_total(&self, flow: &Flow<D>, index: usize) -> f64 {
        let volumes =
            flow.ledgers(index).iter().enumerate().map(|(batch, ledger)| self.capacity(index, batch, ledger).sum());
        let level = self.scalars[index].level;
        flow.total(index) + if level == 0.0 { 0.0 } else { level * volumes.sum::<f64>() }
    }

    /// The volumes that the integrator takes a batch's cells to have, times a scalar's weight there.
    pub fn capacity(&self, scalar: usize, batch: usize, ledger: &Ledger) -> Lane {
        ledger.swept.iter().fold(self.rest.geometry.volume(batch), |sum, &swept| sum + swept)
            * self.space.occupied(batch)
            * self.rest.scalar_mass(scalar).weight(batch)
    }

    /// Of the plain viscous operator, and of the scalars' diffusion.
    pub fn is_symmetric(&self) -> bool {
        self.rest.viscosity.symmetric
    }

    /// The length of [`Load::lumps`].
    pub fn lump_count(&self) -> usize {
        self.mean_flow.as_ref().map_or(0, |mean_flow| mean_flow.directions.len()) + self.space.outlets.len()
    }

    pub fn material(&self) -> Option<&Material> {
        self.rest.material.as_deref()
    }

    /// An estimate of the fastest rate at which friction slows the fluid. It is collective.
    pub fn friction_rate(&self) -> f64 {
        match self.material() {
            Some(material) => material.viscosities[1] * self.stiffness() + material.drag_rate(),
            None => self.viscosity * self.stiffness(),
        }
    }

    pub fn convection(&self) -> Convection<D> {
        Convection::new(self.flux.clone())
    }

    pub fn buoyant(&self) -> impl Iterator<Item = usize> {
        (0..self.scalars.len()).filter(|&index| self.scalars[index].buoyancy.is_some())
    }

    /// An estimate of the fastest rate of decay on the whole mesh, per unit of viscosity or diffusivity.
    pub fn stiffness(&self) -> f64 {
        self.space.world.max([self.rest.viscosity.stiffness(&self.rest.geometry)])[0]
    }

    pub fn instant(&self, time: f64) -> Result<Instant<D>> {
        let mut instant = Instant { frame: self.rest.clone(), load: Load::new(&self.space, &self.scalars), time };
        self.refresh(&mut instant, true)?;
        if self.method.integrator == Integrator::Steady {
            instant.balance_floating_scalars()?;
        }
        Ok(instant)
    }

    /// With each formula of position raised, on each side and each cell, by what the quadrature has missed of its mean.
    pub fn with_missed_data(&self, instant: &Instant<D>) -> Instant<D> {
        let (mut raised, missed) = (instant.clone(), Missed::new(&instant.frame.geometry, instant.time));
        raised.load.add_missed(&instant.frame, &self.conditions, self.force.as_ref(), &missed);
        raised
    }

    /// Moves an instant to another time, recomputing only what changes with time.
    pub fn advance(&self, instant: &mut Instant<D>, time: f64) -> Result<()> {
        instant.time = time;
        self.refresh(instant, false)
    }

    fn refresh(&self, Instant { frame, load, time }: &mut Instant<D>, first: bool) -> Result<()> {
        let _timer = Phase::Geometry.start();
        let (world, time, everything) = (self.space.world, *time, first || self.moves());
        if let Some(mover) = &self.mover {
            let frame = Rc::make_mut(frame);
            frame.geometry.move_to(&mut mover.borrow_mut(), time);
            self.check_motion(&frame.geometry)?;
            frame.mass.update(&frame.geometry);
            frame.viscosity.update(&frame.geometry);
            let batches = self.space.batches().filter(|_| !self.scalars.is_empty());
            load.swept.clear();
            load.swept.extend(batches.map(|batch| frame.swept(&self.rest.geometry, batch)));
        }
        if everything {
            load.lumps.clear();
            load.lumps.extend(self.mean_flow.iter().flat_map(|mean_flow| mean_flow.lumps(&frame.geometry)));
            load.lumps.extend((0..self.space.outlets.len()).map(|index| Lump::outlet(frame, index)));
        }
        load.lumps.iter_mut().try_for_each(|lump| self.update_lump(lump, time))?;
        let level = self.datum.at(&frame.geometry, time);
        let level_varies = std::mem::replace(&mut load.level.pressure, level) != level && !self.space.closed;
        if let Some(force) =
            self.force.as_ref().filter(|force| everything || force.terms.formulas().any(Formula::depends_on_time))
        {
            world.agree(load.set_force(&frame.geometry, force, time))?;
        }
        if everything || level_varies || self.flow_boundary_varies() {
            let FluxBalance { net, scale } =
                world.agree(load.set_boundary(frame, (&self.conditions, &self.inflows), time))?;
            if self.space.closed {
                let [net, scale] = world.sum([net, scale]);
                self.balance(frame, load, FluxBalance { net, scale }, time)?;
            }
            self.check_inlets(&frame.geometry, load, time)?;
        }
        load.scalars.iter_mut().try_for_each(|scalar| scalar.update(&frame.geometry, time, everything))
    }

    fn update_lump(&self, lump: &mut Lump, time: f64) -> Result<()> {
        let boundary = lump.outlet_index().map(|index| self.space.outlets[index].boundary);
        match (&mut lump.role, &self.mean_flow) {
            (Role::Mean { target, .. }, Some(mean_flow)) => *target = mean_flow.targets(time)?[lump.slot],
            (Role::Outlet { circuit, rise, .. }, _) if circuit.time_constant > 0.0 => {
                let patch = self.space.patches.iter().position(|patch| Some(patch.boundary) == boundary);
                if let Some(given) = patch.and_then(|patch| self.conditions[patch].given_pressure()) {
                    *rise = given.eval_finite([0.0; 3], time)? - circuit.datum;
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// Whether a force or a given pressure acts, which the pressure may balance without any flow.
    pub fn is_loaded_by_pressure(&self) -> bool {
        let given =
            |condition: &Condition| condition.given_pressure().is_some_and(|given| given.as_constant() != Some(0.0));
        self.force.is_some()
            || !self.space.outlets.is_empty()
            || self.buoyant().next().is_some()
            || self.conditions.iter().any(given)
    }

    /// Whether steady equations may leave a mean open: the velocity's if no wall or inlet holds the fluid back, or
    /// that of an active scalar.
    pub fn may_drift(&self) -> bool {
        let space = &self.space;
        let kinds = space.batches().filter_map(|batch| space.kinds(batch)).flatten();
        space.world.sum([kinds.map(|kinds| kinds.fixed.sum()).sum()]) == [0.0]
            || self.active.iter().any(|&index| !self.scalars[index].is_anchored())
    }

    pub fn boundary_varies(&self) -> bool {
        let mut of_scalars = self.scalars.iter().flat_map(|scalar| &scalar.conditions);
        let mut of_mean = self.mean_flow.iter().flat_map(|mean_flow| &mean_flow.target);
        self.flow_boundary_varies()
            || of_mean.any(Formula::depends_on_time)
            || of_scalars.any(ScalarCondition::depends_on_time)
    }

    pub(super) fn flow_boundary_varies(&self) -> bool {
        self.conditions.iter().flat_map(Condition::formulas).any(Formula::depends_on_time)
    }

    fn balance(&self, frame: &Frame<D>, load: &mut Load<D>, balance: FluxBalance, time: f64) -> Result<()> {
        // Boundary values that pass through zero leave nothing but round-off to judge.
        const NEGLIGIBLE: f64 = 1e-13;
        if balance.net.abs() > NEGLIGIBLE {
            let share = balance.net.abs() / balance.scale;
            if share > LARGEST_IMBALANCE {
                return Err(Error::Input(format!(
                    "the domain is closed, but at t = {time} its boundary velocities give a net flux of {:.6e} (outward positive): \
                     balance them, or give one boundary type = \"outflow\"",
                    balance.net
                )));
            }
            self.imbalance.set(self.imbalance.get().max(share));
        }
        if balance.scale > 0.0 {
            load.rebalance(&frame.geometry, balance);
        }
        Ok(())
    }

    fn check_motion(&self, geometry: &Geometry<D>) -> Result<()> {
        let time = geometry.time;
        self.space.world.agree(geometry.collapsed(&self.rest.geometry).map_or(Ok(()), |place| {
            Err(Error::Inverted(format!(
                "at t = {time:.6} the mesh motion is about to invert the {} near {}: \
                 reduce the motion, or leave more room round the body",
                words(D).cell,
                show(place, D)
            )))
        }))
    }

    /// Refuses what would fail later on, going by a few times up to `end`.
    pub fn check_ahead(&self, end: f64) -> Result<()> {
        self.check_periodic_motion(end)?;
        self.check_later_inlets(end)
    }

    /// A motion must not pull the two sides of a periodic facet apart.
    fn check_periodic_motion(&self, end: f64) -> Result<()> {
        let Some(mover) = &self.mover else { return Ok(()) };
        let mut geometry = self.rest.geometry.clone();
        // Shares that are unlikely to be whole periods of the motion.
        [0.0, 0.137, 0.618, 1.0].into_iter().try_for_each(|share| {
            geometry.move_to(&mut mover.borrow_mut(), share * end);
            self.check_periodic_sides(&geometry)
        })
    }

    fn check_periodic_sides(&self, geometry: &Geometry<D>) -> Result<()> {
        let space = &self.space;
        let mismatches = geometry.mismatches();
        let mut sides = (0..space.cells.len()).flat_map(|cell| (0..D + 1).map(move |side| (cell, side)));
        let torn = sides.find(|&(cell, side)| {
            let (simplex, edges) =
                (&space.cells[cell].simplex, &mismatches[span((D + 1) * (cell / LANES) + side, D)][1..]);
            matches!(simplex.sides[side], Side::Interior { periodic: true, .. })
                && edges.iter().any(|edge| edge.norm()[cell % LANES] > 1e-6 * simplex.longest_edge())
        });
        space.world.agree(torn.map_or(Ok(()), |(cell, _)| {
            let (place, time) = (show(geometry.centre(cell / LANES, cell % LANES), D), geometry.time);
            Err(Error::Input(format!(
                "at t = {time} the periodic sides near {place} no longer match: make motion.displacement periodic too"
            )))
        }))
    }
}
