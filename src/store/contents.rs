//! Finds the entries of a folder that have the names of a run's files.

use std::path::{Path, PathBuf};

use super::names::{
    CHECKPOINTS, COEFFICIENTS, CONFIG, ENCODING, EVALUATION, GRAPH, MARKER, METRICS, OWN_SOLUTION,
    REPORT, SAMPLES, SOLUTION, SUMMARY, picture_name, rank_of, round_name, set_name,
};
use super::provenance::Item;
use crate::error::Result;
use crate::io::files;

/// The files that say how a launch ended. The summary is first, as it marks the others as current.
pub(super) const OUTCOME: &[(&str, Item)] = &[
    (SUMMARY, Item::Summary),
    (REPORT, Item::Report),
    (ENCODING, Item::Encoding),
    (COEFFICIENTS, Item::Coefficients),
    (EVALUATION, Item::Evaluation),
    (OWN_SOLUTION, Item::Solution),
];
pub(super) const RESULTS: &[(&str, Item)] = &[(SOLUTION, Item::Solution), (METRICS, Item::Metrics)];
/// The files that say what is run. A user may give them as input too.
pub(super) const DESCRIPTION: &[(&str, Item)] = &[(GRAPH, Item::Graph), (CONFIG, Item::Config)];

/// A path within a run's folder, and what dppsp would have written there.
pub(super) type Entry = (PathBuf, Item);

pub(super) fn entries(names: &[(&str, Item)]) -> Vec<Entry> {
    Vec::from_iter(names.iter().map(|&(name, item)| (name.into(), item)))
}

/// The rounds that have an entry in `folder`, oldest first. Only dppsp's own spelling counts.
fn rounds(folder: &Path, suffix: &str) -> Result<Vec<u64>> {
    let round_of = |name: &String| {
        let stem = name.strip_suffix(suffix)?;
        let round = stem.strip_prefix("round-")?.parse().ok()?;
        (round_name(round) == stem).then_some(round)
    };
    let mut rounds: Vec<u64> = files::list(folder)?.iter().filter_map(round_of).collect();
    rounds.sort_unstable();
    Ok(rounds)
}

/// A run's sample grids, oldest first.
pub(crate) fn pictures(run: &Path) -> Result<Vec<(u64, PathBuf)>> {
    let picture = |round| (round, run.join(picture_name(round)));
    Ok(Vec::from_iter(
        rounds(&run.join(SAMPLES), ".png")?.into_iter().map(picture),
    ))
}

pub(super) fn pictures_where(run: &Path, holds: impl Fn(u64) -> bool) -> Result<Vec<Entry>> {
    let entry = |(round, _)| holds(round).then(|| (picture_name(round), Item::Picture));
    Ok(pictures(run)?.into_iter().filter_map(entry).collect())
}

pub(super) fn set_rounds(run: &Path) -> Result<Vec<u64>> {
    rounds(&run.join(CHECKPOINTS), "")
}

/// The marker and the ranks' files of one round. The marker is first, so that it goes first.
pub(super) fn set(run: &Path, round: u64) -> Result<Vec<Entry>> {
    let folder = run.join(set_name(round));
    // A link leads to files that the user keeps elsewhere, so only the link itself is listed.
    if files::entry(&folder)?.is_some_and(|entry| !entry.is_dir()) {
        return Ok(vec![(set_name(round), Item::Checkpoint)]);
    }
    let names = files::list(&folder)?;
    let entry = |name: &String| {
        let item = match rank_of(name) {
            Some(_) => Item::Checkpoint,
            None => (name == MARKER).then_some(Item::Marker)?,
        };
        Some((set_name(round).join(name), item))
    };
    Ok(names.iter().filter_map(entry).collect())
}

pub(super) fn sets(run: &Path) -> Result<Vec<Entry>> {
    let sets = set_rounds(run)?.into_iter().map(|round| set(run, round));
    Ok(sets.collect::<Result<Vec<_>>>()?.concat())
}

/// The folders that a run makes, the innermost first.
pub(super) fn folders(run: &Path) -> Result<Vec<PathBuf>> {
    let sets = set_rounds(run)?.into_iter().map(set_name);
    let names = sets.chain([CHECKPOINTS, SAMPLES].map(PathBuf::from));
    Ok(names.map(|name| run.join(name)).collect())
}
