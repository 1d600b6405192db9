//! From a layer list to checked stages, before any large allocation.

use std::ops::Range;

use super::layers::{Activation, Built, Conditioned, Layer, LayerSpec, Reorder, Use};
use super::layout::{Batch, Shape};
use crate::error::{Error, Result};

const MAX_PARAMETERS: usize = 1 << 30;
/// The most numbers in a sample at any layer, and in all layers' outputs for a batch.
const MAX_FEATURES: usize = 1 << 26;
const MAX_ACTIVATIONS: usize = 1 << 32;

/// A layer and the activation that follows it, which share an output.
pub(super) struct Stage {
    pub layer: Box<dyn Layer>,
    pub activation: Option<Activation>,
    /// The layer's index in the list.
    pub index: usize,
    pub output: Shape,
    pub parameters: Range<usize>,
}

/// How a network takes one of so many `conditions` with each sample.
#[derive(Clone, Copy)]
pub(crate) enum Conditioning {
    None,
    /// A vector is added after each batch norm, or without any after the first layer with weights.
    /// Before a batch norm it would cancel on a node with one condition. Each batch norm keeps so
    /// many `sets` of standing statistics, as these depend on the mixture of conditions.
    Shifts {
        conditions: usize,
        sets: usize,
    },
    /// The last layer with weights adds the product of its input and a vector.
    Projection {
        conditions: usize,
    },
}

impl Conditioning {
    /// The layer that stands for `built`, which is entry `index` of `layers` and gets an `input`.
    fn apply(self, layers: &[LayerSpec], index: usize, input: Shape, built: Built) -> Built {
        let Built::Layer(mut layer, output) = built else {
            return built;
        };
        let is_norm = |spec: &LayerSpec| matches!(spec, LayerSpec::BatchNorm {});
        let mut weighted = (0..layers.len()).filter(|&index| layers[index].has_weights());
        let (role, conditions) = match self {
            Self::Shifts { conditions, sets }
                if is_norm(&layers[index])
                    || !layers.iter().any(is_norm) && weighted.next() == Some(index) =>
            {
                layer.keep_statistics(sets);
                (Use::Shift, conditions)
            }
            Self::Projection { conditions } if weighted.next_back() == Some(index) => {
                (Use::Projection, conditions)
            }
            _ => return Built::Layer(layer, output),
        };
        let layer = Conditioned::new(layer, role, conditions, [input, output]);
        Built::Layer(Box::new(layer), output)
    }
}

/// A network whose shapes fit together. Its input and output are in PyTorch's order.
pub(crate) struct Architecture {
    /// The start of its tensors' names.
    pub(super) name: &'static str,
    pub(super) inputs: usize,
    pub(super) batch: Batch,
    pub(super) stages: Vec<Stage>,
    /// The shape so far.
    shape: Shape,
}

impl Architecture {
    /// The network from `input` to `output`. Either may be an image taken as a vector: the input
    /// if the first layer is linear, and the output if the list ends with a vector.
    pub fn new(
        name: &'static str,
        layers: &[LayerSpec],
        [input, output]: [Shape; 2],
        batch: Batch,
        conditioning: Conditioning,
    ) -> Result<Self> {
        let mut architecture = Self {
            name,
            inputs: input.size(),
            batch,
            stages: Vec::new(),
            shape: Shape::Flat(input.size()),
        };
        if !matches!(layers.first(), Some(LayerSpec::Linear(_))) {
            architecture.add(0, Reorder::if_needed(architecture.shape, input))?;
        }
        for (index, spec) in layers.iter().enumerate() {
            let input = architecture.shape;
            let built = spec.build(input, output);
            let built = built.map(|built| conditioning.apply(layers, index, input, built));
            let added = built.and_then(|built| architecture.add(index, built));
            added.map_err(|error| {
                error.within(format!("problem.{name}[{index}] ({})", spec.kind()))
            })?;
            if let LayerSpec::MaxPool { .. } = spec {
                architecture.pool_before_rectifying();
            }
        }
        architecture
            .finish(layers.len(), output)
            .map_err(|error| error.within(format!("problem.{name}")))?;
        Ok(architecture)
    }

    fn add(&mut self, index: usize, built: Built) -> Result<()> {
        match built {
            Built::View(shape) => self.shape = shape,
            Built::Layer(layer, output) => self.push(index, layer, output)?,
            Built::Activation(activation) => {
                let last = self.stages.last();
                if last.is_none_or(|stage| stage.activation.is_some()) {
                    let (from, to) = (self.shape, self.shape);
                    self.push(index, Box::new(Reorder { from, to }), to)?;
                }
                if let Some(stage) = self.stages.last_mut() {
                    stage.activation = Some(activation);
                }
            }
        }
        Ok(())
    }

    /// A rectifier keeps order, so it can just as well follow a max-pool, on fewer numbers.
    fn pool_before_rectifying(&mut self) {
        if let [.., before, pool] = &mut self.stages[..]
            && let Some(Activation::LeakyRelu(_)) = before.activation
        {
            pool.activation = before.activation.take();
        }
    }

    fn push(&mut self, index: usize, layer: Box<dyn Layer>, output: Shape) -> Result<()> {
        let first = self.parameter_count();
        let end = first.saturating_add(layer.parameter_count());
        if output.size() > MAX_FEATURES || end > MAX_PARAMETERS {
            return Err(Error::input(format!(
                "with an output of {output} it passes the limit of {MAX_FEATURES} values in a \
                 layer or {MAX_PARAMETERS} parameters in a network; make it smaller"
            )));
        }
        self.shape = output;
        self.stages.push(Stage {
            layer,
            activation: None,
            index,
            output,
            parameters: first..end,
        });
        Ok(())
    }

    fn finish(&mut self, layers: usize, output: Shape) -> Result<()> {
        let (found, flat) = (self.shape, Shape::Flat(output.size()));
        let is_one_pixel = found.positions() == 1 && output.positions() == 1;
        if found != output && found != flat && !(is_one_pixel && found.size() == output.size()) {
            return Err(Error::input(format!(
                "its output has shape {found}, but {output} is needed; change the last layers \
                 (one with no `out` takes its size from the data)"
            )));
        }
        if self.parameter_count() == 0 {
            return Err(Error::input(
                "it has nothing to train; add a linear layer or a convolution",
            ));
        }
        self.add(layers, Reorder::if_needed(found, flat))?;
        if self.workspace_numbers() > MAX_ACTIVATIONS {
            return Err(Error::input(format!(
                "a batch of {} needs more than {} GiB; lower data.batch or make the layers smaller",
                self.batch.size,
                (MAX_ACTIVATIONS * size_of::<f32>()) >> 30
            )));
        }
        Ok(())
    }

    pub fn parameter_count(&self) -> usize {
        self.stages.last().map_or(0, |stage| stage.parameters.end)
    }

    /// Whether it has batch norm, so that a sample's output depends on its batch.
    pub fn mixes_samples(&self) -> bool {
        self.stages.iter().any(|stage| stage.layer.mixes_samples())
    }

    /// The features of the input and of each stage's output.
    pub(super) fn sizes(&self) -> impl Iterator<Item = usize> {
        let outputs = self.stages.iter().map(|stage| stage.output.size());
        std::iter::once(self.inputs).chain(outputs)
    }

    pub(super) fn largest_size(&self) -> usize {
        self.sizes().max().unwrap_or(0)
    }

    /// The memory for a model's activations, their gradients and its layers' scratch.
    pub fn workspace_bytes(&self) -> usize {
        let scratch = (self.stages.iter()).map(|stage| stage.layer.scratch_numbers(self.batch));
        (self.workspace_numbers() + scratch.max().unwrap_or(0)) * size_of::<f32>()
    }

    fn workspace_numbers(&self) -> usize {
        let per_lane = self.sizes().sum::<usize>() + 2 * self.largest_size();
        per_lane.saturating_mul(self.batch.lanes())
    }
}
