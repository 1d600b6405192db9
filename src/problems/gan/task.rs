//! What a GAN does in a run beyond a plain problem: fused steps, an average, pictures and tensors.

use std::borrow::Cow;

use super::game::Game;
use super::generator::Generator;
use super::{AVERAGE_FIELD, Gan, Settings, grid};
use crate::blocks::Blocks;
use crate::compute::update::Update;
use crate::data;
use crate::error::{Error, Result};
use crate::io::png;
use crate::io::tensor::Tensor;
use crate::io::usage::Usage;
use crate::network::Team;
use crate::nn::{Engine, Model, Parameters, Statistics};
use crate::operator::{Operator, State};
use crate::problems::task::delegate;
use crate::problems::{BuiltIn, Footprint, Observation, Problem, Setup, Task};

/// The samples in a picture of the run's progress.
const PICTURE_SAMPLES: usize = 64;

pub(super) struct Training(pub Gan);

impl Operator<f32> for Training {
    delegate!(Operator<f32> to 0);

    fn evaluate(&mut self, z: &[f32], out: &mut [f32]) -> Result<()> {
        self.0.operator(z, out);
        Ok(())
    }

    fn is_network(&self) -> bool {
        true
    }

    fn descend(&mut self, z: &mut [f32], _: &mut [f32], mut update: Update<f32>) -> Result<()> {
        let Self(gan) = self;
        let batch = gan.next_batch();
        gan.game.forward(gan.players(z), batch, Statistics::Batch);
        gan.game.backward(Parameters::descending(z, &mut update));
        Ok(())
    }

    fn track(&mut self, z: &[f32]) {
        let ([x, _], Gan { average, game, .. }) = (self.0.players(z), &mut self.0);
        average.add(|mean, share| game.engine.blend(mean, x, share));
    }
}

impl Task<f32> for Training {
    delegate!(Task<f32> to 0);

    fn state<'a>(&'a mut self, state: &mut State<'a>) {
        self.0.state(state);
    }

    fn keep_only(&mut self, _living: &[usize]) -> Result<()> {
        self.0.average.restart();
        Ok(())
    }

    fn picture(&mut self) -> Option<Result<Vec<u8>>> {
        let (seed, shape) = (self.0.seed, self.0.game.images.shape);
        let samples = self.0.own_sampler().draw(seed, PICTURE_SAMPLES);
        Some(png::encode(&grid(&samples, shape)))
    }

    fn image_shape(&self) -> Option<[usize; 3]> {
        Some(self.0.game.images.shape)
    }

    fn solution(&mut self, mean: &[f32], team: &mut Team) -> Result<Vec<Tensor>> {
        let Self(gan) = self;
        let mut tensors = gan.mean_sampler(team)?.tensors();
        let (players, batch) = (gan.players(mean), gan.evaluation_batch());
        gan.game.forward(players, batch, Statistics::Record(0));
        tensors.extend(gan.game.discriminator.save(players[1]));
        Ok(tensors)
    }

    fn start_from(&mut self, solution: &[Tensor], z: &mut [f32]) -> Result<()> {
        let Self(gan) = self;
        let (x, y) = z.split_at_mut(gan.dimensions().x);
        gan.game.generator.model.load(solution, x)?;
        gan.average.values.copy_from_slice(x);
        gan.game.discriminator.load(solution, y)
    }
}

impl BuiltIn for Gan {
    const MAY_CHANGE: &[&str] = &["problem.score_every"];

    fn into_task(self) -> Box<dyn Task<f32>> {
        Box::new(Training(self))
    }

    fn footprint(settings: &Settings, setup: &mut Setup, nodes: usize) -> Result<Footprint> {
        let survey = data::survey_images(setup.data, setup.seed, nodes, &mut setup.notes)?;
        setup.notes.usage.insert(Usage::Gan);
        let shape = survey.sample_shape[..].try_into().map_err(Error::failure)?;
        let Blocks { x, y } = Game::architectures(settings, shape, setup.data.batch)?;
        settings.average_weights()?;
        let average_bytes = x.parameter_count() * size_of::<f32>();
        Ok(Footprint {
            reformulated_entries: None,
            workspace_bytes: x.workspace_bytes() + y.workspace_bytes() + average_bytes,
            dimensions: Blocks { x, y }.map(|network| network.parameter_count()),
            weak_convexity: None,
            is_stochastic: true,
            data: Some(survey),
        })
    }
}

/// The tensors of a solution, from a checkpoint whose fields `mean_of(name, values)` averages over
/// the nodes. The discriminator's standing statistics need the data, and are left as they start.
pub(crate) fn solution_from_state(
    settings: &Settings,
    shape: [usize; 3],
    batch: Option<usize>,
    mut mean_of: impl FnMut(&str, &mut [f32]) -> Result<()>,
) -> Result<Vec<Tensor>> {
    let Blocks { x, y } = Game::architectures(settings, shape, batch)?;
    let mut z = vec![0.0; x.parameter_count() + y.parameter_count()];
    mean_of("z", &mut z)?;
    let (averaged, weights) = z.split_at_mut(x.parameter_count());
    mean_of(AVERAGE_FIELD, averaged)?;
    let discriminator = Model::new(y);
    let mut generator = Generator::new(settings, shape, discriminator.batch().size)?;
    let mut engine = Engine::new(1, settings.precision)?;
    let mut tensors = generator
        .sampler(&mut engine, Cow::Borrowed(averaged))
        .tensors();
    tensors.extend(discriminator.save(weights));
    Ok(tensors)
}
