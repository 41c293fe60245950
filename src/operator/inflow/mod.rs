//! Inlets by flow rate. The velocity is along the normal, and is the flow rate times the steady profile, plus what each of
//! its harmonics changes of that. Those changes carry nothing, so the flow rate is exact at any time, as in a ramp.

mod face;
mod shapes;

use crate::case::{Case, Condition, Profile, Scalar};
use crate::error::{Error, Result};
use crate::formula::{Formula, Variable};
use crate::mesh::{angle, show};
use crate::simd::LANES;
use crate::space::Geometry;
use face::Face;
use faer::{Mat, c64};
use shapes::Shapes;
use std::cell::RefCell;
use std::collections::HashMap;
use std::f64::consts::TAU;

/// How far the normals of a plane inlet may turn, in radians. A scan's caps are not exactly plane.
const PLANE: f64 = 0.05;
/// Of Womersley's profile, and the samples of a period that they are found from.
const SHAPES: usize = 64;
const HARMONICS: usize = 64;
const SAMPLES: usize = 1024;

pub struct Inflow {
    rate: Formula,
    /// By this rank's cell and side: each shape's flux at each point, weighted by the side's size.
    fluxes: HashMap<(usize, usize), Mat<f64>>,
    /// How much of the first shape a unit flow rate has.
    steady: f64,
    /// The angular frequency of each, and what it adds of each shape.
    harmonics: Vec<(f64, Vec<c64>)>,
    /// Of each shape at the latest time.
    amounts: RefCell<Vec<f64>>,
}

impl Inflow {
    /// `None` unless this boundary of the case is one. `conditions` has one for each patch, and `scalars` are about their
    /// levels. It is collective.
    pub fn new<const D: usize>(
        geometry: &Geometry<D>,
        case: &Case,
        (conditions, scalars): (&[Condition], &[Scalar]),
        boundary: usize,
    ) -> Result<Option<Self>> {
        let Condition::Inflow(rate, profile) = &case.boundaries[boundary].condition else { return Ok(None) };
        let (space, face) = (&geometry.space, Face::new(geometry, conditions, boundary));
        let Some(first) = face.facets.first() else { return Ok(None) };
        let refuse = |cause: String| Error::Input(format!("{}: {cause}; or set profile = \"flat\"", rate.origin()));
        if let Some(bent) =
            face.facets.iter().find(|facet| *profile != Profile::Flat && angle(facet.normal, first.normal) > PLANE)
        {
            let [here, there] = [first, bent].map(|facet| show(facet.nodes[0], D));
            return Err(refuse(format!(
                "the inlet is not plane, as at {here} and {there}: give each plane part its own table"
            )));
        }
        let most = if let Profile::Womersley { .. } = profile { SHAPES } else { 1 };
        let shapes = (*profile != Profile::Flat && face.has_rim()).then(|| Shapes::new(&face, most));
        let shapes = shapes
            .map(|shapes| {
                shapes.ok_or_else(|| refuse("the walls leave part of the inlet without a profile: refine it".into()))
            })
            .transpose()?;
        let fluxes_of = |index: usize| {
            let unknowns = &face.unknowns[crate::space::span(index, face.values.ncols())];
            let nodal = match &shapes {
                Some(Shapes { nodal, .. }) => Mat::from_fn(unknowns.len(), nodal.ncols(), |node, shape| {
                    unknowns[node].map_or(0.0, |row| nodal[(row, shape)])
                }),
                None => Mat::ones(unknowns.len(), 1),
            };
            let sizes: Vec<f64> =
                (0..face.values.nrows()).map(|point| face.metric(&face.facets[index], point).0).collect();
            crate::element::weighted((&face.values * nodal).as_ref(), &sizes)
        };
        let own = space.boundary_sides.iter().filter_map(|side| {
            let cell = side.batch * LANES + side.lane;
            let index =
                face.facets.binary_search_by_key(&(space.cells[cell].id, side.side), |facet| facet.place).ok()?;
            Some(((cell, side.side), fluxes_of(index)))
        });
        let harmonics = match (&shapes, *profile) {
            (Some(shapes), Profile::Womersley { period }) => harmonics(case, scalars, rate, period, (&face, shapes))?,
            _ => Vec::new(),
        };
        Ok(Some(Self {
            rate: rate.clone(),
            fluxes: own.collect(),
            steady: shapes.as_ref().map_or_else(|| face.area(), |shapes| shapes.rates[0]).recip(),
            harmonics,
            amounts: RefCell::new(vec![0.0; shapes.map_or(1, |shapes| shapes.nodal.ncols())]),
        }))
    }

    pub fn set_time(&self, time: f64) -> Result<()> {
        let amounts = &mut *self.amounts.borrow_mut();
        amounts.fill(0.0);
        amounts[0] = self.steady * self.rate.eval_finite([0.0; 3], time)?;
        for (frequency, changes) in &self.harmonics {
            let turn = c64::new((frequency * time).cos(), (frequency * time).sin());
            amounts.iter_mut().zip(changes).for_each(|(amount, change)| *amount += (change * turn).re);
        }
        Ok(())
    }

    /// Into the fluid at that time, at a point of one of this rank's sides; weighted by the side's size.
    pub fn flux(&self, place: (usize, usize), point: usize) -> f64 {
        self.fluxes[&place].row(point).iter().zip(&*self.amounts.borrow()).map(|(flux, amount)| flux * amount).sum()
    }
}

/// Of the run's last period, by which any ramp should be over. A viscosity that varies is taken at the inlet's root mean
/// square shear rate, had it the steady profile.
fn harmonics(
    case: &Case,
    scalars: &[Scalar],
    rate: &Formula,
    period: f64,
    (face, shapes): (&Face, &Shapes),
) -> Result<Vec<(f64, Vec<c64>)>> {
    let start = case.time.map_or(0.0, |time| (time.end - period).max(0.0));
    let times = (0..SAMPLES).map(|sample| start + period * (sample as f64 + 0.5) / SAMPLES as f64);
    let samples: Vec<(f64, f64)> =
        times.map(|time| Ok((time, rate.eval_finite([0.0; 3], time)?))).collect::<Result<_>>()?;
    let square = samples.iter().map(|(_, rate)| rate * rate).sum::<f64>() / SAMPLES as f64;
    let (place, shear_rate) = (face.facets[0].nodes[0], (square * shapes.dissipation() / face.area()).sqrt());
    let state = |variable| if let Variable::Scalar(index) = variable { scalars[index].level } else { shear_rate };
    let viscosity = case.fluid.viscosity.frozen(state).eval(place, start);
    if !(viscosity > 0.0 && viscosity.is_finite()) {
        let origin = case.fluid.viscosity.origin();
        return Err(Error::Input(format!(
            "{origin}: Womersley's profile needs it positive, but it is {viscosity} at the inlet"
        )));
    }
    let harmonic = |number: usize| {
        let frequency = TAU * number as f64 / period;
        let terms =
            samples.iter().map(|(time, rate)| c64::new((frequency * time).cos(), -(frequency * time).sin()) * rate);
        let (amplitude, mut changes) =
            (terms.sum::<c64>() * (2.0 / SAMPLES as f64), shapes.response(frequency / viscosity));
        changes[0] -= shapes.rates[0].recip();
        (frequency, changes.into_iter().map(|change| change * amplitude).collect())
    };
    Ok((1..=HARMONICS).map(harmonic).collect())
}
