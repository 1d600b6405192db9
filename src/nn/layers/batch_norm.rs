//! Batch norm, for each channel of an image or each feature of a vector.
//!
//! The parameters are the scales and then the shifts. The statistics are not parameters.

use std::iter::zip;

use super::channels::{BLOCK, Block, Lanes, Place, lanes, vectors};
use super::{Built, Gradients, Layer, Pass, Statistics};
use crate::compute::Shared;
use crate::error::{Error, Result};
use crate::io::tensor::{self, Tensor};
use crate::nn::layout::Shape;
use crate::nn::parameters::Parameters;
use crate::random::Stream;

const EPSILON: f32 = 1e-5;
const TENSORS: [&str; 4] = ["weight", "bias", "running_mean", "running_var"];

struct BatchNorm {
    shape: Shape,
    /// The last forward pass's statistics: [group][mean, variance][channel].
    latest: Vec<f32>,
    /// [mean, variance][set][channel].
    standing: Vec<f32>,
    /// The length of an axis for the sets, if the saved statistics have one.
    sets: Option<usize>,
    /// The groups that `standing` averages.
    recorded: usize,
    scales: Vec<f32>,
}

pub(super) fn build(shape: Shape) -> Built {
    let channels = shape.channels();
    let layer = BatchNorm {
        shape,
        latest: Vec::new(),
        standing: first_statistics(channels),
        sets: None,
        recorded: 0,
        scales: vec![0.0; channels],
    };
    Built::Layer(Box::new(layer), shape)
}

fn first_statistics(entries: usize) -> Vec<f32> {
    [vec![0.0; entries], vec![1.0; entries]].concat()
}

/// Takes a block's numbers to mean 0 and variance 1.
struct Normaliser<'a> {
    input: &'a [Lanes],
    mean: [f32; BLOCK],
    inverse_deviation: [f32; BLOCK],
}

impl<'a> Normaliser<'a> {
    #[inline(always)]
    fn new(input: &'a [f32], [mean, variance]: [&[f32]; 2]) -> Self {
        let at = |values: &[f32], channel: usize| values.get(channel).copied().unwrap_or(0.0);
        Self {
            input: vectors(input),
            mean: lanes(|channel| at(mean, channel)),
            inverse_deviation: lanes(|channel| (at(variance, channel) + EPSILON).sqrt().recip()),
        }
    }

    #[inline(always)]
    fn at(&self, place: Place) -> Lanes {
        let (x, channel) = (place.read(self.input), place.channel);
        lanes(|i| (x[i] - self.mean[channel]) * self.inverse_deviation[channel])
    }
}

/// The mean and the biased variance of a block with `count` numbers in each channel.
#[inline(always)]
fn moments(block: &Block, input: &[f32], weights: &[f32], count: f32) -> [[f32; BLOCK]; 2] {
    let input = vectors(input);
    let [sums] = block.sums(weights, |place| [place.read(input)]);
    let mean: [f32; BLOCK] = lanes(|channel| sums[channel] / count);
    let [squares] = block.sums(
        weights,
        #[inline(always)]
        |place| {
            let (x, mean) = (place.read(input), mean[place.channel]);
            [lanes(|i| (x[i] - mean) * (x[i] - mean))]
        },
    );
    [mean, lanes(|channel| squares[channel] / count)]
}

impl BatchNorm {
    fn count(&self, pass: &Pass) -> f32 {
        (pass.batch.size * self.shape.positions()) as f32
    }

    fn record(&mut self, set: usize, earlier_batches: usize, pass: &Pass) {
        let (channels, count) = (self.shape.channels(), self.count(pass));
        let unbias = count / (count - 1.0).max(1.0);
        self.recorded = earlier_batches * pass.batch.groups;
        for latest in self.latest.chunks(2 * channels) {
            self.recorded += 1;
            let rate = 1.0 / self.recorded as f32;
            let standing = self.standing.chunks_mut(channels).skip(set);
            let standing = standing.step_by(self.sets.unwrap_or(1)).flatten();
            for (index, (standing, latest)) in standing.zip(latest).enumerate() {
                let latest = latest * if index < channels { 1.0 } else { unbias };
                *standing = (1.0 - rate) * *standing + rate * latest;
            }
        }
    }

    /// Those of the [`TENSORS`].
    fn shapes(&self) -> [Vec<usize>; 4] {
        let shape = |sets: Option<usize>| sets.into_iter().chain([self.shape.channels()]).collect();
        [None, None, self.sets, self.sets].map(shape)
    }
}

impl Layer for BatchNorm {
    /// y = scale · (x − mean) / √(variance + ε) + shift
    fn forward(&mut self, pass: &mut Pass, values: &[f32], output: &mut [f32]) {
        let Pass {
            batch,
            input,
            weights,
            statistics,
            ..
        } = *pass;
        let (shape, channels, count) = (self.shape, self.shape.channels(), self.count(pass));
        self.latest.resize(batch.groups * 2 * channels, 0.0);
        let latest = Shared::new(&mut self.latest);
        let (means, variances) = self.standing.split_at(self.standing.len() / 2);
        let output = Shared::new(output);
        pass.engine.workers.for_each(
            Block::count(shape) * batch.groups,
            #[inline(always)]
            |task, _| {
                let (index, group) = (task / batch.groups, task % batch.groups);
                let block = Block::new(index, shape, batch).group(group);
                let (first, length) = (block.channels.start, block.channels.len());
                let normaliser = if let Statistics::Standing(set) = statistics {
                    let first = set * channels + first;
                    Normaliser::new(input, [&means[first..], &variances[first..]])
                } else {
                    let moments = moments(&block, input, weights, count);
                    for (row, moment) in (2 * group..).zip(&moments) {
                        // SAFETY: only this task has these channels of this group.
                        let kept = unsafe { latest.part(row * channels + first, length) };
                        kept.copy_from_slice(&moment[..length]);
                    }
                    Normaliser::new(input, [&moments[0], &moments[1]])
                };
                let (scales, shifts) = (&values[first..], &values[channels + first..]);
                block.visit(
                    #[inline(always)]
                    |place| {
                        let (scale, shift) = (scales[place.channel], shifts[place.channel]);
                        let x = normaliser.at(place);
                        let y: Lanes = lanes(|i| scale * x[i] + shift);
                        // SAFETY: as above.
                        unsafe { place.write(output, y) };
                    },
                );
            },
        );
        if let Statistics::Record { set, earlier } = statistics {
            self.record(set, earlier, pass);
        }
    }

    /// dx = scale / deviation · (dy − mean(dy) − x̂ · mean(dy · x̂)), with x̂ the normalised x
    fn backward(&mut self, pass: &mut Pass, parameters: Parameters, gradients: Gradients) {
        let Pass {
            batch,
            input,
            weights,
            ..
        } = *pass;
        let (shape, channels, count) = (self.shape, self.shape.channels(), self.count(pass));
        let wanted = gradients.at_input.as_ref().map_or(0, |out| out.len());
        let wanted_groups = wanted / (shape.size() * batch.group_lanes());
        let gradient = vectors(gradients.at_output);
        let input_gradient = gradients.at_input.map(Shared::new);
        // A copy, because other tasks update their scales while this one reads its own.
        self.scales
            .copy_from_slice(&parameters.values()[..channels]);
        let Self { latest, scales, .. } = &*self;
        pass.engine.workers.for_each(
            Block::count(shape),
            #[inline(always)]
            |task, _| {
                let whole = Block::new(task, shape, batch);
                let (first, length) = (whole.channels.start, whole.channels.len());
                let mut totals = [[0.0; BLOCK]; 2];
                for group in 0..batch.groups {
                    let (block, kept) = (whole.group(group), &latest[2 * group * channels..]);
                    let normaliser =
                        Normaliser::new(input, [&kept[first..], &kept[channels + first..]]);
                    let [of_scale, of_shift] = block.sums(
                        weights,
                        #[inline(always)]
                        |place| {
                            let (x, dy) = (normaliser.at(place), place.read(gradient));
                            [lanes(|i| x[i] * dy[i]), dy]
                        },
                    );
                    totals[0] = lanes(|channel| totals[0][channel] + of_scale[channel]);
                    totals[1] = lanes(|channel| totals[1][channel] + of_shift[channel]);
                    let Some(out) = input_gradient.filter(|_| group < wanted_groups) else {
                        continue;
                    };
                    let slope: [f32; BLOCK] = lanes(|c| of_scale[c] / count);
                    let offset: [f32; BLOCK] = lanes(|c| of_shift[c] / count);
                    block.visit(
                        #[inline(always)]
                        |place| {
                            let (x, dy) = (normaliser.at(place), place.read(gradient));
                            let c = place.channel;
                            let gain = scales[first + c] * normaliser.inverse_deviation[c];
                            let dx: Lanes = lanes(|i| gain * (dy[i] - offset[c] - x[i] * slope[c]));
                            // SAFETY: only this task has these channels.
                            unsafe { place.write(out, dx) };
                        },
                    );
                }
                // SAFETY: as above.
                unsafe {
                    parameters.absorb(first, &totals[0][..length]);
                    parameters.absorb(channels + first, &totals[1][..length]);
                }
            },
        );
    }

    fn parameter_count(&self) -> usize {
        2 * self.shape.channels()
    }

    fn mixes_samples(&self) -> bool {
        true
    }

    fn keep_statistics(&mut self, sets: usize) {
        self.standing = first_statistics(sets * self.shape.channels());
        self.sets = Some(sets);
    }

    fn statistics(&mut self) -> &mut [f32] {
        &mut self.standing
    }

    fn initialise(&self, values: &mut [f32], _: &mut Stream) {
        let (scales, shifts) = values.split_at_mut(self.shape.channels());
        scales.fill(1.0);
        shifts.fill(0.0);
    }

    fn save(&self, prefix: &str, values: &[f32]) -> Vec<Tensor> {
        let channels = self.shape.channels();
        let parts = (values.chunks(channels)).chain(self.standing.chunks(self.standing.len() / 2));
        let mut tensors = Vec::new();
        for ((name, shape), part) in zip(TENSORS, self.shapes()).zip(parts) {
            tensors.push(Tensor::new(format!("{prefix}.{name}"), &shape, part));
        }
        let counter = format!("{prefix}.num_batches_tracked");
        tensors.push(Tensor::counter(counter, self.recorded as i64));
        tensors
    }

    fn load(&mut self, prefix: &str, tensors: &[Tensor], values: &mut [f32]) -> Result<()> {
        let (shapes, half) = (self.shapes(), self.standing.len() / 2);
        let parts =
            (values.chunks_mut(self.shape.channels())).chain(self.standing.chunks_mut(half));
        for ((name, shape), part) in zip(TENSORS, shapes).zip(parts) {
            tensor::load(tensors, &format!("{prefix}.{name}"), &shape, part)?;
        }
        let variances = &self.standing[half..];
        if variances.iter().any(|&variance| variance < 0.0) {
            return Err(Error::input(format!(
                "tensor `{prefix}.running_var` holds negative variances; use another solution"
            )));
        }
        Ok(())
    }
}
