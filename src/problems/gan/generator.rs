//! The generator, and drawing pictures from it.

use std::borrow::Cow;

use super::settings::{Noise, Settings};
use crate::error::{Error, Result};
use crate::io::tensor::Tensor;
use crate::nn::{Architecture, Batch, Engine, Model, Precision, Shape, Statistics};
use crate::random::{self, Stream};

const MAX_NOISE: usize = 1 << 16;
/// The samples that batch norm's standing statistics come from.
const STANDING_SAMPLES: usize = 512;
/// The batch size of a saved generator; it has no effect on the pictures.
const SAVED_BATCH: usize = 64;

/// The generator's network, without its parameters.
pub(super) struct Generator {
    pub model: Model,
    shape: [usize; 3],
    noise: usize,
    distribution: Noise,
}

impl Generator {
    pub fn architecture(
        settings: &Settings,
        shape: [usize; 3],
        batch: usize,
    ) -> Result<Architecture> {
        let noise = settings.noise;
        if !(1..=MAX_NOISE).contains(&noise) {
            return Err(Error::input(format!(
                "problem.noise is {noise}, but must be from 1 to {MAX_NOISE}"
            )));
        }
        let ends = [Shape::Flat(noise), Shape::Image(shape)];
        Architecture::new("generator", &settings.generator, ends, Batch::new(batch, 1))
    }

    pub fn new(settings: &Settings, shape: [usize; 3], batch: usize) -> Result<Self> {
        Ok(Self {
            model: Model::new(Self::architecture(settings, shape, batch)?),
            shape,
            noise: settings.noise,
            distribution: settings.noise_distribution,
        })
    }

    /// Makes the next batch from the noise of `random`.
    pub fn run(
        &mut self,
        engine: &mut Engine,
        values: &[f32],
        random: &mut Stream,
        statistics: Statistics,
    ) {
        for lane in 0..self.model.batch().size {
            let noise = (0..self.noise).map(|_| self.distribution.draw(random));
            self.model.set_input(lane, noise);
        }
        self.model.forward(engine, values, statistics);
    }

    /// A sampler for these parameters, with standing statistics computed from fixed batches.
    pub fn sampler<'a>(
        &'a mut self,
        engine: &'a mut Engine,
        values: Cow<'a, [f32]>,
    ) -> Sampler<'a> {
        if self.model.architecture().mixes_samples() {
            let mut random = random::stream(0, "standing statistics", &[]);
            for batch in 0..STANDING_SAMPLES.div_ceil(self.model.batch().size) {
                self.run(engine, &values, &mut random, Statistics::Record(batch));
            }
        }
        Sampler {
            generator: self,
            engine,
            values,
        }
    }
}

/// Draws pictures from a generator, in workspaces that it borrows.
pub(crate) struct Sampler<'a> {
    generator: &'a mut Generator,
    engine: &'a mut Engine,
    values: Cow<'a, [f32]>,
}

impl Sampler<'_> {
    /// Channels, height and width.
    pub fn shape(&self) -> [usize; 3] {
        self.generator.shape
    }

    /// `count` pictures, as [count, channels, height, width] in [−1, 1]. With the same seed, a longer
    /// draw starts with the pictures of a shorter one.
    pub fn draw(&mut self, seed: u64, count: usize) -> Vec<f32> {
        let (mut random, generator) = (sample_stream(seed), &mut *self.generator);
        let mut pictures = Vec::with_capacity(count * generator.shape.iter().product::<usize>());
        let batch = generator.model.batch().size;
        for lane in (0..count).map(|picture| picture % batch) {
            if lane == 0 {
                generator.run(self.engine, &self.values, &mut random, Statistics::Standing);
            }
            let picture = generator.model.output(lane);
            pictures.extend(picture.map(|value| value.clamp(-1.0, 1.0)));
        }
        pictures
    }

    /// The generator's inputs for those pictures, as [count, `problem.noise`].
    pub fn noise(&self, seed: u64, count: usize) -> Vec<f32> {
        let (mut random, generator) = (sample_stream(seed), &*self.generator);
        let draw = |_| generator.distribution.draw(&mut random);
        (0..count * generator.noise).map(draw).collect()
    }

    /// The `generator.*` tensors of a solution.
    pub fn tensors(&self) -> Vec<Tensor> {
        self.generator.model.save(&self.values)
    }
}

fn sample_stream(seed: u64) -> Stream {
    random::stream(seed, "samples", &[])
}

/// The generator of a finished run. It needs no data.
pub(crate) struct SavedGenerator {
    generator: Generator,
    engine: Engine,
    values: Vec<f32>,
}

impl SavedGenerator {
    /// `shape` is that of the run's images. It computes in f32, however the run was trained.
    pub fn load(
        settings: &Settings,
        shape: [usize; 3],
        solution: &[Tensor],
        threads: usize,
    ) -> Result<Self> {
        let mut generator = Generator::new(settings, shape, SAVED_BATCH)?;
        let mut values = vec![0.0; generator.model.architecture().parameter_count()];
        generator.model.load(solution, &mut values)?;
        Ok(Self {
            generator,
            engine: Engine::new(threads, Precision::F32)?,
            values,
        })
    }

    pub fn sampler(&mut self) -> Sampler<'_> {
        Sampler {
            generator: &mut self.generator,
            engine: &mut self.engine,
            values: Cow::Borrowed(&self.values),
        }
    }
}
