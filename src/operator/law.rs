//! A formula that uses the state of the flow: a viscosity, or a source.
//!
//! An iterate may take it out of its range. So an invalid value is replaced and noted, and ends the run only if the
//! state that it came from is kept.

use super::Instant;
use super::points::Placed;
use crate::case::Scalar;
use crate::error::{Error, Result};
use crate::formula::{Formula, SHEAR_RATE, Variable};
use crate::mesh::show;
use crate::simd::{LANES, Lane, Scratch, Vector};
use crate::space::{Flow, span};
use std::cell::RefCell;

pub struct Law {
    pub formula: Formula,
    /// Those that it uses, each with its name.
    pub scalars: Vec<(usize, String)>,
    /// The least valid value, and what stands in for one below that or not a number, and for an infinite one.
    least: f64,
    substitutes: [f64; 2],
    fault: RefCell<Option<String>>,
}

/// What a law reads at the points of one batch.
pub struct Inputs<'a, const D: usize> {
    law: &'a Law,
    placed: &'a Placed<'a, D>,
    time: f64,
    /// Each is empty if the law does not use it.
    positions: Scratch<Vector<D>>,
    shear_rates: &'a [Lane],
    scalars: Scratch<Lane>,
}

impl Law {
    pub fn new(formula: &Formula, scalars: &[Scalar], least: f64, substitutes: [f64; 2]) -> Self {
        let scalars = formula.scalars().into_iter().map(|index| (index, scalars[index].name.clone())).collect();
        Self { formula: formula.clone(), scalars, least, substitutes, fault: RefCell::default() }
    }

    /// Comes before it is evaluated on another state.
    pub fn forget_fault(&self) {
        self.fault.take();
    }

    /// Of this rank.
    pub fn check(&self) -> Result<()> {
        self.fault.borrow().clone().map_or(Ok(()), |fault| Err(Error::Run(fault)))
    }

    pub fn inputs<'a, const D: usize>(
        &'a self,
        placed: &'a Placed<D>,
        (instant, flow): (&Instant<D>, &Flow<D>),
        shear_rates: &'a [Lane],
    ) -> Inputs<'a, D> {
        let (count, len) = (placed.points.len(), placed.geometry.space.element.velocity_len());
        let mut scalars = Scratch::<Lane>::new(self.scalars.len() * count);
        for (values, &(index, _)) in scalars.chunks_mut(count).zip(&self.scalars) {
            placed.evaluate(&flow.scalar(index)[span(placed.batch, len)], values);
            values.iter_mut().for_each(|value| *value += Lane::splat(instant.load.level.scalar(index)));
        }
        let positions = if self.formula.depends_on_position() { placed.positions() } else { Scratch::new(0) };
        Inputs { law: self, placed, time: instant.time, positions, shear_rates, scalars }
    }
}

impl<const D: usize> Inputs<'_, D> {
    fn read(&self, point: usize, variable: Variable) -> [f64; LANES] {
        match variable {
            Variable::Axis(axis) => self.positions[point][axis].0,
            Variable::Time => [self.time; LANES],
            Variable::ShearRate => self.shear_rates[point].0,
            Variable::Scalar(index) => {
                let position = self.law.scalars.partition_point(|&(own, _)| own < index);
                self.scalars[position * self.placed.points.len() + point].0
            }
        }
    }

    /// At each point. The law holds where `mask` is 1, and any other lane gets the first substitute.
    pub fn values(&self, mask: Lane) -> Scratch<Lane> {
        let (law, mut values) = (self.law, Scratch::<Lane>::new(self.placed.points.len()));
        for (point, value) in values.iter_mut().enumerate() {
            *value = Lane(law.formula.values(|variable| self.read(point, variable)));
            for lane in 0..LANES {
                if mask[lane] == 0.0 {
                    value[lane] = law.substitutes[0];
                } else if !(law.least..f64::INFINITY).contains(&value[lane]) {
                    self.note_fault(point, lane, value[lane]);
                    value[lane] = law.substitutes[usize::from(value[lane] == f64::INFINITY)];
                }
            }
        }
        values
    }

    /// Its derivatives there, which are zero wherever they mean nothing.
    pub fn slopes(&self, along: Variable, mask: Lane, slopes: &mut [Lane]) {
        for (point, slope) in slopes.iter_mut().enumerate() {
            let raw = self.law.formula.slopes(along, |variable| self.read(point, variable));
            *slope = Lane(raw.map(|slope| if slope.is_finite() { slope } else { 0.0 })) * mask;
        }
    }

    #[cold]
    fn note_fault(&self, point: usize, lane: usize, value: f64) {
        let (Law { formula, scalars, fault, .. }, time) = (self.law, self.time);
        if fault.borrow().is_some() {
            return;
        }
        let of_scalars = scalars.iter().map(|(index, name)| (name.as_str(), Variable::Scalar(*index)));
        let used = [(SHEAR_RATE, Variable::ShearRate)].into_iter().filter(|&(_, own)| formula.depends_on(own));
        let state: Vec<_> =
            used.chain(of_scalars).map(|(name, variable)| (name, self.read(point, variable)[lane])).collect();
        // A flow that has blown up is no fault of the law.
        if state.iter().any(|(_, value)| !value.is_finite()) {
            return;
        }
        let hint = match state.first() {
            Some((name, 0.0)) if *name == SHEAR_RATE => "; bound it for a fluid at rest, as in max(shear_rate, 1e-6)",
            _ => "; bound it with min or max",
        };
        let what = if value.is_finite() { "negative" } else { "not finite" };
        let state: String = state.iter().map(|(name, value)| format!(", {name} = {value:.6e}")).collect();
        let place = show(self.placed.positions()[point].get(lane), D);
        fault.replace(Some(format!(
            "{} is {what} ({value:.6e}) at {place}, t = {time:.6}{state}{hint}",
            formula.origin()
        )));
    }
}
