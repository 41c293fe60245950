//! Universal integrals of products of the bases, from which convection's cell matrices are put together.

use super::reconstruction::raviart_thomas;
use crate::element::{Element, weighted};
use crate::simd::Tensor;
use faer::Mat;

/// On the sides of a cell.
pub struct SideProducts {
    /// From a coefficient at the side rule's points to its integral with each pair of side functions.
    pub pairs: Tensor,
    /// From products with one side's functions to those with the cell's modes.
    pub to_modes: Vec<Tensor>,
}

impl SideProducts {
    pub fn new(element: &Element) -> Self {
        let (count, weights) = (element.side_modes, &element.side_rule.weights);
        let (values, traces) = (element.side_values(element.degree), element.traces(element.degree, element.degree));
        let product = |pair: usize, q: usize| weights[q] * values[(q, pair / count)] * values[(q, pair % count)];
        Self {
            pairs: Mat::from_fn(count * count, weights.len(), product).into(),
            to_modes: (0..element.sides).map(|side| traces.subrows(side * count, count).transpose().into()).collect(),
        }
    }
}

/// Of `(b . grad u, w)`, with a row for each mode and component of the wind `b`, and within that for each mode of the
/// test function.
pub struct WindProducts {
    /// From the modes of `u`.
    pub carrying: Tensor,
    /// The transposed form, from the top modes of `w`.
    pub transposed: Tensor,
    /// From products with the wind's top modes to those with the moments.
    pub to_moments: Tensor,
}

impl WindProducts {
    pub fn new(element: &Element) -> Self {
        let Element { dimension, degree, modes, inner_modes, side_modes, .. } = *element;
        let rule = element.rule(3 * degree - 1);
        let table = element.modal_basis(degree, &rule.points);
        let tested = weighted(table.values.as_ref(), &rule.weights);
        let form = |wind: usize| {
            tested.transpose()
                * weighted(table.slopes[wind % dimension].as_ref(), table.values.col_as_slice(wind / dimension))
        };
        let forms: Vec<_> = (0..dimension * modes).map(form).collect();
        let rows = forms.len() * modes;
        Self {
            carrying: Mat::from_fn(rows, modes, |row, mode| forms[row / modes][(row % modes, mode)]).into(),
            transposed: Mat::from_fn(rows, side_modes, |row, top| forms[row / modes][(inner_modes + top, row % modes)])
                .into(),
            to_moments: raviart_thomas(element)
                .subrows(dimension * inner_modes, dimension * side_modes)
                .transpose()
                .into(),
        }
    }
}
