//! Takes the tiles of an image to the points, and back.
//!
//! A stride is met by taking the image apart: the positions with the same remainders are a phase,
//! and the phases count as further channels. Lifted values are [point][panel][tile][phase]
//! [channel][lane]. A task takes a few channels of one phase, along one axis and then the other.

use std::array::from_fn;
use std::ops::Range;

use super::axis::Matrix;
use crate::compute::Shared;
use crate::nn::engine::Workers;
use crate::nn::kernels::{COMBINED, Combine, Kernels};
use crate::nn::layers::weighted::geometry::Side;
use crate::nn::layout::LANES;

/// The most numbers that a task takes at one position.
const RUN: usize = 512;
/// A gap between rows that are used together, so that they fall into different cache sets.
const GAP: usize = 3 * LANES;

/// One side of a convolution, as tiles. Pairs are for the axes down and across.
#[derive(Clone, Copy)]
pub(super) struct Tiling {
    pub side: Side,
    pub stride: usize,
    pub padding: usize,
    pub matrices: [Matrix; 2],
    pub points: [usize; 2],
    pub tiles: [usize; 2],
    /// The positions of a phase from one tile to the next.
    pub steps: [usize; 2],
    /// The lanes in a panel.
    pub width: usize,
    pub panels: usize,
}

/// Some channels of one phase of a panel.
struct Run {
    panel: usize,
    phase: usize,
    channels: Range<usize>,
    length: usize,
}

/// The values of a tile along one axis that are not padding, and where the first of them lies.
struct Span {
    values: Range<usize>,
    first: usize,
}

impl Tiling {
    /// The channels of all phases.
    pub fn channels(&self) -> usize {
        self.stride * self.stride * self.side.channels
    }

    /// The numbers at one point.
    pub fn point_length(&self) -> usize {
        self.panels * self.tiles[0] * self.tiles[1] * self.channels() * self.width
    }

    /// The numbers from one point to the next.
    pub fn point_stride(&self) -> usize {
        self.point_length() + GAP
    }

    pub fn lifted_length(&self) -> usize {
        self.points[0] * self.points[1] * self.point_stride()
    }

    /// Overwrites `lifted` with the tiles of `values` at the points.
    pub fn lift(&self, workers: &mut Workers, values: &[f32], lifted: &mut [f32]) {
        let (kernels, lifted) = (Kernels::f32(workers.isa), Shared::new(lifted));
        let (tiles, runs) = (self.tiles[0] * self.tiles[1], self.runs());
        workers.for_each(self.panels * tiles * runs, |task, scratch| {
            let (place, scratch) = (task / runs, Shared::new(scratch));
            let (run, tile) = (self.run(place / tiles, task % runs), place % tiles);
            let [down, across] = self.spans(&run, tile);
            // SAFETY: each call has its own rows of the scratch, and tasks differ in tile or run.
            let half = |y, point| unsafe { half_done(scratch, [y, point], &run) };
            let whole = |point| unsafe { lifted.part(self.lifted(&run, tile, point), run.length) };
            for y in 0..down.values.len() {
                let value = |x| &values[self.plain(&run, [&down, &across], [y, x])..][..run.length];
                let factors = &self.matrices[1].by_value[across.values.clone()];
                combine(kernels, factors, value, (self.points[1], false), |p| {
                    half(y, p)
                });
            }
            for x in 0..self.points[1] {
                let factors = &self.matrices[0].by_value[down.values.clone()];
                let (input, outputs) = (|y| &*half(y, x), (self.points[0], false));
                combine(kernels, factors, input, outputs, |y| whole([y, x]));
            }
        });
    }

    /// The transpose of [`lift`](Self::lift): overwrites `values` with the sum over all tiles, and
    /// the `bias`. It may hold only the first panels.
    pub fn lower(
        &self,
        workers: &mut Workers,
        lifted: &[f32],
        bias: Option<&[f32]>,
        values: &mut [f32],
    ) {
        let (panels, runs) = (values.len() / (self.side.size() * self.width), self.runs());
        let (kernels, values) = (Kernels::f32(workers.isa), Shared::new(values));
        workers.for_each(
            panels * runs,
            #[inline(always)]
            |task, scratch| {
                let (run, scratch) = (self.run(task / runs, task % runs), Shared::new(scratch));
                // SAFETY: each call has its own rows of the scratch, and tasks differ in their run.
                let half = |y, point| unsafe { half_done(scratch, [y, point], &run) };
                let row = |first| unsafe { values.part(first, run.length) };
                for first in self.positions(&run) {
                    let channels = row(first).chunks_mut(self.width).zip(run.channels.clone());
                    channels.for_each(|(lanes, c)| lanes.fill(bias.map_or(0.0, |bias| bias[c])));
                }
                for tile in 0..self.tiles[0] * self.tiles[1] {
                    let [down, across] = self.spans(&run, tile);
                    let [of_y, of_x] =
                        [0, 1].map(|axis| self.lowering(axis, [&down, &across][axis]));
                    for x in 0..self.points[1] {
                        let input = |y| &lifted[self.lifted(&run, tile, [y, x])..][..run.length];
                        let (factors, outputs) =
                            (&of_y[..self.points[0]], (down.values.len(), false));
                        combine(kernels, factors, input, outputs, |y| half(y, x));
                    }
                    for y in 0..down.values.len() {
                        let output = |x| row(self.plain(&run, [&down, &across], [y, x]));
                        let (factors, outputs) =
                            (&of_x[..self.points[1]], (across.values.len(), true));
                        combine(kernels, factors, |x| &*half(y, x), outputs, output);
                    }
                }
            },
        );
    }

    /// For each point, its factors on the values of the `span`.
    fn lowering(&self, axis: usize, span: &Span) -> [[f32; COMBINED]; COMBINED] {
        let from_span = |row: [f32; COMBINED]| from_fn(|i| row[(span.values.start + i) % COMBINED]);
        self.matrices[axis].by_point.map(from_span)
    }

    /// The runs in a panel.
    fn runs(&self) -> usize {
        self.stride * self.stride * self.side.channels.div_ceil(RUN / self.width)
    }

    fn run(&self, panel: usize, index: usize) -> Run {
        let most = RUN / self.width;
        let blocks = self.side.channels.div_ceil(most);
        let first = index % blocks * most;
        let channels = first..self.side.channels.min(first + most);
        Run {
            panel,
            phase: index / blocks,
            length: channels.len() * self.width,
            channels,
        }
    }

    fn remainders(&self, run: &Run) -> [usize; 2] {
        [run.phase / self.stride, run.phase % self.stride]
    }

    fn spans(&self, run: &Run, tile: usize) -> [Span; 2] {
        let tile = [tile / self.tiles[1], tile % self.tiles[1]];
        from_fn(|axis| {
            let edge = tile[axis] * self.steps[axis] * self.stride + self.remainders(run)[axis];
            let before = |position: usize| {
                let values = (position + self.padding).saturating_sub(edge);
                values.div_ceil(self.stride).min(self.matrices[axis].extent)
            };
            let values = before(0)..before([self.side.height, self.side.width][axis]);
            let first = (edge + values.start * self.stride).saturating_sub(self.padding);
            Span { values, first }
        })
    }

    /// Where the run starts at each position of its phase.
    fn positions(&self, run: &Run) -> impl Iterator<Item = usize> {
        let [top, left] = (self.remainders(run))
            .map(|remainder| (remainder + self.stride - self.padding % self.stride) % self.stride);
        let across = (left..self.side.width).step_by(self.stride);
        let line = move |y| across.clone().map(move |x| [y, x]);
        let all = (top..self.side.height).step_by(self.stride).flat_map(line);
        all.map(|position| self.at(run, position))
    }

    /// Where the run starts at a value of a tile, counted from the first of each span.
    fn plain(&self, run: &Run, spans: [&Span; 2], value: [usize; 2]) -> usize {
        let position = from_fn(|axis| spans[axis].first + value[axis] * self.stride);
        self.at(run, position)
    }

    fn at(&self, run: &Run, [y, x]: [usize; 2]) -> usize {
        let position = run.panel * self.side.positions() + y * self.side.width + x;
        (position * self.side.channels + run.channels.start) * self.width
    }

    fn lifted(&self, run: &Run, tile: usize, [y, x]: [usize; 2]) -> usize {
        let place = run.panel * self.tiles[0] * self.tiles[1] + tile;
        let channel = place * self.channels() + run.phase * self.side.channels + run.channels.start;
        (y * self.points[1] + x) * self.point_stride() + channel * self.width
    }
}

/// The row of a task's scratch for a line of values and a point across.
///
/// # Safety
/// That row must not be in use.
unsafe fn half_done<'a>(scratch: Shared<'a>, [y, point]: [usize; 2], run: &Run) -> &'a mut [f32] {
    // SAFETY: the caller's.
    unsafe { scratch.part((y * COMBINED + point) * (RUN + GAP), run.length) }
}

/// Combines an input for each of the `factors` into `count` outputs.
#[inline(always)]
fn combine<'a>(
    kernels: Kernels,
    factors: &[[f32; COMBINED]],
    input: impl Fn(usize) -> &'a [f32],
    (count, adds): (usize, bool),
    output: impl Fn(usize) -> &'a mut [f32],
) {
    let inputs: [_; COMBINED] = from_fn(|i| if i < factors.len() { input(i) } else { &[] });
    let mut outputs: [_; COMBINED] = from_fn(|o| if o < count { output(o) } else { &mut [] });
    let combine = Combine {
        factors,
        inputs: &inputs[..factors.len()],
        outputs: &mut outputs[..count],
        adds,
    };
    combine.write(kernels);
}
