//! Whether a convolution is worth tiling, and the shapes that it then has.

use std::ops::Range;

use super::axis::{Axis, Matrix};
use super::tiling::Tiling;
use crate::nn::layers::weighted::geometry::{Geometry, Side};
use crate::nn::layout::{Batch, LANES, PANEL};

/// Fewer channels on either side would fill the register tiles poorly.
const NARROWEST: usize = 2 * LANES;
/// What lifting costs, in terms of a product: for each of its own terms, and for each weight at
/// a point, which goes to main memory and back.
const TERM_COST: f64 = 2.0;
const WEIGHT_COST: f64 = 24.0;
/// The estimate is rough, so it must promise this share of the direct cost.
const WORTHWHILE: f64 = 0.75;

pub(in crate::nn::layers::weighted) struct Plan {
    pub(super) geometry: Geometry,
    axes: [Axis; 2],
    /// The linear layer that the convolution is at each point.
    pub(super) dense: Geometry,
    pub(super) dense_strips: Vec<Range<usize>>,
}

impl Plan {
    pub fn if_faster(geometry: Geometry, batch: Batch) -> Option<Self> {
        let Geometry {
            fine,
            coarse,
            kernel,
            stride,
            ..
        } = geometry;
        if kernel <= stride || fine.channels.min(coarse.channels) < NARROWEST {
            return None;
        }
        let axis = |length| Axis::new(length, kernel.div_ceil(stride));
        let axes = [axis(coarse.height)?, axis(coarse.width)?];
        let dense = Geometry::dense(stride * stride * fine.channels, coarse.channels);
        let plan = Self {
            geometry,
            axes,
            dense,
            dense_strips: dense.strips().collect(),
        };
        (plan.cost(batch) < WORTHWHILE * direct_cost(&geometry)).then_some(plan)
    }

    /// The terms of one sample's products that would take as long.
    fn cost(&self, batch: Batch) -> f64 {
        let [down, across] = self.axes;
        let fine_terms = self.dense.columns() * (down.points() + across.points());
        let coarse_terms = self.dense.rows() * (down.coarse.extent + across.coarse.extent);
        let weights = self.dense.weight_count() as f64;
        let tile = weights + TERM_COST * (fine_terms + coarse_terms) as f64;
        let lifted_weights = WEIGHT_COST * weights / batch.group_lanes() as f64;
        self.points() as f64 * (self.tiles() as f64 * tile + lifted_weights)
    }

    pub(super) fn points(&self) -> usize {
        self.axes[0].points() * self.axes[1].points()
    }

    pub(super) fn tiles(&self) -> usize {
        self.axes[0].tiles * self.axes[1].tiles
    }

    /// The fine side and the coarse side, for so many panels.
    pub(super) fn sides(&self, width: usize, panels: usize) -> [Tiling; 2] {
        let Geometry { fine, coarse, .. } = self.geometry;
        let tiling = |side, matrix: fn(Axis) -> Matrix| Tiling {
            tiles: self.axes.map(|axis| axis.tiles),
            width,
            panels,
            ..self.one_tile(side, matrix)
        };
        let fine = Tiling {
            stride: self.geometry.stride,
            padding: self.geometry.padding,
            ..tiling(fine, |axis| axis.fine)
        };
        [fine, tiling(coarse, |axis| axis.coarse)]
    }

    /// The weights as an image, with those of the linear layer at each position.
    pub(super) fn taps(&self) -> Tiling {
        let [height, width] = self.axes.map(|axis| axis.taps.extent);
        let channels = self.dense.weight_count().div_ceil(PANEL);
        self.one_tile(Side::new([channels, height, width]), |axis| axis.taps)
    }

    fn one_tile(&self, side: Side, matrix: fn(Axis) -> Matrix) -> Tiling {
        Tiling {
            side,
            stride: 1,
            padding: 0,
            matrices: self.axes.map(matrix),
            points: self.axes.map(|axis| axis.points()),
            tiles: [1; 2],
            steps: self.axes.map(|axis| axis.coarse.extent),
            width: PANEL,
            panels: 1,
        }
    }

    /// Calls `visit(where among the weights, where in the image of taps, length)` for stretches
    /// that cover the weights once.
    pub(super) fn match_weights(
        &self,
        strips: &[Range<usize>],
        mut visit: impl FnMut(usize, usize, usize),
    ) {
        let Geometry { fine, stride, .. } = self.geometry;
        let image = self.taps().side;
        for strip in strips {
            let mut column = strip.start;
            while column < strip.end {
                let ([y, x], channel) = self.geometry.tap_of(column);
                let position = y / stride * image.width + x / stride;
                let target = (y % stride * stride + x % stride) * fine.channels + channel;
                let holder = &self.dense_strips[target / PANEL];
                let length = (strip.end - column)
                    .min(fine.channels - channel)
                    .min(holder.end - target);
                for row in 0..self.dense.rows() {
                    let in_dense = self.dense.offset(holder, row) + target - holder.start;
                    visit(
                        self.geometry.offset(strip, row) + column - strip.start,
                        position * image.channels * PANEL + in_dense,
                        length,
                    );
                }
                column += length;
            }
        }
    }

    /// The numbers of scratch that a pass needs.
    pub fn workspace(&self, batch: Batch) -> usize {
        self.parts(batch).iter().sum()
    }

    /// The lengths of the lifted fine side and coarse side, of the image of taps, of the
    /// lifted weights with a spare point in front, and of the lanes of all tiles.
    pub(super) fn parts(&self, batch: Batch) -> [usize; 5] {
        let ([fine, coarse], taps) = (self.sides(batch.width, batch.panels()), self.taps());
        [
            fine.lifted_length(),
            coarse.lifted_length(),
            taps.side.size() * PANEL,
            taps.point_stride() + taps.lifted_length(),
            self.tiles() * batch.lanes(),
        ]
    }
}

/// The terms of one sample's direct product, which leaves out the padding.
fn direct_cost(geometry: &Geometry) -> f64 {
    let Geometry { fine, coarse, .. } = *geometry;
    let pairs = |fine: usize, coarse: usize| {
        let seeing = (0..fine).map(|position| geometry.seeing(position, coarse).count());
        seeing.sum::<usize>() as f64
    };
    let channels = (fine.channels * coarse.channels) as f64;
    channels * pairs(fine.height, coarse.height) * pairs(fine.width, coarse.width)
}
