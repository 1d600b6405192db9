//! The layer trait, and the list of layers that a configuration may name.

mod activation;
mod batch_norm;
mod channels;
mod conditioned;
mod pooling;
mod reshape;
mod weighted;

use serde::{Deserialize, Serialize};

pub(super) use activation::Activation;
pub(crate) use conditioned::CONDITION_TENSOR;
pub(super) use conditioned::{Conditioned, Use};
pub(super) use reshape::Reorder;

use self::pooling::Pooling;
use self::weighted::Form;
use super::engine::Engine;
use super::layout::{Batch, Shape};
use super::parameters::Parameters;
use crate::error::{Error, Result};
use crate::io::tensor::Tensor;
use crate::random::Stream;

/// The largest size, stride or count that a layer's settings may hold.
const MAX_SETTING: usize = 1 << 24;

/// One entry of a layer list. Each is the PyTorch module of the like name. A missing `out` stands
/// for the size of the network's output.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case", deny_unknown_fields)]
pub(crate) enum LayerSpec {
    Linear(weighted::LinearSpec),
    Conv(weighted::ConvSpec),
    ConvTranspose(weighted::ConvSpec),
    MaxPool {
        size: usize,
    },
    AvgPool {
        size: usize,
    },
    BatchNorm {},
    Reshape {
        shape: Vec<usize>,
    },
    Flatten {},
    Relu {},
    LeakyRelu {
        #[serde(default = "usual_slope")]
        slope: f64,
    },
    Tanh {},
    Sigmoid {},
}

fn usual_slope() -> f64 {
    0.2
}

/// What an entry of a layer list turns into.
pub(super) enum Built {
    Layer(Box<dyn Layer>, Shape),
    /// Applied in place to the output of the layer before.
    Activation(Activation),
    /// The same memory under a new shape.
    View(Shape),
}

impl LayerSpec {
    pub fn linear(out: Option<usize>) -> Self {
        Self::Linear(weighted::LinearSpec { out })
    }

    /// `last` is the shape of the network's output.
    pub(super) fn build(&self, input: Shape, last: Shape) -> Result<Built> {
        match self {
            Self::Linear(spec) => spec.build(input, last),
            Self::Conv(spec) => spec.build(Form::Conv, input, last),
            Self::ConvTranspose(spec) => spec.build(Form::Transposed, input, last),
            Self::MaxPool { size } => pooling::build(pooling::Kind::Max, *size, input),
            Self::AvgPool { size } => pooling::build(pooling::Kind::Average, *size, input),
            Self::BatchNorm {} => Ok(batch_norm::build(input)),
            Self::Reshape { shape } => reshape::build(shape, input),
            Self::Flatten {} => reshape::build(&[input.size()], input),
            Self::Relu {} => Activation::leaky_relu(0.0).map(Built::Activation),
            Self::LeakyRelu { slope } => Activation::leaky_relu(*slope).map(Built::Activation),
            Self::Tanh {} => Ok(Built::Activation(Activation::Tanh)),
            Self::Sigmoid {} => Ok(Built::Activation(Activation::Sigmoid)),
        }
    }

    pub(super) fn has_weights(&self) -> bool {
        matches!(
            self,
            Self::Linear(_) | Self::Conv(_) | Self::ConvTranspose(_)
        )
    }

    /// The `kind` as a configuration spells it.
    pub(super) fn kind(&self) -> String {
        let table = serde_json::to_value(self).unwrap_or_default();
        table["kind"].as_str().unwrap_or_default().to_owned()
    }
}

/// Which mean and variance batch norm uses. It keeps standing ones in one or more sets.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Statistics {
    /// Those of the batch, as in training.
    Batch,
    /// Those of the batch, which also go into a standing set, after so many `earlier` batches.
    Record { set: usize, earlier: usize },
    /// The standing ones of this set, so that each sample's output is its own.
    Standing(usize),
}

/// What a layer sees of a pass through the model.
pub(super) struct Pass<'a> {
    pub engine: &'a mut Engine,
    pub batch: Batch,
    pub statistics: Statistics,
    /// For each lane, how much its sample counts in a parameter's gradient; 0 in spare lanes.
    pub weights: &'a [f32],
    /// For each lane, the condition of its sample.
    pub conditions: &'a [u32],
    /// See [`Groups::Twins`](super::Groups::Twins).
    pub has_twins: bool,
    pub input: &'a [f32],
}

pub(super) struct Gradients<'a> {
    pub at_output: &'a [f32],
    /// For the first layer with parameters, it holds only the first group.
    pub at_input: Option<&'a mut [f32]>,
}

/// A differentiable map between batches. `values` are always the layer's own parameters.
pub(super) trait Layer {
    fn forward(&mut self, pass: &mut Pass, values: &[f32], output: &mut [f32]);

    /// Overwrites the gradient at the input if it is wanted, and then hands the parameters theirs,
    /// which may change them.
    fn backward(&mut self, pass: &mut Pass, parameters: Parameters, gradients: Gradients);

    /// The forward pass of this layer and of the `next` at once, if it has one for that. Its own
    /// output is then never stored.
    fn forward_with(
        &mut self,
        _next: &mut dyn Layer,
        _pass: &mut Pass,
        _values: &[f32],
        _output: &mut [f32],
    ) -> bool {
        false
    }

    fn as_pooling(&mut self) -> Option<&mut Pooling> {
        None
    }

    /// The scratch that a pass takes in the engine, where that can be large.
    fn scratch_numbers(&self, _batch: Batch) -> usize {
        0
    }

    fn parameter_count(&self) -> usize {
        0
    }

    /// Whether a sample's output depends on the rest of its batch.
    fn mixes_samples(&self) -> bool {
        false
    }

    /// Makes room for so many sets of standing statistics, if the layer has any.
    fn keep_statistics(&mut self, _sets: usize) {}

    /// The standing statistics, as [mean, variance][set][channel].
    fn statistics(&mut self) -> &mut [f32] {
        &mut []
    }

    /// Sets the parameters as PyTorch does by default.
    fn initialise(&self, _values: &mut [f32], _random: &mut Stream) {}

    /// The entries of PyTorch's `state_dict`, named `prefix.weight` and so on.
    fn save(&self, _prefix: &str, _values: &[f32]) -> Vec<Tensor> {
        Vec::new()
    }

    fn load(&mut self, _prefix: &str, _tensors: &[Tensor], _values: &mut [f32]) -> Result<()> {
        Ok(())
    }
}

/// Checks a size that a user gave.
fn counted(key: &str, value: usize) -> Result<usize> {
    if (1..=MAX_SETTING).contains(&value) {
        return Ok(value);
    }
    Err(Error::input(format!(
        "`{key}` is {value}, but must be from 1 to {MAX_SETTING}"
    )))
}

/// The channels, height and width of an input that must be an image.
fn image(input: Shape) -> Result<[usize; 3]> {
    match input {
        Shape::Image(shape) => Ok(shape),
        Shape::Flat(_) => Err(Error::input(format!(
            "its input is a vector of shape {input}, not an image; put \
             {{ kind = \"reshape\", shape = [channels, height, width] }} before it"
        ))),
    }
}
