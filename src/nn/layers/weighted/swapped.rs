//! A convolution's weight gradient, with the two sides' roles swapped.
//!
//! [The usual way](super::gradient) transposes each fine position once for every tap that sees it.
//! Here the coarse side is transposed, once, and then each finished square of the gradient.

use std::array::from_fn;
use std::iter::zip;
use std::ops::Range;

use super::geometry::Geometry;
use super::gradient::WeightGradient;
use super::transfer::pairs_samples;
use crate::compute::Shared;
use crate::nn::kernels::{Ahead, Kernels, Pairing, Product, STREAMS, Segment, Start};
use crate::nn::layers::Pass;
use crate::nn::layout::{Batch, LANES, PANEL};

const SQUARE: usize = PANEL * PANEL;

/// Whether the sums are long enough to repay the last transposing, and the tiles well filled.
pub(super) fn suits(geometry: &Geometry, batch: Batch) -> bool {
    let (places, narrowest) = (batch.panels() * geometry.coarse.positions(), 2 * LANES);
    geometry.kernel > 1 && places >= 32 && geometry.rows().min(geometry.fine.channels) >= narrowest
}

pub(super) fn run(job: WeightGradient, pass: &mut Pass) {
    let (geometry, batch, weights) = (job.geometry, pass.batch, pass.weights);
    let mut transposed = std::mem::take(&mut pass.engine.transposed);
    let (workers, [buffer, _]) = pass.engine.parts();
    let buffer = buffer.filter(|_| pairs_samples(batch.width));
    let (fine, kernels) = workers.operand(job.fine, Pairing::Neighbours, buffer);
    let sizes = Sizes {
        geometry,
        places: batch.panels() * geometry.coarse.positions(),
        depth: kernels.words(batch.width),
    };
    let blocks = geometry.rows().div_ceil(PANEL);
    let coarse = transposed.scratch(sizes.start(blocks - 1, sizes.places));
    let out = Shared::new(coarse);
    workers.for_each(sizes.places * blocks, |task, _| {
        let (place, block) = (task / blocks, task % blocks);
        let (rows, lanes, width) = (sizes.rows(block), batch.width, sizes.width(block));
        let values = &job.coarse[(place * geometry.rows() + rows.start) * lanes..];
        // Columns past the last row repeat it, and are dropped at the end.
        let rows: [_; PANEL] = from_fn(|row| &values[row.min(rows.len() - 1) * lanes..]);
        let weights = &weights[place / geometry.coarse.positions() * lanes..][..lanes];
        // SAFETY: tasks differ in their place or block.
        let out = unsafe { out.part(sizes.start(block, place), sizes.depth * width) };
        kernels.transpose(&rows[..width], weights, out);
    });
    let (coarse, plain) = (&*coarse, Kernels::f32(workers.isa));
    workers.for_each(
        job.strips.len() * blocks,
        #[inline(always)]
        |task, scratch| {
            let block = task / job.strips.len();
            let strip = &job.strips[task % job.strips.len()];
            let (sums, square) = scratch.split_at_mut(SQUARE);
            sizes.sum(kernels, [fine, coarse], strip, block, sums);
            let (rows, width) = (sizes.rows(block), sizes.width(block));
            let columns: [_; PANEL] = from_fn(|column| &sums[column * width..]);
            let stride = strip.len().next_multiple_of(LANES);
            plain.transpose(&columns[..stride], &[1.0; PANEL][..width], square);
            for (row, gradient) in rows.zip(square.chunks(stride)) {
                let first = geometry.offset(strip, row);
                // SAFETY: only this task has these rows of this strip.
                unsafe { job.parameters.absorb(first, &gradient[..strip.len()]) };
            }
        },
    );
    pass.engine.transposed = transposed;
}

/// The coarse side is held as [block of rows][place][sample][row], where a place is one position of
/// one panel.
#[derive(Clone, Copy)]
struct Sizes {
    geometry: Geometry,
    places: usize,
    /// The words that hold a panel's samples.
    depth: usize,
}

impl Sizes {
    #[inline(always)]
    fn rows(&self, block: usize) -> Range<usize> {
        block * PANEL..self.geometry.rows().min((block + 1) * PANEL)
    }

    #[inline(always)]
    fn width(&self, block: usize) -> usize {
        self.rows(block).len().next_multiple_of(LANES)
    }

    #[inline(always)]
    fn start(&self, block: usize, place: usize) -> usize {
        (block * self.places * PANEL + place * self.width(block)) * self.depth
    }

    /// Where the fine side's words for `column` are at `place`, unless that is in the padding.
    #[inline(always)]
    fn seen(&self, place: usize, column: usize) -> Option<usize> {
        Some(self.geometry.row_seen(place, column)? * self.depth)
    }

    /// Overwrites `sums` with the gradient's [column][row].
    fn sum(
        &self,
        kernels: Kernels,
        [fine, coarse]: [&[f32]; 2],
        strip: &Range<usize>,
        block: usize,
        sums: &mut [f32],
    ) {
        let (width, depth) = (self.width(block), self.depth);
        sums.fill(0.0);
        // A strip is two taps or lies within one. Each half fetches one operand of the next sweep.
        let middle = strip.start + strip.len().div_ceil(2);
        for first in (0..self.places).step_by(STREAMS) {
            let next = first + STREAMS;
            let upcoming = coarse.as_ptr().wrapping_add(self.start(block, next));
            let of_coarse = Ahead::stretch(upcoming, STREAMS * depth * width);
            let seen = |slot| self.seen(next + slot, strip.start).unwrap_or(0);
            let of_fine = Ahead {
                starts: from_fn(|slot| fine.as_ptr().wrapping_add(seen(slot))),
                length: strip.len() * depth,
            };
            for (columns, ahead) in zip(
                [strip.start..middle, middle..strip.end],
                [of_fine, of_coarse],
            ) {
                let (mut segments, mut count) = ([Segment::default(); STREAMS], 0);
                for place in first..next.min(self.places) {
                    if let Some(a) = self.seen(place, columns.start) {
                        segments[count] = Segment::of_rows(a, self.start(block, place), depth);
                        count += 1;
                    }
                }
                let out =
                    &mut sums[(columns.start - strip.start) * width..][..columns.len() * width];
                let product = Product {
                    a: fine,
                    b: coarse,
                    segments: &segments[..count],
                    width,
                    start: Start::Keep,
                    ahead,
                };
                if count > 0 && !out.is_empty() {
                    product.write(kernels, out);
                }
            }
        }
    }
}
