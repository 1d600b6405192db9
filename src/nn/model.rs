//! A network with the memory for its passes. Its parameters live elsewhere, in one flat slice.

use std::iter::zip;

use super::architecture::Architecture;
use super::engine::Engine;
use super::kernels::Kernels;
use super::layers::{Gradients, Pass, Statistics};
use super::layout::{Batch, LANES, PANEL};
use super::parameters::Parameters;
use crate::compute::{Buffer, Shared};
use crate::error::Result;
use crate::io::tensor::Tensor;
use crate::random::Stream;

/// A sequential network for batches of one size. Samples are addressed by lane (see [`Batch`]),
/// and their features are in PyTorch's order.
pub(crate) struct Model {
    architecture: Architecture,
    /// The input, and then each stage's output.
    activations: Vec<Buffer>,
    /// The gradient that a backward pass has reached, and the buffer for the next.
    gradients: [Buffer; 2],
    /// 1 in the lanes that hold a sample, 0 in the spare ones.
    mask: Vec<f32>,
    /// Each lane's.
    conditions: Vec<u32>,
    /// Those of the last forward pass.
    groups: Groups,
}

/// What a pass covers.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Groups {
    All,
    First,
    /// Two groups that lie close on either side of one batch. At each kink, in a rectifier or a
    /// max-pool, both take that batch's branch. So their difference gives a derivative there.
    Twins,
}

/// The choices in a backward pass.
#[derive(Clone, Copy, Default)]
pub(crate) struct Backward<'a> {
    /// For each lane, a factor on its part of the parameters' gradient, 0 in spare lanes. Only for
    /// a model that does not mix samples.
    pub weights: Option<&'a [f32]>,
    /// Whether the first group's gradient at the input is wanted. With frozen parameters the pass
    /// covers no other group.
    pub to_input: bool,
}

impl Model {
    pub fn new(architecture: Architecture) -> Self {
        let batch = architecture.batch;
        let buffer = |features| Buffer::zeros(features * batch.lanes());
        let holds_sample = |lane| f32::from(lane % batch.group_lanes() < batch.size);
        Self {
            activations: architecture.sizes().map(buffer).collect(),
            gradients: [architecture.largest_size(); 2].map(buffer),
            mask: (0..batch.lanes()).map(holds_sample).collect(),
            conditions: vec![0; batch.lanes()],
            groups: Groups::All,
            architecture,
        }
    }

    pub fn architecture(&self) -> &Architecture {
        &self.architecture
    }

    pub fn batch(&self) -> Batch {
        self.architecture.batch
    }

    /// Sets the parameters as PyTorch does by default.
    pub fn initialise(&self, values: &mut [f32], random: &mut Stream) {
        for stage in &self.architecture.stages {
            let values = &mut values[stage.parameters.clone()];
            stage.layer.initialise(values, random);
        }
    }

    /// The `state_dict` of the matching `torch.nn.Sequential`, with the network's name in front.
    pub fn save(&self, values: &[f32]) -> Vec<Tensor> {
        let Architecture { name, stages, .. } = &self.architecture;
        let tensors = stages.iter().flat_map(|stage| {
            let prefix = format!("{name}.{}", stage.index);
            stage.layer.save(&prefix, &values[stage.parameters.clone()])
        });
        tensors.collect()
    }

    /// The reverse of [`save`](Self::save): sets `values` and the standing statistics.
    pub fn load(&mut self, tensors: &[Tensor], values: &mut [f32]) -> Result<()> {
        let Architecture { name, stages, .. } = &mut self.architecture;
        stages.iter_mut().try_for_each(|stage| {
            let values = &mut values[stage.parameters.clone()];
            stage
                .layer
                .load(&format!("{name}.{}", stage.index), tensors, values)
        })
    }

    /// Each batch norm's standing statistics, as [mean, variance][set][channel].
    pub fn statistics(&mut self) -> impl Iterator<Item = &mut [f32]> {
        let stages = self.architecture.stages.iter_mut();
        let all = stages.map(|stage| stage.layer.statistics());
        all.filter(|statistics| !statistics.is_empty())
    }

    pub fn set_input(&mut self, lane: usize, features: impl IntoIterator<Item = f32>) {
        self.batch().write(&mut self.activations[0], lane, features);
    }

    /// Gives this condition to a `sample` of every group.
    pub fn set_condition(&mut self, sample: usize, condition: u32) {
        let step = self.batch().group_lanes();
        let lanes = self.conditions[sample..].iter_mut().step_by(step);
        lanes.for_each(|lane| *lane = condition);
    }

    /// Sets a whole group's input to `convert` of each `sample`'s bytes; faster than lane by lane.
    #[inline(always)]
    pub fn set_inputs<'a>(
        &mut self,
        engine: &mut Engine,
        group: usize,
        sample: impl Fn(usize) -> &'a [u8] + Sync,
        convert: impl Fn(u8) -> f32 + Sync,
    ) {
        let (batch, features) = (self.batch(), self.architecture.inputs);
        let (width, length) = (batch.width, features * batch.group_lanes());
        let input = Shared::new(&mut self.activations[0][group * length..][..length]);
        let (blocks, kernels) = (features.div_ceil(PANEL), Kernels::f32(engine.workers.isa));
        engine.workers.for_each(
            batch.group_lanes() / width * blocks,
            #[inline(always)]
            |task, scratch| {
                let (first_lane, first) = (task / blocks * width, task % blocks * PANEL);
                let count = PANEL.min(features - first);
                let (converted, out) = scratch.split_at_mut(PANEL * PANEL);
                let mut rows = [&[0.0; PANEL][..]; PANEL];
                let lanes = first_lane..batch.size.min(first_lane + width);
                for ((row, values), lane) in zip(&mut rows, converted.chunks_mut(PANEL)).zip(lanes)
                {
                    for (value, &byte) in values.iter_mut().zip(&sample(lane)[first..]) {
                        *value = convert(byte);
                    }
                    *row = values;
                }
                kernels.transpose(&rows[..width], &[1.0; PANEL], out);
                // SAFETY: tasks differ in their panel or features.
                let input =
                    unsafe { input.part(first_lane * features + first * width, count * width) };
                input.copy_from_slice(&out[..count * width]);
            },
        );
    }

    /// Takes the first group's input from the output of `source`, whose batch has the same size.
    pub fn set_input_from(&mut self, source: &Model) {
        let output = source.last_activations();
        self.activations[0][..output.len()].copy_from_slice(output);
    }

    /// Makes the second group's input the first one's too.
    pub fn repeat_second_input(&mut self) {
        let length = self.architecture.inputs * self.batch().group_lanes();
        self.activations[0].copy_within(length..2 * length, 0);
    }

    /// The squared length of the first group's gradient at the input.
    pub fn squared_input_gradient(&self) -> f32 {
        let (batch, features) = (self.batch(), self.architecture.inputs);
        let mut sums = [0.0; LANES];
        for row in self.gradients[0][..features * batch.group_lanes()].chunks(LANES) {
            zip(&mut sums, row).for_each(|(sum, g)| *sum += g * g);
        }
        sums.iter().sum()
    }

    /// Makes twins of the first group's input, plus and minus `step` times its gradient there.
    pub fn split_along_gradient(&mut self, step: f32) {
        let length = self.architecture.inputs * self.batch().group_lanes();
        let (one, other) = self.activations[0].split_at_mut(length);
        for ((one, other), g) in zip(one, other).zip(&*self.gradients[0]) {
            (*one, *other) = (*one + step * g, *one - step * g);
        }
    }

    pub fn forward(&mut self, engine: &mut Engine, values: &[f32], statistics: Statistics) {
        self.forward_on(Groups::All, engine, values, statistics);
    }

    pub fn forward_on(
        &mut self,
        groups: Groups,
        engine: &mut Engine,
        values: &[f32],
        statistics: Statistics,
    ) {
        self.groups = groups;
        let (batch, has_twins) = (self.covered(), groups == Groups::Twins);
        let covered = |all: &[f32]| all.len() / self.mask.len() * batch.lanes();
        let (mut stages, mut activations) =
            (&mut self.architecture.stages[..], &mut self.activations[..]);
        while let ([stage, later @ ..], [input, outputs @ ..]) = (&mut *stages, &mut *activations) {
            let mut pass = Pass {
                engine,
                batch,
                statistics,
                weights: &self.mask,
                conditions: &self.conditions,
                has_twins,
                input: &input[..covered(input)],
            };
            let (layer, values) = (&mut stage.layer, &values[stage.parameters.clone()]);
            let joined = later.first_mut().is_some_and(|next| {
                let length = covered(&outputs[1]);
                let output = &mut outputs[1][..length];
                stage.activation.is_none()
                    && !has_twins
                    && layer.forward_with(&mut *next.layer, &mut pass, values, output)
            });
            let last = usize::from(joined);
            let length = covered(&outputs[last]);
            let output = &mut outputs[last][..length];
            if !joined {
                layer.forward(&mut pass, values, output);
            }
            if let Some(activation) = stages[last].activation {
                activation.forward(&mut engine.workers, output, has_twins);
            }
            (stages, activations) = (&mut stages[last + 1..], &mut activations[last + 1..]);
        }
    }

    pub fn output(&self, lane: usize) -> impl Iterator<Item = f32> {
        self.batch().read(self.last_activations(), lane)
    }

    /// The output of the list's entry `layer`, after the activation that follows it, if any.
    /// The features of an image are channels-last, and a rectifier before a max-pool counts as
    /// after it. A convolution that is pooled at once keeps no output.
    pub fn hidden(&self, layer: usize, lane: usize) -> impl Iterator<Item = f32> {
        let stages = &self.architecture.stages;
        let passed = stages.partition_point(|stage| stage.index <= layer);
        self.batch().read(&self.activations[passed], lane)
    }

    /// Sets the loss's gradient at a sample's output. Each backward pass uses these up.
    pub fn set_output_gradient(&mut self, lane: usize, features: impl IntoIterator<Item = f32>) {
        let (batch, length) = (self.batch(), self.last_activations().len());
        batch.write(&mut self.gradients[0][..length], lane, features);
    }

    /// Sets the gradient at the output to that at the input of `next`, times a factor a lane.
    pub fn set_output_gradient_from(&mut self, engine: &mut Engine, next: &Model, factors: &[f32]) {
        let (width, length) = (self.batch().width, self.last_activations().len());
        let (panel, source) = (length / self.batch().panels(), &*next.gradients[0]);
        engine.workers.for_chunks(
            &mut self.gradients[0][..length],
            panel,
            #[inline(always)]
            |index, out| {
                let (source, factors) = (&source[index * panel..], &factors[index * width..]);
                for (out, source) in out.chunks_exact_mut(width).zip(source.chunks_exact(width)) {
                    for ((out, value), factor) in out.iter_mut().zip(source).zip(factors) {
                        *out = value * factor;
                    }
                }
            },
        );
    }

    /// Carries the output's gradient back through the last forward pass, which must have used
    /// the batch's statistics.
    pub fn backward(&mut self, engine: &mut Engine, mut parameters: Parameters, choice: Backward) {
        assert!(choice.weights.is_none() || !self.architecture.mixes_samples());
        let (mut batch, mut first_group) = (self.covered(), self.batch());
        let has_twins = self.groups == Groups::Twins;
        first_group.groups = 1;
        if parameters.is_frozen() {
            batch = first_group;
        }
        self.clear_spare_lanes();
        for (index, stage) in self.architecture.stages.iter_mut().enumerate().rev() {
            let (input, output) = (&self.activations[index], &self.activations[index + 1]);
            let inputs = input.len() / self.mask.len();
            let [gradient, next] = &mut self.gradients;
            let at_output = &mut gradient[..stage.output.size() * batch.lanes()];
            if let Some(activation) = stage.activation {
                activation.backward(&mut engine.workers, output, at_output, has_twins);
            }
            let mut pass = Pass {
                engine,
                batch,
                statistics: Statistics::Batch,
                weights: choice.weights.unwrap_or(&self.mask),
                conditions: &self.conditions,
                has_twins,
                input: &input[..inputs * batch.lanes()],
            };
            let at_input = match stage.parameters.start {
                0 if choice.to_input => Some(&mut next[..inputs * first_group.lanes()]),
                0 => None,
                _ => Some(&mut next[..inputs * batch.lanes()]),
            };
            let is_last = at_input.is_none();
            let part = parameters.part(stage.parameters.clone());
            let gradients = Gradients {
                at_output,
                at_input,
            };
            stage.layer.backward(&mut pass, part, gradients);
            self.gradients.swap(0, 1);
            if is_last {
                return;
            }
            if stage.parameters.start == 0 {
                batch = first_group;
            }
        }
    }

    /// The part of the batch that the last forward pass covers.
    fn covered(&self) -> Batch {
        let mut batch = self.batch();
        if self.groups == Groups::First {
            batch.groups = 1;
        }
        batch
    }

    /// What earlier passes left there could otherwise grow without bound.
    fn clear_spare_lanes(&mut self) {
        for lane in 0..self.mask.len() {
            if self.mask[lane] == 0.0 {
                self.set_output_gradient(lane, std::iter::repeat(0.0));
            }
        }
    }

    fn last_activations(&self) -> &[f32] {
        &self.activations[self.architecture.stages.len()]
    }
}
