//! The generator, and drawing pictures from it.

use std::borrow::Cow;
use std::iter::zip;

use super::conditions::{Conditions, Mixture, Origin};
use super::settings::{Noise, Settings};
use crate::error::{Error, Result};
use crate::io::tensor::Tensor;
use crate::network::Team;
use crate::nn::{Architecture, Batch, Engine, Model, Precision, Shape, Statistics};
use crate::random::{self, Stream};

const MAX_NOISE: usize = 1 << 16;
/// The samples that a node's standing statistics come from.
const STANDING_SAMPLES: usize = 512;
/// The batch size of a saved generator; it has no effect on the pictures.
const SAVED_BATCH: usize = 64;

/// The generator's network, without its parameters.
pub(super) struct Generator {
    pub model: Model,
    pub conditions: Conditions,
    shape: [usize; 3],
    noise: usize,
    distribution: Noise,
}

impl Generator {
    pub fn architecture(
        settings: &Settings,
        shape: [usize; 3],
        batch: usize,
        conditions: &Conditions,
    ) -> Result<Architecture> {
        let noise = settings.noise;
        if !(1..=MAX_NOISE).contains(&noise) {
            return Err(Error::input(format!(
                "problem.noise is {noise}, but must be from 1 to {MAX_NOISE}"
            )));
        }
        let (ends, batch) = (
            [Shape::Flat(noise), Shape::Image(shape)],
            Batch::new(batch, 1),
        );
        let conditioning = conditions.conditioning().x;
        Architecture::new("generator", &settings.generator, ends, batch, conditioning)
    }

    pub fn new(
        settings: &Settings,
        shape: [usize; 3],
        batch: usize,
        conditions: Conditions,
    ) -> Result<Self> {
        Ok(Self {
            model: Model::new(Self::architecture(settings, shape, batch, &conditions)?),
            conditions,
            shape,
            noise: settings.noise,
            distribution: settings.noise_distribution,
        })
    }

    /// Makes the next batch from the noise of `random`, for the conditions that the model has.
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

    /// A sampler for these parameters.
    pub fn sampler<'a>(
        &'a mut self,
        engine: &'a mut Engine,
        values: Cow<'a, [f32]>,
    ) -> Sampler<'a> {
        let has_statistics = self.model.architecture().mixes_samples();
        Sampler {
            is_recorded: vec![!has_statistics; self.conditions.nodes()],
            generator: self,
            engine,
            values,
        }
    }
}

/// Draws pictures from a generator, in workspaces that it borrows.
///
/// In training, batch norm sees one node's mixture of conditions. So each node has standing
/// statistics of its own, which are found from fixed batches when they are first needed.
pub(crate) struct Sampler<'a> {
    generator: &'a mut Generator,
    engine: &'a mut Engine,
    values: Cow<'a, [f32]>,
    is_recorded: Vec<bool>,
}

impl Sampler<'_> {
    /// Channels, height and width.
    pub fn shape(&self) -> [usize; 3] {
        self.generator.shape
    }

    pub fn conditions(&self) -> &Conditions {
        &self.generator.conditions
    }

    /// `count` pictures, as [count, channels, height, width] in [−1, 1]. With the same seed, a longer
    /// draw starts with the pictures of a shorter one.
    pub fn draw(&mut self, mixture: &Mixture, seed: u64, count: usize) -> Vec<f32> {
        self.draw_from(&Vec::from_iter(mixture.origins(seed).take(count)), seed)
    }

    /// A picture for each of the `origins`.
    pub fn draw_from(&mut self, origins: &[Origin], seed: u64) -> Vec<f32> {
        let (noise, length) = (self.noise(seed, origins.len()), self.generator.noise);
        let size: usize = self.shape().iter().product();
        let mut pictures = vec![0.0; origins.len() * size];
        let mut order = Vec::from_iter(0..origins.len());
        order.sort_by_key(|&sample| origins[sample].node);
        for of_node in order.chunk_by(|&one, &next| origins[one].node == origins[next].node) {
            let node = origins[of_node[0]].node;
            self.record(node);
            let model = &mut self.generator.model;
            for batch in of_node.chunks(model.batch().size) {
                for (lane, &sample) in batch.iter().enumerate() {
                    model.set_input(lane, noise[sample * length..][..length].iter().copied());
                    model.set_condition(lane, origins[sample].condition);
                }
                model.forward(self.engine, &self.values, Statistics::Standing(node));
                for (lane, &sample) in batch.iter().enumerate() {
                    let pixels = zip(&mut pictures[sample * size..], model.output(lane));
                    pixels.for_each(|(pixel, value)| *pixel = value.clamp(-1.0, 1.0));
                }
            }
        }
        pictures
    }

    /// The generator's inputs for those pictures, as [count, `problem.noise`].
    pub fn noise(&self, seed: u64, count: usize) -> Vec<f32> {
        let (mut random, generator) = (random::stream(seed, "samples", &[]), &*self.generator);
        let draw = |_| generator.distribution.draw(&mut random);
        (0..count * generator.noise).map(draw).collect()
    }

    fn record(&mut self, set: usize) {
        if std::mem::replace(&mut self.is_recorded[set], true) {
            return;
        }
        let (generator, mut random) = (
            &mut *self.generator,
            random::stream(0, "standing statistics", &[]),
        );
        let mixture = generator.conditions.of_nodes(|node| node == set);
        let (mut origins, batch) = (mixture.origins(0), generator.model.batch().size);
        for earlier in 0..STANDING_SAMPLES.div_ceil(batch) {
            for (lane, origin) in zip(0..batch, &mut origins) {
                generator.model.set_condition(lane, origin.condition);
            }
            let statistics = Statistics::Record { set, earlier };
            generator.run(self.engine, &self.values, &mut random, statistics);
        }
    }

    /// Finds every node's statistics, with the work shared out. All nodes call this together, with
    /// the same parameters.
    pub fn record_all(&mut self, team: &mut Team) -> Result<()> {
        let (sets, rank, size) = (self.is_recorded.len(), team.rank(), team.size());
        // Each node records something, since a solution also counts the batches.
        self.record(rank % sets);
        (rank..sets).step_by(size).for_each(|set| self.record(set));
        for statistics in self.generator.model.statistics().filter(|_| sets > 1) {
            let rows = statistics.chunks_mut(statistics.len() / 2 / sets);
            let others = rows
                .enumerate()
                .filter(|(row, _)| row % sets % size != rank);
            others.for_each(|(_, row)| row.fill(0.0));
            team.sum(statistics)?;
        }
        self.is_recorded.fill(true);
        Ok(())
    }

    /// The generator's tensors in a solution. All nodes call this together.
    pub fn tensors(&mut self, team: &mut Team) -> Result<Vec<Tensor>> {
        self.record_all(team)?;
        let mut tensors = self.generator.model.save(&self.values);
        tensors.extend(self.conditions().tensor());
        Ok(tensors)
    }
}

/// The generator of a solution. It needs no data.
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
        let conditions = Conditions::of_solution(solution)?;
        let mut generator = Generator::new(settings, shape, SAVED_BATCH, conditions)?;
        let mut values = vec![0.0; generator.model.architecture().parameter_count()];
        generator.model.load(solution, &mut values)?;
        Ok(Self {
            generator,
            engine: Engine::new(threads, Precision::F32)?,
            values,
        })
    }

    pub fn sampler(&mut self) -> Sampler<'_> {
        let values = Cow::Borrowed(&self.values[..]);
        let mut sampler = self.generator.sampler(&mut self.engine, values);
        sampler.is_recorded.fill(true);
        sampler
    }

    /// Draws from other parameters, which `read` gives, in the same network.
    pub(super) fn with_parameters(
        &mut self,
        read: impl FnOnce(&mut [f32]) -> Result<()>,
    ) -> Result<Sampler<'_>> {
        read(&mut self.values)?;
        let values = Cow::Borrowed(&self.values[..]);
        Ok(self.generator.sampler(&mut self.engine, values))
    }
}
