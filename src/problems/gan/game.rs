//! The two networks on one node's images: their losses, and the operator.
//!
//! x is the generator and y the discriminator. Each block of the operator is the gradient of that
//! player's own loss, which for the minimax loss is [∇x f; −∇y f].

use super::conditions::Conditions;
use super::generator::Generator;
use super::loss::{Loss, Term};
use super::settings::Settings;
use crate::blocks::Blocks;
use crate::data::Images;
use crate::error::{Error, Result};
use crate::nn::{
    Architecture, Backward, Batch, Engine, Groups, Model, Parameters, Shape, Statistics,
};
use crate::random::{Rng, Stream};

const MAX_BATCH: usize = 1 << 16;
/// How far a real image's twins lie from it. That is far above rounding, and short for a curve.
const TWIN_DISTANCE: f32 = 0.05;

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
    /// The condition of each image.
    pub conditions: Vec<u32>,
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
        conditions: &Conditions,
    ) -> Result<Blocks<Architecture>> {
        let Some(batch @ 1..=MAX_BATCH) = batch else {
            return Err(Error::input(format!(
                "data.batch must be from 1 to {MAX_BATCH} for a GAN; 64 is usual"
            )));
        };
        let ends = [Shape::Image(shape), Shape::Flat(1)];
        let architectures = Blocks {
            x: Generator::architecture(settings, shape, batch, conditions)?,
            y: Architecture::new(
                "discriminator",
                &settings.discriminator,
                ends,
                Batch::new(batch, 2),
                conditions.conditioning().y,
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
        conditions: Conditions,
        [rank, nodes]: [usize; 2],
        engine: Engine,
    ) -> Result<Self> {
        let architectures = Self::architectures(settings, images.shape, batch, &conditions)?;
        let discriminator = Model::new(architectures.y);
        let (batch, shard) = (discriminator.batch(), images.count());
        if shard == 0 {
            return Err(Error::input(
                "this node has no images; use fewer nodes or more data",
            ));
        }
        Ok(Self {
            engine,
            conditions: conditions.of_images(&images, rank),
            generator: Generator::new(settings, images.shape, batch.size, conditions)?,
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
        let (pixels, chosen) = (&self.images.pixels, &mut self.chosen);
        chosen.fill_with(|| random.random_range(0..pixels.len() / size));
        // Each generated image takes the condition of a real one.
        for (sample, &image) in chosen.iter().enumerate() {
            for model in [&mut self.generator.model, &mut self.discriminator] {
                model.set_condition(sample, self.conditions[image]);
            }
        }
        self.generator
            .run(&mut self.engine, x, &mut random, Statistics::Batch);
        self.discriminator.set_input_from(&self.generator.model);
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

    /// Overwrites `gradient` with that of R1, the penalty (γ/2) ‖v‖², where v is the score's
    /// gradient at the real images of the last forward pass.
    ///
    /// That is γ times the derivative along v of the score's gradient in y. A central difference
    /// between twins finds it for any layers, and exactly for piecewise linear ones.
    pub fn penalise(&mut self, y: &[f32], gamma: f32, gradient: &mut [f32]) {
        let (model, factor) = (&mut self.discriminator, gamma * self.weight);
        let batch = model.batch();
        self.engine.in_f32(|engine| {
            model.repeat_second_input();
            model.forward_on(Groups::First, engine, y, Statistics::Batch);
            (0..batch.size).for_each(|lane| model.set_output_gradient(lane, [1.0]));
            let to_input = Backward {
                weights: None,
                to_input: true,
            };
            model.backward(engine, Parameters::frozen(y), to_input);
            let length = (model.squared_input_gradient() / batch.size as f32).sqrt();
            let step = TWIN_DISTANCE / length.max(f32::EPSILON);
            model.split_along_gradient(step);
            model.forward_on(Groups::Twins, engine, y, Statistics::Batch);
            let slope = factor / (2.0 * step);
            for (ahead, behind) in (0..batch.size).zip(batch.group_lanes()..) {
                model.set_output_gradient(ahead, [slope]);
                model.set_output_gradient(behind, [-slope]);
            }
            let parameters = Parameters::recording(y, gradient);
            model.backward(engine, parameters, Backward::default());
        });
    }
}
