//! The weights' gradient: Σ over samples and positions of coarse[row] · fine[tap's, channel].
//!
//! A task owns some rows of one strip. It transposes that strip's inputs a cacheful at a time,
//! and hands each finished tile to the parameters while it is in the first-level cache. For a
//! linear layer it may find the strip's [gradient at the input](super::joint) on the way.

use std::array::from_fn;
use std::ops::Range;

use super::geometry::Geometry;
use super::joint::InputGradient;
use super::transfer::{Target, pairs_channels, pairs_samples};
use crate::nn::engine::SCRATCH;
use crate::nn::kernels::{Ahead, Kernels, Pairing, Product, STREAMS, Segment, Start, TILE_ROWS};
use crate::nn::layers::Pass;
use crate::nn::layout::{Batch, LANES, PANEL};
use crate::nn::parameters::Parameters;

/// The panels, at one position each, that are transposed and summed in one sweep.
const SWEEP: usize = STREAMS;
const TRANSPOSED: usize = SWEEP * PANEL * PANEL;
/// The rows in a task: as many as the rest of the scratch holds sums for.
const TASK_ROWS: usize = (SCRATCH - TRANSPOSED) / PANEL;
/// The rows that are finished together.
const FINISHED_ROWS: usize = 2 * TILE_ROWS;
/// How far ahead of them the update's memory is fetched.
const FETCHED_ROWS: usize = 3 * FINISHED_ROWS;
/// The rows whose part of the input's gradient is found together.
const JOINT_ROWS: usize = 12 * FINISHED_ROWS;

static PADDING: [f32; PANEL] = [0.0; PANEL];
static ONES: [f32; PANEL] = [1.0; PANEL];

#[derive(Clone, Copy)]
pub(super) struct WeightGradient<'a> {
    pub geometry: Geometry,
    pub strips: &'a [Range<usize>],
    pub fine: &'a [f32],
    pub coarse: &'a [f32],
    pub parameters: &'a Parameters<'a>,
    /// Whether a spare column of ones sums the coarse side too, which is the biases' gradient.
    pub with_bias: bool,
}

/// Whether a task can take all rows of a linear layer's strip: no sums wait for a later sweep, and
/// there are strips for all threads.
pub(super) fn can_join(strips: &[Range<usize>], pass: &Pass) -> bool {
    pass.batch.panels() <= SWEEP && strips.len() >= 2 * pass.engine.workers.threads()
}

impl WeightGradient<'_> {
    /// Also overwrites `input_gradient`, which is only for a layer that [`can_join`].
    pub fn run(self, pass: &mut Pass, input_gradient: Option<&mut [f32]>) {
        let (batch, weights, geometry) = (pass.batch, pass.weights, self.geometry);
        let (workers, [for_coarse, for_source]) = pass.engine.parts();
        let for_coarse = for_coarse.filter(|_| pairs_samples(batch.width));
        // For a single strip, a pass of its own to round the operand would not pay.
        let is_single = self.strips.len() == 1;
        let rounds_coarse = is_single && for_coarse.is_some() && geometry.rows() <= PANEL;
        let buffer = for_coarse.filter(|_| !is_single);
        let (coarse, kernels) = workers.operand(self.coarse, Pairing::Neighbours, buffer);
        let kernels = match rounds_coarse {
            true => Kernels::bf16(workers.isa),
            false => kernels,
        };
        let mut task = Task {
            job: WeightGradient { coarse, ..self },
            input_gradient: None,
            batch,
            weights,
            kernels,
            rounds_coarse,
            rows: 0..geometry.rows(),
            columns: 0..0,
        };
        task.input_gradient = input_gradient.map(|values| {
            let width = batch.width;
            let target = Target::new(values, geometry.fine, width);
            let source = &self.coarse[..target.panels * geometry.coarse.size() * width];
            let buffer = for_source.filter(|_| pairs_channels(geometry.coarse, geometry.fine));
            let (source, kernels) = workers.operand(source, Pairing::Rows(width), buffer);
            InputGradient {
                geometry,
                kernels,
                source,
                target,
                width,
            }
        });
        let rows = geometry.rows();
        // Each block of rows repeats the transposing, so there are no more than needed.
        let wanted = match task.input_gradient {
            Some(_) => 1,
            None => (workers.threads().div_ceil(self.strips.len())).max(rows.div_ceil(TASK_ROWS)),
        };
        let block_rows = rows.div_ceil(wanted).max(TILE_ROWS);
        let blocks = rows.div_ceil(block_rows);
        workers.for_each(
            self.strips.len() * blocks,
            #[inline(always)]
            |index, scratch| {
                let first = index % blocks * block_rows;
                let task = Task {
                    rows: first..rows.min(first + block_rows),
                    columns: self.strips[index / blocks].clone(),
                    ..task
                };
                task.run(scratch);
            },
        );
    }
}

struct Task<'a> {
    job: WeightGradient<'a>,
    input_gradient: Option<InputGradient<'a>>,
    batch: Batch,
    weights: &'a [f32],
    kernels: Kernels,
    /// Whether the task itself rounds the coarse side to bf16, a sweep at a time.
    rounds_coarse: bool,
    rows: Range<usize>,
    columns: Range<usize>,
}

impl Task<'_> {
    #[inline(always)]
    fn run(&self, scratch: &mut [f32]) {
        let (transposed, rest) = scratch.split_at_mut(TRANSPOSED);
        let (rounded, sums) = rest.split_at_mut(usize::from(self.rounds_coarse) * TRANSPOSED);
        let (width, depth) = (self.width(), self.kernels.words(self.batch.width));
        let Geometry { coarse, .. } = self.job.geometry;
        let mut segments = [Segment::default(); SWEEP];
        let (mut pending, mut start) = (0, Start::Zero);
        for place in 0..self.batch.panels() * coarse.positions() {
            if pending == SWEEP {
                let (operands, ahead) = ([&*rounded, transposed], self.next_inputs(place));
                let product = self.product(operands, &segments, start, self.rows.start, ahead);
                product.write(self.kernels, &mut sums[..self.rows.len() * width]);
                (pending, start) = (0, Start::Keep);
            }
            let b = pending * depth * width;
            if self.transpose(place, &mut transposed[b..]) {
                let mut a = place * coarse.channels * depth;
                if self.rounds_coarse {
                    let (first, words) = (self.rows.start * depth, self.rows.len() * depth);
                    let values = &self.job.coarse[2 * (a + first)..][..2 * words];
                    a = pending * coarse.channels * depth;
                    let rounded = &mut rounded[a + first..][..words];
                    self.kernels.round(values, Pairing::Neighbours, rounded);
                }
                segments[pending] = Segment::of_rows(a, b, depth);
                pending += 1;
            }
        }
        self.finish_rows([rounded, transposed], &segments[..pending], start, sums);
    }

    /// Adds the last sweep to each tile, and hands it over.
    #[inline(always)]
    fn finish_rows(
        &self,
        operands: [&[f32]; 2],
        segments: &[Segment],
        start: Start,
        sums: &mut [f32],
    ) {
        let (width, columns) = (self.width(), self.columns.len());
        // The products fetch the update's memory, each in proportion to the terms that it sums.
        let (lead, input_terms) = match self.input_gradient {
            Some(input) => (JOINT_ROWS, input.target.panels * columns),
            None => (FETCHED_ROWS, 0),
        };
        let terms = input_terms + self.batch.lanes();
        let mut fetched = self.offset(self.rows.start + lead);
        let mut ahead = |length: usize| {
            fetched += length;
            let starts = self.job.parameters.streams(fetched - length);
            Ahead { starts, length }
        };
        for row in self.rows.clone().step_by(FINISHED_ROWS) {
            if let Some(input) = self.input_gradient.filter(|_| row % JOINT_ROWS == 0) {
                let rows = row..self.rows.end.min(row + JOINT_ROWS);
                let length = rows.len() * columns;
                let weights = self.job.parameters.stretch(self.offset(row), length);
                let each = length * columns / terms;
                // SAFETY: this task has the whole strip.
                unsafe { input.add(weights, [&rows, &self.columns], sums, || ahead(each)) };
            }
            let rows = FINISHED_ROWS.min(self.rows.end - row);
            let earlier = match start {
                Start::Keep => row - self.rows.start,
                _ => 0,
            };
            let tile = &mut sums[earlier * width..][..rows * width];
            let ahead = ahead(rows * columns * self.batch.lanes() / terms);
            let product = self.product(operands, segments, start, row, ahead);
            product.write(self.kernels, tile);
            self.finish(row, tile);
        }
    }

    /// The strip's width in whole vectors.
    #[inline(always)]
    fn width(&self) -> usize {
        self.columns.len().next_multiple_of(LANES)
    }

    /// Where a row of the strip starts among the parameters.
    #[inline(always)]
    fn offset(&self, row: usize) -> usize {
        self.job.geometry.offset(&self.columns, row)
    }

    /// The larger operand of the sweep that starts at `first`.
    fn next_inputs(&self, first: usize) -> Ahead {
        let WeightGradient { geometry, .. } = self.job;
        let (lanes, depth) = (self.batch.width, self.kernels.words(self.batch.width));
        if geometry.fine.channels < LANES {
            let depth = if self.rounds_coarse { lanes } else { depth };
            let row = |slot| (first + slot) * geometry.rows() + self.rows.start;
            return Ahead {
                starts: from_fn(|slot| self.job.coarse.as_ptr().wrapping_add(row(slot) * depth)),
                length: self.rows.len() * depth,
            };
        }
        let row = |slot| {
            geometry
                .row_seen(first + slot, self.columns.start)
                .unwrap_or(0)
        };
        Ahead {
            starts: from_fn(|slot| self.job.fine.as_ptr().wrapping_add(row(slot) * lanes)),
            length: self.columns.len() * lanes,
        }
    }

    /// Writes [sample][column] for one panel and coarse position, unless all of it is padding.
    fn transpose(&self, place: usize, out: &mut [f32]) -> bool {
        let (geometry, lanes) = (&self.job.geometry, self.batch.width);
        let Geometry { fine, coarse, .. } = *geometry;
        let (panel, position) = (place / coarse.positions(), place % coarse.positions());
        let position = coarse.coordinates(position);
        let (mut tap, channel) = geometry.tap_of(self.columns.start);
        let mut rows = [&PADDING[..]; PANEL];
        let mut sees_any = self.job.with_bias;
        if sees_any {
            rows[self.columns.len()] = &ONES;
        }
        let (mut column, columns) = (0, self.columns.len());
        while column < columns {
            let end = columns.min(column + fine.channels);
            if let Some(seen) = geometry.seen(position, tap) {
                let mut first = (panel * fine.size() + seen * fine.channels + channel) * lanes;
                for row in &mut rows[column..end] {
                    *row = &self.job.fine[first..first + lanes];
                    first += lanes;
                }
                sees_any = true;
            }
            column = end;
            tap = if tap[1] + 1 == geometry.kernel {
                [tap[0] + 1, 0]
            } else {
                [tap[0], tap[1] + 1]
            };
        }
        if sees_any {
            let weights = &self.weights[panel * lanes..][..lanes];
            self.kernels.transpose(&rows[..self.width()], weights, out);
        }
        sees_any
    }

    /// The sum over `segments` from `row` on.
    #[inline(always)]
    fn product<'a>(
        &'a self,
        [rounded, transposed]: [&'a [f32]; 2],
        segments: &'a [Segment],
        start: Start<'a>,
        row: usize,
        ahead: Ahead,
    ) -> Product<'a> {
        let depth = self.kernels.words(self.batch.width);
        let coarse = if self.rounds_coarse {
            rounded
        } else {
            self.job.coarse
        };
        Product {
            a: &coarse[row * depth..],
            b: transposed,
            segments,
            width: self.width(),
            start,
            ahead,
        }
    }

    #[inline(always)]
    fn finish(&self, row: usize, tile: &mut [f32]) {
        let (width, columns) = (self.width(), self.columns.len());
        let (rows, parameters) = (tile.len() / width, self.job.parameters);
        if self.job.with_bias {
            let biases: [f32; FINISHED_ROWS] =
                from_fn(|index| tile[index.min(rows - 1) * width + columns]);
            let first = self.job.geometry.weight_count() + row;
            // SAFETY: there is one strip, so only this task has these rows.
            unsafe { parameters.absorb(first, &biases[..rows]) };
        }
        if columns < width {
            for row in 1..rows {
                tile.copy_within(row * width..row * width + columns, row * columns);
            }
        }
        // SAFETY: only this task has these rows of this strip.
        unsafe { parameters.absorb(self.offset(row), &tile[..rows * columns]) };
    }
}
