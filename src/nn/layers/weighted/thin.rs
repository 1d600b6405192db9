//! Spreads to a fine side of few channels, such as an image.
//!
//! One position's channels would fill little of a register tile. So a task makes a whole line, and
//! adds each coarse position's share to a window's width of it at once.

use super::geometry::Geometry;
use super::transfer::{Target, Transfer};
use crate::nn::engine::Workers;
use crate::nn::kernels::{Ahead, Kernels, Product, Segment, Start};
use crate::nn::layout::PANEL;

/// All the weights are one strip, so the kernel's side is at most this.
const MAX_KERNEL: usize = PANEL.isqrt();

pub(super) fn suits(geometry: &Geometry) -> bool {
    geometry.columns() <= PANEL && geometry.kernel > 1
}

pub(super) fn run(transfer: &Transfer, kernels: Kernels, workers: &mut Workers, target: Target) {
    let fine = transfer.geometry.fine;
    let line = fine.width * fine.channels * transfer.width;
    workers.for_each(target.panels * fine.height, |task, _| {
        // SAFETY: each task has its own line.
        let out = unsafe { target.values.part(task * line, line) };
        let channels = (0..fine.channels).cycle();
        for (row, channel) in out.chunks_mut(transfer.width).zip(channels) {
            row.fill(transfer.bias.map_or(0.0, |bias| bias[channel]));
        }
        let source = transfer.source_panel(kernels, task / fine.height);
        add_to_line(transfer, kernels, source, task % fine.height, out);
    });
}

fn add_to_line(transfer: &Transfer, kernels: Kernels, source: &[f32], y: usize, out: &mut [f32]) {
    let Transfer {
        geometry, width, ..
    } = *transfer;
    let Geometry {
        fine,
        coarse,
        kernel,
        padding,
        ..
    } = geometry;
    let depth = kernels.words(coarse.channels);
    let mut segments = [Segment::default(); MAX_KERNEL];
    for place in 0..coarse.width {
        // The part of the window that is not padding, counted from the padding's edge.
        let edge = place * geometry.stride;
        let seen = edge.max(padding)..(edge + kernel).min(padding + fine.width);
        let mut count = 0;
        for (line, tap) in geometry.seeing(y, coarse.height) {
            segments[count] = Segment {
                a: (tap * kernel + seen.start - edge) * fine.channels,
                a_row: 1,
                a_step: geometry.columns(),
                b: (line * coarse.width + place) * depth * width,
                depth,
            };
            count += 1;
        }
        let Some(lowest) = segments[..count].last() else {
            return;
        };
        let product = Product {
            a: transfer.weights,
            b: source,
            segments: &segments[..count],
            width,
            start: Start::Keep,
            ahead: Ahead::stretch(source[lowest.b + depth * width..].as_ptr(), depth * width),
        };
        let pixel = fine.channels * width;
        let out = &mut out[(seen.start - padding) * pixel..][..seen.len() * pixel];
        product.write(kernels, out);
    }
}
