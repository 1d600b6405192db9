//! A layer with a learnt vector for each condition, such as a class.
//!
//! The parameters are the layer's own, and then the vectors.

use std::iter::zip;

use super::{Gradients, Layer, Pass};
use crate::error::Result;
use crate::io::tensor::{self, Tensor};
use crate::nn::layout::{Batch, Shape};
use crate::nn::parameters::Parameters;
use crate::random::Stream;

/// The end of the name of a layer's vectors in a solution.
pub(crate) const CONDITION_TENSOR: &str = ".condition";

/// What a layer does with the vector e of a sample's condition.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::nn) enum Use {
    /// y = layer(x) + e, with an entry for each channel of y.
    Shift,
    /// y = layer(x) + e · x, as in the projection discriminator of Miyato and Koyama.
    Projection,
}

pub(in crate::nn) struct Conditioned {
    layer: Box<dyn Layer>,
    role: Use,
    conditions: usize,
    /// The shape of a vector, and the features of the layer's output.
    vector: Shape,
    outputs: usize,
    /// [panel][entry][lane]: each lane's vector, or its part of that vector's gradient.
    by_lane: Vec<f32>,
    gradient: Vec<f32>,
}

impl Conditioned {
    pub fn new(
        layer: Box<dyn Layer>,
        role: Use,
        conditions: usize,
        [input, output]: [Shape; 2],
    ) -> Self {
        Self {
            layer,
            role,
            conditions,
            vector: match role {
                Use::Shift => Shape::Flat(output.channels()),
                Use::Projection => input,
            },
            outputs: output.size(),
            by_lane: Vec::new(),
            gradient: Vec::new(),
        }
    }

    /// Calls `visit(place in by_lane, place among the vectors)` for each entry of each lane.
    fn pair_up(entries: usize, pass: &Pass, mut visit: impl FnMut(usize, usize)) {
        let Batch { width, .. } = pass.batch;
        for (lane, &condition) in pass.conditions[..pass.batch.lanes()].iter().enumerate() {
            let first = lane / width * entries * width + lane % width;
            for entry in 0..entries {
                visit(first + entry * width, condition as usize * entries + entry);
            }
        }
    }

    fn name(prefix: &str) -> String {
        format!("{prefix}{CONDITION_TENSOR}")
    }

    /// Where each entry of the vectors lies here, in PyTorch's order.
    fn torch_order(&self) -> impl Iterator<Item = usize> + use<> {
        let (vector, entries) = (self.vector, self.vector.size());
        (0..self.conditions * entries).map(move |at| at - at % entries + vector.row(at % entries))
    }
}

fn add(sums: &mut [f32], terms: &[f32]) {
    zip(sums, terms).for_each(|(sum, term)| *sum += term);
}

impl Layer for Conditioned {
    fn forward(&mut self, pass: &mut Pass, values: &[f32], output: &mut [f32]) {
        let (own, vectors) = values.split_at(self.layer.parameter_count());
        self.layer.forward(pass, own, output);
        let (entries, width) = (self.vector.size(), pass.batch.width);
        self.by_lane.resize(entries * pass.batch.lanes(), 0.0);
        Self::pair_up(entries, pass, |lane, at| self.by_lane[lane] = vectors[at]);
        let panels = output.chunks_mut(self.outputs * width);
        for (panel, (output, e)) in zip(panels, self.by_lane.chunks(entries * width)).enumerate() {
            if self.role == Use::Shift {
                output.chunks_mut(e.len()).for_each(|y| add(y, e));
                continue;
            }
            let x = &pass.input[panel * e.len()..];
            for y in output.chunks_mut(width) {
                for (e, x) in zip(e.chunks(width), x.chunks(width)) {
                    zip(&mut *y, zip(e, x)).for_each(|(y, (e, x))| *y += e * x);
                }
            }
        }
    }

    fn backward(&mut self, pass: &mut Pass, mut parameters: Parameters, gradients: Gradients) {
        let (entries, width) = (self.vector.size(), pass.batch.width);
        let (own, at_output) = (self.layer.parameter_count(), gradients.at_output);
        let mut at_input = gradients.at_input;
        let gradients = Gradients {
            at_output,
            at_input: at_input.as_deref_mut(),
        };
        self.layer
            .backward(pass, parameters.part(0..own), gradients);

        let mut at_input = at_input.unwrap_or_default().chunks_mut(entries * width);
        let panels = at_output.chunks(self.outputs * width);
        let is_frozen = parameters.is_frozen();
        for (panel, (dy, e)) in zip(panels, self.by_lane.chunks_mut(entries * width)).enumerate() {
            if let Some(dx) = at_input.next().filter(|_| self.role == Use::Projection) {
                for dy in dy.chunks(width) {
                    for (dx, e) in zip(dx.chunks_mut(width), e.chunks(width)) {
                        zip(dx, zip(e, dy)).for_each(|(dx, (e, dy))| *dx += e * dy);
                    }
                }
            }
            // Another backward pass may follow a frozen one, and needs the vectors.
            if is_frozen {
                continue;
            }
            e.fill(0.0);
            match self.role {
                Use::Shift => dy.chunks(e.len()).for_each(|dy| add(e, dy)),
                Use::Projection => {
                    let x = &pass.input[panel * e.len()..];
                    for dy in dy.chunks(width) {
                        for (de, x) in zip(e.chunks_mut(width), x.chunks(width)) {
                            zip(de, zip(x, dy)).for_each(|(de, (x, dy))| *de += x * dy);
                        }
                    }
                }
            }
            for de in e.chunks_mut(width) {
                zip(de, &pass.weights[panel * width..]).for_each(|(de, weight)| *de *= weight);
            }
        }
        if !is_frozen {
            self.gradient.clear();
            self.gradient.resize(self.conditions * entries, 0.0);
            Self::pair_up(entries, pass, |lane, at| {
                self.gradient[at] += self.by_lane[lane];
            });
            // SAFETY: no other thread is at work, and no values are held.
            unsafe { parameters.absorb(own, &self.gradient) };
        }
    }

    fn scratch_numbers(&self, batch: Batch) -> usize {
        self.layer.scratch_numbers(batch) + self.vector.size() * batch.lanes()
    }

    fn parameter_count(&self) -> usize {
        let vectors = self.conditions.saturating_mul(self.vector.size());
        vectors.saturating_add(self.layer.parameter_count())
    }

    fn mixes_samples(&self) -> bool {
        self.layer.mixes_samples()
    }

    fn statistics(&mut self) -> &mut [f32] {
        self.layer.statistics()
    }

    fn initialise(&self, values: &mut [f32], random: &mut Stream) {
        let (own, vectors) = values.split_at_mut(self.layer.parameter_count());
        self.layer.initialise(own, random);
        vectors.fill(0.0);
    }

    fn save(&self, prefix: &str, values: &[f32]) -> Vec<Tensor> {
        let (own, vectors) = values.split_at(self.layer.parameter_count());
        let vectors = Vec::from_iter(self.torch_order().map(|at| vectors[at]));
        let shape = [self.conditions, self.vector.size()];
        let mut tensors = self.layer.save(prefix, own);
        tensors.push(Tensor::new(Self::name(prefix), &shape, &vectors));
        tensors
    }

    fn load(&mut self, prefix: &str, tensors: &[Tensor], values: &mut [f32]) -> Result<()> {
        let (own, vectors) = values.split_at_mut(self.layer.parameter_count());
        self.layer.load(prefix, tensors, own)?;
        let (mut stored, shape) = (vectors.to_vec(), [self.conditions, self.vector.size()]);
        tensor::load(tensors, &Self::name(prefix), &shape, &mut stored)?;
        zip(self.torch_order(), stored).for_each(|(at, value)| vectors[at] = value);
        Ok(())
    }
}
