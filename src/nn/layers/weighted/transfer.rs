//! Multiplies a batch by the weights, or by their transpose, with no unrolled copy of either.

use std::ops::Range;

use super::geometry::{Geometry, Side};
use crate::compute::Shared;
use crate::nn::engine::{Engine, Workers};
use crate::nn::kernels::{Kernels, Pairing, Start};
use crate::nn::layout::LANES;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Direction {
    /// From the fine side to the coarse side.
    Gather,
    /// From the coarse side to the fine side.
    Spread,
}

impl Direction {
    pub fn reversed(self) -> Self {
        match self {
            Self::Gather => Self::Spread,
            Self::Spread => Self::Gather,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Transfer<'a> {
    pub geometry: Geometry,
    pub strips: &'a [Range<usize>],
    pub direction: Direction,
    pub weights: &'a [f32],
    pub bias: Option<&'a [f32]>,
    pub source: &'a [f32],
    /// The lanes in a panel.
    pub width: usize,
}

/// The panels that a transfer writes.
#[derive(Clone, Copy)]
pub(super) struct Target<'a> {
    pub values: Shared<'a>,
    pub panels: usize,
}

impl<'a> Target<'a> {
    /// `values` may hold only the first panels of the batch.
    pub fn new(values: &'a mut [f32], side: Side, width: usize) -> Self {
        Self {
            panels: values.len() / (side.size() * width),
            values: Shared::new(values),
        }
    }
}

/// Whether two source channels should share a word. For few target channels, rounding would not pay.
pub(super) fn pairs_channels(from: Side, to: Side) -> bool {
    from.channels.is_multiple_of(2) && to.channels >= LANES / 2
}

/// Whether two samples can share a word in panels of this width.
pub(super) fn pairs_samples(width: usize) -> bool {
    width.is_multiple_of(2 * LANES)
}

impl<'a> Transfer<'a> {
    /// Itself with the operands that the kernels read. A linear layer rounds its weights later.
    pub fn prepare(
        self,
        engine: &'a mut Engine,
        panels: usize,
    ) -> (Self, Kernels, &'a mut Workers) {
        let (workers, [for_source, for_weights]) = engine.parts();
        let (from, to) = self.sides();
        let source = &self.source[..panels * from.size() * self.width];
        let buffer = for_source.filter(|_| pairs_channels(from, to));
        let (source, kernels) = workers.operand(source, Pairing::Rows(self.width), buffer);
        let mut transfer = Transfer { source, ..self };
        if let Some(buffer) = for_weights.filter(|_| kernels.is_bf16() && !self.geometry.is_dense())
        {
            let weights = buffer.scratch(self.weights.len() / 2);
            let (words, rows) = (Shared::new(weights), self.geometry.rows());
            workers.for_each(self.strips.len(), |index, _| {
                let strip = &self.strips[index];
                // SAFETY: strips are disjoint.
                let words = unsafe { words.part(strip.start * rows / 2, strip.len() * rows / 2) };
                self.round_weights(kernels, strip, 0, words);
            });
            transfer.weights = weights;
        }
        (transfer, kernels, workers)
    }

    /// The source's side and the target's.
    #[inline(always)]
    pub fn sides(&self) -> (Side, Side) {
        match self.direction {
            Direction::Gather => (self.geometry.fine, self.geometry.coarse),
            Direction::Spread => (self.geometry.coarse, self.geometry.fine),
        }
    }

    /// Fills `words` from a strip's weights from `row` on, paired along the direction of the sum.
    pub fn round_weights(
        &self,
        kernels: Kernels,
        strip: &Range<usize>,
        row: usize,
        words: &mut [f32],
    ) {
        let values = &self.weights[self.geometry.offset(strip, row)..][..2 * words.len()];
        match self.direction {
            Direction::Gather => kernels.round(values, Pairing::Neighbours, words),
            Direction::Spread => kernels.round(values, Pairing::Rows(strip.len()), words),
        }
    }

    #[inline(always)]
    pub fn source_panel(&self, kernels: Kernels, panel: usize) -> &[f32] {
        let words = kernels.words(self.sides().0.size() * self.width);
        &self.source[panel * words..][..words]
    }

    /// What the sums for these target channels start from.
    #[inline(always)]
    pub fn start(&self, channels: &Range<usize>) -> Start<'_> {
        self.bias
            .map_or(Start::Zero, |bias| Start::Bias(&bias[channels.clone()]))
    }
}
