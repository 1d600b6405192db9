//! How a convolution's weights are stored, and which positions they join.

use std::ops::Range;

use crate::nn::layout::PANEL;

/// One side of a convolution.
#[derive(Clone, Copy, Debug)]
pub(super) struct Side {
    pub channels: usize,
    pub height: usize,
    pub width: usize,
}

impl Side {
    pub fn new([channels, height, width]: [usize; 3]) -> Self {
        Self {
            channels,
            height,
            width,
        }
    }

    #[inline(always)]
    pub fn positions(self) -> usize {
        self.height * self.width
    }

    #[inline(always)]
    pub fn size(self) -> usize {
        self.channels * self.positions()
    }

    #[inline(always)]
    pub fn coordinates(self, position: usize) -> [usize; 2] {
        [position / self.width, position % self.width]
    }
}

/// Each position of the coarse side sees a square window of the fine side.
///
/// The weights are a matrix with a row for each coarse channel and a column for each tap of the
/// window and fine channel. It is stored as strips of at most [`PANEL`] columns, each row-major,
/// so that a tile of the gradient is one stretch of memory. A strip holds whole taps or lies
/// within one.
#[derive(Clone, Copy, Debug)]
pub(super) struct Geometry {
    pub fine: Side,
    pub coarse: Side,
    pub kernel: usize,
    pub stride: usize,
    pub padding: usize,
}

impl Geometry {
    /// That of a linear layer.
    pub fn dense(columns: usize, rows: usize) -> Self {
        Self {
            fine: Side::new([columns, 1, 1]),
            coarse: Side::new([rows, 1, 1]),
            kernel: 1,
            stride: 1,
            padding: 0,
        }
    }

    #[inline(always)]
    pub fn rows(&self) -> usize {
        self.coarse.channels
    }

    #[inline(always)]
    pub fn columns(&self) -> usize {
        self.kernel * self.kernel * self.fine.channels
    }

    pub fn weight_count(&self) -> usize {
        self.rows() * self.columns()
    }

    /// Whether it is a plain matrix product.
    pub fn is_dense(&self) -> bool {
        self.kernel == 1 && self.fine.positions() == 1
    }

    /// Where a row of a strip starts among the weights.
    #[inline(always)]
    pub fn offset(&self, strip: &Range<usize>, row: usize) -> usize {
        strip.start * self.rows() + row * strip.len()
    }

    /// The columns of each strip.
    pub fn strips(&self) -> impl Iterator<Item = Range<usize>> {
        let channels = self.fine.channels;
        let (columns, run) = (self.columns(), (PANEL / channels).max(1) * channels);
        (0..columns).step_by(run).flat_map(move |first| {
            let end = columns.min(first + run);
            let starts = (first..end).step_by(PANEL);
            starts.map(move |start| start..end.min(start + PANEL))
        })
    }

    /// For each stored weight in turn, its index in PyTorch's [row, channel, y, x] order.
    pub fn torch_order(&self) -> impl Iterator<Item = usize> {
        let (rows, columns) = (self.rows(), self.columns());
        let (channels, taps) = (self.fine.channels, self.kernel * self.kernel);
        self.strips().flat_map(move |strip| {
            let index = move |column| column % channels * taps + column / channels;
            (0..rows).flat_map(move |row| strip.clone().map(move |at| row * columns + index(at)))
        })
    }

    /// The tap of the window, and the fine channel, that a column of the weights is for.
    #[inline(always)]
    pub fn tap_of(&self, column: usize) -> ([usize; 2], usize) {
        let (tap, channel) = (column / self.fine.channels, column % self.fine.channels);
        ([tap / self.kernel, tap % self.kernel], channel)
    }

    /// The fine side's row that `column` sees from a coarse `place`, unless it is in the padding.
    /// Rows and places count through all panels.
    #[inline(always)]
    pub fn row_seen(&self, place: usize, column: usize) -> Option<usize> {
        let ((tap, channel), positions) = (self.tap_of(column), self.coarse.positions());
        let seen = self.seen(self.coarse.coordinates(place % positions), tap)?;
        Some(place / positions * self.fine.size() + seen * self.fine.channels + channel)
    }

    /// The fine position that `tap` sees from the coarse position, unless it is in the padding.
    #[inline(always)]
    pub fn seen(&self, coarse: [usize; 2], tap: [usize; 2]) -> Option<usize> {
        let y = (coarse[0] * self.stride + tap[0]).wrapping_sub(self.padding);
        let x = (coarse[1] * self.stride + tap[1]).wrapping_sub(self.padding);
        (y < self.fine.height && x < self.fine.width).then(|| y * self.fine.width + x)
    }

    /// Along one axis of `length` coarse positions, those whose window holds the `fine` one,
    /// each with the tap that sees it.
    #[inline(always)]
    pub fn seeing(
        &self,
        fine: usize,
        length: usize,
    ) -> impl Iterator<Item = (usize, usize)> + Clone + use<> {
        let (padded, stride) = (fine + self.padding, self.stride);
        let first = (padded + 1).saturating_sub(self.kernel).div_ceil(stride);
        (first..length.min(padded / stride + 1))
            .map(move |coarse| (coarse, padded - coarse * stride))
    }
}
