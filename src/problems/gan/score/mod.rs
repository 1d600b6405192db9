//! Scores for a GAN's samples, from small networks that are trained on its data and cached.

mod cache;
mod frechet;
mod networks;
mod patches;
mod scorer;
#[cfg(test)]
mod tests;

use serde::Serialize;

pub(crate) use scorer::Scorer;

use super::generator::Generator;
use super::{Sampler, Settings};
use crate::error::Result;
use crate::nn::{Engine, Precision};
use networks::BATCH;

/// The samples that are drawn from each node's own generator.
const NODE_SAMPLES: usize = 1000;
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
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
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
#[derive(Clone, Copy, Debug, Serialize, serde::Deserialize)]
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

impl Scorer {
    pub fn score_node(&mut self, sampler: &mut Sampler) -> NodeScores {
        self.score_node_images(&sampler.draw(NOISE_SEED, NODE_SAMPLES.min(self.samples)))
    }

    /// Scores the generators of so many `nodes`, whose parameters `read(rank, values)` gives.
    pub fn score_saved_nodes(
        &mut self,
        settings: &Settings,
        nodes: usize,
        read: impl Fn(usize, &mut [f32]) -> Result<()>,
    ) -> Result<Vec<NodeScores>> {
        let mut generator = Generator::new(settings, self.shape, BATCH)?;
        let mut engine = Engine::new(1, Precision::F32)?;
        let mut values = vec![0.0; generator.model.architecture().parameter_count()];
        let score = |rank| {
            read(rank, &mut values)?;
            Ok(self.score_node(&mut generator.sampler(&mut engine, (&values).into())))
        };
        (0..nodes).map(score).collect()
    }

    /// The scores of the nodes' mean generator, together with those of the nodes' own.
    pub fn score_run(&mut self, sampler: &mut Sampler, nodes: &[NodeScores]) -> Scores {
        self.score_images(&sampler.draw(NOISE_SEED, self.samples), nodes)
    }
}
