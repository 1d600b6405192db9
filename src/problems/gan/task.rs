//! What a GAN does in a run beyond a plain problem: fused steps, an average, pictures and tensors.

use super::game::Game;
use super::score::{self, References};
use super::{Condition, Conditions, Gan, SavedGenerator, Settings, grid, solution};
use crate::blocks::Blocks;
use crate::compute::update::Update;
use crate::constraints::Constraints;
use crate::data;
use crate::error::{Error, Result};
use crate::io::png;
use crate::io::tensor::Tensor;
use crate::io::text::quoted_list;
use crate::io::usage::Usage;
use crate::network::Team;
use crate::nn::{Parameters, Statistics};
use crate::operator::{Operator, State};
use crate::problems::task::delegate;
use crate::problems::{
    BuiltIn, Coverage, Footprint, Health, Observation, Pictures, Problem, Setup, Task,
};

/// The samples in a picture of the run's progress.
const PICTURE_SAMPLES: usize = 64;
/// It shows no more nodes than these, as each needs statistics of its own.
const PICTURE_NODES: usize = 16;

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

    fn descend(&mut self, z: &mut [f32], g: &mut [f32], mut update: Update<f32>) -> Result<()> {
        let Self(gan) = self;
        // The penalty's passes need the weights as they were.
        if gan.is_penalty_due() {
            gan.operator(z, g);
            update.apply(z, g);
            return Ok(());
        }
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

    fn keep_only(&mut self, living: &[usize]) -> Result<()> {
        self.0.game.generator.conditions = self.0.conditions.among(living);
        self.0.average.restart();
        Ok(())
    }

    fn picture(&mut self) -> Option<Result<Vec<u8>>> {
        let (seed, shape) = (self.0.seed, self.0.game.images.shape);
        let mut sampler = self.0.own_sampler();
        let every = sampler.conditions().nodes().div_ceil(PICTURE_NODES);
        let mixture = sampler.conditions().of_nodes(|node| node % every == 0);
        let mut origins = Vec::from_iter(mixture.origins(seed).take(PICTURE_SAMPLES));
        origins.sort_by_key(|origin| origin.condition);
        let samples = sampler.draw_from(&origins, seed);
        Some(png::encode(&grid(&samples, shape)))
    }

    fn pictures(&self) -> Option<Pictures> {
        Some(Pictures {
            shape: self.0.game.images.shape,
            pixel_range: self.0.game.images.pixel_range,
            conditions: self.0.conditions.to_json(),
        })
    }

    fn health(&self) -> Health {
        self.0.health.clone()
    }

    fn own_health(&mut self, z: &[f32], constraints: &Constraints) -> Result<Health> {
        let (generator, alone) = (self.0.average.values.to_vec(), &mut Team::solo());
        Ok(self.0.examine(&generator, z, constraints, alone)?.health())
    }

    fn coverage(
        &mut self,
        solution: &[Tensor],
        team: &mut Team,
    ) -> Result<Option<(Coverage, Option<String>)>> {
        let Self(gan) = self;
        let images = &gan.game.images;
        let mut generator = SavedGenerator::load(&gan.settings, images.shape, solution, 1)?;
        // Under a least count, only classes that are conditions are known to the others.
        let names_classes = gan.min_count.is_none() || gan.conditions.kind == Condition::Class;
        let own = References::new(team.name(gan.rank), images, gan.min_count, names_classes);
        let coverage = score::cover(&own, &mut generator.sampler(), team)?;
        let caveat = score::shortfall(&coverage);
        Ok(Some((coverage, caveat)))
    }

    fn solution(&mut self, mean: &[f32], team: &mut Team) -> Result<Vec<Tensor>> {
        let Self(gan) = self;
        let (values, game) = (gan.mean_generator(team)?, &mut gan.game);
        let mut sampler = game.generator.sampler(&mut game.engine, values.into());
        let mut tensors = sampler.tensors(team)?;
        let (players, batch) = (gan.players(mean), gan.evaluation_batch());
        let statistics = Statistics::Record { set: 0, earlier: 0 };
        gan.game.forward(players, batch, statistics);
        tensors.extend(gan.game.discriminator.save(players[1]));
        Ok(tensors)
    }

    fn start_from(&mut self, solution: &[Tensor], z: &mut [f32]) -> Result<()> {
        let Self(gan) = self;
        let (x, y) = z.split_at_mut(gan.dimensions().x);
        solution::start_from(solution, &gan.conditions, &mut gan.game.generator.model, x)?;
        gan.average.values.copy_from_slice(x);
        solution::start_from(solution, &gan.conditions, &mut gan.game.discriminator, y)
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
        let conditions = Conditions::foresee(settings.condition, &survey, setup.data, nodes)?;
        setup.notes.tell("gan", conditions.describe());
        if conditions.kind == Condition::Class {
            let classes = quoted_list(&conditions.names);
            (setup.notes.disclosed).push(format!("the classes {classes}, with their counts"));
        }
        let Blocks { x, y } = Game::architectures(settings, shape, setup.data.batch, &conditions)?;
        settings.average_weights()?;
        // The averaged generator, and the penalty's gradient.
        let kept = x.parameter_count() + usize::from(settings.gamma()? > 0.0) * y.parameter_count();
        Ok(Footprint {
            reformulated_entries: None,
            workspace_bytes: x.workspace_bytes() + y.workspace_bytes() + kept * size_of::<f32>(),
            dimensions: Blocks { x, y }.map(|network| network.parameter_count()),
            weak_convexity: None,
            is_stochastic: true,
            data: Some(survey),
        })
    }
}
