//! Generative adversarial networks.

mod diversity;
mod game;
mod generator;
mod grid;
mod loss;
pub(crate) mod score;
mod settings;
mod task;
#[cfg(test)]
mod tests;

use std::borrow::Cow;

pub(crate) use generator::{Sampler, SavedGenerator};
pub(crate) use grid::grid;
pub use settings::Settings;
pub(crate) use task::solution_from_state;

use self::diversity::Diversity;
use self::game::Game;
use self::score::Scorer;
use super::{Observation, Problem, Setup};
use crate::blocks::Blocks;
use crate::data::{self, Images};
use crate::error::Result;
use crate::io::usage::Usage;
use crate::network::Team;
use crate::nn::{Engine, Parameters, Statistics};
use crate::operator::{State, TimeAverage};
use crate::random::{self, Stream};

/// The name of the averaged generator in a checkpoint.
pub(crate) const AVERAGE_FIELD: &str = "gan.average";

/// A generator x against a discriminator y, on this node's shard of a set of images.
pub struct Gan {
    game: Game,
    /// Of the generator. It gives better pictures than the last iterate.
    average: TimeAverage,
    diversity: Diversity,
    /// Only if scores are wanted, which then come at rounds that `score_every` divides.
    scorer: Option<Scorer>,
    score_every: u64,
    /// A scorer holds features of single images. Under `data.min_count` only a node that logs has
    /// one, which it makes itself.
    is_scorer_private: bool,
    seed: u64,
    rank: u64,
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
        let game = Game::new(
            settings,
            images,
            setup.data.batch,
            setup.team.size(),
            engine,
        )?;
        let is_scorer_private = setup.data.min_count.is_some();
        Ok(Self {
            average: TimeAverage::new(game.dimensions().x, settings.average_weights()?),
            diversity: Diversity::new(&game.images, setup.team)?,
            is_scorer_private,
            scorer: (settings.score_every > 0 && (!is_scorer_private || setup.team.speaks()))
                .then(|| announced_scorer(game.images.shape, setup))
                .transpose()?,
            score_every: settings.score_every,
            game,
            seed: setup.seed,
            rank: setup.team.rank() as u64,
            batches: 0,
        })
    }

    /// Draws from this node's time-averaged generator.
    pub(crate) fn own_sampler(&mut self) -> Sampler<'_> {
        let values = Cow::Borrowed(&self.average.values[..]);
        self.game.generator.sampler(&mut self.game.engine, values)
    }

    /// Draws from the mean of the nodes' time-averaged generators. All nodes call this together.
    pub(crate) fn mean_sampler(&mut self, team: &mut Team) -> Result<Sampler<'_>> {
        let mut values = self.average.values.to_vec();
        team.mean(&mut values)?;
        Ok(self
            .game
            .generator
            .sampler(&mut self.game.engine, values.into()))
    }

    /// The cells of the score columns. All nodes call this together.
    fn scores(&mut self, scorer: Option<&mut Scorer>, team: &mut Team) -> Result<Vec<f64>> {
        let Some(scorer) = scorer else {
            return self
                .mean_sampler(team)
                .map(|_| vec![f64::NAN; score::COLUMNS.len()]);
        };
        let (alone, is_private) = (&mut Team::solo(), self.is_scorer_private);
        let own = scorer.score_node(&mut self.own_sampler());
        let mut sampler = self.mean_sampler(team)?;
        let team = if is_private { alone } else { team };
        let (nodes, mut cells) = (team.gather(&own)?, [0.0; score::COLUMNS.len()]);
        if team.rank() == 0 {
            cells = scorer
                .score_run(&mut sampler, &nodes)
                .cells()
                .map(|cell| cell.unwrap_or(f64::NAN));
        }
        team.sum(&mut cells).map(|()| cells.into())
    }

    fn next_batch(&mut self) -> Stream {
        self.batches += 1;
        random::stream(self.seed, "minibatch", &[self.rank, self.batches])
    }

    fn evaluation_batch(&self) -> Stream {
        random::stream(self.seed, "evaluation batch", &[self.rank])
    }

    fn players<'a>(&self, z: &'a [f32]) -> [&'a [f32]; 2] {
        z.split_at(self.dimensions().x).into()
    }

    fn operator_on(&mut self, batch: Stream, z: &[f32], out: &mut [f32]) {
        let [x, y] = self.players(z);
        self.game.forward([x, y], batch, Statistics::Batch);
        let (of_x, of_y) = out.split_at_mut(x.len());
        self.game.backward([
            Parameters::recording(x, of_x),
            Parameters::recording(y, of_y),
        ]);
    }
}

fn announced_scorer(shape: [usize; 3], setup: &mut Setup) -> Result<Scorer> {
    let scorer = match setup.data.min_count {
        Some(_) => Scorer::for_data(setup.data, shape, &mut Team::solo())?,
        None => Scorer::for_data(setup.data, shape, setup.team)?,
    };
    if setup.team.speaks() {
        let floors = score::COLUMNS.iter().zip(scorer.floor.cells());
        let floors: Vec<String> = floors
            .filter_map(|(name, floor)| Some(format!("{name} {:.2}", floor?)))
            .collect();
        tracing::info!("real images score: {}", floors.join(", "));
    }
    Ok(scorer)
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
        let batch = self.next_batch();
        self.operator_on(batch, z, out);
    }

    fn exact_operator(&mut self, z: &[f32], out: &mut [f32]) {
        self.operator_on(self.evaluation_batch(), z, out);
    }

    fn is_stochastic(&self) -> bool {
        true
    }

    fn weak_convexity(&self) -> Option<f64> {
        None
    }

    fn start(&mut self, z: &mut [f32]) {
        let (x, y) = z.split_at_mut(self.dimensions().x);
        let mut random = random::stream(self.seed, "initial weights", &[]);
        self.game.generator.model.initialise(x, &mut random);
        self.game.discriminator.initialise(y, &mut random);
        self.average.values.copy_from_slice(x);
    }

    fn columns(&self) -> Vec<&'static str> {
        let scores = score::COLUMNS.into_iter().filter(|_| self.score_every > 0);
        ["discriminator_loss", "generator_loss", "diversity"]
            .into_iter()
            .chain(scores)
            .collect()
    }

    fn measure(&mut self, at: &mut Observation<f32>) -> Result<Vec<f64>> {
        let (players, batch) = (self.players(at.mean), self.evaluation_batch());
        let losses = self.game.forward(players, batch, Statistics::Batch);
        let mut values = vec![losses.y, losses.x];
        at.team.mean(&mut values)?;
        let Game {
            generator, engine, ..
        } = &mut self.game;
        let mut sampler = generator.sampler(engine, Cow::Borrowed(&self.average.values));
        values.push(
            self.diversity
                .measure(&mut sampler, self.average.count, at.team)?,
        );
        if self.score_every > 0 {
            let mut scorer = self.scorer.take();
            let scores = match at.is_last || at.round.is_multiple_of(self.score_every) {
                true => self.scores(scorer.as_mut(), at.team),
                false => Ok(vec![f64::NAN; score::COLUMNS.len()]),
            };
            // An elastic run goes on after a collective has failed.
            self.scorer = scorer;
            values.extend(scores?);
        }
        Ok(values)
    }

    fn state<'a>(&'a mut self, state: &mut State<'a>) {
        state.counter("gan.batches", &mut self.batches);
        state.averaged(AVERAGE_FIELD, &mut self.average.values);
        state.counter("gan.average_steps", &mut self.average.count);
    }
}
