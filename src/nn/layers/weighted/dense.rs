//! A linear layer's product, whose weights come from main memory and are each used only briefly.
//!
//! The matrix is cut into squares of [`PANEL`] rows and columns, each one stretch of memory. A task
//! makes one square's worth of target channels. It takes a few squares at a time through several
//! panels, and meanwhile fetches the next few. In bf16 it rounds them on the way.

use std::ops::Range;

use super::transfer::{Direction, Target, Transfer};
use crate::nn::engine::Workers;
use crate::nn::kernels::{Ahead, Kernels, Product, STREAMS, Segment, Start};
use crate::nn::layout::PANEL;

const SQUARE: usize = PANEL * PANEL;
const TASK_PANELS: usize = 4;

pub(super) fn run(transfer: &Transfer, kernels: Kernels, workers: &mut Workers, target: Target) {
    let (from, to) = transfer.sides();
    let (depth, blocks) = (from.channels.div_ceil(PANEL), to.channels.div_ceil(PANEL));
    let dense = Dense {
        transfer,
        kernels,
        target,
        depth,
        blocks,
    };
    let tasks = blocks * target.panels.div_ceil(TASK_PANELS);
    workers.for_each(tasks, |task, scratch| {
        let first = task / blocks * TASK_PANELS;
        let panels = first..target.panels.min(first + TASK_PANELS);
        for step in (0..depth).step_by(STREAMS) {
            let steps = step..depth.min(step + STREAMS);
            dense.sweep(task % blocks, steps, panels.clone(), scratch);
        }
    });
}

struct Dense<'a> {
    transfer: &'a Transfer<'a>,
    kernels: Kernels,
    target: Target<'a>,
    /// The squares along the source's channels, and along the target's.
    depth: usize,
    blocks: usize,
}

impl Dense<'_> {
    /// The strip and the rows of a square.
    fn square(&self, block: usize, step: usize) -> (&Range<usize>, Range<usize>) {
        let (strip, rows) = match self.transfer.direction {
            Direction::Gather => (step, block),
            Direction::Spread => (block, step),
        };
        let end = self.transfer.geometry.rows().min((rows + 1) * PANEL);
        (&self.transfer.strips[strip], rows * PANEL..end)
    }

    /// Adds the squares at `steps` to a block of the target.
    fn sweep(&self, block: usize, steps: Range<usize>, panels: Range<usize>, scratch: &mut [f32]) {
        let Self {
            transfer, kernels, ..
        } = *self;
        let mut segments = [Segment::default(); STREAMS];
        for (slot, step) in steps.clone().enumerate() {
            segments[slot] = self.segment(block, step, slot * SQUARE, scratch);
        }
        let (width, outputs) = (transfer.width, transfer.sides().1.channels);
        let channels = block * PANEL..outputs.min((block + 1) * PANEL);
        let (next, share) = (self.squares_after(block, steps.end), SQUARE / panels.len());
        for (turn, panel) in panels.enumerate() {
            let product = Product {
                a: match kernels.is_bf16() {
                    true => scratch,
                    false => transfer.weights,
                },
                b: transfer.source_panel(kernels, panel),
                segments: &segments[..steps.len()],
                width,
                start: match steps.start {
                    0 => transfer.start(&channels),
                    _ => Start::Keep,
                },
                ahead: Ahead {
                    starts: next.map(|square| square.wrapping_add(turn * share)),
                    length: share,
                },
            };
            let first = (panel * outputs + channels.start) * width;
            // SAFETY: tasks differ in their panels or channels.
            let out = unsafe { self.target.values.part(first, channels.len() * width) };
            product.write(kernels, out);
        }
    }

    /// A square's part of the sum. In bf16 its weights go to `scratch` at `place`.
    fn segment(&self, block: usize, step: usize, place: usize, scratch: &mut [f32]) -> Segment {
        let Self {
            transfer, kernels, ..
        } = *self;
        let (strip, rows) = self.square(block, step);
        let a = if kernels.is_bf16() {
            let words = &mut scratch[place..][..rows.len() * strip.len() / 2];
            transfer.round_weights(kernels, strip, rows.start, words);
            place
        } else {
            transfer.geometry.offset(strip, rows.start)
        };
        let (a_row, a_step, terms) = match transfer.direction {
            Direction::Gather => (kernels.words(strip.len()), 1, strip.len()),
            Direction::Spread => (1, strip.len(), rows.len()),
        };
        Segment {
            a,
            a_row,
            a_step,
            b: kernels.words(step * PANEL) * transfer.width,
            depth: kernels.words(terms),
        }
    }

    /// The weights of the next sweep, which may be the next task's first.
    fn squares_after(&self, block: usize, step: usize) -> [*const f32; STREAMS] {
        let (block, step) = match step < self.depth {
            true => (block, step),
            false => ((block + 1) % self.blocks, 0),
        };
        std::array::from_fn(|slot| {
            let (strip, rows) = self.square(block, (step + slot).min(self.depth - 1));
            self.transfer.weights[self.transfer.geometry.offset(strip, rows.start)..].as_ptr()
        })
    }
}
