//! The variables' scales, which all come from one [`Probe`] of the Jacobian.
//!
//! A change of variables z = P v makes the curvature about the same in all directions, and leaves
//! constrained players alone. In v, [`Scales`] then gives each entry its own step.

mod change;
mod curvature;
mod entry_scales;
mod probe;
mod scales;
mod search;
mod simplex_steps;
mod unseen;
mod whitening;

pub(super) use entry_scales::EntryScales;
pub(crate) use probe::Probe;
pub(super) use scales::{Detail, Scales, not_finite};

use std::iter::once;
use std::ops::Range;

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use super::vector::{add_scaled, dot};
use crate::blocks::Blocks;
use crate::compute::update::Update;
use crate::error::Result;
use crate::operator::{Noise, Operator, State};
use crate::real::Real;

/// The share of the largest curvature that stands for one too small to measure.
const FAINT: f64 = 1e-6;

/// A factor I + Σ (gain − 1) u uᵀ of P, with `count` orthonormal u on some entries of z.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Stage {
    first: usize,
    entries: usize,
    count: usize,
}

impl Stage {
    /// Of each gain followed by its u.
    fn numbers(self) -> usize {
        self.count * (1 + self.entries)
    }
}

/// The numbers of a stage with these `gains` along the columns of `frame`.
fn stage_numbers<S: Real>(gains: impl Iterator<Item = f64>, frame: &DMatrix<f64>) -> Vec<S> {
    let rows = gains.zip(frame.column_iter());
    let numbers = rows.flat_map(|(gain, column)| once(gain).chain(column.into_iter().copied()));
    numbers.map(S::of).collect()
}

/// All that a checkpoint's header must say of a [`Preconditioner`]. By default P = I.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Shape {
    diagonal: usize,
    stages: Vec<Stage>,
    /// The calls of the operator that finding it took.
    pub evaluations: u64,
}

/// P is a diagonal times some stages, and the same on all nodes. It leaves a constrained player's
/// entries alone, so that the projection stays as it is.
#[derive(Default)]
pub(crate) struct Preconditioner<S> {
    pub shape: Shape,
    /// The diagonal, and then the stages.
    pub numbers: Vec<S>,
    coefficients: Vec<f64>,
    /// Where the operator is evaluated.
    point: Vec<S>,
}

impl<S: Real> Preconditioner<S> {
    /// The name of [`numbers`](Self::numbers) in a checkpoint.
    pub const FIELD: &str = "metric";

    /// One whose numbers are yet to be read.
    pub fn empty(shape: Shape) -> Self {
        let stages = shape.stages.iter().map(|stage| stage.numbers());
        Self {
            numbers: vec![S::zero(); shape.diagonal + stages.sum::<usize>()],
            shape,
            ..Self::default()
        }
    }

    pub fn is_identity(&self) -> bool {
        self.numbers.is_empty()
    }

    /// Each direction's gain precedes it in `numbers`.
    fn push(&mut self, block: Range<usize>, numbers: &[S]) {
        self.shape.stages.push(Stage {
            first: block.start,
            entries: block.len(),
            count: numbers.len() / (1 + block.len()),
        });
        self.numbers.extend_from_slice(numbers);
    }

    /// Removes the stages of the `block`, which must be the last ones.
    fn remove_stages(&mut self, block: &Range<usize>) {
        while let Some(stage) = self.shape.stages.pop_if(|stage| stage.first == block.start) {
            self.numbers.truncate(self.numbers.len() - stage.numbers());
        }
    }

    fn last_stage(&self) -> &[S] {
        let numbers = self.shape.stages.last().map_or(0, |stage| stage.numbers());
        &self.numbers[self.numbers.len() - numbers..]
    }

    /// Turns v into z.
    pub fn apply(&mut self, v: &mut [S]) {
        for index in (0..self.shape.stages.len()).rev() {
            self.stretch(index, v, |gain| gain);
        }
        self.scale(v, |value, factor| value * factor);
    }

    /// P times `columns`, whose rows are the `block`.
    fn times(&mut self, block: Range<usize>, mut columns: DMatrix<f64>) -> DMatrix<f64> {
        for column in columns.as_mut_slice().chunks_mut(block.len()) {
            let mut v = vec![S::zero(); block.start];
            v.extend(column.iter().map(|&value| S::of(value)));
            v.resize(self.shape.diagonal, S::zero());
            self.apply(&mut v);
            let pairs = column.iter_mut().zip(&v[block.clone()]);
            pairs.for_each(|(value, image)| *value = image.wide());
        }
        columns
    }

    /// Turns z into v.
    pub fn invert(&mut self, z: &mut [S]) {
        self.scale(z, |value, factor| value / factor);
        for index in 0..self.shape.stages.len() {
            self.stretch(index, z, f64::recip);
        }
    }

    /// Turns a gradient by z into one by v.
    fn transpose(&mut self, slope: &mut [S]) {
        self.scale(slope, |value, factor| value * factor);
        for index in 0..self.shape.stages.len() {
            self.stretch(index, slope, |gain| gain);
        }
    }

    fn scale(&self, values: &mut [S], rule: impl Fn(S, S) -> S) {
        let pairs = values.iter_mut().zip(&self.numbers[..self.shape.diagonal]);
        pairs.for_each(|(value, &factor)| *value = rule(*value, factor));
    }

    fn stretch(&mut self, index: usize, values: &mut [S], factor: fn(f64) -> f64) {
        let (stages, stage) = (&self.shape.stages, self.shape.stages[index]);
        let before: usize = stages[..index].iter().map(|stage| stage.numbers()).sum();
        let numbers = &self.numbers[self.shape.diagonal + before..][..stage.numbers()];
        let values = &mut values[stage.first..][..stage.entries];
        let (rows, coefficients) = (numbers.chunks(1 + stage.entries), &mut self.coefficients);
        coefficients.clear();
        for row in rows.clone() {
            coefficients.push((factor(row[0].wide()) - 1.0) * dot(&row[1..], values));
        }
        for (row, &coefficient) in rows.zip(&*coefficients) {
            add_scaled(values, coefficient, &row[1..]);
        }
    }

    /// `operator` as a function of v.
    pub fn around<'a>(&'a mut self, operator: &'a mut dyn Operator<S>) -> Preconditioned<'a, S> {
        Preconditioned { p: self, operator }
    }

    pub fn state<'a>(&'a mut self, state: &mut State<'a>) {
        if !self.is_identity() {
            state.slice(Self::FIELD, &mut self.numbers);
        }
    }
}

/// Pᵀ B_n(P v).
pub(crate) struct Preconditioned<'a, S> {
    p: &'a mut Preconditioner<S>,
    operator: &'a mut dyn Operator<S>,
}

impl<S: Real> Preconditioned<'_, S> {
    fn at(
        &mut self,
        v: &[S],
        out: &mut [S],
        evaluate: impl FnOnce(&mut dyn Operator<S>, &[S], &mut [S]) -> Result<()>,
    ) -> Result<()> {
        if self.p.is_identity() {
            return evaluate(self.operator, v, out);
        }
        let mut z = std::mem::take(&mut self.p.point);
        v.clone_into(&mut z);
        self.p.apply(&mut z);
        evaluate(self.operator, &z, out)?;
        self.p.transpose(out);
        self.p.point = z;
        Ok(())
    }
}

impl<S: Real> Operator<S> for Preconditioned<'_, S> {
    fn dimensions(&self) -> Blocks<usize> {
        self.operator.dimensions()
    }

    fn evaluate(&mut self, v: &[S], out: &mut [S]) -> Result<()> {
        self.at(v, out, |operator, z, out| operator.evaluate(z, out))
    }

    fn evaluate_exactly(&mut self, v: &[S], out: &mut [S]) -> Result<()> {
        self.at(v, out, |operator, z, out| operator.evaluate_exactly(z, out))
    }

    fn is_stochastic(&self) -> bool {
        self.operator.is_stochastic()
    }

    fn noise(&self) -> Noise {
        self.operator.noise()
    }

    fn is_whitened(&self) -> Blocks<bool> {
        let Blocks { x, y } = self.dimensions();
        let stages = || self.p.shape.stages.iter();
        let is_whole =
            |first, entries| stages().any(|one| (one.first, one.count) == (first, entries));
        // With few rows, other scales would move x out of their span.
        let is_fixed = self.operator.has_few_rows() && !self.p.is_identity();
        [is_whole(0, x) || is_fixed, is_whole(x, y)].into()
    }

    fn is_network(&self) -> bool {
        self.operator.is_network()
    }

    /// Only a convex-concave problem is preconditioned, and it stays convex-concave.
    fn weak_convexity(&self) -> Option<f64> {
        self.operator.weak_convexity()
    }

    fn descend(&mut self, v: &mut [S], scratch: &mut [S], mut update: Update<S>) -> Result<()> {
        if self.p.is_identity() {
            return self.operator.descend(v, scratch, update);
        }
        self.evaluate(v, scratch)?;
        update.apply(v, scratch);
        Ok(())
    }

    /// Only a network tracks its iterate, and it has no preconditioner.
    fn track(&mut self, z: &[S]) {
        self.operator.track(z);
    }
}
