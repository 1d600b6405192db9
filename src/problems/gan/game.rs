//! The two networks on one node's images: their losses, and the operator.
//!
//! x is the generator and y the discriminator. Each block of the operator is the gradient of that
//! player's own loss, which for the minimax loss is [∇x f; −∇y f].

use super::generator::Generator;
use super::loss::{Loss, Term};
use super::settings::Settings;
use crate::blocks::Blocks;
use crate::data::Images;
use crate::error::{Error, Result};
use crate::nn::{Architecture, Backward, Batch, Engine, Model, Parameters, Shape, Statistics};
use crate::random::{Rng, Stream};

const MAX_BATCH: usize = 1 << 16;

/// A pixel's byte as a number in [−1, 1].
#[inline(always)]
pub(crate) fn intensity(byte: u8) -> f32 {
    f32::from(byte) * (2.0 / 255.0) - 1.0
}

pub(super) struct Game {
    pub engine: Engine,
    pub generator: Generator,
    /// Its batch has two groups: the generated images, and then the real ones.
    pub discriminator: Model,
    pub images: Images,
    loss: Loss,
    /// The weight of one sample's loss: N · (shard size) / (all images · batch size).
    weight: f32,
    /// For each lane, the derivative of each player's loss in that sample's score.
    slopes: Blocks<Vec<f32>>,
    /// The real images of the current batch.
    chosen: Vec<usize>,
}

impl Game {
    /// Checks the settings against images of `shape`.
    pub fn architectures(
        settings: &Settings,
        shape: [usize; 3],
        batch: Option<usize>,
    ) -> Result<Blocks<Architecture>> {
        let Some(batch @ 1..=MAX_BATCH) = batch else {
            return Err(Error::input(format!(
                "data.batch must be from 1 to {MAX_BATCH} for a GAN; 64 is usual"
            )));
        };
        let ends = [Shape::Image(shape), Shape::Flat(1)];
        let architectures = Blocks {
            x: Generator::architecture(settings, shape, batch)?,
            y: Architecture::new(
                "discriminator",
                &settings.discriminator,
                ends,
                Batch::new(batch, 2),
            )?,
        };
        if batch == 1 && (architectures.x.mixes_samples() || architectures.y.mixes_samples()) {
            return Err(Error::input(
                "data.batch must be at least 2 with batch norm",
            ));
        }
        Ok(architectures)
    }

    pub fn new(
        settings: &Settings,
        images: Images,
        batch: Option<usize>,
        nodes: usize,
        engine: Engine,
    ) -> Result<Self> {
        let discriminator = Model::new(Self::architectures(settings, images.shape, batch)?.y);
        let batch = discriminator.batch();
        let shard = images.pixels.len() / Shape::Image(images.shape).size();
        if shard == 0 {
            return Err(Error::input(
                "this node has no images; use fewer nodes or more data",
            ));
        }
        Ok(Self {
            engine,
            generator: Generator::new(settings, images.shape, batch.size)?,
            discriminator,
            loss: settings.loss,
            weight: ((nodes * shard) as f64 / (images.total * batch.size) as f64) as f32,
            slopes: Blocks::both(vec![0.0; batch.lanes()]),
            chosen: vec![0; batch.size],
            images,
        })
    }

    pub fn dimensions(&self) -> Blocks<usize> {
        Blocks {
            x: self.generator.model.architecture().parameter_count(),
            y: self.discriminator.architecture().parameter_count(),
        }
    }

    /// Scores a batch drawn from `random`, and returns each player's part of the loss.
    pub fn forward(
        &mut self,
        [x, y]: [&[f32]; 2],
        mut random: Stream,
        statistics: Statistics,
    ) -> Blocks<f64> {
        let (batch, size) = (
            self.discriminator.batch(),
            Shape::Image(self.images.shape).size(),
        );
        self.generator
            .run(&mut self.engine, x, &mut random, Statistics::Batch);
        self.discriminator.set_input_from(&self.generator.model);
        let (pixels, chosen) = (&self.images.pixels, &mut self.chosen);
        chosen.fill_with(|| random.random_range(0..pixels.len() / size));
        let image = |sample: usize| &pixels[chosen[sample] * size..][..size];
        self.discriminator
            .set_inputs(&mut self.engine, 1, image, intensity);
        self.discriminator.forward(&mut self.engine, y, statistics);

        let mut losses = Blocks::both(0.0);
        let score = |lane| self.discriminator.output(lane).sum::<f32>();
        let add = |term: Term, loss: &mut f64| {
            *loss += f64::from(self.weight * term.value);
            self.weight * term.slope
        };
        for (fake, real) in (0..batch.size).zip(batch.group_lanes()..) {
            self.slopes.x[fake] = add(self.loss.of_generator(score(fake)), &mut losses.x);
            self.slopes.y[fake] = add(self.loss.on_fake(score(fake)), &mut losses.y);
            self.slopes.y[real] = add(self.loss.on_real(score(real)), &mut losses.y);
        }
        losses
    }

    /// Hands each player the gradient of its loss in the last forward pass. Both gradients are
    /// those at the parameters of that pass, even if the parameters move as they get them.
    pub fn backward(&mut self, [x, y]: [Parameters; 2]) {
        let Self {
            engine,
            discriminator,
            slopes,
            ..
        } = self;
        let generator = &mut self.generator.model;
        let lanes = 0..discriminator.batch().lanes();
        // The score is one number, so one pass finds each sample's gradient up to a factor.
        if !discriminator.architecture().mixes_samples() {
            lanes.for_each(|lane| discriminator.set_output_gradient(lane, [1.0]));
            let weights = Some(&slopes.y[..]);
            discriminator.backward(
                engine,
                y,
                Backward {
                    weights,
                    to_input: true,
                },
            );
            generator.set_output_gradient_from(engine, discriminator, &slopes.x);
        } else {
            (lanes.clone())
                .for_each(|lane| discriminator.set_output_gradient(lane, [slopes.x[lane]]));
            let to_input = Backward {
                weights: None,
                to_input: true,
            };
            discriminator.backward(engine, Parameters::frozen(y.values()), to_input);
            slopes.x[..discriminator.batch().size].fill(1.0);
            generator.set_output_gradient_from(engine, discriminator, &slopes.x);
            lanes.for_each(|lane| discriminator.set_output_gradient(lane, [slopes.y[lane]]));
            discriminator.backward(engine, y, Backward::default());
        }
        generator.backward(engine, x, Backward::default());
    }
}
