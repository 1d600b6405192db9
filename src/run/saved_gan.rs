//! A GAN run's folder, opened for sampling and scoring, whether the run has ended or was killed.

use std::path::{Path, PathBuf};

use super::cores;
use crate::config::{Config, Resolved, Schema};
use crate::error::{Error, InFile, Result};
use crate::io::tensor::Tensor;
use crate::io::text::{quoted, quoted_list};
use crate::io::{files, tensor};
use crate::network::{self, Team};
use crate::problems::Problem;
use crate::problems::gan::score::{self, NodeScores, Scorer, Verdict};
use crate::problems::gan::{self, Conditions, Gan, SavedGenerator};
use crate::store::checkpoint::{self, CheckpointSet};
use crate::{data, store};

pub(crate) struct SavedGan {
    folder: PathBuf,
    resolved: Resolved<gan::Settings>,
    shape: [usize; 3],
    solution: Vec<Tensor>,
    /// These are unknown if the folder has lost all but its solution.
    round: Option<u64>,
    nodes: Option<usize>,
    pixel_range: Option<[f64; 2]>,
}

impl SavedGan {
    /// `path` is a run's folder or one of its checkpoints. `overrides` are as after `--set`, for data
    /// that has moved.
    pub fn open(path: &Path, overrides: &[String]) -> Result<Self> {
        let (folder, config, named) = match store::set_at(path) {
            Some((run, round)) => {
                let missing = "holds no whole checkpoint; name another, or the run's folder";
                let set = checkpoint::newest_within_reach(&run, Some(round))?;
                let set = set.ok_or(missing).in_file(path)?;
                (run, Config::from_toml(&set.identity.config)?, Some(set))
            }
            None => {
                let run = store::existing_run(path)?;
                let config = Config::from_file(run.join(store::CONFIG))?;
                (run, config, None)
            }
        };
        if config.choose_kind(&[Gan::kind()]).is_err() {
            let problem =
                "this run is not a GAN's, so it has no samples; its results are in summary.json";
            return Err(Error::in_file(path, problem));
        }
        let resolved = config.set_all(overrides)?.resolve(&Schema::of::<Gan>())?;
        let or_of_data =
            |shape: Option<_>| shape.map_or_else(|| data::image_shape(&resolved.settings.data), Ok);
        let (file, summary) = (
            folder.join(store::SOLUTION),
            store::summary_of_solution(&folder)?,
        );
        let set = match (named, &summary) {
            (None, None) => checkpoint::newest_within_reach(&folder, None)?.inspect(|set| {
                let (run, round) = (path.display(), set.round);
                tracing::info!(
                    "{run} has no solution of its own, so this uses its checkpoint of round {round}"
                );
            }),
            (named, _) => named,
        };
        let (shape, solution, (round, nodes, pixel_range)) = if let Some(set) = set {
            warn_of_gaps(&set);
            let (shape, of) = (or_of_data(set.identity.image_shape)?, &set.identity);
            let solution = solution_of(&set, shape, &mut Team::solo())?;
            (
                shape,
                solution,
                (Some(set.round), Some(of.nodes), of.pixel_range),
            )
        } else if let Some(summary) = summary {
            let round = summary.value("round").map(|round| round as u64);
            let facts = (round, Some(summary.nodes), summary.pixel_range());
            (
                or_of_data(summary.image_shape)?,
                tensor::read(&file)?,
                facts,
            )
        } else if files::exists(&file)? {
            (or_of_data(None)?, tensor::read(&file)?, Default::default())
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
            nodes,
            pixel_range,
        })
    }

    /// The mean of the nodes' time-averaged generators.
    pub fn generator(&self) -> Result<SavedGenerator> {
        let settings = &self.resolved.problem;
        SavedGenerator::load(settings, self.shape, &self.solution, cores::usable_cpus())
            .in_file(&self.folder.join(store::SOLUTION))
    }

    /// The rank of the node that a user names, by its rank or as a site.
    pub fn rank_of(&self, node: &str) -> Result<usize> {
        let list = self.resolved.settings.network.sites.as_deref();
        let sites = list.map(network::site_names).transpose();
        let place = sites
            .iter()
            .flatten()
            .flatten()
            .position(|name| name == node);
        if let Some(rank) = place.or(node.parse().ok()) {
            return Ok(rank);
        }
        let others = sites?.map(|names| format!(", or one of {}", quoted_list(names)));
        Err(Error::input(format!(
            "--node: there is no node {}; give a rank, such as 0{}",
            quoted(node),
            others.unwrap_or_default()
        )))
    }

    /// A scorer for each of the run's files. A site has only its own.
    pub fn scorers(&self) -> Result<Vec<Scorer>> {
        let data = &self.resolved.settings.data;
        let scorer = |rank| {
            let file = (rank, format!("rank {rank}"));
            Scorer::for_file(data, file, self.shape, self.pixel_range)
        };
        (0..data.files_of_run(self.nodes)).map(scorer).collect()
    }

    pub fn score(&self, scorers: &mut [Scorer]) -> Result<Verdict> {
        let set = checkpoint::newest_within_reach(&self.folder, self.round)?;
        let is_site = self.resolved.settings.data.is_site;
        let site = set
            .as_ref()
            .filter(|_| is_site)
            .map(|set| set.members[0].rank);
        let is_usable = |set: &CheckpointSet| {
            self.round.is_some() && (set.is_whole() || set.identity.is_elastic || is_site)
        };
        let nodes = match set.filter(is_usable) {
            Some(set) => self.score_nodes(&set, scorers)?,
            None => {
                tracing::warn!(
                    "the last checkpoint is not whole, so the nodes' mean generator stands in for each node's own"
                );
                Vec::new()
            }
        };
        let mut generator = self.generator()?;
        let mut sampler = generator.sampler();
        let wanted = (sampler.conditions()).of_nodes(|node| site.is_none_or(|site| site == node));
        score::score_generator(scorers, &mut sampler, &wanted, &nodes, &mut Team::solo())
    }

    fn score_nodes(&self, set: &CheckpointSet, scorers: &mut [Scorer]) -> Result<Vec<NodeScores>> {
        let mut generator = self.generator()?;
        let ranks = set.members.iter().map(|member| member.rank);
        let scores = ranks.map(|rank| {
            let read = |values: &mut _| set.read(rank, gan::AVERAGE_FIELD, values);
            scorers[rank % scorers.len()].score_saved_node(&mut generator, rank, read)
        });
        scores.collect()
    }

    /// Scores the pictures at `path`, which any generator may have made.
    pub fn score_pictures(&self, path: &Path, scorers: &mut [Scorer]) -> Result<Verdict> {
        let draw = |count| score::read_samples(path, self.shape, count);
        score::score_samples(scorers, draw, &mut Team::solo())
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
    let conditions = Conditions::from_json(set.identity.conditions.as_deref().map(str::as_bytes))?;
    let batch = stored.settings.data.batch;
    gan::solution_from_state(&stored.problem, shape, batch, conditions, mean_of)
}

fn warn_of_gaps(set: &CheckpointSet) {
    if !set.is_whole() {
        tracing::warn!(
            "only {} of its {} nodes have a whole file in this folder, so the generator is their mean alone; copy the other hosts' `checkpoints` here to use all",
            set.members.len(),
            set.identity.nodes
        );
    }
}
