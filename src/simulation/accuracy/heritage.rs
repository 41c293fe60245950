//! Carries a flow to the next round: another degree, other cells, and other ranks.

use crate::element::{Element, Reference, barycentric, opposite, to_sub, weighted};
use crate::mesh::{Corner, Descent, Few};
use crate::operator::{Instant, Problem};
use crate::output::{Shuffle, unbatch};
use crate::simd::{LANES, Lane, Vector};
use crate::space::{Flow, span};
use faer::{Mat, MatRef};
use std::collections::HashMap;

pub struct Heritage {
    element: Element,
    /// For each of this rank's cells: its corners in its parent, and that one's row. A row has each component of the
    /// velocity, each scalar, and then the pressure.
    corners: Vec<Few<Corner>>,
    rows: Vec<f64>,
    levels: Vec<f64>,
    lumped: Vec<Lane>,
    capacitors: Vec<Lane>,
}

impl Heritage {
    /// For the cells of these descents. It is collective.
    pub fn new<const D: usize>(problem: &Problem<D>, flow: &Flow<D>, descents: Vec<Descent>) -> Self {
        let (space, len) = (&problem.space, problem.space.element.velocity_len());
        let row = |batch: usize| {
            let velocity = &flow.velocity()[span(batch, len)];
            let mut row: Vec<Lane> = (0..D).flat_map(|axis| velocity.iter().map(move |value| value[axis])).collect();
            (0..space.scalars).for_each(|index| row.extend(&flow.scalar(index)[span(batch, len)]));
            row.extend(&flow.pressure()[span(batch, space.element.modes)]);
            row
        };
        let (shuffle, width) = (Shuffle::new(space), (D + space.scalars) * len + space.element.modes);
        let stored = shuffle.to_stored(unbatch(space, row), width);
        let parents = descents.iter().map(|descent| (shuffle.holder(descent.parent), descent.parent));
        let answer = |parent: usize| stored[span(parent - shuffle.block.start, width)].to_vec();
        Self {
            element: space.element.clone(),
            rows: space.world.ask(parents.collect(), width, answer),
            corners: descents.into_iter().map(|descent| descent.corners).collect(),
            levels: problem.scalars.iter().map(|scalar| scalar.level).collect(),
            lumped: flow.lumped().to_vec(),
            capacitors: flow.capacitors().to_vec(),
        }
    }

    /// Its projection on each sub-cell, which is not yet divergence-free.
    pub fn flow<const D: usize>(self, instant: &Instant<D>) -> Flow<D> {
        let space = &instant.frame.geometry.space;
        let (old, new, mut flow) = (&self.element, &space.element, Flow::new(space));
        let (fields, mut known) = (D + space.scalars, HashMap::new());
        let width = fields * old.velocity_len() + old.modes;
        for (cell, (corners, row)) in self.corners.into_iter().zip(self.rows.chunks(width)).enumerate() {
            let [of_fields, of_pressure] = known
                .entry(corners.clone())
                .or_insert_with(|| projections([old, new], &Descent { parent: 0, corners }))
                .each_ref();
            let (values, pressure) = row.split_at(fields * old.velocity_len());
            let values = of_fields * MatRef::from_column_major_slice(values, old.velocity_len(), fields);
            let pressure = of_pressure * MatRef::from_column_major_slice(pressure, old.modes, 1);
            let (batch, lane) = (cell / LANES, cell % LANES);
            for (mode, index) in span(batch, new.velocity_len()).enumerate() {
                (0..D).for_each(|axis| flow.parts().velocity[index][axis][lane] = values[(mode, axis)]);
                (0..space.scalars).for_each(|own| flow.scalar_mut(own).0.values[index][lane] = values[(mode, D + own)]);
            }
            for (mode, index) in span(batch, new.modes).enumerate() {
                flow.parts().pressure[index][lane] = pressure[(mode, 0)];
            }
        }
        space.average_facets::<Vector<D>>(flow.parts().velocity);
        for (index, level) in self.levels.into_iter().enumerate() {
            let values = flow.scalar_mut(index).0.values;
            space.average_facets(values);
            instant.frame.mass.shift(values, level - instant.load.level.scalar(index));
            instant.measure_scalar(index, &mut flow);
        }
        flow.lumped_mut().copy_from_slice(&self.lumped);
        flow.capacitors_mut().copy_from_slice(&self.capacitors);
        instant.measure(&mut flow);
        flow
    }
}

/// From a parent's coefficients to a child's: those of a field on the sub-cells, and those of the pressure.
fn projections([old, new]: [&Element; 2], descent: &Descent) -> [Mat<f64>; 2] {
    let (dimension, rule) = (new.dimension, new.rule(old.degree + new.degree));
    let mut of_fields = Mat::zeros(new.velocity_len(), old.velocity_len());
    for side in 0..new.sides {
        let points: Vec<Reference> =
            new.in_sub(side, &rule.points).into_iter().map(|at| descent.in_parent(at)).collect();
        // A point is in the sub-cell of the side that it is nearest to.
        let host = |point: Reference| {
            let height = |side: usize| barycentric(point)[opposite(dimension, side)];
            (0..old.sides).min_by(|&a, &b| height(a).total_cmp(&height(b))).expect("there are sides")
        };
        let hosts: Vec<usize> = points.iter().copied().map(host).collect();
        let inside: Vec<_> = points.iter().zip(&hosts).map(|(&point, &host)| to_sub(dimension, host, point)).collect();
        let basis = old.dual_basis(&inside).values;
        let values = Mat::from_fn(points.len(), old.velocity_len(), |point, column| {
            if column / old.modes == hosts[point] { basis[(point, column % old.modes)] } else { 0.0 }
        });
        of_fields
            .as_mut()
            .subrows_mut(side * new.modes, new.modes)
            .copy_from(new.dual_projection(&rule, values.as_ref()));
    }
    let points: Vec<_> = rule.points.iter().map(|&at| descent.in_parent(at)).collect();
    let tests = weighted(new.modal_basis(new.degree, &rule.points).values.as_ref(), &rule.weights);
    [of_fields, tests.transpose() * old.modal_basis(old.degree, &points).values]
}
