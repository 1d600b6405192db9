//! The `[problem]` table of a GAN.

use serde::{Deserialize, Serialize};

use super::loss::Loss;
use crate::error::{Error, Result};
use crate::nn::{LayerSpec, Precision};
use crate::operator::Weights;
use crate::random::rand_distr::StandardNormal;
use crate::random::{Rng, Stream};

/// What a GAN changes in the general defaults.
pub(super) const DEFAULTS: &str = r#"
[constraints]
x = { kind = "box", lower = -10.0, upper = 10.0 }
y = { kind = "box", lower = -10.0, upper = 10.0 }

[data]
batch = 64

[solver]
alpha = 300.0
rounds = 240

[solver.inner]
method = "adam"
steps = 25
step = 0.002
betas = [0.5, 0.999]

[output]
checkpoint_every = 50
"#;

/// The distribution of each entry of the generator's input.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Noise {
    /// On (−1, 1).
    Uniform,
    Normal,
}

impl Noise {
    pub(super) fn draw(self, random: &mut Stream) -> f32 {
        match self {
            Self::Uniform => 2.0 * random.random::<f32>() - 1.0,
            Self::Normal => random.sample(StandardNormal),
        }
    }
}

/// The networks and the loss of a GAN.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub(crate) loss: Loss,
    /// The length of the generator's input.
    pub(crate) noise: usize,
    pub(crate) noise_distribution: Noise,
    /// The steps that the saved generator is averaged over; 1 gives the last iterate.
    pub(crate) average_steps: u64,
    pub(crate) precision: Precision,
    /// Scores come at the logged rounds that this divides, and at the end; 0 for none.
    pub(crate) score_every: u64,
    pub(crate) generator: Vec<LayerSpec>,
    pub(crate) discriminator: Vec<LayerSpec>,
}

impl Settings {
    pub(super) fn average_weights(&self) -> Result<Weights> {
        match self.average_steps {
            0 => Err(Error::input(
                "problem.average_steps is 0; use 1 for the last iterate, or more to average",
            )),
            window => Ok(Weights::Window(window)),
        }
    }
}

impl Default for Settings {
    fn default() -> Self {
        let hidden = |out| {
            [
                LayerSpec::linear(Some(out)),
                LayerSpec::LeakyRelu { slope: 0.2 },
            ]
        };
        let picture = [LayerSpec::linear(None), LayerSpec::Tanh {}];
        let verdict = [LayerSpec::linear(Some(1))];
        Self {
            loss: Loss::NonSaturating,
            noise: 64,
            noise_distribution: Noise::Uniform,
            average_steps: 200,
            precision: Precision::F32,
            score_every: 0,
            generator: [hidden(128), hidden(256), picture].concat(),
            discriminator: [&hidden(128)[..], &hidden(64), &verdict].concat(),
        }
    }
}
