//! Convolutions between many channels with fewer multiplications, by Winograd's method.
//!
//! Both sides and the weights are lifted to a few points, at each of which the convolution is a
//! linear layer, and the result is lowered again. The gradients use the same three transforms.

mod axis;
mod plan;
mod tiling;

use std::ops::Range;

pub(super) use plan::Plan;

use self::tiling::Tiling;
use super::gradient::WeightGradient;
use super::transfer::{Direction, Transfer};
use crate::nn::engine::{Engine, Workers};
use crate::nn::layers::Pass;
use crate::nn::layout::Batch;
use crate::nn::parameters::Parameters;

/// One pass through a layer.
pub(super) struct Winograd<'a> {
    plan: &'a Plan,
    strips: &'a [Range<usize>],
    /// That of the forward pass.
    direction: Direction,
    /// The layer's input and its output.
    sides: [Lifted<'a>; 2],
    taps: &'a mut [f32],
    /// The lifted weights start at the second point. Their gradient starts at the first, so each
    /// point's overwrites weights that have been used.
    weights: Lifted<'a>,
    /// The pass's weight for each lane, repeated for each tile.
    lane_weights: &'a mut [f32],
}

struct Lifted<'a> {
    tiling: Tiling,
    values: &'a mut [f32],
}

impl Lifted<'_> {
    fn lift(&mut self, workers: &mut Workers, values: &[f32]) {
        self.tiling.lift(workers, values, self.values);
    }

    fn at(&mut self, point: usize) -> &mut [f32] {
        &mut self.values[point * self.tiling.point_stride()..][..self.tiling.point_length()]
    }
}

impl<'a> Winograd<'a> {
    /// `buffer` holds the plan's [`workspace`](Plan::workspace).
    pub fn new(
        plan: &'a Plan,
        strips: &'a [Range<usize>],
        direction: Direction,
        batch: Batch,
        mut buffer: &'a mut [f32],
    ) -> Self {
        let [fine, coarse, taps, weights, lane_weights] = plan.parts(batch).map(|length| {
            let part;
            (part, buffer) = std::mem::take(&mut buffer).split_at_mut(length);
            part
        });
        let [of_fine, of_coarse] = plan.sides(batch.width, batch.panels());
        let lifted = |tiling, values| Lifted { tiling, values };
        let mut sides = [lifted(of_fine, fine), lifted(of_coarse, coarse)];
        if direction == Direction::Spread {
            sides.reverse();
        }
        Self {
            plan,
            strips,
            direction,
            sides,
            taps,
            weights: lifted(plan.taps(), weights),
            lane_weights,
        }
    }

    pub fn forward(mut self, pass: &mut Pass, values: &[f32], output: &mut [f32]) {
        let (weights, bias) = values.split_at(self.plan.geometry.weight_count());
        self.lift_weights(&mut pass.engine.workers, weights);
        self.sides[0].lift(&mut pass.engine.workers, pass.input);
        for point in 0..self.plan.points() {
            self.transfer(pass.engine, point, self.direction);
        }
        let Lifted { tiling, values } = &self.sides[1];
        tiling.lower(&mut pass.engine.workers, values, Some(bias), output);
    }

    /// The layer's backward pass, but for the biases.
    pub fn backward(
        mut self,
        pass: &mut Pass,
        parameters: &Parameters,
        gradient: &[f32],
        input_gradient: Option<&mut [f32]>,
    ) {
        let (workers, trains) = (&mut pass.engine.workers, !parameters.is_frozen());
        self.sides[1].lift(workers, gradient);
        if trains {
            self.sides[0].lift(workers, pass.input);
        }
        if input_gradient.is_some() {
            self.lift_weights(workers, parameters.values());
        }
        let (width, tiles) = (pass.batch.width, self.plan.tiles());
        for (place, lanes) in self.lane_weights.chunks_mut(width).enumerate() {
            lanes.copy_from_slice(&pass.weights[place / tiles * width..][..width]);
        }
        for point in 0..self.plan.points() {
            if trains {
                self.weight_gradient(pass, point);
            }
            if input_gradient.is_some() {
                self.transfer(pass.engine, point, self.direction.reversed());
            }
        }
        let (workers, Lifted { tiling, values }) = (&mut pass.engine.workers, &self.sides[0]);
        if let Some(input_gradient) = input_gradient {
            tiling.lower(workers, values, None, input_gradient);
        }
        if trains {
            self.hand_over(workers, parameters);
        }
    }

    fn lift_weights(&mut self, workers: &mut Workers, weights: &[f32]) {
        // A kernel that the stride does not divide has gaps.
        self.taps.fill(0.0);
        self.plan.match_weights(self.strips, |from, to, length| {
            self.taps[to..to + length].copy_from_slice(&weights[from..from + length]);
        });
        let Lifted { tiling, values } = &mut self.weights;
        tiling.lift(workers, self.taps, &mut values[tiling.point_stride()..]);
    }

    /// Overwrites one side at a point with the weights' product with the other.
    fn transfer(&mut self, engine: &mut Engine, point: usize, direction: Direction) {
        let [mut source, mut target] = self.sides.each_mut();
        if direction != self.direction {
            (source, target) = (target, source);
        }
        let transfer = Transfer {
            geometry: self.plan.dense,
            strips: &self.plan.dense_strips,
            direction,
            weights: self.weights.at(point + 1),
            bias: None,
            width: source.tiling.width,
            source: source.at(point),
        };
        transfer.run(engine, target.at(point));
    }

    fn weight_gradient(&mut self, pass: &mut Pass, point: usize) {
        let [mut fine, mut coarse] = self.sides.each_mut().map(|side| &*side.at(point));
        if self.direction == Direction::Spread {
            (fine, coarse) = (coarse, fine);
        }
        let job = WeightGradient {
            geometry: self.plan.dense,
            strips: &self.plan.dense_strips,
            fine,
            coarse,
            parameters: &Parameters::recording(&[], self.weights.at(point)),
            with_bias: false,
        };
        let mut tiles = Pass {
            engine: pass.engine,
            batch: Batch {
                size: self.lane_weights.len(),
                groups: 1,
                ..pass.batch
            },
            weights: self.lane_weights,
            ..*pass
        };
        job.run(&mut tiles, None);
    }

    /// Lowers the weights' gradient, and gives it to the parameters.
    fn hand_over(self, workers: &mut Workers, parameters: &Parameters) {
        let Lifted { tiling, values } = self.weights;
        tiling.lower(workers, values, None, self.taps);
        workers.for_each(
            self.strips.len(),
            #[inline(always)]
            |strip, _| {
                self.plan.match_weights(
                    &self.strips[strip..=strip],
                    // SAFETY: only this task has this strip.
                    #[inline(always)]
                    |to, from, length| unsafe {
                        parameters.absorb(to, &self.taps[from..from + length])
                    },
                );
            },
        );
    }
}
