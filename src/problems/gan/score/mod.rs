//! Scores for a GAN's samples, from small networks that are trained on its data and cached.
//!
//! Each file or folder of the data has a scorer of its own, so that no pictures are pooled.

mod cache;
mod coverage;
mod frechet;
mod networks;
mod patches;
mod scorer;
#[cfg(test)]
mod tests;

use std::iter::zip;
use std::path::Path;

use serde::{Deserialize, Serialize};

pub(crate) use coverage::{References, shortfall};
pub(crate) use scorer::Scorer;

use self::coverage::Nearest;
use super::conditions::Mixture;
use super::game::intensity;
use super::{Sampler, SavedGenerator};
use crate::data;
use crate::error::{Error, Result};
use crate::network::Team;
use crate::problems::Coverage;

/// The samples that are drawn from each node's own generator, and for a run's coverage.
const NODE_SAMPLES: usize = 1000;
const COVERAGE_SAMPLES: usize = 2000;
/// Several files are scored on no more samples than these in all, unless each would get too few.
const MOST_SAMPLES: usize = 5000;
const FEWEST_SAMPLES: usize = 250;
/// The seed of the noise for all scores, so that two generators get the same.
const NOISE_SEED: u64 = 1;

/// The columns of `metrics.csv`, in the order of [`Scores::cells`].
pub(crate) const COLUMNS: [&str; 5] = [
    "g_loss",
    "frechet",
    "classes",
    "classes_worst_node",
    "sliced_wasserstein",
];

/// The scores of a run, or of real images. Those that need labels are `None` without them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Scores {
    /// The mean over the nodes of −log D(G_n(z)), for a fixed discriminator D.
    pub g_loss: f64,
    /// Between Gaussians fitted to the classifier's features of generated and of real images.
    pub frechet: Option<f64>,
    /// The classes that the generator covers.
    pub classes: Option<usize>,
    /// The fewest that any one node's generator covers.
    pub classes_worst_node: Option<usize>,
    /// Between generated and real patches, at several scales.
    pub sliced_wasserstein: f64,
}

/// What is measured on each node's own generator.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct NodeScores {
    pub g_loss: f64,
    pub classes: Option<usize>,
}

impl Scores {
    pub fn cells(&self) -> [Option<f64>; COLUMNS.len()] {
        let count = |classes: Option<usize>| classes.map(|classes| classes as f64);
        [
            Some(self.g_loss),
            self.frechet,
            count(self.classes),
            count(self.classes_worst_node),
            Some(self.sliced_wasserstein),
        ]
    }

    fn from_cells([g_loss, frechet, classes, worst, sliced]: [f64; COLUMNS.len()]) -> Self {
        let known = |value: f64| Some(value).filter(|value| !value.is_nan());
        Self {
            g_loss,
            frechet: known(frechet),
            classes: known(classes).map(|classes| classes as usize),
            classes_worst_node: known(worst).map(|classes| classes as usize),
            sliced_wasserstein: sliced,
        }
    }
}

/// The scores of some samples against all files.
pub(crate) struct Verdict {
    pub scores: Scores,
    /// Those of held-out real images.
    pub floor: Scores,
    pub samples: usize,
    /// With a node for each file, whose scores follow.
    pub coverage: Coverage,
    pub by_file: Vec<Scores>,
}

impl Scores {
    /// The files' mean, each weighted by its count of pictures.
    fn mean(files: &[(usize, Self)]) -> Self {
        let mean = |of: fn(&Self) -> Option<f64>| {
            let known = (files.iter()).filter_map(|(count, it)| Some((*count as f64, of(it)?)));
            let total: f64 = known.clone().map(|(count, _)| count).sum();
            let terms = known.map(|(count, value)| count / total * value);
            terms.reduce(|sum, term| sum + term)
        };
        let all = || files.iter().map(|(_, scores)| scores);
        Self {
            g_loss: mean(|it| Some(it.g_loss)).unwrap_or(f64::NAN),
            frechet: mean(|it| it.frechet),
            classes: all().filter_map(|it| it.classes).max(),
            classes_worst_node: all().filter_map(|it| it.classes_worst_node).min(),
            sliced_wasserstein: mean(|it| Some(it.sliced_wasserstein)).unwrap_or(f64::NAN),
        }
    }

    /// The cap also replaces NaN, which cannot be sent to the other nodes.
    fn capped(mut self) -> Self {
        self.frechet = self.frechet.map(|value| value.min(f64::MAX));
        self.sliced_wasserstein = self.sliced_wasserstein.min(f64::MAX);
        self
    }
}

impl Scorer {
    /// Scores the own generator of a `node`, on what this scorer's file holds.
    pub fn score_node(&mut self, sampler: &mut Sampler, node: usize) -> NodeScores {
        let mixture = (sampler.conditions()).of_nodes(|other| other == node || !self.is_one_nodes);
        let count = NODE_SAMPLES.min(self.samples);
        self.score_node_images(&sampler.draw(&mixture, NOISE_SEED, count))
    }

    /// The same for a network like `generator`, whose parameters `read` gives.
    pub fn score_saved_node(
        &mut self,
        generator: &mut SavedGenerator,
        node: usize,
        read: impl FnOnce(&mut [f32]) -> Result<()>,
    ) -> Result<NodeScores> {
        Ok(self.score_node(&mut generator.with_parameters(read)?, node))
    }
}

/// The scores of the nodes' mean generator, together with those of the `nodes`' own if any are
/// given. All nodes call this together, each with the `scorers` that it speaks for.
pub(crate) fn score_generator(
    scorers: &mut [Scorer],
    sampler: &mut Sampler,
    mixture: &Mixture,
    nodes: &[NodeScores],
    team: &mut Team,
) -> Result<Verdict> {
    let mut verdict = score_samples(
        scorers,
        |count| Ok(sampler.draw(mixture, NOISE_SEED, count)),
        team,
    )?;
    if !nodes.is_empty() {
        let scores = &mut verdict.scores;
        scores.g_loss = nodes
            .iter()
            .map(|node| node.g_loss / nodes.len() as f64)
            .sum();
        scores.classes_worst_node = nodes.iter().filter_map(|node| node.classes).min();
    }
    Ok(verdict)
}

/// The scores of the samples that `draw` gives when it is asked for a count. They are to follow the
/// pooled data, and each file is scored on its due share of them: those that are most like it.
pub(crate) fn score_samples(
    scorers: &mut [Scorer],
    draw: impl FnOnce(usize) -> Result<Vec<f32>>,
    team: &mut Team,
) -> Result<Verdict> {
    let size = |scorer: &Scorer| (scorer.references.pictures(), scorer.samples, scorer.floor);
    let files = team.gather(&Vec::from_iter(scorers.iter().map(size)))?;
    let (first, files) = (files[..team.rank()].concat().len(), files.concat());
    let total: usize = files.iter().map(|file| file.0).sum();
    let count = (files.iter().map(|file| file.1).sum::<usize>())
        .min(MOST_SAMPLES.max(FEWEST_SAMPLES * files.len()));
    let samples = if scorers.is_empty() {
        Vec::new()
    } else {
        draw(count)?
    };
    let references = Vec::from_iter(scorers.iter().map(|scorer| &scorer.references));
    let nearest = Nearest::find(&references, &samples, team)?;
    let mut own = Vec::new();
    for (file, scorer) in (first..).zip(scorers) {
        let size: usize = scorer.shape.iter().product();
        let due = (count * files[file].0).div_ceil(total).max(2);
        let chosen = nearest.most_like(file, due).into_iter();
        let chosen = Vec::from_iter(chosen.map(|sample| &samples[sample * size..][..size]));
        own.push(scorer.score_images(&chosen.concat()).capped());
    }
    let (by_file, coverage) = (team.gather(&own)?.concat(), nearest.coverage());
    let counts = files.iter().map(|file| file.0);
    let mut scores = Scores::mean(&Vec::from_iter(zip(counts, by_file.iter().copied())));
    let mut floor = Scores::mean(&Vec::from_iter(files.iter().map(|file| (file.0, file.2))));
    // No one classifier knows the classes of several files.
    if files.len() > 1 {
        let covered = coverage.classes.iter().filter(|class| class.covered);
        floor.classes = Some(coverage.classes.len()).filter(|&classes| classes > 0);
        scores.classes = floor.classes.map(|_| covered.count());
    }
    Ok(Verdict {
        scores,
        floor,
        samples: count,
        coverage,
        by_file,
    })
}

/// So many pictures of this `shape`, at random from the array or the folder at `path`.
pub(crate) fn read_samples(path: &Path, shape: [usize; 3], count: usize) -> Result<Vec<f32>> {
    let settings = data::Settings {
        path: Some(path.to_owned().into()),
        ..Default::default()
    };
    let (images, _) = data::sample_images(&settings, 0, None, count)?;
    let problem = match images.count() {
        _ if images.shape != shape => format!(
            "holds pictures of shape {:?}, but the run's have {shape:?}; generate them in that",
            images.shape
        ),
        // Every distance grows as the sample shrinks.
        found if found < count => format!(
            "holds {found} pictures, but scores on this data compare only on {count}; generate as many"
        ),
        _ => return Ok(images.pixels.into_iter().map(intensity).collect()),
    };
    Err(Error::in_file(path, problem))
}

/// How a generator's samples divide among the nodes' shards. All nodes call this together.
pub(super) fn cover(own: &References, sampler: &mut Sampler, team: &mut Team) -> Result<Coverage> {
    let samples = sampler.draw(&sampler.conditions().pooled(), NOISE_SEED, COVERAGE_SAMPLES);
    Ok(Nearest::find(&[own], &samples, team)?.coverage())
}
