//! The two fixed networks that score samples, and how each is trained.

use serde_json::json;

use crate::blocks::Blocks;
use crate::compute::update::{Moments, Rule, Update};
use crate::data::Images;
use crate::error::{Error, Result};
use crate::io::tensor::Tensor;
use crate::nn::{
    Architecture, Backward, Batch, Conditioning, Engine, LayerSpec, Model, Parameters, Precision,
    Shape, Statistics,
};
use crate::problems::gan::game::{Game, intensity};
use crate::problems::gan::{Conditions, Settings};
use crate::random::{self, Rng};

/// The width of the classifier's last hidden layer.
pub(super) const FEATURES: usize = 64;
pub(super) const BATCH: usize = 64;
/// Training lasts this many passes over the images, but at most this many steps.
const EPOCHS: usize = 30;
const MOST_STEPS: usize = 3000;

const SMALLEST_CONVOLVED_SIDE: usize = 4;

/// A network with its parameters.
pub(super) struct Network {
    model: Model,
    values: Vec<f32>,
    engine: Engine,
    image_size: usize,
    layers: usize,
}

impl Network {
    fn new(
        name: &'static str,
        layers: &[LayerSpec],
        shape: [usize; 3],
        outputs: usize,
    ) -> Result<Self> {
        let ends = [Shape::Image(shape), Shape::Flat(outputs)];
        let model = Model::new(Architecture::new(
            name,
            layers,
            ends,
            Batch::new(BATCH, 1),
            Conditioning::None,
        )?);
        Ok(Self {
            values: vec![0.0; model.architecture().parameter_count()],
            model,
            engine: Engine::new(1, Precision::F32)?,
            image_size: shape.iter().product(),
            layers: layers.len(),
        })
    }

    pub fn classifier(shape: [usize; 3], classes: usize) -> Result<Self> {
        let mut layers = Vec::new();
        if shape[1].min(shape[2]) >= SMALLEST_CONVOLVED_SIDE {
            for out in [16, 32] {
                let halving =
                    json!({ "kind": "conv", "out": out, "kernel": 4, "stride": 2, "padding": 1 });
                layers.push(serde_json::from_value(halving).map_err(Error::failure)?);
                layers.push(LayerSpec::Relu {});
            }
        }
        layers.extend([LayerSpec::Flatten {}, LayerSpec::linear(Some(FEATURES))]);
        layers.extend([LayerSpec::Relu {}, LayerSpec::linear(None)]);
        Self::new("classifier", &layers, shape, classes)
    }

    pub fn critic(shape: [usize; 3]) -> Result<Self> {
        Self::new("critic", &critics_game().discriminator, shape, 1)
    }

    pub fn save(&self) -> Vec<Tensor> {
        self.model.save(&self.values)
    }

    pub fn load(mut self, tensors: &[Tensor]) -> Result<Self> {
        self.model.load(tensors, &mut self.values).map(|()| self)
    }

    /// Every image's outputs, and every image's last hidden layer.
    pub fn run(&mut self, images: &[f32]) -> [Vec<f32>; 2] {
        let [mut outputs, mut features] = [Vec::new(), Vec::new()];
        for batch in images.chunks(BATCH * self.image_size) {
            let lanes = batch.chunks(self.image_size).enumerate();
            lanes.for_each(|(lane, image)| self.model.set_input(lane, image.iter().copied()));
            self.model
                .forward(&mut self.engine, &self.values, Statistics::Standing(0));
            for lane in 0..batch.len() / self.image_size {
                outputs.extend(self.model.output(lane));
                features.extend(self.model.hidden(self.layers - 2, lane));
            }
        }
        [outputs, features]
    }

    /// Minimises the cross-entropy on labelled images.
    pub fn train_to_classify(&mut self, pixels: &[u8], labels: &[u32]) {
        let mut random = random::stream(0, "classifier", &[]);
        self.model.initialise(&mut self.values, &mut random);
        let (model, engine, values) = (&mut self.model, &mut self.engine, &mut self.values);
        let (size, mut adam) = (self.image_size, Adam::new(values.len(), 0.9));
        for _ in 0..steps(labels.len()) {
            let drawn = [(); BATCH].map(|()| random.random_range(0..labels.len()));
            for (lane, index) in drawn.into_iter().enumerate() {
                let image = &pixels[index * size..][..size];
                model.set_input(lane, image.iter().copied().map(intensity));
            }
            model.forward(engine, values, Statistics::Batch);
            for (lane, index) in drawn.into_iter().enumerate() {
                let mut slopes = softmax(&model.output(lane).collect::<Vec<_>>());
                slopes[labels[index] as usize] -= 1.0;
                model.set_output_gradient(lane, slopes.iter().map(|slope| slope / BATCH as f32));
            }
            let mut update = adam.next(values.len());
            let [parameters, _] = Parameters::descending(values, &mut update);
            model.backward(engine, parameters, Backward::default());
        }
    }

    /// Trains a small GAN on one node, with plain Adam, and keeps its discriminator.
    pub fn train_against_a_generator(&mut self, images: Images) -> Result<()> {
        let steps = steps(images.total);
        let engine = Engine::new(1, Precision::F32)?;
        let mut game = Game::new(
            &critics_game(),
            images,
            Some(BATCH),
            Conditions::default(),
            [0, 1],
            engine,
        )?;
        let split = game.dimensions().x;
        let mut z = vec![0.0; game.dimensions().total()];
        let mut random = random::stream(0, "critic", &[]);
        let (x, y) = z.split_at_mut(split);
        game.generator.model.initialise(x, &mut random);
        game.discriminator.initialise(y, &mut random);
        let mut adam = Adam::new(z.len(), 0.5);
        for step in 0..steps {
            let batch = random::stream(0, "critic", &[step as u64]);
            game.forward(z.split_at(split).into(), batch, Statistics::Batch);
            game.backward(Parameters::descending(&mut z, &mut adam.next(split)));
        }
        self.values.copy_from_slice(&z[split..]);
        Ok(())
    }
}

/// Scores must stay comparable, so these networks do not follow the defaults.
fn critics_game() -> Settings {
    let hidden = |out| {
        [
            LayerSpec::linear(Some(out)),
            LayerSpec::LeakyRelu { slope: 0.2 },
        ]
    };
    let picture = [LayerSpec::linear(None), LayerSpec::Tanh {}];
    Settings {
        noise: 64,
        generator: [hidden(128), hidden(256), picture].concat(),
        discriminator: [&hidden(128)[..], &hidden(64), &[LayerSpec::linear(Some(1))]].concat(),
        ..Settings::default()
    }
}

fn steps(images: usize) -> usize {
    (EPOCHS * images / BATCH).clamp(MOST_STEPS / 10, MOST_STEPS)
}

pub(super) fn softmax(scores: &[f32]) -> Vec<f32> {
    let top = scores.iter().copied().fold(f32::MIN, f32::max);
    let weights = scores.iter().map(|score| (score - top).exp());
    let total: f32 = weights.clone().sum();
    weights.map(|weight| weight / total).collect()
}

struct Adam {
    moments: [Vec<f32>; 2],
    momentum: f64,
    count: u64,
}

impl Adam {
    fn new(length: usize, momentum: f64) -> Self {
        Self {
            moments: [vec![0.0; length], vec![0.0; length]],
            momentum,
            count: 0,
        }
    }

    fn next(&mut self, split: usize) -> Update<'_, f32> {
        self.count += 1;
        let [first, second] = &mut self.moments;
        let (lower, upper) = (f64::NEG_INFINITY, f64::INFINITY);
        Update {
            rules: Blocks::both(Rule {
                step: 1e-3,
                pull: 0.0,
                lower,
                upper,
            }),
            split,
            centre: None,
            moments: Some(Moments {
                first,
                second,
                betas: [self.momentum, 0.999],
                epsilon: 1e-8,
                count: self.count,
            }),
        }
    }
}
