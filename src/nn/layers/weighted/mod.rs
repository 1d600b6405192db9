//! Linear layers, convolutions and transposed convolutions.
//!
//! All three are one [`Geometry`]. A convolution gathers from its fine side to its coarse side and
//! spreads the gradient back; a transposed one does the opposite; a linear layer has one position.
//! The parameters are the weights and then the biases.

mod dense;
mod geometry;
mod gradient;
mod joint;
mod route;
mod spec;
mod swapped;
mod thin;
mod transfer;
mod window;
mod winograd;

use std::cell::OnceCell;
use std::ops::Range;

pub(super) use spec::{ConvSpec, LinearSpec};

use self::geometry::Geometry;
use self::gradient::WeightGradient;
use self::transfer::{Direction, Transfer};
use self::winograd::{Plan, Winograd};
use super::channels::{Block, vectors};
use super::{Built, Gradients, Layer, Pass};
use crate::error::Result;
use crate::io::tensor::{self, Tensor};
use crate::nn::engine::Precision;
use crate::nn::layout::{Batch, LANES, Shape};
use crate::nn::parameters::Parameters;
use crate::random::{Rng, Stream};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Form {
    Linear,
    Conv,
    Transposed,
}

struct Weighted {
    form: Form,
    geometry: Geometry,
    output: Shape,
    /// Listed at first use, by when the layer's size has been checked.
    strips: OnceCell<Vec<Range<usize>>>,
    plan: OnceCell<Option<Plan>>,
}

impl Weighted {
    fn build(form: Form, geometry: Geometry, output: Shape) -> Built {
        let layer = Self {
            form,
            geometry,
            output,
            strips: OnceCell::new(),
            plan: OnceCell::new(),
        };
        Built::Layer(Box::new(layer), output)
    }

    fn strips(&self) -> &[Range<usize>] {
        self.strips.get_or_init(|| self.geometry.strips().collect())
    }

    /// That of the forward pass.
    fn direction(&self) -> Direction {
        match self.form {
            Form::Transposed => Direction::Spread,
            Form::Linear | Form::Conv => Direction::Gather,
        }
    }

    /// Winograd's method, where it is faster. It would magnify the rounding of bf16.
    fn plan(&self, pass: &Pass) -> Option<&Plan> {
        let plan = (self.plan).get_or_init(|| Plan::if_faster(self.geometry, pass.batch));
        plan.as_ref()
            .filter(|_| pass.engine.precision() == Precision::F32)
    }

    fn by_winograd(&self, plan: &Plan, pass: &mut Pass, work: impl FnOnce(Winograd, &mut Pass)) {
        let mut lifted = std::mem::take(&mut pass.engine.lifted);
        let buffer = lifted.scratch(plan.workspace(pass.batch));
        let winograd = Winograd::new(plan, self.strips(), self.direction(), pass.batch, buffer);
        work(winograd, pass);
        pass.engine.lifted = lifted;
    }

    /// That of the forward pass.
    fn transfer<'a>(&'a self, source: &'a [f32], width: usize, values: &'a [f32]) -> Transfer<'a> {
        let (weights, bias) = values.split_at(self.geometry.weight_count());
        Transfer {
            geometry: self.geometry,
            strips: self.strips(),
            direction: self.direction(),
            weights,
            bias: Some(bias),
            source,
            width,
        }
    }

    fn weight_shape(&self) -> Vec<usize> {
        let mut shape = vec![self.geometry.coarse.channels, self.geometry.fine.channels];
        if self.form != Form::Linear {
            shape.extend([self.geometry.kernel; 2]);
        }
        shape
    }

    fn bias_gradient(&self, pass: &mut Pass, parameters: &Parameters, gradient: &[f32]) {
        let (shape, offset) = (self.output, self.geometry.weight_count());
        let (batch, weights, gradient) = (pass.batch, pass.weights, vectors(gradient));
        pass.engine.workers.for_each(
            Block::count(shape),
            #[inline(always)]
            |task, _| {
                let block = Block::new(task, shape, batch);
                let [sums] = block.sums(weights, |place| [place.read(gradient)]);
                let sums = &sums[..block.channels.len()];
                // SAFETY: only this task has these channels.
                unsafe { parameters.absorb(offset + block.channels.start, sums) };
            },
        );
    }
}

impl Layer for Weighted {
    fn forward(&mut self, pass: &mut Pass, values: &[f32], output: &mut [f32]) {
        match self.plan(pass) {
            Some(plan) => self.by_winograd(plan, pass, |winograd, pass| {
                winograd.forward(pass, values, output);
            }),
            None => (self.transfer(pass.input, pass.batch.width, values)).run(pass.engine, output),
        }
    }

    fn forward_with(
        &mut self,
        next: &mut dyn Layer,
        pass: &mut Pass,
        values: &[f32],
        output: &mut [f32],
    ) -> bool {
        match next.as_pooling() {
            Some(pooling)
                if self.form == Form::Conv
                    && self.plan(pass).is_none()
                    && window::can_pool(&self.geometry, pooling.size) =>
            {
                let transfer = self.transfer(pass.input, pass.batch.width, values);
                transfer.run_pooled(pass.engine, pass.batch.panels(), pooling.reduction(output));
                true
            }
            _ => false,
        }
    }

    fn backward(&mut self, pass: &mut Pass, parameters: Parameters, gradients: Gradients) {
        let (gradient, mut input_gradient) = (gradients.at_output, gradients.at_input);
        if let Some(plan) = self.plan(pass) {
            if !parameters.is_frozen() {
                self.bias_gradient(pass, &parameters, gradient);
            }
            return self.by_winograd(plan, pass, |winograd, pass| {
                winograd.backward(pass, &parameters, gradient, input_gradient);
            });
        }
        let is_joint = !parameters.is_frozen()
            && self.form == Form::Linear
            && gradient::can_join(self.strips(), pass);
        if let Some(input_gradient) = input_gradient.take_if(|_| !is_joint) {
            let transfer = Transfer {
                direction: self.direction().reversed(),
                bias: None,
                ..self.transfer(gradient, pass.batch.width, parameters.values())
            };
            transfer.run(pass.engine, input_gradient);
        }
        if parameters.is_frozen() {
            return;
        }
        let (fine, coarse) = match self.form {
            Form::Transposed => (gradient, pass.input),
            Form::Linear | Form::Conv => (pass.input, gradient),
        };
        let has_spare_column = matches!(self.strips(), [only] if !only.len().is_multiple_of(LANES));
        let with_bias = has_spare_column && self.form != Form::Transposed;
        if !with_bias {
            self.bias_gradient(pass, &parameters, gradient);
        }
        let weight_gradient = WeightGradient {
            geometry: self.geometry,
            strips: self.strips(),
            fine,
            coarse,
            parameters: &parameters,
            with_bias,
        };
        match swapped::suits(&self.geometry, pass.batch) {
            true => swapped::run(weight_gradient, pass),
            false => weight_gradient.run(pass, input_gradient),
        }
    }

    fn scratch_numbers(&self, batch: Batch) -> usize {
        Plan::if_faster(self.geometry, batch).map_or(0, |plan| plan.workspace(batch))
    }

    fn parameter_count(&self) -> usize {
        let weights = self.geometry.rows().saturating_mul(self.geometry.columns());
        weights.saturating_add(self.output.channels())
    }

    fn initialise(&self, values: &mut [f32], random: &mut Stream) {
        let bound = (self.geometry.columns() as f32).sqrt().recip();
        values.fill_with(|| random.random_range(-bound..bound));
    }

    fn save(&self, prefix: &str, values: &[f32]) -> Vec<Tensor> {
        let (stored, bias) = values.split_at(self.geometry.weight_count());
        let mut weights = vec![0.0; stored.len()];
        for (index, &value) in self.geometry.torch_order().zip(stored) {
            weights[index] = value;
        }
        vec![
            Tensor::new(format!("{prefix}.weight"), &self.weight_shape(), &weights),
            Tensor::new(format!("{prefix}.bias"), &[bias.len()], bias),
        ]
    }

    fn load(&mut self, prefix: &str, tensors: &[Tensor], values: &mut [f32]) -> Result<()> {
        let (stored, bias) = values.split_at_mut(self.geometry.weight_count());
        let name = format!("{prefix}.weight");
        tensor::load(tensors, &name, &self.weight_shape(), stored)?;
        let weights = stored.to_vec();
        for (index, value) in self.geometry.torch_order().zip(stored) {
            *value = weights[index];
        }
        tensor::load(tensors, &format!("{prefix}.bias"), &[bias.len()], bias)
    }
}
