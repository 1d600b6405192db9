//! A GAN run's folder, opened for sampling and scoring, whether the run has ended or was killed.

use std::path::{Path, PathBuf};

use super::cores;
use crate::config::{Config, Resolved, Schema};
use crate::error::{Error, InFile, Result};
use crate::io::tensor::Tensor;
use crate::io::{files, tensor};
use crate::network::Team;
use crate::problems::Problem;
use crate::problems::gan::score::{Scorer, Scores};
use crate::problems::gan::{self, Gan, SavedGenerator};
use crate::store::checkpoint::{self, CheckpointSet};
use crate::{data, store};

pub(crate) struct SavedGan {
    folder: PathBuf,
    resolved: Resolved<gan::Settings>,
    shape: [usize; 3],
    solution: Vec<Tensor>,
    round: Option<u64>,
}

impl SavedGan {
    /// `overrides` are as after `--set`, for data that has moved.
    pub fn open(path: &Path, overrides: &[String]) -> Result<Self> {
        let folder = store::existing_run(path)?;
        let config = Config::from_file(folder.join(store::CONFIG))?;
        if config.choose_kind(&[Gan::kind()]).is_err() {
            let problem =
                "this run is not a GAN's, so it has no samples; its results are in summary.json";
            return Err(Error::in_file(path, problem));
        }
        let resolved = config.set_all(overrides)?.resolve(&Schema::of::<Gan>())?;
        let or_of_data =
            |shape: Option<_>| shape.map_or_else(|| data::image_shape(&resolved.settings.data), Ok);
        let file = folder.join(store::SOLUTION);
        let (shape, solution, round) = if let Some(summary) = store::summary_of_solution(&folder)? {
            let round = summary.value("round").map(|round| round as u64);
            let shape = or_of_data(summary.image_shape)?;
            (shape, tensor::read(&file)?, round)
        } else if let Some(set) = checkpoint::newest_within_reach(&folder)? {
            announce(path, &set);
            let shape = or_of_data(set.identity.image_shape)?;
            let solution = solution_of(&set, shape, &mut Team::solo())?;
            (shape, solution, Some(set.round))
        } else if files::exists(&file)? {
            (or_of_data(None)?, tensor::read(&file)?, None)
        } else {
            let problem = "this run has no solution and no checkpoint yet; wait for one, or run it again with --resume";
            return Err(Error::in_file(path, problem));
        };
        Ok(Self {
            folder,
            resolved,
            shape,
            solution,
            round,
        })
    }

    /// The mean of the nodes' time-averaged generators.
    pub fn generator(&self) -> Result<SavedGenerator> {
        let settings = &self.resolved.problem;
        SavedGenerator::load(settings, self.shape, &self.solution, cores::usable_cpus())
            .in_file(&self.folder.join(store::SOLUTION))
    }

    pub fn score(&self) -> Result<(Scores, Scorer)> {
        let mut generator = self.generator()?;
        let data = &self.resolved.settings.data;
        let found = data::image_shape(data)?;
        if found != self.shape {
            return Err(Error::input(format!(
                "data.path holds images of shape {found:?}, but the run's have {:?}; name the data that it was trained on",
                self.shape
            )));
        }
        let mut scorer = Scorer::for_data(data, self.shape, &mut Team::solo())?;
        let is_the_same = |set: &CheckpointSet| {
            Some(set.round) == self.round && (set.is_whole() || set.identity.is_elastic)
        };
        let nodes = match checkpoint::newest_within_reach(&self.folder)?.filter(is_the_same) {
            Some(set) => {
                let read = |place: usize, values: &mut _| {
                    set.read(set.members[place].rank, gan::AVERAGE_FIELD, values)
                };
                scorer.score_saved_nodes(&self.resolved.problem, set.members.len(), read)?
            }
            None => {
                tracing::warn!(
                    "the last checkpoint is not whole, so the nodes' mean generator stands in for each node's own"
                );
                vec![scorer.score_node(&mut generator.sampler())]
            }
        };
        Ok((scorer.score_run(&mut generator.sampler(), &nodes), scorer))
    }
}

/// The solution that the run would have written at this set. All ranks call this together.
pub(super) fn solution_of(
    set: &CheckpointSet,
    shape: [usize; 3],
    team: &mut Team,
) -> Result<Vec<Tensor>> {
    let stored = Config::from_toml(&set.identity.config)?.resolve(&Schema::of::<Gan>())?;
    let mean_of = |field: &str, mean: &mut [f32]| set.mean(field, mean, team);
    gan::solution_from_state(&stored.problem, shape, stored.settings.data.batch, mean_of)
}

fn announce(run: &Path, set: &CheckpointSet) {
    let (run, round) = (run.display(), set.round);
    tracing::info!(
        "{run} has no solution of its own, so this uses its checkpoint of round {round}"
    );
    if !set.is_whole() {
        tracing::warn!(
            "only {} of its {} nodes have a whole file in this folder, so the generator is their mean alone; copy the other hosts' `checkpoints` here to use all",
            set.members.len(),
            set.identity.nodes
        );
    }
}
