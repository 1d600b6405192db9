//! Generative adversarial networks.

mod conditions;
mod first_weights;
mod game;
mod generator;
mod grid;
mod health;
mod loss;
pub(crate) mod score;
mod settings;
mod solution;
mod task;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::iter::zip;

pub(crate) use conditions::Conditions;
pub(crate) use generator::{Sampler, SavedGenerator};
pub(crate) use grid::grid;
pub use settings::Settings;
pub(crate) use solution::solution_from_state;

use self::conditions::Condition;
use self::game::Game;
use self::health::Signs;
use self::score::Scorer;
use super::{Health, Observation, Problem, Setup};
use crate::blocks::Blocks;
use crate::constraints::Constraints;
use crate::data::{self, Images};
use crate::error::Result;
use crate::io::usage::Usage;
use crate::network::Team;
use crate::nn::{Engine, Parameters, Statistics};
use crate::operator::{State, TimeAverage};
use crate::random::{self, Stream};

/// The name of the averaged generator in a checkpoint.
pub(crate) const AVERAGE_FIELD: &str = "gan.average";
/// The penalty is taken at one step in this many, with that much more weight.
const PENALTY_EVERY: u64 = 8;

/// A generator x against a discriminator y, on this node's shard of a set of images.
pub struct Gan {
    game: Game,
    settings: Settings,
    /// Of all nodes. The generator's leave out those that an elastic run has lost.
    conditions: Conditions,
    gamma: f32,
    /// The penalty's gradient; empty without a penalty.
    of_penalty: Vec<f32>,
    /// Of the generator. It gives better pictures than the last iterate.
    average: TimeAverage,
    /// See [`health::real_spread`].
    real_spread: f64,
    /// Of the nodes' mean model, when it was last measured.
    health: Health,
    /// For this node's file, if scores are wanted.
    scorer: Option<Scorer>,
    has_own_file: bool,
    min_count: Option<usize>,
    seed: u64,
    rank: usize,
    /// The minibatches drawn so far.
    batches: u64,
}

impl Gan {
    fn on_images(settings: &Settings, images: Images, setup: &mut Setup) -> Result<Self> {
        let engine = Engine::new(setup.threads, settings.precision)?;
        setup.notes.usage.insert(Usage::Gan);
        (setup.notes).uses_if(
            engine.precision() != settings.precision,
            Usage::FallbackToF32,
        );
        let (data, team) = (setup.data, &mut *setup.team);
        let conditions = Conditions::agree(settings.condition, &images, data, team)?;
        setup.notes.tell("gan", conditions.describe());
        let (place, gamma) = ([team.rank(), team.size()], settings.gamma()?);
        let game = Game::new(
            settings,
            images,
            data.batch,
            conditions.clone(),
            place,
            engine,
        )?;
        if conditions.kind == Condition::Class {
            (setup.checksum).update(bytemuck::cast_slice(&game.conditions));
        }
        let scorer = || Scorer::for_run(data, &game.images, team);
        Ok(Self {
            average: TimeAverage::new(game.dimensions().x, settings.average_weights()?),
            real_spread: health::real_spread(&game),
            health: Health::Unproven,
            scorer: (settings.score_every > 0).then(scorer).transpose()?,
            has_own_file: data.is_per_node(),
            min_count: data.min_count,
            gamma,
            of_penalty: vec![0.0; usize::from(gamma > 0.0) * game.dimensions().y],
            settings: settings.clone(),
            conditions,
            game,
            seed: setup.seed,
            rank: place[0],
            batches: 0,
        })
    }

    /// Draws from this node's time-averaged generator.
    fn own_sampler(&mut self) -> Sampler<'_> {
        let values = Cow::Borrowed(&self.average.values[..]);
        self.game.generator.sampler(&mut self.game.engine, values)
    }

    /// The mean of the nodes' time-averaged generators, which is the one that a solution holds. All
    /// nodes call this together.
    fn mean_generator(&self, team: &mut Team) -> Result<Vec<f32>> {
        let mut values = self.average.values.to_vec();
        team.mean(&mut values).map(|()| values)
    }

    /// Examines the solution that these parameters would make. All nodes call this together.
    fn examine(
        &mut self,
        generator: &[f32],
        z: &[f32],
        constraints: &Constraints,
        team: &mut Team,
    ) -> Result<Signs> {
        let ([x, y], batch) = (self.players(z), self.evaluation_batch());
        let losses = self.game.forward([x, y], batch, Statistics::Batch);
        let game = &mut self.game;
        let mut sampler = game.generator.sampler(&mut game.engine, generator.into());
        let spreads = [
            health::generated_spread(&mut sampler, self.rank),
            self.real_spread,
        ];
        let [generated, real] = spreads.map(|spread| game.images.count() as f64 * spread);
        let mut means = [losses.x, losses.y, generated, real];
        team.mean(&mut means)?;
        let [of_x, of_y, generated, real] = means;
        Ok(Signs {
            losses: [of_x, of_y].into(),
            diversity: if real > 0.0 {
                (generated / real).sqrt()
            } else {
                f64::NAN
            },
            pinned: health::pinned(x, constraints.x).max(health::pinned(y, constraints.y)),
            steps: self.average.count,
        })
    }

    /// The cells of the score columns. All nodes call this together.
    fn scores(&mut self, generator: &[f32], team: &mut Team) -> Result<Vec<f64>> {
        let (game, Some(scorer)) = (&mut self.game, &mut self.scorer) else {
            return Ok(Vec::new());
        };
        let own = Cow::Borrowed(&self.average.values[..]);
        let own = &mut game.generator.sampler(&mut game.engine, own);
        let nodes = team.gather(&scorer.score_node(own, self.rank))?;
        let mut sampler = game.generator.sampler(&mut game.engine, generator.into());
        sampler.record_all(team)?;
        let pooled = sampler.conditions().pooled();
        // One node speaks for a file that all share.
        let count = usize::from(self.has_own_file || team.rank() == 0);
        let scorers = &mut std::slice::from_mut(scorer)[..count];
        let scores = score::score_generator(scorers, &mut sampler, &pooled, &nodes, team)?.scores;
        Ok(scores.cells().map(|cell| cell.unwrap_or(f64::NAN)).into())
    }

    fn next_batch(&mut self) -> Stream {
        self.batches += 1;
        random::stream(self.seed, "minibatch", &[self.rank as u64, self.batches])
    }

    /// Whether the next batch takes the penalty.
    fn is_penalty_due(&self) -> bool {
        self.gamma > 0.0 && self.batches.is_multiple_of(PENALTY_EVERY)
    }

    fn evaluation_batch(&self) -> Stream {
        random::stream(self.seed, "evaluation batch", &[self.rank as u64])
    }

    fn players<'a>(&self, z: &'a [f32]) -> [&'a [f32]; 2] {
        z.split_at(self.dimensions().x).into()
    }

    /// With the penalty at this weight.
    fn operator_on(&mut self, batch: Stream, gamma: f32, z: &[f32], out: &mut [f32]) {
        let [x, y] = self.players(z);
        self.game.forward([x, y], batch, Statistics::Batch);
        let (of_x, of_y) = out.split_at_mut(x.len());
        self.game.backward([
            Parameters::recording(x, of_x),
            Parameters::recording(y, of_y),
        ]);
        if gamma > 0.0 {
            self.game.penalise(y, gamma, &mut self.of_penalty);
            zip(of_y, &self.of_penalty).for_each(|(sum, term)| *sum += term);
        }
    }
}

impl Problem for Gan {
    type Scalar = f32;
    type Settings = Settings;

    fn kind() -> &'static str {
        "gan"
    }

    fn defaults() -> &'static str {
        settings::DEFAULTS
    }

    fn build(settings: &Settings, setup: &mut Setup) -> Result<Self> {
        let images = data::load_images(setup.data, setup.seed, setup.team, &mut setup.notes)?;
        setup.checksum.update(&images.pixels);
        Self::on_images(settings, images, setup)
    }

    fn dimensions(&self) -> Blocks<usize> {
        self.game.dimensions()
    }

    fn operator(&mut self, z: &[f32], out: &mut [f32]) {
        let turns = u64::from(self.is_penalty_due()) * PENALTY_EVERY;
        let batch = self.next_batch();
        self.operator_on(batch, turns as f32 * self.gamma, z, out);
    }

    fn exact_operator(&mut self, z: &[f32], out: &mut [f32]) {
        self.operator_on(self.evaluation_batch(), self.gamma, z, out);
    }

    fn is_stochastic(&self) -> bool {
        true
    }

    fn weak_convexity(&self) -> Option<f64> {
        None
    }

    fn start(&mut self, z: &mut [f32]) {
        let (x, y) = z.split_at_mut(self.dimensions().x);
        first_weights::draw(&mut self.game, [x, y], self.seed);
        self.average.values.copy_from_slice(x);
    }

    fn columns(&self) -> Vec<&'static str> {
        let scores = score::COLUMNS.into_iter().filter(|_| self.scorer.is_some());
        ["discriminator_loss", "generator_loss", "diversity"]
            .into_iter()
            .chain(scores)
            .collect()
    }

    fn measure(&mut self, at: &mut Observation<f32>) -> Result<Vec<f64>> {
        let generator = self.mean_generator(at.team)?;
        let signs = self.examine(&generator, at.mean, at.constraints, at.team)?;
        self.health = signs.health();
        let mut values = vec![signs.losses.y, signs.losses.x, signs.diversity];
        if at.is_last || at.round.is_multiple_of(self.settings.score_every) {
            values.extend(self.scores(&generator, at.team)?);
        }
        values.resize(self.columns().len(), f64::NAN);
        Ok(values)
    }

    fn state<'a>(&'a mut self, state: &mut State<'a>) {
        state.counter("gan.batches", &mut self.batches);
        state.averaged(AVERAGE_FIELD, &mut self.average.values);
        state.counter("gan.average_steps", &mut self.average.count);
    }
}
