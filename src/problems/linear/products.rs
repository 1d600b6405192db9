//! Sums of products of columns, and the combinations of the columns that are at right angles in them.

use nalgebra::DVectorView;

/// The upper triangle of a symmetric matrix, column by column.
pub(super) struct Products {
    pub entries: Vec<f64>,
    size: usize,
}

/// A vector by its non-zero entries.
pub(super) type Sparse = Vec<(usize, f64)>;

fn start(column: usize) -> usize {
    column * (column + 1) / 2
}

fn dot(short: &[f64], long: &[f64]) -> f64 {
    DVectorView::from(short).dot(&DVectorView::from(&long[..short.len()]))
}

/// `long` ← `long` + `factor` · `short`.
pub(super) fn add_scaled(long: &mut [f64], factor: f64, short: &[f64]) {
    (long.iter_mut().zip(short)).for_each(|(entry, other)| *entry += factor * other);
}

/// `dense` may end early, and is then zero.
pub(super) fn sparse_dot(dense: &[f64], sparse: &[(usize, f64)]) -> f64 {
    let terms = sparse
        .iter()
        .filter_map(|&(at, value)| Some(value * dense.get(at)?));
    terms.sum()
}

impl Products {
    pub fn zeros(size: usize) -> Self {
        Self {
            entries: vec![0.0; start(size)],
            size,
        }
    }

    /// Adds `factor` · v vᵀ for the ascending `v`, to the block at this `[row, column]`.
    pub fn add(&mut self, [top, left]: [usize; 2], factor: f64, v: &[(usize, f64)]) {
        let is_dense = v.last().is_some_and(|last| last.0 + 1 == v.len());
        for (place, &(column, value)) in v.iter().enumerate() {
            let (out, factor) = (
                &mut self.entries[start(left + column) + top..],
                factor * value,
            );
            let above = if top == left { &v[..=place] } else { v };
            match is_dense {
                true => (out.iter_mut().zip(above)).for_each(|(sum, it)| *sum += factor * it.1),
                false => above.iter().for_each(|&(row, it)| out[row] += factor * it),
            }
        }
    }

    pub fn square(&self, column: usize) -> f64 {
        self.entries[start(column) + column]
    }

    /// Gram and Schmidt's method. It passes over the columns that are not `wanted`. A column is
    /// strong if more than the `least` share of its square remains.
    pub fn orthogonalise(&self, least: f64, wanted: impl Fn(usize) -> bool) -> Orthogonal {
        let mut found = Orthogonal(Vec::new());
        for column in (0..self.size).filter(|&column| wanted(column)) {
            let (products, whole) = (&self.entries[start(column)..], self.square(column));
            let (mut weights, mut square) = (vec![0.0; column + 1], whole);
            weights[column] = 1.0;
            for earlier in found.strong() {
                let product = dot(&earlier.weights, products);
                add_scaled(&mut weights, -product / earlier.square, &earlier.weights);
                square -= product * product / earlier.square;
            }
            let is_strong = square > least * whole;
            let square = if is_strong { square } else { whole };
            found.0.push(Remainder {
                weights,
                square,
                is_strong,
            });
        }
        found
    }
}

/// What is left of a column after its regression on the strong ones before it.
pub(super) struct Remainder {
    /// Of those columns, and last a 1 for its own.
    pub weights: Vec<f64>,
    /// Its own if it is strong, and otherwise the whole column's.
    pub square: f64,
    is_strong: bool,
}

pub(super) struct Orthogonal(Vec<Remainder>);

impl Orthogonal {
    pub fn strong(&self) -> impl Iterator<Item = &Remainder> {
        self.0.iter().filter(|it| it.is_strong)
    }

    pub fn weak(&self) -> impl Iterator<Item = &Remainder> {
        self.0.iter().filter(|it| !it.is_strong)
    }

    /// vᵀ A⁻¹ v, for the products A of the strong columns.
    pub fn inverse_form(&self, v: &[(usize, f64)]) -> f64 {
        let parts = self
            .strong()
            .map(|it| sparse_dot(&it.weights, v).powi(2) / it.square);
        parts.sum()
    }

    /// Subtracts A⁻¹ `slope` from `point`, and gives that step's product with the slope.
    pub fn descend(&self, point: &mut [f64], slope: &[f64]) -> f64 {
        let step = |remainder: &Remainder| {
            let part = dot(&remainder.weights, slope);
            add_scaled(point, -part / remainder.square, &remainder.weights);
            part * part / remainder.square
        };
        self.strong().map(step).sum()
    }
}
