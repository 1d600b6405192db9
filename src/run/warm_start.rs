//! `job.start_path`: the starting point from another run's solution or checkpoint.

use std::path::Path;

#[cfg(feature = "gan")]
use super::saved_gan::solution_of as gan_solution;
use super::variables;
use crate::config::Config;
use crate::error::{Error, InFile, Result};
use crate::io::{files, tensor};
use crate::network::Team;
use crate::problems::{Pictures, Task};
use crate::real::Real;
use crate::store::checkpoint::{self, CheckpointSet, Found, Search};
use crate::store::{self, SOLUTION};

/// Overwrites `z` from the run, the checkpoint or the solution file at `path`, which only some hosts
/// need have, but every site. One rank on each disk `looks_for_all`. All ranks call this together.
pub(super) fn load<S: Real>(
    path: &Path,
    looks_for_all: bool,
    kind: &str,
    task: &mut dyn Task<S>,
    z: &mut [S],
    team: &mut Team,
) -> Result<()> {
    let named = store::set_at(path);
    let search = Search {
        looks_for_all,
        round: named.as_ref().map(|&(_, round)| round),
        ..Search::ALL
    };
    if let Some((run, _)) = named {
        let missing =
            "is no whole checkpoint on this job's hosts; name another, or the run's folder";
        let found = checkpoint::newest_whole(&run, search, team)?;
        let set = found.set().ok_or(missing).in_file(path)?;
        return load_checkpoint(&run, set, kind, task, z, team);
    }
    let is_run = team.max(files::is_folder(path)?.into())? > 0.0;
    let file = match is_run {
        true => path.join(SOLUTION),
        false => path.to_owned(),
    };
    let mut has_file = team.gather(&files::exists(&file)?)?;
    if is_run {
        let is_current = store::summary_of_solution(path).is_ok_and(|summary| summary.is_some());
        let is_current = team.gather(&is_current)?;
        if is_current.contains(&true) {
            has_file = is_current;
        } else {
            match checkpoint::newest_whole(path, search, team)? {
                Found::Whole(set) => return load_checkpoint(path, &set, kind, task, z, team),
                Found::Lost(error) if !has_file.contains(&true) => return Err(error),
                _ => {}
            }
        }
    }
    let tensors = match has_file.iter().position(|&has| has) {
        Some(holder) if has_file.contains(&false) && !team.is_site() => {
            let own = (holder == team.rank()).then(|| files::read(&file));
            let own = own.transpose()?.flatten().unwrap_or_default();
            let bytes = team.broadcast(&own, holder)?;
            tensor::decode(&bytes, &file)?
        }
        _ => tensor::read(&file)?,
    };
    task.start_from(&tensors, z).in_file(&file)
}

fn load_checkpoint<S: Real>(
    run: &Path,
    set: &CheckpointSet,
    kind: &str,
    task: &mut dyn Task<S>,
    z: &mut [S],
    team: &mut Team,
) -> Result<()> {
    let config = Config::from_toml(&set.identity.config)?;
    let is_same_size = |split| task.pictures().is_some() || split == task.dimensions().x;
    if config.choose_kind(&[kind]).is_err() || !set.identity.split.is_none_or(is_same_size) {
        let problem = "its checkpoint is of another problem or size; name a run of the same";
        return Err(Error::in_file(run, problem));
    }
    if let Some(Pictures { shape, .. }) = task.pictures() {
        let tensors = gan_solution(set, set.identity.image_shape.unwrap_or(shape), team)?;
        task.start_from(&tensors, z).in_file(run)?;
    } else {
        variables::load_mean(set, z, team)?;
    }
    if team.speaks() {
        tracing::info!(
            "this run starts from the nodes' mean in the checkpoint of round {} of {}",
            set.round,
            run.display()
        );
    }
    Ok(())
}

#[cfg(not(feature = "gan"))]
fn gan_solution(_: &CheckpointSet, _: [usize; 3], _: &mut Team) -> Result<Vec<tensor::Tensor>> {
    Err(Error::missing_feature("a GAN's checkpoint", "gan"))
}
