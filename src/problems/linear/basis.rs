//! Columns that span the same fits as the table's, but are far from collinear.
//!
//! Sums of products keep only half the digits of the data, which is too few to tell year³ from a
//! combination of 1, year and year². So a column that the earlier ones nearly determine gives way to
//! its residual, which is taken row by row. What is left of a truly collinear column is rounding.

use super::products::{Orthogonal, Products, Sparse, add_scaled, sparse_dot};
use crate::data::Table;
use crate::error::Result;
use crate::network::Team;
use crate::problems::samples::{Row, rows};

/// A column gives way if less than this share of its square is its own.
const WEAK: f64 = 1e-5;
/// A residual is rounding if it is smaller than its terms by this much.
const ROUNDING: f64 = 1e-14;
/// Each pass over the rows gains five digits or more.
const MOST_PASSES: usize = 6;

#[derive(Clone)]
enum Column {
    Given,
    /// The reference of a column of categories, which the intercept stands for.
    Skipped,
    /// These weights of the given columns, the last of which is a 1 for its own.
    Residual(Vec<f64>),
    /// The same where they give each row 0, but for a rounding of this size.
    Collinear(Vec<f64>, f64),
}

/// Its first column is the intercept, and the features follow.
pub(super) struct Basis {
    columns: Vec<Column>,
    /// The ascending places of those that are or were residuals, which spares each row a search.
    replaced: Vec<usize>,
}

impl Basis {
    /// For all nodes' rows, of which this node's `table` has each with this `weight`. It comes with
    /// the products of its columns, unless those overflow. All nodes call this together.
    pub fn of(
        table: &Table,
        skipped: &[usize],
        weight: f64,
        team: &mut Team,
    ) -> Result<Option<(Self, Orthogonal)>> {
        let mut basis = Self {
            columns: vec![Column::Given; table.features + 1],
            replaced: Vec::new(),
        };
        (skipped.iter()).for_each(|feature| basis.columns[feature + 1] = Column::Skipped);
        let mut sizes = Vec::new();
        for pass in 1.. {
            let (mut products, mut scratch) = (Products::zeros(basis.width()), Default::default());
            rows(table)
                .for_each(|row| products.add([0, 0], weight, basis.entries(row, &mut scratch)));
            team.sum(&mut products.entries)?;
            if !products.entries.iter().all(|it| it.is_finite()) {
                break;
            }
            let size = |column| products.square(column).sqrt();
            sizes.extend((sizes.len()..basis.width()).map(size));
            for column in 0..basis.width() {
                basis.drop_if_rounding(column, size(column), &sizes);
            }
            let found = products.orthogonalise(WEAK, |column| basis.has(column));
            let weak = Vec::from_iter(found.weak().map(|it| basis.in_given(&it.weights)));
            if weak.is_empty() {
                return Ok(Some((basis, found)));
            } else if pass == MOST_PASSES {
                break;
            }
            for weights in weak {
                let column = weights.len() - 1;
                basis.columns[column] = Column::Residual(weights);
            }
            let is_replaced = |&at: &usize| matches!(basis.columns[at], Column::Residual(_));
            basis.replaced = (0..basis.width()).filter(is_replaced).collect();
        }
        Ok(None)
    }

    pub fn width(&self) -> usize {
        self.columns.len()
    }

    /// Whether the `column` is part of it.
    pub fn has(&self, column: usize) -> bool {
        matches!(self.columns[column], Column::Given | Column::Residual(_))
    }

    /// `sizes` are those of the given columns.
    fn drop_if_rounding(&mut self, column: usize, size: f64, sizes: &[f64]) {
        let weights = match &self.columns[column] {
            Column::Given if size == 0.0 => {
                Vec::from_iter((0..=column).map(|at| f64::from(at == column)))
            }
            Column::Residual(weights) => weights.clone(),
            _ => return,
        };
        let terms = weights
            .iter()
            .zip(sizes)
            .map(|(weight, size)| weight.abs() * size);
        let rounding = ROUNDING * terms.sum::<f64>();
        if size <= rounding {
            self.columns[column] = Column::Collinear(weights, rounding);
        }
    }

    fn residuals(&self) -> impl DoubleEndedIterator<Item = &[f64]> {
        self.replaced
            .iter()
            .filter_map(|&at| match &self.columns[at] {
                Column::Residual(weights) => Some(&weights[..]),
                _ => None,
            })
    }

    /// The weights of the given columns that score as these `weights` of its own do.
    fn in_given(&self, weights: &[f64]) -> Vec<f64> {
        let mut given = weights.to_vec();
        for residual in self.residuals().filter(|it| it.len() <= weights.len()) {
            let column = residual.len() - 1;
            add_scaled(&mut given, weights[column], &residual[..column]);
        }
        given
    }

    /// The non-zero entries of the `row` in its columns, in ascending order.
    pub fn entries<'a>(&self, row: Row, [given, own]: &'a mut [Sparse; 2]) -> &'a [(usize, f64)] {
        given.clear();
        given.push((0, 1.0));
        given.extend(row.entries().map(|(feature, value)| (feature + 1, value)));
        self.convert(given, own);
        own
    }

    /// Gives `own` a row's or a contrast's ascending entries in its columns, for those in the `given`.
    pub fn convert(&self, given: &[(usize, f64)], own: &mut Sparse) {
        own.clear();
        own.extend(
            given
                .iter()
                .filter(|it| matches!(self.columns[it.0], Column::Given)),
        );
        let kept = own.len();
        own.extend(
            self.residuals()
                .map(|it| (it.len() - 1, sparse_dot(it, given))),
        );
        if own.len() > kept {
            own.sort_by_key(|entry| entry.0);
        }
    }

    /// Whether the rows determine the `given` contrast, whose variance for one row would be this.
    pub fn determines(&self, given: &[(usize, f64)], variance: f64) -> bool {
        self.columns.iter().all(|column| match column {
            // So much rounding in the rows can shift the weights by one standard error.
            Column::Collinear(weights, rounding) => {
                sparse_dot(weights, given).abs() <= 10.0 * rounding * variance.sqrt()
            }
            _ => true,
        })
    }

    /// The `table` with the residuals in the place of their features, if there are any.
    pub fn rebased(&self, table: &Table) -> Option<Table> {
        self.residuals().next()?;
        let mut scratch = Default::default();
        Some(table.changed(|row, entries| {
            let row = Row::of(table, row);
            entries.extend(
                self.entries(row, &mut scratch)[1..]
                    .iter()
                    .map(|&(at, it)| (at - 1, it)),
            );
            entries.extend(row.entries().filter(|it| !self.has(it.0 + 1)));
            entries.sort_by_key(|entry| entry.0);
        }))
    }

    /// Turns one score's weights for the [`rebased`](Self::rebased) table into those for the given one.
    /// Both end in the intercept.
    pub fn restore(&self, block: &mut [f64]) {
        block.rotate_right(1);
        let given = self.in_given(block);
        block.copy_from_slice(&given);
        block.rotate_left(1);
    }

    /// The inverse of [`restore`](Self::restore).
    pub fn rebase(&self, block: &mut [f64]) {
        block.rotate_right(1);
        for residual in self.residuals().rev() {
            let column = residual.len() - 1;
            let weight = block[column];
            add_scaled(block, -weight, &residual[..column]);
        }
        block.rotate_left(1);
    }
}
