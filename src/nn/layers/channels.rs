//! Walks over all the numbers of a few channels, for biases and batch norm.

use std::ops::Range;

use crate::compute::{Shared, prefetch};
use crate::nn::layout::{Batch, LANES, Shape};

/// The channels in one task.
pub(super) const BLOCK: usize = 16;

pub(super) type Lanes = [f32; LANES];

/// A batch's numbers as vectors.
#[inline(always)]
pub(super) fn vectors(values: &[f32]) -> &[Lanes] {
    values.as_chunks().0
}

/// Up to [`BLOCK`] channels, at every position of some panels.
pub(super) struct Block {
    pub channels: Range<usize>,
    panels: Range<usize>,
    shape: Shape,
    batch: Batch,
}

/// One vector of a [`Block`].
#[derive(Clone, Copy)]
pub(super) struct Place {
    /// Counted from the block's first.
    pub channel: usize,
    /// Its index in the batch's [`vectors`].
    pub vector: usize,
    /// Its index in the [`vectors`] of something with one number for each lane.
    pub lanes: usize,
    /// The vectors from here to the same place in what is visited next.
    onward: usize,
}

impl Place {
    /// Also fetches what comes later, as the jumps between positions defeat the processor's guess.
    #[inline(always)]
    pub fn read(self, vectors: &[Lanes]) -> Lanes {
        let later = vectors.as_ptr().wrapping_add(self.vector + self.onward);
        prefetch(later.cast());
        vectors[self.vector]
    }

    /// # Safety
    /// No other task may have this place.
    #[inline(always)]
    pub unsafe fn write(self, out: Shared, values: Lanes) {
        let later = (self.vector + self.onward) * LANES;
        prefetch(out.as_ptr().wrapping_add(later));
        // SAFETY: the caller's.
        unsafe { out.part(self.vector * LANES, LANES) }.copy_from_slice(&values);
    }
}

impl Block {
    pub fn count(shape: Shape) -> usize {
        shape.channels().div_ceil(BLOCK)
    }

    #[inline(always)]
    pub fn new(index: usize, shape: Shape, batch: Batch) -> Self {
        Self {
            channels: index * BLOCK..shape.channels().min((index + 1) * BLOCK),
            panels: 0..batch.panels(),
            shape,
            batch,
        }
    }

    /// The same channels in one group of the batch.
    #[inline(always)]
    pub fn group(&self, group: usize) -> Self {
        let panels = self.batch.panels() / self.batch.groups;
        Self {
            channels: self.channels.clone(),
            panels: group * panels..(group + 1) * panels,
            ..*self
        }
    }

    #[inline(always)]
    pub fn visit(&self, mut visitor: impl FnMut(Place)) {
        let across = self.batch.width / LANES;
        let (positions, channels) = (self.shape.positions(), self.shape.channels());
        let onward = across * if positions == 1 { BLOCK } else { channels };
        for panel in self.panels.clone() {
            for position in panel * positions..(panel + 1) * positions {
                let first = (position * channels + self.channels.start) * across;
                // Channels innermost, so that successive additions to a sum are far apart.
                for column in 0..across {
                    for channel in 0..self.channels.len() {
                        visitor(Place {
                            channel,
                            vector: first + channel * across + column,
                            lanes: panel * across + column,
                            onward,
                        });
                    }
                }
            }
        }
    }

    /// For each of the `terms` and each channel, the sum of `weights` times that term.
    #[inline(always)]
    pub fn sums<const N: usize>(
        &self,
        weights: &[f32],
        terms: impl Fn(Place) -> [Lanes; N],
    ) -> [[f32; BLOCK]; N] {
        let mut sums = [[[0.0; LANES]; BLOCK]; N];
        self.visit(
            #[inline(always)]
            |place| {
                let weights = vectors(weights)[place.lanes];
                for (sums, term) in sums.iter_mut().zip(terms(place)) {
                    let sum = sums[place.channel];
                    sums[place.channel] = lanes(|i| sum[i] + weights[i] * term[i]);
                }
            },
        );
        sums.map(|sums| lanes(|channel| sums[channel].iter().sum()))
    }
}

/// `std::array::from_fn`, certain to be inlined and so vectorised.
#[inline(always)]
pub(super) fn lanes<const N: usize>(value: impl Fn(usize) -> f32) -> [f32; N] {
    let mut lanes = [0.0; N];
    for (index, lane) in lanes.iter_mut().enumerate() {
        *lane = value(index);
    }
    lanes
}
