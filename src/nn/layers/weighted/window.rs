//! A convolution's product, in either direction.
//!
//! A task makes up to [`PANEL`] channels at one position of one panel. Each tap that reaches the
//! position is a segment of the sum, so padding and strides cost no arithmetic.

use std::ops::Range;

use super::geometry::Geometry;
use super::transfer::{Direction, Target, Transfer};
use crate::nn::engine::{SCRATCH, Workers};
use crate::nn::kernels::{Ahead, Kernels, Product, Segment, Start};
use crate::nn::layers::pooling::Reduction;
use crate::nn::layout::{LANES, PANEL};

/// The terms summed in one sweep over a task's rows; their operands stay in the inner caches.
const DEPTH: usize = 2 * PANEL;
const MAX_SEGMENTS: usize = 16;

pub(super) fn run(transfer: &Transfer, kernels: Kernels, workers: &mut Workers, target: Target) {
    let ((_, to), width) = (transfer.sides(), transfer.width);
    let blocks = to.channels.div_ceil(PANEL);
    workers.for_each(target.panels * to.positions() * blocks, |task, _| {
        let (place, block) = (task / blocks, task % blocks);
        let channels = block * PANEL..to.channels.min((block + 1) * PANEL);
        let first = (place * to.channels + channels.start) * width;
        // SAFETY: tasks differ in their panel, position or channels.
        let out = unsafe { target.values.part(first, channels.len() * width) };
        let next = Ahead::stretch(out.as_ptr_range().end, out.len());
        let panel = place / to.positions();
        let sum = Sum::new(transfer, kernels, panel, channels, out, next);
        sum.run(to.coordinates(place % to.positions()));
    });
}

/// Whether the squares of a pooling layer of this `size` fit in a task's scratch.
pub(super) fn can_pool(geometry: &Geometry, size: usize) -> bool {
    !geometry.is_dense() && size * PANEL <= SCRATCH.isqrt()
}

/// A task makes a square of positions in its scratch, and stores only what pooling leaves of it.
pub(super) fn run_pooled(
    transfer: &Transfer,
    kernels: Kernels,
    workers: &mut Workers,
    panels: usize,
    reduction: Reduction,
) {
    let ((_, to), width, size) = (transfer.sides(), transfer.width, reduction.size);
    let (blocks, across) = (to.channels.div_ceil(PANEL), to.width / size);
    let squares = to.height / size * across;
    workers.for_each(
        panels * squares * blocks,
        #[inline(always)]
        |task, scratch| {
            let (place, block) = (task / blocks, task % blocks);
            let channels = block * PANEL..to.channels.min((block + 1) * PANEL);
            let first = (place * to.channels + channels.start) * width;
            let (panel, length) = (place / squares, channels.len() * width);
            let corner = [place % squares / across, place % across].map(|index| index * size);
            for (member, out) in scratch.chunks_mut(length).take(size * size).enumerate() {
                // Four members between them fetch the next task's outputs and winners.
                let stored = [reduction.output, reduction.winners][member % 2].as_ptr();
                let half = first + length + member / 2 * length / 2;
                let next = Ahead::stretch(stored.wrapping_add(half), length / 2);
                let sum = Sum::new(transfer, kernels, panel, channels.clone(), out, next);
                sum.run([corner[0] + member / size, corner[1] + member % size]);
            }
            // SAFETY: tasks differ in their panel, square or channels.
            unsafe { reduction.square(scratch, first, length) };
        },
    );
}

/// One task's sum, multiplied out whenever enough segments have been listed.
struct Sum<'a> {
    transfer: &'a Transfer<'a>,
    kernels: Kernels,
    source: &'a [f32],
    start: Start<'a>,
    out: &'a mut [f32],
    channels: Range<usize>,
    /// Memory that the next task writes.
    next: Ahead,
    segments: [Segment; MAX_SEGMENTS],
    pending: usize,
    pending_depth: usize,
}

impl<'a> Sum<'a> {
    #[inline(always)]
    fn new(
        transfer: &'a Transfer,
        kernels: Kernels,
        panel: usize,
        channels: Range<usize>,
        out: &'a mut [f32],
        next: Ahead,
    ) -> Self {
        Self {
            transfer,
            kernels,
            source: transfer.source_panel(kernels, panel),
            start: transfer.start(&channels),
            out,
            channels,
            next,
            segments: [Segment::default(); MAX_SEGMENTS],
            pending: 0,
            pending_depth: 0,
        }
    }

    #[inline(always)]
    fn run(mut self, position: [usize; 2]) {
        match self.transfer.direction {
            Direction::Gather => self.gather(position),
            Direction::Spread => self.spread(position),
        }
        self.flush();
    }

    /// out[row] += Σ over taps and channels of weight[row, tap, channel] · fine[tap's, channel]
    fn gather(&mut self, position: [usize; 2]) {
        let Transfer {
            geometry, width, ..
        } = *self.transfer;
        let (channels, kernels) = (geometry.fine.channels, self.kernels);
        for y in 0..geometry.kernel {
            // The taps of a line are neighbours both in the weights and in the source.
            let taps = 0..geometry.kernel;
            let mut seen = taps.filter_map(|x| Some((x, geometry.seen(position, [y, x])?)));
            let Some((x, fine)) = seen.next() else {
                continue;
            };
            let first = (y * geometry.kernel + x) * channels;
            let (mut column, end) = (first, first + (1 + seen.count()) * channels);
            while column < end {
                let strip = self.strip_of(column);
                let stop = end.min(strip.end);
                let row = geometry.offset(&strip, self.channels.start);
                self.push(Segment {
                    a: kernels.words(row + column - strip.start),
                    a_row: kernels.words(strip.len()),
                    a_step: 1,
                    b: kernels.words(fine * channels + column - first) * width,
                    depth: kernels.words(stop - column),
                });
                column = stop;
            }
        }
    }

    /// out[channel] += Σ over taps and rows of weight[row, tap, channel] · coarse[tap's, row]
    fn spread(&mut self, [y, x]: [usize; 2]) {
        let Transfer {
            geometry, width, ..
        } = *self.transfer;
        let Geometry { fine, coarse, .. } = geometry;
        let rows = self.kernels.words(geometry.rows());
        let across = geometry.seeing(x, coarse.width);
        for (line, tap_y) in geometry.seeing(y, coarse.height) {
            for (place, tap_x) in across.clone() {
                let column =
                    (tap_y * geometry.kernel + tap_x) * fine.channels + self.channels.start;
                let strip = self.strip_of(column);
                for row in (0..rows).step_by(DEPTH) {
                    self.push(Segment {
                        a: strip.start * rows + row * strip.len() + column - strip.start,
                        a_row: 1,
                        a_step: strip.len(),
                        b: ((line * coarse.width + place) * rows + row) * width,
                        depth: DEPTH.min(rows - row),
                    });
                }
            }
        }
    }

    #[inline(always)]
    fn strip_of(&self, column: usize) -> Range<usize> {
        let strips = self.transfer.strips;
        strips[strips.partition_point(|strip| strip.end <= column)].clone()
    }

    #[inline(always)]
    fn push(&mut self, segment: Segment) {
        if self.pending == MAX_SEGMENTS || self.pending_depth >= DEPTH {
            self.flush();
        }
        self.segments[self.pending] = segment;
        self.pending += 1;
        self.pending_depth += segment.depth;
    }

    fn flush(&mut self) {
        let product = Product {
            a: self.transfer.weights,
            b: self.source,
            segments: &self.segments[..self.pending],
            width: self.transfer.width,
            start: self.start,
            ahead: self.ahead(),
        };
        product.write(self.kernels, self.out);
        (self.start, self.pending, self.pending_depth) = (Start::Keep, 0, 0);
    }

    /// What the next position newly touches: its output if the source is thin, or else the
    /// source just past this window.
    fn ahead(&self) -> Ahead {
        let (channels, width) = (self.transfer.sides().0.channels, self.transfer.width);
        match self.segments[..self.pending].last() {
            Some(last) if channels >= LANES => {
                let end = self.source[last.b + last.depth * width..].as_ptr();
                Ahead::stretch(end, self.kernels.words(channels) * width)
            }
            _ => self.next,
        }
    }
}
